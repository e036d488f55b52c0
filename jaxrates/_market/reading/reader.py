"""Rate files, as their publishers serve them and as people save them."""

import collections
import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._core.arguments import one_of
from ..._core.files import PathLike
from ..._tables.numbers import UNITS
from ..._tables.sheets import Sheet
from ..._tables.sources import file_sheets, frame_sheets
from ..conventions import COMPOUNDINGS, QUOTES
from ..dates import one_day
from ..table import RateTable
from ..tenors import LONGEST_IN_A_FILE, TENOR_UNITS, as_years
from . import words
from .blocks import LAYOUTS, find_block
from .choices import Choices, Series
from .dates import ORDERS
from .quoting import Quoting
from .series import series_in
from .units import require_credible, require_steady_units, units_of

_MOST_RATES = 50 * 10**6
_ALLOWED = {
    "units": UNITS,
    "quotes": QUOTES,
    "compounding": COMPOUNDINGS,
    "layout": LAYOUTS,
    "date_order": ORDERS,
}


def read_rates(
    path: PathLike | Any,
    *,
    units: str | None = None,
    quotes: str | None = None,
    compounding: str | None = None,
    tenors: Mapping[str, str | float] | Sequence[str | float] | str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | int | None = None,
    rows: tuple[int | None, int | None] | None = None,
    layout: str | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    last_year: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    curve_date: Any = None,
) -> RateTable:
    """Read a table of rates, whoever published it.

    Each keyword overrides a guess, and the table's `decisions` list the guesses that were made. Sheets, rows and
    columns count from 1.

    **Arguments:**

    - `path`: delimited text, a workbook or a Parquet file, which may be compressed; or a pandas DataFrame.
    - `units`: `"percent"`, `"decimal"` or `"bp"`. A cell that shows its own sign keeps it.
    - `quotes`: `"par"` yields, `"zero"` rates, or `"price"` for discount factors.
    - `compounding`: `"continuous"`, `"annual"`, `"semiannual"`, `"simple"`, or a bill's `"discount"` basis. Curves
      and panels convert from it; the table keeps the numbers as quoted.
    - `tenors`: a label such as `"10y"`, or years, for each column, in order or by name. Or the unit of maturities
      that are plain numbers: `"years"`, `"months"` or `"days"`.
    - `columns`, `date_column`: the headings of the columns to read, and that of the dates. In a long table,
      `columns` may also name the series or the curves whose rows to keep.
    - `sheet`, `rows`: a sheet's name or number, and the first and the last line to look at, with the header.
    - `layout`: `"wide"`, `"long"`, `"curve"` or `"transposed"`.
    - `date_order`, `last_year`: `"dmy"`, `"mdy"` or `"ymd"`, and the latest year that two digits can mean.
    - `encoding`, `separator`, `decimal`: those of a text file.
    - `missing`: further marks of a missing rate.
    - `curve_date`: the day of a single curve. Any dates down its rows are then those on which its rates mature.

    **Returns:** a `RateTable` of decimal rates.

    **Raises:** `ValueError` for a faulty or doubtful file, with the place and the argument that settles it, and
    `OSError` for one that cannot be opened.

    **Example:**

    >>> import jaxrates as jxr
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Maturity": ["1y", "30y"], "Spot rate (%, annually compounded)": [5.0, 5.0]})
    >>> table = jxr.read_rates(frame)
    >>> print(table.rates, f"{table.curve().bond_price(30):.4f}")
    [[0.05 0.05]] 0.2314
    """
    columns = [columns] if isinstance(columns, str) else columns or ()
    choices = Choices(
        units=units,
        quotes=quotes,
        compounding=compounding,
        tenors=tenors,
        columns=columns,
        sheet=sheet,
        rows=rows,
        layout=layout,
        date_column=date_column,
        date_order=date_order,
        last_year=last_year,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        missing=missing,
        curve_date=None if curve_date is None else one_day("curve_date", curve_date),
    )
    for name, allowed in _ALLOWED.items():
        if getattr(choices, name) is not None:
            one_of(name, getattr(choices, name), allowed)
    is_file = isinstance(path, str | os.PathLike)
    if not is_file and not hasattr(path, "iloc"):
        raise TypeError(f"read_rates takes a path or a pandas DataFrame, not {type(path).__name__}.")
    try:
        sheets, recorded = file_sheets(path, choices) if is_file else frame_sheets(path)
        return _table(sheets, recorded.get("jaxrates", {}), choices)
    except ValueError as error:
        raise ValueError(f"{path if is_file else 'The DataFrame'}: {error}") from None


