"""Dense linear algebra.

On a CPU, jaxlib 0.10 spreads a batch of factorisations over its thread pool and waits for them in that
same pool, so two batches at once can hang for good. Use `solve` here in place of `jnp.linalg.solve`.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array, Float, Inexact

from .._core.arguments import float_dtype
from .._core.resources import on_cpu
from .special import ratio, safe_sqrt

_SMALL = 12
"""Up to this size, a batch of systems is solved sooner in XLA's own kernels than one by one in LAPACK."""


def einsum(subscripts: str, *operands: Array) -> Array:
    """At full precision, which accelerators do not use by default."""
    return jnp.einsum(subscripts, *operands, precision="highest")


def apply(matrix: Inexact[Array, "... m n"], vector: Inexact[Array, "... n"]) -> Inexact[Array, "... m"]:
    return einsum("...mn,...n->...m", matrix, vector)


def product(left: Inexact[Array, "... m n"], right: Inexact[Array, "... n k"]) -> Inexact[Array, "... m k"]:
    return jnp.matmul(left, right, precision="highest")


def solve(
    matrix: Inexact[Array, "n n"], vector: Inexact[Array, " n"], times: Callable[[Array], Array] | None = None
) -> Inexact[Array, " n"]:
    """Under `vmap` on a CPU, all but small systems are solved one by one.

    `times` may give the matrix's product with a vector in a form that is cheaper to differentiate.
    """
    vector = vector.astype(matrix.dtype)
    if not on_cpu():
        return jnp.linalg.solve(matrix, vector)
    times, matrix = times or functools.partial(apply, matrix), lax.stop_gradient(matrix)
    if len(matrix) <= _SMALL:
        inverse = _inverse(matrix)
        return lax.custom_linear_solve(times, vector, lambda _, b: apply(inverse, b), lambda _, b: apply(inverse.T, b))
    factors = sequential_vmap(lambda one: lax.linalg.lu(one)[::2])(matrix)
    return lax.custom_linear_solve(
        times, vector, lambda _, b: _substitute(0, factors, b), lambda _, b: _substitute(1, factors, b)
    )


def _inverse(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """Gauss–Jordan elimination with partial pivoting, in which rows keep their places until the end."""
    size = len(matrix)

    def eliminate(state: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], Array]:
        rows, is_used = state
        column = lax.dynamic_index_in_dim(rows, number, 1, False, allow_negative_indices=False)
        is_pivot = jnp.argmax(jnp.where(is_used, -1, abs(column))) == jnp.arange(size)
        row = jnp.where(is_pivot[:, None], rows / jnp.where(is_pivot, column, 1)[:, None], 0).sum(0)
        return (jnp.where(is_pivot[:, None], row, rows - column[:, None] * row), is_used | is_pivot), is_pivot

    start = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1), jnp.zeros(size, bool)
    (rows, _), order = lax.scan(eliminate, start, jnp.arange(size))
    return jnp.where(order[..., None], rows[:, size:], 0).sum(1)


def _substitute(transposed: int, factors: tuple[Array, Array], columns: Array) -> Array:
    @custom_vmap
    def substitute(factors: tuple[Array, Array], columns: Array) -> Array:
        # JAX's `lu_solve` would find the order of the rows again, by a loop, for each solve.
        (lu, order), flat = factors, columns.reshape(len(columns), -1)
        by = functools.partial(lax.linalg.triangular_solve, lu, left_side=True, transpose_a=bool(transposed))
        if transposed:
            flat = by(by(flat), lower=True, unit_diagonal=True)
            flat = jnp.zeros_like(flat).at[order].set(flat, unique_indices=True, mode="promise_in_bounds")
        else:
            flat = by(by(flat.at[order].get(mode="promise_in_bounds"), lower=True, unit_diagonal=True))
        return flat.reshape(columns.shape)

    @substitute.def_vmap
    def batch(_: int, batched: Sequence, factors: tuple[Array, Array], columns: Array) -> tuple[Array, bool]:
        if not any(batched[0]):
            return jnp.moveaxis(substitute(factors, jnp.moveaxis(columns, 0, -1)), -1, 0), True
        if batched[1]:
            return lax.map(lambda pair: substitute(*pair), (factors, columns)), True
        return lax.map(lambda one: substitute(one, columns), factors), True

    return substitute(factors, columns)


def cholesky(matrix: Float[Array, "... n n"]) -> Float[Array, "... n n"]:
    """Of small matrices, entry by entry, so that a batch is vectorised. They may be singular."""
    size, rows = matrix.shape[-1], []
    for i in range(size):
        rows.append(row := [])
        for j in range(i + 1):
            rest = matrix[..., i, j] - sum(a * b for a, b in zip(row, rows[j], strict=False))
            if i == j:
                row.append(safe_sqrt(jnp.where(rest > 16 * jnp.finfo(rest.dtype).eps * matrix[..., i, i], rest, 0)))
            else:
                row.append(ratio(rest, rows[j][j], 0.0))
    zero = jnp.zeros(matrix.shape[:-2], matrix.dtype)
    return jnp.stack([jnp.stack(row + [zero] * (size - len(row)), -1) for row in rows], -2)


@jax.custom_jvp
def positive_inverse(matrix: Float[Array, "... n n"]) -> tuple[Float[Array, "... n n"], Float[Array, "..."]]:
    """The inverse and the log determinant of small positive definite matrices, by sweeping out each pivot."""
    pivots = []
    for unit in np.eye(matrix.shape[-1], dtype=matrix.dtype):
        column = matrix[..., unit.argmax()]
        pivots.append(pivot := column[..., unit.argmax(), None, None])
        column = column * (1 - unit) - unit
        matrix = matrix * np.outer(1 - unit, 1 - unit) - column[..., None] * column[..., None, :] / pivot
    return -matrix, sum(map(jnp.log, pivots[1:]), jnp.log(pivots[0]))[..., 0, 0]


@positive_inverse.defjvp
def _positive_inverse_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverse, log_determinant = positive_inverse(*primals)
    slopes = -small_product(inverse, small_product(tangents[0], inverse)), (inverse * tangents[0]).sum((-2, -1))
    return (inverse, log_determinant), slopes


def small_product(left: Float[Array, "... m n"], right: Float[Array, "... n k"]) -> Float[Array, "... m k"]:
    """Term by term, which fuses with its neighbours where a product of tiny matrices would be a call of its own."""
    first, *others = (left[..., n, None] * right[..., None, n, :] for n in range(left.shape[-1]))
    return sum(others, first)


def limit_of_averages(transitions: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The long-run share of visits to each state from each start, for any chain, periodic or reducible."""

    def square(_: int, matrix: Array) -> Array:
        matrix = product(matrix, matrix)
        return matrix / matrix.sum(-1, keepdims=True)

    lazy = (transitions + jnp.eye(len(transitions))) / 2
    return lax.fori_loop(0, jnp.finfo(float_dtype()).nmant, square, lazy)
