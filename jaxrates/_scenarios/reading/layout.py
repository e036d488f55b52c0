"""Where a table keeps its scenarios, its dates and its series. Each runs down a column or along the header."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._market.reading import words
from ..._market.reading.dates import parts
from ..._market.reading.headings import TIME_WORDS, Heading, heading, time_unit_of
from ..._market.tenors import LONGEST_IN_A_FILE, is_bare_number, parse_tenor
from ..._tables.numbers import NUMBER
from ..._tables.sheets import Form, Row, Sheet, listed, quoted
from ..goes import goes_yield

LAYOUTS = ("long", "wide", "transposed")
_NUMBERED = r"(?: ?(?:id|no|nr|num|number|name|index|#))?"
_A_SCENARIO = r"scen|scenario|scn|sim|simulation|path|trial|run"
_LABELS = {
    "scenario": re.compile(rf"(?:{_A_SCENARIO}|iteration)s?{_NUMBERED}"),
    "time": re.compile(
        rf"(?:proj(?:ection)? ?)?(?:t|time|date|(?:time ?)?step|period|year|quarter|month|week|day|)s?{_NUMBERED}"
    ),
    "tenor": re.compile("tenor|maturity|term|variable|series"),
}
_KINDS = {"zero": "zero", "spot": "zero", "par": "par", "coupon": "par"}
_FILLERS = {"yield", "yields", "rate", "rates", "ust", "us", "treasury", "value"}
_RECORDED = re.compile(r"discount|regime|(?:age|state|node factor)(?: \d+)?|node (?:regime|age)")
A_TIME = re.compile(rf"(?:(?:t|time|step|period|({'|'.join(TIME_WORDS.values())}))[ _=]*)?(\d+(?:[.,]\d+)?)", re.I)


@dataclasses.dataclass
class SetForm(Form):
    """The arguments of `read_scenarios`."""

    quotes: str | None = None
    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    layout: str | None = None
    time_unit: str | None = None
    first_date: str | None = None
    series: str | None = None
    date_order: str | None = None
    last_year: int | None = None


class Quantity(NamedTuple):
    """What a series holds. `field` is "yield", "rate", or the name of a column that jaxrates records."""

    field: str
    kind: str | None = None
    tenor: float = 0.0
    units: str | None = None


class Layout(NamedTuple):
    name: str
    header: Row
    """The data come after its line."""
    headings: list[Heading]
    titles: list[str]
    labels: dict[str, int]
    """The columns of any labels: "scenario", "time" and "tenor"."""
    values: list[int]
    has_header: bool


def quantity_of(text: str, tenor_unit: float | None = None) -> Quantity | None:
    """By its whole heading. A plain number is a tenor beside a kind of yield, or in a column of tenors."""
    name, units, _ = heading(text)
    if quantity := goes_yield(re.sub(r"(?i)\s*[(\[].*[)\]]$", "", text) if units else text):
        return Quantity("yield", *quantity, units)
    if re.fullmatch(r"r|rates?|short ?rates?|interest rates?", name):
        return Quantity("rate", units=units)
    if _RECORDED.fullmatch(name := re.sub(r"discount factors?|deflator", "discount", name)):
        return Quantity(name.replace(" ", "_"), units=units)
    named = re.sub(r"^(zero|spot|par)(?=\d)", r"\1 ", name.replace("zero coupon", "zero")).split()
    kinds, label = (
        {_KINDS[word] for word in named if word in _KINDS},
        [w for w in named if w not in {*_KINDS, *_FILLERS}],
    )
    years = parse_tenor(text := " ".join(label))
    if is_bare_number(text) and (kinds or tenor_unit):
        years = float(text.replace(",", ".")) * (tenor_unit or 1)
    return (
        Quantity("yield", min(kinds, default=None), years, units)
        if len(kinds) < 2 and 0 < years <= LONGEST_IN_A_FILE
        else None
    )


def kind_of_values(text: str) -> tuple[bool, str | None]:
    """Whether it heads the yields that a column of tenors tells apart, and their kind."""
    named = heading(text).name.replace("zero coupon", "zero").split()
    kinds = {_KINDS[word] for word in named if word in _KINDS}
    return bool(named) and len(kinds) < 2 and set(named) <= {*_KINDS, *_FILLERS}, min(kinds, default=None)


def layout_of(sheet: Sheet, form: SetForm) -> Layout:
    rows = [row for row in sheet.rows if not row.is_comment]
    for position, row in enumerate(rows):
        below = rows[position + 1 :]
        first = next((one for one in below if _has_numbers(one)), None)
        if layout := _under(row, first, form):
            name, labels, values = layout
            described = below[: below.index(first)] if first else []
            titles = _titles(sheet, row.line)
            # Any rows of units belong to the header.
            last = [one.line for one in described if all(map(_is_unit, one.cells))]
            row = row._replace(line=max([row.line, *last]))
            return Layout(name, row, _headings(row, described, first), titles, labels, values, True)
        if _has_numbers(row) and sum(map(_is_number, row.cells)) >= max(sum(map(bool, row.cells)) - 1, 2):
            if position and len(list(filter(None, rows[position - 1].cells))) > 2:
                break
            return _without_header(rows[position:], _titles(sheet, row.line))
    header = max(rows[:20], key=lambda row: sum(not _is_number(cell) for cell in row.cells if cell), default=Row(0, []))
    raise ValueError(
        f"it is no table of scenarios, to judge by its headings: {listed(filter(None, header.cells))}. "
        "Name columns scenario and time, or set columns to theirs, as in scenario=Run and time=Step."
    )


def _titles(sheet: Sheet, line: int) -> list[str]:
    return [" ".join(filter(None, row.cells)) for row in sheet.rows if row.line < line]


def _is_unit(cell: str) -> bool:
    name = heading(cell).name
    return not re.search("[a-z]", name) or time_unit_of(name.removeprefix("in ")) is not None or name in ("id", "no")


def _is_number(cell: str) -> bool:
    return NUMBER.match(cell) is not None


def _has_numbers(row: Row) -> bool:
    return any(map(_is_number, row.cells))


def _labels(row: Row, form: SetForm) -> dict[str, int]:
    by_role, cells = {}, [cell.casefold() for cell in row.cells]
    for role, pattern in _LABELS.items():
        if role in form.columns:
            columns = [n for n, cell in enumerate(cells) if cell == form.columns[role].casefold()]
        else:
            names = ((n, heading(cell).name) for n, cell in enumerate(row.cells[:300]) if not _is_number(cell))
            columns = [
                n
                for n, name in names
                if len(name) > 3 or name in ("t", "sim", "scn", "run", "day")
                if pattern.fullmatch(name)
            ]
            columns = [n for n in columns if not re.fullmatch(f"s?{_NUMBERED}", heading(row.cells[n]).name)]
        by_role |= {role: columns} if columns else {}
    # Any one column of times will do, unless it repeats within a scenario, as a year does beside its months.
    by_role.get("time", []).sort(key=lambda n: not re.match(r"t\b|time(?! ?step)", heading(row.cells[n]).name))
    if len(twice := by_role.get("scenario", ())) > 1 and "time" in by_role:
        names = " and ".join(quoted(row.cells[n]) for n in twice)
        raise ValueError(
            f"{names} could each tell the scenarios apart. Set columns to one, as in scenario={row.cells[twice[0]]}."
        )
    return {role: columns[0] for role, columns in by_role.items()}


def _under(row: Row, first: Row | None, form: SetForm) -> tuple[str, dict[str, int], list[int]] | None:
    """The layout, the labels and the other columns, if this row is a header."""
    labels = _labels(row, form)
    others = [n for n, cell in enumerate(row.cells) if cell and n not in labels.values()]
    if {"scenario", "time"} <= set(labels) and form.layout in (None, "long"):
        return "long", labels, others
    corner = [_labels(Row(0, [part.strip()]), form) for part in re.split(r"[/\\]", row.cell(0))]
    if len(corner) == 2 and {*corner[0], *corner[1]} == {"scenario", "time"}:
        labels, others = corner[0], others[1:]
    numbered = [n for n in others if re.fullmatch(rf"(?i)(?:(?:{_A_SCENARIO}|s)[ _#-]*)?\d+", row.cells[n])]
    dated = [n for n in others if A_TIME.fullmatch(row.cells[n]) or parts(row.cells[n]) or _is_span(row, n)]
    if first is None or form.layout == "long" or max(len(numbered), len(dated)) < max(len(others) - 2, 1):
        return None
    if not labels and not _is_ladder([row.cells[n] for n in dated]):
        return None
    key = labels.get("scenario", labels.get("time", 0))
    names_paths = re.match(rf"(?i)(?:{_A_SCENARIO}|s)[ _#-]*\d", first.cell(key))
    if form.layout == "transposed" or (form.layout is None and "time" in labels and not names_paths):
        return "transposed", {"time": key}, [n for n in numbered if n != key]
    has_key = bool(labels) or 0 not in dated
    return "wide", {"scenario": key} if has_key and "tenor" not in labels else _swapped(labels), dated


def _swapped(labels: dict[str, int]) -> dict[str, int]:
    return {"scenario" if role == "time" else role: column for role, column in labels.items()}


def _is_span(row: Row, column: int) -> bool:
    """Such as 6m, which is a date only in a header that begins with 0m."""
    return parse_tenor(row.cells[column]) >= 0 and any(parse_tenor(cell) == 0 for cell in row.cells[:4])


def _is_ladder(cells: Sequence[str]) -> bool:
    """Whether these can only be dates, and no path of rates."""
    if len(cells) < 2 or not all(map(is_bare_number, cells)):
        return len(cells) > 1
    numbers = np.array([float(cell.replace(",", ".")) for cell in cells])
    steps = np.diff(numbers)
    is_even = steps.min() > 0.015 and np.ptp(steps) <= 0.15 * steps.max()
    return bool(is_even and (numbers[0] == 0 or numbers[0] > 1900 or abs(numbers[0] - steps[0]) < 0.15 * steps[0]))


def _headings(header: Row, described: list[Row], first: Row | None) -> list[Heading]:
    """With the units that a row below the header gives, or that the cells show."""

    def one(column: int) -> Heading:
        own, below = heading(header.cells[column]), [row.cell(column) for row in described]
        shown = first.cell(column) if first and re.search(r"\d ?(?:%|bps?)$", first.cell(column)) else ""
        units = own.units or next(filter(None, (heading(text).units for text in (*below, shown))), None)
        spans = (time_unit_of(re.sub(r"^in |\W", "", text.lower())) for text in below)
        return Heading(own.name, units, own.time_unit or next(filter(None, spans), None))

    return list(map(one, range(len(header.cells))))


def _without_header(rows: list[Row], titles: list[str]) -> Layout:
    """A row for each scenario. Today's rate is the same in all, so different integers there number them."""
    first, keys = rows[0], [row.cell(0) for row in rows if _has_numbers(row)]
    is_numbered = all(re.fullmatch(r"\d+(?:[.,]0*)?", key) for key in keys) and len(set(keys)) == len(keys)
    is_numbered &= len(keys) > 1 or (keys[0] == "1" and re.match(r"-?0?[.,]", first.cell(1)) is not None)
    has_key = is_numbered or not any(map(_is_number, keys))
    width = max(column for column, cell in enumerate(first.cells) if cell) + 1
    header = Row(first.line - 1, [""] * len(first.cells))
    labels, values = {"scenario": 0} if has_key else {}, list(range(has_key, width))
    return Layout("wide", header, _headings(header, [], first), titles, labels, values, False)


def stated_units(layout: Layout) -> str | None:
    """Those that the titles give for the whole table."""
    stated = words.units_in(re.sub(r"\d ?%", "", title) for title in layout.titles)
    return stated and stated[0]
