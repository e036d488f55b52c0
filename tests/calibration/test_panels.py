"""The likelihood of whole curves, and the fit of factors."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxrates as jxr
from experiments.benchmarks.panels import TENORS, chain, state_space, statsmodels_filter
from tests.helpers import KEY, cir, close, semi_markov, thorough, vasicek

BP, MODEL = 1e-4, chain()


def observed(model, years, quotes="zero", error=5 * BP, tenors=TENORS):
    paths = model.simulate(KEY, paths=1, years=years, tenors=tenors, quotes=quotes, record=["nodes"])
    yields = paths.yields[0] + np.random.default_rng(0).normal(0, error, paths.yields[0].shape)
    return jxr.Panel(yields=yields, tenors=tenors, dt=1 / 12, quotes=quotes), paths


@pytest.fixture(scope="module")
def panel():
    yields = np.array(observed(MODEL, 5)[0].yields)
    yields[7], yields[20:30, -1], yields[0, 2] = np.nan, np.nan, np.nan
    return jxr.Panel(yields=yields, tenors=TENORS, dt=1 / 12, quotes="zero")


def test_one_regime_is_statsmodels_kalman_filter_and_the_error_is_its_best(panel):
    def peer(error):
        return statsmodels_filter(panel.yields, error).filter()

    loss = jxr.LikelihoodLoss(panel)
    best = optimize.minimize_scalar(lambda bp: -peer(bp * BP).llf, (4, 6), tol=1e-10)
    close(loss.measurement_error(MODEL), best.x * BP, 1e-5)
    close(loss.log_likelihood(MODEL), -best.fun, 0, 1e-8)
    states, (constants, slopes, *_) = peer(best.x * BP).filtered_state.T, state_space()
    close(loss.fitted_yields(MODEL), constants + states @ slopes.T, 0, 1e-8)
    close(loss.at_last_date(MODEL).state, states[-1], 0, 1e-7)
    close(loss(MODEL), best.fun / np.isfinite(panel.yields).sum())


@thorough
def test_the_first_two_derivatives_allow_for_the_fitted_error(panel):
    def loss(speed):
        return jxr.LikelihoodLoss(panel)(dataclasses.replace(MODEL, pricing_speed=speed * MODEL.pricing_speed))

    low, middle, high = map(loss, 1.1 + np.array([-1e-3, 0, 1e-3]))
    close(jax.jvp(jax.grad(loss), (1.1,), (1.0,)), [(high - low) / 2e-3, (high + low - 2 * middle) / 1e-6], 1e-3)


@pytest.mark.parametrize("shape", [None, pytest.param(2.5, marks=thorough)])
def test_regimes_are_the_sum_over_all_their_paths(shape):
    tenors, dt, dates, sigmas = np.array([0.5, 3, 10]), 0.25, 5, np.array([0.004, 0.02])
    duration = jxr.Exponential([2, 1]) if shape is None else jxr.Weibull(shape, [2, 1])
    model = semi_markov(dynamics=vasicek(speed=0.3, sigma=sigmas), duration=duration, age=0.7)
    curves = [dataclasses.replace(model, regime=i, dynamics=vasicek(r0=0, speed=0.3, sigma=sigmas)) for i in (0, 1)]
    constants, slopes = np.array([one.zero_rate(tenors) for one in curves]), -np.expm1(-0.3 * tenors) / (0.3 * tenors)
    yields = constants[0] + np.outer([0.04, 0.041, 0.03, 0.042, 0.043], slopes)
    alive = stats.weibull_min.sf(dt * np.arange(200)[:, None], shape or 1, scale=[2, 1]) + 1e-300
    kept, logs, paths = np.exp(-0.3 * dt), [], list(itertools.product((0, 1), repeat=dates))
    for path in paths:
        chance, age = alive[:190, path[0]] / alive.sum(), np.arange(190)
        for before, after in itertools.pairwise(path):
            stays = alive[age + 1, before] / alive[age, before]
            chance, age = chance * (stays if before == after else 1 - stays), (age + 1) * (before == after)
        shocks = np.append(sigmas[path[0]] ** 2, sigmas[list(path[:-1])] ** 2 * (1 - kept**2)) / 0.6
        weights = np.tril(kept ** np.subtract.outer(np.arange(dates), np.arange(dates)))
        covariance = np.kron(weights * shocks @ weights.T, np.outer(slopes, slopes)) + (5 * BP) ** 2 * np.eye(15)
        means = (constants[list(path)] + 0.05 * slopes).ravel()
        logs.append(np.log(chance.sum()) + stats.multivariate_normal.logpdf(yields.ravel(), means, covariance))

    loss = jxr.LikelihoodLoss(jxr.Panel(yields=yields, tenors=tenors, dt=dt, quotes="zero"), error=5 * BP)
    # Merging is an approximation, and under ageing so is one curve for each regime.
    close(loss.log_likelihood(model), special.logsumexp(logs), 0, 2e-3 if shape is None else 0.05)
    close(loss.smoothed(model)[:, 1], special.softmax(logs) @ np.array(paths), 0, 2e-3 if shape is None else 0.02)


@pytest.mark.optimised
@pytest.mark.parametrize(
    "truth", [vasicek(sigma=0.01), pytest.param(cir(sigma=0.06), marks=thorough)], ids=["Vasicek", "CIR"]
)
def test_one_factor_is_recovered_from_par_yields(truth):
    truth = dataclasses.replace(truth, risk_premium=0.2)
    panel, paths = observed(truth, 30, "par", tenors=[0.25, 2, 10])
    loss = jxr.LikelihoodLoss(panel)
    fit = jxr.calibrate(dataclasses.replace(truth, speed=0.3, risk_premium=0), loss)
    for path, error in fit.standard_errors.items():
        assert abs(fit.parameters[path] - getattr(truth, path)) < 3.5 * error, path
    close([loss.measurement_error(fit.model), fit.model.sigma], [5 * BP, truth.sigma], 0.1)
    close(loss.at_last_date(fit.model).r0, paths.rates[0, -1], 0, 15 * BP)


@thorough
def test_factors_and_regimes_above_a_floor_are_recovered(tmp_path):
    half_life, sigma = np.log(2) / 0.08, np.array([[0.005, 0.006], [0.018, 0.012]])
    arguments = {"speed": [0.5, 0.08], "pricing_speed": [0.4, 0.03], "pricing_level": 0.08, "form": "chain"}
    dynamics = jxr.GaussianFactors(state=[0.01, 0.03], level=[0.02, 0.03], sigma=sigma, **arguments)
    truth = jxr.Floored(model=semi_markov(dynamics=dynamics, duration=jxr.Exponential([4, 2]), age=0))
    panel, paths = observed(truth, 30, "par", tenors=[0.25, 1, 3, 10])
    assert np.mean(paths.rates == 0) > 0.05
    options = {"factors": 2, "floor": 0, "long_run": (10, 0.04), "half_life": half_life}
    fit = jxr.fit_model("factors", panel, reprice=True, **options)
    found = fit.model.model
    assert fit.converged and "half-life is 8.66434 years (as given)" in " ".join(str(fit).split())
    for name in ("sigma", "pricing_speed"):
        errors = fit.standard_errors[f"model.dynamics.{name}"]
        assert np.all(abs(getattr(found.model.dynamics, name) - getattr(dynamics, name)) < 3.5 * errors)
    at_rest = dataclasses.replace(found.node, factors=found.model.dynamics.level)
    close([found.at(at_rest).par_yield(10), found.model.dynamics.speed[-1]], [0.04, 0.08], 0, 5 * BP)
    first = fit.model.simulate(KEY, paths=20, years=1, tenors=panel.tenors, quotes="par").yields[:, 0]
    close(first, np.tile(panel.yields[-1], (20, 1)), 0, 0.1 * BP)

    jxr.write_report(tmp_path / "report.html", fit.model, history=panel, paths=100, years=10)
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("beside sample paths", "Misses by date and tenor", "Regimes over time"))
    assert jxr.compare_with_history(fit.model, panel).in_band >= 9


def test_the_statistics_of_a_history():
    panel = jxr.example_rates().panel(["6m", "2y", "10y", "30y"], start="1990", end="2001")
    rows, changes = jxr.compare_with_history(vasicek(), panel, paths=50).rows, np.diff(panel.yields, axis=0)
    variances, slope = np.linalg.eigvalsh(np.cov(changes.T)), panel.yields[:, 2] - panel.yields[:, 0]
    expected = [*changes.std(0) * 12**0.5, np.corrcoef(changes.T)[0, 2], variances[-1] / variances.sum(), slope.mean()]
    expected += [slope.std(), np.mean(slope < 0), stats.kurtosis(changes[:, 0]) + 3, 0]
    close([row.observed for row in rows], expected, 1e-10)
    assert rows[0].name == "Volatility at 6m" and rows[4].rank == 0 and abs(rows[0].median / 0.0193 - 1) < 0.05


@pytest.mark.parametrize(
    ("chosen", "options", "message"),
    [
        ({"tenors": [1, 5, 10]}, {}, "at least 4 tenors.*`factors` to 2"),
        ({"start": "2017"}, {}, "at least 48 curves.*there are 24"),
        ({}, {"long_run": "4%"}, "must look like 20y=0.04"),
        ({}, {"long_run": (20, 4)}, "Rates are decimals"),
        ({}, {"shift": 0.01}, "`shift` does not apply"),
    ],
)
def test_a_fit_that_cannot_be_made_says_what_would_do(chosen, options, message):
    with pytest.raises(ValueError, match=message):
        jxr.fit_model("factors", jxr.example_rates().panel(**chosen), **options)


def test_a_principal_components_share_stays_below_one_where_quotes_are_missing():
    whole = jxr.example_rates().panel(["3m", "2y", "10y"], start=2009)
    yields = np.array(whole.yields)
    yields[5:40, 1] = yields[30:60, 0] = np.nan
    yields[70:110, 2] = np.nan
    gappy = jxr.Panel(yields=yields, tenors=whole.tenors, dt=whole.dt, quotes="par")
    (share,) = (row for row in jxr.compare_with_history(vasicek(), gappy, paths=50).rows if "component" in row.name)
    assert 0.9 < share.median <= share.high <= 1


def test_a_model_with_no_such_likelihood_says_so(panel):
    with pytest.raises(NotImplementedError, match="SemiMarkov does not give a likelihood of whole curves"):
        jxr.LikelihoodLoss(panel)(semi_markov())
