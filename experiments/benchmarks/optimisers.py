"""The default searches against those of Optimistix, on the same losses and in the same unconstrained parameters."""

from typing import Any

import equinox as eqx
import jax
import optimistix

import jaxrates as jxr

from ..common import table
from .timing import medians, seconds


def compare(name: str, start: jxr.AbstractModel, loss: Any, bounds: dict[str, Any], rounds: int) -> list[list[Any]]:
    fit = jxr.calibrate(start, loss, bounds=bounds)
    theta, build = jxr.unconstrain(start, fit.free, bounds)

    @eqx.filter_jit
    def peer(theta: Any) -> Any:
        if loss._evaluate(start)[1] is None:
            solve, solver, part = optimistix.minimise, optimistix.BFGS(1e-6, 1e-8), 0
        else:
            solve, solver, part = optimistix.least_squares, optimistix.LevenbergMarquardt(1e-6, 1e-8), 1
        return solve(lambda theta, _: loss._evaluate(build(theta))[part], solver, theta, max_steps=1000, throw=False)

    seconds(lambda: peer(theta).value)
    found = peer(theta)
    ours, theirs = medians([lambda: jxr.calibrate(start, loss, bounds=bounds), lambda: peer(theta).value], rounds)
    reached = float(jax.jit(lambda theta: loss(build(theta)))(found.value))
    steps = int(found.stats["num_steps"])
    return [[name, "jaxrates", fit.steps, fit.loss, 1e3 * ours], ["", "Optimistix", steps, reached, 1e3 * theirs]]


def run(quick: bool) -> None:
    rates, vasicek = jxr.example_rates(), jxr.Vasicek(r0=0.02, speed=0.2, level=0.05, sigma=0.01)
    limits = {"speed": (0.01, 5), "level": (-0.02, 0.15), "sigma": (0, 0.1)}
    dynamics = jxr.Vasicek(r0=0.02, speed=0.2, level=[0.02, 0.06], sigma=[0.005, 0.02])
    two = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([5, 3]), transitions=[[0, 1], [1, 0]])
    of_two = {f"dynamics.{name}": ends for name, ends in limits.items()} | {"duration.mean": (0.5, 50)}
    cases = [(f"Vasicek, curve of {year}", vasicek, jxr.BondPriceLoss(rates.curve(year)), limits) for year in (1993,)]
    if not quick:
        cases += [(f"Vasicek, curve of {y}", vasicek, jxr.BondPriceLoss(rates.curve(y)), limits) for y in (2004, 2013)]
        cases += [(f"two regimes, curve of {y}", two, jxr.BondPriceLoss(rates.curve(y)), of_two) for y in (1993, 2013)]
        cases += [("two regimes, likelihood", two, jxr.LikelihoodLoss(rates.history("10y")), of_two)]
    rows = [row for case in cases for row in compare(*case, 1 if quick else 5)]
    table("A whole call of calibrate, and Optimistix's search alone", ["", "", "steps", "loss", "ms"], rows)
