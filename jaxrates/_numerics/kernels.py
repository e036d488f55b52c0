"""Ways to write a formula so that XLA makes few kernels of it. On a CPU, each takes about 10 ms to compile."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array


def computed_once(x: Array) -> Array:
    """`x` itself. XLA copies a formula into each kernel that uses it, unless it ends on a costly operation."""
    return x / jnp.where(jnp.isnan(x), 2, 1).astype(x.dtype)


def elementwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """`jax.jit` for a function of each element of its arrays, which is differentiated as a whole.

    A gradient then keeps one slope for each argument, where it would keep one for each operation inside.
    """
    compiled = jax.jit(function)
    whole = jax.custom_jvp(functools.wraps(function)(lambda *arguments: computed_once(compiled(*arguments))))

    @functools.partial(jax.jit, static_argnums=0)
    def slope(number: int, *arguments: Array) -> Array:
        before, (moved, *after) = arguments[:number], arguments[number:]
        derivative = jax.jvp(lambda moved: compiled(*before, moved, *after), (moved,), (jnp.ones_like(moved),))[1]
        return computed_once(derivative)

    def rule(arguments: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = [number for number, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        first, *others = (slope(number, *arguments) * tangents[number] for number in moving)
        return whole(*arguments), sum(others, first)

    whole.defjvp(rule, symbolic_zeros=True)
    return jax.jit(whole)
