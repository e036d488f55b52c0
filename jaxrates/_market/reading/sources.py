"""Files and data frames as sheets of text, within limits on their size."""

import datetime
import io
import re
import unicodedata
import zipfile
from pathlib import Path
from typing import Any

from ..._core.files import PathLike, read_bytes
from .choices import Choices, Row, Sheet
from .text import text_sheet, tidy

_MOST_BYTES = 100 * 10**6
_MOST_UNPACKED = 400 * 10**6
_MOST_CELLS = 20 * 10**6
_SMALLER = "Keep only the columns and dates that you need."


def file_sheets(path: PathLike, choices: Choices) -> tuple[list[Sheet], dict[str, Any]]:
    """With what a data frame recorded about itself."""
    if Path(path).is_file() and (size := Path(path).stat().st_size) > _MOST_BYTES:
        raise ValueError(f"the file has {size / 1e6:,.0f} MB, and the limit is {_MOST_BYTES / 1e6:.0f} MB. {_SMALLER}")
    content = read_bytes(path)
    if not content.strip(b" \t\r\n\xef\xbb\xbf"):
        raise ValueError("the file is empty. Download it again.")
    if content.startswith(b"PAR1"):
        return frame_sheets(_parquet(content))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(content), {}
    if content.startswith(b"\x1f\x8b"):
        raise ValueError("this is a compressed file. Unpack it first.")
    return [text_sheet(content, choices)], {}


def frame_sheets(frame: Any) -> tuple[list[Sheet], dict[str, Any]]:
    frame = frame.to_frame(frame.name or "rate") if frame.ndim == 1 else frame
    _require_few_cells(frame.size)
    index = frame.index
    levels = [] if index.dtype.kind in "iu" and index.name is None and index.min() < 1000 else range(index.nlevels)
    series = [index.get_level_values(level) for level in levels] + [column for _, column in frame.items()]
    names = [*(index.names[level] or "" for level in levels), *frame.columns]
    header = [" ".join(map(_text, name)) if isinstance(name, tuple) else _text(name) for name in names]
    # A narrow float prints as the number that was meant.
    columns = [own.to_numpy().astype(str).tolist() if own.dtype == "float32" else own.tolist() for own in series]
    rows = [Row(number, tidy(map(_text, cells))) for number, cells in enumerate(zip(*columns, strict=True), 1)]
    return [Sheet("", [Row(0, header), *(row for row in rows if any(row.cells))], "row")], dict(frame.attrs)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        return "" if value != value else value.isoformat()[:10]
    return "" if value is None else unicodedata.normalize("NFKC", str(value))


def _require_few_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise ValueError(f"the table spans {count:,} cells, and the limit is {_MOST_CELLS:,}. {_SMALLER}")


def _require_small(unpacked: int) -> None:
    if unpacked > _MOST_UNPACKED:
        raise ValueError(
            f"it unpacks to {unpacked / 1e6:,.0f} MB, and the limit is {_MOST_UNPACKED / 1e6:.0f} MB. {_SMALLER}"
        )


def _parquet(content: bytes) -> Any:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as parquet

    try:
        about = parquet.read_metadata(io.BytesIO(content))
        _require_few_cells(about.num_rows * about.num_columns)
        _require_small(sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
        return pd.read_parquet(io.BytesIO(content))
    except (pa.ArrowException, OSError):
        raise ValueError("this Parquet file is damaged or cut short. Save or download it again.") from None


def _workbook(content: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        shows_percent = _survey_archive(content) if content.startswith(b"PK") else True
        book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), []
        for name in book.sheet_names:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = [Row(number, tidy(map(_text, row))) for number, row in enumerate(cells, 1)]
            sheets.append(
                Sheet(name, [row for row in rows if any(row.cells)], f"sheet {name}, row", True, shows_percent)
            )
    except (CalamineError, zipfile.BadZipFile, RuntimeError, EOFError, NotImplementedError):
        raise ValueError(
            "this is no workbook that can be opened: it is damaged, locked with a password, or an archive. "
            "Save the table as xlsx or CSV."
        ) from None
    return sheets


def _survey_archive(content: bytes) -> bool:
    """Refuse a workbook that is too large once unpacked, and tell whether it formats any cell as a percentage."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _require_small(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                # One stray cell far away makes the sheet a vast rectangle.
                sheet = archive.read(name)
                letters = set(re.findall(rb'<(?:\w+:)?c r="([A-Z]+)\d+"[^>]*[^/]>|<(?:\w+:)?c r="([A-Z]+)\d+">', sheet))
                last = max(map(int, re.findall(rb'<(?:\w+:)?row r="(\d+)"(?:[^>]*[^/])?>', sheet)), default=0)
                _require_few_cells(last * max((_column_number(b"".join(own)) for own in letters), default=0))
        if "xl/styles.xml" not in archive.namelist():
            return "content.xml" in archive.namelist() or "xl/styles.bin" in archive.namelist()
        return bool(
            re.search(rb'<(?:\w+:)?xf [^>]*numFmtId="(?:9|10)"|formatCode="[^"]*%', archive.read("xl/styles.xml"))
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
