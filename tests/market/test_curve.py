import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxrates as jxr
from tests.helpers import close

TENORS = np.array([1 / 12, 0.25, 0.5, 0.75, 1, 2, 5, 10, 30])
TREASURY = "Date,1 Mo,6 Mo,1 Yr,10 Yr\n12/31/24,,4.24,4.16,4.58\n12/30/24,4.43,4.25,4.17,4.55\n12/25/24,,,,\n"


@given(st.floats(-0.01, 0.15), st.lists(st.floats(-0.002, 0.002), min_size=9, max_size=9))
def test_a_bootstrapped_curve_returns_its_quotes(start, moves):
    yields = start + np.cumsum(moves) / (1 + 50 * abs(start))
    close(jxr.Curve.from_par_yields(TENORS, yields).par_yield(TENORS), yields, 0, 1e-14)


def test_zero_rates_in_any_order_and_their_gradient():
    curve = jxr.Curve.from_zero_rates([2, 1], [0.03, 0.02])
    assert curve.maturities.tolist() == [1, 2]
    close(curve.zero_rate([0, 0.5, 1.5, 2, 4]), [0.02, 0.02, 0.04 / 1.5, 0.03, 0.035])
    slope = jax.grad(lambda y: jxr.Curve.from_par_yields([0.5], y[None]).bond_price(0.5))(0.04)
    close(slope, -0.5 / 1.02**2)
    with pytest.raises(TypeError, match="maturities must be static"):
        jax.jit(lambda t: jxr.Curve.from_zero_rates(t, [0.02]))(np.ones(1))


def test_curves_from_tables(read):
    treasury = read(TREASURY)
    close(treasury.curve().par_yield([0.5, 1, 10]), [0.0424, 0.0416, 0.0458])
    close(treasury.curve("2024-12").maturities, [0.5, 1, 10])
    close(treasury.curve("2024-12-30", quotes="zero").zero_rate(1 / 12), 0.0443)
    close(read("Date,SVENY01,SVENY02\n2013-12-31,0.15,1.39\n").curve().zero_rate([1, 2]), [0.0015, 0.0139])
    close(jxr.example_rates().curve().par_yield(10), 0.0269)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda read: read(TREASURY).curve("2024-12-25"), "no quotes for the date 2024-12-25.*2024-12-30"),
        (lambda read: read(TREASURY).curve("2025-01-02"), "no quotes for the date 2025-01-02.*2024-12-31"),
        (lambda read: read("date,1y,2y\n2020-01,1.5,2\n").curve(), "Set quotes to par or zero"),
        (lambda read: read("date,a,b\n2020-01,1.5,2\n").curve(), "needs columns named by tenor"),
        (lambda read: read("date,1y,12m\n2020-01,1.5,2\n").curve(quotes="par"), "both have the tenor 1y"),
        (lambda _: jxr.Curve.from_zero_rates([], []), "at least one quote, but maturities is empty"),
        (lambda _: jxr.Curve.from_par_yields([1, 2], [0.02]), "maturities and yields must be lists of one length"),
        (lambda _: jxr.Curve.from_zero_rates([1, 1], [0.02, 0.03]), "maturities must be different"),
        (lambda _: jxr.Curve.from_par_yields([1, 2], [4.1, 4.2]), "yields is .*Rates are decimals"),
        (lambda _: jxr.Curve.from_zero_rates([1, 2], [0.02, np.nan]), "rates is .*must be finite"),
        (lambda _: jxr.Curve.from_par_yields([20, 30], [0.01, 0.5]), "No positive prices"),
    ],
)
def test_bad_curves_name_the_argument(read, call, message):
    with pytest.raises(ValueError, match=message):
        call(read)


@pytest.mark.parametrize(
    "options", [{"interpolation": "smooth"}, {"interpolation": "smith_wilson", "ultimate_rate": 0.03, "alpha": 0.1}]
)
def test_a_bad_curve_in_a_batch_changes_no_other(options):
    def rate(yields):
        return jxr.Curve.from_par_yields([1, 5, 10], yields, **options).zero_rate(7)

    good = np.array([0.02, 0.03, 0.035])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(rate)))(np.array([good, good * [1, np.nan, 1], 100 * good]))
    value, slope = jax.value_and_grad(rate)(good)
    close([values[0], *slopes[0]], [value, *slope], 1e-9)
    assert np.isnan(values[1:]).all()
