"""Rules of quadrature and interpolation, each in the degrees of fineness that an error estimate compares.

A coarser rule is padded to the shape of the finest, so that one compiled program serves them all.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core.arguments import Floats, Scalar, float_dtype
from .linear import product
from .special import finite, ratio

PROBES = 3
_COARSE_SHARE = 0.75
_FEW = 16
_FASTEST_DECAY = 0.03


class Quadrature(NamedTuple):
    """Gauss–Legendre points on (0, 1), crowded at both ends."""

    points: Float[Array, " points"]
    weights: Float[Array, " points"]

    def over(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Points and weights, on a new last axis, for integrals from `lower` to `upper`; empty if reversed."""
        width = jnp.where(upper >= lower, upper - lower, 0)[..., None]
        return jnp.asarray(lower)[..., None] + width * self.points, width * self.weights

    def split(self, lower: Floats | float, upper: Floats, cuts: Float[Array, " cuts"]) -> tuple[Floats, Floats]:
        """The same with points of its own between each cut and the next, for an integrand with kinks there."""
        parts = self.over(*_stretches(lower, upper, cuts))
        points, weights = (part.reshape(*part.shape[:-2], part.shape[-2] * len(self.points)) for part in parts)
        return points, weights


class Gauss(NamedTuple):
    """A Gauss–Legendre rule on each of some stretches, crowded at their ends."""

    points: tuple[int, ...]
    """By stretch."""

    @property
    def size(self) -> int:
        return sum(self.points)

    def split(self, lower: Floats, upper: Floats, cuts: Floats, scale: Scalar) -> tuple[Floats, Floats]:
        """Points and weights from `lower` to `upper`. Past the `scale`, those of a stretch thin out geometrically."""
        roots, weights = np.hstack([_legendre(points) for points in self.points])
        angles = np.pi / 4 * (roots + 1)
        shares, weights = np.array([np.sin(angles) ** 2, np.pi / 4 * np.sin(2 * angles) * weights], float_dtype())
        starts, ends = _stretches(lower, upper, cuts)
        spans = jnp.log1p(jnp.where(ends >= starts, ends - starts, 0) / scale)
        if len(self.points) > 1:
            stretches = np.repeat(np.arange(len(self.points), dtype=np.int32), self.points)
            starts, spans = starts[..., stretches], spans[..., stretches]
        offsets = scale * jnp.expm1(spans * shares)
        return starts + offsets, (offsets + scale) * spans * weights

    @property
    def nulls(self) -> Float[np.ndarray, "2 size"]:
        """Factors for the terms of a sum, which give the integrand's highest Legendre coefficients, and middle ones."""

        def of_stretch(points: int) -> list[np.ndarray]:
            legendre = np.polynomial.legendre.legvander(_legendre(points)[0], points - 1)
            return [legendre[:, -2:].sum(-1), legendre[:, points // 2 - 2 : points // 2].sum(-1)]

        return np.hstack([of_stretch(points) for points in self.points])


@functools.cache
def _legendre(points: int) -> Float[np.ndarray, "2 points"]:
    return np.array(np.polynomial.legendre.leggauss(points))


def _stretches(lower: Floats | float, upper: Floats, cuts: Floats) -> tuple[Floats, Floats]:
    """The starts and the ends, on a last axis, of the parts between the cuts. One outside the range is reversed."""
    lower, upper = (end[..., None] for end in jnp.broadcast_arrays(lower, upper))
    cuts = jnp.sort(cuts) if cuts.shape[-1] > 1 else cuts
    starts = jnp.concatenate([lower, jnp.where(cuts > lower, cuts, lower)], axis=-1)
    return starts, jnp.concatenate([jnp.where(cuts <= upper, cuts, upper), upper], axis=-1)


class Polynomial(NamedTuple):
    """Interpolation through ascending nodes in [0, 1], in barycentric form. Padding has a weight of zero."""

    nodes: Float[Array, " nodes"]
    barycentric: Float[Array, " nodes"]

    def weights(self, position: Floats, axis: int = -1) -> Floats:
        """The weight of each node's value in the value at `position`, on a new axis, counted from the last."""
        return _lagrange(axis, self, position)

    def remainder(self, position: Floats) -> Floats:
        """What interpolation through Chebyshev nodes, with no padding, misses of the next Chebyshev polynomial."""
        return (4 * (position - jnp.expand_dims(self.nodes, range(1, position.ndim + 1)))).prod(0) / 2

    def slopes(self) -> Float[Array, "nodes nodes"]:
        """The matrix from the values at the nodes to the derivatives there."""
        gaps, used = self.nodes[:, None] - self.nodes, self.barycentric != 0
        pairs = used[:, None] & used & (gaps != 0)
        slopes = jnp.where(pairs, self.barycentric / jnp.where(pairs, self.barycentric[:, None] * gaps, 1), 0)
        return slopes - jnp.diag(slopes.sum(-1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _lagrange(axis: int, polynomial: Polynomial, position: Floats) -> Floats:
    nodes, barycentric = (part.reshape(-1, *[1] * (-1 - axis)) for part in polynomial)
    if len(nodes) > _FEW:
        gaps = jnp.expand_dims(position, axis) - nodes
        terms = barycentric / jnp.where(gaps == 0, jnp.finfo(gaps.dtype).eps ** 2, gaps)
        return terms / terms.sum(axis, keepdims=True)

    def of_others(position: Floats) -> Floats:
        is_other = ~np.eye(len(nodes), dtype=bool).reshape(len(nodes), *nodes.shape)
        factors = zip(is_other, *polynomial, strict=True)
        first, *rest = (jnp.where(other & (weight != 0), position - node, 1) for other, node, weight in factors)
        return math.prod(rest, start=first)

    # For a few nodes the plain products are one kernel, with no terms in memory.
    return of_others(jnp.expand_dims(position, axis)) * jnp.where(
        barycentric == 0, 0, ratio(1.0, of_others(nodes), 0.0)
    )


@_lagrange.defjvp
def _lagrange_jvp(axis: int, primals: tuple[Polynomial, Floats], tangents: tuple[Any, Floats]) -> tuple[Floats, Floats]:
    # The derivative is interpolated too: that of the formula loses all its digits at a node.
    weights = _lagrange(axis, *primals)
    slopes = product(jnp.moveaxis(weights, axis, -1), primals[0].slopes()) * tangents[1][..., None]
    return weights, jnp.moveaxis(slopes, -1, axis)


class Count(eqx.Module):
    """A number of cells, of which the first `used` are in use."""

    size: int = eqx.field(static=True)
    used: Scalar | float

    @classmethod
    def of(cls, size: int) -> "Count":
        return cls(size, float(size))

    def fractions(self) -> Float[Array, " nodes"]:
        """Evenly from 0 to 1, where the padding stays."""
        return jnp.minimum(jnp.arange(self.size + 1, dtype=float_dtype()) / self.used, 1)


class Fineness(eqx.Module):
    """Makes the rules and the counts of one solve."""

    resolution: float = eqx.field(static=True)
    is_coarse: Bool[Array, ""] | bool = False
    """Whether this is the solve, three quarters as fine, that the answer is checked against."""
    is_halved: Bool[Array, ""] | bool = False
    """Whether finite differences take the longer of the two steps that are extrapolated."""
    probe: Bool[Array, " probes"] | None = None
    """Which of its own errors a solver adds to its answer, to show their effect. With `None` it estimates none."""
    cases: str | None = eqx.field(static=True, default=None)
    """Names a batch of solves whose errors cancel in the answer. They share one `decay`, so that their estimates do."""

    def decay(self, highest: Array, middle: Array, axes: tuple[int, ...]) -> Floats:
        """The factor by which a series' coefficients fall over half its length. It says how they will go on."""
        sizes = abs(jnp.stack([highest, middle])).sum([axis + 1 for axis in axes], keepdims=True)
        sizes = sizes if self.cases is None else lax.psum(sizes, self.cases)
        return jnp.clip(ratio(sizes[0], sizes[1], 1.0), _FASTEST_DECAY, 1)

    def probed(self, values: Array, errors: Sequence[Array]) -> Array:
        """There are up to `PROBES` errors."""
        if self.probe is None:
            return values
        first, *others = (jnp.where(self.probe[number], finite(error), 0) for number, error in enumerate(errors))
        return values + lax.stop_gradient(sum(others, first))

    @property
    def share(self) -> Scalar:
        return jnp.where(self.is_coarse, _COARSE_SHARE, 1.0)

    def size(self, size: int) -> int:
        return math.ceil(size * self.resolution)

    def count(self, cells: int) -> Count:
        return Count(self.size(cells), jnp.round(self.size(cells) * self.share))

    def cells(self, cells: int) -> Count:
        """For finite differences, of which the longer steps take this many."""
        count = self.count(cells)
        return Count(2 * count.size, count.used * jnp.where(self.is_halved, 1, 2))

    def quadrature(self, points: int) -> Quadrature:
        return Quadrature(*self.padded(_graded_gauss, points, 0.5))

    def chebyshev(self, nodes: int) -> Polynomial:
        """With a node at each end."""
        return Polynomial(*self.padded(_chebyshev, nodes, 1.0))

    def padded(self, rule: Callable[[int], tuple[np.ndarray, np.ndarray]], size: int, filler: float = 0.0) -> Floats:
        """The points and the weights of any rule."""
        fine, coarse = _both(rule, self.size(size), filler).astype(float_dtype())
        return jnp.where(self.is_coarse, coarse, fine)


@functools.cache
def _both(rule: Callable[[int], tuple[np.ndarray, np.ndarray]], size: int, filler: float) -> np.ndarray:
    points, weights = rule(used := round(size * _COARSE_SHARE))
    padding = (0, size - used)
    return np.array([rule(size), (np.pad(points, padding, constant_values=filler), np.pad(weights, padding))])


def _graded_gauss(size: int) -> tuple[np.ndarray, np.ndarray]:
    roots, weights = np.polynomial.legendre.leggauss(size)
    z = (roots + 1) / 2
    # Cubic crowding at 0, where a density may be singular, and quadratic at 1, for boundary layers.
    return z**3 * (4 - 3 * z), 6 * z**2 * (1 - z) * weights


def _chebyshev(size: int) -> tuple[np.ndarray, np.ndarray]:
    signs = (-1.0) ** np.arange(size)
    signs[[0, -1]] /= 2
    return np.sin(np.linspace(0, np.pi / 2, size)) ** 2, signs


def chebyshev(nodes: int) -> Polynomial:
    """With a node at each end."""
    return Polynomial(*np.array(_chebyshev(nodes), float_dtype()))


def radau(order: int) -> Polynomial:
    """Zero, and the points at which collocation damps a stiff equation."""
    nodes = np.append(0, (np.real(np.polynomial.Legendre([0] * (order - 1) + [-1, 1]).roots()) + 1) / 2)
    nodes[-1] = 1
    barycentric = 1 / (nodes[:, None] - nodes + np.eye(order + 1)).prod(-1)
    return Polynomial(*np.array([nodes, barycentric], float_dtype()))


class Mesh(NamedTuple):
    """One polynomial over [0, length], in a time that runs evenly up to `scale` and logarithmically from there."""

    polynomial: Polynomial
    length: Scalar
    scale: Scalar | float

    @property
    def nodes(self) -> Float[Array, " nodes"]:
        scale, stretch = self._geometry()
        return scale * jnp.expm1(stretch * self.polynomial.nodes)

    def weights(self, t: Floats) -> Float[Array, "... nodes"]:
        scale, stretch = self._geometry()
        return self.polynomial.weights(jnp.log1p(t / scale) / stretch)

    def _geometry(self) -> tuple[Scalar, Scalar]:
        # Where the nodes lie does not change the answer, so it need not be differentiated.
        length, scale = lax.stop_gradient((self.length, jnp.asarray(self.scale)))
        return scale, jnp.log1p(jnp.maximum(length / scale, 1e-12))
