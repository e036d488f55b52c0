"""The zero rates at which a curve matches par yields."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from .._core.arguments import Floats, as_floats, is_traced, show
from .._numerics.compiling import compiled
from .._numerics.linear import apply, product, solve
from .bonds import coupons as schedule
from .bonds import par_terms, par_yields
from .interpolation import Nodes, Scheme, zero_rates

_NEWTON_STEPS, _SWEEPS = 20, 40


@compiled
def bootstrap(scheme: Scheme, coupons: tuple[int, ...], quotes: Nodes) -> tuple[Floats, Bool[Array, " maturities"]]:
    """The zero rates, and whether each quote is met. All are solved at once, since a spline links them.

    `quotes.rates` has a par yield with so many `coupons` a year at each maturity or, with none, a zero rate.
    """

    def miss(rates: Floats) -> Floats:
        def zero_rate(t: np.ndarray) -> Floats:
            return zero_rates(scheme, quotes._replace(rates=rates), jnp.asarray(t))

        implied = rates
        for per_year in sorted(set(coupons) - {0}):
            yields = par_yields(zero_rate, scheme.maturities, per_year)
            implied = jnp.where(np.array(coupons) == per_year, yields, implied)
        return implied - quotes.rates

    def improve(_: int, state: tuple[Floats, Floats, Floats]) -> tuple[Floats, Floats, Floats]:
        """The next rates, and these with their misses, so that the check needs no further copy of `miss`."""
        rates = state[0]
        slopes, misses = jax.jacfwd(lambda rates: (gaps := miss(rates), gaps), has_aux=True)(rates)
        return rates - solve(slopes, misses), rates, misses

    _, rates, misses = lax.fori_loop(0, _NEWTON_STEPS + 1, improve, (quotes.rates,) * 3)
    return rates, (abs(misses) < 100 * jnp.finfo(rates.dtype).eps) & (abs(rates) <= 1)


def coupon_dates(maturities: np.ndarray, per_year: np.ndarray) -> np.ndarray:
    """The dates of payments that are no quote's maturity."""
    paid = [schedule(years, count)[0] for years, count in zip(maturities, per_year, strict=True) if count]
    dates = np.unique(np.round(np.concatenate([np.zeros(0), *paid]), 9))
    return dates[abs(dates[:, None] - maturities).min(1) > 1e-3]


@compiled
def with_coupon_kernels(scheme: Scheme, per_year: tuple[int, ...], quotes: Floats, plain: Nodes) -> Nodes:
    """Smith and Wilson's fit as supervisors make it, with a Wilson function at each date on which a quote pays.

    `plain` has the zero rates of the fit with one at each maturity alone, which serve the quotes that pay only once.
    """
    assert plain.ultimate_rate is not None and plain.alpha is not None
    maturities, count = np.array(scheme.maturities), len(scheme.maturities)
    dates, alpha, ultimate = np.append(maturities, scheme.coupon_dates), plain.alpha, jnp.log1p(plain.ultimate_rate)
    pays, accruals = (np.array(per_year) > 0) & (maturities >= 1), np.zeros((count, len(dates)))
    for row in np.flatnonzero(pays):
        paid, periods = schedule(maturities[row], per_year[row])
        np.add.at(accruals[row], abs(dates - paid[:, None]).argmin(1), periods)
    flows = jnp.exp(-ultimate * dates) * (quotes[:, None] * accruals + np.eye(count, len(dates)))
    misses = jnp.where(pays, 1, jnp.exp(-plain.rates * maturities)) - flows.sum(1)
    near, far = alpha * np.minimum.outer(dates, dates), alpha * np.maximum.outer(dates, dates)
    kernels = product(near + jnp.exp(near - far) * jnp.expm1(-2 * near) / 2, flows.T)
    excess = jnp.zeros(len(dates))
    # Wilson functions are nearly dependent, and a second solve removes what the first has left.
    for _ in range(2):
        excess += apply(kernels, solve(product(flows, kernels), misses - apply(flows, excess)))
    rates = ultimate - jnp.log1p(excess) / dates
    fitted = plain._replace(rates=rates[:count])
    between = zero_rates(scheme._replace(coupon_dates=()), fitted, jnp.asarray(scheme.coupon_dates))
    return fitted._replace(coupon_spreads=rates[count:] - between)


