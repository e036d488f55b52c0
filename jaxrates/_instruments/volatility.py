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
    "A lognormal volatility needs a forward and a strike above zero. Use a normal one, or a shift.",
    "The price {price:.6g} is below {least:.6g}, which exercise is worth on this curve, so it allows arbitrage. Check "
    "the curve, and that prices are per unit of notional.",
    "The price {price:.6g} is not below {most:.6g}, the most that the option can be worth on this curve under this "
    "kind of volatility. Check that prices are per unit of notional.",
    "The price {price:.6g} is what exercise is worth, but for rounding, so it tells no volatility. Use a strike nearer "
    "the money, or the option that is out of the money.",
)


def implied_volatility(
    instrument: Any, price: Numbers, curve: Any, kind: str = "normal", *, shift: float = 0.0
) -> Floats:
    """The volatility at which Bachelier's or Black's formula gives a price.

    It is that of a swaption's forward swap rate, of a bond option's forward price, or one for all of a cap's rates.

    **Arguments:**

    - `instrument`: a European option, or a list of them.
    - `price`: per unit of notional, in the shape that `model.price(instrument)` has.
    - `curve`: a `Curve` or a model, which gives the forwards and the discounting.
    - `kind`: "normal" or "lognormal".
    - `shift`: a decimal that a lognormal volatility adds to the forward and the strike.

    **Returns:** decimals per root year, in the shape of the prices. So 0.0070 is a normal volatility of 70 bp.

    **Raises:** `ValueError` for a price that allows arbitrage, or whose time value is lost in rounding. When
    traced, that entry alone is NaN.

    **Example:**

    >>> import jaxrates as jxr
    >>> model, swaption = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01), jxr.Swaption(5, 5)
    >>> print(f"{jxr.implied_volatility(swaption, model.price(swaption), model):.5f}")
    0.00651
    """
    options, shape, valid = listed(instrument)
    book, kind = european_book(options), one_of("kind", kind, KINDS)
    volatilities = volatilities_of(
        book, bond_prices(curve, book), as_quotes("price", price, shape), kind, checked_shift(shift, kind)
    )
    return nan_unless(valid, volatilities.reshape(shape))


def checked_shift(shift: Any, kind: str) -> Floats:
    number = as_floats("shift", shift)
    if number.ndim or not (is_traced(number) or 0 <= on_host(number) <= 0.2 * (kind == "lognormal")):
        raise ValueError(
            f"shift must be a decimal from 0 to 0.2, and only lognormal volatilities have one, not {shift!r}."
        )
    return number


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
    quotes = as_floats(name, numbers)
    if quotes.shape not in (shape, ()):
        raise ValueError(f"{name} has shape {quotes.shape}, and the instruments' strikes need {shape}.")
    return jnp.broadcast_to(quotes, shape).ravel()


def volatilities_of(book: Book, bonds: Prices, prices: Quotes, kind: str, shift: Any = 0.0) -> Quotes:
    """Checked."""
    return _checked(book, prices, *_inverted(book, bonds, prices, kind, shift))


def as_normal(book: Book, bonds: Prices, lognormal: Quotes, shift: Any) -> Quotes:
    """Checked. The two kinds share their time value, so no digits are lost to the value of exercise."""
    prices, *inverted = _as_normal(book, bonds, lognormal, shift)
    return _checked(book, prices, *inverted)


def _checked(book: Book, prices: Quotes, volatilities: Quotes, faults: Array, least: Quotes, most: Quotes) -> Quotes:
    if not is_traced((volatilities, faults)):
        for message, where in zip(_FAULTS, on_host(faults), strict=False):
            if where.any():
                first = int(where.argmax())
                place = f"Quote {first} of {book.count}: " * (book.count > 1)
                raise ValueError(place + message.format(price=prices[first], least=least[first], most=most[first]))
    return volatilities


