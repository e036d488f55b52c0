"""For each model name, a start drawn from the data, the parameters to fit and their plausible bounds."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from .._calibration.observations import require_positive_rates
from .._laws.durations import Exponential, Gamma, Weibull
from .._laws.levels import LogNormal, LogUniform
from .._market.curve import Curve
from .._market.history import History
from .._market.statistics import sample_statistics
from .._market.tenors import tenor_label
from .._models.affine.cir import CIR
from .._models.affine.vasicek import Vasicek
from .._models.base import AbstractModel
from .._models.lognormal.mean_reverting import MeanRevertingLognormal
from .._models.lognormal.randomized_regimes import RandomizedRegimes
from .._models.quadratic.model import QuadraticRegimes
from .._models.semi_markov.model import SemiMarkov

_RECENT_YEARS = 10
_SPEEDS = (0.01, 5.0)
_DURATIONS = (0.5, 50.0)
_SHAPES_OF_CURVES = (((1, 1), (5, 5), 1), ((0.5, 4), (10, 10), 1), ((2, 0.5), (1, 10), 8), ((5, 0.5), (2, 5), 5))
"""Starts: multiples of the speed, mean durations, and a multiple of the second sigma."""
_SHAPES = (0.5, 5.0)
_PREMIUMS = (-3, 3)

Bounds = dict[str, tuple[Any, Any]]


class Data(NamedTuple):
    history: History | None
    curve: Curve | None
    source: str
    by_likelihood: bool = False

    @property
    def dt(self) -> float:
        return 1 / 12 if self.history is None else self.history.dt

    @property
    def today(self) -> float:
        """The shortest rate of the curve, or else the last of the history."""
        return float(cast(History, self.history).rates[-1] if self.curve is None else np.asarray(self.curve.rates)[0])


class Recipe(NamedTuple):
    starts: list[AbstractModel]
    free: list[str] | None
    bounds: Bounds
    then: Callable[[Any], tuple[AbstractModel, Bounds]] | None = None
    """From the best fit, the start and the bounds of a second, slower one."""
    finish: Callable[[Any], AbstractModel] | None = None
    """Sets what the loss ignores, where that depends on the fitted values."""


def recipe(name: str, data: Data, options: dict[str, Any]) -> Recipe:
    make, accepted = _RECIPES[name]
    given = {option: value for option, value in options.items() if value is not None}
    if extra := sorted(set(given) - set(accepted)):
        raise ValueError(f"--{extra[0]} does not apply to the model {name}. Leave it out.")
    return make(data, **given)


def _matching_speed(variance: float, volatility: float, dt: float) -> float:
    """The speed at which a reverting process has this long-run variance and this volatility."""
    return -math.log1p(-min(volatility**2 * dt / (2 * variance), 0.9)) / dt


def _log_guess(data: Data, shift: float) -> tuple[float, float, float, float, Bounds]:
    """Today's rate, the mean, the variance of a matching lognormal's logarithm, the log volatility, and bounds."""
    if not abs(shift) <= 1:
        raise ValueError(f"--shift is {shift:g}. Rates are decimals: write 0.01 for 1%.")
    history, curve, bounds = data.history, data.curve, {}
    if history is not None:
        require_positive_rates(history.rates, shift, history._when)
    if curve is not None:
        require_positive_rates(np.asarray(curve.rates), shift, lambda n: f"at {tenor_label(curve.maturities[n])}")
        rates = (1e-5 - shift, _guess(Vasicek, data).bounds["level"][1])
        bounds = {"r0": rates, "level": rates, "speed": _SPEEDS, "sigma": (0, 1.5)}
    if history is None:
        return data.today, float(np.asarray(cast(Curve, curve).rates)[-1]), 0.2, 0.25, bounds
    found = sample_statistics(history.rates, history.dt, shift)
    variance = math.log1p((found.std / (found.mean + shift)) ** 2)
    bounds |= {"risk_premium": _PREMIUMS} if bounds else {}
    return data.today, float(found.mean), variance, float(found.log_volatility), bounds


class _Guess(NamedTuple):
    """A rough one-factor description of the data, with `sigma` in the model's own units."""

    r0: float
    speed: float
    level: float
    sigma: float
    spread: float
    bounds: Bounds


