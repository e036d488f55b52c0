import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf

import jaxrates as jxr
from tests.helpers import KEY, cir, close, lognormal, quadratic, regimes, semi_markov, thorough, thorough_case, vasicek

HISTORY = jxr.example_rates().history("10y")
EXTRA = ["sixth_moment", "autocorrelation(1)", "quantile(0.05)"]


def test_the_further_statistics_in_a_history_and_in_a_model():
    rows = jxr.MomentLoss(HISTORY, EXTRA)._compare(vasicek())[0].rows
    rates = HISTORY.rates
    close(
        [row.target for row in rows],
        [stats.moment(rates, 6) / rates.var() ** 3, acf(rates)[12], np.quantile(rates, 0.05)],
    )
    close([row.fitted for row in rows], [15, np.exp(-0.15), stats.norm.ppf(0.05, 0.05, 0.02 / 0.3**0.5)], 1e-10)
    law = stats.lognorm(0.25 / 0.6**0.5)
    sixth = law.expect(lambda x: (x - law.mean()) ** 6) / law.var() ** 3
    close(jxr.MomentLoss(HISTORY, EXTRA[0])._compare(lognormal())[0].rows[0].fitted, sixth, 1e-7)


def test_typed_targets_need_no_history_and_override_one():
    fit = jxr.calibrate(vasicek(), jxr.MomentLoss(targets={"mean": 0.04, "std": 0.02, "autocorrelation(2)": 0.5}))
    speed = np.log(2) / 2
    close([fit.model.level, fit.model.speed, fit.model.sigma], [0.04, speed, 0.02 * np.sqrt(2 * speed)], 1e-7)
    assert np.isnan(fit.standard_errors["speed"]) and "Among" not in fit.summary()
    rows = jxr.MomentLoss(HISTORY, targets={"mean": 0.03})._compare(vasicek())[0].rows
    close([row.target for row in rows[:2]], [0.03, HISTORY.statistics().std])


@pytest.mark.optimised
def test_windows_have_the_known_spread_and_undo_the_bias_of_a_short_history():
    model, years = vasicek(speed=0.3), len(HISTORY.rates) / 12
    mean = jxr.MomentLoss(HISTORY).among_windows(model).rows[0]
    error = np.sqrt(0.02**2 / 0.6 * 2 * (0.3 * years - 1) / (0.3 * years) ** 2)
    close([mean.low, mean.median, mean.high], stats.norm.ppf([0.05, 0.5, 0.95], 0.05, error), 0, 0.25 * error)
    close(mean.rank, stats.norm.cdf(HISTORY.rates.mean(), 0.05, error), 0, 0.05)

    plain, loss = jxr.calibrate(vasicek(), jxr.MomentLoss(HISTORY)), jxr.MomentLoss(HISTORY, window=True)
    close(plain.standard_errors["sigma"], plain.model.sigma / np.sqrt(2 * len(HISTORY.rates)), 0.1)
    fit = jxr.calibrate(vasicek(), loss)
    assert fit.converged and fit.loss == loss(fit.model) and fit.model.speed < plain.model.speed / 1.5
    assert all(0.4 < row.rank < 0.6 for row in loss.among_windows(fit.model).rows[:3])


@thorough
def test_windows_work_where_paths_have_no_gradient():
    history = jxr.History(rates=cir(speed=1).simulate(KEY, paths=1, years=60, dt=0.25).rates[0], dt=0.25)
    fit = jxr.calibrate(cir(), jxr.MomentLoss(history, window=True))
    assert fit.converged and all(abs(row.miss) < 0.005 for row in fit.table)
    assert abs(fit.model.speed - 1) < 3 * fit.standard_errors["speed"]


@pytest.mark.parametrize(
    ("truth", "start", "free"),
    [
        (cir(speed=0.6), cir(sigma=0.05), ["speed", "level", "sigma"]),
        thorough_case(lognormal(), lognormal(speed=1, level=0.02), ["speed", "level", "sigma"]),
        thorough_case(regimes(), regimes(speed=1, sigma=0.2), ["speed", "sigma", "new_level"]),
        thorough_case(quadratic(a0=0.01), quadratic(a0=0.03), ["a0"]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_model_is_recovered_from_its_own_history(truth, start, free):
    rates = truth.simulate(KEY, paths=1, years=160).rates[0, 120:]
    fit = jxr.calibrate(start, jxr.MomentLoss(jxr.History(rates=rates, dt=1 / 12)), free=free)
    for path, error in fit.standard_errors.items():
        found, true = (eval(f"model.{path}", {"model": model}) for model in (fit.model, truth))
        assert abs(found - true) < 3 * error and np.isfinite(error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jxr.MomentLoss(), "needs a history, or targets"),
        (lambda: jxr.MomentLoss(targets={"mean": 4}), "write 0.045"),
        (lambda: jxr.MomentLoss(targets={"mean": 0.04}, window=True), "needs a history"),
        (lambda: jxr.MomentLoss(None, ["std"], targets={"mean": 0.04}), "targets must give std"),
        (lambda: jxr.MomentLoss(HISTORY, ["quantile(5)"]), "between 0 and 1"),
        (lambda: jxr.MomentLoss(HISTORY, ["autocorrelation(0.1)"]), "whole number of steps"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_three_statistics_from_one_solve_are_those_of_regimes_that_are_alike():
    model = semi_markov(dynamics=vasicek(sigma=[0.02, 0.02]), duration=jxr.Exponential([6, 2]))
    exact = vasicek().statistics()
    for name in ("mean", "std"):
        targets = {"mean": exact.mean, "std": exact.std, "volatility": exact.volatility}
        targets[name] *= 1.25
        close(jxr.MomentLoss(targets=targets)(model), 0.2**2 / 3, 1e-6)
