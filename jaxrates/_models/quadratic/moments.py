"""Moments under `QuadraticRegimes`. They are exact: powers of the state obey linear recursions."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.gaussian_motion import GaussianMotion, Transition
from ..._numerics.linear import apply, limit_of_averages, product, solve
from ..._numerics.loops import in_batches
from ..base import Moments
from ..semi_markov.bases import Powers
from .system import Dates, System

Weights = Float[Array, "regimes powers"]


class Law(NamedTuple):
    """E[(S − centre)ⁿ; the regime is i]. The centre follows the mean, so that high powers keep their digits."""

    centre: Scalar
    powers: Weights

    def rate_moment(self, system: System, order: int, about: Scalar | float = 0.0) -> Scalar:
        weights = self.powers
        for _ in range(order):
            weights = self.times_rate(system, weights, about)
        return weights[:, 0].sum()

    def times_rate(self, system: System, weights: Weights, about: Scalar | float) -> Weights:
        """Weights for the same powers, each multiplied by r − `about`. The top two are used up."""
        rate, size = system.rate_about(self.centre).at[:, 0].add(-about), weights.shape[1] - 2
        return sum((rate[:, n, None] * weights[:, n : n + size] for n in range(1, 3)), rate[:, :1] * weights[:, :size])

    def deviation(self, system: System) -> Weights:
        """E[(r − E r) (S − centre)ⁿ; the regime is i], for n up to 2."""
        return self.times_rate(system, self.powers[:, :5], self.rate_moment(system, 1))

    def covariance(self, system: System, deviation: Weights) -> Scalar:
        """That of the rate now with the variable whose `deviation` has been carried here."""
        return self.times_rate(system, deviation, self.rate_moment(system, 1)).sum()


def _step_matrices(system: System, centre: Scalar, following: Scalar, degree: int) -> Float[Array, "regimes n n"]:
    zero = jnp.zeros_like(system.sigma)
    pull = system.intercept + system.persistence * centre - following
    move = Transition(system.persistence, pull, system.sigma**2, zero, zero, zero, zero)
    return Powers(jnp.zeros(()), degree).matrix(GaussianMotion(lambda *_: move), zero, zero)


def _carry(system: System, period: Array, weights: Weights, centre: Scalar, following: Scalar) -> Weights:
    moved = apply(_step_matrices(system, centre, following, weights.shape[1] - 1).mT, weights)
    return product(system.transitions(period).T, moved)


def _next(system: System, period: Array, law: Law) -> Law:
    chances, first = law.powers[:, 0], law.powers[:, 1]
    mean = ((system.intercept + system.persistence * law.centre) * chances + system.persistence * first).sum()
    centre = lax.stop_gradient(mean)
    return Law(centre, _carry(system, period, law.powers, law.centre, centre))


def _today(system: System, degree: int) -> Law:
    return Law(system.state, system.regime[:, None] * jnp.eye(degree + 1)[0])


def _laws(system: System, dates: Dates | None, length: int, degree: int) -> Law:
    """One law for each date or, without dates, the one of the long run."""
    if dates is None:
        return jax.tree.map(lambda part: part[None], _long_run(system, degree))
    laws = lax.scan(lambda law, period: (_next(system, period, law), law), _today(system, degree), jnp.arange(length))[
        1
    ]
    return jax.tree.map(lambda part: part[dates.periods], laws)


def chances(system: System, length: int) -> Float[Array, "periods regimes"]:
    return lax.scan(
        lambda now, period: (product(now, system.transitions(period)), now), system.regime, jnp.arange(length)
    )[1]


def long_run_chances(system: System) -> Float[Array, " regimes"]:
    return product(chances(system, len(system.matrices))[-1], limit_of_averages(system.matrices[-1]))


def _lasting(system: System) -> System:
    """The last transitions alone, and no persistence in regimes that cannot occur under them."""
    moves = lax.stop_gradient(system.matrices[-1])
    reached = lax.stop_gradient(chances(system, len(system.matrices))[-1]) > 0
    for _ in range(len(moves) - 1):
        reached |= (reached[:, None] & (moves > 0)).any(0)
    return system._replace(persistence=jnp.where(reached, system.persistence, 0), matrices=system.matrices[-1:])


@eqx.filter_jit
def has_long_run(system: System, order: int) -> Bool[Array, ""]:
    """Whether E rᵒʳᵈᵉʳ settles: the growth of that power of the state must die out along the chain."""
    system = lax.stop_gradient(_lasting(system))
    power = jnp.where(jnp.any(system.a2 != 0), 2 * order, order)
    growth = abs(system.persistence)[:, None] ** power * system.matrices[0]
    total = solve(jnp.eye(len(growth)) - growth, jnp.ones(len(growth)))
    return ((total > 0) & (total < 0.01 / jnp.finfo(total.dtype).eps)).all()


def _long_run(system: System, degree: int) -> Law:
    shares, system = long_run_chances(system), _lasting(system)
    moves = system.matrices[0]
    first = solve(jnp.eye(len(moves)) - moves.T * system.persistence, product(shares * system.intercept, moves))
    centre = lax.stop_gradient(first.sum())
    matrices = _step_matrices(system, centre, centre, degree)

    def add_power(powers: Weights, n: Array) -> tuple[Weights, None]:
        known = product((powers * matrices[:, :, n]).sum(-1), moves)
        found = solve(jnp.eye(len(moves)) - moves.T * matrices[:, n, n], known)
        # A power that does not exist is never used, but must not spoil the others.
        return powers.at[:, n].set(jnp.where(jnp.isfinite(found), found, 0)), None

    return Law(centre, lax.scan(add_power, shares[:, None] * jnp.eye(degree + 1)[0], jnp.arange(1, degree + 1))[0])


@eqx.filter_jit
def rate_moment(system: System, dates: Dates | None, length: int, order: int) -> Floats:
    return jax.vmap(lambda law: law.rate_moment(system, order))(_laws(system, dates, length, max(2 * order, 1)))


@eqx.filter_jit
def moments(system: System, dates: Dates | None, length: int) -> Moments:
    def central(law: Law) -> Moments:
        mean = law.rate_moment(system, 1)
        second, third, fourth = (law.rate_moment(system, order, mean) for order in (2, 3, 4))
        certain = second <= (8 * jnp.finfo(mean.dtype).eps * mean) ** 2
        return mean, jnp.where(certain, 0, second), third, fourth

    mean, second, third, fourth = jax.vmap(central)(_laws(system, dates, length, 8))
    if dates is None:
        third, fourth = (jnp.where(has_long_run(system, n), value, jnp.nan) for n, value in ((3, third), (4, fourth)))
    return mean, second, third, fourth


@eqx.filter_jit
def covariances(
    system: System, dates: Dates | None, length: int, lags: Array | np.ndarray, most: int
) -> tuple[Floats, Floats]:
    """Those of the rate at each date with the rate some periods later, and the variances of the changes."""
    laws = _laws(system, dates, length, 4)
    first = jnp.full_like(lags, len(system.matrices)) if dates is None else jnp.asarray(dates.periods)

    def one(index: Array) -> Floats:
        start = jax.tree.map(lambda part: part[0 if dates is None else index], laws)

        def step(carry: tuple[Law, Weights], ahead: Array) -> tuple[tuple[Law, Weights], None]:
            law, period = carry[0], first[index] + ahead
            following = _next(system, period, law)
            moved = following, _carry(system, period, carry[1], law.centre, following.centre)
            return jax.tree.map(lambda new, old: jnp.where(ahead < lags[index], new, old), moved, carry), None

        end, deviation = lax.scan(step, (start, start.deviation(system)), jnp.arange(most))[0]
        covariance = end.covariance(system, deviation)
        variances = sum(law.covariance(system, law.deviation(system)) for law in (start, end))
        return jnp.stack([covariance, variances - 2 * covariance])

    covariance, change = in_batches(one, jnp.arange(len(lags))).T
    return covariance, change


@eqx.filter_jit
def integral_moments(system: System, dates: Dates, length: int) -> tuple[Floats, Floats]:
    """The mean and the variance of ∫ r."""

    def step(carry: tuple[Law, Weights], period: Array) -> tuple[tuple[Law, Weights], Floats]:
        law, so_far = carry
        deviation, following = law.deviation(system), _next(system, period, law)
        terms = law.rate_moment(system, 1), law.covariance(system, deviation), law.covariance(system, so_far)
        return (following, _carry(system, period, so_far + deviation, law.centre, following.centre)), jnp.stack(terms)

    terms = lax.scan(step, (_today(system, 4), jnp.zeros((len(system.regime), 3))), jnp.arange(length))[1]
    before, last = (jnp.cumsum(terms, axis=0) - terms)[dates.periods].T, terms[dates.periods].T
    variance = before[1] + 2 * before[2] + dates.shares * (dates.shares * last[1] + 2 * last[2])
    return system.dt * (before[0] + dates.shares * last[0]), system.dt**2 * variance
