"""The convention that links par yields to zero-coupon prices."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from .._core.arguments import Floats, Numbers, host_floats
from .._numerics.linear import product
from .tenors import snapped


def coupons(maturity: float, per_year: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """The payment dates of a par bond, evenly spaced back from maturity, and the time that each pays for."""
    count = math.ceil(per_year * maturity - 1e-9) if maturity >= 1 else 1
    dates = maturity - np.arange(count)[::-1] / per_year
    return dates, np.diff(dates, prepend=0)


def par_yields(zero_rate: Callable[[np.ndarray], Floats], maturity: Numbers, per_year: int = 2) -> Floats:
    """Par yields with `per_year` coupons. A bill, under a year, pays no coupon and is quoted as a bond equivalent."""
    maturities = snapped(host_floats("maturity", maturity))
    if not np.all((maturities >= 0) & (maturities <= 1000)):
        raise ValueError("maturity must be between 0 and 1000 years.")
    flat = maturities.ravel()
    return par_from_zero(zero_rate(par_dates(flat, per_year)), flat, per_year).reshape(maturities.shape)


def par_dates(maturities: np.ndarray, per_year: int = 2) -> np.ndarray:
    """All the dates on which these bonds pay."""
    return np.unique(np.concatenate([maturities, *(coupons(maturity, per_year)[0] for maturity in maturities)]))


def par_terms(flat: np.ndarray, per_year: int = 2) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `par_dates`, the time that each bond pays for on each, and the k for which it pays the rate y + k y² / 4."""
    dates = par_dates(flat, per_year)
    accruals = np.zeros((len(flat), len(dates)))
    for row, maturity in zip(accruals, flat, strict=True):
        paid, periods = coupons(maturity, per_year)
        row[np.searchsorted(dates, paid)] = periods
    # Past six months a bill's interest compounds once: (1 + y / 2) (1 + y (T − ½)) = 1 + simple · T.
    return dates, accruals, np.where((flat > 0.5) & (flat < 1), 2 * (flat - 0.5) / np.maximum(flat, 0.5), 0)


def par_from_zero(rates: Floats, flat: np.ndarray, per_year: int = 2) -> Floats:
    """The par yields at the maturities `flat`, from zero rates at their `par_dates` on the last axis."""
    dates, accruals, compounding = par_terms(flat, per_year)
    final_rate = rates[..., np.searchsorted(dates, flat)]
    annuity = product(jnp.exp(-rates * dates), jnp.asarray(accruals.T, rates.dtype))
    simple = -jnp.expm1(-final_rate * flat) / jnp.where(flat == 0, 1, annuity)
    yields = 2 * simple / (1 + jnp.sqrt(1 + compounding * simple)) if compounding.any() else simple
    return jnp.where(flat == 0, final_rate, yields)
