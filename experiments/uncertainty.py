"""How often 95% intervals cover the truth, how far uncertainty widens a fan, and how many starts reach one loss."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np

import jaxrates as jxr

from .common import options, table

YEARS, BURN_IN = 60, 50


def histories(model: jxr.AbstractModel, count: int) -> list[jxr.History]:
    rates = np.asarray(model.simulate(jax.random.key(1), paths=count, years=BURN_IN + YEARS).rates)
    return [jxr.History(rates=path[12 * BURN_IN :], dt=1 / 12) for path in rates]


def coverage(truth: jxr.AbstractModel, loss: Callable, count: int, methods: Sequence[str]) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = jxr.calibrate_many(truth, [loss(history) for history in histories(truth, count)])
    cells = []
    for method in methods:
        found = [fit.intervals(method=method, key=jax.random.key(n), histories=199) for n, fit in enumerate(fits)]
        shares = []
        for path in fits[0].free:
            true, ends = np.asarray(functools.reduce(getattr, path.split("."), truth)), [one[path] for one in found]
            covered = np.mean([(lower <= true) & (true <= upper) for lower, upper in ends], axis=0)
            shares.append(f"{path.split('.')[-1]} {' '.join(f'{share:.1%}' for share in np.atleast_1d(covered))}")
        cells.append(", ".join(shares))
    return cells


def intervals(count: int, quick: bool) -> None:
    slow = jxr.Vasicek(r0=0.05, speed=0.05, level=0.05, sigma=0.01)
    cases = {"Vasicek at speed 0.05, likelihood": (slow, jxr.LikelihoodLoss)}
    if not quick:
        cases |= {
            "the same, moments": (slow, jxr.MomentLoss),
            "CIR at speed 0.05, likelihood": (
                jxr.CIR(r0=0.05, speed=0.05, level=0.05, sigma=0.045),
                jxr.LikelihoodLoss,
            ),
            "Vasicek at speed 0.5, likelihood": (dataclasses.replace(slow, speed=0.5), jxr.LikelihoodLoss),
        }
    title = f"95% intervals that cover the truth, in {count} histories of {YEARS} years"
    for name, case in cases.items():
        methods = ("bootstrap", "normal")
        table(f"{title}: {name}", ["", ""], list(zip(methods, coverage(*case, count, methods), strict=True)))


def fans() -> None:
    fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
    rows = [
        [name, *(f"{rate:.2%}" for rate in np.percentile(rates[:, -1], [0.5, 5, 50, 95, 99.5]))]
        for name, source in (("the fitted model", fit.model), ("with uncertain parameters", fit))
        for rates in [source.simulate(jax.random.key(0), paths=20_000, years=30, dt=30).rates]
    ]
    table("The 10-year rate after 30 years", ["", "0.5%", "5%", "50%", "95%", "99.5%"], rows)


def scattered_starts(count: int) -> None:
    loss = jxr.MomentLoss(jxr.example_rates().history("10y", end="2008-05"))
    levels, duration = jxr.LogUniform(mean=0.06, log_std=0.3), jxr.Gamma(shape=2, scale=10)
    start = jxr.RandomizedRegimes(r0=0.04, speed=0.3, level=0.05, sigma=0.1, new_level=levels, duration=duration)
    fit = jxr.calibrate(start, loss, free=["speed", "sigma", "new_level"], starts=count)
    reached = np.sum(fit.start_losses < fit.loss + 1e-10)
    print(
        f"\nRandomizedRegimes on the 10-year rate: {reached} of {count} scattered starts reach the loss {fit.loss:.1e}."
    )


def main(arguments: Sequence[str] | None = None) -> None:
    quick = options(__doc__, arguments).quick
    fans()
    intervals(4 if quick else 200, quick)
    if not quick:
        scattered_starts(100)


if __name__ == "__main__":
    main()
