"""A rate that is quadratic in an autoregressive state, with a Markov chain of regimes."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..._core.arguments import (
    Floats,
    Numbers,
    Scalar,
    as_floats,
    is_traced,
    nan_unless,
    no_gradient,
    on_host,
    positive_number,
    require,
    whole_number,
)
from ..._core.domains import NON_NEGATIVE, PROBABILITIES, RATE, REAL
from ..._core.parameters import within
from ..._numerics.draws import Draws, choose
from ..._numerics.grids import Rules, refined
from ..._numerics.special import Time, is_long_run, pick
from ..base import AbstractModel, Moments
from ..regimes import NO_GRADIENT, as_probabilities, as_transitions, reordered, require_shapes
from ..simulation.curve_table import CurveTable
from ..simulation.run import Records, Run
from . import curves, moments
from .prices import ConditionalBond, conditional_bond, discounted, survey
from .system import Dates, System

_BY_REGIME = ("intercept", "persistence", "sigma", "a0", "a1", "a2", "risk_premium")
_LOADING = REAL.but(unit=0.05)
_DEGREES = 32
_INFINITE = (
    "is infinite: 1 − 2 c₃ σ² ≤ 0 on a path of regimes that can occur. Raise a2, lower sigma, or shorten the bond."
)
_EXPLOSIVE = (
    "The state is explosive, so this has no long-run value: persistence is at or beyond ±1 in regimes that last too "
    "long. Ask about a finite time t."
)
_ADVICE = "A price that is nearly infinite, or a state that ranges very widely, is the usual cause. Shorten the bond."


class QuadraticRegimes(AbstractModel):
    """r(k) = a0 + a1 S(k) + a2 S(k)², with S(k + 1) = intercept + persistence · S(k) + sigma ε.

    From Goutte, Boroumand and Porcher (2014). Period k lasts `dt` years, and r is an annual decimal rate
    that holds throughout it. Each parameter has one value per regime, or one for all, and is that of
    period k's regime. `intercept`, `persistence` and `sigma` are per period, and `state` is today's S.

    `transitions[i, j]` is the chance of regime j in the period after one of regime i. It may be a list
    of matrices, one per period, the last of which then holds. `regime` is today's index, or a vector of
    probabilities. Prices add `risk_premium` · sigma · √dt to the intercept.

    Moments are exact. Prices come from a series whose length `resolution` multiplies.
    """

    state: Scalar = within(REAL.but(free=False))
    intercept: Floats = within(_LOADING)
    persistence: Floats = within(REAL.but(search=(-1.0, 1.0)))
    sigma: Floats = within(NON_NEGATIVE)
    a0: Floats = within(RATE)
    a1: Floats = within(_LOADING)
    a2: Floats = within(_LOADING)
    transitions: Floats = within(PROBABILITIES)
    regime: Floats = within(PROBABILITIES.but(free=False))
    risk_premium: Floats = within(REAL.but(free=False))
    dt: float = eqx.field(static=True, kw_only=True)
    resolution: int = eqx.field(static=True, kw_only=True)

    _records = ("rates", "discount", "regimes", "states")

    def __init__(
        self,
        *,
        state: Numbers,
        intercept: Numbers,
        persistence: Numbers,
        sigma: Numbers,
        a0: Numbers,
        a1: Numbers,
        a2: Numbers,
        transitions: Numbers,
        regime: Numbers = 0,
        dt: float = 1 / 12,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
    ) -> None:
        self._set_floats(state=state, intercept=intercept, persistence=persistence, sigma=sigma)
        self._set_floats(a0=a0, a1=a1, a2=a2, risk_premium=risk_premium)
        self.transitions = as_transitions("transitions", transitions, (2, 3))
        self.regime = as_probabilities(regime, self.transitions.shape[-1])
        self.dt = positive_number("dt", dt)
        self.resolution = whole_number("resolution", resolution, least=1)

    def conditional_bond(self, regimes: Numbers) -> ConditionalBond:
        """The paper's `c1`, `c2`, `c3` and risk-neutral `bond_price`, given the regime of each period of the bond.

        `regimes` lists indices on its last axis, today's first. Any other axes hold further paths.
        """
        (model, valid), path = self._checked(), on_host(as_floats("regimes", regimes))
        if not path.ndim:
            raise ValueError("regimes must be a list, with the index of the regime of each period.")
        count = len(model.regime)
        known = (path >= 0) & (path < count) & (path % 1 == 0)
        valid &= require([(known, f"regimes must hold whole indices from 0 to {count - 1}.")])
        bond = conditional_bond(_system(model, True), path.astype(np.int32))
        if not is_traced(bond) and not np.all(np.isfinite(bond.bond_price)):
            raise ValueError(f"The price given these regimes {_INFINITE}")
        return nan_unless(valid, bond)

    def _check_structure(self) -> None:
        count = as_transitions("transitions", self.transitions, (2, 3)).shape[-1]
        require_shapes(count, {name: jnp.shape(getattr(self, name)) for name in _BY_REGIME}, (0, 1))
        require_shapes(count, {"state": jnp.shape(self.state)}, (0,))
        require_shapes(count, {"regime": jnp.shape(self.regime)}, (1,))

    def _refined(self) -> Self:
        return dataclasses.replace(self, resolution=2 * self.resolution)

    def _regime_levels(self) -> Floats:
        """The mean rate of a regime that lasted for ever."""
        kept = jnp.clip(self.persistence, -0.9999, 0.9999)
        mean = self.intercept / (1 - kept)
        return self.a0 + self.a1 * mean + self.a2 * (mean**2 + self.sigma**2 / (1 - kept**2))

    def _reordered(self, order: Sequence[int]) -> Self:
        names, index = (*_BY_REGIME, "regime"), np.asarray(order)
        values = [
            *reordered([getattr(self, name) for name in names], order),
            self.transitions[..., index[:, None], index],
        ]
        return eqx.tree_at(lambda model: [*(getattr(model, name) for name in names), model.transitions], self, values)

    def _at(self, t: Time, order: int, answer: Callable[..., PyTree], *arguments: Any) -> PyTree:
        """`answer` at the times, with their shape. In the long run, the moment of this order must exist."""
        system = _system(self, False)
        if is_long_run(t):
            valid = require([(moments.has_long_run(system, order), _EXPLOSIVE)] if order else [])
            return nan_unless(valid, _shaped(answer(system, None, 0, *arguments), ()))
        dates = Dates.of(on_host(t).ravel(), self.dt)
        return _shaped(answer(system, dates, dates.length, *arguments), t.shape)

    def _rate_today(self) -> Scalar:
        system = _system(self, False)
        return system.regime @ system.rates(system.state[None])[:, 0]

    def _rate_moment(self, t: Time, order: int) -> Floats:
        return self._at(t, order, moments.rate_moment, order)

    def _moments(self, t: Time) -> Moments:
        return self._at(t, 2, moments.moments)

    def _covariances(self, t: Time, lag: Floats) -> tuple[Floats, Floats]:
        system, ahead = _system(self, False), Dates.of(lag, self.dt)
        if is_long_run(t):
            # A date in the long run falls anywhere in its period, so a part of a period may reach the next one.
            valid = require([(moments.has_long_run(system, 2), _EXPLOSIVE)])
            lags = np.stack([ahead.periods, ahead.periods + 1])
            both = _shaped(moments.covariances(system, None, 0, lags.ravel(), ahead.length), lags.shape)
            return nan_unless(valid, jax.tree.map(lambda pair: pair[0] + ahead.shares * (pair[1] - pair[0]), both))
        first = Dates.of(t, self.dt).periods
        first, last = np.broadcast_arrays(first, Dates.of(np.asarray(t) + np.asarray(lag), self.dt).periods)
        dates, lags = Dates(first.ravel(), np.zeros(0)), (last - first).ravel()
        return _shaped(moments.covariances(system, dates, dates.length, lags, int(lags.max(initial=0))), first.shape)

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self._covariances(t, lag)[0]

    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        return self._covariances(t, lag)[1]

    def _integral_mean(self, horizon: Floats) -> Floats:
        return self._at(horizon, 0, moments.integral_moments)[0]

    def _integral_variance(self, horizon: Floats) -> Floats:
        return self._at(horizon, 0, moments.integral_moments)[1]

    def _regime_probabilities(self, t: Time) -> Floats:
        if is_long_run(t):
            return moments.long_run_chances(_system(self, False))
        dates = Dates.of(t, self.dt)
        return moments.chances(_system(self, False), dates.length)[dates.periods]

    def _discounted(self, times: Floats, order: float, risk_neutral: bool, which: int) -> Floats:
        system, dates = _system(self, risk_neutral), Dates.of(on_host(times).ravel(), self.dt)
        place = survey(system, dates, dates.length, order)
        if not is_traced(place) and not np.all(place.finite):
            shortest = np.asarray(times).ravel()[~np.asarray(place.finite)].min()
            raise ValueError(f"The expected discount factor at {shortest:g} years {_INFINITE}")

        def solve(rules: Any) -> tuple[Floats, Floats]:
            answers, sizes = discounted(system, rules(nodes=_DEGREES), place, dates, dates.length, order)
            return answers[which], sizes[which]

        answer = refined(solve, self.resolution, _ADVICE, (1, 2, 4))
        return nan_unless(place.finite, answer).reshape(times.shape)

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self._discounted(maturity, order, risk_neutral, 0)

    def _forward_rate(self, t: Floats) -> Floats:
        return self._discounted(t, 1.0, True, 1)

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        system, dates, cells = _system(self, True), Dates.of(run.times, self.dt), Rules(self.resolution).cells(40)
        axis = curves.state_axis(_system(self, run.risk_neutral), dates.length)
        periods, shares, rows = curves.distinct_dates(dates, len(system.matrices))
        ends = Dates.of(self.dt * shares[:, None] + maturities, self.dt)
        arguments = axis, cells, jnp.asarray(periods), as_floats("shares", shares), ends, ends.length

        def solve(rules: Rules) -> tuple[Floats, Floats]:
            return curves.log_prices(system, rules(nodes=_DEGREES), *arguments)

        return CurveTable(
            refined(solve, self.resolution, _ADVICE, (1, 2, 4))[:, :, None], rows, axis, cells, None, "states"
        )

    def _prepare(self, run: Run) -> System:
        system = _system(self, run.risk_neutral)
        regime, matrices = no_gradient((self.regime, self.transitions), NO_GRADIENT)
        return system._replace(regime=regime, matrices=matrices.reshape(system.matrices.shape))

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        # Periods are simulated, whatever the step, and each date reads the one that it falls in.
        system, dates = prepared, Dates.of(run.times, self.dt)
        periods = dataclasses.replace(run, steps=dates.length - 1, dt=self.dt)

        def advance(now: tuple[Floats, Array], inputs: tuple[Array, Floats, Floats]) -> tuple[Floats, Array]:
            (state, regime), (period, shock, uniform) = now, inputs
            intercept, kept, sigma = (pick(own, regime) for own in (system.intercept, system.persistence, system.sigma))
            return intercept + kept * state + sigma * shock, choose(system.transitions(period), uniform, regime)

        start = jnp.full(draws.paths, system.state), choose(system.regime, draws.uniform(2, 1)[0])
        inputs = np.arange(periods.steps), draws.normal(0, periods.steps), draws.uniform(1, periods.steps)
        states, regimes = periods.evolve(advance, start, inputs)
        rates = pick(system.a0, regimes) + states * (pick(system.a1, regimes) + states * pick(system.a2, regimes))
        records = {
            "rates": rates,
            "states": states,
            "regimes": regimes,
            "discount": periods.discount(self.dt * rates[:-1]),
        }
        if np.array_equal(dates.periods, np.arange(dates.length)) and not dates.shares.any():
            return records
        records = {name: values[dates.periods] for name, values in records.items()}
        return records | {
            "discount": records["discount"] * jnp.exp(-self.dt * dates.shares[:, None] * records["rates"])
        }


@eqx.filter_jit
def _system(model: QuadraticRegimes, risk_neutral: bool) -> System:
    count = len(model.regime)
    intercept, persistence, sigma, a0, a1, a2, premium = (
        jnp.broadcast_to(getattr(model, name), count) for name in _BY_REGIME
    )
    if risk_neutral:
        intercept += premium * sigma * math.sqrt(model.dt)
    matrices = model.transitions.reshape(-1, count, count)
    regime, matrices = (chances / chances.sum(-1, keepdims=True) for chances in (model.regime, matrices))
    return System(model.state, regime, intercept, persistence, sigma, a0, a1, a2, matrices, jnp.asarray(model.dt))


def _shaped(tree: PyTree, shape: tuple[int, ...]) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.reshape(shape), tree)
