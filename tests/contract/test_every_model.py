"""What every model promises. A new model joins by an entry in `experiments.catalogue`, and rows in `cases`."""

import functools
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxrates as jxr
from experiments.catalogue import (
    CHANCE,
    LAG,
    LOW_RATE,
    MODELS,
    QUESTIONS,
    REAL_WORLD,
    STEP,
    TIMES,
    Power,
    Reverting,
    questions_of,
)
from jaxrates._core.parameters import parameters
from tests.contract.cases import ANSWERS, DERIVATIVES, IN_32_BITS, NEWEST, SAMPLERS, SECOND_DERIVATIVES, models, pairs
from tests.helpers import KEY, close, compilations, within_errors

SAVED = Path(__file__).parent / "saved"
DATES = (TIMES / STEP).astype(int)
PRICES = ("bond_price", "zero_rate", "par_yield")
ON_GRIDS = [name for name in MODELS if "Diffusion" in name or "Lognormal" in name or "Random" in name]

pytestmark = pytest.mark.contract


@functools.cache
def answer_of(name, question):
    return np.asarray(QUESTIONS.get(question, few_paths)(MODELS[name]()))


def simulated(name, measure="real_world", paths=20_000, years=11):
    return simulated_once(name, measure, paths, years)


@functools.lru_cache(4)
def simulated_once(name, measure, paths, years):
    model = MODELS[name]()
    found = model.simulate(KEY, paths=paths, years=years, dt=STEP, measure=measure, record=model._records)
    return jax.tree.map(np.asarray, found)


def unbiased_misses(name, question, answer):
    """For each path, numbers whose mean is zero if the answer is right."""
    paths = simulated(name, "risk_neutral" if question in PRICES else "real_world")
    now, after, later = (paths.rates[:, DATES + steps] for steps in (0, 1, round(LAG / STEP)))
    discount = np.ones_like(now) if paths.discount is None else paths.discount[:, DATES]
    average = -np.log(discount) / TIMES

    def centred(values):
        return values - values.mean(0)

    match question:
        case "statistics" | "long_run":
            if question == "long_run":
                now, after = simulated(name, paths=5000, years=60.5).rates[:, -2:].T
            mean, std, skewness, kurtosis, *volatilities = answer
            z, shift = (now - mean) / std, float(getattr(MODELS[name](), "shift", 0))
            changes = [after - now, *([np.log((after + shift) / (now + shift))] if len(volatilities) > 1 else [])]
            by_change = [
                centred(change) ** 2 / STEP - volatility**2
                for change, volatility in zip(changes, volatilities, strict=True)
            ]
            return np.stack([z, z**2 - 1, z**3 - skewness, z**4 - kurtosis, *by_change], axis=1)
        case "par_yield":
            return answer / 2 * (paths.discount.cumsum(1)[:, DATES] - 1) + discount - 1
        case "zero_rate":
            return discount - np.exp(-answer * TIMES)
        case "quantile":
            return (now <= answer) - CHANCE
        case "regime_probabilities":
            return np.eye(2)[paths.regimes[:, DATES]] - answer
    values = {
        "rate_moment": now**2,
        "product_moment": now * later,
        "covariance": centred(now) * centred(later),
        "discount_moment": discount**2,
        "bond_price": discount,
        "long_term_return": average,
        "long_term_variance": centred(average) ** 2,
        "cdf": now <= LOW_RATE,
    }
    return values[question] - answer


def test_the_catalogue_holds_every_model():
    classes = [kind for kind in map(functools.partial(getattr, jxr), jxr.__all__) if isinstance(kind, type)]
    public = {kind for kind in classes if issubclass(kind, jxr.AbstractModel)} - {
        jxr.AbstractModel,
        jxr.AbstractDynamics,
    }
    assert {type(build()) for build in MODELS.values()} == public
    assert set(ANSWERS) == set(DERIVATIVES) == set(IN_32_BITS) == set(MODELS)


