import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrates as jxr
from tests.helpers import KEY, check_gradient, close, lognormal, thorough, within_errors

STEPS = jxr.Steps(times=[1.3, 6], values=[0.06, 0.02, 0.08])


def test_exact_compensation_gives_bridgemans_mean():
    times = np.array([0, 1, 10, np.inf])
    kept = np.exp(-0.3 * times)
    close(lognormal().rate_moment(times), 0.03**kept * 0.06 ** (1 - kept))
    assert lognormal().rate_moment(0) == 0.03


def test_a_stepped_level_gives_the_integral_mean():
    def log_level(u):
        return np.log(0.06 if u < 1.3 else 0.02 if u < 6 else 0.08)

    def mean(t):
        pull = integrate.quad(lambda u: 0.3 * np.exp(-0.3 * (t - u)) * log_level(u), 0, t, points=[1.3, 6])[0]
        return 0.03 ** np.exp(-0.3 * t) * np.exp(pull)

    model = lognormal(level=STEPS)
    close(model.rate_moment([1, 4, 9, np.inf]), [mean(1), mean(4), mean(9), 0.08], 1e-10)
    close(model.long_term_return(9), integrate.quad(mean, 0, 9, points=[1.3, 6])[0] / 9, 1e-9)


@pytest.mark.parametrize(("compensation", "drift"), [("exact", -(0.25**2) / 2), ("none", 0), (0.02, 0.02)])
def test_zero_speed_is_the_unconstrained_lognormal(compensation, drift):
    model = lognormal(speed=0, compensation=compensation, shift=0.01)
    law = stats.lognorm(0.25 * 2, loc=-0.01, scale=0.04 * np.exp(4 * drift))
    found = model.statistics(4)
    mean, variance, skewness, excess = law.stats("mvsk")
    close([found.mean, found.std**2, found.skewness, found.kurtosis - 3], [mean, variance, skewness, excess])
    close(found.log_volatility, 0.25)
    close(model.rate_moment(4, 3), law.moment(3), 1e-9)
    close(model.cdf(4, [-0.5, -0.001, 0.05]), law.cdf([-0.5, -0.001, 0.05]))
    close(model.quantile(4, 0.99), law.ppf(0.99))


def test_kurtosis_keeps_its_digits_when_the_spread_is_tiny():
    found = lognormal(sigma=1e-6).statistics()
    close([found.skewness, found.kurtosis], [3e-6 / np.sqrt(0.6), 3], 1e-10)


@pytest.mark.parametrize("compensation", ["exact", -0.01])
def test_from_discrete_has_the_law_of_the_papers_recursion(compensation):
    reversion, sigma, dt = 0.4, 0.2, 0.5
    kept, mean, variance = (1 - reversion) ** dt, np.log(0.03), 0.0
    for t in dt * np.arange(1, 9):
        exact = -(sigma**2) / 2 * kept / (1 + kept) * (1 + (1 - reversion) ** (2 * t - dt))  # (2.2.8)
        drift = exact if compensation == "exact" else compensation
        mean = (mean + drift * dt) * kept + np.log(0.06) * (1 - kept)  # (2.1.1)
        variance = (variance + sigma**2 * dt) * kept**2
    model = jxr.MeanRevertingLognormal.from_discrete(
        reversion=reversion, sigma=sigma, dt=dt, r0=0.03, level=0.06, compensation=compensation
    )
    close(model.quantile(4, [0.5, stats.norm.cdf(1)]), np.exp([mean, mean + np.sqrt(variance)]))


@pytest.mark.parametrize("dt", [1 / 12, 5])
def test_paths_agree_with_the_moments(dt):
    model = lognormal(level=STEPS, shift=0.02)
    rates = np.asarray(model.simulate(KEY, paths=50_000, years=10, dt=dt).rates)
    middle = round(5 / dt)
    within_errors(rates[:, ::middle] ** 2, model.rate_moment([0, 5, 10], 2))
    within_errors(rates[:, middle] * rates[:, -1], model.product_moment(5, 5))
    found = model.statistics(5, dt=dt)
    for values, volatility in ((rates, found.volatility), (np.log(rates + 0.02), found.log_volatility)):
        change = values[:, middle + 1] - values[:, middle]
        within_errors((change - change.mean()) ** 2 / dt, volatility**2)


def test_discount_factors_give_black_karasinski_prices_at_long_steps():
    model = lognormal(r0=0.06, speed=0.1, level=0.04, sigma=0.85, compensation="none")
    scenarios = model.simulate(KEY, paths=100_000, years=20, dt=5, record=["discount"])
    # By finite differences.
    within_errors(scenarios.discount[:, [1, 4]], [0.659662, 0.268306])


def test_the_risk_premium_moves_only_risk_neutral_paths():
    plain, priced = lognormal(), lognormal(risk_premium=0.4)
    real = plain.simulate(KEY, paths=2, years=3).rates
    assert np.array_equal(priced.simulate(KEY, paths=2, years=3).rates, real)
    neutral = priced.simulate(KEY, paths=2, years=3, measure="risk_neutral")
    close(neutral.rates / real, [np.exp(0.4 * 0.25 * (1 - np.exp(-0.3 * neutral.times)) / 0.3)] * 2)


@thorough
def test_gradients():
    def answers(model):
        found = model.statistics(7.0)
        last = model.simulate(KEY, paths=4, years=7, dt=1).rates[:, -1].mean()
        return jnp.stack([found.kurtosis, found.volatility, model.cdf(2, 0.03), model.long_term_return(7), last])

    check_gradient(answers, lognormal(level=STEPS, shift=0.01, compensation=0.01))
