"""Each question, and a few paths, asked of a model and held to an accuracy."""

import math

import jax
import numpy as np

from .pins import CURVE_ALONG_PATH, PATH, close, hold

TIMES = np.array([10.0, 0.75, 3.5])
"""Out of order, as they may be. One length serves every question, so that they share compiled code."""


def moments(name, model, accuracy):
    hold(f"{name}: mean", model.rate_moment(TIMES), accuracy.means)


def higher_moments(name, model, accuracy):
    hold(f"{name}: third moment", model.rate_moment(t=TIMES, order=3), accuracy.higher_moments)


def covariances(name, model, accuracy):
    # The error of a covariance is that of the variances, which are larger.
    hold(f"{name}: covariance", model.covariance(t=TIMES, lag=0.5), 2 * accuracy.variances)


def products(name, model, accuracy):
    hold(f"{name}: product", model.product_moment(t=TIMES, lag=0.5), 2 * accuracy.means + accuracy.variances)


def statistics(name, model, accuracy):
    _statistics(f"{name}: statistics", model.statistics(t=TIMES, dt=0.5), accuracy)


def long_run(name, model, accuracy):
    _statistics(f"{name}: long run", model.statistics(), accuracy)


def _statistics(name, found, accuracy):
    hold(f"{name}, mean", found.mean, accuracy.means)
    hold(f"{name}, std", found.std, accuracy.variances)
    hold(f"{name}, shape", [found.skewness, found.kurtosis], accuracy.shapes, accuracy.shapes)
    # A short step's change is a small difference of covariances.
    hold(f"{name}, volatility", found.volatility, 10 * accuracy.variances)
    if name.startswith(("lognormal", "black-karasinski", "randomized")):
        hold(f"{name}, log volatility", found.log_volatility, 10 * accuracy.variances)


def distribution(name, model, accuracy):
    hold(f"{name}: cdf", model.cdf(t=TIMES, rate=0.032), 0, accuracy.probabilities)
    # The densities there are above 2.
    hold(f"{name}: quantile", model.quantile(t=TIMES, probability=0.8), 0, accuracy.probabilities / 2)


def long_run_distribution(name, model, accuracy):
    hold(f"{name}: long-run cdf", model.cdf(math.inf, 0.032), 0, accuracy.probabilities)


def regimes(name, model, accuracy):
    hold(f"{name}: regimes", model.regime_probabilities(t=TIMES), 0, accuracy.probabilities)


def returns(name, model, accuracy):
    hold(f"{name}: long-term return", model.long_term_return(horizon=TIMES), accuracy.returns)


def return_variances(name, model, accuracy):
    hold(f"{name}: long-term variance", model.long_term_variance(horizon=TIMES), accuracy.variances)


def prices(name, model, accuracy):
    hold(f"{name}: zero rate", model.zero_rate(maturity=TIMES), 0, accuracy.yields)
    hold(f"{name}: bond price", model.bond_price(maturity=TIMES), 0, accuracy.yields * TIMES)


def par_yields(name, model, accuracy):
    # Two bills, a short first coupon and a whole one. Compounding adds to the error of a zero rate.
    hold(f"{name}: par yield", model.par_yield(maturity=[0.25, 0.75, 2.2, 30]), 0, 1.1 * accuracy.yields)


def discounts(name, model, accuracy):
    hold(f"{name}: discount moment", model.discount_moment(maturity=TIMES, order=2), 0, 2 * accuracy.yields * TIMES)


def transforms(name, model, accuracy):
    found = model.laplace_transform(horizon=TIMES, on_rate=2, on_integral=0.5)
    hold(f"{name}: transform", found, accuracy.means, accuracy.yields * TIMES)


OF_THE_RATE = (moments, higher_moments, covariances, products, statistics)
OF_THE_INTEGRAL = (returns, return_variances, prices, par_yields, discounts)


def cases(table):
    """From rows of a model's name, its accuracy and its questions."""
    return {
        f"{name}-{question.__name__}": (name, accuracy, question)
        for name, accuracy, asked in table
        for question in asked
    }


def hold_paths(name, model, *, years, error=PATH, **arguments):
    """Four paths on five dates, in every record that is asked for."""
    found = model.simulate(jax.random.key(7), paths=4, years=years, **arguments)
    steps = round(years / arguments.get("dt", 1 / 12))
    close(found.times, np.linspace(0, years, steps + 1), atol=1e-12)
    dates = np.array([0, 1, steps // 3 + 1, 2 * steps // 3 + 1, steps])
    errors = {
        "rates": (0, error),
        "discount": (error * years, 0),
        "regimes": (0, 0),
        # A wait is a 32-bit draw through a table, and a date is a sum of waits.
        "ages": (0, 1e-5 * years),
        "states": (1e-5, 1e-5) if name.startswith("quadratic") else (0, error),
        "yields": (0, CURVE_ALONG_PATH + error),
    }
    for record in ["rates", *arguments.get("record", ()), *["yields"] * ("tenors" in arguments)]:
        values = np.asarray(getattr(found, record))
        assert values.shape[:2] == (4, steps + 1)
        hold(f"{name}: paths, {record}", values[:, dates], *errors[record])
