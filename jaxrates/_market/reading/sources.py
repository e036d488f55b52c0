"""Files and data frames as sheets of text."""

import io
from pathlib import Path
from typing import Any

from ..._core.files import PathLike, read_bytes
from .choices import Choices, Row, Sheet
from .limits import require_few_cells, require_small, require_small_file
from .text import cell_text, text_sheet, tidy
from .workbooks import workbook_sheets


def file_sheets(path: PathLike, choices: Choices) -> tuple[list[Sheet], dict[str, Any]]:
    """With what a data frame recorded about itself."""
    if Path(path).is_file():
        require_small_file(Path(path).stat().st_size)
    content = read_bytes(path)
    if not content.strip(b" \t\r\n\xef\xbb\xbf"):
        raise ValueError("the file is empty. Download it again.")
    if content.startswith(b"PAR1"):
        return frame_sheets(_parquet(content))
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_sheets(content), {}
    if content.startswith(b"\x1f\x8b"):
        raise ValueError("this is a compressed file. Unpack it first.")
    return [text_sheet(content, choices)], {}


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
