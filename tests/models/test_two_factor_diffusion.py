import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import (
    KEY,
    Power,
    Reverting,
    check_gradient,
    cir,
    close,
    thorough,
    vasicek,
    within_errors,
)

YEARS = np.array([0.25, 1, 5, 10, 30])
HALF_A_BP = 5e-5
STATE, SPEEDS, LEVELS = [0.01, 0.02], [0.1, 0.8], [0.02, 0.03]


def two(volatility, **changes):
    return jxr.TwoFactorDiffusion(
        **{"state": STATE, "drift": Reverting(SPEEDS, LEVELS), "volatility": volatility} | changes
    )


def apart(kind, sigmas):
    rows = zip(STATE, SPEEDS, LEVELS, sigmas, strict=True)
    return [kind(r0=r0, speed=speed, level=level, sigma=sigma) for r0, speed, level, sigma in rows]


def gaussian_yields(correlation, years):
    def loading(speed):
        return -np.expm1(-speed * years) / speed

    overlap = (years - loading(0.1) - loading(0.8) + loading(0.9)) / 0.08
    return (
        sum(factor.zero_rate(years) for factor in apart(vasicek, [0.015, 0.02])) - correlation * 3e-4 * overlap / years
    )


@thorough
def test_two_independent_cir_factors_of_which_one_fails_fellers_condition():
    exact = sum(factor.zero_rate(YEARS) for factor in apart(cir, [0.15, 0.08]))
    close(two(Power([0.15, 0.08], 0.5)).zero_rate(YEARS), exact, 0, HALF_A_BP)


@pytest.mark.parametrize("correlation", [-1, -0.7, 0.5, 1])
def test_two_correlated_gaussian_factors(correlation):
    model = two([0.015, 0.02], correlation=correlation)
    close(model.zero_rate(YEARS), gaussian_yields(correlation, YEARS), 0, HALF_A_BP)


@thorough
def test_correlated_paths():
    paths = two([0.015, 0.02], correlation=-0.7).simulate(
        KEY, paths=10_000, years=5, dt=1, record=["discount", "states"]
    )
    years = np.arange(1.0, 6)
    within_errors(paths.discount[:, 1:], np.exp(-years * gaussian_yields(-0.7, years)))
    within_errors((paths.states[:, -1] - paths.states[:, -1].mean(0)).prod(-1), 0.7 * 3e-4 * np.expm1(-4.5) / 0.9)
    close(paths.states.sum(-1), paths.rates, 0, 1e-15)


@thorough
def test_the_long_run():
    found = two([0.015, 0.02], correlation=-0.7).statistics()
    variance = 0.015**2 / 0.2 + 0.02**2 / 1.6 - 1.4 * 3e-4 / 0.9
    close([found.mean, found.std, found.kurtosis], [0.05, variance**0.5, 3], 1e-4)


@thorough
def test_a_rate_that_reverts_to_a_moving_level_and_reflects():
    model = two(
        [0.01, 0.008],
        drift=lambda t, x: jnp.array([0.5 * (x[1] - x[0]), 0.1 * (0.03 - x[1])]),
        rate=lambda x: x[0],
        lower=[0, None],
        correlation=0.3,
    )
    paths = model.simulate(KEY, paths=20_000, years=10, dt=1, record=["discount"])
    assert paths.rates.min() >= 0
    within_errors(paths.discount, model.bond_price(paths.times))


@thorough
def test_gradients():
    model = two([0.015, 0.02], correlation=-0.7, risk_premium=0.1)
    check_gradient(lambda model: model.zero_rate(10), model, rtol=1e-3, atol=1e-5, modes=[jax.jacrev])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": [1, 2, 3]}, "state must be two"),
        ({"correlation": 2}, "at most 1"),
        ({"drift": lambda t, x: x[0]}, "drift must give one value for each"),
        ({"rate": lambda x: x}, "rate must give one number"),
        ({"lower": 0.015}, r"state\[0\] cannot start below"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        two(0.01, **changes)
