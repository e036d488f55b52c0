import jax
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import KEY, check_gradient, close, lognormal, regimes, thorough, thorough_case, within_errors

YEARS = [1, 5, 20]


def black_karasinski(**changes):
    return lognormal(**{"r0": 0.06, "speed": 0.1, "level": 0.04, "sigma": 0.85, "compensation": "none"} | changes)


def test_black_karasinski_to_the_reference_digits():
    close(black_karasinski().bond_price(YEARS), [0.933106, 0.659662, 0.268306], 0, 5e-7)


@pytest.mark.parametrize("speed", [0, 0.1, 3])
def test_without_noise_the_yield_is_the_average_rate(speed):
    model = black_karasinski(speed=speed, sigma=0, r0=-0.005, shift=0.02)
    close(model.zero_rate(YEARS), model.long_term_return(YEARS), 0, 1e-7)


@pytest.mark.parametrize(
    ("compensation", "price", "error"), [("exact", 0.585696, 7.7e-5), thorough_case("none", 0.613825, 7.3e-5)]
)
def test_randomized_regimes_within_four_standard_errors_of_the_reference(compensation, price, error):
    # The first reference lies 3.0 of its errors below the price, which the sharper test below confirms.
    close(regimes(compensation=compensation).bond_price(10), price, 0, 4 * error)


def test_randomized_regimes_against_paths_with_a_control_variate():
    model = regimes()
    discount = np.asarray(model.simulate(KEY, paths=100_000, years=10, record=["discount"]).discount[:, -1])
    control = -np.log(discount) - 10 * float(model.long_term_return(10))
    sharpened = discount - np.polyfit(control, discount, 1)[0] * control
    assert sharpened.std() / np.sqrt(len(sharpened)) < 3e-5
    within_errors(sharpened, model.bond_price(10), 3)


@pytest.mark.parametrize(
    "model",
    [
        lognormal(level=jxr.Steps([1.3, 4], [0.06, 0.01, 0.1]), sigma=0.4, shift=0.01, risk_premium=0.3),
        thorough_case(regimes(duration=jxr.Schedule([1.3, 4]), risk_premium=0.3)),
        thorough_case(regimes(duration=jxr.Weibull(0.6, 3), first_switch=2, new_level=jxr.LogUniform(0.06, 0.7))),
    ],
    ids=["steps", "schedule", "aged"],
)
def test_prices_and_the_variance_of_the_return_against_paths(model):
    real, neutral = (
        model.simulate(KEY, paths=40_000, years=8, dt=2, measure=measure, record=["discount"])
        for measure in ("real_world", "risk_neutral")
    )
    years = np.array([2.0, 4, 6, 8])
    within_errors(neutral.discount[:, 1:], model.bond_price(years))
    returns = -np.log(real.discount[:, 1:]) / years
    within_errors((returns - returns.mean(0)) ** 2, model.long_term_variance(years))


@thorough
def test_with_one_possible_level_randomized_regimes_has_the_plain_answers():
    model = regimes(new_level=jxr.LogNormal(0.045, 0), sigma=0.3)
    plain = lognormal(speed=model.speed, level=0.045, sigma=0.3)
    close(model.discount_moment(YEARS, 2), plain.discount_moment(YEARS, 2), 1e-5)
    close(model.long_term_variance(YEARS), plain.long_term_variance(YEARS), 1e-6)


@thorough
def test_a_fitted_curve_is_repriced_by_paths():
    curve = jxr.Curve.from_zero_rates([1, 10], [0.01, 0.03])
    model = jxr.FittedToCurve(model=lognormal(), curve=curve)
    paths = model.simulate(KEY, paths=20_000, years=10, dt=1, record=["discount"])
    within_errors(paths.discount, curve.bond_price(paths.times))
    within_errors(paths.rates, model.rate_moment(paths.times))


@thorough
@pytest.mark.parametrize(
    "model", [black_karasinski(risk_premium=0.1), thorough_case(regimes(risk_premium=0.1))], ids=["plain", "regimes"]
)
def test_gradients(model):
    check_gradient(lambda model: model.zero_rate(20), model, rtol=1e-3, atol=1e-5, modes=[jax.jacrev])
