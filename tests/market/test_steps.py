"""The time between observations, and histories of averages."""

import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr
from tests.helpers import close

SIGMA = 0.01


def walk(days):
    """Steps of equal variance, which come to `SIGMA` over a calendar year."""
    step = SIGMA * np.sqrt((days[-1] - days[0]).days / 365.25 / (len(days) - 1))
    return pd.Series(0.05 + step * (np.arange(len(days)) % 2), days)


@pytest.mark.parametrize(
    ("week", "per_year"),
    [("1111100", 252), ("1111001", 252), ("1111110", 313.07), ("1111000", 208.7), ("1111111", 365.25)],
)
def test_the_dates_give_the_daily_step(week, per_year):
    history = jxr.History.from_series(walk(pd.bdate_range("2001", "2011", freq="C", weekmask=week)), frequency="daily")
    close(1 / history.dt, per_year, 1e-3)
    close(history.statistics().volatility, SIGMA, 0.02 if per_year == 252 else 1e-3)
    assert history.counted.all()


def test_a_weeks_gap_is_left_out_and_holidays_stay():
    days = pd.bdate_range("2019", "2020").drop(pd.to_datetime(["2019-04-19", "2019-04-22", "2019-12-25"]))
    series = walk(days).drop(pd.bdate_range("2019-08-05", "2019-08-09"))
    series["2019-08-12":] += 0.01
    changes = series.diff().dropna().drop("2019-08-12")
    by_hand = jxr.History(rates=series, dt=1 / 252, dates=series.index)
    for history in (jxr.History.from_series(series, frequency="daily"), by_hand):
        close(history.rates, series)
        assert history.dates[1:][~history.counted].astype(str).tolist() == ["2019-08-12"]
        close(history.statistics().volatility, changes.std(ddof=0) * np.sqrt(252))
        assert "1 step of another length left out" in repr(history)


def test_a_month_whose_quotes_stop_early_is_no_month():
    series = walk(pd.bdate_range("2019", "2019-07-02")).drop(pd.bdate_range("2019-03-05", "2019-03-29"))
    assert jxr.History.from_series(series).counted.tolist() == [True, False, False, True, True, True]


@pytest.mark.parametrize(
    ("dates", "dt"),
    [
        (pd.date_range("2001", periods=24, freq="MS"), 1 / 252),
        (pd.date_range("2001", periods=24, freq="QS"), 1 / 12),
        (pd.bdate_range("2001", periods=300), 1 / 12),
        (pd.bdate_range("2001", periods=300), 1 / 365),
        (pd.bdate_range("2001", periods=300, freq="C", weekmask="1111110"), 1 / 252),
    ],
)
def test_dates_that_contradict_the_step_warn(dates, dt):
    with pytest.warns(UserWarning, match="dates are usually .* days apart.*but dt is"):
        assert jxr.History(rates=walk(dates), dt=dt, dates=dates).counted.all()


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles"])
@pytest.mark.parametrize("time", ["00:00", "23:30"])
def test_a_date_with_a_time_zone_keeps_its_day(read, zone, time):
    moments = pd.date_range(f"2022-06-13 {time}", periods=3, tz=zone)
    days = ["2022-06-13", "2022-06-14", "2022-06-15"]
    table = jxr.read_rates(pd.DataFrame({"1y zero": [1.5, 1.6, 1.7]}, moments))
    for given in (moments, moments.to_series(), list(moments.to_pydatetime()), [day.isoformat() for day in moments]):
        assert jxr.History(rates=[0.01] * 3, dt=1 / 365, dates=given).dates.astype(str).tolist() == days
        middle = list(given)[1]
        assert str(table.curve(middle).date) == days[1]
        assert table.history(start=middle, frequency="daily").dates.astype(str).tolist() == days[1:]


def monthly(header):
    return f"{header}\n" + "".join(
        f"{month},4.{month.month}\n" for month in pd.period_range("2001", "2003-12", freq="M")
    )


@pytest.mark.parametrize(
    ("header", "averages"),
    {
        **dict.fromkeys(["Date,GS5", "Date,TB6MS", "Date,FEDFUNDS", "Time Period,RIFLGFCY05_N.M"], True),
        **dict.fromkeys(["Monthly averages\nDate,5y", "Date,5y (averages of business days)"], True),
        **dict.fromkeys(["Date,DGS5", "Date,5y", "Date,Weighted average yield", "End of month\nDate,GS5"], False),
    }.items(),
)
def test_a_code_or_a_title_shows_averages(read, header, averages):
    table = read(monthly(header))
    assert table.history().averages == averages == any(decision.argument == "averages" for decision in table.decisions)
    assert table.history(averages=not averages).averages != averages
    assert jxr.read_rates(table.to_pandas()).history().averages == averages


def test_sampling_less_often_does_not_widen_the_averages(read):
    known, declared = read(monthly("Date,GS5")), read(monthly("Date,5y par"))
    for data in (
        known.history(frequency="annual"),
        known.panel(frequency="quarterly"),
        known.panel(frequency="quarterly").history(5),
        declared.history(frequency="quarterly", averages=True),
        jxr.History.from_series(declared.to_pandas()["5y par"], frequency="annual", averages=True),
        jxr.History(rates=[0.01, 0.02], dt=1 / 12, averages=True),
    ):
        assert data.averages and data.averaging_span == 1 / 12 and "monthly averages" in repr(data)
    assert not read("Date,GS5\n2001-01-02,4.5\n2001-01-03,4.6\n").history(frequency="daily").averages
    with pytest.raises(ValueError, match="a span of at most dt"):
        jxr.History(rates=[0.01, 0.02], dt=1 / 12, averages=1.0)
