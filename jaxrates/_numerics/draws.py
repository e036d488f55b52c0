"""Random numbers that depend only on the key, the stream, the path and their position in it.

The generator is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), in plain array
operations which XLA fuses into one kernel. Users' scenario sets depend on every detail here:
docs/simulation.md states the stream, and a test pins it.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Float32, Int, PRNGKeyArray, UInt32

from .._core.arguments import float_dtype, whole_number
from .sobol import DIMENSIONS, SCRAMBLES, bridged, sobol_normals
from .special import horner, pick

Words: TypeAlias = tuple[UInt32[Array, "..."], UInt32[Array, "..."]]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in range(7)]
_SCRAMBLING = 2**31
_QUARTER_TURN = np.uint32(2**30)


@jax.jit
def threefry(key: Words, counter: Words) -> Words:
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    left, right = counter[0] + key[0], counter[1] + key[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = ((right << bits) | (right >> (32 - bits))) ^ left
        left = left + schedule[group % 3]
        right = right + schedule[(group + 1) % 3] + group
    return left, right


def seeded(seed: int) -> PRNGKeyArray:
    number = whole_number("seed", seed, least=0)
    if number >= 2**63:
        raise ValueError(f"seed must be a whole number from 0 to 2^63 − 1, not {seed}.")
    # In 32 bits `jax.random.key` would drop the upper word.
    return jax.random.wrap_key_data(jnp.asarray(np.array(divmod(number, 2**32), np.uint32)), impl="threefry2x32")


def key_words(key: Any) -> UInt32[Array, " words"]:
    """The contents of one JAX key, typed or raw."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32:
        raise TypeError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    if key.ndim != 1:
        raise ValueError("key must be a single key. For a batch of keys, use jax.vmap.")
    return jnp.asarray(key)