@eqx.filter_jit
def _as_normal(
    book: Book, bonds: Prices, lognormal: Quotes, shift: Any
) -> tuple[Quotes, Quotes, Array, Quotes, Quotes]:
    forwards = _shifted(book.forwards(bonds), shift)
    time_values = _time_value(forwards, lognormal, "lognormal")
    prices = _intrinsic(forwards, book.count) + time_values
    _, faults, least, most = _inverted(book, bonds, prices, "lognormal", shift)
    return prices, nan_unless(~faults[:-1].any(0), _solved(forwards, time_values, "normal")), faults[:-1], least, most


@eqx.filter_jit
def normal_volatilities(book: Book, bonds: Prices, prices: Quotes, targets: Quotes) -> Quotes:
    """For a search. A time value that a model's rounding may have ruined counts as a tiny one, and meets any target
    whose own is smaller still.
    """
    forwards, least = book.forwards(bonds), 100 * jnp.finfo(prices.dtype).eps ** 1.1
    time_values = prices - _intrinsic(forwards, book.count)
    is_lost = (time_values <= least) & (_time_value(forwards, targets, "normal") <= least)
    return jnp.where(is_lost, targets, _solved(forwards, jnp.maximum(time_values, least), "normal"))


def _shifted(forwards: Forwards, shift: Any) -> Forwards:
    return forwards._replace(forward=forwards.forward + shift, strike=forwards.strike + shift)


@eqx.filter_jit
def _inverted(book: Book, bonds: Prices, prices: Quotes, kind: str, shift: Any) -> tuple[Quotes, Array, Quotes, Quotes]:
    """With each of the `_FAULTS`, and the range of prices."""
    forwards = _shifted(book.forwards(bonds), shift)

    def total(values: Floats) -> Quotes:
        return jax.ops.segment_sum(values.astype(prices.dtype), forwards.quote, book.count)

    least, most, lower = _intrinsic(forwards, book.count), total(forwards.most), jnp.minimum(*forwards[1:3])
    is_open, is_lognormal = forwards.expiry > 0, kind == "lognormal"
    most = jnp.minimum(most, least + total(forwards.annuity * lower * is_open)) if is_lognormal else most
    rounding = 16 * jnp.finfo(prices.dtype).eps * total(forwards.most)
    is_negative = is_lognormal & (total(is_open & (lower <= 0)) > 0)
    # Out of the money a price keeps its digits. Only at the money does no time value mean no volatility.
    is_away = (
        total(is_open & (forwards.annuity * abs(forwards.forward - forwards.strike) <= rounding[forwards.quote])) == 0
    )
    is_lost = is_away & (prices - least <= jnp.where(least > 0, rounding, 0))
    faults = [jnp.isnan(prices), total(is_open) == 0, is_negative, prices < least - rounding, prices >= most, is_lost]
    faults = jnp.stack(faults)
    has_time = ~faults.any(0) & (prices > least)
    usual = _time_value(forwards, jnp.full(book.count, 0.1), kind)
    volatilities = _solved(forwards, jnp.where(has_time, prices - least, usual), kind)
    return nan_unless(~faults.any(0), jnp.where(has_time, volatilities, 0)), faults, least, most


def _solved(forwards: Forwards, time_values: Quotes, kind: str) -> Quotes:
    ends = (jnp.asarray(end, time_values.dtype) for end in _RANGE)
    volatilities = jnp.exp(invert(lambda logs: _time_value(forwards, jnp.exp(logs), kind), time_values, *ends))
    return jnp.where(jnp.isnan(time_values), jnp.nan, volatilities)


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
        value = std * jax.scipy.stats.norm.pdf(score) - distance * ndtr(-score)
    else:
        lower = (forward + strike - distance) / 2
        is_open, lower = is_open & (lower > 0), jnp.where(lower > 0, lower, 1)
        score = jnp.minimum(jnp.log1p(distance / lower) / std, 50)
        value = lower * ndtr(std / 2 - score) - (lower + distance) * ndtr(-std / 2 - score)
    return jax.ops.segment_sum(jnp.where(is_open, forwards.annuity * value, 0), forwards.quote, len(volatilities))


def _distance(gain: Floats) -> Floats:
    return jnp.where(gain < 0, -gain, gain)
