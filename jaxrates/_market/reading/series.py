"""From a block of cells to series of numbers by date, whether it is wide, long or a single curve."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from ..._tables.numbers import Cells
from ..._tables.sheets import Sheet, listed, quoted
from ..dates import years_until
from ..tenors import (
    LONGEST_IN_A_FILE,
    TENOR_UNITS,
    has_no_tenor,
    is_bare_number,
    parse_tenor,
    tenor_in,
    unit_of_bare_tenors,
)
from . import words
from .blocks import Block
from .choices import Choices, Series
from .dates import Parts, is_serial, month_number, parse_dates, parts
from .header import Header, header_of
from .roles import rate_series

_MOST_SERIES = 2000
_FROM_1900_TO_1904 = np.timedelta64(1462, "D")


class Grid(NamedTuple):
    block: Block
    texts: list[tuple[str, ...]]
    cells: list[Cells]
    header: Header

    def name(self, column: int) -> str:
        return self.header.names[column] or f"column {column + 1}"

    def place(self, row: int) -> str:
        return self.block.sheet.place(self.block.rows[row].line)


def series_in(block: Block, sheets: list[Sheet], choices: Choices) -> tuple[list[Series], Header]:
    texts = list(itertools.zip_longest(*(row.cells for row in block.rows), fillvalue=""))
    width = max(len(texts), len(block.headers[-1].cells) if block.headers else 0)
    texts += [("",) * len(block.rows)] * (width - len(texts))
    cells = [Cells.of(column, choices) for column in texts]
    numeric = [n for n, column in enumerate(cells) if n != block.key and column.is_number.sum() > column.is_text.sum()]
    grid = Grid(block, texts, cells, header_of(block, width, numeric, sheets))
    _require_even_rows(grid)

    used = {block.key}
    if block.is_curve:
        dates, keys = _date_of_curve(grid, choices), [block.key]
    else:
        dates = _dates(grid, used, choices)
        keys = _keys(grid, dates, used, choices)
        if len(keys) == 1 and len(np.unique(dates)) == len(set(texts[keys[0]])) == len(dates) > 1:
            # Each maturity has a date of its own, on which it falls due.
            dates = _date_of_curve(grid, choices)
        elif choices.curve_date is not None:
            grid.texts[block.key] = _maturities(grid, dates, choices.curve_date)
            dates, keys = _date_of_curve(grid, choices), [block.key, *keys]
    in_rows = {text.casefold() for column in keys for text in set(grid.texts[column])}
    in_rows = {name.casefold() for name in choices.columns or ()} & in_rows - {
        name.casefold() for name in grid.header.names
    }
    columns = _numeric_columns(grid, used | set(keys), in_rows, choices)
    layout = "curve" if block.key in keys or np.isnat(dates[0]) else "long" if keys else "wide"
    if block.sheet.unit != "column":
        reasons = {
            "curve": "rows are maturities",
            "long": "rows are dates and series",
            "wide": "each series has a column",
        }
        choices.decide("layout", layout, reasons[layout])
    series = _collected(grid, dates, keys, columns, choices)
    if in_rows:
        series = [one for one in series if in_rows & {text.casefold() for text in one.labels[: len(keys)]}]
    if not keys and choices.layout is None and not choices.columns:
        _require_no_schedule(series)
    series = rate_series(series, grid.header, choices)
    return _named(series, grid.header), grid.header


def _require_even_rows(grid: Grid) -> None:
    """A cell too many or too few would put the rest in the wrong columns."""
    rows, names = grid.block.rows, grid.header.names
    lengths = np.array([len(row.cells) for row in rows])
    usual = max((column + 1 for column, name in enumerate(names) if name), default=int(np.median(lengths)))
    numbers = np.array([cells.is_number for cells in grid.cells[usual:]]).reshape(-1, len(rows))
    short = (lengths < usual) & np.array([sum(map(bool, row.cells)) > 1 for row in rows])
    if not any(cells.is_number.any() for cells in grid.cells[lengths[short].min(initial=usual) : usual]):
        short[:] = False
    for wrong in (numbers.any(0), short & (short.sum() == 1 or not grid.block.sheet.is_aligned)):
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"{grid.place(row)} has {lengths[row]} cells where the header has {usual}. "
                "Mend it or, if decimal commas split the numbers, save the file with semicolons."
            )


def _maturities(grid: Grid, dates: np.ndarray, today: np.datetime64) -> tuple[str, ...]:
    years = years_until(dates, today)
    for row in np.flatnonzero((years <= 0) | (years > LONGEST_IN_A_FILE))[:1]:
        raise ValueError(
            f"{grid.place(row)} matures on {dates[row]}, which is not within {LONGEST_IN_A_FILE} years after {today}. "
            "Set curve_date to the curve's own day, or leave it out if these are the dates of a history."
        )
    return tuple(f"{one:.10f}".rstrip("0").rstrip(".") + "y" for one in years)


def _require_no_schedule(series: list[Series]) -> None:
    """Discount factors that fall from date to date, and have no tenor, belong to the dates on which they are paid."""
    for one in series:
        is_price = words.IN_A_HEADING[words.DISCOUNT_FACTORS].search(one.heading) and math.isnan(one.tenor)
        if is_price and len(one.values) > 2 and (np.diff(one.values[np.argsort(one.dates)]) < 0).all():
            raise ValueError(
                f"{one.heading} falls from each date to the next, so these seem to be the maturities of one curve. "
                "Set curve_date to that curve's own day or, for a history, set layout to wide."
            )


def _date_of_curve(grid: Grid, choices: Choices) -> np.ndarray:
    """As given, or the one date in the titles, if there is one whose order is plain."""
    if choices.curve_date is not None:
        choices.decide("curve_date", choices.curve_date, "")
        return np.full(len(grid.block.rows), choices.curve_date)
    texts = [*grid.header.titles, *(label for labels in grid.header.labels for label in labels)]
    mentioned = {match for text in texts for match in re.findall(r"\b\d{4}-\d\d-\d\d\b", text)}
    try:
        date = np.datetime64(mentioned.pop() if len(mentioned) == 1 else "NaT", "D")
    except ValueError:
        date = np.datetime64("NaT", "D")
    return np.full(len(grid.block.rows), date)


def _dates(grid: Grid, used: set[int], choices: Choices) -> np.ndarray:
    """Adds the columns of months and days to `used`, where those are apart from the year."""
    key, parsed = grid.block.key, grid.block.keys
    texts = grid.texts[key]
    if all(re.fullmatch(r"\d{4}(?:\.0)?\D?", text) for text in texts):
        repeats = len(set(texts)) < len(texts)
        for pattern, most, field in (
            (words.MONTH, 12, "second"),
            (words.QUARTER, 4, "second"),
            (words.DAY, 31, "third"),
        ):
            for column in (column for column in range(len(grid.texts)) if column not in used):
                unnamed = not grid.header.names[column] and column == max(used) + 1 and repeats and most == 12
                if pattern.search(grid.header.names[column]) or unnamed:
                    numbers = [_part_of_year(text, most) for text in grid.texts[column]]
                    parsed = [date._replace(**{field: number}) for date, number in zip(parsed, numbers, strict=True)]
                    texts = [f"{text} {more}" for text, more in zip(texts, grid.texts[column], strict=True)]
                    used.add(column)
                    break
    choices.decide("date_column", " and ".join(map(grid.name, sorted(used))), "it is full of dates")
    dates = parse_dates(texts, [Parts(*date) for date in parsed], grid.place, choices)
    if grid.block.sheet.counts_from_1904:
        dates[list(map(is_serial, texts))] += _FROM_1900_TO_1904
    return dates


def _part_of_year(text: str, most: int) -> int:
    """A month or a day, and 0 for none."""
    match = re.fullmatch(r"([QqMm]?)(\d{1,2})(?:\.0)?\D?", text)
    if not match:
        return month_number(text) or 0
    return max(3 * int(match[2]) - 2, 0) if most == 4 or match[1] in ("Q", "q") else int(match[2])


def _keys(grid: Grid, dates: np.ndarray, used: set[int], choices: Choices) -> list[int]:
    """The columns that tell a long table's series apart."""
    others = [column for column in range(len(grid.texts)) if column not in used and all(grid.texts[column])]

    def is_tenor(column: int) -> bool:
        distinct = set(grid.texts[column])
        named = bool(words.MATURITY.search(grid.header.names[column])) and math.isnan(
            tenor_in(grid.header.labels[column])
        )
        if grid.cells[column].is_number.all():
            return named and len(grid.header.names[column]) < 24
        return len(distinct) <= _MOST_SERIES and all(parse_tenor(text) > 0 for text in distinct)

    def separates(columns: tuple[int, ...]) -> int:
        return len(set(zip(dates.tolist(), *(grid.texts[column] for column in columns), strict=True)))

    tenors = [column for column in others if is_tenor(column)]
    worded = [column for column in others if grid.cells[column].is_text.all() and not parts(grid.texts[column][0])]
    repeated = len(np.unique(dates)) < 0.7 * len(dates)
    if choices.layout == "wide" or not (tenors or repeated or choices.layout == "long"):
        return []
    columns = [n for n in dict.fromkeys((*tenors, *worded)) if n in tenors or len(set(grid.texts[n])) > 1][:8]
    if not columns and choices.layout == "long":
        columns = others[:1]
    options = [keys for size in (1, 2) for keys in itertools.combinations(columns, size)]
    return list(max(options, key=separates, default=()))


