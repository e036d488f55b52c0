"""Rate files, histories, curves and model files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr

from .models import MODELS, Power, Reverting
from .pins import SAVED, close, hold
from .rate_files import DATES, FILES, RATES, write

STATISTICS = ("mean", "std", "skewness", "kurtosis", "volatility", "log_volatility")


def days(dates):
    return np.asarray(dates, "datetime64[D]").astype(str).tolist()


def test_the_bundled_yields():
    table = jxr.example_rates()
    assert isinstance(table, jxr.RateTable)
    assert list(table.names) == ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y"]
    assert set(table.quotes) == {"par"} and set(table.units) == {"percent"}
    assert [day[:7] for day in days(table.dates[[0, 788]])] == ["1953-04", "2018-12"]
    close(table.tenors, [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
    hold("bundled yields: means", table.rates[:789].mean(0))


@pytest.mark.parametrize("name", FILES)
def test_reading(name):
    table = jxr.read_rates(write(name), **FILES[name].arguments)
    assert days(table.dates) == DATES
    close(table.tenors, [1, 10])
    close(table.rates, RATES)


def test_a_table_says_what_was_decided():
    table = jxr.read_rates(path=write("plain.csv"), quotes="zero")
    assert list(table.names) == ["1y", "10y"]
    assert list(table.quotes) == ["zero"] * 2 and list(table.units) == ["percent"] * 2
    assert "percent" in [decision.value for decision in table.decisions if decision.argument == "units"]
    assert all(decision.reason for decision in table.decisions)


def test_a_header_gives_tenors_units_and_quotes():
    Path("zinsen.csv").write_text("Nullkuponzinsen in %\nDatum;1 Jahr;10 Jahre\n30.01.2024;3,1;2,3\n31.01.2024;3,0;.\n")
    table = jxr.read_rates("zinsen.csv")
    assert days(table.dates) == ["2024-01-30", "2024-01-31"] and list(table.quotes) == ["zero"] * 2
    close(table.tenors, [1, 10])
    close(table.rates, [[0.031, 0.023], [0.03, np.nan]])


def test_a_file_of_one_curve():
    Path("curve.csv").write_text("maturity,rate\n1y,2.5\n5y,3.1\n10y,3.4\n")
    curve = jxr.read_rates("curve.csv", layout="curve", quotes="zero", units="percent").curve()
    close(curve.maturities, [1, 5, 10])
    close(curve.rates, [0.025, 0.031, 0.034])


def test_frames_and_parquet_files_are_read_back():
    table = jxr.example_rates()
    frame = table.to_pandas()
    close(frame[list(table.names)], table.rates)
    assert days(frame.index) == days(table.dates)
    frame.to_parquet("rates.parquet")
    for again in (jxr.read_rates(frame), jxr.read_rates("rates.parquet")):
        close(again.rates, table.rates)
        close(again.tenors, table.tenors)


def test_a_history_and_its_statistics():
    history = jxr.example_rates().history(column="10y", start=1962, end="2008-05")
    assert isinstance(history, jxr.History) and history.name == "10y" and len(history.rates) == 557
    assert [day[:7] for day in days(history.dates[[0, -1]])] == ["1962-01", "2008-05"]
    close(history.dt, 1 / 12)
    by_hand = jxr.History(rates=history.rates, dt=1 / 12)
    assert by_hand.dates is None and by_hand.name == "rate"
    for found in (history.statistics(), by_hand.statistics()):
        assert isinstance(found, jxr.Statistics)
        hold("history: statistics", [getattr(found, name) for name in STATISTICS])


@pytest.mark.parametrize(
    ("frequency", "dt"),
    [("daily", 1 / 252), ("weekly", 1 / 52), ("monthly", 1 / 12), ("quarterly", 0.25), ("annual", 1)],
)
def test_each_period_takes_its_last_rate(frequency, dt):
    dates = pd.bdate_range("2018-01-01", "2021-12-31")
    series = pd.Series(0.03 + 0.01 * np.sin(np.arange(len(dates)) / 50), dates, name="10y")
    table = jxr.read_rates(series.to_frame(), units="decimal")
    for history in (jxr.History.from_series(series=series, frequency=frequency), table.history(frequency=frequency)):
        close(history.dt, dt, 0.005)
        hold(f"{frequency} history", [len(history.rates), *history.rates[[0, 1, -1]]])


def test_gaps_are_skipped_on_request():
    whole = jxr.example_rates().history("10y", start="1962", end="2008")
    rates = np.where(np.arange(len(whole.rates)) == 100, np.nan, whole.rates)
    series = pd.Series(rates, pd.DatetimeIndex(whole.dates), name="10y").dropna()
    table = jxr.read_rates(series.to_frame(), units="decimal")
    with pytest.raises(ValueError):
        table.history()
    for history in (
        table.history(skip_gaps=True),
        jxr.History.from_series(series, skip_gaps=True),
        jxr.History(rates=rates, dt=1 / 12, dates=whole.dates, name="10y", skip_gaps=True),
    ):
        close(history.rates, rates)
        found = history.statistics()
        # The change across a gap may count or not.
        hold("history with a gap", [found.mean, found.std, found.volatility], 0.01)


def test_curves():
    table, times = jxr.example_rates(), np.array([0.1, 0.75, 4, 12.3, 40])
    curves = {
        "the Treasury's": table.curve(date="2013-12"),
        "read as zero rates": table.curve(1993, quotes="zero"),
        "from par yields": jxr.Curve.from_par_yields(maturities=[0.5, 2, 10], yields=[0.025, 0.026, 0.03]),
        "from zero rates": jxr.Curve.from_zero_rates(maturities=[10, 0.5, 2], rates=[0.03, -0.002, 0.01]),
    }
    for name, curve in curves.items():
        assert isinstance(curve, jxr.Curve)
        hold(f"curve {name}: knots", [curve.maturities, curve.rates], atol=1e-10)
        answers = [curve.bond_price(t=times), curve.zero_rate(t=times), curve.par_yield(t=times)]
        hold(f"curve {name}: answers", answers, atol=1e-10)
    close(table.curve().par_yield(table.tenors), table.rates[-1], atol=1e-10)


@pytest.mark.parametrize("name", SAVED["models"])
def test_saved_models_keep_opening(name):
    model, classes = MODELS[name](), [Reverting, Power]
    Path("released.json").write_text(json.dumps(SAVED["models"][name]))
    assert jxr.load(path="released.json", classes=classes) == model
    jxr.save(path="again.json", model=model)
    assert jxr.load("again.json", classes=classes) == model
