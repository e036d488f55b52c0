"""The fit named curves, and the figures by which it is judged."""

import json

import numpy as np
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from tests.helpers import KEY, close, thorough, vasicek

TENORS = ["3m", "6m", 1, 2, 3, 5, 7, 10, 20, 30]


def test_the_figures_of_a_history_and_their_verdicts():
    panel = jxr.example_rates().panel(["3m", "2y", "10y"], start="1990")
    changes, slope = np.diff(panel.yields, axis=0) * 12**0.5, panel.yields[:, 2] - panel.yields[:, 0]
    level = np.digitize(panel.yields[:-1, 1], [0.01, 0.03, 0.08])
    assert np.sum(level == 3) < 36
    comparison = jxr.compare_with_history(vasicek(speed=0.01, sigma=0.0095), panel, paths=200)
    expected = [*changes.std(0), slope.mean(), np.mean(slope < 0), *(changes[level == n, 1].std() for n in range(3))]
    close([figure.observed for figure in comparison.figures], expected, 1e-10)
    close([comparison.figures[n].median for n in (0, 1, 5, 6, 7)], 0.0095, 0.03)
    assert " ".join(figure.verdict for figure in comparison.figures) == "far near near far far far near near"
    assert comparison.near == 4 and str(comparison).startswith("Paths are near history on 4 of 8 figures.")


@thorough
@pytest.mark.optimised
def test_a_file_of_several_tenors_gets_curves_that_are_near_its_history(tmp_path, capsys):
    (100 * jxr.example_rates().to_pandas()["1990":]).to_csv(file := tmp_path / "rates.csv")
    assert main(["fit", str(file), "--quotes", "par", "-o", str(tmp_path / "model.json"), "--json"]) == 0
    result, model = json.loads(capsys.readouterr().out), jxr.load(tmp_path / "model.json")
    assert result["model"] == "Transformed" and result["converged"] and "WARNING" not in str(result["notes"])
    panel = jxr.example_rates().panel(TENORS, start="1990")
    loss = jxr.LikelihoodLoss(panel)
    assert jxr.compare_with_history(model, panel).near == 8
    assert np.mean((loss.fitted_yields(model) - panel.yields) ** 2) ** 0.5 < 7e-4
    close(model.par_yield(panel.tenors), panel.yields[-1], 0, 15e-4)
    stormy, years = loss.smoothed(model)[:, 1], panel.dates.astype("datetime64[Y]").astype(int) + 1970
    assert min(stormy[years == year].mean() for year in (2001, 2008)) > 0.9
    assert max(stormy[years == year].mean() for year in (1995, 2005, 2012, 2017)) < 0.2


@thorough
@pytest.mark.optimised
def test_a_market_that_it_cannot_follow_gets_a_warning_and_the_assumptions_are_kept():
    panel = jxr.example_rates().panel(["3m", "2y", "10y"], start="1990")
    fit = jxr.fit_model("curves", panel, factors=1, regimes=1, floor=-0.01, long_run=(10, 0.035), half_life=9)
    assert "WARNING: Paths are near history on" in (text := " ".join(str(fit).split())) and "do not follow its" in text
    close([fit.model.floor, fit.model.model.speed[0]], [-0.01, np.log(2) / 9], 1e-6)
    late = fit.model.simulate(KEY, paths=20_000, years=150, dt=150, tenors=[10], quotes="par").yields[:, -1]
    close(np.median(late), 0.035, 0, 15e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"floor": None}, "needs a `floor`"), ({"floor": 0.01}, "Lower it"), ({"swaptions": "a.csv"}, "Fit factors")],
)
def test_an_option_that_it_cannot_take_says_what_would_do(options, message):
    with pytest.raises(ValueError, match=message):
        jxr.fit_model("curves", jxr.example_rates().panel(start=1990), **options)
