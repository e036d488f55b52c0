"""The one fit loop. It compiles whole, and keeps the best point that it has seen."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._core.arguments import Floats, Scalar
from .._core.parameters import parameters
from .._core.resources import on_cpu
from .._numerics.sharding import in_shards
from .constraints import Builder
from .curvature import newton_model, with_differences
from .least_squares import Linearisation, either, levenberg_marquardt
from .losses import AbstractLoss

Vector = Float[Array, " parameters"]

_STOP = 1e-6
_CONVERGED = 1e-3
"""The search stops at the first of these slopes, and its best point counts as converged at the second."""
_PATIENCE = 10
_MOST_FORWARD = 24
_MOST_ERRORS = 200
_SIMULATION_NOISE = 3e-3
"""A relative miss that simulated statistics cannot resolve."""


class Point(NamedTuple):
    theta: Vector
    value: Scalar
    gradient: Vector
    slope: Scalar
    """How far from a minimum it is, free of the loss's scale."""
    local: Linearisation | None


class Outcome(NamedTuple):
    values: dict[str, Floats]
    """The free parameters, in natural units."""
    value: Scalar
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    trace: Float[Array, " steps"]
    felt: dict[str, Bool[Array, "..."]]
    """Whether the loss ever depended on each parameter."""
    jacobian: Float[Array, "residuals parameters"] | None
    natural: Float[Array, "parameters parameters"] | None
    """The derivative of the flattened values by theta."""


class _State(NamedTuple):
    theta: Vector
    optimizer: Any
    last: Point
    best: Point
    felt: Bool[Array, " parameters"]
    step: Int[Array, ""]
    idle: Int[Array, ""]
    trace: Float[Array, " steps"]


@eqx.filter_jit
def search_batch(
    builds: Builder, losses: AbstractLoss, offsets: Array, optimizer: Any, steps: int, mesh: Mesh | None
) -> Outcome:
    """`search`, for arrays with a leading axis."""
    arrays, rest = eqx.partition((builds, losses, offsets), eqx.is_array)

    def outcomes(arrays: Any, first: Array, count: int) -> Outcome:
        def one(number: Array) -> Outcome:
            build, loss, offset = eqx.combine(jax.tree.map(lambda rows: rows[number], arrays), rest)
            return search(build, loss, offset, optimizer, steps)

        numbers = jnp.minimum(first + jnp.arange(count, dtype=first.dtype), len(offsets) - 1)
        # In step with each other, all fits would take as many steps as the slowest, which only an accelerator repays.
        return lax.map(one, numbers) if on_cpu() else jax.vmap(one)(numbers)

    return in_shards(outcomes, arrays, len(offsets), mesh, gather=True)