class Draws(eqx.Module):
    """The random numbers of a block of paths, as arrays of shape `(count, paths)`.

    Streams are independent: use each for one purpose and with one method. Row n holds every path's
    draw number `start + n`, where `start` may differ by path.
    """

    key: UInt32[Array, " words"]
    first_path: UInt32[Array, ""]
    paths: int = eqx.field(static=True)
    sampling: str = eqx.field(static=True, default="random")
    given: Float[Array, "steps factors paths"] | None = None
    """The user's own shocks."""

    def normal(self, stream: int, count: int, start: Any = 0) -> Float32[Array, "count paths"]:
        """Box–Muller pairs: an even draw is the sine and the next one the cosine."""
        return self.shocks(stream, count, start, 1)[0]

    def shocks(self, stream: int, count: int, start: Any, factors: int) -> tuple[Array, ...]:
        """The normal draws that move each factor in each step. Sobol points take the place of stream 0."""
        normals = self._normal(stream, count * factors, start * factors).reshape(count, factors, self.paths)
        if self.sampling == "sobol" and stream == 0 and count and isinstance(start, int) and start == 0:
            numbers = self.first_path + jnp.arange(self.paths, dtype=jnp.uint32)
            seeds = threefry(self._key(_SCRAMBLING), (numbers % SCRAMBLES, _positions(DIMENSIONS, 0)))[0]
            normals = bridged(normals, sobol_normals(numbers, seeds))
        return jnp.unstack(normals, axis=1)

    def _normal(self, stream: int, count: int, start: Any) -> Float32[Array, "count paths"]:
        if isinstance(start, int) and start % 2 == 0 and count > 2:
            return self._whole_pairs(stream, _positions(math.ceil(count / 2), start // 2))[:count]

        def draw() -> Array:
            position = _positions(count, start)
            radius, angle = self._words(stream, position >> 1, True)
            return jnp.sqrt(-2 * _log_fraction(radius)) * _sine(angle + (position & 1) * _QUARTER_TURN)

        return self._unfused(draw, count, jnp.float32)

    def uniform(self, stream: int, count: int, start: Any = 0) -> Float[Array, "count paths"]:
        """Strictly between 0 and 1."""
        word = self._unfused(lambda: self._words(stream, _positions(count, start))[0], count, jnp.uint32)
        dtype = float_dtype()
        return jnp.minimum((word.astype(dtype) + 0.5) * 2.0**-32, 1 - jnp.finfo(dtype).epsneg)

    def logistic(self, stream: int, count: int, start: Any = 0) -> Float32[Array, "count paths"]:
        """The log odds of a uniform draw, which resolve both tails."""

        def draw() -> Array:
            word, _ = self._words(stream, _positions(count, start))
            return _log_fraction(word) - _log_fraction(~word)

        return self._unfused(draw, count, jnp.float32)

    def exponential(self, stream: int, count: int, start: Any = 0) -> Float32[Array, "count paths"]:
        """With mean 1."""
        return self._unfused(
            lambda: -_log_fraction(self._words(stream, _positions(count, start))[0]), count, jnp.float32
        )

    def _whole_pairs(self, stream: int, pairs: UInt32[Array, "pairs 1"]) -> Float32[Array, "count paths"]:
        """The same normal draws, with one logarithm for each pair."""
        radius = self._unfused(
            lambda: jnp.sqrt(-2 * _log_fraction(self._words(stream, pairs, True)[0])), len(pairs), jnp.float32
        )
        angle = self._unfused(lambda: self._words(stream, pairs, True)[1], len(pairs), jnp.uint32)
        turns = np.array([[0], [_QUARTER_TURN]], np.uint32)
        return self._unfused(
            lambda: (radius[:, None] * _sine(angle[:, None] + turns)).reshape(-1, self.paths),
            2 * len(pairs),
            jnp.float32,
        )

    def _key(self, stream: int) -> Words:
        key = (jnp.uint32(stream), jnp.uint32(0))
        for word in range(0, len(self.key), 2):
            key = threefry((self.key[word], self.key[min(word + 1, len(self.key) - 1)]), key)
        return key

    def _words(self, stream: int, position: UInt32[Array, "count #paths"], is_normal: bool = False) -> Words:
        numbers = self.first_path + jnp.arange(self.paths, dtype=jnp.uint32)
        if self.sampling != "antithetic":
            return threefry(self._key(stream), (numbers, position))
        # An odd path mirrors the one before it: by half a turn for a normal draw, and by 1 − u for any other.
        (first, second), is_odd = threefry(self._key(stream), (numbers >> 1, position)), numbers & 1
        return (first, second + (is_odd << 31)) if is_normal else (jnp.where(is_odd == 1, ~first, first), second)

    def _unfused(self, draw: Callable[[], Array], count: int, dtype: Any) -> Array:
        """`draw()` as a kernel of its own.

        Fused with 64-bit arithmetic it runs at half the vector width, and with a table look-up at none.
        The CPU compiler drops optimisation barriers before it fuses, but not a branch that is always taken.
        """
        always = (self.first_path + self.key[0]) | 1 != 0
        return lax.cond(always, draw, lambda: jnp.zeros((count, self.paths), dtype))


def choose(
    probabilities: Float[Array, "... choices"], uniform: Float[Array, " paths"], row: Int[Array, " paths"] | None = None
) -> Int[Array, " paths"]:
    """An index for each path, from a vector or from its `row` of a matrix. One with no probability is never chosen."""
    sums = itertools.accumulate(jnp.unstack(probabilities, axis=-1))
    *edges, total = (edge if row is None else pick(edge, row) for edge in sums)
    return sum(((uniform * total > edge).astype(jnp.int32) for edge in edges), jnp.zeros(len(uniform), jnp.int32))


def _positions(count: int, start: Any) -> UInt32[Array, "count #paths"]:
    return jnp.asarray(start).astype(jnp.uint32) + jnp.arange(count, dtype=jnp.uint32)[:, None]


def _log_fraction(word: UInt32[Array, "..."]) -> Float32[Array, "..."]:
    return jnp.log((word.astype(jnp.float32) + 0.5) * 2.0**-32)


def _sine(angle: UInt32[Array, "..."]) -> Float32[Array, "..."]:
    """The sine of (angle + ½) / 2³² turns. Integers fold it exactly into a quarter turn either way."""
    far_side = (angle + _QUARTER_TURN) >> 31 == 1
    folded = lax.bitcast_convert_type(jnp.where(far_side, np.uint32(2**31 - 1) - angle, angle), jnp.int32)
    x = (folded.astype(jnp.float32) + 0.5) * (2 * math.pi * 2.0**-32)
    return x * horner(_SINE, x * x)
