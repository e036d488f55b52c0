import jax
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import KEY, check_gradient, close, semi_markov, thorough, thorough_case, vasicek, within_errors

EVERYTHING = ["discount", "regimes", "ages"]
BY_PAIR = jxr.SemiMarkov(
    dynamics=jxr.Vasicek(r0=0.03, speed=[0, 0.5, 2], level=[0.01, 0.04, 0.1], sigma=0.02, risk_premium=[0.3, 0, -0.2]),
    duration=jxr.Weibull(shape=[[1, 3, 0.8], [2, 0.6, 1], [1, 1.5, 1]], scale=[[1, 4, 0.5], [2, 0.3, 5], [0.4, 3, 1]]),
    transitions=[[0, 0.3, 0.7], [0.5, 0.3, 0.2], [0.6, 0.4, 0]],
    regime=[0.5, 0.5, 0],
    age=1.5,
)
AGEING = jxr.SemiMarkov(
    dynamics=jxr.HullWhite(r0=0.03, drift=jxr.Steps([2], [[0, 0.05], [0.03, 0.01]]), speed=[0.3, 0.6], sigma=0.015),
    duration=jxr.Exponential([4, 2]),
    transitions=[[0.2, 0.8], [1, 0]],
    age=0.5,
)


@pytest.mark.parametrize(
    ("model", "dt"),
    [
        thorough_case(semi_markov(jxr.CIR), 1),
        thorough_case(BY_PAIR, 1),
        (BY_PAIR, 1 / 12),
        thorough_case(AGEING, 1),
    ],
    ids=["cir yearly", "by pair yearly", "by pair monthly", "ageing"],
)
def test_discount_factors_and_regimes_average_to_the_answers(model, dt):
    years, paths = np.array([1, 4, 10]), 100_000 if dt == 1 else 20_000
    scenarios = model.simulate(KEY, paths=paths, years=10, dt=dt, measure="risk_neutral", record=EVERYTHING)
    dates = np.round(years / dt).astype(int)
    within_errors(scenarios.discount[:, dates], model.bond_price(years))
    within_errors(np.eye(len(model.regime))[scenarios.regimes[:, dates]], model.regime_probabilities(years))
    ages = np.asarray(scenarios.ages)
    older = np.isclose(np.diff(ages), dt, rtol=1e-9)
    assert np.all(ages[:, 0] == model.age) and np.all(older | (ages[:, 1:] < dt))
    assert not np.any(older & (np.diff(scenarios.regimes) != 0))


@thorough
def test_rates_with_coefficients_that_run_on_age():
    rates = np.asarray(AGEING.simulate(KEY, paths=100_000, years=40, dt=1).rates)
    within_errors(rates[:, [1, 4, 10]], AGEING.rate_moment([1, 4, 10]))
    within_errors(rates[:, 3] * rates[:, 6], AGEING.product_moment(3, 3))
    within_errors(rates[:, -4] * rates[:, -1], AGEING.product_moment(np.inf, 3))


@thorough
def test_a_function_for_each_regime():
    dynamics = jxr.HullWhite(r0=0.03, drift=[lambda age: 0.04 / (1 + age), 0.005], speed=0.4, sigma=lambda age: 0.01)
    model = semi_markov(dynamics=dynamics)
    within_errors(model.simulate(KEY, paths=20_000, years=6, dt=2).rates[:, -1], model.rate_moment(6))


@pytest.mark.parametrize("scale", [0.1, 3])
def test_the_linear_route_gives_the_paths_of_the_general_one(scale):
    def paths(drift):
        dynamics = jxr.HullWhite(r0=0.03, drift=drift, speed=[0.2, 0.8], sigma=[0.006, 0.02], risk_premium=0.3)
        model = semi_markov(dynamics=dynamics, duration=jxr.Exponential([scale, 2 * scale]), age=0.1)
        return model.simulate(KEY, paths=200, years=4, dt=1, record=EVERYTHING, measure="risk_neutral")

    linear, general = paths([0.005, 0.056]), paths(jxr.Steps([1e3], [[0.005, 0.056]] * 2))
    for name in EVERYTHING:
        close(getattr(linear, name), getattr(general, name), 1e-11, 1e-14)
    close(linear.rates, general.rates, 0, 1e-14)


def test_a_regime_that_lasts_gives_the_plain_models_paths():
    lasting = semi_markov(duration=jxr.Gamma([3, 2], [1e9, 1]))
    plain = vasicek(speed=0.2, level=0.025, sigma=0.006)
    close(*(variant.simulate(KEY, paths=100, years=4, dt=1).rates for variant in (lasting, plain)), 1e-13)


@thorough
def test_gradients_through_paths_are_right_or_raise():
    def final(model):
        return model.simulate(KEY, paths=10, years=6, dt=3).rates[:, -1].mean()

    check_gradient(lambda dynamics: final(semi_markov(dynamics=dynamics)), semi_markov().dynamics, modes=[jax.jacrev])
    with pytest.raises(TypeError, match="biased"):
        jax.grad(lambda scale: final(semi_markov(duration=jxr.Gamma(2, scale), age=0)))(1.0)
