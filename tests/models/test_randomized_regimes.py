import functools

import jax
import mpmath
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import close, lognormal, regimes, thorough

TIMES = [1.0, 10.0, 50.0]


def test_reference_values():
    """From an extrapolated solution on an even grid, checked by exact sampling."""
    found = regimes().statistics(TIMES)
    close(found.mean, [0.0370058842, 0.0635870292, 0.064], 0, 5e-11)
    close(found.std / found.mean, [0.1639288, 0.4287394, 0.4288044], 0, 5e-8)
    close(found.skewness, [1.250637, 1.641147, 1.641281], 0, 5e-7)
    close(found.kurtosis, [7.63574, 9.41964, 9.42023], 0, 5e-6)
    long_run = regimes().statistics()
    close(long_run.log_volatility, 0.14092388, 0, 5e-9)
    close(jax.tree.leaves(long_run), [leaf[-1] for leaf in jax.tree.leaves(found)], 1e-8)

    plain = regimes(compensation="none")
    close(plain.rate_moment(TIMES), [0.036407525, 0.055990845, 0.056220514], 0, 5e-10)
    close(plain.product_moment(2, 3), 0.0023561394, 0, 5e-11)


def moment_by_laplace(shape, scale, speed, log_std, power, t, terms=26):
    """E exp(power · Y(t)) after a switch today to a log level of 0, with centred normal ones to follow.

    Each moment of Y obeys a linear renewal equation, whose Laplace transform is explicit for gamma waits.
    """

    def transform(p):
        wait = [(1 + scale * (p + m * speed)) ** -shape for m in range(terms + 1)]
        survival = [(1 - w) / (p + m * speed) for m, w in enumerate(wait)]

        @functools.cache
        def gain(is_wait, order, m):
            """The transform at p + m · speed of the density or the survival, times (1 − q^t)^order."""
            if order == 0:
                return (wait if is_wait else survival)[m]
            return gain(is_wait, order - 1, m) - gain(is_wait, order - 1, m + 1)

        def level(order):
            return (power * log_std) ** order / (2 ** (order // 2) * mpmath.factorial(order // 2))

        @functools.cache
        def series(order, m):
            total = level(order) * gain(False, order, m)
            total += sum(level(i) * gain(True, i, m) * series(order - i, m + i) for i in range(2, order + 1, 2))
            return total / (1 - wait[m])

        return survival[0] + wait[0] * sum(series(order, 0) for order in range(0, terms + 1, 2))

    with mpmath.workdps(30):
        return float(mpmath.invertlaplace(transform, t, method="talbot", degree=24))


@pytest.mark.parametrize(("shape", "scale", "speed"), [(0.1, 20, 0.5), (0.5, 2, 2), (0.9, 0.1, 0.05), (2.5, 4, 0.2)])
def test_default_grid_against_laplace_inversion(shape, scale, speed):
    median = 0.06 * np.exp(-(0.4**2) / 2)
    model = regimes(
        r0=median,
        level=median,
        speed=speed,
        sigma=0,
        new_level=jxr.LogNormal(0.06, 0.4),
        duration=jxr.Gamma(shape, scale),
        first_switch=0,
        compensation="none",
    )
    times = np.array([0.5, 40.0])
    close(
        fourth_moment(model, times) / median**4,
        [moment_by_laplace(shape, scale, speed, 0.4, 4, t) for t in times],
        1e-7,
    )


@jax.jit
def fourth_moment(model, t):
    """Under jit nothing is refined."""
    return model.rate_moment(t, 4)


def test_exponential_durations_forget_their_age():
    first, second = (regimes(duration=jxr.Exponential(3), first_switch=age) for age in ("equilibrium", 7.0))
    close(first.rate_moment(TIMES, 2), second.rate_moment(TIMES, 2), 1e-10)


@thorough
def test_with_one_possible_level_it_is_the_plain_model():
    model, plain = (
        regimes(new_level=jxr.LogNormal(0.045, 0)),
        lognormal(speed=0.5096596371260212, level=0.045, sigma=0.12),
    )
    close(jax.tree.leaves(model.statistics(TIMES)), jax.tree.leaves(plain.statistics(TIMES)), 1e-10)
    rates = np.array([0.0, 0.03, 0.04, 0.06, 1.0])
    times = np.array([[0.0], [2.0]])
    close(model.cdf(times, rates), plain.cdf(times, rates), 0, 1e-10)


def test_a_schedule_of_lognormal_levels_gives_a_lognormal_rate():
    model = regimes(duration=jxr.Schedule([1, 4]), speed=0.5, compensation="none")
    kept = np.exp(-0.5 * np.array([6, 5, 2, 0]))
    weights = np.diff(kept)
    mean = kept[0] * np.log(0.03) + weights[0] * np.log(0.045) + weights[1:].sum() * (np.log(0.064) - 0.6512**2 / 2)
    variance = 0.12**2 * (1 - np.exp(-6)) + 0.6512**2 * (weights[1:] ** 2).sum()  # (2.5.3)
    close(model.rate_moment(6, 3), np.exp(3 * mean + 4.5 * variance))
    close(model.quantile(6, [0.5, 0.8413447460685429]), np.exp([mean, mean + np.sqrt(variance)]), 1e-8)
    close(model.statistics().log_volatility, lognormal(speed=0.5, sigma=0.12).statistics().log_volatility)


def test_time_zero_and_zero_speed():
    found = regimes().statistics([0.0, 1e-3, 1.0])
    assert found.mean[0] == 0.03 and found.std[0] == 0 and np.isnan(found.kurtosis[0])
    close(found.std[1], 0.03 * 0.12 * np.sqrt(1e-3), 1e-3)
    close(found.log_volatility[0], found.log_volatility[1], 1e-3)
    close(regimes(speed=0).statistics(TIMES).std, 0.03 * np.sqrt(np.expm1(0.12**2 * np.array(TIMES))))


@thorough
def test_a_hard_case_is_refined_and_a_hopeless_one_raises():
    hard = {"speed": 3, "duration": jxr.Gamma(25, 0.03), "compensation": "none"}
    rough, exact = (
        jax.jit(regimes(**hard, resolution=resolution).rate_moment)(np.array(TIMES)) for resolution in (1, 6)
    )
    assert np.nanmax(abs(rough / exact - 1)) > 2e-6
    close(regimes(**hard).rate_moment(TIMES), exact, 1e-6)
    with pytest.raises(ValueError, match="too coarse.*Schedule"):
        regimes(**hard | {"duration": jxr.Gamma(1e5, 2e-6), "speed": 10}).rate_moment(TIMES)
