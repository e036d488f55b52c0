"""What each series of one table holds, in which units, and whether its numbers could be rates."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._market.reading.headings import TIME_UNITS, heading, time_unit_of
from ..._market.tenors import tenor_label
from ..._tables.numbers import UNITS
from ..._tables.sheets import listed, quoted
from ..._tables.stream import long_table
from ..goes import goes_yield
from .cube import Cube, Values
from .dates import Dates, Hint, dates_of
from .layout import Layout, Quantity, SetForm, kind_of_values, layout_of, quantity_of, stated_units

_HIGHEST_TYPICAL = 0.25
"""Above this median, numbers with no stated unit may be percentages."""
_LEAP = 8


class Table(NamedTuple):
    """One file of a set."""

    names: list[str]
    """Of its scenarios, in the order of the blocks."""
    dates: Dates
    quantities: list[Quantity]
    blocks: Iterator[Values]
    """In decimals."""


def table_of(file: Path, form: SetForm, size: int, known: Hint | None = None, held: Quantity | None = None) -> Table:
    """`known` is a unit of time that a record or a layout implies, and `held` a series that a file's name gives."""
    source = long_table(file, form)
    layout = layout_of(source.head, form)
    form.decide("layout", layout.name, _REASONS[layout.name] + ", with no header" * (not layout.has_header))
    if unknown := [
        name for name in form.columns.values() if name.casefold() not in map(str.casefold, layout.header.cells)
    ]:
        raise ValueError(f"columns names {unknown[0]!r}, but its headings are: {listed(layout.header.cells)}.")
    is_labelled = "tenor" in layout.labels
    if layout.name == "long":
        layout = layout._replace(values=_value_column(layout, form) if is_labelled else layout.values)
    cube = Cube(source, layout)
    if not cube.names:
        raise ValueError("it is cut short or damaged: it has no scenarios. Copy or write it again.")
    texts, recognised = (
        _of_labels(layout, cube)
        if is_labelled
        else _of_columns(layout, form)
        if layout.name == "long"
        else _of_the_whole(layout, file, held, form)
    )
    kept = _chosen(texts, recognised, form)
    general = stated_units(layout) or (
        None if len(texts) > 1 and not is_labelled else layout.headings[layout.values[0]].units
    )
    quantities = [_with_units(recognised[n], general, form) for n in kept]
    if layout.name == "long" and not is_labelled:
        numbers, series = (
            {layout.values[n]: one.units for n, one in zip(kept, quantities, strict=True)},
            np.arange(len(kept)),
        )
    else:
        numbers, series = dict.fromkeys(layout.values, quantities[0].units), np.full(len(texts), -1)
        series[kept] = np.arange(len(kept))
    times = list(cube.axes["time"].codes)
    dates = dates_of(times, cube.place("time"), _hint(layout, known), form)
    names = [cube.names[code] for code in cube.order(dates)]

    def blocks() -> Iterator[Values]:
        for number, values in enumerate(cube.blocks(dates, numbers, series, size)):
            for column, one in enumerate(quantities):
                values[..., column] /= UNITS[one.units or "decimal"]
                if one.field in ("rate", "yield") and not (known and known.reason == OUR_RECORD):
                    _require_credible(
                        values[..., column], texts[kept[column]], one, names[number * size :], dates, form
                    )
            if number == 0 and layout.name != "long" and form.layout is None and not held:
                _require_upright(values[..., 0])
            yield values

    return Table(names, dates, quantities, blocks())


OUR_RECORD = "its record says so"
_REASONS = {
    "long": "a row for each scenario and date",
    "wide": "a row for each scenario",
    "transposed": "a row for each date",
}


def _value_column(layout: Layout, form: SetForm) -> list[int]:
    given = [name.casefold() for role, name in form.columns.items() if role in ("rate", "value")]
    cells = layout.header.cells
    candidates = [n for n in layout.values if (cells[n].casefold() in given if given else kind_of_values(cells[n])[0])]
    if len(candidates) > 1:
        candidates = [n for n in candidates if kind_of_values(cells[n])[1] == (form.quotes or "par")] or candidates
        form.decide("quotes", form.quotes or "par", "it has yields of both kinds")
    if len(candidates) != 1:
        raise ValueError(
            f"beside its tenors, one column must hold the yields, among {listed(cells[n] for n in layout.values)}. "
            "Set columns to one, as in value=Yield."
        )
    return candidates


