"""What headers say, in the main languages: the role of a column, units, and how rates are quoted."""

import re
from collections.abc import Iterable

from ..tenors import FORWARD


def _pattern(words: str) -> re.Pattern[str]:
    return re.compile(words, re.IGNORECASE)


DATE = _pattern(
    r"date|datum|fecha|^data$|^dag$|^tag$|^day$|time|period|^month$|^monat$|^mois$|^mes$|^year$|^jahr$|^quarter$"
    r"|дата|日付|基準日|年月|日期|날짜|일자"
)
MONTH = _pattern(r"^(?:month|mon|mm?|monat|mois|mes|mês|mese|maand|месяц|月|월)$")
QUARTER = _pattern(r"^(?:quarter|qtr|q|quartal|trimestre|kwartaal|四半期|季度|분기)$")
DAY = _pattern(r"^(?:day|dd?|tag|jour|d[ií]a|giorno|dag|день|日|일)$")
MATURITY = _pattern(
    r"maturit|tenor|^term(?:[\s_]*(?:index|years?|yrs?|months?|days?|length|\(|$)|[\s_](?:in|to)[\s_])"
    r"|laufzeit|[ée]ch[ée]ance|plazo|vencim|scadenza|looptijd|prazo|срок|年限|期限|만기|^years?$|^months?$"
)
CURVE = _pattern(r"\b(?:curves?|spot|zero|term structure|discount.?factors?)\b")
VALUE = _pattern(r"^(?:obs[_ ]?)?(?:value|wert|valeur|valor|valore)$")
FLAGS_OR_COUNTS = _pattern(
    r"flags?$|status|^notes?(?:$|[\s_]*(?:\d+|id|no\.?|number|ref\w*)$)|^foot.?notes?|foot.?notes?(?:[\s_]+\w+)?$|^fn$"
    r"|fu(?:ß|ss)note|^comment|^unnamed|^index$|(?:^|[\s_])id$|^no\.?$|^#$|^decimals$|^unit|^year$|^month$|^days?$"
    r"|volume|^vol\.$|^year.?frac"
)
RATE = _pattern(r"\b(?:rates?|yields?|zins\w*|rendite|taux|tasa|tasso)\b")
PLAIN_PRICE = _pattern(r"^(?:(?:last|close|closing|mid|bid|ask) )?price(?: ?\(?%\)?)?$")

FORWARDS, DISCOUNT_FACTORS, PRICES = "forward rates", "discount factors", "prices"
RETURNS, CHANGES, VOLATILITIES = "returns", "changes", "volatilities"
_DISCOUNT_FACTORS = (
    r"discount.?(?:factor|function)|\b(?:zero|discount|zcb)[- ](?:coupon )?(?:bond )?prices?|prices? of (?:a )?zero"
    r"|(?:abzinsungs|diskont\w*)faktor|facteurs? d.actualisation|factor(?:es)? de descuento|^dfs?$"
)
IN_A_HEADING = {
    CHANGES: _pattern(r"\b(?:changes?|chg|ch1|pch|pc1|pca|cch|cca|diff)\b|Δ|veränderung|\bvariation|\bvariaci"),
    RETURNS: _pattern(r"\breturns?\b(?! bond)"),
    VOLATILITIES: _pattern("volatilit(?!y adjust)"),
    DISCOUNT_FACTORS: _pattern(rf"{_DISCOUNT_FACTORS}|^df\b|\bdf$"),
    FORWARDS: FORWARD,
    PRICES: _pattern("price"),
}
"""What else than yields a column may hold, by its heading."""
IN_A_TITLE = {
    CHANGES: _pattern(
        r"^changes?(?:$| in\b| \()|\b(?:daily|weekly|monthly|quarterly|annual|yield|rate|point|percent) changes?\b"
        r"|[,:;(–-] ?changes?\b|first differences"
    ),
    RETURNS: _pattern(r"\breturns\b|\b(?:total|excess|period) return\b|^return$"),
    VOLATILITIES: _pattern(r"volatilities|(?:implied|normal|swaption) volatility(?! adjust)"),
    DISCOUNT_FACTORS: _pattern(_DISCOUNT_FACTORS),
    FORWARDS: FORWARD,
}
"""The same by a sentence, in which such words may mean other things."""
YIELDS_IN_A_TITLE = _pattern(r"\b(?:zero|spot|par|yields|(?<!forward )rates)\b")

