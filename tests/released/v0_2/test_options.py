"""Each instrument under Hull–White, implied volatilities, and the loss of options."""

import numpy as np
import pytest

import jaxrates as jxr

from ..pins import BP, close, hold
from .models import hull_white, market
from .pins import EUROPEAN

VOLATILITY = 0.1 * BP
"""These options gain over 0.2 of their notional for each unit of normal volatility, so this follows from EUROPEAN."""


def test_each_instrument():
    bond = jxr.CouponBond(times=[1.5, 2.5, 3.5], amounts=[0.03, 0.03, 1.03])
    instruments = [
        bond,
        jxr.BondOption(expiry=1, maturity=5, strike=0.9),
        jxr.BondOption(2, bond, strike=1.02, kind="put"),
        jxr.Cap(times=[1, 2, 3], strike=[0.02, 0.03]),
        jxr.Floor([1, 2, 3], 0.025),
        jxr.Swaption(expiry=2, tenor=5),
        jxr.Swaption(2, 5, strike=0.03, kind="receiver", frequency=2),
    ]
    hold("hull-white: options", hull_white().price(instruments), 0, EUROPEAN)


def test_implied_volatilities():
    swaption = jxr.Swaption(2, 5, strike=0.035)
    hold("implied volatility, normal", jxr.implied_volatility(swaption, 0.012, market()), 0, VOLATILITY)
    black = jxr.implied_volatility(swaption, 0.012, market(), kind="lognormal")
    hold("implied volatility, lognormal", black, 0, VOLATILITY / 0.03)
    with pytest.raises(ValueError):
        jxr.implied_volatility(swaption, -0.01, market())


def test_the_loss_of_options():
    loss = jxr.OptionLoss([jxr.Swaption(1, 2), jxr.Swaption(5, 2)], volatilities=[0.006, 0.009], weights=[1, 3])
    assert isinstance(loss, jxr.AbstractLoss)
    hold("option loss: root", np.sqrt(loss(hull_white())), 0, 100 * VOLATILITY)
    close((2 * loss)(hull_white()), 2 * loss(hull_white()))
