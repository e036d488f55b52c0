"""Statistics of simulated stretches as long as a history, which show its sampling error and its bias."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from ..._core.arguments import float_dtype
from ..._core.tables import Tabular, aligned, frame_of
from ..._models.base import AbstractModel, system_of
from .observations import log_shift
from .targets import of_sample

_BURN_IN = 50.0
"""The least years that a path runs before its window opens."""


def simulated(
    names: tuple[str, ...],
    model: AbstractModel,
    seen: Bool[Array, " dates"],
    dt: float,
    key: UInt32[Array, "2"],
    count: int,
) -> Float[Array, "windows statistics"]:
    """A window lacks the same dates as the history."""
    steps = max(len(seen), math.ceil(_BURN_IN / dt)) + len(seen)
    rates, shift = model.simulate(key, paths=count, years=steps * dt, dt=dt).rates, log_shift(system_of(model))
    return _statistics(names, rates, seen, dt, jnp.zeros(()) if shift is None else shift)


@eqx.filter_jit
def _statistics(names: tuple[str, ...], rates: Array, seen: Array, dt: float, shift: Array) -> Array:
    windows = jnp.where(seen, rates[:, -len(seen) :], jnp.nan)
    return jax.vmap(lambda window: jnp.stack(list(of_sample(names, window, dt, shift).values())))(windows)


@jax.jit
def typical(values: Float[Array, "windows statistics"]) -> Float[Array, " statistics"]:
    """A median made smooth, by weights that fall from the middle rank to the quartiles."""
    ranks = (np.arange(len(values)) + 0.5) / len(values)
    weights = np.maximum(1 - (4 * ranks - 2) ** 2, 0) ** 2
    medians = ((weights / weights.sum()).astype(float_dtype())[:, None] * jnp.sort(values, axis=0)).sum(0)
    return jnp.where(jnp.isnan(values).any(0), jnp.nan, medians)


class Rank(NamedTuple):
    """A history's statistic among windows. `rank` is the share of them below it, and `low` and `high` hold 90%."""

    name: str
    observed: float
    low: float
    median: float
    high: float
    rank: float


@dataclasses.dataclass(frozen=True, repr=False)
class Ranks(Tabular):
    """A row for each statistic. Print it for a table."""

    rows: list[Rank]

    def to_pandas(self) -> Any:
        """A row for each statistic."""
        return frame_of((row._asdict() for row in self.rows), "name")

    def __repr__(self) -> str:
        cells = [(name, *(f"{value:.4g}" for value in values), f"{rank:.0%}") for name, *values, rank in self.rows]
        cells = [(name, *(cell.replace("nan%", "-").replace("nan", "-") for cell in rest)) for name, *rest in cells]
        return "\n".join(aligned([("Among windows", "History", "5%", "Median", "95%", "Rank"), *cells], 10))
