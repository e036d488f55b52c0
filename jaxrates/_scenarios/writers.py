"""Scenario files, written a block of paths at a time."""

import dataclasses
import itertools
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import jax
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from jax.sharding import Mesh

from .._core.arguments import float_dtype, one_of
from .._core.files import RECORD, TABLE, PathLike, check_destination, reading, record_beside, replacing_all
from .._core.resources import require_disk
from .._core.tables import as_text
from .._core.threads import overlapped
from .._core.version import VERSION
from .._engines.paths.run import Run
from .._engines.paths.scenarios import Scenarios, columns_of, joined, rows_of, significance_of
from .._engines.paths.simulator import blocks as in_blocks
from .._engines.paths.simulator import path_count
from .._engines.paths.subsets import representatives
from .._models.base import AbstractModel, checked_system
from .._models.storage import about_data, to_json
from .._numerics.draws import seeded
from .._numerics.sharding import require_mesh
from .academy import ACADEMY_TENORS, write_academy
from .goes import SIMULATED, goes_columns
from .reading.layout import SetForm
from .reading.reader import BLOCK, set_blocks

_BYTES = {".parquet": 8, ".csv": 21, "": 21}
_NO_HEADER = pyarrow.csv.WriteOptions(include_header=False)


def write_scenarios(
    path: PathLike,
    model: AbstractModel | Scenarios,
    *,
    paths: int | None = None,
    years: float | None = None,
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
    sampling: str = "random",
    layout: str | None = None,
) -> Path:
    """Simulate in blocks, and write a scenario set that appears whole or not at all, with a record of how it was made.

    **Arguments:**

    - `path`: a name that ends in .csv or .parquet gets a row per scenario and date. One with no suffix, or that
        ends in a slash, gets a folder in the layout of the American Academy of Actuaries, by default at its ten tenors.
    - `model`: the model to simulate. Or `Scenarios`, such as prescribed ones, which are written as they are, and take
        no other argument but `layout`.
    - `seed`: the paths are those of `jax.random.key(seed)`.
    - `paths`, `years`, `dt`, `measure`, `record`, `tenors`, `sampling`, `block`: as for `simulate_blocks`.
    - `quotes`: "zero" or "par". By default a table has zero rates, and a folder par yields.
    - `mesh`: devices that share the paths. With several hosts, each writes its own part.
    - `part`: `(2, 8)` writes only the second eighth of the paths, and adds ".part-2-of-8" to the name.
    - `progress`: a function that is told how many paths are done.
    - `fitted_to`: as for `save`.
    - `layout`: "goes" writes a .csv with spot and coupon yields at 33 tenors, as the US regulators' generator does.

    **Returns:** the `Path` that was written.

    **Raises:** `OSError` if the disk lacks room or the file cannot be written, and `ValueError` as `simulate` does.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> jxr.write_scenarios("set.parquet", model, paths=100, years=5, tenors=[20], part=(1, 2)).name
    'set.part-1-of-2.parquet'
    """
    if isinstance(model, Scenarios):
        if (paths, years, quotes, part) != (None,) * 4 or len(tenors):
            raise ValueError("Scenarios are written as they are. Leave out paths, years, tenors, quotes and part.")
        return _write_whole(path, model, layout, {})
    if paths is None or years is None:
        raise TypeError("To simulate a model, write_scenarios needs paths and years.")
    file, paths = Path(path), path_count(paths)
    suffix, key, (mesh, part) = _suffix(path), seeded(seed), _share_of_host(mesh, part)
    numbers = range(paths)
    if part is not None:
        numbers, file = numbers_of(part, paths), _name_of(part, file, suffix)
    if layout is not None and one_of("layout", layout, ("goes",)):
        is_plain = not len(tenors) and not quotes and set(record) <= {"rates", "yields"} and math.isclose(dt, 1 / 12)
        if suffix != ".csv" or not is_plain:
            raise ValueError(
                "The GOES layout is one .csv file of monthly steps, with its own tenors in both quotes. End the name "
                "in .csv, and leave out tenors, quotes, records and other steps."
            )
        tenors = SIMULATED.tolist()
    tenors = tenors if len(tenors) or suffix else ACADEMY_TENORS
    run = Run.checked(years, dt, measure, record, tenors, quotes or ("zero" if suffix else "par"), sampling)
    if file.parent.is_dir():
        require_disk(len(numbers) * (run.steps + 1) * (run.values_a_date + bool(suffix)) * _BYTES[suffix], file.parent)

    def blocks() -> Iterator[Scenarios]:
        for scenarios in in_blocks(*checked_system(model), key, run, numbers, block, mesh):
            yield scenarios
            progress(int(np.asarray(scenarios.first)) + len(scenarios.rates) - numbers.start)

    about = _record(model, run, paths, int(seed), part, layout, fitted_to)
    _write(file, suffix, blocks(), run, about, columns_of if layout is None else goes_columns)
    return file


