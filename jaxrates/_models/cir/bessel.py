"""The density of a square-root diffusion's step, whose Bessel function is kept in logarithms for any order."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from numpy.polynomial import Polynomial

from ..._core.arguments import Floats
from ..._numerics.special import horner

_NEAR = 25.0
_SERIES_TERMS, _DEBYE_TERMS = 40, 8


def _debye_polynomials() -> list[list[float]]:
    """Uₖ(p) / pᵏ as polynomials in p², by the recurrence 10.41.9 of the NIST handbook."""
    p, polynomials = Polynomial([0, 1]), [Polynomial([1])]
    for _ in range(_DEBYE_TERMS):
        polynomials.append(
            p**2 * (1 - p**2) * polynomials[-1].deriv() / 2 + ((1 - 5 * p**2) * polynomials[-1]).integ() / 8
        )
    return [polynomial.coef[order::2].tolist() for order, polynomial in enumerate(polynomials)]


@jax.jit
def log_noncentral_gamma(shape: Floats, shift: Floats, x: Floats) -> Floats:
    """The log density at x > 0 of a unit gamma whose shape is `shape` plus a Poisson count with mean `shift`."""
    order, product = shape - 1, shift * x
    near = order**2 + 4 * product < _NEAR**2

    small, base = jnp.where(near, product, 0), jnp.where(near, shape, 1) + 0 * x
    # The series is most of the work, and only rates next to zero need it.
    series = lax.cond(near.any(), _log_series, lambda small, *_: 0 * small, small, base, x) - shift - x

    size = jnp.sqrt(jnp.where(near, _NEAR**2, order**2 + 4 * product))
    terms = sum(horner(series, (order / size) ** 2) / size**n for n, series in enumerate(_debye_polynomials()))
    excess = (order**2 - (x - shift) ** 2) / (size + shift + x)
    debye = excess + order * jnp.log(2 * x / (order + size)) + jnp.log(terms) - jnp.log(2 * np.pi * size) / 2
    return jnp.where(near, series, debye)


def _log_series(product: Floats, shape: Floats, x: Floats) -> Floats:
    counts = np.arange(1, _SERIES_TERMS, dtype=x.dtype)
    ratios = product[..., None] / ((counts + 1) * (counts + shape[..., None]))
    # The first term is apart, since it vanishes with the shape while the rest do not.
    rest = product * (1 + jnp.cumprod(ratios, axis=-1).sum(-1))
    return (shape - 1) * jnp.log(x) - gammaln(shape + 1) + jnp.log(shape + rest)
