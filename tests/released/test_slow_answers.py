"""The answers of the models that are solved on grids, or are slow to compile."""

import jax
import numpy as np
import pytest

from . import questions as ask
from .models import MODELS
from .pins import BP, CLOSED_FORM, COLLOCATION, FINITE_DIFFERENCES, ON_A_GRID, hold

LOGNORMAL = COLLOCATION._replace(yields=0.1 * BP)
QUADRATIC = COLLOCATION._replace(yields=2e-9)
TWO_FACTORS = FINITE_DIFFERENCES._replace(yields=1 * BP)
USUAL = (*ask.OF_THE_RATE, *ask.OF_THE_INTEGRAL, ask.long_run)

CASES = ask.cases(
    [
        ("hull-white-steps", CLOSED_FORM, (*USUAL, ask.distribution, ask.transforms)),
        ("hull-white-functions", COLLOCATION, (ask.statistics, ask.returns, ask.prices, ask.transforms)),
        ("lognormal", LOGNORMAL, (*USUAL, ask.distribution)),
        ("black-karasinski", LOGNORMAL, (ask.moments, ask.prices)),
        ("lognormal-steps", LOGNORMAL, (ask.statistics, ask.prices)),
        ("randomized", LOGNORMAL, (*USUAL, ask.distribution)),
        ("randomized-uniform", LOGNORMAL, (ask.higher_moments,)),
        ("randomized-aged", LOGNORMAL, (ask.moments,)),
        ("randomized-exponential", LOGNORMAL, (ask.moments,)),
        ("randomized-schedule", LOGNORMAL, (ask.higher_moments, ask.prices)),
        ("markov", COLLOCATION, (*USUAL, ask.regimes)),
        ("semi-markov", COLLOCATION, (*USUAL, ask.regimes)),
        ("semi-markov-by-pair", COLLOCATION, (ask.prices, ask.regimes)),
        ("markov-cir", COLLOCATION, (ask.long_run, ask.prices)),
        ("semi-markov-steps", COLLOCATION, (ask.moments, ask.prices)),
        ("semi-markov-functions", COLLOCATION, (ask.prices,)),
        ("semi-markov-diffusion", FINITE_DIFFERENCES, (ask.moments, ask.prices)),
        ("quadratic", QUADRATIC, (*USUAL, ask.regimes)),
        ("quadratic-by-period", QUADRATIC, (ask.moments, ask.prices, ask.regimes)),
        ("diffusion", FINITE_DIFFERENCES, (*USUAL, ask.distribution)),
        ("diffusion-reflected", FINITE_DIFFERENCES, (ask.moments, ask.prices)),
        ("two-factors", TWO_FACTORS, USUAL),
        ("two-factors-reflected", TWO_FACTORS, (ask.prices,)),
        ("fitted-markov", COLLOCATION, (ask.returns, ask.prices, ask.discounts, ask.regimes)),
    ]
)


@pytest.mark.parametrize(("name", "accuracy", "question"), CASES.values(), ids=CASES)
def test_answer(name, accuracy, question):
    question(name, MODELS[name](), accuracy)


def test_a_quadratic_bond_given_its_regimes():
    c1, c2, c3, price = MODELS["quadratic"]().conditional_bond(regimes=[[0, 0, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0]])
    hold("quadratic: conditional bond", [c1, c2, c3, price])


def test_the_surface_of_long_term_returns():
    surface = MODELS["diffusion"]().long_term_return_surface(r0=np.array([0.01, 0.08]), horizon=ask.TIMES)
    hold("diffusion: surface", surface, FINITE_DIFFERENCES.returns)


def test_the_gradient_of_a_price_under_regimes():
    slopes = jax.jit(jax.grad(lambda model: model.bond_price(10)))(MODELS["markov"]())
    found = [slopes.dynamics.speed, slopes.dynamics.level, slopes.dynamics.sigma, slopes.duration.mean]
    # Nothing checks a derivative on a grid.
    hold("markov: gradient", found, 100 * ON_A_GRID, ON_A_GRID)
