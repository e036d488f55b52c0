"""Zero rates that are a monotone function of Gaussian ones, so that their volatility follows their level."""

import dataclasses
from typing import Any, ClassVar, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._engines.process import Factors, cannot
from ..._engines.values.accuracy import Estimate
from ..._engines.values.basis import Ages
from ..._engines.values.formula import CurveFormula, LinearQuotes
from ..._numerics.linear import product
from ..._numerics.special import Time, ratio
from .combinations import FactorExpectations, table_of
from .process import FactorProcess

NEAREST = 2e-4
"""The filter reads a quote as at least this far above the floor. Nearer ones would tell it nothing."""
_TILTED_YEARS = 30.0
_IN_THE_YIELD = 0.1
"""The share of an error's variance that is in the yield itself, and not before the link. Fitted to six histories, it
lay between 0.01 and 0.18."""
_NOT_FREE_OF_ARBITRAGE = (
    "it describes real-world curves, and is not free of arbitrage. For prices, fit the model factors with no floor"
)


class Link(NamedTuple):
    """y = floor + scale · sinh(softness · softplus(z / softness) / scale)."""

    floor: Scalar
    softness: Scalar
    scale: Scalar

    def __call__(self, z: Floats) -> Floats:
        height = self.softness * jax.nn.softplus(z / self.softness) / self.scale
        return self.floor + self.scale * (grown := jnp.expm1(height)) * (1 + 1 / (1 + grown)) / 2

    def inverse(self, y: Floats) -> tuple[Floats, Floats]:
        """With its slope."""
        above = (y - self.floor) / self.scale
        root = jnp.sqrt(1 + above**2)
        height = self.scale * jnp.log1p(above + above**2 / (1 + root))
        share = -jnp.expm1(-height / self.softness)
        return height + self.softness * jnp.log(share), 1 / (root * share)


class TransformedFormula(CurveFormula):
    """Its columns are the log prices before the link."""

    link: Link
    maturities: Float[Array, " maturities"]

    def log_prices(self, constants: Floats, factors: Floats) -> Floats:
        return -self.maturities * self.link(-super().log_prices(constants, factors) / self.maturities)

    def linear_quotes(self, zero_rates: Floats, kind: str) -> LinearQuotes:
        reached = jnp.maximum(zero_rates, self.link.floor + NEAREST)
        rates, slopes = self.link.inverse(reached)
        return LinearQuotes(rates, slopes, 1 + _IN_THE_YIELD * (slopes**2 - 1), reached - zero_rates)

    def describe_unreached(self, yields: np.ndarray) -> str:
        floor = float(self.link.floor)
        if not (count := int((yields < floor).sum())):
            return ""
        return (
            f"{count} quote{'s lie' if count > 1 else ' lies'} below the model's floor of {floor:.3%}, down to "
            f"{yields.min():.3%}. The filter takes that for a miss. Fit the model to these curves, to lower the floor."
        )


class TransformedExpectations(FactorExpectations):
    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        if not self.process.risk_neutral:
            self._refuse()
        return Estimate(self._log_prices(maturity))

    def forward_rate(self, t: Floats) -> Estimate:
        return Estimate(-jax.jvp(self._log_prices, (t,), (jnp.ones_like(t),))[1])

    def option_prices(self, rights: Any) -> Estimate:
        raise ValueError(f"Transformed has no option prices: {_NOT_FREE_OF_ARBITRAGE}.")

    def long_forward_rate(self) -> NoReturn:
        raise ValueError("The tilt of Transformed gives its forward rate no limit. Ask about a finite t.")

    def formula_table(self, maturities: Floats, ages: Ages) -> Estimate:
        constants, slopes = self._terms(maturities)
        return Estimate(-maturities * table_of(constants[None, None], slopes))

    def formula(self, table: Floats, maturities: Floats) -> TransformedFormula:
        return TransformedFormula(table, self.process.link, maturities)

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        link = self.process.link
        if inverse:
            before = super().distribution(t, values, inverse)
            return dataclasses.replace(before, value=link(before.value))
        is_above = values > link.floor
        before = super().distribution(t, link.inverse(jnp.where(is_above, values, link.floor + 0.01))[0], inverse)
        return dataclasses.replace(before, value=jnp.where(is_above, before.value, 0))

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        cannot("moments: it is a formula for curves. Simulate it, or ask for quantiles")

    raw_moments = central_moments = second_moments = integral_moment = _refuse

    def _terms(self, maturities: Float[Array, " maturities"]) -> tuple[Floats, Float[Array, "factors maturities"]]:
        """The constants and the slopes of the zero rates before the link."""
        process, share = self.process, maturities / _TILTED_YEARS
        slopes = ratio(process.integral_loadings(maturities).T, maturities, process.loading[:, None])
        return share * (process.tilt[0] + process.tilt[1] * share), slopes

    def _log_prices(self, maturity: Floats) -> Floats:
        constants, slopes = self._terms(maturity.ravel())
        return -maturity * self.process.link(constants + product(self.node.factors, slopes)).reshape(maturity.shape)


class TransformedProcess(FactorProcess):
    link: Link
    tilt: Float[Array, " 2"]

    is_free_of_arbitrage: ClassVar[bool] = False

    def formulas(self, has_switches: bool) -> type[TransformedExpectations]:
        return TransformedExpectations

    def rate(self, factors: Factors) -> Floats:
        return self.link(super().rate(factors))

    def levels(self) -> None:
        """Its regimes are those of volatility, so a fit leaves their order alone."""
        return None

    def lowest_yield(self) -> Scalar:
        return self.link.floor

    def for_paths(self, run: Any, purpose: Any) -> "TransformedProcess":
        if run.risk_neutral:
            raise ValueError(f"Transformed has no risk-neutral paths: {_NOT_FREE_OF_ARBITRAGE}.")
        return self
