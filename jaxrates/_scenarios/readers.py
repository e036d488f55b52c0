"""Scenario files, read a block of paths at a time, whoever wrote them."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from .._core.arguments import as_floats, one_of, whole_number
from .._core.files import PathLike
from .._engines.node import Node
from .._engines.paths.scenarios import Scenarios, joined
from .._market.tenors import as_years
from .academy import from_semiannual
from .goes import goes_yield

Columns = dict[str, np.ndarray]

BLOCK = 500
_COLUMN = re.compile(r"scen|scenario|time|rate|discount|regime|(age|state)(_\d+)?|(par|zero|node)[_ ].+", re.IGNORECASE)


def read_scenarios(path: PathLike, *, quotes: str | None = None, block: int | None = None) -> Any:
    """The scenarios of a file or folder in any layout that `write_scenarios` has, from any generator.

    Where a layout has no short rate, the shortest yield stands for it. The Academy's folder is taken to hold monthly
    par yields, and any set to be real-world and independent, unless a record beside it says otherwise.

    **Arguments:**

    - `path`: a .csv or .parquet table, a .csv in the GOES layout, or the Academy's folder.
    - `quotes`: "par" or "zero", where a file has both. By default, par.
    - `block`: if given, the paths come so many at a time, in flat memory.

    **Returns:** `Scenarios`, or with `block` an iterator of them.

    **Raises:** `ValueError` that names a file which is cut short, has a gap, or disagrees with the others.

    **Example:**

    >>> import pathlib, tempfile, jaxrates as jxr
    >>> model, folder = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01), pathlib.Path(tempfile.mkdtemp())
    >>> jxr.read_scenarios(jxr.write_scenarios(folder / "set", model, paths=5, years=1)).yields.shape
    (5, 13, 10)
    """
    file, size = Path(path), BLOCK if block is None else whole_number("block", block, least=1)
    if not file.exists():
        raise FileNotFoundError(f"There is no file {file}. Check the name and the folder.")
    record, quotes = record_of(file), quotes and one_of("quotes", quotes, ("par", "zero"))
    blocks = _counted(file, (_academy if file.is_dir() else _long)(file, record, quotes, size), record)
    return joined(list(blocks)) if block is None else blocks


def record_of(file: Path) -> dict[str, Any]:
    """What jaxrates wrote beside a set, if it did."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if file.suffix.lower() == ".parquet":
            text = pyarrow.parquet.read_schema(file).metadata[b"jaxrates"]
        else:
            text = (file / "scenarios.json" if file.is_dir() else file.with_name(f"{file.name}.json")).read_bytes()
        if "jaxrates" in (record := json.loads(text))["made_with"] and "scenarios" in record:
            return record
    return {}


def _counted(file: Path, blocks: Iterator[Scenarios], record: dict[str, Any]) -> Iterator[Scenarios]:
    stated, count = record.get("scenarios", {}), 0
    for scenarios in blocks:
        count += len(scenarios.rates)
        if stated and len(scenarios.times) != round(stated["years"] / stated["dt"]) + 1:
            raise _cut_short(file, f"its record says {stated['years']:g} years, and it has {scenarios.times[-1]:g}")
        yield scenarios
    (number, parts), paths = stated.get("part", (1, 1)), stated.get("paths", count)
    if count != (expected := number * paths // parts - (number - 1) * paths // parts) or not count:
        raise _cut_short(file, f"it has {count:,} scenarios" + (f", and its record says {expected:,}" if count else ""))


def _cut_short(file: Path, sign: str) -> ValueError:
    return ValueError(f"{file} is cut short or damaged: {sign}. Copy or write it again.")


def _batches(file: Path, has_header: bool, is_ours: bool) -> Iterator[pa.RecordBatch]:
    try:
        if file.suffix.lower() == ".parquet":
            yield from _of_parquet(file)
            return
        with file.open("rb") as stream:
            stream.seek(max(file.stat().st_size - 1, 0))
            if is_ours and stream.read() != b"\n":
                raise _cut_short(file, "its last line is not whole")
        cells, separator, point = _first_row(file)
        names = cells if has_header else [str(n) for n in range(len(cells))]
        kept = [name for name in names if not has_header or name.isdigit() or _is_known(name)]
        yield from pyarrow.csv.open_csv(
            file,
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=int(has_header), use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, invalid_row_handler=lambda row: "error" if row.text.strip() else "skip"
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(kept, pa.float64()), include_columns=kept, decimal_point=point
            ),
        )
    except pa.ArrowInvalid as error:
        raise _cut_short(file, str(error).splitlines()[0][:150].rstrip(".")) from None


