"""A moment fit against SciPy's, a likelihood fit against statsmodels', and a batch of fits against a loop."""

import jax
import numpy as np
from scipy.optimize import least_squares
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.regime_switching.tests.test_markov_regression import fedfunds

import jaxrates as jxr

from . import numpy_moments
from .timing import medians, race


def moments(rounds: int) -> None:
    history = jxr.example_rates().history("10y", end="2008-05")
    laws = {"new_level": jxr.LogUniform(mean=0.06, log_std=0.3), "duration": jxr.Gamma(shape=2, scale=10)}
    start, loss = jxr.RandomizedRegimes(r0=0.04, speed=0.3, level=0.05, sigma=0.1, **laws), jxr.MomentLoss(history)
    targets = [getattr(history.statistics(), name) for name in ("mean", "std", "kurtosis", "log_volatility")]

    def library() -> np.ndarray:
        model = jxr.calibrate(start, loss, free=["speed", "sigma", "new_level"]).model
        return np.array([model.speed, model.sigma, model.new_level.mean, model.new_level.log_std])

    def misses(logs: np.ndarray) -> np.ndarray:
        return numpy_moments.statistics(*np.exp(logs), 2, 10, history.dt) / targets - 1

    def peer() -> np.ndarray:
        return np.exp(least_squares(misses, np.log([0.3, 0.1, 0.06, 0.3])).x)

    race("RandomizedRegimes to four moments of the 10-year rate", {"jaxrates": library}, {"SciPy": peer}, rounds)
    evaluation = medians([lambda: misses(np.log([0.3, 0.1, 0.06, 0.3]))], rounds)[0]
    print(f"  Their parameters differ by {abs(library() / peer() - 1).max():.0e}, relative.", end=" ")
    print(f"One evaluation in NumPy takes {1000 * evaluation:.2f} ms.")


def likelihood(rounds: int) -> None:
    percent = np.array(fedfunds)
    dynamics = jxr.Vasicek(r0=percent[-1] / 100, speed=[0.2, 0.2], level=[0.04, 0.07], sigma=[0.01, 0.03])
    start = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([3, 3]), transitions=[[0, 1], [1, 0]])

    def library() -> float:
        loss = jxr.LikelihoodLoss(jxr.History(rates=percent / 100, dt=0.25))
        fit = jxr.calibrate(start, loss, bounds={"dynamics.speed": (-2, 10)})
        assert fit.standard_errors and fit.log_likelihood
        return fit.log_likelihood

    def peer(switching_variance: bool) -> float:
        model = MarkovRegression(percent[1:], 2, exog=percent[:-1], switching_variance=switching_variance)
        return model.fit().llf + (len(percent) - 1) * np.log(100)

    ours, peers = {"jaxrates": library}, {"statsmodels": lambda: peer(True), "its one variance": lambda: peer(False)}
    race("Two regimes on the quarterly federal funds rate, with standard errors", ours, peers, rounds)
    print("  Log-likelihoods: " + "; ".join(f"{name} {fit():.2f}" for name, fit in (ours | peers).items()))


def curves(count: int, rounds: int) -> None:
    table = jxr.example_rates()
    losses = [jxr.BondPriceLoss(table.curve(date)) for date in table.dates[-count:]]
    start = jxr.Vasicek(r0=0.02, speed=0.2, level=0.05, sigma=0.01)
    bounds = {"speed": (0.01, 5), "level": (-0.02, 0.15), "sigma": (0, 0.1)}
    rows = jax.tree.map(lambda *leaves: np.stack(leaves), *losses)
    batch = {
        "calibrate_many, a list": lambda: jxr.calibrate_many(start, losses, bounds=bounds),
        "a leading axis": lambda: jxr.calibrate_many(start, rows, bounds=bounds),
        "the same, reading every fit": lambda: list(jxr.calibrate_many(start, rows, bounds=bounds)),
    }
    loop = {"a loop of calibrate": lambda: [jxr.calibrate(start, loss, bounds=bounds) for loss in losses]}
    race(f"Vasicek on {count} Treasury curves, per fit", batch, loop, rounds, count)


def run(quick: bool) -> None:
    moments(1 if quick else 31)
    likelihood(1 if quick else 15)
    if not quick:
        curves(256, 15)
