import dataclasses

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, linalg, stats

import jaxrates as jxr
from experiments.catalogue import MODELS
from tests.helpers import KEY, close, semi_markov, thorough, vasicek, within_errors

TIMES = np.array([0.0, 0.02, 1, 7, 30])
BP = 1e-4


def chain(**changes):
    arguments = {"state": [0.01, 0.02, 0.04], "speed": [0.6, 0.6, 0.0], "level": [0.02, 0.03, 0.04], "form": "chain"}
    correlation = [[1, -0.3, 0.1], [-0.3, 1, 0.5], [0.1, 0.5, 1]]
    return jxr.GaussianFactors(**arguments | {"sigma": [0.006, 0.02, 0.008], "correlation": correlation} | changes)


def test_one_factor_is_vasicek():
    factor, plain = jxr.GaussianFactors(state=0.03, speed=0.15, level=0.05, sigma=0.02), vasicek()
    close(factor.zero_rate(TIMES), plain.zero_rate(TIMES))
    close(factor.covariance(np.inf, TIMES), plain.covariance(np.inf, TIMES), 1e-10)
    paths = (model.simulate(KEY, paths=5, years=3, record=["discount"], tenors=[1, 10]) for model in (factor, plain))
    for found, expected in zip(*map(jax.tree.leaves, paths), strict=True):
        close(found, expected, 1e-7, 1e-9)


def test_two_summed_factors_are_quantlibs_g2():
    flat = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.03, ql.Actual365Fixed()))
    plain = jxr.GaussianFactors(state=[0, 0], speed=[0.7, 0.05], level=0, sigma=[0.012, 0.008], correlation=-0.6)
    model = jxr.FittedToCurve(model=plain, curve=jxr.Curve.from_zero_rates([1], [0.03]))
    expected = [ql.G2(flat, 0.7, 0.012, 0.05, 0.008, -0.6).discountBond(4, 4 + t, [0.01, -0.02]) for t in TIMES]
    close(model.at(jxr.Node(time=4, factors=[0.01, -0.02])).bond_price(TIMES), expected, 1e-11)


def test_equal_and_zero_speeds_against_the_pricing_equations():
    model, pulls = chain(), np.array([[0.6, -0.6, 0], [0, 0.6, -0.6], [0, 0, 0]])
    covariance = np.outer(model.sigma, model.sigma) * model.correlation

    def slopes(_, terms):
        loading = terms[1:]
        return [loading @ covariance @ loading / 2 - loading @ pulls @ model.level, *(np.eye(3)[0] - pulls.T @ loading)]

    terms = integrate.solve_ivp(slopes, (0, 30), np.zeros(4), "DOP853", TIMES, rtol=1e-12, atol=1e-14).y
    close(np.log(model.bond_price(TIMES)), terms[0] - np.asarray(model.state) @ terms[1:], 1e-9, 1e-13)
    close(model.rate_moment(7), 0.02 + linalg.expm(-7 * pulls)[0] @ (model.state - model.level))
    with pytest.raises(ValueError, match="no long run"):
        model.statistics()


@thorough
def test_regimes_that_age_are_those_of_vasicek_and_price_their_paths():
    sigma, level, duration = np.array([0.006, 0.02]), np.array([0.025, 0.07]), jxr.Gamma([3, 0.7], [2, 2])
    factor = jxr.GaussianFactors(state=0.03, speed=0.3, level=level[:, None], sigma=sigma[:, None])
    found, plain = (
        semi_markov(dynamics=dynamics, duration=duration)
        for dynamics in (factor, vasicek(speed=0.3, level=level, sigma=sigma))
    )
    close(found.zero_rate(TIMES), plain.zero_rate(TIMES), 0, 0.01 * BP)

    dynamics = chain(sigma=[[0.004, 0.01, 0.005], [0.012, 0.03, 0.01]], pricing_level=[[0.03] * 3, [0.06, 0.05, 0.04]])
    model = semi_markov(dynamics=dynamics, duration=duration)
    options = {"measure": "risk_neutral", "record": ["discount", "nodes"], "tenors": TIMES[1:]}
    paths = model.simulate(KEY, paths=40_000, years=10, dt=2.5, **options)
    within_errors(
        paths.discount[:, -1, None] * np.exp(-paths.yields[:, -1] * TIMES[1:]), model.bond_price(10 + TIMES[1:])
    )
    close(paths.yields[7, 3], model.at(paths.nodes[7, 3]).zero_rate(TIMES[1:]), 0, 0.1 * BP)