@pytest.mark.parametrize(("name", "question"), pairs(ANSWERS, NEWEST))
def test_an_answer_agrees_with_simulation(name, question):
    if name in REAL_WORLD and question in PRICES:
        # A floor has no risk-neutral paths, and its curve is that with which its paths start.
        paths = MODELS[name]().simulate(
            KEY, paths=1, years=1, tenors=TIMES, quotes="par" if "par" in question else "zero"
        )
        first = np.exp(-paths.yields[0, 0] * TIMES) if question == "bond_price" else paths.yields[0, 0]
        return close(answer_of(name, question), first, 0, 1e-6)
    within_errors(unbiased_misses(name, question, answer_of(name, question)), 0)


@pytest.mark.parametrize("name", models("Vasicek", "FittedToCurve"))
def test_bonds_along_paths_are_martingales(name):
    """By the public test. `test_nodes` holds the curves of every model to the same rule."""
    model, options = MODELS[name](), {"measure": "risk_neutral", "record": ["discount"], "tenors": [5]}
    found = jxr.martingale_test(model.simulate(KEY, paths=5000, years=3, dt=STEP, **options), model)
    assert found.passed, found


@pytest.mark.parametrize("name", [name for name in MODELS if questions_of(name) != list(QUESTIONS)])
def test_a_question_that_a_model_lacks_says_so(name):
    for question in set(QUESTIONS) - set(questions_of(name)):
        with pytest.raises(NotImplementedError, match="does not give"):
            QUESTIONS[question](MODELS[name]())


def few_paths(model):
    found = model.simulate(KEY, paths=16, years=3, dt=STEP, record=model._records[:2])
    return jnp.stack([found.rates, *([] if found.discount is None else [found.discount])])


@pytest.mark.parametrize(
    ("name", "question"), pairs(DERIVATIVES, {"Vasicek": "simulate", "SemiMarkov-Vasicek": "bond_price"})
)
def test_jit_vmap_and_both_derivatives_with_no_new_trace_and_with_a_bad_member(name, question):
    model, ask, traces = MODELS[name](), QUESTIONS.get(question, few_paths), []
    free = [field.path for field in parameters(model)]
    if question == "simulate" and name.startswith(("Semi", "Quadratic")):
        free = [path for path in free if not path.startswith(("duration", "transitions", "regime", "age"))]
    theta, build = jxr.unconstrain(model, free)
    start, unravel = ravel_pytree(theta)
    direction, step = np.random.default_rng(0).normal(size=len(start)), 1e-5

    @jax.jit
    @jax.vmap
    def transformed(point):
        traces.append(1)
        value, forward = jax.linearize(lambda point: ask(build(unravel(point))), point)
        (backward,) = jax.linear_transpose(forward, point)(jnp.ones_like(value))
        return value, forward(direction), backward @ direction

    batch = start + step * np.outer([0, 1, -1], direction)
    if question == "simulate" and name == "CIR":
        # These derivatives are right in the mean over paths, and are not those of the single draws.
        values, forward, backward = transformed(batch)
        close(values[0], ask(model), 1e-5)
        close(backward[0], forward[0].sum(), 1e-7)
        return one_bad_member_changes_no_other(transformed, batch)
    values, forward, backward = transformed(batch)
    # A call outside jit may refine its grid, and compilers round 32-bit draws differently.
    close(values[0], answer_of(name, question), 2e-4, 1e-7 + 1e-4 * (question in ("statistics", "long_run")))
    scale = abs(values[0]) + abs(forward[0]) + 1e-3 * abs(values[0]).max()
    expected = (values[1] - values[2]) / (2 * step)
    close(forward[0] / scale, expected / scale, 0, 2e-3 if "Diffusion" in name or "Random" in name else 1e-5)
    close(backward[0], forward[0].sum(), 1e-7, 1e-12)
    assert not np.array_equal(transformed(batch + 0.1 * direction)[0], values) and len(traces) == 1
    one_bad_member_changes_no_other(transformed, batch)


def one_bad_member_changes_no_other(transformed, batch):
    """In a value or in either derivative: not one that is invalid, nor one that overflows."""
    sound = transformed(batch)
    for bad in (np.nan, 300.0, -300.0):
        found = transformed(batch.at[1].set(bad))
        for part, expected in zip(found, sound, strict=True):
            np.testing.assert_array_equal(part[::2], expected[::2])
        assert not np.isnan(bad) or np.isnan(found[0][1]).any()