def _first_row(file: Path) -> tuple[list[str], str, str]:
    """With the separator and the decimal mark."""
    with file.open(encoding="utf-8-sig", errors="replace") as stream:
        first, second = stream.readline(), stream.readline()
    separator = next((mark for mark in "\t;" if mark in first), ",")
    point = "," if separator != "," and "," in first + second else "."
    return [cell.strip().strip('"') for cell in first.split(separator)], separator, point


def _is_known(column: str) -> bool:
    return bool(_COLUMN.fullmatch(column) or goes_yield(column))


def _of_parquet(file: Path) -> Iterator[pa.RecordBatch]:
    source = pyarrow.parquet.ParquetFile(file)
    for group in range(source.num_row_groups):
        yield from source.iter_batches(row_groups=[group], columns=list(filter(_is_known, source.schema.names)))


def _arrays(file: Path, batch: pa.RecordBatch) -> np.ndarray:
    values = np.array([column.to_numpy(zero_copy_only=False) for column in batch.columns], float).T
    if not np.isfinite(values).all():
        raise _cut_short(file, "a value is missing")
    return values


def _regrouped(parts: Iterator[np.ndarray], rows: int) -> Iterator[np.ndarray]:
    """So many rows at a time, and then the rest."""
    held: list[np.ndarray] = []
    for part in parts:
        held.append(part)
        if (count := sum(map(len, held))) >= rows:
            *whole, rest = np.split(np.concatenate(held), range(rows, count + 1, rows))
            yield from whole
            held = [rest]
    if sum(map(len, held)):
        yield np.concatenate(held)


def _about(record: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in record.get("scenarios", {}).items() if name in ("measure", "sampling")}


def _require_decimals(file: Path, rates: np.ndarray) -> None:
    if abs(typical := np.median(rates)) > 1:
        raise ValueError(f"{file} has rates around {typical:.3g}. Rates are decimals: divide them by 100.")


def _academy(folder: Path, record: dict[str, Any], quotes: str | None, size: int) -> Iterator[Scenarios]:
    found = (re.fullmatch(r"UST_(\w[\w.]*)\.csv", file.name, re.IGNORECASE) for file in folder.iterdir())
    files = dict(sorted((as_years(match[0], match[1].lower()), folder / match[0]) for match in found if match))
    stated = record.get("scenarios", {})
    if not files or len(files) < len(stated.get("tenors", ())):
        raise ValueError(f"{folder} lacks files of the Academy's layout, such as UST_10y.csv. Name a whole set.")
    kind, dt = stated.get("quotes", quotes or "par"), stated.get("dt", 1 / 12)

    def rows(file: Path) -> Iterator[np.ndarray]:
        cells = _first_row(file)[0]
        # A table saved from pandas numbers its columns, and perhaps its rows.
        has_header = cells[-1] in (str(len(cells) - 1), str(len(cells) - 2)) and cells[-2:-1] != cells[-1:]
        batches = _batches(file, has_header := has_header and cells[-1] != "0", bool(record))
        return _regrouped((_arrays(file, batch) for batch in batches), size)

    first = (stated["part"][0] - 1) * stated["paths"] // stated["part"][1] if "part" in stated else 0
    for parts in itertools.zip_longest(*map(rows, files.values()), fillvalue=np.zeros((0, 0))):
        shapes = [part.shape for part in parts]
        if len(set(shapes)) > 1:
            short, whole = (list(files.values())[shapes.index(pick(shapes))] for pick in (min, max))
            what = "paths" if min(shapes)[0] < max(shapes)[0] else "dates"
            raise _cut_short(short, f"it has fewer {what} than {whole.name}")
        _require_decimals(folder, parts[-1])
        yields = np.stack([from_semiannual(part, tenor, kind) for part, tenor in zip(parts, files, strict=True)], -1)
        arrays = {"times": dt * np.arange(yields.shape[1]), "rates": yields[..., 0], "yields": yields}
        arrays = {name: as_floats(name, values) for name, values in arrays.items()}
        yield Scenarios(**arrays, first=np.uint32(first), tenors=tuple(files), quotes=kind, **_about(record))  # pyright: ignore
        first += len(yields)


