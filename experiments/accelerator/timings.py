"""Paths and batches of fits, timed on this process's device."""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

import jaxrates as jxr

from ..catalogue import ALTERNATE, MODELS

Row = dict[str, Any]


def _two_regimes() -> jxr.SemiMarkov:
    dynamics = jxr.Vasicek(r0=0.04, speed=0.3, level=[0.03, 0.07], sigma=[0.007, 0.016])
    return jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([6, 3]), transitions=ALTERNATE)


_BOUNDS = {"dynamics.speed": (0.01, 5), "dynamics.level": (-0.02, 0.2), "duration.mean": (0.5, 50)}


def paths(names: Sequence[str], count: int) -> list[Row]:
    """Ten years of months."""

    def run(name: str) -> Callable[[], bool]:
        model = MODELS[name]()
        return lambda: bool(jax.numpy.isfinite(model.simulate(jax.random.key(0), paths=count, years=10).rates).all())

    return [_timed(f"paths of {name}", count, run(name)) for name in names]


def joint_fits(count: int) -> list[Row]:
    """To the 3-month yield's moments and to the bundled curves, each shifted a little. All take at most 20 steps."""
    table, years = jxr.example_rates(), np.array([1.0, 2, 3, 5, 7, 10, 20, 30])
    rates = np.resize(table.rates[-256:, 2:], (count, len(years))) + np.linspace(0, 1e-3, count)[:, None]
    curves = jax.vmap(lambda rates: jxr.BondPriceLoss(jxr.Curve(maturities=years, rates=rates)))(rates)
    return [_fits("joint fits of moments and bonds", count, jxr.MomentLoss(table.history("3m")) + curves, 20)]


def likelihood_fits(count: int) -> list[Row]:
    """To simulated histories of 30 years of months."""
    histories = _two_regimes().simulate(jax.random.key(0), paths=count, years=30).rates
    losses = jax.vmap(lambda rates: jxr.LikelihoodLoss(jxr.History(rates=rates, dt=1 / 12)))(histories)
    return [_fits("likelihood fits", count, losses, 50)]


def _fits(work: str, count: int, losses: jxr.AbstractLoss, steps: int) -> Row:
    def run() -> bool:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            fits = jxr.calibrate_many(_two_regimes(), losses, bounds=_BOUNDS, steps=steps)
        return all(fit.loss < fit.trace[0] for fit in fits[:: max(count // 8, 1)])

    return _timed(work, count, run)


def _timed(work: str, count: int, run: Callable[[], bool]) -> Row:
    """`run` says whether its results are sound."""
    began = time.perf_counter()
    passed = run()
    between = time.perf_counter()
    run()
    times = {"first_call_seconds": between - began, "seconds": time.perf_counter() - between}
    return {"work": work, "count": count, **times, "peak_bytes": _peak_bytes(), "passed": passed}


def _peak_bytes() -> int | None:
    """Of the device or, for a CPU, of the whole process."""
    if found := jax.local_devices()[0].memory_stats():
        return found.get("peak_bytes_in_use")
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
