"""One-factor models in which the logarithm of every transform is linear in the rate."""

import abc
import operator
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats, Numbers, as_floats
from ..._numerics.axes import Axis
from ..._numerics.grids import SMALL_RATE, Count, Rule, Rules
from ..._numerics.motion import Affine, Motion, raw_moments
from ..._numerics.special import Time, is_long_run
from ..base import Moments
from ..dynamics import AbstractDynamics, Regime
from ..regimes import reordered
from ..simulation.curve_table import CurveTable
from ..simulation.run import Run


class AbstractAffine(AbstractDynamics):
    def laplace_transform(self, horizon: Numbers, *, on_rate: Numbers = 0.0, on_integral: Numbers = 0.0) -> Floats:
        """E[exp(−on_rate · r(horizon) − on_integral · ∫ r)] in the real world, for weights of zero or more.

        For CIR this is (2.41) to (2.44) of D'Amico, Manca and Salvi, where the weights are λ and μ.
        """

        def formula(model: Self, *arguments: Floats) -> Floats:
            return jnp.exp(model._solve(_log_transform, *arguments, False))

        return self._answer("laplace_transform", formula, horizon=horizon, on_rate=on_rate, on_integral=on_integral)

    @abc.abstractmethod
    def _motion(
        self, rule: Rule | None, risk_neutral: bool = False, regime: Regime = None, table: Any = None
    ) -> Motion: ...

    def _by_regime(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("speed", "level", "sigma", "risk_premium")}

    def _reordered(self, order: Any) -> Self:
        values = reordered(self._by_regime(), order)
        return eqx.tree_at(lambda model: [getattr(model, name) for name in values], self, list(values.values()))

    def _levels(self) -> Floats | None:
        return self._by_regime()["level"]

    def _final_speed(self) -> Floats | None:
        return self._by_regime()["speed"]

    def _is_constant(self) -> bool:
        return True

    def _cumulants(self, rule: Rule | None, t: Time, order: int) -> list[Floats]:
        start = t if is_long_run(t) else jnp.zeros_like(t)
        return [cumulant.at(self.r0) for cumulant in self._motion(rule).cumulants(start, t, order)]

    def _rate_moment(self, t: Time, order: int) -> Floats:
        return self._solve(_rate_moment, t, order)

    def _moments(self, t: Time) -> Moments:
        return self._solve(_moments, t)

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self._solve(_second_moments, t, lag)[0]

    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        return self._solve(_second_moments, t, lag)[1]

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self._solve(_log_transform, maturity, 0.0, order, risk_neutral)

    def _integral_mean(self, horizon: Floats) -> Floats:
        return self._solve(_integral_moment, horizon, 0)

    def _integral_variance(self, horizon: Floats) -> Floats:
        return self._solve(_integral_moment, horizon, 1)

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        dates, cells = run.times[:1] if self._is_constant() else run.times, Rules(1).cells(_TABLE_CELLS)
        axis, values = _table(
            self._solve(_loadings, as_floats("dates", dates), as_floats("maturities", maturities)), cells
        )
        return CurveTable(values, np.minimum(np.arange(run.steps + 1), len(dates) - 1), axis, cells)

    def _log_densities(self, before: Floats, after: Floats, dt: float) -> Floats:
        if not self._is_constant():
            self._cannot("a likelihood when its coefficients depend on time")
        return self._motion(None).log_density(jnp.asarray(dt), before, after)

    def _forward_rate(self, t: Floats) -> Floats:
        return self._solve(_forward_rate, t)


_TABLE_CELLS = 160


@eqx.filter_jit
def _rate_moment(model: AbstractAffine, rule: Rule | None, t: Time, order: int) -> tuple[Floats, Floats]:
    moment = raw_moments(model._cumulants(rule, t, order), jnp.ones(()), operator.mul)[-1]
    return moment, abs(moment) + SMALL_RATE**order


@eqx.filter_jit
def _moments(model: AbstractAffine, rule: Rule | None, t: Time) -> tuple[Moments, Moments]:
    mean, variance, third, fourth = model._cumulants(rule, t, 4)
    fourth += 3 * variance**2
    return (mean, variance, third, fourth), (abs(mean) + SMALL_RATE, variance, third, fourth)


@eqx.filter_jit
def _second_moments(model: AbstractAffine, rule: Rule | None, t: Time, lag: Floats) -> tuple[Any, Any]:
    """The covariance of r(t) and r(t + lag), and the variance of their difference."""
    mean, variance = model._cumulants(rule, t, 2)
    move, noise = model._motion(rule).cumulants(t, lag, 2)
    change = (1 - move.slope) ** 2 * variance + noise.at(mean)
    return (variance * move.slope, change), (variance, change)


@eqx.filter_jit
def _log_transform(
    model: AbstractAffine, rule: Rule | None, t: Floats, on_rate: Any, on_integral: Any, risk_neutral: bool
) -> tuple[Floats, Floats]:
    log = -model._motion(rule, risk_neutral).laplace(jnp.zeros_like(t), t, on_rate, on_integral).at(model.r0)
    return log, abs(log) + SMALL_RATE * (on_rate + on_integral * t)


@eqx.filter_jit
def _integral_moment(model: AbstractAffine, rule: Rule | None, t: Floats, which: int) -> tuple[Floats, Floats]:
    moment = model._motion(rule).integral_moments(jnp.zeros_like(t), t)[which].at(model.r0)
    return moment, moment if which else abs(moment) + SMALL_RATE * t


@eqx.filter_jit
def _forward_rate(model: AbstractAffine, rule: Rule | None, t: Floats) -> tuple[Floats, Floats]:
    forward = -jax.jvp(lambda t: _log_transform(model, rule, t, 0.0, 1.0, True)[0], (t,), (jnp.ones_like(t),))[1]
    return forward, jnp.full_like(forward, 10 * SMALL_RATE)


@eqx.filter_jit
def _loadings(model: AbstractAffine, rule: Rule | None, dates: Floats, maturities: Floats) -> tuple[Affine, Affine]:
    starts, lengths = jnp.broadcast_arrays(dates[:, None], maturities)
    return model._motion(rule, True).laplace(starts, lengths, 0.0, 1.0), Affine(maturities, maturities)


@eqx.filter_jit
def _table(loadings: Affine, cells: Count) -> tuple[Axis, Floats]:
    # A closed form allows a range far beyond any market.
    axis = Axis.even(jnp.asarray(-1.5), jnp.asarray(50.0), jnp.asarray(0.03), jnp.asarray(0.1))
    constant, slope = (part[:, None, None, None] for part in loadings)
    return axis, -constant - slope * axis.nodes(cells)[:, None]
