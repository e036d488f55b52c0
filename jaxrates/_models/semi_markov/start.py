"""Where a fit of two regimes starts."""

import dataclasses
from typing import Any

import numpy as np

from ..._laws.durations import Exponential, law_by_name
from ..priors import WithinFactor
from ..starts import Bounds, Data, Plan, guess_from
from .model import SemiMarkov

_DURATIONS = (0.5, 50.0)
_SHAPES_OF_CURVES = (((1, 1), (5, 5), 1), ((0.5, 4), (10, 10), 1), ((2, 0.5), (1, 10), 8), ((5, 0.5), (2, 5), 5))
"""Starts: multiples of the speed, mean durations, and a multiple of the second sigma."""
_WITH_PRIORS = (((2, 2), (5, 5), 1), ((8, 1), (3, 10), 1))
_SHAPES = (0.5, 5.0)


def plan_semi_markov(kind: Any, square_root: bool, data: Data, durations: str = "exponential") -> Plan:
    law, guess = law_by_name(durations), guess_from(data, square_root)
    low = guess.level - guess.spread
    levels = [max(low, guess.level / 3) if square_root else low, guess.level + guess.spread]

    def start(regime: int, speeds: tuple[float, float], means: tuple[float, float], storm: float = 1) -> SemiMarkov:
        dynamics = kind(
            r0=guess.r0, speed=guess.speed * np.array(speeds), level=levels, sigma=[guess.sigma, storm * guess.sigma]
        )
        return SemiMarkov(dynamics=dynamics, duration=Exponential(means), transitions=[[0, 1], [1, 0]], regime=regime)

    if data.curve is None:
        starts = [start(int(guess.r0 > guess.level), (2, 2), (10, 10))]
        if data.by_likelihood:
            # Regimes that a likelihood finds differ mostly in their volatility.
            starts = [start(0, (2, 2), (3, 3), storm) for storm in (3, 1 / 3)]
    else:
        # A curve has many local minima, and does not show which regime holds today.
        starts = [start(regime, *rest) for regime in (0, 1) for rest in _SHAPES_OF_CURVES]
    shared = {f"dynamics.{name}": bound for name, bound in guess.bounds.items()}

    def shaped(model: SemiMarkov) -> tuple[SemiMarkov, Bounds]:
        bounds = {"duration.scale": _DURATIONS, "duration.shape": _SHAPES}
        return dataclasses.replace(model, duration=law(model.duration.mean)), shared | bounds

    if data.with_priors:
        # Priors leave few minima, so the shapes are free from the start.
        starts = [start(regime, *rest) for regime in (0, 1) for rest in _WITH_PRIORS]
        priors = {f"dynamics.{name}": prior for name, prior in guess.priors(square_root).items()}
        years = WithinFactor(5, 2)
        if durations == "exponential":
            return Plan([*starts], None, shared | {"duration.mean": _DURATIONS}, priors=priors | {"duration": years})
        priors |= {"duration.scale": years, "duration.shape": WithinFactor(1.5, 1.6)}
        return Plan([shaped(one)[0] for one in starts], None, shaped(starts[0])[1], priors=priors)
    return Plan([*starts], None, shared | {"duration.mean": _DURATIONS}, None if durations == "exponential" else shaped)
