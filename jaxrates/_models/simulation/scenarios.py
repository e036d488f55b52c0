"""A set of simulated paths."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from ..._market.tenors import tenor_label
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

    def to_pandas(self) -> Any:
        """A DataFrame with one row per scenario and date. Scenarios count from 1."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def _columns(self) -> dict[str, np.ndarray]:
        paths, dates = self.rates.shape
        columns = {
            "scenario": np.repeat(np.arange(paths) + int(np.asarray(self.first)) + 1, dates),
            "time": np.tile(np.round(np.asarray(self.times, float), 10), paths),
        }
        for field in RECORDS:
            if (values := getattr(self, field)) is not None:
                rows, name = np.asarray(values).reshape(paths * dates, -1).T, field.removesuffix("s")
                names = [name] if len(rows) == 1 else [f"{name}_{number}" for number in range(len(rows))]
                if field == "yields":
                    names = [f"{self.quotes}_{tenor_label(tenor)}" for tenor in self.tenors]
                columns |= dict(zip(names, np.ascontiguousarray(rows), strict=True))
        return columns
