"""Where a fit of `QuadraticRegimes` starts."""

import dataclasses
import functools
import math

import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats
from ..priors import Near, WithinFactor
from ..starts import Data, Plan, guess_from
from .model import QuadraticRegimes


def plan_quadratic(data: Data) -> Plan:
    guess, dt = guess_from(data), data.dt

    def start(
        regime: int, speeds: tuple[float, float], years: float, state: float, storm: float = 1
    ) -> QuadraticRegimes:
        lasts = math.exp(-dt / years)
        return QuadraticRegimes(
            state=state,
            # With no intercept and this sigma, the state has mean zero and moves by about 1 in a year.
            intercept=0,
            sigma=math.sqrt(dt),
            persistence=np.exp(-dt * guess.speed * np.array(speeds)),
            a0=[guess.level - guess.spread, guess.level + guess.spread / 2],
            a1=[guess.sigma, storm * guess.sigma],
            a2=[guess.sigma / (1000 if data.by_likelihood else 20)] * 2,
            transitions=[[lasts, 1 - lasts], [1 - lasts, lasts]],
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
    if data.curve is None and data.by_likelihood:
        return Plan([start(0, (2, 2), 3, 0, storm) for storm in (3, 1 / 3)], free, bounds)
    if data.curve is None:
        return Plan([start(0, (2, 2), 10, 0)], free, bounds, finish=functools.partial(_starting_at, guess.r0))
    extra = {"state": (-6, 6)} | ({} if data.history is None else {"risk_premium": guess.bounds["risk_premium"]})
    starts = [start(regime, *rest) for regime in (0, 1) for rest in (((1, 1), 5, -1), ((4, 0.5), 3, 1))]
    usual = guess.priors()
    priors = {"a0": usual["level"], "a1": usual["sigma"], "risk_premium": usual["risk_premium"], "state": Near(0, 3)}
    priors |= {"persistence": _Decay(0.2 * dt, 3), "transitions": _Leaving(dt / 5, 2)}
    return Plan([*starts], [*free, *extra], bounds | extra, priors=priors | {"a2": WithinFactor(guess.sigma / 20, 3)})


class _Decay(WithinFactor):
    subject = "minus its logarithm: "

    def quantity(self, value: Floats) -> Floats:
        return -jnp.log(value)


class _Leaving(WithinFactor):
    subject = "a switch: "

    def quantity(self, value: Floats) -> Floats:
        return 1 - jnp.diag(value)


def _starting_at(rate: float, model: QuadraticRegimes) -> QuadraticRegimes:
    """The model with today's rate at `rate`, in the regime that needs the least extreme state for it."""
    a0, a1, a2 = (np.asarray(part) for part in (model.a0, model.a1, model.a2))
    room = a1**2 + 4 * a2 * (rate - a0)
    if room.max() < 0:
        raise ValueError(
            f"The fitted model cannot go as low as the last rate, {rate:.2%}. Keep a2 below 0.0001 with `bound`."
        )
    states = np.where(room >= 0, 2 * (rate - a0) / (a1 + np.sqrt(abs(room))), np.inf)
    regime = int(np.argmin(abs(states)))
    return dataclasses.replace(model, state=states[regime], regime=regime)
