import base64
import json
import os
import re
from xml.etree import ElementTree

import jax
import pandas as pd
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from tests.helpers import close, thorough, vasicek


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = jxr.example_rates()
    frame = pd.DataFrame(100 * table.rates, pd.Index(table.dates, name="date"), table.names).round(2)
    frame.to_csv("rates.csv")
    frame["10y"].drop(frame.index[100:103]).to_csv("gap.csv")
    jxr.save("vasicek.json", vasicek())
    (tmp_path / "damaged.json").write_text((tmp_path / "vasicek.json").read_text()[:-20])
    return tmp_path


@pytest.fixture
def run(capsys):
    def run(command):
        assert main(command.split()) == 0
        output = capsys.readouterr().out
        return json.loads(output) if "--json" in command else output

    return run


def test_the_demo_writes_a_model_scenarios_and_a_report(run, folder):
    assert "Every statistic is matched" in run("demo --one-rate -o out")
    assert jxr.load("out/model.json").r0 == 0.0269
    assert pd.read_csv("out/scenarios.csv").shape == (601_000, 6)
    page = (folder / "out/report.html").read_text()
    charts = [ElementTree.fromstring(base64.b64decode(image)) for image in re.findall(r'base64,([^"]+)', page)]
    assert len(charts) == 3 and all(len(list(chart.iter())) > 100 for chart in charts)
    assert "http" not in page and "new_level.log_std" in page


@pytest.mark.parametrize("end", ["1985", "2008-05", "2018"])
def test_the_default_fit_is_exact_and_starts_from_the_last_rate(run, end):
    result = run(f"fit rates.csv --column 10y --end {end} -o model.json --json")
    history, model = jxr.example_rates().history("10y", end=end), jxr.load("model.json")
    assert result["converged"] and [row["name"] for row in result["table"]] == [
        "mean",
        "std",
        "kurtosis",
        "log_volatility",
    ]
    for row in result["table"]:
        close(row["fitted"], getattr(history.statistics(), row["name"]), 1e-6)
    assert isinstance(model.new_level, jxr.LogUniform) and (model.duration.shape, model.duration.scale) == (2, 10)
    close(model.r0, history.rates[-1])


def test_a_fit_that_cannot_be_exact_says_what_it_missed(run):
    summary = " ".join(run("fit rates.csv --column 10y -o model.json --bound speed=0:0.1").split())
    assert re.search(r"Missed: .*kurtosis by \+\d+\.\d+%", summary) and "On a bound: speed" in summary


@pytest.mark.parametrize(
    ("name", "kind"), [("vasicek", "Vasicek"), ("cir", "CIR"), ("lognormal --shift 0.01", "MeanRevertingLognormal")]
)
def test_the_other_models(run, name, kind):
    result = run(f"fit rates.csv --column 3m --model {name} -o model.json --json")
    assert result["model"] == kind and result["loss"] < 1e-16


@thorough
def test_two_vasicek_regimes_fit_a_curve_that_one_cannot(run, folder):
    # Zero rates of Gürkaynak, Sack and Wright (2007), as the Federal Reserve publishes them.
    years, rates = [1, 2, 3, 5, 7, 10, 15, 20, 30], [0.15, 0.40, 0.83, 1.76, 2.50, 3.21, 3.76, 3.99, 4.19]
    header = ",".join(f"SVENY{term:02d}" for term in years)
    (folder / "zeros.csv").write_text(f"Date,{header}\n2013-12-31,{','.join(map(str, rates))}\n")
    one, two = (
        run(f"fit --curve zeros.csv --model {name} -o m.json --json") for name in ("vasicek", "semi-markov-vasicek")
    )
    assert two["converged"] and two["loss"] < 0.03**2 < one["loss"]
    assert -0.02 <= two["parameters"]["dynamics.level"][0] < two["parameters"]["dynamics.level"][1] <= 0.15


@thorough
def test_the_quadratic_model_fits_a_history_and_starts_from_its_last_rate(run):
    assert run("fit rates.csv --column 10y --model quadratic -o model.json --json")["loss"] < 1e-16
    model = jxr.load("model.json")
    close([model.rate_moment(0), model.intercept, model.sigma**2], [0.0269, 0, 1 / 12])


def test_a_repriced_model_starts_from_the_curve_exactly(run):
    summary = run("fit --curve rates.csv --quotes par --model vasicek --reprice -o model.json")
    assert re.search(r"adds a shift .* from -\d+ to \+\d+ bp", " ".join(summary.split()))
    table = jxr.example_rates()
    close(run("price model.json --json")["par_yield"], table.rates[-1], 1e-10)


def test_a_short_history_gets_a_warning(capsys):
    assert (
        main(["fit", "rates.csv", "--column", "10y", "--start", "2017", "--model", "vasicek", "-o", "model.json"]) == 0
    )
    assert "warning: The history spans only 2 years" in capsys.readouterr().err


