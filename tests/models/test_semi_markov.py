import jax
import jax.numpy as jnp
import numpy as np
import pytest
import regimelib
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special

import jaxrates as jxr
from tests.helpers import check_gradient, close, log_uniform, semi_markov, thorough, thorough_case

TIMES = np.array([1.0, 10.0, 30.0])
WIDE = np.array([1 / 52, 4.0, 50.0])
# From Erlang phases and a matrix exponential.
REFERENCE = {
    jxr.Vasicek: {
        "discount": [[0.97042576939, 0.676905407751, 0.271582686524], [0.9417409212, 0.462961994, 0.07719414019]],
        "square": [0.000992639612145, 0.00239164226333, 0.00246719717585],
        "product": [0.00122520138561, 0.00222734018259, 0.00228568682657],
    },
    jxr.CIR: {
        "discount": [[0.970510023959, 0.68862668599, 0.296575038076], [0.9420667291, 0.4927398236, 0.1043594388]],
        "square": [0.00146711054819, 0.00369310944889, 0.00384852969054],
        "product": [0.00142710738117, 0.002761909224, 0.00285033902814],
    },
}


@pytest.mark.parametrize("kind", [jxr.Vasicek, thorough_case(jxr.CIR)])
def test_reference_values(kind):
    model, truth = semi_markov(kind), REFERENCE[kind]
    for order, discount in enumerate(truth["discount"], 1):
        close(np.log(model.discount_moment(TIMES, order)) / TIMES, np.log(discount) / TIMES, 0, 1e-8)
    close(model.rate_moment(TIMES), [0.03052003465, 0.045739241509, 0.0466915583343], 1e-6)
    close(model.rate_moment(TIMES, 2), truth["square"], 1e-6)
    close(model.product_moment(TIMES, 3), truth["product"], 1e-6)


def test_the_weibull_reference():
    # By Monte Carlo over regime paths, with a standard error of 4.1e-5.
    close(semi_markov(duration=jxr.Weibull([2, 0.7], [6, 2])).bond_price(10), 0.679265, 0, 4.1e-5)


def erlang_generator(model, order, degree=30):
    """Gamma([3, 2], [2, 1]) as five exponential phases, acting on powers of r / 0.1; and the chances at age 2."""
    regimes, phases = [0, 0, 0, 1, 1], np.array([0.5, 0.5, 0.5, 1, 1])
    n, blocks = np.arange(degree + 1), []
    for i in regimes:
        k, level, sigma = (float(getattr(model.dynamics, name)[i]) for name in ("speed", "level", "sigma"))
        curvature = sigma**2 / 2 * n * (n - 1)
        noise = (
            np.diag(10 * curvature[1:], 1) if isinstance(model.dynamics, jxr.CIR) else np.diag(100 * curvature[2:], 2)
        )
        blocks.append(
            np.diag(10 * k * level * n[1:], 1) - np.diag(k * n) + noise - order * 0.1 * np.eye(degree + 1, k=-1)
        )
    switches = phases[:, None] * (np.roll(np.eye(5), 1, axis=1) - np.eye(5))
    start = np.append(1 / special.factorial([0, 1, 2]), [0, 0])
    return linalg.block_diag(*blocks) + np.kron(switches, np.eye(degree + 1)), np.kron(start / start.sum(), 0.3**n)


def by_erlang_phases(model, t, order=0, power=0):
    generator, start = erlang_generator(model, order)
    return start @ linalg.expm(generator * t) @ np.tile(0.1**power * np.eye(31)[power], 5)


@thorough
@pytest.mark.parametrize("kind", REFERENCE)
def test_the_default_grid_from_a_week_to_fifty_years(kind):
    model = semi_markov(kind)
    rates, squares = jax.jit(lambda model: (model.zero_rate(WIDE), model.rate_moment(WIDE, 2)))(model)
    close(rates, [-np.log(by_erlang_phases(model, t, order=1)) / t for t in WIDE], 0, 1e-8)
    close(squares, [by_erlang_phases(model, t, power=2) for t in WIDE], 1e-6)


