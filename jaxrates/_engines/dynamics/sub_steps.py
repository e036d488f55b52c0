"""Draws of a general diffusion, in short steps that match its moments.

A step has the mean and the variance of the drift's linear part exactly, and the rest to second order, from
the coefficients at two points where it may end. It is a shifted lognormal with Milstein's skewness, which
becomes a lognormal above a floor where the volatility vanishes. At any other floor it reflects, by a draw
of the lowest point on the way (Lépingle 1995).
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp

from ..._core.arguments import Floats, float_dtype
from ..._numerics.special import mean_approach, mean_decay, ratio, safe_sqrt
from ..values.ranges import Floor

_SUB_STEPS_A_YEAR = 48
FLOOR_TIMES = (0.0, 1.0, 3.0, 10.0, 30.0)
"""Where a simulation looks for a floor. They ignore its length, so that more years extend a path."""

Local: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
"""The drift and the volatility at some points, at one time."""


def sub_steps(dt: float, resolution: int) -> int:
    return math.ceil(_SUB_STEPS_A_YEAR * dt - 1e-9) * resolution or 1


def sub_step(
    now: tuple[Floats, Floats], after: Local, floor: Floor, x: Floats, dt: Floats, shock: Floats, dip: Floats | None
) -> Floats:
    """`now` has the coefficients at `x`. `shock` is normal, and `dip` is exponential where the floor may reflect."""
    drift, volatility = now
    ahead = floor.above(x + drift * dt)
    rise = abs(volatility) * safe_sqrt(dt) + jnp.finfo(float_dtype()).eps ** (1 / 3) * (abs(ahead) + 0.01)
    fall = jnp.where(floor.exists, jnp.minimum(rise, 0.9 * (ahead - floor.level)), rise)
    (high_drift, high), (low_drift, low) = after(ahead + rise), after(ahead - fall)
    span = rise + fall
    slope, upper = (high_drift - low_drift) / span, fall / span
    bend = low_drift + upper * (high_drift - low_drift) - drift - slope * (ahead - x)
    mean = x + dt * (drift * mean_decay(-slope * dt) + bend * mean_approach(-slope * dt))
    variance = dt * mean_decay(-2 * slope * dt) * (volatility**2 + low**2 + upper * (high**2 - low**2)) / 2

    calm = floor.exists & floor.is_calm
    room = jnp.where(calm, floor.above(mean) - floor.level, 1)
    spread = jnp.where(calm, variance / jnp.maximum(room**2, 1e-30), 0)
    nearness = jnp.clip(spread * 20, 0, 1)
    skew = (abs(high) - abs(low)) / span * safe_sqrt(dt)
    skew += nearness**2 * (3 - 2 * nearness) * (safe_sqrt(jnp.log1p(spread)) - skew)
    std = safe_sqrt(variance)
    direction = jnp.where(volatility < 0, -1, 1)
    score = direction * shock - skew / 2
    move = mean - x + ratio(std * score * mean_decay(-skew * score), jnp.sqrt(mean_decay(-(skew**2))), 0.0)
    if dip is not None:
        lowest = x + (move - safe_sqrt(move**2 + 2 * variance * dip)) / 2
        move += jnp.where(floor.is_calm | (lowest > floor.level), 0, floor.level - lowest)
    return jnp.where(floor.exists & (x + move < floor.level), floor.level, x + move)
