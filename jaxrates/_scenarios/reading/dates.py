"""The even dates that a set's labels of time stand for, though they be rounded, or be months, steps or days."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from ..._market.dates import years_until
from ..._market.reading.dates import parse_dates, parts
from ..._market.reading.headings import TIME_UNITS, time_unit_of
from ..._market.tenors import parse_tenor
from ..._tables.numbers import NUMBER, Cells
from ..._tables.sheets import quoted
from .layout import A_TIME, SetForm

_USUAL_STEPS = (1, 1 / 2, 1 / 3, 1 / 4, 1 / 6, 1 / 12, 1 / 24, 1 / 26, 1 / 52, 1 / 252, 1 / 365)
_LONGEST = 150
_ASK = f"Set time_unit to {', '.join(TIME_UNITS)}"


class Dates(NamedTuple):
    positions: Int[np.ndarray, " labels"]
    step: float
    """In years."""
    starts_at_zero: bool


class Hint(NamedTuple):
    """What a file says of the unit of its times."""

    unit: str | None
    reason: str
    is_stated: bool


def dates_of(texts: Sequence[str], place: Callable[[int], str], hint: Hint, form: SetForm) -> Dates:
    numbers, unit, slack = _numbers(texts, place, form)
    times, firsts, positions = np.unique(np.round(numbers, 6), return_index=True, return_inverse=True)
    if len(times) < 2:
        return Dates(positions, 1.0, True)
    starts_at_zero = times[0] == 0 and unit != "dates"
    if unit is None:
        unit = form.time_unit or _unit(times, hint, form)
    form.decide("time_unit", unit, hint.reason if unit == hint.unit else "the labels say so")
    size, counts = TIME_UNITS.get(unit, 1.0), np.arange(len(times))
    mean = (times[-1] - times[0]) / counts[-1]
    slack = min(slack, mean / 7) + 2e-6 * max(times[-1], 1) ** 0.5
    is_late = 0 < times[0] < 1.5 * mean
    steps = [usual / size for usual in _USUAL_STEPS] + [times[-1] / len(times) if is_late else mean]
    misses = [abs(times - step * (counts + is_late)) for step in steps]
    if (step := next((one for one, miss in zip(steps, misses, strict=True) if miss.max() <= slack), None)) is None:
        if times[0] < 0 or times[0] >= 1.5 * mean:
            raise ValueError(f"its first time is {texts[firsts[0]]}. Count time from today, or from one step later.")
        odd = int(abs(np.diff(times) - np.median(np.diff(times))).argmax())
        raise ValueError(
            f"its times are not at even steps: {texts[firsts[odd + 1]]}, at {place(int(firsts[odd + 1]))}, follows "
            f"{texts[firsts[odd]]}. Mend it, or keep only dates that are evenly spaced."
        )
    return Dates(positions, float(step * size), bool(starts_at_zero))


def _numbers(texts: Sequence[str], place: Callable[[int], str], form: SetForm) -> tuple[np.ndarray, str | None, float]:
    """With any unit that the labels show, and how far rounding may have moved them."""
    is_plain = [NUMBER.match(text) is not None for text in texts]
    if all(is_plain):
        numbers = Cells.of(texts, form).numbers(form)[0]
        if not (numbers.min() > 1900 and all(parts(text, plain=True) for text in texts)):
            digits = next((n for n in range(7) if np.allclose(numbers, np.round(numbers, n), 0, 1e-9)), 7)
            return numbers, None, 0.5 * 10.0**-digits if digits else 0.0
    days = [parts(text, plain=True) for text in texts]
    if all(days):
        dated = parse_dates(texts, [day for day in days if day], place, form)
        return years_until(dated, dated.min()), "dates", 5 / 365
    if all(matches := [A_TIME.fullmatch(text) for text in texts]):
        units = {time_unit_of(match[1] or "") for match in matches if match}
        if len(units) == 1:
            return np.array([float(match[2].replace(",", ".")) for match in matches if match]), units.pop(), 0.0
    if not np.isnan(spans := np.array(list(map(parse_tenor, texts)))).any():
        return spans, "years", 0.0
    kinds = np.array([plain or (not any(is_plain) and bool(day)) for plain, day in zip(is_plain, days, strict=True)])
    raise ValueError(f"{place(odd := int(kinds.argmin()))} has {quoted(texts[odd])} where a time belongs. Mend it.")


def _unit(times: np.ndarray, hint: Hint, form: SetForm) -> str:
    if hint.is_stated and hint.unit:
        return hint.unit
    if (times % 1).any():
        form.decide("time_unit", "years", "only years come in fractions")
        return "years"
    span = f"its times run from {times[0]:g} to {times[-1]:g}, and nothing gives their unit"
    if hint.unit is None or times[-1] * TIME_UNITS[hint.unit] > _LONGEST:
        raise ValueError(f"{span}. {_ASK}.")
    if hint.unit != "years" or (times[-1] >= 24 and times[-1] % 12 == 0):
        warnings.warn(f"In this set, {span}. They are read as {hint.unit}. {_ASK}, to say which.", stacklevel=2)
    return hint.unit


def natural_key(name: str) -> list:
    """S2 comes before S10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d{1,18})", name))]
