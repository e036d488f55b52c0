"""Levenberg–Marquardt as an Optax transformation, the default for a loss that is a sum of squares."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PyTree

from .._core.arguments import Scalar

_LONGEST_STEP = 1.0
"""A longer step can land on a plateau, where no gradient leads back."""


class Linearisation(NamedTuple):
    residuals: Float[Array, " residuals"]
    jacobian: Float[Array, "residuals parameters"]

    def step(self, damping: Scalar) -> Float[Array, " parameters"]:
        """The minimum of |residuals + jacobian · step|² + damping · |step|²."""
        left, singular, right = jnp.linalg.svd(self.jacobian, full_matrices=False)
        gain = singular / (singular**2 + damping + jnp.finfo(singular.dtype).tiny)
        return -(right.T * gain * (left.T * self.residuals).sum(-1)).sum(-1)

    def fall(self, step: Float[Array, " parameters"]) -> Scalar:
        """The fall of the loss that the step promises."""
        change = (self.jacobian * step).sum(-1)
        return -(change * (2 * self.residuals + change)).sum()


class _State(NamedTuple):
    point: Float[Array, " parameters"]
    value: Scalar
    local: Linearisation
    damping: Scalar
    growth: Scalar


def levenberg_marquardt(count: int) -> optax.GradientTransformationExtraArgs:
    """For `count` residuals. Its update needs `value` and `local`, the `Linearisation` at the parameters.

    Each update judges the previous step by the value that it reached, so the loss is evaluated in one place.
    The damping follows Nielsen (1999).
    """

    def init(params: PyTree) -> _State:
        point, _ = ravel_pytree(params)
        zero = jnp.zeros((), point.dtype)
        local = Linearisation(jnp.zeros(count, point.dtype), jnp.zeros((count, len(point)), point.dtype))
        return _State(point, zero + jnp.inf, local, zero, zero + 2)

    def update(
        updates: PyTree, state: Any, params: PyTree = None, *, value: Scalar, local: Linearisation, **_: Any
    ) -> tuple[PyTree, _State]:
        point, unravel = ravel_pytree(params)
        quality = jnp.nan_to_num((state.value - value) / state.local.fall(point - state.point), nan=0.0)
        eased = state.damping * jnp.clip(1 - (2 * quality - 1) ** 3, 0.1, 2)
        first = 1e-3 * (local.jacobian**2).sum(0).max()
        accepted = _State(point, value, local, jnp.where(jnp.isinf(state.value), first, eased), jnp.full_like(value, 2))
        refused = state._replace(damping=(state.damping + 1e-9 * value) * state.growth, growth=2 * state.growth)
        state = jax.tree.map(lambda a, b: jnp.where(value < state.value, a, b), accepted, refused)

        step = state.local.step(state.damping)
        step /= jnp.maximum(abs(step).max() / _LONGEST_STEP, 1)
        return unravel(state.point + step - point), state

    return optax.GradientTransformationExtraArgs(init, update)  # pyright: ignore[reportArgumentType]
