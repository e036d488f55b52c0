"""Around the simulation loop: what is checked and prepared once, and the paths in blocks."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from .._core.arguments import float_dtype, is_traced, nan_unless, require, whole_number
from .._core.resources import require_memory
from .._numerics.draws import key_words
from .curve_table import maturities_for
from .simulation import Run, Scenarios, sample_paths

if TYPE_CHECKING:
    from .base import AbstractModel

_BLOCK_VALUES = 4_000_000
_NOT_FINITE = (
    "Some paths are not finite: the rate explodes, or regimes switch hundreds of thousands of times. "
    "Check the parameters, or simulate fewer years.",
    "Some paths leave the table of yield curves, which for this model ends near rates of 150%. "
    "Lower sigma, simulate fewer years, or leave out tenors.",
)


def blocks(model: "AbstractModel", key: PRNGKeyArray, run: Run, paths: int, block: int | None) -> Iterator[Scenarios]:
    paths = whole_number("paths", paths, least=1)
    if paths >= 2**32:
        raise ValueError(f"paths must be below 2^32, not {paths:,}.")
    usual = max(_BLOCK_VALUES // ((run.steps + 1) * (run.values_a_date + 2)), 1)
    size = min(paths, usual if block is None else whole_number("block", block, least=1))
    require_room(run, size, "Ask for fewer years, or for a smaller block.")
    simulate = simulator(model, key, run)

    def from_path(first: int) -> Scenarios:
        # The last block is simulated whole, so that one compilation serves all.
        spare = max(first + size - paths, 0)
        whole = simulate(first - spare, size)
        kept = jax.tree.map(lambda leaf: leaf[spare:] if leaf.ndim > 1 and spare else leaf, whole)
        return dataclasses.replace(kept, first=first)

    return map(from_path, range(0, paths, size))


def simulator(model: "AbstractModel", key: PRNGKeyArray, run: Run) -> Callable[[int, int], Scenarios]:
    """A function from the number of a first path, and a count, to those paths."""
    if missing := sorted(run.record - {"yields", *model._records}):
        raise ValueError(
            f"{type(model).__name__} has no {missing[0]} to record. It can record {', '.join(model._records)}."
        )
    words = key_words(key)
    model, valid = model._checked()
    curves = None
    if run.tenors:
        curves = model._curve_table(run, maturities_for(run.tenors, run.quotes)).quoted(run.tenors, run.quotes)
        curves.require_smooth()
    prepared = model._prepare(run)

    def simulate(first: int, paths: int) -> Scenarios:
        scenarios = sample_paths(model, run, prepared, curves, words, np.asarray(first, np.uint32), paths)
        if not is_traced(scenarios):
            for holds, message in zip(_finite_parts(scenarios), _NOT_FINITE, strict=True):
                require([(holds, message)])
        return nan_unless(valid, scenarios)

    return simulate


def require_room(run: Run, paths: int, cure: str) -> None:
    if jax.default_backend() == "cpu":
        # The simulation works on sixteen paths at least, with several arrays for each.
        require_memory((paths * run.values_a_date + 16 * 6) * (run.steps + 1) * float_dtype().itemsize, cure)


@jax.jit
def _finite_parts(scenarios: Scenarios) -> tuple[Any, Any]:
    # A path that has stopped being finite stays so, but a yield need not.
    records = jax.tree.leaves(dataclasses.replace(scenarios, yields=None))
    ends = jnp.stack([jnp.isfinite(leaf[:, -1]).all() for leaf in records if leaf.ndim > 1]).all()
    return ends, scenarios.yields is None or jnp.isfinite(scenarios.yields).all()
