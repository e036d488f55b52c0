"""A table too long to hold: its first rows as text, and then its columns a batch of rows at a time.

Text is split and read as in any other table. Arrow's parser is only a shortcut, for a batch that is plain throughout.
"""

import dataclasses
import io
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from jaxtyping import Float, Int

from .numbers import NUMBER, Cells
from .sheets import Form, Row, Sheet, chosen_sheets, only_sheet, quoted
from .sizes import LONGEST_LINE, require_few_columns
from .sources import PARQUET, WORKBOOKS, file_sheets, opened
from .text import cell_text, decoded, plain, rows_in, separator_of, tidy

_HEAD_BYTES, _HEAD_ROWS = 2**20, 200
_BATCH_CHARACTERS, _BATCH_CELLS = 2**23, 2**20


class Labels(NamedTuple):
    codes: Int[np.ndarray, " rows"]
    texts: list[str]


class Batch(NamedTuple):
    lines: Int[np.ndarray, " rows"]
    labels: list[Labels]
    numbers: Float[np.ndarray, "rows columns"]
    """All finite."""


class Wanted(NamedTuple):
    header: Row
    """Its cells name all the columns, and the data come after its line."""
    labels: Sequence[int]
    numbers: Mapping[int, str | None]
    """By column, the units in which to give a cell that shows a sign of its own."""


class LongTable(NamedTuple):
    head: Sheet
    batches: Callable[[Wanted], Iterator[Batch]]


def long_table(path: Path, form: Form) -> LongTable:
    with opened(path) as stream:
        start = stream.read(_HEAD_BYTES)
    if start.startswith(PARQUET):
        return _of_parquet(path, form)
    if start.startswith(WORKBOOKS) or not start.strip():
        sheets = chosen_sheets(file_sheets(path, form)[0], form)
        filled = [one for one in sheets if sum(any(map(NUMBER.match, row.cells[1:])) for row in one.rows[:50]) > 1]
        sheet = only_sheet(filled or sheets[:1], form)
        return LongTable(sheet._replace(rows=sheet.rows[:_HEAD_ROWS]), lambda wanted: _read(sheet, wanted, form))
    return _of_text(path, start, form)


def _of_text(path: Path, start: bytes, form: Form) -> LongTable:
    encoding = decoded(start, form, is_whole=len(start) < _HEAD_BYTES)[1]

    def chunks(size: int) -> Iterator[tuple[int, str]]:
        """Whole lines, after the number of the first."""
        with opened(path) as stream, io.TextIOWrapper(stream, encoding, "replace") as text:  # pyright: ignore
            line = 1
            while chunk := text.read(size):
                if len(rest := text.readline(LONGEST_LINE)) == LONGEST_LINE:
                    raise ValueError(f"a line passes the limit of {LONGEST_LINE:,} characters. Save the table as CSV.")
                yield line, (chunk := chunk + rest)
                line += chunk.count("\n")

    first = plain(next(chunks(_HEAD_BYTES), (1, ""))[1])
    separator = separator_of(first, form)
    head = Sheet("", [], is_aligned=separator != " ")
    rows = rows_in("\n".join(first.split("\n")[: _HEAD_ROWS + ((form.rows or [0])[0] or 0)]), separator)
    require_few_columns(max((len(row.cells) for row in rows), default=0))
    head = chosen_sheets([head._replace(rows=rows)], form)[0]
    numbers = "".join(cell for row in head.rows for cell in row.cells[:50] if NUMBER.match(cell))
    mark = form.decimal or ("," if numbers.count(",") > numbers.count(".") else ".")
    if mark == ",":
        form.decide("decimal", repr(mark), "most numbers have it")
    # One mark holds for all the batches.
    fixed = dataclasses.replace(form, decimal=mark, decisions={})

    def batches(wanted: Wanted) -> Iterator[Batch]:
        for line, chunk in chunks(_BATCH_CHARACTERS):
            if (above := wanted.header.line + 1 - line) > 0:
                line, chunk = line + above, "".join(chunk.split("\n", above)[above:])
            if chunk and (batch := _shortcut(chunk, line, separator, wanted, fixed)):
                yield batch
            else:
                yield from _read(head._replace(rows=rows_in(plain(chunk), separator, line)), wanted, fixed)

    return LongTable(head, batches)


def _shortcut(chunk: str, line: int, separator: str, wanted: Wanted, form: Form) -> Batch | None:
    lines = np.arange(line, line + chunk.count("\n") + (chunk[-1] != "\n"))
    if "#" in chunk or separator == " " or form.missing or not (form.has_line(line) and form.has_line(lines[-1])):
        return None
    types = {str(n): pa.string() for n in wanted.labels} | {str(n): pa.float64() for n in wanted.numbers}
    names = list(map(str, range(len(wanted.header.cells))))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(chunk.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(chunk) + 1),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), decimal_point=form.decimal),
        )
    except pa.ArrowInvalid:
        return None
    return _of_arrow(table.columns, lines, wanted) if table.num_rows == len(lines) else None


