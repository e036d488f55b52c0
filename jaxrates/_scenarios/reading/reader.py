"""Scenario files, read a block of paths at a time, whoever wrote them."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet

from ..._core.arguments import as_floats, one_of, whole_number
from ..._core.files import PathLike, as_record, existing_file, record_beside
from ..._engines.node import Node
from ..._engines.paths.scenarios import Scenarios, joined
from ..._market.reading.dates import ORDERS
from ..._market.reading.headings import TIME_UNITS
from ..._market.tenors import tenor_label
from ..._tables.numbers import UNITS
from ..._tables.sheets import listed
from ..._tables.stream import long_table
from ..academy import from_semiannual
from .cube import Values
from .dates import Hint
from .layout import LAYOUTS, Quantity, SetForm, layout_of, quantity_of
from .series import OUR_RECORD, Table, table_of

BLOCK = 500
_OF_THE_ACADEMY = re.compile(r"UST_(.+?)\.(?:csv|txt|xlsx?)(?:\.(?:gz|bz2|xz|zip))?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"mean|average|avg|median|total|sum|(?:min|max)(?:imum)?|std|st\w*\W*dev\w*\.?|variance|.*(?:%|percentile)\W*",
    re.IGNORECASE,
)
_ALLOWED = {
    "quotes": ("par", "zero"),
    "units": UNITS,
    "time_unit": TIME_UNITS,
    "first_date": ("today", "later"),
    "layout": LAYOUTS,
    "date_order": ORDERS,
}


def read_scenarios(
    path: PathLike,
    *,
    quotes: str | None = None,
    block: int | None = None,
    units: str | None = None,
    time_unit: str | None = None,
    first_date: str | None = None,
    layout: str | None = None,
    columns: Mapping[str, str] | None = None,
    series: str | None = None,
    sheet: str | int | None = None,
    rows: tuple[int | None, int | None] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> Any:
    """The scenarios of a file or folder, from any generator, with its rows in any order.

    Where a set has no short rate, the shortest yield stands for it. The Academy's folder is taken to hold monthly
    par yields, and any set to be real-world and independent, unless a record beside it says otherwise. The result's
    `decisions` list what was guessed about a set that has no record.

    **Arguments:**

    - `path`: delimited text, a workbook or a Parquet file, which may be compressed; or the Academy's folder.
    - `quotes`: "par" or "zero", where a file has both or does not say. Of both, the default is par.
    - `block`: if given, the paths come so many at a time, in flat memory.
    - `units`: "percent", "decimal" or "bp".
    - `time_unit`: "years", "quarters", "months", "weeks" or "days". With no times at all, it is the step.
    - `first_date`: where times do not start at zero, whether the first is "today" or one step "later".
    - `layout`: a row for each scenario and date is "long", for each scenario "wide", and for each date "transposed".
    - `columns`: headings by what they hold, as in `{"scenario": "Run", "time": "Step", "par_10y": "Ten"}`.
    - `series`: what a table of one series holds: "rate", or a yield such as "par_10y".
    - `sheet`, `rows`, `date_order`, `encoding`, `separator`, `decimal`: as for `read_rates`.

    **Returns:** `Scenarios`, or with `block` an iterator of them.

    **Raises:** `ValueError` for a faulty or doubtful set, with the place and the argument that settles it.

    **Example:**

    >>> import pathlib, tempfile, jaxrates as jxr
    >>> model, folder = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01), pathlib.Path(tempfile.mkdtemp())
    >>> jxr.read_scenarios(jxr.write_scenarios(folder / "set", model, paths=5, years=1)).yields.shape
    (5, 13, 10)
    """
    form = SetForm(units, sheet, rows, encoding, separator, decimal, quotes=quotes, columns=columns or {})
    form.time_unit, form.first_date, form.layout, form.series = time_unit, first_date, layout, series
    form.date_order = date_order
    blocks = set_blocks(path, form, BLOCK if block is None else whole_number("block", block, least=1))
    return joined(list(blocks)) if block is None else blocks


def set_blocks(path: PathLike, form: SetForm, size: int = BLOCK) -> Iterator[Scenarios]:
    """`form` has all its decisions once the first block has come."""
    file = Path(path) if Path(path).is_dir() else existing_file(path)
    for name, allowed in _ALLOWED.items():
        if getattr(form, name) is not None:
            one_of(name, getattr(form, name), allowed)
    if not isinstance(form.columns, Mapping):
        raise TypeError(f'columns must be a dictionary, such as {{"scenario": "Run"}}, not {form.columns!r}.')
    return _blocks(file, form, record_of(file), size)


def record_of(file: Path) -> dict[str, Any]:
    """What jaxrates wrote beside a set, if it did."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if file.suffix.lower() == ".parquet":
            return as_record(pyarrow.parquet.read_schema(file).metadata[b"jaxrates"])
        return as_record(record_beside(file).read_bytes())
    return {}


