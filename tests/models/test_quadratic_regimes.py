import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrates as jxr
from tests.helpers import KEY, check_gradient, close, quadratic, thorough, thorough_case, within_errors

EVERYTHING = ["discount", "regimes", "states"]
VARYING = quadratic(
    intercept=[0.1, -0.2, 0.5],
    persistence=[0.9, -0.6, 0.3],
    sigma=[0.3, 1e-9, 0.5],
    a0=[0.01, 0.05, 0.0],
    a1=0.01,
    a2=[0.02, 0.0, 0.03],
    transitions=[np.roll(np.eye(3), 1, 1), np.full((3, 3), 1 / 3), [[0.7, 0.3, 0], [0.1, 0.5, 0.4], [0.2, 0, 0.8]]],
    regime=[0.6, 0, 0.4],
    dt=0.5,
    risk_premium=0.3,
)


def test_reference_values():
    """By backward induction on a grid."""
    expected = [0.997104200938, 0.983161244562, 0.951205063845, 0.697692746556, 0.328443394794]
    close(quadratic().bond_price(np.array([1, 6, 18, 120, 360]) / 12), expected, 0, 1e-12)


def over_all_paths(model, periods):
    """Proposition 2.1 of the paper, corrected."""
    count = len(model.regime)
    paths = np.array(list(itertools.product(range(count), repeat=periods)))
    matrices, chances = np.reshape(model.transitions, (-1, count, count)), np.asarray(model.regime)[paths[:, 0]]
    for period in range(periods - 1):
        chances = chances * matrices[min(period, len(matrices) - 1)][paths[:, period], paths[:, period + 1]]
    return float((chances * model.conditional_bond(paths).bond_price).sum())


def test_three_regimes_and_varying_transitions_against_all_paths():
    close(VARYING.bond_price([0.5, 1.5, 4]), [over_all_paths(VARYING, periods) for periods in (1, 3, 8)], 1e-11)


def pairs(strategy):
    return st.lists(strategy, min_size=2, max_size=2)


@given(
    st.floats(-8, 8),
    pairs(st.floats(-0.5, 0.5)),
    pairs(st.floats(-1.05, 1.05) | st.just(1.0)),
    pairs(st.floats(0, 0.5) | st.just(1e-12)),
    pairs(st.floats(-0.005, 0.04)),
    pairs(st.floats(0, 1)),
)
def test_any_parameters_against_all_paths(state, intercept, persistence, sigma, a2, stays):
    transitions = [[stays[0], 1 - stays[0]], [1 - stays[1], stays[1]]]
    model = quadratic(
        state=state, intercept=intercept, persistence=persistence, sigma=sigma, a2=a2, transitions=transitions, dt=0.25
    )
    close(model.bond_price(3), over_all_paths(model, 12), 1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"persistence": 0.9999, "intercept": 0.0},
        {"persistence": 1.0, "intercept": 0.005},
        {"persistence": -0.99},
        {"sigma": 0.0},
        {"state": 12.0},
        {"a2": 0.0, "persistence": 0.999, "intercept": 0.001},
        {"a2": -0.002},
    ],
    ids=str,
)
def test_hard_long_bonds_against_the_recursion_for_one_regime(changes):
    model = quadratic(**changes, transitions=[[1, 0], [0.5, 0.5]])
    close(
        model.bond_price([10, 50]), [model.conditional_bond([0] * periods).bond_price for periods in (120, 600)], 1e-9
    )


def test_the_coefficients_by_hand():
    bond = quadratic(dt=1).conditional_bond([1])
    close(bond, [-0.012, -0.0024, -0.018, np.exp(-0.0324)])
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    for state in (-1.0, 0.0, 2.0):
        later = 0.02 + 0.97 * state + 0.08 * z
        exponent = 0.006 + 0.0048 * state + 0.024 * state**2 + 0.012 + 0.0024 * later + 0.018 * later**2
        close(
            quadratic(dt=1, state=state).conditional_bond([0, 1]).bond_price,
            np.average(np.exp(-exponent), weights=weights),
        )


@pytest.mark.parametrize(
    ("model", "dt"),
    [
        (quadratic(persistence=[0.999, -0.5], intercept=0, sigma=[0.1, 0]), 1),
        thorough_case(VARYING, 0.2),
    ],
)
def test_paths_agree_with_every_answer(model, dt):
    years = 30 if dt == 1 else 6
    real, neutral = (
        model.simulate(KEY, paths=40_000, years=years, dt=dt, measure=measure, record=EVERYTHING)
        for measure in ("real_world", "risk_neutral")
    )
    times, rates = np.asarray(real.times), np.asarray(real.rates)
    within_errors(neutral.discount, model.bond_price(times))
    within_errors(real.discount**2, model.discount_moment(times, 2))
    within_errors(np.eye(len(model.regime))[real.regimes], model.regime_probabilities(times))
    within_errors(rates**2, model.rate_moment(times, 2))
    within_errors(rates[:, 3] * rates[:, 7], model.product_moment(times[3], 4 * dt))
    found, average = model.statistics(times[7], dt=dt), -np.log(real.discount[:, 13]) / times[13]
    within_errors((rates[:, 7] - found.mean) ** 3, found.skewness * found.std**3)
    within_errors((rates[:, 8] - rates[:, 7] - np.mean(rates[:, 8] - rates[:, 7])) ** 2, found.volatility**2 * dt)
    within_errors(average, model.long_term_return(times[13]))
    within_errors((average - average.mean()) ** 2, model.long_term_variance(times[13]))
    a0, a1, a2 = (np.broadcast_to(part, len(model.regime))[real.regimes] for part in (model.a0, model.a1, model.a2))
    close(rates, a0 + a1 * real.states + a2 * real.states**2, 1e-10)


