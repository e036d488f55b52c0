"""Guo and Huang: the equation, each slip of the scheme alone, and the pinned edges."""

import math
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import ArrayLike

import jaxrates as jxr

from .row import Row

TITLE = "Guo and Huang (1997)"
SLIPS = ("sign", "drift", "factor p", "edges")
GROWTH, TOP = 0.15, 0.2
Coefficient = Callable[[float, np.ndarray], ArrayLike]


def scheme(
    drift: Coefficient, volatility: Coefficient, horizon: float, r0: float, slips: Collection[str], steps: int
) -> float:
    """(3.3) to (3.9) on rates from 0 to 20%, with only these of their slips."""
    rates, h = np.linspace(0, TOP, 21, retstep=True)
    p, inner, v = horizon / steps, rates[1:-1], rates.copy()
    sign, way = (-1 if slip in slips else 1 for slip in ("sign", "drift"))
    source = inner * (p if "factor p" in slips else 1)
    with np.errstate(all="ignore"):
        for n in range(steps - 1, -1, -1):
            spread = p * np.asarray(volatility(n * p, inner)) ** 2 / h**2
            push = way * p * np.asarray(drift(n * p, inner)) / h
            known = v[1:-1] + (spread + push) / 2 * v[2:] + (spread - push) / 2 * v[:-2] + source / (steps - n)
            v[1:-1] = known / (1 + sign / (steps - n) + spread)
            if "edges" not in slips:
                v[0], v[-1] = 2 * v[1] - v[2], 2 * v[-2] - v[-3]
    return float(v[round(r0 / h)])


def average(r0: float, horizon: float) -> float:
    """The mean of r depends on a linear drift alone, so Vasicek's at a negative speed serves for any volatility."""
    return float(jxr.Vasicek(r0=r0, speed=-GROWTH, level=0.0, sigma=0.0).long_term_return(horizon))


def equation() -> Row:
    """A constant rate has v = r, and so 𝓛v = 0."""
    r = v = 0.05
    return Row("(2.4): the residual of a constant 5%, 10 years", (r + v) / 10, (r - v) / 10, 0, "a solution")


def slips_alone() -> list[Row]:
    """Example 1 over a year, from 5%."""

    def solve(sigma: float, *slips: str, steps: int = 2000) -> float:
        # The second difference has its centre at step n and its sides at n + 1. That slows time by 1 + p σ² / h².
        return scheme(lambda t, r: GROWTH * r, lambda t, r: sigma * r, 1, 0.05, slips, steps)

    noisy, calm, truth = solve(1), solve(0), average(0.05, 1)
    return [
        Row("(3.4), the sign alone: a year's average from 5%", solve(1, "sign"), noisy, truth, "Vasicek", 2e-3),
        Row("(3.4), the same at σ = 0", solve(0, "sign"), calm, truth, "Vasicek", 2e-4),
        Row("(3.5), the drift's signs alone", solve(1, "drift"), noisy, truth, "Vasicek", 2e-3),
        Row("(3.6), the factor p alone", solve(1, "factor p"), noisy, truth, "Vasicek", 2e-3),
        Row("(3.3) with no slip: 10 steps, against 2,000", solve(1, steps=10), noisy, truth, "Vasicek", 2e-3),
    ]


def edges() -> Row:
    """At σ = 0 the pinned problem has a closed form: the rate grows until it meets the edge, and stays there."""
    r0, horizon = 0.15, 10
    arrival = math.log(TOP / r0) / GROWTH
    pinned = ((TOP - r0) / GROWTH + TOP * (horizon - arrival)) / horizon
    linear = scheme(lambda t, r: GROWTH * r, lambda t, r: 0 * r, horizon, r0, (), 2000)
    return Row("(2.13), (2.14): 10 years' average from 15%", pinned, linear, average(r0, horizon), "Vasicek", 2e-3)


def rows() -> list[Row]:
    return [equation(), *slips_alone(), edges()]
