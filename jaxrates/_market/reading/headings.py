"""A heading as a name and its units, so that a reader can ask that the whole of the name be one that it knows."""

import functools
import re
from typing import NamedTuple

TIME_UNITS = {"years": 1.0, "quarters": 1 / 4, "months": 1 / 12, "weeks": 1 / 52, "days": 1 / 365}
TIME_WORDS = {
    "years": r"years?|yrs?|y",
    "quarters": r"quarters?|qtrs?|q",
    "months": r"months?|mths?|mos?|m",
    "weeks": r"weeks?|wks?|w",
    "days": r"days?|d",
}
_UNITS = {
    "percent": r"%|\bper ?cent\b|\bpct\b",
    "bp": r"(?<![a-z])bps?\b|\bbasis points?\b",
    "decimal": r"\bdecimals?\b|\bfraction\b",
}


class Heading(NamedTuple):
    name: str
    """In small letters, with single spaces, and without its units."""
    units: str | None
    time_unit: str | None


@functools.lru_cache(4096)
def heading(text: str) -> Heading:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID\b)", " ", text).lower()
    name = " ".join(re.sub(r"[_()\[\]:;]|,(?!\d)|(?<=[a-z])[-.]| - ", " ", name).split())
    name = re.sub(r" p a\b| per annum\b", "", name)
    name, units = _without(name, {units: f"(?:{words})" for units, words in _UNITS.items()})
    # A word that follows a number is part of a tenor, and one that stands alone is the name itself.
    spans = {unit: rf"(?<=[a-z] )(?<!per )(?:{words})$" for unit, words in TIME_WORDS.items()}
    name, time_unit = _without(name, spans)
    return Heading(name, units, time_unit)


def time_unit_of(word: str) -> str | None:
    return next((unit for unit, words in TIME_WORDS.items() if re.fullmatch(words, word, re.IGNORECASE)), None)


def _without(name: str, kinds: dict[str, str]) -> tuple[str, str | None]:
    named = [kind for kind, words in kinds.items() if re.search(words, name)]
    if len(named) != 1:
        return name, None
    return " ".join(re.sub(rf"(?:\b(?:in|as) )?{kinds[named[0]]}", " ", name).split()), named[0]
