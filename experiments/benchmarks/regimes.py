"""Gradients and fits under regimes, each in a new process with no cache, beside an earlier release's.

As a script, it does one piece of work with whichever jaxrates it finds, and prints the figures.
"""

import sys
import time
import warnings
from collections.abc import Callable

import jax
import numpy as np

import jaxrates as jxr

STATISTICS = ["mean", "std", "skewness", "kurtosis", "volatility"]


def model() -> jxr.SemiMarkov:
    dynamics = jxr.Vasicek(r0=0.04, speed=[0.25, 0.6], level=[0.02, 0.075], sigma=[0.008, 0.017])
    duration = jxr.Gamma([2, 4], [3, 0.7])
    return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=[[0, 1], [1, 0]], regime=1, age=1.3)


def joint_loss() -> Callable[[jxr.SemiMarkov], jax.Array]:
    """Five statistics of the 3-month yield, and 30 bonds."""
    years = np.arange(1.0, 31)
    curve = jxr.Curve.from_zero_rates(years, 0.04 + 0.0003 * years)
    loss = jxr.MomentLoss(jxr.example_rates().history("3m"), STATISTICS) + jxr.BondPriceLoss(curve)
    return lambda model: loss(model)


def gradient() -> list[float]:
    loss, start, began = joint_loss(), model(), time.process_time()
    step = jax.jit(jax.value_and_grad(loss)).lower(start).compile()
    jax.block_until_ready(step(start))
    first, steps = time.process_time() - began, []
    for _ in range(40):
        began = time.perf_counter()
        jax.block_until_ready(step(start))
        steps.append(time.perf_counter() - began)
    return [step.as_text().count(" fusion("), first, 1000 * float(np.median(steps))]


def named_fit() -> list[float]:
    table, began = jxr.example_rates(), time.perf_counter()
    fit = jxr.fit_model("semi-markov-vasicek", table.history("3m"), table.curve("2018-06"), durations="gamma")
    return [time.perf_counter() - began, fit.loss]


def plain_fit() -> list[float]:
    table, began = jxr.example_rates(), time.perf_counter()
    fit = jxr.calibrate(model(), jxr.MomentLoss(table.history("3m")) + jxr.BondPriceLoss(table.curve("2018-06")))
    return [time.perf_counter() - began, fit.steps, fit.loss]


def batch() -> list[float]:
    """Ten steps of each of 64 fits, so that both ways do the same work. The loop takes every eighth."""
    import resource  # Windows lacks it.

    table = jxr.example_rates()
    moments = jxr.MomentLoss(table.history("3m"))
    losses = [moments + jxr.BondPriceLoss(table.curve(date)) for date in table.dates[-64:]]
    bounds = {"dynamics.speed": (0.01, 5), "duration.shape": (0.5, 5), "duration.scale": (0.5, 50)}
    options = {"bounds": bounds, "steps": 10}
    jxr.calibrate(model(), losses[0], **options)
    jxr.calibrate_many(model(), losses[::2], **options)
    began = time.perf_counter()
    jxr.calibrate_many(model(), losses, **options)
    between = time.perf_counter()
    for loss in losses[::8]:
        jxr.calibrate(model(), loss, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return [(between - began) / 64, (time.perf_counter() - between) / 8, peak]


WORKS = {
    gradient: ("the joint loss: kernels", "first call, CPU seconds", "each later step, ms"),
    named_fit: ("fit_model, seconds", "its loss"),
    plain_fit: ("calibrate with no priors or bounds, seconds", "its steps", "its loss"),
    batch: ("calibrate_many, seconds a fit", "a loop of calibrate", "peak GB"),
}


def run(quick: bool, release: str | None) -> None:
    from ..common import table
    from .first_calls import ROOT, figures

    def measured(source: object, work: Callable[[], list[float]]) -> list[float]:
        return figures(str(source), f"import runpy; runpy.run_path({__file__!r}, run_name='__main__')", work.__name__)

    for work, names in WORKS.items() if not quick else ():
        columns = [measured(ROOT, work), *([measured(release, work)] if release and work is not batch else [])]
        rows = [
            [name, *values, *([values[0] / values[1]] if values[1:] else [])]
            for name, *values in zip(names, *columns, strict=True)
        ]
        table(
            "Two regimes of Vasicek with Gamma durations",
            ["", "jaxrates", "the release", "ratio"][: len(rows[0])],
            rows,
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    print(*globals()[sys.argv[1]]())
