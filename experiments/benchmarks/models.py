"""The models that are timed."""

import numpy as np

import jaxrates as jxr

from ..goutte_boroumand_porcher import example


def vasicek() -> jxr.Vasicek:
    return jxr.Vasicek(r0=0.03, speed=0.22, level=0.05, sigma=0.01)


def cir() -> jxr.CIR:
    return jxr.CIR(r0=0.03, speed=0.22, level=0.05, sigma=0.1)


def lognormal() -> jxr.MeanRevertingLognormal:
    return jxr.MeanRevertingLognormal(r0=0.03, speed=0.1, level=0.05, sigma=0.2)


def randomized_regimes(compensation: str = "exact") -> jxr.RandomizedRegimes:
    laws = {"new_level": jxr.LogUniform(mean=0.064, log_std=0.4), "duration": jxr.Gamma(shape=2, scale=10)}
    return jxr.RandomizedRegimes(r0=0.03, speed=0.22, level=0.05, sigma=0.13, compensation=compensation, **laws)


def semi_markov() -> jxr.SemiMarkov:
    dynamics = jxr.Vasicek(r0=0.03, speed=[0.2, 0.8], level=[0.025, 0.07], sigma=[0.006, 0.02])
    return jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Weibull([2, 0.7], [6, 2]), transitions=[[0, 1], [1, 0]])


def quadratic() -> jxr.QuadraticRegimes:
    return example()


def factors() -> jxr.Floored:
    """Close to the fit to the US Treasury's curves."""
    dynamics = jxr.GaussianFactors(
        state=[0.04, 0.035, 0.045],
        speed=[0.5, 0.3, 0.04],
        level=[0.02, 0.025, 0.04],
        sigma=[[0.004, 0.015, 0.009], [0.012, 0.03, 0.014]],
        correlation=np.eye(3),
        form="chain",
        pricing_speed=[0.62, 0.6, 0.01],
        pricing_level=0.25,
    )
    regimes = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([3, 1.5]), transitions=[[0, 1], [1, 0]])
    return jxr.Floored(model=regimes)
