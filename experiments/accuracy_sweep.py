"""Compiled answers on the default grid, over a seeded sweep of parameters: how many are NaN, and how wrong the rest.

The reference is a closed form where there is one, and otherwise the same model on a grid twice as fine. A second
table draws only models within the bounds of `fit_model`, and asks about 30 years and the long run.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxrates as jxr

from .catalogue import ALTERNATE, Power, Reverting
from .common import options, table

MATURITIES = np.array([0.25, 1, 5, 10, 30, 50, 100])
HOUR = 1 / 8766


class Draw(NamedTuple):
    """The last axis has the two regimes."""

    r0: Any
    speed: Any
    level: Any
    sigma: Any
    duration: Any
    shape: Any


def draws(count: int, seed: int = 0) -> Draw:
    def between(low: float, high: float, number: int) -> np.ndarray:
        return np.random.default_rng([seed, number]).uniform(low, high, (count, 2))

    def in_logs(low: float, high: float, number: int) -> np.ndarray:
        return np.exp(between(np.log(low), np.log(high), number))

    rates = between(0, 0.08, 0)[:, 0], in_logs(0.002, 5, 1), between(0, 0.1, 2), between(0.001, 0.03, 3)
    return Draw(*rates, in_logs(HOUR, 50, 4), in_logs(0.3, 30, 5))


def vasicek(draw: Draw, regime: Any = slice(None)) -> jxr.Vasicek:
    return jxr.Vasicek(r0=draw.r0, speed=draw.speed[regime], level=draw.level[regime], sigma=draw.sigma[regime])


def diffusion(draw: Draw, regime: Any = slice(None)) -> jxr.Diffusion:
    drift = Reverting(draw.speed[regime], draw.level[regime])
    return jxr.Diffusion(r0=draw.r0, drift=drift, volatility=draw.sigma[regime])


def cir(draw: Draw) -> jxr.CIR:
    return jxr.CIR(r0=draw.r0, speed=draw.speed, level=draw.level, sigma=5 * draw.sigma)


def square_root(draw: Draw) -> jxr.Diffusion:
    """CIR, which the library cannot tell from any other diffusion."""
    return jxr.Diffusion(r0=draw.r0, drift=Reverting(draw.speed, draw.level), volatility=Power(5 * draw.sigma, 0.5))


def switching(dynamics: Any, draw: Draw, law: str = "Gamma", resolution: int = 1) -> jxr.SemiMarkov:
    durations = {
        "Exponential": lambda: jxr.Exponential(draw.duration),
        "Gamma": lambda: jxr.Gamma(draw.shape, draw.duration / draw.shape),
        "Weibull": lambda: jxr.Weibull(draw.shape, draw.duration / jax.scipy.special.gamma(1 + 1 / draw.shape)),
    }
    return jxr.SemiMarkov(dynamics=dynamics, duration=durations[law](), transitions=ALTERNATE, resolution=resolution)


Build = Callable[[Draw], jxr.AbstractModel]


def _and_finer(build: Build) -> tuple[Build, Build]:
    return build, lambda draw: dataclasses.replace(build(draw), resolution=2)


FAMILIES: dict[str, tuple[Build, Build]] = {
    "Vasicek, Gamma durations": _and_finer(lambda draw: switching(vasicek(draw), draw)),
    "Vasicek, Weibull durations": _and_finer(lambda draw: switching(vasicek(draw), draw, "Weibull")),
    "Vasicek, Exponential durations": _and_finer(lambda draw: switching(vasicek(draw), draw, "Exponential")),
    "CIR, Gamma durations": _and_finer(lambda draw: switching(cir(draw), draw)),
    "Diffusion": (lambda draw: diffusion(draw, 0), lambda draw: vasicek(draw, 0)),
    "Diffusion, Gamma durations": (
        lambda draw: switching(diffusion(draw), draw),
        lambda draw: switching(vasicek(draw), draw, resolution=2),
    ),
    "Square-root Diffusion, Gamma durations": (
        lambda draw: switching(square_root(draw), draw),
        lambda draw: switching(cir(draw), draw, resolution=2),
    ),
}
"""Each model, and its reference."""


def answers(build: Build, sample: Draw) -> np.ndarray:
    """By draw: the zero rates, and the mean squares of the rate."""

    @jax.jit
    def ask(draw: Draw) -> jax.Array:
        model = build(draw)
        return jnp.stack([model.zero_rate(MATURITIES), model.rate_moment(MATURITIES, 2)])

    return np.array([ask(Draw(*row)) for row in zip(*sample, strict=True)], float)


class Outcome(NamedTuple):
    missing: float
    """The share of answers that are NaN."""
    unchecked: float
    """The share that are numbers, and have no reference."""
    worst_yield: float
    worst_moment: float
    """Relative to the moment, plus the square of 1%."""


def outcome(given: np.ndarray, truth: np.ndarray) -> Outcome:
    misses = abs(given - truth)
    overflows = np.stack([-truth[:, 0] * MATURITIES > np.log(np.finfo(jnp.zeros(()).dtype).max)] * 2, axis=1)
    overflows[:, 1] = False
    worst = np.nanmax(misses[:, 0]), np.nanmax(misses[:, 1] / (truth[:, 1] + 1e-4))
    return Outcome(np.isnan(given[~overflows]).mean(), (np.isfinite(given) & np.isnan(truth)).mean(), *worst)


def sweep(family: str, count: int, seed: int = 0) -> list[Outcome]:
    """In 64 bits and in 32."""
    (build, reference), sample, outcomes = FAMILIES[family], draws(count, seed), []
    with jax.enable_x64(True):
        truth = answers(reference, sample)
    for is_double in (True, False):
        with jax.enable_x64(is_double):
            outcomes.append(outcome(answers(build, sample), truth))
    return outcomes


def within_bounds(law: str, count: int, premium: float = 0.0, seed: int = 0) -> np.ndarray:
    """Whether each answer is NaN, by draw: zero rates and mean squares to 30 years, and five long-run statistics.

    Positive parameters are even in their logarithms, and risk premiums lie within ± `premium`.
    """
    random, years = np.random.default_rng(seed), np.array([0.25, 1, 2, 5, 10, 20, 30])
    ranges = np.log([(0.01, 5), (0.001, 0.1), (0.5, 5), (0.5, 50)])

    @jax.jit
    def ask(positive: jax.Array, rates: jax.Array, premium: jax.Array) -> jax.Array:
        speed, sigma, shape, scale = positive
        dynamics = jxr.Vasicek(r0=rates[0], speed=speed, level=rates[1:], sigma=sigma, risk_premium=premium)
        duration = jxr.Exponential(scale) if law == "Exponential" else getattr(jxr, law)(shape, scale)
        model = jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=ALTERNATE)
        statistics = jnp.stack(jax.tree.leaves(model.statistics())[:5])
        return jnp.isnan(jnp.concatenate([model.zero_rate(years), model.rate_moment(years, 2), statistics]))

    def one() -> jax.Array:
        positive = np.exp(random.uniform(ranges[:, :1], ranges[:, 1:], (4, 2)))
        return ask(positive, random.uniform(-0.02, 0.15, 3), random.uniform(-premium, premium))

    return np.array([one() for _ in range(count)])


def main(arguments: Sequence[str] | None = None) -> None:
    quick = options(__doc__, arguments).quick
    families, count = (["Vasicek, Exponential durations"], 5) if quick else (FAMILIES, 100)
    rows = [
        [family, bits, f"{given.missing:.2%}", f"{given.unchecked:.2%}", f"{1e4 * given.worst_yield:.2g}"]
        + [f"{given.worst_moment:.1e}"]
        for family in families
        for bits, given in zip((64, 32), sweep(family, count), strict=True)
    ]
    header = ["", "bits", "NaN", "no reference", "worst yield, bp", "worst moment"]
    table(f"{count} draws, at {len(MATURITIES)} maturities to 100 years", header, rows)
    if not quick:
        cases = [(law, premium) for law in ("Exponential", "Gamma", "Weibull") for premium in (0, 3)]
        missing = [within_bounds(law, 400, premium) for law, premium in cases]
        rows = [
            [*case, f"{nan.mean():.2%}", f"{nan[:, :7].mean():.2%}"] for case, nan in zip(cases, missing, strict=True)
        ]
        table("400 models within the bounds of a fit", ["", "largest premium", "NaN", "of the yields alone"], rows)


if __name__ == "__main__":
    main()