def test_the_floor_is_krippners_formula():
    inner = vasicek(r0=-0.01, risk_premium=0.1)
    model, forward = jxr.Floored(model=inner, floor=0.002), jax.jit(jax.grad(lambda t: t * inner.zero_rate(t)))

    def floored(t):
        std = 0.02 * np.sqrt(-np.expm1(-0.3 * t) / 0.3)
        score = (forward(t) - 0.002) / std
        return 0.002 + std * (score * stats.norm.cdf(score) + stats.norm.pdf(score))

    expected = [0.002, *(integrate.quad(floored, 0, t, epsabs=1e-11)[0] / t for t in TIMES[1:])]
    close(model.zero_rate(TIMES), expected, 0, 0.01 * BP)
    paths, below = (one.simulate(KEY, paths=50, years=3, tenors=TIMES[1:]) for one in (model, inner))
    close(paths.rates, np.maximum(below.rates, 0.002), 1e-7, 1e-9)
    close(paths.yields[0, 0], expected[1:], 0, 0.1 * BP)
    assert paths.yields.min() >= 0.002 - 1e-15 and model.quantile(1, 0.1) == 0.002


def test_no_yield_lies_under_a_floor_at_zero():
    deep = jxr.Floored(model=jxr.Vasicek(r0=-0.06, speed=0.05, level=-0.02, sigma=0.01))
    for quotes in ("zero", "par"):
        assert deep.simulate(KEY, paths=50, years=1, tenors=[0.25, 1, 10], quotes=quotes).yields.min() >= 0


def test_the_memory_of_floored_prices_grows_no_faster_than_their_number():
    def memory(count):
        prices = jax.jit(lambda model: model.bond_price(np.linspace(0.1, 60, count)))
        return prices.lower(MODELS["Floored"]()).compile().memory_analysis().temp_size_in_bytes

    assert memory(4000) < 5 * memory(1000)


def test_a_repriced_floor_has_on_its_paths_the_curves_of_their_nodes():
    curve = jxr.Curve.from_zero_rates([1, 10], [0.03, 0.04])
    model = jxr.FittedToCurve(model=MODELS["Floored"](), curve=curve)
    paths = model.simulate(KEY, paths=3, years=3, tenors=[0.3, 1, 10], record=["nodes"])
    close(paths.yields[0, 0], curve.zero_rate([0.3, 1, 10]), 0, 1e-6)
    close(paths.yields[2, 17], model.at(paths.nodes[2, 17]).zero_rate([0.3, 1, 10]), 0, 1e-6)


def test_a_floor_is_for_real_world_curves_of_gaussian_models():
    with pytest.raises(ValueError, match="no risk-neutral paths.*not free of arbitrage"):
        MODELS["Floored"]().simulate(KEY, paths=1, years=1, measure="risk_neutral")
    for model in (MODELS["CIR"](), semi_markov()):
        with pytest.raises(TypeError, match="takes a Gaussian model"):
            jxr.Floored(model=model)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"speed": [[0.1] * 3] * 2}, "same speeds"),
        ({"sigma": [0.01, 0.02]}, "each of the 3 factors"),
        ({"correlation": -0.8}, "cannot all be opposed"),
        ({"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "no negative eigenvalue"),
        ({"sigma": [[0.01] * 3] * 2}, "only in the dynamics of a SemiMarkov"),
    ],
)
def test_a_wrong_parameter_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(chain(), **changes).bond_price(1)
