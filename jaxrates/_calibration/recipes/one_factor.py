"""The fit of a model of one factor by its name: its loss, each of its starts, and the best result."""

import dataclasses
import functools
import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..._core.arguments import one_of
from ..._market.curve import Curve
from ..._market.history import History, as_short_rate
from ..._models.base import AbstractModel
from ..._models.cir.model import CIR
from ..._models.gaussian.vasicek import Vasicek
from ..._models.lognormal.start import plan_lognormal, plan_randomized_regimes
from ..._models.quadratic.start import plan_quadratic
from ..._models.semi_markov.start import plan_semi_markov
from ..._models.starts import Bounds, Data, Plan, plan_one_factor
from ..constraints import Priors, moved_inside
from ..fit import Fit
from ..losses.base import TYPICAL_MISS, AbstractLoss
from ..losses.bond_prices import BondPriceLoss
from ..losses.likelihood import LikelihoodLoss
from ..losses.moments import MomentLoss
from ..search.problem import Problem
from ..search.runner import Runner
from .options import by_name, parse_target
from .stages import Recipe, total

PLANS: dict[str, Callable[..., Plan]] = {
    "randomized-regimes": plan_randomized_regimes,
    "lognormal": plan_lognormal,
    "vasicek": functools.partial(plan_one_factor, Vasicek, False),
    "cir": functools.partial(plan_one_factor, CIR, True),
    "semi-markov-vasicek": functools.partial(plan_semi_markov, Vasicek, False),
    "semi-markov-cir": functools.partial(plan_semi_markov, CIR, True),
    "quadratic": plan_quadratic,
}
_CLOSE_ENOUGH = 0.005**2
"""Half a basis point, the rounding of most quotes: further starts could only fit that."""
_MOMENT_WEIGHT = 400.0
"""Beside a curve, a miss of 0.25% in every statistic then counts as 5 basis points at every maturity."""
_LOOSER, _FIRST_STEPS = 0.003, 25
_SHORT_HISTORY = 10


