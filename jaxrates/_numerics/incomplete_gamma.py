"""The upper tail of the gamma law, without loops.

JAX's `gammaincc` takes half a second to compile at each use, underflows in the far tail, and has
no second derivative in the shape.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._core.arguments import Floats
from .special import log_gamma

_SERIES_BELOW = 5.0
_DEPTH = 36.0
_TERMS = 32
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(_TERMS)


@jax.jit
def log_gamma_survival(shape: Floats, x: Floats) -> Floats:
    """ln P(X > x) for x > 0, where X is gamma with this shape and scale 1.

    The smaller tail is a sum: of its power series for small x, and otherwise of a quadrature.
    """
    upward = x >= jnp.maximum(shape, 1)
    small = ~upward & (x < _SERIES_BELOW)
    order = jnp.arange(_TERMS, dtype=x.dtype)
    log_series = order * jnp.log(x)[..., None] - jnp.cumsum(jnp.log(shape[..., None] + order), axis=-1)

    # With t = x exp(u), a tail is its height times ∫ exp(shape u − x (exp(u) − 1)) du, from u = 0 outward.
    far = jnp.where(small, _SERIES_BELOW, x)
    room = _DEPTH / far + jnp.sqrt(2 * _DEPTH / far)
    span = lax.stop_gradient(jnp.minimum(_DEPTH / abs(far - shape), jnp.where(upward, jnp.log1p(room), room)))
    u = jnp.where(upward, span, -span)[..., None] * ((_ROOTS + 1) / 2).astype(x.dtype)
    log_areas = shape[..., None] * u - far[..., None] * jnp.expm1(u) + np.log(_WEIGHTS / 2).astype(x.dtype)

    total = jnp.exp(jnp.where(small[..., None], log_series, log_areas)).sum(-1) * jnp.where(small, 1, span)
    log_tail = shape * jnp.log(x) - x - log_gamma(shape) + jnp.log(total)
    return jnp.where(upward, log_tail, jnp.log1p(-jnp.exp(jnp.where(upward, -1, log_tail))))
