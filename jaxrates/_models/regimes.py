"""What models with a finite set of regimes share."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import Floats, Numbers, Scalar, as_floats, is_traced, on_host, show

NO_GRADIENT = (
    "Paths jump as a switch of regime moves or changes, so this gradient would be biased. Differentiate a "
    "question, or only with respect to the parameters within regimes."
)


class Filtered(NamedTuple):
    log_likelihood: Scalar
    chances: Float[Array, "steps regimes"]
    """Of each step's regime, given the rates up to its end."""
    following: Float[Array, " regimes"]
    """Of the regime that holds from the last date on."""
    ages: Float[Array, " regimes"]
    """Its mean age."""


def as_transitions(name: str, value: Numbers, dimensions: tuple[int, ...] = (2,)) -> Floats:
    matrix = as_floats(name, value)
    if matrix.ndim not in dimensions or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        batch = " For a batch of models, use jax.vmap." * (matrix.ndim > max(dimensions))
        raise ValueError(f"{name} must be a square matrix, indexed [from, to], but has shape {matrix.shape}.{batch}")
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


def reordered(tree: Any, order: Any) -> Any:
    """Arrays all of whose axes are by regime, in a new order."""
    return jax.tree.map(lambda leaf: as_floats("values", on_host(leaf)[np.ix_(*[order] * leaf.ndim)]), tree)
