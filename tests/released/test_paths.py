"""The paths that a key gives, for the models that are quick to compile."""

import jax
import numpy as np
import pytest

import jaxrates as jxr

from .models import MODELS
from .pins import PATH, ROUGH_PATH, close, hold
from .questions import hold_paths

PRICING = {"measure": "risk_neutral", "record": ["discount"]}

CASES = {
    "vasicek": ("vasicek", {"years": 5}),
    "vasicek, priced": ("vasicek", {"years": 10, "dt": 0.5, "tenors": [0.25, 10], **PRICING}),
    "cir": ("cir", {"years": 5, "measure": "real_world"}),
    "cir without feller": ("cir-without-feller", {"years": 5}),
    "lognormal": ("lognormal", {"years": 5, "record": ["discount"]}),
    "quadratic": ("quadratic", {"years": 10, "record": ["discount", "regimes", "states"]}),
    "markov": ("markov", {"years": 10, "record": ["discount", "regimes", "ages"]}),
}


@pytest.mark.parametrize("name", CASES)
def test_paths(name):
    model, arguments = CASES[name]
    hold_paths(name, MODELS[model](), error=ROUGH_PATH if model == "markov" else PATH, **arguments)


def test_a_path_depends_on_the_key_and_its_number_alone():
    model = MODELS["vasicek"]()
    many = model.simulate(key=jax.random.key(7), paths=10_000, years=5)
    hold("vasicek: late paths", np.asarray(many.rates)[[4096, 9999], ::20], 0, PATH)
    close(model.simulate(jax.random.key(7), paths=3, years=5).rates, np.asarray(many.rates)[:3], 0, PATH)
    close(model.simulate(jax.random.PRNGKey(7), paths=3, years=5).rates, np.asarray(many.rates)[:3], 0, PATH)
    split = jax.random.wrap_key_data(np.array([123456789, 987654321], np.uint32))
    hold("vasicek: a key of two words", np.asarray(model.simulate(split, paths=2, years=5).rates)[:, ::20], 0, PATH)


def test_scenarios_hold_what_was_asked_for():
    model = MODELS["vasicek"]()
    plain = model.simulate(jax.random.key(7), paths=4, years=5)
    assert isinstance(plain, jxr.Scenarios)
    assert all(getattr(plain, record) is None for record in ("discount", "regimes", "ages", "states", "yields"))
    assert (plain.measure, plain.quotes, tuple(plain.tenors), int(plain.first)) == ("real_world", "zero", (), 0)

    priced = model.simulate(jax.random.key(7), paths=4, years=10, dt=0.5, tenors=["3m", "10y"], **PRICING)
    assert (priced.measure, priced.quotes, tuple(priced.tenors)) == ("risk_neutral", "zero", (0.25, 10))
    frame = priced.to_pandas()
    close(frame["scenario"], np.repeat([1, 2, 3, 4], 21))
    close(frame["time"], np.tile(priced.times, 4))
    close(frame["rate"], np.ravel(priced.rates))
    close(frame["discount"], np.ravel(priced.discount))
    close(frame[["zero_3m", "zero_10y"]], np.reshape(priced.yields, (-1, 2)))


def test_records_of_regimes_have_their_columns():
    model, arguments = CASES["markov"]
    found = MODELS[model]().simulate(jax.random.key(7), paths=4, **arguments)
    close(found.to_pandas()[["regime", "age"]].T, [np.ravel(found.regimes), np.ravel(found.ages)])
    model, arguments = CASES["quadratic"]
    found = MODELS[model]().simulate(jax.random.key(7), paths=4, **arguments)
    close(found.to_pandas()["state"], np.ravel(found.states))


def test_blocks_and_meshes_give_the_same_paths():
    model, key = MODELS["vasicek"](), jax.random.key(7)
    mesh = jax.make_mesh((jax.device_count(),), ("batch",))
    arguments = {"paths": 8, "years": 2, "dt": 0.5, "tenors": [1], "quotes": "par", **PRICING}
    whole = model.simulate(key, mesh=mesh, **arguments)
    hold("vasicek: on a mesh", np.asarray(whole.rates)[-1], 0, PATH)
    blocks = list(model.simulate_blocks(key=key, block=4, mesh=mesh, **arguments))
    assert [int(block.first) for block in blocks] == [0, 4]
    for record in ("rates", "discount", "yields"):
        close(np.concatenate([getattr(block, record) for block in blocks]), getattr(whole, record), 0, PATH)
    assert blocks[1].to_pandas()["scenario"].iloc[0] == 5


def test_the_gradient_through_paths():
    def mean_square(model):
        return (model.simulate(jax.random.key(7), paths=4, years=1).rates ** 2).mean()

    slopes = jax.jit(jax.grad(mean_square))(MODELS["vasicek"]())
    hold("vasicek: gradient through paths", [slopes.r0, slopes.speed, slopes.level, slopes.sigma], 1e-4)
