"""Where a European option is exercised, if the logarithms of bond prices are linear in the factors.

With one factor the boundary is a point (Jamshidian 1989). With several it is all but a plane, and the tangent at its
likeliest point stands for it (Singleton and Umantsev 2002). That loses only the square of the gap between the two.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats
from ..._numerics.linear import apply, cholesky, product
from ..._numerics.special import ratio, safe_sqrt

_STEPS = 6
_FARTHEST = 10.0
"""A boundary is sought until the logarithm of what is received over what is paid has moved by this much."""


class Boundary(NamedTuple):
    """The holder exercises where `direction` · x is above `threshold`."""

    direction: Float[Array, "... factors"]
    threshold: Float[Array, "..."]
    error: Float[Array, "..."]
    """What the plane loses, per unit of notional."""


def exercise_boundary(
    flows: Float[Array, "... dates"],
    slopes: Float[Array, "factors dates"],
    mean: Float[Array, " factors"],
    covariance: Float[Array, "factors factors"],
    is_shared: bool = False,
) -> Boundary:
    """For the payoff Σ flows · exp(x · slopes), where x has roughly this law. Planes may share one direction."""
    tiny = jnp.finfo(flows.dtype).tiny ** 0.4
    covariance += (1e-6 * jnp.trace(covariance) + 1e-12) * jnp.eye(len(mean))

    def gain(x: Floats) -> tuple[Floats, Floats]:
        """The logarithm of what is received over what is paid, which is nearly linear, and its gradient."""
        logs = product(x, slopes)
        values = flows * jnp.exp(logs - lax.stop_gradient(logs.max(-1, keepdims=True)))
        sides = jnp.stack([jnp.where(values > 0, values, 0), jnp.where(values < 0, -values, 0)])
        totals = sides.sum(-1) + tiny
        shares = sides / totals[..., None]
        return jnp.log(totals[0]) - jnp.log(totals[1]), product(shares[0] - shares[1], slopes.T)

    def nearer(x: Floats, _: None = None) -> tuple[Floats, None]:
        log_ratio, gradient = gain(x)
        along, move = apply(covariance, gradient), (gradient * (x - mean)).sum(-1) - log_ratio
        return mean + along * (jnp.clip(move, -_FARTHEST, _FARTHEST) / ((gradient * along).sum(-1) + tiny))[
            ..., None
        ], None

    start = jnp.broadcast_to(mean, (*flows.shape[:-1], len(mean)))
    point = nearer(lax.stop_gradient(lax.scan(nearer, start, length=_STEPS)[0]))[0]
    log_ratio, gradient = gain(point)
    steepness = jnp.sqrt((gradient**2).sum(-1) + tiny)
    direction = gradient / steepness[..., None]
    if is_shared:
        total = direction.reshape(-1, len(mean)).sum(0)
        direction = total / jnp.sqrt((total**2).sum() + tiny)
    threshold = (direction * point).sum(-1) - log_ratio / steepness
    if len(mean) == 1:
        return Boundary(direction, threshold, jnp.zeros(threshold.shape))

    # The gap is measured at the points of a Gauss–Hermite rule along each direction within the plane.
    along, root = apply(covariance, direction), cholesky(covariance)
    std = safe_sqrt((direction * along).sum(-1))
    within = root - ratio(along, std[..., None] ** 2, 0.0)[..., None] * product(direction, root)[..., None, :]
    gaps = jax.vmap(lambda move: gain(point + move)[0] - log_ratio, -1)(3**0.5 * jnp.concatenate([within, -within], -1))
    density = jax.scipy.stats.norm.pdf(ratio(threshold - (direction * mean).sum(-1), 2**0.5 * std, 40.0))
    error = density * ratio((gaps**2).sum(0) / 6, 2 * steepness * std, 0.0)
    return Boundary(direction, threshold, lax.stop_gradient(error))
