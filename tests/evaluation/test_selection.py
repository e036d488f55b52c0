"""Covariances, criteria and tests between fits, and every result as a table."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.api import OLS, add_constant

import jaxrates as jxr
from experiments.catalogue import MODELS
from tests.helpers import KEY, close, thorough, vasicek

HISTORY = jxr.example_rates().history("3m", start=1970)
LOSS = jxr.LikelihoodLoss(HISTORY)


@pytest.fixture(scope="module")
def fit():
    return jxr.calibrate(vasicek(), LOSS)


def coefficients(model):
    kept = np.e ** (-model.speed / 12)
    return model.level * (1 - kept) * np.array([1, 0]) + kept * np.array([0, 1])


@pytest.mark.parametrize(
    ("options", "of_peer"),
    [
        ({}, {}),
        ({"robust": True}, {"cov_type": "HC0"}),
        ({"robust": True, "lags": 6}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 6, "use_correction": False}}),
    ],
)
def test_errors_are_those_of_a_regression(fit, options, of_peer):
    peer = OLS(HISTORY.rates[1:], add_constant(HISTORY.rates[:-1])).fit(**of_peer)
    errors = peer.bse * (1 if of_peer else np.sqrt(peer.df_resid / peer.nobs))
    close(fit.delta(coefficients, **options), [peer.params, errors], 1e-3)
    covariance = fit.covariance(**options)
    assert list(covariance) == list(covariance.index) == ["speed", "level", "sigma"]
    close(covariance.loc["speed", "speed"] ** 0.5, 12 * errors[1] / peer.params[1], 1e-3)
    close(
        fit.delta(lambda model: model.speed + model.level, **options).error ** 2, covariance.values[:2, :2].sum(), 1e-8
    )


def test_the_robust_error_of_a_volatility_grows_with_the_kurtosis(fit):
    misses = OLS(HISTORY.rates[1:], add_constant(HISTORY.rates[:-1])).fit().resid
    variance = fit.delta(lambda model: model.sigma**2 * (1 - np.e ** (-model.speed / 6)) / (2 * model.speed), True)
    close(variance, [misses.var(), np.std(misses**2) / len(misses) ** 0.5], 1e-3)
    with pytest.raises(ValueError, match="at most a quarter"):
        fit.covariance(True, lags=500)


@thorough
@pytest.mark.optimised
def test_where_a_panels_model_is_right_robust_errors_are_the_plain_ones_and_a_test_is_chi_squared():
    truth, tenors = vasicek(sigma=0.01), [0.25, 2, 10]
    yields = truth.simulate(KEY, paths=1, years=50, tenors=tenors).yields[0] + np.random.default_rng(0).normal(
        0, 5e-4, (601, 3)
    )
    loss = jxr.LikelihoodLoss(jxr.Panel(yields=yields, tenors=tenors, dt=1 / 12, quotes="zero"))
    simple, rich = jxr.calibrate(truth, loss, free=["speed", "level", "sigma"]), jxr.calibrate(truth, loss)
    close(np.diag(simple.covariance(True)) ** 0.5, np.diag(simple.covariance()) ** 0.5, 0.15)
    assert stats.kstest(jxr.likelihood_ratio_test(simple, rich, replications=99).replicates, "chi2", (1,)).pvalue > 0.01


@thorough
def test_under_regimes_the_covariance_follows_their_sorted_order():
    start = MODELS["SemiMarkov-CIR"]()
    start = jxr.SemiMarkov(
        dynamics=vasicek(level=[0.08, 0.02], sigma=[0.03, 0.005]),
        duration=start.duration,
        transitions=start.transitions,
    )
    fit = jxr.calibrate(start, LOSS)
    assert fit.regime_order is not None
    for robust in (False, True):
        errors = np.diag(fit.covariance(robust).loc[*[["dynamics.sigma[0]", "dynamics.sigma[1]"]] * 2]) ** 0.5
        close(fit.delta(lambda model: model.dynamics.sigma, robust), [fit.model.dynamics.sigma, errors], 1e-8)
    close(np.diag(fit.covariance()) ** 0.5, fit.to_pandas().loc[fit.covariance().index, "standard_error"])


def test_what_the_data_leave_open_has_an_infinite_error():
    fit = jxr.calibrate(vasicek(), jxr.BondPriceLoss(jxr.example_rates().curve()), free=["r0", "level", "risk_premium"])
    assert fit.delta(lambda model: model.level).error == fit.covariance().loc["level", "level"] == np.inf
    assert 0 < fit.delta(lambda model: model.zero_rate(5)).error < 1e-3
    with pytest.raises(ValueError, match="scores of a likelihood"):
        fit.covariance(robust=True)


def test_where_chi_squared_holds_the_bootstrap_finds_it(fit):
    simple = jxr.calibrate(vasicek(sigma=0.0165), LOSS, free=["speed", "level"])
    test = jxr.likelihood_ratio_test(simple, fit, replications=399)
    close(test.statistic, 2 * (fit.log_likelihood - simple.log_likelihood))
    assert stats.kstest(test.replicates, "chi2", (1,)).pvalue > 0.01
    close(test.p_value, stats.chi2.sf(test.statistic, 1), 0, 4 * 0.5 / 20)
    assert test.p_value == (1 + sum(test.replicates >= test.statistic)) / 400

    table = jxr.compare_fits({"held": simple, "free": fit}).to_pandas()
    assert table["parameters"].tolist() == [2, 3]
    close(table["bic"], table["parameters"] * np.log(587) - 2 * table["log_likelihood"])
    close(table["aic"], 2 * table["parameters"] - 2 * table["log_likelihood"])
    with pytest.raises(ValueError, match="simpler first"):
        jxr.likelihood_ratio_test(fit, simple)


def test_fits_that_do_not_compare_are_refused(fit):
    other = jxr.example_rates().history("1y", start=1970)
    with pytest.raises(ValueError, match="different data"):
        jxr.compare_fits([fit, jxr.calibrate(vasicek(), jxr.LikelihoodLoss(other))])
    with pytest.raises(ValueError, match="has no likelihood"):
        jxr.compare_fits([fit, jxr.calibrate(vasicek(), jxr.MomentLoss(HISTORY))])
    with pytest.raises(TypeError, match="not their models"):
        jxr.compare_fits([fit.model])


def test_every_table_is_a_data_frame_and_shows_as_one_with_its_names_as_text(fit):
    model, name = vasicek(), "<b>one</b>"
    paths = model.simulate(KEY, paths=500, years=2, measure="risk_neutral", record=["discount"], tenors=[5])
    stress, check = jxr.stress_figures(paths), jxr.check_limits(paths, [jxr.Limit("negative", upper=0.5, name=name)])
    comparison = jxr.compare_with_history(model, jxr.example_rates().panel(["3m", "10y"], start=2015), paths=20)
    martingale, fits = jxr.martingale_test(paths, model), jxr.calibrate_many(model, [LOSS, LOSS])
    ranks = jxr.MomentLoss(jxr.example_rates().history("3m", start=2010)).among_windows(model)
    cases = [
        (fit, "sigma", "standard_error", fit.standard_errors["sigma"]),
        (fits, 1, "sigma", fits[1].model.sigma),
        (stress, "95% percentile in year 1", "error", stress.percentiles[1, 95].error),
        (check, name, "value", check.rows[0].value),
        (comparison, ("figure", "Volatility at 3m"), "median", comparison.figures[0].median),
        (martingale, (martingale.times[-1], 5), "ratio", martingale.ratios[-1, 1]),
        (ranks, "mean", "rank", ranks.rows[0].rank),
        (jxr.compare_fits({name: fit}), name, "aic", fit.aic),
    ]
    for result, row, column, value in cases:
        assert result.to_pandas().loc[row, column] == value
        assert "<table" in (page := result._repr_html_()) and "<b>" not in page
