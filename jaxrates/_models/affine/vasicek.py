"""The Vasicek model."""

from typing import Any

from ..._core.arguments import Floats, Numbers
from ..._core.domains import NON_NEGATIVE, RATE, REAL, SPEED
from ..._core.parameters import within
from ..._numerics.gaussian_motion import GaussianMotion, constant_transition
from ..._numerics.grids import Rule
from ..dynamics import Regime, in_regime
from .gaussian import AbstractGaussian


class Vasicek(AbstractGaussian):
    """dr = speed (level − r) dt + sigma dW (Vasicek 1977).

    `r0` and `level` are decimal rates, `speed` is per year, and `sigma` is a decimal rate per square
    root of a year. Prices add `risk_premium` · sigma to the drift. Every answer is in closed form, and
    holds at zero and at negative speed.
    """

    r0: Floats = within(RATE.but(free=False))
    speed: Floats = within(SPEED)
    level: Floats = within(RATE.but(pulled_by="speed"))
    sigma: Floats = within(NON_NEGATIVE)
    risk_premium: Floats = within(REAL.but(free=False))

    def __init__(
        self, *, r0: Numbers, speed: Numbers, level: Numbers, sigma: Numbers, risk_premium: Numbers = 0.0
    ) -> None:
        self._set_floats(r0=r0, speed=speed, level=level, sigma=sigma, risk_premium=risk_premium)

    def _motion(
        self, rule: Rule | None, risk_neutral: bool = False, regime: Regime = None, table: Any = None
    ) -> GaussianMotion:
        speed, level, sigma, premium = (in_regime(value, regime) for value in self._by_regime().values())
        drift = speed * level + premium * sigma if risk_neutral else speed * level
        return GaussianMotion(lambda start, length: constant_transition(drift, speed, sigma**2, length))