_UNITS = {
    "percent": _pattern(
        r"per[\s_]?cent(?!ile)|%|prozent|pour ?cent|por ?c[i]?ento|procent|\bpct\b|\bpcpa\b|процент|パーセント|百分"
    ),
    "bp": _pattern(r"basis.?p(?:oint|unkt)|(?<![a-z])bps?(?![a-z])|points? de base|puntos b[áa]sicos|punti base"),
    "decimal": _pattern(r"(?<![a-z])(?:decimal(?![a-z]|.(?:place|point|comma|sep))|in decimals|as decimals|fraction)"),
}
QUOTES = {
    "zero": _pattern(r"(?<![a-z])(?:z[ée]ro|spot(?![a-z]))|nullkupon|cup[óo]n cero"),
    "par": _pattern(r"(?<![a-z])par(?:$|[\s_)-]+(?:$|yield|rate|curve|real|swap|coupon|\())|constant[\s-]+maturity"),
}
TREASURY_LABEL = _pattern(r"^[\d.]+\s+(?:Mo|Month|Yr)$")

_ADJECTIVES = {
    "continuous": r"continuous(?:ly)?|cont\.?",
    "annual": r"(?<!semi)(?<!semi[- ])(?<!half[- ])(?:annual(?:ly)?|yearly)",
    "semiannual": r"semi[- ]?annual(?:ly)?|half[- ]yearly",
    "quarterly": "quarterly",
    "monthly": "monthly",
    "simple": "simpl[ey]",
}
_IDIOMS = {
    "continuous": r"\bstetig|(?:capitalisation|composition|taux) continue?\b|連続複利",
    "annual": r"effective annual|annual effective|\bactuariel|\bjährliche\w* (?:verzins|kupon)",
    "semiannual": r"(?:bond|coupon)[- ]equivalent|investment basis|\bbey\b|halbjährliche\w* (?:verzins|kupon)|半年複利",
    "simple": r"simple (?:interest|rates?|yields?)|money[- ]market (?:basis|yield)",
    "discount": r"discount basis|bank discount|discount yield",
}
_COMPOUNDING = {
    kind: _pattern(
        "|".join(
            [rf"\b(?:{word})[\s-]+(?:comp(?:ound|\b)|coupon)|compound\w*[\s:=]+(?:{word})\b"] * bool(word)
            + [_IDIOMS.get(kind, "(?!)")]
        )
    )
    for kind, word in (_ADJECTIVES | {"discount": ""}).items()
}
_COMPOUNDING_ALONE = {
    kind: _pattern(
        rf"(?:^|[(\[,;:] ?)(?:{_ADJECTIVES[kind]})(?: ?(?:$|[)\],;%])| act)"
        rf"|\b(?:{_ADJECTIVES[kind]}) (?:zero|spot|par)\b"
        rf"|\b(?:zero|spot|par|rates?|yields?) (?:{_ADJECTIVES[kind]})$"
    )
    for kind in ("continuous", "annual", "semiannual", "simple")
}
ACTUAL_360 = _pattern(r"\b(?:a|act|actual) ?/? ?360\b|\b360-day|money[- ]market (?:basis|yield)")
PERIOD_ENDS = _pattern(r"\bend[ -]of[ -](?:the )?(?:period|month|quarter|year)|\b(?:month|quarter|year)[ -]end")
AVERAGES = _pattern(
    r"\b(daily|weekly|monthly|quarterly|annual|yearly|period)[ -](?:averages?|avg|means?)\b"
    r"|averages? of (?:daily|business|working|observations)|average (?:over|during|for) the (?:month|period|quarter)"
    r"|(?:monats|quartals|jahres)(?:durchschnitt|mittel)|moyennes? mensuelle|(?:promedio|media) mensual|月中?平均"
)


def units_in(texts: Iterable[str]) -> tuple[str, str] | None:
    """The units, and the text that gives them, if these texts name exactly one kind."""
    return _only(_UNITS, list(texts))


def quotes_in(texts: Iterable[str]) -> tuple[str, str] | None:
    return _only(QUOTES, list(texts))


def compoundings_in(texts: Iterable[str], frequency: str | None) -> dict[str, str]:
    """Each compounding that is named, with its text. Annual alone may mean the `frequency` of the dates instead."""
    texts = [text.replace("_", " ") for text in texts]
    alone = {kind: words for kind, words in _COMPOUNDING_ALONE.items() if kind != frequency}
    if frequency in ("quarterly", "annual"):
        del alone["semiannual"]
    return _named(_COMPOUNDING, texts) or _named(alone, texts)


def _named(kinds: dict[str, re.Pattern[str]], texts: list[str]) -> dict[str, str]:
    return {kind: text for kind, words in kinds.items() for text in texts if words.search(text)}


def _only(kinds: dict[str, re.Pattern[str]], texts: list[str]) -> tuple[str, str] | None:
    named = _named(kinds, texts)
    return next(iter(named.items())) if len(named) == 1 else None
