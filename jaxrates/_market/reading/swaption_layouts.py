"""Where a table keeps its swaptions: in a grid of expiries by tenors, or in a list. Only a whole heading counts."""

import dataclasses
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._tables.numbers import NUMBER
from ..._tables.sheets import Row, Sheet, listed, quoted
from ..dates import years_until
from ..tenors import is_bare_number, parse_tenor
from .choices import Choices
from .dates import parse_dates, parts
from .headings import TIME_UNITS, heading, time_unit_of

ROLES = {
    "expiry": (r"exp|expir\w*|exercise|options?", "swaption time to date term tenor maturity period length"),
    "tenor": (r"tenors?|swap|underlying|length|tail|term", "maturity of the period"),
    "strike": (
        r"strikes?|moneyness|offsets?|spreads?|k",
        "over the forward fwd relative to from vs minus atm atmf absolute rate",
    ),
    "volatility": (
        r"[nl]?vols?|volatilit(?:y|ies)|sigma|σ|iv|bpvol",
        "implied normal log lognormal black bachelier shifted displaced atm at the money market mid swaption quoted "
        "annual annualised annualized per / /day /year day daily year",
    ),
    "kind": ("type|kind|model|convention", "vol volatility quote"),
}
"""For each, a word that its heading must have, and the others that it may."""
_MARKET = r"(?:trade|quote|valuation|as of) date|as of|currency|ccy"
_LONGEST = 100
_MOST_QUOTES = 100_000


@dataclasses.dataclass
class SwaptionForm(Choices):
    """The arguments of `read_swaptions` that concern its table."""

    headings: Mapping[str, str] = dataclasses.field(default_factory=dict)
    time_unit: str | None = None


class Quote(NamedTuple):
    expiry: float
    tenor: float
    strike: str
    volatility: str
    line: int


class QuotedTable(NamedTuple):
    sheet: Sheet
    quotes: list[Quote]
    labels: list[str]
    """What is said of the volatilities, the nearest first."""
    of_strikes: str | None


def role_of(text: str) -> str | None:
    named = heading(text).name.split()
    for role, (word, others) in ROLES.items():
        is_main = [bool(re.fullmatch(word, one)) for one in named]
        allowed = others.split() + ["swap"] * (role == "volatility")
        if any(is_main) and all(main or one in allowed for main, one in zip(is_main, named, strict=True)):
            return role
    return None


def table_in(sheet: Sheet, form: SwaptionForm) -> QuotedTable | None:
    for position, header in enumerate(sheet.rows[:50]):
        roles = {} if header.is_comment else _roles(header, form)
        is_list = "expiry" in roles and "tenor" in roles
        first = next((n for n, cell in enumerate(header.cells) if n and _years(cell) > 0), None)
        if header.is_comment or not (is_list or first):
            continue
        keys = [_only(header, roles, "expiry"), _only(header, roles, "tenor")] if is_list else [(first or 1) - 1]
        rows = sheet.rows[position + 1 :]
        data = [row for row in rows if _is_data(row, keys)]
        # Beside a grid's tenors, a named column may hold remarks but no numbers.
        others = [n for n, cell in enumerate(header.cells) if first and n > first and cell and not _years(cell) > 0]
        if not data or (not is_list and any(NUMBER.match(row.cell(n)) for row in data for n in others)):
            continue
        _require_one_table(sheet, header, rows, data)
        lines = {row.line for row in data}
        notes = " ".join(cell for row in (*sheet.rows[:position], *rows) if row.line not in lines for cell in row.cells)
        for below in rows[: rows.index(data[0])] if is_list else ():
            if not below.is_comment and all(
                not heading(cell).name or time_unit_of(cell) or cell[0] in "-(" for cell in filter(None, below.cells)
            ):
                header = Row(
                    header.line,
                    [
                        f"{cell} ({below.cell(n)})" if cell and below.cell(n) else cell
                        for n, cell in enumerate(header.cells)
                    ],
                )
                notes = notes.replace(" ".join(below.cells), "")
        if is_list:
            return _listed(sheet, header, data, roles, f"{notes} {sheet.name}", form)
        return _grid(sheet, header, data, keys[0], f"{notes} {sheet.name}", form)
    return None


def _roles(header: Row, form: SwaptionForm) -> dict[str, list[int]]:
    given, columns = {name.casefold(): role for role, name in form.headings.items()}, {}
    for column, cell in enumerate(header.cells):
        role = given.get(cell.casefold()) or (None if (own := role_of(cell)) in form.headings else own)
        columns |= {role: [*columns.get(role, ()), column]} if role else {}
    return columns


