"""What a column holds, its tenor, odd cells, and the layout of insurance supervisors."""

import math

import numpy as np
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from jaxrates._market.tenors import tenor_in
from tests.helpers import close

PRICES = "2019-05-31,0.98,0.81\n2019-06-28,0.985,0.83\n"
RATES = "2019-05-31,1.9,2.1\n2019-06-28,1.8,2.2\n"


def wide(*headings, title=""):
    cells = ",4.5" * len(headings)
    return f"{title}\nDate,{','.join(map(str, headings))}\n2019-05-31{cells}\n2019-06-28{cells}\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (f"Discount factors\nDate,1y,10y\n{PRICES}", {}),
        (f"Zero-coupon bond prices from par yields\nDate,1y,10y\n{PRICES}", {}),
        (f"Date,DF_1Y,DF_10Y\n{PRICES}", {}),
        (f"Date,1y,10y\n{PRICES}", {"quotes": "price"}),
        ("Prices of zero-coupon bonds\nDate,1y,10y\n2019-05-31,98,81\n2019-06-28,98.5,83\n", {}),
        ("Maturity,Price\n1,0.985\n10,0.83\n", {}),
        ("Tenor,Discount factor,Forward\n1y,0.985,1.6\n10y,0.83,2.4\n", {}),
        ("Tenor,Zero rate,Discount factor\n1y,1.5,0.985\n10y,1.9,0.83\n", {"quotes": "price"}),
    ],
)
def test_discount_factors_make_a_curve(read, content, options):
    table = read(content, **options)
    close(table.rates[-1, :2], [0.985, 0.83])
    for curve in (table.curve(), table.curve(quotes="zero"), table.curve(quotes="price")):
        close(curve.rates, -np.log([0.985, 0.83]) / [1, 10])
    if len(table.dates) > 1:
        close(table.panel().yields[-1], curve.rates)
        close(table.history("10y").rates, -np.log([0.81, 0.83]) / 10)
        close(jxr.read_rates(table.to_pandas()).curve().rates, curve.rates)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda read: read(f"Date,1y,10y\n{PRICES}"), "If they are discount factors, set quotes to price"),
        (lambda read: read(f"Discount factors\nDate,1y,10y\n{PRICES}", quotes="zero"), "Set quotes to price"),
        (lambda read: read(f"Discount factors\nDate,1y,10y\n{PRICES}").curve(quotes="par"), "Set quotes to price"),
        (lambda read: read(wide("1y", "2y"), quotes="price"), "are no discount factors"),
        (lambda read: read(wide("1y", "2y")).curve(quotes="price"), "read as a rate in percent"),
        (lambda read: read(wide("1y", "2y", title="Monthly total returns")), "these are returns.*set columns"),
        (lambda read: read(wide("1y", "2y", title="Par yields: daily changes")), "these are changes"),
        (lambda read: read(wide("1y", "2y", title="Swaption volatilities")), "these are volatilities"),
        (lambda read: read(wide("DGS10_PCH")), "these are changes"),
        (lambda read: read("Date,Price\n2019-05-31,98.5\n2019-06-28,99.1\n"), "these are prices"),
        (lambda read: read(wide("1y", "2y", title="Spot and forward rates")).curve(), "Set quotes to par or zero"),
    ],
)
def test_what_is_no_yield_is_not_read_as_one(read, call, message):
    with pytest.raises(ValueError, match=message):
        call(read)


@pytest.mark.parametrize(
    "header",
    [
        "Nominal forward curve\nDate,1y,10y",
        "Forward rates implied by the zero curve\nDate,1,10",
        "Date,1y fwd,10y fwd",
        "Date,1y,10y\nSeries,Instantaneous forward,Instantaneous forward",
    ],
)
def test_forward_rates_make_no_curve(read, header):
    table = read(f"{header}\n{RATES}", quotes="zero")
    close(table.history(table.names[1]).rates, [0.021, 0.022])
    for build in (table.curve, table.panel):
        with pytest.raises(ValueError, match="forward rates are not yields"):
            build()


