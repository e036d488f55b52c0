import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special as scipy_special

from jaxrates._engines.values.accuracy import Estimate, solved
from jaxrates._market.bonds import par_yields
from jaxrates._numerics import special
from jaxrates._numerics.grids import Fineness, Mesh
from jaxrates._numerics.incomplete_gamma import log_gamma_survival
from jaxrates._numerics.kernels import elementwise
from jaxrates._numerics.linear import solve
from tests.helpers import check_gradient, close

POINTS = np.array([-3, -0.51, -0.49, -1e-9, 1e-14, 1e-4, 0.099, 0.101, 0.199, 0.201, 0.499, 0.501, 2, 500])


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (special.mean_decay, lambda x: (1 - mpmath.exp(-x)) / x),
        (special.mean_approach, lambda x: (x - 1 + mpmath.exp(-x)) / x**2),
        (special.mean_square_approach, lambda x: (x - 1.5 + 2 * mpmath.exp(-x) - mpmath.exp(-2 * x) / 2) / x**3),
        (special.log_sinhc, lambda x: mpmath.log(mpmath.sinh(x) / x)),
    ],
)
def test_series_join_their_formulas(function, exact):
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(POINTS)
    with mpmath.workdps(100):
        close(values, [float(exact(mpmath.mpf(x))) for x in POINTS], 1e-13)
        close(slopes, [float(mpmath.diff(exact, mpmath.mpf(x))) for x in POINTS], 1e-11)


def test_gamma_survival_against_scipy_and_past_underflow():
    shape = np.geomspace(0.01, 3000, 40)[:, None]
    x = np.concatenate([np.geomspace(1e-18, 500, 200) + 0 * shape, shape * np.linspace(0.7, 1.3, 31)], axis=1)
    survival = jax.jit(log_gamma_survival)
    close(np.exp(survival(shape, x)), scipy_special.gammaincc(shape, x), 2e-11)
    close(survival(2.0, 5000.0), np.log(5001) - 5000)
    check_gradient(lambda shape: log_gamma_survival(shape, jnp.array([0.1, 1.5, 4, 9])), jnp.array([[0.4], [7.0]]))


@pytest.mark.parametrize("point", [(0.3, 0.02), (0.3, 3.0), (2.5, 1.0), (12.0, 4.0), (12.0, 7.0), (12.0, 300.0)])
def test_two_derivatives_of_gamma_survival_in_each_of_its_branches(point):
    def exact(shape, x):
        return mpmath.log(mpmath.gammainc(shape, x, regularized=True))

    slopes, curvatures = _two_derivatives(np.array(point))
    with mpmath.workdps(40):
        expected = [float(mpmath.diff(exact, point, orders)) for orders in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))]
    close([*slopes, *curvatures[0], curvatures[1, 1]], expected, 1e-8)
    close(curvatures[1, 0], curvatures[0, 1], 1e-8)


@jax.jit
def _two_derivatives(point):
    return tuple(derivative(lambda x: log_gamma_survival(*x))(point) for derivative in (jax.grad, jax.hessian))


def test_a_function_that_is_differentiated_whole_broadcasts_and_has_second_derivatives():
    def plain(x, y):
        return jnp.exp(x * y) / (1 + y**2)

    def second(function):
        return jax.jit(jax.hessian(lambda x: function(x[:3, None], x[3:]).sum()))(np.linspace(0.1, 0.9, 5))

    close(second(elementwise(plain)), second(plain), 1e-13, 1e-15)


def test_the_rule_integrates_a_root_and_the_mesh_interpolates_a_decay():
    points, weights = Fineness(1).quadrature(64).over(jnp.array(0.0), jnp.array(4.0))
    close((weights * points**0.3).sum(), 4**1.3 / 1.3)
    mesh, times = Mesh(Fineness(1).chebyshev(48), jnp.array(200.0), jnp.array(1.0)), np.linspace(0, 200, 99)
    close(mesh.weights(times) @ np.exp(-mesh.nodes), np.exp(-times), 0, 1e-11)


def test_refinement_goes_on_until_the_answer_is_right_or_says_that_it_cannot():
    def wave(fineness, frequency):
        rule = fineness.quadrature(64)
        found = (rule.weights * jnp.cos(frequency[:, None] * rule.points)).sum(-1)
        return Estimate(found, jnp.ones_like(found), passes=2, refinements=(1, 2, 4, 8))

    def integral(frequencies):
        return solved(wave, frequencies, resolution=1, advice="Advice")

    close(integral(jnp.array([300.0])), np.sin(300) / 300, 1e-9)
    with pytest.raises(ValueError, match="too coarse.*resolution 8.* Advice"):
        integral(jnp.array([30_000.0]))
    # A traced call cannot refine, and gives up only the answer that needs it.
    slow, fast = jax.jit(integral)(jnp.array([3.0, 300.0]))
    close(slow, np.sin(3) / 3)
    assert np.isnan(fast)


def test_batches_of_solves_reach_lapack_one_at_a_time():
    matrices = np.random.default_rng(0).normal(size=(2, 3, 15, 15)) + 8 * np.eye(15)
    vectors, batched = np.ones((2, 3, 15)), jax.jit(jax.vmap(jax.vmap(solve)))
    close(batched(matrices, vectors), np.linalg.solve(matrices, vectors[..., None])[..., 0], 1e-11)
    calls = [line for line in batched.lower(matrices, vectors).as_text().splitlines() if "@lapack" in line]
    assert calls and all('num_batch_dims = "0"' in line for line in calls)


@pytest.mark.parametrize("size", [1, 8, 15])
def test_a_solve_that_needs_pivots_and_its_gradient(size):
    real, imaginary = np.random.default_rng(1).normal(size=(2, size, size)) * (1 - np.eye(size) * (size > 1))
    vector, weights = np.arange(1.0, size + 1), np.cos(np.arange(size))
    close(
        solve(jnp.asarray(real + 1j * imaginary), jnp.asarray(vector)), np.linalg.solve(real + 1j * imaginary, vector)
    )
    slopes = jax.jit(jax.grad(lambda matrix: solve(matrix, jnp.asarray(vector)) @ weights))(real)
    close(slopes, -np.outer(np.linalg.solve(real.T, weights), np.linalg.solve(real, vector)), 1e-10)


def test_par_yields_price_their_bonds_and_bills():
    def price(t):
        return np.exp(-(0.03 + 0.002 * np.asarray(t)) * t)

    now, bill, long_bill, year, odd = par_yields(lambda t: 0.03 + 0.002 * t, [0, 0.25, 0.75, 1, 1.2])
    close(now, 0.03)
    close(price(0.25) * (1 + bill / 4), 1)
    close(price(0.75) * (1 + long_bill / 2) * (1 + long_bill / 4), 1)
    close(year / 2 * price([0.5, 1]).sum() + price(1), 1)
    close(odd * (price([0.2, 0.7, 1.2]) @ [0.2, 0.5, 0.5]) + price(1.2), 1)
