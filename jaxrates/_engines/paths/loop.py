"""The one simulation loop. Paths are made in blocks, which a loop, threads or a mesh of devices go through."""

import math
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Float, Shaped, UInt32

from ..._core.resources import on_cpu
from ..._numerics.draws import Draws
from ..._numerics.sharding import in_shards
from .run import Records, Run
from .threads import can_use_threads, in_threads

ByPath = dict[str, Shaped[Any, "paths dates ..."]]

FINITE = "finite"
"""The entry beside the records that says, for each path, whether those are finite, and whether its yields are."""
_LANES = 16
"""Blocks are whole numbers of vector registers, so that every path meets the same instructions."""
_CPU_BLOCK, _DEVICE_BLOCK = 2**17, 2**26
"""Values in a block. A CPU's should stay in its cache; an accelerator's only bounds the memory."""
_NARROWEST, _LARGEST_CPU_BLOCK = 128, 2**21
"""Long paths still need some width to pay for each step, while the memory allows."""
_BLOCKS_A_TASK, _WIDEST_TASK = 2, 4096


class Sampler(Protocol):
    def sample(self, run: Run, draws: Draws) -> Records: ...


class Source(NamedTuple):
    """All that paths are made from, besides their numbers."""

    sampler: Sampler
    run: Run
    key: UInt32[Array, " words"]
    shocks: Float[Array, "paths steps factors"] | None = None


def sample_paths(source: Source, first: int, paths: int, mesh: Mesh | None, spare: dict) -> ByPath:
    """Paths number `first` to `first + paths`. `spare` keeps, for the next call, any that were made beyond those."""
    if mesh is None and can_use_threads(source):
        return in_threads(_paths, source, first, paths, task_size(source.run), spare)
    return _on_devices(source, np.asarray(first, np.uint32), paths, mesh)


def task_size(run: Run) -> int:
    """The paths that a thread makes at once. It ignores their number, so one compiled code serves any."""
    return _BLOCKS_A_TASK * _width(run, _WIDEST_TASK // _BLOCKS_A_TASK)


def _width(run: Run, paths: int) -> int:
    # Long steps may be drawn in parts, so they count by the month.
    values = run.steps * math.ceil(12 * run.dt - 1e-9) + 1
    widest = _DEVICE_BLOCK // values
    if on_cpu():
        widest = min(max(_CPU_BLOCK // (values * run.values_a_date), _NARROWEST), _LARGEST_CPU_BLOCK // values)
    return _LANES * max(math.ceil(min(paths, widest) / _LANES), 1)


@eqx.filter_jit
def _on_devices(source: Source, first: UInt32[ArrayLike, ""], paths: int, mesh: Mesh | None) -> ByPath:
    def rows(inputs: tuple[Source, Array], start: Array, count: int) -> ByPath:
        return _paths(inputs[0], inputs[1] + start, count)

    return in_shards(rows, (source, first), paths, mesh)


def _paths(source: Source, first: UInt32[Array, ""], paths: int, into: ByPath | None = None) -> ByPath:
    """`into` is memory that may be used for the result."""
    blocks = math.ceil(paths / _width(source.run, paths))
    width = _width(source.run, math.ceil(paths / blocks))
    # A gradient makes each block again, and so holds the workings of only one.
    block = jax.checkpoint(lambda start: _block(source, first + start, width))
    if blocks == 1:
        return {name: values[:paths] for name, values in block(jnp.uint32(0)).items()}

    def fill(records: ByPath, start: UInt32[Array, ""]) -> tuple[ByPath, None]:
        new = block(start)
        return {name: lax.dynamic_update_slice_in_dim(records[name], new[name], start, 0) for name in new}, None

    if into is None:
        shapes = jax.eval_shape(block, jnp.uint32(0))
        into = {name: jnp.zeros((paths, *like.shape[1:]), like.dtype) for name, like in shapes.items()}
    # The last block overlaps its neighbour, and draws the same paths there.
    return lax.scan(fill, into, jnp.minimum(jnp.arange(0, paths, width, dtype=jnp.uint32), paths - width))[0]


@eqx.filter_jit
def _block(source: Source, first: UInt32[Array, ""], width: int) -> ByPath:
    numbers = first + jnp.arange(width, dtype=jnp.uint32)
    given = None if source.shocks is None else jnp.moveaxis(jnp.take(source.shocks, numbers, 0, mode="clip"), 0, -1)
    records = source.sampler.sample(source.run, Draws(source.key, first, width, source.run.sampling, given))
    finite = {name: jnp.isfinite(values).all(0).reshape(width, -1).all(1) for name, values in records.items()}
    of_yields = finite.pop("yields", jnp.ones(width, bool))
    checks = jnp.stack([jnp.stack(list(finite.values())).all(0), of_yields], axis=1)
    return {name: jnp.swapaxes(values, 0, 1) for name, values in records.items()} | {FINITE: checks}