def _numeric_columns(grid: Grid, used: set[int], in_rows: set[str], choices: Choices) -> list[int]:
    columns = [column for column in range(len(grid.texts)) if column not in used]
    if choices.columns:
        choices.decide("columns", listed(choices.columns), "")
    if wanted := [name for name in choices.columns or () if name.casefold() not in in_rows]:
        names = {grid.name(column).casefold(): column for column in columns}
        if unknown := [name for name in wanted if name.casefold() not in names]:
            raise ValueError(f"columns names {unknown[0]!r}, but the file has: {', '.join(map(grid.name, columns))}.")
        return [names[name.casefold()] for name in wanted]

    def holds_numbers(column: int) -> bool:
        cells, name = grid.cells[column], grid.header.names[column]
        counts = grid.texts[column][:3] in (("0", "1", "2"), ("1", "2", "3")) and not name
        if counts or (words.FLAGS_OR_COUNTS.search(name) and math.isnan(parse_tenor(name))):
            return False
        if cells.is_number.any():
            return bool(cells.is_number.sum() >= cells.is_text.sum()) or tenor_in([name]) > 0
        return bool(name) and (tenor_in([name]) > 0 or (bool(cells.is_missing.all()) and any(grid.texts[column])))

    numeric = [column for column in columns if holds_numbers(column)]
    if not numeric:
        raise ValueError("there are dates but no column of rates. If there is one, set columns to its name.")
    if left := [grid.name(column) for column in columns if column not in numeric and any(grid.texts[column])]:
        choices.decide("columns", f"all but {', '.join(left)}", "those hold text, flags or counts")
    values = [column for column in numeric if words.VALUE.search(grid.header.names[column])] or numeric
    if left := [grid.name(column) for column in numeric if column not in values]:
        choices.decide("columns", f"not {', '.join(left)}", f"the rates are in {grid.name(values[0])}")
    return values


