"""The filter of `RandomizedRegimes`, which finds the law of the level and of its age.

Each step of ln(r + shift) measures ℓ, the logarithm of the level over its mean, with a normal error. So within a
sojourn the level's law is that of new levels, tilted by exp(a ℓ − b ℓ² / 2), where a and b are sums over its steps.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from ..._core.arguments import as_floats
from ..._engines.filter import Filtered, Observed, ageing_filter, equally_likely
from ..._engines.node import AgeSample, Node
from ..._engines.sojourns import Sojourns
from ..._laws.base import AbstractDuration
from ..._numerics.distributions import log_normal_density
from ..._numerics.grids import Fineness
from ..._numerics.special import approach

_SCORES = 1025


def level_filter(process: Any, law: AbstractDuration, regimes: int, observed: Observed, dt: float) -> Filtered:
    """Its `probabilities` are by the number of earlier steps that the level has held."""
    model, weights, steps = process.model, observed.weights, len(observed.weights)
    start, end = (jnp.log(rate + model.shift) for rate in observed.steps())
    pull, variance = approach(model.speed, observed.lag), process.shock_variance(observed.lag)
    # A history lies in the long run, where the exact compensation is constant.
    misses = end - start - pull * (process.drifted(np.inf, Fineness(model.resolution)) - start)

    sums = jnp.cumsum(jnp.pad(weights * jnp.stack([misses, pull + 0 * misses]), [(0, 0), (1, 0)]), axis=1)
    began = jnp.maximum(jnp.arange(steps)[:, None] - jnp.arange(steps), 0)
    a, b = (sums[:, 1:, None] - sums[:, began]) * pull / variance
    evidence = model.new_level._log_tilted_mean(a, b)
    gains = evidence - jnp.pad(evidence[:-1, :-1], [(1, 0), (1, 0)])
    densities = (weights * (log_normal_density(misses, variance) - end))[:, None] + gains + observed.tilt
    filtered = ageing_filter(Sojourns.of(as_floats("transitions", [[1]]), law), densities[..., None], dt, None)

    # A sojourn that begins on the last date has seen no step, and one that began before the history has seen them all.
    by_steps = jnp.append(filtered.last_probabilities[:steps, 0], filtered.last_probabilities[steps:].sum())
    scores = jnp.linspace(-5.0, 5.0, _SCORES)
    levels = model.new_level.quantile(ndtr(scores))
    logs = jnp.log(levels / model.new_level.mean)
    tilts = jnp.append(0, a[-1])[:, None] * logs - jnp.append(0, b[-1])[:, None] * logs**2 / 2
    probabilities = (by_steps[:, None] * jax.nn.softmax(tilts - scores**2 / 2)).sum(0)
    sample = equally_likely(levels, probabilities[:, None])[:, 0] - model.shift
    age = AgeSample(equally_likely(filtered.last_ages, filtered.last_probabilities), sample)
    node = Node(time=0, factors=[observed.rates[-1], sample.mean()], regime=np.eye(regimes)[-1], age=age)
    return Filtered(filtered.log_likelihoods, filtered.probabilities[..., 0], node)
