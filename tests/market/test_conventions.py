"""Compounding and day bases, from headers and codes into curves, panels and short rates."""

import math

import numpy as np
import pytest
import QuantLib as ql

import jaxrates as jxr
from jaxrates._market.history import as_short_rate
from jaxrates._market.table import describe_curve
from tests.helpers import close

ROWS = "2021-03-31,6%,6%\n2021-04-30,6%,6%\n"


def decided(table, argument):
    return " | ".join(f"{value}: {reason}" for name, value, reason in table.decisions if name == argument)


def factor(rate, compounding, frequency, years):
    return ql.InterestRate(rate, ql.Actual365Fixed(), compounding, frequency).discountFactor(years)


@pytest.mark.parametrize(
    ("title", "compounding", "frequency"),
    [
        ("Zero rates (annually compounded)", ql.Compounded, ql.Annual),
        ("Spot rates with annual compounding", ql.Compounded, ql.Annual),
        ("Annual zero-coupon spot rates", ql.Compounded, ql.Annual),
        ("Zero curve (annual)", ql.Compounded, ql.Annual),
        ("Zero rates\nCompounding: semi-annual", ql.Compounded, ql.Semiannual),
        ("Spot rates (semiannual)", ql.Compounded, ql.Semiannual),
        ("Spot rates on a bond-equivalent basis", ql.Compounded, ql.Semiannual),
        ("Spot rates compounded quarterly", ql.Compounded, ql.Quarterly),
        ("Zero rates at simple interest", ql.Simple, ql.Annual),
        ("Continuously compounded zero rates per annum", ql.Continuous, ql.Annual),
        ("Zero rates at annual rates; monthly data", ql.Continuous, ql.Annual),
    ],
)
def test_a_title_gives_the_compounding_of_zero_rates(read, title, compounding, frequency):
    table, years = read(f"{title}\nDate,6m,10y\n{ROWS}"), np.array([0.5, 10])
    prices = [factor(0.06, compounding, frequency, t) for t in years]
    close(table.rates, 0.06)
    close(np.exp(-table.curve().rates * years), prices)
    close(np.exp(-table.panel().yields * years), [prices] * 2)
    again = jxr.read_rates(table.to_pandas())
    assert again.compounding == table.compounding and again.quotes == table.quotes


def test_each_column_has_its_compounding_and_an_argument_overrides_it(read):
    content = f"Zero rates\nDate,6m,10y\nCompounding,simple,annual\n{ROWS}"
    close(read(content).curve().rates, [2 * math.log(1.03), math.log(1.06)])
    for curve in (read(content, compounding="continuous").curve(), read(content).curve(compounding="continuous")):
        close(curve.rates, 0.06)
    assert describe_curve(read(content)) == (
        "2 zero quotes of 2021-04-30, read as percent, with simple and annual compounding"
    )
    below = read(f"Zero rates\nDate,6m,10y\n{ROWS}Note: all are compounded annually\n")
    assert below.compounding == ("annual", "annual")


def test_an_assumption_is_named_and_a_contradiction_refused(read):
    assert decided(read(f"Zero rates\nDate,6m,10y\n{ROWS}"), "compounding").startswith("continuous: assumed")
    assert "semiannual if par, continuous if zero: assumed" in decided(read(f"Date,6m,10y\n{ROWS}"), "compounding")
    yearly = read("Zero rates (annual)\nYear,6m,10y\n2020,6.5,6.5\n2021,6.5,6.5\n")
    assert yearly.compounding == (None, None)
    with pytest.raises(ValueError, match="annual and of simple compounding.*Set compounding"):
        read(f"Zero rates: simple interest to a year then annual compounding\nDate,6m,10y\n{ROWS}")


@pytest.mark.parametrize(("compounding", "rate"), [("annual", math.log(1.06)), ("continuous", 0.06)])
def test_flat_par_yields_give_a_flat_curve(read, compounding, rate):
    table = read(f"Par yields ({compounding})\nDate,6m,10y\n{ROWS}2021-05-31,,6%\n")
    close(table.curve("2021-04").rates, rate)
    close(table.panel().yields[:, 1], 2 * math.expm1(rate / 2))
    close(table.panel().curve("2021-04").rates, rate)
    assert np.isnan(table.panel().yields[2, 0])