def _collected(grid: Grid, dates: np.ndarray, keys: list[int], columns: list[int], choices: Choices) -> list[Series]:
    """A series for each column and each value of the keys."""
    header, lines = grid.header, np.array([row.line for row in grid.block.rows])
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*(grid.texts[column] for column in keys), strict=True)):
        groups.setdefault(key, []).append(row)
    if len(groups) > _MOST_SERIES:
        raise ValueError(
            f"the table has {len(groups):,} series, and the limit is {_MOST_SERIES:,}. Keep those you need."
        )
    groups = groups or {(): list(range(len(dates)))}
    first_labels = [key[0] for key in groups] if keys else [header.names[column] for column in columns]
    settled = _tenors_in_context(first_labels, _unit_hints(grid, keys), grid.block.is_curve, choices)
    worded = [n for n, cells in enumerate(grid.cells) if n not in (*keys, grid.block.key) and cells.is_text.all()]
    # Words that stay the same through a series describe it.
    steady = {
        key: [grid.texts[n][rows[0]] for n in worded if len({grid.texts[n][row] for row in rows}) == 1]
        for key, rows in groups.items()
    }

    collected = []
    for column in columns:
        (values, unreadable), heading = grid.cells[column].numbers(choices), grid.name(column)
        cell_units = grid.cells[column].units()
        for key, rows in groups.items():
            labels = [*key, *header.labels[column], *steady[key]]
            tenor = settled.get(key[0] if key else header.names[column], math.nan)
            if math.isnan(tenor) and math.isnan(tenor := tenor_in(key or labels[:1])):
                tenor = tenor_in(labels)
            if key and len(columns) > 1 and has_no_tenor(heading):
                tenor = math.nan
            complaint = ""
            if unreadable[rows].any():
                row = rows[int(unreadable[rows].argmax())]
                complaint = (
                    f"{grid.place(row)} has {quoted(grid.texts[column][row])} where a rate of {heading} belongs. "
                    "Mend it or, if it marks a missing rate, set missing to it."
                )
            numbers = dates[rows], values[rows], lines[rows]
            collected.append(Series("", " ".join(key), heading, labels, tenor, *numbers, cell_units, complaint))
    return collected


