"""Around the simulation loop: what is checked and prepared once, and the paths in blocks."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Protocol, Self

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from ..._core.arguments import Validity, as_floats, float_dtype, is_traced, nan_unless, require, whole_number
from ..._core.resources import on_cpu, require_memory
from ..._numerics.draws import key_words
from ..._numerics.sharding import require_mesh
from .curve_table import CurveTable, maturities_for
from .loop import FINITE, Sampler, Source, sample_paths, task_size
from .run import Run
from .scenarios import Scenarios

_BLOCK_VALUES = 4_000_000
_NOT_FINITE = (
    "Some paths are not finite: the rate explodes, or regimes switch hundreds of thousands of times. "
    "Check the parameters, or simulate fewer years.",
    "Some paths leave the table of yield curves, which for this model ends near rates of 150%. "
    "Lower sigma, simulate fewer years, or leave out tenors.",
)


class Simulated(Sampler, Protocol):
    """What is needed of a model here."""

    _records: ClassVar[tuple[str, ...]]

    def _checked(self) -> tuple[Self, Validity]: ...

    def _prepare(self, run: Run) -> Any: ...

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable: ...


def path_count(paths: Any) -> int:
    paths = whole_number("paths", paths, least=1)
    if paths >= 2**32:
        raise ValueError(f"paths must be below 2^32, not {paths:,}.")
    return paths


def blocks(
    model: Simulated, key: PRNGKeyArray, run: Run, numbers: range, block: int | None, mesh: Mesh | None
) -> Iterator[Scenarios]:
    """The paths with these numbers."""
    require_mesh(mesh)
    each = max(_BLOCK_VALUES // ((run.steps + 1) * (run.values_a_date + 2)), 1)
    if mesh is None and on_cpu():
        each = task_size(run) * max(round(each / task_size(run)), 1)
    size = each * (1 if mesh is None else mesh.size) if block is None else whole_number("block", block, least=1)
    simulate = simulator(model, key, run, min(size, len(numbers)), mesh, "Ask for fewer years, or for a smaller block.")
    return (simulate(first, min(size, numbers.stop - first)) for first in numbers[::size])


def simulator(
    model: Simulated, key: PRNGKeyArray, run: Run, most: int, mesh: Mesh | None, cure: str
) -> Callable[[int, int], Scenarios]:
    """A function from the number of a first path, and a count up to `most`, to those paths."""
    require_mesh(mesh)
    if on_cpu():
        here = most if mesh is None else most * len(mesh.local_devices) / mesh.size
        # The paths in the making have several arrays each.
        require_memory((here * run.values_a_date + 3 * task_size(run)) * (run.steps + 1) * float_dtype().itemsize, cure)
    if missing := sorted(run.record - {"yields", *model._records}):
        raise ValueError(
            f"{type(model).__name__} has no {missing[0]} to record. It can record {', '.join(model._records)}."
        )
    words = key_words(key)
    model, valid = model._checked()
    curves = None
    if run.tenors:
        curves = model._curve_table(run, maturities_for(run.tenors, run.quotes)).quoted(run.tenors, run.quotes)
        curves.require_smooth()
    source, spare = Source(model, run, model._prepare(run), curves, words), {}

    def simulate(first: int, paths: int) -> Scenarios:
        records = sample_paths(source, first, paths, mesh, spare)
        finite = records.pop(FINITE)
        if not is_traced(finite):
            require(zip(np.asarray(finite.all(0)), _NOT_FINITE, strict=True))
        if isinstance(finite, np.ndarray):
            records = jax.device_put(records, may_alias=True)
        about: dict[str, Any] = {"tenors": run.tenors, "quotes": run.quotes, "measure": run.measure}
        times = as_floats("times", run.times)
        return Scenarios(times=times, first=np.uint32(first), **about, **nan_unless(valid, records))

    return simulate
