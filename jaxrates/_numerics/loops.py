"""Loops that JAX lacks."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from equinox.internal import while_loop
from jax import lax
from jaxtyping import Array, Bool, PyTree

MOST_ROUNDS = 16**4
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
    def nested_scans(constants: PyTree, state: PyTree) -> PyTree:
        return while_loop(
            lambda state: unfinished(constants, state),
            lambda state: advance(constants, state),
            state,
            max_steps=MOST_ROUNDS,
            kind="bounded",
        )

    return eqx.filter_jvp(nested_scans, primals, tangents)


def in_batches(function: Callable[[Array], PyTree], inputs: Array, size: int = 128) -> PyTree:
    """`vmap` in bounded memory, compiling one copy of the function."""
    if size == 1 and len(inputs):
        return _map(function, inputs) if len(inputs) > 1 else jax.tree.map(lambda x: x[None], function(inputs[0]))
    if len(inputs) <= size:
        return jax.vmap(function)(inputs)
    batches = jnp.pad(inputs, [(0, -len(inputs) % size)] + [(0, 0)] * (inputs.ndim - 1), mode="edge")
    results = _map(jax.vmap(function), batches.reshape(-1, size, *inputs.shape[1:]))
    return jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:])[: len(inputs)], results)


def _map(function: Callable[[Array], PyTree], inputs: Array) -> PyTree:
    # A gradient would keep the workings of every round. For a few, that beats compiling and computing them again.
    return lax.map(function if len(inputs) <= _FEW else jax.checkpoint(function, prevent_cse=False), inputs)
