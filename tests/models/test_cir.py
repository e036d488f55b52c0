import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.helpers import KEY, check_gradient, cir, close, log_uniform, thorough, thorough_case, vasicek, within_errors

NO_FELLER = {"r0": 0.05, "speed": 0.1, "level": 0.1, "sigma": 0.5}


def log_transform(r0, drift, speed, sigma, t, on_rate, on_integral):
    """(2.41) to (2.43) of D'Amico, Manca and Salvi, at 80 digits."""
    with mpmath.workdps(80):
        b, s2, t = mpmath.mpf(speed), mpmath.mpf(sigma) ** 2, mpmath.mpf(t)
        gamma = mpmath.sqrt(b**2 + 2 * s2 * on_integral)
        grown = mpmath.exp(gamma * t)
        below = s2 * on_rate * (grown - 1) + gamma - b + grown * (gamma + b)
        phi = -2 / s2 * mpmath.log(2 * gamma * mpmath.exp(t * (gamma + b) / 2) / below)
        psi = (on_rate * (gamma + b + grown * (gamma - b)) + 2 * on_integral * (grown - 1)) / below
        return float(-drift * phi - r0 * psi)


@given(log_uniform(1e-10, 30), log_uniform(1e-10, 2), log_uniform(1e-3, 60), st.floats(0, 20), st.floats(0, 3))
def test_the_joint_transform_matches_the_paper(speed, sigma, t, on_rate, on_integral):
    found = cir(speed=speed, sigma=sigma).laplace_transform(t, on_rate=on_rate, on_integral=on_integral)
    close(found, np.exp(log_transform(0.03, 0.05 * speed, speed, sigma, t, on_rate, on_integral)), 1e-12)


@given(log_uniform(1e-6, 3), log_uniform(1e-6, 1), log_uniform(1e-3, 50), st.floats(-1, 1))
def test_the_premium_changes_the_speed_and_may_make_it_negative(speed, sigma, t, premium):
    expected = -log_transform(0.03, 0.05 * speed, speed - premium * sigma, sigma, t, 0, 1) / t
    close(cir(speed=speed, sigma=sigma, risk_premium=premium).zero_rate(t), expected, 1e-11)


def test_prices_that_other_libraries_get_wrong():
    close(cir(speed=0.1, sigma=1e-10).bond_price(10), 0.688268752814)
    close(cir(speed=0.1, sigma=0).bond_price(10), 0.688268752814)
    close(cir(**NO_FELLER).bond_price(10), 0.7236876253155)
    close(cir(speed=0, sigma=0).bond_price(10), np.exp(-0.3))


def test_plain_models_agree_with_quantlib():
    times = [0.1, 5, 30]
    pairs = (
        (cir(), ql.CoxIngersollRoss(0.03, 0.05, 0.2, 0.1)),
        (vasicek(risk_premium=0.3), ql.Vasicek(0.03, 0.15, 0.05, 0.02, 0.3)),
    )
    for model, peer in pairs:
        close(model.bond_price(times), [peer.discountBond(0, t, 0.03) for t in times])


@given(log_uniform(1e-3, 5), log_uniform(1e-4, 1), log_uniform(0.01, 30), st.floats(0.001, 0.2))
def test_the_law_is_scipys_noncentral_chi_square(speed, sigma, t, r0):
    scale = sigma**2 * -np.expm1(-speed * t) / (4 * speed)
    law = stats.ncx2(4 * speed * 0.05 / sigma**2, r0 * np.exp(-speed * t) / scale, scale=scale)
    model = cir(r0=r0, speed=speed, sigma=sigma)
    found, (mean, variance, skewness, excess) = model.statistics(t), law.stats("mvsk")
    close([found.mean, found.std**2, found.skewness, found.kurtosis], [mean, variance, skewness, excess + 3], 1e-9)
    rates = np.maximum(mean + np.sqrt(variance) * np.array([-2, -0.3, 0.5, 4]), 1e-6)
    chances = model.cdf(t, rates)
    close(chances, law.cdf(rates), 0, 1e-8)
    useful = np.asarray(chances) > 1e-6
    close(model.quantile(t, np.where(useful, chances, 0.5))[useful], rates[useful], 1e-5)


@thorough
def test_the_law_at_its_edges():
    close(cir().quantile(np.inf, [0.01, 0.9]), stats.gamma(2, scale=0.025).ppf([0.01, 0.9]), 1e-9)
    assert cir(sigma=0).cdf(0, [0.029, 0.03]).tolist() == [0, 1]
    close(cir(sigma=0).quantile(np.inf, 0.3), 0.05)
    assert cir(**NO_FELLER).cdf(1, [-0.01, 0]).tolist() == [0, 0]
    absorbed = cir(speed=0, sigma=0.2)
    close(absorbed.cdf(3, 0), np.exp(-0.03 / 0.06))
    assert absorbed.quantile(3, 0.5) == 0


@pytest.mark.parametrize(
    ("changes", "dt"),
    [
        (NO_FELLER, 1),
        thorough_case(NO_FELLER, 1 / 12),
        thorough_case(NO_FELLER, 10),
        thorough_case({"risk_premium": 1.0}, 1),
        thorough_case({"speed": 0, "sigma": 0.3}, 1),
        thorough_case({"sigma": 1e-3}, 10),
    ],
)
def test_paths_have_the_exact_law_and_discount_to_the_prices(changes, dt):
    model = cir(**changes)
    paths = 20_000 if dt < 1 else 200_000
    real, neutral = (
        model.simulate(KEY, paths=paths, years=10, dt=dt, measure=measure, record=["discount"])
        for measure in ("real_world", "risk_neutral")
    )
    assert real.rates.min() >= 0 and np.all(np.diff(real.discount) <= 0)
    edges = np.asarray(model.quantile(10, [0.3, 0.6, 0.9, 0.99]))
    within_errors(real.rates[:, -1:] <= edges, model.cdf(10, edges))
    within_errors(neutral.discount[:, -1], model.bond_price(10))
    within_errors(real.discount[:, -1] ** 2, model.discount_moment(10, 2))
    within_errors(real.discount[:, -1] * real.rates[:, -1], -jax.grad(model.discount_moment)(10.0))
    if dt <= 1:
        average = -np.log(real.discount[:, -1]) / 10
        within_errors(average, model.long_term_return(10))
        within_errors((average - average.mean()) ** 2, model.long_term_variance(10))
        within_errors(real.rates[:, round(4 / dt)] * real.rates[:, -1], model.product_moment(4, 6))


@pytest.mark.parametrize("sigma", [0, 1e-10])
def test_paths_without_noise_are_the_mean(sigma):
    model = cir(sigma=sigma)
    scenarios = model.simulate(KEY, paths=3, years=10, dt=1, record=["discount"])
    close(scenarios.rates[0], model.rate_moment(scenarios.times), 1e-8)
    close(scenarios.discount[0], model.bond_price(scenarios.times), 1e-7)


@thorough
def test_gradients():
    def answers(model):
        return jnp.stack([*model.bond_price([1, 7]), model.quantile(2, 0.8), model.statistics().kurtosis])

    check_gradient(answers, cir(risk_premium=0.2), cir(**NO_FELLER), modes=[jax.jacrev])
    at_zero = jax.grad(lambda model: model.bond_price(10))(cir(speed=0, sigma=0))
    close([at_zero.speed, at_zero.r0, at_zero.sigma], np.exp(-0.3) * np.array([-0.02 * 50, -10, 0]))
