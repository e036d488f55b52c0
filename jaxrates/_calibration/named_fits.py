"""The fit behind a model's name: its loss, each of its starts, and the best result."""

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from jax.sharding import Mesh

from .._core.arguments import as_floats, one_of
from .._limits.limit import Limit, as_limits
from .._market.curve import Curve
from .._market.history import History, as_short_rate
from .._market.panel import Panel
from .._models.affine.cir import CIR
from .._models.affine.start import plan_one_factor
from .._models.affine.vasicek import Vasicek
from .._models.base import AbstractModel, system_of
from .._models.fitted_to_curve import FittedToCurve
from .._models.lognormal.start import plan_lognormal, plan_randomized_regimes
from .._models.quadratic.start import plan_quadratic
from .._models.semi_markov.start import plan_semi_markov
from .._models.starts import Bounds, Data, Plan
from .bond_price_loss import BondPriceLoss
from .calibrate import calibrate
from .constraints import Priors, moved_inside
from .factor_fit import FactorFit, in_likeliest_regime
from .fit import Fit
from .likelihood_loss import LikelihoodLoss
from .losses import TYPICAL_MISS, AbstractLoss
from .moment_loss import MomentLoss
from .option_fit import GAUSSIAN, GaussianFit, OnCurve, with_swaptions
from .tuning import tuned

_PLANS: dict[str, Callable[..., Plan]] = {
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


def fit_model(name: str, *data: History | Panel | Curve, **options: Any) -> Fit:
    """The fit that `jaxrates fit --model name` makes, with its starts, bounds and stages.

    **Arguments:**

    - `name`: "randomized-regimes", "lognormal", "vasicek", "cir", "semi-markov-vasicek", "semi-markov-cir",
        "quadratic" or "factors".
    - `data`: a `History`, a `Curve`, or both. Beside a curve, the history stands for the short rate, and is made
        continuously compounded if its file says how it was quoted. "factors" takes a `Panel`, and for `reprice` may
        take a curve in place of the panel's last.
    - `options`: the command's flags. `match`, `statistics` (a list), `target` (a dictionary of values),
        `history_weight`, `bound` (a dictionary of pairs), `starts`, `reprice` and `correct_averaging` serve all
        models. `priors=False` drops the weak priors of a joint fit, and a dictionary as for `calibrate` adds to them.
        `levels`, `level`, `shift` and `durations` serve some. A `mesh` shares the starts between devices,
        and `progress(task, done, total)` is told how the work goes.

    `limits`, as a list or a file, adds a last stage that tunes the model until its scenarios meet them.

    `swaptions`, as one or more files or tables from `read_swaptions`, fits their volatilities too, and returns the
    model in a `FittedToCurve`. With only a curve beside them, "vasicek" is Hull–White, and "factors" has two that
    add up.

    "factors" takes `factors=3`, `regimes=2`, `floor` (a rate, or `None`), `long_run=(tenor, yield)`, `half_life`,
    `durations`, `bound`, `starts`, `reprice` and `correct_averaging`.

    **Returns:** a `Fit`. Fitted to a history or a panel alone, its model starts from the last date.

    **Raises:** `ValueError` for an option that does not apply, or data that the model cannot have produced.

    **Example:**

    >>> import jaxrates as jxr
    >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"))
    >>> print(f"{fit.model.level:.3f}")
    0.058
    """
    if "swaptions" in _given(options):
        return _option_fit(name, data, _given(options))
    options.pop("swaptions", None)
    if name == "factors":
        factors, curve = _factor_fit(data, options)
        fit = factors.fit()
        return fit if curve is None else _repriced(fit, in_likeliest_regime(fit.model), curve)
    recipe = _Recipe.of(name, data, options)
    loss, plan = recipe.loss(), recipe.plan()
    if (history := recipe.data.history) is not None and (years := len(history.rates) * history.dt) < _SHORT_HISTORY:
        warnings.warn(
            f"The history spans only {years:.2g} years. Rates range further than that can show, so long scenarios "
            "will be too narrow. Use decades if you can.",
            stacklevel=2,
        )
    if recipe.data.with_priors and not recipe.data.by_likelihood:
        # Moments that must be met closely make a narrow valley, which is soon found from a looser fit's end.
        loose = dataclasses.replace(recipe, history_weight=recipe.history_weight * _LOOSER, _steps=_FIRST_STEPS)
        first = loose.best_of_starts(plan, loose.loss())[0]
        best, caught = dataclasses.replace(recipe, starts=1).from_start(
            first.model, loss, plan, recipe.first_bounds(plan)
        )
        best = dataclasses.replace(best, start=first.start, _about_starts=first._about_starts)
    else:
        best, caught = recipe.best_of_starts(plan, loss)
    if plan.then is not None:
        recipe.progress("Fitting the shape of the durations", 0, 1)
        start, limits = plan.then(best.model)
        best, caught = recipe.from_start(start, loss, plan, limits | recipe.bound)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)

    def finish(model: Any) -> Any:
        model = loss.at_last_date(model) if isinstance(loss, LikelihoodLoss) else model
        return model if plan.finish is None else plan.finish(model)

    best = dataclasses.replace(best, model=finish(best.model))
    if recipe.limits:
        recipe.progress("Tuning to the limits", 0, 1)
        best = tuned(best, recipe.limits, finish, plan.for_limits)
    return best if not recipe.reprice or recipe.data.curve is None else _repriced(best, best.model, recipe.data.curve)


