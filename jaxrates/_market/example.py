"""The bundled data."""

from importlib import resources

import numpy as np

from .table import RateTable
from .tenors import as_years


def example_rates() -> RateTable:
    """Monthly US Treasury par yields at ten tenors from 3 months to 30 years, 1953-04 to 2018-12.

    The figures are those of `ust_historical.csv` in pyesg 0.1.5, by Jason Ash (MIT licence).

    **Returns:** a `RateTable` of decimal yields. Each month is dated by its first day.

    **Example:**

    >>> import jaxrates as jxr
    >>> jxr.example_rates().names
    ('3m', '6m', '1y', '2y', '3y', '5y', '7y', '10y', '20y', '30y')
    """
    # The general reader would take a second to import.
    text = (resources.files("jaxrates._market") / "data" / "us_treasury_monthly.csv").read_text(encoding="utf-8")
    (_, *names), *rows = (line.split(",") for line in text.splitlines()[1:])
    return RateTable(
        dates=np.array([row[0] for row in rows], "datetime64[M]").astype("datetime64[D]"),
        names=tuple(names),
        tenors=np.array([as_years("tenor", name) for name in names]),
        rates=np.array([row[1:] for row in rows], float) / 100,
        quotes=("par",) * len(names),
        compounding=(None,) * len(names),
        day_basis=(365,) * len(names),
        units=("percent",) * len(names),
        averaging_spans=(0.0,) * len(names),
    )
