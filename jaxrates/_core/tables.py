"""Tables, as text and as DataFrames."""

import html
from collections.abc import Iterable, Sequence
from typing import Any, Protocol


class _HasFrame(Protocol):
    def to_pandas(self) -> Any: ...

    def _verdict(self) -> str: ...


class Tabular:
    """A result that a notebook shows as its `to_pandas()`, with its verdict."""

    def _verdict(self) -> str:
        return ""

    def _repr_html_(self: _HasFrame) -> str:
        return as_html(self.to_pandas(), self._verdict())


def as_html(frame: Any, *paragraphs: str) -> str:
    return frame.to_html(max_rows=100, na_rep="") + "".join(
        f"<p>{html.escape(text)}</p>" for text in paragraphs if text
    )


def frame_of(rows: Iterable[dict[str, Any]], *index: str) -> Any:
    import pandas as pd

    return pd.DataFrame(list(rows)).set_index(list(index))


def aligned(rows: Sequence[Sequence[str]], least: int = 14) -> list[str]:
    """The first column flush left, and the others flush right, at least this wide."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        (
            row[0].ljust(max(first, 20))
            + "".join(cell.rjust(max(width + 2, least)) for cell, width in zip(row[1:], others, strict=True))
        ).rstrip()
        for row in rows
    ]


def as_text(name: str) -> str:
    """For a cell of a CSV file, which a spreadsheet would otherwise run as a formula."""
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + name
