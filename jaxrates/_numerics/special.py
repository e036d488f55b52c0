"""Elementary functions that keep their digits, and their gradients, where the plain formula is 0/0."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Inexact, Int, Shaped

from .._core.arguments import Floats
from .kernels import elementwise

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Time: TypeAlias = Floats | float
"""Finite times, or the Python float `math.inf` for the long run."""

_TERMS, _NEAR = 18, 0.5
"""The three means below have one radius, so that they share their exponential and their quotient."""


def is_long_run(t: Time) -> "TypeIs[float | int]":
    return isinstance(t, float)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def horner(coefficients: Sequence[float], x: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
    """The polynomial with these coefficients, the constant first."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = lax.add(lax.mul(total, x), np.asarray(coefficient, x.dtype))
    return total


@horner.defjvp
def _horner_jvp(coefficients: Sequence[float], primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The derivative as a polynomial of its own compiles much faster than that of each step.
    slope = [n * coefficient for n, coefficient in enumerate(coefficients)][1:] or [0.0]
    return horner(coefficients, *primals), horner(slope, *primals) * tangents[0]


def series_near_zero(
    x: Inexact[Array, "..."], coefficients: Sequence[float], formula: Callable[[Array], Array], radius: float
) -> Inexact[Array, "..."]:
    """A power series within `radius`, and `formula` outside. Neither sees the other's arguments."""
    near = abs(x) < radius
    return jnp.where(near, horner(coefficients, jnp.where(near, x, 0)), formula(jnp.where(near, 1, x)))


@elementwise
def mean_decay(x: Floats) -> Floats:
    """(1 − exp(−x)) / x."""
    series = [(-1) ** n / math.factorial(n + 1) for n in range(_TERMS - 2)]
    return series_near_zero(x, series, lambda x: -jnp.expm1(-x) * x**-1, _NEAR)


@elementwise
def mean_approach(x: Floats) -> Floats:
    """(x − 1 + exp(−x)) / x²."""
    series = [(-1) ** n / math.factorial(n + 2) for n in range(_TERMS - 2)]
    return series_near_zero(x, series, lambda x: (1 + jnp.expm1(-x) * x**-1) * x**-1, _NEAR)


@elementwise
def mean_square_approach(x: Floats) -> Floats:
    """The integral of ((1 − exp(−xu)) / x)² over u from 0 to 1."""

    def formula(x: Floats) -> Floats:
        gone, inverse = jnp.expm1(-x), x**-1
        return (1 + gone * (1 - gone / 2) * inverse) * inverse**2

    series = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(_TERMS)]
    return series_near_zero(x, series, formula, _NEAR)


def decay(speed: Floats, t: Time) -> Floats:
    """exp(−speed · t)."""
    return jnp.zeros_like(speed) if is_long_run(t) else jnp.exp(-speed * t)


def approach(speed: Floats, t: Time) -> Floats:
    """1 − exp(−speed · t)."""
    return jnp.ones_like(speed) if is_long_run(t) else -jnp.expm1(-speed * t)


def decayed_time(speed: Floats, t: Time) -> Floats:
    """(1 − exp(−speed · t)) / speed, which is t at zero speed."""
    return 1 / speed if is_long_run(t) else t * mean_decay(speed * t)


@jax.jit
def log_sinhc(x: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
    """ln(sinh(x) / x), for real or complex x."""

    def formula(x: Array) -> Array:
        x = jnp.where(x.real < 0, -x, x)
        return x + jnp.log((1 - jnp.exp(-2 * x)) / (2 * x))

    series = [0, 0, 1 / 6, 0, -1 / 180, 0, 1 / 2835, 0, -1 / 37800, 0, 1 / 467775, 0, -691 / 3831077250]
    return series_near_zero(x, series, formula, 0.2)


@elementwise
def log_gamma(x: Floats) -> Floats:
    """ln Γ(x) for x > 0, by Stirling's series. It and its derivative compile to a third of JAX's general ones."""
    is_small = x < 10
    small = jnp.where(is_small, x, 1)
    # The product of x, x + 1, ... x + 9, by pairs.
    rising = horner([0, 40320, 12176, 1308, 60, 1], small * (small + 9))
    z = x + 10 * is_small
    series = horner([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156], z**-2) / z
    return (z - 0.5) * jnp.log(z) - z + math.log(2 * math.pi) / 2 + series - jnp.where(is_small, jnp.log(rising), 0)


@jax.jit
def safe_sqrt(x: Floats) -> Floats:
    """The root of a variance: zero, with a zero gradient, where rounding leaves it at or below zero."""
    empty = x <= 0
    return jnp.where(empty, 0, jnp.sqrt(jnp.where(empty, 1, x)))


@jax.jit
def ratio(numerator: Floats, denominator: Floats, otherwise: Floats | float) -> Floats:
    """A quotient, and `otherwise` where the denominator is zero."""
    empty = denominator == 0
    return jnp.where(empty, otherwise, numerator / jnp.where(empty, 1, denominator))


def finite(values: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
    """A vast number in place of NaN or infinity. It still shows as an error, and a weight of zero removes it."""
    return jnp.where(jnp.isfinite(values), values, 1e6)


def pick(values: Shaped[Array, " choices"], index: Int[Array, "..."]) -> Shaped[Array, "..."]:
    """`values[index]`. Among a few values, selections fill vector registers where a look-up would not."""
    if len(values) > 4:
        return values[index]
    picked = jnp.broadcast_to(values[0], jnp.shape(index))
    for choice in range(1, len(values)):
        picked = jnp.where(index == choice, values[choice], picked)
    return picked


def shifted_power(shift: Floats, order: int) -> Floats:
    """The coefficients of (x + shift)^order, the constant first, on a new first axis."""
    return jnp.stack([float(math.comb(order, n)) * shift ** (order - n) for n in range(order + 1)])
