"""Levenberg–Marquardt as an Optax transformation, the default for a loss that is a sum of squares."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PyTree

from .._core.arguments import Floats, Scalar
from .linear import apply
from .loops import either
from .special import ratio

_LONGEST_STEP = 1.0
"""A longer step can land on a plateau, where no gradient leads back."""
_DEEPEST = 1e-6
_GOOD = 0.75
_MOST_CORRECTIONS = 2


class Linearisation(NamedTuple):
    residuals: Float[Array, " residuals"]
    jacobian: Float[Array, "residuals parameters"]

    @classmethod
    def empty(cls, count: int, point: Float[Array, " parameters"]) -> "Linearisation":
        return cls(jnp.zeros(count, point.dtype), jnp.zeros((count, len(point)), point.dtype))

    def step(self, damping: Floats) -> Float[Array, " parameters"]:
        """The minimum of |residuals + jacobian · step|² + Σ damping · step²."""
        size = self.jacobian.shape[1]
        floor = jnp.finfo(self.jacobian.dtype).eps ** 2 * (self.jacobian**2).sum() + jnp.finfo(self.jacobian.dtype).tiny
        stacked = jnp.concatenate([self.jacobian, jnp.sqrt(damping + floor) * jnp.eye(size)])
        orthogonal, triangle = jnp.linalg.qr(stacked)
        return -solve_triangular(triangle, apply(orthogonal[: len(self.residuals)].T, self.residuals))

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
    planned: Float[Array, " parameters"]
    """The straight step from `point` that is on trial."""
    corrections: Scalar


def levenberg_marquardt(count: int, *, bends: bool, is_rough: bool = False) -> optax.GradientTransformationExtraArgs:
    """For `count` residuals. Its update needs `value` and `local`, the `Linearisation` at the parameters.

    Each update judges the previous step by the value that it reached, so the loss is evaluated in one
    place. The damping follows Nielsen (1999). With `bends`, a step that disappoints is first bent back
    towards the residuals that it aimed at, which follows the curved valleys of a curve fit in far fewer steps.
    If the loss `is_rough`, damping would take many costly steps to grow, so each step is also held to a multiple of
    the one before.
    """

    def init(params: PyTree) -> _State:
        point, _ = ravel_pytree(params)
        zero = jnp.zeros((), point.dtype)
        return _State(point, zero + jnp.inf, Linearisation.empty(count, point), zero, zero + 2, 0 * point, zero)

    def update(
        updates: PyTree, state: Any, params: PyTree = None, *, value: Scalar, local: Linearisation, **_: Any
    ) -> tuple[PyTree, _State]:
        point, unravel = ravel_pytree(params)
        first = jnp.isinf(state.value)
        quality = jnp.nan_to_num((state.value - value) / state.local.fall(state.planned), nan=0.0)
        bend = ~first & (quality < _GOOD) & (state.corrections < _MOST_CORRECTIONS * bends)
        aim = state.local.residuals + (state.local.jacobian * state.planned).sum(-1)

        eased = state.damping * jnp.clip(1 - (2 * quality - 1) ** 3, 0.2, 2)
        damping = jnp.where(first, 1e-3 * (local.jacobian**2).sum(0).max(), eased)
        accepted = state._replace(
            point=point, value=value, local=local, damping=damping, growth=jnp.full_like(value, 2)
        )
        refused = state._replace(damping=(state.damping + 1e-9 * abs(value)) * state.growth, growth=2 * state.growth)
        stretch = jnp.select([~(value < state.value), quality < _GOOD], [0.4, 1.0], 2.0)
        longest = jnp.where(first | (not is_rough), _LONGEST_STEP, stretch * abs(state.planned).max())
        state = either(bend, state, either(value < state.value, accepted, refused))

        # Near a bound the map from theta flattens, with a curvature that equals the slope (Coleman and Li, 1996).
        # Damping in proportion to each column lets such a parameter keep moving, towards the bound or away.
        columns = jnp.sqrt((state.local.jacobian**2).sum(0))
        damping = state.damping * (ratio(columns, columns.max(), 1.0) + _DEEPEST)
        damping += abs(apply(state.local.jacobian.T, state.local.residuals))
        step = either(bend, Linearisation(local.residuals - aim, local.jacobian), state.local).step(damping)
        step /= jnp.maximum(abs(step).max() / jnp.clip(longest, 1e-9, _LONGEST_STEP), 1)
        state = state._replace(
            planned=jnp.where(bend, state.planned, step), corrections=jnp.where(bend, state.corrections + 1, 0)
        )
        return unravel(jnp.where(bend, step, state.point + step - point)), state

    return optax.GradientTransformationExtraArgs(init, update)  # pyright: ignore[reportArgumentType]
