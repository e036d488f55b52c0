"""One fit, before and after its search: the checks, the order of regimes, the choice among starts."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from .._core.arguments import as_floats
from .._core.parameters import Parameter, indexed, parameters, reordered, with_values
from .._models.base import AbstractModel, system_of
from .._models.built_in import finer
from .._models.priors import Near
from .constraints import Bounds, Builder, Model, Priors, builder
from .criteria import Criterion
from .fit import Fit, listed
from .losses import AbstractLoss
from .search import FLAT_STEPS, Outcome
from .uncertainty import Uncertainty

_MOST_REFINEMENTS = 3
_APART = 0.05


class Problem(NamedTuple, Generic[Model]):
    build: Builder[Model]
    loss: AbstractLoss
    first_order: tuple[int, ...] | None

    @staticmethod
    def of(
        model: Any,
        loss: AbstractLoss,
        free: Iterable[str] | None,
        bounds: Bounds | None,
        priors: Priors | None = None,
        like: "Problem | None" = None,
    ) -> "Problem":
        """`like` is a problem that differs only in its loss, which saves much of the work."""
        numbers_regimes = like is None or loss._may_number_regimes or like.loss._may_number_regimes
        if like is not None and not numbers_regimes and like.loss._also_free() == loss._also_free():
            return like._replace(loss=_checked(loss, like.build))
        build = builder(model, free, bounds, loss._also_free(), priors)
        _checked(loss, build)
        # Sorting the start too makes the result independent of the order that it came in.
        order = _sorting(build.model, loss, build) if _moves_levels(build) else None
        return Problem(build.reordered(order) if order and _is_moved(order) else build, loss, order)

    def finish(self, outcomes: Sequence[Outcome], again: Callable[[Builder], Outcome]) -> Fit[Model]:
        """The best of the outcomes of several starts. `again` repeats a search on a finer grid."""
        build, loss, start = self.build, self.loss, self.build.model
        values = np.array([outcome.value for outcome in outcomes], float)
        ties = np.flatnonzero(self._is_as_good(values, values.min(), 0.01)).tolist()
        outcome = outcomes[min(ties, key=lambda n: (not outcomes[n].converged, values[n]), default=0)]
        about_starts, traces = self._about_starts(outcomes, values, outcome), []
        while True:
            traces.append(np.where(outcome.trace == np.inf, np.nan, outcome.trace)[: outcome.steps])
            fitted = _fitted(build, outcome, known := parameters(build.model))
            # Outside jit a model refines its own grid, and a question with no answer gives its reason. If that changes
            # the loss, the search saw a wrong one, or was stopped by a grid too coarse to give any.
            searched = float(outcome.value - outcome.penalty)
            is_exact = np.isfinite(searched) and loss._is_closed_form(fitted)
            value = searched if is_exact else float(loss._evaluate(fitted)[0])
            agrees = self._criterion().agrees(value, searched)
            # A search that stops early has not found the best of the loss's own numbers either.
            agrees |= (bool(loss._nuisances()) and not outcome.converged) or loss._is_rough
            is_hemmed_in = not outcome.converged and not outcome.ran_out and np.isnan(traces[-1][-5:]).any()
            if (agrees and not is_hemmed_in) or len(traces) > _MOST_REFINEMENTS or (refined := finer(fitted)) is None:
                break
            build = dataclasses.replace(build, model=refined)
            outcome = again(build)
        if not np.isfinite(outcome.value):
            problem = "has no finite gradient" if np.isfinite(value) else f"is {value}"
            problem = "has no prior density" if build.priors and not np.isfinite(outcome.penalty) else problem
            raise ValueError(f"The loss {problem} at the starting model. Start from other values.")

        order = _sorting(fitted, loss, build) if self.first_order else None
        paths, touching = sorted(build.free), build.on_bounds(fitted)
        active = np.concatenate([(outcome.matters[path] & ~touching[path]).ravel() for path in paths])
        active = np.append(active, np.ones(len(loss._nuisances()), bool))
        jacobian, natural = jax.tree.map(np.asarray, (outcome.jacobian, outcome.natural))
        is_held = np.concatenate([touching[path].ravel() for path in paths])
        uncertainty = Uncertainty(fitted, loss, build.free, order, jacobian, natural, active, is_held)
        if order and _is_moved(order):
            start, fitted, build = reordered(start, order), reordered(fitted, order), build.reordered(order)
            value, touching = float(loss(fitted)), build.on_bounds(fitted)
        trace = np.concatenate(traces)
        message = loss._why_no_fit(fitted, value) or _failure(outcome, agrees, len(trace), value)
        return Fit(
            model=fitted,
            start=start,
            loss=value,
            converged=not message,
            message=message,
            stopped=_why_it_stopped(outcome),
            steps=len(trace),
            trace=trace,
            start_losses=values,
            free=build.free,
            regime_order=tuple(self.first_order[n] for n in order) if self.first_order and order else self.first_order,
            on_bounds=tuple(indexed(path, n) for path in build.free for n, on in np.ndenumerate(touching[path]) if on),
            _objective=loss,
            _uncertainty=uncertainty,
            _search=dataclasses.replace(build, model=fitted),
            _penalty=float(outcome.penalty),
            _parameter_count=_parameter_count(known, outcome) + len(loss._nuisances()),
            _ignored=tuple(path for path in build.free if not outcome.matters[path].any()),
            _about_starts=about_starts,
            _last_notes=tuple(loss._notes()),
        )

    def _is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self._criterion().is_as_good(values, best, strictness)

    def _criterion(self) -> Criterion:
        found = self.loss._criterion()
        if not self.build.priors:
            return found
        return dataclasses.replace(found, precision=float(self.loss._precision(self.build.model))).with_priors()

    def _about_starts(self, outcomes: Sequence[Outcome], values: np.ndarray, best: Outcome) -> str:
        if len(outcomes) == 1:
            return ""
        equals = [
            outcome for outcome, good in zip(outcomes, self._is_as_good(values, values.min()), strict=True) if good
        ]
        models = [_fitted(self.build, outcome, parameters(self.build.model)) for outcome in (best, *equals)]
        if self.first_order:
            models = [reordered(model, _by_level(model)) for model in models]
        differing = [
            found[0].path
            for found in zip(*map(parameters, models), strict=True)
            if found[0].path in self.build.free
            and np.any(
                np.ptp(rows := np.array([one.value for one in found]), axis=0) > _APART * abs(rows).max(0) + 1e-5
            )
        ]
        note = f"{len(equals)} of {len(outcomes)} starts reached this loss"
        return f"{note}, but they disagree on {listed(differing)}." if differing else f"{note}."


def _checked(loss: AbstractLoss, build: Builder) -> AbstractLoss:
    loss._check(build.model)
    loss._criterion().check(len(build.moving))
    return loss


def _failure(outcome: Outcome, agrees: bool, steps: int, value: float) -> str:
    if outcome.converged and agrees:
        return ""
    cure = "Raise steps, or start" if outcome.ran_out else "The search stalled: set bounds, or start"
    return (
        f"The fit did not converge in {steps} steps, and returns its best point, with loss {value:.3g}. "
        f"{cure} nearer the answer."
    )


def _why_it_stopped(outcome: Outcome) -> str:
    if outcome.is_flat:
        return (
            f"The search stopped because {FLAT_STEPS} steps gained nothing that the data could tell. Other parameters "
            "may fit as well: choose among them with priors or bounds."
        )
    if outcome.ran_out:
        return "The search stopped because it had used all its steps."
    return "" if outcome.converged else "The search stopped because its steps no longer moved it."


def _levels(model: AbstractModel) -> Any:
    return system_of(model).process.levels()


def _moves_levels(build: Builder[Model]) -> bool:
    levels = _levels(build.model)
    if levels is None or np.size(levels) < 2:
        return False
    nudged = build(jax.tree.map(lambda theta: np.asarray(theta) + 0.1, build.start()))
    return not np.array_equal(np.asarray(_levels(nudged)), levels)


def _by_level(model: AbstractModel) -> tuple[int, ...]:
    return tuple(np.argsort(np.asarray(_levels(model)), kind="stable").tolist())


def _is_moved(order: tuple[int, ...] | None) -> bool:
    return order is not None and list(order) != sorted(order)


def _sorting(model: Model, loss: AbstractLoss, build: Builder[Model]) -> tuple[int, ...] | None:
    """The regimes by ascending level, unless the loss or a prior tells regimes apart by their number."""
    order = _by_level(model)
    own_priors = not all(isinstance(prior, Near) for prior in build.priors.values())
    for judge in [loss] * loss._may_number_regimes + [build.log_prior] * own_priors:
        turned = (*range(1, len(order)), 0)
        values = [float(judge(one)) for one in (model, reordered(model, order), reordered(model, turned))]
        if not np.allclose(values, values[0], rtol=1e-6, atol=1e-20):
            return None
    return order


def _fitted(build: Builder[Model], outcome: Outcome, known: list[Parameter]) -> Model:
    """The best model, in which what the loss ignores has not even been rounded."""
    values = {}
    for found in known:
        if found.path in build.free and (matters := outcome.matters[found.path]).any():
            value = outcome.values[found.path]
            if found.domain.kind in ("number", "rate") and not matters.all():
                value = np.where(matters, value, found.value)
            values[found.leaf] = as_floats(found.path, value)
    return with_values(build.model, values)


def _parameter_count(known: list[Parameter], outcome: Outcome) -> int:
    """A row of probabilities has one fewer than its entries."""
    free = [(outcome.matters[found.path], found.domain.kind) for found in known if found.path in outcome.matters]
    return int(sum(used.sum() - (used.any(-1).sum() if kind == "probabilities" else 0) for used, kind in free))
