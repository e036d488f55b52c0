"""The density of one step of a rate, where its dynamics give no formula."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._core.arguments import Floats, Scalar
from ..._numerics.distributions import log_normal_density
from ..._numerics.special import decayed_time

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TILTS = np.sort(np.append(0, np.multiply.outer([-1, 1], 0.125 * 2 ** (np.arange(22) / 2))))
"""Over the standard deviation of a step."""
_NEGLIGIBLE = 16.0
"""The logarithm of a density over what aliasing adds to it."""


def diffusion_log_density(
    coefficients: Callable[[Floats], tuple[Floats, Floats]],
    lower: Scalar | None,
    length: Scalar,
    before: Floats,
    after: Floats,
) -> Floats:
    """∫ dr / volatility has a volatility of 1, and is taken for normal, as if its drift were linear.

    This is the method of Shoji and Ozaki (1998), but around the path of the rate's mean. It is exact for a linear drift
    and a constant volatility. Unlike a series in the step's length it is a density, so no fit can make it explode.
    """
    floor = jnp.zeros(()) if lower is None else lower

    def with_slopes(rate: Floats) -> tuple[Floats, ...]:
        (drift, volatility), slopes = jax.jvp(coefficients, (rate,), (jnp.ones_like(rate),))
        return drift, abs(volatility), slopes[0], jnp.sign(volatility) * slopes[1]

    def pull(rate: Floats) -> Floats:
        """The drift of the integral."""
        drift, volatility, _, volatility_slope = with_slopes(rate)
        return drift / volatility - volatility_slope / 2

    drift, _, slope, _ = with_slopes(before)
    middle, mean = (before + drift * decayed_time(-slope, share * length) for share in (0.5, 1))
    if lower is not None:
        middle, mean = (jnp.maximum(rate, floor + (before - floor) / 100) for rate in (middle, mean))
    growth = jax.jvp(pull, (middle,), (with_slopes(middle)[1],))[1]
    # Next to a floor that the rate can reach, neither correction is small, and each is held to its usual size.
    variance = decayed_time(-2 * jnp.minimum(growth, 0.5 / length), length)
    shift = jnp.sqrt(variance) * jnp.tanh(with_slopes(mean)[3] * jnp.sqrt(variance) / 2)

    # Above a floor, the points of the integral are even in the logarithm.
    is_above = jnp.minimum(mean, after) > floor
    span = jnp.log(jnp.where(is_above, after - floor, 1) / jnp.where(is_above, mean - floor, 1))
    shares, weights = (np.array([_ROOTS + 1, _WEIGHTS], before.dtype) / 2).reshape(2, -1, *[1] * before.ndim)
    weights = weights * (heights := jnp.exp(span * shares))
    points = jnp.where(is_above, floor + (mean - floor) * heights, mean + (after - mean) * shares)
    distance = (after - mean) * (weights / abs(coefficients(points)[1])).sum(0) / weights.sum(0)
    return log_normal_density(distance + shift, variance) - jnp.log(abs(coefficients(after)[1]))


def fourier_log_density(cumulant: Callable[[Floats], Floats], value: Floats, frequencies: int) -> Floats:
    """From ln E exp(θ r), for real or complex θ with a first axis more than the values. It is NaN if unresolved.

    The inversion runs along the line through the saddle point, where the integrand hardly oscillates. So a density far
    out in a tail keeps its digits.
    """
    zero = jnp.zeros((1, *value.shape))

    def slope(tilt: Floats) -> Floats:
        return jax.jvp(cumulant, (tilt,), (jnp.ones_like(tilt),))[1]

    variance = jax.jvp(slope, (zero,), (zero + 1,))[1]
    tilts = lax.stop_gradient(_TILTS.astype(zero.dtype).reshape(-1, *[1] * value.ndim) / jnp.sqrt(variance))
    bounds = lax.stop_gradient(cumulant(jnp.asarray(tilts)) - tilts * value)

    # A formula may go on past the tilt at which the mean becomes infinite. It is then not a number, or not convex.
    slopes = jnp.diff(bounds, axis=0) / jnp.diff(tilts, axis=0)
    is_broken = jnp.pad(~(jnp.diff(slopes, axis=0) > 0), [(1, 1)] + [(0, 0)] * value.ndim, constant_values=True)
    is_usable = jnp.where(
        tilts > 0,
        ~lax.cummax(1 * (is_broken & (tilts > 0)), 0).astype(bool),
        ~lax.cummax(1 * (is_broken & (tilts < 0)), 0, True).astype(bool),
    )
    # The tilt that is taken has one beyond it, which bounds the tail on that side.
    is_inner = is_usable & jnp.roll(is_usable, 1, 0) & jnp.roll(is_usable, -1, 0)
    best = jnp.where(is_inner, bounds, jnp.inf).argmin(0, keepdims=True)
    tilt, bound = (jnp.take_along_axis(part, best, 0) for part in (tilts, bounds))
    reaches = (bounds - bound + _NEGLIGIBLE) / abs(tilts - tilt)
    period = jnp.maximum(
        *(jnp.where(is_usable & side, reaches, jnp.inf).min(0) for side in (tilts > tilt, tilts < tilt))
    )

    orders = (np.arange(frequencies, dtype=zero.dtype) + 0.5).reshape(-1, *[1] * value.ndim)
    line = lax.complex(tilt + 0 * orders, 2 * math.pi * orders / period)
    terms = jnp.exp(cumulant(line) - line * value - bound)
    total = terms.real.sum(0)
    return jnp.where(abs(terms[-1]) < 1e-6 * total, bound[0] + jnp.log(2 * total / period), jnp.nan)
