"""The model of Cox, Ingersoll and Ross."""

from collections.abc import Iterator

import jax.numpy as jnp

from ..._core.arguments import Condition, Floats, Numbers
from ..._core.domains import NON_NEGATIVE, POSITIVE_SPEED, PREMIUM, RATE
from ..._core.parameters import within
from ..._numerics.special import Time, decay, decayed_time, safe_sqrt, series_near_zero
from ..built_in import as_time
from ..dynamics import AbstractDynamics
from .bessel import log_noncentral_gamma
from .noncentral import Noncentral
from .process import SquareRootProcess, responses

_RATE = RATE.but(lower=0.0, advice="CIR has no negative rates: use Vasicek for those.")


class CIR(AbstractDynamics):
    """A rate that reverts to a level, and whose volatility vanishes at zero (Cox, Ingersoll and Ross 1985).

        dr = speed (level − r) dt + sigma √r dW

    Every answer holds at zero speed and sigma, and when Feller's condition, 2 · speed · level ≥ sigma², fails.

    **Arguments:**

    - `r0`, `level`: today's rate and its long-run mean, as decimals.
    - `speed`: per year.
    - `sigma`: the root of a decimal rate, per square root of a year.
    - `risk_premium`: prices and risk-neutral paths add `risk_premium` · sigma · r to the drift.
    - `time`: the years on its clock, which `at` sets.

    Inside a `SemiMarkov`, each but `r0` may have a value per regime.

    **Raises:** `ValueError` for a negative rate or sigma.

    **Example:**

    >>> import jaxrates as jxr
    >>> print(f"{jxr.CIR(r0=0.03, speed=0.1, level=0.05, sigma=0.05).zero_rate(10):.4f}")
    0.0367
    """

    r0: Floats = within(_RATE.but(free=False))
    speed: Floats = within(POSITIVE_SPEED, regime_axes=1)
    level: Floats = within(_RATE.but(pulled_by="speed"), regime_axes=1)
    sigma: Floats = within(NON_NEGATIVE.but(plausible=(0.0, 0.4), scaling=0.5), regime_axes=1)
    risk_premium: Floats = within(PREMIUM.but(plausible=(-10.0, 10.0)), regime_axes=1)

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

    def drift_at(self, time: Floats, rate: Floats) -> Floats:
        return self.speed * (self.level - rate)

    def volatility_at(self, time: Floats, rate: Floats) -> Floats:
        return self.sigma * safe_sqrt(rate)

    def transform(self, time: Floats, length: Floats, on_rate: Floats, on_integral: Floats) -> tuple[Floats, Floats]:
        # The Riccati equation ψ' = n − speed ψ − q ψ², with q = sigma² / 2, becomes linear under
        # ψ = z' / (1 + q z): z'' + speed z' − n q z = n, from z = 0 and z' = on_rate.
        drift, speed, half_variance = self._coefficients()
        slope, impulse, area = responses(speed, on_integral * half_variance, length)
        z = on_rate * impulse + on_integral * area
        growth = half_variance * z
        log_ratio = series_near_zero(growth, [(-1) ** n / (n + 1) for n in range(9)], lambda x: jnp.log1p(x) / x, 0.01)
        return drift * z * log_ratio, (on_rate * slope + on_integral * impulse) / (1 + growth)

    def step(self, time: Floats, length: Floats, rate: Floats, *shocks: Floats) -> Floats:
        return Noncentral(*jnp.broadcast_arrays(*self._law(length, rate))).at_score(*shocks)

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        pulled, kept, scale = self._law(length, before)
        return log_noncentral_gamma(pulled / scale, kept / scale, after / scale) - jnp.log(scale)

    def _law(self, length: Time, rate: Floats) -> Noncentral:
        drift, speed, half_variance = self._coefficients()
        time = decayed_time(speed, length)
        return Noncentral(drift * time, rate * decay(speed, length), half_variance * time)

    def _coefficients(self) -> tuple[Floats, Floats, Floats]:
        """The drift at zero, the speed with the risk premium, and half the square of sigma."""
        return self.speed * self.level, self.speed - self._premium(self.sigma), self.sigma**2 / 2

    def _premium_at(self, rate: Floats, volatility: Floats) -> Floats | float:
        return self._premium(self.sigma * rate)

    def _bounds(self) -> tuple[None, None]:
        """It stays above zero by itself."""
        return None, None

    def _conditions(self) -> Iterator[Condition]:
        yield from ()

    def _process(self, resolution: int) -> SquareRootProcess:
        return SquareRootProcess(self, resolution)
