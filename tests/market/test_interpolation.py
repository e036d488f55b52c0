"""Smooth and Smith–Wilson curves against independent figures, and curves as JAX values."""

import json
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql

import jaxrates as jxr
from jaxrates._core.parameters import parameters
from jaxrates._market.curve import forward_rate, log_price
from tests.helpers import check_gradient, close, thorough_case, vasicek

YEARS, YIELDS = [1, 2, 5, 10, 30], np.array([0.05, 0.04, 0.035, 0.041, 0.045])
TIMES = np.array([0.3, 1, 3.7, 20, 30, 45])
SMOOTH, SMITH_WILSON = (
    {"interpolation": "smooth"},
    {"interpolation": "smith_wilson", "ultimate_rate": 0.0345, "alpha": 0.123101},
)
KINDS = pytest.mark.parametrize("options", [{}, SMOOTH, SMITH_WILSON], ids=["flat", "smooth", "smith_wilson"])
# EIOPA's euro curve of 2022-08-31: annually compounded zero rates for 1 to 20 years, in percent.
EIOPA = [1.745, 2.085, 2.115, 2.142, 2.173, 2.201, 2.227, 2.261, 2.295, 2.333]
EIOPA += [2.382, 2.390, 2.400, 2.411, 2.408, 2.384, 2.347, 2.308, 2.274, 2.249]


@pytest.mark.parametrize(
    ("options", "peer_class", "months"),
    [
        ({}, ql.PiecewiseLogLinearDiscount, 6),
        ({"compounding": "annual"}, ql.PiecewiseLogLinearDiscount, 12),
        (SMOOTH, ql.PiecewiseNaturalLogCubicDiscount, 6),
    ],
)
def test_the_bootstrap_agrees_with_quantlib(options, peer_class, months):
    today, basis = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    helpers = []
    for term, coupon in zip(YEARS, YIELDS, strict=True):
        schedule = ql.MakeSchedule(today, today + ql.Period(term, ql.Years), ql.Period(months, ql.Months))
        price = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(ql.FixedRateBondHelper(price, 0, 100, schedule, [coupon], basis, ql.Unadjusted))
    peer, curve = peer_class(today, helpers, basis), jxr.Curve.from_par_yields(YEARS, YIELDS, **options)
    close(curve.bond_price(TIMES), [peer.discount(t, True) for t in TIMES], 1e-10)


def test_smith_wilson_extends_the_supervisors_curve_as_published():
    curve = jxr.Curve.from_zero_rates(range(1, 21), np.array(EIOPA) / 100, compounding="annual", **SMITH_WILSON)
    close(100 * np.expm1(curve.zero_rate([30, 60, 100, 150])), [2.356, 2.846, 3.086, 3.208], 0, 0.0015)
    close([curve.forward_rate(math.inf), curve.zero_rate(math.inf)], math.log(1.0345))


@pytest.mark.parametrize(("years", "alpha"), [([5], 0.1), ([1 / 12, 0.25, 2, 10, 30], 0.05), (YEARS, 2.0)])
def test_smith_wilson_is_the_sum_of_wilson_functions(years, alpha):
    years, ultimate = np.array(years), math.log(1.0345)
    rates = YIELDS[: len(years)]

    def wilson(t):
        early, late = np.minimum.outer(t, years), np.maximum.outer(t, years)
        heart = alpha * early - np.exp(-alpha * late) * np.sinh(alpha * early)
        return np.exp(-ultimate * np.add.outer(t, years)) * heart

    weights = np.linalg.solve(wilson(years), np.exp(-rates * years) - np.exp(-ultimate * years))
    curve = jxr.Curve.from_zero_rates(years, rates, **SMITH_WILSON | {"alpha": alpha})
    close(curve.bond_price(TIMES), np.exp(-ultimate * TIMES) + wilson(TIMES) @ weights, 1e-9)


@KINDS
def test_quotes_are_repriced_and_forward_rates_are_the_slope_of_log_prices(options):
    curve, between = jxr.Curve.from_par_yields(YEARS, YIELDS, **options), TIMES + 0.1
    close(curve.par_yield(YEARS), YIELDS, 0, 1e-14)
    slopes = np.log(curve.bond_price(between - 1e-5) / curve.bond_price(between + 1e-5)) / 2e-5
    close(curve.forward_rate(between), slopes, 1e-8)
    ends = np.array([0, 0, 1e-9, 1e13, math.inf, math.inf])
    close(curve.forward_rate(ends), curve.zero_rate(ends[[2, 0, 0, 5, 3, 4]]), 1e-8)
    if options:
        knots = np.array([*YEARS, 30.0])
        close(curve.forward_rate(knots - 1e-9), curve.forward_rate(knots + 1e-9), 0, 1e-10)


def test_every_bundled_curve_since_1990_is_repriced_smoothly():
    panel = jxr.example_rates().panel(start=1990)

    def repriced(yields):
        return jxr.Curve.from_par_yields(panel.tenors, yields, **SMOOTH).par_yield(panel.tenors)

    close(jax.jit(jax.vmap(repriced))(panel.yields), panel.yields, 0, 1e-13)


