"""Loops that JAX lacks."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, PyTree

_BASE, _DEPTH = 16, 4
MOST_ROUNDS = _BASE**_DEPTH
_FEW = 8


def repeat_while(
    unfinished: Callable[[PyTree, PyTree], Bool[Array, ""]],
    advance: Callable[[PyTree, PyTree], PyTree],
    constants: PyTree,
    state: PyTree,
) -> PyTree:
    """Apply `advance(constants, state)` while `unfinished(constants, state)`, up to `MOST_ROUNDS` times.

    Both modes of differentiation work. Neither function may close over a traced value: pass those
    in `constants`.
    """
    return _repeat(constants, state, unfinished=unfinished, advance=advance)


@eqx.filter_custom_jvp
def _repeat(constants: PyTree, state: PyTree, *, unfinished: Callable, advance: Callable) -> PyTree:
    return lax.while_loop(
        lambda carry: (carry[0] < MOST_ROUNDS) & unfinished(constants, carry[1]),
        lambda carry: (carry[0] + 1, advance(constants, carry[1])),
        (0, state),
    )[1]


@_repeat.def_jvp
def _repeat_jvp(primals: Any, tangents: Any, *, unfinished: Callable, advance: Callable) -> Any:
    # Nested scans can be transposed, but are slower to compile and to run, so only gradients pay for them.
    def nested_scans(constants: PyTree, state: PyTree, depth: int = _DEPTH) -> PyTree:
        if not depth:
            return advance(constants, state)

        def round_or_rest(state: PyTree, _: None) -> tuple[PyTree, None]:
            going = unfinished(constants, state)
            more = functools.partial(nested_scans, constants, depth=depth - 1)
            return lax.cond(_in_any_batch(going), lambda state: either(going, more(state), state), _same, state), None

        return lax.scan(jax.checkpoint(round_or_rest, prevent_cse=False), state, length=_BASE)[0]

    return eqx.filter_jvp(nested_scans, primals, tangents)


def at_most(count: Array, most: int, advance: Callable[[PyTree], PyTree], state: PyTree) -> PyTree:
    """Apply `advance` a traced number of times, up to `most`. Both modes of differentiation work."""

    def round_or_rest(state: PyTree, number: Array) -> tuple[PyTree, None]:
        going = number < count
        return lax.cond(_in_any_batch(going), lambda state: either(going, advance(state), state), _same, state), None

    return lax.scan(round_or_rest, state, jnp.arange(most, dtype=count.dtype))[0]


@custom_vmap
def _in_any_batch(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """Under `vmap`, a branch on a flag that differs within the batch would always run."""
    return flag


@_in_any_batch.def_vmap
def _in_any_batch_of(size: int, batched: Any, flags: Bool[Array, " batch"]) -> tuple[Bool[Array, ""], bool]:
    return _in_any_batch(flags.any()), False


def _same(state: PyTree) -> PyTree:
    return state


def either(condition: Bool[Array, "..."], first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def in_batches(function: Callable[..., PyTree], *inputs: Array, size: int = 128) -> PyTree:
    """`vmap` in bounded memory, compiling one copy of the function."""
    count = len(inputs[0])
    if count == 1:
        return jax.tree.map(lambda x: x[None], function(*(rows[0] for rows in inputs)))
    if size == 1 and count:
        return _map(function, inputs)
    if count <= size:
        return jax.vmap(function)(*inputs)
    numbers = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
    results = _map(jax.vmap(function), [rows[numbers] for rows in inputs])
    return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:])[:count], results)


def for_each(function: Callable[..., PyTree], *inputs: Array, size: int = 1) -> PyTree:
    """The same for numbers in arrays that broadcast together. Their shape comes first in each result."""
    arrays = jnp.broadcast_arrays(*inputs)
    results = in_batches(function, *(array.ravel() for array in arrays), size=size)
    return jax.tree.map(lambda rows: rows.reshape(arrays[0].shape + rows.shape[1:]), results)


def _map(function: Callable[..., PyTree], inputs: Sequence[Array]) -> PyTree:
    # A gradient would keep the workings of every round. For a few, that beats compiling and computing them again.
    body = function if len(inputs[0]) <= _FEW else jax.checkpoint(function, prevent_cse=False)
    return lax.map(lambda row: body(*row), inputs)
