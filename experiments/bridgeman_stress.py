"""Bridgeman (2006), section 1: the stress test, the mean under each compensation, and switches on known dates."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxrates as jxr

from .bridgeman import DT, LOG_VOLATILITY, MEAN, STD
from .common import options, sampled, table

TEENS = (0.13, 0.16)
"""The paper's "low to mid teens"."""


def models(r0: float) -> dict[str, jxr.AbstractModel]:
    """All have history's log volatility, and all but the first its mean and standard deviation."""
    variance = math.log1p((STD / MEAN) ** 2)
    speed = -math.log1p(-(LOG_VOLATILITY**2) * DT / (2 * variance)) / DT
    laws = {"new_level": jxr.LogUniform(mean=MEAN, log_std=0.404223), "duration": jxr.Gamma(shape=2, scale=10)}
    # The paper's own: lognormal levels and a high speed. The spread and sigma are fitted to the two targets.
    levels = jxr.LogNormal(mean=MEAN, log_std=0.395578)
    # Today's level is no higher than today's rate.
    paper = jxr.RandomizedRegimes(r0=r0, speed=0.5, level=min(r0, MEAN), sigma=0.131343, **laws | {"new_level": levels})
    return {
        "unconstrained": jxr.MeanRevertingLognormal(r0=r0, speed=0, level=MEAN, sigma=LOG_VOLATILITY),
        "mean-reverting": jxr.MeanRevertingLognormal(
            r0=r0, speed=speed, level=MEAN, sigma=math.sqrt(2 * speed * variance)
        ),
        "randomized": paper,
        "log-uniform levels": jxr.RandomizedRegimes(r0=r0, speed=0.223448, level=min(r0, MEAN), sigma=0.13127, **laws),
    }


def stress_test(paths: int, folder: Path) -> None:
    figure, rows = Figure(figsize=(11, 3.6), layout="constrained"), []
    panels = dict(zip(models(0.06), figure.subplots(1, 4, sharey=True), strict=True))
    for r0 in (0.08, 0.06, 0.025):
        for name, model in models(r0).items():
            scenarios = model.simulate(jax.random.key(0), paths=paths, years=50)
            found = jxr.stress_figures(scenarios, cap=0.4)
            higher = jxr.stress_figures(scenarios, level=0.03).stays_low[10]
            shares = [
                f"{100 * figure.value:.2f} ± {100 * figure.error:.2f}"
                for figure in (*found.stays_low.values(), higher, found.passes_cap)
            ]
            late = np.asarray(scenarios.rates)[:, 300:]
            rows.append(
                [f"{r0:.1%}", name, *shares, sampled(100 * ((late >= TEENS[0]) & (late < TEENS[1])).mean(1), 2)]
            )
            if r0 == 0.06:
                jxr.plot_fan(panels[name], scenarios)
                panels[name].get_legend().remove()
                panels[name].set(title=name, ylim=(0, 0.3))
    figure.legend(*panels["randomized"].get_legend_handles_labels(), ncols=4, frameon=False, loc="outside lower center")
    figure.savefig(folder / "stress_test.png", dpi=80)
    header = ["start", "model", "≤ 2% for 10y", "for 15y", "≤ 3% for 10y", "above 40%", "13% to 16%, years 25 to 50"]
    table("The stress test: percent of 50-year paths, and of their dates", header, rows)
    rates = jxr.example_rates().history("10y", end="2008-05").rates
    share = np.mean((rates >= TEENS[0]) & (rates < TEENS[1]))
    print(f"  History, 1953 to 2008, was between 13% and 16% in {share:.2%} of months.")


def means(folder: Path, quick: bool) -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    (left, right), years = figure.subplots(1, 2), np.linspace(0, 50, 201)
    plain = jxr.MeanRevertingLognormal(r0=0.06, speed=0.1, level=0.06, sigma=0.2)
    rows = []
    for name, drift in {"none": "none", "−½σ²": -0.02, "−¼σ²": -0.01, "exact": "exact"}.items():
        mean = dataclasses.replace(plain, compensation=drift).rate_moment(years)
        left.plot(years, mean, label=name)
        rows.append([name, mean[20], mean[40], mean[-1]])
    table("Section 1.15: the mean from 6%, with a level of 6%", ["compensation", "5 years", "10", "50"], rows)
    left.set(title="The mean, by compensation", xlabel="Year")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    left.legend(frameon=False, loc="lower left")
    if not quick:
        elections = dataclasses.replace(
            models(0.06)["log-uniform levels"], duration=jxr.Schedule(np.arange(2.0, 50, 8))
        )
        scenarios = elections.simulate(jax.random.key(0), paths=100_000, years=50, record=["states", "ages"])
        jxr.plot_paths(right, scenarios, count=2)
        right.set(xlabel="Year, with switches every eight")
        rows = [[t, elections.rate_moment(t, 2), sampled(scenarios.rates[:, 12 * t] ** 2)] for t in (5, 20, 50)]
        table("Section 2.5: E r² with switches on known dates", ["years", "exact", "sampled"], rows)
    figure.savefig(folder / "compensation.png", dpi=80)


def main(arguments: Sequence[str] | None = None) -> None:
    given = options(__doc__, arguments)
    stress_test(200 if given.quick else 100_000, given.output)
    means(given.output, given.quick)


if __name__ == "__main__":
    main()
