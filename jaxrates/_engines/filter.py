"""The filter: it finds the chances of the regime and its age, given observations. It works in logarithms.

A regime holds for whole steps, so its duration is rounded up to one. Before the first observation, regime and
age have their long-run law.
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
from .node import AgeSample
from .stays import Stays

ByRegime = Float[Array, " regimes"]
ByStep = Float[Array, "steps regimes"]

_OLDER = 256
_NEVER = -1e30
"""The logarithm of zero, which keeps gradients finite."""
_SAMPLE = 16


class Filtered(NamedTuple):
    log_likelihood: Scalar
    chances: ByStep
    """Of each step's regime, given the rates up to its end."""
    regime: ByRegime
    """The chances of the regime that holds from the last date on."""
    age: Floats | AgeSample


def markov_filter(stays: Stays, log_densities: ByStep, dt: float) -> Filtered:
    """Exponential durations need no ages."""
    leaving = -jnp.expm1(-dt / stays.means())
    moves = _log(jnp.diag(jnp.exp(-dt / stays.means())) + leaving[:, None] * stays.transitions)
    start = _log(_visits(stays) / leaving)

    def step(weights: ByRegime, densities: ByRegime) -> tuple[ByRegime, tuple[ByRegime, Scalar]]:
        weights += densities
        scale = lax.stop_gradient(weights.max())
        return _log_sum((weights - scale)[:, None] + moves, 0), (weights - scale, scale)

    end, (weights, scales) = lax.scan(step, start - logsumexp(start), log_densities)
    return Filtered(scales.sum() + logsumexp(end), jax.nn.softmax(weights), jax.nn.softmax(end), jnp.zeros_like(end))


def ageing_filter(stays: Stays, log_densities: ByStep, dt: float) -> Filtered:
    """The regime of the first date has a weight of its own, beside one for each age of a later regime."""
    steps, moves = len(log_densities), _log(stays.transitions)

    def survival(ages: Floats) -> Float[Array, "ages regimes exits"]:
        return jnp.maximum(stays.log_survivals(jnp.tile(ages[:, None], stays.regimes)), _NEVER)

    ages = jnp.arange(steps + 1) * dt
    alive = survival(ages)
    ending = alive[:-1] + jnp.log(
        -jnp.expm1(jnp.minimum(jnp.diff(alive, axis=0), -(jnp.finfo(alive.dtype).tiny ** 0.5)))
    )
    # Ages beyond the history's length are summed one by one at first, and then as an integral.
    beyond = lax.stop_gradient(stays.means().max()) * jnp.exp(jnp.linspace(-16, 8, 49))
    old_ages = ages[-1] + jnp.append(dt * jnp.arange(1, _OLDER + 1), (_OLDER + 0.5) * dt + beyond)
    old = survival(old_ages) + jnp.append(jnp.zeros(_OLDER), jnp.log(beyond / 2 / dt))[:, None, None]
    lasting = lax.cumlogsumexp(jnp.concatenate([alive, _log_sum(old, 0)[None]]), reverse=True)[:-1]
    by_age, by_date, by_old_age = (_log_sum(moves + table, -1) for table in (alive, lasting, old))

    def step(state: tuple[ByRegime, ByStep], inputs: tuple[Floats, ...]) -> tuple[tuple[ByRegime, ByStep], tuple]:
        (first, later), (densities, first_ends, first_lasts) = state, inputs
        first, later = first + densities, later + densities
        left = jnp.logaddexp(first[:, None] + first_ends, _log_sum(later[..., None] + ending, 0))
        weights = jnp.logaddexp(first + first_lasts, _log_sum(later + by_age[:-1], 0))
        scale = lax.stop_gradient(weights.max())
        later = jnp.concatenate([_log_sum(left + moves, 0)[None], later[:-1]])
        return (first - scale, later - scale), (weights - scale, scale)

    start = _log(_visits(stays))
    start = (start - logsumexp(start + by_date[0]), jnp.full_like(log_densities, _NEVER))
    (first, later), (weights, scales) = lax.scan(jax.checkpoint(step), start, (log_densities, alive[:-1], by_date[:-1]))
    end = jnp.concatenate([later + by_age[:-1], first + by_age[-1:], first + by_old_age])
    sample = _equally_likely(jnp.append(ages, old_ages), jax.nn.softmax(end, axis=0))
    return Filtered(scales.sum() + logsumexp(end), jax.nn.softmax(weights), jax.nn.softmax(_log_sum(end, 0)), sample)


def _equally_likely(ages: Float[Array, " ages"], chances: Float[Array, "ages regimes"]) -> AgeSample:
    """The mean age within each of some equally likely ranges."""
    above, edges = jnp.cumsum(chances, axis=0), jnp.linspace(0, 1, _SAMPLE + 1)[:, None, None]
    shares = jnp.clip(above, edges[:-1], edges[1:]) - jnp.clip(above - chances, edges[:-1], edges[1:])
    return AgeSample(ratio((shares * ages[:, None]).sum(1), shares.sum(1), 0.0))


def _visits(stays: Stays) -> ByRegime:
    return limit_of_averages(stays.transitions).mean(0)


def _log(chances: Floats) -> Floats:
    return jnp.where(chances > 0, jnp.log(jnp.where(chances > 0, chances, 1)), np.asarray(_NEVER, chances.dtype))


def _log_sum(logs: Floats, axis: int) -> Floats:
    """For finite logarithms, which spares the guards of `logsumexp`."""
    largest = lax.stop_gradient(logs.max(axis, keepdims=True))
    return jnp.log(jnp.exp(logs - largest).sum(axis)) + largest.squeeze(axis)
