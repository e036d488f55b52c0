"""How a file of rates or of scenarios is read."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._core.tables import aligned
from .._market.columns import Column
from .._market.conventions import USUAL_COMPOUNDING
from .._market.reading.reader import read_rates
from .._market.sampling import gaps_in
from .._market.suspects import suspects
from .._market.table import RateTable, columns_of
from .._market.tenors import tenor_label
from .._scenarios.reading.layout import SetForm
from .._scenarios.reading.reader import is_set, set_blocks
from .._tables.sheets import Decision, Form, listed
from .console import result
from .files import AS_FOUND, Reading, SetReading

_WIDEST_NAME = 44


def inspect(path: Path, reading: Reading, of_set: SetReading, as_json: bool) -> None:
    arguments = reading.arguments()
    of_any_file = {name: arguments[name] for name in vars(Form()) if name in arguments}
    if of_set != AS_FOUND or any("=" in name for name in reading.columns) or is_set(path, SetForm(**of_any_file)):
        return _inspect_set(path, of_set.form(reading), as_json)
    table = read_rates(path, **arguments)
    columns = [_summary(table, column) for column in columns_of(table)]
    span = (
        "no date" if np.isnat(table.dates[0]) else f"{len(table.dates):,} dates, {table.dates[0]} to {table.dates[-1]}"
    )
    header = ("Column", "Tenor", "Quotes", "Compounding", "Units", "Rates", "First", "Last", "Lowest", "Highest")
    lines = [f"{path}: {span}", "", *aligned([header, *map(_cells, columns)], 0), ""]
    lines += [f"Column {n} in full: {name}" for n, name in enumerate(table.names, 1) if len(name) > _WIDEST_NAME]
    names_by_gaps: dict[str, list[str]] = {}
    for column in columns:
        if gaps := column["gaps"]:
            shown = ", ".join(f"between {before} and {after}" for before, after in gaps[:3])
            more = f", and {len(gaps) - 3} more" if len(gaps) > 3 else ""
            names_by_gaps.setdefault(f"{shown}{more}", []).append(column["name"])
    lines += [f"Gap in {listed(names)}: {gaps}" for gaps, names in names_by_gaps.items()]
    if averaged := [column["name"] for column in columns if column["averaging_span"]]:
        lines.append(f"Period averages: {'all columns' if len(averaged) == len(columns) > 1 else listed(averaged)}")
    tenors, counts = np.unique(table.tenors[table.tenors > 0], return_counts=True)
    if counts.max(initial=0) > 1:
        lines.append(f"Several columns answer to {listed(map(tenor_label, tenors[counts > 1]))}: choose those by name.")
    for text in (suspects := _suspects(table)):
        warnings.warn(text, stacklevel=2)
    lines += ["", *decided(table.decisions)]
    data = {
        "dates": len(table.dates),
        "columns": columns,
        "suspects": suspects,
        "decisions": [decision._asdict() for decision in table.decisions],
    }
    result("\n".join(lines).replace("\n\n\n", "\n\n"), data, as_json)


def decided(decisions: Iterable[Decision]) -> list[str]:
    lines = [f"  --{argument.replace('_', '-'):<12} {value}: {reason}" for argument, value, reason in decisions]
    return ["Decided, with the flag that overrides it:", *lines]


def _inspect_set(path: Path, form: SetForm, as_json: bool) -> None:
    paths, ends, block = 0, [], None
    with jax.enable_x64(True):
        for block in set_blocks(path, form):
            series = np.dstack([block.rates, *([] if block.yields is None else [block.yields])])
            paths, ends = paths + len(series), [*ends, series.min((0, 1)), series.max((0, 1))]
    assert block is not None
    names, times = (
        ["rate", *(f"{block.quotes}_{tenor_label(tenor)}" for tenor in block.tenors)],
        np.asarray(block.times),
    )
    columns = [
        {"name": name, "lowest": float(lowest), "highest": float(highest)}
        for name, lowest, highest in zip(names, np.min(ends, 0), np.max(ends, 0), strict=True)
    ]
    cells = [(column["name"], f"{column['lowest']:.3%}", f"{column['highest']:.3%}") for column in columns]
    lines = [
        f"{path}: {paths:,} {block.measure.replace('_', '-')} scenarios of {len(times):,} dates, "
        f"over {times[-1]:.6g} years",
        "",
    ]
    lines += [*aligned([("Series", "Lowest", "Highest"), *cells], 0), "", *decided(form.decisions.values())]
    data = {"paths": paths, "dates": len(times), "years": float(times[-1]), "columns": columns}
    result("\n".join(lines), data | {"decisions": [one._asdict() for one in form.decisions.values()]}, as_json)


def _suspects(table: RateTable) -> list[str]:
    chosen = [column.position for column in columns_of(table) if column.convention.quotes != "price"]
    chosen = [n for n in chosen if table.tenors[n] > 0] or chosen
    years = table.dates.astype(np.int64) / 365.25
    names, tenors = np.take(table.names, chosen).tolist(), table.tenors[chosen].tolist()
    return suspects(names, tenors, table.rates[:, chosen], years, lambda row: f"for {table.dates[row]}")


def _summary(table: RateTable, column: Column) -> dict[str, Any]:
    seen, convention = ~np.isnan(table.rates[:, column.position]), column.convention
    dates, rates = table.dates[seen], table.rates[seen, column.position]
    ends = [str(dates[end]) if len(dates) and not np.isnat(dates[end]) else None for end in (0, -1)]
    return {
        "name": column.name,
        "tenor": column.tenor,
        "quotes": convention.quotes,
        "compounding": convention.compounding or USUAL_COMPOUNDING.get(convention.quotes or ""),
        "day_basis": convention.day_basis,
        "units": column.units,
        "averaging_span": column.averaging_span,
        "rates": len(rates),
        "first": ends[0],
        "last": ends[1],
        "lowest": float(rates.min()) if len(rates) else None,
        "highest": float(rates.max()) if len(rates) else None,
        "gaps": [[str(date) for date in gap] for gap in gaps_in(dates)],
    }


def _cells(column: dict[str, Any]) -> tuple[str, ...]:
    name = column["name"] if len(column["name"]) <= _WIDEST_NAME else f"{column['name'][: _WIDEST_NAME - 3]}..."
    tenor = "-" if np.isnan(column["tenor"]) else tenor_label(column["tenor"])
    words = (column[field] or "-" for field in ("quotes", "compounding", "units"))
    form = ".5f" if column["quotes"] == "price" else ".3%"
    extremes = ("-" if column[end] is None else f"{column[end]:{form}}" for end in ("lowest", "highest"))
    return name, tenor, *words, f"{column['rates']:,}", column["first"] or "-", column["last"] or "-", *extremes
