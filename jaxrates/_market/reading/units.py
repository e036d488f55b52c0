"""The units of each series: from the header, else from the values, and never where both readings make sense."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from ..._tables.numbers import UNITS
from ..._tables.sheets import Sheet, quoted
from . import words
from .choices import Choices, Series
from .header import Header
from .roles import are_discount_factors

_ASK = f"Set units to one of {', '.join(UNITS)}."
_SMALL = 0.3
_NEIGHBOURS = 5
_HIGHEST = 100
_LARGEST_LEAP = 20


class Units(NamedTuple):
    name: str
    is_stated: bool
    """By the caller, the cells or the header, and not guessed from the values."""


def units_of(series: list[Series], header: Header, sheet: Sheet, choices: Choices) -> list[Units]:
    rates, prices = ([one for one in series if one.is_price == is_price] for is_price in (False, True))
    of_rates = iter(_of_rates(rates, header, sheet, choices) if rates else ())
    of_prices = Units(_of_prices(prices, choices) if prices else "", True)
    return [of_prices if one.is_price else next(of_rates) for one in series]


def _of_prices(series: list[Series], choices: Choices) -> str:
    values = np.concatenate([one.values[~np.isnan(one.values)] for one in series])
    units = choices.units or ("percent" if np.any(values > 20) else "decimal")
    prices = values / UNITS[units]
    if len(prices) and not (are_discount_factors(prices) and prices.max() <= 2):
        raise ValueError(
            f"values from {values.min():g} to {values.max():g} are no discount factors in {units}. "
            "Mend them, or set quotes to what they are, or set units to theirs."
        )
    choices.decide("units", units, f"these are prices of {UNITS[units]}")
    return units


def _of_rates(series: list[Series], header: Header, sheet: Sheet, choices: Choices) -> list[Units]:
    if choices.units:
        choices.decide("units", choices.units, "")
        return [Units(choices.units, True)] * len(series)
    if sheet.hides_formats and (small := [one for one in series if 0 < _largest([one]) <= 1]):
        raise ValueError(
            f"the cells of {small[0].name} may be shown as percentages, which this kind of workbook does not reveal. "
            "Save it as xlsx, or set units to those of the stored numbers."
        )
    general = words.units_in(header.titles) or words.units_in(header.footnotes)
    stated = [(one.cell_units, "") if one.cell_units else words.units_in(one.labels) or general for one in series]
    groups: dict[tuple[str, str] | None, list[Series]] = {}
    for one, said in zip(series, stated, strict=True):
        groups.setdefault(said, []).append(one)
    silent = groups.pop(None, [])
    for units, text in filter(None, groups):
        if text and units == "percent" and _are_decimals(group := groups[units, text]):
            raise ValueError(
                f"the header says percent, but values up to {_largest(group):g} look like decimals. {_ASK}"
            )
        choices.decide("units", units, f"the header says {quoted(text)}" if text else "the cells carry the sign")
    # A series of zeros, or of nothing, is the same in any units.
    guess, telling = "percent", [one for one in silent if one.tenor > 0] or silent
    if _largest(telling):
        guess, reason = _from_values(telling)
        for one in telling if guess != "decimal" else ():
            if _are_decimals([one]) and one.tenor > 0:
                raise ValueError(
                    f"{one.name} looks like decimals, and the other columns like {guess}. "
                    "Make them agree, or set columns to those in one unit."
                )
        choices.decide("units", guess, reason)
    return [Units(said[0], True) if said else Units(guess, False) for said in stated]


def _largest(series: list[Series]) -> float:
    return max((float(np.nanmax(abs(one.values), initial=0)) for one in series), default=0.0)


def _are_decimals(series: list[Series]) -> bool:
    """In percent, no rate has stayed so near zero for so long, or at so long a maturity."""
    seen = [one._replace(dates=one.dates[~np.isnan(one.values)]) for one in series if np.any(abs(one.values) > 0)]
    if not seen or _largest(seen) >= _SMALL or min(np.nanmin(one.values) for one in seen) < -0.02:
        return False
    spans = [0 if np.isnat(one.dates[0]) else np.ptp(one.dates.astype(np.int64)) / 365 for one in seen]
    is_curve = len({one.tenor for one in seen if one.tenor > 0}) > 2
    values = np.concatenate([one.values[~np.isnan(one.values)] for one in seen])
    # Nor has a curve out to five years lain wholly between 0.003% and 0.06%, quoted to four places.
    is_fine = is_curve and values.min() > 0.003 and values.max() < 0.06 and max(map(_places, values[:100])) > 3
    return any(
        span >= 20 or (one.tenor >= 5 and is_fine) or (one.tenor >= 5 and span >= 7) or (one.tenor >= 10 and is_curve)
        for one, span in zip(seen, spans, strict=True)
    )


def _from_values(series: list[Series]) -> tuple[str, str]:
    values = np.concatenate([one.values[~np.isnan(one.values)] for one in series])
    sizes = abs(values)
    largest, usual = np.quantile(sizes, 0.999), np.median(sizes)
    if _are_decimals(series):
        return "decimal", f"values up to {sizes.max():g} are too small for percent"
    if sizes.max() > 1 and largest <= 100 and usual < 25 and not (len(sizes) > 3 and np.all(sizes == sizes.round())):
        return "percent", f"values up to {sizes.max():g} are too large for decimals"
    if 100 < largest < 3000 and usual >= 25:
        return "bp", f"values up to {sizes.max():g} are too large for percent"
    may_be_prices = are_discount_factors(values) and sizes.max() > 0.8
    prices = " If they are discount factors, set quotes to price." if may_be_prices else ""
    raise ValueError(f"the header gives no units, and values up to {sizes.max():g} leave them in doubt. {_ASK}{prices}")


def require_credible(series: Series, units: Units, others: list[Series], sheet: Sheet, choices: Choices) -> None:
    """A rate beyond 100% needs stated units, and neighbours that make it more than a slip or a mark such as 999."""
    seen = np.flatnonzero(~np.isnan(series.values))
    sizes = abs(series.values[seen]) / UNITS[units.name]

    def message(position: int, remark: str) -> str:
        row = seen[position]
        when = "" if np.isnat(series.dates[row]) else f" on {series.dates[row]}"
        return (
            f"{series.name} is {series.values[row]:g}{when}, at {sheet.place(int(series.lines[row]))}, which is "
            f"beyond 100% with units {units.name}{remark}."
        )

    # Percentages taken for decimals are the commonest slip of all.
    if not units.is_stated or sizes.max() > _HIGHEST or (units.name == "decimal" and np.median(sizes) > 2):
        raise ValueError(
            f"{message(int((sizes > 1).argmax()), '')} Mend it, or set units to one of {', '.join(UNITS)}."
        )
    alone = (
        np.nanmedian(abs(np.concatenate([one.values for one in others]))) / UNITS[units.name]
        if len(sizes) == 1
        else math.inf
    )
    neighbours = np.minimum(np.append(alone, sizes[:-1]), np.append(sizes[1:], alone))
    if (leaps := (sizes > 1) & (sizes > _LARGEST_LEAP * neighbours)).any():
        complaint = message(int(leaps.argmax()), ", and far from its neighbours")
        if not choices.units:
            raise ValueError(f"{complaint} Mend it, or set missing to it, or set units to {units.name} if it is right.")
        warnings.warn(f"{complaint} It is read as it stands.", stacklevel=4)
    choices.decide("units", f"{units.name}, with rates beyond 100%", "the units are stated")


def require_steady_units(series: Series, sheet: Sheet, choices: Choices) -> None:
    """For a series in order of date. Where `units` is given, a change only warns, since it may be real."""
    seen = np.flatnonzero(abs(series.values) > 0)
    values = series.values[seen]
    factors = np.log10(abs(values[1:] / values[:-1]))
    for step in np.flatnonzero((abs(abs(factors) - 2) < 0.25) | (abs(abs(factors) - 4) < 0.25)):
        before, after = (
            values[max(step + 1 - _NEIGHBOURS, 0) : step + 1][::-1],
            values[step + 1 : step + 1 + _NEIGHBOURS],
        )
        days = (series.dates[seen[step + 1]] - series.dates[seen[step]]).astype(np.int64)
        if _is_change(*((before, after) if factors[step] > 0 else (after, before)), int(days)):
            row = seen[step + 1]
            message = (
                f"{series.name} seems to change units on {series.dates[row]}, "
                f"at {sheet.place(int(series.lines[row]))}: {before[0]:g} is followed by {after[0]:g}."
            )
            if not choices.units:
                raise ValueError(f"{message} Mend it, or set columns to the others, or set rows to those in one unit.")
            warnings.warn(f"{message} All are read as {choices.units}.", stacklevel=4)
            return


def _is_change(small: np.ndarray, large: np.ndarray, days: int) -> bool:
    """Both run outwards from the step. A rate that only passes zero has larger neighbours, and no more digits."""
    factor = large[0] / small[0]
    if factor < 0 or (factor > 1000 and abs(large[0]) < 25):
        return False
    extra_places = max(map(_places, small)) - max(map(_places, large))
    stays_small = np.all(abs(small[:3]) < abs(large[0]) / 30) and len(small) > 1
    lone_slip = len(small) < 2 or abs(small[1] / large[0] - 1) < 0.3
    if abs(large[0]) >= 0.5 and (stays_small or (lone_slip and _places(small[0]) > _places(large[0]))):
        is_smooth = min(abs(factor / 100 - 1), abs(factor / 10_000 - 1)) < 0.1
        return extra_places >= 2 or (days <= 100 and (extra_places >= 1 or is_smooth))
    return bool(stays_small and extra_places >= 2 and min(len(small), len(large)) == _NEIGHBOURS)


def _places(value: float) -> int:
    return next((places for places in range(12) if math.isclose(value, round(value, places), rel_tol=1e-12)), 12)
