"""The ages that a duration can reach."""

import equinox as eqx
import jax.numpy as jnp

from .._core.arguments import Floats
from .base import AbstractDuration

OLDEST = -60.0
"""The least log survival of an age that a law is taken to reach."""
UNREACHED = "is an age that the duration law all but never reaches. Lower it, or lengthen the durations."


@eqx.filter_jit
def log_survival(law: AbstractDuration, age: Floats) -> Floats:
    """ln P(duration > age), also at age zero."""
    return jnp.where(age > 0, law.log_survival(jnp.where(age > 0, age, 1)), 0)
