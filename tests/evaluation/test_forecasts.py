"""Forecasts and backtests, against regressions, statsmodels and simulation."""

import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.api import OLS

import jaxrates as jxr
from experiments.benchmarks.panels import TENORS, chain, state_space, statsmodels_filter
from experiments.catalogue import MODELS
from jaxrates._cli.app import main
from jaxrates._evaluation.backtests import diebold_mariano
from tests.helpers import KEY, close, compilations, thorough, thorough_case, vasicek

BP, TABLE, LEVELS = 1e-4, jxr.example_rates(), [0.05, 0.5, 0.95]


def zero_panel(**dates):
    panel = TABLE.panel(TENORS.tolist(), **dates)
    return jxr.Panel(yields=panel.yields, tenors=TENORS, dt=panel.dt, quotes="zero", dates=panel.dates)


def test_one_rate_has_its_normal_law_and_a_gap_has_none():
    history = jxr.History(rates=[0.03, np.nan, 0.04, 0.02, 0.025], dt=0.5, skip_gaps=True)
    made, kept = jxr.forecast(vasicek(), history, ["6m", 2]), np.exp(-0.15 * np.array([0.5, 2]))
    mean, std = 0.05 + np.outer(history.rates - 0.05, kept), 0.02 * np.sqrt((1 - kept**2) / 0.3)
    np.testing.assert_allclose(made.mean, mean)
    np.testing.assert_allclose(made.quantiles, mean[..., None] + np.outer(std, stats.norm.ppf(LEVELS)))
    assert made.is_exact and "are exact" in str(made) and made.to_pandas().loc[(4, 2), "95%"] == made.quantiles[4, 1, 2]


@thorough
@pytest.mark.parametrize("name", ["SemiMarkov-CIR", "QuadraticRegimes"])
def test_under_regimes_each_date_has_the_law_of_the_history_cut_there(name):
    model, made = MODELS[name](), jxr.forecast(MODELS[name](), TABLE.history("10y", start=2006, end=2009), [1])
    for end, row in (("2007-06", 17), ("2008-12", 35)):
        then = jxr.LikelihoodLoss(TABLE.history("10y", start=2006, end=end)).at_last_date(model)
        close(
            [made.mean[row, 0], *made.quantiles[row, 0]], [then.rate_moment(1), *then.quantile(1, LEVELS)], 0, 0.5 * BP
        )


def test_gaussian_curves_are_statsmodels_states_carried_forward():
    panel, (constants, slopes, decay, level, settled) = zero_panel(start=2010), state_space(0.5)
    states = statsmodels_filter(panel.yields, 5 * BP).filter().filtered_state.T
    made, mean = jxr.forecast(chain(), panel, [0.5]), constants + (level + (states - level) @ decay.T) @ slopes.T
    std = np.sqrt(np.diag(slopes @ (settled - decay @ settled @ decay.T) @ slopes.T))
    close(made.mean[:, 0], mean, 0, 1e-10)
    close(made.quantiles[:, 0], mean[..., None] + np.outer(std, stats.norm.ppf(LEVELS)), 0, 1e-10)
    assert made.is_exact


@thorough
@pytest.mark.parametrize("has_regimes", [False, True])
def test_transformed_curves_are_those_of_paths_from_the_panel_cut_there(has_regimes):
    model = dataclasses.replace(MODELS["Transformed"](), floor=-0.003, **{} if has_regimes else {"model": chain()})
    made = jxr.forecast(model, zero_panel(start=2006, end=2009), ["3m", 1])
    then = jxr.LikelihoodLoss(zero_panel(start=2006, end="2008-10"), error=5 * BP).at_last_date(model)
    yields = np.asarray(then.simulate(KEY, paths=100_000, years=1, dt=0.25, tenors=TENORS).yields[:, [1, 4]])
    paths = min(made.paths or 100_000, 100_000)
    assert made.is_exact != has_regimes and ("simulated, on 4,000 paths" in str(made)) == has_regimes
    assert np.all(abs(made.mean[33] - yields.mean(0)) < 4 * yields.std(0) / paths**0.5)
    close((yields[..., None] < made.quantiles[33]).mean(0), np.tile(LEVELS, (2, 10, 1)), 0, 4 * 0.5 / paths**0.5)