def starting_model(name: str, *data: History | Panel | Curve, **options: Any) -> Any:
    """The first of the starts of `fit_model`, for a loss or a loop of your own.

    **Arguments:** those of `fit_model`.

    **Returns:** a model whose parameters roughly describe the data, and lie within that fit's bounds.

    **Example:**

    >>> import jaxrates as jxr
    >>> start = jxr.starting_model("cir", jxr.example_rates().history("10y"))
    >>> print(type(start).__name__, f"{start.level:.3f}")
    CIR 0.058
    """
    if (swaptions := options.pop("swaptions", None)) is not None:
        if (gaussian := _gaussian_fit(name, data, OnCurve.of(swaptions, _curve_in(data)), _given(options))) is not None:
            return gaussian.start()
        options = _before_swaptions(name, options)
    if name == "factors":
        return _factor_fit(data, options)[0].start()
    recipe = _Recipe.of(name, data, options)
    plan = recipe.plan()
    start = moved_inside(plan.starts[0], recipe.first_bounds(plan))
    if plan.then is not None:
        start, limits = plan.then(start)
        start = moved_inside(start, limits | recipe.bound)
    return start if plan.finish is None else plan.finish(start)


@dataclasses.dataclass(frozen=True)
class _Recipe:
    name: str
    data: Data
    of_model: dict[str, Any]
    """The options that only some models take."""
    match: str = "moments"
    statistics: str | Sequence[str] | None = None
    target: dict[str, float] = dataclasses.field(default_factory=dict)
    history_weight: float = 1.0
    bound: Bounds = dataclasses.field(default_factory=dict)
    starts: int = 1
    reprice: bool = False
    correct_averaging: bool | None = None
    priors: bool | Priors = True
    limits: tuple[Limit, ...] = ()
    mesh: Mesh | None = None
    _steps: int = 1000
    progress: Callable[[str, int, int], object] = lambda task, done, total: None

    @classmethod
    def of(cls, name: str, data: Sequence[Any], options: dict[str, Any]) -> "_Recipe":
        one_of("The model's name", name, (*_PLANS, "factors"))
        kinds: dict[type, list[Any]] = {
            kind: [part for part in data if isinstance(part, kind)] for kind in (History, Curve)
        }
        if not data or sum(map(len, kinds.values())) < len(data) or max(map(len, kinds.values())) > 1:
            given = " and ".join(type(part).__name__ for part in data) or "nothing"
            raise TypeError(f"A fit takes a History, a Curve or one of each, as from table.history(), not {given}.")
        given = _given(options)
        general = {field.name: given.pop(field.name) for field in dataclasses.fields(cls)[3:] if field.name in given}
        if extra := sorted(set(given) - (set(inspect.signature(_PLANS[name]).parameters) - {"data"})):
            raise ValueError(f"`{extra[0]}` does not apply to the model {name}. Leave it out.")
        match = one_of("match", general.get("match", "moments"), ("moments", "windows", "likelihood"))
        history, curve = (next(iter(found), None) for found in kinds.values())
        history = history if history is None or curve is None else as_short_rate(history)
        if general.get("reprice") and curve is None:
            raise ValueError("`reprice` makes the model start from a curve, and there is none.")
        for option, parse in (("bound", _parse_bound), ("target", _parse_target)):
            general[option] = _by_name(general.get(option, {}), parse)
        general |= {"limits": as_limits(general["limits"])} if "limits" in general else {}
        with_priors = history is not None and curve is not None and general.get("priors") is not False
        return cls(name, Data(history, curve, match == "likelihood", with_priors), given, **general)

    def plan(self) -> Plan:
        return _PLANS[self.name](self.data, **self.of_model)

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

    def from_start(self, start: AbstractModel, loss: AbstractLoss, plan: Plan, bounds: Bounds) -> tuple[Fit, list]:
        """With its warnings, which matter only if this start is the best."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            start = moved_inside(start, bounds)
            priors: dict[str, Any] = {**(plan.priors or {})} if self.data.with_priors else {}
            priors |= {} if isinstance(self.priors, bool) else self.priors
            options: dict[str, Any] = {"free": plan.free, "starts": self.starts, "mesh": self.mesh}
            return calibrate(start, loss, bounds=bounds, priors=priors, steps=self._steps, **options), caught

    def best_of_starts(self, plan: Plan, loss: AbstractLoss) -> tuple[Fit, list]:
        results, failures, by_likelihood = [], [], self.data.by_likelihood
        for done, start in enumerate(plan.starts):
            self.progress(f"Fitting {self.name}", done, len(plan.starts))
            try:
                results.append(self.from_start(start, loss, plan, self.first_bounds(plan)))
            except ValueError as error:
                failures.append(error)
            if results and results[-1][0].converged and not by_likelihood and _total(results[-1][0]) < _CLOSE_ENOUGH:
                break
        if not results:
            raise failures[0]
        # A likelihood that has run off to infinity is the lowest loss of all, and half a basis point is no gain.
        least = min(_total(fit) for fit, _ in results)
        sound = [
            (fit, caught)
            for fit, caught in results
            if (fit.converged or self._steps == _FIRST_STEPS)
            and (by_likelihood or abs(_total(fit)) ** 0.5 < abs(least) ** 0.5 + _CLOSE_ENOUGH**0.5)
        ]
        return min(sound or results, key=lambda result: _total(result[0]))


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """The names that `calibrate` and `MomentLoss` use serve as well as the flags'."""
    plural = {"bounds": "bound", "targets": "target"}
    given = {plural.get(option, option): value for option, value in options.items() if value is not None}
    return given | {"priors": False} if given.pop("no_priors", False) else given


