"""One file of dynamics gets regimes, prices, curves along paths and fits from the engines."""

import numpy as np
import pytest

import jaxrates as jxr
from tests.contract.jumps import Jumps
from tests.helpers import KEY, close, thorough, thorough_case, within_errors

TENORS = np.array([1.0, 10.0])


def alone(**changes):
    return Jumps(**{"r0": 0.03, "speed": 0.3, "frequency": 2.0, "size": 0.007} | changes)


def switching(**changes):
    dynamics = alone(**{"speed": [0.2, 0.6], "size": [0.002, 0.02]} | changes)
    return jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Gamma([3, 2], [2, 1]), transitions=[[0, 1], [1, 0]])


def test_its_long_run_is_the_gamma_law():
    found, shape = alone().statistics(), 2 / 0.3
    close([found.mean, found.std, found.skewness], [0.007 * shape, 0.007 * shape**0.5, 2 / shape**0.5], 1e-9)


@pytest.mark.parametrize("build", [alone, thorough_case(switching)])
def test_its_prices_moments_and_curves_agree_with_its_paths(build):
    model = build()
    paths = model.simulate(KEY, paths=20_000, years=5, record=["discount", "nodes"], tenors=TENORS)
    within_errors(paths.rates[:, -1] ** 2, model.rate_moment(5, 2))
    within_errors(paths.discount[:, -1:] * np.exp(-paths.yields[:, -1] * TENORS), model.bond_price(5 + TENORS))
    highest = np.unravel_index(np.argmax(paths.rates), paths.rates.shape)
    close(paths.yields[highest], model.at(paths.nodes[highest]).zero_rate(TENORS), 0, 1e-5)


@thorough
def test_it_is_fitted_and_saved_under_regimes(tmp_path):
    years = np.array([1.0, 3, 10, 30])
    loss = jxr.BondPriceLoss(jxr.Curve.from_zero_rates(years, switching().zero_rate(years)))
    fit = jxr.calibrate(switching(size=[0.005, 0.01]), loss, free=["dynamics.size"])
    close(fit.model.dynamics.size, [0.002, 0.02], 1e-5)
    jxr.save(tmp_path / "jumps.json", fit.model)
    assert jxr.load(tmp_path / "jumps.json", classes=[Jumps]) == fit.model
