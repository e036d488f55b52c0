"""The renewal equation at the nodes of a spline, as a linear system, with its solution and the error of that.

The error comes from the solution itself. What the spline, the quadrature and the basis leave out of each row is a
residual, which the system's factors carry forward to the answers.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from ..._core.arguments import Floats
from ..._numerics.grids import PROBES, Fineness, Gauss
from ..._numerics.linear import BlockTriangular, product
from ..._numerics.special import finite
from .change import Change
from .spline import NODES, Place, Spline

Coefficients = Inexact[Array, "... regimes functions size"]
ByPoint = Float[Array, "blocks nodes regimes points"]
"""The points are those of `FirstSwitch`, for one exit after another."""
ValuesByPoint = Inexact[Array, "... regimes functions size points"]


class _Rows(NamedTuple):
    """A row is the sum over its points of weight · (1 + change) · value, where the values are those after the wait."""

    block: Int[Array | np.ndarray, "..."]
    weights: Float[Array, "... regimes points"]
    change: Change
    place: Place


class Equations(NamedTuple):
    """Its rows come in blocks: one for each interval of the spline, and then those of the answers."""

    spline: Spline
    rule: Gauss
    routes: Float[Array, "regimes exits regimes"]
    masses: ByPoint
    fall: ByPoint | None
    """That of the spline's trend over each wait."""
    change: Change
    waited: ByPoint
    """The time from the end of each wait to the last date."""

    def solved(self, final: Coefficients, ends: Coefficients, fineness: Fineness) -> Coefficients:
        """The excess of each answer. `ends` has each row's final value, if its regime lasts to the last date."""
        has_switch = np.tile(np.arange(self.rule.size + 2) <= self.rule.size, self.routes.shape[1])
        weights = self.masses if self.fall is None else self.masses * jnp.exp(self.fall)
        rows = _Rows(
            np.arange(len(weights), dtype=np.int32), weights, self.change, self.spline.locate(self.waited, has_switch)
        )
        finals = jnp.where(has_switch, self._following(final), ends.reshape(-1, NODES, *final.shape, 1))
        # Written in differences, a small excess keeps its digits.
        gaps = finals - final[..., None] + (0 if self.fall is None else _by(jnp.expm1(self.fall), finals))
        source = _by(self.masses, gaps).sum(-1) + self.change.gain(_by(weights, finals))

        fixed = self._replace(spline=lax.stop_gradient(self.spline), routes=lax.stop_gradient(self.routes))
        system = BlockTriangular.of(lax.stop_gradient(rows), self.spline.intervals, fixed._diagonal, fixed._reading)
        excess = system.solve(functools.partial(self._left_side, rows), source)
        answers = excess[self.spline.intervals :]
        if fineness.probe is None:
            return answers
        errors = fixed._errors(system, fineness, *lax.stop_gradient((finals, finite(excess))))
        return fineness.probed(answers, jnp.split(errors[self.spline.intervals :], PROBES, -2))

    def _left_side(self, rows: _Rows, excess: Coefficients) -> Coefficients:
        if self.masses.dtype == np.float64:
            return excess - self._reading(rows, excess)
        # In 32 bits the masses miss a sum of 1 by enough to add up over many sojourns. Differences need no such sum.
        later = self._later(rows, self.spline.joined(excess))
        gaps = later - excess[..., None] + (0 if self.fall is None else _by(jnp.expm1(self.fall), later))
        return -_by(self.masses, gaps).sum(-1) - self.change.gain(_by(rows.weights, later))

    def _following(self, values: Inexact[Array, "... #regimes #exits #points regimes functions size"]) -> ValuesByPoint:
        """From values by regime to those of the regime that follows each wait."""
        by_next = zip(jnp.unstack(self.routes, axis=-1), jnp.unstack(values, axis=-3), strict=True)
        first, *others = (route[:, :, None, None, None] * value for route, value in by_next)
        values = sum(others, first)
        values = jnp.broadcast_to(values, (*values.shape[:-3], self.rule.size + 2, *values.shape[-2:]))
        return jnp.moveaxis(values.reshape(*values.shape[:-4], -1, *values.shape[-2:]), -3, -1)

    def _later(self, rows: _Rows, excess: Coefficients) -> ValuesByPoint:
        """From the excess at all the nodes of the spline."""
        values = rows.place.read(excess)
        return self._following(values.reshape(*values.shape[:-4], -1, self.rule.size + 2, *values.shape[-3:]))

    def _reading(self, rows: _Rows, excess: Coefficients) -> Coefficients:
        return rows.change.summed(_by(rows.weights, self._later(rows, self.spline.joined(excess))))

    def _diagonal(self, rows: _Rows) -> Array:
        """The matrix of one block's own unknowns in its rows."""
        (regimes, exits, _), size = self.routes.shape, rows.change.matrix.shape[-2]
        weights = jnp.where(rows.place.interval == rows.block, rows.weights, 0)[..., None] * rows.place.weights[..., 1:]
        moves = rows.change.matrix + np.eye(size, dtype=weights.dtype)[..., None]
        moves = moves.reshape(NODES, regimes, size * size, exits, -1).swapaxes(2, 3)
        own = product(moves, weights.reshape(NODES, regimes, exits, -1, NODES))
        own = own.reshape(NODES, regimes, exits, size, size, NODES).swapaxes(-2, -1)
        first, *others = (own[:, :, n, :, :, None] * self.routes[:, n, None, None, :, None] for n in range(exits))
        return jnp.eye(NODES * regimes * size) - sum(others, first).reshape(NODES * regimes * size, -1)

    def _errors(
        self, system: BlockTriangular, fineness: Fineness, finals: ValuesByPoint, excess: Coefficients
    ) -> Coefficients:
        """With a group of functions for each probe: that of the quadrature and the basis, and the two of the spline."""
        rows, intervals = system.rows, self.spline.intervals
        values = finals + (later := self._later(rows, excess := self.spline.joined(excess)))
        # A mass that is misplaced costs only the difference from a wait of zero.
        nulls = np.pad(self.rule.nulls, [(0, 0), (1, 1)]).astype(rows.weights.dtype)
        misplaced = rows.weights.reshape(*rows.weights.shape[:-1], 1, -1, self.rule.size + 2) * nulls[:, None]
        misplaced = jnp.where(np.arange(self.rule.size + 2) == 0, -misplaced.sum(-1, keepdims=True), misplaced)
        misplaced = misplaced.reshape(*misplaced.shape[:-2], 1, 1, -1)
        terms = (misplaced * values[..., None, :, :, :]).reshape(*values.shape[:-3], -1, *values.shape[-2:])
        # The finals cancel where nothing changes them, and their rounding would swamp a small excess.
        sums = rows.change.gain(terms).reshape(*misplaced.shape[:-3], *values.shape[-3:-1])
        highest, middle = jnp.unstack(sums + (misplaced * later[..., None, :, :, :]).sum(-1), axis=-3)
        residuals = highest * fineness.decay(highest, middle, (4,)) ** 2 + rows.change.lost(_by(rows.weights, values))
        own, passed_on = self.spline.errors(excess, fineness)

        def reading(rows: _Rows, errors: Coefficients) -> Coefficients:
            # Collocation leaves no residual in an interval's own rows. Its error reaches the answers and later ones.
            is_earlier = np.arange(intervals).reshape(-1, 1, 1, 1, 1) < rows.block
            parts = [jnp.zeros_like(own), own * (rows.block >= intervals), passed_on * is_earlier]
            later = self._later(rows, self.spline.joined(errors) + jnp.concatenate(parts, -2))
            return rows.change.summed(_by(rows.weights, later))

        residuals = jnp.pad(residuals, [(0, 0)] * 3 + [(0, 2 * excess.shape[-2]), (0, 0)])
        return system._replace(reading=reading).substitute(residuals)


def _by(weights: Floats, values: ValuesByPoint) -> ValuesByPoint:
    return weights[..., None, None, :] * values
