"""Dense linear algebra.

On a CPU, jaxlib 0.10 spreads a batch of factorisations over its thread pool and waits for them in that
same pool, so two batches at once can hang for good. Use these in place of `jnp.linalg.solve` and `expm`.
"""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, Float, Inexact

from .._core.arguments import float_dtype
from .._core.resources import on_cpu

_HALVINGS = 24
_TAYLOR_TERMS = 8


def apply(matrix: Inexact[Array, "... m n"], vector: Inexact[Array, "... n"]) -> Inexact[Array, "... m"]:
    return jnp.einsum("...mn,...n->...m", matrix, vector, precision="highest")


def product(left: Inexact[Array, "... m n"], right: Inexact[Array, "... n k"]) -> Inexact[Array, "... m k"]:
    """At full precision, which accelerators do not use by default."""
    return jnp.matmul(left, right, precision="highest")


def solve(matrix: Inexact[Array, "n n"], vector: Inexact[Array, " n"]) -> Inexact[Array, " n"]:
    """Under `vmap` on a CPU, the systems are solved one by one."""
    vector = vector.astype(matrix.dtype)
    if not on_cpu():
        return jnp.linalg.solve(matrix, vector)
    factors = sequential_vmap(lambda one: lu_factor(one))(lax.stop_gradient(matrix))
    return lax.custom_linear_solve(
        functools.partial(apply, matrix),
        vector,
        solve=lambda _, b: _substitute(0, factors, b),
        transpose_solve=lambda _, b: _substitute(1, factors, b),
    )


def _substitute(transposed: int, factors: tuple[Array, Array], columns: Array) -> Array:
    @custom_vmap
    def substitute(factors: tuple[Array, Array], columns: Array) -> Array:
        return lu_solve(factors, columns.reshape(len(columns), -1), transposed).reshape(columns.shape)

    @substitute.def_vmap
    def batch(_: int, batched: Sequence, factors: tuple[Array, Array], columns: Array) -> tuple[Array, bool]:
        if not any(batched[0]):
            return jnp.moveaxis(substitute(factors, jnp.moveaxis(columns, 0, -1)), -1, 0), True
        if batched[1]:
            return lax.map(lambda pair: substitute(*pair), (factors, columns)), True
        return lax.map(lambda own: substitute(own, columns), factors), True

    return substitute(factors, columns)


def propagate(
    generator: Float[Array, "n n"], vector: Float[Array, " n"], times: Float[Array, " times"]
) -> Float[Array, "times n"]:
    """exp(generator · t) vector − vector for all t, from one run of squarings.

    Each time is split into binary fractions of the latest. It is NaN if the generator's norm times
    that is beyond about two million.
    """
    unit = lax.stop_gradient(jnp.max(times, initial=1e-3)) / 2**_HALVINGS
    small = generator * unit
    units = jnp.minimum(jnp.floor(lax.stop_gradient(times) / unit), 2**_HALVINGS - 1)

    def taylor(rows: Array, lengths: Array | float) -> Array:
        total = jnp.zeros_like(rows)
        for n in range(_TAYLOR_TERMS, 0, -1):
            total = product(rows + total, small.T) * (lengths / n)
        return total

    def double(state: tuple[Array, Array], taken: Array) -> tuple[tuple[Array, Array], None]:
        # Both are kept less the identity, or the short steps would round away.
        step, change = state
        change = change + jnp.where(taken[:, None], product(vector + change, step), 0)
        return (2 * step + product(step, step), change), None

    rest = taylor(jnp.tile(vector, (len(times), 1)), (times / unit - units)[:, None])
    bits = (units.astype(jnp.int32) >> jnp.arange(_HALVINGS, dtype=jnp.int32)[:, None]) & 1 == 1
    change = lax.scan(double, (taylor(jnp.eye(len(vector)), 1.0), rest), bits)[0][1]
    return jnp.where(abs(small).sum(-1).max() < 0.125, change, jnp.nan)


def limit_of_averages(transitions: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The long-run share of visits to each state from each start, for any chain, periodic or reducible."""

    def square(_: int, matrix: Array) -> Array:
        matrix = product(matrix, matrix)
        return matrix / matrix.sum(-1, keepdims=True)

    lazy = (transitions + jnp.eye(len(transitions))) / 2
    return lax.fori_loop(0, jnp.finfo(float_dtype()).nmant, square, lazy)
