"""Dates, from the text of a column. What one cell leaves open is decided from all of them."""

import datetime
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._tables.sheets import quoted

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTHS = (
    "january januar janvier enero gennaio januari janeiro jänner jän ene gen",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_TOKENS = re.compile(r"\d+|[^\W\d_]+")
_FILLERS = {"st", "nd", "rd", "th", "of", "de", "er", "年", "月", "日", "년", "월", "일", "m"}
_ERAS = {"s": 1925, "h": 1988, "r": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_SERIALS = (7306, 73050)
"""1920 to 2099, in days since 1899-12-30."""


class Parts(NamedTuple):
    """Year, month and day or, if `is_open`, three numbers in an order that is not yet known."""

    first: int
    second: int
    third: int
    is_open: bool = False


@functools.lru_cache(maxsize=256)
def month_number(word: str) -> int | None:
    word = word.lower().rstrip(".")
    numbers = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return numbers[0] if len(word) >= 3 and len(numbers) == 1 else None


def parts(text: str, plain: bool = False) -> Parts | None:
    """With `plain`, a number alone counts too: a year, a year and month, or a spreadsheet's serial."""
    if match := _ISO.fullmatch(text):
        return Parts(int(match[1]), int(match[2]), int(match[3]))
    if not 4 <= len(text) <= 48 or text[0] in "-+(":
        return None
    if re.fullmatch(r"\d+(?:[.,]\d+)?", text):
        return _of_number(text, plain)
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower()))
    tokens = [token for token in _TOKENS.findall(text) if token not in _FILLERS]
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if len(words) > 1 or not 1 <= len(numbers) <= 3 or re.search(r"[^\w\s,./:'-]|\d,\d", text):
        return None
    values, sizes = list(map(int, numbers)), list(map(len, numbers))
    if words:
        return _with_word(words[0], tokens.index(words[0]), values, sizes)
    if sizes[0] == 4 and len(sizes) > 1 and max(sizes[1:]) <= 2:
        return Parts(values[0], values[1], values[2] if len(values) == 3 else 1)
    if len(sizes) == 3 and max(sizes[:2]) <= 2 and sizes[2] in (2, 4):
        return Parts(values[0], values[1], values[2], True)
    if len(sizes) == 2 and sizes[0] <= 2 and sizes[1] == 4 and re.search(r"\d[-/ ]\d", text):
        return Parts(values[1], values[0], 1)
    return _of_number(numbers[0], plain) if len(numbers) == 1 and sizes[0] in (4, 8) and text != numbers[0] else None


def _with_word(word: str, position: int, values: list[int], sizes: list[int]) -> Parts | None:
    if word in _ERAS and position == 0 and len(values) == 3:
        return Parts(_ERAS[word] + values[0], values[1], values[2])
    if word in ("q", "t", "quarter") and len(values) == 2 and sorted(sizes) in ([1, 2], [1, 4]):
        quarter, year = values if sizes[0] == 1 else values[::-1]
        return Parts(year, 3 * quarter - 2 if 1 <= quarter <= 4 else 0, 1)
    if (month := month_number(word)) is None or len(values) > 2:
        return None
    day, year = (1, values[0]) if len(values) == 1 else values[::-1] if sizes[0] == 4 else values
    return Parts(year, month, day) if (4 in sizes or sizes[-1] == 2) else None


