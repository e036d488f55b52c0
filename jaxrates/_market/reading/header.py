"""Which texts name a column, which describe it, and which speak for the whole table."""

import itertools
from typing import NamedTuple

from ..._tables.numbers import NUMBER
from ..._tables.sheets import Row, Sheet
from . import words
from .blocks import Block
from .dates import parts


class Header(NamedTuple):
    names: list[str]
    labels: list[list[str]]
    """All that is said of each column, its name first."""
    titles: list[str]
    footnotes: list[str]
    sheet_name: str


def header_of(block: Block, width: int, numeric: list[int], sheets: list[Sheet]) -> Header:
    """A row labels the columns if it fills at least half of those with numbers."""

    def fills(row: Row) -> bool:
        return 2 * sum(bool(row.cell(column)) for column in numeric) >= max(len(numeric), 1) + (len(numeric) == 2)

    def is_sentence(row: Row) -> bool:
        """A title that commas have split."""
        return row.cells[0].startswith("#") and row is not block.headers[-1]

    def is_dense(row: Row) -> bool:
        return (
            fills(row)
            and not is_sentence(row)
            and not (row is not block.headers[-1] and _heads_groups(row, block.key, numeric))
        )

    dense = [row for row in block.headers if is_dense(row)]
    sparse = [row for row in block.headers if not is_dense(row)]
    naming = _naming_row(dense or sparse[-1:] * (len(numeric) == 2), block.key, numeric)
    names = [" ".join(naming.cell(column).split()) if naming else "" for column in range(width)]

    # A legend, above the table or on another sheet, has a row that begins with a column's name.
    elsewhere = [
        row for sheet in sheets if sheet.name != block.sheet.name and not sheet.is_hidden for row in sheet.rows[:200]
    ]
    known = {names[column] for column in numeric} - {""}
    legend = {row.cells[0]: row.cells[1:] for row in (*elsewhere, *block.headers) if row.cells[0] in known}
    dense, sparse = ([row for row in rows if row.cells[0] not in legend or row is naming] for rows in (dense, sparse))
    groups = [row for row in sparse if row is not naming and _heads_groups(row, block.key, numeric)]
    describing = [row for row in dense if row is not naming] + [_spread(row, width) for row in groups]
    labels = [
        [text for text in (name, *(row.cell(column) for row in describing), *legend.get(name, ())) if text]
        for column, name in enumerate(names)
    ]
    titles = [" ".join(filter(None, row.cells)) for row in sparse if row is not naming and row not in groups]
    titles += [row.cell(block.key) for row in dense if len(row.cell(block.key)) > 24 or row is naming]
    footnotes = [" ".join(filter(None, row.cells)) for row in block.notes[:200]]
    return Header(names, labels, titles, footnotes, block.sheet.name.replace("_", " "))


def _heads_groups(row: Row, key: int, numeric: list[int]) -> bool:
    """Whether it has headings, such as Spot and Forward, that each stand over several columns."""
    filled = [column for column, cell in enumerate(row.cells) if cell]
    are_apart = all(second - first > 1 for first, second in itertools.pairwise(filled))
    return len(filled) > 1 and are_apart and filled[0] > key and filled[:1] == numeric[:1] and filled[-1] < numeric[-1]


def _spread(row: Row, width: int) -> Row:
    return Row(row.line, list(itertools.accumulate(map(row.cell, range(width)), lambda last, cell: cell or last)))


def _naming_row(rows: list[Row], key: int, numeric: list[int]) -> Row | None:
    def tells_apart(row: Row) -> bool:
        return len({row.cell(column) for column in numeric}) == len(numeric)

    def is_wordy(row: Row) -> bool:
        return not any(parts(row.cell(column)) or NUMBER.match(row.cell(column)) for column in numeric)

    def names_dates(row: Row) -> bool:
        return (
            len(row.cell(key).split()) <= 2
            and bool(words.DATE.search(row.cell(key)))
            and "update" not in row.cell(key).lower()
        )

    distinct = [row for row in rows if tells_apart(row)] or rows
    wordy = [row for row in distinct if is_wordy(row)]
    preferred = (
        [row for row in distinct if names_dates(row) and (is_wordy(row) or row is rows[-1])][-1:]
        or [row for row in wordy if not row.cell(key)][:1]
        or wordy[-1:]
        or distinct[-1:]
    )
    return preferred[0] if preferred else None
