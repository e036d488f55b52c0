"""The commands that start from a day's curve, and the report that they make."""

import hashlib
import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from tests.helpers import close, thorough, vasicek


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("day.csv").write_text("Date,3 Mo,1 Yr,5 Yr,10 Yr,30 Yr\n09/30/2024,4.73,3.98,3.58,3.81,4.14\n")
    frame = 100 * jxr.example_rates().to_pandas()["2005":]
    frame.rename(columns=lambda name: name.replace("m", " Mo").replace("y", " Yr")).round(2).to_csv("all.csv")
    Path("limits.toml").write_text(
        '[[limit]]\nfigure = "percentile"\ntenor = "10y"\nyears = 0.25\npercent = 50\nupper = 0.025\n'
    )
    jxr.save("model.json", vasicek(), standard_errors={"speed": 0.0456, "level": np.inf, "sigma": np.nan})


def run(command, status=0):
    assert main(shlex.split(command)) == status


@pytest.mark.parametrize(("start", "quote"), [("day.csv", 0.0381), ("all.csv --start-date 2008-12", 0.0225)])
def test_scenarios_start_on_the_quotes_and_their_record_makes_them_again(start, quote):
    run(f"simulate model.json --start-from {start} --paths 4 --years 1 --tenors 10y --quotes par -o set.csv")
    close(pd.read_csv("set.csv").query("time == 0")["par_10y"], quote)
    close(jxr.load("set.csv.json").par_yield(10), quote)


def test_limits_are_checked_from_that_curve():
    run("check model.json --limits limits.toml --paths 500 --start-from day.csv", 1)
    run("check model.json --limits limits.toml --paths 500 --start-from all.csv --start-date 2012-07")


@pytest.mark.parametrize("output", ["set.csv", "set/", "set.csv --layout goes"])
def test_prescribed_scenarios_go_into_every_layout(output):
    run(f"prescribed new-york --curve day.csv --years 2 -o {output}")
    scenarios = jxr.read_scenarios(output.split()[0])
    close(scenarios.yields[0, -1, scenarios.tenors.index(10)], 0.0381, 0, 1e-6)
    moved = jxr.read_scenarios(output.split()[0], quotes="zero" if "goes" in output else "par").yields
    close(moved[3, -1] - moved[0, -1], 0.03, 0, 1e-12)
    assert scenarios.names[3] == "4 Pop up"


def cells_of(page):
    rows = re.findall(r"<tr>(.*?)</tr>", page, re.DOTALL)
    return [[html.unescape(cell) for cell in re.findall(r"<t[dh]>(.*?)</t[dh]>", row)] for row in rows]


@thorough
def test_the_report_leads_with_verdicts_and_assumptions_and_can_be_made_again():
    flags = "--start-from day.csv --history all.csv --limits limits.toml --prescribed new_york --paths 400 --years 10"
    run(f"report model.json {flags} --seed 7 -o report.html")
    rows = cells_of(page := Path("report.html").read_text("utf-8"))
    by_name = {row[0]: row[1:] for row in reversed(rows)}
    assert re.findall("<h2>(.*?)</h2>", page)[:3] == ["Verdicts", "Assumptions", "Yields at 1, 10 and 20 years"]
    assert by_name["Limits"][0].startswith("Missed") and by_name["Half-life"][0].startswith("4.6 years")
    assert f"{vasicek(r0=0.05).par_yield(10):.2%} at 10y" in by_name["Long run"][0]
    assert by_name["Speed of reversion"] == ["0.15", "0.046", "a year", "speed"]
    assert by_name["Level of reversion"][:3] == ["5", "undetermined", "%"]
    assert by_name["SHA-256 of day.csv"] == [hashlib.sha256(Path("day.csv").read_bytes()).hexdigest()]
    quoted, fitted, difference, miss = (float(re.sub("%| bp", "", cell)) for cell in by_name["10y"])
    assert difference == pytest.approx(100 * (fitted - quoted)) and abs(difference) < miss

    today = jxr.start_from(vasicek(), jxr.read_rates("day.csv").curve())
    means = (
        today.simulate(np.array([0, 7], np.uint32), paths=400, years=10, tenors=[10], quotes="par")
        .yields[:, 1:]
        .mean(1)
    )
    assert by_name["4 Pop up"][1] == f"6.81%; {np.mean(np.asarray(means) > 0.0681):.1%} higher"
    run(by_name["Command"][0].removeprefix("jaxrates "))
    assert Path("report.html").read_text("utf-8") == page


def test_a_fit_keeps_its_errors_its_command_and_its_datas_hash_for_the_report():
    run(command := "fit all.csv --column 10y --model vasicek --match likelihood -o fitted.json")
    jxr.write_report("report.html", jxr.load("fitted.json"), model_file="fitted.json", paths=100, years=2, yields=False)
    by_name = {row[0]: row[1:] for row in cells_of(Path("report.html").read_text("utf-8"))}
    value, error = map(float, by_name["Volatility"][:2])
    close(error, value / (2 * 167) ** 0.5, 0.03)
    assert by_name["The fit's command"] == [f"jaxrates {command}"]
    assert by_name["SHA-256 of all.csv, as fitted"] == [hashlib.sha256(Path("all.csv").read_bytes()).hexdigest()]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate model.json --start-date 2020 --paths 1 --years 1 -o s.csv", "Give its file with --start-from"),
        ("simulate model.json --start-from all.csv --start-date 2030 --paths 1 --years 1 -o s.csv", "Set --start-date"),
        ("simulate model.json --start-from day.csv --paths 1 --years 1 -o day.csv", "is also the input"),
        ("check all.csv --start-from day.csv --limits limits.toml", "moves a model"),
        ("prescribed solvency-2 --curve day.csv --currency EUR -o s.csv", "--currency does not apply"),
        ("prescribed basel --curve day.csv --floor low -o s.csv", "--floor must be one number"),
        ("report model.json --currency EUR -o r.html", "--prescribed basel"),
    ],
)
def test_a_wrong_flag_is_named(command, message, capsys):
    run(command, 2)
    assert message in capsys.readouterr().err
