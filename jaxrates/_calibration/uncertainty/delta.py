"""The covariance of a fit's parameters by name, and the errors of functions of them."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import as_floats, host_floats
from ..._core.parameters import Parameter, indexed, parameters, with_values
from ..._limits.errors import Measured
from ..constraints import Builder
from .standard_errors import Uncertainty


def free_entries(search: Builder) -> Iterator[tuple[Parameter, tuple[int, ...]]]:
    """The numbers that a search could move."""
    for parameter in (one for one in parameters(search.model) if one.path in search.free):
        moves = np.less(*search.bounds[parameter.path])
        if parameter.domain.kind == "correlations":
            moves = np.tri(len(moves), k=-1, dtype=bool)
        if parameter.domain.kind == "probabilities":
            moves = np.asarray(parameter.value) > 0
        yield from ((parameter, index) for index in np.ndindex(moves.shape) if moves[index])


def covariance_frame(search: Builder, uncertainty: Uncertainty) -> Any:
    import pandas as pd

    positions, covariance = uncertainty.positions, uncertainty.covariance()
    chosen = {indexed(one.path, index): positions[one.path][index] for one, index in free_entries(search)}
    names, rows = pd.Index(list(chosen), name="parameter"), list(chosen.values())
    return pd.DataFrame(covariance[np.ix_(rows, rows)], names, names)


def delta_method(function: Callable[[Any], Any], model: Any, search: Builder, uncertainty: Uncertainty) -> Measured:
    positions = uncertainty.positions
    fitted = {one.path: one.value for one in parameters(search.model) if one.path in positions}
    # A filter may have replaced a parameter that the loss ignores.
    moved = [one for one in parameters(model) if one.path in fitted and np.array_equal(one.value, fitted[one.path])]

    def shifted(shifts: Any) -> Any:
        leaves = {one.leaf: one.value + shifts[positions[one.path]] for one in moved}
        return jnp.asarray(function(with_values(model, leaves)), float)

    value = host_floats("The function's value", function(model))
    zeros = as_floats("shifts", np.zeros(sum(at.size for at in positions.values())))
    slopes = np.asarray(jax.jacrev(shifted)(zeros)).reshape(value.size, -1)
    if not np.isfinite(slopes).all():
        raise ValueError("The function has no finite gradient at the fitted model, so the delta method cannot serve.")
    return Measured(value[()], uncertainty.errors_of(slopes).reshape(value.shape)[()])
