"""A model's option prices against a market's, as normal volatilities."""

import itertools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Numbers, Scalar, as_floats, is_traced, nan_unless, one_of
from ..._instruments.book import Book, Prices, listed
from ..._instruments.instruments import Swaption
from ..._instruments.pricing import book_prices
from ..._instruments.volatility import (
    KINDS,
    Quotes,
    as_normal,
    as_quotes,
    bond_prices,
    checked_shift,
    european_book,
    normal_volatilities,
    volatilities_of,
)
from ..._market.swaptions import SwaptionTable
from ..._models.base import AbstractModel, checked_system
from .base import Comparison, MeanSquare, Row, checked_weights, weighted

_MOST_ROWS, _WORST_ROWS = 40, 12
"""A summary of more quotes than the first shows only so many of the largest misses."""


class OptionLoss(MeanSquare):
    """The mean squared miss of normal volatilities, in percentage points.

    The model's volatilities are implied with its own curve. So put it in a `FittedToCurve`, or add a `BondPriceLoss`.

    **Arguments:**

    - `instruments`: a list of European options, or one or more tables from `read_swaptions`.
    - `prices`, `volatilities`: one of the two, with an entry for each strike of each option. A table has its own.
    - `kind`: "normal" or "lognormal", of the `volatilities`, which are decimals.
    - `shift`: the decimal that lognormal `volatilities` add to rates.
    - `curve`: the market's, which turns prices and lognormal volatilities into normal ones. By default, the model's.
    - `weights`: a number for each quote.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01)
    >>> loss = jxr.OptionLoss([jxr.Swaption(1, 5), jxr.Swaption(5, 5)], volatilities=[0.0080, 0.0070])
    >>> print(f"{100 * loss(model) ** 0.5:.1f} bp")
    3.8 bp
    """

    _book: Book
    _quotes: Quotes
    _shift: Scalar
    _kind: str = eqx.field(static=True)
    """Of the quotes: one of the kinds of volatility, or "price"."""
    _labels: tuple[tuple[str, bool], ...] = eqx.field(static=True)
    """For each quote, its option's name and whether that has several strikes."""

    _typical_miss = 0.02
    _immaterial = 5e-4

    def __init__(
        self,
        instruments: Any,
        *,
        prices: Numbers | None = None,
        volatilities: Numbers | None = None,
        kind: str = "normal",
        shift: float = 0.0,
        curve: Any = None,
        weights: Numbers | None = None,
    ) -> None:
        tables = list(instruments) if isinstance(instruments, list | tuple) else [instruments]
        if tables and all(isinstance(table, SwaptionTable) for table in tables):
            if curve is None or prices is not None or volatilities is not None:
                raise ValueError("A table of swaptions needs the curve of its date, and no other quotes. Pass curve=.")
            options, quotes = zip(*(_from_table(table, curve) for table in tables), strict=True)
            instruments, volatilities, kind = [*itertools.chain(*options)], jnp.concatenate(quotes), "normal"
        if (prices is None) == (volatilities is None):
            raise ValueError("OptionLoss needs the market's prices or its volatilities. Pass one of the two.")
        options, shape, _ = listed(instruments)
        self._book, self._kind = european_book(options), one_of("kind", kind, KINDS) if prices is None else "price"
        self._shift = checked_shift(shift, self._kind)
        name, given = ("volatilities", volatilities) if prices is None else ("prices", prices)
        self._quotes = as_quotes(name, given, shape)  # pyright: ignore[reportArgumentType]
        if prices is None and not is_traced(self._quotes):
            _require_volatilities(np.asarray(self._quotes), kind)
        if curve is not None:
            self._quotes, self._kind = self._targets(bond_prices(curve, self._book)), "normal"
        sizes = [int(np.prod(option.shape)) for option in options]
        self._labels = tuple(
            (one._label(), size > 1) for one, size in zip(options, sizes, strict=True) for _ in range(size)
        )
        count = self._book.count
        self._weights = as_floats(
            "weights", np.ones(count) if weights is None else checked_weights(weights, count, "quotes")
        )

    def _targets(self, bonds: Prices) -> Quotes:
        if self._kind == "normal":
            return self._quotes
        if self._kind == "price":
            return volatilities_of(self._book, bonds, self._quotes, "normal")
        return as_normal(self._book, bonds, self._quotes, self._shift)

    def _both(self, model: AbstractModel) -> tuple[Quotes, Quotes, Prices]:
        """The market's volatilities and the model's, and its bond prices."""
        (system, valid), bonds = checked_system(model), model.bond_price(self._book.times)
        prices = book_prices(system, self._book, bonds if self._book.has_money else None)
        targets = self._targets(bonds)
        return targets, nan_unless(valid, normal_volatilities(self._book, bonds, prices, targets)), bonds

    def _residuals(self, model: AbstractModel) -> Float[Array, " residuals"]:
        targets, fitted, _ = self._both(model)
        return weighted(100 * (fitted - targets), self._weights)

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        targets, fitted, bonds = self._both(model)
        distances, rows = np.asarray(_over_forward(self._book, bonds)), []
        for (label, is_smile), distance, target, value in zip(
            self._labels, distances, targets.tolist(), fitted.tolist(), strict=True
        ):
            name = f"{label}, {round(1e4 * distance):+d} bp" if is_smile or abs(distance) > 5e-5 else label
            rows.append(Row(name, target, value, 100 * (value - target)))
        by_miss = sorted(rows, key=lambda row: -abs(row.miss))
        cells = [
            (
                row.name,
                f"{1e4 * row.target:.2f} bp",
                f"{1e4 * row.fitted:.2f} bp",
                f"{round(100 * row.miss, 2) + 0:+.2f} bp",
            )
            for row in (rows if len(rows) <= _MOST_ROWS else by_miss[:_WORST_ROWS])
        ]
        worst, typical = by_miss[0], np.sqrt(np.mean([row.miss**2 for row in rows]))
        verdict = (
            f"Normal volatilities miss by {100 * typical:.2f} bp root mean square, and by "
            f"{100 * abs(worst.miss):.2f} bp at {worst.name}."
        )
        if len(cells) < len(rows):
            verdict += f" These are the {len(cells)} largest misses of {len(rows)}. fit.table and --json have them all."
        return [Comparison("Normal volatility", rows, cells, verdict)]


