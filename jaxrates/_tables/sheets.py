"""Rows of text, what a user may say about a file's form, and the record of what was decided."""

import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from .._core.arguments import one_of


class Decision(NamedTuple):
    """`argument` is the one that overrides it: of the reader or, for `averages`, of `history` and `panel`."""

    argument: str
    value: str
    reason: str


@dataclasses.dataclass
class Form:
    """The arguments that every reader takes."""

    units: str | None = None
    sheet: str | int | None = None
    rows: tuple[int | None, int | None] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    decisions: dict[tuple[str, str, str], Decision] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.missing = [self.missing] if isinstance(self.missing, str) else self.missing or ()
        self.decimal = self.decimal and one_of("decimal", self.decimal, (".", ","))

    def decide(self, argument: str, value: Any, reason: str) -> None:
        """Reasons that differ only in the text that they quote are recorded once."""
        reason = "as given" if getattr(self, argument, None) else reason
        gist = argument, str(value), re.sub("'.*'", "", reason)
        self.decisions.setdefault(gist, Decision(argument, str(value), reason))

    def is_key(self, cell: str) -> bool:
        """Whether a row of this reader's data might begin so. That shows which separator is the right one."""
        return False

    def has_line(self, line: int) -> bool:
        first, last = self.rows or (None, None)
        return (first or 0) <= line <= (last or math.inf)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's errors, and a heading of numbers, begin with that sign too."""
        first = self.cell(0)
        return first.startswith("#") and not re.match(r"##|#[A-Z/0]+[!?]|#N/A", first) and first != "#"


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


def chosen_sheets(sheets: list[Sheet], form: Form) -> list[Sheet]:
    """Those that `sheet` allows, with the rows that `rows` allows."""
    if form.sheet is not None:
        named = [sheet for sheet in sheets if sheet.name.casefold() == str(form.sheet).casefold()]
        named = named or [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(form.sheet)]
        if not named:
            names = listed(sheet.name or "1" for sheet in sheets)
            raise ValueError(f"there is no sheet {form.sheet!r}, only: {names}. Set sheet to one of them.")
        sheets = named
    if form.rows is None:
        return sheets
    return [sheet._replace(rows=[row for row in sheet.rows if form.has_line(row.line)]) for sheet in sheets]


def only_sheet(sheets: list[Sheet], form: Form) -> Sheet:
    """Of those that hold a table. A visible one goes before a hidden one."""
    sheets = [sheet for sheet in sheets if not sheet.is_hidden] or sheets
    if len(sheets) > 1:
        raise ValueError(f"several sheets hold a table. Set `sheet` to one of {listed(one.name for one in sheets)}.")
    if sheets[0].name:
        form.decide("sheet", sheets[0].name, "it holds the table")
    return sheets[0]


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct if len(distinct) <= 12 else [*distinct[:10], f"and {len(distinct) - 10:,} more"])


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
