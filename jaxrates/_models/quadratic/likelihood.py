"""The filter of `QuadraticRegimes`. In each regime two states give the same rate, so it follows regime and root."""

from typing import Any

import jax
import jax.numpy as jnp

from ..._engines.filter import NEVER, Filtered, Observed, first_log_probabilities, log_sum, markov_filter, safe_log
from ..._engines.node import Node
from ..._numerics.distributions import log_normal_density
from .process import QuadraticProcess


def root_filter(process: QuadraticProcess, transitions: Any, observed: Observed) -> Filtered:
    """Its node is in the likeliest regime, since the state that gives the last rate differs between them."""
    regimes, is_seen = len(transitions), ~jnp.isnan(observed.rates)[:, None, None]
    near, far, root = process.states_at(jnp.nan_to_num(observed.rates)[:, None])
    intercept, persistence, sigma, *_, a2 = (part[:, None] for part in process.by_regime())
    exists = jnp.where(is_seen, (root > 0)[..., None] & ((a2 != 0) | (jnp.arange(2) == 0)), jnp.arange(2) == 0)
    states = jnp.where(exists & is_seen, jnp.stack([near, far], axis=-1), 0)

    # Where no step leads to a rate, its roots are weighed by the law that a regime would give the state in the end.
    kept = jnp.clip(persistence, -0.9999, 0.9999)
    in_the_end = log_normal_density(states - intercept / (1 - kept), sigma**2 / (1 - kept**2))
    by_root = jnp.where(exists, jax.nn.log_softmax(jnp.where(exists, in_the_end, NEVER)), NEVER)
    by_root, exists = by_root.reshape(len(states), -1), exists.reshape(len(states), -1)

    misses = states[1:].reshape(-1, 1, 1, 2 * regimes) - (intercept + persistence * states[:-1])[..., None]
    densities = log_normal_density(misses, sigma[..., None] ** 2).reshape(-1, 2 * regimes, 2 * regimes)
    densities -= jnp.log(jnp.where(root > 0, root, 1)).repeat(2, -1)[1:, None]
    moves, weights = safe_log(transitions).repeat(2, 0).repeat(2, 1), observed.weights[:, None, None]
    counted = moves + jnp.where(exists[1:, None], weights * jnp.maximum(densities, NEVER), NEVER)
    skipped = moves + by_root[1:, None]
    moves = jnp.where(weights > 0, counted, skipped - jnp.maximum(log_sum(skipped, -1), -1e3)[..., None])

    start = first_log_probabilities(transitions, 0.0, observed.first_regime).repeat(2) + by_root[0]
    tilts = jnp.broadcast_to(observed.tilt, (len(moves), regimes)).repeat(2, -1)
    terms, probabilities, end = markov_filter(start - jnp.maximum(log_sum(start, 0), -1e3), tilts, moves)
    best = end.argmax()
    node = Node(time=0, factors=states[-1].ravel()[best][None], regime=jnp.eye(regimes)[best // 2])
    return Filtered(terms, probabilities.reshape(-1, regimes, 2).sum(-1), node)
