"""From a block of cells to series of numbers by date, whether it is wide, long or a single curve."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from ..tenors import bare_tenors, parse_tenor, tenor_in
from . import words
from .blocks import Block
from .choices import Choices, Sheet, quoted
from .dates import Parts, month_number, parse_dates, parts
from .header import Header, header_of
from .numbers import Cells

_MOST_SERIES = 2000


class Series(NamedTuple):
    name: str
    labels: list[str]
    tenor: float
    dates: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    own_units: str | None
    """Those that its cells carry."""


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
    numeric = [n for n, own in enumerate(cells) if n != block.key and own.is_number.sum() > own.is_text.sum()]
    grid = Grid(block, texts, cells, header_of(block, width, numeric, sheets))
    _require_even_rows(grid)

    used = {block.key}
    if block.is_curve:
        dates, keys = _date_of_curve(grid), [block.key]
    else:
        dates = _dates(grid, used, choices)
        keys = _keys(grid, dates, used, choices)
        if len(keys) == 1 and len(np.unique(dates)) == len(set(texts[keys[0]])) == len(dates) > 1:
            # Each maturity has a date of its own, on which it falls due.
            dates = _date_of_curve(grid)
    columns = _rate_columns(grid, used | set(keys), choices)
    layout = "curve" if block.is_curve or np.isnat(dates[0]) else "long" if keys else "wide"
    if block.sheet.unit != "column":
        reasons = {
            "curve": "rows are maturities",
            "long": "rows are dates and series",
            "wide": "each series has a column",
        }
        choices.decide("layout", layout, reasons[layout])
    return _collected(grid, dates, keys, columns, choices), grid.header


def _require_even_rows(grid: Grid) -> None:
    """A cell too many or too few would put the rest in the wrong columns."""
    rows, names = grid.block.rows, grid.header.names
    lengths = np.array([len(row.cells) for row in rows])
    usual = max((column + 1 for column, name in enumerate(names) if name), default=int(np.median(lengths)))
    numbers = np.array([own.is_number for own in grid.cells[usual:]]).reshape(-1, len(rows))
    short = (lengths < usual) & np.array([sum(map(bool, row.cells)) > 1 for row in rows])
    if not any(own.is_number.any() for own in grid.cells[lengths[short].min(initial=usual) : usual]):
        short[:] = False
    for wrong in (numbers.any(0), short & (short.sum() == 1 or not grid.block.sheet.is_aligned)):
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"{grid.place(row)} has {lengths[row]} cells where the header has {usual}. "
                "Mend it or, if decimal commas split the numbers, save the file with semicolons."
            )


def _date_of_curve(grid: Grid) -> np.ndarray:
    """The one date in the titles, if there is one whose order is plain."""
    texts = [*grid.header.titles, *(label for labels in grid.header.labels for label in labels)]
    found = {match for text in texts for match in re.findall(r"\b\d{4}-\d\d-\d\d\b", text)}
    try:
        date = np.datetime64(found.pop() if len(found) == 1 else "NaT", "D")
    except ValueError:
        date = np.datetime64("NaT", "D")
    return np.full(len(grid.block.rows), date)


def _dates(grid: Grid, used: set[int], choices: Choices) -> np.ndarray:
    """Adds the columns of months and days to `used`, where those are apart from the year."""
    key, found = grid.block.key, grid.block.keys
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
                    found = [own._replace(**{field: number}) for own, number in zip(found, numbers, strict=True)]
                    texts = [f"{text} {more}" for text, more in zip(texts, grid.texts[column], strict=True)]
                    used.add(column)
                    break
    choices.decide("date_column", " and ".join(map(grid.name, sorted(used))), "it is full of dates")
    return parse_dates(texts, [Parts(*own) for own in found], grid.place, choices)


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
    columns = [own for own in dict.fromkeys((*tenors, *worded)) if own in tenors or len(set(grid.texts[own])) > 1][:8]
    if not columns and choices.layout == "long":
        columns = others[:1]
    options = [own for size in (1, 2) for own in itertools.combinations(columns, size)]
    return list(max(options, key=separates, default=()))


def _rate_columns(grid: Grid, used: set[int], choices: Choices) -> list[int]:
    columns = [column for column in range(len(grid.texts)) if column not in used]
    if choices.columns:
        names = {grid.name(column).casefold(): column for column in columns}
        if unknown := [name for name in choices.columns if name.casefold() not in names]:
            raise ValueError(f"columns names {unknown[0]!r}, but the file has: {', '.join(map(grid.name, columns))}.")
        return [names[name.casefold()] for name in choices.columns]

    def holds_rates(column: int) -> bool:
        cells, name = grid.cells[column], grid.header.names[column]
        counts = grid.texts[column][:3] in (("0", "1", "2"), ("1", "2", "3")) and not name
        if counts or (words.NO_RATE.search(name) and math.isnan(parse_tenor(name))):
            return False
        if cells.is_number.any():
            return bool(cells.is_number.sum() >= cells.is_text.sum()) or tenor_in([name]) > 0
        return bool(name) and (tenor_in([name]) > 0 or (bool(cells.is_missing.all()) and any(grid.texts[column])))

    rates = [column for column in columns if holds_rates(column)]
    rates = [column for column in rates if words.VALUE.search(grid.header.names[column])] or rates
    if not rates:
        raise ValueError("there are dates but no column of rates. If there is one, set columns to its name.")
    if left := [grid.name(column) for column in columns if column not in rates and any(grid.texts[column])]:
        choices.decide("columns", f"all but {', '.join(left)}", "those hold text, flags or counts")
    return rates


def _collected(grid: Grid, dates: np.ndarray, keys: list[int], columns: list[int], choices: Choices) -> list[Series]:
    header, lines = grid.header, np.array([row.line for row in grid.block.rows])
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*(grid.texts[column] for column in keys), strict=True)):
        groups.setdefault(key, []).append(row)
    if len(groups) > _MOST_SERIES:
        raise ValueError(
            f"the table has {len(groups):,} series, and the limit is {_MOST_SERIES:,}. Keep those you need."
        )
    groups = groups or {(): list(range(len(dates)))}
    if keys:
        bare = bare_tenors([key[0] for key in groups], header.labels[keys[0]])
    else:
        bare = (
            bare_tenors([header.names[column] for column in columns], [*header.titles[::-1]])
            if len(columns) > 1
            else None
        )
    worded = [n for n, own in enumerate(grid.cells) if n not in (*keys, grid.block.key) and own.is_text.all()]

    found = []
    for position, column in enumerate(columns):
        values, unreadable = grid.cells[column].numbers(choices)
        if unreadable.any():
            row = int(unreadable.argmax())
            raise ValueError(
                f"{grid.place(row)} has {quoted(grid.texts[column][row])} where a rate of {grid.name(column)} belongs. "
                "Mend it or, if it marks a missing rate, set missing to it."
            )
        for number, (key, rows) in enumerate(groups.items()):
            name = " ".join((*key, *[grid.name(column)] * (not key or len(columns) > 1)))
            # Words that stay the same through a series describe it.
            steady = [grid.texts[n][rows[0]] for n in worded if len({grid.texts[n][row] for row in rows}) == 1]
            labels = [*key, *header.labels[column], *steady]
            tenor = tenor_in(key or labels[:1])
            if bare:
                tenor = bare[number if keys else position]
            elif math.isnan(tenor):
                tenor = tenor_in(labels)
            if math.isnan(tenor) and len(columns) == len(groups) == 1:
                tenor = tenor_in([*labels, *header.titles])
            found.append(
                Series(name, labels, tenor, dates[rows], values[rows], lines[rows], grid.cells[column].units())
            )
    return found
