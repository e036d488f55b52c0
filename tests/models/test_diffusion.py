import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

import jaxrates as jxr
from tests.helpers import (
    KEY,
    Power,
    Reverting,
    as_diffusion,
    check_gradient,
    cir,
    close,
    log_uniform,
    semi_markov,
    thorough,
    vasicek,
    within_errors,
)

YEARS = np.array([0.25, 1, 5, 10, 30])
TENTH_OF_A_BP = 1e-5
FELLER_FAILS = {"r0": 0.05, "speed": 0.1, "level": 0.1, "sigma": 0.5}


class Terms(eqx.Module):
    """constant + (linear + trend · t + √(fading · (end − t))) r + square · r² + root · √r."""

    values: jax.Array

    def __init__(self, constant=0, linear=0, trend=0, fading=0, end=0, square=0, root=0):
        self.values = jnp.array([constant, linear, trend, fading, end, square, root], float)

    def __call__(self, t, r):
        constant, linear, trend, fading, end, square, root = self.values
        root = jnp.where(root == 0, 0, root * jnp.sqrt(r))
        return constant + (linear + trend * t + jnp.sqrt(fading * (end - t))) * r + square * r**2 + root


def general(drift, volatility, r0=0.05):
    """All of these share one compilation."""
    return jxr.Diffusion(r0=r0, drift=Terms(**drift), volatility=Terms(**volatility))


def written_out(model):
    noise = {"root" if isinstance(model, jxr.CIR) else "constant": model.sigma}
    return general({"constant": model.speed * model.level, "linear": -model.speed}, noise, model.r0)


@pytest.mark.parametrize(
    "model",
    [
        vasicek(),
        vasicek(speed=5, level=0.08, sigma=0.001),
        vasicek(speed=0.5, level=0.08, sigma=0),
        vasicek(r0=-0.005, level=-0.005, sigma=0),
        vasicek(speed=-0.02, level=0.03, sigma=0.005),
        cir(),
        cir(**FELLER_FAILS),
        cir(r0=0, sigma=0.3),
        cir(sigma=1e-10),
        cir(speed=2, level=0, sigma=0.2),
    ],
    ids=repr,
)
def test_yields_and_long_term_returns_have_the_closed_forms(model):
    close(written_out(model).zero_rate(YEARS), model.zero_rate(YEARS), 0, TENTH_OF_A_BP)
    close(written_out(model).long_term_return(YEARS), model.long_term_return(YEARS), 1e-4)


@given(st.booleans(), st.floats(0, 0.15), log_uniform(0.03, 3), st.floats(0, 0.12), log_uniform(1e-4, 1))
def test_yields_across_the_parameter_space(square_root, r0, speed, level, scale):
    kind, sigma = (cir, 0.6 * scale) if square_root else (vasicek, 0.02 * scale)
    model = kind(r0=r0, speed=speed, level=level, sigma=sigma)
    close(written_out(model).zero_rate(YEARS), model.zero_rate(YEARS), 0, TENTH_OF_A_BP)


@pytest.mark.parametrize(("mu", "sigma", "horizon"), [(0.15, 1, 1), (0.15, 1000, 1), (0.15, 1, 10), (0.2, 1, 20)])
def test_the_first_example_of_the_paper(mu, sigma, horizon):
    years = YEARS * horizon / 30
    found = general({"linear": mu}, {"linear": sigma}).long_term_return(years)
    close(found, 0.05 * np.expm1(mu * years) / (mu * years), 1e-4)


@pytest.mark.parametrize("horizon", [5, 10, 20])
def test_the_second_example_of_the_paper(horizon):
    model, years = general({"linear": 0.15, "trend": 0.001}, {"fading": 1, "end": horizon}), YEARS * horizon / 30
    exact = [0.05 * quad(lambda t: math.exp(0.15 * t + 0.0005 * t**2), 0, end)[0] / end for end in years]
    close(model.long_term_return(years), exact, 1e-4)


@thorough
def test_the_surface_is_the_long_term_return_from_each_start():
    starts, horizons = np.array([0, 0.01, 0.05, 0.2]), np.array([0, 1, 30])
    found = written_out(cir(**FELLER_FAILS)).long_term_return_surface(starts, horizons)
    close(found, [cir(**FELLER_FAILS | {"r0": r0}).long_term_return(horizons) for r0 in starts], 1e-4)


@pytest.mark.parametrize(
    ("drift", "volatility", "message"),
    [
        ({"constant": -0.01}, {"root": 0.1}, "NaN or infinite near time 0 and the value -0.0"),
        ({"linear": 0.1}, {"fading": 1, "end": 20}, "NaN or infinite near time 2"),
        ({"square": 10}, {"constant": 0.01}, "explodes"),
    ],
)
def test_each_failure_is_named(drift, volatility, message):
    model = general(drift, volatility)
    for question in (model.zero_rate, model.long_term_return):
        with pytest.raises(ValueError, match=message):
            question(YEARS)
    with pytest.raises(ValueError, match=message):
        model.simulate(KEY, paths=2, years=30)


