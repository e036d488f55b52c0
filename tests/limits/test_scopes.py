"""A limit's verdict depends on that limit and the scenarios alone."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr
from jaxrates import Limit
from jaxrates._cli.app import main
from jaxrates._limits.check import checked_on_paths
from tests.helpers import KEY, close, vasicek

MODEL = vasicek(speed=0.05, sigma=0.01)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_neighbours_change_no_figure(sampling):
    own = (
        Limit("stays_low", years=10, level=0.02, lower=0.1),
        Limit("minimum", lower=-0.1),
        Limit("inverted", upper=0.5),
        Limit(lambda paths: paths.rates[:, -1].mean() + len(paths.tenors), upper=1),
    )
    other = Limit("percentile", tenor=30, years=100, percent=50, upper=0.2, quotes="zero")
    alone, beside = (
        checked_on_paths(MODEL, limits, KEY, 1, paths=256, sampling=sampling) for limits in (own, (other, *own))
    )
    close([row.value for row in beside.rows[1:]], [row.value for row in alone.rows], 1e-12)
    assert [str(scope) for scope in beside.scopes] == [
        "100 years, zero yields",
        "30 years",
        "30 years",
        "30 years, par yields",
        "30 years",
    ]
    assert "30 years, par yields" in str(beside).splitlines()[4] and alone.rows[2].name.endswith("10y below 3m")


def test_a_limit_states_its_horizon_and_tenors_or_covers_the_whole_set():
    paths = MODEL.simulate(KEY, paths=200, years=50, dt=1, tenors=[1, 5, 20])
    rates, yields = np.asarray(paths.rates), np.asarray(paths.yields)
    limits = [
        Limit("minimum", lower=0),
        Limit("minimum", horizon=20, lower=0),
        Limit("stays_low", years=1, level=0.01, horizon=20, lower=0),
        Limit("inverted", tenors=["20y", "5y"], upper=1),
    ]
    found, is_low = jxr.check_limits(paths, limits), rates[:, :21] <= 0.01
    stays, inverted = (is_low[:, 1:] & is_low[:, :-1]).any(1).mean(), (yields[:, 1:, 2] < yields[:, 1:, 1]).mean()
    close([row.value for row in found.rows], [rates.min(), rates[:, :21].min(), stays, inverted])
    assert [scope.horizon for scope in found.scopes] == [50, 20, 20, 50] and "within 20 years" in found.rows[2].name
    with pytest.raises(ValueError, match="it is on par yields, and the set has zero"):
        jxr.check_limits(paths, [Limit("minimum", tenor=5, quotes="par", lower=0)])


@pytest.mark.parametrize("quotes", ["par", "zero"])
def test_a_model_and_a_file_of_its_paths_agree(quotes, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jxr.save("model.json", MODEL)
    jxr.write_scenarios("set.csv", MODEL, paths=50, years=2, layout="goes")
    table = (
        f'[[limit]]\nfigure = "percentile"\ntenor = "20y"\nyears = 1\npercent = 80\nupper = 1\nquotes = "{quotes}"\n'
    )
    (tmp_path / "limits.toml").write_text(table)
    rows = []
    for source in ("model.json", "set.csv"):
        assert main(["check", source, "--limits", "limits.toml", "--paths", "50", "--json", "--no-cache"]) == 0
        rows += json.loads(capsys.readouterr().out)["limits"]
    close(rows[0]["value"], rows[1]["value"], 1e-10)
    assert rows[0]["quotes"] == rows[1]["quotes"] == quotes and f"20y {quotes} yields" in rows[0]["name"]


def test_a_percentile_that_too_few_paths_reach_says_so():
    paths = MODEL.simulate(KEY, paths=20, years=5)
    found = jxr.check_limits(paths, [Limit("percentile", years=5, percent=99, upper=0.5)])
    assert not found.passed and "too few paths to tell" in str(found) and "it needs 396" in str(found)
    assert "too few paths" in str(jxr.stress_figures(paths))


def test_files_of_limits_in_any_form(tmp_path):
    expected = [Limit("percentile", tenor="1y", years=30, percent=99.5, upper=0.18), Limit("negative", upper=0.075)]
    text = "Our limits\nFigure;Tenor;Years;Percent;Upper\npercentile;1y;30;99,5;18%\n\nnegative;;;;0,075\n"
    toml = '[[limit]]\nfigure="percentile"\ntenor="1y"\nyears=30\npercent=99.5\nupper=0.18\n'
    toml += '[[limit]]\nfigure="negative"\nupper=0.075'
    (tmp_path / "a.csv").write_text(text)
    (tmp_path / "b.toml").write_bytes(toml.replace("\n", "\r\n").encode("utf-16"))
    rows = [["percentile", "1y", 30, 99.5, 18], ["negative", None, None, None, 7.5]]
    pd.DataFrame(rows, columns=["figure", "tenor", "years", "percent", "upper (%)"]).to_excel(tmp_path / "c.xlsx")
    assert [jxr.read_limits(file) for file in sorted(tmp_path.iterdir())] == [expected] * 3


@pytest.mark.parametrize(("text", "message"), [("limit=[]", "it has 0 limits"), ("a=" + "[" * 5000, "hundreds deep")])
def test_a_file_with_no_limits_is_an_error(text, message, tmp_path):
    (tmp_path / "limits.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        jxr.read_limits(tmp_path / "limits.toml")


def test_a_share_given_for_a_percent_warns():
    with pytest.warns(UserWarning, match="Was 99.5 meant"):
        Limit("percentile", years=1, percent=0.995, upper=0.05)
