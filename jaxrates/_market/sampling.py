"""From dated observations to an even series, and the dates that users type."""

from typing import Any

import numpy as np

from .._core.arguments import one_of

FREQUENCIES = {"daily": 1 / 252, "weekly": 1 / 52, "monthly": 1 / 12, "quarterly": 1 / 4, "annual": 1.0}
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_LONGEST_HOLIDAY = 11
"""Days from one quote to the next; Japan's markets closed for ten in 2019."""


def period(name: str, date: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and the last day of a year, a month or a day."""
    try:
        start = np.datetime64(str(date) if isinstance(date, int | np.integer) else date)
    except (ValueError, TypeError):
        start = np.datetime64("NaT", "D")
    if np.isnat(start) or not np.datetime64("1000") <= start.astype("datetime64[Y]") <= np.datetime64("9999"):
        raise ValueError(f"{name} must be a date such as 2008, 2008-05 or 2008-05-30, not {date!r}.")
    first = start.astype("datetime64[D]")
    if (unit := np.datetime_data(start.dtype)[0]) in ("Y", "M"):
        return first, (start + np.timedelta64(1, unit)).astype("datetime64[D]") - _DAY
    return first, first


def describe_date(date: np.datetime64, dt: float) -> str:
    return str(date.astype("datetime64[M]" if dt > 1 / 13 else "datetime64[D]"))


def describe_place(position: int, date: np.datetime64 | None, dt: float) -> str:
    return f"at position {position}" if date is None else f"for {describe_date(date, dt)}"


def resample(
    dates: np.ndarray, rates: np.ndarray, frequency: str, name: str, skip_gaps: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The last observation of each period, with its date, and the period in years. A gap raises, or is NaN."""
    dt = FREQUENCIES[one_of("frequency", frequency, FREQUENCIES)]
    dates, rates = dates[~np.isnan(rates)], rates[~np.isnan(rates)]
    if not len(dates):
        raise ValueError(f"{name} has no rates between those dates.")
    days, months = dates.astype(int), dates.astype("datetime64[M]").astype(int)
    # Day 0 was a Thursday, and weeks begin on Mondays.
    periods = {"daily": days, "weekly": (days + 3) // 7}.get(frequency, months // max(round(12 * dt), 1))
    last = np.diff(periods, append=periods[-1] + 1) > 0
    dates, rates, jumps = dates[last], rates[last], np.diff(periods[last])

    if len(jumps) > 2 and np.median(jumps) > 1:
        raise ValueError(
            f"{name} is not observed {frequency}: its dates are usually {np.median(np.diff(days)):.0f} days apart. "
            f"Set frequency to the one of {', '.join(FREQUENCIES)} that fits."
        )
    gaps = np.flatnonzero(jumps > (_LONGEST_HOLIDAY if frequency == "daily" else 1))
    if len(gaps) and not skip_gaps:
        before, after = (describe_date(date, dt) for date in dates[gaps[0] : gaps[0] + 2])
        others = f" ({len(gaps) - 1} more follow)" if len(gaps) > 1 else ""
        raise ValueError(
            f"{name} has a gap: there are no rates from {_first_missing(dates[gaps[0]], dt)} until it resumes "
            f"in {after}{others}. Set end to {before}, or start to {after}, or set skip_gaps."
        )
    if frequency == "daily" and np.mean(~np.is_busday(dates)) > 0.2:
        dt = 1 / 365.25
    for gap in gaps[::-1]:
        missing = _between(dates[gap], dates[gap + 1], int(jumps[gap]), dt)
        dates, rates = np.insert(dates, gap + 1, missing), np.insert(rates, gap + 1, np.full(len(missing), np.nan))
    return dates, rates, dt


def _between(last_seen: Any, resumed: Any, periods: int, dt: float) -> np.ndarray:
    """A date in each period of a gap."""
    if dt > 1 / 13:
        return (last_seen.astype("datetime64[M]") + round(12 * dt) * np.arange(1, periods) * _MONTH).astype(
            "datetime64[D]"
        )
    days = np.arange(last_seen + _DAY, resumed, _DAY)
    return days[6::7][: periods - 1] if dt > 1 / 53 else days[np.is_busday(days) | (dt < 1 / 300)]


def _first_missing(last_seen: Any, dt: float) -> np.datetime64:
    return last_seen.astype("datetime64[M]") + round(12 * dt) * _MONTH if dt > 1 / 13 else last_seen + _DAY


def gaps_in(dates: np.ndarray) -> list[tuple[np.datetime64, np.datetime64]]:
    """The dates on either side of each stretch that is too long for the series' usual step, or for a holiday."""
    steps = np.diff(dates).astype(np.int64)
    longest = max(1.7 * np.median(steps), _LONGEST_HOLIDAY) if len(steps) else 0
    return [(dates[gap], dates[gap + 1]) for gap in np.flatnonzero(steps > longest)]
