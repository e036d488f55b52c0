"""The Vasicek model."""

from collections.abc import Iterator

import jax.numpy as jnp

from .._core.arguments import Condition, Floats, Numbers, as_floats
from .._core.domains import NON_NEGATIVE, RATE, REAL, SPEED
from .._core.parameters import require_scalars, within
from .._numerics.special import Time
from .base import reverts
from .gaussian import AbstractGaussian, Transition, constant_transition


class Vasicek(AbstractGaussian):
    """dr = speed (level − r) dt + sigma dW (Vasicek 1977).

    `r0` and `level` are decimal rates, `speed` is per year, and `sigma` is a decimal rate per square
    root of a year. Prices add `risk_premium` · sigma to the drift. Every answer is in closed form, and
    holds at zero and at negative speed.
    """

    r0: Floats = within(RATE.but(free=False))
    speed: Floats = within(SPEED)
    level: Floats = within(RATE)
    sigma: Floats = within(NON_NEGATIVE)
    risk_premium: Floats = within(REAL.but(free=False))

    def __init__(
        self, *, r0: Numbers, speed: Numbers, level: Numbers, sigma: Numbers, risk_premium: Numbers = 0.0
    ) -> None:
        self.r0 = as_floats("r0", r0)
        self.speed = as_floats("speed", speed)
        self.level = as_floats("level", level)
        self.sigma = as_floats("sigma", sigma)
        self.risk_premium = as_floats("risk_premium", risk_premium)

    def _check_structure(self) -> None:
        require_scalars(self, besides=("speed", "level", "sigma", "risk_premium"))

    def _check_askable(self) -> None:
        require_scalars(self)

    def _long_run_conditions(self) -> Iterator[Condition]:
        yield reverts(self.speed)

    def _transition(self, start: Floats, length: Floats, risk_neutral: bool) -> Transition:
        drift = self.speed * self.level + (self.risk_premium * self.sigma if risk_neutral else 0)
        return constant_transition(drift, self.speed, self.sigma, length)

    def _transition_from(self, t: Time, lag: Floats) -> Transition:
        return self._transition(jnp.zeros_like(lag), lag, False)

    def _long_run(self) -> tuple[Floats, Floats]:
        return self.level, self.sigma**2 / (2 * self.speed)
