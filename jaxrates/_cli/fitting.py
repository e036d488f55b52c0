"""The fit behind a model's name: its loss, each of its starts, and the best result."""

import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .._calibration.bond_price_loss import BondPriceLoss
from .._calibration.calibrate import calibrate
from .._calibration.constraints import moved_inside
from .._calibration.fit import Fit
from .._calibration.likelihood_loss import LikelihoodLoss
from .._calibration.losses import AbstractLoss
from .._calibration.moment_loss import MomentLoss
from .._models.base import AbstractModel
from .._numerics.sharding import local_mesh
from .console import working
from .recipes import Data, recipe

_CLOSE_ENOUGH = 0.005**2
"""Half a basis point, the rounding of most quotes: further starts could only fit that."""
_MOMENT_WEIGHT = 400.0
"""Beside a curve, a miss of 0.25% in every statistic then counts as 5 basis points at every maturity."""
_CURVE_ERROR = 0.05
"""Beside a likelihood, zero rates count as measurements with this error, in percentage points."""
_SHORT_HISTORY = 10


class Method(NamedTuple):
    """How a fit is made, as its flags say."""

    match: str = "moments"
    statistics: str | None = None
    targets: Sequence[str] = ()
    history_weight: float = 1.0
    bounds: Sequence[str] = ()
    starts: int = 1


def fit_by_name(name: str, data: Data, options: dict[str, Any], method: Method) -> Fit:
    loss, data = _loss(data, method), data._replace(by_likelihood=method.match == "likelihood")
    plan, own = recipe(name, data, options), dict(map(_parse_bound, method.bounds))
    for caution in _cautions(name, data):
        warnings.warn(caution, stacklevel=1)

    def from_start(start: AbstractModel, limits: dict[str, Any]) -> tuple[Fit, list[warnings.WarningMessage]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            start = moved_inside(start, limits)
            return calibrate(
                start, loss, free=plan.free, bounds=limits, starts=method.starts, mesh=local_mesh()
            ), caught

    results, failures = [], []
    with working(f"Fitting {name}", len(plan.starts) if len(plan.starts) > 1 else None) as progress:
        for start in plan.starts:
            try:
                results.append(
                    from_start(start, plan.bounds | (own if plan.then is None else _known(own, plan.bounds)))
                )
            except ValueError as error:
                failures.append(error)
            progress(len(results) + len(failures))
            if results and results[-1][0].converged and not data.by_likelihood and results[-1][0].loss < _CLOSE_ENOUGH:
                break
    if not results:
        raise failures[0]
    # A likelihood that has run off to infinity is the lowest loss of all, and half a basis point is no gain.
    least = min(fit.loss for fit, _ in results)
    sound = [
        own
        for own in results
        if own[0].converged and (data.by_likelihood or own[0].loss ** 0.5 < least**0.5 + _CLOSE_ENOUGH**0.5)
    ]
    best, caught = min(sound or results, key=lambda result: result[0].loss)
    if plan.then is not None:
        with working("Fitting the shape of the durations"):
            start, limits = plan.then(best.model)
            best, caught = from_start(start, limits | own)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    finish = loss.at_last_date if isinstance(loss, LikelihoodLoss) else plan.finish
    return best if finish is None else dataclasses.replace(best, model=finish(best.model))


def _cautions(name: str, data: Data) -> Iterator[str]:
    if data.history is not None and (years := len(data.history.rates) * data.history.dt) < _SHORT_HISTORY:
        yield (
            f"The history spans only {years:.2g} years. Rates range further than that can show, so long scenarios "
            "will be too narrow. Use decades if you can."
        )
    if name == "randomized-regimes" and data.curve is not None:
        yield (
            "This fit takes a minute or more, and its scenarios will hold the short rate alone. For scenarios of "
            "whole curves, choose another --model, such as cir."
        )


def _loss(data: Data, method: Method) -> AbstractLoss:
    history, curve = data.history, None if data.curve is None else BondPriceLoss(data.curve)
    targets = dict(map(_parse_target, method.targets))
    names = None if method.statistics is None else [name.strip() for name in method.statistics.split(",")]
    if method.match == "likelihood" and (names or targets):
        raise ValueError("A likelihood takes no --statistics or --target. Leave those out, or use --match moments.")
    if history is None and (method.match != "moments" or names):
        raise ValueError("--match and --statistics describe the fit to a history. Name its file too.")
    if history is not None and method.match == "likelihood":
        past, steps = LikelihoodLoss(history), len(history.rates) - 1
        weight = 1.0 if curve is None else 2 * _CURVE_ERROR**2 * steps / len(curve._curve.maturities)
    elif history is None and not targets and curve is not None:
        return curve
    else:
        past, weight = MomentLoss(history, names, method.match == "windows", targets=targets), _MOMENT_WEIGHT
    if not method.history_weight > 0:
        raise ValueError(f"--history-weight must be above zero, not {method.history_weight:g}.")
    return past if curve is None else weight * method.history_weight * past + curve


def _known(bounds: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
    return {path: bound for path, bound in bounds.items() if path in usual}


def _parse_target(text: str) -> tuple[str, float]:
    try:
        name, value = text.split("=")
        return name.strip(), float(value)
    except ValueError:
        raise ValueError(f"--target must look like mean=0.04, not {text!r}.") from None


def _parse_bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    try:
        path, span = text.split("=")
        lower, upper = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise ValueError(f"--bound must look like speed=0:20, not {text!r}.") from None
    return path.strip(), (lower, upper)
