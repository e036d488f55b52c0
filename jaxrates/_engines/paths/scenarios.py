"""A set of simulated paths."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from ..._market.tenors import tenor_label
from ..node import Node
from .run import RECORDS


class Scenarios(eqx.Module):
    """Simulated paths, one per row, with today in the first column. What was not recorded is `None`."""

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
    """They are 1, and have the gradient of the log chance of each path's switches. Weigh a mean over paths by them."""

    def to_pandas(self) -> Any:
        """A DataFrame with one row per scenario and date. Scenarios count from 1."""
        import pandas as pd

        return pd.DataFrame(columns_of(self))


def columns_of(scenarios: Scenarios) -> dict[str, np.ndarray]:
    """Those of a table with a row for each scenario and date. Nodes add their factors, regime and age."""
    paths, dates = scenarios.rates.shape
    columns = {
        "scenario": np.repeat(np.arange(paths) + int(np.asarray(scenarios.first)) + 1, dates),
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
    return columns
