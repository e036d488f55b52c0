"""The model of Cox, Ingersoll and Ross."""

from ..._core.arguments import Floats, Numbers
from ..._core.domains import NON_NEGATIVE, POSITIVE_SPEED, PREMIUM, RATE
from ..._core.parameters import within
from ..built_in import as_time
from .base import AbstractAffine
from .square_root import SquareRootProcess

_RATE = RATE.but(lower=0.0, advice="CIR has no negative rates: use Vasicek for those.")


class CIR(AbstractAffine):
    """A rate that reverts to a level, and whose noise vanishes at zero (Cox, Ingersoll and Ross 1985).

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

    def _process(self, resolution: int) -> SquareRootProcess:
        return SquareRootProcess(self)
