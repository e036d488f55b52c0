"""Tables of swaption volatilities, as they are kept in spreadsheets."""

import math
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.arguments import one_of, whole_number
from ..._core.files import PathLike
from ..swaptions import SwaptionTable
from ..tenors import as_years, is_bare_number, parse_tenor
from .choices import Choices, Row, Sheet, listed, quoted
from .numbers import MISSING, NUMBER, UNITS, Cells
from .sources import file_sheets

_EXPIRY = re.compile(r"expir|option|exercise", re.IGNORECASE)
_TENOR = re.compile(r"tenor|swap\b|underlying|length|tail", re.IGNORECASE)
_STRIKE = re.compile(r"strike|moneyness|offset|spread", re.IGNORECASE)
_VOLATILITY = re.compile(r"vol|sigma|σ", re.IGNORECASE)
_RELATIVE = re.compile(r"forward|atm|money|offset|spread|relative", re.IGNORECASE)
_KINDS = {"lognormal": r"log[- ]?normal|\bblack\b", "normal": r"(?<!log)(?<!log[- ])normal|bachelier"}
_UNITS = {"percent": r"%|per ?cent", "bp": r"\bbps?\b|basis[- ]point", "decimal": r"decimal"}
_CREDIBLE = {"normal": (1e-4, 0.1), "lognormal": (0.02, 10.0)}
"""The range of a table's median."""
_LAYOUTS = (
    "no table of volatilities was found. Put expiries down the first column and tenors along a row, as in 6M and 10Y, "
    "or name columns Expiry, Tenor and Volatility, with any Strike beside them."
)


class _Quote(NamedTuple):
    expiry: float
    tenor: float
    strike: str
    volatility: str
    line: int


class _Found(NamedTuple):
    sheet: Sheet
    quotes: list[_Quote]
    labels: list[str]
    """What is said of the volatilities, the nearest first."""
    of_strikes: str | None


