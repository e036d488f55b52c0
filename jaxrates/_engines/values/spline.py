"""The functions of time in which a value is sought: g(u) = exp(trend(u)) · (final + excess(u)).

The excess is a polynomial on each of a few intervals, which lengthen with u. One polynomial for all would let trouble
at a long maturity spoil the short ones. The excess keeps its digits when it is small, and the trend lets a polynomial
follow a price that grows or shrinks exponentially. Any trend gives the same answer, so a rough one serves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from ..._core.arguments import Floats
from ..._numerics.grids import Fineness, Polynomial, radau
from ..._numerics.kernels import computed_once
from ..._numerics.linear import einsum, product
from ..._numerics.special import ratio

NODES = 8
"""The unknowns of an interval. Its polynomial also passes through the last one of the interval before."""
_STEEPEST = 50.0
_FEW = 24


class Place(NamedTuple):
    interval: Int[Array, "..."]
    weights: Float[Array, "... nodes"]
    spread: Float[Array, "... all_nodes"] | None
    """Among a few intervals, one product with the weights of all their nodes is quicker than looking them up."""

    def read(self, values: Inexact[Array, "intervals nodes ..."]) -> Inexact[Array, "..."]:
        flat, shape = values.reshape(*values.shape[:2], -1), self.interval.shape + values.shape[2:]
        if self.spread is None:
            return einsum("...n,...nv->...v", self.weights, flat[self.interval]).reshape(shape)
        return product(self.spread, flat.reshape(self.spread.shape[-1], -1)).reshape(shape)


class Spline(NamedTuple):
    edges: Float[Array, " edges"]
    """Ascending from zero. An interval may be empty."""
    slopes: Float[Array, " edges"] | None = None
    """Those of the trend, which is a parabola between them."""

    @property
    def intervals(self) -> int:
        return len(self.edges) - 1

    @property
    def polynomial(self) -> Polynomial:
        return radau(NODES)

    @property
    def times(self) -> Float[Array, "intervals nodes"]:
        nodes = self.polynomial.nodes[1:]
        return computed_once(self.edges[:-1, None] * (1 - nodes) + self.edges[1:, None] * nodes)

    @property
    def trend_slopes(self) -> Float[Array, "intervals nodes"]:
        """At the `times`."""
        return Spline(jnp.zeros_like(self.edges) if self.slopes is None else self.slopes).times

    def joined(self, unknowns: Inexact[Array, "blocks unknowns ..."]) -> Inexact[Array, "intervals nodes ..."]:
        """The excess at all the nodes of each interval. It starts at zero."""
        starts = jnp.pad(unknowns[: self.intervals - 1, -1:], [(1, 0)] + [(0, 0)] * (unknowns.ndim - 1))
        return jnp.concatenate([starts, unknowns[: self.intervals]], 1)

    def following(self, growth: Float[Array, " edges"]) -> "Spline":
        return self._replace(slopes=lax.stop_gradient(jnp.clip(jnp.nan_to_num(growth), -_STEEPEST, _STEEPEST)))

    def locate(self, u: Floats, is_used: np.ndarray | None = None) -> Place:
        """A time on an edge belongs to the interval that it ends. `is_used` is for the points of a quadrature."""
        interval = jnp.searchsorted(self.edges[1:-1], jnp.minimum(u, self.edges[-1]), method="compare_all")
        start, end = (
            edges.at[interval].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for edges in (self.edges[:-1], self.edges[1:])
        )
        weights = self.polynomial.weights(computed_once(ratio(u - start, end - start, 0.0)))
        weights = weights if is_used is None else weights * is_used[:, None]
        if is_used is None or self.intervals > _FEW:
            return Place(interval, weights, None)
        spread = jnp.where(
            (interval[..., None] == np.arange(self.intervals, dtype=np.int32))[..., None], weights[..., None, :], 0
        )
        return Place(interval, weights, computed_once(spread).reshape(*u.shape, -1))

    def trend(self, first: Floats | float, last: Floats) -> Floats:
        """Its rise from the first time to the last."""
        if self.slopes is None:
            return jnp.zeros_like(first + last)

        def rise(start: Floats, end: Floats, slope: Floats, last_slope: Floats) -> Floats:
            low, high = _within(jnp.asarray(first), start, end), _within(last, start, end)
            return (high - low) * (slope + (last_slope - slope) * ratio((low + high) / 2 - start, end - start, 0.0))

        parts = self.edges[:-1], self.edges[1:], self.slopes[:-1], self.slopes[1:]
        return computed_once(jax.vmap(rise)(*parts).sum(0))

    def errors(
        self, values: Inexact[Array, "intervals nodes regimes functions size"], fineness: Fineness
    ) -> tuple[Array, Array]:
        """In the shape of the values: each interval's own error, and the error that it passes on to later ones.

        The first is its highest Legendre term. The second is a constant, and far smaller if the terms fall quickly.
        """
        nodes = np.asarray(self.polynomial.nodes, float)
        legendre = np.polynomial.legendre.legvander(2 * nodes - 1, NODES)
        legendre, rows = np.array([legendre, np.linalg.inv(legendre)], self.edges.dtype)
        series = einsum("kn,pn...->pk...", rows, values)
        # Terms that are only rounding have stopped falling, and pass nothing on.
        rounding = 30 * jnp.finfo(self.edges.dtype).eps * series[:, :1]
        passed_on = (
            series[:, -2:-1] / 2 * fineness.decay(series[:, -2:], abs(series[:, 3:5]) + abs(rounding), (1, 2, 4))
        )
        return series[:, -1:] * legendre[:, -1, None, None, None], jnp.broadcast_to(passed_on, values.shape)


def _within(u: Floats, start: Floats, end: Floats) -> Floats:
    """Unlike `clip`, this gives an edge's whole derivative to the interval that it ends."""
    return jnp.where(u <= start, start, jnp.where(u <= end, u, end))