def _guess(kind: type[Vasicek | CIR], data: Data) -> _Guess:
    history, curve = data.history, data.curve
    seen = np.concatenate([np.asarray(part.rates) for part in (history, curve) if part is not None])
    seen = seen[~np.isnan(seen)]
    if kind is CIR and seen.min() < 0:
        raise ValueError(
            f"The data have a rate of {seen.min():.2%}, and CIR has no negative rates. Choose a Vasicek model."
        )
    if history is not None:
        found = history.statistics()
        level, spread = float(found.mean), float(found.std)
        speed = _matching_speed(spread**2, float(found.volatility), history.dt)
        sigma = spread * math.sqrt(2 * speed)
    else:
        speed, level, sigma, spread = 0.2, float(seen[-1]), 0.01, 0.02
    r0 = data.today
    rates = (0.0 if kind is CIR else min(-0.02, 1.5 * seen.min()), min(max(0.15, 1.5 * max(level, r0)), 1))
    if kind is CIR:
        sigma /= math.sqrt(max(level, 0.001))
    bounds = {"level": rates, "speed": (min(_SPEEDS[0], speed / 2), max(_SPEEDS[1], 2 * speed))}
    bounds["sigma"] = (0, max(0.5 if kind is CIR else 0.1, 2 * sigma))
    if curve is not None:
        bounds |= {"r0": rates} | ({} if history is None else {"risk_premium": _PREMIUMS})
    return _Guess(r0, speed, level, sigma, spread, bounds)


def _one_factor(kind: type[Vasicek | CIR], data: Data) -> Recipe:
    guess = _guess(kind, data)
    speeds = [guess.speed] if data.curve is None else [guess.speed, guess.speed / 5, 5 * guess.speed]
    return Recipe(
        [kind(r0=guess.r0, speed=speed, level=guess.level, sigma=guess.sigma) for speed in speeds], None, guess.bounds
    )


def _semi_markov(kind: type[Vasicek | CIR], data: Data, durations: str = "exponential") -> Recipe:
    guess = _guess(kind, data)
    low = guess.level - guess.spread
    levels = [max(low, guess.level / 3) if kind is CIR else low, guess.level + guess.spread]

    def start(regime: int, speeds: tuple[float, float], means: tuple[float, float], storm: float = 1) -> SemiMarkov:
        dynamics = kind(
            r0=guess.r0, speed=guess.speed * np.array(speeds), level=levels, sigma=[guess.sigma, storm * guess.sigma]
        )
        return SemiMarkov(dynamics=dynamics, duration=Exponential(means), transitions=[[0, 1], [1, 0]], regime=regime)

    if data.curve is None:
        starts = [start(int(guess.r0 > guess.level), (2, 2), (10, 10))]
        if data.by_likelihood:
            # Regimes that a likelihood finds differ mostly in their noise.
            starts = [start(0, (2, 2), (3, 3), storm) for storm in (3, 1 / 3)]
    else:
        # A curve has many local minima, and does not show which regime holds today.
        starts = [start(regime, *rest) for regime in (0, 1) for rest in _SHAPES_OF_CURVES]
    shared = {f"dynamics.{name}": bound for name, bound in guess.bounds.items()}

    def shaped(model: SemiMarkov) -> tuple[SemiMarkov, Bounds]:
        law = (Gamma if durations == "gamma" else Weibull)(shape=[1, 1], scale=model.duration.mean)
        return dataclasses.replace(model, duration=law), shared | {
            "duration.scale": _DURATIONS,
            "duration.shape": _SHAPES,
        }

    return Recipe(
        [*starts], None, shared | {"duration.mean": _DURATIONS}, None if durations == "exponential" else shaped
    )


