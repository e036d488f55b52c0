"""One model of each kind, and every question, for the scripts and the tests that go through them all."""

# The benchmarks also load this file beside the first release, which lacks some of these classes.
from __future__ import annotations

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxrates as jxr

TIMES, LAG, STEP, LOW_RATE, CHANCE = np.array([2.0, 10.0]), 1.0, 0.5, 0.035, 0.8
ALTERNATE = [[0, 1], [1, 0]]
REAL_WORLD = ("Floored", "Transformed")
"""Those that are not free of arbitrage."""


class Reverting(eqx.Module):
    speed: jax.Array = jxr.parameter()
    level: jax.Array = jxr.parameter()

    def __call__(self, t: jax.Array, r: jax.Array) -> jax.Array:
        return self.speed * (self.level - r)


class Power(eqx.Module):
    sigma: jax.Array = jxr.parameter()
    power: float = eqx.field(static=True)

    def __call__(self, t: jax.Array, r: jax.Array) -> jax.Array:
        return self.sigma * r**self.power


def _switching(dynamics: Any, duration: jxr.AbstractDuration) -> jxr.SemiMarkov:
    return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=ALTERNATE, regime=[0.7, 0.3], age=1.5)


def _factors(sigma: Any, level: Any) -> jxr.GaussianFactors:
    speeds = {"speed": [0.5, 0.2], "pricing_speed": [0.4, 0.4]}
    return jxr.GaussianFactors(state=[0.03, 0.04], level=level, sigma=sigma, correlation=-0.3, form="chain", **speeds)


_SHARED: dict[str, Any] = {"r0": 0.03, "risk_premium": 0.2}
_TWO: dict[str, Any] = {"speed": [0.2, 0.8], "level": [0.025, 0.07]}

# Functions, so that each is built in the precision of the moment.
MODELS: dict[str, Callable[[], jxr.AbstractModel]] = {
    "Vasicek": lambda: jxr.Vasicek(speed=0.15, level=0.05, sigma=0.02, **_SHARED),
    "CIR": lambda: jxr.CIR(speed=0.2, level=0.05, sigma=0.1, **_SHARED),
    "HullWhite": lambda: jxr.HullWhite(drift=jxr.Steps([4.2], [0.002, 0.008]), speed=0.15, sigma=0.01, **_SHARED),
    "MeanRevertingLognormal": lambda: jxr.MeanRevertingLognormal(
        speed=0.3, level=0.06, sigma=0.2, shift=0.01, **_SHARED
    ),
    "RandomizedRegimes": lambda: jxr.RandomizedRegimes(
        speed=0.3, level=0.04, sigma=0.15, new_level=jxr.LogUniform(0.06, 0.4), duration=jxr.Gamma(2, 3), **_SHARED
    ),
    "SemiMarkov-Vasicek": lambda: _switching(
        jxr.Vasicek(sigma=[0.006, 0.02], **_TWO, **_SHARED), jxr.Weibull([2, 1.5], [6, 2])
    ),
    "SemiMarkov-CIR": lambda: _switching(jxr.CIR(sigma=[0.15, 0.08], **_TWO, **_SHARED), jxr.Exponential([6, 2])),
    "SemiMarkov-Diffusion": lambda: _switching(
        jxr.Diffusion(drift=Reverting(**_TWO), volatility=[0.012, 0.02], **_SHARED), jxr.Weibull([2, 1.5], [6, 2])
    ),
    "QuadraticRegimes": lambda: jxr.QuadraticRegimes(
        state=1.0,
        intercept=[0.02, 0.12],
        persistence=[0.97, 0.92],
        sigma=[0.08, 0.2],
        a0=[0.006, 0.012],
        a1=[0.0048, 0.0024],
        a2=[0.024, 0.018],
        transitions=[[0.98, 0.02], [0.05, 0.95]],
        risk_premium=0.2,
    ),
    "Diffusion": lambda: jxr.Diffusion(drift=Reverting(0.3, 0.05), volatility=Power(0.15, 0.75), **_SHARED),
    "TwoFactorDiffusion": lambda: jxr.TwoFactorDiffusion(
        state=[0.01, 0.02],
        drift=Reverting([0.2, 0.8], [0.02, 0.03]),
        volatility=[0.01, 0.02],
        correlation=-0.4,
        risk_premium=0.2,
    ),
    "GaussianFactors": lambda: _factors([0.008, 0.015], [0.04, 0.045]),
    "SemiMarkov-GaussianFactors": lambda: jxr.SemiMarkov(
        dynamics=_factors([[0.006, 0.01], [0.015, 0.025]], [[0.03, 0.035], [0.06, 0.05]]),
        duration=jxr.Exponential([6, 2]),
        transitions=ALTERNATE,
        regime=[0.7, 0.3],
    ),
    "Floored": lambda: jxr.Floored(model=MODELS["GaussianFactors"](), floor=0.02),
    "Transformed": lambda: jxr.Transformed(
        model=MODELS["SemiMarkov-GaussianFactors"](), floor=0.005, softness=0.02, scale=0.08, tilt=[0.01, -0.004]
    ),
    "FittedToCurve": lambda: jxr.FittedToCurve(
        model=MODELS["CIR"](), curve=jxr.Curve.from_zero_rates([1.2, 5.2, 20], [0.02, 0.03, 0.035])
    ),
}


def _statistics(model: jxr.AbstractModel, t: Any) -> jax.Array:
    found = model.statistics(t, dt=STEP)
    logs = [found.log_volatility] * isinstance(model, jxr.MeanRevertingLognormal | jxr.RandomizedRegimes)
    return jnp.stack([found.mean, found.std, found.skewness, found.kurtosis, found.volatility, *logs])


QUESTIONS: dict[str, Callable[[jxr.AbstractModel], jax.Array]] = {
    "rate_moment": lambda model: model.rate_moment(TIMES, 2),
    "product_moment": lambda model: model.product_moment(TIMES, LAG),
    "covariance": lambda model: model.covariance(TIMES, LAG),
    "statistics": lambda model: _statistics(model, TIMES),
    "long_run": lambda model: _statistics(model, np.inf),
    "discount_moment": lambda model: model.discount_moment(TIMES, 2),
    "bond_price": lambda model: model.bond_price(TIMES),
    "zero_rate": lambda model: model.zero_rate(TIMES),
    "par_yield": lambda model: model.par_yield(TIMES),
    "long_term_return": lambda model: model.long_term_return(TIMES),
    "long_term_variance": lambda model: model.long_term_variance(TIMES),
    "cdf": lambda model: model.cdf(TIMES, LOW_RATE),
    "quantile": lambda model: model.quantile(TIMES, CHANCE),
    "regime_probabilities": lambda model: model.regime_probabilities(TIMES),
}


def questions_of(name: str) -> list[str]:
    """Those that the model of this name answers."""
    if name in REAL_WORLD:
        return ["bond_price", "zero_rate", "par_yield", "cdf", "quantile"] + ["regime_probabilities"] * (
            name != "Floored"
        )
    if name.startswith(("SemiMarkov", "Quadratic")):
        return list(QUESTIONS)
    lacking = ("cdf", "quantile") if name.startswith("TwoFactor") else ()
    return [question for question in QUESTIONS if question not in (*lacking, "regime_probabilities")]
