"""The score of a path's switches: the gradient of their log probability, which a derivative through the path lacks."""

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
from ..sojourns import Sojourns
from .run import Run
from .switching import Sojourn, Switching


def log_probabilities(switching: Switching, sojourns: Sojourns, regime: Floats, run: Run, draws: Draws) -> Floats:
    """For each path, a linear function of the chain's parameters whose slope is the score."""
    parameters, unravel = ravel_pytree((sojourns, regime, switching.ages))
    switching, horizon = lax.stop_gradient(switching), run.times[-1]
    rows = jnp.broadcast_to(switching.first_row(draws), (draws.paths,))

    def log_probability(parameters: Floats, sojourn: Sojourn, row: Array) -> Scalar:
        (sojourns, regime, ages), is_first = unravel(parameters), sojourn.number == 0

        def log_survival(age: Scalar) -> Scalar:
            return sojourns.given_age(jnp.full(sojourns.regimes, age))[0][sojourn.regime]

        age = jnp.where(is_first, ages[row, sojourn.regime], 0) + SHORTEST
        law = jax.tree.map(
            lambda leaf: leaf[sojourn.regime, jnp.minimum(sojourn.following, leaf.shape[1] - 1)], sojourns.laws
        )
        ended = jnp.log(sojourns.transitions[sojourn.regime, sojourn.following]) + law.log_density(age + sojourn.wait)
        # Of the last sojourn, a path shows only that it has lasted so far.
        lasting = log_survival(age + jnp.maximum(horizon - jnp.maximum(sojourn.began, 0), 0))
        chosen = jnp.log(jnp.where(is_first, regime[sojourn.regime] / regime.sum(), 1)) - is_first * log_survival(age)
        return chosen + jnp.where(sojourn.ends <= horizon, ended, lasting)

    def add(state: tuple[Sojourn, Float[Array, "paths parameters"]]) -> tuple[Sojourn, Floats]:
        sojourn, total = state
        scores = jax.vmap(jax.grad(log_probability), (None, 0, 0))(lax.stop_gradient(parameters), sojourn, rows)
        return switching.next(draws, sojourn), total + jnp.where(sojourn.began[:, None] <= horizon, scores, 0)

    def unfinished(state: tuple[Sojourn, Floats]) -> Array:
        return ((state[0].began <= horizon) & (state[0].number < MOST_ROUNDS)).any()

    start = switching.first(draws), jnp.zeros((draws.paths, len(parameters)))
    return apply(lax.while_loop(unfinished, add, start)[1], parameters)
