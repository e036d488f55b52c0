"""The long layout of the US regulators' generator, GOES, as a user describes a file of 2021.

Its units and compounding are not verified. Ours are decimals: continuous spot rates, and par yields as the Treasury's.
"""

import re

import numpy as np

from .._engines.paths.scenarios import Scenarios
from .._market.bonds import par_dates, par_from_zero

TENORS = np.array([1 / 12, 0.25, 0.5, *range(1, 31)])
SIMULATED = par_dates(TENORS)
"""The zero rates from which both kinds of yield follow."""
_COLUMN = re.compile(r"US Treasury (\d+) (Month|Year) Yield - (Spot|Coupon)", re.IGNORECASE)


def goes_columns(scenarios: Scenarios) -> dict[str, np.ndarray]:
    (paths, dates), zeros = scenarios.rates.shape, scenarios.yields
    assert zeros is not None
    columns = {"Scen": np.repeat(scenarios.numbers + 1, dates), "TIME": np.tile(np.arange(dates), paths)}
    for kind, yields in (
        ("Spot", np.asarray(zeros)[..., np.searchsorted(SIMULATED, TENORS)]),
        ("Coupon", par_from_zero(zeros, TENORS)),
    ):
        for tenor, values in zip(TENORS, np.ascontiguousarray(np.reshape(yields, (-1, len(TENORS))).T), strict=True):
            length = f"{12 * tenor:.0f} Month" if tenor < 1 else f"{tenor:.0f} Year"
            columns[f"US Treasury {length} Yield - {kind}"] = values
    return columns


def goes_yield(name: str) -> tuple[str, float] | None:
    """The quotes and the tenor of a column."""
    if not (match := _COLUMN.fullmatch(name.strip())):
        return None
    return "zero" if match[3].lower() == "spot" else "par", int(match[1]) / (12 if match[2].lower() == "month" else 1)
