"""How a rate file is read."""

from pathlib import Path
from typing import Any

import numpy as np

from .._core.tables import aligned
from .._market.reading.reader import read_rates
from .._market.sampling import gaps_in
from .._market.table import RateTable
from .._market.tenors import tenor_label
from .console import result

_WIDEST_NAME = 44


def inspect(path: Path, arguments: dict[str, Any], as_json: bool) -> None:
    table = read_rates(path, **arguments)
    columns = [_column(table, position) for position in range(len(table.names))]
    span = (
        "no date" if np.isnat(table.dates[0]) else f"{len(table.dates):,} dates, {table.dates[0]} to {table.dates[-1]}"
    )
    header = ("Column", "Tenor", "Quotes", "Units", "Rates", "First", "Last", "Lowest", "Highest")
    lines = [f"{path}: {span}", "", *aligned([header, *map(_cells, columns)], 0), ""]
    lines += [f"Column {n} in full: {name}" for n, name in enumerate(table.names, 1) if len(name) > _WIDEST_NAME]
    for own in (own for own in columns if own["gaps"]):
        shown = ", ".join(f"between {before} and {after}" for before, after in own["gaps"][:3])
        more = f", and {len(own['gaps']) - 3} more" if len(own["gaps"]) > 3 else ""
        lines.append(f"Gap in {own['name']}: {shown}{more}")
    tenors, counts = np.unique(table.tenors[table.tenors > 0], return_counts=True)
    if counts.max(initial=0) > 1:
        lines.append(
            f"Several columns answer to {', '.join(map(tenor_label, tenors[counts > 1]))}: choose those by name."
        )
    lines += ["", "Decided, with the flag that overrides it:"]
    lines += [f"  --{own.argument.replace('_', '-'):<12} {own.value}: {own.reason}" for own in table.decisions]
    data = {"dates": len(table.dates), "columns": columns, "decisions": [own._asdict() for own in table.decisions]}
    result("\n".join(lines).replace("\n\n\n", "\n\n"), data, as_json)


def _column(table: RateTable, position: int) -> dict[str, Any]:
    seen = ~np.isnan(table.rates[:, position])
    dates, rates = table.dates[seen], table.rates[seen, position]
    ends = [str(dates[end]) if len(dates) and not np.isnat(dates[end]) else None for end in (0, -1)]
    return {
        "name": table.names[position],
        "tenor": float(table.tenors[position]),
        "quotes": table.quotes[position],
        "units": table.units[position],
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
    words = (column[field] or "-" for field in ("quotes", "units"))
    extremes = ("-" if column[end] is None else f"{column[end]:.3%}" for end in ("lowest", "highest"))
    return name, tenor, *words, f"{column['rates']:,}", column["first"] or "-", column["last"] or "-", *extremes
