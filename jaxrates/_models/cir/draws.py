"""Exact draws of a square-root process, with no Poisson sampler and no rejection loop.

The end of a period is c · Gamma(α + N), with N Poisson of mean μ. The first arrival E of the Poisson
process shows whether N is zero. If it is not, Gamma(N) is a noncentral chi-square with two degrees of
freedom and mean μ − E, which takes two normal draws. That leaves Gamma(α), which does not depend on
the rate and comes from a table.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import i0e

from ..._core.arguments import Floats, Scalar
from ..._numerics.draws import Draws
from ..._numerics.special import decay, decayed_time, mean_decay, ratio, safe_sqrt, series_near_zero
from ..._numerics.waits import Quantiles, quantiles

_LARGEST_SHAPE = 1e4
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# √x coth √x, as a series in x.
_COTH = [1, 1 / 3, -1 / 45, 2 / 945, -1 / 4725, 2 / 93555, -1382 / 638512875, 4 / 18243225]


def gamma_table(drift: Scalar, half_variance: Scalar) -> Quantiles:
    """Cube roots of Gamma(α + 1) over its mean, with α = drift / half_variance."""
    inverse = ratio(half_variance, drift + half_variance, 0.0)
    shape = 1 / jnp.maximum(inverse, 1 / _LARGEST_SHAPE)
    table = quantiles(lambda y: shape * (jnp.log(y) - (y - 1)) - jnp.log(y), jnp.ones(()))
    return table._replace(cubics=table.cubics / 3)


def draw_shocks(draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> tuple[Floats, ...]:
    kinds = [draws.normal, draws.normal, draws.exponential, draws.logistic, draws.exponential]
    kinds += [draws.normal, draws.uniform] if integrate else []
    return tuple(draw(stream + offset, count, start) for offset, draw in enumerate(kinds))


class Step(NamedTuple):
    drift: Floats
    speed: Floats
    half_variance: Floats
    length: Floats

    @property
    def scale(self) -> Floats:
        return self.half_variance * decayed_time(self.speed, self.length)

    def draw(self, rate: Floats, root: Floats, shocks: tuple[Floats, ...]) -> tuple[Floats, Floats | None]:
        """The rate at the end and, if the shocks include its part, the integral. `root` comes from `gamma_table`."""
        left, carried = self.carried(rate, shocks)
        end = carried + self.pulled(root, shocks)
        return end, None if len(shocks) == 5 else self.integral(rate + end, left, carried, shocks)

    def integral(self, ends: Floats, left: Floats, carried: Floats, shocks: tuple[Floats, ...]) -> Floats:
        once, twice = (self.log_discount(order, ends, left, carried) for order in (1, 2))
        return _inverse_gaussian(once, twice, shocks[5], shocks[6])

    def carried(self, rate: Floats, shocks: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """c (μ − E), and c · Gamma(N)."""
        first, second, arrival = shocks[:3]
        left, spread = decay(self.speed, self.length) * rate - self.scale * arrival, safe_sqrt(self.scale / 2)
        return left, jnp.where(left > 0, (safe_sqrt(left) + spread * first) ** 2 + (spread * second) ** 2, 0)

    def pulled(self, root: Floats, shocks: tuple[Floats, ...]) -> Floats:
        """c · Gamma(α)."""
        # Past the largest shape, the cube root is normal (Wilson and Hilferty, 1931) and is rescaled.
        inverse = ratio(self.half_variance, self.drift + self.half_variance, 0.0)
        tabled = jnp.maximum(inverse, 1 / _LARGEST_SHAPE)
        root = 1 - inverse / 9 + (root - 1 + tabled / 9) * safe_sqrt(inverse / tabled)
        # Gamma(α) is Gamma(α + 1) times a uniform draw to the power 1 / α.
        thinned = jnp.where(self.drift > 0, jnp.exp(-shocks[4] * ratio(self.half_variance, self.drift, 0.0)), 0)
        return (self.drift * decayed_time(self.speed, self.length) + self.scale) * jnp.maximum(root, 0) ** 3 * thinned

    def slopes(self, order: int) -> tuple[Floats, Floats]:
        return _slopes((self.speed * self.length / 2) ** 2, order * self.half_variance * self.length**2)

    def log_discount(self, order: int, ends: Floats, left: Floats, carried: Floats) -> Floats:
        """−ln E exp(−order ∫ r), given all that was drawn (after Glasserman and Kim, 2011)."""
        h, time = self.length, decayed_time(self.speed, self.length)
        coth_slope, sinh_slope = self.slopes(order)
        shrink = order * self.half_variance * h**2 * sinh_slope
        # Given the draws, N − 1 has a Bessel law, whose generating function is I₀(ρ z) / I₀(z).
        meet = 2 * safe_sqrt(left * carried)
        z = jnp.minimum(ratio(meet, self.half_variance * time, jnp.inf), 1e12)
        bessel = order * h * ratio(h, time, 1.0) * sinh_slope * mean_decay(shrink) * meet
        bessel += 2 * shrink - jnp.log(i0e(jnp.exp(-shrink) * z) / i0e(z))
        return order * h * (coth_slope * ends + self.drift * h * sinh_slope) + jnp.where(left > 0, bessel, 0)


def _slopes(x: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """The mean slopes, from x to x + gain, of √x coth √x and of ln(sinh √x / √x)."""

    def coth(x: Floats) -> Floats:
        return series_near_zero(x, _COTH, lambda x: jnp.sqrt(x) / jnp.tanh(jnp.sqrt(x)), 0.1)

    def sinh_slope(x: Floats) -> Floats:
        return series_near_zero(x, [term / 2 for term in _COTH[1:]], lambda x: (coth(x) - 1) / (2 * x), 0.1)

    def log_sinh(x: Floats) -> Floats:
        return jnp.sqrt(x) + jnp.log(mean_decay(2 * jnp.sqrt(x)))

    points = [x + gain * (1 + root) / 2 for root in _ROOTS.tolist()]
    weights = (_WEIGHTS / 2).tolist()
    sinh_mean = sum(weight * sinh_slope(point) for weight, point in zip(weights, points, strict=True))
    coth_mean = sum(
        weight * (0.5 - coth(point) * sinh_slope(point)) for weight, point in zip(weights, points, strict=True)
    )
    wide = gain > 0.03 * (10 + x)
    return (
        jnp.where(wide, ratio(coth(x + gain) - coth(x), gain, 0.0), coth_mean),
        jnp.where(wide, ratio(log_sinh(x + gain) - log_sinh(x), gain, 0.0), sinh_mean),
    )


def _inverse_gaussian(once: Floats, twice: Floats, normal: Floats, uniform: Floats) -> Floats:
    """A positive variable I with these values of −ln E exp(−I) and −ln E exp(−2 I).

    The draw is that of Michael, Schucany and Haas (1976).
    """
    bend = jnp.clip(ratio(twice, once, 2.0), 1.42, 2)
    extra = 2 * (2 - bend) / (bend**2 - 2)
    mean = once * (1 + extra / 2)
    spread = ratio(extra * (1 + extra / 2), 2 * mean, 0.0) * normal**2
    factor = 1 + spread + safe_sqrt(spread * (2 + spread))
    return mean * jnp.where(uniform * (1 + factor) < factor, 1 / factor, factor)