@thorough
def test_the_long_run_and_the_integral_against_erlang_phases():
    model = semi_markov(jxr.CIR)
    found, (mean, square, cube, fourth) = (
        model.statistics(),
        (by_erlang_phases(model, 300, power=n) for n in (1, 2, 3, 4)),
    )
    central = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4
    close([found.mean, found.std**2, found.kurtosis * found.std**4], [mean, square - mean**2, central], 1e-8)
    generator, start = erlang_generator(model, 0)
    later = linalg.expm(generator / 12) @ np.tile(0.1 * np.eye(31)[1], 5)
    product = start @ linalg.expm(generator * 300) @ np.kron(np.eye(5), 0.1 * np.eye(31, k=-1)) @ later
    close(found.volatility**2, 24 * (square - product), 1e-7)
    close(model.regime_probabilities([0, np.inf]), [[1, 0], [0.75, 0.25]])

    up, down = (np.log(by_erlang_phases(model, 10, order=order)) for order in (-1e-3, 1e-3))
    close(model.long_term_return(10), (up - down) / 2e-2, 1e-6)
    close(model.long_term_variance(10), (up + down) / 1e-4, 1e-5)


def answer_or_refusal(question):
    try:
        return np.asarray(question())
    except ValueError as error:
        assert "too coarse" in str(error) or "finite" in str(error)
        return None


@settings(max_examples=25)
@given(st.data())
@pytest.mark.parametrize(("kind", "widest"), [thorough_case(jxr.Vasicek, 0.04), (jxr.CIR, 0.8)])
def test_identical_regimes_give_the_plain_model_or_an_error(kind, widest, data):
    speed = data.draw(st.just(0.0) | log_uniform(1e-3, 20))
    plain = {
        "r0": 0.05,
        "speed": speed,
        "level": data.draw(st.floats(0, 0.12)),
        "sigma": data.draw(st.floats(0, widest)),
    }
    shape = data.draw(log_uniform(0.3, 6))
    duration = jxr.Gamma([shape, 2], [data.draw(log_uniform(0.1, 30)) / shape, 1])
    dynamics = kind(**{name: value if name == "r0" else [value] * 2 for name, value in plain.items()})
    model, times = (
        semi_markov(dynamics=dynamics, duration=duration, age=0.1),
        np.array([0.02, 1, data.draw(st.floats(2, 40))]),
    )
    rates = answer_or_refusal(lambda: model.zero_rate(times))
    # Only a rate that hardly reverts, with much noise, may be refused.
    if rates is not None or speed > 0.05:
        close(rates, kind(**plain).zero_rate(times), 0, 1e-6)
    close(model.rate_moment(times, 2), kind(**plain).rate_moment(times, 2), 1e-6, 1e-10)


@thorough
@settings(max_examples=25)
@given(
    st.lists(log_uniform(0.02, 10), min_size=2, max_size=2), st.lists(log_uniform(0.05, 100), min_size=2, max_size=2)
)
def test_the_fast_route_agrees_with_the_general_one(speeds, means):
    dynamics = jxr.CIR(r0=0.03, speed=speeds, level=[0.0, 0.1], sigma=[0.5, 0.05])
    fast, general = (
        semi_markov(dynamics=dynamics, duration=law) for law in (jxr.Exponential(means), jxr.Gamma([1, 1], means))
    )
    close(fast.zero_rate(WIDE), general.zero_rate(WIDE), 0, 1e-6)


