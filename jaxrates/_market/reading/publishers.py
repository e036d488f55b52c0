"""Series whose files do not state their conventions, and which are known by a code or a title."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..conventions import Convention


class Known(NamedTuple):
    pattern: str
    description: str
    convention: Convention
    """It has no compounding where that is the library's usual one for the kind of quote."""
    averages: str = "(?!)"
    """What marks a code as one of period averages."""


_CODES = (
    Known(
        r"(?:[DW]?GS\d+(?:M|MO|YR)?|DFII\d+|RIFLGFC[MY]\d+(?:_[\w.]+)?)",
        "a Treasury yield at constant maturity",
        Convention("par"),
        r"^W?GS|\.(?:M|WF|A)$",
    ),
    Known(
        r"(?:[DW]?TB\d(?:MS|YR|WK)?|RIFSGFS[WMY]\d+(?:_[\w.]+)?)",
        "a Treasury bill rate, quoted as a discount on a year of 360 days",
        Convention(None, "discount", 360),
        r"^W?TB|\.(?:M|WF|A)$",
    ),
    Known(
        r"(?:DFF|FEDFUNDS|EFFR|RIFSPFF_[\w.]+)",
        "the federal funds rate",
        Convention(None, "simple", 360),
        r"^FEDFUNDS|\.(?:M|WW|A)$",
    ),
    Known(r"SVENY\d+", "a zero rate of Gürkaynak, Sack and Wright", Convention("zero")),
    Known(r"SVENPY\d+", "a par yield of Gürkaynak, Sack and Wright", Convention("par")),
    Known(r"BBSIS\.\w\.I\.ZST\.ZI[\w.]+", "a zero rate of the Bundesbank", Convention("zero", "annual")),
    Known(r"BBSIS\.\w\.I\.ZAR\.ZI[\w.]+", "a par yield of the Bundesbank", Convention("par", "annual")),
    Known(r"[\w.]*SV_C_YM\.SR_\w+", "a zero rate of the European Central Bank", Convention("zero")),
    Known(r"[\w.]*SV_C_YM\.PY_\w+", "a par yield of the European Central Bank", Convention("par", "continuous")),
    Known(r"FM\.M\.[\w.]+\.BB\.\w+\.YLDA?", "a benchmark yield of the European Central Bank", Convention(), "."),
)
_MONEY_MARKET = Known(r"EURIBOR|SOFR|EONIA|ESTR", "a money-market rate", Convention(None, "simple", 360))
_JAPAN = Known(
    r"^Interest Rate(?: \([^)]*\))? \(Unit ?: ?%\)$|^国債金利情報",
    "the title of the yields at constant maturity of Japan's Ministry of Finance",
    Convention("par"),
)
_SUPERVISOR = Known(
    r"^UFR\b|^ultimate forward rate",
    "a parameter of an insurance supervisor's zero rates",
    Convention("zero", "annual"),
)


def known_series(labels: Iterable[str], tenor: float) -> tuple[Known, str] | None:
    """The series that a column's labels name, and the code that does."""
    text = "\n".join(labels)
    for known in _CODES:
        if match := re.search(rf"(?<![\w.]){known.pattern}(?!\w)", text, re.IGNORECASE):
            return known, match[0]
    # Curves and swaps are named after these rates too, and quoted otherwise.
    if not tenor > 1 and not re.search("zero|spot|swap|ois|curve", text, re.IGNORECASE):
        match = re.search(rf"\b(?:{_MONEY_MARKET.pattern})(?![a-z])|€STR", text, re.IGNORECASE)
        return match and (_MONEY_MARKET, match[0])
    return None


def known_table(titles: Iterable[str], row_labels: Iterable[str]) -> tuple[Known, str] | None:
    """The publisher that a table's titles, or the labels of its rows of parameters, give away."""
    for known, texts in ((_JAPAN, titles), (_SUPERVISOR, row_labels)):
        for text in texts:
            if re.search(known.pattern, text, re.IGNORECASE):
                return known, text
    return None
