"""The units of each series: from the header, else from the values, and never where both readings make sense."""

import math
import warnings

import numpy as np

from . import words
from .choices import Choices, Sheet, quoted
from .header import Header
from .series import Series

UNITS = {"percent": 100, "decimal": 1, "bp": 10_000}

_ASK = f"Set units to one of {', '.join(UNITS)}."
_SMALL = 0.3
_NEIGHBOURS = 5


def units_of(series: list[Series], header: Header, sheet: Sheet, choices: Choices) -> list[str]:
    if choices.units:
        choices.decide("units", choices.units, "")
        return [choices.units] * len(series)
    general = words.units_in(header.titles) or words.units_in(header.footnotes)
    stated = [(own.own_units, "") if own.own_units else words.units_in(own.labels) or general for own in series]
    for units, text in dict.fromkeys(filter(None, stated)):
        group = [own for own, said in zip(series, stated, strict=True) if said == (units, text)]
        hidden = sheet.shows_percent and _largest(group) < _SMALL
        if text and units == "percent" and (hidden or _are_decimals(group)):
            raise ValueError(
                f"the header says percent, but values up to {_largest(group):g} look like decimals. {_ASK}"
            )
        choices.decide("units", units, f"the header says {quoted(text)}" if text else "the cells carry the sign")
    silent = [own for own, said in zip(series, stated, strict=True) if said is None]
    telling = [own for own in silent if own.tenor > 0] or silent
    if not _largest(telling):
        # A series of zeros, or of nothing, is the same in any units.
        return [said[0] if said else "percent" for said in stated]
    guess, reason = _from_values(telling, sheet)
    for own in telling if guess != "decimal" else ():
        if _are_decimals([own]) and own.tenor > 0:
            raise ValueError(
                f"{own.name} looks like decimals, and the other columns like {guess}. "
                "Make them agree, or set columns to those in one unit."
            )
    choices.decide("units", guess, reason)
    return [said[0] if said else guess for said in stated]


def _largest(series: list[Series]) -> float:
    return max((float(np.nanmax(abs(own.values), initial=0)) for own in series), default=0.0)


def _are_decimals(series: list[Series]) -> bool:
    """In percent, no rate has stayed so near zero for so long, or at so long a maturity."""
    seen = [own._replace(dates=own.dates[~np.isnan(own.values)]) for own in series if np.any(abs(own.values) > 0)]
    if not seen or _largest(seen) >= _SMALL or min(np.nanmin(own.values) for own in seen) < -0.02:
        return False
    spans = [0 if np.isnat(own.dates[0]) else np.ptp(own.dates.astype(np.int64)) / 365 for own in seen]
    is_curve = len({own.tenor for own in seen if own.tenor > 0}) > 2
    return any(
        span >= 20 or (own.tenor >= 5 and span >= 7) or (own.tenor >= 10 and is_curve)
        for own, span in zip(seen, spans, strict=True)
    )


def _from_values(series: list[Series], sheet: Sheet) -> tuple[str, str]:
    sizes = abs(np.concatenate([own.values[~np.isnan(own.values)] for own in series]))
    largest, usual = np.quantile(sizes, 0.999), np.median(sizes)
    if _are_decimals(series) or (sheet.shows_percent and largest < _SMALL and _has_hundredths(sizes)):
        return "decimal", f"values up to {sizes.max():g} are too small for percent"
    if sizes.max() > 1 and largest <= 100 and usual < 25 and not (len(sizes) > 3 and np.all(sizes == sizes.round())):
        return "percent", f"values up to {sizes.max():g} are too large for decimals"
    if 100 < largest < 3000 and usual >= 25:
        return "bp", f"values up to {sizes.max():g} are too large for percent"
    raise ValueError(f"the header gives no units, and values up to {sizes.max():g} leave them in doubt. {_ASK}")


def _has_hundredths(sizes: np.ndarray) -> bool:
    return bool(np.mean(abs(sizes - sizes.round(3)) > 1e-9) > 0.5 and np.median(sizes) < 0.1)


def require_steady_units(series: Series, sheet: Sheet, choices: Choices) -> None:
    """For a series in order of date. Where `units` is given, a change only warns, since it may be real."""
    seen = np.flatnonzero(abs(series.values) > 0)
    values = series.values[seen]
    factors = np.log10(abs(values[1:] / values[:-1]))
    for step in np.flatnonzero((abs(abs(factors) - 2) < 0.25) | (abs(abs(factors) - 4) < 0.25)):
        before, after = (
            values[max(step + 1 - _NEIGHBOURS, 0) : step + 1][::-1],
            values[step + 1 : step + 1 + _NEIGHBOURS],
        )
        days = (series.dates[seen[step + 1]] - series.dates[seen[step]]).astype(np.int64)
        if _is_change(*((before, after) if factors[step] > 0 else (after, before)), int(days)):
            row = seen[step + 1]
            message = (
                f"{series.name} seems to change units on {series.dates[row]}, "
                f"at {sheet.place(int(series.lines[row]))}: {before[0]:g} is followed by {after[0]:g}."
            )
            if not choices.units:
                raise ValueError(f"{message} Mend it, or set columns to the others, or set rows to those in one unit.")
            warnings.warn(f"{message} All are read as {choices.units}.", stacklevel=4)
            return


def _is_change(small: np.ndarray, large: np.ndarray, days: int) -> bool:
    """Both run outwards from the step. A rate that only passes zero has larger neighbours, and no more digits."""
    factor = large[0] / small[0]
    if factor < 0 or (factor > 1000 and abs(large[0]) < 25):
        return False
    extra_places = max(map(_places, small)) - max(map(_places, large))
    stays_small = np.all(abs(small[:3]) < abs(large[0]) / 30) and len(small) > 1
    lone_slip = len(small) < 2 or abs(small[1] / large[0] - 1) < 0.3
    if abs(large[0]) >= 0.5 and (stays_small or (lone_slip and _places(small[0]) > _places(large[0]))):
        is_smooth = min(abs(factor / 100 - 1), abs(factor / 10_000 - 1)) < 0.1
        return extra_places >= 2 or (days <= 100 and (extra_places >= 1 or is_smooth))
    return bool(stays_small and extra_places >= 2 and min(len(small), len(large)) == _NEIGHBOURS)


def _places(value: float) -> int:
    return next((places for places in range(12) if math.isclose(value, round(value, places), rel_tol=1e-12)), 12)
