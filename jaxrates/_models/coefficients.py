"""Coefficients that may vary: a number, a `Steps`, a function, or one of these per regime."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from .._core.arguments import Floats, Numbers, as_floats
from .._laws.steps import Steps
from .._numerics.special import pick

Given: TypeAlias = Numbers | Callable[..., Any] | Sequence[Any]
Coefficient: TypeAlias = Floats | Callable[..., Any] | tuple[Any, ...]


class Function(eqx.Module):
    """A plain function, which belongs to a model's structure and not to its leaves."""

    function: Callable[..., Any] = eqx.field(static=True)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", "function")


class InRegime(eqx.Module):
    """A coefficient in the regime of each element of its arguments."""

    coefficient: Coefficient
    regime: Int[Array, "..."]


def in_regime(coefficient: Coefficient, regime: Int[Array, "..."]) -> Any:
    return _in_regime(coefficient, regime) if isinstance(coefficient, Array) else InRegime(coefficient, regime)


def as_coefficient(name: str, value: Given) -> Coefficient:
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return tuple(as_coefficient(name, part) for part in cast(Any, value))
    if callable(value):
        return as_function(value)
    return as_floats(name, value)


def as_function(function: Any) -> Callable[..., Any]:
    return cast(Any, function) if isinstance(function, eqx.Module) else Function(function)


def parts(coefficient: Coefficient) -> tuple[Any, ...]:
    if isinstance(coefficient, InRegime):
        return parts(coefficient.coefficient)
    return coefficient if isinstance(coefficient, tuple) else (coefficient,)


def is_function(part: Any) -> bool:
    return callable(part) and not isinstance(part, Steps)


def regime_shape(coefficient: Coefficient, arguments: int = 1) -> tuple[int, ...]:
    if isinstance(coefficient, tuple):
        return (len(coefficient), *max(regime_shape(part, arguments) for part in coefficient))
    if isinstance(coefficient, Steps):
        return coefficient.values.shape[1:]
    if isinstance(coefficient, Array):
        return coefficient.shape
    return jax.eval_shape(lambda: call(coefficient, *[jnp.zeros(())] * arguments)).shape


def call(function: Callable[..., Any], *arguments: Floats) -> Floats:
    return as_floats("A coefficient's value", function(*arguments))


def value_at(coefficient: Any, t: Floats, *rate: Floats) -> Floats:
    """Elementwise in times and, where a function takes one, rates. At infinity, the last value of a `Steps`.

    Unless it is `in_regime`, values by regime are on a new last axis.
    """
    regime = None
    if isinstance(coefficient, InRegime):
        coefficient, regime = coefficient.coefficient, coefficient.regime
    if isinstance(coefficient, tuple):
        values = jnp.broadcast_arrays(*(value_at(part, t, *rate) for part in coefficient))
        if regime is None:
            return jnp.stack(values, axis=-1)
        return jnp.select([regime == index for index in range(len(values))], values)
    if isinstance(coefficient, Array):
        return coefficient
    if regime is None:
        by_regime = "(n)" if regime_shape(coefficient, 1 + len(rate)) else "()"
        return jnp.vectorize(lambda *at: call(coefficient, *at), signature=f"(){',()' * len(rate)}->{by_regime}")(
            t, *rate
        )
    return jnp.vectorize(lambda index, *at: _in_regime(call(coefficient, *at), index))(regime, t, *rate)


def _in_regime(values: Floats, regime: Int[Array, "..."]) -> Floats:
    return pick(values, regime) if values.ndim else values
