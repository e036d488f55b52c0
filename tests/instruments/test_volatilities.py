"""Implied volatilities, the tables that hold them, and fits to them."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import jaxrates as jxr
from jaxrates._calibration.losses.base import compare
from jaxrates._cli.app import main
from tests.helpers import check_gradient, close

PAIRS = [(expiry, tenor) for expiry in (1, 5, 10) for tenor in (2, 10)]


def flat(rate):
    return jxr.Curve.from_zero_rates([1, 30], [rate, rate])


@pytest.mark.parametrize(
    ("kind", "rate", "volatility", "strikes"),
    [("normal", -0.01, 0.004, [-0.08, -0.01, 0.0, 0.06]), ("lognormal", 0.03, 0.2, [0.001, 0.02, 0.03, 0.9])],
)
def test_quantlibs_prices_give_their_volatility_back_however_far_from_the_money(kind, rate, volatility, strikes):
    annuity, forward = np.exp(-rate * np.arange(5, 8)).sum(), np.expm1(rate)
    formula = ql.bachelierBlackFormula if kind == "normal" else ql.blackFormula
    sides = [("payer", ql.Option.Call) if strike > forward else ("receiver", ql.Option.Put) for strike in strikes]
    prices = [formula(side, k, forward, 2 * volatility, annuity) for k, (_, side) in zip(strikes, sides, strict=True)]
    options = [jxr.Swaption(4, 3, strike, name) for strike, (name, _) in zip(strikes, sides, strict=True)]
    assert min(prices) < 1e-18
    close(jxr.implied_volatility(options, prices, flat(rate), kind), volatility, 1e-6)


def test_a_cap_has_one_volatility_and_a_bond_option_that_of_its_price():
    forward = np.expm1(0.03)
    caplets = [
        ql.blackFormula(ql.Option.Call, 0.025, forward, 0.3 * t**0.5, np.exp(-0.03 * (t + 1))) for t in (0, 1, 2)
    ]
    close(jxr.implied_volatility(jxr.Cap([0, 1, 2, 3], 0.025), sum(caplets), flat(0.03), "lognormal"), 0.3, 1e-9)
    model, option = jxr.Vasicek(r0=0.03, speed=0, level=0, sigma=0.01), jxr.BondOption(2, 7, [0.8, 0.9], "put")
    close(jxr.implied_volatility(option, model.price(option), model, "lognormal"), 0.05, 1e-9)


@pytest.mark.parametrize("kind", ["normal", "lognormal"])
def test_derivatives_at_the_money_and_away_from_it(kind):
    def volatilities(parts):
        options = [jxr.Swaption(2, 5), jxr.Swaption(2, 5, parts[2], "receiver")]
        return jxr.implied_volatility(options, parts[0], jxr.Curve.from_zero_rates([1, 30], parts[1]), kind)

    check_gradient(volatilities, (np.array([0.02, 0.01]), np.array([0.02, 0.03]), np.array(0.025)), modes=[jax.jacrev])


def test_a_price_that_allows_arbitrage_is_an_error_or_when_traced_nan():
    payer = jxr.Swaption(2, 5, [0.01, 0.03])
    for prices, kind, message in (
        ([0.01, 0.02], "normal", "Quote 0 of 2: The price 0.01 is below 0.08"),
        ([0.1, 2.0], "normal", "Quote 1 of 2: The price 2 is not below"),
        ([0.1, 0.2], "lognormal", "is not below 0.13"),
    ):
        with pytest.raises(ValueError, match=message):
            jxr.implied_volatility(payer, prices, flat(0.03), kind)
    found = jax.jit(lambda prices: jxr.implied_volatility(payer, prices, flat(0.03)))(np.array([0.01, 0.02]))
    assert np.isnan(found[0]) and found[1] > 0
    with pytest.raises(ValueError, match="above zero. Use a normal one"):
        jxr.implied_volatility(payer, 0.01, flat(-0.01), "lognormal")
    with pytest.raises(ValueError, match="Bermudan"):
        jxr.implied_volatility(jxr.Swaption(2, 5, exercise="bermudan"), 0.01, flat(0.03))


def written(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    return path


@pytest.mark.parametrize(
    "text",
    [
        "Normal volatilities (bp)\nExpiry / Tenor,2Y,10Y\n6M,60,70\n5Y,75,\n\nSource: ours\n",
        "Tenor \\ Expiry;6M;5Y\n2Y;0,60%;0,75%\n10Y;0,70%;n/a\nBachelier\n",
        "Normal (decimal)\t2\t10\n0.5\t0.006\t0.007\n5\t0.0075\t\n",
        "Normal (bp),2Y,10Y,Remark\n6M,60,70,indicative\n5Y,75,,\n",
        "Option tenor,Swap tenor,Normal vol (bp)\n5Y,2Y,75\n6M,10Y,70\n6M,2Y,60\n",
    ],
)
def test_each_layout_gives_the_same_quotes(text, tmp_path):
    table = jxr.read_swaptions(written(tmp_path, text))
    assert table.kind == "normal" and table.over_forward and not table.strikes.any()
    close([table.expiries, table.tenors, table.volatilities], [[0.5, 0.5, 5], [2, 10, 2], [0.006, 0.007, 0.0075]])


@pytest.mark.parametrize(
    ("text", "strikes", "over_forward"),
    [
        ("Expiry,Tenor,Strike over the forward (bp),Black vol (%)\n5Y,2Y,50,30\n5Y,2Y,-50,40\n", [-0.005, 0.005], True),
        ("Expiry,Tenor,Strike (%),Lognormal vol (%)\n5Y,2Y,1.5,40\n5Y,2Y,2.5,30\n", [0.015, 0.025], False),
        ("Lognormal; percent\nExpiry,Tenor,-50bp,ATM\n5Y,2Y,40,30\n", [-0.005, 0], True),
    ],
)
def test_smiles(text, strikes, over_forward, tmp_path):
    table = jxr.read_swaptions(written(tmp_path, text))
    assert (table.kind, table.over_forward) == ("lognormal", over_forward)
    close([table.strikes, table.volatilities], [strikes, [0.4, 0.3]])


def test_a_workbook_and_a_choice_of_quotes(tmp_path):
    frame = pd.DataFrame([[30, 25], [28, 22]], ["1Y", "5Y"], ["2Y", "10Y"])
    with pd.ExcelWriter(path := tmp_path / "quotes.xlsx") as writer:
        frame.to_excel(writer, sheet_name="Lognormal %")
        (3 * frame).to_excel(writer, sheet_name="Normal bp")
    with pytest.raises(ValueError, match="Set `sheet` to one of Lognormal %, Normal bp"):
        jxr.read_swaptions(path)
    close(jxr.read_swaptions(path, sheet="Normal bp", tenors=["10y"]).volatilities, [0.0075, 0.0066])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Volatility (%),2Y,10Y\n1Y,60,70\n", "normal or lognormal"),
        ("Normal,2Y,10Y\n1Y,60,70\n", "what unit"),
        ("Normal (%),2Y,10Y\n1Y,60,70\n", "not credible"),
        ("Shifted lognormal (%),2Y,10Y\n1Y,60,70\n", "shifted"),
        ("Normal (bp per day),2Y,10Y\n1Y,4,5\n", "daily"),
        ("Normal (bp),2Y,10Y\n1Y,60,7O\n", "line 2 has '7O'"),
        ("Normal (bp),2Y,10Y\n1Y,60,70\nsoon,60,70\n", "line 3 has 'soon'"),
        ("Normal (bp),2Y,10Y\n1Y,60,70\n12M,61,71\n", "line 2 and line 3 quote the same"),
        ("Normal (bp),2Y,10Y\n1Y,60,70\nBlack (%),2Y,10Y\n2Y,30,20\n", "second table"),
        ("Expiry,Tenor,Strike (bp),Normal vol (bp)\n5Y,2Y,50,70\n", "count from the forward"),
        ("Date,Rate\n2020-01-01,3\n", "no table"),
    ],
)
def test_nothing_is_guessed(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        jxr.read_swaptions(written(tmp_path, text))


def hull_white(speed=0.07, sigma=0.009):
    return jxr.FittedToCurve(model=jxr.Vasicek(r0=0, speed=speed, level=0, sigma=sigma), curve=flat(0.03))


def test_the_loss_is_the_same_from_prices_and_from_either_volatility():
    options, market, model = [jxr.Swaption(*pair, 0.035) for pair in PAIRS], hull_white(), hull_white(0.2)
    prices = market.price(options)
    quoted = {kind: jxr.implied_volatility(options, prices, market, kind) for kind in ("normal", "lognormal")}
    misses = 100 * (jxr.implied_volatility(options, model.price(options), model) - quoted["normal"])
    for curve in (None, flat(0.03)):
        losses = [jxr.OptionLoss(options, volatilities=given, kind=kind, curve=curve) for kind, given in quoted.items()]
        close(
            [loss(model) for loss in (*losses, jxr.OptionLoss(options, prices=prices, curve=curve))],
            np.mean(misses**2),
            1e-9,
        )
    close(jxr.OptionLoss(options, prices=prices, weights=np.eye(6)[2])(model), misses[2] ** 2, 1e-9)
    with pytest.raises(ValueError, match="write 0.0070"):
        jxr.OptionLoss(options, volatilities=70)


def test_the_summary_of_a_large_table_shows_its_largest_misses():
    options = [jxr.Swaption(1, 2, np.linspace(0.02, 0.04, 41))]
    quotes = 0.008 + 1e-5 * np.maximum(np.arange(41) - 20, 0) ** 1.5
    (found,) = compare(jxr.OptionLoss(options, volatilities=quotes), hull_white(sigma=0.008))
    assert len(found.rows) == 41 and "12 largest misses of 41" in found.verdict
    assert [cells[0] for cells in found.cells] == [row.name for row in found.rows[:-13:-1]]


def test_the_command_recovers_hull_white(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = [jxr.Swaption(*pair) for pair in PAIRS]
    quotes = jxr.implied_volatility(options, hull_white().price(options), flat(0.03), "lognormal").reshape(3, 2)
    pd.DataFrame(100 * np.asarray(quotes), ["1Y", "5Y", "10Y"], ["2Y", "10Y"]).to_csv("vols.csv")
    written(tmp_path, "Maturity (years),Zero rate (continuous; %)\n1,3\n10,3\n30,3\n")
    command = ["fit", "--curve", "table.csv", "--swaptions", "vols.csv", "--model", "vasicek", "-o", "model.json"]
    assert main(command) != 0 and "Set --swaption-kind" in capsys.readouterr().err
    assert main([*command, "--swaption-kind", "lognormal", "--swaption-units", "percent", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["converged"]
    found = jxr.load("model.json")
    close([found.model.speed, found.model.sigma, found.zero_rate(7)], [0.07, 0.009, 0.03], 1e-5)
