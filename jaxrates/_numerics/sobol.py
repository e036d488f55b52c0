"""Scrambled Sobol points, laid along a Brownian bridge."""

import collections
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, UInt32

from .linear import einsum

SCRAMBLES = 16
"""Path i belongs to scramble i modulo this. They are independent, so their spread measures the error."""
DIMENSIONS, _BITS = 64, 18
MOST_PATHS = SCRAMBLES * 2**_BITS


def sobol_normals(numbers: UInt32[Array, " paths"], seeds: UInt32[Array, "dimensions paths"]) -> Float[Array, "..."]:
    """With Owen's scrambling, by the hash of Burley (2020)."""
    bits = jnp.zeros_like(seeds)
    for bit, directions in enumerate(_reversed_directions()[:, : len(seeds), None]):
        bits ^= directions * ((numbers // SCRAMBLES >> bit) & 1)
    bits += seeds
    for factor in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
        bits ^= bits * np.uint32(factor)
    bits = _reversed(bits)
    is_upper = bits >> 31 == 1
    return ndtri((jnp.where(is_upper, ~bits, bits).astype(jnp.float32) + 0.5) * 2.0**-32) * jnp.where(is_upper, -1, 1)


def bridged(
    shocks: Float[Array, "steps factors paths"], leading: Float[Array, "dimensions paths"]
) -> Float[Array, "steps factors paths"]:
    """The shocks, with the end of their sum, its middle, its quarters and so on set by the leading draws."""
    steps, factors, paths = shocks.shape
    directions = jnp.asarray(_bridge(steps, min(len(leading) // factors, steps)), shocks.dtype)
    wanted = leading[: len(directions) * factors].reshape(len(directions), factors, paths).astype(shocks.dtype)
    return shocks + einsum("ds,dfp->sfp", directions, wanted - einsum("ds,sfp->dfp", directions, shocks))


@functools.cache
def _bridge(steps: int, count: int) -> np.ndarray:
    """Orthonormal rows: the sum of all steps, and then the contrast between the halves of ever shorter stretches."""
    rows, stretches = [np.ones(steps)], collections.deque([(0, steps)])
    while len(rows) < count:
        first, last = stretches.popleft()
        if last - first > 1:
            rows.append(row := np.zeros(steps))
            middle = (first + last) // 2
            row[first:middle], row[middle:last] = 1 / (middle - first), -1 / (last - middle)
            stretches.extend([(first, middle), (middle, last)])
    return np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True)


@functools.cache
def _reversed_directions() -> np.ndarray:
    """Those of Joe and Kuo (2008). A point is the exclusive or of those at the powers of two in its number."""
    from scipy.stats import qmc

    points = [qmc.Sobol(DIMENSIONS, scramble=False).fast_forward(2**bit).random(1)[0] for bit in range(_BITS)]
    return _reversed((np.array(points) * 2**32).astype(np.uint32))


def _reversed(bits: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0x0000FFFF)):
        bits = ((bits >> shift) & np.uint32(mask)) | ((bits & np.uint32(mask)) << shift)
    return bits
