"""Orthonormal Hermite polynomials, Heₙ(z) / √n!, and the expectation of a series in them."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar


class Hermite(NamedTuple):
    nodes: Float[np.ndarray, " size"]
    """Those of Gauss–Hermite quadrature."""
    vectors: Float[np.ndarray, "size size"]
    """The orthogonal matrix of each polynomial at each node, times the root of the node's weight."""
    root_binomials: Float[np.ndarray, "size size"]

    def at(self, z: Scalar) -> Float[Array, " size"]:
        return _series(z, -jnp.ones_like(z), len(self.nodes))

    def expectation(self, mean: Scalar, slope: Scalar, variance: Scalar) -> Float[Array, "size size"]:
        """The exact map from the series of f to that of E f(mean + slope · z + shock)."""
        degrees = np.arange(len(self.nodes))
        series = _series(mean, variance + slope**2 - 1, len(degrees))[np.maximum(degrees - degrees[:, None], 0)]
        return (slope ** jnp.asarray(degrees))[:, None] * self.root_binomials * series


@functools.cache
def hermite(size: int, dtype: np.dtype) -> Hermite:
    roots = np.sqrt(np.arange(1, size))
    nodes, vectors = np.linalg.eigh(np.diag(roots, 1) + np.diag(roots, -1))
    pascal = np.zeros((size, size))
    pascal[0] = 1
    for row in range(1, size):
        pascal[row, 1:] = np.cumsum(pascal[row - 1, :-1])
    return Hermite(nodes.astype(dtype), vectors.astype(dtype), np.sqrt(pascal).astype(dtype))


def _series(linear: Scalar, square: Scalar, size: int) -> Float[Array, " size"]:
    """√n! times the coefficient of tⁿ in exp(linear · t + square · t² / 2)."""

    def following(last: tuple[Floats, Floats], n: Scalar) -> tuple[tuple[Floats, Floats], Floats]:
        return (last[1], (linear * last[1] + square * jnp.sqrt(n) * last[0]) / jnp.sqrt(n + 1)), last[1]

    zero = jnp.zeros_like(linear + square)
    return lax.scan(following, (zero, zero + 1), jnp.arange(size, dtype=zero.dtype))[1]