@pytest.mark.parametrize(("window", "refit"), [(None, 1), (15, 5)])
def test_a_backtest_of_vasicek_is_a_regression_on_each_window(window, refit):
    history, calls = TABLE.history("10y", start=1985), []
    options = {
        "window": window,
        "refit": refit,
        "bounds": {"speed": (-1, 5)},
        "progress": lambda *call: calls.append(call),
    }
    with compilations() as compiled:
        result = jxr.backtest(vasicek(), history, start=2015, horizons=[0.25], **options)
    assert (
        sum("search" in name for name in compiled) <= 1
        and (f"Fitting {len(result.fits)} windows", *[len(result.fits)] * 2) in calls
    )
    rates, means, stds = history.rates, [], []
    for row in range(360, 408):
        end = row - (row - 360) % refit
        past = rates[0 if window is None else end + 1 - 180 : end + 1]
        slope, constant = np.polyfit(past[:-1], past[1:], 1)
        means.append(slope**3 * rates[row] + constant * (1 + slope + slope**2))
        stds.append(np.std(past[1:] - slope * past[:-1]) * np.sqrt(1 + slope**2 + slope**4))
    close(result.forecasts.mean[:, 0], means, 0, 0.01 * BP)
    errors, walk, std = np.array(means)[:-3] - rates[363:], rates[360:-3] - rates[363:], np.array(stds)[:-3]
    score, z = result.to_pandas().loc[0.25], errors / std
    close(score[["forecasts", "bias", "rmse"]], [45, errors.mean(), np.mean(errors**2) ** 0.5], 0, 0.01 * BP)
    close(
        score[["ratio", "diebold_mariano"]],
        [np.sqrt(sum(errors**2) / sum(walk**2)), diebold_mariano(errors**2 - walk**2, 3)],
        1e-3,
    )
    close(score["crps"], np.mean(std * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)), 2e-3)
    close(score[["coverage_50", "coverage_90"]], [np.mean(abs(z) < stats.norm.ppf(p)) for p in (0.75, 0.95)])
    close(
        result.forecasts.quantiles[:, 0],
        np.array(means)[:, None] + np.outer(stds, stats.norm.ppf(LEVELS)),
        0,
        0.02 * BP,
    )
    result.plot(axes := Figure().subplots())
    close(axes.lines[0].get_ydata(), result.forecasts.mean[:, 0])


def test_diebold_and_marianos_statistic_is_a_mean_over_its_long_run_error():
    differences = np.convolve(np.random.default_rng(0).normal(0.1, 1, 200), np.ones(6), "valid")
    options = {"maxlags": 5, "kernel": "uniform", "use_correction": False}
    peer = OLS(differences, np.ones(195)).fit(cov_type="HAC", cov_kwds=options)
    close(diebold_mariano(differences, 6), peer.tvalues[0] * np.sqrt((195 + 1 - 12 + 30 / 195) / 195))
    close(diebold_mariano(differences, 1), stats.ttest_1samp(differences, 0).statistic)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("vasicek", {}),
        thorough_case("curves", {}),
        thorough_case("factors", {"regimes": 1, "factors": 2, "floor": None}),
    ],
)
@pytest.mark.optimised
@pytest.mark.filterwarnings("ignore:.*below the model's floor")
def test_later_data_change_no_earlier_forecast_and_each_window_has_its_own_fit(name, options):
    def data(values, **dates):
        if name == "vasicek":
            return dataclasses.replace(
                history := TABLE.history("10y", start=1995, **dates), rates=values(history.rates)
            )
        return dataclasses.replace(
            panel := TABLE.panel(["3m", 2, 5, 10, 20], start=1995, **dates), yields=values(panel.yields)
        )

    def changed(values):
        """From May 2007 on, with a new low."""
        return np.concatenate([values[:148], 0.5 * values[148:] - 0.02])

    results = [
        jxr.backtest(name, data(values, end=2008), start=2006, horizons=[0.5], refit=12, **options)
        for values in (np.array, changed)
    ]
    for part in ("mean", "quantiles"):
        before, after = (getattr(result.forecasts, part) for result in results)
        np.testing.assert_array_equal(before[:16], after[:16])
        assert np.all(before[16:] != after[16:])
    window = data(np.array, end="2007-01")
    alone = jxr.forecast(jxr.fit_model(name, window, **options).model, window, [0.5])
    close(results[0].forecasts.mean[12], alone.mean[-1], 0, 0.01 * BP)


