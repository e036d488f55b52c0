"""Maturities, from the labels that publishers give them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

LONGEST_IN_A_FILE = 150
"""Insurance supervisors publish curves this long."""
SAME_DATE = 1e-5
"""Times within so many years, five minutes, differ only by rounding, even in 32 bits."""
TENOR_UNITS = {"years": 1.0, "months": 1 / 12, "days": 1 / 365}

_LONGEST = 100
_WORDS = {
    1.0: r"y|yrs?|years?|j|jahr(?:e[ns]?)?|jährig\w*|a|ans?|années?|a[ñn]os?|ann[io]|jaar|år"
    r"|lat|lata|rok|лет|года?|年|년",
    1 / 12: r"m|mos?|mths?|months?|monat(?:e[n]?)?|mois|m[eê]s(?:es|[ie])?|maand(?:en)?"
    r"|mån\w*|мес\w*|[ヶケかカヵ个個]月|개월",
    7 / 365: r"w|wks?|weeks?|wochen?|semaines?|semanas?|settiman[ae]|weken|週間?|周|주",
    1 / 365: r"d|days?|tage?|jours?|d[ií]as?|giorn[io]|dagen|日|天|일",
}
_UNITS = {years: re.compile(words, re.IGNORECASE) for years, words in _WORDS.items()}
_UNIT = "|".join(_WORDS.values())
_SPELLED = {"one": 1, "two": 2, "three": 3, "five": 5, "six": 6, "seven": 7, "ten": 10, "twenty": 20, "thirty": 30}
_NUMBER = rf"(?:\d+[ -])?[13]/[24]|\d+(?:[.,]\d+)?|\.\d+|(?:{'|'.join(_SPELLED)})(?=[\s-])"
_AMOUNT = rf"({_NUMBER})[\s_-]*({_UNIT})"
_TENOR = rf"{_AMOUNT}(?:\s*{_AMOUNT})?"
_WHOLE_LABEL = re.compile(_TENOR, re.IGNORECASE)
_IN_A_PHRASE = re.compile(rf"(?<![a-z\d])(?<!\d[.,/-])(?!(?<=[a-z])\.){_TENOR}(?![a-zà-ÿа-я\d])", re.IGNORECASE)
_OVERNIGHT = re.compile(r"overnight|o/n", re.IGNORECASE)
_RANGE = (
    rf"(?:\b(?:over|above|under|below|beyond|up to|than|between|at least|über|unter|bis(?: zu)?|plus de|moins de"
    rf"|m[áa]s de|hasta|oltre|fino a)\s+|[<>≤≥]=?\s*){_AMOUNT}\b"
    rf"|(?<![\d.,])\d{{1,3}}\s*(?:{_UNIT})?\s*(?:[-–—~]|to|bis|à|and)\s*\d+(?:[.,]\d+)?[\s-]*(?:{_UNIT})\b"
    rf"|\d\s*\+\s*(?:{_UNIT})\b|{_AMOUNT}\s*(?:\+|(?:and|or|&|und|et) (?:over|above|more|longer|under|less|mehr|plus)\b"
    r"|以上|以下|超|未満)"
)
_NO_TENOR = re.compile(rf"{_RANGE}|spread|break.?even|\bminus\b|\d[ym]\s*x\s*\d", re.IGNORECASE)
FORWARD = re.compile(
    r"(?<!carried )(?<!filled )(?<!straight)forwards?(?!.?(?:look|fill))|fwd|terminzins"
    r"|(?<![a-z])(?-i:FRA ?\d+x|IF_\d|SVEN1?F\d|THREEFF\d)",
    re.IGNORECASE,
)
_SERIES_CODES = (
    (re.compile(r"(?:D?GS|WGS|DFII|SVENY|SVENPY|RIFLGFCY|RIFSGFSY)(\d{1,2})(?:YR|_\S+)?"), 1.0),
    (re.compile(r"(?:D?GS|WGS)(\d+)MO?"), 1 / 12),
    (re.compile(r"(?:[DW]?TB|RIFLGFCM)(\d)(?:MS)?"), 1 / 12),
    (re.compile(r"(?:RIFLGFCM|RIFSGFSM)(\d+)_\S+"), 1 / 12),
    (re.compile(r"(?:[DW]?TB|RIFSGFSW)(\d+)(?:WK|_\S+)"), 7 / 365),
    (re.compile(r"BBSIS\.\S+\.R(\d\d)XX\.\S+"), 1.0),
    (re.compile(r"[A-Z]{2,8}(\d{1,2})YR?"), 1.0),
    (re.compile(r"[A-Z]{2,8}(\d{1,2})M"), 1 / 12),
)
# Too short to be trusted inside a longer label.
_WHOLE_CODES = (*_SERIES_CODES, (re.compile(r"Y(\d{1,2})(?:YR|_\S+)?"), 1.0))
_NOT_A_HINT = re.compile(
    rf"(?:\b(?:per|pro|par|each|of|the)|/|(?<!to )(?<![\d.,–-])(?:{_NUMBER}))[\s_-]*(?:{_UNIT})\b"
    rf"|\b(?:{_UNIT})[\s-]end",
    re.IGNORECASE,
)


def parse_tenor(text: str) -> float:
    """Years, for a label that is a tenor and no more, such as `10y` or `3 mois`; otherwise NaN."""
    if _OVERNIGHT.fullmatch(text.strip()):
        return 1 / 365
    match = _WHOLE_LABEL.fullmatch(text.strip())
    years = _total_years(match) if match else math.nan
    return years if years <= LONGEST_IN_A_FILE else math.nan


def has_no_tenor(label: str) -> bool:
    """Whether the label names a range of maturities, a spread, or a rate from one future date to another."""
    starts_later = any(math.isnan(_total_years(match)) for match in _IN_A_PHRASE.finditer(label))
    return starts_later or bool(_NO_TENOR.search(label) or FORWARD.search(label))


def tenor_in(labels: Iterable[str]) -> float:
    """Years, if these labels name exactly one tenor, by a code or in words; otherwise NaN."""
    labels = list(labels)
    if any(map(has_no_tenor, labels)):
        return math.nan
    exact = _coded(labels, _WHOLE_CODES) | {years for label in labels if not math.isnan(years := parse_tenor(label))}
    tenors = (
        exact
        or {_total_years(match) for label in labels for match in _IN_A_PHRASE.finditer(label)}
        or _coded([word for label in labels for word in re.split(r"[\s,;:()\[\]/+-]+", label)], _SERIES_CODES)
    )
    tenors = {years for years in tenors if years <= LONGEST_IN_A_FILE}
    return tenors.pop() if len(tenors) == 1 else math.nan


def is_bare_number(label: str) -> bool:
    return re.fullmatch(r"\d+(?:[.,]\d+)?", label) is not None


def unit_of_bare_tenors(numbers: Sequence[float], hints: Iterable[str]) -> tuple[float, str] | None:
    """The years in one unit of maturities that are plain numbers, and the reason; `None` in real doubt."""
    for hint in hints:
        words = re.findall(r"[^\W\d_]+", _NOT_A_HINT.sub(" ", hint))
        words = [word for word in words if len(word) > 2 or not word.isascii()]
        if len(units := {years for years, unit in _UNITS.items() if any(map(unit.fullmatch, words))}) == 1:
            unit = units.pop()
            if max(numbers) * unit <= LONGEST_IN_A_FILE:
                return unit, f"the header says {hint!r}"
    longest, present = max(numbers), set(numbers)
    if all(number.is_integer() for number in numbers):
        if _is_ladder_of_months(present):
            return 1 / 12, "only months run in such steps"
        # 1 to 12 may be the months of a year, and 1 to 120 those of a decade. 0, 1, 2 may only count.
        is_short_ladder = longest in (6, 9, 18) and not present & {5, 7, 10} or longest == 12
        if len(present) < 2 or is_short_ladder or present >= set(range(1, 121)) and longest == 120:
            return None
        if (0 in present and longest < 5) or (longest >= 90 and not present & {2, 3, 5, 10, 20}):
            return None
    return (1.0, "plain numbers are years") if longest <= LONGEST_IN_A_FILE else None


def _is_ladder_of_months(numbers: set[float]) -> bool:
    """Whole years beyond three, and quarters beyond one; or every month of more years than a curve has."""
    if max(numbers) > LONGEST_IN_A_FILE and max(numbers) % 12 == 0 and {12, 60} <= numbers:
        return True
    on_the_ladder = all(number <= 12 or number % (12 if number > 36 else 3) == 0 for number in numbers)
    whole_years = sum(number > 0 and number % 12 == 0 for number in numbers)
    return on_the_ladder and whole_years >= 2 and (10 not in numbers or 11 in numbers)


def as_years(name: str, tenor: str | float, longest: float = _LONGEST) -> float:
    """A tenor as a user gives it: a label, or a number of years."""
    try:
        years = float(tenor)
    except ValueError:
        years = parse_tenor(str(tenor))
    if not 0 < years <= longest:
        raise ValueError(f"{name} must look like 3m or 10y, or be years above 0 and up to {longest}, not {tenor!r}.")
    return float(snapped(np.array(years)))


def snapped(years: np.ndarray) -> np.ndarray:
    """Conventions change at whole quarters, so a time that is one but for rounding is made one."""
    quarters = np.round(4 * years) / 4
    return np.where((abs(years - quarters) < 1e-9) & (quarters > 0), quarters, years)


def position_of(years: float, tenors: Sequence[float] | np.ndarray) -> list[int]:
    """The positions at which `tenors` has this one, but for rounding."""
    return np.flatnonzero(np.isclose(tenors, years)).tolist()


def tenor_label(years: float) -> str:
    return f"{years:g}y" if years >= 1 else f"{years * 12:.3g}m"


def _coded(words: Sequence[str], codes: Sequence[tuple[re.Pattern[str], float]]) -> set[float]:
    def years(word: str) -> float | None:
        return next((int(match[1]) * unit for code, unit in codes if (match := code.fullmatch(word.upper()))), None)

    return {tenor for word in words if (tenor := years(word)) is not None}


def _total_years(match: re.Match[str]) -> float:
    """1y6m is a tenor of a year and a half. 5y5y and 3m1y start in the future, and have none."""
    if not match[3]:
        return _years(match[1], match[2])
    is_sum = _unit(match[4]) < _unit(match[2]) and _years(match[3], match[4]) < _unit(match[2])
    return _years(match[1], match[2]) + _years(match[3], match[4]) if is_sum else math.nan


def _unit(word: str) -> float:
    return next(years for years, words in _UNITS.items() if words.fullmatch(word))


def _years(amount: str, word: str) -> float:
    if fraction := re.fullmatch(r"(?:(\d+)[ -])?(\d)/(\d)", amount):
        number = int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3])
    else:
        number = _SPELLED.get(amount.lower()) or float(amount.replace(",", "."))
    # Bills of 13, 26 and 52 weeks stand for 3, 6 and 12 months.
    return number / 52 if _unit(word) == 7 / 365 and number % 13 == 0 else number * _unit(word)
