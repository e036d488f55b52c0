"""The upper tail of the gamma law, without loops.

JAX's `gammaincc` takes half a second to compile at each use, underflows in the far tail, and has
no second derivative in the shape.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._core.arguments import Floats
from .kernels import computed_once
from .special import log_gamma

_SERIES_BELOW = 5.0
_DEPTH = 36.0
_TERMS = 32
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(_TERMS)


@jax.custom_jvp
def log_gamma_survival(shape: Floats, x: Floats) -> Floats:
    """ln P(X > x) for x > 0, where X is gamma with this shape and scale 1."""
    return _with_slopes(shape, x)[0]


@log_gamma_survival.defjvp
def _log_gamma_survival_jvp(primals: tuple[Floats, Floats], tangents: Any) -> tuple[Floats, Floats]:
    logs, by_shape, by_x = _with_slopes(*primals)
    return logs, by_shape * tangents[0] + by_x * tangents[1]


@jax.jit
def _with_slopes(shape: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The smaller tail is a sum: of its power series for small x, and otherwise of a quadrature."""
    upward = x >= jnp.maximum(shape, 1)
    small = ~upward & (x < _SERIES_BELOW)
    log_x, order = jnp.log(x), np.arange(_TERMS + 1, dtype=x.dtype)
    logs, digammas = jax.jvp(log_gamma, (shapes := shape[..., None] + order,), (jnp.ones_like(shapes),))
    log_series = order[:-1] * log_x[..., None] - (logs[..., 1:] - logs[..., :1])

    # With t = x exp(u), a tail is its height times ∫ exp(shape u − x (exp(u) − 1)) du, from u = 0 outward.
    far = jnp.where(small, _SERIES_BELOW, x)
    room = _DEPTH / far + jnp.sqrt(2 * _DEPTH / far)
    span = jnp.minimum(_DEPTH / abs(far - shape), jnp.where(upward, jnp.log1p(room), room))
    span = computed_once(lax.stop_gradient(jnp.where(upward, span, -span)))
    u = span[..., None] * ((_ROOTS + 1) / 2).astype(x.dtype)
    log_areas = shape[..., None] * u - far[..., None] * jnp.expm1(u) + np.log(_WEIGHTS / 2).astype(x.dtype)

    terms = jnp.exp(jnp.where(small[..., None], log_series, log_areas))
    total, slopes = terms.sum(-1), jnp.where(small[..., None], digammas[..., :1] - digammas[..., 1:], u)
    log_sum = jnp.log(total * jnp.where(small, 1, abs(span)))
    log_tail = shape * log_x - x - logs[..., 0] + log_sum
    log_survival = computed_once(jnp.where(upward, log_tail, jnp.log1p(-jnp.exp(jnp.where(upward, -1, log_tail)))))
    # The log of the smaller tail over the survival.
    share = jnp.where(upward, 0, log_tail - log_survival)
    by_shape = jnp.where(upward, 1, -jnp.exp(share)) * (log_x - digammas[..., 0] + (terms * slopes).sum(-1) / total)
    return log_survival, computed_once(by_shape), -jnp.exp(share - log_sum - log_x)
