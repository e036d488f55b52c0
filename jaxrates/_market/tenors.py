"""Maturities, from the labels that publishers give them."""

import math
import re
from collections.abc import Iterable, Sequence

_WORDS = {
    1.0: r"y|yrs?|years?|jahr(?:e[ns]?)?|jährig\w*|a|ans?|années?|a[ñn]os?|ann[io]|jaar|år"
    r"|lat|lata|rok|лет|года?|年|년",
    1 / 12: r"m|mos?|mths?|months?|monat(?:e[n]?)?|mois|m[eê]s(?:es|[ie])?|maand(?:en)?"
    r"|mån\w*|мес\w*|[ヶケかカヵ个個]月|개월",
    7 / 365: r"w|wks?|weeks?|wochen?|semaines?|semanas?|settiman[ae]|weken|週間?|周|주",
    1 / 365: r"d|days?|tage?|jours?|d[ií]as?|giorn[io]|dagen|日|天|일",
}
_UNITS = {years: re.compile(words, re.IGNORECASE) for years, words in _WORDS.items()}
_SPELLED = {"one": 1, "two": 2, "three": 3, "five": 5, "six": 6, "seven": 7, "ten": 10, "twenty": 20, "thirty": 30}
_AMOUNT = rf"(\d+(?:[.,]\d+)?|(?:{'|'.join(_SPELLED)})(?=[\s-]))[\s_-]*({'|'.join(_WORDS.values())})"
_WHOLE_LABEL = re.compile(rf"{_AMOUNT}(?:\s*{_AMOUNT})?", re.IGNORECASE)
_IN_A_PHRASE = re.compile(rf"(?<![a-z\d])(?<!\d[.,-]){_AMOUNT}(?![a-zà-ÿа-я\d])", re.IGNORECASE)
_OVERNIGHT = re.compile(r"overnight|o/n", re.IGNORECASE)
_NO_TENOR = re.compile(r"forward|fwd|spread|\d\s*(?:-|to)\s*\d+[\s-]*(?:y|m)", re.IGNORECASE)
_CODES = (
    (re.compile(r"(?:D?GS|WGS|SVENY|SVENPY|RIFLGFCY|Y)(\d{1,2})(?:YR|_\S+)?"), 1.0),
    (re.compile(r"(?:D?GS|WGS)(\d+)MO?"), 1 / 12),
    (re.compile(r"(?:[DW]?TB|RIFLGFCM)(\d)(?:MS)?"), 1 / 12),
    (re.compile(r"RIFLGFCM(\d+)_\S+"), 1 / 12),
    (re.compile(r"[A-Z]{2,8}(\d{1,2})YR?"), 1.0),
    (re.compile(r"[A-Z]{2,8}(\d{1,2})M"), 1 / 12),
)
_LONGEST = 100


def parse_tenor(text: str) -> float:
    """Years, for a label that is a tenor and no more, such as `10y` or `3 mois`; otherwise NaN."""
    if _OVERNIGHT.fullmatch(text.strip()):
        return 1 / 365
    match = _WHOLE_LABEL.fullmatch(text.strip())
    if not match:
        return math.nan
    years = _years(match[1], match[2]) + (_years(match[3], match[4]) if match[3] else 0)
    return years if years <= _LONGEST else math.nan


def tenor_in(labels: Iterable[str]) -> float:
    """Years, if these labels name exactly one tenor, by a code or in words; otherwise NaN."""
    labels = list(labels)
    if any(map(_NO_TENOR.search, labels)):
        return math.nan
    exact = {int(match[1]) * unit for own in labels for code, unit in _CODES if (match := code.fullmatch(own.upper()))}
    exact |= {years for own in labels if not math.isnan(years := parse_tenor(own))}
    found = exact or {_years(*match.groups()) for own in labels for match in _IN_A_PHRASE.finditer(own)}
    found = {years for years in found if years <= _LONGEST}
    return found.pop() if len(found) == 1 else math.nan


def bare_tenors(labels: Sequence[str], hints: Iterable[str]) -> list[float] | None:
    """Years, for labels that are all plain numbers, if a hint or their pattern gives the unit."""
    if not labels or not all(re.fullmatch(r"\d+(?:[.,]\d+)?", label) for label in labels):
        return None
    numbers = [float(label.replace(",", ".")) for label in labels]
    for hint in hints:
        words = [word for word in re.findall(r"[^\W\d_]+", hint) if len(word) > 2 or not word.isascii()]
        if len(units := {years for years, unit in _UNITS.items() if any(map(unit.fullmatch, words))}) == 1:
            unit = units.pop()
            return [number * unit for number in numbers]
    whole = all(number.is_integer() for number in numbers)
    if whole and 60 in numbers and {12, 120} & set(numbers) and max(numbers) % 12 == 0 and max(numbers) > _LONGEST:
        return [number / 12 for number in numbers]
    could_be_months = whole and (
        len(numbers) < 2 or max(numbers) % 3 == 0 and not {5, 10} & set(numbers) or max(numbers) == 12
    )
    return None if could_be_months or max(numbers) > _LONGEST else numbers


def as_years(name: str, tenor: str | float) -> float:
    """A tenor as a user gives it: a label, or a number of years."""
    try:
        years = float(tenor)
    except ValueError:
        years = parse_tenor(str(tenor))
    if not 0 < years <= _LONGEST:
        raise ValueError(f"{name} must look like 3m or 10y, or be years above 0 and up to {_LONGEST}, not {tenor!r}.")
    return years


def tenor_label(years: float) -> str:
    return f"{years:g}y" if years >= 1 else f"{years * 12:.3g}m"


def _years(amount: str, word: str) -> float:
    number = _SPELLED.get(amount.lower()) or float(amount.replace(",", "."))
    unit = next(years for years, words in _UNITS.items() if words.fullmatch(word))
    # Bills of 13, 26 and 52 weeks stand for 3, 6 and 12 months.
    return number / 52 if unit == 7 / 365 and number % 13 == 0 else number * unit
