"""A yield curve on one date."""

import functools
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.arguments import Floats, Numbers, as_floats, host_floats, is_traced, nan_unless, require, show
from .._core.domains import NON_NEGATIVE, RATE
from .._core.parameters import Parameterized, within
from .._numerics.linear import solve
from .._numerics.special import ratio
from .bonds import par_yields

_NEWTON_STEPS = 20


class Curve(Parameterized):
    """Continuous zero `rates` at ascending `maturities`, in years.

    The forward rate is constant from today to the first maturity, from each to the next, and beyond
    the last. Build one with `from_zero_rates`, `from_par_yields` or `RateTable.curve`.
    """

    _maturities: tuple[float, ...] = eqx.field(static=True)
    rates: Float[Array, " maturities"] = within(RATE.but(free=False))

    def __init__(self, *, maturities: Numbers, rates: Numbers) -> None:
        self._maturities, self.rates = _in_order(maturities, "rates", rates)

    @classmethod
    def from_zero_rates(cls, maturities: Numbers, rates: Numbers) -> Self:
        """From continuously compounded decimal rates."""
        return cls(maturities=maturities, rates=rates)

    @classmethod
    def from_par_yields(cls, maturities: Numbers, yields: Numbers) -> Self:
        """The curve whose `par_yield` is these semi-annual decimal yields. Bills, under a year, pay no coupon."""
        knots, quotes = _in_order(maturities, "yields", yields)
        valid = require(RATE.conditions("Curve: yields", quotes))
        with jax.ensure_compile_time_eval():
            rates, matched = _bootstrap(knots, quotes)
        valid &= require([(matched, f"No positive prices give the par yields {show(quotes)}. Check them for a slip.")])
        return cls(maturities=knots, rates=nan_unless(valid, rates))

    @property
    def maturities(self) -> Float[np.ndarray, " maturities"]:
        return np.array(self._maturities)

    def bond_price(self, t: Numbers) -> Floats:
        """The price of 1 paid in `t` years."""
        return jnp.exp(-self.zero_rate(t) * as_floats("t", t))

    def zero_rate(self, t: Numbers) -> Floats:
        times = as_floats("t", t)
        return nan_unless(
            require(NON_NEGATIVE.conditions("t", times)), _zero_rates(self._maturities, self.rates, times)
        )

    def par_yield(self, t: Numbers) -> Floats:
        """Semi-annual; under a year, a bill's bond-equivalent yield."""
        return par_yields(self.zero_rate, t)

    def _arguments(self) -> dict[str, Any]:
        return {"maturities": self.maturities, "rates": self.rates}

    def _log_price(self, t: Floats) -> Floats:
        return -t * _zero_rates(self._maturities, self.rates, t)

    def _forward_rate(self, t: Floats) -> Floats:
        return _stretch(self._maturities, self.rates, t)[2]


def _in_order(maturities: Numbers, name: str, values: Numbers) -> tuple[tuple[float, ...], Floats]:
    years, quotes = host_floats("maturities", maturities), as_floats(name, values)
    if not years.size:
        raise ValueError("A curve needs at least one quote, but maturities is empty.")
    if years.ndim != 1 or years.shape != quotes.shape:
        raise ValueError(
            f"maturities and {name} must be lists of one length, not of shapes {years.shape} and {quotes.shape}."
        )
    if not np.all((years > 0) & (years <= 1000)) or len(np.unique(years)) < len(years):
        raise ValueError(f"maturities must be different numbers of years, above 0 and up to 1000, not {show(years)}.")
    order = np.argsort(years)
    return tuple(years[order].tolist()), as_floats(name, (quotes if is_traced(quotes) else np.asarray(quotes))[order])


@functools.partial(jax.jit, static_argnums=0)
def _stretch(maturities: tuple[float, ...], rates: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
    """Where the stretch that holds `t` starts, the zero rate times that, and its forward rate."""
    knots = jnp.array((0.0, *maturities))
    areas = knots * jnp.insert(rates, 0, 0)
    # A date of a simulation that is a maturity but for rounding counts as that maturity.
    index = jnp.minimum(jnp.searchsorted(knots[1:] * (1 - 8 * jnp.finfo(knots.dtype).eps), t), len(maturities) - 1)
    return knots[index], areas[index], (jnp.diff(areas) / jnp.diff(knots))[index]


@functools.partial(jax.jit, static_argnums=0)
def _zero_rates(maturities: tuple[float, ...], rates: Floats, t: Floats) -> Floats:
    start, area, forward = _stretch(maturities, rates, t)
    return ratio(area + forward * (t - start), t, rates[0])


@functools.partial(jax.jit, static_argnums=0)
def _bootstrap(maturities: tuple[float, ...], yields: Floats) -> tuple[Floats, Array]:
    def miss(rates: Floats) -> Floats:
        return par_yields(lambda t: _zero_rates(maturities, rates, jnp.asarray(t)), maturities) - yields

    rates = lax.fori_loop(0, _NEWTON_STEPS, lambda _, x: x - solve(jax.jacfwd(miss)(x), miss(x)), yields)
    return rates, (abs(miss(rates)) < 100 * jnp.finfo(rates.dtype).eps) & (abs(rates) <= 1)
