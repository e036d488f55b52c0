"""Laws of a user's own: the manual's examples."""

import jax
import jax.numpy as jnp

import jaxrates as jxr

from . import questions as ask
from .models import randomized, switching, two_vasiceks
from .pins import COLLOCATION, ROUGH_PATH, close, hold


class Rayleigh(jxr.AbstractDuration):
    mean: jax.Array = jxr.parameter(lower=0)

    def log_survival(self, t):
        return -jnp.pi / 4 * (t / self.mean) ** 2

    def log_density(self, t):
        return jnp.log(jnp.pi / 2 * t / self.mean**2) + self.log_survival(t)


class Pareto(jxr.AbstractLevel):
    mean: jax.Array = jxr.parameter(lower=0)
    index: jax.Array = jxr.parameter(lower=1)

    def quantile(self, probability):
        return self.mean * (1 - 1 / self.index) * (1 - probability) ** (-1 / self.index)

    def moment(self, power):
        value = self.quantile(0.0) ** power * self.index / (self.index - power)
        return jnp.where(power.real < self.index, value, jnp.inf)


def model():
    return randomized(new_level=Pareto(mean=0.05, index=6), duration=Rayleigh(mean=4))


def test_laws_give_moments_and_distributions():
    ask.higher_moments("user's laws", model(), COLLOCATION)
    # This takes the level's imaginary moments.
    hold("user's laws: cdf", model().cdf(10, 0.04), 0, COLLOCATION.probabilities)


def test_laws_give_paths():
    ask.hold_paths("user's laws", model(), years=30, dt=5, record=["regimes", "ages", "states"])


def test_a_duration_serves_a_semi_markov_chain():
    chain = switching(two_vasiceks(), Rayleigh(mean=[4, 2]))
    ask.prices("user's duration", chain, COLLOCATION)
    ask.hold_paths("user's duration", chain, years=10, dt=1, error=ROUGH_PATH, record=["regimes", "ages"])


def test_laws_are_fitted_and_saved():
    fit = jxr.calibrate(model(), lambda model: 1e4 * (model.rate_moment(10) - 0.045) ** 2, free=["duration.mean"])
    assert fit.converged
    close(fit.model.rate_moment(10), 0.045, 2e-5)
    hold("user's laws: fitted mean", fit.model.duration.mean, 1e-3)
    jxr.save("laws.json", fit.model)
    assert jxr.load("laws.json", classes=[Rayleigh, Pareto]) == fit.model
