"""What rounding does to dates, time values and 32 bits, and what a day basis does to a price."""

import jax
import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import close, thorough


def hull_white(speed, sigma, rate):
    return jxr.FittedToCurve(
        model=jxr.Vasicek(r0=0, speed=speed, level=0, sigma=sigma), curve=jxr.Curve.from_zero_rates([30], [rate])
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_coupon_on_the_day_of_expiry_is_not_the_holders(dtype):
    amounts = np.full(60, 0.05 / 12) + (np.arange(60) == 59)
    bond = jxr.CouponBond(np.cumsum(np.full(60, 1 / 12, dtype)), amounts)
    close(hull_white(0.1, 0.01, 0.05).price(jxr.BondOption(3, bond, 1)), 0.008845, 0, 1e-6)


def test_maturities_that_differ_by_rounding_have_one_convention():
    years, yields = np.array([0.5, 1, 2]), [0.01, 0.04, 0.05]
    exact, summed = (jxr.Curve.from_par_yields(times, yields) for times in (years, years - 2e-16))
    close([summed.rates, exact.par_yield(years - 2e-16)], [exact.rates, yields])


def test_a_price_that_is_all_intrinsic_value_has_no_volatility():
    model, payer = hull_white(0.05, 0.005, 0.03), jxr.Swaption(0.25, 5, strike=[-0.02, 0.03])
    with pytest.raises(ValueError, match="Quote 0 of 2: .* tells no volatility"):
        jxr.implied_volatility(payer, prices := model.price(payer), model)
    found = jax.jit(lambda prices: jxr.implied_volatility(payer, prices, model))(prices)
    assert np.isnan(found[0]) and 0.004 < found[1] < 0.005


@pytest.mark.parametrize("bits", [64, 32])
def test_a_model_meets_its_own_volatilities_far_from_the_money(bits):
    strikes = 0.03045 + np.linspace(0, 0.02, 9)
    quotes = jxr.implied_volatility(
        jxr.Swaption(0.25, 2, strikes),
        hull_white(0, 0.005, 0.03).price(jxr.Swaption(0.25, 2, strikes)),
        hull_white(0, 0.005, 0.03),
    )
    close(quotes, 0.0052, 0.02)
    with jax.enable_x64(bits == 64):
        loss = jxr.OptionLoss(jxr.Swaption(0.25, 2, strikes), volatilities=np.asarray(quotes))
        assert 100 * loss(hull_white(0, 0.005, 0.03)) ** 0.5 < (1e-4 if bits == 64 else 0.1)


@thorough
@pytest.mark.parametrize(("speed", "sigma"), [(0.1, 0.02), (0.1, 0.05), (0.3, 0.005), (0.05, 0.2)])
def test_options_under_cir_in_32_bits(speed, sigma):
    def prices():
        strikes = [0.005, 0.045, 0.051, 0.06, 0.09]
        options = [jxr.Swaption(*times, strikes, kind) for times in ((1, 1), (5, 10)) for kind in ("payer", "receiver")]
        return jxr.CIR(r0=0.05, speed=speed, level=0.05, sigma=sigma).price([*options, jxr.Swaption(1, 1)])

    exact = prices()
    with jax.enable_x64(False):
        close(prices(), exact, 0, 2e-6)
        model, deep = jxr.CIR(r0=0.03, speed=0.1, level=0.04, sigma=0.05), jxr.Swaption(0.25, 1, strike=0.005)
        with pytest.raises(ValueError, match="tells no volatility"):
            jxr.implied_volatility(deep, model.price(deep), model)


def test_actual_360_scales_the_strike_and_the_volatility():
    model, times = hull_white(0.05, 0.01, 0.03), np.arange(1, 6.0)
    for kind, arguments in ((jxr.Swaption, (2, 5)), (jxr.Cap, (times,)), (jxr.Floor, (times,))):
        actual, plain = kind(*arguments, 0.03, day_basis=360), kind(*arguments, 0.03 * 365 / 360)
        close(model.price(actual), price := model.price(plain))
        close(
            jxr.implied_volatility(actual, price, model), jxr.implied_volatility(plain, price, model) * 360 / 365, 1e-9
        )
    with pytest.raises(ValueError, match="day_basis must be 360"):
        jxr.Swaption(1, 1, day_basis=30)
