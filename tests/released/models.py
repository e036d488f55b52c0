"""The models that the programs share, each built when it is asked for."""

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxrates as jxr

ALTERNATE = [[0, 1], [1, 0]]
TODAY = {"r0": 0.03, "risk_premium": 0.2}
TWO_REGIMES = {"speed": [0.2, 0.8], "level": [0.025, 0.07]}


class Reverting(eqx.Module):
    speed: jax.Array = jxr.parameter(lower=0)
    level: jax.Array = jxr.parameter()

    def __call__(self, t, r):
        return self.speed * (self.level - r)


class Power(eqx.Module):
    sigma: jax.Array = jxr.parameter(lower=0)
    power: float = eqx.field(static=True)

    def __call__(self, t, r):
        return self.sigma * r**self.power


def rising_drift(t):
    return 0.008 - 0.005 * jnp.exp(-0.3 * t)


def falling_speed(t):
    return 0.15 + 0.1 / (1 + t)


def falling_sigma(t):
    return 0.008 + 0.006 * jnp.exp(-0.2 * t)


def moving_level(t, r):
    return 0.5 * (0.05 - 0.03 * jnp.exp(-0.4 * t) - r)


def coupled(t, x):
    return jnp.array([0.6 * (x[1] - x[0]), 0.2 * (0.04 - x[1])])


def first_factor(x):
    return x[0]


def curve():
    return jxr.Curve.from_zero_rates([1, 5.2, 20], [0.02, 0.03, 0.035])


def two_vasiceks():
    return jxr.Vasicek(sigma=[0.006, 0.02], **TWO_REGIMES, **TODAY)


def lognormal(**changes):
    return jxr.MeanRevertingLognormal(**{"speed": 0.3, "level": 0.06, "sigma": 0.2, **TODAY} | changes)


def randomized(**changes):
    laws = {"new_level": jxr.LogUniform(mean=0.06, log_std=0.4), "duration": jxr.Gamma(shape=2, scale=3)}
    return jxr.RandomizedRegimes(**{"speed": 0.3, "level": 0.04, "sigma": 0.15, **TODAY, **laws} | changes)


def switching(dynamics, duration):
    return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=ALTERNATE, regime=[0.7, 0.3], age=1.5)


def quadratic(**changes):
    state = {"state": 1.0, "intercept": [0.02, 0.12], "persistence": [0.97, 0.92], "sigma": [0.08, 0.2]}
    rate = {"a0": [0.006, 0.012], "a1": [0.0048, 0.0024], "a2": [0.024, 0.018], "risk_premium": 0.2}
    return jxr.QuadraticRegimes(**state | rate | {"transitions": [[0.98, 0.02], [0.05, 0.95]]} | changes)


