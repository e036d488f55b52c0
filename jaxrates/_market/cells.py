"""Dates and numbers, from the text of cells."""

import datetime
import math
import re
from typing import NamedTuple

import numpy as np

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})(?:[-/.](\d{1,2})(?:[T ]00:00(?::00(?:\.0+)?)?Z?)?)?")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})(?: 0?0:00(?::00)?)?")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_MISSING = {"", ".", "-", "nd", "na", "n/a", "#n/a", "nan", "null"}
_OLDEST_TWO_DIGIT_YEAR = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_date(text: str) -> bool:
    return bool(_YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text))


def parse_dates(rows: list[Row]) -> np.ndarray:
    """The first cell of each row. Day against month is decided from the whole column."""
    year_last = [_YEAR_LAST.fullmatch(row.cells[0]) for row in rows]
    day_first, month_first = (any(match and int(match[part]) > 12 for match in year_last) for part in (1, 2))
    if any(year_last) and day_first == month_first:
        example = next(match[0] for match in year_last if match)
        raise ValueError(f"in dates such as {example}, day and month cannot be told apart. Write them as YYYY-MM-DD.")

    def date(row: Row, match: re.Match[str] | None) -> datetime.date:
        try:
            if match:
                first, second, year = map(int, match.groups())
                if len(match[3]) == 2:
                    year += 1900 if year >= _OLDEST_TWO_DIGIT_YEAR else 2000
                return datetime.date(year, *((second, first) if day_first else (first, second)))
            if match := _YEAR_FIRST.fullmatch(row.cells[0]):
                return datetime.date(int(match[1]), int(match[2]), int(match[3] or 1))
        except ValueError:
            pass
        raise ValueError(f"line {row.line} starts with {row.cells[0]!r}, which is not a date. Mend or remove it.")

    return np.array([date(row, match) for row, match in zip(rows, year_last, strict=True)], dtype="datetime64[D]")


def parse_rates(rows: list[Row], columns: list[int]) -> np.ndarray:
    """The numbers in these columns, as written, with NaN for the usual marks of a missing value."""

    def number(row: Row, text: str) -> float:
        digits = text.removesuffix("%").strip().replace("\N{MINUS SIGN}", "-").replace(",", ".")
        if _NUMBER.fullmatch(digits):
            return float(digits)
        if text.lower() in _MISSING:
            return math.nan
        raise ValueError(f"line {row.line} has {text!r} where a rate belongs. Mend it, or leave the cell empty.")

    return np.array([[number(row, row.cells[column]) for column in columns] for row in rows])