def _factor_fit(data: Sequence[Any], options: dict[str, Any]) -> tuple[FactorFit, Curve | None]:
    """With the curve to reprice, if any."""
    panels = [part for part in data if isinstance(part, Panel)]
    curves = [part for part in data if isinstance(part, Curve)]
    if len(panels) != 1 or len(data) > 1 + len(curves[:1]):
        kinds = " and ".join(type(part).__name__ for part in data) or "nothing"
        raise TypeError(f"The model factors is fitted to a Panel, as from table.panel(), not to {kinds}.")
    given: dict[str, Any] = _given(options) | ({"floor": options["floor"]} if "floor" in options else {})
    reprice, _ = given.pop("reprice", False), given.get("match") == "likelihood" and given.pop("match")
    if extra := sorted(set(given) - {field.name for field in dataclasses.fields(FactorFit)[1:]}):
        raise ValueError(f"`{extra[0]}` does not apply to the model factors. Leave it out.")
    if curves and not reprice:
        raise ValueError(
            "The model factors takes a curve only to start from it. Add `reprice`, or leave the curve out."
        )
    given["bound"] = _by_name(given.get("bound", {}), _parse_bound)
    fit = FactorFit(panels[0], **given)
    return fit, (curves[0] if curves else panels[0].curve(interpolation="smooth")) if reprice else None