@pytest.mark.parametrize("heading", ["DTB3", "TB3MS", "RIFSGFSM03_N.B", "13-week bill (bank discount)"])
def test_bills_are_quoted_at_a_discount(read, heading):
    table = read(f"Date,{heading}\n2007-01-02,4.94\n2007-01-03,4.92\n")
    assert "discount, actual/360" in decided(table, "compounding")
    close(table.curve().par_yield(0.25), 365 * 0.0492 / (360 - 0.0492 * 91))
    history = table.history(frequency="daily")
    close(history.rates, [0.0494, 0.0492])
    close(as_short_rate(history).rates[-1], table.curve().rates[0])
    close(as_short_rate(as_short_rate(history)).rates, as_short_rate(history).rates)


def test_bills_and_bonds_make_one_curve(read):
    table = read("Date,DTB3,DGS10\n2007-01-02,4.94,4.68\n2007-01-03,4.92,4.67\n")
    yields = [365 * 0.0492 / (360 - 0.0492 * 91), 0.0467]
    close([table.curve().par_yield([0.25, 10]), table.panel(frequency="daily").yields[-1]], [yields] * 2)
    with pytest.raises(ValueError, match="10y pays coupons, so its compounding cannot be discount"):
        table.curve(compounding="discount")


@pytest.mark.parametrize("heading", ["Euribor 6M", "6m deposit (Act/360)", "6m (simple; actual/360)"])
def test_money_markets_count_360_days(read, heading):
    table = read(f"Date,{heading}\n2007-01-02,3.86\n2007-01-03,3.85\n")
    close(np.exp(table.curve().rates / 2), 1 + 0.0385 * 182.5 / 360)
    close(table.curve(quotes="zero", compounding="continuous").rates, 0.0385)


@pytest.mark.parametrize(
    ("header", "quotes", "compounding"),
    [
        (",BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R05XX.R.A.A._Z._Z.A", "zero", "annual"),
        (",BBSIS.D.I.ZAR.ZI.EUR.S1311.B.A604.R05XX.R.A.A._Z._Z.A", "par", "annual"),
        ("DATE,YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_5Y", "zero", None),
        ("Interest Rate,,(Unit : %)\nDate,5Y", "par", None),
        ("Par yields are coupon-equivalent and zero rates continuously compounded\nDate,SVENPY05", "par", None),
        ("Date,SOFR swap 5Y", None, None),
    ],
)
def test_publishers_are_known_by_their_codes(read, header, quotes, compounding):
    table = read(f"{header}\n2007-01-02,3.86\n2007-01-03,3.85\n")
    assert (table.tenors.tolist(), table.quotes, table.compounding) == ([5], (quotes,), (compounding,))


def test_a_history_beside_a_curve_becomes_continuous(read):
    table = read("Date,3 Mo,9 Mo,10 Yr\n1981-08-31,15.5,15.5,15.5\n1981-09-30,15.5,15.5,15.5\n")
    for tenor in ("3m", "9m", "10y"):
        years = table.history(tenor).source.tenor
        close(as_short_rate(table.history(tenor)).rates, float(jxr.Curve.from_par_yields([years], [0.155]).rates[0]))
    unknown = jxr.History(rates=[0.01, 0.02], dt=1)
    assert as_short_rate(unknown) is unknown
    with pytest.raises(ValueError, match="without its tenor. Set tenors"):
        as_short_rate(read("Date,FEDFUNDS\n1981-08-01,17.8\n1981-09-01,15.9\n", compounding="discount").history())


@pytest.mark.parametrize(("tenor", "equivalent"), [(0.25, 0.053945), (0.5, 0.054680), (1, 0.055447)])
def test_a_bills_discount_gives_the_treasurys_coupon_equivalent(tenor, equivalent):
    curve = jxr.Curve.from_par_yields([tenor], [0.0525], compounding="discount")
    close(curve.par_yield(tenor), equivalent, 0, 5e-7)
