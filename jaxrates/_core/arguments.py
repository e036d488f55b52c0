"""Conversion and checking of arguments at the library's entrance."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, NoReturn, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

Numbers: TypeAlias = ArrayLike | Sequence["Numbers"]
Scalar: TypeAlias = Float[Array, ""]
Floats: TypeAlias = Float[Array, "..."]
Condition: TypeAlias = tuple[Any, str]
"""Something that must hold everywhere, concrete or traced, and what to say when it does not."""
Validity: TypeAlias = Bool[Array, ""] | bool


class Traced(NamedTuple):
    """A truth about traced values. Under `grad` a comparison of them is concrete, but still must not raise."""

    holds: Any


def float_dtype() -> np.dtype:
    return jax.dtypes.canonicalize_dtype(np.float64)


def is_traced(tree: PyTree) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def on_host(array: Any) -> Any:
    """A concrete array as NumPy, where a check compiles nothing and stays concrete inside `jit`."""
    return array if isinstance(array, Tracer) else np.asarray(array)


def arrays_for(*values: Any) -> Any:
    """NumPy for concrete values, where it compiles nothing, and `jax.numpy` for traced ones."""
    return jnp if is_traced(values) else np


def data_floats(name: str, value: Any) -> Any:
    """As `host_floats`, but traced numbers stay traced."""
    return as_floats(name, value) if is_traced(value) else host_floats(name, value)


def host_floats(name: str, value: Any) -> np.ndarray:
    """Concrete numbers as a new 64-bit NumPy array."""
    require_static(name, value)
    try:
        array = np.asarray(_unmasked(value))
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype == object and array.ndim:
        array = np.array([math.nan if type(one).__name__ == "NAType" else one for one in array.flat]).reshape(
            array.shape
        )
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r}.")
    return array.astype(np.float64)


def _unmasked(value: Any) -> Any:
    """What a mask hides is missing, and NumPy would drop the mask."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), math.nan) if value.dtype.kind in "fiu" else value
    return [_unmasked(one) for one in value] if isinstance(value, list | tuple) else value


def as_floats(name: str, value: Any) -> Floats:
    """Numbers, lists or arrays as one array of JAX's default float type. Concrete input stays concrete."""
    if is_traced(value):
        return jnp.asarray(_unmasked(value), dtype=float_dtype())
    if isinstance(value, jax.Array) and value.dtype == float_dtype() and not value.weak_type:
        return value
    with jax.ensure_compile_time_eval():
        return jax.device_put(host_floats(name, value).astype(float_dtype()))


def require_static(name: str, value: Any) -> None:
    if is_traced(value):
        raise TypeError(
            f"{name} must be static, but it is traced. Pass a plain Python value, "
            "or list the argument in jit's static_argnames."
        )


def whole_number(name: str, value: Any, *, least: int, most: float = math.inf) -> int:
    require_static(name, value)
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(cast(Any, value))
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}.") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise ValueError(f"{name} is {number:,}, and the limit is {most:,}. Ask for fewer.")
    return number


def as_resolution(value: Any) -> int:
    return whole_number("resolution", value, least=1, most=1000)


def positive_number(name: str, value: Any) -> float:
    array = host_floats(name, value)
    if array.ndim or not 0 < array < math.inf:
        raise ValueError(f"{name} must be one positive number, not {value!r}.")
    return float(array)


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    require_static(name, value)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def require(conditions: Iterable[Condition]) -> Validity:
    """Raise for the first concrete condition that fails, and return whether the traced ones hold."""
    traced = []
    for holds, message in conditions:
        if isinstance(holds, Tracer | Traced):
            traced.append(jnp.ravel(holds.holds if isinstance(holds, Traced) else holds))
        elif not np.all(np.asarray(holds)):
            raise ValueError(message)
    return jnp.concatenate(traced).all() if traced else True


def no_gradient(tree: PyTree, message: str) -> PyTree:
    """`tree` as it is, except that differentiating through it raises."""

    @jax.custom_jvp
    def guard(tree: PyTree) -> PyTree:
        return tree

    @guard.defjvp
    def refuse(*_: Any) -> NoReturn:
        raise TypeError(message)

    return guard(tree)


def first_order(tree: PyTree, message: str) -> PyTree:
    """`tree` as it is, except that a second derivative through it raises."""

    @jax.custom_jvp
    def guard(tree: PyTree) -> PyTree:
        return tree

    guard.defjvp(lambda primals, tangents: (no_gradient(primals[0], message), tangents[0]))
    return guard(tree)


def nan_unless(valid: Validity | np.ndarray, tree: PyTree) -> PyTree:
    """The gradient of what is not valid is NaN too."""
    if valid is True:
        return tree

    def spoil(leaf: Any) -> Any:
        if not hasattr(leaf, "dtype"):
            return leaf
        if not jnp.issubdtype(leaf.dtype, jnp.inexact):
            return jnp.where(valid, leaf, -1)
        if np.ndim(valid):
            return _each_nan_unless(*jnp.broadcast_arrays(valid, leaf))
        return leaf * jnp.where(valid, 1, jnp.nan).astype(jnp.result_type(leaf))

    return jax.tree.map(spoil, tree)


@jax.custom_jvp
def _each_nan_unless(valid: Bool[Array, "..."], values: Floats) -> Floats:
    return jnp.where(valid, values, jnp.nan)


@_each_nan_unless.defjvp
def _each_nan_unless_jvp(primals: tuple[Array, Floats], tangents: tuple[Any, Floats]) -> tuple[Floats, Floats]:
    # In reverse mode, a product with NaN would turn the zero weight of an invalid entry into NaN, and so spoil the
    # gradient of the valid ones. This linear map keeps zero, and takes any other number to infinity less infinity.
    (valid, values), slopes = primals, tangents[1]
    first, second = (jnp.where(valid, scale, jnp.finfo(values.dtype).max).astype(values.dtype) for scale in (1, 0))
    return _each_nan_unless(valid, values), slopes * first * first - slopes * second * second


def keeping_nan(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """An elementwise function, in which an entry that is NaN leaves the gradient of the others alone."""
    if not is_traced(values):
        return function(values)
    valid = ~jnp.isnan(values)
    return nan_unless(valid, function(jnp.where(valid, values, 0)))


def show(value: Any) -> str:
    """Numbers as a person would type them, to six digits."""
    if is_traced(value):
        return "<traced>"
    array = np.asarray(value)
    if array.ndim == 0:
        return f"{array:.6g}"
    if len(array) > 12:
        return f"[{show(array[0])}, {show(array[1])}, ..., {show(array[-1])}]"
    return f"[{', '.join(show(item) for item in array)}]"
