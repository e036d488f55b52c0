"""Priors, the posterior, intervals and draws, against what a regression gives exactly."""

import dataclasses
import re

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import integrate, optimize, stats

import jaxrates as jxr
from tests.helpers import KEY, close, semi_markov, thorough, vasicek

TABLE = jxr.example_rates()
HISTORY = TABLE.history("10y")
LIKELIHOOD = jxr.LikelihoodLoss(HISTORY)


def normal(centre, spread):
    return lambda value: jax.scipy.stats.norm.logpdf(value, centre, spread)


def text(fit):
    return " ".join(fit.summary().split())


@pytest.fixture(scope="module")
def fit():
    return jxr.calibrate(vasicek(), LIKELIHOOD)


def test_a_prior_beside_a_likelihood_gives_the_conjugate_mode():
    kept = np.exp(-0.15 / 12)
    measured = (HISTORY.rates[1:] - kept * HISTORY.rates[:-1]) / (1 - kept)
    precision = len(measured) * (1 - kept) ** 2 * 0.3 / (0.02**2 * (1 - kept**2))
    fit = jxr.calibrate(vasicek(), LIKELIHOOD, free=["level"], priors={"level": normal(0.02, 0.01)})
    close(fit.model.level, (precision * measured.mean() + 1e4 * 0.02) / (precision + 1e4), 1e-5)
    close([fit.standard_errors["level"], fit.loss], [(precision + 1e4) ** -0.5, LIKELIHOOD(fit.model)], 1e-3)
    assert "level as given" in text(fit)


def test_beside_a_curve_a_miss_of_5_bp_is_one_standard_error():
    loss, prior = jxr.BondPriceLoss(curve := TABLE.curve("2013-12")), normal(0.05, 0.0005)
    fit = jxr.calibrate(vasicek(r0=0.0), loss, free=["level"], priors={"level": prior})

    def cost(level):
        misses = vasicek(r0=0.0, level=level).zero_rate(curve.maturities) - curve.rates
        return float(((misses / 5e-4) ** 2).sum() / 2 - prior(level))

    close(fit.model.level, optimize.minimize_scalar(cost, (0.02, 0.05)).x, 1e-3)


def test_priors_are_checked():
    with pytest.raises(ValueError, match="priors names 'kappa'"):
        jxr.calibrate(vasicek(), LIKELIHOOD, priors={"kappa": normal(0, 1)})
    with pytest.raises(TypeError, match="function from the value"):
        jxr.calibrate(vasicek(), LIKELIHOOD, priors={"speed": (0.1, 0.05)})


def test_a_joint_fit_by_name_shows_its_priors_and_can_drop_them():
    data = TABLE.history("3m"), TABLE.curve("2013-12")
    weak, none = (jxr.fit_model("vasicek", *data, priors=flag) for flag in (True, False))
    assert re.search(r"sigma [\d.]+, within a factor", text(weak)) and "within a factor" not in text(none)
    assert none.loss < weak.loss and "Every target" not in text(weak)


def test_the_summary_names_what_is_implausible():
    fit = jxr.calibrate(vasicek(), jxr.MomentLoss(targets={"mean": 0.05, "std": 0.2, "volatility": 0.29}))
    assert re.search(r"Implausible for real rates: sigma of 0.29\d* \(rarely above 0.06\)", text(fit))
    assert not re.search(r"\bnan\b", text(fit))


def test_a_failed_fit_prints_no_nan():
    with pytest.warns(UserWarning, match="1 of 2"):
        _, failed = jxr.calibrate_many([vasicek(), vasicek(sigma=0)], [LIKELIHOOD] * 2, free=["level"])
    assert "FAILED" in text(failed) and "nan" not in text(failed)


def test_a_trend_has_no_level():
    rates = np.linspace(0.01, 0.08, 240) * np.linspace(0.9, 1, 240) + np.random.default_rng(0).normal(0, 1e-4, 240)
    history = jxr.History(rates=rates, dt=1 / 12)
    with pytest.warns(UserWarning, match="no mean reversion"):
        fit = jxr.calibrate(vasicek(), jxr.LikelihoodLoss(history))
    assert not fit.converged and "Wider bounds" not in text(fit)
    assert "no mean reversion" in str(jxr.calibrate(vasicek(), jxr.MomentLoss(history)))
    assert "no mean reversion" not in str(jxr.calibrate(vasicek(), jxr.MomentLoss(HISTORY)))


@pytest.mark.parametrize("kind", [jxr.MomentLoss, jxr.LikelihoodLoss, jxr.BondPriceLoss])
def test_a_healthy_fit_meets_no_nan(kind):
    with jax.debug_nans(True):
        loss = kind(TABLE.curve("1993-12") if kind is jxr.BondPriceLoss else HISTORY)
        fit = jxr.calibrate(vasicek(), loss, bounds={"sigma": (0, 0.05)})
        assert fit.converged and "Std. error" in fit.summary()


def test_the_posterior_includes_the_change_of_variables():
    prior, bounds = {"speed": lambda speed: -speed / 0.2}, {"speed": (0.01, 2)}
    _, log_density, build = jxr.log_posterior(vasicek(), lambda _: 0.0, priors=prior, free=["speed"], bounds=bounds)
    thetas = {"speed": jnp.linspace(-30, 30, 6001)}
    heights, speeds = np.exp(jax.vmap(log_density)(thetas)), jax.vmap(build)(thetas).speed
    exact = [integrate.quad(lambda x, n=n: x**n * np.exp(-x / 0.2), 0.01, 2)[0] for n in (0, 1)]
    close([heights.sum() / 100, (heights * speeds).sum() / 100], exact, 1e-8)