def test_exponential_durations_agree_with_regimelib():
    generator = np.array([[-0.5, 0.5, 0], [0.2, -0.3, 0.1], [1, 2, -3]])
    levels, sigmas, chain = [0.01, 0.05, 0.1], [0.005, 0.01, 0.03], regimelib.RegimeChain(generator.tolist())
    for dynamics, peer in (
        (
            jxr.Vasicek(r0=0.03, speed=0.3, level=levels, sigma=sigmas),
            regimelib.SwitchingVasicek(chain, 0.03, 0.3, levels, sigmas),
        ),
        (
            jxr.CIR(r0=0.03, speed=0.3, level=levels, sigma=0.1),
            regimelib.SwitchingCoxIngersollRoss(chain, 0.03, levels, 0.3, 0.1),
        ),
    ):
        model, bonds = jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=generator, regime=1), []
        for maturity in WIDE:
            bonds.append(regimelib.ZeroCouponBond(maturity))
            bonds[-1].setPricingEngine(regimelib.NumericalSwitchingEngine(peer, regime=1))
        close(model.bond_price(WIDE), [bond.NPV() for bond in bonds], 1e-9)
    close(model.regime_probabilities(WIDE), [linalg.expm(generator * t)[1] for t in WIDE], 1e-10)


def test_probabilities_with_a_singular_density():
    # With one gamma law for both regimes, the n-th switch has a gamma law too.
    switches = np.arange(1, 400)
    odd = ((-1) ** (switches + 1) * special.gammainc(0.3 * switches, WIDE[:, None] / 4)).sum(-1)
    close(semi_markov(duration=jxr.Gamma(0.3, 4), age=0).regime_probabilities(WIDE)[:, 1], odd, 0, 1e-6)


@thorough
def test_absorbing_regimes_have_finite_answers_and_gradients():
    dynamics = jxr.Vasicek(r0=0.03, speed=0.4, level=[0.01, 0.04, 0.08], sigma=0.01)
    model = jxr.SemiMarkov.from_generator(
        dynamics=dynamics, generator=[[0, 0, 0], [0.3, -0.4, 0.1], [0, 0, 0]], regime=1
    )
    close(model.regime_probabilities(np.inf), [0.75, 0, 0.25], 1e-12, 1e-15)

    def answers(model):
        return model.rate_moment(np.inf) + model.bond_price(10)

    value, gradient = jax.jit(jax.value_and_grad(answers))(model)
    close(value - model.bond_price(10), 0.75 * 0.01 + 0.25 * 0.08, 1e-8)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))


@thorough
def test_gradients():
    def build(parameters):
        *dynamics, shape, scale, stay, age = parameters
        dynamics = jxr.Vasicek(**dict(zip(("r0", "speed", "level", "sigma", "risk_premium"), dynamics, strict=True)))
        transitions = [[stay, 1 - stay], [1, 0]]
        return jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Weibull(shape, scale), transitions=transitions, age=age)

    def answers(pair):
        model = build(pair[0])
        return jnp.stack([model.bond_price(pair[1]), model.rate_moment(np.inf, 2)])

    point = [0.03, [0.2, 0.8], [0.025, 0.07], [0.01, 0.02], 0.2, [2, 0.7], [6, 2], 0.3, 1.0]
    check_gradient(answers, ([jnp.array(part, float) for part in point], jnp.array(8.0)), modes=[jax.jacrev], atol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": [[0.5, 0.6], [1, 0]]}, r"row of transitions must sum to 1, not \[1.1, 1\]"),
        ({"transitions": [[-0.5, 1.5], [1, 0]]}, "transitions is .* at least 0"),
        ({"transitions": [0, 1]}, "transitions must be a square matrix"),
        ({"transitions": np.eye(3)}, r"dynamics.speed has shape \(2,\), but transitions has 3 regimes"),
        ({"duration": jxr.Gamma([1, 2, 3], 1)}, r"duration.shape has shape \(3,\)"),
        ({"regime": 2}, "regime is 2, but must be an index from 0 to 1"),
        ({"regime": [0.5, 0.4]}, "regime must sum to 1"),
        ({"regime": [1, 0, 0]}, r"regime has shape \(3,\)"),
        ({"age": 1000}, "age=1000 is an age that the duration law all but never reaches"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        semi_markov(**changes)


def test_a_bad_generator_is_named():
    with pytest.raises(ValueError, match="row of generator must sum to zero"):
        jxr.SemiMarkov.from_generator(dynamics=semi_markov().dynamics, generator=[[-1, 1], [1, -2]])
