"""What each series holds. Returns and changes are left out, forward rates get no tenor, and prices are marked."""

import functools
import math
import re
from typing import NamedTuple

import numpy as np

from ..._tables.sheets import listed, quoted
from . import words
from .choices import Choices, Series
from .header import Header
from .publishers import known_series
from .words import CHANGES, DISCOUNT_FACTORS, PRICES, RETURNS, VOLATILITIES

_RATES = "rates"
_LONGEST_TITLE = 150
_SOURCE_OF_THE_SUBJECT = re.compile(r"\b(?:from|implied by|based on|derived|used|for|with)\b", re.IGNORECASE)


class Role(NamedTuple):
    kind: str
    evidence: str = ""
    is_from_title: bool = False

    @property
    def reason(self) -> str:
        return f"the header says {quoted(self.evidence)}"


def rate_series(series: list[Series], header: Header, choices: Choices) -> list[Series]:
    """Those that hold rates or discount factors, with a decision for each of the others."""
    general = _general_role([*header.titles, header.sheet_name])
    is_curve = len(series) > 1 and all(len(one.values) == 1 for one in series)
    roles = _settled(series, [_role(one, general) for one in series], is_curve, choices)
    kinds = {role.kind for role in roles}
    unwanted = set() if choices.columns else {RETURNS, CHANGES, VOLATILITIES, PRICES}
    if {_RATES, DISCOUNT_FACTORS} <= kinds:
        unwanted |= {_RATES} if choices.quotes == "price" else set() if choices.columns else {DISCOUNT_FACTORS}
    if kinds <= unwanted:
        raise ValueError(
            f"there is no column of rates: {roles[0].reason}, so these are {roles[0].kind}. "
            "If one does hold rates, set columns to its name."
        )

    for kind in sorted(kinds - {_RATES} | unwanted & kinds):
        members = [(one, role) for one, role in zip(series, roles, strict=True) if role.kind == kind]
        names = listed(one.key if role.evidence == one.key != "" else one.heading for one, role in members)
        role = members[0][1]
        if kind in unwanted:
            choices.decide("columns", f"not {names}", f"those are {kind}")
        elif kind != DISCOUNT_FACTORS:
            choices.decide("tenors", f"none for {names}", f"{role.reason}, and {kind} are not yields")
        elif choices.quotes in ("par", "zero") and _RATES not in kinds:
            raise ValueError(f"{role.reason}, so these are discount factors, and not yields. Set quotes to price.")
        else:
            choices.decide("quotes", "price", role.reason)
    return [
        one._replace(
            tenor=one.tenor if role.kind in (_RATES, DISCOUNT_FACTORS) else math.nan,
            is_price=role.kind == DISCOUNT_FACTORS,
            is_yield=role.kind in (_RATES, DISCOUNT_FACTORS),
        )
        for one, role in zip(series, roles, strict=True)
        if role.kind not in unwanted
    ]


def titles_name_other_things(header: Header) -> bool:
    """If so, they cannot say what kind of yield a column holds."""
    return any(_subjects(title) - {_RATES} for title in header.titles)


def _role(series: Series, general: Role | None) -> Role:
    """By the series' own heading, else by its description, else by the titles."""
    for text in (series.key, series.heading):
        if kind := _kind_of_heading(text):
            return Role(kind, text)
    if described := _general_role(series.labels):
        return described._replace(is_from_title=True)
    if (
        general is None
        or words.quotes_in(series.labels)
        or known_series(series.labels, series.tenor)
        and general.kind != CHANGES
    ):
        return Role(_RATES)
    # Forward rates are rates too, and a column of changes is named after what changes.
    says_rate = general.kind in (RETURNS, DISCOUNT_FACTORS) and words.RATE.search(series.heading)
    return Role(_RATES) if says_rate else general


@functools.lru_cache(maxsize=4096)
def _kind_of_heading(text: str) -> str | None:
    forms = (text, text.replace("_", " "))
    return next((kind for kind, pattern in words.IN_A_HEADING.items() if any(map(pattern.search, forms))), None)


def _general_role(titles: list[str]) -> Role | None:
    """The one thing other than yields that these texts announce, unless they announce yields beside it."""
    subjects = {kind: title for title in titles for kind in _subjects(title)}
    others = [title for title in titles if not _subjects(title)]
    is_legend = all(any(map(pattern.search, others)) for pattern in words.QUOTES.values())
    if len(subjects) != 1 or _RATES in subjects or is_legend:
        return None
    return Role(*subjects.popitem(), is_from_title=True)


@functools.lru_cache(maxsize=4096)
def _subjects(title: str) -> frozenset[str]:
    """Empty for a title of yields alone. "Spot and forward rates" has two, and "Forwards from par yields" one."""
    if len(title) > _LONGEST_TITLE or re.search(r"\bsee\b|ultimate forward", title, re.IGNORECASE):
        return frozenset()
    head = _SOURCE_OF_THE_SUBJECT.split(title)[0]
    for text in (head, title):
        if kinds := {kind for kind, pattern in words.IN_A_TITLE.items() if pattern.search(text)}:
            others = [
                part
                for part in re.split(r"\band\b|&|\bvs\b", text)
                if not any(pattern.search(part) for pattern in words.IN_A_TITLE.values())
            ]
            return frozenset(kinds | {_RATES for part in others if words.YIELDS_IN_A_TITLE.search(part)})
        if words.YIELDS_IN_A_TITLE.search(text):
            break
    return frozenset()


def _settled(series: list[Series], roles: list[Role], is_curve: bool, choices: Choices) -> list[Role]:
    """The values must bear out discount factors, and tell whether a column named Price holds prices or yields."""

    def values_of(*kinds: str) -> np.ndarray:
        chosen = [one.values for one, role in zip(series, roles, strict=True) if role.kind in kinds]
        values = np.concatenate([np.zeros(0), *chosen])
        return values[~np.isnan(values)]

    def renamed(old: str, new: str) -> list[Role]:
        return [role._replace(kind=new) if role.kind == old else role for role in roles]

    kinds = {role.kind for role in roles}
    if choices.quotes == "price":
        return roles if DISCOUNT_FACTORS in kinds else renamed(PRICES if PRICES in kinds else _RATES, DISCOUNT_FACTORS)
    if DISCOUNT_FACTORS in kinds and not are_discount_factors(values_of(DISCOUNT_FACTORS)):
        roles = [
            role._replace(kind=_RATES if role.is_from_title else PRICES) if role.kind == DISCOUNT_FACTORS else role
            for role in roles
        ]
    prices = values_of(PRICES)
    if is_curve and len(prices) > 1 and are_discount_factors(prices) and 0.9 < prices[0] < 1.05 and prices.max() < 1.2:
        return renamed(PRICES, DISCOUNT_FACTORS)
    # Sites for traders head every quote Price, even a yield.
    has_yields = any(
        role.kind == _RATES and words.RATE.search(one.heading) for one, role in zip(series, roles, strict=True)
    )
    return [
        Role(_RATES)
        if role.kind == PRICES
        and not has_yields
        and words.PLAIN_PRICE.search(one.heading)
        and not np.any(one.values > 50)
        else role
        for one, role in zip(series, roles, strict=True)
    ]


def are_discount_factors(values: np.ndarray) -> bool:
    """Whether they could be prices of 1 or of 100."""
    return bool(len(values) and values.min() > 0 and (0.2 < values.max() <= 2 or 20 < values.max() <= 200))
