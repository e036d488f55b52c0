"""The models that are timed."""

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
