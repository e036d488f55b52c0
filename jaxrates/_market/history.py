"""One rate, observed at even steps."""

import dataclasses
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from .._core.arguments import Numbers, host_floats, positive_number
from .sampling import describe_date, describe_place, resample
from .statistics import Statistics, sample_statistics


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class History:
    """Decimal `rates`, oldest first and `dt` years apart. `dates` is `None` if none were given.

    A missing rate is refused unless `skip_gaps` is set. It then stays NaN, and statistics and losses skip it.
    """

    rates: Float[np.ndarray, " dates"]
    dt: float
    dates: np.ndarray | None
    name: str

    def __init__(
        self, *, rates: Numbers, dt: float, dates: Any = None, name: str = "rate", skip_gaps: bool = False
    ) -> None:
        values = host_floats("rates", rates)
        if values.ndim != 1:
            raise ValueError(f"rates must be one series, but has shape {values.shape}.")
        if (count := np.count_nonzero(~np.isnan(values))) < 2:
            raise ValueError(f"A history needs at least 2 rates, and this one has {count}. Widen its dates.")
        days = None if dates is None else np.array(dates, dtype="datetime64[D]")
        if days is not None and (days.shape != values.shape or not np.all(days[1:] > days[:-1])):
            raise ValueError("dates must increase, and there must be one for each rate.")
        values.flags.writeable = False
        for field, value in {
            "rates": values,
            "dt": positive_number("dt", dt),
            "dates": days,
            "name": name,
        }.items():
            object.__setattr__(self, field, value)

        if np.isnan(values).any() and not skip_gaps:
            where = self._when(int(np.argmax(np.isnan(values))))
            raise ValueError(f"The history has a gap: there is no rate {where}. Avoid that date, or set skip_gaps.")
        if abs(values[worst := int(np.nanargmax(abs(values)))]) > 1:
            raise ValueError(
                f"The rate {self._when(worst)} is {values[worst]:g}, which is beyond 100%. "
                "Rates are decimals: if these are in percent, divide them by 100."
            )

    @classmethod
    def from_series(cls, series: Any, *, frequency: str = "monthly", skip_gaps: bool = False) -> Self:
        """From a pandas Series of decimal rates with dates for its index, sampled as in `RateTable.history`."""
        index = series.index.to_timestamp() if hasattr(series.index, "to_timestamp") else series.index
        if index.dtype.kind != "M":
            raise TypeError("The Series needs dates for its index. Without them, use History(rates=..., dt=...).")
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
        if np.any(np.isnat(days)) or len(np.unique(days)) < len(days):
            raise ValueError("The Series has a date twice, or a row with no date. Keep one row for each date.")
        order, name = np.argsort(days), "rate" if series.name is None else str(series.name)
        values = series.to_numpy(float, na_value=np.nan)[order]
        dates, rates, dt = resample(days[order], values, frequency, name, skip_gaps)
        return cls(rates=rates, dt=dt, dates=dates, name=name, skip_gaps=skip_gaps)

    def statistics(self) -> Statistics:
        """With divisor n. `log_volatility` is NaN unless every rate is positive."""
        return sample_statistics(self.rates, self.dt)

    def __repr__(self) -> str:
        return f"History({self._describe()}, dt={self.dt:.6g})"

    def _describe(self) -> str:
        span = "" if self.dates is None else f", {self._date(0)} to {self._date(-1)}"
        missing = int(np.isnan(self.rates).sum())
        return f"{self.name}, {len(self.rates) - missing} rates{f' and {missing} missing' if missing else ''}{span}"

    def _date(self, position: int) -> str:
        return "" if self.dates is None else describe_date(self.dates[position], self.dt)

    def _when(self, position: int) -> str:
        return describe_place(position, None if self.dates is None else self.dates[position], self.dt)