@dataclasses.dataclass(frozen=True)
class OneFactorFit(Recipe):
    name: str
    data: Data
    of_model: dict[str, Any]
    """The options that only some models take."""
    _: dataclasses.KW_ONLY
    match: str = "moments"
    statistics: str | Sequence[str] | None = None
    target: dict[str, float] = dataclasses.field(default_factory=dict)
    history_weight: float = 1.0

    @classmethod
    def of(cls, name: str, data: Sequence[Any], options: dict[str, Any]) -> "OneFactorFit":
        kinds: dict[type, list[Any]] = {
            kind: [part for part in data if isinstance(part, kind)] for kind in (History, Curve)
        }
        if not data or sum(map(len, kinds.values())) < len(data) or max(map(len, kinds.values())) > 1:
            given = " and ".join(type(part).__name__ for part in data) or "nothing"
            raise TypeError(f"A fit takes a History, a Curve or one of each, as from table.history(), not {given}.")
        own = set(inspect.signature(PLANS[name]).parameters) - {"data"}
        general = {option: value for option, value in options.items() if option not in own}
        general["target"] = by_name(general.get("target", {}), parse_target)
        match = one_of("match", general.get("match", "moments"), ("moments", "windows", "likelihood"))
        history, curve = (next(iter(parts), None) for parts in kinds.values())
        history = history if history is None or curve is None else as_short_rate(history)
        if general.get("reprice") and curve is None:
            raise ValueError("`reprice` makes the model start from a curve, and there is none.")
        with_priors = history is not None and curve is not None and general.get("priors") is not False
        described = Data(history, curve, match == "likelihood", with_priors)
        of_model = {option: options[option] for option in own & set(options)}
        return cls.with_options(f"the model {name}", general, name, described, of_model)

    def stages(self) -> Fit:
        loss, plan = self.loss(), self.plan()
        if (history := self.data.history) is not None and (years := len(history.rates) * history.dt) < _SHORT_HISTORY:
            warnings.warn(
                f"The history spans only {years:.2g} years. Rates range further than that can show, so long scenarios "
                "will be too narrow. Use decades if you can.",
                stacklevel=4,
            )
        if self.data.with_priors and not self.data.by_likelihood:
            # Moments that must be met closely make a narrow valley, which is soon found from a looser fit's end.
            first = self.loose_fit(plan)
            best = dataclasses.replace(self, starts=1).from_start(first.model, loss, plan, self.first_bounds(plan))
            best = dataclasses.replace(best, start=first.start, _about_starts=first._about_starts)
        else:
            best = self.best_of_starts(plan, loss)
        if plan.then is None:
            return best
        self.progress("Fitting the shape of the durations", 0, 1)
        start, limits = plan.then(best.model)
        return self.from_start(start, loss, plan, limits | dict(self.bound))

    def curve(self) -> Curve | None:
        return self.data.curve

    def at_today(self, model: Any) -> Any:
        loss, finish = self.loss(), self.plan().finish
        model = loss.at_last_date(model) if isinstance(loss, LikelihoodLoss) else model
        return model if finish is None else finish(model)

    def tuned(self, fit: Fit, limits: AbstractLoss, also_free: Iterable[str] = ()) -> Fit:
        return super().tuned(fit, limits, self.plan().for_limits)

    def start(self) -> AbstractModel:
        plan = self.plan()
        start = moved_inside(plan.starts[0], self.first_bounds(plan))
        if plan.then is not None:
            start, limits = plan.then(start)
            start = moved_inside(start, limits | dict(self.bound))
        return start if plan.finish is None else plan.finish(start)

    def plan(self) -> Plan:
        return PLANS[self.name](self.data, **self.of_model)

    def first_bounds(self, plan: Plan) -> Bounds:
        """Those on what only a second stage has wait for it."""
        return plan.bounds | {path: ends for path, ends in self.bound.items() if not plan.then or path in plan.bounds}

    def loss(self) -> AbstractLoss:
        history, curve = self.data.history, self.data.curve
        targets, names = self.target, self.statistics
        names = [name.strip() for name in names.split(",")] if isinstance(names, str) else names
        if self.data.by_likelihood and (names or targets):
            raise ValueError("A likelihood takes no `statistics` or `target`. Leave those out, or match moments.")
        if history is None and (self.match != "moments" or names or self.correct_averaging):
            raise ValueError(
                "`match`, `statistics` and `correct_averaging` describe the fit to a history. Give one too."
            )
        if history is not None and self.data.by_likelihood:
            past, steps = LikelihoodLoss(history, correct_averaging=self.correct_averaging), len(history.rates) - 1
            weight = 1.0 if curve is None else 2 * TYPICAL_MISS**2 * steps / len(curve.maturities)
        elif history is None and not targets and curve is not None:
            return BondPriceLoss(curve)
        else:
            options: dict[str, Any] = {"targets": targets, "correct_averaging": self.correct_averaging}
            past, weight = MomentLoss(history, names, self.match == "windows", **options), _MOMENT_WEIGHT
        if not self.history_weight > 0:
            raise ValueError(f"`history_weight` must be above zero, not {self.history_weight:g}.")
        return past if curve is None else weight * self.history_weight * past + BondPriceLoss(curve)

    def from_start(self, start: AbstractModel, loss: AbstractLoss, plan: Plan, bounds: Bounds) -> Fit:
        return self.search(start, loss, bounds, free=plan.free, priors=self.priors_of(plan))

    def priors_of(self, plan: Plan) -> Priors:
        usual: dict[str, Any] = {**(plan.priors or {})} if self.data.with_priors else {}
        return usual | ({} if isinstance(self.priors, bool) else dict(self.priors))

    def loose_fit(self, plan: Plan) -> Fit:
        """The best of a few steps from each start, side by side, with less weight on the history."""
        self.progress(f"Fitting {self.name}", 0, 1)
        loss = dataclasses.replace(self, history_weight=self.history_weight * _LOOSER).loss()
        bounds, priors = self.first_bounds(plan), self.priors_of(plan)
        fits, _ = Runner(None, _FIRST_STEPS, self.starts, None, self.mesh, ()).fit_list(
            [moved_inside(start, bounds) for start in plan.starts],
            [loss] * len(plan.starts),
            lambda start, loss, like: Problem.of(start, loss, plan.free, bounds, priors, like),
        )
        if not (sound := [fit for fit in fits if not math.isnan(fit.loss)]):
            raise ValueError(fits[0].message)
        return min(sound, key=total)

    def best_of_starts(self, plan: Plan, loss: AbstractLoss) -> Fit:
        by_likelihood = self.data.by_likelihood
        fits = self.from_each(
            f"Fitting {self.name}",
            plan.starts,
            lambda start: self.from_start(start, loss, plan, self.first_bounds(plan)),
            lambda fit: fit.converged and not by_likelihood and total(fit) < _CLOSE_ENOUGH,
        )
        # A likelihood that has run off to infinity is the lowest loss of all, and half a basis point is no gain.
        reach = abs(min(map(total, fits))) ** 0.5 + _CLOSE_ENOUGH**0.5
        sound = [fit for fit in fits if fit.converged and (by_likelihood or abs(total(fit)) ** 0.5 < reach)]
        return min(sound or fits, key=total)