def read_swaptions(
    path: PathLike,
    *,
    kind: str | None = None,
    units: str | None = None,
    frequency: int = 1,
    expiries: Sequence[str | float] | None = None,
    tenors: Sequence[str | float] | None = None,
    sheet: str | None = None,
) -> SwaptionTable:
    """Read the volatilities of European swaptions from delimited text or a workbook.

    The table has expiries down its first column and tenors along its header. Or it has columns named for the expiry
    and the tenor, and then either a strike and a volatility, or a column for each distance from the money.

    **Arguments:**

    - `path`: the file.
    - `kind`: "normal" or "lognormal". Needed unless the file says which.
    - `units`: "percent", "bp" or "decimal", per root year. Needed unless the file says which.
    - `frequency`: the swaps' fixed payments in a year.
    - `expiries`, `tenors`: keep only these, given as years or as labels such as "6m".
    - `sheet`: a workbook's sheet, if several hold a table.

    **Returns:** a table for `OptionLoss` or `fit_model`, with an entry for each quote in `expiries`, `tenors`,
    `strikes` and `volatilities`.

    **Raises:** `ValueError` for a cell that cannot be read, and wherever the kind or a unit would be a guess.

    **Example:**

    >>> import pathlib, tempfile
    >>> import jaxrates as jxr
    >>> path = pathlib.Path(tempfile.mkdtemp(), "volatilities.csv")
    >>> _ = path.write_text("Normal (bp),2Y,10Y\\n1Y,60,70\\n5Y,75,72\\n")
    >>> jxr.read_swaptions(path).volatilities
    array([0.006 , 0.007 , 0.0075, 0.0072])
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"read_swaptions takes a path, not {type(path).__name__}.")
    kind, units = kind and one_of("kind", kind, _KINDS), units and one_of("units", units, UNITS)
    frequency = whole_number("frequency", frequency, least=1)
    try:
        found = _only_table(file_sheets(path, Choices())[0], sheet)
        kind, (volatilities, units) = kind or _kind(found.labels), _volatilities(found, units)
        strikes, over_forward = _strikes(found)
        rows = _chosen(found, strikes, ~np.isnan(volatilities), expiries, tenors)
        middle, (least, most) = np.median(volatilities[rows]), _CREDIBLE[kind]
        if not least <= middle <= most:
            raise ValueError(
                f"read as {units}, a typical {kind} volatility is {middle:.3%} a year, which is not credible. Set "
                "`kind` and `units`."
            )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    times = np.array([quote[:2] for quote in found.quotes])[rows].T
    return SwaptionTable(times[0], times[1], strikes[rows], volatilities[rows], kind, over_forward, frequency, units)


def _only_table(sheets: list[Sheet], name: str | None) -> _Found:
    if name is not None and name not in (names := [sheet.name for sheet in sheets]):
        raise ValueError(f"there is no sheet {name!r}. Set `sheet` to one of {listed(names)}.")
    found = [_table(sheet) for sheet in sheets if (sheet.name == name if name else not sheet.is_hidden)]
    if len(found := [table for table in found if table is not None]) > 1:
        raise ValueError(f"several sheets hold a table. Set `sheet` to one of {listed(x.sheet.name for x in found)}.")
    if not found:
        raise ValueError(_LAYOUTS)
    return found[0]


def _table(sheet: Sheet) -> _Found | None:
    for position, header in enumerate(sheet.rows[:50]):
        expiry, tenor = (_column(header, word) for word in (_EXPIRY, _TENOR))
        is_list = expiry is not None and tenor is not None and expiry != tenor
        first = next((n for n, cell in enumerate(header.cells) if n and _years(cell) > 0), None)
        keys: list[Any] = [expiry, tenor] if is_list else [] if first is None else [first - 1]
        rows = sheet.rows[position + 1 :]
        data = [row for row in rows if any(map(NUMBER.match, row.cells))]
        notes = " ".join(cell for row in (*sheet.rows[:position], *rows) if row not in data for cell in row.cells)
        # Beside a grid's tenors, a named column may hold remarks but no numbers.
        others = [n for n, cell in enumerate(header.cells) if first and n > first and cell and not _years(cell) > 0]
        if not keys or not data or (not is_list and any(NUMBER.match(row.cell(n)) for row in data for n in others)):
            continue
        if not sheet.is_aligned and len({len(row.cells) for row in (header, *data)}) > 1:
            raise ValueError("between spaces, a row that lacks a cell cannot be placed. Save the table as CSV.")
        if again := next((row for row in rows if row.cells[1:] == header.cells[1:]), None):
            raise ValueError(f"{sheet.place(again.line)} begins a second table. Give each its own sheet or file.")
        if re.search("month", " ".join(map(header.cell, keys)), re.IGNORECASE) and is_bare_number(
            data[0].cell(keys[0])
        ):
            raise ValueError("plain numbers count as years. Write months as in 6M.")
        for row in data:
            if wrong := [row.cell(key) for key in keys if not _years(row.cell(key)) > 0]:
                raise ValueError(
                    f"{sheet.place(row.line)} has {quoted(wrong[0])} for a time. Write it as in 6M or 10Y."
                )
        return (_listed if is_list else _grid)(sheet, header, data, keys, f"{notes} {sheet.name}")
    return None


def _grid(sheet: Sheet, header: Row, data: list[Row], keys: list[int], notes: str) -> _Found:
    corner = " ".join(header.cells[: keys[0] + 1])
    expiry, tenor = (word.search(corner) for word in (_EXPIRY, _TENOR))
    # "Tenor / Expiry" names the rows first.
    order = -1 if expiry and tenor and tenor.start() < expiry.start() and "swaption" not in corner.lower() else 1
    quotes = []
    for row in data:
        for column in range(keys[0] + 1, len(row.cells)):
            if not header.cell(column) and row.cells[column]:
                raise ValueError(f"{sheet.place(row.line)} has a cell under no tenor. Name its column, or remove it.")
            first, second = (_years(row.cell(keys[0])), _years(header.cell(column)))[::order]
            if first > 0 and second > 0:
                quotes.append(_Quote(first, second, "0", row.cells[column], row.line))
    return _Found(sheet, quotes, [corner, notes], None)


def _listed(sheet: Sheet, header: Row, data: list[Row], keys: list[int], notes: str) -> _Found:
    others = {n: cell for n, cell in enumerate(header.cells) if n not in keys and cell}
    named = [n for n, cell in others.items() if _VOLATILITY.search(cell)]
    strike = next((n for n, cell in others.items() if _STRIKE.search(cell) and n not in named), None)
    by_strike = {n: re.sub(r"(?i)^atmf?\s*", "", cell) or "0" for n, cell in others.items()}
    by_strike = {n: cell for n, cell in by_strike.items() if NUMBER.match(cell)}

    def quotes(strikes: dict[int, str]) -> list[_Quote]:
        return [
            _Quote(
                _years(row.cell(keys[0])),
                _years(row.cell(keys[1])),
                text or row.cell(strike or 0),
                row.cell(n),
                row.line,
            )
            for row in data
            for n, text in strikes.items()
        ]

    if len(named) == 1:
        found = quotes({named[0]: "0" if strike is None else ""})
        return _Found(sheet, found, [others[named[0]], notes], None if strike is None else others[strike])
    if named or not by_strike:
        raise ValueError(f"one column must be named as the volatility, and {len(named)} are. Keep one.")
    is_relative = any(_RELATIVE.search(cell) for cell in others.values()) or "0" in by_strike.values()
    return _Found(sheet, quotes(by_strike), [notes], "over the forward" * is_relative)


def _kind(labels: list[str]) -> str:
    if re.search(r"shift|displace", " ".join(labels), re.IGNORECASE):
        raise ValueError("the volatilities seem to be shifted lognormal. Convert them to normal ones, or set `kind`.")
    if (kind := _stated(labels, _KINDS)) is None:
        raise ValueError(
            "it does not say whether the volatilities are normal or lognormal. Set `kind` to one of those."
        )
    return kind


def _volatilities(found: _Found, units: str | None) -> tuple[np.ndarray, str]:
    if units is None and re.search(r"per day|/ ?day|daily vol", " ".join(found.labels), re.IGNORECASE):
        raise ValueError("the volatilities seem to be daily. Multiply them by the root of 252, or set `units`.")
    cells = Cells.of([quote.volatility for quote in found.quotes], Choices())
    if (units := units or cells.units() or _stated(found.labels, _UNITS)) is None:
        raise ValueError("it does not say what unit the volatilities are in. Set `units` to percent, bp or decimal.")
    values, unread = cells.numbers(Choices(units=units))
    _require_read(found, unread | (values <= 0), "volatility", "a number above zero, or leave it empty")
    return values / UNITS[units], units


def _strikes(found: _Found) -> tuple[np.ndarray, bool]:
    """And whether they count from the forward."""
    if found.of_strikes is None:
        return np.zeros(len(found.quotes)), True
    texts = [quote.strike for quote in found.quotes]
    is_relative = bool(_RELATIVE.search(found.of_strikes))
    cells = Cells.of([re.sub(r"(?i)^atmf?$", "0", text) if is_relative else text for text in texts], Choices())
    if (units := cells.units() or _stated([found.of_strikes], _UNITS)) is None:
        raise ValueError(
            'it does not say what unit the strikes are in. Write them as in 50bp, or name it: "Strike (%)".'
        )
    values, unread = cells.numbers(Choices(units=units))
    is_quoted = np.array([quote.volatility.lower() not in MISSING for quote in found.quotes])
    _require_read(found, is_quoted & (unread | np.isnan(values)), "strike", "a number")
    if not is_relative and (units == "bp" or np.nanmin(values) == -np.nanmax(values)):
        raise ValueError(
            'it does not say whether the strikes count from the forward. Name them "Strike over the forward (bp)", or '
            "give whole strikes in percent."
        )
    return values / UNITS[units], is_relative


def _chosen(found: _Found, strikes: np.ndarray, kept: np.ndarray, *wanted: Sequence[str | float] | None) -> np.ndarray:
    """The positions of the quotes to keep, in order."""
    keys = np.column_stack([[quote[:2] for quote in found.quotes], strikes])
    for name, labels, times in zip(("expiries", "tenors"), wanted, keys.T, strict=False):
        if labels is not None:
            labels = labels.split(",") if isinstance(labels, str) else labels
            kept = kept & np.isclose(times[:, None], [as_years(f"`{name}`", label) for label in labels]).any(1)
    rows = np.flatnonzero(kept)[np.lexsort(keys[kept].T[::-1])]
    if not len(rows):
        raise ValueError("no volatility is left. Check the cells, and any `expiries` and `tenors`.")
    if len(same := np.flatnonzero((np.diff(keys[rows], axis=0) == 0).all(1))):
        lines = " and ".join(found.sheet.place(found.quotes[row].line) for row in rows[same[0] : same[0] + 2])
        raise ValueError(f"{lines} quote the same swaption. Keep one date's quotes, and name any column of strikes.")
    return rows


def _require_read(found: _Found, unread: np.ndarray, field: str, cure: str) -> None:
    if unread.any():
        quote = found.quotes[unread.argmax()]
        raise ValueError(
            f"{found.sheet.place(quote.line)} has {quoted(getattr(quote, field))} for a {field}. Make it {cure}."
        )


def _stated(labels: list[str], words: dict[str, str]) -> str | None:
    """What the first label that speaks of it says, unless that names several."""
    for label in labels:
        if named := [name for name, pattern in words.items() if re.search(pattern, label, re.IGNORECASE)]:
            return named[0] if len(named) == 1 else None
    return None


def _column(header: Row, word: re.Pattern) -> int | None:
    """A heading such as "Option tenor" names the expiry."""
    cells = enumerate(header.cells)
    return next((n for n, cell in cells if word.search(cell) and (word is _EXPIRY or not _EXPIRY.search(cell))), None)


def _years(cell: str) -> float:
    return float(cell.replace(",", ".")) if is_bare_number(cell) else parse_tenor(cell) if cell else math.nan
