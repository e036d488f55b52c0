"""Maturities and kinds of quote, from the labels that publishers give their columns."""

import math
import re

_UNITS = {"y": 1.0, "m": 1 / 12, "w": 7 / 365, "d": 1 / 365}
_AMOUNT = r"(\d+(?:\.\d+)?)[\s_-]*(y(?:rs?|ears?)?|m(?:os?|onths?)?|w(?:ks?|eeks?)?|d(?:ays?)?)"
_WHOLE_LABEL = re.compile(_AMOUNT, re.IGNORECASE)
_IN_A_PHRASE = re.compile(rf"(?<![\w.]){_AMOUNT}(?![a-z0-9])", re.IGNORECASE)
_CODES = (
    (re.compile(r"(?:D?GS|WGS|SVENY|SVENPY|RIFLGFCY)(\d+)(?:_\S+)?"), 1.0),
    (re.compile(r"(?:D?GS|WGS)(\d+)MO?"), 1 / 12),
    (re.compile(r"(?:[DW]?TB|RIFLGFCM)(\d)(?:MS)?"), 1 / 12),
    (re.compile(r"RIFLGFCM(\d+)_\S+"), 1 / 12),
)
_QUOTE_WORDS = {
    "zero": r"(?i)\bzero|\bspot\b|^SVENY\d",
    # The last is the US Treasury's way to label its par yields.
    "par": r"(?i:\bpar\b|constant\s+maturity|^(?:[DW]?GS|SVENPY|RIFLGFC[MY])\d)|^[\d.]+ (?:Mo|Month|Yr)$",
}


def parse_tenor(text: str) -> float:
    """Years, for a tenor as a user types it, such as `10y` or `3m`; otherwise NaN."""
    match = _WHOLE_LABEL.fullmatch(text.strip())
    return float(match[1]) * _UNITS[match[2][0].lower()] if match else math.nan


def column_tenor(labels: list[str]) -> float:
    """Years, for a column with these header cells, if they name exactly one tenor; otherwise NaN."""
    coded = {
        int(match[1]) * unit for label in labels for code, unit in _CODES if (match := code.fullmatch(label.upper()))
    }
    found = coded or {parse_tenor(match[0]) for label in labels for match in _IN_A_PHRASE.finditer(label)}
    return found.pop() if len(found) == 1 else math.nan


def tenor_label(years: float) -> str:
    return f"{years:g}y" if years >= 1 else f"{years * 12:.3g}m"


def column_quotes(labels: list[str]) -> str | None:
    """The kind, "zero" or "par", if these header cells say which, and otherwise `None`."""
    found = [kind for kind, words in _QUOTE_WORDS.items() if any(re.search(words, label) for label in labels)]
    return found[0] if len(found) == 1 else None
