import numpy as np
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from tests.helpers import close

NAMES = ("randomized-regimes", "lognormal", "vasicek", "cir", "semi-markov-vasicek", "semi-markov-cir", "quadratic")


def history():
    return jxr.example_rates().history("10y")


def test_the_command_saves_the_model_that_the_function_fits(tmp_path):
    (100 * jxr.example_rates().to_pandas()).to_csv(rates := tmp_path / "rates.csv")
    flags = f"--column 10y --model cir --match likelihood --bound speed=0.2:3 -o {tmp_path / 'model.json'}"
    assert main(f"fit {rates} {flags}".split()) == 0
    fit = jxr.fit_model("cir", history(), match="likelihood", bound={"speed": (0.2, 3)})
    saved = jxr.load(tmp_path / "model.json")
    close([saved.r0, saved.speed, saved.level, saved.sigma], [0.0269, 0.2, fit.model.level, fit.model.sigma], 1e-6)


def test_a_fit_to_moments_has_the_closed_form():
    fit, seen = jxr.fit_model("vasicek", history()), history().statistics()
    speed = -12 * np.log1p(-(seen.volatility**2) / 24 / seen.std**2)
    close([fit.model.level, fit.model.speed, fit.model.sigma], [seen.mean, speed, seen.std * (2 * speed) ** 0.5], 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_a_start_describes_the_history(name):
    start = jxr.starting_model(name, history())
    rates = start.node.factors if name != "quadratic" else start.rate_moment(0)
    close(np.ravel(rates)[0], history().rates[-1], 1e-6)


def test_a_bound_in_text_may_list_an_end_for_each_regime():
    start = jxr.starting_model("semi-markov-vasicek", history(), bound="dynamics.sigma=:0.001,0.002")
    assert 0 < start.dynamics.sigma[0] <= 0.001 < start.dynamics.sigma[1] <= 0.002


def test_a_start_keeps_to_its_bounds():
    assert 0.5 <= jxr.starting_model("vasicek", history(), bound={"speed": (0.5, 1)}).speed <= 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("heston", {}, "vasicek"),
        ("vasicek", {"levels": "lognormal"}, "`levels` does not apply to the model vasicek"),
        ("vasicek", {"reprice": True}, "there is none"),
        ("vasicek", {"bound": "speed"}, "must look like"),
    ],
)
def test_a_wrong_option_is_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        jxr.fit_model(name, history(), **options)


def test_data_of_the_wrong_kind_is_named():
    with pytest.raises(TypeError, match="History, a Curve or one of each.*RateTable"):
        jxr.fit_model("vasicek", jxr.example_rates())
