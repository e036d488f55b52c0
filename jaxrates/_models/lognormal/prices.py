"""Discount moments of the lognormal models, by finite differences.

ln(r + shift) is a known function of time plus X, where dX = speed (ℓ − X) dt + sigma dW from zero. For
`RandomizedRegimes` ℓ is redrawn, and the solver carries a few of its values, which integrate its law.
"""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Axis, Timeline
from ..._numerics.cohorts import Switches
from ..._numerics.finite_differences import Flow, Masses, Stencil, extrapolated, middles, slack, step
from ..._numerics.grids import Count, Rule, Rules, refined
from ..._numerics.special import approach, decayed_time
from .moments import AbstractLognormalMoments

_REACH = 6.0
_HIGHEST = math.log(100.0)
"""A path is discounted away long before order × rate gets to this."""


_ADVICE = (
    "A very large sigma, very short regimes and a maturity of centuries are the usual causes. Pass a higher "
    "resolution, or ask about fewer years."
)


class Levels(NamedTuple):
    """The values of ℓ, with today's first, and the chance that a switch leads to each."""

    values: Float[Array, " levels"]
    chances: Float[Array, " levels"]
    switches: Callable[[Float[Array, " dates"]], Switches] | None = None
    """For random dates, on the dates of a grid. Without it, each panel of time has a new level."""


class AbstractLognormalPrices(AbstractLognormalMoments):
    @abc.abstractmethod
    def _known_log(self, rule: Rule, t: Floats) -> Floats:
        """ln(r + shift), less the noise and the randomness of the level."""

    @abc.abstractmethod
    def _grid_levels(self, rule: Rule, count: Count) -> Levels: ...

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self._on_grid(_log_discount, maturity, order, risk_neutral)

    def _forward_rate(self, t: Floats) -> Floats:
        return self._on_grid(_forward_rate, t)

    def _refined(self) -> Self:
        return dataclasses.replace(self, resolution=2 * self.resolution)

    def _price_cells(self) -> tuple[int, int, int]:
        """In space and in time on the coarser grid, and the number of new levels."""
        return 96, 64, 0

    def _on_grid(self, kernel: Callable[..., tuple[Floats, Floats]], *arguments: Any) -> Floats:
        space, time, levels = self._price_cells()
        time = max(round(time / math.sqrt(len(self._kinks()) + 1)), 8)

        def solve(rules: Rules) -> tuple[Floats, Floats]:
            return kernel(self, rules(), (rules.cells(space), rules.cells(time), rules.cells(levels)), *arguments)

        return refined(solve, self.resolution, _ADVICE, (1, 1.5, 2.25) if levels else (1, 2, 4, 8))


@eqx.filter_jit
def _log_discount(
    model: AbstractLognormalPrices,
    rule: Rule,
    counts: tuple[Count, ...],
    maturity: Floats,
    order: float,
    risk_neutral: bool,
) -> tuple[Floats, Floats]:
    def known(t: Floats) -> Floats:
        premium = model.risk_premium * model.sigma * decayed_time(model.speed, t)
        return model._known_log(rule, t) + risk_neutral * premium

    levels = model._grid_levels(rule, counts[2])
    timeline = Timeline.covering(maturity, 4.0 if levels.switches else 2.0, counts[1], model._kinks())
    found = timeline.read(_on_timeline(known, levels, model.speed, model.sigma, counts[0], timeline, order), maturity)
    return found + order * model.shift * maturity, slack() / 10 * maturity * max(order, 1)


@eqx.filter_jit
def _forward_rate(
    model: AbstractLognormalPrices, rule: Rule, counts: tuple[Count, ...], t: Floats
) -> tuple[Floats, Floats]:
    slope = jax.jvp(lambda t: _log_discount(model, rule, counts, t, 1.0, True)[0], (t,), (jnp.ones_like(t),))[1]
    return jnp.where(t == 0, model.r0, -slope), jnp.full_like(t, slack() / 2)


def _on_timeline(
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
