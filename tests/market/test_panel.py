import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr
from tests.helpers import close

NAN = np.nan
DAILY = (
    "Date,10 Yr,1 Mo,30 Yr,Spread\n"
    "2002-01-30,5.0,,5.4,1.1\n2002-01-31,5.1,,5.5,1.2\n"
    "2002-02-27,4.8,1.7,5.3,1.3\n2002-02-28,4.9,1.8,,1.4\n"
    "2002-04-29,5.2,1.6,5.6,1.5\n2002-04-30,,1.9,,1.6\n"
    "2002-05-31,5.3,1.5,,1.7\n"
)


def test_tenors_and_dates_come_and_go(read):
    table = read(DAILY)
    panel = table.panel()
    assert panel.dates.astype(str).tolist() == ["2002-01-31", "2002-02-28", "2002-03-01", "2002-04-29", "2002-05-31"]
    assert (panel.tenors.tolist(), panel.quotes, panel.dt) == ([1 / 12, 10, 30], "par", 1 / 12)
    expected = [[NAN, 5.1, 5.5], [1.8, 4.9, NAN], [NAN] * 3, [1.6, 5.2, 5.6], [1.5, 5.3, NAN]]
    np.testing.assert_allclose(100 * panel.yields, expected)
    assert panel.counted.tolist() == [True, False, False, True]
    assert table.panel(["30 Yr", 1 / 12, "120 months"]).tenors.tolist() == [1 / 12, 10, 30]
    assert table.panel("30y").dates[-1] == np.datetime64("2002-04-29")

    curve = panel.curve("2002-02")
    assert curve.date == np.datetime64("2002-02-28") and np.array_equal(curve.rates, table.curve("2002-02").rates)
    np.testing.assert_allclose(panel.history("1m", skip_gaps=True).rates, [0.018, NAN, 0.016, 0.015])


def test_a_week_without_curves_keeps_its_days():
    days = pd.bdate_range("2019-04-01", "2019-05-31").drop(pd.bdate_range("2019-04-29", "2019-05-06"))
    panel = jxr.read_rates(pd.DataFrame({"1y zero": 1.5, "5y zero": 2.5}, days)).panel(frequency="daily")
    assert panel.dt == 1 / 252 and panel.dates.tolist() == pd.bdate_range(days[0], days[-1]).date.tolist()
    assert np.isnan(panel.yields).all(1).sum() == 6


def test_the_bundled_panel_is_its_table():
    table = jxr.example_rates()
    panel = table.panel(frequency="annual", end=2017)
    assert np.array_equal(panel.yields, table.rates[8:-12:12]) and panel.dt == 1
    close(panel.history(10).rates, table.history("10y", frequency="annual", end=2017).rates)


def by_hand(**changes):
    arguments = {"yields": [[0.03, 0.01], [0.04, 0.02], [NAN, NAN]], "tenors": [10, "1y"], "dt": 0.25, "quotes": "zero"}
    return jxr.Panel(**arguments | changes)


def test_a_panel_from_arrays():
    panel = by_hand()
    assert panel.dates is None and panel.tenors.tolist() == [1, 10] and not panel.yields.flags.writeable
    close([panel.curve(0).rates, panel.curve().rates], [[0.01, 0.03], [0.02, 0.04]])
    assert panel.curve(interpolation="smooth").interpolation == "smooth" and panel.curve().date is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda read: read(DAILY).panel(["2y"]), "no tenor '2y'. The columns are: 10 Yr"),
        (lambda read: read(DAILY).panel(["1m", "30y"], start="2002-04-30"), "30 Yr has no par quote"),
        (lambda read: read(DAILY).panel(start="2002-05"), "at least 2 dates"),
        (lambda read: read(DAILY).panel().curve("2002-03"), "no quotes for the date 2002-03"),
        (lambda read: read(DAILY).panel().history("1m"), "gap.*2002-03.*skip_gaps"),
        (lambda read: read(DAILY).panel().history("2y"), "no tenor '2y'. The tenors are: 1m, 10y, 30y"),
        (lambda read: read(DAILY.replace(" Yr", "y")).panel(), "Set quotes to par or zero"),
        (lambda read: read("Date,GS1,DGS10\n2001-01,4.5,5.5\n2001-02,4.5,5.5\n").panel(), "Some columns hold averages"),
        (lambda read: read("Tenor,Zero\n1y,4.5\n2y,4.6\n").panel(), "single curve, and no panel"),
        (lambda _: jxr.example_rates().panel(frequency="weekly"), "not observed weekly"),
        (lambda _: by_hand(tenors=[1, 2, 3]), "a column for each of the 3 tenors"),
        (lambda _: by_hand(tenors=[1, "12m"]), "tenors must all be different"),
        (lambda _: by_hand(yields=[[3.0, 1.0]] * 2), "divide them by 100"),
        (lambda _: by_hand(yields=[[NAN, 0.01]] * 2), "no quote at 10y"),
        (lambda _: by_hand(quotes="price"), "quotes must be one of 'par', 'zero'"),
        (lambda _: by_hand(dates=["2001-01", "2001-04"]), "one for each of the 3"),
        (lambda _: by_hand().curve("2001"), "no dates. Give a row from 0 to 2"),
    ],
)
def test_bad_panels_name_their_cause(read, call, message):
    with pytest.raises(ValueError, match=message):
        call(read)
