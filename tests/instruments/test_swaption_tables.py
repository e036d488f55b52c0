"""A table of swaptions is read by its whole headings, or says which argument would settle it."""

import gzip

import numpy as np
import pytest
from scipy.stats import norm

import jaxrates as jxr
from tests.helpers import close

LIST = "Expiry,Tenor,Normal vol (bp)\n1Y,5Y,80\n5Y,10Y,75\n"
PLAIN = [[1, 5], [5, 10], [0, 0], [0.008, 0.0075]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return jxr.read_swaptions(tmp_path / "table.csv", **options)

    return read


def columns(table):
    return [table.expiries, table.tenors, table.strikes, table.volatilities]


@pytest.mark.parametrize(
    "text",
    [
        "Expiry,Tenor,ATM strike (%),Normal vol (bp)\n1Y,5Y,3.1,80\n5Y,10Y,3.3,75\n",
        "Expiry,Tenor (months),Normal vol (bp)\n1Y,60,80\n5Y,120,75\n",
        "expiry_months,tenor_years,normal_vol_bp\n12,5,80\n60,10,75\n",
        "Expiry,Swap rate (%),Tenor,Normal vol (bp),Volume\n1Y,3.1,5Y,80,250\n5Y,3.3,10Y,75,120\n",
        "Expiry,Tenor,Normal vol\nmonths,years,bp\n12,5,80\n60,10,75\n",
        "Normal vols in bp\nSwap tenor,1Y,5Y\n5Y,80,\n10Y,,75\n",
        "expiry,tenor,vol,vol_type\n1,5,0.008,normal\n5,10,0.0075,normal\n",
        "sep=;\n# Quotes of 31,12\n" + LIST.replace(",", ";").replace("80", "80,0") + "# 2 quotes;2\n",
        gzip.compress(LIST.encode("utf-16")),
    ],
)
def test_each_form_gives_the_same_quotes(read, text):
    table = read(text)
    assert table.kind == "normal" and table.over_forward
    close(columns(table), PLAIN)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("Normal bp\nExpiry,Tenor,Mid,Volume\n1Y,5Y,80,250\n5Y,10Y,75,120\n", {"columns": {"volatility": "Mid"}}),
        (LIST.replace("1Y,5Y", "12,60").replace("5Y,10Y", "60,120"), {"time_unit": "months"}),
        (LIST.replace("1Y,5Y", "46022,5Y").replace("5Y,10Y", "47483,10Y"), {"date": "2024-12-31"}),
        (LIST.replace("1Y,5Y", "2025-12-31,5Y").replace("5Y,10Y", "2029-12-31,10Y"), {"date": "2024-12-31"}),
        (LIST + "7Y,10Y,closed\n", {"missing": ["closed"]}),
    ],
)
def test_a_doubt_names_the_argument_that_settles_it(read, text, cure):
    with pytest.raises(ValueError, match=f"et `{next(iter(cure))}` to"):
        read(text)
    close(columns(read(text, **cure)), PLAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIST.replace("80", "about 80.5"), "line 2 has 'about 80.5'"),
        ("Normal (bp),5Y\n1Y,about 80.5\n5Y,75\n", "line 2 has 'about 80.5'"),
        (LIST.replace("80", "80,5"), "line 2 has a number under no heading"),
        (LIST + "7Y,10Y,7400\n", "line 4 has '7400', far from"),
        (LIST.replace("80", "6").replace("75", "5"), "bp/day if they are daily"),
        ("Normal (bp),1M,1Y\n2Y,80,75\n10Y,70,65\n", "Set `down`"),
    ],
)
def test_nothing_is_dropped_or_guessed(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_column_of_kinds_and_plain_decimals(read):
    table = read("expiry,tenor,strike,vol,vol_type\n2.0,8.0,0.0375,0.2400,black\n4.0,6.0,0.0375,0.2250,black\n")
    assert (table.kind, table.over_forward) == ("lognormal", False)
    close(columns(table), [[2, 4], [8, 6], [0.0375] * 2, [0.24, 0.225]])


def test_spreads_over_the_money(read):
    text = "Normal vol (bp)\nExpiry,Tenor,-50bp,ATM,50bp\n1Y,5Y,-2,80,3\n"
    with pytest.raises(ValueError, match="Set `spreads`"):
        read(text)
    close(read(text, spreads=True).volatilities, [0.0078, 0.008, 0.0083])


def test_daily_volatilities(read):
    text = "Normal (bp/day),5Y\n1Y,6\n"
    with pytest.raises(ValueError, match="Set `units` to bp/day"):
        read(text, units="bp")
    close(read(text, units="bp/day").volatilities, 6e-4 * 252**0.5)


def test_shifted_volatilities_on_actual_360_are_blacks(read):
    text, curve = "Shifted lognormal (%),5Y\n2Y,30\n", jxr.Curve.from_zero_rates([30], [-0.002])
    with pytest.raises(ValueError, match="Set `shift`"):
        read(text, kind="lognormal")
    bonds = np.exp(0.002 * np.arange(2, 8))
    annuity = bonds[1:].sum() * 365 / 360
    price = annuity * ((bonds[0] - bonds[-1]) / annuity + 0.02) * (2 * norm.cdf(0.3 * 2**0.5 / 2) - 1)
    swaption = jxr.Swaption(2, 5, day_basis=360)
    close(jxr.implied_volatility(swaption, price, curve, "lognormal", shift=0.02), 0.3, 1e-9)
    model = jxr.FittedToCurve(model=jxr.Vasicek(r0=0, speed=0.1, level=0, sigma=0.01), curve=curve)
    miss = 100 * (model.price(swaption) - price) / annuity * np.pi**0.5
    close(jxr.OptionLoss(read(text, shift=0.02, day_basis=360), curve=curve)(model), miss**2, 1e-8)
    close(jxr.OptionLoss(swaption, volatilities=0.3, kind="lognormal", shift=0.02)(model), miss**2, 1e-8)


@pytest.mark.parametrize(
    ("name", "first", "second"), [("Currency", "USD", "EUR"), ("Date", "2024-01-02", "2024-01-03")]
)
def test_quotes_of_two_markets_or_days_are_not_mixed(read, name, first, second):
    text = f"{name},Expiry,Tenor,Normal vol (bp)\n{first},1Y,5Y,80\n{first},5Y,10Y,75\n{second},2Y,5Y,60\n"
    with pytest.raises(ValueError, match=f"line 4 has '{second}' under {name}.*`rows`"):
        read(text)
    close(columns(read(text, rows=(1, 3))), PLAIN)
