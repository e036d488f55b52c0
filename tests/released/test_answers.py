"""The answers of the models with closed forms, and the laws."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrates as jxr

from . import questions as ask
from .models import MODELS, curve
from .pins import CLOSED_FORM, ON_A_GRID, close, hold

EVERYTHING = (*ask.OF_THE_RATE, *ask.OF_THE_INTEGRAL, ask.long_run, ask.distribution, ask.long_run_distribution)
# The noncentral chi-square law is summed or integrated, to no stated accuracy.
SQUARE_ROOT = CLOSED_FORM._replace(probabilities=ON_A_GRID)

CASES = ask.cases(
    [
        ("vasicek", CLOSED_FORM, (*EVERYTHING, ask.transforms)),
        ("vasicek-defaults", CLOSED_FORM, (*EVERYTHING, ask.transforms)),
        ("cir", SQUARE_ROOT, (*EVERYTHING, ask.transforms)),
        ("cir-without-feller", SQUARE_ROOT, (ask.statistics, ask.long_run, ask.prices, ask.transforms)),
        ("hull-white", CLOSED_FORM, (ask.moments, ask.prices)),
        ("fitted", CLOSED_FORM, EVERYTHING),
    ]
)


@pytest.mark.parametrize(("name", "accuracy", "question"), CASES.values(), ids=CASES)
def test_answer(name, accuracy, question):
    question(name, MODELS[name](), accuracy)


def test_one_time_gives_one_number_and_today_is_known():
    model = MODELS["vasicek"]()
    close([model.rate_moment(0), model.zero_rate(0), model.bond_price(0)], [0.03, 0.03, 1])
    close(model.rate_moment(math.inf), 0.05)
    close(model.discount_moment(10), model.laplace_transform(10, on_integral=1))
    close(model.laplace_transform(10), 1)
    assert isinstance(model.statistics(), jxr.Statistics) and np.isnan(model.statistics().log_volatility)


def test_speeds_at_and_below_zero():
    for speed in (0, -0.02):
        model = jxr.Vasicek(r0=0.03, speed=speed, level=0.05, sigma=0.005)
        hold(f"vasicek at speed {speed}", model.zero_rate(ask.TIMES))


def test_a_fitted_model_has_its_curve():
    model = MODELS["fitted"]()
    close(model.bond_price(ask.TIMES), curve().bond_price(ask.TIMES))
    close(model.curve.rates, curve().rates)
    assert model.model == MODELS["vasicek"]()


def test_models_pass_through_jit_vmap_and_grad():
    def ten_year_rate(speed):
        return jxr.Vasicek(r0=0.03, speed=speed, level=0.05, sigma=0.01).zero_rate(10)

    hold("vasicek by speed", jax.jit(jax.vmap(ten_year_rate))(jnp.linspace(0, 1, 3)))
    slopes = jax.jit(jax.grad(lambda model: model.bond_price(10)))(MODELS["vasicek"]())
    hold("vasicek: gradient", [slopes.r0, slopes.speed, slopes.level, slopes.sigma, slopes.risk_premium], 1e-9)


def test_the_kinds_of_error():
    model = MODELS["vasicek"]()
    with pytest.raises(ValueError):
        jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=-0.01)
    with pytest.raises(ValueError):
        model.bond_price(-1)
    with pytest.raises(ValueError):
        model.simulate(jax.random.key(0), paths=4, years=1.01)
    with pytest.raises(TypeError):
        jxr.BondPriceLoss([0.02, 0.03])
    with pytest.raises(TypeError):
        jax.jit(lambda paths: model.simulate(jax.random.key(0), paths=paths, years=1).rates)(4)


def test_the_lognormal_models_take_the_papers_parameters():
    recursion = {"reversion": 0.2, "sigma": 0.13, "dt": 1 / 12, "r0": 0.05, "level": 0.04}
    plain = jxr.MeanRevertingLognormal.from_discrete(**recursion, compensation=0.01, shift=0.005)
    laws = {"new_level": jxr.LogNormal(0.06, 0.3), "duration": jxr.Gamma(2, 10)}
    randomized = jxr.RandomizedRegimes.from_discrete(**recursion, **laws)
    assert isinstance(plain, jxr.MeanRevertingLognormal) and isinstance(randomized, jxr.RandomizedRegimes)
    hold("from_discrete", [plain.speed, plain.sigma, plain.compensation, randomized.speed, randomized.sigma])
    close([plain.r0, plain.level, plain.shift, randomized.new_level.mean], [0.05, 0.04, 0.005, 0.06])


def test_a_generator_gives_exponential_durations():
    model = MODELS["markov"]()
    assert isinstance(model, jxr.SemiMarkov) and isinstance(model.duration, jxr.Exponential)
    close(model.duration.mean, [3, 2])
    close(model.transitions, [[0, 1], [1, 0]])
    close(model.regime, [0, 1])
    other = jxr.SemiMarkov.from_generator(dynamics=model.dynamics, generator=[[-1, 1], [1, -1]], resolution=2)
    close(other.regime, [1, 0])


DURATIONS = {
    "Exponential": lambda: jxr.Exponential(mean=4),
    "Gamma": lambda: jxr.Gamma(shape=2.5, scale=3),
    "Weibull": lambda: jxr.Weibull(shape=0.8, scale=5),
    "LogNormal": lambda: jxr.LogNormal(mean=4, log_std=0.6),
}


@pytest.mark.parametrize("name", DURATIONS)
def test_duration(name):
    law, times = DURATIONS[name](), jnp.asarray(ask.TIMES)
    assert isinstance(law, jxr.AbstractDuration)
    hold(f"{name} duration: mean", law.mean)
    hold(f"{name} duration: logarithms", [law.log_density(t=times), law.log_survival(t=times)])


@pytest.mark.parametrize("name", ["LogNormal", "LogUniform"])
def test_level(name):
    law = getattr(jxr, name)(mean=0.06, log_std=0.4)
    assert isinstance(law, jxr.AbstractLevel)
    close([law.mean, law.log_std], [0.06, 0.4])
    hold(f"{name} level: quantiles", law.quantile(probability=jnp.array([0.05, 0.5, 0.9])))
    hold(f"{name} level: moments", law.moment(power=jnp.array([-1.0, 0.5, 3.0])))
    wave = complex(law.moment(jnp.asarray(2j)))
    hold(f"{name} level: imaginary moment", [wave.real, wave.imag])


def test_steps_and_schedules_keep_their_dates():
    steps = jxr.Steps(times=[1, 4], values=[0.01, 0.02, 0.03])
    close(steps.times, [1, 4])
    close(steps.values, [0.01, 0.02, 0.03])
    close(jxr.Schedule(times=[1, 4]).times, [1, 4])
