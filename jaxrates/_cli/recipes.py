"""For each model name, a start drawn from the data, the parameters to fit and their plausible bounds."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._calibration.moment_loss import require_positive_rates
from .._laws.durations import Gamma
from .._laws.levels import LogNormal, LogUniform
from .._market.history import History
from .._market.statistics import sample_statistics
from .._models.base import AbstractModel
from .._models.mean_reverting_lognormal import MeanRevertingLognormal
from .._models.randomized_regimes import RandomizedRegimes
from .._models.vasicek import Vasicek

_RECENT_YEARS = 10


class Recipe(NamedTuple):
    start: AbstractModel
    free: list[str] | None
    bounds: dict[str, tuple[Any, Any]]


def recipe(name: str, history: History, options: dict[str, Any]) -> Recipe:
    make, accepted = _RECIPES[name]
    given = {option: value for option, value in options.items() if value is not None}
    if extra := sorted(set(given) - set(accepted)):
        raise ValueError(f"--{extra[0]} does not apply to the model {name}. Leave it out.")
    return make(history, **given)


def _matching_speed(variance: float, volatility: float, dt: float) -> float:
    """The speed at which a reverting process has this long-run variance and this volatility."""
    return -math.log1p(-min(volatility**2 * dt / (2 * variance), 0.9)) / dt


def _log_scale(history: History, shift: float) -> tuple[float, float, float]:
    """The mean, the variance of a matching lognormal's logarithm, and the log volatility."""
    if not abs(shift) <= 1:
        raise ValueError(f"--shift is {shift:g}. Rates are decimals: write 0.01 for 1%.")
    require_positive_rates(history.rates, shift, history._when)
    found = sample_statistics(history.rates, history.dt, shift)
    return float(found.mean), math.log1p((found.std / (found.mean + shift)) ** 2), float(found.log_volatility)


def _vasicek(history: History) -> Recipe:
    found = history.statistics()
    speed = _matching_speed(float(found.std) ** 2, float(found.volatility), history.dt)
    start = Vasicek(r0=history.rates[-1], speed=speed, level=found.mean, sigma=found.std * math.sqrt(2 * speed))
    return Recipe(start, None, {})


def _lognormal(history: History, shift: float = 0.0) -> Recipe:
    mean, variance, volatility = _log_scale(history, shift)
    speed = _matching_speed(variance, volatility, history.dt)
    sigma = math.sqrt(2 * speed * variance)
    return Recipe(
        MeanRevertingLognormal(r0=history.rates[-1], speed=speed, level=mean, sigma=sigma, shift=shift),
        None,
        {},
    )


def _randomized_regimes(
    history: History, levels: str = "log-uniform", level: float | None = None, shift: float = 0.0
) -> Recipe:
    mean, variance, volatility = _log_scale(history, shift)
    # A half-life shorter than one observation is beyond what the history can show.
    fastest = math.log(2) / history.dt
    start = RandomizedRegimes(
        r0=history.rates[-1],
        speed=min(4 * _matching_speed(variance, volatility, history.dt), fastest / 2),
        level=np.mean(history.rates[-round(_RECENT_YEARS / history.dt) :]) if level is None else level,
        sigma=volatility,
        new_level=(LogNormal if levels == "lognormal" else LogUniform)(mean=mean + shift, log_std=math.sqrt(variance)),
        duration=Gamma(shape=2, scale=10),
        shift=shift,
    )
    return Recipe(start, ["speed", "sigma", "new_level"], {"speed": (0, fastest)})


_RECIPES = {
    "randomized-regimes": (_randomized_regimes, ("levels", "level", "shift")),
    "lognormal": (_lognormal, ("shift",)),
    "vasicek": (_vasicek, ()),
}