def _only(header: Row, roles: dict[str, list[int]], role: str) -> int:
    if len(columns := roles[role]) > 1:
        names = [header.cells[column] for column in columns]
        raise ValueError(f"{listed(names)} could each be the {role}. Set `columns` to one, as in {role}={names[0]}.")
    return columns[0]


def _is_data(row: Row, keys: list[int]) -> bool:
    """A row with times is data whatever stands beside them, so that no quote is lost in silence."""
    has_times = all(_years(row.cell(key)) > 0 for key in keys)
    is_summary = re.fullmatch("(?i)total|sum|average|mean|median", row.cell(0))
    return not row.is_comment and not is_summary and (has_times or any(map(NUMBER.match, row.cells)))


def _require_one_table(sheet: Sheet, header: Row, rows: list[Row], data: list[Row]) -> None:
    if len(data) * len(header.cells) > 10 * _MOST_QUOTES or len(data) > _MOST_QUOTES:
        raise ValueError(f"it has {len(data):,} rows, and the limit is {_MOST_QUOTES:,}. Keep one date's quotes.")
    if not sheet.is_aligned and len({len(row.cells) for row in (header, *data)}) > 1:
        raise ValueError("between spaces, a row that lacks a cell cannot be placed. Save the table as CSV.")
    if again := next((row for row in rows if row.cells[1:] == header.cells[1:] and row.cells != header.cells), None):
        raise ValueError(f"{sheet.place(again.line)} begins a second table. Set `rows` to the lines of one.")
    width = max(column for column, cell in enumerate(header.cells) if cell) + 1
    if long := next((row for row in data if any(map(NUMBER.match, row.cells[width:]))), None):
        raise ValueError(
            f"{sheet.place(long.line)} has a number under no heading. Name its column or, if decimal commas split the "
            "numbers, save the file with semicolons."
        )


def _require_one_market(sheet: Sheet, header: Row, data: list[Row], roles: dict[str, list[int]]) -> None:
    used = {column for columns in roles.values() for column in columns}
    for column, cell in enumerate(header.cells):
        # Beyond the first column, a plain date may be that of the expiry.
        if column not in used and re.fullmatch(_MARKET + "|date" * (column == 0), heading(cell).name):
            first, *rest = [row for row in data if row.cell(column)] or data
            if other := next((row for row in rest if row.cell(column) != first.cell(column)), None):
                raise ValueError(
                    f"{sheet.place(other.line)} has {quoted(other.cell(column))} under {cell}, after "
                    f"{quoted(first.cell(column))}. Set `rows` to the lines of one market on one day."
                )


def _years(cell: str) -> float:
    return float(cell.replace(",", ".")) if is_bare_number(cell) else parse_tenor(cell) if cell else math.nan


def _times(role: str, cells: list[tuple[str, int]], said: str, sheet: Sheet, form: SwaptionForm) -> list[float]:
    """Years, from each cell with its line. `said` is their heading."""
    texts = [text for text, _ in cells]
    days = [parts(text, plain=True) if not is_bare_number(text) or _years(text) > 7000 else None for text in texts]
    if role == "expiry" and all(days):
        if form.curve_date is None:
            raise ValueError(
                f"{sheet.place(cells[0][1])} has {quoted(texts[0])} for an expiry, which is a date and no number of "
                "years. Set `date` to the day of the quotes."
            )
        dates = parse_dates(texts, [day for day in days if day], lambda n: sheet.place(cells[n][1]), form)
        years: Any = years_until(dates, form.curve_date)
    else:
        named = heading(said).time_unit or next(
            filter(None, map(time_unit_of, re.findall(r"[a-z]{4,}", said.lower()))), None
        )
        unit, is_bare = named or form.time_unit, np.array(list(map(is_bare_number, texts)))
        years = np.array(list(map(_years, texts))) * np.where(is_bare, TIME_UNITS[unit or "years"], 1)
        bare = years[is_bare]
        if unit is None and len(bare) and (bare.max() >= 60 or (bare.max() >= 12 and not (bare % 12).any())):
            raise ValueError(
                f"the {role}'s plain numbers reach {bare.max():g}, and need not be years. Set `time_unit` to "
                "years, months or days."
            )
    for (text, line), one in zip(cells, years, strict=True):
        if not 0 < one <= _LONGEST:
            raise ValueError(
                f"{sheet.place(line)} has {quoted(text)} for a time. Write it as in 6M or 10Y, within {_LONGEST} "
                "years, or set `time_unit` to that of plain numbers."
            )
    return list(years)


