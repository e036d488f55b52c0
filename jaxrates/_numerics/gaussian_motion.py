"""The exact law of dr = (drift − speed · r) dt + sigma dW over a period, and of its integral."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._core.arguments import Floats
from .distributions import log_normal_density
from .draws import Draws
from .grids import Rule
from .motion import Affine
from .special import Time, decay, decayed_time, is_long_run, mean_approach, mean_square_approach, ratio, safe_sqrt

Coefficients: TypeAlias = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""From a time to the drift, the speed and the square of sigma."""

_GAUSS = math.sqrt(3) / 6


class Transition(NamedTuple):
    """The joint law of the rate at the end of a period, and of its integral over it, given a start r."""

    decay: Floats
    """The mean of the rate is decay · r + pull."""
    pull: Floats
    variance: Floats
    duration: Floats
    """The mean of the integral is duration · r + integral_pull."""
    integral_pull: Floats
    integral_variance: Floats
    covariance: Floats

    def then(self, later: "Transition") -> "Transition":
        shared = self.covariance + later.duration * self.variance
        return Transition(
            later.decay * self.decay,
            later.decay * self.pull + later.pull,
            later.decay**2 * self.variance + later.variance,
            self.duration + later.duration * self.decay,
            self.integral_pull + later.duration * self.pull + later.integral_pull,
            self.integral_variance + later.duration * (self.covariance + shared) + later.integral_variance,
            later.decay * shared + later.covariance,
        )

    def integral(self, start: Floats, shock: Floats, own_shock: Floats) -> Floats:
        """Given the shock that moved the rate."""
        loading = ratio(self.covariance, safe_sqrt(self.variance), 0.0)
        rest = safe_sqrt(self.integral_variance - loading**2)
        return self.duration * start + self.integral_pull + loading * shock + rest * own_shock


def constant_transition(drift: Floats, speed: Floats, variance: Floats, t: Time) -> Transition:
    duration = decayed_time(speed, t)
    rate = decay(speed, t), drift * duration, variance * decayed_time(2 * speed, t)
    if is_long_run(t):
        return Transition(*rate, *[jnp.full_like(duration, jnp.inf)] * 4)
    integral = drift * t**2 * mean_approach(speed * t), variance * t**3 * mean_square_approach(speed * t)
    return Transition(*rate, duration, *integral, variance * duration**2 / 2)


def varying_transition(
    coefficients: Coefficients, jumps: Float[Array, " jumps"], rule: Rule | None, start: Floats, length: Floats
) -> Transition:
    """Without a rule, exact for coefficients that are constant between the ascending `jumps`.

    With one, they may vary smoothly there too. Each stretch is then cut into as many parts as the rule
    has points, and each part crossed by the fourth-order Magnus method of Blanes and Moan (2006).
    """
    start, length = jnp.broadcast_arrays(start, length)
    edges = jnp.concatenate([jnp.zeros(1), jumps, jnp.full(1, jnp.inf)])
    parts = 1 if rule is None else len(rule.points)

    def crossing(index: Array) -> Transition:
        first, last = edges[index // parts], edges[index // parts + 1]
        # At a jump, the derivative in `length` is the one to the right.
        begin = jnp.where(first > start, first - start, 0)
        end = jnp.where(length < last - start, length, jnp.where(last > start, last - start, 0))
        span = jnp.where((length >= begin) & (last > start), end - begin, 0)
        if rule is None:
            return constant_transition(*coefficients(first), span)
        # A coarse rule shares no edge with the fine one, or both could misplace a jump alike.
        used = jnp.round(parts * rule.share) - (rule.share < 1)
        width, part = span / used, jnp.minimum(index % parts, used - 1)
        middle = start + jnp.minimum(begin, length) + (part + 0.5) * width
        early, late = (coefficients(middle + side * _GAUSS * width) for side in (-1, 1))
        half = jnp.where(index % parts < used, width / 2, 0)

        def blend(near: tuple[Floats, ...], far: tuple[Floats, ...]) -> Transition:
            drift, speed, variance = ((a + b) / 2 + 2 * _GAUSS * (a - b) for a, b in zip(near, far, strict=True))
            return constant_transition(drift, speed, variance, half)

        return blend(early, late).then(blend(late, early))

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: crossing(jnp.int32(0))))
    shape = jnp.broadcast_shapes(*(part.shape for part in zeros))
    nothing = Transition(jnp.ones(shape), *[jnp.zeros(shape)] * 6)
    indices = jnp.arange((len(jumps) + 1) * parts, dtype=jnp.int32)
    return lax.scan(lambda so_far, index: (so_far.then(crossing(index)), None), nothing, indices)[0]


def reverting_change_variance(speed: Floats, sigma: Floats, t: Time, lag: Floats) -> Floats:
    """Var[x(t + lag) − x(t)] for dx = −speed · x dt + sigma dW from a known start."""
    return sigma**2 * (jnp.expm1(-speed * lag) ** 2 * decayed_time(2 * speed, t) + decayed_time(2 * speed, lag))


class GaussianMotion(NamedTuple):
    """A `Motion` from a function of the start and the length of a period."""

    transition: Callable[[Any, Any], Transition]

    def laplace(self, start: Floats, length: Floats, on_rate: Floats | float, on_integral: Floats | float) -> Affine:
        move = self.transition(start, length)
        mean = on_rate * move.pull + on_integral * move.integral_pull
        variance = on_rate**2 * move.variance + on_integral**2 * move.integral_variance
        variance += 2 * on_rate * on_integral * move.covariance
        return Affine(mean - variance / 2, on_rate * move.decay + on_integral * move.duration)

    def cumulants(self, start: Time, length: Time, order: int) -> list[Affine]:
        move = self.transition(start, length)
        zero = jnp.zeros_like(move.variance)
        return [Affine(move.pull, move.decay), Affine(move.variance, zero), *[Affine(zero, zero)] * order][:order]

    def integral_moments(self, start: Floats, length: Floats) -> tuple[Affine, Affine, Affine]:
        move = self.transition(start, length)
        zero = jnp.zeros_like(move.variance)
        mean = Affine(move.integral_pull, move.duration)
        return mean, Affine(move.integral_variance, zero), Affine(move.covariance, zero)

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        move = self.transition(jnp.zeros_like(length), length)
        return log_normal_density(after - move.decay * before - move.pull, move.variance)

    def noise(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> tuple[Floats, ...]:
        return tuple(draws.normal(stream + own, count, start) for own in range(1 + integrate))

    def advance(self, start: Floats, length: Floats, rate: Floats, noise: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        move = self.transition(start, length)
        shock, *apart = noise
        integral = move.integral(rate, shock, apart[0]) if apart else jnp.zeros_like(rate)
        return move.decay * rate + move.pull + safe_sqrt(move.variance) * shock, integral
