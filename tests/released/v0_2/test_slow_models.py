"""The answers, paths and options of the new models, each as its saved file gives it."""

import jax
import pytest

import jaxrates as jxr

from .. import questions as ask
from ..models import MODELS as EARLIER
from ..pins import CLOSED_FORM, COLLOCATION, PATH, ROUGH_PATH, hold
from .models import hull_white
from .pins import BERMUDAN, EUROPEAN, SAVED, SEVERAL_FACTORS


def saved(name):
    return jxr.load(SAVED / f"{name}.json")


def zero_rates(name, model, accuracy):
    hold(f"{name}: zero rate", model.zero_rate(ask.TIMES), 0, accuracy.yields)


# The manual states no error for the floor's integral, so it is held as a grid is.
ANSWERS = ask.cases(
    [
        ("factor-sum", CLOSED_FORM, [zero_rates]),
        ("factor-chain", CLOSED_FORM, [zero_rates, ask.long_run, ask.distribution, ask.return_variances]),
        ("factor-markov", COLLOCATION, [zero_rates]),
        ("factor-gamma", COLLOCATION, [zero_rates, ask.moments, ask.long_run]),
        ("floored", COLLOCATION, [zero_rates, ask.distribution]),
        ("floored-markov", COLLOCATION, [zero_rates]),
        ("filtered-floored", COLLOCATION, [zero_rates]),
        ("fitted-smooth", CLOSED_FORM, [zero_rates]),
        ("later-steps", CLOSED_FORM, [zero_rates]),
        ("later-fitted", CLOSED_FORM, [zero_rates]),
        ("later-lognormal", COLLOCATION, [ask.moments]),
        ("later-randomized", COLLOCATION, [ask.moments]),
        ("filtered-randomized", COLLOCATION, [ask.moments]),
        ("filtered-semi-markov", COLLOCATION, [zero_rates]),
    ]
)

PATHS = {
    "factor-chain": (PATH, {"measure": "risk_neutral", "record": ["discount", "states"], "tenors": [1, 10]}),
    "factor-gamma": (ROUGH_PATH, {"record": ["regimes", "ages", "states"]}),
    "filtered-floored": (ROUGH_PATH, {"record": ["regimes"], "tenors": [1, 10], "quotes": "par"}),
    "filtered-semi-markov": (ROUGH_PATH, {"record": ["regimes", "ages"]}),
    "filtered-randomized": (ROUGH_PATH, {"record": ["regimes", "ages", "states"]}),
}


@pytest.mark.parametrize("case", ANSWERS)
def test_an_answer(case):
    name, accuracy, question = ANSWERS[case]
    question(name, saved(name), accuracy)


@pytest.mark.parametrize("name", PATHS)
def test_paths(name):
    error, arguments = PATHS[name]
    ask.hold_paths(name, saved(name), years=5, error=error, **arguments)


@pytest.mark.parametrize("name", ["factor-chain", "factor-gamma"])
def test_a_swaption_on_factors(name):
    price = saved(name).price(jxr.Swaption(2, 3, strike=[0.025, 0.035]))
    hold(f"{name}: swaption", price, 0, SEVERAL_FACTORS * EUROPEAN)


@pytest.mark.parametrize("name", ["cir", "markov"])
def test_a_swaption_on_one_factor(name):
    hold(f"{name}: swaption", EARLIER[name]().price(jxr.Swaption(2, 3, strike=0.045)), 0, EUROPEAN)


def test_a_bermudan_swaption_on_a_grid():
    hold("hull-white: bermudan", hull_white().price(jxr.Swaption(1, 3, 0.03, exercise="bermudan")), 0, BERMUDAN)


def test_a_bermudan_swaption_on_paths():
    swaption = jxr.Swaption(1, 2, 0.025, exercise="bermudan")
    price, error = saved("factor-chain").price(swaption, key=jax.random.key(7), paths=4096, standard_error=True)
    assert 0 < error < 1e-4
    # Another sample would differ by the errors of both.
    hold("factor-chain: bermudan", price, 0, 4 * error)
