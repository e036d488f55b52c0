"""What a user may say about a file, and the record of what was decided."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Decision(NamedTuple):
    """`argument` is the one of `read_rates` that overrides it."""

    argument: str
    value: str
    reason: str


@dataclasses.dataclass
class Choices:
    """The arguments of `read_rates`."""

    units: str | None = None
    quotes: str | None = None
    tenors: Mapping[str, str | float] | Sequence[str | float] | None = None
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
    decisions: list[Decision] = dataclasses.field(default_factory=list)

    def decide(self, argument: str, value: Any, reason: str) -> None:
        decision = Decision(argument, str(value), "as given" if getattr(self, argument) else reason)
        if decision not in self.decisions:
            self.decisions.append(decision)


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
    shows_percent: bool = False
    """Whether a workbook may display its numbers multiplied by 100."""

    def place(self, line: int) -> str:
        return f"{self.unit} {line}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
