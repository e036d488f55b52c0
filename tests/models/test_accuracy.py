"""A compiled answer is right or NaN, in 64 bits and in 32."""

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import jaxrates as jxr
from experiments.accuracy_sweep import sweep, within_bounds
from tests.helpers import KEY, as_diffusion, close, semi_markov, thorough, vasicek

BP = 1e-4


def slow_regimes(sigma=0.015):
    dynamics = jxr.Vasicek(r0=0.03, speed=[0.01, 0.5], level=[0.03, 0.07], sigma=[sigma, 0.01])
    return semi_markov(dynamics=dynamics, duration=jxr.Gamma([2, 2], [5, 2]), age=0)


def by_erlang_phases(model, maturity, cells):
    """The zero rate, from four exponential phases and central differences in the rate."""
    rates, width = np.linspace(-0.72, 0.48, cells + 1, retstep=True)
    up, same, down = (np.eye(cells + 1, k=k) for k in (1, 0, -1))
    first, second = (up - down) / (2 * width), (up - 2 * same + down) / width**2
    first[[0, -1]], second[[0, -1]] = (same[[1, -1]] - same[[0, -2]]) / width, 0
    parameters = np.array([model.dynamics.speed, model.dynamics.level, model.dynamics.sigma]).T[[0, 0, 1, 1]]
    within = [s**2 / 2 * second + k * (level - rates)[:, None] * first - np.diag(rates) for k, level, s in parameters]
    switches = np.array([0.2, 0.2, 0.5, 0.5])[:, None] * (np.roll(np.eye(4), 1, 1) - np.eye(4))
    generator = sparse.csr_array(sparse.block_diag(within) + sparse.kron(switches, same))
    return -np.log(expm_multiply(maturity * generator, np.ones(4 * len(rates)))[round(0.75 / width)]) / maturity


def test_slow_reversion_under_regimes_is_right_and_one_hopeless_maturity_spoils_no_other():
    ask = jax.jit(lambda model, years: model.zero_rate(years))
    found = ask(slow_regimes(), np.array([10.0, 50]))
    coarse, fine = (by_erlang_phases(slow_regimes(), 50, cells) for cells in (480, 960))
    close(found[1], fine + (fine - coarse) / 3, 0, 0.05 * BP)
    short, long = ask(slow_regimes(0.06), np.array([10.0, 200]))
    close(short, ask(slow_regimes(0.06), np.array([10.0, 10]))[0], 0, 0.05 * BP)
    assert np.isnan(long)


@pytest.mark.parametrize("is_double", [True, False])
def test_a_price_that_grows_steeply_is_right_under_regimes(is_double):
    """With two regimes alike the answer is Vasicek's, whose price at 100 years is about exp(44)."""
    plain, years = vasicek(speed=0.007, sigma=0.022), np.array([50.0, 100])
    truth = np.asarray(plain.zero_rate(years))
    with jax.enable_x64(is_double):
        dynamics = vasicek(speed=0.007, sigma=[0.022, 0.022])
        model = semi_markov(dynamics=dynamics, duration=jxr.Gamma([0.4, 0.5], [30, 0.2]), age=0)
        close(jax.jit(lambda model: model.zero_rate(years))(model), truth, 0, 0.1 * BP)


def test_a_slow_diffusion_is_right():
    model = vasicek(speed=0.005)
    close(jax.jit(lambda model: model.zero_rate(50))(as_diffusion(model)), model.zero_rate(50), 0, 0.01 * BP)


def test_fast_switching_is_right_in_32_bits():
    def rate():
        dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.02, 0.08], sigma=[0.01, 0.025])
        model = jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=[[-5000, 5000], [10000, -10000]])
        return -np.log(float(model.bond_price(30))) / 30

    # So fast a chain averages the level and the variance.
    average = vasicek(speed=0.3, level=0.04, sigma=(2 / 3 * 0.01**2 + 0.025**2 / 3) ** 0.5).zero_rate(30)
    with jax.enable_x64(False):
        close(rate(), average, 0, 0.1 * BP)


def test_a_gradient_of_an_answer_that_is_nan_is_nan():
    value, slopes = jax.value_and_grad(lambda model: model.zero_rate(200))(slow_regimes(0.06))
    assert np.isnan(value) and np.isnan(slopes.dynamics.sigma).all()


def test_a_closed_form_curve_holds_at_any_rate():
    model = vasicek(sigma=1.5)
    paths = model.simulate(KEY, paths=100, years=5, tenors=[1])
    assert paths.rates.max() > 3
    slope = -np.expm1(-0.15) / 0.15
    close(paths.yields[..., 0], model.zero_rate(1) + slope * (paths.rates - 0.03), 0, 1e-12)


@thorough
@pytest.mark.optimised
def test_a_sweep_has_no_silent_error_and_few_nan():
    """A family for each solver."""
    families = (
        "Vasicek, Weibull durations",
        "Vasicek, Exponential durations",
        "Diffusion",
        "Diffusion, Gamma durations",
    )
    found = {family: sweep(family, 40) for family in families}
    found["square root"] = sweep("Square-root Diffusion, Gamma durations", 20)
    for family, outcomes in found.items():
        assert max(outcome.worst_yield for outcome in outcomes) < BP, family
        assert max(outcome.worst_moment for outcome in outcomes) < 1e-3, family
    assert np.mean([outcomes[0].missing for outcomes in found.values()]) <= 0.02


@thorough
@pytest.mark.optimised
def test_within_the_bounds_of_a_fit_one_answer_in_500_is_nan_at_most():
    assert within_bounds("Gamma", 300).mean() <= 1 / 500


@thorough
def test_the_default_model_writes_the_academys_folder(tmp_path):
    model = jxr.fit_model("randomized-regimes", jxr.example_rates().history("10y")).model
    jxr.write_scenarios(tmp_path / "set", model, paths=200, years=30)
    nodes = model.simulate(KEY, paths=200, years=30, record=["nodes"]).nodes
    written = np.loadtxt(tmp_path / "set" / "UST_10y.csv", delimiter=",")
    assert written.shape == (200, 361)
    close(written[17, 200], model.at(nodes[17, 200]).par_yield(10), 0, 0.1 * BP)
