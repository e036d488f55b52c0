"""Waiting times known by their density: where they lie, and their quantiles."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from .._core.arguments import Floats, Scalar
from .kernels import computed_once

LogDensity: TypeAlias = Callable[[Floats], Floats]

_NEGLIGIBLE = 28.0
"""A density exp(−28) = 7e-13 times its peak, on a logarithmic time axis, is taken for zero."""
_SPAN = 32.0
_CELLS = 1024
SHORTEST = 1e-18
"""Densities are evaluated no nearer to zero, where they may be infinite."""


def support(log_density: LogDensity, typical: Scalar) -> tuple[Scalar, Scalar]:
    """The range that holds all but a negligible part of the probability, and of the mean.

    It moves continuously with the law, so that answers do too, and it carries no gradient.
    """
    typical = lax.stop_gradient(jnp.asarray(typical, float))
    # Crowded near the typical wait, to find the flanks of a law that is nearly a constant.
    offsets = (_SPAN * np.sinh(7 * np.linspace(-1, 1, 257)) / np.sinh(7)).astype(typical.dtype)
    height = lax.stop_gradient(log_density(typical * np.exp(offsets))) + offsets
    height = computed_once(jnp.where(height > -1e6, height, -1e6))
    # The upper end is the lower one of the mean's integrand, seen from the other side.
    x, heights = np.stack([offsets, -offsets[::-1]]), jnp.stack([height, (height + offsets)[::-1]])

    def in_rows(cells: Any) -> Any:
        # XLA would take two kernels to reduce one axis of over 32.
        return cells.reshape(2, 16, 16)

    peak = jnp.maximum(in_rows(heights[:, :-1]), in_rows(heights[:, 1:])).max((1, 2))
    # In this coordinate a tail that falls like exp(−t) is nearly straight.
    depth = jnp.log1p(peak[:, None] - heights) - math.log1p(_NEGLIGIBLE)
    before, after = in_rows(depth[:, :-1]), in_rows(depth[:, 1:])
    share = jnp.where(before < 0, 0, before / jnp.where((before >= 0) & (after < 0), before - after, 1))
    rises = jnp.where(jnp.minimum(before, after) < 0, in_rows(x[:, :-1]) + in_rows(np.diff(x)) * share, _SPAN)
    lower, upper = jnp.unstack(typical * jnp.exp(rises.min((1, 2)) * np.array([1, -1], x.dtype)))
    return lower, upper


class Quantiles(NamedTuple):
    """The logarithm of a wait as a piecewise cubic in its log odds, on an even grid.

    A draw through it costs a look-up for any law, and is a smooth function of the law's parameters.
    """

    first: Scalar
    spacing: Scalar
    cubics: Float[Array, "cells 4"]

    def __call__(self, log_odds: Floats, law: tuple[Any, ...] = ()) -> Floats:
        """`law` indexes the leading axes of a stack of tables."""
        position = jnp.clip((log_odds - self.first[law]) / self.spacing[law], 0, _CELLS)
        cell = jnp.minimum(position.astype(jnp.int32), _CELLS - 1)
        c, z = self.cubics[*law, cell], position - cell
        return jnp.exp(c[..., 0] + z * (c[..., 1] + z * (c[..., 2] + z * c[..., 3])))


def quantiles(log_density: LogDensity, typical: Scalar) -> Quantiles:
    """Tabulate the law with this density, which need not be normalised."""
    lower, upper = support(log_density, typical)
    x = jnp.linspace(jnp.log(lower), jnp.log(upper), _CELLS + 1)
    width = x[1] - x[0]
    roots, weights = (part.astype(x.dtype) for part in np.polynomial.legendre.leggauss(3))
    inner = x[:-1, None] + width * (roots + 1) / 2
    log_height = log_density(jnp.exp(x)) + x
    peak = lax.stop_gradient(log_height.max())
    height = jnp.exp(log_height - peak) + 1e-20
    masses = ((jnp.exp(log_density(jnp.exp(inner)) + inner - peak) + 1e-20) * weights).sum(-1) * width / 2

    def tail(edge: Scalar, within: Scalar) -> Float[Array, "1"]:
        # Beyond the table the density goes on as a power of time.
        return (edge * width / jnp.maximum(jnp.log(within / edge), 1e-4 * width))[None]

    # Each tail is summed from its own end, to keep its relative precision.
    below = jnp.cumsum(jnp.concatenate([tail(height[0], height[1]), masses]))
    above = jnp.cumsum(jnp.concatenate([tail(height[-1], height[-2]), masses[::-1]]))[::-1]
    log_odds = jnp.log(below / above)
    slope = 1 / (height / below + height / above)

    # 32-bit draws have log odds within ±22.9.
    first, last = lax.stop_gradient((jnp.maximum(log_odds[0], -23), jnp.minimum(log_odds[-1], 23)))
    even, spacing = jnp.linspace(first, last, _CELLS + 1), (last - first) / _CELLS
    cell = jnp.clip(jnp.searchsorted(log_odds, even) - 1, 0, _CELLS - 1)
    rise = log_odds[cell + 1] - log_odds[cell]
    cubics = _hermite(x[cell], x[cell + 1], slope[cell] * rise, slope[cell + 1] * rise)
    z = (even - log_odds[cell]) / rise
    values, slopes = jax.jvp(lambda z: sum(cubics[:, n] * z**n for n in range(4)), (z,), (spacing / rise,))
    return Quantiles(first, spacing, _hermite(values[:-1], values[1:], slopes[:-1], slopes[1:]))


def _hermite(start: Floats, end: Floats, start_slope: Floats, end_slope: Floats) -> Float[Array, "... 4"]:
    rise = end - start
    curve, twist = 3 * rise - 2 * start_slope - end_slope, start_slope + end_slope - 2 * rise
    return jnp.stack([start, start_slope, curve, twist], axis=-1)
