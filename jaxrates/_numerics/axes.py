"""Where the nodes of a finite-difference grid lie, in space and in time, and how to read between them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._core.arguments import Floats, Scalar
from .grids import Count

_WINDOW = 6
"""Nodes in a local interpolation, whose error then falls faster than that of the extrapolated scheme."""


class Axis(NamedTuple):
    """x = origin + knee · sinh(y), for y = centre + scale · sinh(z) and z evenly from `first` to `last`.

    The first map is logarithmic above the knee, and the second thins the tails.
    """

    origin: Scalar
    knee: Scalar
    centre: Scalar
    scale: Scalar
    first: Scalar
    last: Scalar
    reflects: Bool[Array, ""]
    """Whether the first node is the origin, which the process cannot pass."""

    @classmethod
    def even(cls, lower: Scalar, upper: Scalar, centre: Scalar, scale: Scalar) -> "Axis":
        """With no logarithmic part. Where the nodes lie does not change an answer, so they carry no gradient."""
        knee = 1e4 * (upper - lower)
        first, last = (jnp.arcsinh((end - centre) / scale) for end in (lower, upper))
        return lax.stop_gradient(cls(0 * knee, knee, centre / knee, scale / knee, first, last, jnp.asarray(False)))

    def nodes(self, count: Count) -> Float[Array, " nodes"]:
        fractions = count.fractions()
        y = self.centre + self.scale * jnp.sinh(self.first + (self.last - self.first) * fractions)
        return self.origin + jnp.where(self.reflects & (fractions == 0), 0, self.knee * jnp.sinh(y))

    def fraction(self, x: Floats) -> Floats:
        z = jnp.arcsinh((jnp.arcsinh((x - self.origin) / self.knee) - self.centre) / self.scale)
        return _within_one((z - self.first) / (self.last - self.first))

    def at(self, fraction: Floats) -> Floats:
        y = self.centre + self.scale * jnp.sinh(self.first + (self.last - self.first) * fraction)
        return self.origin + self.knee * jnp.sinh(y)

    def point_mass(self, count: Count, x: Scalar) -> Float[Array, " nodes"]:
        """Masses on the nodes that have the first five moments of certainty at `x`."""
        near = _window(self.fraction(x) * count.used, count)
        return jnp.zeros(count.size + 1).at[near].set(_weights(self.nodes(count)[near], x))


class Timeline(NamedTuple):
    """Panels of time, each with its own `steps`, which are even up to `scale` years and lengthen from there."""

    edges: Float[Array, " edges"]
    """Ascending. A panel may be empty."""
    scale: Scalar | float
    steps: Count

    @classmethod
    def covering(cls, times: Floats, scale: Scalar | float, count: Count, kinks: Floats | None = None) -> "Timeline":
        end = lax.stop_gradient(jnp.max(times, initial=1e-3))[None]
        inner = jnp.zeros(0) if kinks is None else jnp.where(kinks < end, kinks, end)
        return cls(jnp.concatenate([jnp.zeros(1), inner, end]), scale, count)

    def finer(self, factor: int) -> "Timeline":
        return self._replace(steps=self.steps.times(factor))

    @property
    def dates(self) -> Float[Array, " dates"]:
        fractions = self.steps.fractions()[1:]
        inner = self.edges[:-1, None] + self.scale * jnp.expm1(self._stretches()[:, None] * fractions)
        return jnp.append(self.edges[:1], jnp.where(fractions == 1, self.edges[1:, None], inner))

    def read(self, values: Float[Array, "dates ..."], t: Floats) -> Floats:
        """Interpolate within panels. Any further axes of `values` follow those of `t`."""
        panel = (self.edges[1:-1] < t[..., None]).sum(-1)
        fraction = jnp.log1p((t - self.edges[panel]) / self.scale) / self._stretches()[panel]
        return interpolate(values, fraction, self.steps, panel * self.steps.size)

    def _stretches(self) -> Float[Array, " panels"]:
        return jnp.log1p(jnp.diff(self.edges) / self.scale) + 1e-20


def interpolate(values: Float[Array, "nodes ..."], fraction: Floats, count: Count, offset: Array | int = 0) -> Floats:
    """Values on even nodes, the first of which has the index `offset`, at a fraction of their span."""
    near, weights = local_weights(fraction, count)
    found = values[near + jnp.asarray(offset)[..., None]]
    return (jnp.expand_dims(weights, range(weights.ndim, found.ndim)) * found).sum(weights.ndim - 1)


def local_weights(fraction: Floats, count: Count) -> tuple[Int[Array, "... window"], Float[Array, "... window"]]:
    """The nodes around a fraction of an even grid, and the weight of each one's value."""
    position = fraction * count.used
    near = _window(position, count)
    return near, _weights(np.arange(_WINDOW, dtype=position.dtype), position - near[..., 0])  # pyright: ignore


def _within_one(fraction: Floats) -> Floats:
    # Unlike `clip`, this keeps the whole gradient on the ends.
    return jnp.where(fraction < 0, 0, jnp.where(fraction > 1, 1, fraction))


def _window(position: Floats, count: Count) -> Int[Array, "... window"]:
    first = jnp.clip(jnp.floor(position) - (_WINDOW // 2 - 1), 0, count.used - (_WINDOW - 1))
    return first.astype(jnp.int32)[..., None] + jnp.arange(_WINDOW, dtype=jnp.int32)


def _weights(nodes: Float[Array, "... window"], x: Floats) -> Float[Array, "... window"]:
    """Lagrange's, as products, which stay smooth at the nodes."""
    weights = jnp.ones(())
    for turn in range(1, _WINDOW):
        other = nodes[..., np.roll(np.arange(_WINDOW), turn)]
        weights *= (x[..., None] - other) / (nodes - other)
    return weights
