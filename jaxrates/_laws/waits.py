"""The wait for a switch: a whole duration, or what is left of one that has already begun."""

import math

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from .._core.arguments import Floats, Scalar
from .._numerics.waits import Wait, support
from .base import AbstractDuration

OLDEST = -60.0
"""The least log survival of an age that a law is taken to reach."""
UNREACHED = "is an age that the duration law all but never reaches. Lower it, or lengthen the durations."


@eqx.filter_jit
def log_survival(law: AbstractDuration, age: Floats) -> Floats:
    """ln P(duration > age), also at age zero."""
    return jnp.where(age > 0, law.log_survival(jnp.where(age > 0, age, 1)), 0)


def whole_wait(law: AbstractDuration) -> Wait:
    return Wait(law.log_density, lambda t: jnp.exp(law.log_survival(t)), *support(law.log_density, law.mean))


def remaining_wait(law: AbstractDuration, age: Scalar, so_far: Scalar | None = None) -> Wait:
    """What is left of a regime of known age. `so_far` is its log survival, where that is at hand."""
    so_far = log_survival(law, age) if so_far is None else so_far

    def log_density(t: Floats) -> Floats:
        return law.log_density(age + t) - so_far

    return Wait(log_density, lambda t: jnp.exp(law.log_survival(age + t) - so_far), *support(log_density, law.mean))


def mixed_wait(law: AbstractDuration, ages: Floats) -> Wait:
    """What is left of a regime whose age is equally likely to be any of these."""
    so_far = log_survival(law, ages) + math.log(len(ages))

    def log_density(t: Floats) -> Floats:
        return logsumexp(law.log_density(ages + t[..., None]) - so_far, axis=-1)

    def survival(t: Floats) -> Floats:
        return jnp.exp(law.log_survival(ages + t[..., None]) - so_far).sum(-1)

    return Wait(log_density, survival, *support(log_density, law.mean))


def equilibrium_wait(law: AbstractDuration) -> Wait:
    """The wait from a moment chosen at random in a long run of switches: density S(t) / mean."""
    upper = support(law.log_density, law.mean)[1]
    return Wait(lambda t: law.log_survival(t) - jnp.log(law.mean), None, jnp.zeros_like(upper), upper)
