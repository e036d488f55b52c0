"""Models whose rate, and its integral, are jointly normal."""

import abc
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtri

from .._core.arguments import Floats
from .._numerics.distributions import normal_cdf
from .._numerics.draws import Draws
from .._numerics.special import (
    Time,
    approach,
    decay,
    decayed_time,
    is_long_run,
    mean_approach,
    mean_square_approach,
    ratio,
    safe_sqrt,
)
from .base import AbstractModel, Moments
from .simulation import Records, Run


class Transition(NamedTuple):
    """The joint law of the rate at the end of a period, and of its integral over it, given a start r."""

    decay: Floats
    """The mean of the rate is decay · r + pull."""
    pull: Floats
    variance: Floats
    duration: Floats
    """The mean of the integral is duration · r + integral_pull."""
    integral_pull: Floats
    integral_variance: Floats
    covariance: Floats

    def rate(self, start: Floats, shock: Floats) -> Floats:
        return self.decay * start + self.pull + safe_sqrt(self.variance) * shock

    def integral(self, start: Floats, shock: Floats, own_shock: Floats) -> Floats:
        """Given the shock that moved the rate."""
        loading = ratio(self.covariance, safe_sqrt(self.variance), 0.0)
        rest = safe_sqrt(self.integral_variance - loading**2)
        return self.duration * start + self.integral_pull + loading * shock + rest * own_shock


def constant_transition(drift: Floats, speed: Floats, sigma: Floats, t: Floats) -> Transition:
    """For dr = (drift − speed · r) dt + sigma dW."""
    duration = decayed_time(speed, t)
    return Transition(
        decay(speed, t),
        drift * duration,
        sigma**2 * decayed_time(2 * speed, t),
        duration,
        drift * t**2 * mean_approach(speed * t),
        sigma**2 * t**3 * mean_square_approach(speed * t),
        (sigma * duration) ** 2 / 2,
    )


def reverting_change_variance(speed: Floats, sigma: Floats, t: Time, lag: Floats) -> Floats:
    """Var[x(t + lag) − x(t)] for dx = −speed · x dt + sigma dW from a known start."""
    return sigma**2 * (approach(speed, lag) ** 2 * decayed_time(2 * speed, t) + decayed_time(2 * speed, lag))


class AbstractGaussian(AbstractModel):
    r0: eqx.AbstractVar[Floats]

    _records = ("rates", "discount")

    @abc.abstractmethod
    def _transition(self, start: Floats, length: Floats, risk_neutral: bool) -> Transition: ...

    @abc.abstractmethod
    def _long_run(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""

    @abc.abstractmethod
    def _transition_from(self, t: Time, lag: Floats) -> Transition:
        """The real-world transition, which may begin in the long run."""

    def _since_today(self, t: Floats, risk_neutral: bool = False) -> Transition:
        return self._transition(jnp.zeros_like(t), t, risk_neutral)

    def _law(self, t: Time) -> tuple[Floats, Floats]:
        if is_long_run(t):
            return self._long_run()
        move = self._since_today(t)
        return move.decay * self.r0 + move.pull, move.variance

    @eqx.filter_jit
    def _prepare(self, run: Run) -> Transition:
        return self._transition(jnp.asarray(run.times[:-1]), jnp.full(run.steps, run.dt), run.risk_neutral)

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        shocks = draws.normal(0, run.steps)
        rates = run.evolve(
            lambda rate, step: step[0] * rate + step[1] + step[2] * step[3],
            jnp.full(draws.paths, self.r0),
            (prepared.decay, prepared.pull, safe_sqrt(prepared.variance), shocks),
        )
        if "discount" not in run.record:
            return {"rates": rates}
        moves = Transition(*(part[:, None] for part in prepared))
        integrals = moves.integral(rates[:-1], shocks, draws.normal(1, run.steps))
        return {"rates": rates, "discount": jnp.exp(-run.evolve(jnp.add, jnp.zeros(draws.paths), integrals))}

    @eqx.filter_jit
    def _rate_moment(self, t: Time, order: int) -> Floats:
        mean, variance = self._law(t)
        terms = (
            float(math.comb(order, n) * math.prod(range(1, n, 2))) * mean ** (order - n) * variance ** (n // 2)
            for n in range(0, order + 1, 2)
        )
        return sum(terms, jnp.zeros_like(mean))

    @eqx.filter_jit
    def _moments(self, t: Time) -> Moments:
        mean, variance = self._law(t)
        return mean, variance, jnp.zeros_like(variance), 3 * variance**2

    @eqx.filter_jit
    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self._law(t)[1] * self._transition_from(t, lag).decay

    @eqx.filter_jit
    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        move = self._transition_from(t, lag)
        return (1 - move.decay) ** 2 * self._law(t)[1] + move.variance

    @eqx.filter_jit
    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        move = self._since_today(maturity, risk_neutral)
        return order * (order * move.integral_variance / 2 - move.duration * self.r0 - move.integral_pull)

    @eqx.filter_jit
    def _integral_mean(self, horizon: Floats) -> Floats:
        move = self._since_today(horizon)
        return move.duration * self.r0 + move.integral_pull

    @eqx.filter_jit
    def _integral_variance(self, horizon: Floats) -> Floats:
        return self._since_today(horizon).integral_variance

    @eqx.filter_jit
    def _cdf(self, t: Time, rate: Floats) -> Floats:
        mean, variance = self._law(t)
        return normal_cdf(rate, mean, safe_sqrt(variance))

    @eqx.filter_jit
    def _quantile(self, t: Time, probability: Floats) -> Floats:
        mean, variance = self._law(t)
        return mean + safe_sqrt(variance) * ndtri(probability)
