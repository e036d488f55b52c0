"""Quadrature and interpolation rules, and the refinement that checks an answer computed with them."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from .._core.arguments import Floats, Scalar, as_floats, float_dtype, is_traced
from .linear import product

SMALL_RATE = 0.01
"""The error of a smaller rate is judged against this one."""
_NODES = 48
_POINTS = 64
_COARSE_SHARE = 0.75
_REFINEMENTS = (1, 2, 4, 8)


class Rule(NamedTuple):
    """Chebyshev nodes and graded Gauss–Legendre points on (0, 1).

    A coarse rule is padded with zero weights to the shape of the fine one, so that estimating an
    error compiles nothing new.
    """

    nodes: Float[Array, " nodes"]
    barycentric: Float[Array, " nodes"]
    points: Float[Array, " points"]
    weights: Float[Array, " points"]
    share: Scalar
    """The part of the rule that is in use."""

    def over(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Points and weights, on a new last axis, for integrals from `lower` to `upper`; empty if reversed."""
        width = jnp.where(upper >= lower, upper - lower, 0)[..., None]
        return jnp.asarray(lower)[..., None] + width * self.points, width * self.weights


class Count(eqx.Module):
    """A number of cells. Like a coarse rule, a coarse grid is padded to the `size` of the fine one."""

    size: int = eqx.field(static=True)
    used: Scalar

    def times(self, factor: int) -> "Count":
        return Count(self.size * factor, self.used * factor)

    @property
    def share(self) -> Scalar:
        return self.used / self.size

    def fractions(self) -> Float[Array, " nodes"]:
        """Evenly from 0 to 1, where the padding stays."""
        return jnp.minimum(jnp.arange(self.size + 1) / self.used, 1)

    def gauss(self, family: Callable[[int], tuple[np.ndarray, np.ndarray]]) -> tuple[Floats, Floats]:
        """Points of one of NumPy's Gauss rules, and weights that sum to 1."""
        rules = [np.pad(family(used), [(0, 0), (0, self.size - used)]) for used in range(1, self.size + 1)]
        points, weights = jnp.asarray(np.array(rules), float_dtype())[self.used.astype(jnp.int32) - 1]
        return points, weights / weights.sum()


class Rules(NamedTuple):
    """Makes the rules and counts of one degree of fineness."""

    resolution: float
    share: float = 1.0

    def __call__(self, **sizes: int) -> Rule:
        return rule(self.resolution, self.share, **sizes)

    def cells(self, cells: int) -> Count:
        size = math.ceil(cells * self.resolution)
        return Count(size, as_floats("cells", round(size * self.share)))


def rule(resolution: float, share: float = 1.0, *, nodes: int = _NODES, points: int = _POINTS) -> Rule:
    return _rule(math.ceil(nodes * resolution), math.ceil(points * resolution), share, float_dtype())


@functools.cache
def _rule(nodes: int, points: int, share: float, dtype: np.dtype) -> Rule:
    def padded(values: np.ndarray, size: int, filler: float) -> np.ndarray:
        return np.pad(values, (0, size - len(values)), constant_values=filler)

    count = round(nodes * share)
    angles = (np.arange(count) + 0.5) * np.pi / count
    roots, weights = np.polynomial.legendre.leggauss(round(points * share))
    z = (roots + 1) / 2
    arrays = (
        padded(np.sin(angles / 2) ** 2, nodes, 1.0),
        padded((-1.0) ** np.arange(count) * np.sin(angles), nodes, 0.0),
        # Cubic crowding at 0, where a density may be singular, and quadratic at 1, for boundary layers.
        padded(z**3 * (4 - 3 * z), points, 0.5),
        padded(6 * z**2 * (1 - z) * weights, points, 0.0),
        np.asarray(share),
    )
    with jax.ensure_compile_time_eval():
        return Rule(*(jax.device_put(array.astype(dtype)) for array in arrays))