def write_subset(path: PathLike, source: PathLike, size: int, tenor: float | str, form: SetForm) -> Scenarios:
    """The representative scenarios of a file, which is read twice in blocks. A table keeps their numbers."""
    file, suffix = Path(path), _suffix(path)
    with reading(source):
        _require_room(file, suffix)
    measures = [significance_of(block, tenor) for block in set_blocks(source, form)]
    chosen = representatives(np.concatenate(measures), size)
    blocks = zip(itertools.count(0, BLOCK), set_blocks(source, form))
    kept = [rows_of(block, np.sort(chosen[chosen // BLOCK == first // BLOCK]) - first) for first, block in blocks]
    subset = rows_of(joined(kept), np.argsort(np.argsort(chosen)))
    with reading(source):
        about = {"subset_of": Path(source).name, "scenario_numbers": (subset.numbers + 1).tolist()}
        _write_whole(path, subset, None, about)
    return subset


def _write_whole(path: PathLike, scenarios: Scenarios, layout: str | None, about: dict[str, Any]) -> Path:
    """No seed would make these paths again, so the record has none."""
    suffix, steps, years = _suffix(path), len(scenarios.times) - 1, float(scenarios.times[-1])
    if not steps or not (suffix or scenarios.tenors):
        raise ValueError("The scenarios need a step to be written, and yields for the Academy's folder.")
    run = Run.checked(years, years / steps, scenarios.measure, (), scenarios.tenors, scenarios.quotes)
    described = {"paths": len(scenarios.rates), "years": years, "dt": run.dt, "measure": run.measure}
    described |= {"tenors": run.tenors, "quotes": run.quotes} if layout is None else {"layout": layout}
    described |= {} if run.sampling == scenarios.sampling else {"sampling": scenarios.sampling}
    if layout is not None and one_of("layout", layout, ("goes",)):
        is_plain = run.tenors == tuple(SIMULATED) and run.quotes == "zero" and math.isclose(run.dt, 1 / 12)
        if suffix != ".csv" or not is_plain:
            raise ValueError(
                "The GOES layout is one .csv file of monthly steps, made from zero rates at 1m, 3m and every half "
                "year to 30. End the name in .csv, and leave out other tenors, quotes and steps."
            )
    if scenarios.names is not None:
        names = dict(zip(scenarios.numbers.tolist(), scenarios.names, strict=True))
        about = about | {"source": scenarios.source, "names": [names.get(n, "") for n in range(max(names) + 1)]}
        if suffix == ".csv":
            scenarios = dataclasses.replace(scenarios, names=tuple(map(as_text, scenarios.names)))
    record = json.dumps({"scenarios": described, "made_with": {"jaxrates": VERSION}} | about, indent=2).encode()
    _write(Path(path), suffix, [scenarios], run, record + b"\n", columns_of if layout is None else goes_columns)
    return Path(path)


def yields_for(path: PathLike, layout: str | None) -> dict[str, Any]:
    """The tenors and the quotes that a destination has of its own."""
    if layout is not None:
        return {"tenors": SIMULATED.tolist(), "quotes": "zero"}
    return {} if _suffix(path) else {"tenors": ACADEMY_TENORS, "quotes": "par"}


def _require_room(file: Path, suffix: str) -> list[Path]:
    """A table and its record."""
    return [check_destination(file, TABLE), check_destination(record_beside(file), RECORD)] if suffix else []


def _suffix(path: PathLike) -> str:
    suffix = (file := Path(path)).suffix.lower()
    if os.fspath(path).endswith(("/", os.sep)) or (file.is_dir() and suffix not in (".csv", ".parquet")):
        return ""
    if suffix not in _BYTES:
        raise ValueError(
            f"Cannot write {file}: end its name in .csv or .parquet, or in a slash for the Academy's folder."
        )
    return suffix


def _write(
    file: Path, suffix: str, blocks: Iterable[Scenarios], run: Run, about: bytes, columns: Callable[..., Any]
) -> None:
    if not suffix:
        return write_academy(file, blocks, run, about)
    with replacing_all(_require_room(file, suffix)) as (stream, record_file):
        record_file.write(about)
        tables = (pa.table(columns(scenarios)) for scenarios in blocks)
        _write_csv(stream, tables) if suffix == ".csv" else _write_parquet(stream, tables, about)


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


def _name_of(part: Sequence[int], file: Path, suffix: str) -> Path:
    # Padded, so that the names sort as the paths do.
    file = file if file.name else file.resolve()
    stem, ending = (file.stem, file.suffix) if suffix else (file.name, "")
    return file.with_name(f"{stem}.part-{part[0]:0{len(str(part[1]))}}-of-{part[1]}{ending}")


def _record(
    model: AbstractModel,
    run: Run,
    paths: int,
    seed: int,
    part: Sequence[int] | None,
    layout: str | None,
    fitted_to: Any,
) -> bytes:
    """A model file, which also holds the arguments that make the scenarios again."""
    try:
        document = json.loads(to_json(model, fitted_to))
    except TypeError:
        document = {"model": repr(model), "fitted_to": about_data(model, fitted_to)}
    arguments = {"paths": paths, "years": run.years, "seed": seed, "dt": run.dt, "measure": run.measure}
    columns = {"record": sorted(run.record), "tenors": list(run.tenors), "quotes": run.quotes}
    arguments |= columns if layout is None else {"layout": layout}
    arguments |= {} if run.sampling == "random" else {"sampling": run.sampling}
    arguments |= {} if part is None else {"part": [int(number) for number in part]}
    versions = {"jaxrates": VERSION, "jax": jax.__version__, "floats": str(float_dtype())}
    return json.dumps(document | {"scenarios": arguments, "made_with": versions}, indent=2).encode() + b"\n"


def _write_csv(stream: BinaryIO, tables: Iterator[Any]) -> None:
    tables, schema = _with_schema(tables)
    stream.write(",".join(schema.names).encode() + b"\n")
    overlapped(lambda table: pyarrow.csv.write_csv(table, stream, _NO_HEADER), tables)


def _write_parquet(stream: BinaryIO, tables: Iterator[Any], about: bytes) -> None:
    tables, schema = _with_schema(tables)
    # Random floats do not compress, and trying is slow.
    repeating = [name for name in ("scenario", "time", "regime") if name in schema.names]
    options: dict[str, Any] = {"use_dictionary": repeating, "write_statistics": repeating, "compression": "none"}
    with pyarrow.parquet.ParquetWriter(stream, schema.with_metadata({"jaxrates": about}), **options) as writer:
        overlapped(writer.write_table, tables)


def _with_schema(tables: Iterator[Any]) -> tuple[Iterator[Any], pa.Schema]:
    first = next(tables)
    return itertools.chain([first], tables), first.schema