def _of_number(text: str, plain: bool) -> Parts | None:
    whole, _, fraction = text.replace(",", ".").partition(".")
    number, is_whole = int(whole), not fraction.strip("0")
    if len(whole) == 8 and is_whole and 1600 < number // 10_000 < 2200:
        return Parts(number // 10_000, number // 100 % 100, number % 100)
    if not plain:
        return None
    if len(whole) == 4 and 1600 < number < 2200 and len(fraction) <= 2:
        return Parts(number, 1 if is_whole else int(fraction), 1)
    if len(whole) == 6 and is_whole and 1600 < number // 100 < 2200:
        return Parts(number // 100, number % 100, 1)
    if _SERIALS[0] <= number <= _SERIALS[1]:
        date = datetime.date(1899, 12, 30) + datetime.timedelta(number)
        return Parts(date.year, date.month, date.day)
    return None


def is_serial(text: str) -> bool:
    """Whether `parts` takes this text for a spreadsheet's count of days."""
    match = re.fullmatch(r"(\d{4,5})(?:[.,]\d+)?", text)
    return match is not None and _SERIALS[0] <= int(match[1]) <= _SERIALS[1]


def parse_dates(texts: Sequence[str], parsed: Sequence[Parts], place: Callable[[int], str], choices: Any) -> np.ndarray:
    numbers = np.array(parsed, dtype=np.int64)
    if any(re.fullmatch(r"\d{4}[.,]0[1-9]", text) for text in texts[:24]):
        # Beside 1953.01, the month 1953.1 is October that has lost its zero.
        numbers[[bool(re.fullmatch(r"\d{4}[.,]1", text)) for text in texts], 1] = 10
    is_open = numbers[:, 3] > 0
    orders = ["ymd"] if not is_open.any() else [choices.date_order] if choices.date_order else list(ORDERS)
    readings = {order: _in_order(numbers, is_open, order, choices) for order in orders}
    valid = {order: reading for order, reading in readings.items() if not np.isnat(reading[0]).any()}
    if not valid:
        order = min(readings, key=lambda order: np.isnat(readings[order][0]).sum())
        row = int(np.isnat(readings[order][0]).argmax())
        how = f" when read {ORDERS[order]}, as {'date_order says' if choices.date_order else 'most others must be'}"
        raise ValueError(
            f"{place(row)} has {quoted(texts[row])}, which is not a date{how * bool(is_open[row])}. Mend it."
        )
    reason = "no other order gives valid dates"
    if len({dates.tobytes() for dates, _ in valid.values()}) > 1:
        evenness = {order: _evenness(dates) for order, (dates, _) in valid.items()}
        *others, best = sorted(evenness, key=evenness.__getitem__)
        if evenness[best] < 0.6 or evenness[others[-1]] > evenness[best] / 2:
            example = quoted(texts[int(is_open.argmax())])
            raise ValueError(
                f"in dates such as {example}, day and month cannot be told apart. "
                f"Set date_order to {' or '.join(valid)}."
            )
        valid, reason = {best: valid[best]}, "only that order spaces the dates evenly"
    order, (dates, last_year) = next(iter(valid.items()))
    if is_open.any():
        choices.decide("date_order", order, reason)
    if last_year:
        choices.decide("last_year", last_year, f"two-digit years then run from {dates.min()} to {dates.max()}")
    return dates


def _in_order(numbers: np.ndarray, is_open: np.ndarray, order: str, choices: Any) -> tuple[np.ndarray, int | None]:
    """The dates, NaT where there is none, and the latest year that two digits can mean."""
    year, month, day = (np.where(is_open, numbers[:, order.index(part)], numbers[:, n]) for n, part in enumerate("ymd"))

    def dates(last_year: int) -> np.ndarray:
        years = np.where(year < 100, last_year - (last_year - year) % 100, year)
        months = ((years - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        exists = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months) & (abs(years - 1900) < 300)
        return np.where(exists, days, np.datetime64("NaT", "D"))

    if year.min() >= 100:
        return dates(0), None
    # A history ends by next year, unless only a later century keeps the rows in order.
    pivots = [choices.last_year] if choices.last_year else [datetime.date.today().year + 1, 2049, 2099]
    steps = {pivot: np.diff(dates(pivot).astype(np.int64)) for pivot in pivots}
    pivot = next((year for year in pivots if (steps[year] >= 0).all() or (steps[year] <= 0).all()), pivots[0])
    return dates(pivot), pivot


def _evenness(dates: np.ndarray) -> float:
    """The share of the span that gaps of about the usual length cover."""
    gaps = np.diff(np.unique(dates).astype(np.int64))
    return float(np.minimum(gaps, 4 * np.median(gaps)).sum() / gaps.sum()) if len(gaps) else 1.0
