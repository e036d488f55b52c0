"""What every question does around its formula: check the arguments, split off the long run, check the answer."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._core.arguments import Condition, Floats, Numbers, Traced, as_floats, is_traced, nan_unless, on_host, require
from .._core.domains import NON_NEGATIVE, REAL

_PROBABILITY = "probability must lie strictly between 0 and 1: write 0.95 for 95%."


def ask(
    formula: Callable[..., PyTree],
    arguments: dict[str, Numbers],
    long_run: Callable[[], Iterable[Condition]],
) -> PyTree:
    """`formula` at the arguments, with their joint shape, and NaN where a traced one is invalid.

    Where a concrete `t` is infinite, `formula` gets `math.inf` for it, and `long_run()` must hold.
    """
    arrays = {name: as_floats(name, value) for name, value in arguments.items()}
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = " and ".join(f"{name} of shape {array.shape}" for name, array in arrays.items())
        raise ValueError(f"{shapes} do not broadcast together.") from None

    t = arrays.get("t")
    endless = np.False_ if t is None or is_traced(t) else np.asarray(t) == math.inf
    if endless.any():
        arrays["t"] = as_floats("t", np.where(endless, 0, np.asarray(t)))
    valid: Any = True
    for name, array in arrays.items():
        for holds, message in _conditions(name, array):
            if require([(holds, message)]) is not True:
                holds = holds.holds if isinstance(holds, Traced) else holds
                valid = valid & holds
                # One bad time must not spoil a grid that it shares with the others.
                arrays[name] = jnp.where(holds, array, 0.5)

    if endless.any():
        settles = require(long_run())
        answer = nan_unless(settles, formula(*{**arrays, "t": math.inf}.values()))
        if not endless.all():
            answer = jax.tree.map(lambda a, b: jnp.where(endless, a, b), answer, formula(*arrays.values()))
    else:
        answer = formula(*arrays.values())
    return nan_unless(valid, jax.tree.map(lambda leaf: _with_shape(leaf, shape), answer))


def finite(answer: Floats, question: str) -> Floats:
    """Raise for a concrete answer that is not finite; a traced one becomes NaN."""
    if is_traced(answer):
        return jnp.where(jnp.isinf(answer), jnp.nan, answer)
    if not np.all(np.isfinite(answer)):
        raise ValueError(
            f"{question} has no finite answer here, or one too large for floating point. "
            "Check the parameters, or ask about an earlier time."
        )
    return answer


def _with_shape(leaf: Any, shape: tuple[int, ...]) -> Floats:
    return leaf if isinstance(leaf, jax.Array) and leaf.shape == shape else jnp.broadcast_to(leaf, shape)


def _conditions(name: str, array: Floats) -> Iterator[Condition]:
    if name == "probability":
        yield (on_host(array) > 0) & (on_host(array) < 1), _PROBABILITY
    else:
        yield from (REAL if name == "rate" else NON_NEGATIVE).conditions(name, array)