def _from_table(table: SwaptionTable, curve: Any) -> tuple[list[Swaption], Quotes]:
    """A swaption for each expiry and tenor, and the normal volatilities."""
    pairs, counts = np.unique(np.column_stack([table.expiries, table.tenors]), axis=0, return_counts=True)
    terms: dict[str, Any] = {"frequency": table.frequency, "day_basis": table.day_basis}
    at_the_money = Book.of([Swaption(*pair, **terms) for pair in pairs])
    forwards = at_the_money.forwards(bond_prices(curve, at_the_money))
    rates = np.asarray(forwards.forward)[np.argsort(forwards.quote)[: len(pairs)]]
    strikes = np.split(table.strikes + table.over_forward * np.repeat(rates, counts), np.cumsum(counts)[:-1])
    options = [Swaption(*row, **terms) for row in zip(*pairs.T, strikes, strict=True)]
    book, quotes = Book.of(options), as_floats("volatilities", table.volatilities)
    return options, quotes if table.kind == "normal" else as_normal(
        book, bond_prices(curve, book), quotes, as_floats("shift", table.shift)
    )


@eqx.filter_jit
def _over_forward(book: Book, bonds: Prices) -> Floats:
    """Each strike, less the forward of its option."""
    forwards = book.forwards(bonds)
    parts = (forwards.annuity * (forwards.strike - forwards.forward), forwards.annuity)
    distance, annuity = (jax.ops.segment_sum(part, forwards.quote, book.count) for part in parts)
    return distance / annuity


def _require_volatilities(values: np.ndarray, kind: str) -> None:
    if not np.all((values > 0) & (values < np.inf)):
        raise ValueError("volatilities must be finite and above zero. Leave out the options that have no quote.")
    if values.max() > (0.5 if kind == "normal" else 10):
        raise ValueError(
            f"A {kind} volatility of {values.max():g} is not credible. They are decimals: write 0.0070 for a normal 70 "
            'bp, or 0.35 with kind="lognormal" for 35%.'
        )
