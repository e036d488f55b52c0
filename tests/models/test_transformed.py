"""Curves through a link, against the formula in NumPy and statsmodels' Kalman filter."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrates as jxr
from experiments.benchmarks.panels import ARGUMENTS, TENORS, chain, state_space, statsmodels_filter
from experiments.catalogue import MODELS
from jaxrates._calibration.losses.likelihood import anchored, at_first_date, with_moments
from jaxrates._market.bootstrap import zero_rates_by_row
from jaxrates._market.figures import key_columns, measure
from tests.helpers import KEY, close, thorough

BP, FLOOR, SOFTNESS, SCALE, TILT = 1e-4, -0.002, 0.02, 0.06, (0.01, -0.004)
MODEL = jxr.Transformed(model=chain(), floor=FLOOR, softness=SOFTNESS, scale=SCALE, tilt=TILT)
TILTS, SLOPES = TILT[0] * TENORS / 30 + TILT[1] * (TENORS / 30) ** 2, state_space()[1]


def link(z):
    return FLOOR + SCALE * np.sinh(SOFTNESS * np.logaddexp(0, z / SOFTNESS) / SCALE)


def inverse(y):
    return SOFTNESS * np.log(np.expm1(SCALE * np.arcsinh((y - FLOOR) / SCALE) / SOFTNESS))


@pytest.fixture(scope="module")
def paths():
    return MODEL.simulate(KEY, paths=4, years=5, tenors=TENORS, record=["states"])


@pytest.fixture(scope="module")
def panel(paths):
    yields = np.array(paths.yields[0]) + np.random.default_rng(0).normal(0, 3 * BP, (61, len(TENORS)))
    yields[7], yields[20:30, -1] = np.nan, np.nan
    return jxr.Panel(yields=yields, tenors=TENORS, dt=1 / 12, quotes="zero")


def test_curves_are_the_link_of_the_gaussian_ones(paths):
    close(MODEL.zero_rate(TENORS), link(TILTS + SLOPES @ ARGUMENTS["state"]), 1e-10)
    close(paths.yields, link(TILTS + paths.states @ SLOPES.T), 1e-10)
    close(paths.rates, link(paths.states[..., 0]), 1e-10)


def test_the_law_of_the_rate_is_the_link_of_a_normal_one():
    inner = chain().statistics(4.0)
    quantiles = link(stats.norm.ppf([0.01, 0.5, 0.99], inner.mean, inner.std))
    close(MODEL.quantile(4.0, [0.01, 0.5, 0.99]), quantiles, 1e-9)
    close(MODEL.cdf(4.0, [FLOOR - 0.01, *quantiles]), [0, 0.01, 0.5, 0.99], 1e-8)


def test_the_likelihood_is_kalmans_of_the_inverted_quotes_with_their_slopes(panel):
    rates, slopes = inverse(panel.yields), (inverse(panel.yields + 1e-7) - inverse(panel.yields - 1e-7)) / 2e-7
    peer = statsmodels_filter(rates, 0)
    peer.obs_intercept = TILTS
    peer.obs_cov = np.eye(len(TENORS))[..., None] * (4 * BP) ** 2 * (0.9 + 0.1 * np.nan_to_num(slopes, nan=1).T ** 2)
    filtered, loss = peer.filter(), jxr.LikelihoodLoss(panel, error=4 * BP)
    close(loss.log_likelihood(MODEL), filtered.llf + np.nansum(np.log(slopes)), 0, 1e-5)
    close(loss.fitted_yields(MODEL), link(TILTS + filtered.filtered_state.T @ SLOPES.T), 0, 1e-8)


@thorough
def test_the_gradient_of_the_likelihood_of_par_yields_under_regimes():
    loss = jxr.LikelihoodLoss(jxr.example_rates().panel(["3m", "2y", "5y", "10y"], start=2005, end=2012), error=8 * BP)
    model = dataclasses.replace(MODELS["Transformed"](), floor=-0.002)
    theta, build = jxr.unconstrain(model, [*jxr.unconstrain(model)[0], "floor"])
    both = jax.jit(jax.value_and_grad(lambda theta: loss.log_likelihood(build(theta))))
    gradient = both(theta)[1]
    for path, value in theta.items():
        move = 1e-5 * np.random.default_rng(0).normal(size=value.shape)
        up, down = (both(theta | {path: value + sign * move})[0] for sign in (1, -1))
        close((gradient[path] * move).sum(), (up - down) / 2, 1e-5, 1e-9)


def test_a_quote_below_the_floor_is_named_and_counts_as_a_miss(panel):
    def with_last(quote):
        yields = np.array(panel.yields)
        yields[-1, 0] = quote
        return jxr.LikelihoodLoss(dataclasses.replace(panel, yields=yields), error=4 * BP)

    with pytest.warns(UserWarning, match="1 quote lies below the model's floor of -0.200%"):
        near, far = (with_last(FLOOR - depth).log_likelihood(MODEL) for depth in (BP, 50 * BP))
        assert with_last(FLOOR - 50 * BP).at_last_date(MODEL).zero_rate(0.25) > FLOOR
    close(near - far, (52**2 - 3**2) / 32, 1e-9)


@pytest.mark.parametrize("traced", [False, True])
def test_rows_of_par_yields_become_their_zero_rates(traced):
    models = [dataclasses.replace(chain(), state=state) for state in ([0.001, 0.03, 0.05], [0.09, 0.06, 0.05])]
    quotes = np.array([model.par_yield(TENORS) for model in models])
    quotes[1, 4] = np.nan
    rates = (jax.jit if traced else lambda f: f)(lambda rows: zero_rates_by_row(rows, TENORS)[0])(quotes)
    exact = np.array([model.zero_rate(TENORS) for model in models])
    close(rates[np.isfinite(quotes)], exact[np.isfinite(quotes)], 0, 2 * BP)


@thorough
def test_the_figures_that_a_fit_expects_are_those_of_paths():
    # This tilt gives its curves a usual slope.
    model = dataclasses.replace(MODELS["Transformed"](), floor=-0.002, tilt=[0.08, -0.04])
    options = {"years": 30, "tenors": [0.25, 2, 10]}
    panel = jxr.Panel(
        yields=model.simulate(KEY, paths=1, **options).yields[0], tenors=[0.25, 2, 10], dt=1 / 12, quotes="zero"
    )
    data = with_moments(anchored(jxr.LikelihoodLoss(panel), 10, 0.04, 1), panel)._data
    expected = np.asarray(data.moments.expected(data._space(model, None), data.curves, data.quotes, data.dt))
    yields = np.asarray(at_first_date(model, panel).simulate(KEY, paths=2000, **options).yields)
    simulated = measure(yields[..., key_columns(panel)], panel)
    # It takes the factors for normal, so it is no more than well within what counts as near.
    close(np.exp(expected[:3]), simulated[:3], 0.1)
    close(expected[3], simulated[3], 0, 20 * BP)
    close(expected[4], np.mean(yields[..., 2] < yields[..., 0]), 0, 0.07)


def test_it_is_for_real_world_curves_alone():
    with pytest.raises(ValueError, match="no risk-neutral paths.*not free of arbitrage"):
        MODEL.simulate(KEY, paths=1, years=1, measure="risk_neutral")
    with pytest.raises(ValueError, match="no option prices"):
        MODEL.price(jxr.Swaption(1, 5))
    with pytest.raises(TypeError, match="takes a Gaussian model"):
        dataclasses.replace(MODEL, model=MODELS["CIR"]())
    with pytest.raises(ValueError, match="tilt must be two numbers"):
        dataclasses.replace(MODEL, tilt=0.01)
