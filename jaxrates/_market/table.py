"""Rates by date and column."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from .history import History
from .sampling import period, resample
from .tenors import parse_tenor, tenor_label


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateTable:
    """Decimal `rates` for ascending `dates`, NaN where missing. `tenors` are in years, NaN where unknown."""

    dates: np.ndarray
    names: tuple[str, ...]
    tenors: Float[np.ndarray, " columns"]
    rates: Float[np.ndarray, "dates columns"]

    def history(
        self, column: str | None = None, *, start: Any = None, end: Any = None, frequency: str = "monthly"
    ) -> History:
        """One column, chosen by name or by a tenor such as "10y", from `start` to `end`, both included.

        A date may be a year, a month or a day. `frequency` is "daily", "weekly", "monthly", "quarterly"
        or "annual", and each period takes its last observation.
        """
        position = self._column(column)
        first = self.dates[0] if start is None else period("start", start)[0]
        last = self.dates[-1] if end is None else period("end", end)[1]
        inside = (self.dates >= first) & (self.dates <= last)
        if not inside.any():
            raise ValueError(
                f"No dates lie between start {first} and end {last}. "
                f"The table runs from {self.dates[0]} to {self.dates[-1]}."
            )
        name = self.names[position]
        dates, rates, dt = resample(self.dates[inside], self.rates[inside, position], frequency, name)
        return History(rates=rates, dt=dt, dates=dates, name=name)

    def __repr__(self) -> str:
        return f"RateTable({len(self.dates)} dates, {self.dates[0]} to {self.dates[-1]}; {self._listing()})"

    def _column(self, column: str | None) -> int:
        if column is None:
            if len(self.names) > 1:
                raise ValueError(f"The table has several columns. Choose one with column: {self._listing()}.")
            return 0
        if not isinstance(column, str):
            raise TypeError(f'column must be a name or a tenor such as "10y", not {column!r}.')
        named = [position for position, name in enumerate(self.names) if name.casefold() == column.casefold()]
        matches = named or np.flatnonzero(np.isclose(self.tenors, parse_tenor(column))).tolist()
        if not matches:
            raise ValueError(f"There is no column {column!r}. The columns are: {self._listing()}.")
        if len(matches) > 1:
            names = " and ".join(repr(self.names[position]) for position in matches)
            raise ValueError(f"{column!r} could be any of {names}. Choose one by a name that only it has.")
        return matches[0]

    def _listing(self) -> str:
        return ", ".join(
            name if np.isnan(tenor) or name == tenor_label(tenor) else f"{name} ({tenor_label(tenor)})"
            for name, tenor in zip(self.names, self.tenors, strict=True)
        )