def test_price_prints_the_models_answers(run):
    result = run("price vasicek.json --maturities 6m,10 --json")
    assert result["maturity"] == [0.5, 10]
    for name in ("bond_price", "zero_rate", "par_yield", "long_term_return"):
        close(result[name], getattr(vasicek(), name)([0.5, 10]))
    assert re.search(rf"10y +{vasicek().bond_price(10):.8f} ", run("price vasicek.json"))


def test_scenario_files_hold_the_librarys_paths_at_any_block_size(run):
    run("simulate vasicek.json --paths 10 --years 2 --seed 7 --block 4 -o paths.csv")
    table = pd.read_csv("paths.csv").pivot(index="scenario", columns="time", values="rate")
    close(table, vasicek().simulate(jax.random.key(7), paths=10, years=2).rates, 1e-13)
    assert table.index.tolist() == list(range(1, 11)) and table.columns[-1] == 2


def test_inspect_shows_columns_gaps_and_reasons(run):
    text = run("inspect gap.csv")
    assert "Gap in 10y: between 1961-07-01 and 1961-11-01" in text and re.search("--units +percent: values up to", text)
    (column,) = run("inspect rates.csv --columns 3m --tenors 1y --quotes zero --json")["columns"]
    assert (column["tenor"], column["quotes"], column["rates"], column["lowest"]) == (1, "zero", 789, 0)


def test_a_likelihood_fit_skips_gaps_on_request(run):
    result = run("fit gap.csv --model vasicek --match likelihood --skip-gaps -o model.json --json")
    assert result["converged"] and result["aic"] == pytest.approx(6 - 2 * result["log_likelihood"])
    close(result["standard_errors"]["sigma"], result["parameters"]["sigma"] / (2 * 784) ** 0.5, 0.01)


def test_a_failure_half_way_leaves_the_earlier_file(folder, monkeypatch, capsys):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    (folder / "paths.csv").write_text("earlier")
    before = set(os.listdir())
    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(["simulate", "vasicek.json", "--paths", "10", "--years", "2", "-o", "paths.csv"]) == 2
    assert "No space left" in capsys.readouterr().err
    assert (folder / "paths.csv").read_text() == "earlier" and set(os.listdir()) == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit absent.csv -o m.json", "There is no file absent.csv"),
        ("fit rates.csv --model vasicek -o m.json", "Choose one with --column"),
        ("fit rates.csv -o m.json", "Set --quotes to par or zero"),
        ("fit rates.csv --column 15y -o m.json", "no column '15y'"),
        ("fit gap.csv -o m.json", "gap.*1961-08.*Set --end to 1961-07, or --start to 1961-11"),
        ("fit rates.csv --column 3m -o m.json", "2015-09 is 0.00%.*Set --shift"),
        ("fit rates.csv --column 10y --units decimal -o m.json", "beyond 100%.*set --units"),
        ("fit rates.csv --column 10y --level 4.5 -o m.json", "Rates are decimals"),
        ("fit rates.csv --column 10y --model vasicek --shift 0.01 -o m.json", "--shift does not apply"),
        ("fit rates.csv --column 10y --model heston -o m.json", "heston"),
        ("fit rates.csv --column 10y --bound speed -o m.json", "must look like"),
        ("fit rates.csv --column 10y -o absent/m.json", "no folder absent"),
        ("fit rates.csv --column 10y -o rates.csv", "is also the input"),
        ("fit -o m.json", "nothing to fit"),
        ("fit rates.csv --column 10y --reprice -o m.json", "--reprice describe a curve"),
        ("fit --curve rates.csv -o m.json --model vasicek", "Set --quotes to par or zero"),
        ("fit --curve rates.csv --quotes par --match likelihood -o m.json", "fit to a history"),
        ("fit --curve rates.csv --quotes par --date 2030 --model cir -o m.json", "no quotes.*Set --date"),
        ("price vasicek.json --maturities soon", "--maturities must look like"),
        ("simulate damaged.json --paths 1 --years 1 -o s.csv", "damaged.json is damaged"),
        ("simulate vasicek.json --paths 0 --years 1 -o s.csv", "--paths must be at least 1"),
        ("simulate vasicek.json --paths 1 --years 1 -o s.xlsx", "end its name in .csv"),
        ("simulate vasicek.json --years 1 -o s.csv", "--paths"),
        ("simulate vasicek.json --paths 4 --years 1 --part 2 -o s.csv", "--part must look like 2/8"),
        ("simulate vasicek.json --paths 4 --years 1 --part 3/2 -o s.csv", "--part must look like"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(capsys, command, message):
    before = set(os.listdir())
    assert main(command.split()) == 2
    output, errors = capsys.readouterr()
    assert output == "" and errors.count("\n") == 1 and re.search(message, errors)
    assert set(os.listdir()) == before