def _table(sheets: list[Sheet], recorded: dict[str, Any], choices: Choices) -> RateTable:
    block = find_block(sheets, choices)
    sheet, (series, header) = block.sheet, series_in(block, sheets, choices)
    series = _with_tenors([_with_record(_in_order(one, sheet), recorded.get(one.name)) for one in series], choices)
    if all(np.isnan(one.values).all() for one in series):
        raise ValueError("every rate is missing. Download another period.")
    has_extras = not choices.columns and any(one.tenor > 0 for one in series)
    is_extra = [has_extras and math.isnan(one.tenor) for one in series]
    for one, extra in zip(series, is_extra, strict=True):
        if not extra and not one.is_price:
            require_steady_units(one, sheet, choices)

    kept: list[tuple[Series, str]] = []
    for one, units, extra in zip(series, units_of(series, header, sheet, choices), is_extra, strict=True):
        if not one.is_price and np.any(abs(one.values) > UNITS[units.name]):
            if extra and not (one.cell_units or words.RATE.search(one.name) and units.is_stated):
                choices.decide("columns", f"not {one.name}", "it has no tenor, and is too large for a rate")
                continue
            require_credible(one, units, series, sheet, choices)
        kept.append((one, units.name))
    dates = np.unique(np.concatenate([one.dates for one, _ in kept]))
    if len(dates) * len(kept) > _MOST_RATES:
        raise ValueError(
            f"{len(kept):,} series on {len(dates):,} dates are more than the limit of {_MOST_RATES:,} rates."
        )
    rates = np.full((len(dates), len(kept)), np.nan)
    for column, (one, units) in enumerate(kept):
        rates[np.searchsorted(dates, one.dates), column] = one.values / UNITS[units]
    quoting = Quoting(header, header.labels[block.key], dates, has_extras, choices)
    quotes, compounding, day_basis = zip(*(quoting.convention(one) for one, _ in kept), strict=True)
    return RateTable(
        dates=dates,
        names=_distinct([one.name for one, _ in kept]),
        tenors=np.array([one.tenor for one, _ in kept]),
        rates=rates,
        quotes=quotes,
        compounding=compounding,
        day_basis=day_basis,
        units=tuple(units for _, units in kept),
        averaging_spans=tuple(quoting.averaging_span(one) for one, _ in kept),
        decisions=tuple(choices.decisions.values()),
    )


def _with_tenors(series: list[Series], choices: Choices) -> list[Series]:
    given, names = choices.tenors, [one.name for one in series]
    if given is not None and not (isinstance(given, str) and given in TENOR_UNITS):
        if not isinstance(given, Mapping):
            given = [given] if isinstance(given, str) else given
            if len(given) != len(series):
                raise ValueError(f"tenors has {len(given)} entries, for the {len(series)} columns {', '.join(names)}.")
            given = dict(zip(names, given, strict=True))
        if unknown := set(given) - set(names):
            raise ValueError(f"tenors names {unknown.pop()!r}, but the columns are: {', '.join(names)}.")
        series = [
            one._replace(tenor=as_years("tenors", given[one.name], LONGEST_IN_A_FILE)) if one.name in given else one
            for one in series
        ]
    choices.decide("tenors", f"{sum(one.tenor > 0 for one in series)} of {len(series)} named", "from labels and codes")
    return series


def _with_record(series: Series, record: dict[str, Any] | None) -> Series:
    """With what `to_pandas` noted of a column. Its units hold unless its values have since been scaled."""
    if not record:
        return series
    unchanged = np.nanmax(abs(series.values), initial=0) <= record["largest"] * (1 + 1e-9)
    return series._replace(
        tenor=math.nan if record["tenor"] is None else record["tenor"],
        cell_units="decimal" if unchanged else None,
        is_price=series.is_price or record["quotes"] == "price",
        record=record,
    )


def _in_order(series: Series, sheet: Sheet) -> Series:
    """With each date once. A repeat may leave the rate out, but must not contradict it."""
    days = series.dates.astype(np.int64)
    order = np.lexsort((np.isnan(series.values), days))
    days, values, lines = days[order], series.values[order], series.lines[order]
    repeats = days[1:] == days[:-1]
    if (clashes := repeats & (values[1:] != values[:-1]) & ~np.isnan(values[1:])).any():
        row = int(clashes.argmax())
        when = "" if np.isnat(date := series.dates[order][row]) else f" on {date}"
        raise ValueError(
            f"{sheet.unit}s {lines[row]} and {lines[row + 1]} give different rates for {series.name}{when}: "
            f"{values[row]:g} and {values[row + 1]:g}. Keep one of them."
        )
    first = np.append(True, ~repeats)
    return series._replace(dates=series.dates[order][first], values=values[first], lines=lines[first])


def _distinct(names: list[str]) -> tuple[str, ...]:
    totals, seen, distinct = collections.Counter(names), collections.Counter(), []
    for name in names:
        seen[name] += 1
        distinct.append(name if totals[name] == 1 else f"{name} ({seen[name]})")
    return tuple(distinct)