@thorough
@pytest.mark.optimised
def test_a_grid_that_stays_too_coarse_is_named():
    with pytest.raises(ValueError, match="too coarse"):
        general({"constant": 0.01}, {"constant": 1e-6}).cdf(10, 0.15)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: as_diffusion(cir(), lower=0.04), ValueError, "cannot start below lower"),
        (lambda: as_diffusion(cir(), drift=jxr.Steps([1], [0, 1])), TypeError, "lambda t, r"),
        (lambda: as_diffusion(vasicek(speed=[1, 2])).bond_price(1), ValueError, "only in the dynamics"),
        (lambda: as_diffusion(cir()).long_term_return_surface(5, 1), ValueError, "beyond 100%"),
    ],
)
def test_bad_input_names_its_cause(build, error, message):
    with pytest.raises(error, match=message):
        build()


def shape(statistics):
    return np.array([statistics.mean, statistics.std, statistics.skewness, statistics.kurtosis, statistics.volatility])


@thorough
def test_the_long_run_and_the_moments_that_it_lacks():
    for model in (vasicek(), cir(**FELLER_FAILS)):
        close(shape(written_out(model).statistics()), shape(model.statistics()), 1e-4, 1e-9)
    # An inverse gamma law, with moments below order 3.5.
    found = general({"constant": 0.01, "linear": -0.2}, {"linear": 0.4}).statistics()
    close([found.mean, found.std], [0.05, 0.05 * math.sqrt(0.16 / 0.24)], 1e-4)
    assert np.isnan(found.kurtosis)
    # With moments below order 1.8.
    found = general({"constant": 0.01, "linear": -0.2}, {"linear": 0.5**0.5}).statistics()
    assert abs(found.mean / 0.05 - 1) < 1e-3 and np.isnan(found.std)
    with pytest.raises(ValueError, match="no long run"):
        written_out(vasicek(speed=0)).statistics()


@thorough
@pytest.mark.parametrize("model", [vasicek(), vasicek(sigma=0), cir(**FELLER_FAILS)], ids=repr)
def test_the_other_questions(model):
    same, times = written_out(model), np.array([0, 1 / 12, 1, 30])
    np.testing.assert_allclose(shape(same.statistics(times)), shape(model.statistics(times)), 5e-4, 1e-5)
    close(same.rate_moment(times, 3), model.rate_moment(times, 3), 1e-4)
    close(same.product_moment(times, 3), model.product_moment(times, 3), 1e-4)
    close(same.long_term_variance(times), model.long_term_variance(times), 1e-4)
    close(same.discount_moment(times, 2), model.discount_moment(times, 2), 1e-4)
    close(*(one._system().forward_rate(jnp.asarray(times)) for one in (same, model)), 0, TENTH_OF_A_BP)


@thorough
@pytest.mark.parametrize("model", [vasicek(), cir(**FELLER_FAILS)], ids=repr)
def test_the_distribution_also_where_its_density_is_infinite(model):
    times, chances = np.array([1 / 12, 30]), np.array([[0.001], [0.1], [0.5], [0.99]])
    rates = model.quantile(times, chances)
    close(written_out(model).cdf(times, rates), chances + 0 * times, 0, 1e-4)
    close(written_out(model).quantile(times, chances), rates, 0, 1e-6)


def test_paths_where_fellers_condition_fails():
    model = cir(**FELLER_FAILS, risk_premium=-0.1)
    same = as_diffusion(model, volatility=Power(0.5, 0.5), lower=0)
    paths = same.simulate(KEY, paths=20_000, years=5, dt=1, record=["discount"])
    assert paths.rates.min() >= 0
    within_errors(paths.discount, model.discount_moment(paths.times))
    within_errors(paths.rates**2, model.rate_moment(paths.times, 2))


@thorough
def test_reflection_against_the_folded_normal():
    model = as_diffusion(vasicek(r0=0.01, speed=0.1, level=0), lower=0)
    free = norm(0.01 / math.e, 0.02 * math.sqrt(-math.expm1(-2) / 0.2))
    close(model.cdf(10, 0.01), free.cdf(0.01) - free.cdf(-0.01), 1e-5)
    paths = model.simulate(KEY, paths=40_000, years=10, dt=1, record=["discount"])
    within_errors(paths.rates[:, -1], free.expect(abs))
    within_errors(paths.discount, model.bond_price(paths.times))
    close(model.simulate(KEY, paths=100, years=3, dt=1).rates, paths.rates[:100, :4], 1e-14)


