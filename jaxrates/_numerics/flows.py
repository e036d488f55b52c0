"""The exact law of a linear system, by a series over a short time that is then doubled. It divides by no eigenvalue."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._core.arguments import Floats, Scalar
from .linear import einsum, product
from .loops import at_most

Matrix = Float[Array, "n n"]

_TERMS, _DOUBLINGS, _TINY = 22, 40, 24


@jax.jit
def flow(matrix: Matrix, source: Matrix | None, t: Floats) -> tuple[Float[Array, "... n n"], Float[Array, "... n n"]]:
    """exp(matrix · t) less the identity, and the integral up to t of exp(matrix · s) source exp(matrixᵀ s)."""
    source = jnp.zeros_like(matrix) if source is None else source
    pace = lax.stop_gradient(jnp.maximum(abs(matrix).sum(0).max(), abs(matrix).sum(1).max())) + 1e-3
    halvings = jnp.ceil(jnp.log2(jnp.maximum(pace * lax.stop_gradient(t).max(initial=0), 1)))
    short = pace * t.ravel() / jnp.where(halvings <= _DOUBLINGS, 2**halvings, jnp.nan)

    def add_term(last: tuple[Matrix, Matrix, Floats], order: Scalar) -> tuple[tuple, tuple]:
        change, spread = (product(matrix / pace, part) / (order + 1) for part in last[:2])
        return (change, spread + spread.T, last[2] * short), last

    orders = jnp.arange(1, _TERMS + 1, dtype=matrix.dtype)
    *series, powers = lax.scan(add_term, (matrix / pace, source / pace, short), orders)[1]

    def double(state: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        change, spread = state
        moved = spread + _times(change, spread)
        return 2 * change + _times(change, change), spread + moved + _times(moved, change.swapaxes(0, 1))

    start = tuple(einsum("kab,kt->abt", terms, powers) for terms in series)
    change, spread = (jnp.moveaxis(part, -1, 0) for part in at_most(halvings, _DOUBLINGS, double, start))
    return change.reshape(*t.shape, *matrix.shape), spread.reshape(*t.shape, *matrix.shape)


def _times(left: Float[Array, "n n times"], right: Float[Array, "n n times"]) -> Float[Array, "n n times"]:
    """With the times last, these tiny products fill vector registers."""
    if len(left) > _TINY:
        return einsum("abt,bct->act", left, right)
    return sum((left[:, k, None] * right[k] for k in range(1, len(left))), left[:, 0, None] * right[0])
