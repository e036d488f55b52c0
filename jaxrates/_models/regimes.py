"""What models with a finite set of regimes share."""

import jax.numpy as jnp
import numpy as np

from .._core.arguments import Floats, Numbers, as_floats, is_traced, show

_MOST_REGIMES = 200


def as_transitions(name: str, value: Numbers, dimensions: tuple[int, ...] = (2,)) -> Floats:
    matrix = as_floats(name, value)
    if matrix.ndim not in dimensions or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        batch = " For a batch of models, use jax.vmap." * (matrix.ndim > max(dimensions))
        raise ValueError(f"{name} must be a square matrix, indexed [from, to], but has shape {matrix.shape}.{batch}")
    if matrix.shape[-1] > _MOST_REGIMES:
        raise ValueError(f"{name} has {matrix.shape[-1]:,} regimes, and the limit is {_MOST_REGIMES}. Merge some.")
    return matrix


def as_probabilities(regime: Numbers, count: int) -> Floats:
    """The starting regime, which may be given as an index. An invalid traced one gives zeros, which are invalid too."""
    value = as_floats("regime", regime)
    if value.ndim:
        return value
    if is_traced(value):
        return (jnp.arange(count) == value).astype(value.dtype)
    if np.asarray(value) not in range(count):
        raise ValueError(
            f"regime is {show(value)}, but must be an index from 0 to {count - 1}, or {count} probabilities."
        )
    return as_floats("regime", np.eye(count)[int(np.asarray(value))])


def require_shapes(count: int, shapes: dict[str, tuple[int, ...]], allowed: tuple[int, ...]) -> None:
    """Each shape must be `count` repeated one of the `allowed` numbers of times."""
    for name, shape in shapes.items():
        if shape not in [(count,) * dimensions for dimensions in allowed]:
            words = ("one number", f"{count} values", f"a {count} by {count} matrix")
            raise ValueError(
                f"{name} has shape {shape}, but transitions has {count} regimes: "
                f"give {' or '.join(words[dimensions] for dimensions in allowed)}."
            )
