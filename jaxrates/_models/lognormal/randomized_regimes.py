"""The lognormal model whose level is redrawn at random times."""

from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from ..._core.arguments import Condition, Floats, Numbers, Scalar, as_floats, whole_number
from ..._core.domains import NON_NEGATIVE, RATE, Domain
from ..._core.parameters import Choice, require_scalars, within
from ..._laws.base import DURATION_DOMAINS, AbstractDuration, AbstractLevel
from ..._laws.durations import Schedule
from ..._laws.first_wait import FIRST_SWITCHES, first_regime, reachable
from ..._numerics.distributions import FourierLaw, frequencies, invert
from ..._numerics.draws import Draws
from ..._numerics.grids import Count, Mesh, Rule, refined
from ..._numerics.loops import in_batches
from ..._numerics.special import Time, approach, decay, is_long_run
from ..._numerics.waits import quantiles
from ..simulation.run import Records, Run
from .moments import COMPENSATIONS, Pair, choice_or_number, log_of_rate, pinned_today
from .paths import AbstractLognormal
from .prices import Levels
from .random_level import RandomLevel, time_scale
from .random_level_paths import LevelPaths, RandomDates

_ADVICE = (
    "Durations that are nearly constant, very widely spread levels and, for cdf and quantile, a sigma "
    "near zero are the usual causes. Pass a higher resolution, or use a Schedule for fixed dates."
)
_FREQUENCIES_PER_POINT = 2
_NOISE_REACH = 7.5
_FIRST_SPAN = 128.0


