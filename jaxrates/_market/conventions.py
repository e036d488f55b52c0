"""From rates as they are quoted to the library's continuous zero rates and par yields."""

from typing import Any, NamedTuple

import numpy as np

from .._core.arguments import arrays_for, one_of
from .tenors import tenor_label

QUOTES = ("par", "zero", "price")
COMPOUNDINGS = ("continuous", "annual", "semiannual", "simple", "discount")
"""Those that a user may name. A header may also say quarterly or monthly."""
USUAL_COMPOUNDING = {"par": "semiannual", "zero": "continuous"}

_PERIODS_A_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


class Convention(NamedTuple):
    """How a series is quoted. `None` means that nothing says."""

    quotes: str | None = None
    compounding: str | None = None
    day_basis: int = 365
    """The days for which a year's interest is paid: 360 in most money markets."""

    def with_compounding(self, compounding: str | None) -> "Convention":
        """A compounding that contradicts the known one replaces its day basis too."""
        if compounding is None:
            return self
        keeps_basis = self.compounding in (None, one_of("compounding", compounding, COMPOUNDINGS))
        return Convention(self.quotes, compounding, self.day_basis if keeps_basis else 365)

    def is_bill(self, tenor: float) -> bool:
        """Whether it is a money-market quote, which has one payment and so fits among par yields or zero rates."""
        return self.compounding in ("simple", "discount") and tenor <= 1


def continuous_rates(values: Any, tenors: np.ndarray, convention: Convention) -> Any:
    """The continuous zero rates of quotes for single payments, on the last axis. NaN where no positive price fits."""
    xp = arrays_for(values)
    compounding, accrual = convention.compounding or "continuous", 365 / convention.day_basis
    with np.errstate(all="ignore"):
        if convention.quotes == "price":
            return -xp.log(values) / tenors
        if compounding == "discount":
            # Bills of 3, 6 and 12 months run for 13, 26 and 52 weeks.
            years = np.where(np.isin(tenors, (0.25, 0.5, 1)), 364 / 365, 1) * tenors
            growth = 1 / xp.where(values * years < 360 / 365, 1 - values * years * 365 / 360, np.nan) - 1
            return _of_bond_equivalent(_bond_equivalent(growth, years), tenors)
        if compounding == "simple":
            return xp.log1p(values * accrual * tenors) / tenors
        if compounding == "continuous":
            return values * accrual
        periods = _PERIODS_A_YEAR[compounding]
        return periods * xp.log1p(values * accrual / periods)


def _bond_equivalent(growth: Any, years: np.ndarray) -> Any:
    """The Treasury's coupon equivalent: a bill earns simple interest, compounded once after six months."""
    return 2 * growth / (years + (years**2 + 2 * np.maximum(years - 0.5, 0) * growth) ** 0.5)


def _of_bond_equivalent(yields: Any, years: Any) -> Any:
    xp = arrays_for(yields)
    return (xp.log1p(yields * np.minimum(years, 0.5)) + xp.log1p(yields * np.maximum(years - 0.5, 0))) / years


def checked_day_basis(day_basis: Any) -> int:
    if isinstance(day_basis, bool) or day_basis not in (360, 365):
        raise ValueError(f"day_basis must be 360, for actual/360, or 365, not {day_basis!r}.")
    return int(day_basis)


def curve_quotes(values: Any, tenors: np.ndarray, convention: Convention) -> tuple[Any, np.ndarray]:
    """What a curve must match, with the coupons a year of each: a par yield or, with no coupon, a zero rate."""
    if convention.quotes != "par":
        return continuous_rates(values, tenors, convention), np.zeros(len(tenors), int)
    xp, compounding = arrays_for(values), convention.compounding or "semiannual"
    yields = values * (365 / convention.day_basis)
    if compounding == "semiannual":
        return yields, np.full(len(tenors), 2)
    if compounding in ("simple", "discount"):
        if tenors.max() > 1:
            raise ValueError(
                f"A par yield at {tenor_label(tenors.max())} pays coupons, so its compounding cannot be {compounding}. "
                "Set compounding to annual or semiannual, or set quotes to zero."
            )
        return continuous_rates(values, tenors, convention), np.zeros(len(tenors), int)
    if compounding == "continuous":
        yields = 2 * xp.expm1(yields / 2)
    per_year = np.where(tenors < 1, 0, _PERIODS_A_YEAR.get(compounding, 2))
    return xp.where(tenors < 1, continuous_rates(values, tenors, convention), yields), per_year


def continuous_yields(values: np.ndarray, tenor: float, convention: Convention) -> np.ndarray:
    """One series with continuous compounding. A par yield becomes the rate of the flat curve that has it."""
    compounding = convention.compounding or USUAL_COMPOUNDING.get(convention.quotes or "")
    if convention.quotes == "par" and compounding == "semiannual" and tenor < 1:
        return _of_bond_equivalent(values * (365 / convention.day_basis), tenor)
    if compounding in ("simple", "discount") and np.isnan(tenor):
        raise ValueError(
            f"A rate with {compounding} compounding cannot be made continuous without its tenor. Set tenors to it."
        )
    return continuous_rates(values, np.array([tenor]), convention._replace(compounding=compounding))
