"""A likelihood fit against statsmodels', and many curve fits as a batch against a loop."""

from collections.abc import Sequence

import numpy as np
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.regime_switching.tests.test_markov_regression import fedfunds

import jaxrates as jxr

from ..common import options
from .timing import race


def likelihood(rounds: int) -> None:
    percent = np.array(fedfunds)
    dynamics = jxr.Vasicek(r0=percent[-1] / 100, speed=[0.2, 0.2], level=[0.04, 0.07], sigma=[0.01, 0.03])
    start = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([3, 3]), transitions=[[0, 1], [1, 0]])

    def own() -> float:
        loss = jxr.LikelihoodLoss(jxr.History(rates=percent / 100, dt=0.25))
        fit = jxr.calibrate(start, loss, bounds={"dynamics.speed": (-2, 10)})
        assert fit.standard_errors and fit.log_likelihood
        return fit.log_likelihood

    def peer(switching_variance: bool) -> float:
        model = MarkovRegression(percent[1:], 2, exog=percent[:-1], switching_variance=switching_variance)
        return model.fit().llf + (len(percent) - 1) * np.log(100)

    contenders = {"jaxrates": own, "statsmodels": lambda: peer(True), "statsmodels, one variance": lambda: peer(False)}
    race("Two regimes on the quarterly federal funds rate, with standard errors", contenders, rounds)
    print("  Log-likelihoods: " + "; ".join(f"{name} {fit():.2f}" for name, fit in contenders.items()))


def curves(count: int, rounds: int) -> None:
    table = jxr.example_rates()
    losses = [jxr.BondPriceLoss(table.curve(date)) for date in table.dates[-count:]]
    start = jxr.Vasicek(r0=0.02, speed=0.2, level=0.05, sigma=0.01)
    bounds = {"speed": (0.01, 5), "level": (-0.02, 0.15), "sigma": (0, 0.1)}
    contenders = {
        "calibrate_many": lambda: jxr.calibrate_many(start, losses, bounds=bounds),
        "a loop of calibrate": lambda: [jxr.calibrate(start, loss, bounds=bounds) for loss in losses],
    }
    race(f"Vasicek on {count} Treasury curves, per fit", contenders, rounds, count)


def main(arguments: Sequence[str] | None = None) -> None:
    if options(__doc__, arguments).quick:
        likelihood(1)
    else:
        likelihood(15)
        curves(256, 3)


if __name__ == "__main__":
    main()
