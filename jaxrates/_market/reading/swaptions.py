"""Tables of swaption volatilities: their kind, their units and their strikes."""

import math
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._core.arguments import host_floats, one_of, whole_number
from ..._core.files import PathLike
from ..._tables.numbers import MISSING, UNITS, Cells
from ..._tables.sheets import Form, chosen_sheets, only_sheet, quoted
from ..._tables.sources import file_sheets
from ..conventions import checked_day_basis
from ..dates import one_day
from ..swaptions import SwaptionTable
from ..tenors import as_years
from .dates import ORDERS
from .headings import TIME_UNITS
from .swaption_layouts import ROLES, QuotedTable, SwaptionForm, table_in

_RELATIVE = re.compile(r"forward|fwd|atm|money|offset|spread|relative", re.IGNORECASE)
_KINDS = {"lognormal": r"log[- _]?normal|(?<![a-z])black(?![a-z])", "normal": r"(?<!log)(?<!log[- _])normal|bachelier"}
_UNITS = {"percent": r"%|per ?cent", "bp": r"(?<![a-z])bps?(?![a-z])|basis[- ]point", "decimal": r"decimal"}
_DAILY, _DAYS = "bp/day", 252
_CREDIBLE = {"normal": (1e-4, 0.1), "lognormal": (0.02, 10.0)}
"""The range of a table's median."""
_ONLY_DECIMALS = {"normal": (1e-3, 0.03), "lognormal": (0.03, 2.0)}
"""The same, for plain numbers that would be absurd in any other units."""
_FARTHEST = {"normal": 7, "lognormal": 20}
"""The multiple of the median, either way, beyond which a quote is a slip."""
_LARGEST = 10 * 10**6
_LAYOUTS = (
    "no table of volatilities was found. Put expiries down the first column and tenors along a row, as in 6M and 10Y, "
    "or name columns Expiry, Tenor and Volatility, or set `columns` to theirs, as in expiry=Start."
)


