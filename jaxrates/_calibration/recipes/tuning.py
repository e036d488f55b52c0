"""The last stage of a fit by name: the same loss, with another added, such as limits on the model's scenarios."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..._limits.limit import Limit
from ..fit import Fit
from ..losses.base import AbstractLoss
from ..losses.limits import LimitLoss
from ..search.calibrate import calibrate

_STEPS, _PATHS = 30, 4000
_PRICE = 100.0
"""The log-likelihood that a shortfall of one percentage point is worth. Much more, and the paths' noise would rule."""


def tuned(fit: Fit, limits: tuple[Limit, ...], finish: Callable[[Any], Any], also_free: Iterable[str] = ()) -> Fit:
    """From a fit whose model stands at today's date. `finish` moves the tuned model there again."""
    years = [limit.years for limit in limits if limit.years is not None]
    # Yearly dates are enough to steer by, unless a stretch must be unbroken.
    is_yearly = all(year % 1 == 0 and year >= 5 for year in years) and all(x.figure != "stays_low" for x in limits)
    found = tuned_by(fit, LimitLoss(limits, paths=_PATHS, dt=1 if is_yearly else 1 / 12), also_free)
    return dataclasses.replace(found, model=finish(found.model))


def tuned_by(fit: Fit, limit_loss: AbstractLoss, also_free: Iterable[str] = ()) -> Fit:
    assert fit._objective is not None
    weight = _PRICE / observations if (observations := float(fit._objective._observations())) else 1
    arguments = fit, weight * limit_loss, "Tuning to the limits", _STEPS
    # Any move of a switch changes whole paths, so the loss is smooth only while the laws of the stays are held.
    smooth = [path for path in fit.free if not {"duration", "transitions"} & set(path.split("."))]
    if smooth and len(smooth) < len(fit.free):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            found = continued(*arguments, smooth)
        if found.converged:
            return found
    return continued(*arguments, [*fit.free, *also_free])


def continued(fit: Fit, more: AbstractLoss, purpose: str, steps: int, free: Sequence[str]) -> Fit:
    """The fit goes on with this loss added, under its own bounds and priors, and says what that cost."""
    search, loss = fit._search, fit._objective
    assert search is not None and loss is not None
    takes_bounds = [path for path in free if path not in search.as_drift and search.takes_bounds(path)]
    bounds = {path: ends for path, ends in search.bounds.items() if path in takes_bounds}
    priors = {path: prior for path, prior in (search.priors or {}).items() if path in free}
    options: dict[str, Any] = {"free": free, "bounds": bounds, "priors": priors}
    found = calibrate(fit.model, loss + more, steps=steps, **options)
    if fit.log_likelihood is None or found.log_likelihood is None:
        cost = f"{purpose} moved the rest of the loss from {fit.loss:.3g} to {float(loss(found.model)):.3g}."
    else:
        cost = f"{purpose} cost {fit.log_likelihood - found.log_likelihood:.1f} in log-likelihood."
    return dataclasses.replace(found, _last_notes=(cost, *fit._last_notes))