def _grid(sheet: Sheet, header: Row, data: list[Row], key: int, notes: str, form: SwaptionForm) -> QuotedTable:
    corner = " ".join(header.cells[: key + 1])
    # "Tenor / Expiry" names the rows first, and a corner with one name names the rows.
    named: dict[str, str] = {}
    for part in re.split(r"[/\\|]| x | vs\.? | by ", corner):
        role = (
            "expiry"
            if re.search(r"(?i)expir|exercise|\boption", part)
            else "tenor"
            if re.search(r"(?i)tenor|\bswap\b|underlying|length|\btail", part)
            else None
        )
        named |= {role: part} if role and role not in named else {}
    down = {"expiries": "expiry", "tenors": "tenor"}.get(form.layout or "") or next(iter(named), "expiry")
    along = "tenor" if down == "expiry" else "expiry"
    columns = [n for n in range(key + 1, len(header.cells)) if _years(header.cell(n)) > 0]
    for row in data:
        if any(cell for n, cell in enumerate(row.cells) if n > key and not header.cell(n)):
            raise ValueError(f"{sheet.place(row.line)} has a cell under no tenor. Name its column, or remove it.")
    times = {
        down: _times(down, [(row.cell(key), row.line) for row in data], named.get(down, corner), sheet, form),
        along: _times(along, [(header.cells[n], header.line) for n in columns], named.get(along, ""), sheet, form),
    }
    if form.layout is None and len(named) < 2 and min(times["tenor"]) < 0.5 and min(times["expiry"]) >= 1:
        raise ValueError(
            "its tenors would be shorter than its expiries, so the two may be the other way round. Set `down` to "
            "expiries or tenors, whichever runs down the first column."
        )
    quotes = [
        Quote(**{down: first, along: second}, strike="0", volatility=row.cell(column), line=row.line)
        for row, first in zip(data, times[down], strict=True)
        for column, second in zip(columns, times[along], strict=True)
    ]
    return QuotedTable(sheet, quotes, [corner, notes], None)


def _listed(
    sheet: Sheet, header: Row, data: list[Row], roles: dict[str, list[int]], notes: str, form: SwaptionForm
) -> QuotedTable:
    def times(role: str) -> list[float]:
        column = roles[role][0]
        return _times(role, [(row.cell(column), row.line) for row in data], header.cells[column], sheet, form)

    def quotes(strikes: dict[int, Any]) -> list[Quote]:
        """By column of volatilities: the text of its strike, or the column that has that."""
        return [
            Quote(expiry, tenor, row.cell(strike) if isinstance(strike, int) else strike, row.cell(column), row.line)
            for row, expiry, tenor in zip(data, times("expiry"), times("tenor"), strict=True)
            for column, strike in strikes.items()
        ]

    _require_one_market(sheet, header, data, roles)
    kinds = " ".join({row.cell(column) for row in data for column in roles.get("kind", ())})
    shifts = " ".join(cell for cell in header.cells if heading(cell).name in ("shift", "displacement"))
    if "volatility" in roles:
        volatility = _only(header, roles, "volatility")
        # The strike at the money is the forward, which the curve gives.
        named = [
            n
            for n in roles.get("strike", ())
            if not re.fullmatch(r"(?:atmf?|forward|fwd) strikes?|strikes? atmf?", heading(header.cells[n]).name)
        ]
        strike = _only(header, {"strike": named}, "strike") if named else None
        table = quotes({volatility: "0" if strike is None else strike})
        return QuotedTable(
            sheet,
            table,
            [f"{header.cells[volatility]} {kinds}", notes, shifts],
            None if strike is None else header.cells[strike],
        )
    by_strike = {n: re.sub(r"(?i)^atmf?\s*", "", cell) or "0" for n, cell in enumerate(header.cells) if cell}
    if not (by_strike := {n: cell for n, cell in by_strike.items() if NUMBER.match(cell)}):
        others = [cell for n, cell in enumerate(header.cells) if cell and n not in (*roles["expiry"], *roles["tenor"])]
        raise ValueError(
            f"none of its columns, {listed(others)}, is named as the volatility. Set `columns` to the one that is, "
            f"as in volatility={next(iter(others), 'Mid')}."
        )
    is_relative = any(cell.lower().startswith("atm") for cell in header.cells) or "0" in by_strike.values()
    return QuotedTable(sheet, quotes(by_strike), [kinds, notes, shifts], "over the forward" * is_relative)
