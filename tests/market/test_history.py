import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrates as jxr
from tests.helpers import close

TABLE = jxr.example_rates()


def test_statistics_use_divisor_n():
    history = TABLE.history("10y")
    rates, found = history.rates, history.statistics()
    close([found.mean, found.std], [rates.mean(), rates.std()])
    close([found.skewness, found.kurtosis], [stats.skew(rates), stats.kurtosis(rates, fisher=False)])
    close([found.volatility, found.log_volatility], np.diff([rates, np.log(rates)]).std(axis=1) * np.sqrt(12))
    assert np.isnan(TABLE.history("3m").statistics().log_volatility)


@pytest.mark.parametrize(
    ("end", "count"), [("2008-05", 662), ("2008", 669), (2008, 669), (datetime.date(2008, 4, 30), 661)]
)
def test_the_end_includes_its_period(end, count):
    assert len(TABLE.history("10y", end=end).rates) == count


@pytest.mark.parametrize(("frequency", "period"), [("monthly", "ME"), ("quarterly", "QE"), ("weekly", "W")])
def test_daily_rates_become_the_last_of_each_period(frequency, period):
    days = pd.bdate_range("2020-01-01", "2021-12-31", tz="America/New_York")
    series = pd.Series(np.linspace(0.01, 0.02, len(days)), days)
    series.iloc[::7] = np.nan
    history = jxr.History.from_series(series[::-1], frequency=frequency)
    close(history.rates, series.resample(period).last())
    close(history.dt, {"monthly": 1 / 12, "quarterly": 1 / 4, "weekly": 1 / 52}[frequency])


def with_a_gap():
    series = pd.Series(0.05, pd.period_range("1986-01", "1994-12", freq="M"), name="GS20")
    series["1987-01":"1993-09"] = np.nan
    return jxr.History.from_series(series)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (with_a_gap, "GS20 has a gap.*from 1987-01.*end to 1986-12, or start to 1993-10"),
        (lambda: TABLE.history(), "several columns.*3m, 6m"),
        (lambda: TABLE.history("15y"), "no column '15y'"),
        (lambda: TABLE.history("10y", start="2030"), "runs from 1953-04-01"),
        (lambda: TABLE.history("10y", end="May 2008"), "end must be a date"),
        (lambda: TABLE.history("10y", end="20080530"), "end must be a date"),
        (lambda: TABLE.history("10y", frequency="daily"), "not observed daily"),
        (lambda: TABLE.history("10y", end="1953-04"), "at least 2 rates"),
        (lambda: jxr.History(rates=[2.83, 3.05], dt=1 / 12), "divide them by 100"),
        (lambda: jxr.History(rates=[0.02, np.nan, 0.03], dt=1), "gap.*position 1"),
        (lambda: jxr.History(rates=[0.02, 0.03], dt=0), "dt must be one positive number"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
