"""Distribution functions from characteristic functions, and their inverses."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Complex, Float

from .._core.arguments import Floats
from .linear import product
from .special import ratio


def normal_cdf(x: Floats, mean: Floats, std: Floats) -> Floats:
    """A step at the mean where `std` is zero."""
    return jnp.where(std == 0, x >= mean, ndtr(ratio(x - mean, std, 0)))


def log_normal_density(miss: Floats, variance: Floats) -> Floats:
    return -(miss**2 / variance + jnp.log(2 * math.pi * variance)) / 2


def frequencies(width: Floats, count: int) -> Float[Array, "... count"]:
    return 2 * math.pi * jnp.arange(1, count + 1) / width[..., None]


class FourierLaw(NamedTuple):
    """A law on [lower, lower + width], by the characteristic function of its distance from `lower`."""

    lower: Floats
    width: Floats
    characteristic: Complex[Array, "... count"]
    """At `frequencies(width, count)`."""

    def cdf(self, x: Floats) -> Floats:
        position = jnp.clip((x - self.lower) / self.width, 0, 1)
        turns = frequencies(jnp.ones(()), self.characteristic.shape[-1])
        waves = self.characteristic * (1 - jnp.exp(-1j * turns * position[..., None]))
        return position + 2 * (waves.imag / turns).sum(-1)

    def cells(self, count: int) -> tuple[Float[Array, "... count"], Float[Array, "... count"]]:
        """The middles of so many equal cells, and their probabilities."""
        middles = (np.arange(count) + 0.5) / count
        angles = 2 * math.pi * np.outer(np.arange(1, self.characteristic.shape[-1] + 1), middles)
        waves = product(self.characteristic.real, jnp.cos(angles)) + product(self.characteristic.imag, jnp.sin(angles))
        return self.lower[..., None] + self.width[..., None] * middles, (1 + 2 * waves) / count


def invert(cdf: Callable[[Floats], Floats], probability: Floats, lower: Floats, upper: Floats) -> Floats:
    """Where an elementwise increasing function reaches `probability`, with its first two derivatives.

    JAX and Optax have no root finder, and models must run without other libraries. Bisection always ends.
    """

    def halve(_: int, bracket: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        middle = (bracket[0] + bracket[1]) / 2
        short = cdf(middle) < probability
        return jnp.where(short, middle, bracket[0]), jnp.where(short, bracket[1], middle)

    lower, upper, _ = lax.stop_gradient(jnp.broadcast_arrays(lower, upper, probability))
    root = lax.fori_loop(0, jnp.finfo(lower.dtype).nmant + 4, halve, (lower, upper))[1]
    density = lax.stop_gradient(jax.jvp(cdf, (root,), (jnp.ones_like(root),))[1])

    def correct(root: Floats, _: None) -> tuple[Floats, None]:
        miss = cdf(root) - probability
        return root - ratio(miss - lax.stop_gradient(miss), density, 0), None

    # A correction leaves the value alone, and makes one more order of derivatives right.
    return lax.scan(correct, jnp.broadcast_to(root, density.shape), length=2)[0]