@thorough
def test_the_premium_moves_prices_and_paths():
    model = vasicek(risk_premium=0.3)
    same = as_diffusion(model, risk_premium=0.3)
    close(same.zero_rate(YEARS), model.zero_rate(YEARS), 0, TENTH_OF_A_BP)
    paths = same.simulate(KEY, paths=10_000, years=10, dt=1, measure="risk_neutral", record=["discount"])
    within_errors(paths.discount, model.bond_price(paths.times))


def test_gradients():
    model = as_diffusion(cir(sigma=0.2), lower=0.001, risk_premium=0.1)
    sizes = check_gradient(lambda model: model.zero_rate(YEARS), model, rtol=1e-4, atol=1e-6, modes=[jax.jacrev])
    assert min(jax.tree.leaves(sizes)) > 1e-3


@thorough
def test_forward_gradients_batches_and_faults_under_jit():
    def answers(model):
        return jnp.array([model.rate_moment(math.inf, 2), model.quantile(3, 0.9), model.long_term_variance(10)])

    check_gradient(answers, as_diffusion(cir()), rtol=1e-3, atol=1e-5, modes=[jax.jacfwd])
    batch = jax.jit(jax.vmap(lambda square: general({"square": square}, {"constant": 0.01}).zero_rate(10)))
    found = batch(jnp.array([0.0, 10.0]))
    close(found[0], vasicek(r0=0.05, speed=0, sigma=0.01).zero_rate(10), 0, TENTH_OF_A_BP)
    assert np.isnan(found[1])


def switching(**changes):
    exact = semi_markov(jxr.CIR, **changes)
    return dataclasses.replace(exact, dynamics=as_diffusion(exact.dynamics)), exact


@thorough
def test_as_dynamics_it_gives_the_prices_of_the_renewal_equation():
    model, exact = switching()
    close(model.zero_rate(YEARS), exact.zero_rate(YEARS), 0, TENTH_OF_A_BP)


@thorough
def test_as_dynamics_it_gives_the_moments_and_the_paths():
    model, exact = switching()
    close(shape(model.statistics()), shape(exact.statistics()), 1e-4)
    close(model.covariance(2, 3), exact.covariance(2, 3), 1e-4)
    paths = model.simulate(KEY, paths=20_000, years=10, dt=1, record=["discount", "regimes"])
    within_errors(paths.discount, exact.bond_price(paths.times))
    within_errors(paths.regimes, model.regime_probabilities(paths.times)[:, 1])


@thorough
def test_as_dynamics_its_coefficients_run_on_age():
    shared = {"duration": jxr.Weibull(shape=[[2, 0.8], [1, 3]], scale=[[6, 3], [2, 4]]), "regime": [0.3, 0.7]}
    shared["transitions"] = [[0.4, 0.6], [0.5, 0.5]]
    drift = [lambda t: 0.002 + 0.01 * jnp.exp(-t), lambda t: 0.02 + 0 * t]
    exact = semi_markov(dynamics=jxr.HullWhite(r0=0.03, drift=drift, speed=0.3, sigma=[0.01, 0.02]), **shared)
    written = [lambda t, r, pull=pull: pull(t) - 0.3 * r for pull in drift]
    model = semi_markov(dynamics=jxr.Diffusion(r0=0.03, drift=written, volatility=[0.01, 0.02]), **shared)
    close(model.zero_rate(YEARS), exact.zero_rate(YEARS), 0, TENTH_OF_A_BP)


def test_modules_are_saved(tmp_path):
    two = jxr.TwoFactorDiffusion(state=[0, 1], drift=Reverting([1, 2], 0), volatility=0.01, lower=[None, 0])
    for model in (as_diffusion(cir(), lower=0), two):
        jxr.save(tmp_path / "model.json", model)
        assert eqx.tree_equal(jxr.load(tmp_path / "model.json", classes=[Reverting, Power]), model)


@thorough
def test_a_network_learns_a_drift():
    class Drift(eqx.Module):
        network: eqx.nn.MLP

        def __call__(self, t, r):
            return 0.3 * (0.04 - r) + 0.02 * self.network(jnp.array([t / 10, 20 * r]))

    network = eqx.nn.MLP(2, "scalar", width_size=4, depth=1, activation=jnp.tanh, key=KEY)
    start = jxr.Diffusion(r0=0.03, drift=Drift(network), volatility=0.01)
    fit = jxr.calibrate(
        start, jxr.BondPriceLoss(jxr.Curve.from_zero_rates(YEARS, cir().zero_rate(YEARS))), free=["drift"]
    )
    assert fit.converged and fit.loss < 1e-8
    paths = fit.model.simulate(KEY, paths=2000, years=10, dt=1, record=["discount"])
    within_errors(paths.discount[:, -1], cir().bond_price(10))
