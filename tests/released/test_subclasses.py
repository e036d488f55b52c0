"""Models of a user's own, with every documented hook, and all that `run` and `draws` offer them."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.special import ndtr, ndtri

import jaxrates as jxr

from . import questions as ask
from .models import curve
from .pins import CLOSED_FORM, PATH, close, hold


class Walk(jxr.AbstractModel):
    """The one hook that is required."""

    r0: jax.Array = jxr.parameter(free=False)
    sigma: jax.Array = jxr.parameter(lower=0)

    def _sample(self, run, prepared, draws):
        moves = self.sigma * run.dt**0.5 * draws.normal(0, run.steps)
        return {"rates": run.evolve(jnp.add, jnp.full(draws.paths, self.r0), moves)}


class Merton(jxr.AbstractModel):
    """The manual's example."""

    r0: jax.Array = jxr.parameter(free=False)
    drift: jax.Array = jxr.parameter()
    sigma: jax.Array = jxr.parameter(lower=0)

    def _sample(self, run, prepared, draws):
        moves = self.drift * run.dt + self.sigma * run.dt**0.5 * draws.normal(0, run.steps)
        return {"rates": run.evolve(jnp.add, jnp.full(draws.paths, self.r0), moves)}

    def _log_discount(self, maturity, order, risk_neutral):
        mean = self.r0 * maturity + self.drift * maturity**2 / 2
        return -order * mean + (order * self.sigma) ** 2 * maturity**3 / 6


class Gaussian(jxr.AbstractModel):
    """Vasicek's model again, through every hook. Today's rate is not called `r0`."""

    today: jax.Array = jxr.parameter(free=False)
    speed: jax.Array = jxr.parameter(lower=0.01, upper=5)
    level: jax.Array = jxr.parameter()
    sigma: jax.Array = jxr.parameter(lower=0, free=True)
    premium: jax.Array = jxr.parameter(free=False, default=0.2)

    _records = ("rates", "discount")

    def _rate_today(self):
        return self.today

    def _prepare(self, run):
        times = jnp.asarray(run.times)
        return {"means": self.mean_rate(times, run.risk_neutral), "noise": jnp.sqrt(self.rate_variance(run.dt))}

    def _sample(self, run, prepared, draws):
        def advance(gap, shock):
            return gap * jnp.exp(-self.speed * run.dt) + prepared["noise"] * shock

        gaps = run.evolve(advance, jnp.zeros(draws.paths), draws.normal(0, run.steps))
        records = {"rates": prepared["means"][:, None] + gaps}
        if "discount" in run.record:
            records["discount"] = run.discount((records["rates"][1:] + records["rates"][:-1]) * run.dt / 2)
        return records

    def _rate_moment(self, t, order):
        mean, variance = self.mean_rate(t), self.rate_variance(t)
        moments = [jnp.ones_like(mean), mean]
        for n in range(2, order + 1):
            moments.append(mean * moments[-1] + (n - 1) * variance * moments[-2])
        return moments[order]

    def _covariance(self, t, lag):
        return self.rate_variance(t) * jnp.exp(-self.speed * lag)

    def _log_discount(self, maturity, order, risk_neutral):
        return -order * self.mean_area(maturity, risk_neutral) + order**2 * self._integral_variance(maturity) / 2

    def _integral_mean(self, horizon):
        return self.mean_area(horizon, False)

    def _integral_variance(self, horizon):
        once, twice = (-jnp.expm1(-speed * horizon) / speed for speed in (self.speed, 2 * self.speed))
        return (self.sigma / self.speed) ** 2 * (horizon - 2 * once + twice)

    def _cdf(self, t, rate):
        return ndtr((rate - self.mean_rate(t)) / jnp.sqrt(self.rate_variance(t)))

    def _quantile(self, t, probability):
        return self.mean_rate(t) + jnp.sqrt(self.rate_variance(t)) * ndtri(probability)

    def aim(self, risk_neutral):
        return self.level + (self.premium * self.sigma / self.speed if risk_neutral else 0)

    def share_kept(self, t):
        if isinstance(t, float) and t == math.inf:
            return 0.0
        # An infinity that came in an array, and not as the promised float, would give NaN.
        return jnp.exp(-self.speed * t) + 0 * t

    def mean_rate(self, t, risk_neutral=False):
        return self.aim(risk_neutral) + (self.today - self.aim(risk_neutral)) * self.share_kept(t)

    def rate_variance(self, t):
        return self.sigma**2 * (1 - self.share_kept(t) ** 2) / (2 * self.speed)

    def mean_area(self, t, risk_neutral):
        aim = self.aim(risk_neutral)
        return aim * t + (self.today - aim) * (1 - self.share_kept(t)) / self.speed


