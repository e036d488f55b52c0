"""Independent blocks of rows, made on all the cores of a CPU.

XLA would run a loop over time on one core, and split each small kernel between cores at a loss. Its large
results also cost more to map, page by page, than to compute. So each thread here takes whole blocks, and
copies them into NumPy's memory, which comes in huge pages and which JAX then adopts with no copy.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree, UInt32

from ..._core.arguments import is_traced
from ..._core.resources import on_cpu
from ..._core.threads import on_all_cores
from ..._numerics.compiling import probe, supported

Rows = dict[str, Array]
Task = Callable[[PyTree, UInt32[Array, ""], int, Rows | None], Rows]
"""From the inputs, the number of a first row, a count and memory that it may use, to those rows."""

_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_ALIGNMENT = 64


def can_use_threads(inputs: PyTree) -> bool:
    if not on_cpu() or is_traced(inputs) or is_traced(made := probe()):
        return False
    used = {
        device for leaf in jax.tree.leaves((inputs, made)) if isinstance(leaf, jax.Array) for device in leaf.devices()
    }
    return used == {jax.local_devices()[0]}


def in_threads(task: Task, inputs: PyTree, first: int, count: int, size: int, spare: dict) -> dict[str, np.ndarray]:
    """`count` rows from number `first`. Tasks begin at multiples of `size`, so a row is always made in one way.

    `spare` carries a task that is only partly used to the next call with these inputs.
    """
    arrays, rest = eqx.partition(inputs, eqx.is_array)
    (leaves, structure), (fixed, fixed_structure) = jax.tree.flatten(arrays), jax.tree.flatten(rest)
    plan = _Plan(task, size, structure, tuple(fixed), fixed_structure)
    memories, starting, rows, earlier = {}, threading.Lock(), {}, spare.copy()
    spare.clear()

    def work(start: int) -> None:
        # The first task compiles for the others.
        with starting:
            if (made := earlier.get(start)) is None:
                memory = memories.pop(threading.get_ident(), None) or _memory(plan, leaves)
                made = _compiled_task()(plan, leaves, np.uint32(start), memory)
            for name in made.keys() - rows.keys():
                rows[name] = _aligned((count, *made[name].shape[1:]), made[name].dtype)
        low, high = max(start, first), min(start + size, first + count)
        for name, values in made.items():
            rows[name][low - first : high - first] = np.asarray(values)[low - start : high - start]
        if high < start + size:
            spare[start] = made
        else:
            memories[threading.get_ident()] = made

    on_all_cores(work, range(first - first % size, first + count, size))
    return rows


class _Plan(NamedTuple):
    """What is static in a task."""

    task: Task
    size: int
    structure: Any
    fixed: tuple
    fixed_structure: Any

    def rows(self, leaves: list[Array], first: UInt32[Array, ""], memory: Rows | None) -> Rows:
        inputs = eqx.combine(self.structure.unflatten(leaves), self.fixed_structure.unflatten(self.fixed))
        return self.task(inputs, first, self.size, memory)


@functools.partial(jax.jit, static_argnums=0)
def _memory(plan: _Plan, leaves: list[Array]) -> Rows:
    return jax.tree.map(jnp.zeros_like, jax.eval_shape(plan.rows, leaves, jnp.uint32(0), None))


@functools.cache
def _compiled_task() -> Callable[..., Rows]:
    options = supported(_OPTIONS)
    return jax.jit(_Plan.rows, static_argnums=0, donate_argnums=3, keep_unused=True, compiler_options=options)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)
