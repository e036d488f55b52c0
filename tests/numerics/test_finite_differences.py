import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm

from jaxrates._numerics.finite_differences import Stencil, alternating_step
from jaxrates._numerics.tridiagonal import solver
from tests.helpers import cir, close


def dense(apply, size):
    return np.asarray(jax.jit(jax.vmap(apply))(jnp.eye(size))).T


def orders(errors):
    return np.log2(np.abs(errors[:-1]) / np.abs(errors[1:]))


def generator(nodes):
    return Stencil.on(nodes, True).generator(0.2 * (0.05 - nodes), 0.1 * jnp.sqrt(nodes), nodes)


def test_second_order_in_the_rate():
    def error(cells):
        nodes, start = 0.03 * jnp.linspace(0, 4, cells + 1) ** 2, cells // 4
        matrix = dense(generator(nodes), cells + 1)
        return expm(10 * matrix)[start].sum() - cir().bond_price(10)

    close(orders([error(cells) for cells in (32, 64, 128)]), 2, 0.02)


def test_second_order_in_time_and_stable_at_any_step():
    nodes = 0.03 * jnp.linspace(0, 4, 33) ** 2
    matrix = dense(generator(nodes), 33)
    one_step = jax.jit(lambda length: generator(nodes).step(length, jnp.eye(33)).T)
    errors = [(np.linalg.matrix_power(one_step(10 / n), n) - expm(10 * matrix))[8].sum() for n in (20, 40, 80)]
    close(orders(errors), 2, 0.02)
    for length in (1e-3, 1.0, 1e3, 1e9):
        assert abs(np.linalg.eigvals(one_step(length))).max() < 1


def test_alternating_directions_are_second_order_and_stable():
    x = jnp.linspace(-0.05, 0.05, 9)

    def parts():
        stencil = Stencil.on(x)
        inside = stencil.inside[:, None] & stencil.inside
        across, along = stencil.generator(-0.3 * x, 0.02, 0.05 + x), stencil.generator(-x, 0.03, 0.05 + x)
        return across, along, lambda values: -5e-4 * inside * stencil.drift(stencil.drift(values).T).T

    def whole(values):
        (across, along, mixed), values = parts(), values.reshape(9, 9)
        return (across(values.T).T + along(values) + mixed(values)).ravel()

    @jax.jit
    def one_step(length):
        return jax.vmap(lambda unit: alternating_step(*parts(), length, unit.reshape(9, 9)).ravel())(jnp.eye(81)).T

    exact = expm(2 * dense(whole, 81))
    errors = [abs(np.linalg.matrix_power(one_step(2 / n), n) - exact).max() for n in (400, 800, 1600)]
    assert np.all(orders(errors) > 1.9)
    for length in (0.1, 10.0, 1e4):
        assert abs(np.linalg.eigvals(one_step(length))).max() <= 1


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_batched_systems_and_their_gradients(mode):
    bands = np.random.default_rng(0).normal(size=(3, 2, 5)) + np.array([0, 5, 0])[:, None, None]
    inside = np.ones_like(bands)
    inside[0, :, 0] = inside[2, :, -1] = 0

    def by_bands(bands):
        return jax.vmap(lambda rows: solver(tuple(rows))(jnp.arange(5.0)), 1)(inside * bands)

    def by_matrix(bands):
        matrices = [
            jnp.diag(rows[0, 1:], -1) + jnp.diag(rows[1]) + jnp.diag(rows[2, :-1], 1) for rows in bands.swapaxes(0, 1)
        ]
        return jnp.stack([jnp.linalg.inv(matrix) @ jnp.arange(5.0) for matrix in matrices])

    close(jax.jit(mode(by_bands))(bands), jax.jit(mode(by_matrix))(bands), 1e-10, 1e-14)


@pytest.mark.parametrize("members", [3, 200])
@pytest.mark.parametrize("spoilt", ["bands", "values"])
def test_a_system_that_is_not_finite_changes_no_other(members, spoilt):
    bands = np.array([[0.0, 1, 1], [4, 4, 4], [1, 1, 0]])
    factors, axis = np.where(np.arange(members) == 1, np.nan, 1), spoilt == "bands"
    solve = jax.vmap(lambda x: solver(tuple(bands * (x if axis else 1)))(jnp.array([5.0, 6, 5]) * (1 if axis else x)))
    close(np.delete(solve(factors), 1, 0), 1)
