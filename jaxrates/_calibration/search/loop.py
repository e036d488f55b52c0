"""The one fit loop. It compiles whole, and keeps the best point that it has seen."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._core.parameters import parameters
from ..._engines.values.accuracy import without_estimates
from ..._numerics.compiling import compiled
from ..._numerics.curvature import with_differences
from ..._numerics.loops import either
from ..constraints import Builder
from ..losses.base import AbstractLoss
from .criteria import CONVERGED, Criterion, Point
from .optimizers import adapted

Vector = Float[Array, " parameters"]

_OWN = "~"
"""It marks the entries of theta that belong to the loss, and sorts them last."""
_PATIENCE = 10
FLAT_STEPS = 30
"""The default optimizer stops after so many steps in which it has gained nothing that the data could tell."""
_MOST_ERRORS = 200


class Budget(eqx.Module):
    """The steps that a search may take. Only the room for their trace is static, so that fewer compile nothing."""

    most: np.ndarray
    room: int = eqx.field(static=True)

    def __init__(self, steps: int) -> None:
        self.most, self.room = np.asarray(steps, np.int32), max(steps, 1000)

    def spent(self) -> "Budget":
        return eqx.tree_at(lambda budget: budget.most, self, np.zeros((), np.int32))


class Outcome(NamedTuple):
    values: dict[str, Floats]
    """The free parameters, in natural units."""
    value: Scalar
    penalty: Scalar
    """The part of the value that priors add."""
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    ran_out: Bool[Array, ""]
    is_flat: Bool[Array, ""]
    """Whether it stopped for lack of progress, short of a minimum."""
    trace: Float[Array, " steps"]
    """Infinite in place of NaN, which `jax_debug_nans` would take for a fault."""
    matters: dict[str, Bool[Array, "..."]]
    """Whether the loss ever depended on each parameter."""
    jacobian: Float[Array, "residuals parameters"] | None
    natural: Float[Array, "parameters parameters"] | None
    """The derivative of the flattened values by theta."""
    checked: Scalar | None = None
    """The loss, where a batch has found it sound, and otherwise infinite."""


class _State(NamedTuple):
    theta: Vector
    optimizer: Any
    last: Point
    best: Point
    matters: Bool[Array, " parameters"]
    step: Int[Array, ""]
    idle: Int[Array, ""]
    mark: Scalar
    """The loss when the search last made progress."""
    flat_steps: Int[Array, ""]
    has_moved: Bool[Array, ""]
    trace: Float[Array, " steps"]


@compiled
def search(
    build: Builder, loss: AbstractLoss, offset: ArrayLike, optimizer: optax.GradientTransformation | None, steps: Budget
) -> Outcome:
    """From the builder's start plus `offset`."""
    own = loss._nuisances()
    start, unravel = ravel_pytree(build.start() | {_OWN + name: value for name, value in own.items()})
    start, eps = start + jnp.pad(offset, (0, len(own))), float(jnp.finfo(start.dtype).eps)

    def model_at(theta: Vector) -> Any:
        return build({path: unravel(theta)[path] for path in build.free})

    def penalty(theta: Vector) -> Scalar:
        return -build.log_prior(model_at(theta)) / criterion.precision if build.priors else jnp.zeros(())

    @jax.jit(static_argnums=1)
    def evaluate(theta: Vector, rough: bool | None = None) -> Any:
        given = loss._given({name: unravel(theta)[_OWN + name] for name in own})
        part = given if rough is None else given._where_rough(rough)
        with without_estimates(criterion.resolution):
            return part._evaluate(model_at(theta))

    moving = (*build.moving, *range(build.size(), len(start)))
    criterion = Criterion.of(loss, loss._precision(build.model), bool(build.priors), penalty, moving)
    nowhere = criterion.nowhere(evaluate, start)
    count = 0 if nowhere.local is None else len(nowhere.local.residuals)
    if loss._is_simulated:
        evaluate = with_differences(evaluate)  # pyright: ignore[reportAssignmentType]
    rule = criterion.optimizer(count) if optimizer is None else adapted(optimizer, unravel(start))

    patience = criterion.patience if optimizer is None else None

    def advance(state: _State) -> _State:
        here = criterion.examine(evaluate, state.theta, state.last)
        usable = jnp.isfinite(here.value) & jnp.isfinite(here.gradient).all()
        matters = state.matters | (usable & criterion.depends(here))

        def update() -> tuple[Vector, Any]:
            gradient = unravel(here.gradient)
            extra = {"value": here.value, "grad": gradient}
            extra["value_fn"] = lambda x: criterion.total(evaluate, ravel_pytree(x)[0])
            if optimizer is None and here.local is not None:
                extra["local"] = here.local
            updates, after = rule.update(gradient, state.optimizer, unravel(here.theta), **extra)
            move = ravel_pytree(updates)[0].astype(start.dtype)
            after = jax.tree.map(_like, after, state.optimizer)
            return here.theta + jnp.where(matters & jnp.isfinite(move), move, 0), after

        # Where the loss or its gradient is not a number, go half way back.
        theta, after = lax.cond(usable, update, lambda: ((here.theta + state.last.theta) / 2, state.optimizer))
        # Among values that only rounding tells apart, the flatter point is the better.
        tied = (here.value <= state.best.value + 8 * eps * abs(here.value)) & (here.slope < state.best.slope)
        better = usable & ((here.value < state.best.value) | tied)
        if optimizer is None and patience is None and here.local is not None:
            # A step that was bent back may have passed a better point than the minimum that it led to.
            is_settled = jnp.maximum(here.slope, state.last.slope) <= CONVERGED
            is_worse = here.value > state.best.value + criterion.negligible(here.value)
            theta = jnp.where(is_settled & is_worse, state.best.theta, theta)
        still = abs(theta - here.theta).max() <= eps**0.75 * (1 + abs(theta).max())
        gains = better & (state.best.value - here.value > criterion.negligible(here.value))
        # An optimizer of the user's may wait, as one does that gathers gradients or warms up.
        waits = optimizer is not None and usable & ((theta == here.theta).all() | ~state.has_moved)
        is_watched = optimizer is None and patience is None
        progresses = not is_watched or criterion.is_progress(state.mark, jnp.where(better, here.value, state.mark))
        return _State(
            theta,
            after,
            either(usable, here, state.last),
            either(better, here, state.best),
            matters,
            state.step + 1,
            jnp.where(still if patience is None else ~gains, state.idle + 1 - jnp.int32(waits), 0),
            jnp.where(progresses, here.value, state.mark),
            jnp.where(progresses, 0, state.flat_steps + 1),
            state.has_moved | ~still,
            state.trace.at[state.step].set(jnp.where(jnp.isnan(here.value), jnp.inf, here.value)),
        )

    def unfinished(state: _State) -> Bool[Array, ""]:
        is_moving = (state.idle < (patience or _PATIENCE)) & (state.flat_steps < FLAT_STEPS)
        return (state.step < steps.most) & (state.best.slope > criterion.stop) & is_moving

    infinite, zero = jnp.full((), jnp.inf, start.dtype), jnp.zeros((), jnp.int32)
    trace = jnp.full(steps.room, jnp.inf, start.dtype)
    first = _State(
        start,
        rule.init(unravel(start)),
        nowhere,
        nowhere,
        jnp.zeros(len(start), bool),
        zero,
        zero,
        infinite,
        zero,
        zero > 0,
        trace,
    )
    end = lax.while_loop(unfinished, advance, first)
    matters = jax.tree.map(lambda part: part > 0, unravel(end.matters.astype(start.dtype)))
    converged = end.best.slope <= max(CONVERGED, 100 * eps**0.5)
    converged |= patience is not None and (end.idle >= patience) & jnp.isfinite(end.best.value)
    # Steps that all fail are no sign of a flat loss.
    is_flat = (end.flat_steps >= FLAT_STEPS) & jnp.isfinite(end.trace[end.step - 1 - jnp.arange(_PATIENCE)]).all()

    def natural(theta: Vector) -> tuple[Vector, dict[str, Floats]]:
        values = {
            parameter.path: parameter.value for parameter in parameters(model_at(theta)) if parameter.path in build.free
        }
        return ravel_pytree(values)[0], values

    best = end.best
    ending = best.value, penalty(best.theta), converged | is_flat, end.step, end.step == steps.most, is_flat
    ending += end.trace, matters
    if best.local is None or len(start) > _MOST_ERRORS:
        return Outcome(natural(best.theta)[1], *ending, None, None)
    moves, values = jax.jacfwd(natural, has_aux=True)(best.theta)
    return Outcome(values, *ending, best.local.jacobian, moves)


def _like(new: Any, old: Any) -> Any:
    """An optimizer may change the type of a number in its state, which a loop cannot carry."""
    return new if jax.typeof(new).dtype == jax.typeof(old).dtype else jnp.asarray(new, jax.typeof(old).dtype)
