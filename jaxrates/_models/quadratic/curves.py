"""The table of curves of `QuadraticRegimes`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Axis
from ..._numerics.grids import Count, Rule
from ..._numerics.loops import in_batches
from .prices import discounted, survey
from .system import Dates, System

_REACH = 7.5


def distinct_dates(dates: Dates, matrices: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The periods and the shares of a period that have curves of their own, and which of them each date has."""
    pairs = np.column_stack([np.minimum(dates.periods, matrices - 1), np.round(dates.shares, 9)])
    distinct, rows = np.unique(pairs, axis=0, return_inverse=True)
    return distinct[:, 0].astype(np.int32), distinct[:, 1], rows.ravel()


@eqx.filter_jit
def state_axis(system: System, periods: int) -> Axis:
    """It holds the state whichever regimes occur."""

    def step(bounds: tuple[Floats, Scalar], _: None) -> Any:
        means = system.intercept[:, None] + system.persistence[:, None] * bounds[0]
        bounds = jnp.stack([means.min(), means.max()]), (system.persistence**2 * bounds[1] + system.sigma**2).max()
        return bounds, bounds[0] + _REACH * jnp.sqrt(bounds[1]) * jnp.array([-1, 1])

    ends = lax.scan(step, (jnp.full(2, system.state), jnp.zeros(())), length=periods)[1]
    lower, upper = jnp.minimum(ends.min(), system.state) - 0.01, jnp.maximum(ends.max(), system.state) + 0.01
    return Axis.even(lower, upper, (lower + upper) / 2, upper - lower)


@eqx.filter_jit
def log_prices(
    system: System, rule: Rule, axis: Axis, cells: Count, periods: Array, shares: Floats, ends: Dates, length: int
) -> tuple[Floats, Floats]:
    """`ends` has the maturities from the start of each row's period. An infinite price gives NaN."""
    count = len(system.matrices)

    def row(index: Array) -> tuple[Floats, Floats]:
        later = system.matrices[jnp.minimum(periods[index] + jnp.arange(count), count - 1)]
        dates = Dates(*(jnp.asarray(part)[index] for part in ends))  # pyright: ignore[reportArgumentType]

        def start(regime: Floats, state: Scalar) -> tuple[Floats, Floats]:
            own = system._replace(state=state, regime=regime, matrices=later)
            place = survey(own, dates, length, 1.0)
            (found, _), (size, _) = discounted(own, rule, place, dates, length, 1.0)
            # The rate holds through its period, so the part that has passed comes off exactly.
            passed = shares[index] * system.dt * (regime * system.rates(state[None])[:, 0]).sum()
            return jnp.where(place.finite, found + passed, jnp.nan), 1e3 * size

        return jax.vmap(jax.vmap(start, (None, 0)), (0, None))(jnp.eye(len(system.regime)), axis.nodes(cells))

    return in_batches(row, jnp.arange(len(periods)), 1)
