"""The exact law of dr = (drift − speed · r) dt + sigma dW over a period, and of its integral."""

import abc
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from ..._core.arguments import Floats
from ..._engines.affine import AffineProcess, ClosedForms
from ..._engines.factors.options import GaussianOptions, JointLaw
from ..._engines.factors.process import FactorProcess
from ..._engines.process import Factors, Noise, cannot
from ..._engines.values.series import Affine
from ..._numerics.distributions import log_normal_density, normal_cdf
from ..._numerics.draws import Draws
from ..._numerics.grids import Count
from ..._numerics.special import (
    Time,
    decay,
    decayed_time,
    is_long_run,
    mean_approach,
    mean_square_approach,
    ratio,
    safe_sqrt,
)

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


class Normal(NamedTuple):
    mean: Floats
    std: Floats

    def cdf(self, rate: Floats) -> Floats:
        return normal_cdf(rate, *self)

    def quantile(self, probability: Floats) -> Floats:
        return self.mean + self.std * ndtri(probability)


class _GaussianForms(GaussianOptions, ClosedForms):
    process: Any


class GaussianProcess(AffineProcess):
    closed_forms: ClassVar[Any] = _GaussianForms
    under_regimes: ClassVar[Any] = GaussianOptions
    is_diffusion: ClassVar[bool] = True

    @abc.abstractmethod
    def transition(self, age: Any, length: Any) -> Transition:
        """Either time may be the long run."""

    @property
    def is_linear(self) -> bool:
        return self.is_constant

    @abc.abstractmethod
    def constants(self) -> tuple[Floats, Floats, Floats]:
        """The drift at zero, the speed and sigma, in the end."""

    def as_factors(self) -> FactorProcess | None:
        if not self.is_constant or jnp.ndim(self.constants()[1]):
            return None
        (drift, speed, sigma), (pricing_drift, *_) = (self.under(measure).constants() for measure in (False, True))
        real, pricing = (ratio(pull, speed, jnp.where(pull == 0, 0, jnp.nan)) for pull in (drift, pricing_drift))
        means = (real[..., None], pricing[..., None])
        return FactorProcess((speed, speed), means, sigma[..., None], jnp.zeros(()), 1, False)

    def laplace(self, age: Floats, length: Floats, on_rate: Floats | float, on_integral: Floats | float) -> Affine:
        move = self.transition(age, length)
        # As a polynomial in `on_rate`, which may have many entries for each period.
        constant = on_integral * (move.integral_pull - on_integral * move.integral_variance / 2)
        constant += on_rate * (move.pull - on_integral * move.covariance - on_rate * (move.variance / 2))
        return Affine(constant, on_rate * move.decay + on_integral * move.duration)

    def cumulants(self, age: Time, length: Time, order: int) -> list[Affine]:
        move = self.transition(age, length)
        zero = jnp.zeros_like(move.variance)
        return [Affine(move.pull, move.decay), Affine(move.variance, zero), *[Affine(zero, zero)] * order][:order]

    def integral_moments(self, age: Floats, length: Floats) -> tuple[Affine, Affine, Affine]:
        move = self.transition(age, length)
        zero = jnp.zeros_like(move.variance)
        mean = Affine(move.integral_pull, move.duration)
        return mean, Affine(move.integral_variance, zero), Affine(move.covariance, zero)

    def law(self, age: Time, length: Time, rate: Floats) -> Normal:
        move = self.transition(age, length)
        return Normal(move.decay * rate + move.pull, safe_sqrt(move.variance))

    def joint_law(self, age: Floats, length: Floats) -> JointLaw:
        """For a speed that all regimes share."""
        move = Transition(*jnp.broadcast_arrays(*self.transition(age[..., None], length[..., None])))
        covariance = jnp.stack([move.variance, move.covariance, move.covariance, move.integral_variance], axis=-1)
        loading, pull = jnp.stack([move.decay, move.duration], -2), jnp.stack([move.pull, move.integral_pull], -1)
        return JointLaw(loading[..., :1], pull, covariance.reshape(*pull.shape, 2))

    def long_forward_rate(self) -> Floats:
        move = self.transition(math.inf, math.inf)
        return move.pull - move.variance / jnp.asarray(self.speed())

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        if not self.is_constant:
            cannot("a likelihood when its coefficients depend on time")
        move = self.transition(jnp.zeros_like(length), length)
        return log_normal_density(after - move.decay * before - move.pull, move.variance)

    def noise(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Noise:
        return tuple(draws.normal(stream + offset, count, start) for offset in range(1 + integrate))

    def advance(self, transition: Transition, factors: Factors, noise: Noise) -> tuple[Factors, Floats | None]:
        (rate,), (shock, *apart) = factors, noise
        integral = transition.integral(rate, shock, apart[0]) if apart else None
        return (transition.decay * rate + transition.pull + safe_sqrt(transition.variance) * shock,), integral
