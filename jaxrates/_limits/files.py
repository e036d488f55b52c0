"""Files of limits: TOML, or a table with a row for each."""

import dataclasses
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._core.files import PathLike
from .._tables.sheets import Form, Row, Sheet, chosen_sheets, only_sheet, quoted
from .limit import Limit, nearest

_LARGEST, _MOST_LIMITS = 5 * 10**6, 1000
_KEYS = [field.name for field in dataclasses.fields(Limit)]
_REMARKS = re.compile(r"(?:remark|note|comment|source|description|reference)s?|id|no\.?|#", re.IGNORECASE)
_NUMBERS = ("years", "horizon", "percent", "level", "lower", "upper")


def read_limits(path: PathLike, *, sheet: str | int | None = None, encoding: str | None = None) -> list[Limit]:
    """The limits in a file.

    **Arguments:**

    - `path`: TOML with one `[[limit]]` table for each, whose keys are the arguments of `Limit`. Or delimited text or a
        workbook with a row for each, under those names.
    - `sheet`, `encoding`: as for `read_rates`.

    **Returns:** each as a `Limit`, in the file's order.

    **Raises:** `ValueError` for a mistake, with the limit's name or number and the cure.

    **Example:**

    >>> import pathlib, tempfile, jaxrates as jxr
    >>> file = pathlib.Path(tempfile.mkdtemp()) / "limits.toml"
    >>> _ = file.write_text('[[limit]]\\nfigure = "minimum"\\nlower = -0.01\\n')
    >>> jxr.read_limits(file)[0].name
    'Lowest value of the rate'
    """
    try:
        tables = _tables(path, Form(sheet=sheet, encoding=encoding))
        if not 0 < len(tables) <= _MOST_LIMITS:
            raise ValueError(
                f"it has {len(tables):,} limits. Give from 1 to {_MOST_LIMITS:,}, each under the line [[limit]]."
            )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    limits = []
    for number, table in enumerate(tables, 1):
        try:
            if extra := sorted(set(table) - set(_KEYS)):
                raise ValueError(f"There is no key {extra[0]!r}.{nearest(extra[0], _KEYS)}")
            if "figure" not in table:
                raise ValueError('It needs a figure, as in figure = "percentile".')
            limits.append(Limit(**table))
        except (ValueError, TypeError) as error:
            named = f", {table['name']!r}" if "name" in table else ""
            raise ValueError(f"{path}, limit {number}{named}: {error}") from None
    return limits


def _tables(path: PathLike, form: Form) -> list[dict[str, Any]]:
    # A fit that is given its limits as objects needs none of the readers' libraries.
    from .._tables.sources import PARQUET, WORKBOOKS, content_of, file_sheets
    from .._tables.text import decoded

    content = content_of(path, _LARGEST)
    text = "" if content.startswith((PARQUET, *WORKBOOKS)) else decoded(content, form)[0]
    if Path(path).suffix.lower() == ".toml" or re.search(r"(?m)^\s*(?:\[+ *limit|(?!sep=)\w+ *=)", text):
        return _of_toml(text)
    sheets = [one for one in chosen_sheets(file_sheets(path, form, _LARGEST)[0], form) if _header(one)]
    if not sheets:
        raise ValueError("it holds no limits. Begin each with the line [[limit]], or head a column of a table figure.")
    return _of_sheet(only_sheet(sheets, form), form)


def read_toml(path: PathLike) -> dict[str, Any]:
    from .._tables.sources import content_of
    from .._tables.text import decoded

    try:
        return _document(decoded(content_of(path, _LARGEST), Form())[0])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _document(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except ValueError as error:
        raise ValueError(f"it is not valid TOML: {error}. Put text in quotes, and write 0.18 for 18%.") from None
    except RecursionError:
        raise ValueError("it nests its brackets hundreds deep. It should hold only numbers, text and lists.") from None


def _of_toml(text: str) -> list[dict[str, Any]]:
    document = _document(text)
    tables = document.get("limit", [])
    if set(document) - {"limit"} or not isinstance(tables, list) or not all(isinstance(one, dict) for one in tables):
        unknown = f", but has {', '.join(sorted(set(document) - {'limit'}))}" if set(document) - {"limit"} else ""
        raise ValueError(f"it must hold only limits{unknown}. Begin each with the line [[limit]].")
    return tables


def _header(sheet: Sheet) -> Row | None:
    return next((row for row in sheet.rows if "figure" in map(str.lower, row.cells) and not row.is_comment), None)


def _of_sheet(sheet: Sheet, form: Form) -> list[dict[str, Any]]:
    from .._market.reading.headings import heading
    from .._tables.numbers import NUMBER, UNITS, Cells

    def entry(row: Row, column: int) -> tuple[str, Any]:
        (key, units, _), text = heading(header.cell(column)), row.cells[column]
        key, units = ("percent", None) if not key and units == "percent" else (key, units)
        units = units or next(filter(None, (heading(one.cell(column)).units for one in described)), None)
        if key not in _NUMBERS:
            return key, text.lower().replace(" ", "_") if key in ("figure", "quotes") else text
        if not NUMBER.match(text):
            raise ValueError(f"{sheet.place(row.line)} has {quoted(text)} for {key}. Make it a number.")
        units = "percent" if key == "percent" else units or "decimal"
        mark = form.decimal or ("," if "," in text else ".")
        number = float(Cells.of([text], form).numbers(Form(units=units, decimal=mark))[0][0])
        return key, number if key == "percent" else number / UNITS[units]

    header = _header(sheet) or Row(0, [])
    figures = [cell.lower() for cell in header.cells].index("figure")
    kept = [n for n, cell in enumerate(header.cells) if cell and not _REMARKS.fullmatch(cell)]
    rows = [row for row in sheet.rows if row.line > header.line and not row.is_comment and row.cells != header.cells]
    # A row of one cell is a note, unless that cell is a figure.
    rows = [row for row in rows if sum(map(bool, row.cells)) > 1 or re.fullmatch(r"[a-z_]+", "".join(row.cells))]
    described = [row for row in rows if not row.cell(figures) and not any(map(NUMBER.match, row.cells))]
    rows = [row for row in rows if row not in described]
    if long := next((row for row in rows if any(row.cells[len(header.cells) :])), None):
        raise ValueError(f"{sheet.place(long.line)} has more cells than the header. Mend it, or save with semicolons.")
    return [dict(entry(row, n) for n in kept if row.cell(n)) for row in rows]


def as_limits(limits: Limit | Iterable[Limit] | PathLike) -> tuple[Limit, ...]:
    if isinstance(limits, str) or hasattr(limits, "__fspath__"):
        return tuple(read_limits(limits))  # pyright: ignore[reportArgumentType]
    listed = (limits,) if isinstance(limits, Limit) else tuple(limits)  # pyright: ignore[reportArgumentType]
    if not listed or not all(isinstance(limit, Limit) for limit in listed):
        raise TypeError("limits must be one or more of Limit, as from read_limits.")
    return listed
