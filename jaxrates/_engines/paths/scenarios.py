"""A set of simulated paths."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from ..._market.tenors import as_years, position_of, tenor_label
from ..node import Node
from .run import RECORDS
from .subsets import representatives, significance


class Scenarios(eqx.Module):
    """Simulated paths, one per row, with today in the first column. `simulate` and `read_scenarios` return them.

    **Attributes:** what was not recorded is `None`. Arrays have the shape `(paths, dates)` unless noted.

    - `times`: the dates, in years from today.
    - `rates`: the short rate, as a decimal.
    - `yields`: decimal yields, with the `tenors` on a last axis. `quotes` says if they are "zero" or "par".
    - `discount`: exp(−∫ r) from today to each date. Curves that are not free of arbitrage roll a bill instead.
    - `regimes`, `ages`: the regime's index, and the years since it began.
    - `states`: the random level, the quadratic model's state, or all factors on a last axis.
    - `nodes`: a `Node` with those leading axes. `model.at` goes on from any of them.
    - `weights`: a 1 for each path, which carries the gradient of its switches. Weigh a mean over paths by them.
    - `measure`, `sampling`: as given to `simulate`.
    - `first`: the number of the first path, in a block of a larger set.
    - `names`, `source`: of prescribed scenarios, the name of each path, and the rule's citation.
    - `decisions`: what `read_scenarios` guessed about another generator's file, each with its argument and its reason.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> scenarios = model.simulate(jax.random.key(0), paths=100, years=5, tenors=[20])
    >>> scenarios.rates.shape, scenarios.tenors, scenarios.discount
    ((100, 61), (20.0,), None)
    """

    times: Float[Array, " dates"]
    rates: Float[Array, "paths dates"]
    discount: Float[Array, "paths dates"] | None = None
    """exp(−∫ r) from today to each date."""
    regimes: Int[Array, "paths dates"] | None = None
    ages: Float[Array, "paths dates"] | None = None
    """Years since the regime began."""
    states: Float[Array, "paths dates ..."] | None = None
    yields: Float[Array, "paths dates tenors"] | None = None
    first: UInt32[ArrayLike, ""] = 0
    """The number of the first path, in a block of a larger set."""
    tenors: tuple[float, ...] = eqx.field(static=True, default=())
    quotes: str = eqx.field(static=True, default="zero")
    measure: str = eqx.field(static=True, default="real_world")
    nodes: Node | None = None
    """With leading axes `(paths, dates)`. `model.at` goes on from any of them."""
    weights: Float[Array, " paths"] | None = None
    """They are 1, with the gradient of the log probability of a path's switches. Weigh a mean over paths by them."""
    sampling: str = eqx.field(static=True, default="random")
    chosen: Int[np.ndarray, " paths"] | None = None
    """The `numbers` of a subset."""
    decisions: tuple[Any, ...] = eqx.field(static=True, default=())
    names: tuple[str, ...] | None = eqx.field(static=True, default=None)
    source: str = eqx.field(static=True, default="")

    @property
    def numbers(self) -> Int[np.ndarray, " paths"]:
        """Each path's number in the whole set, from 0."""
        return (
            np.arange(len(self.rates)) + int(np.asarray(self.first)) if self.chosen is None else np.asarray(self.chosen)
        )

    def subset(self, size: int, *, tenor: float | str = 20) -> "Scenarios":
        """Representative paths, by the measure of the American Academy of Actuaries.

        The paths are ranked by an annuity's value along their yields, highest first, and each of `size` equal strata
        gives its middle one.

        **Arguments:** the `size`, and the `tenor` whose yields are ranked.

        **Returns:** those paths in that order, with their `numbers`.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> model.simulate(jax.random.key(0), paths=100, years=5, tenors=[20]).subset(10).numbers.shape
        (10,)
        """
        chosen = rows_of(self, representatives(significance_of(self, tenor), size))
        return dataclasses.replace(chosen, sampling="random")

    def to_pandas(self) -> Any:
        """The paths as a table.

        **Returns:** a DataFrame with a row for each scenario and date, and a column for each record and tenor.
        Scenarios count from 1.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> list(model.simulate(jax.random.key(0), paths=100, years=5, tenors=[20]).to_pandas())
        ['scenario', 'time', 'rate', 'zero_20y']
        """
        import pandas as pd

        return pd.DataFrame(columns_of(self))


def significance_of(scenarios: Scenarios, tenor: float | str) -> Float[np.ndarray, " paths"]:
    years = as_years("tenor", tenor)
    if scenarios.yields is None or not (columns := position_of(years, np.array(scenarios.tenors))):
        raise ValueError(
            f"A subset ranks paths by their {tenor_label(years)} yield. Simulate with that among the tenors."
        )
    times = np.asarray(scenarios.times, float)
    return significance(np.asarray(scenarios.yields, float)[..., columns[0]], times[-1] / max(len(times) - 1, 1))


def rows_of(scenarios: Scenarios, positions: Int[np.ndarray, " paths"]) -> Scenarios:
    rows = jax.tree.map(lambda values: jax.device_put(np.asarray(values)[positions]), _by_path(scenarios))
    names = scenarios.names and tuple(scenarios.names[position] for position in positions)
    return dataclasses.replace(rows, times=scenarios.times, first=0, chosen=scenarios.numbers[positions], names=names)


def joined(blocks: Sequence[Scenarios]) -> Scenarios:
    """Sets of one kind, as one."""
    if len(blocks) == 1:
        return blocks[0]
    whole = jax.tree.map(lambda *parts: jax.device_put(np.concatenate(parts)), *map(_by_path, blocks))
    numbers = np.concatenate([block.numbers for block in blocks])
    chosen = None if np.array_equal(numbers, blocks[0].first + np.arange(len(numbers))) else numbers
    names = tuple(name for block in blocks for name in block.names or ()) or None
    return dataclasses.replace(whole, times=blocks[0].times, first=blocks[0].first, chosen=chosen, names=names)


def _by_path(scenarios: Scenarios) -> Scenarios:
    return dataclasses.replace(scenarios, times=None, first=None, chosen=None, names=None)


def columns_of(scenarios: Scenarios) -> dict[str, np.ndarray]:
    """Those of a table with a row for each scenario and date. Nodes add their factors, regime and age."""
    paths, dates = scenarios.rates.shape
    columns = {
        "scenario": np.repeat(scenarios.numbers + 1, dates),
        "time": np.tile(np.round(np.asarray(scenarios.times, float), 10), paths),
    }
    fields = {field.removesuffix("s"): getattr(scenarios, field) for field in RECORDS if field != "weights"}
    if (nodes := fields.pop("node")) is not None:
        fields |= {"node_factor": nodes.factors, "node_regime": np.argmax(nodes.regime, -1), "node_age": nodes.age}
    for name, values in fields.items():
        if values is not None:
            rows = np.asarray(values).reshape(paths * dates, -1).T
            names = [name] if len(rows) == 1 else [f"{name}_{number}" for number in range(len(rows))]
            if name == "yield":
                names = [f"{scenarios.quotes}_{tenor_label(tenor)}" for tenor in scenarios.tenors]
            columns |= dict(zip(names, np.ascontiguousarray(rows), strict=True))
    return columns if scenarios.names is None else columns | {"name": np.repeat(scenarios.names, dates)}
