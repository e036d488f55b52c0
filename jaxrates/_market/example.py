"""The bundled data."""

from importlib import resources

from .reading.reader import read_rates
from .table import RateTable


def example_rates() -> RateTable:
    """Monthly US Treasury par yields at ten tenors from 3 months to 30 years, 1953-04 to 2018-12.

    The figures are those of `ust_historical.csv` in pyesg 0.1.5, by Jason Ash (MIT licence).
    """
    with resources.as_file(resources.files("jaxrates._market") / "data" / "us_treasury_monthly.csv") as path:
        return read_rates(path)