def _of_arrow(columns: list[Any], lines: np.ndarray, wanted: Wanted) -> Batch | None:
    """The columns are the labels and then the numbers. It gives `None` unless every cell is sound."""
    labels, numbers = [_labels(column) for column in columns[: len(wanted.labels)]], columns[len(wanted.labels) :]
    if not all(pa.types.is_floating(column.type) or pa.types.is_integer(column.type) for column in numbers):
        return None
    values = np.array([column.to_numpy(zero_copy_only=False) for column in numbers], float).reshape(-1, len(lines)).T
    is_sound = np.isfinite(values).all() and all(all(one.texts) for one in labels)
    return Batch(lines, labels, values) if is_sound else None


def _labels(column: Any) -> Labels:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    coded = column.dictionary_encode(null_encoding="encode")
    return Labels(coded.indices.to_numpy(), tidy(map(cell_text, coded.dictionary.to_pylist())))


def _read(sheet: Sheet, wanted: Wanted, form: Form) -> Iterator[Batch]:
    """Comments, notes and repeats of the header are passed over. Any other row must be whole."""
    header, used = wanted.header, (*wanted.labels, *wanted.numbers)

    def is_data(row: Row) -> bool:
        if row.line <= header.line or not form.has_line(row.line) or row.is_comment or row.cells == header.cells:
            return False
        return any(map(NUMBER.match, row.cells)) or all(map(row.cell, used)) and len(used) > 2

    if not (rows := list(filter(is_data, sheet.rows))):
        return
    for row in rows:
        is_short = not sheet.is_aligned and len(row.cells) < len(header.cells)
        if is_short or any(row.cells[len(header.cells) :]):
            raise ValueError(
                f"{sheet.place(row.line)} has {len(row.cells)} cells where the table has {len(header.cells)}. Mend it "
                "or, if decimal commas split the numbers, save the file with semicolons."
            )

    def complaint(row: Row, column: int) -> ValueError:
        content = quoted(row.cell(column)) if row.cell(column) else "nothing"
        return ValueError(
            f"{sheet.place(row.line)} has {content} in column {column + 1}"
            + f", {header.cell(column)}," * bool(header.cell(column))
            + f" where a {'number' if column in wanted.numbers else 'label'} belongs. Mend it or, if the data end "
            "before it, set rows to theirs."
        )

    for column, row in itertools.product(wanted.labels, rows):
        if not row.cell(column):
            raise complaint(row, column)
    values, columns = np.empty((len(rows), len(wanted.numbers))), list(wanted.numbers)
    for units in set(wanted.numbers.values()):
        places = [place for place, column in enumerate(columns) if wanted.numbers[column] == units]
        cells = Cells.of([row.cell(columns[place]) for row in rows for place in places], form)
        numbers = cells.numbers(dataclasses.replace(form, units=units or "decimal"))[0]
        values[:, places] = numbers.reshape(len(rows), -1)
    for row, place in np.argwhere(~np.isfinite(values))[:1]:
        raise complaint(rows[row], columns[place])
    labels = [_labels(pa.array([row.cell(column) for row in rows])) for column in wanted.labels]
    yield Batch(np.array([row.line for row in rows]), labels, values)


def _of_parquet(path: Path, form: Form) -> LongTable:
    def parts(columns: Sequence[int] | None, size: int) -> Iterator[Any]:
        try:
            with (
                opened(path) as stream,
                pyarrow.parquet.ParquetFile(stream, buffer_size=2**18, pre_buffer=False) as file,
            ):
                require_few_columns(len(names := file.schema_arrow.names))
                chosen = names if columns is None else [names[column] for column in columns]
                for group in range(file.num_row_groups):
                    yield from file.iter_batches(max(size // len(chosen), 2), [group], chosen, use_threads=False)
        except (pa.ArrowException, ValueError) as error:
            if "the limit" in str(error):
                raise
            raise ValueError("it is cut short or damaged. Copy or write it again.") from None

    def as_rows(part: Any, first: int, columns: Sequence[int], width: int) -> list[Row]:
        cells = dict(zip(columns, (tidy(map(cell_text, column.to_pylist())) for column in part.columns), strict=True))
        return [Row(first + n, [cells[k][n] if k in cells else "" for k in range(width)]) for n in range(len(part))]

    if (start := next(parts(None, 2**12), None)) is None:
        raise ValueError("it has no rows. Write it again.")
    width = start.num_columns
    head = Sheet("", [Row(0, tidy(start.schema.names)), *as_rows(start[:_HEAD_ROWS], 1, range(width), width)], "row")

    def batches(wanted: Wanted) -> Iterator[Batch]:
        columns, line = [*wanted.labels, *wanted.numbers], 1
        for part in parts(columns, _BATCH_CELLS):
            if not form.rows and (batch := _of_arrow(part.columns, line + np.arange(len(part)), wanted)):
                yield batch
            else:
                yield from _read(head._replace(rows=as_rows(part, line, columns, width)), wanted, form)
            line += len(part)

    return LongTable(head, batches)
