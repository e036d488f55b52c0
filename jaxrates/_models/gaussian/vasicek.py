"""The Vasicek model."""

from typing import Any

from ..._core.arguments import Floats, Numbers
from ..._core.domains import NORMAL_SIGMA, PREMIUM, RATE, SPEED
from ..._core.parameters import within
from ..built_in import as_time
from .one_factor import AbstractGaussian, GaussianProcess


class Vasicek(AbstractGaussian):
    """A normal rate that reverts to a level (Vasicek 1977).

        dr = speed (level − r) dt + sigma dW

    Every moment and bond price is in closed form.

    **Arguments:**

    - `r0`, `level`: today's rate and its long-run mean, as decimals.
    - `speed`: per year. It may be zero or negative, and there is then no long run.
    - `sigma`: a decimal rate per square root of a year.
    - `risk_premium`: prices and risk-neutral paths add `risk_premium` · sigma to the drift.
    - `time`: the years on its clock, which `at` sets.

    Inside a `SemiMarkov`, each but `r0` may have a value per regime.

    **Raises:** `ValueError` for a negative sigma, or for a rate beyond ±100%, which is almost surely in percent.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> print(f"{model.zero_rate(10):.4f} {model.quantile(10, 0.99):.4f}")
    0.0365 0.0910
    """

    r0: Floats = within(RATE.but(free=False))
    speed: Floats = within(SPEED, regime_axes=1)
    level: Floats = within(RATE.but(pulled_by="speed"), regime_axes=1)
    sigma: Floats = within(NORMAL_SIGMA, regime_axes=1)
    risk_premium: Floats = within(PREMIUM, regime_axes=1)

    def __init__(
        self,
        *,
        r0: Numbers,
        speed: Numbers,
        level: Numbers,
        sigma: Numbers,
        risk_premium: Numbers = 0.0,
        time: Numbers | None = None,
    ) -> None:
        self._set_floats(r0=r0, speed=speed, level=level, sigma=sigma, risk_premium=risk_premium)
        self.time = as_time(time)

    def _coefficients(self, time: Any) -> tuple[Floats, Floats, Floats]:
        return self.speed * self.level, self.speed, self.sigma

    def _process(self, resolution: int) -> GaussianProcess:
        return GaussianProcess(self, resolution)
