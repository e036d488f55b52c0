"""How often 95% intervals cover the truth, and how many scattered starts reach the best loss."""

import dataclasses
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


def coverage(truth: jxr.AbstractModel, loss: Callable, count: int) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = jxr.calibrate_many(truth, [loss(history) for history in histories(truth, count)])
    shares = []
    for path in fits[0].free:
        true, *found = (np.asarray(value(model, path)) for model in (truth, *(fit.model for fit in fits)))
        # A fit that failed, or has no finite error, covers nothing.
        errors = np.array([fit.standard_errors[path] if fit.converged else np.nan * true for fit in fits])
        covered = (abs(np.array(found) - true) <= 1.96 * errors) & np.isfinite(errors)
        shares.append(f"{path.split('.')[-1]} {' '.join(f'{share:.1%}' for share in np.atleast_1d(covered.mean(0)))}")
    return ", ".join(shares)


def value(model: object, path: str) -> object:
    for name in path.split("."):
        model = getattr(model, name)
    return model


def intervals(count: int, quick: bool) -> None:
    vasicek = jxr.Vasicek(r0=0.05, speed=0.5, level=0.05, sigma=0.015)
    cases = {"Vasicek, likelihood": (vasicek, jxr.LikelihoodLoss)}
    if not quick:
        slow = dataclasses.replace(vasicek, speed=0.05)
        dynamics = jxr.Vasicek(r0=0.05, speed=0.8, level=[0.02, 0.08], sigma=[0.005, 0.02])
        regimes = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([3, 2]), transitions=[[0, 1], [1, 0]])
        lognormal = jxr.MeanRevertingLognormal(r0=0.05, speed=0.5, level=0.05, sigma=0.25)
        cases |= {
            "CIR, likelihood": (jxr.CIR(r0=0.05, speed=0.5, level=0.05, sigma=0.08), jxr.LikelihoodLoss),
            "lognormal, likelihood": (lognormal, jxr.LikelihoodLoss),
            "two regimes, likelihood": (regimes, jxr.LikelihoodLoss),
            "Vasicek, moments": (vasicek, jxr.MomentLoss),
            "speed 0.05, likelihood": (slow, jxr.LikelihoodLoss),
            "speed 0.05, moments": (slow, jxr.MomentLoss),
        }
    rows = [[name, coverage(*case, count)] for name, case in cases.items()]
    table(f"95% intervals that cover the truth, in {count} histories of {YEARS} years", ["", ""], rows)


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
    intervals(4 if quick else 200, quick)
    if not quick:
        scattered_starts(100)


if __name__ == "__main__":
    main()
