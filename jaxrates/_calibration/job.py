"""One fit, before and after its search: the checks, the order of regimes, the choice among starts."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from .._core.arguments import as_floats
from .._core.parameters import indexed, parameters, with_values
from .._models.base import AbstractModel
from .._numerics.grids import tolerance
from .constraints import Bounds, Builder, Model, builder
from .fit import Fit, listed
from .losses import AbstractLoss, Function
from .search import Outcome
from .uncertainty import Uncertainty

_MOST_REFINEMENTS = 3
_APART = 0.05


class Job(NamedTuple, Generic[Model]):
    build: Builder[Model]
    loss: AbstractLoss
    first_order: tuple[int, ...] | None

    @staticmethod
    def of(model: Any, loss: AbstractLoss, free: Iterable[str] | None, bounds: Bounds | None) -> "Job":
        data = loss._data()
        also_free = ("r0", "state", *["risk_premium"] * ("history" in data)) if "curve" in data else ()
        build = builder(model, free, bounds, also_free)
        loss._check(build.model)
        if "likelihood" in data and (count := float(loss._observations())) <= build.size():
            raise ValueError(
                f"The history has only {count:g} steps, for {build.size()} free numbers. "
                "Use a longer one, or free fewer."
            )
        # Sorting the start too makes the result independent of the order that it came in.
        order = _sorting(build.model, loss) if _moves_levels(build) else None
        return Job(build.reordered(order) if order and _is_moved(order) else build, loss, order)

    def finish(self, outcomes: Sequence[Outcome], again: Callable[[Builder], Outcome]) -> Fit[Model]:
        """The best of the outcomes of several starts. `again` repeats a search on a finer grid."""
        build, loss, start = self.build, self.loss, self.build.model
        values = np.array([outcome.value for outcome in outcomes], float)
        ties = np.flatnonzero(self._is_as_good(values, values.min(), 0.01)).tolist()
        outcome = outcomes[min(ties, key=lambda n: (not outcomes[n].converged, values[n]), default=0)]
        if not np.isfinite(outcome.value):
            # Outside jit, a question with no answer gives its own reason.
            problem = "has no finite gradient" if np.isfinite(value := float(loss(start))) else f"is {value}"
            raise ValueError(f"The loss {problem} at the starting model. Start from other values.")
        about_starts, traces = self._about_starts(outcomes, values, outcome), []
        while True:
            traces.append(outcome.trace[: outcome.steps])
            fitted = _fitted(build, outcome)
            # Outside jit a model checks its own grid. If that changes the loss, the search saw a wrong one.
            value = float(loss(fitted))
            agrees = abs(abs(value) ** 0.5 - abs(outcome.value) ** 0.5) <= tolerance() * max(abs(value) ** 0.5, 1)
            if agrees or len(traces) > _MOST_REFINEMENTS or (finer := fitted._refined()) is None:
                break
            build = dataclasses.replace(build, model=finer)
            outcome = again(build)

        order = _sorting(fitted, loss) if self.first_order else None
        paths, touching = sorted(build.free), build.on_bounds(fitted)
        active = np.concatenate([(outcome.felt[path] & ~touching[path]).ravel() for path in paths])
        jacobian, natural = jax.tree.map(np.asarray, (outcome.jacobian, outcome.natural))
        uncertainty = Uncertainty(fitted, loss, build.free, order, jacobian, natural, active)
        if order and _is_moved(order):
            start, fitted, build = start._reordered(order), fitted._reordered(order), build.reordered(order)
            value, touching = float(loss(fitted)), build.on_bounds(fitted)
        trace = np.concatenate(traces)
        message = loss._objection(fitted, value) or _failure(outcome, agrees, len(trace), value)
        return Fit(
            model=fitted,
            start=start,
            loss=value,
            converged=not message,
            message=message,
            steps=len(trace),
            trace=trace,
            start_losses=values,
            free=build.free,
            regime_order=tuple(self.first_order[n] for n in order) if self.first_order and order else self.first_order,
            on_bounds=tuple(indexed(path, tuple(n)) for path in build.free for n in np.argwhere(touching[path])),
            _objective=loss,
            _uncertainty=uncertainty,
            _parameter_count=_parameter_count(fitted, outcome),
            _ignored=tuple(path for path in build.free if not outcome.felt[path].any()),
            _about_starts=about_starts,
        )

    def _is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            if "likelihood" in self.loss._data():
                return values - best <= strictness * 0.05 / float(self.loss._observations())
            return values - best <= strictness * 0.01 * abs(best) + 1e-10

    def _about_starts(self, outcomes: Sequence[Outcome], values: np.ndarray, best: Outcome) -> str:
        if len(outcomes) == 1:
            return ""
        equals = [
            outcome for outcome, good in zip(outcomes, self._is_as_good(values, values.min()), strict=True) if good
        ]
        models = [_fitted(self.build, outcome) for outcome in (best, *equals)]
        if self.first_order:
            models = [model._reordered(_by_level(model)) for model in models]
        differing = [
            found[0].path
            for found in zip(*map(parameters, models), strict=True)
            if found[0].path in self.build.free
            and np.any(np.ptp(own := np.array([one.value for one in found]), axis=0) > _APART * abs(own).max(0) + 1e-5)
        ]
        note = f"{len(equals)} of {len(outcomes)} starts reached this loss"
        return f"{note}, but they disagree on {listed(differing)}." if differing else f"{note}."


def _failure(outcome: Outcome, agrees: bool, steps: int, value: float) -> str:
    if outcome.converged and agrees:
        return ""
    cure = (
        "Raise steps, or start" if outcome.steps == len(outcome.trace) else "The search stalled: set bounds, or start"
    )
    return (
        f"The fit did not converge in {steps} steps, and returns its best point, with loss {value:.3g}. "
        f"{cure} nearer the answer."
    )


def _moves_levels(build: Builder[Model]) -> bool:
    levels = build.model._regime_levels()
    if levels is None or np.size(levels) < 2:
        return False
    nudged = build(jax.tree.map(lambda theta: np.asarray(theta) + 0.1, build.start()))
    return not np.array_equal(np.asarray(nudged._regime_levels()), levels)


def _by_level(model: AbstractModel) -> tuple[int, ...]:
    return tuple(np.argsort(np.asarray(model._regime_levels()), kind="stable").tolist())


def _is_moved(order: tuple[int, ...] | None) -> bool:
    return order is not None and list(order) != sorted(order)


def _sorting(model: AbstractModel, loss: AbstractLoss) -> tuple[int, ...] | None:
    """The regimes by ascending level, unless the loss tells regimes apart by their number."""
    order = _by_level(model)
    if any(isinstance(term, Function) for _, term in loss._terms()):
        turned = (*range(1, len(order)), 0)
        values = [float(loss(own)) for own in (model, model._reordered(order), model._reordered(turned))]
        if not np.allclose(values, values[0], rtol=1e-6, atol=1e-20):
            return None
    return order


def _fitted(build: Builder[Model], outcome: Outcome) -> Model:
    """The best model, in which what the loss ignores has not even been rounded."""
    values = {}
    for own in parameters(build.model):
        if own.path in build.free and (felt := outcome.felt[own.path]).any():
            moved = felt if own.domain.kind in ("number", "rate") else True
            values[own.leaf] = as_floats(own.path, np.where(moved, outcome.values[own.path], own.value))
    return with_values(build.model, values)


def _parameter_count(model: AbstractModel, outcome: Outcome) -> int:
    """A row of probabilities has one fewer than its entries."""
    felt = [(outcome.felt[own.path], own.domain.kind) for own in parameters(model) if own.path in outcome.felt]
    return int(sum(own.sum() - (own.any(-1).sum() if kind == "probabilities" else 0) for own, kind in felt))
