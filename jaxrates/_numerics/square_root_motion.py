"""The exact law of dr = (drift − speed · r) dt + sigma √r dW over a period, and of its integral.

Every formula holds at zero speed, at zero sigma and when Feller's condition fails.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._core.arguments import Floats
from .bessel import log_noncentral_gamma
from .draws import Draws
from .motion import Affine
from .special import Time, decay, decayed_time, mean_decay, series_near_zero
from .square_root_draws import Period, draw_noise

_TERMS = 20


class SquareRootMotion(NamedTuple):
    """A `Motion`. Only `advance` needs `unit_gamma`, the table of `gamma_table`."""

    drift: Floats
    speed: Floats
    half_variance: Floats
    unit_gamma: Callable[[Floats], Floats] | None = None

    def laplace(self, start: Floats, length: Floats, on_rate: Floats | float, on_integral: Floats | float) -> Affine:
        # The Riccati equation ψ' = n − speed ψ − q ψ², with q = sigma² / 2, becomes linear under
        # ψ = z' / (1 + q z): z'' + speed z' − n q z = n, from z = 0 and z' = on_rate.
        slope, impulse, area = _responses(self.speed, on_integral * self.half_variance, length)
        z = on_rate * impulse + on_integral * area
        growth = self.half_variance * z
        log_ratio = series_near_zero(growth, [(-1) ** n / (n + 1) for n in range(9)], lambda x: jnp.log1p(x) / x, 0.01)
        return Affine(self.drift * z * log_ratio, (on_rate * slope + on_integral * impulse) / (1 + growth))

    def cumulants(self, start: Time, length: Time, order: int) -> list[Affine]:
        kept, time = decay(self.speed, length), decayed_time(self.speed, length)
        sizes = [float(math.factorial(n)) * (self.half_variance * time) ** n for n in range(order)]
        return [Affine(size * self.drift * time, size * n * kept) for n, size in enumerate(sizes, 1)]

    def integral_moments(self, start: Floats, length: Floats) -> tuple[Affine, Affine, Affine]:
        def slope(weights: Floats) -> tuple[Affine, Affine]:
            def transform(weights: Floats) -> Affine:
                return self.laplace(start, length, weights[0], weights[1])

            first = jax.jvp(transform, (weights,), (jnp.array([0.0, 1.0]),))[1]
            return first, first

        second, mean = jax.jacfwd(slope, has_aux=True)(jnp.zeros(2))
        variance, covariance = (Affine(-second.constant[..., n], -second.slope[..., n]) for n in (1, 0))
        return mean, variance, covariance

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        scale = self.half_variance * decayed_time(self.speed, length)
        shift = before * decay(self.speed, length) / scale
        return log_noncentral_gamma(self.drift / self.half_variance, shift, after / scale) - jnp.log(scale)

    def noise(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> tuple[Floats, ...]:
        return draw_noise(draws, stream, count, start, integrate)

    def advance(self, start: Floats, length: Floats, rate: Floats, noise: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        assert self.unit_gamma is not None
        return Period(self.drift, self.speed, self.half_variance, length).draw(rate, self.unit_gamma, noise)


@jax.jit
def _responses(speed: Floats, stiffness: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
    """y', y and ∫ y for y'' + speed y' = stiffness y, from y = 0 and y' = 1."""
    near = (abs(speed * t) < 1) & (stiffness * t**2 < 1)
    a, b = jnp.where(near, speed * t, 0), jnp.where(near, stiffness * t**2, 0)

    def add_term(state: tuple[Floats, ...], n: Floats) -> tuple[tuple[Floats, ...], None]:
        before, term, slope, value, area = state
        following = (b * before / n - a * term) / (n + 1)
        return (term, following, slope + n * term, value + term, area + term / (n + 1)), None

    zero = jnp.zeros_like(a + b)
    orders = jnp.arange(1, _TERMS + 1, dtype=zero.dtype)
    *_, slope, value, area = jax.lax.scan(add_term, (zero, zero + 1, zero, zero, zero), orders)[0]

    k = jnp.where(near, 1, speed)
    gap = jnp.sqrt(k**2 + 4 * stiffness)
    # The two roots, each from the formula that does not cancel.
    large = (jnp.where(k < 0, -k, k) + gap) / 2
    rise, fall = jnp.where(k < 0, large, stiffness / large), jnp.where(k < 0, stiffness / large, large)
    far = (
        (rise * jnp.exp(rise * t) + fall * jnp.exp(-fall * t)) / gap,
        jnp.exp(rise * t) * decayed_time(gap, t),
        t * (mean_decay(-rise * t) - mean_decay(fall * t)) / gap,
    )
    return jnp.where(near, slope, far[0]), jnp.where(near, t * value, far[1]), jnp.where(near, t**2 * area, far[2])