@pytest.mark.parametrize(
    "title",
    [
        "Zero rates used for discount factors",
        "Zero rates; subject to change without notice",
        "Zero rates with holidays carried forward",
        "Zero rates\nFor forward rates see the next table",
        "Zero rates of real return bonds",
    ],
)
def test_other_uses_of_those_words_change_nothing(read, title):
    close(read(f"{title}\nDate,1y,10y\n{RATES}").curve().rates, [0.018, 0.022])


def test_yields_are_picked_from_among_other_columns(read):
    close(read("Maturity,Spot,Forward,Spread\n1,1.8,1.9,0.2\n10,2.2,2.6,0.3\n").curve().rates, [0.018, 0.022])
    groups = read(",Spot,,Forward,\nDate,1y,10y,1y,10y\n2019-06-28,1.8,2.2,1.9,2.6\n")
    close(groups.curve().rates, [0.018, 0.022])
    long = read(
        "Date,Series,Value\n" + "".join(f"2019-0{n},10y yield,2.{n}\n2019-0{n},10y return,-1\n" for n in (1, 2))
    )
    assert long.names == ("10y yield",)


@pytest.mark.parametrize(
    ("headings", "kept"),
    [
        (["Price", "Open", "Chg. %", "Vol."], ["Price", "Open"]),
        (["Close", "Volume"], ["Close"]),
        (["Price", "Yield"], ["Yield"]),
        (["Share price", "Long rate GS20", "5-year bond return", "10y change", "Note 1"], ["Long rate GS20"]),
        (["10-year note", "Footnote no.", "Exchange 3m rate", "Series ID"], ["10-year note", "Exchange 3m rate"]),
        (["OBS_VALUE", "OBS_CONF"], ["OBS_VALUE"]),
    ],
)
def test_no_column_is_dropped_in_silence(read, headings, kept):
    table = read(wide(*headings))
    said = " ".join(value for argument, value, _ in table.decisions if argument == "columns")
    assert list(table.names) == kept and all(heading in said for heading in set(headings) - set(kept))
    assert read(wide(*headings), columns=headings).names == tuple(headings)


@pytest.mark.parametrize(
    ("label", "years"),
    {
        **dict.fromkeys(["20J", "Long rate GS20", "yield (DGS20)", "H15/H15/RIFLGFCY20_N.B", "US20Y close"], 20),
        **dict.fromkeys(["1/2 year", ".5y", "Bills DTB6", "SR_6M"], 0.5),
        **dict.fromkeys(["1 1/2 years", "SR_1Y6M"], 1.5),
        **dict.fromkeys(["over 5 years", "up to 1 year", "10+ years", "10 years and over", ">10y", "10y+"], math.nan),
        **dict.fromkeys(["5–10 years", "über 5 Jahre", "more than 3 months", "between 1 and 5 years"], math.nan),
        **dict.fromkeys(["5y5y", "3m1y", "1y x 5y", "IF_5Y", "GS10-GS2", "T10Y2Y", "10y breakeven"], math.nan),
        "DTB4WK": 28 / 365,
    }.items(),
)
def test_labels(label, years):
    np.testing.assert_equal(tenor_in([label]), years)


@pytest.mark.parametrize(
    ("headings", "title", "years"),
    [
        (["¼ year", "1½ years", "2 ½ years"], "", [0.25, 1.5, 2.5]),
        (["7J", "3M", "1A"], "", [7 / 365, 0.25, 1]),
        ([1, 2, 3], "", [1, 2, 3]),
        ([1, 5, 10, 30, 60], "Yields at the end of the month against 3-month bills", [1, 5, 10, 30, 60]),
        ([1, 2, 10, "Spread"], "", [1, 2, 10, math.nan]),
        ([3, 6, 12, 60, 120], "Percent per year", [0.25, 0.5, 1, 5, 10]),
        ([3, 6, 12, 24], "", [0.25, 0.5, 1, 2]),
        ([1, 2, 3], "Maturity in months", [1 / 12, 1 / 6, 0.25]),
        ([1, 3, 6, 12], "", [math.nan] * 4),
        ([30, 60, 90, 120], "", [math.nan] * 4),
    ],
)
def test_tenors_in_their_context(read, headings, title, years):
    np.testing.assert_allclose(read(wide(*headings, title=title)).tenors, years)


