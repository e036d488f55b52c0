"""A model moved to a day's curve, and the bill that real-world curves roll."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxrates as jxr
from experiments.catalogue import MODELS
from tests.helpers import KEY, check_gradient, close, regimes, thorough, thorough_case, vasicek

BP, TENORS = 1e-4, [0.25, 1, 2, 5, 10, 30]
QUOTES = np.array([0.047, 0.04, 0.036, 0.0355, 0.038, 0.0415])
CURVE = jxr.Curve.from_par_yields(TENORS, QUOTES, date="2024-09-30")
CASES = MODELS | {"Floored regimes": lambda: jxr.Floored(model=MODELS["SemiMarkov-GaussianFactors"]())}
OPTIONS = {"paths": 200, "years": 3, "tenors": TENORS, "quotes": "par", "record": ["discount", "nodes"]}


@pytest.mark.parametrize("name", ["Vasicek", *map(thorough_case, ("CIR", "Transformed", "Floored regimes"))])
def test_every_path_starts_on_the_quotes_and_is_the_models_own_after_the_fade(name, tmp_path):
    today = jxr.start_from(CASES[name](), CURVE, fade=2)
    paths, own = (model.simulate(KEY, **OPTIONS) for model in (today, today.model))
    assert len(np.unique(paths.nodes.regime[:, 0], axis=0)) == len(today.node.regime)
    close(paths.yields[:, 0], np.tile(QUOTES, (200, 1)), 0, 1e-6 * BP)
    close([today.par_yield(TENORS), today.zero_rate(TENORS)], [QUOTES, CURVE.zero_rate(TENORS)], 0, 1e-6 * BP)
    close(paths.yields[:, 24:], own.yields[:, 24:], 0, 1e-6 * BP)
    close(paths.rates[:, 24:], own.rates[:, 24:])
    assert abs(own.yields[:, 0] - QUOTES).max() > BP
    close(today.at(paths.nodes[3, 30]).par_yield(TENORS), paths.yields[3, 30], 0, 0.1 * BP)
    with pytest.raises(ValueError, match="Go on from a later node"):
        today.at(paths.nodes[3, 5]).zero_rate(1)
    jxr.save(tmp_path / "today.json", today)
    assert (again := jxr.load(tmp_path / "today.json")) == today and str(again.curve.date) == "2024-09-30"
    assert jxr.start_from(again, CURVE, fade=2).model.node.factors.shape == today.node.factors.shape


def test_the_miss_falls_in_a_straight_line_in_yields_rates_and_discount_factors():
    today, options = (
        jxr.start_from(vasicek(), CURVE),
        {"paths": 5, "years": 2, "tenors": [1 / 12, 10], "record": "discount"},
    )
    paths, own = (model.simulate(KEY, **options) for model in (today, today.model))
    share, miss = (
        np.maximum(1 - paths.times, 0),
        CURVE.zero_rate([0, 1 / 12, 10]) - today.model.zero_rate([0, 1 / 12, 10]),
    )
    close(paths.yields - own.yields, np.tile(np.outer(share, miss[1:]), (5, 1, 1)), 0, 1e-15)
    close(paths.rates[0] - own.rates[0], share * miss[0], 0, 1e-15)
    close(paths.discount[:, -1] / own.discount[:, -1], np.exp(-share.sum() * miss[1] / 12))
    close(today.quantile([0.5, 2], 0.9) - today.model.quantile([0.5, 2], 0.9), [miss[0] / 2, 0], 0, 1e-15)


@pytest.mark.parametrize("lowest", [0.0, -0.002])
def test_no_miss_takes_a_yield_through_the_floor_and_a_quote_below_it_is_named(lowest, recwarn):
    curve = jxr.Curve.from_zero_rates([0.25, 2, 10], [lowest, 0.02, 0.02])
    today = jxr.start_from(jxr.Transformed(model=vasicek(), floor=0, softness=0.01, scale=0.1), curve)
    assert ["below the model's floor" in str(one.message) for one in recwarn] == [True] * (lowest < 0)
    paths = today.simulate(KEY, paths=4000, years=1, tenors=[0.25, 2, 10])
    close(paths.yields[:, 0], np.tile(curve.rates, (4000, 1)), 0, 1e-15)
    assert np.all(paths.yields.min((0, 2)) >= lowest * (1 - paths.times) - 1e-15)
    close(today.cdf(0.5, today.quantile(0.5, [0.9, 0.99])), [0.9, 0.99], 1e-6)
    close(np.mean(paths.rates[:, 6] <= today.quantile(0.5, 0.9)), 0.9, 0, 0.02)


@thorough
def test_a_panel_gives_the_filtered_regime_and_its_last_quotes():
    model, panel = MODELS["Transformed"](), jxr.example_rates().panel(TENORS, start=1998, end="2001-09")
    today = jxr.start_from(model, panel)
    assert today.model == jxr.LikelihoodLoss(panel).at_last_date(model) and today.curve.date == panel.dates[-1]
    close(today.par_yield(TENORS), panel.yields[-1])


@thorough
def test_a_last_step_of_days_does_not_pass_for_a_calm_month():
    whole = jxr.example_rates().panel(TENORS, start=1998, end="2001-09")
    yields, dates = np.vstack([whole.yields, whole.yields[-1:]]), np.append(whole.dates, whole.dates[-1] + 2)
    later = jxr.Panel(yields=yields, tenors=TENORS, dt=whole.dt, quotes="par", dates=dates)
    before, after = (jxr.start_from(MODELS["Transformed"](), panel) for panel in (whole, later))
    assert after.model == before.model and after.curve.date == dates[-1]


@pytest.mark.parametrize("name", ["Vasicek", thorough_case("Transformed")])
def test_the_gradient_in_the_quotes_goes_through_the_filter_too(name):
    def value(quotes):
        today = jxr.start_from(MODELS[name](), jxr.Curve.from_par_yields(TENORS, quotes))
        paths = today.simulate(KEY, paths=32, years=3, dt=0.5, tenors=[5], record=["discount"])
        return (paths.discount * paths.yields[..., 0]).mean()

    assert np.all(check_gradient(value, QUOTES, modes=(jax.jacrev,)) > 0)


@pytest.mark.parametrize("name", ["Floored", thorough_case("Transformed")])
@pytest.mark.parametrize("is_shifted", [False, thorough_case(True)])
def test_real_world_curves_roll_a_bill_as_long_as_the_step(name, is_shifted):
    model = jxr.FittedToCurve(model=MODELS[name](), curve=CURVE) if is_shifted else MODELS[name]()
    paths = model.simulate(KEY, paths=20, years=3, dt=0.25, tenors=[0.25], record=["discount"])
    close(paths.discount[:, 0], 1)
    close(-np.diff(np.log(paths.discount)), 0.25 * paths.yields[:, :-1, 0], 0, 1e-6 * BP)
    close(model.simulate(KEY, paths=20, years=3, dt=0.25).rates, paths.rates)


def test_what_it_cannot_do_says_what_can():
    today = jxr.start_from(vasicek(), CURVE)
    with pytest.raises(ValueError, match="no risk-neutral paths.*FittedToCurve"):
        today.simulate(KEY, paths=1, years=1, measure="risk_neutral")
    for question in (lambda: today.rate_moment(1), lambda: today.price(jxr.Swaption(1, 2)), today.statistics):
        with pytest.raises(NotImplementedError, match="Ask its `.model`"):
            question()
    with pytest.raises(NotImplementedError, match="RandomizedRegimes has no filter of whole curves"):
        jxr.start_from(regimes(), CURVE)
    with pytest.raises(TypeError, match="a Curve or a Panel"):
        jxr.start_from(vasicek(), jxr.example_rates())
    with pytest.raises(ValueError, match="fade"):
        dataclasses.replace(today, fade=0)
    with pytest.raises(TypeError, match="takes a Gaussian model"):
        jxr.Floored(model=today)
