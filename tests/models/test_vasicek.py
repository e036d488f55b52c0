import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.helpers import KEY, check_gradient, close, log_uniform, thorough, thorough_case, vasicek, within_errors


@given(log_uniform(1e-12, 50), st.floats(-0.02, 0.15), st.floats(0, 0.05), log_uniform(1e-3, 50), st.floats(-1, 1))
def test_prices_match_the_textbook_formula_at_80_digits(speed, level, sigma, maturity, premium):
    with mpmath.workdps(80):
        k, s, t = map(mpmath.mpf, (speed, sigma, maturity))
        b = (1 - mpmath.exp(-k * t)) / k
        log_price = (level + premium * s / k - s**2 / (2 * k**2)) * (b - t) - s**2 * b**2 / (4 * k) - b * 0.03
    model = vasicek(speed=speed, level=level, sigma=sigma, risk_premium=premium)
    close(model.zero_rate(maturity), float(-log_price / t), 1e-12, 1e-14)


def test_prices_that_other_libraries_get_wrong():
    close(vasicek(r0=0.05, speed=1e-7, level=0.03, sigma=0.01).bond_price(10), 0.6167242683325)
    close(vasicek(r0=-0.005, level=-0.005, sigma=0).bond_price(10), np.exp(0.05))
    close(vasicek(speed=0).bond_price(10), np.exp(-0.3 + 0.02**2 * 1000 / 6))


@thorough
def test_gradients_at_zero_positive_and_negative_speed():
    check_gradient(
        every_answer, *((vasicek(speed=speed, risk_premium=0.2), jnp.array(7.0)) for speed in (0, 0.15, -0.05))
    )


def every_answer(arguments):
    model, t = arguments
    return jnp.stack(
        [
            model.bond_price(t),
            model.par_yield(5),
            model.discount_moment(t, 2),
            model.rate_moment(t, 3),
            model.product_moment(t, 2),
            model.long_term_return(t),
            model.long_term_variance(t),
            model.statistics(t).volatility,
            model.cdf(t, 0.04),
            model.quantile(t, 0.9),
            model.simulate(KEY, paths=4, years=2, dt=1, record=["discount"]).discount[:, -1].mean(),
        ]
    )


def test_the_long_run_is_normal():
    model, std = vasicek(), 0.02 / np.sqrt(0.3)
    found = model.statistics()
    volatility = std * np.sqrt(24 * (1 - np.exp(-0.15 / 12)))
    close([found.mean, found.std, found.kurtosis, found.volatility], [0.05, std, 3, volatility])
    assert found.skewness == 0 and np.isnan(found.log_volatility)
    close(model.rate_moment(np.inf, 6), stats.norm(0.05, std).moment(6))
    close(model.quantile(np.inf, [0.01, 0.7]), stats.norm(0.05, std).ppf([0.01, 0.7]))
    close(model.cdf([[np.inf], [0]], [0.0, 0.03]), [stats.norm(0.05, std).cdf([0, 0.03]), [0, 1]])
    close(model.covariance(np.inf, 3), std**2 * np.exp(-0.45))


@pytest.mark.parametrize("dt", [thorough_case(1 / 12), 5])
def test_paths_agree_with_the_closed_forms_under_both_measures(dt):
    model, middle = vasicek(risk_premium=0.3), round(5 / dt)
    real, neutral = (
        model.simulate(KEY, paths=50_000, years=10, dt=dt, measure=measure, record=["discount"])
        for measure in ("real_world", "risk_neutral")
    )
    rates, average = np.asarray(real.rates), -np.log(real.discount[:, -1]) / 10
    within_errors(rates[:, -1] ** 2, model.rate_moment(10, 2))
    within_errors(rates[:, middle] * rates[:, -1], model.product_moment(5, 5))
    within_errors(average, model.long_term_return(10))
    within_errors((average - average.mean()) ** 2, model.long_term_variance(10))
    within_errors(real.discount[:, -1] ** 2, model.discount_moment(10, 2))
    within_errors(neutral.discount, model.bond_price(neutral.times))
    assert model.zero_rate(10) > vasicek().zero_rate(10)


def test_long_run_gradients_are_exact():
    gradient = jax.grad(lambda model: model.statistics().std)(vasicek())
    close([gradient.sigma, gradient.speed, gradient.r0], [0.3**-0.5, -0.02 * 0.3**-1.5, 0])
