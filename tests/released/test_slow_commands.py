"""The demo, and a fit of each model by the command. `rates.csv` holds the bundled yields."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr

from .pins import PATH, close, hold_loss, hold_parameters, treasury_frame

FREE = ("speed", "level", "sigma")
RANDOMIZED = ("speed", "sigma", "new_level.mean", "new_level.log_std")
HISTORY = "rates.csv --column 10y --start 1962 --end 2008-05"
LAST_RATE = 0.0406
FROM_MOMENTS = 1e-3
"""A kurtosis with a grid's error leaves this much doubt in the parameters that match it."""


def fit(command, flags):
    return command(f"fit {flags} --json -o model.json"), jxr.load("model.json")


def test_the_demo(command):
    found = command("demo --json")
    files = {name: Path(found["files"][name]) for name in ("model", "scenarios", "report")}
    assert list(files.values()) == [
        Path("jaxrates-demo", name) for name in ("model.json", "scenarios.csv", "report.html")
    ]
    assert found["converged"] and "<html" in files["report"].read_text("utf-8").lower()
    hold_parameters("demo", found["parameters"], ["r0", "level", *RANDOMIZED], FROM_MOMENTS)
    model, table = jxr.load(files["model"]), pd.read_csv(files["scenarios"])
    assert isinstance(model, jxr.RandomizedRegimes) and len(table) == 1000 * 601
    expected = model.simulate(jax.random.key(0), paths=2, years=50, record=["regimes", "ages", "states"]).to_pandas()
    columns = ["scenario", "time", "rate", "regime", "age", "state"]
    close(table[columns][: 2 * 601], expected[columns], 0, PATH)


def test_the_demo_in_a_folder_of_choice(command):
    assert command("demo --no-cache -o shown").strip()
    assert all(Path("shown", name).stat().st_size for name in ("model.json", "scenarios.csv", "report.html"))


def test_the_default_model(command):
    found, model = fit(command, HISTORY)
    assert isinstance(model, jxr.RandomizedRegimes) and isinstance(model.new_level, jxr.LogUniform)
    assert found["converged"] and set(found["free"]) == set(RANDOMIZED)
    assert [row["name"] for row in found["table"]] == ["mean", "std", "kurtosis", "log_volatility"]
    hold_parameters("command: randomized", found["parameters"], RANDOMIZED, FROM_MOMENTS)
    recent = treasury_frame().loc["1998-06":"2008-05", "10y"].mean() / 100
    close([model.r0, model.level, model.duration.shape, model.duration.scale], [LAST_RATE, recent, 2, 10])


def test_the_default_model_with_other_levels(command):
    found, model = fit(command, f"{HISTORY} --model randomized-regimes --levels lognormal --level 0.045 --shift 0.01")
    assert isinstance(model.new_level, jxr.LogNormal)
    close([model.level, model.shift], [0.045, 0.01])
    hold_loss("command: lognormal levels", found["loss"])


@pytest.mark.parametrize(("flags", "kind"), [("cir", "CIR"), ("lognormal --shift 0.01", "MeanRevertingLognormal")])
def test_one_factor_models(command, flags, kind):
    found, model = fit(command, f"{HISTORY} --model {flags}")
    assert found["converged"] and found["model"] == kind and isinstance(model, getattr(jxr, kind))
    hold_parameters(f"command: {flags}", found["parameters"], ["r0", *FREE], 2e-5)


def test_windows(command):
    found, _ = fit(command, f"{HISTORY} --model vasicek --match windows --frequency annual")
    # Medians of 200 simulated windows stand behind these.
    assert found["loss"] < 0.01**2
    hold_parameters("command: windows", found["parameters"], ["level", "sigma"], 0.15)


def test_several_starts(command):
    found, _ = fit(command, f"{HISTORY} --model vasicek --starts 3")
    hold_parameters("moment fit", found["parameters"], FREE, 2e-5)


def test_markov_regimes_by_likelihood(command):
    found, model = fit(command, f"{HISTORY} --model semi-markov-vasicek --match likelihood")
    assert (
        found["converged"] and isinstance(model.dynamics, jxr.Vasicek) and isinstance(model.duration, jxr.Exponential)
    )
    hold_loss("command: markov", -found["log_likelihood"], 0, 2e-4)
    close(model.dynamics.r0, LAST_RATE)
    history = jxr.example_rates().history("10y", start=1962, end="2008-05")
    close(model.regime, jxr.LikelihoodLoss(history).at_last_date(model).regime, 0, 1e-8)