def _long(file: Path, record: dict[str, Any], quotes: str | None, size: int) -> Iterator[Scenarios]:
    batches = _batches(file, True, bool(record))
    if (head := next(batches, None)) is None:
        return
    names = [name.lower() for name in head.schema.names]
    if "time" not in names or not (keys := [name for name in names if name in ("scen", "scenario")]):
        raise ValueError(f"{file} is no table of scenarios: it needs the columns scenario and time, or Scen and TIME.")
    key, parts = names.index(keys[0]), (_arrays(file, batch) for batch in itertools.chain([head], batches))
    seen = [next(parts)]
    while (seen[-1][:, key] == seen[0][0, key]).all() and (more := next(parts, None)) is not None:
        seen.append(more)
    start = np.concatenate(seen)
    times = start[start[:, key] == start[0, key], names.index("time")]
    if times[0] or not np.allclose(np.diff(times), times[-1] / max(len(times) - 1, 1), 1e-3):
        raise ValueError(f"{file} must have each scenario's rows together, at even steps from time 0. Sort it so.")
    for rows in _regrouped(itertools.chain(seen, parts), size * len(times)):
        whole = rows[: len(rows) - len(rows) % len(times)].reshape(-1, len(times), len(names))
        is_odd = (whole[..., key] != whole[:, :1, key]) | ~np.isclose(whole[..., names.index("time")], times)
        if is_odd.any() or len(rows) % len(times):
            number = whole[is_odd.any(1).argmax(), 0, key] if is_odd.any() else rows[-1, key]
            raise _cut_short(file, f"scenario {number:.0f} lacks the {len(times)} dates of the first")
        columns = dict(zip(names, np.moveaxis(whole, -1, 0), strict=True))
        yield _from_columns(file, columns, times / (12 if keys[0] == "scen" else 1), record, quotes)


def _from_columns(file: Path, columns: Columns, times: np.ndarray, record: dict, quotes: str | None) -> Scenarios:
    def stacked(name: str) -> Any:
        parts = [values for column, values in columns.items() if re.fullmatch(rf"{name}_\d+", column)]
        return np.stack(parts, -1) if parts else columns.get(name)

    kinds: dict[str, dict[float, np.ndarray]] = {}
    for name, values in columns.items():
        kind, _, label = name.replace(" ", "_").partition("_")
        if found := (kind, as_years(name, label)) if kind in ("zero", "par") else goes_yield(name):
            kinds.setdefault(found[0], {})[found[1]] = values
    if quotes and quotes not in kinds:
        raise ValueError(f"{file} has no {quotes} yields. Leave out quotes.")
    kind = quotes or min(kinds, default="zero")
    yields = kinds.get(kind, {})
    if "rate" not in columns and not yields:
        raise ValueError(f"{file} has no rates. It needs a column rate, or columns such as par_10y.")
    arrays: dict[str, Any] = {"times": times, "rates": columns["rate"] if "rate" in columns else yields[min(yields)]}
    arrays |= {"discount": stacked("discount"), "ages": stacked("age"), "states": stacked("state")}
    arrays |= {"yields": np.stack(list(yields.values()), -1) if yields else None}
    _require_decimals(file, yields[max(yields)] if yields else arrays["rates"])
    fields: dict[str, Any] = {name: as_floats(name, values) for name, values in arrays.items() if values is not None}
    fields |= {"regimes": columns["regime"].astype(np.int32)} if "regime" in columns else {}
    if "node_regime" in columns:
        model, regimes = record.get("model", {}), columns["node_regime"].astype(int)
        while isinstance(model, dict) and "model" in model:
            model = model["model"]
        model = model if isinstance(model, dict) else {}
        chances = np.eye(max(len(model.get("regime", ())), regimes.max() + 1))[regimes]
        factors, clock = np.atleast_3d(stacked("node_factor")), (model.get("time") or 0) + times + 0 * regimes
        fields["nodes"] = Node(time=clock, factors=factors, regime=chances, age=columns["node_age"])
    numbers = columns["scen" if "scen" in columns else "scenario"][:, 0].astype(int) - 1
    is_run = numbers[0] >= 0 and np.all(np.diff(numbers) == 1)
    fields |= {"first": np.uint32(numbers[0])} if is_run else {"chosen": numbers}
    return Scenarios(**fields, tenors=tuple(yields), quotes=kind, **_about(record))
