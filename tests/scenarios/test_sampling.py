"""Antithetic and Sobol paths, given shocks, subsets, and the martingale test."""

import dataclasses

import jax
import numpy as np
import pytest
from pyesg import academy_rate_model
from scipy import stats

import jaxrates as jxr

VASICEK = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
CIR = jxr.CIR(r0=0.03, speed=0.2, level=0.05, sigma=0.1)
KEY = jax.random.key(0)
PRICING = {"years": 30, "dt": 1, "measure": "risk_neutral", "record": ["discount"]}


def test_antithetic_pairs_mirror_each_other():
    rates = VASICEK.simulate(KEY, paths=10, years=30, dt=1, sampling="antithetic").rates
    np.testing.assert_allclose((rates[::2] + rates[1::2]) / 2, np.tile(VASICEK.rate_moment(np.arange(31.0)), (5, 1)))


def test_sobol_paths_need_less_than_a_tenth_as_many_for_a_long_bond():
    def error(sampling):
        runs = (VASICEK.simulate(key, paths=1024, sampling=sampling, **PRICING) for key in jax.random.split(KEY, 50))
        return np.mean([(run.discount[:, -1].mean() - VASICEK.bond_price(30.0)) ** 2 for run in runs])

    assert error("sobol") < error("random") / 10


@pytest.mark.parametrize("sampling", ["antithetic", "sobol"])
def test_blocks_are_the_same_paths(sampling):
    options = {"paths": 1024, "sampling": sampling, **PRICING}
    blocks = [block.rates for block in VASICEK.simulate_blocks(KEY, block=333, **options)]
    np.testing.assert_allclose(np.concatenate(blocks), VASICEK.simulate(KEY, **options).rates, atol=1e-15)


@pytest.mark.parametrize("model", [VASICEK, pytest.param(CIR, marks=pytest.mark.thorough)])
def test_a_shock_goes_through_the_quantile_function_of_its_step(model):
    shocks = np.array([[0.0], [1.5], [-2.0]])
    rates = model.simulate(KEY, paths=3, years=1, dt=1, shocks=shocks).rates
    np.testing.assert_allclose(rates[:, 1], model.quantile(1.0, stats.norm.cdf(shocks[:, 0])), rtol=1e-8)
    with pytest.raises(ValueError, match=r"shape \(paths, steps, factors\)"):
        model.simulate(KEY, paths=4, years=1, dt=1, shocks=shocks)


@pytest.mark.thorough
def test_switches_come_from_the_key_under_shocks():
    dynamics = dataclasses.replace(VASICEK, level=[0.05, 0.08])
    model = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([2, 2]), transitions=[[0, 1], [1, 0]])
    options = {"paths": 50, "years": 10, "dt": 1, "record": ["regimes"]}
    given = model.simulate(KEY, shocks=np.zeros((50, 10)), **options)
    np.testing.assert_array_equal(given.regimes, model.simulate(KEY, **options).regimes)
    assert given.rates.min() >= 0.03 and given.rates.max() < 0.08


@pytest.mark.parametrize("size", [10, 50, 200])
def test_a_subset_is_the_choice_of_pyesg(size):
    paths = VASICEK.simulate(KEY, paths=1000, years=30, tenors=[0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
    expected = academy_rate_model.scenario_subset(np.asarray(paths.yields), size)
    found = paths.subset(size)
    np.testing.assert_array_equal(found.yields, expected)
    np.testing.assert_array_equal(found.yields, paths.yields[found.numbers])


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_the_martingale_test_tells_a_drift_of_ten_basis_points(sampling):
    options = {"paths": 10_000, "tenors": [1, 10], "sampling": sampling, **PRICING}
    paths = VASICEK.simulate(KEY, **options)
    assert jxr.martingale_test(paths, VASICEK).passed
    # The drift is the speed times the level.
    drifting = jxr.martingale_test(dataclasses.replace(VASICEK, level=0.06).simulate(KEY, **options), VASICEK)
    assert not drifting.passed and "FAILS" in str(drifting)
    assert not jxr.martingale_test(dataclasses.replace(paths, yields=paths.yields + 0.001), VASICEK).passed


def test_the_martingale_test_refuses_real_world_paths():
    with pytest.raises(ValueError, match="risk_neutral"):
        jxr.martingale_test(VASICEK.simulate(KEY, paths=10, years=1), VASICEK)


def test_the_martingale_test_says_that_it_cannot_tell_under_heavy_tails_and_still_finds_a_fault():
    curve = jxr.Curve.from_zero_rates([30], [0.03])
    model = jxr.FittedToCurve(model=jxr.Vasicek(r0=0, speed=0.02, level=0, sigma=0.01), curve=curve)
    for key in jax.random.split(jax.random.key(0), 100):
        paths = model.simulate(key, paths=1000, years=100, dt=1, measure="risk_neutral", record=["discount"])
        test = jxr.martingale_test(paths, model)
        assert test.passed and test.is_known[:25].all() and not test.is_known[-1].any()
    assert "cannot tell" in str(test)
    assert not jxr.martingale_test(paths, jxr.Curve.from_zero_rates([30], [0.031])).passed