def test_a_window_that_ends_in_a_gap_is_fitted_up_to_its_last_rate():
    rates = np.array(TABLE.history("10y", start=1990).rates)
    rates[295:305] = np.nan
    history, options = jxr.History(rates=rates, dt=1 / 12, skip_gaps=True), {"match": "likelihood"}
    result = jxr.backtest("vasicek", history, start=300, horizons=[1], refit=48, **options)
    alone = jxr.fit_model("vasicek", jxr.History(rates=rates[:295], dt=1 / 12), **options).model
    close(result.forecasts.mean[5], jxr.forecast(alone, history, [1]).mean[305], 1e-6)
    assert np.isnan(result.forecasts.mean[:5]).all() and result.scores[0].forecasts == 31


def test_the_command(tmp_path, capsys):
    (100 * TABLE.to_pandas()["1985":]).to_csv(file := tmp_path / "rates.csv")
    flags = f"--column 10y --match likelihood --from 2015 --horizons 6m,1y --refit 12 --json -o {tmp_path}/scores.csv"
    assert main(["backtest", str(file), *flags.split(), "--chart", str(tmp_path / "chart.png")]) == 0
    scores = json.loads(capsys.readouterr().out)["scores"]
    close(pd.read_csv(tmp_path / "scores.csv")["rmse"], [score["rmse"] for score in scores])
    assert [score["forecasts"] for score in scores] == [42, 36] and (tmp_path / "chart.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizons": [0.1]}, "whole numbers of the data's step"),
        ({"start": 2018}, "an outcome for it"),
        ({"window": 120}, "in years"),
        ({"limits": "limits.toml"}, "does not apply to a backtest"),
        ({"start": "1991"}, "window from 1990-01-01 to 1991-01-01 cannot be fitted.*at least 48 curves"),
    ],
)
def test_a_backtest_that_cannot_be_made_says_why(options, message):
    with pytest.raises(ValueError, match=message):
        jxr.backtest("curves", TABLE.panel(start=1990), **{"start": 2015, "horizons": [1], "refit": 120} | options)


def test_the_term_premium_of_vasicek_and_its_history():
    model, panel = vasicek(risk_premium=0.2), zero_panel(start=2015)
    duration = -np.expm1(-1.5) / 0.15
    convexity = 0.02**2 / 2 / 0.15**2 * (10 - duration - 0.15 * duration**2 / 2)
    close(model.term_premium([0, 10]), [0, (0.2 * 0.02 / 0.15 * (10 - duration) - convexity) / 10])
    loss = jxr.LikelihoodLoss(panel)
    premia = loss.term_premia(chain(), [2, 10])
    assert premia.shape == (48, 2) and np.ptp(premia[:, 1]) > 10 * BP
    close(premia[-1], loss.at_last_date(chain()).term_premium([2, 10]), 1e-10)


@pytest.mark.parametrize("name", ["Floored", thorough_case("Transformed")])
def test_the_term_premium_of_bent_curves_is_that_of_their_paths(name):
    model = MODELS[name]()
    rates = np.asarray(model.simulate(KEY, paths=40_000, years=10, sampling="antithetic").rates)
    averages = np.trapezoid(rates).reshape(-1, 2).mean(1) / 120
    close(model.term_premium(10), model.zero_rate(10) - averages.mean(), 0, 4 * stats.sem(averages))
    unbent = jxr.Floored(model=model.model, floor=-0.9)
    close(unbent.term_premium(10), model.model.term_premium(10), 0, 0.02 * BP)
    shifted = jxr.FittedToCurve(model=model, curve=TABLE.curve())
    close(shifted.term_premium(10), model.term_premium(10), 0, 0.02 * BP)
    slope = jax.grad(lambda floor: dataclasses.replace(model, floor=floor).term_premium(10))(0.01)
    close(
        slope, np.diff([dataclasses.replace(model, floor=at).term_premium(10) for at in (0.0099, 0.0101)]) / 2e-4, 0.01
    )
