"""Rate files in delimited text: header lines, then a date and some rates on each line."""

import codecs
import csv
import io
import re

import numpy as np

from .._core.arguments import one_of
from .._core.files import PathLike, read_bytes
from .cells import Row, is_date, parse_dates, parse_rates
from .table import RateTable
from .tenors import column_quotes, column_tenor

UNITS = {"percent": 100, "decimal": 1, "bp": 10_000}
_UNIT_WORDS = {
    "percent": r"per\s?cent|%",
    "bp": r"basis.points?|\bbps?\b",
    "decimal": r"\bdecimals?\b(?!\s*[,\d])",
}
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_rates(path: PathLike, *, units: str | None = None) -> RateTable:
    """Read a text file with dates in its first column, such as a download from FRED or the H.15 release.

    `units` is "percent", "decimal" or "bp". By default it is taken from the header, or else from the
    values; where they leave doubt, an error asks for it.
    """
    content = read_bytes(path)
    units = None if units is None else one_of("units", units, UNITS)
    try:
        return _table(_rows(_decode(content)), units)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Dates and numbers are the same in all code pages, so at worst a name is garbled.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("this is not a text file. Save the table as CSV, in UTF-8.")
    return text


def _rows(text: str) -> list[Row]:
    """The lines that are not blank, split at the separator that leaves most of them starting with a date."""

    def split(separator: str, text: str) -> list[Row]:
        lines = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
        rows = (Row(lines.line_num, [cell.strip() for cell in cells]) for cells in lines)
        return [row for row in rows if any(row.cells)]

    def dated(separator: str) -> int:
        return sum(len(row.cells) > 1 and is_date(row.cells[0]) for row in split(separator, text[:100_000]))

    return split(max(",;\t|", key=dated), text)


def _table(rows: list[Row], units: str | None) -> RateTable:
    first = next((index for index, row in enumerate(rows) if is_date(row.cells[0])), None)
    if first is None:
        raise ValueError(
            "no line starts with a date, such as 2008-05 or 2008-05-30. Put the dates in the first column."
        )
    headers, body = rows[:first], rows[first:]
    width = max(len(row.cells) for row in (*headers[-1:], body[0]))
    columns = [
        column
        for column in range(1, width)
        if any(any(row.cells[column : column + 1]) for row in (*headers[-1:], *body))
    ]
    if not columns:
        raise ValueError("there are dates but no rates. Separate the columns with commas, semicolons or tabs.")
    if headers and re.match(r"\d", headers[-1].cells[0]):
        raise ValueError(f"line {headers[-1].line} starts with {headers[-1].cells[0]!r}, which is not a date.")
    for row in body:
        if len(row.cells) <= columns[-1] or any(row.cells[max(len(headers[-1].cells) if headers else width, 2) :]):
            raise ValueError(f"line {row.line} has {len(row.cells)} cells where the header has {columns[-1] + 1}.")

    labels = [
        [row.cells[column] for row in headers if len(row.cells) > column and row.cells[column]] for column in columns
    ]
    names = tuple(own[-1] if own else f"column {column + 1}" for own, column in zip(labels, columns, strict=True))
    dates, values = _in_order(body, parse_dates(body), parse_rates(body, columns))
    titles = [row.cells[0] for row in headers if not any(row.cells[1:])]
    if any("%" in cell for cell in body[0].cells):
        titles.append("%")
    # A column with no word on its units takes them from the values of all such columns.
    stated = [units or _stated_units(own) or _stated_units(titles) for own in labels]
    if None in stated:
        guess = _units_of_values(values[:, [unit is None for unit in stated]])
        stated = [unit or guess for unit in stated]
    rates = values / [UNITS[str(unit)] for unit in stated]
    if np.any(abs(rates) > 1):
        date, column = np.argwhere(abs(rates) > 1)[0]
        raise ValueError(
            f"{names[column]} is {values[date, column]:g} on {dates[date]}, which is beyond 100% with units "
            f"{stated[column]}. Set units to one of {', '.join(UNITS)}."
        )
    quotes = tuple(column_quotes(own) or column_quotes(titles) for own in labels)
    return RateTable(
        quotes=quotes, dates=dates, names=names, tenors=np.array([column_tenor(own) for own in labels]), rates=rates
    )


def _in_order(body: list[Row], dates: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unique, first, position = np.unique(dates, return_index=True, return_inverse=True)
    same = np.isclose(values, values[first[position]], rtol=0, atol=0, equal_nan=True).all(axis=1)
    if not same.all():
        row = int(np.argmin(same))
        lines = f"lines {body[first[position[row]]].line} and {body[row].line}"
        raise ValueError(f"{lines} give different rates for {dates[row]}. Keep one of them.")
    return unique, values[first]


def _stated_units(labels: list[str]) -> str | None:
    found = [unit for unit, words in _UNIT_WORDS.items() if re.search(words, "\n".join(labels), re.IGNORECASE)]
    return found[0] if len(found) == 1 else None


def _units_of_values(values: np.ndarray) -> str:
    sizes = abs(values[~np.isnan(values)])
    if not sizes.size:
        raise ValueError("every rate is missing.")
    if 1 < sizes.max() <= 100 and not (sizes.max() > 25 and np.all(sizes == sizes.round())):
        return "percent"
    # Percent near zero looks like decimals, but is published to three places at most.
    if sizes.max() < 0.25 and np.mean(abs(sizes - sizes.round(3)) > 1e-9) > 0.5:
        return "decimal"
    raise ValueError(
        f"the header gives no units, and values up to {sizes.max():g} leave them in doubt. "
        f"Set units to one of {', '.join(UNITS)}."
    )
