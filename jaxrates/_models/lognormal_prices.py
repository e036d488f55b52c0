"""Discount moments of the lognormal models, by finite differences.

ln(r + shift) is a known function of time plus X, where dX = speed (ℓ − X) dt + sigma dW from zero. For
`RandomizedRegimes` ℓ is redrawn, and the solver carries a few of its values, which integrate its law.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.arguments import Floats, Scalar
from .._numerics.axes import Axis, Timeline
from .._numerics.cohorts import Switches
from .._numerics.finite_differences import Flow, Masses, Stencil, extrapolated, middles, step
from .._numerics.grids import Count
from .._numerics.special import approach, decayed_time

_REACH = 6.0
_HIGHEST = math.log(100.0)
"""A path is discounted away long before order × rate gets to this."""


class Levels(NamedTuple):
    """The values of ℓ, with today's first, and the chance that a switch leads to each."""

    values: Float[Array, " levels"]
    chances: Float[Array, " levels"]
    switches: Callable[[Float[Array, " dates"]], Switches] | None = None
    """For random dates, on the dates of a grid. Without it, each panel of time has a new level."""


def log_discount(
    known: Callable[[Floats], Floats],
    levels: Levels,
    speed: Scalar,
    sigma: Scalar,
    space: Count,
    timeline: Timeline,
    order: float,
) -> Float[Array, " dates"]:
    """ln E exp(−order ∫ (r + shift)) on the timeline's dates."""
    horizon, steps = timeline.edges[-1], len(timeline.dates) - 1
    trends = known(jnp.concatenate([middles(timeline.finer(level).dates) for level in (1, 2)]))
    noise, pull = sigma * jnp.sqrt(decayed_time(2 * speed, horizon)), approach(speed, horizon) * levels.values
    margin = _REACH * space.share * noise + 0.1 * (pull.max() - pull.min()) + 0.01
    lower, upper = jnp.minimum(pull.min(), 0) - margin, jnp.maximum(pull.max(), 0) + margin
    upper = jnp.minimum(upper, jnp.maximum(_HIGHEST - math.log(max(order, 1e-9)) - trends.min(), 2))
    # Prices bend on a scale of 1 in X, however far it spreads.
    axis = Axis.even(lower, upper, jnp.zeros(()), jnp.minimum((upper - lower) / 4, 2))

    def solve(level: int) -> Floats:
        count, dates = space.times(level), timeline.finer(level).dates
        nodes, trend = axis.nodes(count), trends[:steps] if level == 1 else trends[steps:]
        moves = Stencil.on(nodes).generator(speed * (levels.values[:, None] - nodes), sigma)
        start = jnp.zeros_like(moves.up).at[0].set(axis.point_mass(count, jnp.zeros(())))
        switches, growth = levels.switches and levels.switches(dates), order * jnp.exp(nodes)

        def advance(masses: Masses, index: Array, _: Scalar, length: Scalar) -> tuple[Masses, Masses]:
            if switches:
                masses = switches.switch(masses, index)
            elif len(levels.values) > 1:
                is_new = (index % (level * timeline.steps.size) == 0) & (index > 0)
                masses = jnp.where(is_new, levels.chances[:, None] * masses.sum(0), masses)
            masses = step(moves._replace(loss=growth * jnp.exp(trend[index])), length, masses)
            return masses, switches.total(masses, index) if switches else masses.sum(0)

        mass = Flow(switches.begin(start[None]) if switches else start, start[0], advance).march(dates, jnp.sum)
        return jnp.log(mass / mass[0])[::level]

    return extrapolated(solve)
