"""Each solver of options. `tests/instruments` compares the formulas and the waves with other libraries.

| Model | Stands for |
|---|---|
| Vasicek, CIR, GaussianFactors | formulas for a European option; for a Bermudan, a grid or a regression on paths |
| MeanRevertingLognormal, TwoFactorDiffusion | a grid of logarithms, and one of two factors |
| SemiMarkov-Vasicek, RandomizedRegimes | a grid of rates with ages, and one with levels too |
| SemiMarkov-GaussianFactors | waves |
| QuadraticRegimes | values at even states |
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxrates as jxr
from experiments.catalogue import MODELS
from tests.contract.cases import models
from tests.helpers import KEY, close, thorough_case, within_errors

FORMULAS = ("Vasicek", "CIR", "GaussianFactors")
SOLVED = ("MeanRevertingLognormal", "SemiMarkov-Vasicek", "SemiMarkov-GaussianFactors", "QuadraticRegimes")
STRIKES = np.array([0.035, 0.05])

pytestmark = pytest.mark.contract


def swaption(exercise="european"):
    return jxr.Swaption(2, 3, STRIKES, exercise=exercise)


@pytest.mark.parametrize("name", models("Vasicek", "HullWhite", *SOLVED, "TwoFactorDiffusion", "RandomizedRegimes"))
def test_a_swaption_agrees_with_simulation(name):
    model = MODELS[name]()
    paths = model.simulate(
        KEY, paths=40_000, years=2, dt=0.5, measure="risk_neutral", record=["discount"], tenors=[1, 2, 3]
    )
    bonds = np.exp(-paths.yields[:, -1] * np.arange(1, 4))
    gains = paths.discount[:, -1:] * (1 - bonds[:, -1:] - STRIKES * bonds.sum(1, keepdims=True))
    today = model.bond_price(np.arange(2.0, 6))
    # Half the swap, whose value is known, takes out much of the noise.
    within_errors(abs(gains) / 2 + (today[0] - today[-1] - STRIKES * today[1:].sum()) / 2, model.price(swaption()))


@pytest.mark.parametrize(
    "name", models("Vasicek", "SemiMarkov-Vasicek", "QuadraticRegimes", "SemiMarkov-GaussianFactors")
)
def test_a_bermudan_lies_between_the_best_european_and_their_sum(name):
    model = MODELS[name]()
    europeans = model.price([jxr.Swaption(2 + n, 3 - n, STRIKES) for n in range(3)]).reshape(3, 2)
    found, error = model.price(swaption("bermudan"), standard_error=True)
    assert np.all(europeans.max(0) < found + 3 * error) and np.all(found < europeans.sum(0))


@pytest.mark.parametrize(
    ("name", "exercise"),
    [
        ("Vasicek", "european"),
        *(thorough_case(name, "european") for name in ("CIR", "GaussianFactors", "QuadraticRegimes")),
        thorough_case("SemiMarkov-GaussianFactors", "european"),
        thorough_case("Vasicek", "bermudan"),
    ],
)
def test_options_under_jit_vmap_and_both_derivatives(name, exercise):
    theta, build = jxr.unconstrain(MODELS[name]())
    start, unravel = ravel_pytree(theta)
    direction, step = np.random.default_rng(0).normal(size=len(start)), 1e-4

    @jax.jit
    @jax.vmap
    def transformed(point):
        value, forward = jax.linearize(lambda point: build(unravel(point)).price(swaption(exercise)), point)
        return value, forward(direction), jax.linear_transpose(forward, point)(jnp.ones(2))[0] @ direction

    values, forward, backward = transformed(start + step * np.outer([0, 1, -1], direction))
    # A gradient holds the grid still, where differences also see it move.
    scale = abs(values[0]).max() + abs(forward[0]).max()
    close(forward[0], (values[1] - values[2]) / (2 * step), 0, 1e-3 * scale)
    close(backward[0], forward[0].sum(), 1e-7)


@pytest.mark.parametrize("name", models(*FORMULAS, *SOLVED))
def test_options_in_32_bits(name):
    with jax.enable_x64(False):
        rough = np.asarray(MODELS[name]().price(swaption()))
    assert rough.dtype == np.float32
    close(rough, MODELS[name]().price(swaption()), 0, 2e-5)
