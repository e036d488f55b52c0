"""Derivatives that the search takes by differences, where JAX has none or only biased ones."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree

from .._core.arguments import Scalar
from .._numerics.linear import apply
from .least_squares import Linearisation

Vector = Float[Array, " parameters"]

_WIDE_STEP = 0.02
"""Wide enough that the jumps of single paths average out."""
_CONCAVE = -1e-3


def with_differences(function: Callable[[Vector], PyTree]) -> Callable[[Vector], PyTree]:
    """`function`, differentiated by wide central differences."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(primals: Any, tangents: Any) -> tuple[PyTree, PyTree]:
        (theta,), (direction,), size = primals, tangents, len(primals[0])
        moves = _WIDE_STEP * jnp.eye(size)
        values = lax.map(function, lax.stop_gradient(theta) + jnp.concatenate([moves, -moves, 0 * moves[:1]]))
        slopes = jax.tree.map(lambda rows: (rows[:size] - rows[size:-1]) / (2 * _WIDE_STEP), values)
        return jax.tree.map(lambda rows: rows[-1], values), jax.tree.map(
            lambda rows: (rows.T * direction).sum(-1), slopes
        )

    return wrapped


def newton_model(function: Callable[[Vector], Scalar], theta: Vector) -> tuple[Scalar, Vector, Linearisation]:
    """The value, the gradient, and the sum of squares with that gradient and the size of the Hessian's curvatures.

    The Hessian is a difference of gradients, since some laws have no second derivative.
    """
    step = jnp.finfo(theta.dtype).eps ** 0.4
    values, gradients = jax.vmap(jax.value_and_grad(function))(theta + step * jnp.eye(len(theta) + 1, len(theta), -1))
    hessian = (gradients[1:] - gradients[0]) / step
    diagonal = abs(jnp.diag(hessian))
    scale = jnp.sqrt(diagonal + 1e-12 * diagonal.max() + jnp.finfo(theta.dtype).tiny ** 0.5)
    curvatures, axes = jnp.linalg.eigh(jnp.nan_to_num((hessian + hessian.T) / 2 / scale / scale[:, None]))
    size = jnp.sqrt((abs(curvatures) + jnp.finfo(theta.dtype).eps) / 2)
    jacobian, residuals = size[:, None] * axes.T * scale, apply(axes.T, gradients[0] / scale) / (2 * size)
    # On a saddle, such as two regimes alike, the gradient alone would not lead away.
    push = 0.1 * size / abs(axes / scale[:, None]).max(0)
    stuck = (curvatures < _CONCAVE * (1 if theta.dtype == jnp.float64 else 100)) & (abs(residuals) < push)
    return values[0], gradients[0], Linearisation(jnp.where(stuck, jnp.copysign(push, residuals), residuals), jacobian)
