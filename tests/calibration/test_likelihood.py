import dataclasses
import itertools

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from scipy import stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.regime_switching.tests.test_markov_regression import fedfunds

import jaxrates as jxr
from jaxrates._models.cir.bessel import log_noncentral_gamma
from tests.helpers import (
    KEY,
    check_gradient,
    cir,
    close,
    log_uniform,
    lognormal,
    semi_markov,
    thorough,
    vasicek,
)

FUNDS = np.array(fedfunds) / 100
SIGNED = {"dynamics.speed": (-2, 10)}


def likelihood(rates, dt, **options):
    return jxr.LikelihoodLoss(jxr.History(rates=rates, dt=dt, **options))


def funds_start(scale=1.0, order=(0, 1)):
    level, sigma = (scale * np.array(values)[list(order)] for values in ([0.04, 0.07], [0.01, 0.03]))
    dynamics = jxr.Vasicek(r0=0.0, speed=[0.2, 0.2], level=level, sigma=sigma)
    return semi_markov(dynamics=dynamics, duration=jxr.Exponential([3, 3]), age=0, regime=order.index(0))


def normal_steps(rates, dt, speed, level, sigma):
    kept = np.exp(-speed * dt)
    std = sigma * np.sqrt((1 - kept**2) / (2 * speed))
    return stats.norm.logpdf(rates[1:, None], level + kept * (rates[:-1, None] - level), std)


@given(log_uniform(1e-3, 1e4), log_uniform(1e-4, 1e4), log_uniform(0.5, 2))
def test_the_noncentral_density(shape, shift, where):
    x = (shape + shift) * where ** min(1, 10 / (shape + shift) ** 0.5)
    exact = np.log(2) + stats.ncx2.logpdf(2 * x, 2 * shape, 2 * shift)
    assume(np.isfinite(exact))
    close(log_noncentral_gamma(*map(np.float64, (shape, shift, x))), exact, 1e-9, 1e-9)


def test_the_plain_models_against_scipy_and_with_gaps():
    rates = FUNDS[:40].copy()
    rates[[7, 8, 20]] = np.nan
    loss, scale = likelihood(rates, 0.25, skip_gaps=True), 0.1**2 * -np.expm1(-0.05) / 0.8
    exact = {
        vasicek(): normal_steps(rates, 0.25, 0.15, 0.05, 0.02)[:, 0],
        cir(): stats.ncx2.logpdf(rates[1:], 4, rates[:-1] * np.exp(-0.05) / scale, scale=scale),
        lognormal(shift=0.01): normal_steps(np.log(rates + 0.01), 0.25, 0.3, np.log(0.07) - 0.25**2 / 1.2, 0.25)[:, 0]
        - np.log(rates[1:] + 0.01),
    }
    for model, steps in exact.items():
        close(loss.log_likelihood(model), np.nansum(steps), 1e-10)
        close(loss(model), -np.nansum(steps) / 34, 1e-10)


def test_the_filter_over_ages_is_the_sum_over_all_paths():
    rates, dt = np.array([0.03, 0.034, 0.05, np.nan, 0.06, 0.052, 0.051]), 0.5
    shape, scale = np.array([[2, 0.8], [1.5, 3]]), np.array([[2.0, 1], [1, 2]])
    chances = np.array([[0.3, 0.7], [1, 0]])
    model = semi_markov(duration=jxr.Weibull(shape, scale), transitions=chances, age=0)
    densities = np.exp(np.nan_to_num(normal_steps(rates, dt, *np.array([[0.2, 0.8], [0.025, 0.07], [0.006, 0.02]]))))
    alive = chances * stats.weibull_min.sf(dt * np.arange(400)[:, None, None], shape, scale=scale)
    stays = alive.sum(-1)

    # After each step the regime goes on (None), or a new one begins. The first may have any age.
    weights, regimes, ages = [], [], []
    for first, events in itertools.product((0, 1), itertools.product((None, 0, 1), repeat=6)):
        age, path = np.arange(390), [first]
        weight = np.array([1, 0.7])[first] * stays[age, first]
        for event in events:
            here = path[-1]
            onward = stays[age + 1, here] if event is None else alive[age, here, event] - alive[age + 1, here, event]
            weight = weight * onward / np.maximum(stays[age, here], 1e-300)
            age = age + 1 if event is None else 0 * age
            path.append(here if event is None else event)
        (
            weights.append(weight.sum()),
            regimes.append(path),
            ages.append((weight * age).sum() / max(weight.sum(), 1e-300)),
        )
    regimes, prior = np.array(regimes), np.array(weights) / sum(weights)
    so_far = prior[:, None] * np.cumprod(densities[np.arange(6), regimes[:, :6]], axis=1)
    posterior = so_far[:, -1] / so_far[:, -1].sum()

    loss = likelihood(rates, dt, skip_gaps=True)
    close(loss.log_likelihood(model), np.log(so_far[:, -1].sum()), 1e-9)
    close(loss.filtered(model)[:, 1], (so_far * regimes[:, :6]).sum(0) / so_far.sum(0), 1e-8)
    close(loss.smoothed(model)[:, 1], posterior @ regimes[:, :6], 1e-8)
    today, last = loss.at_last_date(model), regimes[:, -1]
    close([today.dynamics.r0, today.regime[1]], [0.051, posterior @ last], 1e-8)
    close(today.age, [dt * np.average(ages, weights=posterior * (last == regime)) for regime in (0, 1)], 1e-8)


