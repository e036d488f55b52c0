"""The columns of a table: finding one, and choosing and converting those that make up a curve."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.arguments import one_of
from .conventions import QUOTES, Convention, curve_quotes
from .tenors import parse_tenor, position_of, tenor_label


class Column(NamedTuple):
    position: int
    name: str
    tenor: float
    convention: Convention
    units: str | None
    averaging_span: float


def listing(columns: Sequence[Column]) -> str:
    def entry(column: Column) -> str:
        is_plain = math.isnan(column.tenor) or column.name == tenor_label(column.tenor)
        return column.name if is_plain else f"{column.name} ({tenor_label(column.tenor)})"

    entries = list(map(entry, columns))
    return ", ".join(entries if len(entries) <= 120 else [*entries[:20], f"and {len(entries) - 20:,} more"])


def find_column(columns: Sequence[Column], wanted: str | None) -> Column:
    """By name, else by tenor, else by whole words of a name, else by any part of one."""
    if wanted is None:
        if len(columns) > 1:
            raise ValueError(f"The table has several columns. Choose one with column: {listing(columns)}.")
        return columns[0]
    if not isinstance(wanted, str):
        raise TypeError(f'column must be a name or a tenor such as "10y", not {wanted!r}.')
    text, tenor = wanted.casefold().strip(), parse_tenor(wanted)
    matches = [column for column in columns if column.name.casefold() == text]
    matches = matches or [columns[n] for n in position_of(tenor, [column.tenor for column in columns])]
    if not matches and math.isnan(tenor) and text:
        matches = [column for column in columns if _is_part(text, column.name.casefold(), whole_words=True)]
        matches = matches or [column for column in columns if _is_part(text, column.name.casefold(), False)]
    if not matches:
        raise ValueError(f"There is no column {wanted!r}. The columns are: {listing(columns)}.")
    if len(matches) > 1:
        names = " and ".join(repr(column.name) for column in matches[:6]) + " and more" * (len(matches) > 6)
        raise ValueError(f"{wanted!r} could be any of {names}. Choose one by a part of its name that only it has.")
    return matches[0]


def _is_part(text: str, name: str, whole_words: bool) -> bool:
    if whole_words:
        return re.search(rf"(?<![^\W_]){re.escape(text)}(?![^\W_])", name) is not None
    # GS1 is no part of GS10, and a short name may be a code that differs from another by one letter.
    return len(text) > 3 and len(name) > 24 and re.search(rf"{re.escape(text)}(?!(?<=\d)\d)", name) is not None


def curve_columns(columns: Sequence[Column], quotes: str | None, compounding: str | None) -> tuple[list[Column], str]:
    """Of columns with tenors, those of one curve, with all that is known of their conventions; and their kind."""
    columns = [column._replace(convention=column.convention.with_compounding(compounding)) for column in columns]
    kinds = {column.convention.quotes for column in columns if not _fits_any_curve(column)}
    known = [kind for kind in ("zero", "price", "par") if kind in kinds]
    if quotes is None and None in kinds and len(known) < 2:
        raise ValueError(
            "The header leaves in doubt whether these are par yields or zero rates. Set quotes to par or zero."
        )
    # Where there are several kinds they describe one curve, and zero rates need no bootstrap.
    kind = one_of("quotes", (*known, "zero")[0] if quotes is None else quotes, QUOTES)
    if len(known) > 1:
        columns = [column for column in columns if column.convention.quotes == kind]
    elif known == ["price"] and kind == "zero":
        kind = "price"
    if not columns:
        raise ValueError(f"No column holds {kind} quotes. Set quotes to {' or '.join(known)}.")
    for column in columns:
        if kind == "price" and column.convention.quotes != "price" and column.units not in ("decimal", None):
            raise ValueError(
                f"{column.name} was read as a rate in {column.units}. If it holds discount factors, "
                "set quotes to price when the file is read."
            )
        if kind == "par" and column.convention.quotes == "price":
            raise ValueError(f"{column.name} holds discount factors, and not par yields. Set quotes to price.")
    return [column._replace(convention=column.convention._replace(quotes=kind)) for column in columns], kind


def _fits_any_curve(column: Column) -> bool:
    return column.convention.quotes is None and column.convention.is_bill(column.tenor)


def by_tenor(columns: Sequence[Column]) -> list[Column]:
    """In ascending order, if no two share a tenor."""
    ordered = sorted(columns, key=lambda column: column.tenor)
    for first, second in itertools.pairwise(ordered):
        if first.tenor == second.tenor:
            raise ValueError(
                f"{first.name!r} and {second.name!r} both have the tenor {tenor_label(first.tenor)}. "
                "Set columns to the headings or the name of one curve when the file is read."
            )
    return ordered


def converted(rates: np.ndarray, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """The `curve_quotes` of these columns of `rates`, each by its own convention."""
    quotes, coupons = zip(
        *(
            curve_quotes(rates[..., [column.position]], np.array([column.tenor]), column.convention)
            for column in columns
        ),
        strict=True,
    )
    for column, quote in zip(columns, quotes, strict=True):
        if (lost := ~np.isfinite(quote[..., 0]) & ~np.isnan(rates[..., column.position])).any():
            raise ValueError(
                f"{column.name} is {np.extract(lost, rates[..., column.position])[0]:g}, which implies no positive "
                "price. Check its units and its compounding."
            )
    return np.concatenate(quotes, axis=-1), np.concatenate(coupons)
