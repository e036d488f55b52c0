"""The distribution of a rate that is itself the variable of a finite-difference grid."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Axis, interpolate
from ..._numerics.distributions import invert
from ..._numerics.finite_differences import slack
from ..._numerics.grids import Count
from ..._numerics.loops import in_batches
from ..._numerics.special import Time, is_long_run
from .answers import Grid, Result, Solver, first_fault
from .problem import AbstractGridProblem

_LOW, _HIGHER = 4.0, 16.0
"""Multiples of the knee, between which the power of the distribution near a floor is measured."""


class Law(NamedTuple):
    axis: Axis
    below: Float[Array, " nodes"]
    mean: Scalar
    width: Scalar
    is_certain: Bool[Array, ""]

    def cdf(self, count: Count, rate: Scalar) -> Scalar:
        axis = self.axis
        fractions = axis.fraction(jnp.append(axis.origin + axis.knee * jnp.array([_LOW, _HIGHER]), rate))
        low, higher, found = jnp.clip(interpolate(self.below, fractions, count), 1e-30, 1)
        # No grid resolves a density that is infinite on a floor, but there the distribution is a power.
        power = jnp.maximum(jnp.log(higher / low) / np.log(_HIGHER / _LOW), 0)
        height = (rate - axis.origin) / (_LOW * axis.knee)
        near = jnp.where(height > 0, jnp.clip(height, 1e-37, 1) ** power, (height == 0) & (power < 1e-3))
        return jnp.select(
            [axis.reflects & (height < 1), fractions[2] >= 1, fractions[2] > 0], [low * near, 1, found], 0
        )


@eqx.filter_jit
def distribution(problem: AbstractGridProblem, grid: Grid, t: Time, values: Floats, inverse: bool) -> Result:
    """The chance of a rate at or below each value, or the quantile of each. Every time gets its own grid."""
    grid, long_run = grid._replace(space=grid.space.times(2)), is_long_run(t)

    def law_at(time: Scalar) -> Any:
        solver = Solver.covering(problem, grid, time, long_run=long_run, sharp=True)

        def by_date(level: int) -> Floats:
            flow, nodes, dates = solver.flow(level)
            masses = jnp.tile(flow.today, (len(dates), 1)) if long_run else flow.march(dates, lambda masses: masses)
            below = jnp.where(nodes == nodes[0], 0, jnp.cumsum(masses, axis=-1) - masses / 2)[:, ::level]
            return jnp.column_stack([below, (masses * nodes).sum(-1)])

        (found, fault), (reach,), today = solver.at(time, by_date), solver.survey.reaches, (time == 0) & (not long_run)
        mean = jnp.where(today, problem._rate_today(), found[-1])
        return Law(reach.axis, found[:-1], mean, reach.core[1] - reach.core[0], solver.survey.is_certain | today), fault

    times = jnp.zeros(()) if long_run else jnp.asarray(t)
    laws, faults = in_batches(law_at, times.ravel(), 1)

    def one(index: Array, value: Scalar) -> tuple[Scalar, Scalar]:
        law = jax.tree.map(lambda part: part[index], laws)
        if not inverse:
            return jnp.where(law.is_certain, value >= law.mean, law.cdf(grid.space, value)), jnp.ones(())
        rate = law.axis.at(invert(lambda x: law.cdf(grid.space, law.axis.at(x)), value, jnp.zeros(()), jnp.ones(())))
        rate = jnp.where(law.axis.reflects & (rate < law.axis.origin), law.axis.origin, rate)
        return jnp.where(law.is_certain, law.mean, rate), lax.stop_gradient(law.width + abs(rate - law.mean) + 1e-3)

    found, size = jnp.vectorize(one)(np.arange(times.size).reshape(times.shape), values)
    # An unresolved front ripples alike on all grids, so their agreement says nothing. Its dips count as an error.
    dips = jnp.where(laws.is_certain, 0, jnp.maximum(-jnp.diff(laws.below), 0).sum(-1))
    return (found, dips * grid.space.share**8), (slack() * size, slack()), first_fault(faults)
