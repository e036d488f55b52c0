"""The ways through the renewal equation agree with each other where they meet."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrates as jxr
from jaxrates._numerics.linear import BlockTriangular
from tests.helpers import check_gradient, close, semi_markov, thorough, vasicek


def test_a_block_triangular_system_and_its_derivative_against_a_dense_one():
    matrix, right = (np.random.default_rng(0).normal(size=shape) for shape in ((3, 4, 3, 4), (3, 2, 4)))
    is_own, is_earlier = (mask[:, None, :, None] for mask in (np.diag([1, 1, 0]), np.tri(3, k=-1)))

    def whole(matrix):
        return np.eye(12).reshape(matrix.shape) + matrix * (is_own + is_earlier)

    def by_blocks(matrix):
        def reading(rows, unknowns):
            return -jnp.einsum("apb,pcb->ca", rows[1], unknowns)

        rows = jax.lax.stop_gradient((jnp.einsum("papb->pab", whole(matrix)), matrix * is_earlier))
        system = BlockTriangular.of(rows, 2, lambda rows: rows[0], reading)
        return system.solve(lambda unknowns: jnp.einsum("qapb,pcb->qca", whole(matrix), unknowns), right)

    def dense(matrix):
        return jnp.linalg.solve(whole(matrix).reshape(12, 12), right.swapaxes(1, 2).reshape(12, 2)).reshape(3, 4, 2).mT

    for way in (lambda function: function, jax.jacfwd, jax.jacrev):
        close(jax.jit(way(by_blocks))(matrix), jax.jit(way(dense))(matrix), 1e-9, 1e-9)


def test_answers_that_fill_several_batches_are_those_of_one():
    years, ask = np.linspace(0.1, 30, 600), jax.jit(lambda model, years: model.zero_rate(years))
    close(ask(semi_markov(), years)[::-50], ask(semi_markov(), years[::-50]), 0, 1e-12)


@pytest.mark.parametrize("duration", [jxr.Exponential([6, 2]), jxr.Weibull([2, 0.7], [6, 2])], ids=["Markov", "ageing"])
def test_the_statistics_of_a_late_date_are_those_of_the_long_run(duration):
    """One is a solve in time, over the rate and its change together. The other is algebra."""
    model = semi_markov(duration=duration)
    close(*(jax.tree.leaves(model.statistics(t))[:5] for t in (400.0, np.inf)), 2e-6)


@thorough
def test_identical_regimes_have_the_plain_statistics_and_their_slopes_from_time_zero():
    def spreads(model, t):
        found = model.statistics(t)
        return jnp.stack([found.mean, found.std**2, found.volatility])

    model, times = semi_markov(dynamics=vasicek(speed=[0.15, 0.15])), jnp.array([0.0, 0.01, 7.0])
    found, plain = (
        jax.jit(lambda one: jax.jvp(lambda t: spreads(one, t), (times,), (times**0,)))(one)
        for one in (model, vasicek())
    )
    close(found[0], plain[0], 1e-8)
    close(found[1], plain[1], 1e-6, 1e-10)


@thorough
def test_laws_by_pair_that_are_alike_give_the_law_by_regime_and_have_gradients():
    dynamics, moves = semi_markov().dynamics, [[0.3, 0.7], [0.9, 0.1]]
    by_regime, by_pair = (
        jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Weibull(shape, scale), transitions=moves, age=1.0)
        for shape, scale in (([2, 0.7], [6, 2]), ([[2, 2], [0.7, 0.7]], [[6, 6], [2, 2]]))
    )
    close(by_pair.zero_rate([1, 20]), by_regime.zero_rate([1, 20]), 0, 1e-12)

    def rate(duration):
        return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=moves, age=1.0).zero_rate(20)

    check_gradient(rate, by_pair.duration, modes=[jax.jacrev], atol=1e-7)