@pytest.mark.parametrize(
    ("options", "modes"),
    [(SMOOTH, [jax.jacrev]), thorough_case(SMITH_WILSON, [jax.jacfwd, jax.jacrev])],
)
def test_gradients_in_the_par_yields(options, modes):
    def answers(yields):
        curve = jxr.Curve.from_par_yields(YEARS, yields, **options)
        return jnp.append(curve.bond_price(TIMES), curve.forward_rate([0, 7, math.inf]))

    check_gradient(answers, YIELDS, modes=modes)


def test_gradients_in_every_number_of_a_smith_wilson_curve():
    def answers(curve):
        return jnp.append(log_price(curve, jnp.asarray(TIMES)), forward_rate(curve, jnp.array([0, 7, math.inf])))

    curve = jxr.Curve.from_zero_rates(YEARS, YIELDS, **SMITH_WILSON, date="2022-08-31")
    sizes = check_gradient(answers, curve, modes=[jax.jacrev])
    assert sizes.alpha > 0 and sizes.ultimate_rate > 0


def test_prices_make_a_curve():
    curve = jxr.Curve.from_prices([10, 1], [0.9, 1.002])
    close(curve.bond_price([1, 10]), [1.002, 0.9])
    slope = jax.grad(lambda price: jxr.Curve.from_prices([2], price[None]).zero_rate(2))
    close(slope(0.9), -1 / 1.8)
    assert np.isnan(jax.jit(slope)(-0.9))


def test_a_date_is_no_leaf_and_compiles_nothing():
    first, second = (jxr.example_rates().curve(date, quotes="zero") for date in ("2008", "2018"))
    undated, traces = jxr.Curve(maturities=first.maturities, rates=first.rates), []

    @jax.jit
    def same(curve):
        traces.append(curve.date)
        return curve

    returned = [same(curve).date for curve in (first, second, undated)]
    assert traces == [None] and returned[1] in (None, second.date) and undated.date is None
    assert jax.tree.structure(first) == jax.tree.structure(second) == jax.tree.structure(undated)
    assert [found.path for found in parameters(first)] == ["rates"]
    assert jax.tree.map(jnp.asarray, second).date == np.datetime64("2018-12-01")
    assert eqx.tree_at(lambda curve: curve.rates, first, second.rates).date is None


@KINDS
def test_a_curve_is_saved_with_what_it_has(options, tmp_path):
    for date in (None, "2022-08-31"):
        curve = jxr.Curve.from_zero_rates(YEARS, YIELDS, **options, date=date)
        jxr.save(tmp_path / "model.json", jxr.FittedToCurve(model=vasicek(), curve=curve))
        saved = json.loads((tmp_path / "model.json").read_text())["model"]["curve"]
        plain = {"class": "Curve", "maturities": YEARS, "rates": YIELDS.tolist()}
        assert saved == plain | options | ({"date": date} if date else {})
        again = jxr.load(tmp_path / "model.json").curve
        assert eqx.tree_equal(again, curve) and again.date == curve.date


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interpolation": "cubic"}, "interpolation must be one of"),
        ({"interpolation": "smith_wilson", "alpha": 0.1}, "Set ultimate_rate to"),
        ({"alpha": 0.1}, "Set interpolation to smith_wilson"),
        (SMITH_WILSON | {"ultimate_rate": 3.45}, "ultimate_rate is 3.45.*Rates are decimals"),
        (SMITH_WILSON | {"alpha": 0}, "alpha is 0, but must be above 0"),
        (SMITH_WILSON | {"ultimate_rate": -0.05, "alpha": 0.01}, "prices fall to zero. Raise alpha"),
        ({"compounding": "discount"}, "30 years implies .* no positive price"),
        ({"compounding": "weekly"}, "compounding must be one of"),
        ({"date": "2022-08"}, "date must be one day"),
    ],
)
def test_bad_options_name_their_cure(options, message):
    with pytest.raises(ValueError, match=message):
        jxr.Curve.from_zero_rates(YEARS, YIELDS, **options)


def test_bad_prices_and_times_are_refused():
    with pytest.raises(ValueError, match="prices of 1, and not of 100"):
        jxr.Curve.from_prices([10, 30], [75, 40])
    with pytest.raises(ValueError, match="prices is .*must be above 0"):
        jxr.Curve.from_prices([10, 30], [0.7, 0])
    with pytest.raises(ValueError, match="t is -1"):
        jxr.Curve.from_prices([10], [0.7]).forward_rate(-1)


def test_smith_wilson_from_swaps_has_a_kernel_at_every_coupon_date(tmp_path):
    years, rates = [1, 2, 5, 10, 20, 30], np.array([5, 4.7, 4.1, 3.8, 3.9, 3.3]) / 100
    options = {"compounding": "annual", "interpolation": "smith_wilson", "ultimate_rate": 0.033, "alpha": 0.1}
    curve = jxr.Curve.from_par_yields(years, rates, **options)
    close(curve.bond_price([13, 25, 60]), [0.609796, 0.431377, 0.179376], 0, 5e-7)
    assert curve.maturities.tolist() == years
    jxr.save(
        tmp_path / "model.json", jxr.FittedToCurve(model=jxr.Vasicek(r0=0, speed=0.1, level=0, sigma=0.01), curve=curve)
    )
    assert jxr.load(tmp_path / "model.json").curve == curve
    with jax.enable_x64(False):
        close(
            jxr.Curve.from_par_yields(years, rates, **options).bond_price([13, 25, 60]),
            [0.609796, 0.431377, 0.179376],
            0,
            1e-5,
        )
