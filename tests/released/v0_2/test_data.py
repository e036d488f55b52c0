"""Panels, conventions, the interpolation of curves, and tables of volatilities."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr

from ..pins import EXACT, close, hold, treasury_frame
from .models import MATURITIES, SMITH_WILSON, ZERO_RATES, market, panel, table

BETWEEN = np.array([0.4, 7.3, 22.0, 60.0])


def test_a_panel_from_a_table():
    quoted, curves = treasury_frame().loc["2007":"2009", ["1y", "3y", "10y"]] / 100, panel()
    close(curves.yields, quoted)
    close([*curves.tenors, curves.dt], [1, 3, 10, 1 / 12])
    assert curves.quotes == "par" and list(pd.to_datetime(curves.dates)) == list(quoted.index)
    close(curves.history("3y").rates, quoted["3y"])
    hold("panel: a curve", curves.curve("2008-12").rates, 0, EXACT)
    yearly = table().panel([10, 1], start=2007, end=2009, frequency="annual")
    close(yearly.yields, quoted.iloc[11::12, [0, 2]])


def test_a_panel_from_arrays():
    curves = jxr.Panel(yields=[[0.03, 0.02], [np.nan, 0.021]], tenors=[10, "3m"], dt=0.25, quotes="zero")
    close(curves.tenors, [0.25, 10])
    close(curves.yields, [[0.02, 0.03], [0.021, np.nan]])
    assert not curves.averages
    with pytest.raises(ValueError):
        jxr.Panel(yields=[[0.03, 0.02], [0.03, 0.021]], tenors=[1, 1], dt=0.25, quotes="zero")


def test_the_compounding_of_a_file(command):
    Path("zero.csv").write_text("date,1y,10y\n2024-01-31,3.1,4.2\n2024-02-29,3.2,4.4\n")
    quoted = np.array([[0.031, 0.042], [0.032, 0.044]])
    annual = jxr.read_rates("zero.csv", quotes="zero", compounding="annual")
    assert list(annual.compounding) == ["annual", "annual"] and len(annual.day_basis) == 2
    close(annual.averaging_spans, [0, 0])
    close(annual.rates, quoted)
    close(annual.curve().rates, np.log1p(quoted[-1]))
    close(annual.panel().yields, np.log1p(quoted))
    plain = jxr.read_rates("zero.csv", quotes="zero")
    close(plain.curve().rates, quoted[-1])
    close(plain.curve(compounding="semiannual").rates, 2 * np.log1p(quoted[-1] / 2))
    assert command("inspect zero.csv --quotes zero --compounding annual").strip()


def test_averages_and_the_steps_that_count():
    history = jxr.History(rates=[0.03, 0.031, np.nan, 0.032, 0.033], dt=1 / 12, skip_gaps=True, averages=True)
    assert history.averages and list(history.counted) == [True, False, False, True]
    assert table().history("10y", averages=True).averages


@pytest.mark.parametrize("options", [{"interpolation": "flat_forward"}, {"interpolation": "smooth"}, SMITH_WILSON])
def test_a_curve_between_its_zero_rates(options):
    curve, name = market(**options), options["interpolation"]
    assert curve.interpolation == name
    hold(f"curve, {name}", [curve.zero_rate(BETWEEN), curve.forward_rate(t=BETWEEN)], 0, EXACT)
    prices = np.exp(-np.multiply(MATURITIES, ZERO_RATES))
    close(jxr.Curve.from_prices(MATURITIES, prices, **options).zero_rate(BETWEEN), curve.zero_rate(BETWEEN), 0, EXACT)


def test_a_grid_of_volatilities():
    Path("grid.csv").write_text("Normal volatility (bp),2Y,5Y,10Y\n1Y,55,65,72\n5Y,76,78,79\n")
    quotes = jxr.read_swaptions("grid.csv")
    close([quotes.expiries, quotes.tenors], [[1, 1, 1, 5, 5, 5], [2, 5, 10, 2, 5, 10]])
    close(quotes.volatilities, np.array([55, 65, 72, 76, 78, 79]) * 1e-4)
    close(jxr.read_swaptions("grid.csv", expiries=["5y"], tenors=[2, 10]).volatilities, [0.0076, 0.0079])


def test_volatilities_whose_kind_and_units_are_not_stated():
    Path("bare.csv").write_text("Expiry,2Y,5Y\n1Y,24,22.5\n5Y,21,20\n")
    with pytest.raises(ValueError):
        jxr.read_swaptions("bare.csv")
    close(jxr.read_swaptions("bare.csv", kind="lognormal", units="percent").volatilities, [0.24, 0.225, 0.21, 0.2])


def test_a_smile_of_volatilities():
    rows = "Expiry,Tenor,Strike over the forward (bp),Normal volatility (bp)\n1Y,5Y,-50,68\n1Y,5Y,0,65\n1Y,5Y,50,67\n"
    Path("smile.csv").write_text(rows)
    quotes = jxr.read_swaptions("smile.csv")
    close([quotes.strikes, quotes.volatilities], [[-0.005, 0, 0.005], [0.0068, 0.0065, 0.0067]])