def _option_fit(name: str, data: Sequence[Any], options: dict[str, Any]) -> Fit:
    curve = _curve_in(data)
    loss = OnCurve.of(options.pop("swaptions"), curve)
    if (gaussian := _gaussian_fit(name, data, loss, options)) is not None:
        fit = gaussian.fit()
        return dataclasses.replace(fit, model=FittedToCurve(model=fit.model, curve=curve), _unshifted=fit.model)
    first = fit_model(name, *data, **_before_swaptions(name, options))
    options.get("progress", lambda *_: None)("Fitting the swaptions", 0, 1)
    unshifted = dataclasses.replace(first, model=first._summarised, _unshifted=None)
    fit = with_swaptions(
        dataclasses.replace(unshifted, _last_notes=first._last_notes[: -1 if name == "factors" else None]), loss
    )
    return _repriced(fit, fit.model, curve)


def _curve_in(data: Sequence[Any]) -> Curve:
    curves = [part if isinstance(part, Curve) else None for part in data]
    if (curve := next(filter(None, curves), None)) is None:
        raise ValueError("`swaptions` need the curve of their date. Give it too, as with --curve FILE.")
    return curve


def _gaussian_fit(name: str, data: Sequence[Any], loss: OnCurve, options: dict[str, Any]) -> GaussianFit | None:
    """For those models, a curve without a history says nothing that the shift does not."""
    if name not in GAUSSIAN or len(data) > 1:
        return None
    implied = ("reprice", "priors", *["floor"] * (options.get("floor") == "none"))
    given: dict[str, Any] = {option: value for option, value in options.items() if option not in implied}
    if extra := sorted(set(given) - {field.name for field in dataclasses.fields(GaussianFit)[2:]}):
        raise ValueError(f"`{extra[0]}` does not apply to a fit of {name} to swaptions alone. Leave it out.")
    given["bound"] = _by_name(given.get("bound", {}), _parse_bound)
    return GaussianFit(name, loss, **given)


def _before_swaptions(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options of the fit to the other data."""
    if options.get("limits"):
        raise ValueError("`limits` hold for real-world scenarios, and `swaptions` for prices. Fit a model to each.")
    if options.get("floor") not in (None, "none"):
        raise ValueError("A floor is not free of arbitrage, so it allows no `swaptions`. Leave `floor` out.")
    return options | ({"floor": None, "reprice": True} if name == "factors" else {"reprice": False})


def _repriced(fit: Fit, model: AbstractModel, curve: Curve) -> Fit:
    shifted = FittedToCurve(model=model, curve=curve)
    return dataclasses.replace(
        fit, model=shifted, _unshifted=model, _last_notes=(*fit._last_notes, _about_shift(shifted))
    )


def _total(fit: Fit) -> float:
    return fit.loss + fit._penalty


def _about_shift(model: FittedToCurve) -> str:
    years, shift = np.arange(600) / 12 + 1e-6, system_of(model).shift
    assert shift is not None
    size = 1e4 * np.asarray(shift.rate(as_floats("years", years)))
    step = ""
    if model.curve.interpolation == "flat_forward":
        jump = int(abs(np.diff(size)).argmax()) + 1
        step = f", with a step of {size[jump] - size[jump - 1]:+.0f} bp near year {years[jump]:.2g} that a smooth "
        step += "interpolation would avoid"
    return (
        f"The saved model adds a shift that meets the curve exactly: from {size.min():+.0f} to {size.max():+.0f} bp "
        f"within 50 years{step}. Every scenario has it, so the mean moves from that above, and so does any floor under "
        "rates."
    )


def _by_name(given: Any, parse: Callable[[str], tuple[str, Any]]) -> dict[str, Any]:
    """From a dictionary, or from text as the command line has it."""
    return dict(given) if isinstance(given, Mapping) else dict(map(parse, [given] if isinstance(given, str) else given))


def _parse_target(text: str) -> tuple[str, float]:
    try:
        name, value = text.split("=")
        return name.strip(), float(value)
    except ValueError:
        raise ValueError(f"`target` must look like mean=0.04, not {text!r}.") from None


def _parse_bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    try:
        path, span = text.split("=")
        lower, upper = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise ValueError(f"`bound` must look like speed=0:20, not {text!r}.") from None
    return path.strip(), (lower, upper)
