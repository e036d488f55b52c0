"""From dated observations to an even series, and which of its steps are as long as they should be."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._core.arguments import one_of
from .dates import DAY, describe_date

FREQUENCIES = {"daily": 1 / 252, "weekly": 1 / 52, "monthly": 1 / 12, "quarterly": 1 / 4, "annual": 1.0}

_YEAR = 365.25
_MONTH = np.timedelta64(1, "M")
_LONGEST_HOLIDAY = 11
"""Days from one quote to the next; Japan's markets closed for ten in 2019."""
_SLACK = 5
"""Days by which a weekend and holidays may stretch a step. A week is then too long for a day."""
LONGEST_DAILY_STEP = 1 + _SLACK


class Sample(NamedTuple):
    """A date in each period, the row observed on it or -1, and the period in years."""

    dates: np.ndarray
    rows: np.ndarray
    dt: float

    def of(self, values: np.ndarray) -> np.ndarray:
        sampled = values[self.rows]
        sampled[self.rows < 0] = np.nan
        return sampled


def describe_place(position: int, date: np.datetime64 | None, dt: float) -> str:
    return f"at position {position}" if date is None else f"for {describe_date(date, dt)}"


def resample(
    dates: np.ndarray,
    quotes: np.ndarray,
    frequency: str,
    name: str,
    skip_gaps: bool,
    longest_daily_step: int = _LONGEST_HOLIDAY,
) -> Sample:
    """The last observation of each period. `quotes` counts those of each date. A gap raises, unless it is skipped."""
    dt = FREQUENCIES[one_of("frequency", frequency, FREQUENCIES)]
    if not len(rows := np.flatnonzero(quotes)):
        raise ValueError(f"{name} has no rates between those dates.")
    days, months = dates[rows].astype(int), dates[rows].astype("datetime64[M]").astype(int)
    # Day 0 was a Thursday, and weeks begin on Mondays.
    periods = {"daily": days, "weekly": (days + 3) // 7}.get(frequency, months // max(round(12 * dt), 1))
    _, starts, numbers = np.unique(periods, return_index=True, return_inverse=True)
    # A stray quote on a holiday must not take the place of the whole curve of the day before.
    is_full = 2 * quotes[rows] > np.maximum.reduceat(quotes[rows].astype(int), starts)[numbers]
    rows, periods = rows[is_full], periods[is_full]
    last = np.diff(periods, append=periods[-1] + 1) > 0
    rows, jumps = rows[last], np.diff(periods[last])
    dates = dates[rows]

    if len(jumps) > 2 and np.median(jumps) > 1:
        raise ValueError(
            f"{name} is not observed {frequency}: its dates are usually {np.median(np.diff(days)):.0f} days apart. "
            f"Set frequency to the one of {', '.join(FREQUENCIES)} that fits."
        )
    gaps = np.flatnonzero(jumps > (longest_daily_step if frequency == "daily" else 1))
    if len(gaps) and not skip_gaps:
        before, after = (describe_date(date, dt) for date in dates[gaps[0] : gaps[0] + 2])
        others = f" ({len(gaps) - 1} more follow)" if len(gaps) > 1 else ""
        raise ValueError(
            f"{name} has a gap: there are no rates from {_first_missing(dates[gaps[0]], dt)} until it resumes "
            f"in {after}{others}. Set end to {before}, or start to {after}, or set skip_gaps."
        )
    if frequency == "daily":
        dt = _daily_step(dates)
    missing = [_inside_gap(dates, gap, int(jumps[gap]), frequency) for gap in gaps.tolist()]
    places = np.repeat(gaps + 1, list(map(len, missing))).astype(int)
    return Sample(np.insert(dates, places, np.concatenate([dates[:0], *missing])), np.insert(rows, places, -1), dt)


def _daily_step(dates: np.ndarray) -> float:
    """A five-day week has 252 days to the year by convention. Any other week has the step that its dates give."""
    steps = np.diff(dates).astype(int)
    steps = steps[steps <= LONGEST_DAILY_STEP]
    per_year = _YEAR / steps.mean() if len(steps) else 252
    # A few weeks of weekdays may hold too few weekends, or too many holidays, to give the usual count.
    if 230 <= per_year <= 265 or (np.is_busday(dates).all() and _average_is(steps, _YEAR / 252)):
        return FREQUENCIES["daily"]
    return 1 / (_YEAR if per_year > 355 else float(per_year))


def _inside_gap(dates: np.ndarray, gap: int, periods: int, frequency: str) -> np.ndarray:
    """A date in each period that the gap after `dates[gap]` lacks."""
    days = np.arange(dates[gap] + DAY, dates[gap + 1], DAY)
    if frequency == "daily":
        return days[np.isin(days.astype(int) % 7, dates[max(gap - 60, 0) : gap + 60].astype(int) % 7)]
    if frequency == "weekly":
        return days[6::7][: periods - 1]
    months = round(12 * FREQUENCIES[frequency]) * np.arange(1, periods) * _MONTH
    return (dates[gap].astype("datetime64[M]") + months).astype("datetime64[D]")


def _first_missing(last_seen: Any, dt: float) -> np.datetime64:
    return last_seen.astype("datetime64[M]") + round(12 * dt) * _MONTH if dt > 1 / 13 else last_seen + DAY


def rows_with_quotes(rates: np.ndarray) -> np.ndarray:
    return np.count_nonzero(~np.isnan(rates), axis=1) > 0


def even_steps(seen: np.ndarray, dates: np.ndarray, dt: float) -> np.ndarray:
    """Which steps last about as long as those whose ends are `seen`. Dates that contradict `dt` warn."""
    paired = seen[1:] & seen[:-1]
    days, step = np.diff(dates).astype(float), dt * _YEAR
    # The last period may be under way still. One short step in a series is far within its sampling error.
    is_under_way = (np.arange(len(days)) == len(days) - 1) & (days < step) & (step > _SLACK)
    if len(complete := days[paired & ~is_under_way]):
        usual = complete[_is_near(complete, np.quantile(complete, 0.5, method="lower"))]
        if not _average_is(usual, step):
            step = usual.mean()
            warnings.warn(
                f"The dates are usually {step:.3g} days apart, which is {step / _YEAR:.3g} years, but dt is {dt:.3g}. "
                "Statistics and fits use dt. Mend it, or leave out the dates.",
                stacklevel=4,
            )
    return _is_near(days, step) | is_under_way


def _average_is(days: np.ndarray, step: float) -> bool:
    """Within a tenth or, in a short series, within a season's holidays."""
    return bool(abs(days.mean() - step) <= max(0.1 * step, 3 * _SLACK / len(days)))


def _is_near(days: np.ndarray, step: float) -> np.ndarray:
    return abs(days - step) <= max(step / 2, _SLACK)


def usual_frequency(dates: np.ndarray) -> str | None:
    """The frequency nearest to the usual step between ascending dates, if there are two or more."""
    if len(dates) < 2:
        return None
    step = np.median(np.diff(dates).astype(int)) / _YEAR
    return min(FREQUENCIES, key=lambda frequency: abs(np.log(FREQUENCIES[frequency] / step)))


def gaps_in(dates: np.ndarray) -> list[tuple[np.datetime64, np.datetime64]]:
    """The dates on either side of each stretch that is too long for the series' usual step, or for a holiday."""
    steps = np.diff(dates).astype(np.int64)
    longest = max(1.7 * np.median(steps), LONGEST_DAILY_STEP) if len(steps) else 0
    return [(dates[gap], dates[gap + 1]) for gap in np.flatnonzero(steps > longest)]