@pytest.mark.parametrize(("name", "question"), pairs(SECOND_DERIVATIVES))
def test_second_derivatives(name, question):
    theta, build = jxr.unconstrain(MODELS[name]())
    (start, unravel), step = ravel_pytree(theta), 1e-4
    direction = jnp.asarray(np.random.default_rng(0).normal(size=len(start)))

    def total(distance):
        found = QUESTIONS[question](build(unravel(start + distance * direction)))
        return (found * np.arange(1, found.size + 1).reshape(found.shape)).sum()

    both = jax.jit(lambda distance: jax.jvp(jax.grad(total), (distance,), (1.0,)))
    (slope, curvature), (above, _), (below, _) = map(both, (0.0, step, -step))
    close(
        curvature,
        (above - below) / (2 * step),
        0,
        (2e-2 if name in ON_GRIDS else 1e-3) * (abs(curvature) + abs(slope)) + 1e-9,
    )


@pytest.mark.parametrize("name", models("Vasicek", "HullWhite", "SemiMarkov-Vasicek", "QuadraticRegimes", "Diffusion"))
def test_new_values_compile_nothing_outside_jit_either(name):
    def ask(model):
        paths = model.simulate(KEY, paths=100, years=11, dt=STEP, record=model._records)
        return model.bond_price(TIMES), paths.rates

    theta, build = jxr.unconstrain(MODELS[name]())
    moved, before = build(jax.tree.map(lambda value: value + 0.01, theta)), ask(MODELS[name]())
    with compilations() as compiled:
        after = ask(moved)
    assert compiled == [] and not np.array_equal(before[1], after[1])


@pytest.mark.parametrize("name", models(newest=("Vasicek", "RandomizedRegimes", "SemiMarkov-CIR", "QuadraticRegimes")))
def test_paths_do_not_depend_on_their_number(name):
    model = MODELS[name]()
    few = model.simulate(KEY, paths=21, years=11, dt=STEP, record=model._records)
    for record in model._records:
        close(getattr(few, record), getattr(simulated(name), record)[:21], 0)
    block = list(model.simulate_blocks(KEY, paths=21, years=11, dt=STEP, record=model._records, block=13))[1]
    assert block.first == 13 and np.array_equal(block.rates, few.rates[13:])
    assert len(np.unique(simulated(name).rates[:, -1])) > (15_000 if name == "Floored" else 19_900)


@pytest.mark.parametrize("name", models(*SAMPLERS, "Diffusion"))
def test_nor_beyond_rounding_on_their_length_or_on_the_records(name):
    close(MODELS[name]().simulate(KEY, paths=21, years=4, dt=STEP).rates, simulated(name).rates[:21, :9], 1e-13, 1e-16)


@pytest.mark.parametrize("name", models("Vasicek", "RandomizedRegimes", "SemiMarkov-Vasicek", "QuadraticRegimes"))
def test_each_record_can_be_asked_for_alone(name):
    model = MODELS[name]()
    for record in model._records[1:]:
        alone = model.simulate(KEY, paths=21, years=11, dt=STEP, record=[record])
        close(getattr(alone, record), getattr(simulated(name), record)[:21], 1e-13, 1e-14)


@pytest.mark.parametrize(("name", "question"), pairs(IN_32_BITS, NEWEST))
def test_32_bits_lose_only_digits(name, question):
    ask = QUESTIONS.get(question, few_paths)
    with jax.enable_x64(False):
        rough = np.asarray(ask(MODELS[name]()))
    assert rough.dtype == np.float32
    close(rough, answer_of(name, question), 2e-3, 2e-3 if question in ("statistics", "long_run") else 1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_saving_is_exact(name, tmp_path):
    theta, build = jxr.unconstrain(MODELS[name]())
    model = build(jax.tree.map(lambda value: value + np.pi / 30, theta))
    jxr.save(tmp_path / "model.json", model)
    assert eqx.tree_equal(jxr.load(tmp_path / "model.json", classes=[Reverting, Power]), model, typematch=True)


@pytest.mark.parametrize("name", [file.stem for file in sorted((SAVED / "version-1").glob("*.json"))])
def test_the_files_of_the_first_release_open_whole(name):
    """Never write these files again: a change of format adds a folder beside theirs."""
    found = jxr.load(SAVED / "version-1" / f"{name}.json", classes=[Reverting, Power])
    assert eqx.tree_equal(found, MODELS[name](), typematch=True)
