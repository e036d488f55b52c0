"""Many searches of one structure as one program, whose members lie along the first axis of every array."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Float, PyTree

from ..._core.arguments import Scalar
from ..._core.parameters import parameters, with_values
from ..._core.resources import on_cpu
from ..._core.threads import cores, in_this_precision, on_all_cores
from ..._engines.values.accuracy import as_if_concrete
from ..._numerics.compiling import at_once, compiled
from ..._numerics.sharding import in_shards
from ..constraints import Builder
from ..fit import Fits
from ..losses.base import AbstractLoss, Sum
from .loop import Budget, Outcome, search
from .problem import Problem

Item = TypeVar("Item")

_ROWS_ON_A_CORE = 32
_ROWS_ON_A_DEVICE = 4096


class Batch(NamedTuple):
    like: Problem
    rows: list[np.ndarray | None]
    """For each leaf of its builder and its loss, those of all the members, or `None` where they share it."""
    size: int

    @staticmethod
    def of(problems: Sequence[Problem]) -> "Batch":
        first = problems[0]
        builds = [first.build] if all(one.build is first.build for one in problems) else [one.build for one in problems]
        rows = [
            np.stack([np.asarray(leaf) for leaf in leaves]) if len(leaves) > 1 and eqx.is_array(leaves[0]) else None
            for trees in (builds, [one.loss for one in problems])
            for leaves in zip(*map(jax.tree.leaves, trees), strict=True)
        ]
        return Batch(first, rows, len(problems))

    def search(
        self, offsets: np.ndarray, optimizer: Any, steps: Budget, mesh: Mesh | None, on_done: Callable[[int], object]
    ) -> Outcome:
        """The outcomes on the host, with the axes (members, starts)."""
        tasks, (leaves, structure) = self.size * len(offsets), jax.tree.flatten((self.like.build, self.like.loss))
        leaves = [np.asarray(leaf) if eqx.is_array(leaf) else leaf for leaf in leaves]

        def part(numbers: np.ndarray, room: int) -> Outcome:
            # One program serves any number of members, since the rows that fill it up take no steps.
            members, starts = np.divmod(np.resize(numbers, room), len(offsets))
            chosen = [
                _repeated(leaf, room) if rows is None else rows[members]
                for leaf, rows in zip(leaves, self.rows, strict=True)
            ]
            budgets = jax.tree.map(lambda most: most * (np.arange(room) < len(numbers)), steps)
            builds, losses = structure.unflatten(chosen)
            outcomes = search_batch(builds, losses, offsets[starts], optimizer, budgets, mesh)
            outcomes = jax.tree.map(lambda rows: np.asarray(rows)[: len(numbers)], outcomes)
            on_done(len(numbers))
            return outcomes

        if mesh is None and on_cpu():
            part(np.zeros(0, int), _ROWS_ON_A_CORE)  # This compiles for all the threads.
            count = max(math.ceil(tasks / _ROWS_ON_A_CORE), min(4 * cores(), tasks))
            parts = on_all_cores(lambda numbers: part(numbers, _ROWS_ON_A_CORE), np.array_split(range(tasks), count))
        else:
            parts = _within_memory(part, tasks, _ROWS_ON_A_DEVICE * (1 if mesh is None else mesh.size))
        return jax.tree.map(lambda *rows: np.concatenate(rows).reshape(self.size, -1, *rows[0].shape[1:]), *parts)


def _repeated(leaf: Any, count: int) -> Any:
    return np.broadcast_to(leaf, (count, *leaf.shape)) if eqx.is_array(leaf) else leaf


def _within_memory(part: Callable[[np.ndarray, int], Outcome], tasks: int, most: int) -> list[Outcome]:
    """Only the compiler knows what a fit needs, so a batch that a device cannot hold is tried again in quarters."""
    numbers = np.array_split(range(tasks), math.ceil(tasks / most))
    try:
        return [part(some, len(numbers[0])) for some in numbers]
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error) or len(numbers[0]) == 1:
            raise
    return _within_memory(part, tasks, math.ceil(len(numbers[0]) / 4))


@compiled
def search_batch(
    builds: Builder,
    losses: AbstractLoss,
    offsets: Float[Array | np.ndarray, "rows parameters"],
    optimizer: Any,
    steps: Budget,
    mesh: Mesh | None,
) -> Outcome:
    """`search` for each row, and the check of its result."""
    arrays, rest = eqx.partition((builds, losses, offsets, steps), eqx.is_array)

    def outcomes(arrays: Any, first: Array, count: int) -> Outcome:
        def one(number: Array) -> Outcome:
            build, loss, offset, budget = eqx.combine(jax.tree.map(lambda rows: rows[number], arrays), rest)
            outcome = search(build, loss, offset, optimizer, budget)
            unchecked = jnp.full_like(outcome.value, jnp.inf)
            return outcome._replace(
                checked=lax.cond(outcome.converged, lambda: _checked(build, loss, outcome), lambda: unchecked)
            )

        numbers = jnp.minimum(first + jnp.arange(count, dtype=first.dtype), len(offsets) - 1)
        # In step with each other, all fits would take as many steps as the slowest, which only an accelerator repays.
        return lax.map(one, numbers) if on_cpu() else jax.vmap(one)(numbers)

    return in_shards(outcomes, arrays, len(offsets), mesh, gather=True)


def _checked(build: Builder, loss: AbstractLoss, outcome: Outcome) -> Scalar:
    """What `Problem.finish` would find the loss to be, or infinity if it might refine a grid or have to object."""
    if loss._is_rough:
        return jnp.full_like(outcome.value, jnp.inf)
    known = parameters(build.model)
    leaves = {one.leaf: outcome.values[one.path] for one in known if one.path in build.free}
    model, searched = with_values(build.model, leaves), outcome.value - outcome.penalty
    criterion = Problem(build, loss, None, known).criterion()
    with as_if_concrete():
        value = searched if loss._is_closed_form(model) else loss._evaluate(model)[0]
        is_sound = criterion.agrees(value, searched) & ~jnp.asarray(loss._may_be_no_fit(model, value))
    return jnp.where(is_sound & loss._determines(len(build.moving)), value, jnp.inf)


def rows_of(loss: AbstractLoss) -> list[np.ndarray | None]:
    """For each leaf of a loss with a leading axis, its rows. In a sum, a term may be the same for all members."""

    def of_term(term: PyTree) -> list[np.ndarray | None]:
        leaves = jax.tree.leaves(term)
        has_axis = all(leaf.ndim for leaf in leaves if eqx.is_array(leaf))
        return [np.asarray(leaf) if has_axis and eqx.is_array(leaf) else None for leaf in leaves]

    terms = [part for pair in loss._terms() for part in pair] if isinstance(loss, Sum) else [loss]
    rows = [leaf for term in terms for leaf in of_term(term)]
    if len(sizes := sorted({len(leaf) for leaf in rows if leaf is not None})) != 1:
        problem = f"its arrays have first axes of {', '.join(map(str, sizes))}" if sizes else "this one has none"
        raise ValueError(
            f"calibrate_many takes a list of losses, or one loss with a leading axis, as jax.vmap makes, but "
            f"{problem}. For one fit, use calibrate."
        )
    return rows


class Lazy(Sequence[Item], Generic[Item]):
    """A sequence whose items are made when they are first read, in the precision in which it was made."""

    def __init__(self, make: Callable[[int], Item], size: int) -> None:
        self._make, self._items = in_this_precision(make), dict[int, Item]()
        self._numbers = range(size)

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        if isinstance(index, slice):
            return [self[number] for number in self._numbers[index]]
        if (number := self._numbers[index]) not in self._items:
            self._items[number] = at_once(self._make, number)
        return self._items[number]

    def to_pandas(self) -> Any:
        return Fits(self).to_pandas()

    def __reduce__(self) -> tuple[type, tuple[list[Item]]]:
        return Fits, (list(self),)

    def __repr__(self) -> str:
        return f"<{len(self):,} fits>"
