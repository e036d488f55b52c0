"""What headers say, in the main languages: the role of a column, units, and the kind of quote."""

import re
from collections.abc import Iterable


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
    r"maturit|tenor|^term\b|laufzeit|[ée]ch[ée]ance|plazo|vencim|scadenza|looptijd|prazo|срок|年限|期限|만기|^years?$|^months?$"
)
VALUE = _pattern(r"^(?:obs[_ ]?)?(?:value|wert|valeur|valor|valore)$")
NO_RATE = _pattern(
    r"flags?$|status|^(?:foot)?notes?$|^comment|^unnamed|^index$|^id$|^no\.?$|^#$|^decimals$|^unit|^year$|^month$|^day$"
    r"|discount.?factor|^df$|price|volume|^change"
)

_UNITS = {
    "percent": _pattern(
        r"per[\s_]?cent(?!ile)|%|prozent|pour ?cent|por ?c[i]?ento|procent|\bpct\b|\bpcpa\b|процент|パーセント|百分"
    ),
    "bp": _pattern(r"basis.?p(?:oint|unkt)|(?<![a-z])bps?(?![a-z])|points? de base|puntos b[áa]sicos|punti base"),
    "decimal": _pattern(r"(?<![a-z])(?:decimal(?![a-z]|.(?:place|point|comma|sep))|in decimals|as decimals|fraction)"),
}
_QUOTES = {
    "zero": _pattern(r"(?<![a-z])(?:z[ée]ro|spot(?![a-z]))|nullkupon|cup[óo]n cero|^SVENY\d"),
    "par": _pattern(
        r"(?<![a-z])par(?:$|[\s_)-]+(?:$|yield|rate|curve|real))|constant\s+maturity|^(?:[DW]?GS|SVENPY|RIFLGFC[MY])\d"
    ),
}
TREASURY_LABEL = _pattern(r"^[\d.]+\s+(?:Mo|Month|Yr)$")


def units_in(texts: Iterable[str]) -> tuple[str, str] | None:
    """The units, and the text that gives them, if these texts name exactly one kind."""
    return _only(_UNITS, list(texts))


def quotes_in(texts: Iterable[str]) -> tuple[str, str] | None:
    return _only(_QUOTES, list(texts))


def _only(kinds: dict[str, re.Pattern[str]], texts: list[str]) -> tuple[str, str] | None:
    found = {kind: text for kind, words in kinds.items() for text in texts if words.search(text)}
    return next(iter(found.items())) if len(found) == 1 else None
