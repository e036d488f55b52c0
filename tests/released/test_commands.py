"""The commands, on Vasicek's model. `rates.csv` holds the bundled yields."""

import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr

from .models import MODELS
from .pins import (
    CURVE_ALONG_PATH,
    PATH,
    ROUGH_PATH,
    close,
    hold,
    hold_likelihood_fit,
    hold_loss,
    hold_parameters,
    treasury_frame,
)
from .rate_files import DATES, FILES, RATES, write

FREE = ("speed", "level", "sigma")
HISTORY = "rates.csv --column 10y --start 1962 --end 2008-05"
CURVE = "--curve rates.csv --date 2013-12 --quotes par"


def test_the_version(command, monkeypatch, capsys):
    assert jxr.__version__ in command("--version")
    (script,) = metadata.entry_points(group="console_scripts", name="jaxrates")
    monkeypatch.setattr(sys, "argv", ["jaxrates", "--version"])
    try:
        status = script.load()()
    except SystemExit as stop:
        status = stop.code
    assert not status and jxr.__version__ in capsys.readouterr().out


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is moved as on Linux")
@pytest.mark.parametrize("cached", [True, False])
def test_a_new_process_keeps_compiled_code_unless_told_not_to(command, tmp_path, cached):
    environment = {name: os.environ[name] for name in os.environ if not name.endswith(("_CACHE_DIR", "_NO_CACHE"))}
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": str(Path(jxr.__file__).parents[1])}
    environment |= {} if cached else {"JAXRATES_NO_CACHE": "1"}
    line = [sys.executable, "-m", "jaxrates", "price", "vasicek.json", "--maturities", "10y", "--json"]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=True)
    # The process has turned on 64-bit floats by itself.
    close(json.loads(done.stdout)["bond_price"], [MODELS["vasicek"]().bond_price(10)])
    assert any(tmp_path.glob("jaxrates/compiled/*")) == cached


@pytest.mark.parametrize(
    "line",
    [
        "fit absent.csv -o out.json",
        "fit rates.csv --column 10y --model heston -o out.json",
        "price vasicek.json --maturities soon",
        "simulate vasicek.json --paths 0 --years 1 -o out.csv",
    ],
)
def test_bad_input_exits_with_status_2_and_writes_nothing(command, line):
    assert command(line, status=2).strip() and not list(Path().glob("*out*"))


@pytest.mark.parametrize("name", FILES)
def test_inspect_takes_each_flag(command, name):
    found = command(f"inspect {write(name)} {FILES[name].flags} --json")
    assert found["dates"] == 3
    for column, tenor, rates in zip(found["columns"], [1, 10], np.transpose(RATES), strict=True):
        assert (column["first"], column["last"], column["rates"]) == (DATES[0], DATES[-1], np.isfinite(rates).sum())
        close([column["tenor"], column["lowest"], column["highest"]], [tenor, np.nanmin(rates), np.nanmax(rates)])


def write_with_a_gap():
    series = treasury_frame().loc["1962":"2008-05", "10y"]
    series.drop(series.index[100:103]).to_csv("gap.csv")


def test_inspect_shows_gaps_and_guesses(command):
    write_with_a_gap()
    found = command("inspect gap.csv --quotes par --json")
    (column,) = found["columns"]
    assert (column["name"], column["quotes"], column["units"]) == ("10y", "par", "percent")
    assert column["gaps"] == [["1970-04-30", "1970-08-31"]]
    assert any((guess["argument"], guess["value"]) == ("units", "percent") for guess in found["decisions"])
    text = command("inspect gap.csv")
    assert "10y" in text and "--units" in text


def test_fit_to_moments(command):
    found = command(f"fit {HISTORY} --model vasicek --json -o model.json")
    assert (found["model"], found["output"], found["converged"]) == ("Vasicek", "model.json", True)
    assert found["loss"] < 1e-12 and found["steps"] >= 0 and set(found["free"]) == set(FREE)
    assert not found["on_bounds"] and not found["undetermined"] and isinstance(found["notes"], list)
    assert (found["log_likelihood"], found["aic"], found["bic"]) == (None,) * 3
    hold_parameters("moment fit", found["parameters"], FREE, 2e-5)
    hold_parameters("moment fit: errors", found["standard_errors"], FREE, 0.2)
    assert [row["name"] for row in found["table"]] == ["mean", "std", "volatility"]
    for row in found["table"]:
        close([row["fitted"], row["miss"]], [row["target"], 0], atol=4e-6)
    model = jxr.load("model.json")
    close([getattr(model, path) for path in FREE], [found["parameters"][path] for path in FREE])
    close(model.r0, treasury_frame().loc["2008-05", "10y"].item() / 100)

    summary = command(f"fit {HISTORY} --model vasicek --match moments --units percent --no-cache --output again.json")
    assert all(path in summary for path in FREE)
    close(jxr.load("again.json").speed, model.speed, 2e-5)


