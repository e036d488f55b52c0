"""Coefficients that may depend on time: a number, a `Steps`, a function, or one of these per regime."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from .._core.arguments import Floats, Numbers, as_floats
from .._laws.steps import Steps
from .affine import Regime, in_regime

Given: TypeAlias = Numbers | Callable[[Floats], Any] | Sequence[Any]
Coefficient: TypeAlias = Floats | Callable[[Floats], Any] | tuple[Any, ...]


class Function(eqx.Module):
    """A plain function, which belongs to a model's structure and not to its leaves."""

    function: Callable[..., Any] = eqx.field(static=True)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", "function")


def as_coefficient(name: str, value: Given) -> Coefficient:
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return tuple(as_coefficient(name, part) for part in value)
    if callable(value):
        return value if isinstance(value, eqx.Module) else Function(value)
    return as_floats(name, value)


def parts(coefficient: Coefficient) -> tuple[Any, ...]:
    return coefficient if isinstance(coefficient, tuple) else (coefficient,)


def is_function(part: Any) -> bool:
    return callable(part) and not isinstance(part, Steps)


def regime_shape(coefficient: Coefficient) -> tuple[int, ...]:
    if isinstance(coefficient, tuple):
        return (len(coefficient), *max(map(regime_shape, coefficient)))
    if isinstance(coefficient, Steps):
        return coefficient.values.shape[1:]
    if isinstance(coefficient, Array):
        return coefficient.shape
    return jax.eval_shape(lambda: as_floats("A coefficient's value", coefficient(jnp.zeros(())))).shape


def value_at(coefficient: Coefficient, t: Floats, regime: Regime) -> Floats:
    """Elementwise in times and regimes. At infinity, the last value of a `Steps`."""
    if isinstance(coefficient, tuple):
        values = jnp.broadcast_arrays(*(value_at(part, t, None) for part in coefficient))
        if regime is None:
            return jnp.stack(values, axis=-1)
        return jnp.select([regime == index for index in range(len(values))], values)
    if isinstance(coefficient, Array):
        return in_regime(coefficient, regime)
    if regime is None:
        flat = jax.vmap(lambda t: as_floats("A coefficient's value", coefficient(t)))(t.ravel())
        return flat.reshape(t.shape + flat.shape[1:])
    return jnp.vectorize(lambda t, own: in_regime(as_floats("A coefficient's value", coefficient(t)), own))(t, regime)
