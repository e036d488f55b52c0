"""One fit, before and after its search: the checks, the order of regimes, the choice among starts."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, NamedTuple

import jax
import numpy as np

from ..._core.arguments import Floats, as_floats, on_host
from ..._core.parameters import Parameter, indexed, parameters, reordered, with_values
from ..._models.base import AbstractModel, system_of
from ..._models.built_in import finer
from ..._models.priors import Near
from ..constraints import Bounds, Builder, Model, Priors, builder
from ..fit import Fit
from ..losses.base import AbstractLoss
from ..summary import listed
from ..uncertainty.standard_errors import Uncertainty
from .criteria import Criterion
from .loop import FLAT_STEPS, Outcome

_MOST_REFINEMENTS = 3
_APART = 0.05


class Problem(NamedTuple, Generic[Model]):
    build: Builder[Model]
    loss: AbstractLoss
    first_order: tuple[int, ...] | None
    known: list[Parameter]
    """The parameters of the start."""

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
        build = build.reordered(order) if order and _is_moved(order) else build
        return Problem(build, loss, order, parameters(build.model))

    @property
    def serves_other_data(self) -> bool:
        """Whether any loss of its structure would order the regimes of the start alike."""
        return not (self.loss._may_number_regimes and _moves_levels(self.build))

    def finish(self, outcomes: Sequence[Outcome], again: Callable[[Builder], Outcome]) -> Fit[Model]:
        """The best of the outcomes of several starts. `again` repeats a search on a finer grid."""
        build, loss, start, known = self.build, self.loss, self.build.model, self.known
        values = np.array([outcome.value for outcome in outcomes], float)
        outcome, traces = self._best(outcomes, values), []
        about_starts = self._about_starts(outcomes, values, outcome)
        while True:
            traces.append(np.where((trace := outcome.trace[: outcome.steps]) == np.inf, np.nan, trace))
            fitted = _fitted(build, outcome, known)
            if is_checked := outcome.checked is not None and math.isfinite(outcome.checked):
                value, agrees = float(outcome.checked), True  # pyright: ignore[reportArgumentType]
                break
            # Outside jit a model refines its own grid, and a question with no answer gives its reason. If that changes
            # the loss, the search saw a wrong one, or was stopped by a grid too coarse to give any.
            searched = float(outcome.value - outcome.penalty)
            is_exact = np.isfinite(searched) and loss._is_closed_form(fitted)
            value = searched if is_exact else float(loss._evaluate(fitted)[0])
            agrees = bool(self.criterion().agrees(value, searched))
            # A search that stops early has not found the best of the loss's own numbers either.
            agrees |= (bool(loss._nuisances()) and not outcome.converged) or loss._is_rough
            is_hemmed_in = not outcome.converged and not outcome.ran_out and np.isnan(traces[-1][-5:]).any()
            if (agrees and not is_hemmed_in) or len(traces) > _MOST_REFINEMENTS or (refined := finer(fitted)) is None:
                break
            build, known = dataclasses.replace(build, model=refined), parameters(refined)
            outcome = again(build)
        if not math.isfinite(outcome.value):
            problem = "has no finite gradient" if np.isfinite(value) else f"is {value}"
            problem = "has no prior density" if build.priors and not np.isfinite(outcome.penalty) else problem
            raise ValueError(f"The loss {problem} at the starting model. Start from other values.")

        order, unsorted = _sorting(fitted, loss, build) if self.first_order else None, (build, fitted)
        if order and _is_moved(order):
            start, fitted, build = reordered(start, order), reordered(fitted, order), build.reordered(order)
            value = value if is_checked else float(loss(fitted))
        trace = np.concatenate(traces)
        message = "" if is_checked else loss._why_no_fit(fitted, value) or _failure(outcome, agrees, len(trace), value)
        deferred: dict[str, Any] = {
            "on_bounds": lambda: _on_bounds(build, fitted),
            "_uncertainty": lambda: _uncertainty(*unsorted, loss, outcome, order),
            "_search": lambda: dataclasses.replace(build, model=fitted),
            "_parameter_count": lambda: _parameter_count(known, outcome) + len(loss._nuisances()),
            "_ignored": lambda: tuple(path for path in build.free if not outcome.matters[path].any()),
            "_last_notes": lambda: tuple(loss._notes()),
        }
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
            _objective=loss,
            _penalty=float(outcome.penalty),
            _about_starts=about_starts,
            **deferred,
        )

    def _best(self, outcomes: Sequence[Outcome], values: np.ndarray) -> Outcome:
        ties = np.flatnonzero(self._is_as_good(values, values.min(), 0.01)).tolist() if len(outcomes) > 1 else []
        return outcomes[min(ties, key=lambda n: (not outcomes[n].converged, values[n]), default=0)]

    def _is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.criterion().is_as_good(values, best, strictness)

    def criterion(self) -> Criterion:
        if not self.build.priors:
            return Criterion.of(self.loss)
        return Criterion.of(self.loss, on_host(self.loss._precision(self.build.model)), True)

    def _about_starts(self, outcomes: Sequence[Outcome], values: np.ndarray, best: Outcome) -> str:
        if len(outcomes) == 1:
            return ""
        equals = [
            outcome for outcome, good in zip(outcomes, self._is_as_good(values, values.min()), strict=True) if good
        ]
        models = [_fitted(self.build, outcome, self.known) for outcome in (best, *equals)]
        if self.first_order:
            models = [reordered(model, _by_level(model)) for model in models]
        differing = [
            versions[0].path
            for versions in zip(*map(parameters, models), strict=True)
            if versions[0].path in self.build.free
            and np.any(
                np.ptp(rows := np.array([one.value for one in versions]), axis=0) > _APART * abs(rows).max(0) + 1e-5
            )
        ]
        note = f"{len(equals)} of {len(outcomes)} starts reached this loss"
        return f"{note}, but they disagree on {listed(differing)}." if differing else f"{note}."


def _checked(loss: AbstractLoss, build: Builder) -> AbstractLoss:
    loss._check(build.model)
    if not loss._determines(free := len(build.moving)):
        count = float(loss._observations())
        raise ValueError(
            f"The history has only {count:g} steps, for {free} free numbers. Use a longer one, or free fewer."
        )
    return loss


def _on_bounds(build: Builder[Model], fitted: Model) -> tuple[str, ...]:
    touching = build.on_bounds(fitted)
    return tuple(indexed(path, n) for path in build.free for n, on in np.ndenumerate(touching[path]) if on)


def _uncertainty(
    build: Builder[Model], fitted: Model, loss: AbstractLoss, outcome: Outcome, order: tuple[int, ...] | None
) -> Uncertainty:
    paths, touching = sorted(build.free), build.on_bounds(fitted)
    active = np.concatenate([(outcome.matters[path] & ~touching[path]).ravel() for path in paths])
    active = np.append(active, np.ones(len(loss._nuisances()), bool))
    jacobian, natural = jax.tree.map(np.asarray, (outcome.jacobian, outcome.natural))
    is_held = np.concatenate([touching[path].ravel() for path in paths])
    return Uncertainty(fitted, loss, build.free, order, jacobian, natural, active, is_held)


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
    for parameter in known:
        if parameter.path in build.free and (count := np.count_nonzero(matters := outcome.matters[parameter.path])):
            values[parameter.leaf] = outcome.values[parameter.path]
            if parameter.domain.kind in ("number", "rate") and count < matters.size:
                values[parameter.leaf] = as_floats(
                    parameter.path, np.where(matters, values[parameter.leaf], parameter.value)
                )
    return with_values(build.model, values if outcome.checked is None else _on_device(values))


@jax.jit
def _on_device(values: dict[int, Any]) -> dict[int, Floats]:
    """Those of a batch are on the host, and this moves them several times as fast as `jax.device_put`."""
    return values


def _parameter_count(known: list[Parameter], outcome: Outcome) -> int:
    """A row of probabilities has one fewer than its entries."""
    free = [
        (outcome.matters[parameter.path], parameter.domain.kind)
        for parameter in known
        if parameter.path in outcome.matters
    ]
    return int(sum(used.sum() - (used.any(-1).sum() if kind == "probabilities" else 0) for used, kind in free))