def _quadratic(data: Data) -> Recipe:
    guess, dt = _guess(Vasicek, data), data.dt

    def start(regime: int, speeds: tuple[float, float], years: float, state: float) -> QuadraticRegimes:
        stay = math.exp(-dt / years)
        return QuadraticRegimes(
            state=state,
            # With no intercept and this sigma, the state has mean zero and moves by about 1 in a year.
            intercept=0,
            sigma=math.sqrt(dt),
            persistence=np.exp(-dt * guess.speed * np.array(speeds)),
            a0=[guess.level - guess.spread, guess.level + guess.spread / 2],
            a1=[guess.sigma] * 2,
            a2=[guess.sigma / 20] * 2,
            transitions=[[stay, 1 - stay], [1 - stay, stay]],
            regime=regime,
            dt=dt,
        )

    free = ["persistence", "a0", "a1", "a2", "transitions"]
    bounds = {
        "persistence": tuple(math.exp(-dt * speed) for speed in reversed(guess.bounds["speed"])),
        "a0": guess.bounds["level"],
        "a1": (0, max(0.03, 2 * guess.sigma)),
        "a2": (0, 0.01),
    }
    if data.curve is None:
        return Recipe([start(0, (2, 2), 10, 0)], free, bounds, finish=functools.partial(_starting_at, guess.r0))
    extra = {"state": (-6, 6)} | ({} if data.history is None else {"risk_premium": guess.bounds["risk_premium"]})
    starts = [start(regime, *rest) for regime in (0, 1) for rest in (((1, 1), 5, -1), ((4, 0.5), 3, 1))]
    return Recipe([*starts], [*free, *extra], bounds | extra)


def _starting_at(rate: float, model: QuadraticRegimes) -> QuadraticRegimes:
    """The model with today's rate at `rate`, in the regime that needs the least extreme state for it."""
    a0, a1, a2 = (np.asarray(part) for part in (model.a0, model.a1, model.a2))
    room = a1**2 + 4 * a2 * (rate - a0)
    if room.max() < 0:
        raise ValueError(f"The fitted model cannot go as low as the last rate, {rate:.2%}. Add --bound a2=0:0.0001.")
    states = np.where(room >= 0, 2 * (rate - a0) / (a1 + np.sqrt(abs(room))), np.inf)
    regime = int(np.argmin(abs(states)))
    return dataclasses.replace(model, state=states[regime], regime=regime)


def _lognormal(data: Data, shift: float = 0.0) -> Recipe:
    r0, mean, variance, volatility, bounds = _log_guess(data, shift)
    speed = _matching_speed(variance, volatility, data.dt)
    sigma = math.sqrt(2 * speed * variance)
    return Recipe([MeanRevertingLognormal(r0=r0, speed=speed, level=mean, sigma=sigma, shift=shift)], None, bounds)


def _randomized_regimes(
    data: Data, levels: str = "log-uniform", level: float | None = None, shift: float = 0.0
) -> Recipe:
    r0, mean, variance, volatility, bounds = _log_guess(data, shift)
    recent = mean if data.history is None else np.nanmean(data.history.rates[-round(_RECENT_YEARS / data.dt) :])
    # A half-life shorter than one observation is beyond what the history can show.
    fastest = math.log(2) / data.dt
    start = RandomizedRegimes(
        r0=r0,
        speed=min(4 * _matching_speed(variance, volatility, data.dt), fastest / 2),
        level=recent if level is None else level,
        sigma=volatility,
        new_level=(LogNormal if levels == "lognormal" else LogUniform)(mean=mean + shift, log_std=math.sqrt(variance)),
        duration=Gamma(shape=2, scale=10),
        shift=shift,
    )
    if data.curve is None:
        return Recipe([start], ["speed", "sigma", "new_level"], {"speed": (0, fastest)})
    bounds |= {"new_level.mean": (1e-4, bounds["level"][1] + shift), "new_level.log_std": (0, 1)}
    bounds = {path: bound for path, bound in bounds.items() if path != "level" or level is None}
    return Recipe([start], list(bounds), bounds)


_RECIPES = {
    "randomized-regimes": (_randomized_regimes, ("levels", "level", "shift")),
    "lognormal": (_lognormal, ("shift",)),
    "vasicek": (functools.partial(_one_factor, Vasicek), ()),
    "cir": (functools.partial(_one_factor, CIR), ()),
    "semi-markov-vasicek": (functools.partial(_semi_markov, Vasicek), ("durations",)),
    "quadratic": (_quadratic, ()),
    "semi-markov-cir": (functools.partial(_semi_markov, CIR), ("durations",)),
}
