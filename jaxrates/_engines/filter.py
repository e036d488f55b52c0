"""The filter of a history of the rate: it finds the probabilities of the regime and its age. It works in logarithms.

A regime holds for whole steps, so its duration is rounded up to one. At the first date, each regime's age has its
long-run law.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from .._core.arguments import Floats, Scalar
from .._numerics.linear import limit_of_averages
from .._numerics.special import ratio
from .node import Node
from .sojourns import Sojourns

ByRegime = Float[Array, " regimes"]
ByStep = Float[Array, "steps regimes"]

NEVER = -1e30
"""The logarithm of zero, which keeps gradients finite."""
_OLDER = 256
_SAMPLE = 16


class Observed(NamedTuple):
    rates: Float[Array, " dates"]
    """NaN where missing."""
    weights: Float[Array, " steps"]
    lag: Scalar
    """The time over which each change is taken to arise."""
    first_regime: ByRegime | None = None
    tilt: Floats | float = 0.0
    """It is added to the log densities. The log-likelihood moves with it by the probability that each applies."""

    def steps(self) -> tuple[Float[Array, " steps"], Float[Array, " steps"]]:
        """The rates at the start and at the end of each. One that does not count gets those of one that does."""
        counted = self.weights > 0
        before, after = (jnp.where(counted, ends, ends[counted.argmax()]) for ends in (self.rates[:-1], self.rates[1:]))
        return before, after


class Filtered(NamedTuple):
    log_likelihoods: Float[Array, " steps"]
    """Of each step, given those before it."""
    probabilities: ByStep
    """Of each step's regime, given the rates up to its end."""
    node: Node
    """That of the last date or, from the filter of curves, of each."""


class AgeCells(NamedTuple):
    """A regime's age in whole steps, of which the last holds all older ones. Exponential durations need only one."""

    ages: Float[Array, " cells"]
    first: Float[Array, "cells regimes"]
    """The probabilities at the first date."""
    lasts: Float[Array, "cells regimes"]
    leaves: Float[Array, "cells regimes regimes"]

    @classmethod
    def of(cls, sojourns: Sojourns, dt: float, cells: int, given: ByRegime | None) -> "AgeCells":
        ages = jnp.tile(dt * jnp.arange(cells + 1)[:, None], sojourns.regimes)
        alive, next_regimes, _ = sojourns.given_age(ages[:-1])
        ending = -jnp.expm1(jnp.minimum(jnp.diff(sojourns.log_survivals(ages), axis=0), -1e-15))
        leaves = next_regimes * ending
        spent = alive.at[-1].add(-jnp.log(leaves[-1].sum(-1)))
        regimes = first_log_probabilities(sojourns.transitions, log_sum(spent, 0), given)
        return cls(ages[:-1, 0], jnp.exp(regimes + spent - log_sum(spent, 0)), 1 - leaves.sum(-1), leaves)


def markov_moves(
    sojourns: Sojourns, dt: float, given: ByRegime | None
) -> tuple[ByRegime, Float[Array, "regimes regimes"]]:
    """With exponential durations: the log probabilities of the first regime, and of each move between steps."""
    leaving = -jnp.expm1(-dt / sojourns.means())
    moves = jnp.diag(jnp.exp(-dt / sojourns.means())) + leaving[:, None] * sojourns.transitions
    return first_log_probabilities(sojourns.transitions, -jnp.log(leaving), given), safe_log(moves)


def first_log_probabilities(transitions: Floats, log_durations: ByRegime | float, given: ByRegime | None) -> ByRegime:
    """The long-run law, unless a regime is left for good or cannot be reached. Then all are equally likely."""
    if given is not None:
        return safe_log(given / given.sum())
    visits = limit_of_averages(transitions)
    return jax.nn.log_softmax(jnp.where((visits > 1e-14).all(), safe_log(visits.mean(0)) + log_durations, 0))


def markov_filter(
    start: ByRegime, log_densities: ByStep, moves: Float[Array, "*steps regimes regimes"]
) -> tuple[Float[Array, " steps"], ByStep, ByRegime]:
    """Each step's log-likelihood, the probabilities of its regime, and those of the regime after the last.

    `moves` are logarithms, and may hold densities too.
    """

    def step(weights: ByRegime, inputs: tuple[ByRegime, Floats | None]) -> tuple[ByRegime, tuple[Floats, ...]]:
        weights += inputs[0]
        scale = lax.stop_gradient(weights.max())
        after = log_sum((weights - scale)[:, None] + (moves if inputs[1] is None else inputs[1]), 0)
        return after, (weights - scale, scale, after)

    end, (weights, scales, afters) = lax.scan(step, start, (log_densities, moves if moves.ndim == 3 else None))
    probabilities = jax.nn.softmax(weights + log_sum(moves, -1))
    return scales + jnp.diff(log_sum(afters, -1), prepend=0), probabilities, jax.nn.softmax(end)


