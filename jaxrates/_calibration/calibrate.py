"""Fit a model to a loss, and check the result."""

import functools
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import PRNGKeyArray

from .._core.arguments import as_floats, float_dtype, is_traced, whole_number
from .._core.parameters import parameters, with_values
from .._models.base import AbstractModel
from .._numerics.grids import tolerance
from .constraints import Bounds, Builder, Model, builder
from .fit import Fit
from .losses import AbstractLoss, Function, as_loss
from .search import Outcome, search

_MOST_REFINEMENTS = 3


def calibrate(
    model: Model,
    loss: Callable[[Any], Any],
    *,
    free: Iterable[str] | None = None,
    bounds: Bounds | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 1000,
    starts: int = 1,
    key: PRNGKeyArray | None = None,
) -> Fit[Model]:
    """Minimise `loss(model)` over the `free` parameters, from `model`, in at most `steps` steps.

    `free` and `bounds` are those of `unconstrain`. `optimizer` is any Optax transformation; by default
    it is Levenberg–Marquardt for a sum of squares, and L-BFGS otherwise. A fit that does not converge
    warns, and returns its best point.
    """
    objective, steps = as_loss(loss), whole_number("steps", steps, least=1)
    if whole_number("starts", starts, least=1) > 1:
        raise NotImplementedError("calibrate searches from one start: call it once for each.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be an Optax transformation, such as optax.adam(0.05), not {optimizer!r}.")
    if is_traced((model, objective)):
        raise TypeError("calibrate cannot run under jit, vmap or grad. Write that loop with unconstrain.")
    build = builder(model, free, bounds, _also_free(objective))
    objective._check(build.model)
    if float_dtype() != np.float64:
        _warn_of_32_bits()

    # Sorting the start too makes the result independent of the order that it came in.
    first_order = _sorting(build.model, objective) if _moves_levels(build) else None
    build = build.reordered(first_order) if first_order else build
    start, traces = build.model, []
    while True:
        outcome = jax.device_get(search(build, objective, optimizer, steps))
        if not np.isfinite(outcome.value):
            _explain_bad_start(objective, build.model)
        traces.append(outcome.trace[: outcome.steps])
        fitted = _fitted(build, outcome)
        # Outside jit a model checks its own grid. If that changes the loss, the search saw a wrong one.
        value = float(objective(fitted))
        agrees = abs(np.sqrt(abs(value)) - np.sqrt(abs(outcome.value))) <= tolerance() * max(np.sqrt(abs(value)), 1)
        if agrees or len(traces) > _MOST_REFINEMENTS or (finer := fitted._refined()) is None:
            break
        build = Builder(finer, build.bounds, build.free)

    order = _sorting(fitted, objective) if first_order else None
    if order and first_order:
        start, fitted, build = start._reordered(order), fitted._reordered(order), build.reordered(order)
        value = float(objective(fitted))
    trace = np.concatenate(traces)
    fit = Fit(
        model=fitted,
        start=start,
        loss=value,
        converged=bool(outcome.converged and agrees),
        steps=len(trace),
        trace=trace,
        free=build.free,
        regime_order=tuple(first_order[index] for index in order) if first_order and order else first_order,
        _ignored=tuple(path for path in build.free if not outcome.felt[path].any()),
        _on_bounds=tuple(build.on_bounds(fitted)),
        _comparisons=tuple(objective._compare(fitted)),
    )
    if not fit.converged:
        cure = "Raise steps, or start" if outcome.steps == steps else "The search stalled: set bounds, or start"
        warnings.warn(
            f"The fit did not converge in {fit.steps} steps, and returns its best point, with loss {value:.3g}. "
            f"{cure} nearer the answer.",
            stacklevel=2,
        )
    return fit


def _moves_levels(build: Builder[Model]) -> bool:
    levels = build.model._regime_levels()
    if levels is None or np.size(levels) < 2:
        return False
    nudged = build(jax.tree.map(lambda theta: np.asarray(theta) + 0.1, build.start()))
    return not np.array_equal(np.asarray(nudged._regime_levels()), levels)


def _sorting(model: AbstractModel, loss: AbstractLoss) -> tuple[int, ...] | None:
    """The regimes by ascending level, unless the loss tells regimes apart by their number."""
    order = tuple(np.argsort(np.asarray(model._regime_levels()), kind="stable").tolist())
    if any(isinstance(term, Function) for _, term in loss._terms()):
        turned = (*range(1, len(order)), 0)
        values = [float(loss(own)) for own in (model, model._reordered(order), model._reordered(turned))]
        if not np.allclose(values, values[0], rtol=1e-6, atol=1e-20):
            return None
    return order


def _also_free(loss: AbstractLoss) -> tuple[str, ...]:
    data = loss._data()
    if "curve" not in data:
        return ()
    return ("r0", "state", "risk_premium") if "history" in data else ("r0", "state")


def _fitted(build: Builder[Model], outcome: Outcome) -> Model:
    """The best model, in which what the loss ignores has not even been rounded."""
    model = build(outcome.theta)
    values = {
        before.leaf: as_floats(before.path, np.where(outcome.felt[before.path], after.value, before.value))
        for before, after in zip(parameters(build.model), parameters(model), strict=True)
        if before.path in build.free
        and (before.domain.kind in ("number", "rate") or not outcome.felt[before.path].any())
    }
    return with_values(model, values)


def _explain_bad_start(loss: AbstractLoss, model: Any) -> None:
    # Outside jit, a question with no answer gives its own reason.
    value = float(loss(model))
    problem = "has no finite gradient" if np.isfinite(value) else f"is {value}"
    raise ValueError(f"The loss {problem} at the starting model. Start from other values.")


@functools.cache
def _warn_of_32_bits() -> None:
    warnings.warn(
        'Calibrating in 32-bit floats, which limits the accuracy. For 64, call jax.config.update("jax_enable_x64", '
        "True) before building the model.",
        stacklevel=3,
    )