def test_plain_numbers_in_doubt_name_the_cure(read, tmp_path, capsys):
    def ladder(last):
        return "Maturity,Zero rate\n" + "".join(f"{n},3.5\n" for n in range(1, last + 1))

    assert read(wide(1, 5).replace("Date", "Month")).tenors.tolist() == [1, 5]
    assert [read(ladder(last)).tenors[-1] for last in (60, 150, 360)] == [60, 150, 30]
    for call in (lambda: read(wide(1, 3, 6, 12)).curve(quotes="zero"), lambda: read(ladder(120))):
        with pytest.raises(ValueError, match="have no unit.*Set tenors to years, months or days"):
            call()
    assert [read(ladder(120), tenors=unit).tenors[-1] for unit in ("years", "months")] == [120, 10]
    assert main(["inspect", str(tmp_path / "rates.csv"), "--tenors", "years", "--compounding", "annual"]) == 0
    assert "120y    zero       annual" in capsys.readouterr().out


def test_a_column_is_found_by_a_part_of_its_name(read):
    table = read(wide("Rate GS1", "Rate GS10", "UK gilts"))
    assert [table.history(part).name for part in ("GS1", "gs10", "UK")] == list(table.names)
    with pytest.raises(ValueError, match="could be any of"):
        table.history("Rate")


def test_a_supervisors_curves(read):
    years = np.arange(1, 151)
    rates = np.stack([0.02 + years / 20_000, 0.03 - years / 50_000], 1)
    above = ",,Sweden,Poland\n,Reference date,2023-06-30,2023-06-30\n,Coupon_freq,1,0\n,LLP,10,10\n,UFR,3.45,3.45\n"
    content = above + "".join(f",{n},{first:.5f},{second:.5f}\n" for n, (first, second) in enumerate(rates, 1))
    table = read(content)
    close([table.tenors, table.rates[0]], [np.tile(years, 2), rates.T.ravel()])
    with pytest.raises(ValueError, match="'1 Sweden' and '1 Poland' both have the tenor 1y. Set columns"):
        table.curve()
    curve = read(content, columns="Poland").curve()
    close(np.expm1(curve.rates), rates[:, 1])
    assert curve.date == np.datetime64("2023-06-30")
    assert read(",A\n1,2.5\n2,2.6\n5,2.7\n10,2.8\n").tenors.tolist() == [1, 2, 5, 10]
    with pytest.raises(ValueError, match="no table"):
        read(",rate\n1,2.5\n2,2.6\n3,2.7\n4,2.8\n")


def monthly(heading, *cells):
    return f"Date;{heading}\n" + "".join(f"2002-{month:02};{cell}\n" for month, cell in enumerate(cells, 1))


def test_rates_above_100_percent_need_stated_units(read):
    for table in (
        read(monthly("Rate (%)", 85, 140, 125.5)),
        read(monthly("Rate", "85%", "140%", "125.5%")),
        read(monthly("Rate", 0.85, 1.4, 1.255), units="decimal"),
        jxr.read_rates(read(monthly("Rate", 8500, 14000, 12550), units="bp").to_pandas()),
    ):
        close(table.history().rates, [0.85, 1.4, 1.255])
    with pytest.raises(ValueError, match="is 999 on 2002-02-01, at line 3.*far from its neighbours.*set missing"):
        read(monthly("Rate (%)", 4.5, 999, 4.6))
    with pytest.raises(ValueError, match="far from its neighbours"):
        read("Tenor,Zero rate (%)\n1y,4.1\n2y,420\n5y,4.3\n")
    with pytest.raises(ValueError, match="beyond 100%.*a curve cannot hold"):
        read(monthly("1y zero (%)", 85, 140)).curve()


def test_a_mark_never_becomes_a_digit(read):
    close(read(monthly("10y¹ (%)", "5.1³", "5⁽²⁾", "5,2①", "5¼", "5 ½")).rates.T, [[0.051, 0.05, 0.052, 0.0525, 0.055]])
    for cell in ("¹5.1", "5¹1", "10⁻²", "5.1 (1)", "5.1 1)", "5.1*", "5.1ᵃ"):
        with pytest.raises(ValueError, match="line 3 has .* where a rate of 10y belongs"):
            read(monthly("10y", 5.2, cell, 5.3))