class ByAge(NamedTuple):
    log_likelihoods: Float[Array, " steps"]
    probabilities: Float[Array, "steps ages regimes"]
    """By the number of earlier steps that the sojourn has lasted within the history."""
    last_ages: Float[Array, " ages"]
    last_probabilities: Float[Array, "ages regimes"]
    """Of the sojourn that holds from the last date on. Those past the number of steps began before the history."""


def ageing_filter(
    sojourns: Sojourns, log_densities: Float[Array, "steps #ages regimes"], dt: float, given: ByRegime | None
) -> ByAge:
    """The regime of the first date has a weight of its own, beside one for each age of a later regime."""
    steps, moves = len(log_densities), safe_log(sojourns.transitions)

    def survival(ages: Floats) -> Float[Array, "ages regimes exits"]:
        return jnp.maximum(sojourns.log_survivals(jnp.tile(ages[:, None], sojourns.regimes)), NEVER)

    ages = jnp.arange(steps + 1) * dt
    alive = survival(ages)
    ending = alive[:-1] + jnp.log(
        -jnp.expm1(jnp.minimum(jnp.diff(alive, axis=0), -(jnp.finfo(alive.dtype).tiny ** 0.5)))
    )
    # Ages beyond the history's length are summed one by one at first, and then as an integral.
    beyond = lax.stop_gradient(sojourns.means().max()) * jnp.exp(jnp.linspace(-16, 8, 49))
    old_ages = ages[-1] + jnp.append(dt * jnp.arange(1, _OLDER + 1), (_OLDER + 0.5) * dt + beyond)
    old = survival(old_ages) + jnp.append(jnp.zeros(_OLDER), jnp.log(beyond / 2 / dt))[:, None, None]
    lasting = lax.cumlogsumexp(jnp.concatenate([alive, log_sum(old, 0)[None]]), reverse=True)[:-1]
    by_age, by_date, by_old_age = (log_sum(moves + table, -1) for table in (alive, lasting, old))

    def step(state: tuple[ByRegime, ByStep], inputs: tuple[Floats, ...]) -> tuple[tuple[ByRegime, ByStep], tuple]:
        (first, later), (number, densities, first_ends, first_lasts) = state, inputs
        first, later = first + densities[jnp.minimum(number, len(densities) - 1)], later + densities
        left = jnp.logaddexp(first[:, None] + first_ends, log_sum(later[..., None] + ending, 0))
        weights = jnp.where(jnp.arange(steps)[:, None] == number, first + first_lasts, later + by_age[:-1])
        total = log_sum(weights.ravel(), 0)
        scale = lax.stop_gradient(total)
        later = jnp.concatenate([log_sum(left + moves, 0)[None], later[:-1]])
        return (first - scale, later - scale), (weights - total, scale, total - scale)

    start = first_log_probabilities(sojourns.transitions, by_date[0], given) - by_date[0]
    inputs = (jnp.arange(steps), log_densities, alive[:-1], by_date[:-1])
    (first, later), (weights, scales, totals) = lax.scan(
        jax.checkpoint(step), (start, jnp.full((steps, sojourns.regimes), NEVER)), inputs
    )
    end = jnp.concatenate([later + by_age[:-1], first + by_age[-1:], first + by_old_age])
    terms = scales + jnp.diff(totals, prepend=0)
    return ByAge(terms, jnp.exp(weights), jnp.append(ages, old_ages), jnp.exp(end - logsumexp(end)))


def equally_likely(values: Float[Array, " values"], probabilities: Float[Array, "values columns"]) -> Floats:
    """For each column, the mean of the ascending values within each of some equally likely ranges."""
    probabilities = ratio(probabilities, probabilities.sum(0), 0.0)
    above, edges = jnp.cumsum(probabilities, axis=0), jnp.linspace(0, 1, _SAMPLE + 1)[:, None, None]
    shares = jnp.clip(above, edges[:-1], edges[1:]) - jnp.clip(above - probabilities, edges[:-1], edges[1:])
    return ratio((shares * values[:, None]).sum(1), shares.sum(1), 0.0)


def safe_log(probabilities: Floats) -> Floats:
    return jnp.where(
        probabilities > 0,
        jnp.log(jnp.where(probabilities > 0, probabilities, 1)),
        np.asarray(NEVER, probabilities.dtype),
    )


def log_sum(logs: Floats, axis: int) -> Floats:
    """For finite logarithms, which spares the guards of `logsumexp`."""
    largest = lax.stop_gradient(logs.max(axis, keepdims=True))
    return jnp.log(jnp.exp(logs - largest).sum(axis)) + largest.squeeze(axis)