MODELS = {
    "vasicek": lambda: jxr.Vasicek(r0=0.03, speed=0.15, level=0.05, sigma=0.02, risk_premium=0.2),
    "vasicek-defaults": lambda: jxr.Vasicek(r0=-0.005, speed=2.0, level=0.02, sigma=0.03),
    "cir": lambda: jxr.CIR(r0=0.03, speed=0.2, level=0.05, sigma=0.1, risk_premium=0.2),
    "cir-without-feller": lambda: jxr.CIR(r0=0.05, speed=0.1, level=0.1, sigma=0.25),
    "hull-white": lambda: jxr.HullWhite(r0=0.03, drift=0.006, speed=0.15, sigma=0.01),
    "hull-white-steps": lambda: jxr.HullWhite(
        drift=jxr.Steps(times=[4.2], values=[0.002, 0.008]),
        speed=jxr.Steps([1.3], [0.4, 0.15]),
        sigma=jxr.Steps([2.6], [0.015, 0.01]),
        **TODAY,
    ),
    "hull-white-functions": lambda: jxr.HullWhite(
        drift=rising_drift, speed=falling_speed, sigma=falling_sigma, resolution=2, **TODAY
    ),
    "lognormal": lambda: lognormal(shift=0.01),
    "black-karasinski": lambda: lognormal(compensation="none", resolution=2),
    "lognormal-steps": lambda: lognormal(level=jxr.Steps([4.2], [0.05, 0.02]), compensation=0.01),
    "randomized": randomized,
    "randomized-uniform": lambda: randomized(
        new_level=jxr.LogNormal(mean=0.06, log_std=0.3),
        duration=jxr.Weibull(shape=1.5, scale=1.2),
        first_switch="uniform",
        shift=0.01,
    ),
    "randomized-aged": lambda: randomized(
        duration=jxr.LogNormal(mean=3, log_std=0.5), first_switch=2.0, compensation="none", resolution=2
    ),
    "randomized-exponential": lambda: randomized(
        duration=jxr.Exponential(mean=2), first_switch="equilibrium", compensation=0.01
    ),
    "randomized-schedule": lambda: randomized(duration=jxr.Schedule(times=[1.3, 4.2, 4.7]), compensation="exact"),
    "markov": lambda: jxr.SemiMarkov.from_generator(
        dynamics=two_vasiceks(), generator=[[-1 / 3, 1 / 3], [1 / 2, -1 / 2]], regime=1
    ),
    "semi-markov": lambda: switching(two_vasiceks(), jxr.Weibull(shape=[2, 1.5], scale=[4, 2])),
    "semi-markov-by-pair": lambda: jxr.SemiMarkov(
        dynamics=jxr.Vasicek(r0=0.03, speed=0.5, level=[0.02, 0.04, 0.08], sigma=0.01, risk_premium=[0, 0.1, 0.3]),
        duration=jxr.Gamma(shape=2, scale=[[0.5, 1, 0.6], [0.4, 1, 0.8], [0.7, 0.3, 1]]),
        transitions=[[0.2, 0.5, 0.3], [0.6, 0, 0.4], [0.5, 0.5, 0]],
        regime=2,
        age=[0.5, 1, 0.25],
    ),
    "markov-cir": lambda: jxr.SemiMarkov(
        dynamics=jxr.CIR(sigma=[0.15, 0.08], **TWO_REGIMES, **TODAY),
        duration=jxr.Exponential([3, 2]),
        transitions=ALTERNATE,
        resolution=1,
    ),
    "semi-markov-steps": lambda: switching(
        jxr.HullWhite(drift=jxr.Steps([1.3], [[0.004, 0.03], [0.008, 0.02]]), speed=[0.2, 0.4], sigma=0.01, **TODAY),
        jxr.Exponential([3, 2]),
    ),
    "semi-markov-functions": lambda: switching(
        jxr.HullWhite(drift=[rising_drift, 0.02], speed=0.3, sigma=falling_sigma, **TODAY), jxr.Exponential([3, 2])
    ),
    "semi-markov-diffusion": lambda: switching(
        jxr.Diffusion(drift=Reverting(**TWO_REGIMES), volatility=[0.012, 0.02], **TODAY), jxr.Weibull([2, 1.5], [4, 2])
    ),
    "quadratic": quadratic,
    "quadratic-by-period": lambda: quadratic(
        transitions=[[[0.5, 0.5], [0.3, 0.7]], [[0.1, 0.9], [0.6, 0.4]], [[0.8, 0.2], [0.3, 0.7]]],
        regime=[0.4, 0.6],
        dt=0.5,
        resolution=2,
    ),
    "diffusion": lambda: jxr.Diffusion(drift=Reverting(0.3, 0.05), volatility=Power(0.15, 0.75), **TODAY),
    "diffusion-reflected": lambda: jxr.Diffusion(
        r0=0.012, drift=moving_level, volatility=0.02, lower=0.01, resolution=2
    ),
    "two-factors": lambda: jxr.TwoFactorDiffusion(
        state=[0.01, 0.02],
        drift=Reverting([0.2, 0.8], [0.02, 0.03]),
        volatility=[0.01, 0.02],
        correlation=-0.4,
        risk_premium=[0.2, 0.1],
    ),
    "two-factors-reflected": lambda: jxr.TwoFactorDiffusion(
        state=[0.005, 0.01], drift=coupled, volatility=[0.02, 0.01], rate=first_factor, lower=[0, None], resolution=2
    ),
    "fitted": lambda: jxr.FittedToCurve(model=MODELS["vasicek"](), curve=curve()),
    "fitted-markov": lambda: jxr.FittedToCurve(model=MODELS["markov"](), curve=curve()),
}