def _of_labels(layout: Layout, cube: Cube) -> tuple[list[str], list[Quantity | None]]:
    texts, unit = list(cube.axes["tenor"].codes), layout.headings[layout.labels["tenor"]].time_unit
    kind = kind_of_values(layout.header.cell(layout.values[0]))[1]
    quantities = [quantity_of(text, TIME_UNITS[unit or "years"]) for text in texts]
    if unit is None and any(re.fullmatch(r"\d+", text) and int(text) in (120, 240, 360) for text in texts):
        raise ValueError(f"the tenors {listed(texts)} have no unit, and seem to be months. Head them Tenor (months).")
    return texts, [one and one._replace(kind=one.kind or kind) for one in quantities]


def _of_columns(layout: Layout, form: SetForm) -> tuple[list[str], list[Quantity | None]]:
    texts = [layout.header.cells[column] for column in layout.values]
    renamed = {name.casefold(): role for role, name in form.columns.items()}
    if wrong := [role for role in form.columns if role not in ("scenario", "time") and not quantity_of(role, 1.0)]:
        raise ValueError(
            f"columns has {wrong[0]!r}, which is not scenario, time, rate, discount or a yield such as par_10y."
        )
    quantities = [
        quantity_of(renamed[text.casefold()], 1.0) if text.casefold() in renamed else quantity_of(text)
        for text in texts
    ]
    taken = [one[:3] for one, text in zip(quantities, texts, strict=True) if one and text.casefold() in renamed]
    return texts, [
        None
        if one is None or (one[:3] in taken and text.casefold() not in renamed)
        else one._replace(units=layout.headings[column].units)
        for one, text, column in zip(quantities, texts, layout.values, strict=True)
    ]


def _of_the_whole(
    layout: Layout, file: Path, held: Quantity | None, form: SetForm
) -> tuple[list[str], list[Quantity | None]]:
    """A table of one series may name it in a title, or in its file's name."""
    if held:
        return [tenor_label(held.tenor)], [held]
    for text in [form.series] if form.series else [*layout.titles, re.sub(r"(?:\.[a-z]\w*)+$", "", file.name)]:
        if (quantity := quantity_of(text)) and quantity.field in ("rate", "yield"):
            form.decide("series", text, "its title or its name says so")
            return [text], [quantity]
    if form.series:
        raise ValueError(f"series must be rate, or a yield such as par_10y or zero_3m, not {form.series!r}.")
    form.decide("series", "rate", "nothing names a yield, so it is taken for the short rate")
    return ["the rate"], [Quantity("rate")]


def _chosen(texts: list[str], quantities: list[Quantity | None], form: SetForm) -> list[int]:
    """The series to read, which have yields of one kind. Those with none stated take the one that is given."""
    if left := [text for text, one in zip(texts, quantities, strict=True) if one is None]:
        form.decide("columns", f"not {listed(left)}", "those headings name no rate or yield")
    quantities[:] = [
        one._replace(kind=one.kind or form.quotes) if one and one.field == "yield" else one for one in quantities
    ]
    yields = [(text, one) for text, one in zip(texts, quantities, strict=True) if one and one.field == "yield"]
    kinds = {one.kind for _, one in yields}
    if None in kinds and (len(kinds) == 1 and not any(one and one.field == "rate" for one in quantities)):
        raise ValueError(f"it does not say what kind of yield {yields[0][0]} is. Set quotes to par or zero.")
    if form.quotes and form.quotes not in kinds:
        raise ValueError(f"it has no {form.quotes} yields. Leave out quotes.")
    kind = form.quotes or min(filter(None, kinds), default="zero")
    if others := [text for text, one in yields if one.kind != kind]:
        why = "of no stated kind" if None in kinds else "of the other kind"
        form.decide(
            "quotes",
            f"{kind}, without {listed(others) if len(others) < 5 else f'{len(others)} columns'}",
            f"those are {why}",
        )
    elif yields:
        form.decide("quotes", kind, "the headings say so")
    kept = [n for n, one in enumerate(quantities) if one and (one.field != "yield" or one.kind == kind)]
    seen: dict[tuple, str] = {}
    for n in kept:
        one = quantities[n] or Quantity("")
        if (other := seen.setdefault((one.field, round(one.tenor, 6)), texts[n])) is not texts[n]:
            raise ValueError(f"{quoted(other)} and {quoted(texts[n])} name the same series. Keep one of them.")
    if not any(field in ("rate", "yield") for field, _ in seen):
        raise ValueError(
            f"it has no rates under {listed(texts) or 'any heading'}. Name a column rate, or as in par_10y, or set "
            "columns to it, as in rate=Short or par_10y=Ten."
        )
    return kept