def _unit_hints(grid: Grid, keys: list[int]) -> list[str]:
    """The texts that may give the unit of maturities. The heading of a column of dates, such as Month, does not."""
    header, heading = grid.header, grid.header.names[grid.block.key]
    titles = [title for title in header.titles[::-1] if title != heading or not words.DATE.search(title)]
    return [*header.labels[keys[0]], *titles] if keys and header.names[keys[0]] else titles


def _tenors_in_context(labels: list[str], hints: list[str], is_curve: bool, choices: Choices) -> dict[str, float]:
    """The years of those labels that have a meaning only beside the others: plain numbers, and French days."""
    if any(re.fullmatch(r"\d+ ?(?:a|ans?)", label, re.IGNORECASE) for label in labels):
        return {label: int(days[1]) / 365 for label in labels if (days := re.fullmatch(r"(\d+) ?[jJ]", label))}
    numbers = {label: float(label.replace(",", ".")) for label in labels if is_bare_number(label)}
    given = TENOR_UNITS.get(choices.tenors) if isinstance(choices.tenors, str) else None
    if not numbers or (len(numbers) < 2 and not given):
        return {}
    decided = (given, "") if given else unit_of_bare_tenors(list(numbers.values()), hints)
    if decided is None:
        ambiguity = (
            f"the maturities {listed(numbers)} have no unit, and need not be years. Set tenors to years, months or days"
        )
        if is_curve and choices.tenors is None:
            raise ValueError(f"{ambiguity}.")
        if choices.tenors is None:
            choices.decide("tenors", "none for plain numbers", ambiguity)
        return {}
    unit, reason = decided
    choices.decide(
        "tenors", next((f"in {name}" for name, years in TENOR_UNITS.items() if years == unit), "in weeks"), reason
    )
    return {label: number * unit for label, number in numbers.items()}


def _named(series: list[Series], header: Header) -> list[Series]:
    """The series that are kept, with their names. A lone one may take its tenor from the titles."""
    if complaint := next((one.complaint for one in series if one.complaint), None):
        raise ValueError(complaint)
    first, several_columns = series[0], len({one.heading for one in series}) > 1
    if len(series) == 1 and first.is_yield and math.isnan(first.tenor):
        series = [first._replace(tenor=tenor_in([*first.labels, *header.titles]))]
    return [
        one._replace(name=f"{one.key} {one.heading}" if one.key and several_columns else one.key or one.heading)
        for one in series
    ]
