"""Option prices against QuantLib, regimelib, Monte Carlo values and their limits."""

import dataclasses

import jax
import numpy as np
import pytest
import QuantLib as ql

import jaxrates as jxr
from experiments.benchmarks import options as peers
from tests.helpers import check_gradient, close, compilations, semi_markov, thorough

MATURITIES, RATES = [1, 2, 5, 10, 30], [-0.002, 0.004, 0.012, 0.02, 0.025]
STRIKES = np.array([-0.005, 0.02, 0.045])


def curve():
    return jxr.Curve.from_zero_rates(MATURITIES, RATES)


def vasicek(**changes):
    return jxr.Vasicek(**{"r0": 0.03, "speed": 0.1, "level": 0.04, "sigma": 0.012} | changes)


def on_curve(model):
    return jxr.FittedToCurve(model=model, curve=curve())


def g2(**changes):
    arguments = {"state": [0, 0], "speed": [0.5, 0.04], "level": [0, 0], "sigma": [0.012, 0.01], "correlation": -0.7}
    return jxr.GaussianFactors(**arguments | changes)


def markov(dynamics):
    return jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=peers.GENERATOR)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (vasicek, lambda: ql.Vasicek(0.03, 0.1, 0.04, 0.012)),
        (lambda: jxr.CIR(r0=0.03, speed=0.2, level=0.05, sigma=0.1), lambda: ql.CoxIngersollRoss(0.03, 0.05, 0.2, 0.1)),
        (lambda: on_curve(vasicek()), lambda: ql.HullWhite(peers.handle(curve()), 0.1, 0.012)),
        (lambda: on_curve(g2()), lambda: ql.G2(peers.handle(curve()), 0.5, 0.012, 0.04, 0.01, -0.7)),
    ],
    ids=["Vasicek", "CIR", "Hull-White", "G2++"],
)
def test_bond_options_and_caps_are_quantlibs(ours, theirs):
    model, peer, strikes = ours(), theirs(), np.array([0.7, 0.83, 0.9])
    for kind, side in (("call", ql.Option.Call), ("put", ql.Option.Put)):
        expected = [peer.discountBondOption(side, strike, 2, 7) for strike in strikes]
        close(model.price(jxr.BondOption(2, 7, strikes, kind)), expected, 0, 1e-10)
    caplets = [1.01 * peer.discountBondOption(ql.Option.Put, 1 / 1.01, t, t + 0.5) for t in (1, 1.5, 2)]
    close(model.price(jxr.Cap([1, 1.5, 2, 2.5], 0.02)), sum(caplets), 0, 1e-10)


def test_swaptions_are_quantlibs():
    handle = peers.handle(curve())
    one, two = ql.HullWhite(handle, 0.1, 0.012), ql.G2(handle, 0.5, 0.012, 0.04, 0.01, -0.7)
    for model, engine, error in (
        (vasicek(), ql.JamshidianSwaptionEngine(one), 1e-8),
        (g2(), ql.G2SwaptionEngine(two, 8, 400), 1e-7),
    ):
        expected = [peers.quantlib_price(handle, engine, 5, 10, strike) for strike in STRIKES[1:]]
        close(on_curve(model).price(jxr.Swaption(5, 10, STRIKES[1:])), expected, 0, error)


def test_a_bermudan_is_that_of_quantlibs_grid():
    handle = peers.handle(jxr.Curve.from_zero_rates([1, 30], [0.02, 0.02]))
    engine = ql.FdHullWhiteSwaptionEngine(ql.HullWhite(handle, 0.1, 0.012), 1600, 800)
    model = jxr.FittedToCurve(model=vasicek(), curve=jxr.Curve.from_zero_rates([1, 30], [0.02, 0.02]))
    expected = peers.quantlib_price(handle, engine, 2, 5, 0.022, is_bermudan=True)
    close(model.price(jxr.Swaption(2, 5, 0.022, exercise="bermudan")), expected, 0, 2e-6)


@thorough
def test_a_bermudan_on_two_factors_is_that_of_quantlibs_grid_within_its_error():
    flat = jxr.Curve.from_zero_rates([1, 30], [0.02, 0.02])
    handle, bermudan = peers.handle(flat), jxr.Swaption(2, 5, 0.022, exercise="bermudan")
    engine = ql.FdG2SwaptionEngine(ql.G2(handle, 0.5, 0.012, 0.04, 0.01, -0.7), 200, 120, 120)
    model = jxr.FittedToCurve(model=g2(), curve=flat)
    found, error = model.price(bermudan, standard_error=True)
    assert 0 < error < 6e-5
    close(found, peers.quantlib_price(handle, engine, 2, 5, 0.022, is_bermudan=True), 0, 3 * error)
    with pytest.warns(UserWarning, match="standard error of"):
        model.price(bermudan)
    with pytest.raises(ValueError, match="whole number of months"):
        model.price(jxr.Swaption(2.013, 5, exercise="bermudan"))

    def price(scale):
        dynamics = g2(sigma=scale * np.array([0.012, 0.01]))
        return jxr.FittedToCurve(model=dynamics, curve=flat).price(bermudan, standard_error=True)[0]

    close(jax.grad(price)(1.0), (price(1.2) - price(0.8)) / 0.4, 0.02)


def test_markov_regimes_are_regimelibs():
    model, pairs = peers.switching(), [(1, 5), (1, 2), (5, 10)]
    found = model.price([jxr.Swaption(*pair, peers.STRIKE) for pair in pairs])
    close(found, [peers.regimelib_price(*pair) for pair in pairs], 0, 1e-6)


@thorough
def test_a_bermudan_under_markov_regimes_is_regimelibs():
    found = peers.switching().price(jxr.Swaption(2, 5, peers.STRIKE, exercise="bermudan"))
    close(found, peers.regimelib_price(2, 5, (2001, 800)), 0, 1e-5)


