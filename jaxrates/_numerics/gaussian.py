"""The exact law of dr = (drift − speed · r) dt + sigma dW over a period, and of its integral."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from .._core.arguments import Floats
from .grids import Count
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

    def exponent(self, on_rate: Floats | float, on_integral: Floats | float) -> tuple[Floats, Floats]:
        """−ln E exp(−on_rate · r − on_integral · ∫ r), as a constant and a slope in the start."""
        # As a polynomial in `on_rate`, which may have many entries for each period.
        constant = on_integral * (self.integral_pull - on_integral * self.integral_variance / 2)
        constant += on_rate * (self.pull - on_integral * self.covariance - on_rate * (self.variance / 2))
        return constant, on_rate * self.decay + on_integral * self.duration

    def end(self, start: Floats, shock: Floats) -> Floats:
        return self.decay * start + self.pull + safe_sqrt(self.variance) * shock

    def integral(self, start: Floats, shock: Floats, second_shock: Floats) -> Floats:
        """Given the shock that moved the rate."""
        loading = ratio(self.covariance, safe_sqrt(self.variance), 0.0)
        rest = safe_sqrt(self.integral_variance - loading**2)
        return self.duration * start + self.integral_pull + loading * shock + rest * second_shock


def constant_transition(drift: Floats, speed: Floats, variance: Floats, t: Time) -> Transition:
    if not is_long_run(t):
        # A gradient then sums over the periods once for each parameter, and not once for each use of it.
        drift, speed, variance, t = jnp.broadcast_arrays(drift, speed, variance, t)
    duration = decayed_time(speed, t)
    kept = decay(speed, t)
    rate = kept, drift * duration, variance * duration * (1 + kept) / 2
    if is_long_run(t):
        return Transition(*rate, *[jnp.full_like(duration, jnp.inf)] * 4)
    integral = drift * t**2 * mean_approach(speed * t), variance * t**3 * mean_square_approach(speed * t)
    return Transition(*rate, duration, *integral, variance * duration**2 / 2)


def varying_transition(
    coefficients: Coefficients, jumps: Float[Array, " jumps"], count: Count | None, start: Floats, length: Floats
) -> Transition:
    """Without a count, exact for coefficients that are constant between the ascending `jumps`.

    With one, they may vary smoothly there too. Each stretch is then cut into that many parts,
    and each part crossed by the fourth-order Magnus method of Blanes and Moan (2006).
    """
    start, length = jnp.broadcast_arrays(start, length)
    edges = jnp.concatenate([jnp.zeros(1), jumps, jnp.full(1, jnp.inf)])
    parts = 1 if count is None else count.size

    def crossing(index: Array) -> Transition:
        first, last = edges[index // parts], edges[index // parts + 1]
        # At a jump, the derivative in `length` is the one to the right.
        begin = jnp.where(first > start, first - start, 0)
        end = jnp.where(length < last - start, length, jnp.where(last > start, last - start, 0))
        span = jnp.where((length >= begin) & (last > start), end - begin, 0)
        if count is None:
            return constant_transition(*coefficients(first), span)
        # A coarse count shares no edge with the fine one, or both could misplace a jump alike.
        used = count.used - (count.used < parts)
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
