"""The distribution of a rate that is itself the variable of a grid."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Axis, interpolate
from ..._numerics.distributions import invert
from ..._numerics.grids import Count
from ..._numerics.loops import in_batches
from ..._numerics.special import Time, is_long_run
from .accuracy import Estimate
from .basis import Solver, at_any_age
from .grid import RateGrid

_LOW, _HIGHER = 4.0, 16.0
"""Multiples of the knee, between which the power of the distribution near a floor is measured."""


class _Law(NamedTuple):
    axis: Axis
    cells: Count
    below: Float[Array, " nodes"]
    mean: Scalar
    width: Scalar
    is_certain: Bool[Array, ""]

    def cdf(self, rate: Scalar) -> Scalar:
        axis = self.axis
        fractions = axis.fraction(jnp.append(axis.origin + axis.knee * jnp.array([_LOW, _HIGHER]), rate))
        low, higher, below = jnp.clip(interpolate(self.below, fractions, self.cells), 1e-30, 1)
        # No grid resolves a density that is infinite on a floor, but there the distribution is a power.
        power = jnp.maximum(jnp.log(higher / low) / np.log(_HIGHER / _LOW), 0)
        height = (rate - axis.origin) / (_LOW * axis.knee)
        near = jnp.where(height > 0, jnp.clip(height, 1e-37, 1) ** power, (height == 0) & (power < 1e-3))
        return jnp.select(
            [axis.reflects & (height < 1), fractions[2] >= 1, fractions[2] > 0], [low * near, 1, below], 0
        )

    def quantile(self, probability: Scalar) -> Scalar:
        rate = self.axis.at(invert(lambda x: self.cdf(self.axis.at(x)), probability, jnp.zeros(()), jnp.ones(())))
        return jnp.where(self.axis.reflects & (rate < self.axis.origin), self.axis.origin, rate)


def distribution(
    solve_until: Callable[[Scalar], tuple[RateGrid, Solver]], today: Scalar, t: Time, values: Floats, inverse: bool
) -> Estimate:
    """Every time gets a grid that suits it."""
    long_run, refinements = is_long_run(t), []

    def law_at(time: Scalar) -> tuple[_Law, Any]:
        grid, solver = solve_until(time)
        refinements.extend(grid.refinements)
        # Half of a node's own probability counts as below it.
        below = (jnp.tri(len(grid.nodes)) - jnp.eye(len(grid.nodes)) / 2).at[0].set(0)
        expected = solver.expect(
            at_any_age(jnp.vstack([below, grid.nodes])[:, None]), t if long_run else time, jnp.asarray
        )
        (span,), is_today = grid.ranges, (time == 0) & (not long_run)
        mean, width = jnp.where(is_today, today, expected[-1]), span.core[1] - span.core[0]
        return _Law(span.axis, grid.cells, expected[:-1], mean, width, grid.is_certain() | is_today), grid.fault()

    times = jnp.zeros(()) if long_run else jnp.asarray(t)
    laws, faults = in_batches(law_at, times.ravel(), size=1)

    def one(index: Array, value: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        law = jax.tree.map(lambda part: part[index], laws)
        if inverse:
            answer = jnp.where(law.is_certain, law.mean, law.quantile(value))
            size = lax.stop_gradient(law.width + abs(answer - law.mean) + 1e-3)
        else:
            answer, size = jnp.where(law.is_certain, value >= law.mean, law.cdf(value)), jnp.ones(())
        # An unresolved front ripples alike on all grids, so their agreement says nothing. Its dips count as an error.
        return answer, size, jnp.where(law.is_certain, 0, size * jnp.maximum(-jnp.diff(law.below), 0).sum())

    answers, size, error = jnp.vectorize(one)(np.arange(times.size).reshape(times.shape), values)
    return Estimate(answers, size, error, RateGrid.tolerance, faults, 0.0, RateGrid.passes, tuple(refinements))