class RandomizedRegimes(AbstractLognormal):
    """d ln r = [speed (ln L(t) − ln r) + D(t)] dt + sigma dW, with a random level L (Bridgeman 2006, 2008).

    L is `level` today, and is redrawn from `new_level` after independent waits drawn from `duration`.
    `first_switch` gives the first wait: "equilibrium" for that from a random moment (2008), "uniform"
    for a uniform fraction of one draw (2006), or the age of today's regime in years.

    Units, `shift` and `risk_premium` are those of `MeanRevertingLognormal`; `new_level` describes
    L + shift. With "exact" compensation, E r(t) = r0^(q^t) · level^(w − q^t) · (E L)^(1 − w), where
    q = exp(−speed) and w = E q^((t − first switch)⁺). So the mean of `new_level` is the long-run mean.

    Moments and the distribution come from a renewal equation, and prices from finite differences, on
    grids that `resolution` refines. In a simulation `regimes` counts the switches so far, and `states`
    is the level.
    """

    level: Scalar = within(RATE)
    new_level: AbstractLevel = eqx.field(kw_only=True)
    duration: AbstractDuration | Schedule = eqx.field(kw_only=True)
    first_switch: Choice | Scalar = within(NON_NEGATIVE.but(free=False))

    _records = ("rates", "discount", "regimes", "ages", "states")
    _moment_targets = ("mean", "std", "kurtosis", "log_volatility")

    def __init__(
        self,
        *,
        r0: Numbers,
        speed: Numbers,
        level: Numbers,
        sigma: Numbers,
        new_level: AbstractLevel,
        duration: AbstractDuration | Schedule,
        first_switch: str | Numbers = "equilibrium",
        compensation: str | Numbers = "exact",
        shift: Numbers = 0.0,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
    ) -> None:
        self._set_floats(r0=r0, speed=speed, level=level, sigma=sigma, shift=shift, risk_premium=risk_premium)
        self.compensation = choice_or_number("compensation", compensation, COMPENSATIONS)
        self.new_level = new_level
        self.duration = duration
        self.first_switch = choice_or_number("first_switch", first_switch, FIRST_SWITCHES)
        self.resolution = whole_number("resolution", resolution, least=1)

    def _check_structure(self) -> None:
        if not isinstance(self.new_level, AbstractLevel):
            raise TypeError(f"new_level must be a level law, such as LogUniform, not {self.new_level!r}.")
        if not isinstance(self.duration, AbstractDuration | Schedule):
            raise TypeError(f"duration must be a duration law, such as Gamma, or a Schedule, not {self.duration!r}.")
        require_scalars(self, besides=("new_level.", "duration."))
        for name, law in (("new_level", self.new_level), ("duration", self.duration)):
            if not isinstance(law, Schedule) and (shape := law._shape()):
                raise ValueError(f"RandomizedRegimes: {name} must be one law, but its parameters have shape {shape}.")
        chosen = not isinstance(self.first_switch, str) or self.first_switch != "equilibrium"
        if isinstance(self.duration, Schedule) and chosen:
            raise ValueError("A Schedule already fixes the first switch: leave out first_switch.")

    def _domains(self) -> dict[str, Domain]:
        return super()._domains() | DURATION_DOMAINS | {"new_level.mean": RATE.but(lower=0.0, includes_lower=False)}

    def _conditions(self) -> Iterator[Condition]:
        if not isinstance(self.first_switch, str) and not isinstance(self.duration, Schedule):
            yield reachable("first_switch", self.duration, self.first_switch)

    def _solve(self, kernel: Callable[..., tuple[PyTree, PyTree]], *arguments: Any) -> PyTree:
        return refined(lambda rules: kernel(self, rules(), *arguments), self.resolution, _ADVICE)

    def _levels(self) -> Floats:
        return self.level

    def _kinks(self) -> Float[Array, " dates"]:
        return self.duration.times if isinstance(self.duration, Schedule) else jnp.zeros(0)

    @property
    def _today(self) -> Scalar:
        return jnp.log((self.level + self.shift) / self.new_level.mean)

    def _random_level(self, rule: Rule) -> RandomLevel:
        return RandomLevel(self.speed, self._today, self.new_level, self.duration, self.first_switch, rule)

    @property
    def _is_compensated(self) -> bool:
        return isinstance(self.compensation, str) and self.compensation == "exact"

    def _intended(self, rule: Rule, t: Time) -> Floats:
        """What exact compensation makes of ln E exp Y(t)."""
        if is_long_run(t):
            return jnp.zeros(())
        return (approach(self.speed, t) - self._random_level(rule).renewed(t)) * self._today

    def _level_factor(self, rule: Rule, t: Time, orders: tuple[int, ...]) -> tuple[Floats, list[Floats]]:
        # Under exact compensation the mean alone needs no solve, and the compiler drops it.
        first, *others = self._random_level(rule).cumulants(t, jnp.array([1.0, *orders]))
        log_mean = self._intended(rule, t) if self._is_compensated else first
        log_moments = [jnp.where(t == 0, 0, other - n * first) for n, other in zip(orders, others, strict=True)]
        return approach(self.speed, t) * jnp.log(self.new_level.mean) + log_mean, log_moments

    def _level_pair(self, rule: Rule, t: Time, lag: Floats) -> Pair:
        # On one grid the errors of the five cancel in the variance of a short change.
        early, late = jnp.array([1.0, 0, 2, 0, 1]), jnp.array([0.0, 1, 0, 2, 1])
        a, b, aa, bb, ab = self._random_level(rule).joint_cumulants(t, lag, early, late)
        return Pair((aa - 2 * a, bb - 2 * b), ab - a - b)

    def _level_log_change(self, rule: Rule, t: Time, lag: Floats) -> Floats:
        return self._random_level(rule).change_variance(t, lag)

    def _cdf(self, t: Time, rate: Floats) -> Floats:
        return self._solve(_cdf, t, rate)

    def _quantile(self, t: Time, probability: Floats) -> Floats:
        return self._solve(_quantile, t, probability)

    def _compensation(self, rule: Rule, t: Time) -> Floats:
        """What exact compensation adds to ln r(t) for the randomness of the level."""
        if not self._is_compensated:
            return jnp.zeros(jnp.shape(t))
        return self._intended(rule, t) - self._random_level(rule).cumulants(t, jnp.ones(1))[0]

    def _known_part(self, t: Time, compensation: Floats) -> Floats:
        """ln(r + shift) less the noise and Y."""
        return self._log_trend(t) + approach(self.speed, t) * jnp.log(self.new_level.mean) + compensation

    def _known_log(self, rule: Rule, t: Floats) -> Floats:
        return self._known_part(t, self._compensation(rule, t))

    def _price_cells(self) -> tuple[int, int, int]:
        return (48, 64, 10) if isinstance(self.duration, Schedule) else (28, 48, 8)

    def _grid_levels(self, rule: Rule, count: Count) -> Levels:
        values, chances = self.new_level._quadrature(count)
        levels, law = Levels(jnp.insert(values, 0, self._today), jnp.insert(chances, 0, 0)), self.duration
        if isinstance(law, Schedule):
            return levels
        return levels._replace(switches=lambda dates: self._random_level(rule).switches(law, levels.chances, dates))

    def _pair_integral(self, rule: Rule, horizon: Scalar) -> Scalar:
        if isinstance(self.duration, Schedule):
            return super()._pair_integral(rule, horizon)

        def at_lag(lag: Scalar) -> Scalar:
            # One solve serves all the dates of a lag.
            dates, weights = rule.over(jnp.zeros(()), horizon - lag)
            first, second = self._factors(rule, jnp.stack([dates, dates + lag]), ())[0]
            shared = self._random_level(rule).log_products(dates, lag)
            return (
                weights * first * second * jnp.expm1(shared + decay(self.speed, lag) * self._noise_variance(dates))
            ).sum()

        lags, weights = rule.over(jnp.zeros(()), horizon)
        return 2 * (weights * in_batches(at_lag, lags, 1)).sum()

    def _tabulate(self, run: Run) -> tuple[Floats, LevelPaths]:
        return self._solve(_known_parts, run.times), _level_paths(self)

    def _log_rates(self, run: Run, table: Any, draws: Draws, shocks: Floats) -> tuple[Floats, Records]:
        known, level_paths = table
        level, changes, records = level_paths.sample(run, draws)
        (kept, std), gained = self._step(run), approach(self.speed, jnp.asarray(run.dt))

        def advance(state: tuple[Floats, Floats], new: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
            target = state[1] + new[1]
            return kept * state[0] + gained * target + std * new[0], target

        start = (jnp.zeros(draws.paths), level)
        if "states" in records:
            records["states"] = self.new_level.mean * jnp.exp(records["states"]) - self.shift
        return known[:, None] + run.evolve(advance, start, (shocks, changes))[0], records


@eqx.filter_jit
def _level_paths(model: RandomizedRegimes) -> LevelPaths:
    law = model.duration
    if isinstance(law, Schedule):
        dates = law.times
    else:
        dates = RandomDates(first_regime(law, model.first_switch), quantiles(law.log_density, law.mean))
    return LevelPaths(model.speed, model._today, model.new_level, dates)


def _known_parts(model: RandomizedRegimes, rule: Rule, times: np.ndarray) -> tuple[Floats, Floats]:
    # Spans that ignore the horizon let more years extend a path without changing it.
    spans = [_FIRST_SPAN]
    while spans[-1] < times[-1]:
        spans.append(16 * spans[-1])
    return _known_parts_over(model, rule, as_floats("times", times), tuple(spans))


@eqx.filter_jit
def _known_parts_over(
    model: RandomizedRegimes, rule: Rule, times: Float[Array, " dates"], spans: tuple[float, ...]
) -> tuple[Floats, Floats]:
    law = model.duration

    def over(span: Scalar) -> Floats:
        if isinstance(law, Schedule):
            return model._compensation(rule, times)
        mesh = Mesh(rule, span, time_scale(model.speed, law))
        return (mesh.basis(jnp.minimum(times, span)) * model._compensation(rule, mesh.nodes)).sum(-1)

    ends = jnp.array(spans)
    compensation = in_batches(over, ends, 1)[jnp.searchsorted(ends, times), jnp.arange(len(times))]
    return model._known_part(times, compensation), jnp.ones(())


def _log_law(model: RandomizedRegimes, rule: Rule, t: Time) -> FourierLaw:
    """The law of ln(r + shift), with the shape of `t`."""
    level = model._random_level(rule)
    count = _FREQUENCIES_PER_POINT * len(rule.points)
    low, high = level.extent()

    def at(date: Scalar) -> FourierLaw:
        time = t if is_long_run(t) else date
        noise, weight = model._noise_variance(time), approach(model.speed, time)
        today = 0.0 if is_long_run(time) else level.today
        # A law with no spread at all gets a token width, and its callers answer for it.
        margin = _NOISE_REACH * jnp.sqrt(lax.stop_gradient(noise)) + _is_certain(model, time)
        lower = lax.stop_gradient(weight * jnp.minimum(low, today) - margin)
        width = lax.stop_gradient(weight * jnp.maximum(high, today) + margin - lower)
        omega = frequencies(width, count)
        exponent = level.cumulants(time, 1j * omega) - 1j * omega * lower - noise * omega**2 / 2
        used = jnp.arange(count) < count * rule.share
        offset = model._known_part(time, model._compensation(rule, time))
        return FourierLaw(offset + lower, width, jnp.where(used, jnp.exp(exponent), 0))

    laws = lax.map(at, jnp.ravel(0.0 if is_long_run(t) else t))
    return jax.tree.map(lambda part: part.reshape(jnp.shape(t) + part.shape[1:]), laws)


def _is_certain(model: RandomizedRegimes, t: Time) -> Array:
    return (t == 0) | ((model.sigma == 0) & (model.speed == 0))


@eqx.filter_jit
def _cdf(model: RandomizedRegimes, rule: Rule, t: Time, rate: Floats) -> tuple[Floats, Floats]:
    chance = jnp.clip(_log_law(model, rule, t).cdf(log_of_rate(rate + model.shift)), 0, 1)
    return jnp.where(_is_certain(model, t), rate >= _certain_rate(model, t), chance), jnp.ones(())


@eqx.filter_jit
def _quantile(model: RandomizedRegimes, rule: Rule, t: Time, probability: Floats) -> tuple[Floats, Floats]:
    law = _log_law(model, rule, t)
    shifted = jnp.exp(invert(law.cdf, probability, law.lower, law.lower + law.width))
    return jnp.where(_is_certain(model, t), _certain_rate(model, t), shifted - model.shift), shifted


def _certain_rate(model: RandomizedRegimes, t: Time) -> Floats:
    return pinned_today(t, jnp.exp(model._log_trend(t)) - model.shift, model.r0)
