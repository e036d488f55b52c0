"""Dense linear algebra.

On a CPU, jaxlib 0.10 spreads a batch of factorisations over its thread pool and waits for them in that
same pool, so two batches at once can hang for good. Use `solve` here in place of `jnp.linalg.solve`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, Inexact

from .._core.arguments import float_dtype
from .._core.resources import on_cpu
from .special import finite, ratio, safe_sqrt


def einsum(subscripts: str, *operands: Array) -> Array:
    """At full precision, which accelerators do not use by default."""
    return jnp.einsum(subscripts, *operands, precision="highest")


def apply(matrix: Inexact[Array, "... m n"], vector: Inexact[Array, "... n"]) -> Inexact[Array, "... m"]:
    return einsum("...mn,...n->...m", matrix, vector)


def product(left: Inexact[Array, "... m n"], right: Inexact[Array, "... n k"]) -> Inexact[Array, "... m k"]:
    return jnp.matmul(left, right, precision="highest")


def solve(matrix: Inexact[Array, "n n"], vector: Inexact[Array, " n"]) -> Inexact[Array, " n"]:
    inverse = _inverse(lax.stop_gradient(matrix))
    ways = _refined(functools.partial(apply, inverse)), _refined(functools.partial(apply, inverse.T))
    return lax.custom_linear_solve(functools.partial(apply, matrix), vector.astype(matrix.dtype), *ways)


class BlockTriangular(NamedTuple):
    """A linear system in which each block of rows reads only its own unknowns and earlier ones, ready to solve.

    Unknowns have the axes (blocks, ..., columns, size), and each column is a system of its own.
    """

    reading: Callable[[Any, Array], Array]
    """From a block's `rows` and the earlier unknowns, what it adds to its right side."""
    rows: Any
    """Arrays with the blocks on their first axis."""
    inverses: Inexact[Array, "blocks n n"]
    """Of the first blocks on the diagonal. Any later ones are the identity."""

    @classmethod
    def of(cls, rows: Any, count: int, diagonal: Callable[[Any], Array], reading: Callable[..., Array]) -> Self:
        """`diagonal` gives a block's matrix from its rows, for the first `count` of them."""

        def inverse(number: Array) -> Array:
            return _inverse(diagonal(jax.tree.map(lambda part: _row(part, number), rows)))

        return cls(reading, rows, lax.map(inverse, np.arange(count, dtype=np.int32)))

    def solve(self, left_side: Callable[[Array], Array], right_side: Array) -> Array:
        """Only `left_side`, the matrix's product with the unknowns, is differentiated. That costs one substitution."""
        ways = _refined(self.substitute), _refined(functools.partial(self.substitute, transposed=True))
        return lax.custom_linear_solve(left_side, right_side.astype(self.inverses.dtype), *ways)

    def substitute(self, right_side: Array, transposed: bool = False) -> Array:
        """The solution, with no derivative. A block that overflows spoils none before it."""

        def block(state: Array, given: tuple[Any, ...]) -> tuple[Array, Array]:
            number, rows, right = given
            reading, inverse = functools.partial(self.reading, rows), _row(self.inverses, number)
            right = jnp.moveaxis(right + (_row(state, number) if transposed else reading(state)), -2, 0)
            columns = right.reshape(len(right), -1)
            own = product(columns, inverse) if transposed else product(inverse, columns.T).T
            own = jnp.moveaxis(jnp.where(number < len(self.inverses), own, columns).reshape(right.shape), 0, -2)
            if transposed:
                return state + jax.vjp(reading, state)[1](own)[0], own
            return lax.dynamic_update_index_in_dim(state, finite(own), number, 0, allow_negative_indices=False), own

        given = (np.arange(len(right_side), dtype=np.int32), self.rows, right_side)
        return lax.scan(block, jnp.zeros_like(right_side), given, reverse=transposed)[1]


def _refined(solution: Callable[[Array], Array]) -> Callable[..., Array]:
    """An inverse leaves a residual that matters in 32 bits, and one step of refinement removes it."""

    def refined(times: Callable[[Array], Array], values: Array) -> Array:
        first = solution(values)
        return first if float_dtype() == np.float64 else first + solution(values - times(finite(first)))

    return refined


def _row(rows: Array, number: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, number, keepdims=False, allow_negative_indices=False)


def _inverse(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """Under `vmap` on a CPU, matrices are inverted one by one."""

    def inverse(matrix: Array) -> Array:
        # The identity beside the matrix takes the swaps of its rows, which JAX would apply by a loop of many kernels.
        upper, rest = jnp.split(lax.linalg.lu(jnp.hstack([matrix, jnp.eye(len(matrix), dtype=matrix.dtype)]))[0], 2, 1)
        return lax.linalg.triangular_solve(upper, rest, left_side=True)

    return (sequential_vmap(inverse) if on_cpu() else inverse)(matrix)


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
