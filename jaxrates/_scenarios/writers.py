"""Scenario files, written a block of paths at a time."""

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import jax
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from .. import __version__
from .._core.arguments import float_dtype, whole_number
from .._core.files import PathLike, check_destination, replacing, replacing_folder
from .._core.resources import require_disk
from .._market.tenors import tenor_label
from .._models.base import AbstractModel
from .._models.simulation import Run, Scenarios
from .._models.simulator import blocks as in_blocks
from .._models.storage import to_json

ACADEMY_TENORS = ("3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y")
_RECORD = "scenarios.json"
_BYTES = {".parquet": 8, ".csv": 21, "": 21}
_NO_HEADER = pyarrow.csv.WriteOptions(include_header=False)


def write_scenarios(
    path: PathLike,
    model: AbstractModel,
    *,
    paths: int,
    years: float,
    seed: int = 0,
    dt: float = 1 / 12,
    measure: str = "real_world",
    record: Sequence[str] = ("rates",),
    tenors: Sequence[float | str] = (),
    quotes: str | None = None,
    block: int | None = None,
    progress: Callable[[int], object] = lambda done: None,
) -> None:
    """Simulate from `jax.random.key(seed)` in blocks, and write a file that appears whole or not at all.

    A name that ends in .csv or .parquet gets a row per scenario and date, with zero rates unless `quotes` is
    "par". One with no suffix gets a folder in the layout of the American Academy of Actuaries, with par yields
    at its ten tenors by default. `progress` is told how many paths are done.
    """
    file, paths = Path(path), whole_number("paths", paths, least=1)
    suffix = file.suffix.lower()
    if suffix not in _BYTES:
        raise ValueError(
            f"Cannot write {file}: end its name in .csv or .parquet, or in nothing for the Academy's folder."
        )
    if not 0 <= whole_number("seed", seed, least=0) < 2**63:
        raise ValueError(f"seed must be a whole number from 0 to 2^63 − 1, not {seed}.")
    tenors = tenors if len(tenors) or suffix else ACADEMY_TENORS
    run = Run.checked(years, dt, measure, record, tenors, quotes or ("zero" if suffix else "par"))
    if not suffix and run.record - {"rates", "yields"}:
        raise ValueError("The Academy's layout holds only yields. For other records, write a .csv or .parquet file.")
    beside = file.with_name(f"{file.name}.json")
    for destination in (file, beside) if suffix else ():
        check_destination(destination)
    if file.parent.is_dir():
        require_disk(paths * (run.steps + 1) * (run.values_a_date + bool(suffix)) * _BYTES[suffix], file.parent)
    about = _record(model, run, paths, int(seed))

    def blocks() -> Iterator[Scenarios]:
        for scenarios in in_blocks(model, jax.random.key(seed), run, paths, block):
            yield scenarios
            progress(int(np.asarray(scenarios.first)) + len(scenarios.rates))

    if not suffix:
        with replacing_folder(file, lambda name: name == _RECORD or name.startswith("UST_")) as folder:
            _write_academy(folder, blocks(), run)
            (folder / _RECORD).write_bytes(about)
        return
    with replacing(beside) as record_file, replacing(file) as stream:
        record_file.write(about)
        record_file.flush()
        tables = (pa.table(scenarios._columns()) for scenarios in blocks())
        _write_csv(stream, tables) if suffix == ".csv" else _write_parquet(stream, tables, about)


def _record(model: AbstractModel, run: Run, paths: int, seed: int) -> bytes:
    """A model file, which also holds the arguments that make the scenarios again."""
    try:
        document = json.loads(to_json(model))
    except TypeError:
        document = {"model": repr(model)}
    measure = "risk_neutral" if run.risk_neutral else "real_world"
    arguments = {"paths": paths, "years": run.years, "seed": seed, "dt": run.dt, "measure": measure}
    arguments |= {"record": sorted(run.record), "tenors": list(run.tenors), "quotes": run.quotes}
    versions = {"jaxrates": __version__, "jax": jax.__version__, "floats": str(float_dtype())}
    return json.dumps(document | {"scenarios": arguments, "made_with": versions}, indent=2).encode() + b"\n"


def _write_csv(stream: BinaryIO, tables: Iterable[Any]) -> None:
    for number, table in enumerate(tables):
        if not number:
            stream.write(",".join(table.column_names).encode() + b"\n")
        pyarrow.csv.write_csv(table, stream, _NO_HEADER)


def _write_parquet(stream: BinaryIO, tables: Iterable[Any], about: bytes) -> None:
    with contextlib.ExitStack() as stack:
        writer = None
        for table in tables:
            if writer is None:
                # Random floats do not compress, and trying is slow.
                repeating = [name for name in ("scenario", "time", "regime") if name in table.column_names]
                schema = table.schema.with_metadata({"jaxrates": about})
                writer = pyarrow.parquet.ParquetWriter(stream, schema, use_dictionary=repeating, compression="none")  # pyright: ignore
                stack.enter_context(writer)
            writer.write_table(table)


def _write_academy(folder: Path, blocks: Iterable[Scenarios], run: Run) -> None:
    with contextlib.ExitStack() as stack:
        streams = [stack.enter_context((folder / f"UST_{tenor_label(own)}.csv").open("xb")) for own in run.tenors]
        for scenarios in blocks:
            yields = np.asarray(scenarios.yields).T
            for stream, by_date in zip(
                streams, yields if run.quotes == "par" else 2 * np.expm1(yields / 2), strict=True
            ):
                table = pa.table({str(date): np.ascontiguousarray(column) for date, column in enumerate(by_date)})
                pyarrow.csv.write_csv(table, stream, _NO_HEADER)
