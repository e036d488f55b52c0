"""What a user may say about a file of rates, and the series that are found in it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._tables.sheets import Form
from ..tenors import tenor_in
from .dates import parts


@dataclasses.dataclass
class Choices(Form):
    """The arguments of `read_rates`."""

    quotes: str | None = None
    compounding: str | None = None
    tenors: Mapping[str, str | float] | Sequence[str | float] | str | None = None
    columns: Sequence[str] | None = None
    layout: str | None = None
    date_column: str | int | None = None
    date_order: str | None = None
    last_year: int | None = None
    curve_date: Any = None

    def is_key(self, cell: str) -> bool:
        return bool(parts(cell, plain=True) or tenor_in([cell]) > 0 and len(cell) < 12)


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
