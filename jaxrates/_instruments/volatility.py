"""Bachelier's and Black's formulas, and their inverses.

Both are written for the time value alone. That is the price of the option that is out of the money, which keeps its
digits however far away the strike lies.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from .._core.arguments import Floats, Numbers, as_floats, is_traced, nan_unless, on_host, one_of
from .._numerics.distributions import invert
from .book import Book, Forwards, Prices, listed

KINDS = ("normal", "lognormal")
Quotes = Float[Array, " quotes"]

_RANGE = math.log(1e-12), math.log(1e6)
_FAULTS = (
    "The price {price:.6g} is not a number.",
    "The option expires today, so no volatility affects its price.",
    "A lognormal volatility needs a forward and a strike above zero. Use a normal one.",
    "The price {price:.6g} is below {least:.6g}, which exercise is worth on this curve, so it allows arbitrage. Check "
    "the curve, and that prices are per unit of notional.",
    "The price {price:.6g} is not below {most:.6g}, the most that the option can be worth on this curve under this "
    "kind of volatility. Check that prices are per unit of notional.",
)


def implied_volatility(instrument: Any, price: Numbers, curve: Any, kind: str = "normal") -> Floats:
    """The volatility at which Bachelier's or Black's formula gives a price.

    It is that of a swaption's forward swap rate, of a bond option's forward price, or one for all of a cap's rates.

    **Arguments:**

    - `instrument`: a European option, or a list of them.
    - `price`: per unit of notional, in the shape that `model.price(instrument)` has.
    - `curve`: a `Curve` or a model, which gives the forwards and the discounting.
    - `kind`: "normal" or "lognormal".

    **Returns:** decimals per root year, in the shape of the prices. So 0.0070 is a normal volatility of 70 bp.

    **Raises:** `ValueError` for a price that allows arbitrage. When traced, that entry alone is NaN.

    **Example:**

    >>> import jaxrates as jxr
    >>> model, swaption = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01), jxr.Swaption(5, 5)
    >>> print(f"{jxr.implied_volatility(swaption, model.price(swaption), model):.5f}")
    0.00651
    """
    options, shape, valid = listed(instrument)
    book, kind = european_book(options), one_of("kind", kind, KINDS)
    found = volatilities_of(book, bond_prices(curve, book), as_quotes("price", price, shape), kind)
    return nan_unless(valid, found.reshape(shape))


def european_book(options: list[Any]) -> Book:
    book = Book.of(options)
    if any(legs.exercises > 1 for legs in book.groups):
        raise ValueError("A Bermudan swaption has no implied volatility. Use the European ones on its dates.")
    return book


def bond_prices(curve: Any, book: Book) -> Prices:
    if not hasattr(curve, "bond_price"):
        raise TypeError(f"curve must be a Curve or a model, not {type(curve).__name__}.")
    return curve.bond_price(book.times)


def as_quotes(name: str, numbers: Numbers, shape: tuple[int, ...]) -> Quotes:
    found = as_floats(name, numbers)
    if found.shape not in (shape, ()):
        raise ValueError(f"{name} has shape {found.shape}, and the instruments' strikes need {shape}.")
    return jnp.broadcast_to(found, shape).ravel()


def volatilities_of(book: Book, bonds: Prices, prices: Quotes, kind: str) -> Quotes:
    """Checked."""
    found, faults, least, most = _inverted(book, bonds, prices, kind)
    if not is_traced((found, faults)):
        for message, where in zip(_FAULTS, on_host(faults), strict=True):
            if where.any():
                first = int(where.argmax())
                place = f"Quote {first} of {book.count}: " * (book.count > 1)
                raise ValueError(place + message.format(price=prices[first], least=least[first], most=most[first]))
    return found


@eqx.filter_jit
def prices_of(book: Book, bonds: Prices, volatilities: Quotes, kind: str) -> Quotes:
    forwards = book.forwards(bonds)
    return _intrinsic(forwards, book.count) + _time_value(forwards, volatilities, kind)


@eqx.filter_jit
def normal_volatilities(book: Book, bonds: Prices, prices: Quotes) -> Quotes:
    """For a search: a time value that a model's own rounding has taken to zero or below counts as a tiny one."""
    forwards = book.forwards(bonds)
    time_values = prices - _intrinsic(forwards, book.count)
    return _solved(forwards, jnp.maximum(time_values, 1e4 * jnp.finfo(prices.dtype).eps ** 1.1 / 100), "normal")


@eqx.filter_jit
def _inverted(book: Book, bonds: Prices, prices: Quotes, kind: str) -> tuple[Quotes, Array, Quotes, Quotes]:
    """With each of the `_FAULTS`, and the range of prices."""
    forwards = book.forwards(bonds)

    def total(values: Floats) -> Quotes:
        return jax.ops.segment_sum(values.astype(prices.dtype), forwards.quote, book.count)

    least, most, lower = _intrinsic(forwards, book.count), total(forwards.most), jnp.minimum(*forwards[1:3])
    is_open, is_lognormal = forwards.expiry > 0, kind == "lognormal"
    most = jnp.minimum(most, least + total(forwards.annuity * lower * is_open)) if is_lognormal else most
    rounding = 16 * jnp.finfo(prices.dtype).eps * total(forwards.most)
    is_negative = is_lognormal & (total(is_open & (lower <= 0)) > 0)
    faults = jnp.stack([jnp.isnan(prices), total(is_open) == 0, is_negative, prices < least - rounding, prices >= most])
    has_time = ~faults.any(0) & (prices > least)
    usual = _time_value(forwards, jnp.full(book.count, 0.1), kind)
    found = _solved(forwards, jnp.where(has_time, prices - least, usual), kind)
    return nan_unless(~faults.any(0), jnp.where(has_time, found, 0)), faults, least, most


def _solved(forwards: Forwards, time_values: Quotes, kind: str) -> Quotes:
    ends = (jnp.asarray(end, time_values.dtype) for end in _RANGE)
    found = jnp.exp(invert(lambda logs: _time_value(forwards, jnp.exp(logs), kind), time_values, *ends))
    return jnp.where(jnp.isnan(time_values), jnp.nan, found)


def _intrinsic(forwards: Forwards, count: int) -> Quotes:
    gain = forwards.sign * (forwards.forward - forwards.strike)
    # At the money, this and the time value must take the same side of their kinks.
    return jax.ops.segment_sum(forwards.annuity * (gain + _distance(gain)) / 2, forwards.quote, count)


def _time_value(forwards: Forwards, volatilities: Quotes, kind: str) -> Quotes:
    is_open, forward, strike = forwards.expiry > 0, forwards.forward, forwards.strike
    std = volatilities[forwards.quote] * jnp.sqrt(jnp.where(is_open, forwards.expiry, 1)) + 1e-15
    distance = _distance(forwards.sign * (forward - strike))
    if kind == "normal":
        score = jnp.minimum(distance / std, 50)
        found = std * jax.scipy.stats.norm.pdf(score) - distance * ndtr(-score)
    else:
        lower = (forward + strike - distance) / 2
        is_open, lower = is_open & (lower > 0), jnp.where(lower > 0, lower, 1)
        score = jnp.minimum(jnp.log1p(distance / lower) / std, 50)
        found = lower * ndtr(std / 2 - score) - (lower + distance) * ndtr(-std / 2 - score)
    return jax.ops.segment_sum(jnp.where(is_open, forwards.annuity * found, 0), forwards.quote, len(volatilities))


def _distance(gain: Floats) -> Floats:
    return jnp.where(gain < 0, -gain, gain)
