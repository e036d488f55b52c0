"""The model of Cox, Ingersoll and Ross."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats, Numbers, no_gradient
from ..._core.domains import NON_NEGATIVE, RATE, REAL
from ..._core.parameters import within
from ..._numerics.draws import Draws
from ..._numerics.grids import Rule
from ..._numerics.noncentral import Noncentral
from ..._numerics.special import Time, approach, decay, decayed_time
from ..._numerics.square_root_draws import gamma_table
from ..._numerics.square_root_motion import SquareRootMotion
from ..._numerics.waits import Quantiles
from ..dynamics import Regime, in_regime
from ..simulation.run import Records, Run
from .base import AbstractAffine

_RATE = RATE.but(lower=0.0, advice="CIR has no negative rates: use Vasicek for those.")
NO_GRADIENT = "Exact CIR paths jump as parameters move, so their gradient would be biased. Differentiate a question."


class CIR(AbstractAffine):
    """dr = speed (level − r) dt + sigma √r dW (Cox, Ingersoll and Ross 1985).

    `r0` and `level` are decimal rates, `speed` is per year, and `sigma` is the root of a decimal rate
    per square root of a year. Prices add `risk_premium` · sigma · r to the drift. Every answer holds at
    zero speed and sigma, and when Feller's condition, 2 · speed · level ≥ sigma², fails.
    """

    r0: Floats = within(_RATE.but(free=False))
    speed: Floats = within(NON_NEGATIVE)
    level: Floats = within(_RATE)
    sigma: Floats = within(NON_NEGATIVE)
    risk_premium: Floats = within(REAL.but(free=False))

    def __init__(
        self, *, r0: Numbers, speed: Numbers, level: Numbers, sigma: Numbers, risk_premium: Numbers = 0.0
    ) -> None:
        self._set_floats(r0=r0, speed=speed, level=level, sigma=sigma, risk_premium=risk_premium)

    def _motion(
        self, rule: Rule | None, risk_neutral: bool = False, regime: Regime = None, table: Any = None
    ) -> SquareRootMotion:
        speed, level, sigma, premium = (in_regime(value, regime) for value in self._by_regime().values())
        gamma = None if table is None else lambda log_odds: table(log_odds, (0 if regime is None else regime,))
        return SquareRootMotion(speed * level, speed - premium * sigma if risk_neutral else speed, sigma**2 / 2, gamma)

    @eqx.filter_jit
    def _draw_table(self, regimes: int) -> Quantiles:
        model = no_gradient(self, NO_GRADIENT)
        drift, half_variance = (
            jnp.broadcast_to(part, regimes) for part in (model.speed * model.level, model.sigma**2 / 2)
        )
        return jax.vmap(gamma_table)(drift, half_variance)

    def _prepare(self, run: Run) -> Quantiles:
        return self._draw_table(1)

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        motion, dt = self._motion(None, run.risk_neutral, table=prepared), jnp.asarray(run.dt)
        noise = motion.noise(draws, 0, run.steps, 0, False)
        rates = run.evolve(
            lambda rate, own: motion.advance(dt, dt, rate, own)[0], jnp.full(draws.paths, self.r0), noise
        )
        if "discount" not in run.record:
            return {"rates": rates}
        integrals = motion.advance(dt, dt, rates[:-1], motion.noise(draws, 0, run.steps, 0, True))[1]
        return {"rates": rates, "discount": run.discount(integrals)}

    def _check_history(self, rates: np.ndarray, when: Callable[[int], str]) -> None:
        if np.any(rates <= 0):
            first = int(np.argmax(rates <= 0))
            raise ValueError(
                f"The rate {when(first)} is {rates[first]:.2%}, and CIR has a likelihood only for positive rates. "
                "Use Vasicek, or a history without that date."
            )

    def _law(self, t: Time) -> Noncentral:
        scale = self.sigma**2 / 2 * decayed_time(self.speed, t)
        return Noncentral(self.level * approach(self.speed, t), self.r0 * decay(self.speed, t), scale)

    @eqx.filter_jit
    def _cdf(self, t: Time, rate: Floats) -> Floats:
        return self._law(t).cdf(rate)

    @eqx.filter_jit
    def _quantile(self, t: Time, probability: Floats) -> Floats:
        return self._law(t).quantile(probability)

    def _long_forward_rate(self) -> Floats:
        drift, speed, half_variance, _ = self._motion(None, True)
        return 2 * drift / (speed + jnp.sqrt(speed**2 + 4 * half_variance))