def semiannual_par_yields(quotes: np.ndarray, tenors: np.ndarray, coupons: np.ndarray) -> np.ndarray:
    """Rows of quotes, with NaN where missing, as the par yields of each row's flat-forward curve."""
    if (coupons == 2).all():
        return quotes
    yields = np.full_like(quotes, np.nan)
    patterns, numbers = np.unique(~np.isnan(quotes), axis=0, return_inverse=True)
    for number, present in enumerate(patterns):
        if present.any():
            cells = np.ix_(numbers.ravel() == number, present)
            scheme = Scheme(tuple(tenors[present].tolist()), "flat_forward")
            yields[cells] = _restated(scheme, tuple(coupons[present].tolist()), as_floats("quotes", quotes[cells]))
    if (failed := (np.isnan(yields) & ~np.isnan(quotes)).any(1)).any():
        raise ValueError(
            f"No positive prices give the par yields {show(quotes[failed.argmax()])}. Check them for a slip."
        )
    return np.where(coupons == 2, quotes, yields)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _restated(scheme: Scheme, coupons: tuple[int, ...], quotes: Floats) -> Floats:
    def one_date(row: Floats) -> Floats:
        rates, matched = bootstrap(scheme, coupons, Nodes(row, None, None))
        yields = par_yields(lambda t: zero_rates(scheme, Nodes(rates, None, None), jnp.asarray(t)), scheme.maturities)
        return jnp.where(matched.all(), yields, jnp.nan)

    return lax.map(one_date, quotes)


def zero_rates_by_row(quotes: Any, tenors: np.ndarray) -> tuple[Any, Any]:
    """For rows of par yields with gaps: zero rates on a spline in the root of time, and their slopes in the quotes.

    Every panel of par yields needs these, so they come from NumPy where they can: `bootstrap` would compile first.
    """
    from scipy.interpolate import CubicSpline

    xp = jnp if is_traced(quotes) else np
    dates, accruals, compounding = par_terms(tenors)
    spread = np.ones((1, len(dates)))
    if len(tenors) > 1:
        spread = CubicSpline(tenors**0.5, np.eye(len(tenors)), bc_type="natural")(dates.clip(tenors[0]) ** 0.5).T
    yields = _without_gaps(xp, quotes, tenors)
    coupon = yields * (1 + compounding * yields / 4)
    matmul: Any = product if xp is jnp else np.matmul

    def improve(_: int, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """Newton's step for each bond in its own rate. It hardly depends on later rates, so they settle in turn."""
        prices, last = xp.exp(-matmul(state[0], spread * dates)), xp.exp(-state[0] * tenors)
        annuity = matmul(prices, accruals.T)
        duration = coupon * matmul(prices, (accruals * spread * dates).T) + tenors * last
        move = (coupon * annuity + last - 1) / duration
        return state[0] + xp.clip(move, -0.02, 0.02), annuity * (1 + compounding * yields / 2) / duration, move

    state = (yields,) * 3
    if xp is jnp:
        state = lax.fori_loop(0, _SWEEPS, improve, state)
    for sweep in range(_SWEEPS * (xp is np)):
        state = improve(sweep, state)
    return xp.where(abs(state[2]) < 1e-5, state[0], np.nan), state[1]


def _without_gaps(xp: Any, rows: Any, tenors: np.ndarray) -> Any:
    """Linear between the quotes, and flat beyond them. A row with none is zero."""
    is_quoted, values = ~xp.isnan(rows), xp.where(xp.isnan(rows), 0, rows)
    gaps, weights = tenors[:, None] - tenors, 0
    for side in (gaps, -gaps):
        closeness = is_quoted[:, None] * xp.where(side >= 0, 1 / (abs(side) + 1e-12), 0)
        weights += xp.where(closeness == closeness.max(-1, keepdims=True), closeness, 0)
    return (weights / xp.maximum(weights.sum(-1, keepdims=True), 1e-6) * values[:, None]).sum(-1)
