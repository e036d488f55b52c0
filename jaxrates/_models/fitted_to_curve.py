"""Any model, shifted so that it reprices a curve."""

from collections.abc import Iterator
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._core.arguments import Condition, Floats, Scalar, as_floats
from .._market.curve import Curve
from .._numerics.draws import Draws
from .._numerics.special import Time, is_long_run, shifted_power
from .base import AbstractModel, Moments
from .simulation.curve_table import CurveTable
from .simulation.run import Records, Run


class FittedToCurve(AbstractModel):
    """r(t) = the rate of `model` + φ(t), under both measures (Brigo and Mercurio 2001).

    φ is the curve's forward rate less the model's, as a decimal, so bond prices are the curve's at all
    maturities. Today's rate is the curve's first forward rate. Over `Vasicek` this is the usual
    Hull–White model, fitted to the curve.
    """

    model: AbstractModel
    curve: Curve

    def __init__(self, *, model: AbstractModel, curve: Curve) -> None:
        self.model = model
        self.curve = curve

    def _check_structure(self) -> None:
        if not isinstance(self.model, AbstractModel) or not isinstance(self.curve, Curve):
            given = f"{type(self.model).__name__} and {type(self.curve).__name__}"
            raise TypeError(f"FittedToCurve takes a model and a Curve, not {given}.")
        self.model._check_structure()
        self.model._check_askable()

    @property
    def _records(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.model._records

    def _long_run_conditions(self) -> Iterator[Condition]:
        return self.model._long_run_conditions()

    def _refined(self) -> Self | None:
        finer = self.model._refined()
        return None if finer is None else type(self)(model=finer, curve=self.curve)

    def _regime_levels(self) -> Floats | None:
        return self.model._regime_levels()

    def _reordered(self, order: Any) -> Self:
        return eqx.tree_at(lambda own: own.model, self, self.model._reordered(order))

    def _shift(self, t: Time) -> Floats:
        if is_long_run(t):
            return self.curve._forward_rate(jnp.asarray(t)) - self.model._long_forward_rate()
        return self.curve._forward_rate(t) - self.model._forward_rate(t)

    def _shift_integral(self, t: Floats) -> Floats:
        return self.model._log_discount(t, 1.0, True) - self.curve._log_price(t)

    def _rate_today(self) -> Scalar:
        return self.curve.rates[0]

    def _rate_moment(self, t: Time, order: int) -> Floats:
        constant, *factors = jnp.unstack(shifted_power(self._shift(t), order))
        return sum((factor * self.model._rate_moment(t, n) for n, factor in enumerate(factors, 1)), constant)

    def _moments(self, t: Time) -> Moments:
        mean, variance, third, fourth = self.model._moments(t)
        return mean + self._shift(t), variance, third, fourth

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self.model._covariance(t, lag)

    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        return self.model._change_variance(t, lag)

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        if risk_neutral and order == 1:
            return self.curve._log_price(maturity)
        return self.model._log_discount(maturity, order, risk_neutral) - order * self._shift_integral(maturity)

    def _forward_rate(self, t: Floats) -> Floats:
        return self.curve._forward_rate(t)

    def _long_forward_rate(self) -> Floats:
        return self.curve._forward_rate(jnp.asarray(jnp.inf))

    def _integral_mean(self, horizon: Floats) -> Floats:
        return self.model._integral_mean(horizon) + self._shift_integral(horizon)

    def _integral_variance(self, horizon: Floats) -> Floats:
        return self.model._integral_variance(horizon)

    def _cdf(self, t: Time, rate: Floats) -> Floats:
        return self.model._cdf(t, rate - self._shift(t))

    def _quantile(self, t: Time, probability: Floats) -> Floats:
        return self.model._quantile(t, probability) + self._shift(t)

    def _regime_probabilities(self, t: Time) -> Floats:
        return self.model._regime_probabilities(t)

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        table = self.model._curve_table(run, maturities)
        integrals = self._shift_integral(as_floats("dates", run.times[:, None] + np.append(0, maturities)))
        return table.shifted(integrals[:, :1] - integrals[:, 1:])

    def _prepare(self, run: Run) -> tuple[Any, Floats, Floats | None]:
        times = as_floats("times", run.times)
        return (
            self.model._prepare(run),
            self.model._forward_rate(times),
            self._shift_integral(times) if "discount" in run.record else None,
        )

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        own, own_forward, integral = prepared
        records = self.model._sample(run, own, draws)
        records.setdefault("own_rates", records["rates"])
        # In this order, today's rate comes out exactly.
        forward = self.curve._forward_rate(jnp.asarray(run.times))
        records["rates"] = (records["rates"] - own_forward[:, None]) + forward[:, None]
        if integral is not None:
            records["discount"] = records["discount"] * jnp.exp(-integral)[:, None]
        return records
