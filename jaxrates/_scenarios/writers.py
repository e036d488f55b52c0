"""Scenario files, written a block of paths at a time."""

import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import jax
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from jax.sharding import Mesh

from .._core.arguments import float_dtype
from .._core.files import PathLike, replacing_all
from .._core.resources import require_disk
from .._core.version import VERSION
from .._engines.paths.run import Run
from .._engines.paths.scenarios import Scenarios, columns_of
from .._engines.paths.simulator import blocks as in_blocks
from .._engines.paths.simulator import path_count
from .._models.base import AbstractModel, checked_system
from .._models.storage import about_data, to_json
from .._numerics.draws import seeded
from .._numerics.sharding import require_mesh
from .academy import ACADEMY_TENORS, write_academy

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
    mesh: Mesh | None = None,
    part: Sequence[int] | None = None,
    progress: Callable[[int], object] = lambda done: None,
    fitted_to: Mapping[str, str] | None = None,
) -> Path:
    """Simulate from `jax.random.key(seed)` in blocks, and write a file that appears whole or not at all.

    A name that ends in .csv or .parquet gets a row per scenario and date, with zero rates unless `quotes` is
    "par". One with no suffix gets a folder in the layout of the American Academy of Actuaries, with par yields
    at its ten tenors by default. `progress` is told how many paths are done, and `fitted_to` is as for `save`.

    `part=(2, 8)` writes only the second eighth of the paths, and adds ".part-2-of-8" to the name, which is
    returned. With a `mesh` of several hosts, each host writes its own part.
    """
    file, paths = Path(path), path_count(paths)
    suffix = file.suffix.lower()
    if file.is_dir() and suffix not in (".csv", ".parquet"):
        suffix = ""
    if suffix not in _BYTES:
        raise ValueError(
            f"Cannot write {file}: end its name in .csv or .parquet, or in nothing for the Academy's folder."
        )
    key, (mesh, part) = seeded(seed), _share_of_host(mesh, part)
    numbers = range(paths)
    if part is not None:
        numbers, file = numbers_of(part, paths), _name_of(part, file)
    tenors = tenors if len(tenors) or suffix else ACADEMY_TENORS
    run = Run.checked(years, dt, measure, record, tenors, quotes or ("zero" if suffix else "par"))
    if file.parent.is_dir():
        require_disk(len(numbers) * (run.steps + 1) * (run.values_a_date + bool(suffix)) * _BYTES[suffix], file.parent)
    about = _record(model, run, paths, int(seed), part, fitted_to)

    def blocks() -> Iterator[Scenarios]:
        for scenarios in in_blocks(*checked_system(model), key, run, numbers, block, mesh):
            yield scenarios
            progress(int(np.asarray(scenarios.first)) + len(scenarios.rates) - numbers.start)

    if not suffix:
        write_academy(file, blocks(), run, about)
        return file
    with replacing_all([file, file.with_name(f"{file.name}.json")]) as (stream, record_file):
        record_file.write(about)
        tables = (pa.table(columns_of(scenarios)) for scenarios in blocks())
        _write_csv(stream, tables) if suffix == ".csv" else _write_parquet(stream, tables, about)
    return file


def _share_of_host(mesh: Mesh | None, part: Sequence[int] | None) -> tuple[Mesh | None, Sequence[int] | None]:
    """This host's devices and its part. Paths depend only on their numbers, so hosts have nothing to exchange."""
    require_mesh(mesh)
    if mesh is None or not mesh.is_multi_process:
        return mesh, part
    if part is not None:
        raise ValueError("A mesh of several hosts gives each its part. Leave out part.")
    hosts = sorted({device.process_index for device in mesh.devices.flat})
    return Mesh(np.array(mesh.local_devices), ("paths",)), (hosts.index(jax.process_index()) + 1, len(hosts))


def numbers_of(part: Sequence[int], paths: int) -> range:
    if np.shape(part) != (2,) or np.asarray(part).dtype.kind not in "iu" or not 1 <= part[0] <= part[1] <= paths:
        raise ValueError(
            f"part must be a number from 1 and a count of parts, such as (2, 8), with no more parts than paths, "
            f"not {part!r}."
        )
    return range((part[0] - 1) * paths // part[1], part[0] * paths // part[1])


def _name_of(part: Sequence[int], file: Path) -> Path:
    # Padded, so that the names sort as the paths do.
    file = file if file.name else file.resolve()
    return file.with_name(f"{file.stem}.part-{part[0]:0{len(str(part[1]))}}-of-{part[1]}{file.suffix}")


def _record(model: AbstractModel, run: Run, paths: int, seed: int, part: Sequence[int] | None, fitted_to: Any) -> bytes:
    """A model file, which also holds the arguments that make the scenarios again."""
    try:
        document = json.loads(to_json(model, fitted_to))
    except TypeError:
        document = {"model": repr(model), "fitted_to": about_data(model, fitted_to)}
    arguments = {"paths": paths, "years": run.years, "seed": seed, "dt": run.dt, "measure": run.measure}
    arguments |= {"record": sorted(run.record), "tenors": list(run.tenors), "quotes": run.quotes}
    arguments |= {} if part is None else {"part": [int(number) for number in part]}
    versions = {"jaxrates": VERSION, "jax": jax.__version__, "floats": str(float_dtype())}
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
