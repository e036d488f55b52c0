"""What a user may say about a file, the record of what was decided, and the forms that a file passes through."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Decision(NamedTuple):
    """`argument` is the one that overrides it: of `read_rates` or, for `averages`, of `history` and `panel`."""

    argument: str
    value: str
    reason: str


@dataclasses.dataclass
class Choices:
    """The arguments of `read_rates`."""

    units: str | None = None
    quotes: str | None = None
    compounding: str | None = None
    tenors: Mapping[str, str | float] | Sequence[str | float] | str | None = None
    columns: Sequence[str] | None = None
    sheet: str | int | None = None
    rows: tuple[int | None, int | None] | None = None
    layout: str | None = None
    date_column: str | int | None = None
    date_order: str | None = None
    last_year: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    decisions: dict[tuple[str, str, str], Decision] = dataclasses.field(default_factory=dict)

    def decide(self, argument: str, value: Any, reason: str) -> None:
        """Reasons that differ only in the text that they quote are recorded once."""
        reason = "as given" if getattr(self, argument, None) else reason
        gist = argument, str(value), re.sub("'.*'", "", reason)
        self.decisions.setdefault(gist, Decision(argument, str(value), reason))


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """Rows that are not blank, as trimmed text."""

    name: str
    rows: list[Row]
    unit: str = "line"
    """What a row is called in a message."""
    is_aligned: bool = True
    """Whether an empty cell keeps its place, as it does not between spaces."""
    is_hidden: bool = False
    counts_from_1904: bool = False
    """Whether the workbook numbers its days from 1904, and not from 1900."""
    hides_formats: bool = False
    """Whether it may show numbers as percentages unknown to us, as an xlsb file may."""

    def place(self, line: int) -> str:
        return f"{self.unit} {line}"


class Series(NamedTuple):
    """Numbers by date, as written."""

    name: str
    key: str
    """What picks its rows in a long table or a single curve."""
    heading: str
    """The name of its column."""
    labels: list[str]
    """All that is said of it."""
    tenor: float
    dates: np.ndarray
    values: np.ndarray
    lines: np.ndarray
    cell_units: str | None
    """Those that its cells carry."""
    complaint: str = ""
    """About a cell that is no number, which matters only if the series is kept."""
    is_yield: bool = True
    is_price: bool = False
    record: dict[str, Any] | None = None
    """What `RateTable.to_pandas` noted of it."""


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct if len(distinct) <= 12 else [*distinct[:10], f"and {len(distinct) - 10:,} more"])


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