def read_swaptions(
    path: PathLike,
    *,
    kind: str | None = None,
    units: str | None = None,
    frequency: int = 1,
    day_basis: int = 365,
    shift: float | None = None,
    expiries: Sequence[str | float] | None = None,
    tenors: Sequence[str | float] | None = None,
    columns: Mapping[str, str] | None = None,
    down: str | None = None,
    time_unit: str | None = None,
    date: Any = None,
    strikes: str | None = None,
    strike_units: str | None = None,
    spreads: bool | None = None,
    sheet: str | int | None = None,
    rows: tuple[int | None, int | None] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Sequence[str] = (),
) -> SwaptionTable:
    """Read the volatilities of European swaptions from delimited text or a workbook.

    The table has expiries down its first column and tenors along its header. Or it has columns named for the expiry
    and the tenor, and then either a strike and a volatility, or a column for each distance from the money.

    **Arguments:** all but `path`, `frequency` and `day_basis` are needed only where the file leaves doubt.

    - `path`: the file.
    - `kind`: "normal" or "lognormal".
    - `units`: "percent", "bp" or "decimal", per root year; or "bp/day", at 252 days to the year.
    - `frequency`, `day_basis`: of the swaps' fixed leg, as for `Swaption`.
    - `shift`: the decimal that shifted lognormal volatilities add to rates.
    - `expiries`, `tenors`: keep only these, given as years or as labels such as "6m".
    - `columns`: headings by what they hold: "expiry", "tenor", "strike", "volatility" or "kind".
    - `down`: whether "expiries" or "tenors" run down a grid's first column.
    - `time_unit`, `date`: "years", "months" or "days" for times that are plain numbers, and the day of the quotes for
        expiries that are dates.
    - `strikes`, `strike_units`: "absolute" or "relative" to the forward, and their units.
    - `spreads`: whether the quotes away from the money are to be added to that at the money.
    - `sheet`, `rows`, `date_order`, `encoding`, `separator`, `decimal`, `missing`: as for `read_rates`.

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
    choices = {
        "kind": (kind, _KINDS),
        "units": (units, (*UNITS, _DAILY)),
        "down": (down, ("expiries", "tenors")),
        "time_unit": (time_unit, TIME_UNITS),
        "strikes": (strikes, ("absolute", "relative")),
        "strike_units": (strike_units, UNITS),
        "date_order": (date_order, ORDERS),
    }
    for name, (value, allowed) in (*choices.items(), *(("columns", (role, ROLES)) for role in columns or ())):
        _ = value is None or one_of(name, value, allowed)
    frequency, day_basis = whole_number("frequency", frequency, least=1, most=365), checked_day_basis(day_basis)
    if shift is not None and not 0 <= host_floats("shift", shift) <= 0.2:
        raise ValueError(f"`shift` must be a decimal from 0 to 0.2, such as 0.02 for 2%, not {shift!r}.")
    form = SwaptionForm(None, sheet, rows, encoding, separator, decimal, missing, layout=down, date_order=date_order)
    form.headings, form.time_unit, form.curve_date = columns or {}, time_unit, date and one_day("date", date)
    try:
        table = _only_table(path, form)
        kind = _kind(table.labels, kind, shift)
        volatilities, read_as = _volatilities(table, kind, units, form)
        distances, is_relative = _strikes(table, strikes, strike_units, read_as, form)
        volatilities = _with_spreads(table, volatilities, distances, is_relative, spreads)
        _require_read(table, volatilities <= 0, "volatility", "a number above zero, or leave it empty")
        kept = _chosen(table, distances, ~np.isnan(volatilities), expiries, tenors)
        _require_credible(table, volatilities, kept, kind, read_as, units is not None)
    except ValueError as error:
        # The messages that all readers share name their arguments plainly.
        raise ValueError(re.sub(r"\b([Ss]et) (\w+) to\b", r"\1 `\2` to", f"{path}: {error}")) from None
    times = np.array([quote[:2] for quote in table.quotes])[kept].T
    about = kind, is_relative, frequency, read_as, day_basis, float(shift or 0)
    return SwaptionTable(times[0], times[1], distances[kept], volatilities[kept], *about)


def _only_table(path: PathLike, form: SwaptionForm) -> QuotedTable:
    sheets = chosen_sheets(file_sheets(path, form, _LARGEST)[0], form)
    sheets = [sheet for sheet in sheets if not sheet.is_hidden] or sheets
    if not (tables := {sheet.name: table for sheet in sheets if (table := table_in(sheet, form))}):
        raise ValueError(_LAYOUTS)
    return tables[only_sheet([table.sheet for table in tables.values()], form).name]


def _kind(labels: list[str], kind: str | None, shift: float | None) -> str:
    is_shifted = re.search(r"(?<!un)(?<!un-)(?<!non-)shift|displace", " ".join(labels), re.IGNORECASE)
    if is_shifted and shift is None and kind != "normal":
        raise ValueError(
            "the volatilities seem to be shifted lognormal. Set `shift` to theirs, as in 0.02, or to 0 if not."
        )
    if (kind := kind or _stated(labels, _KINDS) or ("lognormal" if shift else None)) is None:
        raise ValueError(
            "it does not say whether the volatilities are normal or lognormal. Set `kind` to one of those."
        )
    if shift and kind == "normal":
        raise ValueError("normal volatilities have no shift. Leave out `shift`, or set `kind` to lognormal.")
    return kind


def _volatilities(table: QuotedTable, kind: str, units: str | None, form: Form) -> tuple[np.ndarray, str]:
    is_daily = re.search(
        r"per day|/ ?day|\bbpd\b|daily (?:normal |bp )*(?:vol|bp)", " ".join(table.labels), re.IGNORECASE
    )
    if is_daily and units != _DAILY:
        raise ValueError(
            f"the volatilities seem to be daily. Set `units` to {_DAILY}, which counts {_DAYS} days a year."
        )
    cells = Cells.of([quote.volatility for quote in table.quotes], form)
    # A shift's own percent sign says nothing of the volatilities.
    labels = [
        re.sub(r"(?i)(?:shift|displace)\w*\W+(?:of |by )?[\d.,]+ ?(?:%|bps?)|[\d.,]+ ?(?:%|bps?) shift", "", text)
        for text in table.labels
    ]
    stated = units or cells.units() or _stated(labels, _UNITS)
    plain = "bp" if stated == _DAILY else stated or "decimal"
    values, unread = cells.numbers(Form(units=plain, decimal=form.decimal))
    _require_read(table, unread, "volatility", "a number, or leave it empty, or set `missing` to it")
    least, most = _ONLY_DECIMALS[kind]
    if stated is None and not (np.isfinite(values).any() and least <= np.nanmedian(values) <= most):
        raise ValueError(
            f"it does not say what unit the volatilities are in. Set `units` to percent, bp, {_DAILY} or decimal."
        )
    return values / UNITS[plain] * (math.sqrt(_DAYS) if stated == _DAILY else 1), stated or plain


def _strikes(
    table: QuotedTable, kind: str | None, units: str | None, of_volatilities: str, form: Form
) -> tuple[np.ndarray, bool]:
    """And whether they count from the forward."""
    if table.of_strikes is None:
        return np.zeros(len(table.quotes)), True
    texts = [quote.strike for quote in table.quotes]
    at_the_money = [re.match(r"(?i)atmf?", text) is not None for text in texts]
    is_relative = kind == "relative" if kind else bool(_RELATIVE.search(table.of_strikes)) or all(at_the_money)
    cells = Cells.of(
        [re.sub(r"(?i)^atmf?\s*", "", text) or "0" * bool(text) if is_relative else text for text in texts], form
    )
    stated = units or cells.units() or _stated([table.of_strikes], _UNITS)
    values, unread = cells.numbers(Form(units=stated or "decimal", decimal=form.decimal))
    is_quoted = np.array([quote.volatility.lower() not in (*MISSING, *form.missing) for quote in table.quotes])
    _require_read(table, is_quoted & (unread | np.isnan(values)), "strike", "a number, or set `strikes` to relative")
    largest = np.nanmax(abs(values), initial=0)
    if stated is None and largest and not (of_volatilities == "decimal" and largest < 0.2):
        raise ValueError("it does not say what unit the strikes are in. Set `strike_units` to percent, bp or decimal.")
    values = values / UNITS[stated or "decimal"]
    if largest and not (is_relative or kind) and (stated == "bp" or np.nanmin(values) == -np.nanmax(values)):
        raise ValueError(
            "it does not say whether the strikes count from the forward. Set `strikes` to relative or absolute."
        )
    if units is None:
        _require_read(
            table, abs(values) > (0.2 if is_relative else 0.5), "strike", "a rate, or set `strike_units` to its own"
        )
    return values, is_relative


def _with_spreads(
    table: QuotedTable, values: np.ndarray, strikes: np.ndarray, is_relative: bool, spreads: bool | None
) -> np.ndarray:
    money = {
        quote[:2]: value for quote, value, strike in zip(table.quotes, values, strikes, strict=True) if strike == 0
    }
    at_the_money = np.array([money.get(quote[:2], np.nan) for quote in table.quotes])
    is_wing = (strikes != 0) & ~np.isnan(values)
    if spreads:
        if not is_relative:
            raise ValueError(
                "`spreads` need strikes that count from the forward. Set `strikes` to relative, if they do."
            )
        _require_read(
            table, is_wing & np.isnan(at_the_money), "volatility", "a whole one, or add its quote at the money"
        )
        return np.where(is_wing, at_the_money + values, values)
    shares = (values / np.where(at_the_money > 0, at_the_money, np.nan))[is_wing]
    if spreads is None and is_relative and np.isfinite(shares).any() and np.nanmedian(shares) < 0.4:
        raise ValueError(
            "the volatilities away from the money are far below those at it, so they seem to be spreads. Set `spreads` "
            "if they are to be added to it."
        )
    return values


def _require_credible(
    table: QuotedTable, values: np.ndarray, kept: np.ndarray, kind: str, units: str, is_given: bool
) -> None:
    middle, (least, most) = np.median(values[kept]), _CREDIBLE[kind]
    if not least <= middle <= most:
        raise ValueError(
            f"read as {units}, a typical {kind} volatility is {middle:.3%} a year, which is not credible. Set `kind` "
            "and `units`."
        )
    suspects = []
    if kind == "normal" and units == "bp" and middle < 1e-3:
        suspects.append(
            (f"a typical volatility is only {1e4 * middle:.2g} bp a year.", f"{_DAILY} if they are daily, or to bp")
        )
    for row in kept[abs(np.log(values[kept] / middle)) > np.log(_FARTHEST[kind])][:1]:
        quote = table.quotes[row]
        suspects.append(
            (
                f"{table.sheet.place(quote.line)} has {quoted(quote.volatility)}, far from the other volatilities.",
                f"{units} if it is right",
            )
        )
    for suspect, cure in suspects:
        if not is_given:
            raise ValueError(f"{suspect} Mend it, or set `units` to {cure}.")
        warnings.warn(f"Among the swaptions, {suspect} It is read as it stands.", stacklevel=3)


def _chosen(
    table: QuotedTable, strikes: np.ndarray, kept: np.ndarray, *wanted: Sequence[str | float] | None
) -> np.ndarray:
    """The positions of the quotes to keep, in order."""
    keys = np.column_stack([[quote[:2] for quote in table.quotes], strikes])
    for name, labels, times in zip(("expiries", "tenors"), wanted, keys.T, strict=False):
        if labels is not None:
            labels = labels.split(",") if isinstance(labels, str) else labels
            kept = kept & np.isclose(times[:, None], [as_years(f"`{name}`", label) for label in labels]).any(1)
    rows = np.flatnonzero(kept)[np.lexsort(keys[kept].T[::-1])]
    if not len(rows):
        raise ValueError("no volatility is left. Check the cells, and any `expiries` and `tenors`.")
    if len(same := np.flatnonzero((np.diff(keys[rows], axis=0) == 0).all(1))):
        lines = " and ".join(table.sheet.place(table.quotes[row].line) for row in rows[same[0] : same[0] + 2])
        raise ValueError(f"{lines} quote the same swaption. Keep one date's quotes, and name any column of strikes.")
    return rows


def _require_read(table: QuotedTable, unread: np.ndarray, field: str, cure: str) -> None:
    if unread.any():
        quote = table.quotes[unread.argmax()]
        raise ValueError(
            f"{table.sheet.place(quote.line)} has {quoted(getattr(quote, field))} for a {field}. Make it {cure}."
        )


def _stated(labels: list[str], words: dict[str, str]) -> str | None:
    """What the first label that speaks of it says, unless that names several."""
    for label in labels:
        if named := [name for name, pattern in words.items() if re.search(pattern, label, re.IGNORECASE)]:
            return named[0] if len(named) == 1 else None
    return None