@thorough
def test_the_long_run_is_the_limit():
    for model in (quadratic(state=30.0), VARYING):
        found = model.statistics([400, np.inf], dt=1)
        for values in jax.tree.leaves(found)[:5]:
            close(values[0], values[1], 1e-9)
        close(*model.regime_probabilities([400, np.inf]))


def test_the_affine_case_is_normal():
    model = quadratic(state=0, intercept=0, persistence=0.9, sigma=0.5, a0=0.03, a1=0.01, a2=0, transitions=[[1]])
    found, std = model.statistics(), 0.005 / np.sqrt(0.19)
    close([found.mean, found.std, found.kurtosis, found.volatility], [0.03, std, 3, std * np.sqrt(2.4)])


def test_a_path_depends_only_on_the_key_and_its_number():
    many = quadratic().simulate(KEY, paths=1000, years=6, record=EVERYTHING).rates
    close(quadratic().simulate(KEY, paths=100, years=3, dt=1).rates, many[:100, :37:12], 1e-13)


@thorough
def test_a_fitted_curve_is_repriced_by_paths():
    curve = jxr.Curve.from_zero_rates([1, 5], [0.02, 0.04])
    model = jxr.FittedToCurve(model=quadratic(), curve=curve)
    scenarios = model.simulate(KEY, paths=20_000, years=6, dt=1, measure="risk_neutral", record=["discount"])
    within_errors(scenarios.discount, curve.bond_price(scenarios.times))
    within_errors((scenarios.discount * scenarios.rates)[:, 3], 0.045 * curve.bond_price(3))


@thorough
def test_gradients():
    def answers(model):
        moments = model.rate_moment(np.inf, 2), model.covariance(2, 1)
        return jnp.stack([*model.bond_price([0.3, 30]), *moments])

    check_gradient(answers, quadratic(risk_premium=0.1, regime=[0.4, 0.6]), step=1e-6, atol=1e-7)


def test_an_infinite_price_is_refused_from_the_right_maturity():
    model = quadratic(a2=[0.024, -0.5], sigma=[0.08, 0.6], dt=1)
    assert np.isfinite(model.conditional_bond([0, 1, 1, 1]).bond_price) and np.isfinite(model.bond_price(2))
    with pytest.raises(ValueError, match="given these regimes is infinite"):
        model.conditional_bond([0, 1, 1, 1, 1])
    with pytest.raises(ValueError, match="at 5 years is infinite: 1 − 2 c₃ σ² ≤ 0"):
        model.bond_price([2, 4, 5, 9])
    assert np.isnan(jax.jit(lambda model: model.bond_price([1, 5]))(model)).tolist() == [False, True]
    never = quadratic(a2=[0.024, -0.5], sigma=[0.08, 0.6], dt=1, transitions=[[1, 0], [0.5, 0.5]])
    close(never.bond_price(9), never.conditional_bond([0] * 9).bond_price, 1e-9)


def test_an_explosive_state_has_no_long_run():
    for persistence in ([1.0, 1.0], [0.5, 1.1], [-1.01, 0.9]):
        with pytest.raises(ValueError, match="state is explosive"):
            quadratic(persistence=persistence).statistics()
    brief = quadratic(persistence=[0.9, 1.009]).statistics()
    assert np.isfinite(brief.std) and np.isnan(brief.kurtosis)
    unreachable = quadratic(persistence=[0.9, 1.0], transitions=[[1, 0], [0, 1]])
    close(*unreachable.rate_moment([50, np.inf]))


def test_a_maturity_may_be_traced():
    close(jax.jit(quadratic().bond_price)(1.04), quadratic().bond_price(1.04), 1e-9)


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="biased"):
        jax.grad(lambda model: model.simulate(KEY, paths=2, years=1).rates.mean())(quadratic())
    with pytest.raises(ValueError, match=r"a1 has shape \(3,\), but transitions has 2 regimes"):
        quadratic(a1=[0, 0, 0])
    with pytest.raises(ValueError, match="indices from 0 to 1"):
        quadratic().conditional_bond([0, 2])
