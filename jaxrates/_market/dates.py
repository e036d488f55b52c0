"""Dates as users give them, and as messages show them."""

import datetime
import re
from typing import Any

import numpy as np

DAY = np.timedelta64(1, "D")

_ZONE = re.compile(r"(?<=\d)([T ]\d\d:\d\d[\d:.]*) ?(?:Z|[-+]\d\d(?::?\d\d)?)$")


def period(name: str, date: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last day of a year, a month or a day."""
    try:
        start = np.datetime64(str(date) if isinstance(date, int | np.integer) else _without_zone(date))
    except (ValueError, TypeError):
        start = np.datetime64("NaT", "D")
    if np.isnat(start) or not np.datetime64("1000") <= start.astype("datetime64[Y]") <= np.datetime64("9999"):
        raise ValueError(f"{name} must be a date such as 2008, 2008-05 or 2008-05-30, not {date!r}.")
    first = start.astype("datetime64[D]")
    if (unit := np.datetime_data(start.dtype)[0]) in ("Y", "M"):
        return first, (start + np.timedelta64(1, unit)).astype("datetime64[D]") - DAY
    return first, first


def one_day(name: str, date: Any) -> np.datetime64:
    first, last = period(name, date)
    if first != last:
        raise ValueError(f"{name} must be one day, such as {last}, not {date!r}.")
    return first


def ascending_days(dates: Any, count: int) -> np.ndarray:
    """One day for each of `count` observations."""
    if np.ma.is_masked(dates):
        raise ValueError("dates has a masked entry. Leave that observation out, or give its date.")
    given = np.asarray(dates)
    if given.dtype.kind in "OU":
        given = [_without_zone(date) for date in given.ravel().tolist()]
    days = np.array(given, dtype="datetime64[D]")
    if days.shape != (count,) or np.isnat(days).any() or not np.all(days[1:] > days[:-1]):
        raise ValueError(f"dates must increase, and there must be one for each of the {count} observations.")
    return days


def between(dates: np.ndarray, start: Any, end: Any) -> np.ndarray:
    """Which of the ascending dates lie from `start` to `end`, both included."""
    first = dates[0] if start is None else period("start", start)[0]
    last = dates[-1] if end is None else period("end", end)[1]
    inside = (dates >= first) & (dates <= last)
    if not inside.any():
        raise ValueError(
            f"No dates lie between start {first} and end {last}. The table runs from {dates[0]} to {dates[-1]}."
        )
    return inside


def last_row(dates: np.ndarray, has_quotes: np.ndarray, date: Any) -> int:
    """The last row with quotes on a day, in a month or a year, or at all."""
    first, last = dates[[0, -1]] if date is None else period("date", date)
    quoted = np.flatnonzero(has_quotes)
    earlier = quoted[dates[quoted] <= last]
    if not len(earlier) or dates[earlier[-1]] < first:
        nearest = earlier[-1:] if len(earlier) else quoted[:1]
        cure = f"Set date to one that has some, such as {dates[nearest[0]]}." if len(nearest) else "No date has any."
        cure += " If the file's dates are those of maturity, set curve_date to the curve's own." * (not len(earlier))
        raise ValueError(f"There are no quotes for the date {last if date is None else date}. {cure}")
    return int(earlier[-1])


def years_until(days: np.ndarray, today: np.datetime64) -> np.ndarray:
    """A whole number of months on, to the same day or from one month's end to another, counts as so many twelfths."""
    both = np.append(days, today)
    months = both.astype("datetime64[M]")
    day, is_end = both - months.astype("datetime64[D]"), (both + DAY).astype("datetime64[M]") > months
    is_whole = (day == day[-1]) | (is_end & is_end[-1])
    return np.where(is_whole, (months - months[-1]).astype(int) / 12, (both - today).astype(int) / 365.25)[:-1]


def describe_date(date: np.datetime64, dt: float) -> str:
    return str(date.astype("datetime64[M]" if dt > 1 / 13 else "datetime64[D]"))


def _without_zone(date: Any) -> Any:
    """NumPy would move the time to Greenwich, and with it perhaps the day."""
    if isinstance(date, datetime.datetime):
        return date.replace(tzinfo=None)
    return _ZONE.sub(r"\1", date) if isinstance(date, str) else date
