"""A first guess at bond prices, by which a grid divides its values.

Under slow reversion a long bond's price varies as exp(−b r) with b near the maturity, which no grid of the rate
resolves. The guess is the price under the Vasicek process that has the same coefficients today. What is left of the
price is then nearly flat, and obeys a diffusion equation of its own. The guess fades out where it would not help.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.special import decayed_time, mean_approach, mean_square_approach, ratio
from .basis import Purpose


class Guide(NamedTuple):
    """exp(−order ∫ r), expected under dr = (drift − speed (r − centre)) dt + √variance dW."""

    order: Scalar
    centre: Scalar
    drift: Scalar
    speed: Scalar
    variance: Scalar

    @classmethod
    def of(
        cls,
        coefficients: Callable[[Floats], tuple[Floats, Floats]],
        nodes: Float[Array, " nodes"],
        purpose: Purpose,
        is_allowed: Bool[Array, ""],
    ) -> "Guide":
        points = lax.stop_gradient(jnp.append(purpose.centre, nodes))
        drift, volatility = lax.stop_gradient(coefficients(points))
        speed = jnp.maximum(ratio(drift[1] - drift[-1], points[-1] - points[1], 0.0), 0)
        guide = cls(jnp.asarray(purpose.discount, float), points[0], drift[0], speed, volatility[0] ** 2)
        left = guide.divided(purpose.horizon, points, drift, volatility, purpose.discount * points)[1]
        share = abs(left).max() / (purpose.discount * abs(points - points[0]).max())
        guide = guide._replace(order=guide.order * jnp.clip(2 - 8 * share, 0, 1))
        return cls(*(jnp.where(is_allowed & (share < 1), part, 0) for part in guide))

    def log_price(self, t: Scalar, rates: Floats) -> Floats:
        mean = self.centre * t + self.drift * t**2 * mean_approach(self.speed * t)
        variance = self.variance * t**3 * mean_square_approach(self.speed * t)
        return self.order * (self.order * variance / 2 - mean - decayed_time(self.speed, t) * (rates - self.centre))

    def divided(
        self, t: Scalar, rates: Floats, drift: Floats, volatility: Floats, discount: Floats
    ) -> tuple[Floats, Floats]:
        """The drift and the discount in the equation of the price over this one, t years before maturity."""
        slope = self.order * decayed_time(self.speed, t)
        apart = drift - self.drift + self.speed * (rates - self.centre) - slope * (volatility**2 - self.variance) / 2
        return drift - slope * volatility**2, discount - self.order * rates + slope * apart
