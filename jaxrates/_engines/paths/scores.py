"""The score of a path's switches: the gradient of their log chance, which a derivative through the path lacks."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.draws import Draws
from ..._numerics.linear import apply
from ..._numerics.loops import MOST_ROUNDS
from ..._numerics.waits import SHORTEST
from ..stays import Stays
from .run import Run
from .switching import Stay, Switching


def log_probabilities(switching: Switching, stays: Stays, regime: Floats, run: Run, draws: Draws) -> Floats:
    """For each path, a linear function of the chain's parameters whose slope is the score."""
    parameters, unravel = ravel_pytree((stays, regime, switching.ages))
    switching, horizon = lax.stop_gradient(switching), run.times[-1]
    rows = jnp.broadcast_to(switching.first_row(draws), (draws.paths,))

    def log_chance(parameters: Floats, stay: Stay, row: Array) -> Scalar:
        (stays, regime, ages), is_first = unravel(parameters), stay.number == 0

        def log_survival(age: Scalar) -> Scalar:
            return stays.given_age(jnp.full(stays.regimes, age))[0][stay.regime]

        age = jnp.where(is_first, ages[row, stay.regime], 0) + SHORTEST
        law = jax.tree.map(lambda leaf: leaf[stay.regime, jnp.minimum(stay.following, leaf.shape[1] - 1)], stays.laws)
        ended = jnp.log(stays.transitions[stay.regime, stay.following]) + law.log_density(age + stay.wait)
        # Of the last stay, a path shows only that it has lasted so far.
        lasting = log_survival(age + jnp.maximum(horizon - jnp.maximum(stay.began, 0), 0))
        chosen = jnp.log(jnp.where(is_first, regime[stay.regime] / regime.sum(), 1)) - is_first * log_survival(age)
        return chosen + jnp.where(stay.ends <= horizon, ended, lasting)

    def add(state: tuple[Stay, Float[Array, "paths parameters"]]) -> tuple[Stay, Floats]:
        stay, total = state
        scores = jax.vmap(jax.grad(log_chance), (None, 0, 0))(lax.stop_gradient(parameters), stay, rows)
        return switching.next(draws, stay), total + jnp.where(stay.began[:, None] <= horizon, scores, 0)

    def unfinished(state: tuple[Stay, Floats]) -> Array:
        return ((state[0].began <= horizon) & (state[0].number < MOST_ROUNDS)).any()

    start = switching.first(draws), jnp.zeros((draws.paths, len(parameters)))
    return apply(lax.while_loop(unfinished, add, start)[1], parameters)
