"""Rate files, as their publishers serve them and as people save them."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._core.arguments import one_of
from ..._core.files import PathLike
from ..table import RateTable
from ..tenors import as_years
from . import words
from .blocks import LAYOUTS, find_block
from .choices import Choices, Sheet, quoted
from .dates import ORDERS
from .header import Header
from .series import Series, series_in
from .sources import file_sheets, frame_sheets
from .units import UNITS, require_steady_units, units_of

_MOST_RATES = 50 * 10**6


def read_rates(
    path: PathLike | Any,
    *,
    units: str | None = None,
    quotes: str | None = None,
    tenors: Mapping[str, str | float] | Sequence[str | float] | None = None,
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
) -> RateTable:
    """Read delimited text, a workbook, a Parquet file or a pandas DataFrame. Doubt raises, and names an argument.

    Each argument overrides a guess, and the table's `decisions` list those that were made. Sheets, rows and
    columns count from 1.

    - `units` is "percent", "decimal" or "bp", and `quotes` is "par" or "zero".
    - `tenors` has a label such as "10y", or years, for each column, in order or by name.
    - `columns` names the columns to read, and `date_column` that of the dates.
    - `rows` is the first and the last line to look at, with the header.
    - `layout` is "wide", "long", "curve" or "transposed".
    - `date_order` is "dmy", "mdy" or "ymd", and `last_year` is the latest that two digits can mean.
    - `missing` lists further marks of a missing rate.
    """
    named = {"units": (units, UNITS), "quotes": (quotes, ("par", "zero")), "layout": (layout, LAYOUTS)}
    for name, (value, allowed) in (
        named | {"date_order": (date_order, ORDERS), "decimal": (decimal, (".", ","))}
    ).items():
        if value is not None:
            one_of(name, value, allowed)
    columns, missing = ([own] if isinstance(own, str) else own or () for own in (columns, missing))
    choices = Choices(
        units,
        quotes,
        tenors,
        columns,
        sheet,
        rows,
        layout,
        date_column,
        date_order,
        last_year,
        encoding,
        separator,
        decimal,
        missing,
    )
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
    series = [_with_record(_in_order(own, sheet), recorded.get(own.name)) for own in _with_tenors(series, choices)]
    if all(np.isnan(own.values).all() for own in series):
        raise ValueError("every rate is missing. Download another period.")
    is_extra = [
        math.isnan(own.tenor) and not choices.columns and any(one.tenor > 0 for one in series) for own in series
    ]
    for own, extra in zip(series, is_extra, strict=True):
        if not extra:
            require_steady_units(own, sheet, choices)

    kept: list[tuple[Series, str]] = []
    for own, units, extra in zip(series, units_of(series, header, sheet, choices), is_extra, strict=True):
        beyond = abs(own.values) > UNITS[units]
        if not beyond.any():
            kept.append((own, units))
        elif extra:
            choices.decide("columns", f"not {own.name}", "it has no tenor, and is too large for a rate")
        else:
            row = int(beyond.argmax())
            raise ValueError(
                f"{own.name} is {own.values[row]:g} on {own.dates[row]}, at {sheet.place(own.lines[row])}, which is "
                f"beyond 100% with units {units}. Mend it, or set units to one of {', '.join(UNITS)}."
            )
    dates = np.unique(np.concatenate([own.dates for own, _ in kept]))
    if len(dates) * len(kept) > _MOST_RATES:
        raise ValueError(
            f"{len(kept):,} series on {len(dates):,} dates are more than the limit of {_MOST_RATES:,} rates."
        )
    rates = np.full((len(dates), len(kept)), np.nan)
    for column, (own, units) in enumerate(kept):
        rates[np.searchsorted(dates, own.dates), column] = own.values / UNITS[units]
    kinds = tuple(_quotes(own, header, choices) for own, _ in kept)
    return RateTable(
        dates=dates,
        names=_distinct([own.name for own, _ in kept]),
        tenors=np.array([own.tenor for own, _ in kept]),
        rates=rates,
        quotes=kinds,
        units=tuple(units for _, units in kept),
        decisions=tuple(choices.decisions),
    )


def _with_tenors(series: list[Series], choices: Choices) -> list[Series]:
    given, names = choices.tenors, [own.name for own in series]
    choices.decide("tenors", f"{sum(own.tenor > 0 for own in series)} of {len(series)} named", "from labels and codes")
    if given is None:
        return series
    if not isinstance(given, Mapping):
        given = [given] if isinstance(given, str) else given
        if len(given) != len(series):
            raise ValueError(f"tenors has {len(given)} entries, for the {len(series)} columns {', '.join(names)}.")
        given = dict(zip(names, given, strict=True))
    if unknown := set(given) - set(names):
        raise ValueError(f"tenors names {unknown.pop()!r}, but the columns are: {', '.join(names)}.")

    return [own._replace(tenor=as_years("tenors", given[own.name])) if own.name in given else own for own in series]


def _with_record(series: Series, record: dict[str, Any] | None) -> Series:
    """What `to_pandas` noted of a column, unless its values have since been scaled."""
    if not record:
        return series
    unchanged = np.nanmax(abs(series.values), initial=0) <= record["largest"] * (1 + 1e-9)
    tenor = record["tenor"] if math.isnan(series.tenor) and record["tenor"] else series.tenor
    labels = [*series.labels, *[record["quotes"]] * bool(record["quotes"])]
    return series._replace(tenor=tenor, labels=labels, own_units="decimal" if unchanged else None)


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


def _quotes(series: Series, header: Header, choices: Choices) -> str | None:
    found = words.quotes_in(series.labels) or words.quotes_in(header.titles)
    if choices.quotes or found:
        kind = choices.quotes or (found and found[0])
        if not any(own[:2] == ("quotes", kind) for own in choices.decisions):
            choices.decide("quotes", kind, f"the header says {quoted(found[1] if found else '')}")
        return kind
    if words.TREASURY_LABEL.search(series.name):
        choices.decide("quotes", "par", "labels such as 10 Yr are the US Treasury's, for par yields")
        return "par"
    return None


def _distinct(names: list[str]) -> tuple[str, ...]:
    return tuple(
        name if names.count(name) == 1 else f"{name} ({names[: n + 1].count(name)})" for n, name in enumerate(names)
    )