@pytest.mark.parametrize("law", ["Gamma", "Weibull"])
def test_durations_with_free_shapes(command, law):
    flags = f"--model semi-markov-vasicek --match likelihood --frequency quarterly --durations {law.lower()}"
    found, model = fit(command, f"{HISTORY} {flags}")
    assert isinstance(model.duration, getattr(jxr, law)) and "duration.shape" in found["free"]
    hold_loss(f"command: {law} durations", -found["log_likelihood"], 0, 0.01)


def test_cir_regimes(command):
    found, model = fit(command, f"{HISTORY} --model semi-markov-cir")
    assert isinstance(model, jxr.SemiMarkov) and isinstance(model.dynamics, jxr.CIR) and len(model.regime) == 2
    # Three statistics do not determine the parameters.
    hold_loss("command: cir regimes", found["loss"])
    close(model.dynamics.r0, LAST_RATE)


def test_the_quadratic_model(command):
    found, model = fit(command, f"{HISTORY} --model quadratic")
    assert isinstance(model, jxr.QuadraticRegimes)
    hold_loss("command: quadratic", found["loss"])
    close([model.rate_moment(0), model.intercept, model.sigma**2], [LAST_RATE, 0, 1 / 12], atol=1e-10)


@pytest.mark.parametrize("flags", ["--history-weight 2", "--match likelihood --reprice"])
def test_a_history_beside_a_curve(command, flags):
    # Priors may move such a fit, so none of its numbers is held.
    curve = "--curve rates.csv --date 2004-12 --curve-file.quotes par --curve-file.units percent"
    found, model = fit(command, f"rates.csv --column 1y --start 1962 --end 2004 {curve} --model vasicek {flags}")
    assert isinstance(model, jxr.FittedToCurve if "--reprice" in flags else jxr.Vasicek)
    assert {"r0", "risk_premium", *FREE} <= set(found["free"]) and np.isfinite(found["loss"])


def test_fit_and_report_take_every_flag_for_reading(command):
    """Each is given for a history, and again for the curve beside it."""
    frame = 100 * treasury_frame().loc["1962":"2004"]
    frame.columns = [f"série {number}" for number in range(10)]
    frame.iloc[0, 0] = np.nan
    text = frame.to_csv(sep="|", decimal=",", na_rep="fermé", date_format="%d/%m/%y", float_format="%.1f")
    Path("taux.txt").write_text(f"Taux\n{text}", "cp1252")
    treasury_frame().loc["1962":"2004"].to_excel("book.xlsx", sheet_name="Rates")
    flags = (
        "--units bp --quotes par --tenors 3m,1y,10y --columns 'série 0' --columns 'série 2' --columns 'série 7'"
        " --rows 2:518 --layout wide --date-column date --date-order dmy --last-year 2010 --encoding cp1252"
        " --separator '|' --decimal , --missing fermé"
    )
    of_curve = flags.replace("--", "--curve-file.")

    history = f"taux.txt --column 10y {flags.replace('--quotes par', '')}"
    found, _ = fit(command, f"{history} --model vasicek")
    hold_parameters("command: awkward file", found["parameters"], FREE, 2e-5)
    found, _ = fit(command, "book.xlsx --sheet Rates --column 10y --model vasicek")
    hold_parameters("command: awkward file", found["parameters"], FREE, 2e-5)

    curves = {
        f"--curve taux.txt {of_curve}": [0.25, 1, 10],
        "--curve book.xlsx --curve-file.sheet Rates --quotes par": jxr.example_rates().tenors,
    }
    for curve, maturities in curves.items():
        _, model = fit(command, f"{history} {curve} --model vasicek --reprice")
        close(model.curve.maturities, maturities)
        close(model.par_yield(10), treasury_frame().loc["2004-12", "10y"].item() / 100, atol=2e-10)

    sizes = "--paths 100 --years 10 --json -o report.html"
    one = command(f"report vasicek.json --history {history} --curve taux.txt {of_curve} {sizes}")
    books = "--history book.xlsx --sheet Rates --column 10y --curve book.xlsx --curve-file.sheet Rates --quotes par"
    assert command(f"report vasicek.json {books} {sizes}")["shares"] == one["shares"]