def test_fit_to_chosen_statistics_within_bounds(command):
    choices = "--statistics 'mean,std,autocorrelation(1)' --target mean=0.04 --target std=0.02"
    found = command(f"fit {HISTORY} --model vasicek {choices} --frequency quarterly --json -o model.json")
    assert [row["name"] for row in found["table"]] == ["mean", "std", "autocorrelation(1)"]
    hold_parameters("command: chosen statistics", found["parameters"], FREE, 1e-4)

    found = command(f"fit {HISTORY} --model vasicek --bound speed=0.3:20 --bound level=0:0.2 --json -o model.json")
    assert found["on_bounds"] == ["speed"]
    hold_parameters("command: bounds", found["parameters"], FREE, 1e-3)


def test_fit_by_likelihood(command):
    found = command(f"fit {HISTORY} --model vasicek --match likelihood --json -o model.json")
    hold_likelihood_fit("likelihood fit", found["log_likelihood"], found["parameters"], found["standard_errors"], FREE)
    close([found["aic"], found["bic"]], np.array([6, 3 * np.log(556)]) - 2 * found["log_likelihood"])


def test_fit_across_a_gap(command):
    write_with_a_gap()
    command("fit gap.csv --model vasicek -o model.json", status=2)
    found = command("fit gap.csv --model vasicek --skip-gaps --json -o model.json")
    # The change across the gap may count or not.
    hold_parameters("command: gap", found["parameters"], FREE, 0.02)


def test_fit_to_a_curve_and_reprice_it(command):
    found = command(f"fit {CURVE} --model vasicek --json -o model.json")
    assert found["converged"] and isinstance(jxr.load("model.json"), jxr.Vasicek)
    hold_loss("command: curve", found["loss"])

    command(f"fit {CURVE} --model vasicek --reprice -o repriced.json")
    assert isinstance(jxr.load("repriced.json"), jxr.FittedToCurve)
    quotes = treasury_frame().loc["2013-12"].to_numpy()[0] / 100
    close(command("price repriced.json --json")["par_yield"], quotes, atol=2e-10)


def test_price(command):
    found = command("price vasicek.json --maturities 3m,1y,12.5 --no-cache --json")
    close(found["maturity"], [0.25, 1, 12.5])
    hold("command: price", [found[name] for name in ("bond_price", "zero_rate", "par_yield", "long_term_return")])
    assert "30y" in command("price vasicek.json")


def test_simulate_by_default(command):
    found = command("simulate vasicek.json --paths 4 --years 5 --json -o set.csv")
    assert [found[key] for key in ("output", "paths", "dates", "seed")] == ["set.csv", 4, 61, 0]
    expected = MODELS["vasicek"]().simulate(jax.random.key(0), paths=4, years=5)
    close(pd.read_csv("set.csv")["rate"], np.ravel(expected.rates), 0, PATH)

    command("simulate vasicek.json --paths 3 --years 2 --measure real-world --output set")
    hold("command: academy", np.loadtxt("set/UST_10y.csv", delimiter=",")[:, ::12], 0, CURVE_ALONG_PATH + PATH)


def test_simulate_takes_each_flag(command):
    jxr.save("markov.json", MODELS["markov"]())
    command(
        "simulate markov.json --paths 16 --years 10 --seed 7 --steps-per-year 2 --measure risk-neutral"
        " --record discount,regimes --block 3 --part 2/4 --no-cache -o set.parquet"
    )
    table = pd.read_parquet("set.part-2-of-4.parquet")
    close(table["scenario"], np.repeat([5, 6, 7, 8], 21))
    hold("command: simulate", table[["time", "rate", "discount", "regime"]].to_numpy(float)[::10], 0, 10 * ROUGH_PATH)

    for quotes, flag in (("zero", ""), ("par", "--quotes par")):
        command(f"simulate vasicek.json --paths 2 --years 1 --tenors 3m,10y {flag} -o curves.csv")
        curves = pd.read_csv("curves.csv")[[f"{quotes}_3m", f"{quotes}_10y"]]
        hold(f"command: {quotes} curves", curves.to_numpy()[::5], 0, CURVE_ALONG_PATH + PATH)


def test_report(command):
    write_with_a_gap()
    data = "--history gap.csv --column 10y --start 1965 --end 2000 --frequency monthly --skip-gaps --units percent"
    curve = "--curve rates.csv --date 2004-12 --curve-file.quotes par"
    figures = "--level 0.03 --stretch 1 --stretch 3 --floor 0.025 --first-years 4 --cap 0.07"
    found = command(f"report vasicek.json {data} {curve} --paths 100 --years 10 --seed 3 {figures} --json -o r.html")
    assert found["output"] == "r.html" and "<html" in Path("r.html").read_text("utf-8").lower()

    scenarios = MODELS["vasicek"]().simulate(jax.random.key(3), paths=100, years=10)
    stress = jxr.stress_figures(scenarios, level=0.03, stretches=[1, 3], floor=0.025, first_years=4, cap=0.07)
    shares = [(share["value"], share["error"]) for share in found["shares"] if share["name"]]
    for figure in (*stress.stays_low.values(), stress.low_average, stress.passes_cap, stress.ever_negative):
        assert pytest.approx((figure.value, figure.error)) in shares
    percentiles = {(row["year"], row["percent"]): (row["value"], row["error"]) for row in found["percentiles"]}
    for key, figure in stress.percentiles.items():
        close(percentiles[key], [figure.value, figure.error], 0, PATH)

    assert command("report vasicek.json --paths 100 --years 10 --no-cache --output plain.html").strip()
    assert Path("plain.html").stat().st_size
