"""Semi-Markov switching on a finite-difference grid: masses by regime, and by the date on which it began.

A switch inside a step is shared between the step's two ends so as to keep its mean date, which is second
order. That is the same as weighting each cohort by its mean survival over the step.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.arguments import Floats
from .linear import product, solve

Cohorts = Float[Array, "cohorts regimes nodes"]
"""Masses before any has left: first those of today, then one cohort for the start of each step."""


class Switches(NamedTuple):
    chances: Float[Array, "regimes regimes"]
    alive: Float[Array, "steps cohorts regimes exits"]
    """Mean survival. `exits` is 1 where the law of a wait does not depend on the next regime."""
    leaving: Float[Array, "steps cohorts regimes exits"]
    """The share that switches at the start of each step."""
    repeats: Float[Array, "steps regimes regimes"]
    """Where a unit that enters a regime has got to, after the switches that follow at once."""

    @classmethod
    def of(
        cls,
        chances: Float[Array, "regimes regimes"],
        today: Float[Array, "dates first #regimes exits"],
        later: Float[Array, "steps steps #regimes exits"],
    ) -> "Switches":
        """`today` has the survival of today's cohorts at the start, and then its mean over each step."""
        steps, regimes = len(later), len(chances)
        born = (jnp.arange(steps)[:, None] >= jnp.arange(steps))[..., None, None]
        later = jnp.concatenate([jnp.ones_like(later[:1]), jnp.where(born, later, 1)])
        parts = [jnp.broadcast_to(part, (*part.shape[:2], regimes, part.shape[-1])) for part in (today, later)]
        alive = jnp.concatenate(parts, axis=1)
        at_once = chances * (1 - later[jnp.arange(1, steps + 1), jnp.arange(steps)])
        repeats = jax.vmap(lambda matrix: jax.vmap(lambda row: solve(matrix.T, row))(jnp.eye(regimes)))(
            jnp.eye(regimes) - at_once
        )
        return cls(chances, alive[1:], -jnp.diff(alive, axis=0), repeats)

    def begin(self, today: Float[Array, "first regimes nodes"]) -> Cohorts:
        return jnp.pad(today, [(0, len(self.alive)), (0, 0), (0, 0)])

    def switch(self, cohorts: Cohorts, index: Int[Array, ""]) -> Cohorts:
        """With the cohort that begins at this step."""
        left = (self.leaving[index][..., None] * cohorts[:, :, None]).sum(0)
        entered = product(self.repeats[index].T, (self.chances[..., None] * left).sum(0))
        return cohorts.at[len(cohorts) - len(self.alive) + index].set(entered)

    def total(self, cohorts: Cohorts, index: Int[Array, ""]) -> Float[Array, " nodes"]:
        """The masses of all regimes at the end of this step."""
        return ((self.chances * self.alive[index]).sum(-1)[..., None] * cohorts).sum((0, 1))


def step_means(function: Callable[[Floats], Floats], starts: Floats, lengths: Floats) -> Floats:
    """The mean of a function of age over each period. Further axes of its values follow those of the periods."""
    roots, weights = (part.astype(starts.dtype) for part in np.polynomial.legendre.leggauss(3))
    # The points crowd towards the start, where survival is singular at age zero.
    z = (roots + 1) / 2
    values = function(jnp.maximum(starts[..., None] + lengths[..., None] * z**2, 1e-18))
    return (jnp.moveaxis(values, jnp.broadcast_arrays(starts, lengths)[0].ndim, -1) * (weights * z)).sum(-1)
