"""The mean of the worst outcomes."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._core.arguments import Floats, Numbers, Scalar, as_floats, host_floats, nan_unless, require
from .._core.domains import NON_NEGATIVE, REAL
from .._numerics.compiling import compiled
from .._numerics.special import safe_sqrt
from .errors import Measured


def tail_expectation(values: Numbers, level: float = 0.7, *, weights: Numbers | None = None) -> Measured:
    """The conditional tail expectation: the mean of the largest share 1 − `level` of some outcomes.

    It is differentiable in the values and the weights. A value on the edge of the tail counts in part.

    **Arguments:**

    - `values`: one for each scenario, of which the largest are the worst. For the lowest, negate them.
    - `level`: from 0 up to 1, such as 0.7 for CTE 70.
    - `weights`: the probability of each scenario in a subset, on any scale. Or `scenarios.weights`, so that a gradient
        also sees the probabilities of switches.

    **Returns:** its `value`, in the units of `values`, and an `error` of one standard error (Manistre and Hancock
    2005). That takes the scenarios for independent draws, and is infinite with fewer than two in the tail.

    **Raises:** `ValueError` for a value that is not finite, or a negative weight.

    **Example:**

    >>> import jaxrates as jxr
    >>> print(jxr.tail_expectation([1, 2, 3, 4, 5, 6, 7, 8, 9, 10], level=0.7))
    9 ± 0.83
    """
    outcomes, share = as_floats("values", values), 1 - host_floats("level", level)
    if share.ndim or not 0 < share <= 1:
        raise ValueError(f"level must be one number from 0 up to 1, not {level!r}: write 0.7 for CTE 70.")
    if outcomes.ndim != 1 or not outcomes.size:
        raise ValueError(f"values needs one number for each scenario, but has shape {outcomes.shape}.")
    masses = as_floats("weights", np.ones(len(outcomes)) if weights is None else weights)
    if masses.shape != outcomes.shape:
        raise ValueError(f"weights needs one number for each of the {len(outcomes)} values, not shape {masses.shape}.")
    conditions = [*REAL.conditions("values", outcomes), *NON_NEGATIVE.conditions("weights", masses)]
    valid = require([*conditions, (masses.sum() > 0, "weights are all zero.")])
    return nan_unless(valid, _tail(outcomes, masses, as_floats("level", share)))


@compiled
def _tail(values: Floats, weights: Floats, share: Scalar) -> Measured:
    # As the quantile plus the mean excess over it (Rockafellar and Uryasev 2000), which is flat in that quantile.
    order = jnp.argsort(-lax.stop_gradient(values))
    values, weights = values[order], weights[order] / weights.sum()
    masses, reached = lax.stop_gradient((weights, jnp.cumsum(weights)))
    inside = jnp.clip((share - reached + masses) / jnp.where(masses > 0, masses, 1), 0, 1)
    edge = jnp.minimum((reached < share * (1 - 8 * jnp.finfo(share.dtype).eps)).sum(), len(values) - 1)
    excess = inside * (values - lax.stop_gradient(values[edge])) / share
    mean, counted = (weights * excess).sum(), (masses * inside).sum() ** 2 / (masses**2 * inside).sum()
    # The spread of the tail does move with its edge.
    terms = inside * (values - values[edge]) / share
    variance = (weights**2 * (terms - (weights * terms).sum()) ** 2).sum() * counted / jnp.maximum(counted - 1, 1)
    return Measured(lax.stop_gradient(values[edge]) + mean, jnp.where(counted > 1.999, safe_sqrt(variance), jnp.inf))