def _with_units(one: Quantity | None, general: str | None, form: SetForm) -> Quantity:
    assert one is not None
    if one.field not in ("rate", "yield"):
        return one
    units = form.units or one.units or general
    form.decide(
        "units", units or "decimal", "the file says so" if units else "nothing says otherwise, and the values agree"
    )
    return one._replace(units=units)


def _hint(layout: Layout, known: Hint | None) -> Hint:
    column = layout.labels.get("time", layout.labels.get("scenario"))
    heading_here = layout.headings[column] if column is not None else heading("")
    named = heading_here.time_unit or next(
        filter(None, (time_unit_of(w) for w in re.findall(r"[a-z]{3,}", heading_here.name))), None
    )
    if named:
        return Hint(named, "the header says so", True)
    if known:
        return known
    if any(goes_yield(cell) for cell in layout.header.cells[:8]):
        return Hint("months", "that is the regulators' layout", True)
    if layout.name != "long" or not re.fullmatch("t|time", heading_here.name):
        return Hint(None, "", False)
    if layout.headings[layout.labels["scenario"]].name == "scen":
        return Hint("months", "nothing says, and Scen is the regulators' heading, whose times are months", False)
    return Hint("years", "nothing says, and jaxrates writes years", False)


def _require_credible(
    values: np.ndarray, name: str, one: Quantity, names: list[str], dates: Dates, form: SetForm
) -> None:
    sizes = abs(values)
    if sizes.max() <= _HIGHEST_TYPICAL:
        return
    typical = min(np.median(sizes), np.median(sizes[:, :2]))
    if typical > (1 if one.units else _HIGHEST_TYPICAL):
        raise ValueError(
            f"{name} is typically {100 * typical:.3g}% if its units are {one.units or 'decimal'}. Set units to percent "
            "or bp or, if rates are so high, to decimal."
        )
    beside = np.pad(sizes, [(0, 0), (1, 1)])
    leaps = (sizes > 2 * _HIGHEST_TYPICAL) & (
        sizes > _LEAP * np.maximum(np.maximum(beside[:, :-2], beside[:, 2:]), 0.01)
    )
    for path, date in np.argwhere(leaps | (sizes > 50 * np.maximum(typical, 0.5)))[:1] if values.shape[1] > 1 else ():
        complaint = (
            f"{name} is {values[path, date]:.0%} in scenario {names[path]}, on date {date + 1} of {values.shape[1]}, "
            "and far from the rest."
        )
        if not form.units:
            raise ValueError(f"{complaint} Mend it or, if it is right, set units to {one.units or 'decimal'}.")
        warnings.warn(f"{complaint} It is read as it stands.", stacklevel=2)


def _require_upright(values: np.ndarray) -> None:
    """All scenarios begin with today's rate."""
    if min(values.shape) > 2 and np.ptp(values[0]) == 0 < np.ptp(values[:, 0]) and np.ptp(values[1:], axis=1).all():
        raise ValueError(
            "its first scenario never moves, and the others start apart, so its rows and columns may be the other way "
            "round. Set layout to wide if each row is a scenario, or to transposed if each is a date."
        )
