"""Bond prices against regimelib's thirty at equal accuracy, and the quadratic model's cost by maturity."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
import regimelib

import jaxrates as jxr

from ..common import table
from ..goutte_boroumand_porcher import example
from .timing import medians, race

YEARS = np.arange(1.0, 31)
GENERATOR = [[-1 / 6, 1 / 6], [1 / 2, -1 / 2]]
# regimelib cannot switch the speed.
SPEED, LEVELS, SIGMAS = 0.3, [0.025, 0.07], [0.006, 0.02]


def regimelib_prices(rtol: float) -> np.ndarray:
    model = regimelib.SwitchingVasicek(regimelib.RegimeChain(GENERATOR), 0.03, SPEED, LEVELS, SIGMAS)
    engine, prices = regimelib.NumericalSwitchingEngine(model, regime=0, rtol=rtol), []
    for maturity in YEARS:
        bond = regimelib.ZeroCouponBond(maturity)
        bond.setPricingEngine(engine)
        prices.append(bond.NPV())
    return np.array(prices)


def yield_error(prices: np.ndarray, truth: np.ndarray) -> float:
    return float(np.max(abs(np.log(prices / truth)) / YEARS))


def quickest_peer(accuracy: float) -> tuple[float, Callable[[], np.ndarray]]:
    """regimelib at the loosest tolerance that is this accurate."""
    truth = regimelib_prices(1e-13)
    rtol = next(rtol for rtol in 10.0 ** -np.arange(3, 14) if yield_error(regimelib_prices(rtol), truth) <= accuracy)
    return rtol, lambda: regimelib_prices(rtol)


def quadratic_cost(periods: Sequence[int]) -> None:
    model, rows = example(), []
    for count in periods:
        months = np.arange(1, count + 1) / 12
        compiled = jax.jit(lambda model, months=months: model.bond_price(months)).lower(model).compile()
        memory = compiled.memory_analysis().temp_size_in_bytes / 1000
        seconds = medians([lambda compiled=compiled: compiled(model)], 31)[0]
        rows.append(
            [count, f"{1e3 * seconds:.2f}", f"{1e6 * seconds / count:.2f}", round(memory), f"{memory / count:.2f}"]
        )
    table("QuadraticRegimes: all monthly prices up to a maturity", ["periods", "ms", "µs each", "kB", "kB each"], rows)


def run(quick: bool) -> None:
    dynamics = jxr.Vasicek(r0=0.03, speed=SPEED, level=LEVELS, sigma=SIGMAS)
    markov = jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=GENERATOR)

    def weibull(resolution: int) -> jxr.SemiMarkov:
        duration = jxr.Weibull(shape=[2, 0.7], scale=[6, 2])
        return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=[[0, 1], [1, 0]], resolution=resolution)

    prices = jax.jit(lambda model: model.bond_price(YEARS))
    with_gradient = jax.jit(jax.value_and_grad(lambda model: model.bond_price(YEARS).sum()))
    general, truth = weibull(1), regimelib_prices(1e-13)
    errors = {"jaxrates, Markov": yield_error(prices(markov), truth)}
    quadratic, monthly = example(), jax.jit(lambda model: model.bond_price(np.arange(1, 361) / 12))
    contenders = {
        "jaxrates, Markov": lambda: prices(markov),
        "jaxrates, 360 quadratic prices": lambda: monthly(quadratic),
    }
    if not quick:
        errors["jaxrates, Weibull"] = yield_error(prices(general), prices(weibull(2)))
        contenders["jaxrates, Weibull, with the gradient of their sum"] = lambda: with_gradient(general)
        jax.clear_caches()
    rtol, peer = quickest_peer(max(errors.values()))
    errors[f"regimelib, rtol {rtol:g}"] = yield_error(peer(), truth)
    table("The largest error in yield", ["", "error"], list(errors.items()))
    race("30 bond prices", contenders, {"regimelib": peer}, 1 if quick else 31)
    quadratic_cost([36] if quick else [360, 720, 1800, 3600])