@pytest.mark.parametrize("switching_variance", [False, True])
def test_statsmodels_at_equal_parameters(switching_variance):
    peer = MarkovRegression(100 * FUNDS[1:], 2, exog=100 * FUNDS[:-1], switching_variance=switching_variance)
    found = peer.smooth([0.64, 0.13, 0.72, -0.1, 0.76, 1.06, 0.48, 0.2][: 7 + switching_variance])
    lag, variance = found.params[4:6], found.params[6:]
    speed = -4 * np.log(lag)
    level, sigma = found.params[2:4] / (1 - lag) / 100, np.sqrt(variance * 2 * speed / (1 - lag**2)) / 100
    dynamics = jxr.Vasicek(r0=0.0, speed=speed, level=level, sigma=sigma)
    model = semi_markov(dynamics=dynamics, duration=jxr.Exponential(-0.25 / np.log([0.64, 0.87])), age=0)
    loss = likelihood(FUNDS, 0.25)
    close(loss.log_likelihood(model), found.llf + 225 * np.log(100), 1e-11)
    close(loss.filtered(model), found.filtered_marginal_probabilities, 0, 1e-10)
    close(loss.smoothed(model), found.smoothed_marginal_probabilities, 0, 1e-10)


def test_the_federal_funds_fit_at_any_scale_and_in_either_order():
    loss = likelihood(FUNDS, 0.25)
    fit = jxr.calibrate(funds_start(), loss, bounds=SIGNED)
    peer = MarkovRegression(100 * FUNDS[1:], 2, exog=100 * FUNDS[:-1]).fit()
    assert fit.converged and fit.loss == loss(fit.model) and fit.model.dynamics.speed.min() < 0
    assert fit.log_likelihood > peer.llf + 225 * np.log(100)
    close([fit.aic, fit.bic], np.array([16, 8 * np.log(225)]) - 2 * fit.log_likelihood)
    assert "Std. error" in str(fit) and "AIC" in str(fit)

    small = jxr.calibrate(funds_start(0.01), likelihood(FUNDS / 100, 0.25), bounds=SIGNED)
    close(small.model.duration.mean, fit.model.duration.mean, 1e-5)
    close(100 * small.standard_errors["dynamics.level"], fit.standard_errors["dynamics.level"], 1e-2)
    turned = jxr.calibrate(funds_start(order=(1, 0)), loss, bounds=SIGNED)
    close(*(np.hstack([np.ravel(leaf) for leaf in jax.tree.leaves(result.model)]) for result in (fit, turned)), 0)


def test_identical_regimes_are_not_taken_for_the_answer():
    start = dataclasses.replace(funds_start(), dynamics=vasicek(speed=[0.2] * 2, level=[0.05] * 2, sigma=[0.02] * 2))
    plain = jxr.calibrate(vasicek(), likelihood(FUNDS, 0.25))
    assert jxr.calibrate(start, likelihood(FUNDS, 0.25), bounds=SIGNED).aic < plain.aic - 20


def test_vasicek_has_the_estimates_and_the_errors_of_a_regression():
    line = stats.linregress(FUNDS[:-1], FUNDS[1:])
    fit = jxr.calibrate(vasicek(), likelihood(FUNDS, 0.25))
    close([fit.model.speed, fit.model.level], [-4 * np.log(line.slope), line.intercept / (1 - line.slope)], 1e-5)
    close(fit.standard_errors["speed"], 4 * line.stderr / line.slope * np.sqrt(223 / 225), 1e-3)


def test_a_likelihood_with_no_maximum_is_no_fit():
    with pytest.warns(UserWarning, match="no maximum|did not converge"):
        fit = jxr.calibrate(vasicek(), likelihood(0.05 - 0.02 * 0.9 ** np.arange(226), 0.25))
    assert not fit.converged and np.isfinite(jax.tree.leaves(fit.model)).all()


@thorough
def test_gradients_and_a_shape_of_one():
    loss, model = likelihood(FUNDS[:30], 0.25), semi_markov(jxr.CIR)
    check_gradient(
        loss, dataclasses.replace(model, transitions=[[0.5, 0.5], [0.4, 0.6]], regime=[0.5, 0.5]), step=1e-6, atol=1e-7
    )
    laws = (jxr.Gamma(1, [2, 3]), jxr.Exponential([2, 3]))
    close(*(loss(dataclasses.replace(model, duration=law)) for law in laws), 1e-5)


@thorough
def test_ageing_regimes_are_recovered():
    dynamics = vasicek(speed=0.8, level=[0.02, 0.08], sigma=[0.005, 0.02])
    truth = semi_markov(dynamics=dynamics, duration=jxr.Weibull(2.5, [3, 2]), age=0)
    rates = truth.simulate(KEY, paths=1, years=100, dt=0.25).rates[0]
    fit = jxr.calibrate(dataclasses.replace(truth, duration=jxr.Weibull(1, [5, 5])), likelihood(rates, 0.25))
    assert abs(fit.model.duration.shape - 2.5) < 3 * fit.standard_errors["duration.shape"] < 2
    assert np.all(abs(fit.model.dynamics.level - dynamics.level) < 3 * fit.standard_errors["dynamics.level"])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: likelihood([0.03] * 9, 1), ValueError, "is constant"),
        (lambda: jxr.calibrate(vasicek(), likelihood(FUNDS[:4], 1)), ValueError, "only 3 steps, for 3 free"),
        (lambda: likelihood([0.01, 0, 0.02], 1)(cir()), ValueError, "position 1 is 0.00%.*Use Vasicek"),
        (lambda: likelihood([0.01, 0, 0.02], 1)(lognormal()), ValueError, "Set shift"),
        (lambda: likelihood(FUNDS, 0.25)(vasicek(sigma=0)), ValueError, "sigma must be above zero"),
        (lambda: likelihood(FUNDS, 0.25)(lognormal(level=jxr.Steps([1], [0.1, 0.2]))), NotImplementedError, "time"),
    ],
)
def test_bad_requests_name_their_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()
