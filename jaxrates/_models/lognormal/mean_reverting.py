"""The lognormal model with a known level."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PyTree

from ..._core.arguments import Floats, Numbers, Scalar, as_floats, whole_number
from ..._core.domains import RATE
from ..._core.parameters import require_scalars, within
from ..._laws.steps import Steps
from ..._numerics.distributions import log_normal_density, normal_cdf
from ..._numerics.draws import Draws
from ..._numerics.grids import Count, Rule, rule
from ..._numerics.special import Time, decay, decayed_time, safe_sqrt
from ..diffusions.curves import diffusion_table
from ..diffusions.one_factor import Diffusion, OneFactor
from ..simulation.curve_table import CurveTable
from ..simulation.run import Records, Run
from .moments import COMPENSATIONS, Pair, choice_or_number, log_of_rate, period_weights, pinned_today
from .paths import AbstractLognormal
from .prices import Levels


class MeanRevertingLognormal(AbstractLognormal):
    """d ln r = [speed (ln level − ln r) + D(t)] dt + sigma dW (Bridgeman 2006, sections 2.1 to 2.4).

    `r0` and `level` are decimal rates, and `level` may be a `Steps`. `speed` is per year, and `sigma`
    per square root of a year. With `shift`, the equation holds for r + shift and level + shift.

    `compensation` sets D. "exact" makes E r(t) = r0^q · level^(1 − q), with q = exp(−speed · t), so
    that `level` is the long-run mean. "none" is D = 0, the model of Black and Karasinski (1991).
    A number is a constant D. Prices add `risk_premium` · sigma to the drift of ln r. They come from finite
    differences, on a grid that `resolution` refines; all else is exact.
    """

    level: Scalar | Steps = within(RATE)

    _records = ("rates", "discount")
    _moment_targets = ("mean", "std", "log_volatility")

    def __init__(
        self,
        *,
        r0: Numbers,
        speed: Numbers,
        level: Numbers | Steps,
        sigma: Numbers,
        compensation: str | Numbers = "exact",
        shift: Numbers = 0.0,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
    ) -> None:
        self._set_floats(r0=r0, speed=speed, sigma=sigma, shift=shift, risk_premium=risk_premium)
        self.compensation = choice_or_number("compensation", compensation, COMPENSATIONS)
        self.level = level if isinstance(level, Steps) else as_floats("level", level)
        self.resolution = whole_number("resolution", resolution, least=1)

    def _check_structure(self) -> None:
        require_scalars(self, besides=("level.",))
        if self._levels().ndim != 1:
            raise ValueError("MeanRevertingLognormal: level.values must be a flat list of rates.")

    def _solve(self, kernel: Callable[..., tuple[PyTree, PyTree]], *arguments: Any) -> PyTree:
        # Only averages of smooth moments need the rule, which takes them to rounding.
        return kernel(self, rule(2), *arguments)[0]

    def _levels(self) -> Floats:
        return self.level.values if isinstance(self.level, Steps) else self.level[None]

    def _kinks(self) -> Float[Array, " dates"]:
        return self.level.times if isinstance(self.level, Steps) else jnp.zeros(0)

    def _level_part(self, t: Time) -> Floats:
        return (period_weights(self.speed, self._kinks(), t) * jnp.log(self._levels() + self.shift)).sum(-1)

    def _level_factor(self, rule: Rule, t: Time, orders: tuple[int, ...]) -> tuple[Floats, list[Floats]]:
        return self._level_part(t), [jnp.zeros(()) for _ in orders]

    def _level_pair(self, rule: Rule, t: Time, lag: Floats) -> Pair:
        return Pair((jnp.zeros(()), jnp.zeros(())), jnp.zeros(()))

    def _level_log_change(self, rule: Rule, t: Time, lag: Floats) -> Floats:
        return jnp.zeros(())

    def _known_log(self, rule: Rule, t: Floats) -> Floats:
        return self._log_law(t)[0]

    def _grid_levels(self, rule: Rule, count: Count) -> Levels:
        return Levels(jnp.zeros(1), jnp.ones(1))

    @eqx.filter_jit
    def _tabulate(self, run: Run) -> Floats:
        return self._log_law(jnp.asarray(run.times))[0]

    def _log_rates(self, run: Run, table: Any, draws: Draws, shocks: Floats) -> tuple[Floats, Records]:
        kept, std = self._step(run)
        noise = run.evolve(lambda x, shock: kept * x + std * shock, jnp.zeros(draws.paths), shocks)
        return table[:, None] + noise, {}

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        drift, volatility = _Drift(self), _Volatility(self)
        shared = {"r0": self.r0, "lower": -self.shift, "risk_premium": self.risk_premium, "resolution": self.resolution}
        same = Diffusion(drift=drift, volatility=volatility, **shared)
        settling = None if isinstance(self.level, Steps) else 1 / (4 * self.speed + 0.1)
        return diffusion_table(OneFactor(same, self.r0), run, maturities, self._kinks(), settling)

    def _compensation(self, t: Time) -> Floats | float:
        """D(t)."""
        if not isinstance(self.compensation, str):
            return self.compensation
        return -(self.sigma**2) / 4 * (1 + decay(2 * self.speed, t)) if self.compensation == "exact" else 0.0

    def _log_densities(self, before: Floats, after: Floats, dt: float) -> Floats:
        if isinstance(self.level, Steps):
            self._cannot("a likelihood when its level depends on time")
        # A history lies in the long run, where the exact compensation is constant.
        step, (start, end) = jnp.asarray(dt), (jnp.log(rate + self.shift) for rate in (before, after))
        pull = self.speed * (jnp.log(self.level + self.shift) - start) + self._compensation(math.inf)
        return log_normal_density(end - start - pull * decayed_time(self.speed, step), self._noise_variance(step)) - end

    def _log_law(self, t: Time) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of ln(r + shift)."""
        return self._log_trend(t) + self._level_part(t), safe_sqrt(self._noise_variance(t))

    @eqx.filter_jit
    def _cdf(self, t: Time, rate: Floats) -> Floats:
        return jnp.where(t == 0, rate >= self.r0, normal_cdf(log_of_rate(rate + self.shift), *self._log_law(t)))

    @eqx.filter_jit
    def _quantile(self, t: Time, probability: Floats) -> Floats:
        mean, std = self._log_law(t)
        return pinned_today(t, jnp.exp(mean + std * ndtri(probability)) - self.shift, self.r0)


class _Drift(eqx.Module):
    """That of the rate itself, by Itô's lemma."""

    model: MeanRevertingLognormal

    def __call__(self, t: Scalar, rate: Scalar) -> Scalar:
        model, shifted = self.model, rate + self.model.shift
        level = model.level(t) if isinstance(model.level, Steps) else model.level
        pull = model.speed * jnp.log((level + model.shift) / shifted)
        return shifted * (pull + model._compensation(t) + model.sigma**2 / 2)


class _Volatility(eqx.Module):
    model: MeanRevertingLognormal

    def __call__(self, t: Scalar, rate: Scalar) -> Scalar:
        return self.model.sigma * (rate + self.model.shift)