class Coin(jxr.AbstractModel):
    """Records its draws, and carries a pytree through the loop."""

    r0: jax.Array = jxr.parameter(free=False)

    _records = ("rates", "regimes", "ages", "states")

    def _sample(self, run, prepared, draws):
        def advance(state, inputs):
            uniform, normal = inputs
            heads = uniform < 0.4
            return {
                "rates": self.r0 + 0.01 * normal.astype(float),
                "regimes": jnp.where(heads, 1 - state["regimes"], state["regimes"]),
                "ages": jnp.where(heads, 0.0, state["ages"] + run.dt),
                "states": uniform,
            }

        zeros = jnp.zeros(draws.paths)
        today = {"rates": zeros + self.r0, "regimes": zeros.astype(int), "ages": zeros, "states": zeros}
        inputs = draws.uniform(stream=3, count=run.steps), draws.normal(stream=5, count=run.steps)
        return run.evolve(advance, today, inputs)


def gaussian():
    return Gaussian(today=0.03, speed=0.15, level=0.05, sigma=0.02)


QUESTIONS = (*ask.OF_THE_RATE, *ask.OF_THE_INTEGRAL, ask.long_run, ask.distribution, ask.long_run_distribution)


@pytest.mark.parametrize("question", QUESTIONS)
def test_hooks_answer_every_question(question):
    question("vasicek", gaussian(), CLOSED_FORM)


@pytest.mark.parametrize("question", [ask.statistics, ask.distribution, ask.returns, ask.prices, ask.discounts])
def test_hooks_answer_when_fitted_to_a_curve(question):
    question("fitted", jxr.FittedToCurve(model=gaussian(), curve=curve()), CLOSED_FORM)


def test_todays_rate_comes_from_its_hook():
    close([gaussian().zero_rate(0), gaussian().long_term_return(0)], [0.03, 0.03])


def test_paths():
    ask.hold_paths("vasicek", gaussian(), years=5)
    priced = {"years": 5, "dt": 0.5, "measure": "risk_neutral", "record": ["discount"]}
    ask.hold_paths("user's gaussian", gaussian(), **priced)
    ask.hold_paths("user's gaussian, fitted", jxr.FittedToCurve(model=gaussian(), curve=curve()), **priced)
    merton = Merton(r0=0.03, drift=0.001, sigma=0.01)
    ask.hold_paths("user's merton, fitted", jxr.FittedToCurve(model=merton, curve=curve()), years=5, dt=0.5)
    ask.hold_paths("user's coin", Coin(r0=0.03), years=5, dt=0.5, record=["regimes", "ages", "states"])


def test_sampling_alone_gives_blocks_and_files():
    model = Walk(r0=0.03, sigma=0.01)
    rates = np.asarray(model.simulate(jax.random.key(2), paths=6, years=1).rates)
    hold("user's walk", rates[:, -1], 0, PATH)
    blocks = model.simulate_blocks(jax.random.key(2), paths=6, years=1, block=4)
    close(np.concatenate([block.rates for block in blocks]), rates, 0, PATH)
    jxr.write_scenarios("walk.csv", model, paths=6, years=1, seed=2)
    close(pd.read_csv("walk.csv")["rate"], rates.ravel(), 0, PATH)


def test_a_model_lacks_the_answers_whose_hooks_it_lacks():
    model = Walk(r0=0.03, sigma=0.01)
    for question in (model.bond_price, model.rate_moment, model.long_term_return):
        with pytest.raises(NotImplementedError):
            question(1)


def test_parameters_are_checked_fitted_and_saved():
    for speed in (0.001, 6):
        with pytest.raises(ValueError):
            Gaussian(today=0.03, speed=speed, level=0.05, sigma=0.02)

    fit = jxr.calibrate(gaussian(), jxr.MomentLoss(targets={"mean": 0.04, "std": 0.02, "autocorrelation(2)": 0.5}))
    assert fit.converged and set(fit.free) == {"speed", "level", "sigma"}
    speed = math.log(2) / 2
    close([fit.model.speed, fit.model.level, fit.model.sigma], [speed, 0.04, 0.02 * math.sqrt(2 * speed)], 2e-5)

    start = Merton(r0=0.03, drift=0, sigma=0.01)
    fit = jxr.calibrate(start, lambda model: (model.zero_rate(10) - 0.04) ** 2, free=["drift"])
    close(fit.model.zero_rate(10), 0.04, 0, 2e-8)
    jxr.save("merton.json", fit.model)
    assert jxr.load("merton.json", classes=[Merton]) == fit.model
    with pytest.raises(ValueError):
        jxr.load("merton.json")
