"""Swaptions under regimes against regimelib's, and a Hull–White fit against QuantLib's."""

import dataclasses
from typing import Any

import jax
import numpy as np
import QuantLib as ql
import regimelib

import jaxrates as jxr

from .timing import race

GENERATOR, SPEED, LEVELS, SIGMAS = [[-1 / 6, 1 / 6], [1 / 2, -1 / 2]], 0.1, [0.025, 0.06], [0.006, 0.02]
STRIKE, TABLE = 0.03, [(expiry, tenor) for expiry in (1, 2, 5, 10, 15) for tenor in (2, 5, 10, 15, 20)]

_TODAY, _YEARS, _CALENDAR = ql.Date(15, 1, 2020), ql.SimpleDayCounter(), ql.NullCalendar()


def switching() -> jxr.SemiMarkov:
    dynamics = jxr.Vasicek(r0=0.03, speed=SPEED, level=LEVELS, sigma=SIGMAS)
    return jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=GENERATOR)


def regimelib_price(expiry: int, tenor: int, grid: tuple[int, int] | None = None, rtol: float = 1e-10) -> float:
    """Of a payer. With the nodes and the steps of a grid, it is Bermudan."""
    model = regimelib.SwitchingVasicek(regimelib.RegimeChain(GENERATOR), 0.03, SPEED, LEVELS, SIGMAS)
    dates = list(range(expiry, expiry + tenor + 1))
    swaption = regimelib.Swaption("payer", expiry, dates[1:], STRIKE, exerciseTimes=dates[:-1] if grid else None)
    if grid is None:
        swaption.setPricingEngine(regimelib.NumericalSwitchingEngine(model, regime=0, rtol=rtol))
    else:
        swaption.setPricingEngine(regimelib.SwitchingFDEngine(model, regime=0, n=grid[0], steps=grid[1]))
    return swaption.NPV()


def handle(curve: jxr.Curve) -> Any:
    """A curve of flat forward rates between whole years, on a calendar whose years are all alike."""
    ql.Settings.instance().evaluationDate = _TODAY
    prices = np.asarray(curve.bond_price(np.arange(41.0))).tolist()
    return ql.YieldTermStructureHandle(ql.DiscountCurve([_date(n) for n in range(41)], prices, _YEARS))


def quantlib_price(curve: Any, engine: Any, expiry: int, tenor: int, strike: float, is_bermudan: bool = False) -> float:
    dates = [_date(expiry + n) for n in range(tenor + 1)]
    schedule = ql.MakeSchedule(dates[0], dates[-1], ql.Period("1Y"), calendar=_CALENDAR, convention=ql.Unadjusted)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, strike, _YEARS, schedule, _index(curve), 0, _YEARS)
    swaption = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]) if is_bermudan else ql.EuropeanExercise(dates[0]))
    swaption.setPricingEngine(engine)
    return swaption.NPV()


def _date(years: int) -> Any:
    return _TODAY + ql.Period(years, ql.Years)


def _index(curve: Any) -> Any:
    return ql.IborIndex("", ql.Period("1Y"), 0, ql.EURCurrency(), _CALENDAR, ql.Unadjusted, False, _YEARS, curve)


def hull_white_fits(rounds: int) -> None:
    """Both minimise the squared misses of normal volatilities. The quotes are those of the regimes above."""
    curve, options = jxr.Curve.from_zero_rates([1, 10, 40], [0.02, 0.03, 0.035]), [jxr.Swaption(*x) for x in TABLE]
    quotes = jxr.implied_volatility(options, jxr.FittedToCurve(model=switching(), curve=curve).price(options), curve)
    start = jxr.FittedToCurve(model=jxr.Vasicek(r0=0, speed=0.03, level=0, sigma=0.01), curve=curve)
    loss, theirs, helpers = jxr.OptionLoss(options, volatilities=quotes), handle(curve), []
    for (expiry, tenor), quote in zip(TABLE, quotes.tolist(), strict=True):
        # QuantLib's volatilities are per root year of 365 days.
        quote *= (365 * expiry / (_date(expiry) - _TODAY)) ** 0.5
        periods, quoted = [ql.Period(n, ql.Years) for n in (expiry, tenor)], ql.QuoteHandle(ql.SimpleQuote(quote))
        terms = _index(theirs), ql.Period("1Y"), _YEARS, _YEARS, theirs, ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(ql.SwaptionHelper(*periods, quoted, *terms, ql.nullDouble(), 1.0, ql.Normal))

    def ours() -> list[float]:
        found = jxr.calibrate(start, loss, free=["model.speed", "model.sigma"]).model.model
        return [float(found.speed), float(found.sigma)]

    def quantlib() -> list[float]:
        model = ql.HullWhite(theirs, 0.03, 0.01)
        for helper in helpers:
            helper.setPricingEngine(ql.JamshidianSwaptionEngine(model))
        model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 100, 1e-8, 1e-8, 1e-8))
        return list(model.params())

    race("A Hull–White fit to 25 swaptions", {"jaxrates": ours}, {"QuantLib": quantlib}, rounds)
    print(f"  Speed and sigma: {np.round(ours(), 7)} against {np.round(quantlib(), 7)}.")


def run(quick: bool) -> None:
    model, pairs, rounds = switching(), TABLE[:2] if quick else TABLE, 1 if quick else 5
    table = [jxr.Swaption(*pair, STRIKE) for pair in pairs]
    prices = jax.jit(lambda model: model.price(table))
    total = jax.jit(jax.value_and_grad(lambda model: model.price(table).sum()))
    ours = {"prices": lambda: prices(model)} | ({} if quick else {"their sum's gradient": lambda: total(model)})
    peer = {"regimelib": lambda: np.array([regimelib_price(*pair, rtol=1e-6) for pair in pairs])}
    race(f"{len(pairs)} European swaptions under two Markov regimes", ours, peer, min(rounds, 3))
    print(f"  The prices differ by at most {abs(prices(model) - peer['regimelib']()).max():.1e}.")
    if quick:
        return

    bermudan = jax.jit(lambda model: model.price(jxr.Swaption(2, 5, STRIKE, exercise="bermudan")))
    truth = float(dataclasses.replace(model, resolution=4).price(jxr.Swaption(2, 5, STRIKE, exercise="bermudan")))
    grids = [(n + 1, n // 4) for n in (200, 300, 400, 600, 1000, 2000)]
    grid = next(grid for grid in grids if abs(regimelib_price(2, 5, grid) - truth) <= 1e-5)
    peer = {"regimelib": lambda: regimelib_price(2, 5, grid)}
    race("A Bermudan swaption, 2 years into 5, to 1e-5", {"jaxrates": lambda: bermudan(model)}, peer, 15)
    print(f"  Errors: {bermudan(model) - truth:.1e}, and {peer['regimelib']() - truth:.1e} on a grid of {grid}.")
    hull_white_fits(15)
