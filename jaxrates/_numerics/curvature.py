"""Derivatives that the search takes by differences, where JAX has none or only biased ones."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from .._core.arguments import Scalar
from .least_squares import Linearisation
from .linear import apply, product
from .special import ratio

Vector = Float[Array, " parameters"]

_WIDE_STEP = 0.02
"""Wide enough that the jumps of single paths average out."""
_CONCAVE = -1e-3


def with_differences(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`function`, differentiated in its first argument by wide central differences. Any others are static."""

    def wrapped(theta: Vector, *others: Any) -> PyTree:
        differenced = jax.custom_jvp(plain := lambda theta: function(theta, *others))
        differenced.defjvp(lambda primals, tangents: _by_differences(plain, primals[0], tangents[0]))
        return differenced(theta)

    return wrapped


def _by_differences(function: Callable[[Vector], PyTree], theta: Vector, direction: Vector) -> tuple[PyTree, PyTree]:
    moves = _WIDE_STEP * jnp.eye(size := len(theta))
    values = lax.map(function, lax.stop_gradient(theta) + jnp.concatenate([moves, -moves, 0 * moves[:1]]))
    slopes = jax.tree.map(lambda rows: (rows[:size] - rows[size:-1]) / (2 * _WIDE_STEP), values)
    return jax.tree.map(lambda rows: rows[-1], values), jax.tree.map(lambda rows: (rows.T * direction).sum(-1), slopes)


def with_one_sided(rest: Linearisation, signed: Linearisation, damping: Scalar) -> Linearisation:
    """A local model with the `signed` residuals that are above zero, or that its own step would take there."""

    def joined(counts: Array) -> Linearisation:
        residuals, jacobian = jnp.where(counts, signed.residuals, 0), jnp.where(counts[:, None], signed.jacobian, 0)
        return Linearisation(jnp.append(rest.residuals, residuals), jnp.vstack([rest.jacobian, jacobian]))

    def after_step(_: int, counts: Array) -> Array:
        return signed.residuals + apply(signed.jacobian, joined(counts).step(damping)) > 0

    return joined(lax.fori_loop(0, 6, after_step, signed.residuals > 0) | (signed.residuals > 0))


def separable_model(function: Callable[[Vector], Scalar], theta: Vector) -> tuple[Scalar, Linearisation]:
    """The value of a cheap function, and a sum of squares with its gradient and its curvature along each axis."""
    step, size = jnp.finfo(theta.dtype).eps ** 0.25, len(theta)
    values = jax.vmap(function)(theta + step * (jnp.eye(2 * size + 1, size) - jnp.eye(2 * size + 1, size, -size)))
    up, down, here = values[:size], values[size:-1], values[-1]
    gradient = (up - down) / (2 * step)
    root = jnp.sqrt(jnp.maximum(abs(up + down - 2 * here) / step**2, abs(gradient) / 10) / 2)
    return here, Linearisation(ratio(gradient, 2 * root, 0.0), jnp.diag(root))


def newton_model(
    function: Callable[[Vector], Scalar], theta: Vector, moving: tuple[int, ...]
) -> tuple[Scalar, Vector, Linearisation]:
    """The value, the gradient, and the sum of squares with that gradient and the size of the Hessian's curvatures.

    The Hessian is a difference of gradients, which compiles sooner, along the `moving` axes.
    """
    step = jnp.finfo(theta.dtype).eps ** 0.4
    along = jnp.eye(len(theta))[np.array(moving)]
    values, gradients = jax.vmap(jax.value_and_grad(function))(theta + step * jnp.pad(along, [(1, 0), (0, 0)]))
    hessian = product(along.T, (gradients[1:] - gradients[0]) / step)
    diagonal = abs(jnp.diag(hessian))
    scale = jnp.sqrt(diagonal + 1e-12 * diagonal.max() + jnp.finfo(theta.dtype).tiny ** 0.5)
    curvatures, axes = jnp.linalg.eigh(jnp.nan_to_num((hessian + hessian.T) / 2 / scale / scale[:, None]))
    size = jnp.sqrt((abs(curvatures) + jnp.finfo(theta.dtype).eps) / 2)
    jacobian, residuals = size[:, None] * axes.T * scale, apply(axes.T, gradients[0] / scale) / (2 * size)
    # On a saddle, such as two regimes alike, the gradient alone would not lead away.
    push = 0.1 * size / abs(axes / scale[:, None]).max(0)
    stuck = (curvatures < _CONCAVE * (1 if theta.dtype == jnp.float64 else 100)) & (abs(residuals) < push)
    return values[0], gradients[0], Linearisation(jnp.where(stuck, jnp.copysign(push, residuals), residuals), jacobian)