@jax.custom_jvp
def lagrange(rule: Rule, position: Floats) -> Float[Array, "... nodes"]:
    """The weight of each node's value in that of the interpolating polynomial, in barycentric form."""
    gap = position[..., None] - rule.nodes
    terms = rule.barycentric / jnp.where(gap == 0, jnp.finfo(gap.dtype).eps ** 2, gap)
    return terms / terms.sum(-1, keepdims=True)


@lagrange.defjvp
def _lagrange_jvp(primals: tuple[Rule, Floats], tangents: tuple[Rule, Floats]) -> tuple[Floats, Floats]:
    # The derivative is interpolated too: that of the formula loses all its digits at a node.
    (rule, position), used = primals, primals[0].barycentric != 0
    gaps = rule.nodes[:, None] - rule.nodes
    pairs = used[:, None] & used & (gaps != 0)
    slopes = jnp.where(pairs, rule.barycentric / jnp.where(pairs, rule.barycentric[:, None] * gaps, 1), 0)
    weights = lagrange(rule, position)
    return weights, product(weights, slopes - jnp.diag(slopes.sum(-1))) * tangents[1][..., None]


class Mesh(NamedTuple):
    """Polynomial interpolation over [0, length]: even up to `scale`, or further on a finer rule, then logarithmic."""

    rule: Rule
    length: Scalar
    scale: Scalar
    grading: int = 1
    """Above 1, nodes crowd towards zero by this power, for a function that is singular there."""

    @property
    def nodes(self) -> Float[Array, " nodes"]:
        scale, stretch = self._geometry()
        return scale * jnp.expm1(stretch * self.rule.nodes**self.grading)

    def basis(self, t: Floats) -> Float[Array, "... nodes"]:
        """The weight of each node's value in the value at `t`."""
        scale, stretch = self._geometry()
        position = jnp.log1p(jnp.where(t < 0, 0, t) / scale) / stretch
        if self.grading > 1:
            position = jnp.where(position > 1e-30, position, 1e-30) ** (1 / self.grading)
        return lagrange(self.rule, position)

    def _geometry(self) -> tuple[Scalar, Scalar]:
        # Where the nodes lie does not change the answer, so it need not be differentiated.
        length, scale = lax.stop_gradient((self.length, self.scale * len(self.rule.nodes) / _NODES))
        return scale, jnp.log1p(jnp.maximum(length / scale, 1e-12))


def tolerance() -> float:
    """The largest relative difference between a coarse and a fine answer that is accepted."""
    return 1e-6 if float_dtype() == np.float64 else 2e-3


def refined(
    solve: Callable[[Rules], tuple[PyTree, PyTree]],
    resolution: int,
    advice: str,
    factors: Sequence[float] = _REFINEMENTS,
) -> PyTree:
    """The answer of `solve`, which also returns the size against which its error is judged.

    A concrete answer is compared with that of a coarser rule, and refined until the two agree.
    A traced one is returned as it is.
    """
    error = np.nan
    for factor in factors:
        answer, size = solve(Rules(resolution * factor))
        if is_traced(answer):
            return answer
        rough, _ = solve(Rules(resolution * factor, _COARSE_SHARE))
        error = np.max(jax.tree.leaves(jax.tree.map(_relative_error, answer, rough, size)))
        if error <= tolerance():
            return answer
        if not np.isfinite(error) and factor > 1:
            raise ValueError(f"The answer is not finite, or is beyond the reach of floating point. {advice}")
    precision = "" if float_dtype() == np.float64 else " 64-bit floats (jax_enable_x64) may also help."
    raise ValueError(
        f"The grid is too coarse for this answer: at resolution {resolution * factors[-1]:g} its estimated error is "
        f"still {error / tolerance():.2g} times too large. {advice}{precision}"
    )


def _relative_error(fine: Array, coarse: Array, size: Array) -> float:
    with np.errstate(all="ignore"):
        gap = abs(np.asarray(fine) - np.asarray(coarse))
        return float(np.max(np.where(gap == 0, 0, gap / abs(np.asarray(size))), initial=0))
