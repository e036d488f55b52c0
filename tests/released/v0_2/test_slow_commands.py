"""The new commands and flags. `rates.csv` holds the bundled yields."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import jaxrates as jxr

from ..pins import BP, CURVE_ALONG_PATH, PATH, close, hold, treasury_frame
from .models import SETS, table, write_set
from .pins import SAVED, hold_at_least

MEDIAN = '[[limit]]\nfigure = "percentile"\nyears = 5\npercent = 50\nupper = {}\n'


def test_a_fit_of_factors(command):
    treasury_frame().loc["2000":"2007", ["1y", "3y", "10y"]].to_csv("curves.csv")
    flags = "--factors 2 --regimes 1 --floor none --long-run 10y=0.05 --half-life 8"
    assert command(f"fit curves.csv --quotes zero --model factors {flags} --json -o model.json")["converged"]
    model = jxr.load("model.json")
    assert isinstance(model, jxr.GaussianFactors) and model.form == "chain" and np.shape(model.state) == (2,)
    close(np.log(2) / np.min(model.speed), 8, 1e-6)
    loss = jxr.LikelihoodLoss(jxr.read_rates("curves.csv", quotes="zero").panel())
    hold_at_least("command: factors", loss.log_likelihood(model))


def test_a_fit_to_swaptions(command):
    Path("swaptions.csv").write_text("Expiry,2Y,10Y\n1Y,76,63\n5Y,69,57\n")
    flags = "--swaptions swaptions.csv --swaption-kind normal --swaption-units bp --interpolation smooth"
    command(f"fit --curve rates.csv --quotes zero --date 2018-12 --model vasicek {flags} -o model.json")
    model = jxr.load("model.json")
    assert isinstance(model, jxr.FittedToCurve) and model.curve.interpolation == "smooth"
    close(model.curve.rates, table().rates[-1])
    # Four quotes that are rounded to a basis point determine these no better.
    hold("command: hull-white", [model.model.speed, model.model.sigma], 0, np.array([0.001, 0.5 * BP]))


def test_a_check_of_a_model(command):
    Path("loose.toml").write_text(MEDIAN.format(0.06))
    Path("tight.toml").write_text(MEDIAN.format(0.02))
    result = command("check vasicek.json --limits loose.toml --paths 1000 --seed 7 --json")
    assert result["passed"] and {"name", "value", "error", "lower", "upper", "passed"} <= set(result["limits"][0])
    hold("command: check", result["limits"][0]["value"], 0, PATH)

    # The fixture expects no output from a command that fails, and a failed check prints its table.
    line = ["check", str(SAVED / "set.parquet"), "--limits", "soon.toml", "--no-cache"]
    Path("soon.toml").write_text('[[limit]]\nfigure = "minimum"\nlower = 0.05\n')
    failed = subprocess.run([sys.executable, "-m", "jaxrates", *line], capture_output=True)
    assert failed.returncode == 1 and failed.stdout, failed.stderr


def test_the_martingale_test_of_a_written_set(command):
    flags = "--paths 256 --years 2 --steps-per-year 1 --measure risk-neutral --record discount --sampling antithetic"
    command(f"simulate vasicek.json {flags} -o priced.parquet")
    assert jxr.read_scenarios("priced.parquet").sampling == "antithetic"
    result = command("check priced.parquet --json")
    assert result["passed"]
    hold("command: martingale", result["martingale"]["ratios"], 2 * PATH)


def test_the_regulators_layout(command):
    shutil.copy(SAVED / "factor-chain.json", "factors.json")
    command("simulate factors.json --paths 2 --years 0.25 --seed 7 --layout goes -o goes.csv")
    header, saved_header = (path.read_text("utf-8").splitlines()[0] for path in (Path("goes.csv"), SAVED / "goes.csv"))
    assert header == saved_header
    written, saved = (jxr.read_scenarios(path, quotes="zero") for path in ("goes.csv", SAVED / "goes.csv"))
    close(written.yields, saved.yields, 0, CURVE_ALONG_PATH + PATH)


def test_a_table_is_written_as_the_release_wrote_it():
    written, saved = jxr.read_scenarios(write_set("set.parquet")), jxr.read_scenarios(SAVED / "set.parquet")
    for record in ("rates", "yields", *SETS["set.parquet"]["record"]):
        close(getattr(written, record), getattr(saved, record), 0, CURVE_ALONG_PATH + PATH)


def test_a_report_with_limits(command):
    Path("named.toml").write_text(MEDIAN.format(0.06) + 'name = "Median at five years"\n')
    command("report vasicek.json --limits named.toml --paths 200 --years 5 -o report.html")
    assert "Median at five years" in Path("report.html").read_text("utf-8")


def test_the_cache_of_a_script():
    script = "import jaxrates as jxr; print(jxr.use_cache('compiled').name)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "compiled"
    assert Path("compiled").is_dir()
