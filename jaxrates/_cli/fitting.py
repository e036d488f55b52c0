"""The fit behind a model's name: each of its starts, and the best result."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

from .._calibration.bond_price_loss import BondPriceLoss
from .._calibration.calibrate import calibrate
from .._calibration.constraints import moved_inside
from .._calibration.fit import Fit
from .._calibration.moment_loss import MomentLoss
from .._models.base import AbstractModel
from .console import working
from .recipes import Data, recipe

_CLOSE_ENOUGH = 0.005**2
"""Half a basis point, the rounding of most quotes: further starts could only fit that."""


def fit_by_name(name: str, data: Data, options: dict[str, Any], bounds: Sequence[str]) -> Fit:
    terms = [MomentLoss(data.history)] if data.history else []
    terms = [*terms, BondPriceLoss(data.curve)] if data.curve else terms
    loss = terms[0] if len(terms) == 1 else terms[0] + terms[1]
    plan, own = recipe(name, data, options), dict(map(_parse_bound, bounds))

    def from_start(start: AbstractModel, limits: dict[str, Any]) -> tuple[Fit, list[warnings.WarningMessage]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            return calibrate(moved_inside(start, limits), loss, free=plan.free, bounds=limits), caught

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
            if results and results[-1][0].converged and results[-1][0].loss < _CLOSE_ENOUGH:
                break
    if not results:
        raise failures[0]
    best, caught = min(results, key=lambda result: result[0].loss)
    if plan.then is not None:
        with working("Fitting the shape of the durations"):
            start, limits = plan.then(best.model)
            best, caught = from_start(start, limits | own)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return best if plan.finish is None else dataclasses.replace(best, model=plan.finish(best.model))


def _known(bounds: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
    return {path: bound for path, bound in bounds.items() if path in usual}


def _parse_bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    try:
        path, span = text.split("=")
        lower, upper = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise ValueError(f"--bound must look like speed=0:20, not {text!r}.") from None
    return path.strip(), (lower, upper)
