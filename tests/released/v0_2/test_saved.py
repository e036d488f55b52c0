"""The files in `saved`, as the release wrote them, open whole."""

import json

import jax
import numpy as np
import pytest

import jaxrates as jxr

from ..pins import CURVE_ALONG_PATH, PATH, close, hold
from .models import FILTERED, MODELS, SETS, chain
from .pins import SAVED


def assert_same(model, expected, rtol=0.0):
    assert jax.tree.structure(model) == jax.tree.structure(expected)
    for leaf, other in zip(jax.tree.leaves(model), jax.tree.leaves(expected), strict=True):
        close(leaf, other, rtol)


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_is_the_one_that_its_program_builds(name):
    assert_same(jxr.load(SAVED / f"{name}.json"), MODELS[name](), 1e-13)


@pytest.mark.parametrize("name", [*MODELS, *FILTERED])
def test_a_saved_model_keeps_its_node_and_can_be_saved_again(name):
    model = jxr.load(SAVED / f"{name}.json")
    hold(f"{name}: node", np.hstack([model.node.time, model.node.factors, model.node.regime]), 1e-12)
    jxr.save("again.json", model, fitted_to={"history": "10y"})
    assert_same(jxr.load("again.json"), model)


def test_saved_limits():
    limits = jxr.read_limits(SAVED / "limits.toml")
    assert [limit.figure for limit in limits] == [
        *("percentile", "highest_percentile", "average_percentile", "average_below"),
        *("stays_low", "minimum", "negative", "inverted"),
    ]
    first = limits[0]
    assert (first.name, first.years, first.percent, first.lower, first.upper) == ("Upper decile", 5, 90, 0.04, 0.12)
    assert limits[3].level == 0.02


@pytest.mark.parametrize("name", SETS)
def test_a_saved_set(name):
    scenarios = jxr.read_scenarios(SAVED / name)
    close(scenarios.times, np.arange(4) / 12, 0, 1e-9)
    assert scenarios.quotes == ("zero" if name == "set.csv" else "par")
    assert scenarios.measure == SETS[name].get("measure", "real_world")
    assert scenarios.sampling == SETS[name].get("sampling", "random")
    hold(f"{name}: tenors", scenarios.tenors)
    # The Academy's bills are converted from their semi-annual quotes, and that conversion is left open.
    coupons = np.asarray(scenarios.tenors) >= 1
    hold(f"{name}: yields", np.asarray(scenarios.yields)[..., coupons])
    assert np.isfinite(scenarios.yields).all() and np.shape(scenarios.rates) == (2, 4)
    for record in ["rates", *SETS[name]["record"]] if "record" in SETS[name] else []:
        hold(f"{name}: {record}", getattr(scenarios, record))

    blocks = list(jxr.read_scenarios(SAVED / name, block=1))
    assert [int(block.first) for block in blocks] == [0, 1]
    close(np.concatenate([block.yields for block in blocks]), scenarios.yields)


def test_the_zero_rates_of_the_regulators_table():
    scenarios = jxr.read_scenarios(SAVED / "goes.csv", quotes="zero")
    assert scenarios.quotes == "zero"
    hold("goes.csv: zero rates", np.asarray(scenarios.yields)[:, -1])


@pytest.mark.parametrize("record", ["set.csv.json", "set.parquet.json", "goes.csv.json", "academy/scenarios.json"])
def test_a_record_is_a_model_file(record):
    assert_same(jxr.load(SAVED / record), chain())


def test_a_record_makes_its_set_again():
    record = SAVED / "set.csv.json"
    arguments = json.loads(record.read_text("utf-8"))["scenarios"]
    again = jxr.read_scenarios(jxr.write_scenarios("again.csv", jxr.load(record), **arguments))
    saved = jxr.read_scenarios(SAVED / "set.csv")
    close(again.rates, saved.rates, 0, PATH)
    close(again.discount, saved.discount, PATH)
    close(again.yields, saved.yields, 0, CURVE_ALONG_PATH + PATH)
