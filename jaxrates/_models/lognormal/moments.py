"""Moments and the distribution of the lognormal models, from the transform of ln(r + shift).

r + shift is its mean times two independent factors of mean one: a lognormal one from the shocks, and
exp Y over its mean.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array

from ..._core.arguments import Floats, Scalar, float_dtype
from ..._engines.values.accuracy import Estimate
from ..._engines.values.expectations import CENTRAL, Expectations, moment_sizes
from ..._numerics.distributions import FourierLaw, frequencies, invert, normal_cdf
from ..._numerics.loops import for_each
from ..._numerics.special import (
    Time,
    approach,
    decay,
    decayed_time,
    horner,
    is_long_run,
    safe_sqrt,
    shifted_power,
)
from .process import LognormalProcess

_FREQUENCIES = 128
_DEVIATIONS = 7.5
_LOG_TAIL = -28.0


class LognormalExpectations(Expectations):
    """For a level that is known."""

    process: Any
    chain: Any

    def raw_moments(self, t: Time, order: int) -> Estimate:
        mean, log_moments = self._factors(t, order)
        variance = self.process.shock_variance(t)
        shifted = [jnp.ones_like(mean), mean]
        shifted += [mean**n * jnp.exp(extra + n * (n - 1) * variance / 2) for n, extra in enumerate(log_moments, 2)]

        def moment(order: int) -> Floats:
            terms = [factor * power for factor, power in zip(shifted_power(-self._shift, order), shifted, strict=False)]
            return self._pinned(t, jnp.stack(terms).sum(0), order)

        return self._checked(jnp.stack([moment(n) for n in range(1, order + 1)], -1), jnp.stack(shifted[1:], -1))

    def central_moments(self, t: Time) -> Estimate:
        moments = self._central_of(t, *self._factors(t, 4))
        return self._checked(moments, moment_sizes(moments))

    def statistics(self, t: Time, lag: Floats, names: tuple[str, ...], is_brief: bool = False) -> Estimate:
        """It also gives "log_change", the variance of the change of ln(r + shift)."""
        # A second difference of the cumulant function, at the step that balances rounding and truncation.
        step = float(jnp.finfo(float_dtype()).eps) ** 0.25
        orders = max((CENTRAL.index(name) + 1 for name in names if name in CENTRAL), default=0)
        has_second = bool({"covariance", "change"} & set(names))
        # The powers of exp Y at the later date and at the earlier. On one grid their errors cancel in a short change.
        cases = [(0, n + 1) for n in range(max(orders, 2 * has_second))] + [(1, 0), (2, 0), (1, 1)] * has_second
        cases += [(step, -step), (-step, step)] * ("log_change" in names)

        def at(t: Time, lag: Scalar) -> tuple[Floats, Floats]:
            logs = dict(
                zip(
                    cases,
                    self._joint(t if is_long_run(t) else t + lag, lag, jnp.array(cases, float), is_brief),
                    strict=True,
                )
            )
            values, sizes = {}, {}
            if has_second:
                means = self._means(t, lag, logs[0, 1], logs[1, 0])
                mean, (values, sizes) = means[0], self._second(t, lag, means, logs)
            else:
                mean = self._mean(t, logs[0, 1]) if orders else jnp.zeros(())
            if orders:
                powers = [logs.get((0, n), n * logs[0, 1]) for n in range(1, 5)]
                central = self._central_of(t, mean, _about_mean(t, powers))
                values |= zip(CENTRAL, jnp.unstack(central, axis=-1), strict=True)
                sizes |= zip(CENTRAL, jnp.unstack(moment_sizes(central), axis=-1), strict=True)
            if "log_change" in names:
                speed, sigma = self._speed, self.process.model.sigma
                variance = jnp.expm1(-speed * lag) ** 2 * decayed_time(2 * speed, t) + decayed_time(2 * speed, lag)
                of_level = (logs[step, -step] + logs[-step, step]) / step**2
                values["log_change"] = sizes["log_change"] = sigma**2 * variance + of_level
            return jnp.stack([values[name] for name in names], -1), jnp.stack([sizes[name] for name in names], -1)

        if is_long_run(t):
            return self._checked(*for_each(lambda lag: at(t, lag), lag))
        return self._checked(*(for_each(at, t, lag) if lag.ndim else at(t, lag)))

    def _central_of(self, t: Time, mean: Floats, log_moments: list[Floats]) -> Floats:
        e2, e3, e4 = (jnp.expm1(log_moment) for log_moment in log_moments)
        # Central moments of the product of the two factors, arranged so that small ones keep their digits.
        level2, level3, level4 = e2, e3 - 3 * e2, e4 - 4 * e3 + 6 * e2
        shock2 = jnp.expm1(self.process.shock_variance(t))
        shock3 = shock2**2 * (shock2 + 3)
        shock4 = shock2**2 * horner([3, 16, 15, 6, 1], shock2)
        second = level2 + shock2 * (1 + e2)
        third = level3 + 3 * shock2 * (level3 + 2 * level2) + shock3 * (1 + e3)
        fourth = level4 + 6 * shock2 * (level4 + 2 * level3 + level2) + 4 * shock3 * (e4 - e3) + shock4 * (1 + e4)
        return jnp.stack([self._pinned(t, mean - self._shift), mean**2 * second, mean**3 * third, mean**4 * fourth], -1)

    def _means(self, t: Time, lag: Scalar, *first_cumulants: Floats) -> Floats:
        """E[r + shift] at the two dates."""
        cumulants = jnp.stack(first_cumulants)
        return self._mean(t if is_long_run(t) else jnp.stack([t, t + lag]), cumulants) + 0 * cumulants

    def _second(self, t: Time, lag: Scalar, means: Floats, logs: dict[Any, Floats]) -> tuple[dict[str, Floats], ...]:
        """The `second_moments`, and their sizes."""
        (first, second), a, b = means, logs[0, 1], logs[1, 0]
        variance, later_variance = (
            self.process.shock_variance(t if is_long_run(t) else jnp.stack([t, t + lag])) + 0 * means
        )
        early = first**2 * jnp.expm1(logs[0, 2] - 2 * a + variance)
        late = second**2 * jnp.expm1(logs[2, 0] - 2 * b + later_variance)
        covariance = first * second * jnp.expm1(logs[1, 1] - a - b + decay(self._speed, lag) * variance)
        change = jnp.where(lag == 0, 0, early + late - 2 * covariance)
        values = {"covariance": jnp.where(t == 0, 0, covariance), "change": change}
        return values, {"covariance": safe_sqrt(early * late) + (t == 0), "change": change}

    def integral_moment(self, horizon: Floats, order: int) -> Estimate:
        if order == 2:
            moment = size = for_each(self._integral_variance, horizon)
        else:
            times, weights = self.fineness.quadrature(64).split(0.0, horizon, self._kinks)
            size = (weights * self._factors(times, 1)[0]).sum(-1)
            moment = size - self._shift * horizon
        return Estimate(moment, size, passes=2, refinements=(1, 2, 4, 8))

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        mean, std = self._known(t), safe_sqrt(self.process.shock_variance(t))
        if inverse:
            return Estimate(self._pinned(t, jnp.exp(mean + std * ndtri(values)) - self._shift))
        return Estimate(jnp.where(t == 0, values >= self.rate_today(), normal_cdf(self._log(values), mean, std)))

    @property
    def _speed(self) -> Scalar:
        return self.process.model.speed

    @property
    def _shift(self) -> Scalar:
        return self.process.model.shift

    @property
    def _kinks(self) -> Floats:
        return self.process.jumps() - self.node.time

    def _checked(self, value: Floats, size: Floats) -> Estimate:
        return Estimate(value) if self.process.is_exact else Estimate(value, size, passes=2, refinements=(1, 2, 4, 8))

    def _known(self, t: Time, drifted: Any = None) -> Floats:
        drifted = drifted or (lambda time: self.process.drifted(time, self.fineness))
        return self.process.known_part(self.node.time, jnp.log(self.rate_today() + self._shift), t, drifted)

    def _joint(self, t: Time, lag: Scalar, weights: Floats, is_brief: bool = False) -> Floats:
        return self.chain.joint_cumulants(
            self.process, self.node, t, jnp.stack([0, lag]), weights, self.fineness, is_brief
        )

    def _mean(self, t: Time, first_cumulant: Floats) -> Floats:
        """E[r + shift], given ln E exp Y."""
        return jnp.exp(self._known(t) + first_cumulant + self.process.shock_variance(t) / 2)

    def _factors(self, t: Time, order: int) -> tuple[Floats, list[Floats]]:
        """E[r + shift], and the log moments of the level's factor from the second up."""
        logs = list(self.chain.cumulants(self.process, self.node, t, jnp.arange(1.0, order + 1), self.fineness))
        return self._mean(t, logs[0]), _about_mean(t, logs)

    def _integral_variance(self, horizon: Scalar) -> Scalar:
        """The integral of the covariance over all pairs of dates."""
        rule = self.fineness.quadrature(max(48 // (len(self._kinks) + 1), 24))

        def from_date(t: Scalar) -> Scalar:
            dates, weights = rule.split(t, horizon, self._kinks)
            return (weights * self.second_moments(t, jnp.maximum(dates - t, 0)).value[..., 0]).sum()

        def at_lag(lag: Scalar) -> Scalar:
            # With no kinks to follow, one solve serves all the dates of a lag.
            dates, weights = rule.over(jnp.zeros(()), horizon - lag)
            a, b, ab = self._joint(dates + lag, lag, jnp.array([[0.0, 1], [1, 0], [1, 1]]))
            first, second = self._mean(jnp.stack([dates, dates + lag]), jnp.stack([a, b]))
            shared = ab - a - b + decay(self._speed, lag) * self.process.shock_variance(dates)
            return (weights * first * second * jnp.expm1(shared)).sum()

        points, weights = rule.split(0.0, horizon, self._kinks)
        return 2 * (weights * for_each(from_date if len(self._kinks) else at_lag, points)).sum()

    def _pinned(self, t: Time, moment: Floats, order: int = 1) -> Floats:
        """Freed of the rounding of exp(ln r0) at time zero, and with its own gradient."""
        return jnp.where(
            t == 0, lax.stop_gradient(self.rate_today() ** order) + (moment - lax.stop_gradient(moment)), moment
        )

    def _log(self, rate: Floats) -> Floats:
        """ln(r + shift), which is far below any other where the rate cannot be."""
        shifted = rate + self._shift
        return jnp.where(shifted > 0, jnp.log(jnp.where(shifted > 0, shifted, 1)), -1e6)


class RandomLevelExpectations(LognormalExpectations):
    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        law = for_each(
            lambda date: self._log_law(t if is_long_run(t) else date), jnp.zeros(()) if is_long_run(t) else t
        )
        certain = self._pinned(t, jnp.exp(self._known(t, self._uncompensated)) - self._shift)
        if inverse:
            shifted = jnp.exp(invert(law.cdf, values, law.lower, law.lower + law.width))
            return self._checked(jnp.where(self._is_certain(t), certain, shifted - self._shift), shifted)
        probability = jnp.where(self._is_certain(t), values >= certain, jnp.clip(law.cdf(self._log(values)), 0, 1))
        return self._checked(probability, jnp.ones_like(probability))

    def _uncompensated(self, time: Time) -> Floats:
        return LognormalProcess.drifted(self.process, time, self.fineness)

    def _mean(self, t: Time, first_cumulant: Floats) -> Floats:
        if not self.process.is_compensated or self.process.model.origin is not None:
            return super()._mean(t, first_cumulant)
        # From the origin, exact compensation cancels the cumulant, which then needs no solve.
        known = self._known(t, self._uncompensated) + self.process.intended(t, self.fineness)
        return jnp.exp(known + self.process.shock_variance(t) / 2)

    def _is_certain(self, t: Time) -> Array:
        return (t == 0) | ((self.process.model.sigma == 0) & (self._speed == 0))

    def _log_law(self, t: Time) -> FourierLaw:
        """That of ln(r + shift), at one time."""
        variance, weight = self.process.shock_variance(t), approach(self._speed, t)
        (low, high), today = self.process.extent(_LOG_TAIL), self.process.log_levels(self.node)
        # A law with no spread at all gets a token width, and its callers answer for it.
        margin = _DEVIATIONS * jnp.sqrt(lax.stop_gradient(variance)) + self._is_certain(t)
        lower = lax.stop_gradient(weight * jnp.minimum(low, today.min()) - margin)
        width = lax.stop_gradient(weight * jnp.maximum(high, today.max()) + margin - lower)
        count = self.fineness.count(_FREQUENCIES)
        omega = frequencies(width, count.size)
        of_level = self.chain.cumulants(self.process, self.node, t, 1j * omega, self.fineness)
        characteristic = jnp.exp(of_level - 1j * omega * lower - variance * omega**2 / 2)
        return FourierLaw(
            self._known(t) + lower, width, jnp.where(jnp.arange(count.size) < count.used, characteristic, 0)
        )


def _about_mean(t: Time, logs: list[Floats]) -> list[Floats]:
    """From ln E exp(n Y) for n from 1, the log moments of exp Y over its mean, from the second up."""
    return [jnp.where(t == 0, 0, log - n * logs[0]) for n, log in enumerate(logs[1:], 2)]
