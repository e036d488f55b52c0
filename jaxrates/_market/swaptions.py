"""A market's volatilities of European swaptions."""

import dataclasses

import numpy as np
from jaxtyping import Float

Column = Float[np.ndarray, " quotes"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SwaptionTable:
    """What `read_swaptions` gives: an entry for each quote, sorted by expiry, tenor and strike."""

    expiries: Column
    tenors: Column
    strikes: Column
    """Decimals. If they are `over_forward`, zero is at the money."""
    volatilities: Column
    """Decimals per root year."""
    kind: str
    over_forward: bool
    frequency: int
    units: str
    """Those that the file was read in."""
    day_basis: int = 365
    shift: float = 0.0

    def __repr__(self) -> str:
        at_the_money = "at-the-money " * (self.over_forward and not self.strikes.any())
        return (
            f"{len(self.volatilities)} {at_the_money}{self.kind} volatilities, read as {self.units}, at "
            f"{len(set(self.expiries))} expiries and {len(set(self.tenors))} tenors, with {self.frequency} fixed "
            f"payment{'s' * (self.frequency > 1)} a year"
            + " on actual/360" * (self.day_basis == 360)
            + f", shifted by {self.shift:.2%}" * bool(self.shift)
        )
