"""Around the simulation loop: what is checked and prepared once, and the paths in blocks."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from ..._core.arguments import (
    Floats,
    Numbers,
    Validity,
    as_floats,
    float_dtype,
    is_traced,
    nan_unless,
    on_host,
    require,
    whole_number,
)
from ..._core.resources import on_cpu, require_memory
from ..._numerics.draws import key_words
from ..._numerics.sharding import require_mesh
from ..._numerics.sobol import MOST_PATHS
from ..node import Node
from ..system import System
from .loop import FINITE, Source, sample_paths, task_size
from .run import Run
from .scenarios import Scenarios

_BLOCK_VALUES = 4_000_000
_NOT_FINITE = (
    "Some paths are not finite: the rate explodes, or regimes switch hundreds of thousands of times. "
    "Check the parameters, or simulate fewer years.",
    "Some paths go where their yield curves cannot be tabulated to 0.1 bp: to rates near 150%, or past a jump in a "
    "coefficient. Lower sigma, simulate fewer years, pass a higher resolution, or leave out tenors.",
)


def path_count(paths: Any) -> int:
    paths = whole_number("paths", paths, least=1)
    if paths >= 2**32:
        raise ValueError(f"paths must be below 2^32, not {paths:,}.")
    return paths


def blocks(
    system: System, valid: Validity, key: PRNGKeyArray, run: Run, numbers: range, block: int | None, mesh: Mesh | None
) -> Iterator[Scenarios]:
    """The paths with these numbers."""
    require_mesh(mesh)
    each = max(_BLOCK_VALUES // ((run.steps + 1) * (run.values_a_date + 2)), 1)
    if mesh is None and on_cpu():
        each = task_size(run) * max(round(each / task_size(run)), 1)
    size = each * (1 if mesh is None else mesh.size) if block is None else whole_number("block", block, least=1)
    cure = "Ask for fewer years, or for a smaller block."
    simulate = simulator(system, valid, key, run, min(size, len(numbers)), mesh, cure)
    return (simulate(first, min(size, numbers.stop - first)) for first in numbers[::size])


def simulator(
    system: System,
    valid: Validity,
    key: PRNGKeyArray,
    run: Run,
    most: int,
    mesh: Mesh | None,
    cure: str,
    shocks: Numbers | None = None,
) -> Callable[[int, int], Scenarios]:
    """A function from a first path's number, and a count up to `most`, to those paths, or to NaN unless `valid`."""
    require_mesh(mesh)
    if on_cpu():
        here = most if mesh is None else most * len(mesh.local_devices) / mesh.size
        # The paths in the making have several arrays each.
        require_memory((here * run.values_a_date + 3 * task_size(run)) * (run.steps + 1) * float_dtype().itemsize, cure)
    if missing := sorted(run.record - {"yields", "nodes", "weights", *system.records}):
        raise ValueError(f"{system.name} has no {missing[0]} to record. It can record {', '.join(system.records)}.")
    words = key_words(key)
    source, spare = (
        Source(system.prepare(run), run, words, None if shocks is None else _checked(shocks, system, run, most)),
        {},
    )

    def simulate(first: int, paths: int) -> Scenarios:
        if run.sampling == "sobol" and first + paths > MOST_PATHS:
            raise ValueError(f"Sobol sampling has at most {MOST_PATHS:,} paths for a key. Use several keys.")
        records = sample_paths(source, first, paths, mesh, spare)
        finite = records.pop(FINITE)
        if not is_traced(finite):
            require(zip(np.asarray(finite.all(0)), _NOT_FINITE, strict=True))
        if isinstance(finite, np.ndarray):
            records = jax.device_put(records, may_alias=True)
        about: dict[str, Any] = {"tenors": run.tenors, "quotes": run.quotes, "measure": run.measure}
        about["sampling"] = run.sampling
        times = as_floats("times", run.times)
        records = nan_unless(valid, records)
        if fields := {name[6:]: records.pop(name) for name in list(records) if name.startswith("nodes.")}:
            about["nodes"] = Node(**fields)
        if "weights" in records:
            records["weights"] = records["weights"][:, 0]
        return Scenarios(times=times, first=np.uint32(first), **about, **records)

    return simulate


def _checked(shocks: Numbers, system: System, run: Run, paths: int) -> Floats:
    values, factors = as_floats("shocks", shocks), system.process.shocked_factors(system.node.factors.size)
    if not factors:
        raise NotImplementedError(f"{system.name} does not take shocks.")
    if run.sampling != "random":
        raise ValueError("shocks take the place of sampling. Leave one of them out.")
    if values.shape != (needed := (paths, run.steps, factors)) and (*values.shape, 1) != needed:
        raise ValueError(f"shocks must have the shape (paths, steps, factors), here {needed}, not {values.shape}.")
    require([(abs(on_host(values)) < np.inf, "shocks must be finite standard normal draws.")])
    return values.reshape(needed)