@eqx.filter_jit
def search(
    build: Builder, loss: AbstractLoss, offset: ArrayLike, optimizer: optax.GradientTransformation | None, steps: int
) -> Outcome:
    """From the builder's start plus `offset`."""
    start, unravel = ravel_pytree(build.start())
    start, eps = start + offset, float(jnp.finfo(start.dtype).eps)
    evaluate = jax.jit(lambda theta: loss._evaluate(build(unravel(theta))))
    residuals = jax.eval_shape(evaluate, start)[1]
    if loss._is_simulated():
        evaluate = with_differences(evaluate)
    by_newton = "likelihood" in loss._data() and not loss._is_simulated()
    count = len(start) if by_newton else None if residuals is None else residuals.size
    if optimizer is not None:
        rule = optax.with_extra_args_support(optimizer)
    else:
        rule = optax.lbfgs() if count is None else levenberg_marquardt(count, bends=not by_newton)

    def examine(theta: Vector, last: Point) -> Point:
        if by_newton:
            value, gradient, local = newton_model(lambda theta: evaluate(theta)[0], theta)
            return Point(theta, value, gradient, _likelihood_slope(local, loss._observations(), eps), local)
        if residuals is None:
            value, gradient = jax.value_and_grad(lambda theta: evaluate(theta)[0])(theta)
            return Point(theta, value, gradient, _general_slope(theta, value, gradient, last, eps), None)
        differentiate = jax.jacfwd if len(start) <= max(_MOST_FORWARD, residuals.size) else jax.jacrev
        jacobian, (value, misses) = differentiate(lambda x: ((both := evaluate(x))[1], both), has_aux=True)(theta)
        local = Linearisation(misses, jacobian)
        slope = _squares_slope(value, local, eps, _SIMULATION_NOISE * loss._is_simulated())
        return Point(theta, value, 2 * (jacobian.T * misses).sum(-1), slope, local)

    def advance(state: _State) -> _State:
        here = examine(state.theta, state.last)
        usable = jnp.isfinite(here.value) & jnp.isfinite(here.gradient).all()
        felt = state.felt | (usable & (here.gradient != 0))

        def update() -> tuple[Vector, Any]:
            gradient = unravel(here.gradient)
            extra = {
                "value": here.value,
                "grad": gradient,
                "value_fn": lambda x: evaluate(ravel_pytree(x)[0])[0],
            }
            if optimizer is None and here.local is not None:
                extra["local"] = here.local
            updates, after = rule.update(gradient, state.optimizer, unravel(here.theta), **extra)
            move = ravel_pytree(updates)[0].astype(start.dtype)
            after = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), after, state.optimizer)
            return here.theta + jnp.where(felt & jnp.isfinite(move), move, 0), after

        # Where the loss or its gradient is not a number, go half way back.
        theta, after = lax.cond(usable, update, lambda: ((here.theta + state.last.theta) / 2, state.optimizer))
        # Among values that only rounding tells apart, the flatter point is the better.
        tied = (here.value <= state.best.value + 8 * eps * abs(here.value)) & (here.slope < state.best.slope)
        better = usable & ((here.value < state.best.value) | tied)
        still = abs(theta - here.theta).max() <= eps**0.75 * (1 + abs(theta).max())
        return _State(
            theta,
            after,
            either(usable, here, state.last),
            either(better, here, state.best),
            felt,
            state.step + 1,
            jnp.where(still, state.idle + 1, 0),
            state.trace.at[state.step].set(here.value),
        )

    def unfinished(state: _State) -> Bool[Array, ""]:
        return (state.step < steps) & (state.best.slope > _STOP) & (state.idle < _PATIENCE)

    infinite, zero = jnp.full((), jnp.inf, start.dtype), jnp.zeros((), jnp.int32)
    nowhere = Point(
        start, infinite, jnp.zeros_like(start), infinite, Linearisation.empty(count, start) if count else None
    )
    trace = jnp.full(steps, jnp.nan, start.dtype)
    end = lax.while_loop(
        unfinished,
        advance,
        _State(start, rule.init(unravel(start)), nowhere, nowhere, jnp.zeros(len(start), bool), zero, zero, trace),
    )
    felt = jax.tree.map(lambda part: part > 0, unravel(end.felt.astype(start.dtype)))
    converged = end.best.slope <= max(_CONVERGED, 100 * eps**0.5)

    def natural(theta: Vector) -> tuple[Vector, dict[str, Floats]]:
        values = {own.path: own.value for own in parameters(build(unravel(theta))) if own.path in build.free}
        return ravel_pytree(values)[0], values

    best = end.best
    if best.local is None or len(start) > _MOST_ERRORS:
        return Outcome(natural(best.theta)[1], best.value, converged, end.step, end.trace, felt, None, None)
    moves, values = jax.jacfwd(natural, has_aux=True)(best.theta)
    return Outcome(values, best.value, converged, end.step, end.trace, felt, best.local.jacobian, moves)


def _likelihood_slope(local: Linearisation, observations: Scalar, eps: float) -> Scalar:
    """From the gain in log-likelihood that a step promises. A gain of 1e-4 counts as converged."""
    gain = observations * abs(local.fall(local.step(1e-3 / observations)))
    return jnp.sqrt(gain) / (10 if eps < 1e-10 else 3)


def _squares_slope(value: Scalar, local: Linearisation, eps: float, noise: float) -> Scalar:
    """The root of the share of the loss that a step of length about 1 promises to remove.

    An exact fit always promises all of it, so misses that are negligible in themselves also count as flat.
    """
    share = local.fall(local.step(value)) / value
    if noise:
        share *= jnp.minimum(value * (_CONVERGED / noise) ** 2, 1)
    return jnp.fmin(jnp.sqrt(abs(share)), jnp.sqrt(value) * (1000 if eps < 1e-10 else 10))


def _general_slope(theta: Vector, value: Scalar, gradient: Vector, last: Point, eps: float) -> Scalar:
    """The gradient against the loss or, for a loss that falls to zero, against its local curvature."""
    steepness, moved = abs(gradient).max(), abs(theta - last.theta).max()
    distance = steepness * moved / abs(gradient - last.gradient).max()
    distance = jnp.where((moved > 0) & (moved < 1e-2), distance, jnp.inf)
    return jnp.where(steepness == 0, 0, jnp.fmin(steepness / abs(value), distance * (1e4 if eps < 1e-10 else 100)))
