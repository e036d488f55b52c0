"""Simulation against vectorised NumPy, with all paths kept in memory."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import numpy as np

import jaxrates as jxr

from ..common import options, sampled, table
from .timing import race

DT, R0, SPEED, LEVEL = 1 / 12, 0.03, 0.22, 0.05
KEPT = np.exp(-SPEED * DT)
NOISE = np.sqrt((1 - KEPT**2) / (2 * SPEED))


def numpy_vasicek(paths: int, steps: int) -> np.ndarray:
    """Time runs down the first axis, which is the faster layout, and the transpose is a free view."""
    generator, rates = np.random.default_rng(0), np.empty((steps + 1, paths))
    rates[0] = R0
    for step in range(steps):
        rates[step + 1] = KEPT * rates[step] + (1 - KEPT) * LEVEL + 0.01 * NOISE * generator.standard_normal(paths)
    return rates.T


def numpy_regimes(paths: int, steps: int, shape: float, scale: float) -> np.ndarray:
    """Exact switches inside steps. It has no compensation, which jaxrates pays to compute."""
    generator, logs = np.random.default_rng(0), np.empty((steps + 1, paths))
    half = np.sqrt(3) * 0.4
    centre = np.log(0.064 * half / np.sinh(half))
    logs[0], level = np.log(R0), np.full(paths, np.log(LEVEL))
    switch = generator.random(paths) * generator.gamma(shape + 1, scale, paths)
    for step in range(1, steps + 1):
        logs[step] = KEPT * logs[step - 1] + (1 - KEPT) * level + 0.13 * NOISE * generator.standard_normal(paths)
        due = np.flatnonzero(switch <= step * DT)
        while due.size:
            new = generator.uniform(centre - half, centre + half, due.size)
            logs[step, due] -= (new - level[due]) * np.expm1(-SPEED * (step * DT - switch[due]))
            level[due] = new
            switch[due] += generator.gamma(shape, scale, due.size)
            due = due[switch[due] <= step * DT]
    return np.exp(logs, out=logs).T


def regimes(shape: float, scale: float, compensation: str = "exact") -> jxr.RandomizedRegimes:
    return jxr.RandomizedRegimes(
        r0=R0,
        speed=SPEED,
        level=LEVEL,
        sigma=0.13,
        new_level=jxr.LogUniform(mean=0.064, log_std=0.4),
        duration=jxr.Gamma(shape=shape, scale=scale),
        compensation=compensation,
    )


def main(arguments: Sequence[str] | None = None) -> None:
    quick = options(__doc__, arguments).quick
    paths, steps, rounds = (200, 24, 1) if quick else (10_000, 600, 31)

    def compare(title: str, model: jxr.AbstractModel, peer: Callable[[], np.ndarray]) -> None:
        def own() -> jax.Array:
            return model.simulate(jax.random.key(0), paths=paths, years=steps * DT).rates

        race(f"{title}, {paths:,} paths by {steps} steps", {"jaxrates": own, "NumPy": peer}, rounds)

    vasicek = jxr.Vasicek(r0=R0, speed=SPEED, level=LEVEL, sigma=0.01)
    compare("Vasicek", vasicek, partial(numpy_vasicek, paths, steps))
    for law in ((2, 10), (3, 0.5)):
        compare(f"RandomizedRegimes, Gamma{law}", regimes(*law), partial(numpy_regimes, paths, steps, *law))

    rows = [
        [model.rate_moment(steps * DT), sampled(rates[:, -1])]
        for model, rates in (
            (vasicek, numpy_vasicek(paths, steps)),
            (regimes(2, 10, "none"), numpy_regimes(paths, steps, 2, 10)),
        )
    ]
    table("The NumPy versions simulate the same models: the last mean", ["exact", "NumPy"], rows)


if __name__ == "__main__":
    main()
