"""Files and data frames as sheets of text. Any file may be compressed."""

import bz2
import contextlib
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .._core.files import PathLike, existing_file
from .sheets import Form, Row, Sheet, listed
from .sizes import MOST_BYTES, require_few_cells, require_small, require_small_file
from .text import cell_text, text_sheet, tidy
from .workbooks import workbook_sheets

PARQUET, WORKBOOKS = b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_OF_A_WORKBOOK = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}


@contextlib.contextmanager
def opened(path: PathLike) -> Iterator[IO[bytes]]:
    """Its bytes, unpacked."""
    with contextlib.ExitStack() as stack:
        stream: Any = stack.enter_context(existing_file(path).open("rb"))
        start = stream.peek(8)
        try:
            if unpack := next((unpack for mark, unpack in _UNPACKERS.items() if start.startswith(mark)), None):
                stream = stack.enter_context(unpack(stream))
            elif start.startswith(WORKBOOKS[0]) and zipfile.is_zipfile(path):
                archive = stack.enter_context(zipfile.ZipFile(path))
                if not _OF_A_WORKBOOK & set(archive.namelist()):
                    stream = stack.enter_context(archive.open(_only_member(archive)))
            yield stream
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise ValueError("this compressed file is cut short or damaged. Copy or download it again.") from None


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [one for one in archive.infolist() if not one.is_dir() and not Path(one.filename).name.startswith(".")]
    if len(files) != 1 or files[0].flag_bits & 1:
        holds = (
            "is locked with a password"
            if len(files) == 1
            else f"holds {listed(x.filename for x in files) or 'no file'}"
        )
        raise ValueError(f"this archive is no workbook, and {holds}. Unpack it, and name the file or folder to read.")
    return files[0]


def content_of(path: PathLike, most: int = MOST_BYTES) -> bytes:
    require_small_file(existing_file(path).stat().st_size, most)
    with opened(path) as stream:
        content = stream.read(most + 1)
    if len(content) > most:
        raise ValueError(f"it unpacks to more than the limit of {most / 1e6:.0f} MB. Keep only what you need.")
    if not content.strip(b" \t\r\n\xef\xbb\xbf"):
        raise ValueError("the file is empty. Download it again.")
    return content


def file_sheets(path: PathLike, form: Form, most: int = MOST_BYTES) -> tuple[list[Sheet], dict[str, Any]]:
    """With what a data frame recorded about itself."""
    content = content_of(path, most)
    if content.startswith(PARQUET):
        return frame_sheets(_parquet(content))
    return workbook_sheets(content) if content.startswith(WORKBOOKS) else [text_sheet(content, form)], {}


def frame_sheets(frame: Any) -> tuple[list[Sheet], dict[str, Any]]:
    frame = frame.to_frame(frame.name or "rate") if frame.ndim == 1 else frame
    require_few_cells(frame.size)
    index = frame.index
    levels = [] if index.dtype.kind in "iu" and index.name is None and index.min() < 1000 else range(index.nlevels)
    series = [index.get_level_values(level) for level in levels] + [column for _, column in frame.items()]
    names = [*(index.names[level] or "" for level in levels), *frame.columns]
    header = [" ".join(map(cell_text, name)) if isinstance(name, tuple) else cell_text(name) for name in names]
    # A narrow float prints as the number that was meant.
    columns = [
        column.to_numpy().astype(str).tolist() if column.dtype == "float32" else column.tolist() for column in series
    ]
    rows = [Row(number, tidy(map(cell_text, cells))) for number, cells in enumerate(zip(*columns, strict=True), 1)]
    return [Sheet("", [Row(0, header), *(row for row in rows if any(row.cells))], "row")], dict(frame.attrs)


def _parquet(content: bytes) -> Any:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as parquet

    try:
        about = parquet.read_metadata(io.BytesIO(content))
        require_few_cells(about.num_rows * about.num_columns)
        require_small(sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
        return pd.read_parquet(io.BytesIO(content))
    except (pa.ArrowException, OSError):
        raise ValueError("this Parquet file is damaged or cut short. Save or download it again.") from None
