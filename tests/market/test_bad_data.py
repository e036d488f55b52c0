"""Masks, slips and stale stretches; and tables whose dates or terms are maturities."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from tests.helpers import KEY, close, semi_markov, vasicek

TABLE = jxr.example_rates()


@pytest.mark.parametrize(
    "masked",
    [
        lambda values: np.ma.masked_equal(values, 0),
        lambda values: pd.array([value or pd.NA for value in values], "Float64"),
        lambda values: [value or pd.NA for value in values],
        lambda values: [value or np.ma.masked for value in values],
    ],
)
def test_what_is_masked_is_missing(masked):
    rates = masked([0.03, 0.031, 0, 0.032, 0.0315, 0.033])
    close(jxr.History(rates=rates, dt=1 / 12, skip_gaps=True).statistics().volatility, 0.00294, 2e-3)
    panel = jxr.Panel(yields=[masked([0.03, 0]), masked([0.031, 0.04])], tenors=[1, 2], dt=1, quotes="zero")
    assert np.isnan(panel.yields).tolist() == [[False, True], [False, False]]
    with pytest.raises(ValueError, match="must be finite"):
        jxr.Curve.from_zero_rates([1, 2], masked([0.03, 0]))


def changed(position, factor):
    history = TABLE.history("3m", start=1990)
    rates = np.array(history.rates)
    rates[position] *= factor
    return jxr.History(rates=rates, dt=history.dt, dates=history.dates, name="3m")


@pytest.mark.parametrize(
    ("position", "factor", "month"),
    [(332, 10, "2017-09"), (-1, 10, "2018-12"), (0, 0.1, "1990-01"), (100, 0.1, "1998-05")],
)
def test_every_fit_names_a_slip_once_and_changes_nothing(position, factor, month):
    history = changed(position, factor)
    with pytest.warns(UserWarning, match=f"3m is .* for {month}, far from its neighbours") as caught:
        fit = jxr.fit_model("vasicek", history, match="likelihood")
    assert sum("Suspect" in str(one.message) for one in caught) == 1 and month in str(fit)
    close(fit.model.r0, history.rates[-1])
    with pytest.warns(UserWarning, match=month):
        jxr.calibrate(vasicek(), jxr.MomentLoss(history))


@pytest.mark.parametrize(("end", "dates"), [("2018", "2014-01.* to 2018-12"), ("2017-07", "2012-08.* to 2017-07")])
def test_a_frozen_tenor_is_named_with_its_dates(end, dates, tmp_path, capsys):
    panel = TABLE.panel(["1y", "5y"], start=1990, end=end)
    yields = np.array(panel.yields)
    yields[-60:, 1] = yields[-60, 1]
    frozen = jxr.Panel(yields=yields, tenors=[1, 5], dt=1 / 12, quotes="par", dates=panel.dates)
    with pytest.warns(UserWarning, match=f"5y stays at .* from {dates}"):
        jxr.calibrate(vasicek(), jxr.LikelihoodLoss(frozen), free=["level"])
    pd.DataFrame(100 * yields, panel.dates, ["1y", "5y"]).to_csv(tmp_path / "curves.csv")
    assert main(["inspect", str(tmp_path / "curves.csv")]) == 0 and "5y stays at" in capsys.readouterr().err


def test_real_and_simulated_rates_raise_no_alarm():
    assert TABLE.panel()._suspects() == ()
    # Every month was once the last.
    rates = TABLE.history("3m").rates
    assert not [end for end in range(24, len(rates)) if jxr.History(rates=rates[end - 24 : end], dt=1 / 12)._suspects()]
    paths = np.asarray(semi_markov().simulate(KEY, paths=200, years=50).rates)
    assert sum(bool(jxr.History(rates=path, dt=1 / 12)._suspects()) for path in paths) <= 2


def test_rates_of_sixty_percent_are_plausible_where_the_data_have_them():
    rates = vasicek(r0=0.6, speed=1, level=0.6, sigma=0.1).simulate(KEY, paths=1, years=30).rates[0]
    fit = jxr.calibrate(vasicek(level=0.5), jxr.LikelihoodLoss(jxr.History(rates=rates, dt=1 / 12)))
    assert fit.model.level > 0.5 and fit.model.sigma > 0.09 and "Implausible" not in str(fit)


def test_a_part_that_frees_more_than_usual_says_so():
    with pytest.warns(UserWarning, match="frees dynamics.r0, dynamics.risk_premium too"):
        theta, build = jxr.unconstrain(semi_markov(), ["dynamics"])
    assert set(theta) == set(build.free) > {"dynamics.r0"}
    with warnings.catch_warnings(action="error"):
        jxr.unconstrain(semi_markov(), ["duration", "dynamics", "dynamics.r0", "dynamics.risk_premium"])
    loss = jxr.BondPriceLoss(TABLE.curve())
    assert (
        jxr.unconstrain(vasicek(), loss=loss)[1].free
        == jxr.calibrate(vasicek(), loss).free
        == ("r0", "speed", "level", "sigma")
    )


def test_curves_by_the_index_of_their_term(read):
    rows = [
        f"2019-06-30,{name},{term}.0,{first + 0.0007 * term:.4f}"
        for name, first in (("AA", 0.011), ("BB", 0.024))
        for term in range(1, 7)
    ]
    text = "\n".join(["as_of,market,term_index,spot_rate", *rows])
    assert sorted(read(text).tenors) == sorted([*range(1, 7)] * 2)
    close(read(text, columns=["AA"]).curve().zero_rate([1, 6]), [0.0117, 0.0152])


def test_a_curve_by_dates_of_maturity(read):
    text = "date,zero_rate,discount_factor\n2026-03-31,4.1,0.959829\n2028-03-31,3.8,0.892258\n2035-03-31,4.0,0.670320\n"
    with pytest.raises(ValueError, match="Set curve_date"):
        read(text)
    curve = read(text, curve_date="2025-03-31").curve()
    assert str(curve.date) == "2025-03-31"
    close(curve.bond_price([1, 3, 10]), [0.959829, 0.892258, 0.670320], 0, 1e-6)
