"""Rates by date and column."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from .._core.arguments import one_of
from .curve import Curve
from .history import History
from .reading.choices import Decision
from .sampling import period, resample
from .tenors import parse_tenor, tenor_label


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateTable:
    """Decimal `rates` for ascending `dates`, NaN where missing. `tenors` are in years, NaN where unknown.

    `quotes` has "par" or "zero" for each column whose header says which it is, and otherwise `None`.
    `units` has those that each column was written in, and `decisions` what the reader decided, and why.
    A single curve whose file gives no date has the date NaT.
    """

    dates: np.ndarray
    names: tuple[str, ...]
    tenors: Float[np.ndarray, " columns"]
    rates: Float[np.ndarray, "dates columns"]
    quotes: tuple[str | None, ...]
    units: tuple[str, ...] = ()
    decisions: tuple[Decision, ...] = ()

    def history(
        self,
        column: str | None = None,
        *,
        start: Any = None,
        end: Any = None,
        frequency: str = "monthly",
        skip_gaps: bool = False,
    ) -> History:
        """One column, chosen by a tenor such as "10y", by name or by part of one, from `start` to `end`, both included.

        A date may be a year, a month or a day. `frequency` is "daily", "weekly", "monthly", "quarterly"
        or "annual", and each period takes its last observation. A gap is refused unless `skip_gaps` is set.
        """
        if len(self.dates) == 1:
            raise ValueError("The table holds a single curve, and no history. Use it as a curve.")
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
        dates, rates, dt = resample(self.dates[inside], self.rates[inside, position], frequency, name, skip_gaps)
        return History(rates=rates, dt=dt, dates=dates, name=name, skip_gaps=skip_gaps)

    def curve(self, date: Any = None, *, quotes: str | None = None) -> Curve:
        """The curve of the quotes present on a day, or on the last such day of a month, a year or the table.

        `quotes` is "par" for semi-annual par yields, or "zero" for continuous zero rates. By default the
        header decides.
        """
        row, kind = self._curve_source(date, quotes)
        columns = self._curve_columns(kind) & ~np.isnan(self.rates[row])
        tenors, rates = self.tenors[columns], self.rates[row, columns]
        if len(np.unique(tenors)) < len(tenors):
            twice = tenors[[np.sum(tenors == tenor) > 1 for tenor in tenors]][0]
            names = " and ".join(repr(self.names[n]) for n in np.flatnonzero(columns & (self.tenors == twice)))
            raise ValueError(f"{names} both have the tenor {tenor_label(twice)}. Set columns to one of each tenor.")
        return Curve.from_par_yields(tenors, rates) if kind == "par" else Curve.from_zero_rates(tenors, rates)

    def to_pandas(self) -> Any:
        """A DataFrame of decimal rates with dates for its index, which `read_rates` reads back."""
        import pandas as pd

        frame = pd.DataFrame(self.rates, pd.DatetimeIndex(self.dates, name="date"), pd.Index(self.names), copy=True)
        largest = np.nanmax(abs(self.rates), axis=0, initial=0).tolist()
        frame.attrs["jaxrates"] = {
            name: {"tenor": None if np.isnan(tenor) else tenor, "quotes": quotes, "largest": size}
            for name, tenor, quotes, size in zip(self.names, self.tenors.tolist(), self.quotes, largest, strict=True)
        }
        return frame

    def _curve_source(self, date: Any, quotes: str | None) -> tuple[int, str]:
        """The row of a curve, and its kind of quote."""
        if np.isnan(self.tenors).all():
            raise ValueError(
                f"A curve needs columns named by tenor, such as 10y, but there are only: {self._listing()}."
            )
        kinds = {kind for kind, tenor in zip(self.quotes, self.tenors, strict=True) if not np.isnan(tenor)}
        # Both kinds describe one curve, and zero rates need no bootstrap.
        kinds = {"zero"} if {"par", "zero"} <= kinds else kinds
        if quotes is None and None in kinds:
            raise ValueError(
                "The header leaves in doubt whether these are par yields or zero rates. Set quotes to par or zero."
            )
        kind = one_of("quotes", kinds.pop() if quotes is None else quotes, ("par", "zero"))
        if np.isnat(self.dates[0]):
            if date is not None:
                raise ValueError("The table is one curve with no date. Leave out the date.")
            return 0, kind
        first, last = self.dates[[0, -1]] if date is None else period("date", date)
        quoted = np.flatnonzero(~np.isnan(self.rates[:, self._curve_columns(kind)]).all(axis=1))
        earlier = quoted[self.dates[quoted] <= last]
        if not len(earlier) or self.dates[earlier[-1]] < first:
            nearest = earlier[-1:] if len(earlier) else quoted[:1]
            cure = (
                f"Set date to one that has some, such as {self.dates[nearest[0]]}."
                if len(nearest)
                else "No date has any."
            )
            raise ValueError(f"There are no quotes for the date {last if date is None else date}. {cure}")
        return int(earlier[-1]), kind

    def _curve_columns(self, kind: str) -> np.ndarray:
        """In a table with both kinds, those of this kind; otherwise all that have a tenor."""
        mixed = {"par", "zero"} <= set(self.quotes)
        return (self.tenors > 0) & np.array([not mixed or own == kind for own in self.quotes])

    def __repr__(self) -> str:
        units = f"; read as {' and '.join(dict.fromkeys(self.units))}" if self.units else ""
        return f"RateTable({len(self.dates)} dates, {self.dates[0]} to {self.dates[-1]}; {self._listing()}{units})"

    def _column(self, column: str | None) -> int:
        if column is None:
            if len(self.names) > 1:
                raise ValueError(f"The table has several columns. Choose one with column: {self._listing()}.")
            return 0
        if not isinstance(column, str):
            raise TypeError(f'column must be a name or a tenor such as "10y", not {column!r}.')
        named = [position for position, name in enumerate(self.names) if name.casefold() == column.casefold()]
        matches = named or np.flatnonzero(np.isclose(self.tenors, parse_tenor(column))).tolist()
        if not matches and np.isnan(parse_tenor(column)) and len(column) > 3:
            matches = [
                n for n, name in enumerate(self.names) if len(name) > 24 and column.casefold() in name.casefold()
            ]
        if not matches:
            raise ValueError(f"There is no column {column!r}. The columns are: {self._listing()}.")
        if len(matches) > 1:
            names = " and ".join(repr(self.names[position]) for position in matches)
            raise ValueError(f"{column!r} could be any of {names}. Choose one by a part of its name that only it has.")
        return matches[0]

    def _listing(self) -> str:
        return ", ".join(
            name if np.isnan(tenor) or name == tenor_label(tenor) else f"{name} ({tenor_label(tenor)})"
            for name, tenor in zip(self.names, self.tenors, strict=True)
        )