def is_set(file: Path, form: SetForm) -> bool:
    """Whether it holds scenarios, and not a history. A history may have a column of scenarios beside its dates."""
    if file.is_dir() or record_of(file):
        return True
    with contextlib.suppress(ValueError):
        layout = layout_of(long_table(file, form).head, form)
        names = [layout.headings[column].name for column in layout.labels.values()]
        is_numbered = layout.name == "transposed" and not layout.header.cell(layout.values[0]).isdecimal()
        return "date" not in names and (is_numbered or ("scenario" in layout.labels and any(names)))
    return False


@contextlib.contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"{file} {error}".replace(" it ", " ", 1) if str(error).startswith("it ") else f"{file}: {error}"
        ) from None


def _named(file: Path, form: SetForm, *arguments: Any) -> Table:
    def blocks(source: Iterator[Values]) -> Iterator[Values]:
        with _naming(file):
            yield from source

    with _naming(file):
        table = table_of(file, form, *arguments)
    return table._replace(blocks=blocks(table.blocks))


def _cut_short(file: Path, sign: str) -> ValueError:
    return ValueError(f"{file} is cut short or damaged: {sign}. Copy or write it again.")


def _blocks(file: Path, form: SetForm, record: dict[str, Any], size: int) -> Iterator[Scenarios]:
    stated = record.get("scenarios", {})
    # Whether the first date is today's shows only in several scenarios.
    together = size * -(-16 // size)
    if file.is_dir():
        table = _academy(file, form, stated, together)
    else:
        _require_last_line(file, stated)
        table = _named(
            file,
            form,
            together,
            Hint("months" if "layout" in stated else "years", OUR_RECORD, True) if stated else None,
        )
    _require_no_summary(file, table.names)
    numbers, (part, parts) = _numbers(table.names, form), stated.get("part", (1, 1))
    if file.is_dir():
        numbers = numbers + (part - 1) * stated.get("paths", 0) // parts - (numbers.min() < 0) * numbers.min()
    step, is_late = stated.get("dt", table.dates.step), None
    for start, values in zip(itertools.count(0, together), table.blocks):
        is_late = _is_late(table, values, form) if is_late is None else is_late
        values = np.concatenate([values[:, :1], values], 1) if is_late else values
        if stated:
            _require_as_recorded(file, stated, len(numbers), values.shape[1])
        for first in range(0, len(values), size):
            paths = numbers[start + first :][:size]
            yield _scenarios(values[first : first + size], table.quantities, paths, step, record, form)


def _require_last_line(file: Path, stated: dict[str, Any]) -> None:
    if stated and file.suffix.lower() == ".csv":
        with file.open("rb") as stream:
            stream.seek(max(file.stat().st_size - 2, 0))
            if not set(b"\r\n") & set(stream.read()):
                raise _cut_short(file, "its last line is not whole, though its record says that jaxrates wrote it")


def _require_as_recorded(file: Path, stated: dict[str, Any], paths: int, dates: int) -> None:
    number, parts = stated.get("part", (1, 1))
    expected = number * stated["paths"] // parts - (number - 1) * stated["paths"] // parts
    if (paths, dates) != (expected, steps := round(stated["years"] / stated["dt"]) + 1):
        raise ValueError(
            f"{file} is cut short, or was changed: it has {paths:,} scenarios of {dates:,} dates, and its record says "
            f"{expected:,} of {steps:,}. Copy it again or, if you changed it, delete {record_beside(file).name}."
        )


def _require_no_summary(file: Path, names: Sequence[str]) -> None:
    """A spreadsheet often has such a row or column beside its numbered scenarios."""
    summaries = [name for name in names if _SUMMARY.fullmatch(name)]
    if 0 < len(summaries) < len(names) and all(name[-1:].isdecimal() or name in summaries for name in names):
        raise ValueError(
            f"{file} has {listed(summaries)} among its numbered scenarios, which seems to summarise them. Remove it, "
            "or set rows to the lines of the scenarios. If it is a scenario, give it a number."
        )


def _numbers(names: Sequence[str], form: SetForm) -> np.ndarray:
    if all(name.isdecimal() and len(name) < 10 for name in names):
        return np.array(names, int) - 1
    form.decide("columns", f"scenarios {listed(names[:2])} and so on", "they are numbered from 1, in that order")
    return np.arange(len(names))


def _is_late(table: Table, values: Values, form: SetForm) -> bool:
    if table.dates.starts_at_zero and form.first_date is None:
        return False
    if form.first_date == "later" or (form.first_date is None and np.ptp(values[:, 0], axis=0).any()):
        form.decide(
            "first_date", "later", "the scenarios already differ then; each one's first value stands for today's too"
        )
        return True
    form.decide("first_date", "today", "all the scenarios agree on it")
    return False


def _academy(folder: Path, form: SetForm, stated: dict[str, Any], size: int) -> Table:
    """Its files as one table."""
    files, others = dict[float, Path](), []
    for file in sorted(folder.iterdir()):
        match = _OF_THE_ACADEMY.fullmatch(file.name)
        if not (quantity := match and quantity_of(match[1], 1.0)) or quantity.field != "yield" or quantity.kind:
            others += [file.name] * (file != record_beside(folder) and not file.name.startswith("."))
        elif files.setdefault(quantity.tenor, file) != file:
            raise ValueError(
                f"{folder} has {files[quantity.tenor].name} and {file.name} for one tenor. Keep one of them."
            )
    if not files or len(files) < len(stated.get("tenors", ())):
        raise ValueError(f"{folder} lacks files of the Academy's layout, such as UST_10y.csv. Name a whole set.")
    if others:
        form.decide("columns", f"not {listed(others)}", "those files are named after no tenor")
    files, kind = dict(sorted(files.items())), stated.get("quotes", form.quotes or "par")
    if form.quotes not in (None, kind):
        raise ValueError(f"{folder} has no {form.quotes} yields, as its record says. Leave out quotes.")
    known = Hint("months", OUR_RECORD if stated else "that is the Academy's step", True)
    tables = [_named(file, form, size, known, Quantity("yield", kind, tenor)) for tenor, file in files.items()]
    sizes = [(len(table.names), table.dates.positions.max()) for table in tables]
    if len(set(sizes)) > 1:
        short, whole = (list(files.values())[sizes.index(pick(sizes))] for pick in (min, max))
        raise _cut_short(
            short, f"it has fewer {'paths' if min(sizes)[0] < max(sizes)[0] else 'dates'} than {whole.name}"
        )
    if any(table.names != tables[0].names and set(table.names) == set(tables[0].names) for table in tables):
        raise ValueError(f"the files of {folder} have their scenarios in different orders. Sort them alike.")

    def blocks() -> Iterator[Values]:
        for parts in zip(*(table.blocks for table in tables), strict=True):
            sizes = [np.median(abs(part)) for part in parts]
            if form.units and max(sizes) > max(30 * sizes[-1], 0.005):
                raise ValueError(f"{list(files.values())[-1]} is in other units than the rest. Make them agree.")
            yield np.stack(
                [from_semiannual(part[..., 0], tenor, kind) for part, tenor in zip(parts, files, strict=True)], -1
            )

    return Table(tables[0].names, tables[0].dates, [table.quantities[0] for table in tables], blocks())


def _scenarios(
    values: Values, quantities: list[Quantity], numbers: np.ndarray, step: float, record: dict[str, Any], form: SetForm
) -> Scenarios:
    def stacked(name: str) -> Any:
        positions = [n for n, one in enumerate(quantities) if re.fullmatch(rf"{name}(?:_\d+)?", one.field)]
        is_one = len(positions) == 1 and quantities[positions[0]].field == name != "yield"
        return None if not positions else values[..., positions[0]] if is_one else values[..., positions]

    yields, times = [one for one in quantities if one.field == "yield"], step * np.arange(values.shape[1])
    arrays = {"times": times, "rates": stacked("rate"), "yields": stacked("yield")}
    if arrays["rates"] is None:
        shortest = int(np.argmin([one.tenor for one in yields]))
        arrays["rates"], label = arrays["yields"][..., shortest], tenor_label(yields[shortest].tenor)
        form.decide(
            "columns", f"rate={label}", f"it has no short rate, so its {label} {yields[0].kind} yield stands for that"
        )
    arrays |= {"discount": stacked("discount"), "ages": stacked("age"), "states": stacked("state")}
    fields: dict[str, Any] = {name: as_floats(name, array) for name, array in arrays.items() if array is not None}
    fields |= {} if stacked("regime") is None else {"regimes": stacked("regime").astype(np.int32)}
    if all(stacked(f"node_{name}") is not None for name in ("regime", "factor", "age")):
        model, regimes = record.get("model", {}), stacked("node_regime").astype(int)
        while isinstance(model, dict) and "model" in model:
            model = model["model"]
        model = model if isinstance(model, dict) else {}
        probabilities = np.eye(max(len(model.get("regime", ())), regimes.max() + 1))[regimes]
        factors, clock = np.atleast_3d(stacked("node_factor")), (model.get("time") or 0) + times + 0 * regimes
        fields["nodes"] = Node(time=clock, factors=factors, regime=probabilities, age=stacked("node_age"))
    is_run = numbers[0] >= 0 and np.all(np.diff(numbers) == 1)
    fields |= {"first": np.uint32(numbers[0])} if is_run else {"chosen": numbers}
    fields |= {name: value for name, value in record.get("scenarios", {}).items() if name in ("measure", "sampling")}
    if len(names := record.get("names", ())) > numbers.max() >= numbers.min() >= 0:
        fields |= {"names": tuple(str(names[number]) for number in numbers), "source": str(record.get("source", ""))}
    fields |= {} if record else {"decisions": tuple(form.decisions.values())}
    return Scenarios(
        **fields, tenors=tuple(one.tenor for one in yields), quotes=yields[0].kind or "" if yields else "zero"
    )
