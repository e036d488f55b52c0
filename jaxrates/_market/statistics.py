"""Summary statistics of a rate, as a model or a history gives them."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._core.arguments import Floats, arrays_for
from .._core.parameters import Readable


class Statistics(Readable):
    """Statistics of a rate, from `History.statistics` or a model's `statistics`. One that does not exist is NaN.

    **Attributes:**

    - `mean`, `std`: decimal rates.
    - `skewness`, `kurtosis`: 0 and 3 for a normal law.
    - `volatility`, `log_volatility`: the standard deviations of one step's change in r and in ln r, per square
      root of a year.

    **Example:**

    >>> import jaxrates as jxr
    >>> statistics = jxr.History(rates=[0.02, 0.04, 0.02], dt=1).statistics()
    >>> print(f"{statistics.mean:.4f} {statistics.volatility:.4f}")
    0.0267 0.0200
    """

    mean: Floats
    std: Floats
    skewness: Floats
    kurtosis: Floats
    volatility: Floats
    log_volatility: Floats


STATISTICS = tuple(field.name for field in dataclasses.fields(Statistics))


def sample_statistics(rates: Any, dt: float, shift: Any = 0.0, counted: Any = True) -> Statistics:
    """With divisor n, skipping NaN. `log_volatility` is that of the rate plus `shift`.

    The volatilities use only the steps that are `counted`, as in `History.counted`.
    """
    xp = arrays_for(rates, shift, counted)
    rates, shift = xp.asarray(rates), xp.asarray(shift)
    seen = ~xp.isnan(rates)
    paired = seen[1:] & seen[:-1] & xp.asarray(counted)
    rates = xp.where(seen, rates, rates[xp.argmax(seen)])

    def central_moments(values: Any, included: Any) -> list[Any]:
        # Measured from one of the values, a constant series has a variance of exactly zero.
        origin = values[xp.argmax(included)]
        mean = xp.where(included, values - origin, 0).sum() / included.sum()
        gaps = xp.where(included, values - origin - mean, 0)
        squares = gaps * gaps
        return [origin + mean, *(power.sum() / included.sum() for power in (squares, squares * gaps, squares**2))]

    def volatility(values: Any) -> Any:
        return xp.sqrt(central_moments(xp.diff(values), paired)[1] / dt)

    with np.errstate(all="ignore"):
        mean, variance, third, fourth = central_moments(rates, seen)
        logs = xp.log(xp.where(rates + shift > 0, rates + shift, math.nan))
        shape = third / variance**1.5, fourth / variance**2
        return Statistics(mean, xp.sqrt(variance), *shape, volatility(rates), volatility(logs))
