"""The parameters and the moments that the lognormal models share.

In both, r(t) + shift is its mean times two independent factors of mean one: a lognormal one from the
noise, and one from the randomness of the level, which a subclass describes.
"""

import abc
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import (
    Condition,
    Floats,
    Numbers,
    Scalar,
    as_floats,
    nan_unless,
    on_host,
    one_of,
    positive_number,
    require,
)
from ..._core.domains import NON_NEGATIVE, RATE, REAL, Domain
from ..._core.parameters import Choice, within
from ..._numerics.gaussian_motion import reverting_change_variance
from ..._numerics.grids import Rule
from ..._numerics.grids import rule as quadrature
from ..._numerics.loops import in_batches
from ..._numerics.special import (
    Time,
    approach,
    decay,
    decayed_time,
    horner,
    is_long_run,
    mean_decay,
    safe_sqrt,
    shifted_power,
)
from ..base import AbstractModel, Moments, later, reverts

COMPENSATIONS = ("exact", "none")


class Pair(NamedTuple):
    """The level's factor at two dates."""

    log_squares: tuple[Floats, Floats]
    """ln E[factor²] at the earlier date and at the later one."""
    log_product: Floats


class AbstractLognormalMoments(AbstractModel):
    r0: Scalar = within(RATE)
    speed: Scalar = within(NON_NEGATIVE)
    level: Any = within(RATE)
    sigma: Scalar = within(NON_NEGATIVE)
    compensation: Choice | Scalar = within(REAL.but(free=False))
    shift: Scalar = within(RATE.but(free=False))
    risk_premium: Scalar = within(REAL.but(free=False))
    resolution: int = eqx.field(static=True, kw_only=True)

    @classmethod
    def from_discrete(cls, *, reversion: Numbers, sigma: Numbers, dt: float, **others: Any) -> Self:
        """The model that has the law of Bridgeman's (2006) recursion (2.1.1) at multiples of `dt`.

        `reversion` is his F, the share of the gap to the level that closes in a year, and `sigma` his
        σ. A number for `compensation` is his constant D. Other arguments are the constructor's.
        """
        dt = positive_number("dt", dt)
        reversion, sigma = as_floats("reversion", reversion), as_floats("sigma", sigma)
        share = on_host(reversion)
        valid = require([((share >= 0) & (share < 1), "reversion must be at least 0 and below 1.")])
        require(NON_NEGATIVE.conditions("sigma", sigma))
        speed = nan_unless(valid, -jnp.log1p(-reversion))
        if not isinstance(drift := others.get("compensation", "exact"), str):
            others["compensation"] = as_floats("compensation", drift) / mean_decay(-speed * dt)
        return cls(speed=speed, sigma=sigma / jnp.sqrt(mean_decay(-2 * speed * dt)), **others)

    # What a subclass describes. The methods that take a rule run inside `_solve`.

    @abc.abstractmethod
    def _levels(self) -> Floats:
        """The levels that are known today."""

    @abc.abstractmethod
    def _kinks(self) -> Float[Array, " dates"]:
        """The dates at which the mean is not smooth."""

    @abc.abstractmethod
    def _level_factor(self, rule: Rule, t: Time, orders: tuple[int, ...]) -> tuple[Floats, list[Floats]]:
        """The level's part in the log of the mean, and ln E[factor^order] for each order."""

    @abc.abstractmethod
    def _level_pair(self, rule: Rule, t: Time, lag: Floats) -> Pair: ...

    @abc.abstractmethod
    def _level_log_change(self, rule: Rule, t: Time, lag: Floats) -> Floats:
        """The variance of the change in the factor's logarithm."""

    # Checks.

    def _domains(self) -> dict[str, Domain]:
        advice = "A lognormal model needs every rate plus shift above zero: raise shift, or use Vasicek."
        rate = RATE.but(lower=-on_host(self.shift), includes_lower=False, advice=advice)
        return {"r0": rate.but(free=False), "level": rate, "level.values": rate}

    def _search_floors(self) -> dict[str, Any]:
        return {"shift": -jnp.minimum(self.r0, self._levels().min())}

    def _long_run_conditions(self) -> Iterator[Condition]:
        yield reverts(self.speed)

    def _log_shift(self) -> Scalar:
        return self.shift

    # Moments.

    def _noise_variance(self, t: Time) -> Floats:
        return self.sigma**2 * decayed_time(2 * self.speed, t)

    def _log_trend(self, t: Time) -> Floats:
        """The part of E ln(r + shift) that owes nothing to the level."""
        trend = decay(self.speed, t) * jnp.log(self.r0 + self.shift)
        if not isinstance(self.compensation, str):
            return trend + self.compensation * decayed_time(self.speed, t)
        return trend - self._noise_variance(t) / 2 if self.compensation == "exact" else trend

    def _factors(self, rule: Rule, t: Time, orders: tuple[int, ...]) -> tuple[Floats, list[Floats]]:
        """E[r + shift], and the log moments of the level's factor."""
        level_part, log_moments = self._level_factor(rule, t, orders)
        return jnp.exp(self._log_trend(t) + self._noise_variance(t) / 2 + level_part), log_moments

    def _rate_moment(self, t: Time, order: int) -> Floats:
        return self._raw_moments(t, order)[-1] if order else jnp.ones(())

    def _raw_moments(self, t: Time, order: int) -> list[Floats]:
        return self._solve(_raw_moments, t, order)

    def _moments(self, t: Time) -> Moments:
        return self._solve(_moments, t)

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self._solve(_second_moments, t, lag, False)

    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        return self._solve(_second_moments, t, lag, True)

    def _log_change_variance(self, t: Time, lag: Floats) -> Floats:
        return self._solve(_log_change_variance, t, lag)

    def _integral_mean(self, horizon: Floats) -> Floats:
        return self._solve(_integral_mean, horizon)

    def _integral_variance(self, horizon: Floats) -> Floats:
        return self._solve(_integral_variance, horizon)

    def _pair_integral(self, rule: Rule, horizon: Scalar) -> Scalar:
        """The integral of the covariance over all pairs of dates, in panels between the known switches."""
        starts, ends = jnp.insert(self._kinks(), 0, 0), jnp.minimum(jnp.append(self._kinks(), jnp.inf), horizon)
        inner = quadrature(1, points=max(len(rule.points) // len(starts), 24))

        def from_date(t: Scalar) -> Scalar:
            dates, weights = inner.over(jnp.where(starts > t, starts, t), ends)
            return (weights * _second_moments(self, rule, t, dates - t, False)[0]).sum()

        dates, weights = inner.over(starts, ends)
        return 2 * (weights.ravel() * in_batches(from_date, dates.ravel(), 1 if len(starts) > 1 else 128)).sum()


def choice_or_number(name: str, value: str | Numbers, choices: tuple[str, ...]) -> Choice | Scalar:
    return Choice(one_of(name, value, choices)) if isinstance(value, str) else as_floats(name, value)


def period_weights(speed: Scalar, switches: Float[Array, " switches"], t: Time) -> Float[Array, "... periods"]:
    """The weight in ln r(t) of the log level of each period: before, between and after known switches."""
    starts = jnp.insert(switches, 0, 0)
    if is_long_run(t):
        return jnp.zeros_like(starts).at[-1].set(1)
    since = t[..., None] - starts
    reached = approach(speed, jnp.where(since < 0, 0, since))
    return -jnp.diff(reached, append=0)


def log_of_rate(shifted: Floats) -> Floats:
    """A logarithm that is far below any other where the rate cannot be."""
    return jnp.where(shifted > 0, jnp.log(jnp.where(shifted > 0, shifted, 1)), -1e6)


def pinned_today(t: Time, rate: Floats, r0: Scalar) -> Floats:
    """`rate`, freed of the rounding of exp(ln r0) at time zero, and with its own gradient."""
    return jnp.where(t == 0, lax.stop_gradient(r0) + (rate - lax.stop_gradient(rate)), rate)


@eqx.filter_jit
def _raw_moments(model: AbstractLognormalMoments, rule: Rule, t: Time, order: int) -> tuple[list[Floats], list[Floats]]:
    mean, log_moments = model._factors(rule, t, tuple(range(2, order + 1)))
    noise = model._noise_variance(t)
    shifted = [jnp.ones_like(mean), mean]
    shifted += [mean**n * jnp.exp(extra + n * (n - 1) * noise / 2) for n, extra in enumerate(log_moments, 2)]

    def moment(order: int) -> Floats:
        terms = [factor * own for factor, own in zip(shifted_power(-model.shift, order), shifted, strict=False)]
        return pinned_today(t, jnp.stack(terms).sum(0), model.r0**order)

    return [moment(own) for own in range(1, order + 1)], shifted[1:]


@eqx.filter_jit
def _moments(model: AbstractLognormalMoments, rule: Rule, t: Time) -> tuple[Moments, Moments]:
    mean, log_moments = model._factors(rule, t, (2, 3, 4))
    e2, e3, e4 = (jnp.expm1(log_moment) for log_moment in log_moments)
    # Central moments of the product of the two factors, arranged so that small ones keep their digits.
    level2, level3, level4 = e2, e3 - 3 * e2, e4 - 4 * e3 + 6 * e2
    noise2 = jnp.expm1(model._noise_variance(t))
    noise3 = noise2**2 * (noise2 + 3)
    noise4 = noise2**2 * horner([3, 16, 15, 6, 1], noise2)
    second = level2 + noise2 * (1 + e2)
    third = level3 + 3 * noise2 * (level3 + 2 * level2) + noise3 * (1 + e3)
    fourth = level4 + 6 * noise2 * (level4 + 2 * level3 + level2) + 4 * noise3 * (e4 - e3) + noise4 * (1 + e4)
    moments = (
        pinned_today(t, mean - model.shift, model.r0),
        mean**2 * second,
        mean**3 * third,
        mean**4 * fourth,
    )
    return moments, (mean, moments[1], jnp.maximum(abs(moments[2]), abs(moments[1]) ** 1.5), moments[3])


@eqx.filter_jit
def _second_moments(
    model: AbstractLognormalMoments, rule: Rule, t: Time, lag: Floats, of_change: bool
) -> tuple[Floats, Floats]:
    """The covariance of r(t) and r(t + lag), or the variance of their difference."""
    if is_long_run(t):
        first = second = model._factors(rule, t, ())[0]
    else:
        first, second = model._factors(rule, jnp.stack(jnp.broadcast_arrays(t, t + lag)), ())[0]
    pair, noise = model._level_pair(rule, t, lag), model._noise_variance(t)
    early = first**2 * jnp.expm1(pair.log_squares[0] + noise)
    late = second**2 * jnp.expm1(pair.log_squares[1] + model._noise_variance(later(t, lag)))
    covariance = first * second * jnp.expm1(pair.log_product + decay(model.speed, lag) * noise)
    if of_change:
        return early + late - 2 * covariance, early + late - 2 * covariance
    return jnp.where(t == 0, 0, covariance), safe_sqrt(early * late) + (t == 0)


@eqx.filter_jit
def _log_change_variance(model: AbstractLognormalMoments, rule: Rule, t: Time, lag: Floats) -> tuple[Floats, Floats]:
    variance = reverting_change_variance(model.speed, model.sigma, t, lag) + model._level_log_change(rule, t, lag)
    return variance, variance


@eqx.filter_jit
def _integral_mean(model: AbstractLognormalMoments, rule: Rule, horizon: Floats) -> tuple[Floats, Floats]:
    kinks = model._kinks()
    ends = jnp.minimum(jnp.append(kinks, jnp.inf), horizon[..., None])
    times, weights = rule.over(jnp.insert(kinks, 0, 0), ends)
    total = (weights * model._factors(rule, times, ())[0]).sum((-2, -1))
    return total - model.shift * horizon, total


@eqx.filter_jit
def _integral_variance(model: AbstractLognormalMoments, rule: Rule, horizon: Floats) -> tuple[Floats, Floats]:
    variance = in_batches(lambda end: model._pair_integral(rule, end), horizon.ravel(), 1).reshape(horizon.shape)
    return variance, variance