@thorough
def test_semi_markov_regimes_agree_with_monte_carlo():
    """The values average over paths of regimes, with quadrature over the rate and Erlang phases for the bond."""
    options = [jxr.BondOption(2, 7, 0.82, kind) for kind in ("call", "put")]
    options += [jxr.Swaption(5, 5, 0.045, kind) for kind in ("receiver", "payer")]
    errors = np.array([2.8e-6, 7.7e-6, 5.8e-6, 7e-6])
    close((semi_markov().price(options) - np.array([0.0131812, 0.0111214, 0.0173883, 0.0149692])) / errors, 0, 0, 3)


@thorough
def test_waves_and_the_grid_agree_under_semi_markov_regimes():
    options = [jxr.Swaption(expiry, 5, [0.03, 0.05]) for expiry in (0, 1 / 12, 3)]
    waves, grid = (
        semi_markov(dynamics=vasicek(speed=speed, level=[0.025, 0.06], sigma=[0.006, 0.02])).price(options)
        for speed in (0.1, [0.1, 0.1])
    )
    close(waves, grid, 0, 1e-6)


@thorough
@pytest.mark.parametrize(
    ("plain", "regimes"),
    [
        (g2, lambda: g2(sigma=[[0.012, 0.01]] * 2)),
        (
            lambda: jxr.CIR(r0=0.03, speed=0.2, level=0.05, sigma=0.2),
            lambda: jxr.CIR(r0=0.03, speed=0.2, level=0.05, sigma=[0.2, 0.2]),
        ),
    ],
    ids=["two factors", "CIR without Feller"],
)
def test_identical_regimes_are_one(plain, regimes):
    swaption = jxr.Swaption(3, 7, STRIKES)
    close(on_curve(markov(regimes())).price(swaption), on_curve(plain()).price(swaption), 0, 1e-6)


@pytest.mark.parametrize("build", [vasicek, g2, lambda: jxr.CIR(r0=0.03, speed=0.2, level=0.05, sigma=0.3)])
def test_parity_no_noise_and_no_time(build):
    model, times = on_curve(build()), np.arange(2.0, 8)
    bonds = curve().bond_price(times)
    swaps = bonds[0] - bonds[-1] - STRIKES * bonds[1:].sum()
    payer, receiver = (jxr.Swaption(2, 5, STRIKES, kind) for kind in ("payer", "receiver"))
    close(model.price(payer) - model.price(receiver), swaps, 0, 1e-12)
    close(model.price(jxr.Cap(times, STRIKES)) - model.price(jxr.Floor(times, STRIKES)), swaps, 0, 1e-12)
    close(on_curve(dataclasses.replace(build(), sigma=0 * build().sigma)).price(payer), np.maximum(swaps, 0), 0, 1e-12)
    today = 1 - curve().bond_price(5) - STRIKES * curve().bond_price(np.arange(1.0, 6)).sum()
    close(model.price(jxr.Swaption(0, 5, STRIKES)), np.maximum(today, 0), 0, 1e-12)


def test_a_list_gives_each_price_in_turn():
    model, bond = vasicek(), jxr.CouponBond([1, 3, 4, 5], [4, 4, 4, 104])
    every = [
        jxr.Swaption(1, 2),
        bond,
        jxr.Swaption(1, 5, [[0.03], [0.04]]),
        jxr.Swaption(1, 3),
        jxr.Cap([0, 1, 2], 0.02),
    ]
    each = [model.price(one) for one in every]
    assert each[2].shape == (2, 1)
    close(model.price(every), np.concatenate([np.ravel(price) for price in each]), 1e-12)
    close(each[1], (bond.amounts * model.bond_price(bond.times)).sum())
    # A receiver is a call on its fixed leg, of which what is paid by the expiry does not count.
    close(model.price(jxr.BondOption(2, bond, 100)), 100 * model.price(jxr.Swaption(2, 3, 0.04, "receiver")), 1e-10)


def test_derivatives_in_the_parameters_the_quotes_and_the_strike():
    def price(parts):
        model = jxr.FittedToCurve(model=parts[0], curve=jxr.Curve.from_zero_rates(MATURITIES, parts[1]))
        return model.price([jxr.Swaption(3, 4, parts[2]), jxr.Swaption(3, 4)])

    sizes = check_gradient(price, (vasicek(), np.array(RATES), np.array(0.02)), atol=1e-7)
    assert sizes[0].sigma > 1e-3 and sizes[1][2] > 1e-3 and sizes[2] > 1e-3


def test_new_values_and_dates_compile_nothing():
    vasicek().price(jxr.Swaption(1, 5, 0.03))
    model, swaption = vasicek(sigma=0.02), jxr.Swaption(2.5, 5, 0.04)
    with compilations() as compiled:
        model.price(swaption)
    assert compiled == []


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: jxr.Swaption(1, 5, 4.5), ValueError, "Rates are decimals"),
        (lambda: jxr.Swaption(1, 2.5), ValueError, "2.5 payments"),
        (lambda: jxr.Swaption([1, 2], 5), ValueError, "make a list"),
        (lambda: jxr.BondOption(5, 2, 0.9), ValueError, "after the expiry"),
        (lambda: jxr.Cap([2, 1], 0.03), ValueError, "ascending"),
        (lambda: jxr.CouponBond([1, 2], [1, 2, 3]), ValueError, "2 times"),
        (lambda: vasicek().price(5.0), TypeError, "Swaption, not float"),
        (lambda: jxr.Floored(model=vasicek()).price(jxr.Swaption(1, 5, 0.03)), ValueError, "not free of arbitrage"),
    ],
)
def test_mistakes_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()
