"""Sampling, shocks, nodes, limits, the martingale test and subsets, on models that are quick to compile."""

import jax
import numpy as np
import pytest

import jaxrates as jxr

from ..models import MODELS as EARLIER
from ..pins import CURVE_ALONG_PATH, PATH, close, hold
from ..questions import hold_paths
from .models import MODELS
from .pins import SAVED


def vasicek_paths(paths=1000, **arguments):
    return EARLIER["vasicek"]().simulate(jax.random.key(7), paths=paths, years=5, tenors=[1, 10], **arguments)


def test_the_paths_of_factors():
    hold_paths("factor-sum", MODELS["factor-sum"](), years=5, record=["states"])


@pytest.mark.parametrize("sampling", ["antithetic", "sobol"])
def test_the_paths_of_a_sampling(sampling):
    hold_paths(f"vasicek, {sampling}", EARLIER["vasicek"](), years=2, dt=0.25, sampling=sampling)


def test_shocks_replace_the_draws():
    hold_paths("vasicek, shocks", EARLIER["vasicek"](), years=2, dt=0.25, shocks=np.sin(np.arange(32)).reshape(4, 8, 1))


def test_a_model_goes_on_from_a_node_of_a_path():
    model = EARLIER["vasicek"]()
    scenarios = vasicek_paths(4, record=["nodes", "weights"])
    node = scenarios.nodes[2, 24]
    assert isinstance(node, jxr.Node)
    close([node.time, *node.factors, *node.regime], [2, scenarios.rates[2, 24], 1])
    close(model.at(node).zero_rate([1, 10]), scenarios.yields[2, 24], 0, CURVE_ALONG_PATH)
    close(scenarios.weights, np.ones(4))


def test_limits_on_a_set():
    verdict = jxr.check_limits(vasicek_paths(), jxr.read_limits(SAVED / "limits.toml"))
    # A share may move by the one or two paths that lie on its threshold.
    errors = np.array([PATH, *[CURVE_ALONG_PATH + PATH] * 2, 0.002, 0.002, PATH, 0.002, 0.002])
    hold("limits: values", [row.value for row in verdict.rows], 0, errors)
    assert [bool(row.passed) for row in verdict.rows] == [True] * 5 + [False, False, True] and not verdict.passed
    first = verdict.rows[0]
    assert (first.lower, first.upper) == (0.04, 0.12) and 0 < first.error < 0.005 and not first.is_close
    assert "Upper decile" in first.name and "Upper decile" in str(verdict)


def test_a_limit_on_a_function_of_the_scenarios():
    scenarios = vasicek_paths()
    verdict = jxr.check_limits(scenarios, [jxr.Limit(lambda paths: paths.rates[:, -1].mean(), upper=0.1, name="Mean")])
    assert verdict.passed
    close(verdict.rows[0].value, np.asarray(scenarios.rates)[:, -1].mean())


def test_the_martingale_test():
    model, scenarios = EARLIER["vasicek"](), vasicek_paths(dt=1, measure="risk_neutral", record=["discount"])
    test = jxr.martingale_test(scenarios, model)
    assert test.passed and np.shape(test.ratios) == np.shape(test.errors) == (len(test.times), len(test.tenors))
    hold("martingale: ratios", test.ratios, 10 * CURVE_ALONG_PATH + 15 * PATH)
    assert not jxr.martingale_test(scenarios, jxr.Curve.from_zero_rates([30], [0.1])).passed


def test_a_subset(command):
    scenarios = vasicek_paths(40)
    few = scenarios.subset(4, tenor=10)
    hold("subset: numbers", few.numbers, 0)
    close(few.rates, np.asarray(scenarios.rates)[np.asarray(few.numbers)])
    command("simulate vasicek.json --paths 40 --years 5 --seed 7 --tenors 1y,10y -o all.parquet")
    command("subset all.parquet --size 4 --tenor 10y -o few.csv")
    close(np.sort(jxr.read_scenarios("few.csv").rates, 0), np.sort(few.rates, 0), 0, PATH)
