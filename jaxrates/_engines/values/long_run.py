"""The long run of an exact basis under a semi-Markov chain, by algebra.

The moments as each regime begins solve one small linear system. Those at an age follow from them, and count by the time
that a regime spends there.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._laws.base import AbstractDuration
from ..._laws.waits import log_survival
from ..._numerics.grids import Fineness, Gauss
from ..._numerics.linear import einsum
from ..._numerics.waits import SHORTEST, support
from ..node import Node
from ..sojourns import Sojourns
from .basis import Ages, ExactBasis

_POINTS = 32


def long_run(
    basis: ExactBasis, sojourns: Sojourns, node: Node, fineness: Fineness, cuts: Float[Array, " cuts"], scale: Scalar
) -> tuple[Ages, Float[Array, "ages regimes size"]]:
    """Ages, and the expectation of each function of the basis on the event of that regime and age.

    Values change over the `scale` of years, and may bend at the `cuts`.
    """
    rule, scale = Gauss((fineness.size(_POINTS),) * (len(cuts) + 2)), lax.stop_gradient(scale)

    def of_law(law: AbstractDuration) -> tuple[Floats, Floats]:
        fixed = lax.stop_gradient(law)
        lower, upper = support(fixed.log_density, fixed.mean)
        # A duration that is nearly constant needs all the points of a stretch to itself.
        edges = jnp.append(lax.stop_gradient(cuts), jnp.maximum(lower, fixed.mean / 2))
        ages, widths = rule.split(jnp.zeros(()), upper, edges, jnp.minimum(scale, fixed.mean))
        logs = jnp.stack([law.log_density(jnp.maximum(ages, SHORTEST)), log_survival(law, ages)])
        weights = widths * jnp.exp(logs)
        # The time that a sojourn lasts is known exactly.
        return ages, weights * jnp.where(jnp.arange(2)[:, None] == 1, law.mean / weights[1].sum(), 1)

    ages, weights = sojourns.each(of_law)
    # How fast the coefficients fall is judged on a function that changes as values do.
    nulls = jnp.asarray(rule.nulls, ages.dtype)
    highest, middle = jnp.unstack(einsum("iekq,ieq,nq->niek", weights, -jnp.expm1(-ages / scale), nulls)[..., None])
    errors = lax.stop_gradient(weights * nulls[0] * fineness.decay(highest, middle, (3,)) ** 2)
    masses, spent = jnp.unstack(fineness.probed(weights, [errors]), axis=2)
    spent = spent if sojourns.exits == 1 else spent * sojourns.transitions[..., None]

    changes = basis.change(jnp.arange(sojourns.regimes)[:, None, None], jnp.zeros(()), ages, jnp.zeros(())).matrix
    today = basis.read(jnp.eye(changes.shape[-2]), jnp.zeros(())).ravel()
    over_sojourn = einsum("ieq,ieabq->ieab", masses, changes)
    entering = sojourns.entering(node, spent.sum((1, 2)), over_sojourn, basis.one(), today)
    by_age = spent[..., None] * (entering[:, None, None] + einsum("ia,ieabq->ieqb", entering, changes))
    return ages.reshape(sojourns.regimes, -1).T, by_age.reshape(sojourns.regimes, -1, len(today)).swapaxes(0, 1)
