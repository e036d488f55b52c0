"""The prices of instruments under a system."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._core.arguments import Floats, as_floats, is_traced, nan_unless
from .._engines.system import System
from .book import Book, Prices, listed
from .instruments import AbstractOption, CouponBond
from .regression import regressed

BondPrices = Callable[[Floats], Floats]


def book_prices(system: System, book: Book, prices: Prices | None) -> Float[Array, " quotes"]:
    """`prices` are needed for strikes at the money."""
    known = system.known_discount(book.times)
    rights = [legs.rights(book.times, prices, known) for legs in book.groups]
    return book.totals([system.option_prices(one) for one in rights])


def instrument_prices(
    system: System, bond_price: BondPrices, instruments: Any, key: PRNGKeyArray | None, paths: int, with_error: bool
) -> Any:
    """With their standard errors, if asked."""
    instruments, shape, valid = listed(instruments, bonds=True)

    def solved(options: list[AbstractOption]) -> Floats:
        book = Book.of(options)
        return book_prices(system, book, bond_price(book.times) if book.has_money else None)

    def is_solved(one: Any) -> bool:
        return isinstance(one, AbstractOption) and (one._legs()[0].exercises == 1 or system.process.fits_on_a_grid)

    options = [one for one in instruments if is_solved(one)]
    prices = solved(options) if options else jnp.zeros(0)
    parts, errors, first = [], [], 0
    for one in instruments if len(options) < len(instruments) else ():
        if isinstance(one, CouponBond):
            price, error = (one.amounts * bond_price(as_floats("times", one.times))).sum()[None], 0.0
        elif is_solved(one):
            price, error = prices[first : (first := first + math.prod(one.shape))], 0.0
        else:
            price, error = regressed(system, one, bond_price, solved, key, paths)
            if not with_error and not is_traced(error):
                warnings.warn(
                    f"With several factors a Bermudan swaption is priced on {paths:,} paths, here with a standard "
                    f"error of {error.max():.1e}. Pass standard_error=True to get that, and more paths to lower it.",
                    stacklevel=3,
                )
        parts.append(price)
        errors.append(jnp.zeros(price.shape) + error)
    prices = nan_unless(valid, (jnp.concatenate(parts) if parts else prices).reshape(shape))
    return prices, (jnp.concatenate(errors).reshape(shape) if errors else 0 * prices) if with_error else None
