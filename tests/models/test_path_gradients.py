"""Gradients through paths whose draws jump, against the exact gradients of moments and prices."""

import jax
import jax.numpy as jnp
import pytest

from experiments.path_gradients import estimates
from tests.helpers import KEY, cir, semi_markov, thorough_case, within_errors

pytestmark = pytest.mark.optimised


@pytest.mark.parametrize("name", ["CIR without Feller", *map(thorough_case, ["Vasicek regimes", "QuadraticRegimes"])])
def test_the_mean_gradient_is_the_exact_one(name):
    """One case for each kind of draw: Poisson counts, stays and periods. The experiment runs the others too."""
    found, exact = estimates(name, batches=40, paths=2000)
    within_errors(found, exact, 4.5)
    # The errors are small enough for that to mean something.
    assert (found.std(0) / 40**0.5 < 0.05 * abs(exact).max(1, keepdims=True)).all()


def test_a_biased_gradient_raises_with_the_cure():
    with pytest.raises(TypeError, match='biased.*record=\\["weights"\\]'):
        jax.eval_shape(jax.grad(lambda age: semi_markov(age=age).simulate(KEY, paths=2, years=1).rates.mean()), 1.0)


def test_so_does_a_second_derivative():
    def weighted(age):
        paths = semi_markov(age=age).simulate(KEY, paths=2, years=1, record=["weights"])
        return jnp.average(paths.rates[:, -1], weights=paths.weights)

    for function in (weighted, lambda r0: cir(r0=r0).simulate(KEY, paths=2, years=1).rates.mean()):
        with pytest.raises(TypeError, match="second derivative"):
            jax.eval_shape(jax.hessian(function), 0.03)
