"""Black–Karasinski prices against the same scheme on SciPy's banded solver, and those of RandomizedRegimes."""

import math

import jax
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_banded

import jaxrates as jxr

from .timing import race

YEARS = np.arange(1.0, 31)
R0, SPEED, LEVEL, SIGMA = 0.06, 0.1, 0.04, 0.85
DAMPING = 1 - math.sqrt(0.5)


def scipy_log_prices(cells: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The library's nodes, steps and two implicit stages, with all that does not change hoisted from the loop."""
    extent = 6 * SIGMA * math.sqrt(-math.expm1(-2 * SPEED * 30) / (2 * SPEED)) + 0.01
    x = 2 * np.sinh(np.linspace(-math.asinh(extent / 2), math.asinh(math.log(100 / LEVEL) / 2), cells + 1))
    dates = 2 * np.expm1(math.log1p(15) * np.linspace(0, 1, steps + 1))
    gaps, drift = np.diff(x), -SPEED * x
    below, above = gaps[:-1], gaps[1:]
    up = np.r_[drift[0] / gaps[0], (SIGMA**2 + drift[1:-1] * below) / (above * (above + below)), 0]
    down = np.r_[0, (SIGMA**2 - drift[1:-1] * above) / (below * (above + below)), -drift[-1] / gaps[-1]]
    moves, growth = np.array([-down, up + down, -up]), np.exp(x)
    trends = LEVEL * (R0 / LEVEL) ** np.exp(-SPEED * (dates[1:] + dates[:-1]) / 2)
    near = np.searchsorted(x, 0) + np.arange(-3, 3)
    masses, totals = np.zeros(cells + 1), [1.0]
    masses[near] = np.linalg.solve(np.vander(x[near], increasing=True).T, np.eye(6)[0])
    for length, trend in zip(DAMPING * np.diff(dates), trends, strict=True):
        bands = length * moves
        bands[1] += 1 + length * trend * growth
        first = solve_banded((1, 1), bands, masses, check_finite=False)
        masses = solve_banded((1, 1), bands, masses + (1 / DAMPING - 1) * (first - masses), check_finite=False)
        totals.append(masses.sum())
    return dates, np.log(totals)


def scipy_prices() -> np.ndarray:
    (dates, coarse), fine = scipy_log_prices(96, 64), scipy_log_prices(192, 128)[1][::2]
    return np.exp(CubicSpline(dates, fine + (fine - coarse) / 3)(YEARS))


def run(quick: bool) -> None:
    model = jxr.MeanRevertingLognormal(r0=R0, speed=SPEED, level=LEVEL, sigma=SIGMA, compensation="none")
    prices = jax.jit(lambda model: model.bond_price(YEARS))
    with_gradient = jax.jit(jax.value_and_grad(lambda model: model.bond_price(YEARS).sum()))
    contenders = {"jaxrates": lambda: prices(model)}
    if not quick:
        contenders["jaxrates, with the gradient of their sum"] = lambda: with_gradient(model)
    race("30 Black–Karasinski prices", contenders, {"SciPy": scipy_prices}, 1 if quick else 101)
    print(f"  The two differ by at most {1e4 * abs(np.log(prices(model) / scipy_prices()) / YEARS).max():.4f} bp.")
    if not quick:
        levels, duration = jxr.LogNormal(mean=0.064, log_std=0.6512), jxr.Gamma(shape=3, scale=0.5)
        regimes = jxr.RandomizedRegimes(
            r0=0.03, speed=0.51, level=0.045, sigma=0.12, new_level=levels, duration=duration
        )
        ours = {"prices": lambda: prices(regimes), "with the gradient of their sum": lambda: with_gradient(regimes)}
        race("30 RandomizedRegimes prices", ours, {}, 9)
