"""What the families share in starting a fit: the data, a rough description of them, and plausible bounds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from .._market.curve import Curve
from .._market.history import History
from .base import AbstractModel
from .priors import Near, WithinFactor

SPEEDS = (0.01, 5.0)
PREMIUMS = (-3, 3)

Bounds = dict[str, tuple[Any, Any]]


class Data(NamedTuple):
    history: History | None
    curve: Curve | None
    by_likelihood: bool = False
    with_priors: bool = False

    @property
    def dt(self) -> float:
        return 1 / 12 if self.history is None else self.history.dt

    @property
    def today(self) -> float:
        """The shortest rate of the curve, or else the last of the history."""
        return float(cast(History, self.history).rates[-1] if self.curve is None else np.asarray(self.curve.rates)[0])


class Plan(NamedTuple):
    """The starts of a fit, the parameters that it moves, and their plausible bounds."""

    starts: list[AbstractModel]
    free: list[str] | None
    bounds: Bounds
    then: Callable[[Any], tuple[AbstractModel, Bounds]] | None = None
    """From the best fit, the start and the bounds of a second, slower one."""
    finish: Callable[[Any], AbstractModel] | None = None
    """Sets what the loss ignores, where that depends on the fitted values."""
    priors: dict[str, Near] | None = None
    for_limits: tuple[str, ...] = ()
    """What the data cannot determine, and tuning to limits may move too."""


def matching_speed(variance: float, volatility: float, dt: float) -> float:
    """The speed at which a reverting process has this long-run variance and this volatility."""
    return -math.log1p(-min(volatility**2 * dt / (2 * variance), 0.9)) / dt


class Guess(NamedTuple):
    """A rough one-factor description of the data, with `sigma` in the model's own units."""

    r0: float
    speed: float
    level: float
    sigma: float
    spread: float
    bounds: Bounds

    def priors(self, square_root: bool = False) -> dict[str, Near]:
        """A half-life of years, the history's range and volatility, and a price of risk of the order of a stock's."""
        return {
            "speed": WithinFactor(0.2, 3),
            "level": Near(self.level, max(self.spread, 0.02)),
            "sigma": WithinFactor(self.sigma, 1.6),
            "risk_premium": Near(0, 1.5 if square_root else 0.3),
        }


def guess_from(data: Data, square_root: bool = False) -> Guess:
    history, curve = data.history, data.curve
    seen = np.concatenate([np.asarray(part.rates) for part in (history, curve) if part is not None])
    seen = seen[~np.isnan(seen)]
    if square_root and seen.min() < 0:
        raise ValueError(
            f"The data have a rate of {seen.min():.2%}, and CIR has no negative rates. Choose a Vasicek model."
        )
    if history is not None:
        sample = history.statistics()
        level, spread = float(sample.mean), float(sample.std)
        speed = matching_speed(spread**2, float(sample.volatility), history.dt)
        sigma = spread * math.sqrt(2 * speed)
    else:
        speed, level, sigma, spread = 0.2, float(seen[-1]), 0.01, 0.02
    r0 = data.today
    rates = (0.0 if square_root else min(-0.02, 1.5 * seen.min()), min(max(0.15, 1.5 * max(level, r0)), 1))
    if square_root:
        sigma /= math.sqrt(max(level, 0.001))
    bounds = {"level": rates, "speed": (min(SPEEDS[0], speed / 2), max(SPEEDS[1], 2 * speed))}
    bounds["sigma"] = (0, max(0.5 if square_root else 0.1, 2 * sigma))
    if curve is not None:
        bounds |= {"r0": rates} | ({} if history is None else {"risk_premium": PREMIUMS})
    return Guess(r0, speed, level, sigma, spread, bounds)


def require_positive_rates(rates: np.ndarray, shift: float, when: Callable[[int], str]) -> None:
    if np.any(too_low := rates + shift <= 0):
        first, needed = int(np.argmax(too_low)), 0.0 - np.nanmin(rates)
        raise ValueError(
            f"The rate {when(first)} is {rates[first]:.2%}, and a lognormal model needs every rate plus shift "
            f"above zero. Set shift to more than {needed:g}, such as {math.ceil(100 * needed + 0.5) / 100:g}, "
            "or use Vasicek."
        )


def plan_one_factor(kind: Any, square_root: bool, data: Data) -> Plan:
    """For `Vasicek` or `CIR`."""
    guess = guess_from(data, square_root)
    speeds = [guess.speed] if data.curve is None else [guess.speed, guess.speed / 5, 5 * guess.speed]
    starts = [kind(r0=guess.r0, speed=speed, level=guess.level, sigma=guess.sigma) for speed in speeds]
    return Plan(starts, None, guess.bounds, priors=guess.priors(square_root))
