"""Where a fit of `Vasicek` or `CIR` starts."""

from typing import Any

from ..starts import Data, Plan, guess_from


def plan_one_factor(kind: Any, square_root: bool, data: Data) -> Plan:
    guess = guess_from(data, square_root)
    speeds = [guess.speed] if data.curve is None else [guess.speed, guess.speed / 5, 5 * guess.speed]
    starts = [kind(r0=guess.r0, speed=speed, level=guess.level, sigma=guess.sigma) for speed in speeds]
    return Plan(starts, None, guess.bounds, priors=guess.priors(square_root))
