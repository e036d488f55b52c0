"""The table of a chain: when the first switch before a horizon comes, and with what probability.

It knows nothing of the process. The waits carry no gradient of the durations' parameters, which move only their masses.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats
from ..._laws.base import AbstractDuration
from ..._laws.waits import OLDEST, log_survival
from ..._numerics.grids import Gauss
from ..._numerics.waits import SHORTEST, support
from ..sojourns import Sojourns
from .basis import Ages

ByWait = Float[Array, "rows regimes exits points"]
"""`exits` is 1 where the law of a duration does not depend on the next regime."""


class FirstSwitch(NamedTuple):
    """The first point is a wait of zero, with what the quadrature misses of a density that is infinite there.

    The last point is the horizon itself, with the probability of no switch. So each row's masses sum to 1.
    """

    waits: ByWait
    masses: ByWait


def tabulate(
    sojourns: Sojourns,
    rule: Gauss,
    horizons: Float[Array, " rows"],
    ages: Ages,
    cuts: Float[Array, "rows regimes cuts"],
    fresh: int = 0,
    period: int | None = None,
    at_random: bool = False,
) -> FirstSwitch:
    """An integrand may have kinks at the `cuts`. The first rows, `fresh` of them, are known to have the age zero.

    The ages of the others may repeat with a `period`. Or they are `at_random`: at a random moment of a long run, whose
    wait has the density S(t) / mean.
    """
    rows, first = np.arange(len(horizons), dtype=np.int32), max(fresh - 1, 0)
    # The range of the waits is found once for each age.
    is_fresh = rows < fresh
    like = np.where(is_fresh | at_random, 0, fresh - first + (rows - fresh) % (period or len(rows)))

    def of_law(law: AbstractDuration, age: Floats, cuts: Floats) -> tuple[Floats, Floats, Floats]:
        fixed, distinct = lax.stop_gradient((law, age[first : first + like.max() + 1]))
        ends = jax.vmap(lambda age: support(lambda t: fixed.log_density(age + t), fixed.mean))(distinct)
        lower, upper = (end[like] for end in ends)
        lower = jnp.where(is_fresh, lower, 0) if at_random else lower
        waits, widths = rule.split(lower, jnp.where(horizons < upper, horizons, upper), cuts, fixed.mean)
        # One call, since a survival function is many kernels.
        logs = log_survival(law, jnp.concatenate([age, age + horizons, *[waits[fresh:].ravel()] * at_random]))
        so_far, at_horizon, at_waits = jnp.split(logs, [len(age), 2 * len(age)])
        density = law.log_density(jnp.maximum(age[:, None] + waits, SHORTEST))
        if at_random:
            density = jnp.concatenate([density[:fresh], at_waits.reshape(-1, rule.size) - jnp.log(law.mean)])
        # A regime that cannot last to its age ends at once.
        logs = jnp.concatenate([density, at_horizon[:, None]], -1) - so_far[:, None]
        masses = jnp.exp(jnp.where(so_far[:, None] > OLDEST - 25, logs, -jnp.inf))
        masses *= jnp.pad(widths, [(0, 0), (0, 1)], constant_values=1)
        # A wait from a random moment has a bounded density, so what its quadrature leaves lies past the horizon.
        takes_rest = np.eye(rule.size + 2, dtype=masses.dtype)[np.where(at_random & ~is_fresh, -1, 0)]
        masses = jnp.pad(masses, [(0, 0), (1, 0)]) + takes_rest * (1 - masses.sum(-1, keepdims=True))
        waits = jnp.where(waits < horizons[:, None], waits, horizons[:, None])
        return jnp.concatenate([jnp.zeros_like(horizons)[:, None], waits, horizons[:, None]], -1), masses, so_far

    def of_regime(laws: AbstractDuration, *arguments: Floats) -> tuple[Floats, Floats, Floats]:
        return jax.vmap(lambda law: of_law(law, *arguments), out_axes=1)(laws)

    waits, masses, so_far = jax.vmap(of_regime, (0, 1, 1), 1)(sojourns.laws, ages, cuts)
    return FirstSwitch(waits, masses if sojourns.exits == 1 else masses * sojourns.next_regimes(so_far)[1][..., None])