def test_with_no_prior_a_chance_is_uniform():
    model = semi_markov(regime=[0.5, 0.5], age=0)
    _, log_density, build = jxr.log_posterior(model, lambda _: 0.0, priors={}, free=["regime"])
    thetas = {"regime": np.stack(np.meshgrid(*[np.linspace(-25, 8, 201)] * 2), -1).reshape(-1, 2)}
    heights, chances = np.exp(jax.vmap(log_density)(thetas)), jax.vmap(build)(thetas).regime[:, 0]
    close([np.average(chances**n, weights=heights) for n in (1, 2, 3)], [1 / 2, 1 / 3, 1 / 4], 1e-6)


@pytest.mark.optimised
def test_nuts_on_real_rates_finds_the_posterior_of_a_regression(fit):
    start = dataclasses.replace(fit.model, speed=0.1)
    theta, log_density, build = jxr.log_posterior(start, LIKELIHOOD, priors={}, free=["level", "sigma"])
    (state, tuned), _ = blackjax.window_adaptation(blackjax.nuts, log_density).run(KEY, theta, 300)
    step = blackjax.nuts(log_density, **tuned).step
    chain = jax.lax.scan(lambda state, key: (step(key, state)[0],) * 2, state, jax.random.split(KEY, 1500))[1]
    models, kept = jax.vmap(build)(chain.position), np.exp(-0.1 / 12)
    measured = (HISTORY.rates[1:] - kept * HISTORY.rates[:-1]) / (1 - kept)
    close(
        [models.level.mean(), models.level.std()], [measured.mean(), stats.sem(measured)], 0, 0.15 * stats.sem(measured)
    )


def test_intervals_are_the_normal_ones_where_reversion_is_fast():
    rates = vasicek(speed=4.0).simulate(KEY, paths=1, years=785 / 12).rates[0]
    fit = jxr.calibrate(vasicek(), jxr.LikelihoodLoss(jxr.History(rates=rates, dt=1 / 12)))
    simulated, asymptotic = fit.intervals(), fit.intervals(method="normal")
    for path, error in fit.standard_errors.items():
        close(asymptotic[path], fit.parameters[path] + 1.959964 * error * np.array([-1, 1]), 1e-7)
        close(simulated[path], asymptotic[path], 0, 0.6 * error)


def test_the_real_history_rules_out_no_random_walk(fit):
    found = fit.intervals()
    assert found["level"] == (-np.inf, np.inf) and found["speed"][0] == 0 < fit.model.speed < found["speed"][1] < 0.3
    assert found["sigma"][0] < fit.model.sigma < found["sigma"][1] < 1.2 * fit.model.sigma


@thorough
def test_an_interval_of_a_level_holds_the_level_and_not_the_drift():
    """If no reversion at all is possible, so is any level above the estimate, at a speed slow enough."""
    fit = jxr.calibrate(jxr.CIR(r0=0.05, speed=0.1, level=0.05, sigma=0.05), LIKELIHOOD)
    found = fit.intervals(histories=99)
    assert found["speed"][0] == 0 and found["level"][0] < fit.model.level and found["level"][1] == np.inf


def test_a_fit_with_no_history_falls_back_on_normal_intervals():
    fit = jxr.calibrate(vasicek(), jxr.BondPriceLoss(TABLE.curve("1993-12")), bounds={"sigma": (0, 0.05)})
    with pytest.warns(UserWarning, match="no bootstrap"):
        close(fit.intervals()["level"], fit.intervals(method="normal")["level"])


def test_draws_follow_the_regression_and_widen_a_fan(fit):
    models = fit.draws(KEY, 20_000)
    assert {leaf.shape for leaf in jax.tree.leaves(models)} == {(20_000,)} and np.all(models.r0 == fit.model.r0)
    speed, error = float(fit.model.speed), float(fit.standard_errors["speed"])
    close(np.median(models.speed), stats.truncnorm.median(-speed / error, np.inf, speed, error), 0.03)
    close(models.sigma.std(), fit.standard_errors["sigma"], 0.03)

    wide, plain = (source.simulate(KEY, paths=4000, years=30, dt=10).rates for source in (fit, fit.model))
    assert wide[:, -1].std() > 1.05 * plain[:, -1].std() and np.corrcoef(wide[:, 1], plain[:, 1])[0, 1] > 0.8


def test_what_the_data_leave_open_cannot_be_drawn():
    fit = jxr.calibrate(vasicek(), jxr.MomentLoss(HISTORY, ["mean", "std"]))
    with pytest.raises(ValueError, match="Fit with priors"):
        fit.draws(KEY, 10)


@thorough
@pytest.mark.parametrize("kind", [jxr.MomentLoss, jxr.LikelihoodLoss, jxr.BondPriceLoss])
def test_the_hessian_of_a_loss(kind):
    loss, (theta, build) = kind(TABLE.curve() if kind is jxr.BondPriceLoss else HISTORY), jxr.unconstrain(vasicek())
    point, unravel = ravel_pytree(theta)
    gradient = jax.jit(jax.grad(lambda point: loss(build(unravel(point)))))
    expected = [(gradient(point + step) - gradient(point - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    close(jax.jacfwd(gradient)(point), expected, 1e-6, 1e-9)
