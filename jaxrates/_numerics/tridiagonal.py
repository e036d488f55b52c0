"""Tridiagonal systems, on the last axis.

On a CPU a batch of LAPACK's solves can hang, as `linear` describes, so a few systems go to it joined end to end as
one. A NaN crosses such a joint, so the members of a `vmap` are never joined. Many systems are quicker when eliminated
node by node, with all of them inside each step: LAPACK alone made a price 2.4 times slower.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

Rows: TypeAlias = Float[Array, "... nodes"]
Bands: TypeAlias = tuple[Rows, Rows, Rows]
"""Below the diagonal, on it and above it, by row. The two entries that lie outside the matrix are zero."""

_FEW = 128


def shifted(values: Rows, by: int) -> Rows:
    return lax.pad(values, jnp.zeros((), values.dtype), [(0, 0, 0)] * (values.ndim - 1) + [(by, -by, 0)])


def solver(bands: Bands) -> Callable[[Rows], Rows]:
    """The bands broadcast against the right-hand sides."""
    below, middle, above = bands
    fixed = lax.stop_gradient(bands)
    flipped = (shifted(fixed[2], 1), fixed[1], shifted(fixed[0], -1))

    def solve(values: Rows) -> Rows:
        return lax.custom_linear_solve(
            lambda x: below * shifted(x, 1) + middle * x + above * shifted(x, -1),
            values,
            solve=lambda _, values: _solve(fixed, values),
            transpose_solve=lambda _, values: _solve(flipped, values),
        )

    return solve


@custom_vmap
def _solve(bands: Bands, values: Rows) -> Rows:
    if not _are_few(values):
        return _eliminate(bands, values)
    # The leading axes that the bands lack are further right-hand sides, which stay apart.
    shape = values.shape[values.ndim - bands[0].ndim :]
    below, middle, above = (jnp.broadcast_to(band, shape).ravel() for band in bands)
    return lax.linalg.tridiagonal_solve(below, middle, above, values.reshape(-1, len(middle)).T).T.reshape(values.shape)


@_solve.def_vmap
def _solve_batch(size: int, batched: Sequence, bands: Bands, values: Rows) -> tuple[Rows, bool]:
    if not any(batched[0]):
        return _solve(bands, values), True
    bands, values = jax.tree.map(
        lambda rows, has_axis: rows if has_axis else jnp.broadcast_to(rows, (size, *rows.shape)),
        (bands, values),
        tuple(batched),
    )
    if _are_few(values):
        return lax.map(lambda member: _solve(*member), (bands, values)), True
    below, middle, above = (jnp.expand_dims(band, range(1, 1 + values.ndim - band.ndim)) for band in bands)
    return _solve((below, middle, above), values), True


def _are_few(values: Rows) -> bool:
    return values.size <= _FEW * values.shape[-1]


def _eliminate(bands: Bands, values: Rows) -> Rows:
    """Thomas's algorithm. Implicit steps need no pivoting."""
    below, middle, above, rows = (jnp.moveaxis(part, -1, 0) for part in (*bands, values))

    def factor(ratio: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        inverse = 1 / (row[1] - row[0] * ratio)
        return row[2] * inverse, (inverse, row[2] * inverse)

    def sweep(weights: Array, rows: Array, reverse: bool) -> Array:
        def one(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            new = row[1] - row[0] * last
            return new, new

        return lax.scan(one, jnp.zeros_like(rows[0]), (weights, rows), reverse=reverse)[1]

    inverses, ratios = lax.scan(factor, jnp.zeros_like(middle[0]), (below, middle, above))[1]
    inverses = jnp.expand_dims(inverses, range(1, 1 + rows.ndim - inverses.ndim))
    lower = jnp.reshape(below, inverses.shape) * inverses
    return jnp.moveaxis(sweep(ratios, sweep(lower, rows * inverses, False), True), 0, -1)
