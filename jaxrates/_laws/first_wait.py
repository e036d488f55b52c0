"""The wait for the first switch, which differs from later ones because today's regime has already begun."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._core.arguments import Condition, Floats, Scalar, show
from .._numerics.grids import Rule
from .._numerics.waits import SHORTEST, Quantiles, Wait, quantiles, support
from .base import AbstractDuration

FIRST_SWITCHES = ("equilibrium", "uniform")
OLDEST = -60.0
"""The least log survival of an age that a law is taken to reach."""
UNREACHED = "is an age that the duration law all but never reaches. Lower it, or lengthen the durations."


def whole_wait(law: AbstractDuration) -> Wait:
    return Wait(law.log_density, lambda t: jnp.exp(law.log_survival(t)), *support(law.log_density, law.mean))


@eqx.filter_jit
def log_reach(law: AbstractDuration, age: Floats) -> Floats:
    """ln P(duration > age), also at age zero."""
    return jnp.where(age > 0, law.log_survival(jnp.where(age > 0, age, 1)), 0)


def reachable(name: str, law: AbstractDuration, age: Floats) -> Condition:
    with jax.ensure_compile_time_eval():
        return log_reach(law, age) > OLDEST, f"{name}={show(age)} {UNREACHED}"


def remaining_wait(law: AbstractDuration, age: Scalar) -> Wait:
    """What is left of a regime of known age."""
    reach = log_reach(law, age)

    def log_density(t: Floats) -> Floats:
        return law.log_density(age + t) - reach

    return Wait(log_density, lambda t: jnp.exp(law.log_survival(age + t) - reach), *support(log_density, law.mean))


def equilibrium_wait(law: AbstractDuration) -> Wait:
    """The wait from a moment chosen at random in a long run of switches: density S(t) / mean."""
    upper = support(law.log_density, law.mean)[1]
    return Wait(lambda t: law.log_survival(t) - jnp.log(law.mean), None, jnp.zeros_like(upper), upper)


def uniform_wait(law: AbstractDuration, rule: Rule) -> Wait:
    """A uniform fraction of one duration T: density E[1 / T; T > t]."""
    lower, upper = support(law.log_density, law.mean)

    def density(t: Floats) -> Floats:
        # The rule crowds its points at its start: there, the upper end, the density falls fastest.
        depth, weights = rule.over(-jnp.log(upper), -jnp.log(jnp.where(t > lower, t, lower)))
        return (weights * jnp.exp(law.log_density(jnp.exp(-depth)))).sum(-1)

    return Wait(
        lambda t: jnp.log(density(t) + SHORTEST),
        lambda t: jnp.exp(law.log_survival(t)) - t * density(t),
        jnp.zeros_like(upper),
        upper,
    )


def first_wait(law: AbstractDuration, first_switch: str | Scalar, rule: Rule) -> Wait:
    if not isinstance(first_switch, str):
        return remaining_wait(law, first_switch)
    return equilibrium_wait(law) if first_switch == "equilibrium" else uniform_wait(law, rule)


class FirstRegime(NamedTuple):
    """Draws when today's regime began and when it ends."""

    length: Quantiles
    age: Scalar | None

    def __call__(
        self, log_odds: Float[Array, " paths"], uniform: Float[Array, " paths"]
    ) -> tuple[Float[Array, " paths"], Float[Array, " paths"]]:
        length = self.length(log_odds)
        if self.age is None:
            return (uniform - 1) * length, uniform * length
        return jnp.broadcast_to(-self.age, length.shape), length


def first_regime(law: AbstractDuration, first_switch: str | Scalar) -> FirstRegime:
    if not isinstance(first_switch, str):
        return FirstRegime(quantiles(lambda t: law.log_density(first_switch + t), law.mean), first_switch)
    # A moment chosen at random falls in a regime with a chance proportional to its length.
    bias = 1 if first_switch == "equilibrium" else 0
    return FirstRegime(quantiles(lambda t: law.log_density(t) + bias * jnp.log(t), law.mean), None)
