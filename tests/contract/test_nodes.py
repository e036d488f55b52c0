"""What every model promises of its nodes, and of the curves along its paths."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrates as jxr
from experiments.catalogue import MODELS, REAL_WORLD, Power, Reverting
from tests.contract.cases import models
from tests.helpers import KEY, close, regimes, semi_markov, vasicek, within_errors

TENORS, STEP, PATHS = np.array([0.25, 2, 10, 30]), 0.75, 20_000
CASES = MODELS | {
    "uniform first switch": lambda: regimes(first_switch="uniform", duration=jxr.Gamma(2, 3)),
    "scheduled switches": lambda: regimes(duration=jxr.Schedule([1.5, 4.0, 11.0])),
}
TWO_FACTORS = ("RandomizedRegimes", "TwoFactorDiffusion")
RESTARTED = ("Vasicek", "HullWhite", "SemiMarkov-Vasicek", "QuadraticRegimes", "FittedToCurve")
"""What a node must carry: a rate, a clock, an age, the place within a period, and the date on a curve."""
MOVED = (*RESTARTED, "SemiMarkov-GaussianFactors", *REAL_WORLD, "uniform first switch", "scheduled switches")
TABULATED = [name for name in MODELS if name not in ("SemiMarkov-Diffusion", "SemiMarkov-CIR")]
"""RandomizedRegimes stands for a table of curves from a grid with ages, and SemiMarkov-Vasicek for one of exponents."""
pytestmark = pytest.mark.contract


def measure_of(model):
    return "real_world" if isinstance(model, jxr.Floored | jxr.Transformed) else "risk_neutral"


def simulate(model, key=KEY):
    options = {"measure": measure_of(model), "record": ["nodes", *model._records[1:2]]}
    return model.simulate(key, paths=PATHS, years=8 * STEP, dt=STEP, tenors=TENORS, **options)


@pytest.mark.parametrize("name", models(*TABULATED))
def test_a_node_gives_its_recorded_yields_and_todays_prices_are_their_discounted_mean(name):
    model, accuracy = CASES[name](), 5e-5 if name in TWO_FACTORS else 1e-5
    paths = simulate(model)
    assert paths.nodes.shape == (PATHS, 9) and paths.nodes[3].shape == (9,)
    extremes = [np.unravel_index(pick(paths.rates), paths.rates.shape) for pick in (np.argmin, np.argmax)]
    youngest = np.unravel_index(np.argmin(paths.nodes.age[:, 1:]), (PATHS, 8))
    for place in [(0, 0), (1, 1), (2, 5), (3, 8), *extremes, (youngest[0], youngest[1] + 1)]:
        later = model.at(paths.nodes[place])
        close(paths.yields[place], later.zero_rate(TENORS), 0, accuracy)
        close(later._rate_today(), paths.rates[place], 1e-6, 1e-7)
    if name in REAL_WORLD:
        return
    values = paths.discount[:, ::4, None] * np.exp(-paths.yields[:, ::4] * TENORS)
    prices = np.stack([model.bond_price(t + TENORS) for t in np.asarray(paths.times)[::4]])
    within_errors(values[:, 1:], prices[1:])
    # Today's curves may have no sampling error to cover that of their table.
    errors = 4 * values[:, 0].std(0) / PATHS**0.5 + accuracy * TENORS * prices[0]
    assert np.all(abs(values[:, 0].mean(0) - prices[0]) <= errors)


@pytest.mark.parametrize("name", models(*RESTARTED))
def test_paths_restarted_from_their_nodes_have_the_law_of_unbroken_ones(name):
    model, count = CASES[name](), 2000
    options = {"dt": STEP, "measure": measure_of(model), "record": ["nodes"]}
    unbroken = model.simulate(KEY, paths=2 * count, years=8 * STEP, **options).rates[count:]
    first = model.simulate(KEY, paths=count, years=8 * STEP, **options)

    def go_on(node, key):
        return model.at(node).simulate(key, paths=1, years=5 * STEP, **options).rates[0]

    keys = jax.random.split(jax.random.key(1), count)
    rest = jax.jit(lambda *rows: jax.lax.map(lambda row: go_on(*row), rows))(first.nodes[:, 3], keys)
    close(rest[:, 0], first.rates[:, 3], 1e-6, 1e-7)
    joined = np.concatenate([first.rates[:, :3], rest], axis=1)
    for figure in (lambda r: r[:, 8], lambda r: r[:, 4] - r[:, 3], lambda r: r[:, 8] - r[:, 2]):
        assert stats.ks_2samp(figure(joined), figure(np.asarray(unbroken))).pvalue > 1e-3


@pytest.mark.parametrize("name", models(*MOVED))
def test_at_todays_node_under_transformations_and_in_a_file(name, tmp_path):
    model = CASES[name]()
    again = model.at(model.node)
    close(again.zero_rate(TENORS), model.zero_rate(TENORS), 1e-9)
    question = "zero_rate" if name in REAL_WORLD else "rate_moment"
    close(getattr(again, question)(TENORS), getattr(model, question)(TENORS), 1e-7)

    nodes = model.simulate(KEY, paths=2000, years=8 * STEP, dt=STEP, measure=measure_of(model), record=["nodes"]).nodes
    batch = jax.jit(jax.vmap(lambda node: getattr(model.at(node), question)(TENORS)))(nodes[:3, 5])
    close(batch, [getattr(model.at(nodes[path, 5]), question)(TENORS) for path in range(3)], 2e-4, 1e-7)

    later = model.at(nodes[1, 5])
    jxr.save(tmp_path / "later.json", later)
    assert eqx.tree_equal(jxr.load(tmp_path / "later.json", classes=[Reverting, Power]), later, typematch=True)
    assert eqx.tree_equal(later.at(nodes[2, 7]), model.at(nodes[2, 7]))
    close(later.node.time, 5 * STEP)


def test_a_coefficient_keeps_its_clock():
    model = jxr.HullWhite(r0=0.03, drift=jxr.Steps([4.2], [0.002, 0.008]), speed=0.15, sigma=0.01)
    by_hand = jxr.HullWhite(r0=0.05, drift=jxr.Steps([1.2], [0.002, 0.008]), speed=0.15, sigma=0.01)
    close(model.at(jxr.Node(time=3, factors=[0.05])).zero_rate(TENORS), by_hand.zero_rate(TENORS))


def test_the_gradient_in_a_nodes_rate_is_the_duration():
    slope = jax.grad(lambda node: jnp.log(vasicek().at(node).bond_price(10)))(jxr.Node(time=2, factors=[0.05]))
    close(slope.factors, [np.expm1(-1.5) / 0.15])


def test_a_wrong_node_is_named():
    nodes = vasicek().simulate(KEY, paths=2, years=1, record=["nodes"]).nodes
    with pytest.raises(ValueError, match="Index them"):
        vasicek().at(nodes)
    with pytest.raises(IndexError):
        nodes[2, 0]
    with pytest.raises(ValueError, match="regime has shape"):
        semi_markov().at(nodes[0, 0])
    with pytest.raises(TypeError, match="takes a Node"):
        vasicek().at(0.03)
    with pytest.raises(ValueError, match="r0"):
        MODELS["CIR"]().at(jxr.Node(time=1, factors=[-0.01])).bond_price(1)
