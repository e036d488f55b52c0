"""What every fit by name does: check its options, search in stages, and move the result to today."""

import abc
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jax.sharding import Mesh

from ..._core.arguments import whole_number
from ..._core.progress import Progress
from ..._laws.durations import law_by_name
from ..._limits.files import as_limits
from ..._limits.limit import Limit
from ..._market.curve import Curve
from ..._models.base import AbstractModel
from ..._models.semi_markov.model import SemiMarkov
from ..constraints import Bounds, Priors, moved_inside
from ..fit import Fit
from ..losses.base import AbstractLoss
from ..losses.limits import LimitLoss
from ..search.problem import Problem
from ..search.runner import MOST_STARTS, Runner
from .options import by_name, parse_bound

_TUNING_STEPS, _TUNING_PATHS = 30, 4000
UNTUNED = "Tuning to the limits cost nothing, since they hold already."


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe(abc.ABC):
    """Its keyword fields are options of `fit_model`."""

    bound: Bounds = dataclasses.field(default_factory=dict)
    priors: bool | Priors = True
    starts: int = 1
    limits: tuple[Limit, ...] = ()
    reprice: bool = False
    correct_averaging: bool | None = None
    mesh: Mesh | None = None
    progress: Progress = lambda task, done, total: None
    _solve: Callable[[Callable[[], Problem], int, int], Fit] | None = None
    """What takes the place of each search, in a batch of recipes. It gets the problem, its steps and its starts."""

    _PRICE: ClassVar[float] = 100.0
    """The log-likelihood that a shortfall of one percentage point is worth. Far more, and sampling error would rule."""

    @classmethod
    def option_names(cls) -> set[str]:
        return {field.name for field in dataclasses.fields(cls) if field.kw_only} - {"_solve"}

    @classmethod
    def with_options(cls, subject: str, options: dict[str, Any], *data: Any) -> Self:
        if extra := sorted(set(options) - cls.option_names()):
            raise ValueError(f"`{extra[0]}` does not apply to {subject}. Leave it out.")
        whole_number("`starts`", options.get("starts") or 1, least=1, most=MOST_STARTS)
        parsed: dict[str, Any] = {"bound": by_name(options.get("bound", {}), parse_bound)}
        parsed |= {"limits": as_limits(options["limits"])} if options.get("limits") else {}
        return cls(*data, **options | parsed)

    @abc.abstractmethod
    def start(self) -> AbstractModel: ...

    @abc.abstractmethod
    def stages(self) -> Fit:
        """The fit to the data."""

    @abc.abstractmethod
    def curve(self) -> Curve | None:
        """The one to start from, with `reprice`."""

    def at_today(self, model: Any) -> Any:
        return model

    def fit(self) -> Fit:
        fit = self.stages()
        fit = dataclasses.replace(fit, model=self.at_today(fit.model))
        if not self.limits:
            return fit
        self.progress("Tuning to the limits", 0, 1)
        years = [limit.years for limit in self.limits if limit.years is not None]
        # Yearly dates are enough to steer by, unless a stretch must be unbroken.
        is_yearly = all(year % 1 == 0 and year >= 5 for year in years)
        is_yearly &= all(limit.figure != "stays_low" for limit in self.limits)
        limits = LimitLoss(self.limits, paths=_TUNING_PATHS, dt=1 if is_yearly else 1 / 12)
        if fit._objective is not None and limits(fit.model) == 0 and limits.check(fit.model).passed:
            return dataclasses.replace(fit, _objective=fit._objective + limits, _last_notes=(UNTUNED, *fit._last_notes))
        fit = self.tuned(fit, limits)
        return dataclasses.replace(fit, model=self.at_today(fit.model))

    def tuned(self, fit: Fit, limits: AbstractLoss, also_free: Iterable[str] = ()) -> Fit:
        assert fit._objective is not None
        weight = self._PRICE / observations if (observations := float(fit._objective._observations())) else 1
        arguments = fit, weight * limits, "Tuning to the limits", _TUNING_STEPS
        # Any move of a switch changes whole paths, so the loss is smooth only while the laws of the durations are held.
        smooth = [path for path in fit.free if not {"duration", "transitions"} & set(path.split("."))]
        if smooth and len(smooth) < len(fit.free) and (first := continued(*arguments, smooth)).converged:
            return first
        return continued(*arguments, [*fit.free, *also_free])

    def search(
        self,
        start: AbstractModel,
        loss: AbstractLoss,
        bounds: Bounds,
        steps: int = 1000,
        free: Sequence[str] | None = None,
        priors: Priors | None = None,
    ) -> Fit:
        def problem() -> Problem:
            return Problem.of(moved_inside(start, bounds), loss, free, bounds, priors)

        if self._solve is not None:
            return self._solve(problem, steps, self.starts)
        return Runner(None, steps, self.starts, None, self.mesh, ()).fit(problem())

    def from_each(
        self,
        task: str,
        starts: Sequence[Any],
        search: Callable[[Any], Fit],
        is_enough: Callable[[Fit], bool] | None = None,
    ) -> list[Fit]:
        """The fits from the starts that have one."""
        fits, failures = [], []
        for done, start in enumerate(starts):
            self.progress(task, done, len(starts))
            try:
                fits.append(search(start))
            except ValueError as error:
                failures.append(error)
            if fits and is_enough is not None and is_enough(fits[-1]):
                break
        if not fits:
            raise failures[0]
        return fits


def continued(fit: Fit, more: AbstractLoss, purpose: str, steps: int, free: Sequence[str]) -> Fit:
    """The fit goes on with this loss added, under its own bounds and priors, and says what that cost."""
    search, loss = fit._search, fit._objective
    assert search is not None and loss is not None
    takes_bounds = [path for path in free if path not in search.as_drift and search.takes_bounds(path)]
    bounds = {path: ends for path, ends in search.bounds.items() if path in takes_bounds}
    priors = {path: prior for path, prior in (search.priors or {}).items() if path in free}
    later = Runner(None, steps, 1, None, None, ()).fit(Problem.of(fit.model, loss + more, free, bounds, priors))
    if fit.log_likelihood is None or later.log_likelihood is None:
        cost = f"{purpose} moved the rest of the loss from {fit.loss:.3g} to {float(loss(later.model)):.3g}."
    else:
        cost = f"{purpose} cost {fit.log_likelihood - later.log_likelihood:.1f} in log-likelihood."
    return dataclasses.replace(later, _last_notes=(cost, *fit._last_notes))


def total(fit: Fit) -> float:
    """Its loss, with what priors add."""
    return fit.loss + fit._penalty


def under_regimes(dynamics: Any, durations: str, means: np.ndarray) -> SemiMarkov:
    """Each regime is followed by any other alike."""
    transitions = (1 - np.eye(len(means))) / (len(means) - 1)
    return SemiMarkov(dynamics=dynamics, duration=law_by_name(durations)(means), transitions=transitions)
