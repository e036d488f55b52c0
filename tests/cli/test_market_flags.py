"""The commands carry a file's conventions and dates through to their output."""

import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from jaxrates._cli.commands import Data
from tests.helpers import close, vasicek


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("curve.csv").write_text("Date,1y,2y,5y,10y,30y\n2024-03-19,5.0,4.6,4.2,4.3,4.5\n")


def fit(flags):
    assert main(f"fit --curve curve.csv --quotes zero --model vasicek -o m.json {flags}".split()) == 0
    return jxr.load("m.json")


def test_a_smooth_curve_puts_no_step_into_scenarios():
    years = np.array([1, 2, 5, 10, 30])
    smooth, flat = fit("--reprice --interpolation smooth --compounding annual"), fit("--reprice")
    close(smooth.bond_price(30), 1.045**-30)
    close(smooth.rate_moment(years + 1e-6), smooth.rate_moment(years - 1e-6), 0, 1e-7)
    assert abs(flat.rate_moment(years + 1e-6) - flat.rate_moment(years - 1e-6)).max() > 0.003


def test_smith_wilson_tends_to_its_ultimate_rate():
    model = fit("--reprice --interpolation smith-wilson --ultimate-rate 0.033 --alpha 0.12")
    close(model.curve.forward_rate(300), np.log(1.033), 1e-9)


def test_the_curves_date_reaches_the_record_and_the_report():
    fit("")
    assert main(["simulate", "m.json", "--paths", "2", "--years", "1", "-o", "s.csv"]) == 0
    assert json.loads(Path("s.csv.json").read_text())["fitted_to"] == {"curve_date": "2024-03-19"}
    assert main(["report", "m.json", "--paths", "200", "--years", "20", "-o", "r.html"]) == 0
    assert "Curve: 2024-03-19." in Path("r.html").read_text("utf-8")


def test_a_report_names_the_series_that_the_rate_stands_for():
    (100 * jxr.example_rates().to_pandas()).to_csv("rates.csv")
    assert main(["fit", "rates.csv", "--column", "10y", "--model", "vasicek", "-o", "m.json"]) == 0
    assert main(["report", "m.json", "--paths", "200", "--years", "20", "-o", "r.html"]) == 0
    assert "rate, which stands for the series 10y" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(("start", "is_other"), [("2010", False), ("2005", True)])
def test_a_check_against_other_curves_than_the_fits_says_so(start, is_other, capsys):
    bundled = 100 * jxr.example_rates().to_pandas()["2005":][["1y", "5y", "10y"]]
    bundled.round(2).to_csv("curves.csv")
    panel = jxr.read_rates("curves.csv", quotes="par").panel(start="2010")
    jxr.save("m.json", vasicek(), fitted_to=Data(panel, None, "").fitted_to)
    assert main(f"check m.json --history curves.csv --quotes par --start {start}".split()) == 0
    assert ("fitted to other curves: 108 curves" in capsys.readouterr().err) == is_other


def test_a_bill_beside_a_curve_becomes_a_continuous_rate():
    table = jxr.example_rates()
    start = jxr.starting_model("vasicek", history := table.history("3m"), table.curve(1993))
    close(start.level, np.mean(4 * np.log1p(history.rates / 4)), 1e-9)


def test_a_console_that_lacks_a_letter_shows_its_code(monkeypatch):
    Path("jp.csv").write_text("Date,金利 10y (%)\n2024-01-31,0.7\n2024-02-29,0.8\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["inspect", "jp.csv"]) == 0
    console.flush()
    assert rb"\u91d1\u5229 10y" in console.buffer.getvalue()
