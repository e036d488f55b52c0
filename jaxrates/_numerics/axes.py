"""Where the nodes of a finite-difference grid lie, in space and in time, and how to read between them."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._core.arguments import Floats, Scalar
from .grids import Count

_WINDOW = 6
"""Nodes in a local interpolation, whose error then falls faster than that of the extrapolated scheme."""
_OTHERS = ((np.arange(_WINDOW) + np.arange(1, _WINDOW)[:, None]) % _WINDOW).astype(np.int32)
"""A column for each of those nodes, with the rest. JAX would carry 64-bit indices over into a 32-bit program."""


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
        return jnp.where(self.reflects & (fractions == 0), self.origin, self.at(fractions))

    def fraction(self, x: Floats) -> Floats:
        return _within_one((self._z(x) - self.first) / (self.last - self.first))

    def at(self, fraction: Floats) -> Floats:
        y = self.centre + self.scale * jnp.sinh(self.first + (self.last - self.first) * fraction)
        return self.origin + self.knee * jnp.sinh(y)

    def weights(self, count: Count, x: Floats) -> Float[Array, "... nodes"]:
        """Of each node's value in the value at `x`. As masses, they have the first five moments of certainty there."""
        near = _window(self.fraction(x) * count.used, count)
        return spread(near, _weights(self.nodes(count)[near], x), count)

    def around(self, x: Scalar, share: Scalar) -> "Axis":
        """With the same ends, and its nodes drawn towards `x` until their closest spacing has about this share left."""
        ends = self.centre + self.scale * jnp.sinh(jnp.stack([self.first, self.last]))
        centre = self.centre + (1 - share**2) * (jnp.arcsinh((x - self.origin) / self.knee) - self.centre)
        first, last = jnp.arcsinh((ends - centre) / (share * self.scale))
        return lax.stop_gradient(self._replace(centre=centre, scale=share * self.scale, first=first, last=last))

    def between(self, lower: Floats | float, upper: Floats | float) -> "Axis":
        """The part of the axis within these limits."""
        first, last = self.first + (self.last - self.first) * self.fraction(jnp.array([lower, upper]))
        return self._replace(first=first, last=last)

    def covering(self, ends: Float[Array, "2"], stops_at_origin: Bool[Array, ""]) -> "Axis":
        """Lengthened so as to reach both."""
        stops = stops_at_origin & (ends[0] <= self.origin)
        first, last = lax.stop_gradient(self._z(jnp.where(stops, ends.at[0].set(self.origin), ends)))
        return self._replace(
            first=jnp.minimum(self.first, first), last=jnp.maximum(self.last, last), reflects=self.reflects | stops
        )

    def _z(self, x: Floats) -> Floats:
        return jnp.arcsinh((jnp.arcsinh((x - self.origin) / self.knee) - self.centre) / self.scale)


class Timeline(NamedTuple):
    """Stretches of time, each with `steps` that are even up to `scale` years and lengthen from there up to `late`."""

    edges: Float[Array, " edges"]
    """Ascending. A stretch may be empty."""
    scale: Scalar | float
    late: Scalar | float
    steps: Count

    @classmethod
    def covering(
        cls, times: Floats, scale: Scalar | float, late: Scalar | float, steps: Count, kinks: Floats
    ) -> "Timeline":
        """With an edge at each of the ascending `kinks`."""
        end = lax.stop_gradient(jnp.max(times, initial=1e-3))[None]
        edges = jnp.concatenate([jnp.zeros(1), jnp.where(kinks < end, jnp.where(kinks > 0, kinks, 0), end), end])
        return cls(edges, lax.stop_gradient(scale), jnp.maximum(late, end[0] / 8), steps)

    @property
    def dates(self) -> Float[Array, " dates"]:
        fractions = self.steps.fractions()[1:]
        growth = jnp.expm1(self._stretched(jnp.diff(self.edges))[:, None] * fractions)
        inner = self.edges[:-1, None] + self.late * jnp.log1p(self.scale / self.late * growth)
        return jnp.append(self.edges[:1], jnp.where(fractions == 1, self.edges[1:, None], inner))

    def position(self, t: Floats) -> tuple[Int[Array, "..."], Floats]:
        """The number of the first step of the stretch that holds `t`, and the share of its steps before `t`."""
        stretch = ((self.edges[1:-1] < t[..., None]) | (self.edges[1:-1] == 0)).sum(-1, dtype=jnp.int32)
        whole = self._stretched(jnp.diff(self.edges))[stretch]
        return stretch * self.steps.size, self._stretched(t - self.edges[stretch]) / (whole + 1e-20)

    def read(self, values: Float[Array, "dates ..."], t: Floats) -> Floats:
        """Interpolate within stretches. Any further axes of `values` follow those of `t`."""
        first, fraction = self.position(t)
        return interpolate(values, fraction, self.steps, first)

    def _stretched(self, length: Floats) -> Floats:
        return jnp.log1p(self.late / self.scale * jnp.expm1(length / self.late))


def interpolate(values: Float[Array, "nodes ..."], fraction: Floats, count: Count, offset: Array | int = 0) -> Floats:
    """Values on even nodes, the first of which has the index `offset`, at a fraction of their span."""
    near, weights = local_weights(fraction, count)
    neighbours = values[near + jnp.asarray(offset)[..., None]]
    return (jnp.expand_dims(weights, range(weights.ndim, neighbours.ndim)) * neighbours).sum(weights.ndim - 1)


def local_weights(fraction: Floats, count: Count) -> tuple[Int[Array, "... window"], Float[Array, "... window"]]:
    """The nodes around a fraction of an even grid, and the weight of each one's value."""
    position = fraction * count.used
    near = _window(position, count)
    # On even nodes the denominators of Lagrange's weights are known.
    others, offset = _OTHERS.astype(position.dtype), (position - near[..., 0])[..., None]
    scales = (1 / (np.arange(_WINDOW) - _OTHERS).prod(0)).astype(position.dtype)
    return near, math.prod((offset - nodes for nodes in others), start=jnp.asarray(scales))


def spread(near: Int[Array, "... window"], weights: Floats, count: Count) -> Float[Array, "... nodes"]:
    """The weights of a few nodes, as those of all."""
    return jnp.where(near[..., None] == jnp.arange(count.size + 1), weights[..., None], 0).sum(-2)


def _within_one(fraction: Floats) -> Floats:
    # Unlike `clip`, this keeps the whole gradient on the ends.
    return jnp.where(fraction < 0, 0, jnp.where(fraction > 1, 1, fraction))


def _window(position: Floats, count: Count) -> Int[Array, "... window"]:
    first = jnp.clip(jnp.floor(position) - (_WINDOW // 2 - 1), 0, count.used - (_WINDOW - 1))
    return first.astype(jnp.int32)[..., None] + jnp.arange(_WINDOW, dtype=jnp.int32)


def _weights(nodes: Float[Array, "... window"], x: Floats) -> Float[Array, "... window"]:
    """Lagrange's, as products, which stay smooth at the nodes."""
    others = nodes[..., _OTHERS]
    first, *rest = jnp.unstack((x[..., None, None] - others) / (nodes[..., None, :] - others), axis=-2)
    return math.prod(rest, start=first)
