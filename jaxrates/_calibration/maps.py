"""Smooth maps of unconstrained numbers onto the values that a parameter may take."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool

from .._core.arguments import Floats
from .._numerics.kernels import elementwise
from .._numerics.linear import cholesky, product
from .._numerics.special import ratio

INSIDE = 1e-4
_FARTHEST = 60.0
_DRIFT_UNIT = 0.02


class Interval(NamedTuple):
    """A smooth map of the real line onto the inside of [lower, upper], either of which may be infinite."""

    lower: Floats
    upper: Floats
    pace: Floats | float

    def constrain(self, theta: Floats) -> Floats:
        return _between(self.pace * theta, self.lower, self.upper)

    def unconstrain(self, value: Floats) -> Floats:
        """A value on an end, from where no step could move it, starts just inside."""
        has_lower, has_upper, lower, upper = _ends(self.lower, self.upper)
        nudge = INSIDE * jnp.where(has_lower & has_upper, upper - lower, 1)
        nudge = jnp.where(nudge > 0, nudge, 1)
        above = jnp.log(jnp.where(has_lower, jnp.where(value > lower, value - lower, nudge), 1))
        below = jnp.log(jnp.where(has_upper, jnp.where(value < upper, upper - value, nudge), 1))
        return jnp.where(has_lower | has_upper, above - below, value) / self.pace

    def log_jacobian(self, theta: Floats) -> Floats:
        return jnp.where(self.lower < self.upper, _log_slope(self, theta), -(theta**2) / 2).sum()


def _ends(lower: Floats, upper: Floats) -> tuple[Any, Any, Floats, Floats]:
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    return has_lower, has_upper, jnp.where(has_lower, lower, 0), jnp.where(has_upper, upper, 1)


@elementwise
def _between(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """A logistic function between two ends, an exponential from one, and otherwise x."""
    has_lower, has_upper, lower, upper = _ends(lower, upper)
    # The sign keeps a logistic function's exponential below 1, so that its slope cannot overflow.
    is_turned = ~has_lower | (has_upper & (x >= 0))
    power = jnp.exp(jnp.clip(jnp.where(is_turned, -x, x), -_FARTHEST, _FARTHEST))
    is_logistic = has_lower & has_upper
    inwards = power * jnp.where(is_logistic, upper - lower, 1) / jnp.where(is_logistic, 1 + power, 1)
    value = jnp.where(has_lower | has_upper, jnp.where(is_turned, upper - inwards, lower + inwards), x)
    # Rounding must not land on an end that the domain leaves out.
    least = lower + 4 * jnp.finfo(value.dtype).eps * abs(lower)
    value = jnp.where(has_lower & (value < least), least, value)
    return jnp.where(has_upper & (value > upper), upper, value)


class Quotient(NamedTuple):
    """A level by its product with a speed. That stays finite as the speed changes sign, and the level does not."""

    speed: Floats
    lower: Floats
    upper: Floats

    def constrain(self, theta: Floats) -> Floats:
        return jnp.clip(ratio(_DRIFT_UNIT * theta, self.speed, 0.0), self.lower, self.upper)

    def unconstrain(self, value: Floats) -> Floats:
        return value * self.speed / _DRIFT_UNIT

    def log_jacobian(self, theta: Floats) -> Floats:
        return _log_slope(self, theta).sum()


class Increasing:
    """Positive numbers in ascending order."""

    def constrain(self, theta: Floats) -> Floats:
        return jnp.cumsum(jnp.exp(jnp.clip(theta, -15, 15)))

    def unconstrain(self, value: Floats) -> Floats:
        return jnp.log(jnp.diff(value, prepend=0))

    def log_jacobian(self, theta: Floats) -> Floats:
        return theta.sum()


class Simplex(NamedTuple):
    """Rows of probabilities, which are positive exactly where `possible`."""

    possible: Bool[Array, "..."]

    def constrain(self, theta: Floats) -> Floats:
        return jax.nn.softmax(jnp.where(self.possible, jnp.clip(theta, -30, 30), -jnp.inf), axis=-1)

    def unconstrain(self, value: Floats) -> Floats:
        return jnp.log(jnp.where(self.possible, value, 1))

    def log_jacobian(self, theta: Floats) -> Floats:
        """What the map ignores gets a standard normal law, so that a sampler stays near."""
        logs = jnp.where(self.possible, jnp.log(jnp.where(self.possible, self.constrain(theta), 1)), -(theta**2) / 2)
        return logs.sum() - (logsumexp(theta, -1, where=self.possible) ** 2).sum() / 2


class Correlations:
    """A matrix of them, as the products of unit rows of a lower triangle. Theta's other entries are ignored."""

    def constrain(self, theta: Floats) -> Floats:
        rows = jnp.tril(theta, -1) + jnp.eye(len(theta))
        rows /= jnp.sqrt((rows**2).sum(-1, keepdims=True))
        below = jnp.tril(product(rows, rows.T), -1)
        return below + below.T + jnp.eye(len(theta))

    def unconstrain(self, value: Floats) -> Floats:
        rows = cholesky(value)
        return jnp.tril(rows / jnp.maximum(jnp.diag(rows), INSIDE)[:, None], -1)

    def log_jacobian(self, theta: Floats) -> Floats:
        # Row i goes onto a half sphere, and its last entry then scales each of the later rows.
        powers = len(theta) + 1
        return -powers / 2 * jnp.log1p((jnp.tril(theta, -1) ** 2).sum(-1)).sum() - (jnp.triu(theta) ** 2).sum() / 2


def _log_slope(mapping: Interval | Quotient, theta: Floats) -> Floats:
    slope = abs(jax.jvp(mapping.constrain, (theta,), (jnp.ones_like(theta),))[1])
    return jnp.where(slope > 0, jnp.log(jnp.where(slope > 0, slope, 1)), -jnp.inf)
