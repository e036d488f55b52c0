"""Unbiased derivatives of exact draws of a square-root process, also when Feller's condition fails.

A draw c · Gamma(α + N) is smooth in c and α, but jumps with μ, the mean of the Poisson count N. So in μ a draw gets the
derivative of its own quantile, which is a ratio of Bessel functions (implicit reparameterisation: Figurnov, Mohamed
and Mnih 2018). The integral gets a derivative that makes those of the discount factor's mean and mean square exact.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ..._core.arguments import Floats, no_gradient
from ..._engines.paths.run import NO_SECOND_DERIVATIVE
from ..._numerics.special import decay, decayed_time, ratio, safe_sqrt
from .draws import Step

_DEPTH = 24


@jax.custom_jvp
def draw_step(step: Step, rate: Floats, root: Floats, shocks: tuple[Floats, ...]) -> tuple[Floats, Floats | None]:
    return step.draw(rate, root, shocks)


@draw_step.defjvp
def _draw_step_jvp(primals: Any, tangents: Any) -> Any:
    step, rate, root, shocks = no_gradient(primals, NO_SECOND_DERIVATIVE)
    # A path that waits for others to switch takes steps of no length, whose slopes would be zero times infinity.
    is_empty = abs(step.length) < jnp.finfo(rate.dtype).eps ** 2
    drawn, slopes = _with_slopes(
        step._replace(length=jnp.where(is_empty, 1, step.length)), rate, root, shocks, tangents
    )

    def chosen(unmoved: tuple[Any, Any], moved: tuple[Any, Any]) -> tuple[Floats | None, ...]:
        return tuple(b if b is None else jnp.where(is_empty, a, b) for a, b in zip(unmoved, moved, strict=True))

    return chosen((rate, 0), drawn), chosen((tangents[1], rate * tangents[0].length), slopes)


def _with_slopes(step: Step, rate: Floats, root: Floats, shocks: tuple[Floats, ...], tangents: Any) -> Any:
    (end, integral), (left, carried) = step.draw(rate, root, shocks), step.carried(rate, shocks)
    kept, orders = decay(step.speed, step.length) * rate, () if integral is None else (1, 2)
    response = _response(step, kept, end)
    by_count = [_discount_by_count(step, order, kept, end) * (1 + ratio(kept * response, end, 0.0)) for order in orders]

    def smooth(moved: Step, rate: Floats, root: Floats) -> tuple[Floats, list[Floats]]:
        growth = ratio(moved.scale, step.scale, 1.0)
        # This is c times the change in μ.
        excess = decay(moved.speed, moved.length) * rate - kept * growth
        end = carried * growth + moved.pulled(root, shocks) + excess * response
        logs = (moved.log_discount(order, rate + end, left * growth, carried * growth) for order in orders)
        return end, [log + excess * slope for log, slope in zip(logs, by_count, strict=True)]

    (_, logs), (end_slope, log_slopes) = jax.jvp(smooth, (step, rate, root), tangents[:3])
    if integral is None:
        return (end, None), (end_slope, None)
    variance = 2 * logs[0] - logs[1]
    surprise = ratio(jnp.expm1(integral - logs[0]), -jnp.expm1(-jnp.maximum(variance, 0)), 0.0)
    return (end, integral), (end_slope, log_slopes[0] + (log_slopes[0] - log_slopes[1] / 2) * surprise)


def _response(step: Step, kept: Floats, end: Floats) -> Floats:
    """The derivative of the end's quantile in what is kept of the start, by Perron's continued fraction."""
    pulled, scale, x = step.drift * decayed_time(step.speed, step.length), step.scale, 2 * safe_sqrt(kept * end)
    order = 2 * (pulled + scale)

    def deepen(tail: Floats, n: Floats) -> tuple[Floats, None]:
        return ratio((order + (2 * n - 1) * scale) * x, order + n * scale + 2 * x - tail, 0.0), None

    tail = lax.scan(deepen, jnp.zeros_like(x + order), jnp.arange(_DEPTH, 0, -1, dtype=x.dtype))[0]
    return ratio(end, pulled + x / 2 * ratio(x, order + x - tail, 0.0), 0.0)


def _discount_by_count(step: Step, order: int, kept: Floats, end: Floats) -> Floats:
    """Given the end, how much discounting lowers the mean count, over what is kept of the start."""
    per_scale = order * step.length * ratio(step.length, decayed_time(step.speed, step.length), 1.0)
    per_scale *= step.slopes(order)[1]
    middle = per_scale * step.scale + 0 * kept
    half_width = jnp.maximum(middle, jnp.finfo(kept.dtype).eps ** (1 / 3))
    shares = jnp.exp(jnp.stack([half_width - middle, -half_width - middle]))
    more, fewer = shares * _response(step, shares * kept, end)
    return per_scale * (more - fewer) / half_width
