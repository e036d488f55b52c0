"""Yield curves that are a formula in the factors, whose constants depend on the regime and its age."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats
from ..._market.bonds import par_dates, par_from_zero
from ..._numerics.linear import einsum
from ..paths.run import Run, Track
from ..sojourns import AgeAxis


class LinearQuotes(NamedTuple):
    """Zero rates, restated so that they are linear in the factors."""

    rates: Floats
    slopes: Floats
    """In the zero rates."""
    variances: Floats
    """Of their errors, as multiples of that of the measurement."""
    excess: Floats | float = 0.0
    """What no factors can explain of each zero rate."""


class CurveFormula(eqx.Module):
    """Each column is linear in the factors. Here the columns are log prices, and a subclass may add others."""

    table: Float[Array, "ages regimes 1+factors columns"]
    """The constants, and then the slopes, which are the same at any age and in any regime.

    Constants that do not depend on the age, or on the regime, may have one row for all.
    """

    @property
    def constants(self) -> Float[Array, "ages regimes columns"]:
        return self.table[:, :, 0]

    def log_prices(self, constants: Float[Array, "... columns"], factors: Float[Array, "... factors"]) -> Floats:
        return sum((factors[..., n, None] * slope for n, slope in enumerate(self.table[0, 0, 1:])), constants)

    def linear_quotes(self, zero_rates: Floats, kind: str) -> LinearQuotes | None:
        """For quotes of this kind, if the filter need not linearise them date by date."""
        return LinearQuotes(zero_rates, *[jnp.ones_like(zero_rates)] * 2) if kind == "zero" else None

    def linear_terms(self, quotes: "Quotes") -> tuple[Float[Array, "#regimes tenors"], Float[Array, "factors tenors"]]:
        """The constants and the slopes of those rates."""
        terms = -self.table[0][..., quotes.columns] / np.array(quotes.tenors, self.table.dtype)
        return terms[:, 0], terms[0, 1:]

    def describe_unreached(self, yields: np.ndarray) -> str:
        """What to say of quotes that its curves cannot take."""
        return ""


class Quotes(NamedTuple):
    """The tenors of a curve, and whether they are "zero" or "par" yields."""

    tenors: tuple[float, ...]
    kind: str

    @property
    def maturities(self) -> np.ndarray:
        """Those whose prices the yields need."""
        return par_dates(np.array(self.tenors)) if self.kind == "par" else np.array(self.tenors)

    @property
    def columns(self) -> np.ndarray:
        """The tenors' positions among those."""
        return np.searchsorted(self.maturities, self.tenors) if self.kind == "par" else np.arange(len(self.tenors))

    def of(self, log_prices: Float[Array, "... maturities"]) -> Float[Array, "... tenors"]:
        zero = -log_prices / self.maturities.astype(log_prices.dtype)
        return par_from_zero(zero, np.array(self.tenors)) if self.kind == "par" else zero


class FormulaCurves(NamedTuple):
    """It reads the curves along paths."""

    formula: CurveFormula
    ages: AgeAxis | None
    shifts: Float[Array, "dates maturities"] | None

    def read(self, track: Track, run: Run) -> Float[Array, "dates paths tenors"]:
        constants, regimes = self.formula.constants, self.formula.table.shape[1]

        def on_date(inputs: tuple[Floats, Array | None, Floats | None, Floats | None]) -> Floats:
            factors, regime, age, shift = inputs
            rows = constants[0, 0 if regime is None or regimes == 1 else regime]
            if self.ages is not None and age is not None and regime is not None:
                weights = self.ages.weights(jnp.tile(age[:, None], regimes))
                rows = einsum("prk,krc->pc", weights * jnp.eye(regimes)[regime][..., None], constants)
            logs = self.formula.log_prices(rows, factors)
            return Quotes(run.tenors, run.quotes).of(logs if shift is None else logs + shift)

        # The workings of one date stay in the cache.
        return lax.map(on_date, (jnp.stack(track.factors, -1), track.regime, track.age, self.shifts))
