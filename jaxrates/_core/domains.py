"""The values that a parameter may take. Validation and calibration both read them from here."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from .arguments import Condition, Traced, is_traced, on_host, show

_ROUNDING = 2e-5
"""Models rescale probabilities that sum to 1 within this."""


@dataclasses.dataclass(frozen=True)
class Domain:
    lower: Any = -math.inf
    upper: Any = math.inf
    includes_lower: bool = True
    kind: Literal["number", "rate", "dates", "probabilities"] = "number"
    free: bool = True
    """Whether a fit moves the parameter unless told otherwise."""
    search: tuple[float, float] = (-math.inf, math.inf)
    """Where a fit stays unless `bounds` says otherwise."""
    unit: float = 1.0
    """A large step for the parameter, where it has no bounds."""
    pulled_by: str = ""
    """For a level: the field whose product with it is the drift."""
    advice: str = ""

    def but(self, **changes: Any) -> "Domain":
        return dataclasses.replace(self, **changes)

    def conditions(self, name: str, value: Any) -> Iterator[Condition]:
        value, lower, upper = on_host(value), on_host(self.lower), on_host(self.upper)
        above = value >= lower if self.includes_lower else value > lower
        inside = above & (value <= upper) & (abs(value) < math.inf)
        if is_traced((value, lower, upper)):
            yield Traced(inside), ""
        elif not np.all(inside):
            yield False, self._complaint(name, value)
        if self.kind == "dates":
            yield value[..., 1:] > value[..., :-1], f"{name} must increase."
        if self.kind == "probabilities":
            whole = abs(value.sum(-1) - 1) <= _ROUNDING
            subject = f"Each row of {name.split()[-1]}" if value.ndim > 1 else name
            yield Traced(whole) if is_traced(value) else whole, f"{subject} must sum to 1, not {show(value.sum(-1))}."

    def _complaint(self, name: str, value: np.ndarray) -> str:
        given = f"{name} is {show(value)}"
        if not np.all(np.isfinite(value)):
            return f"{given}, but must be finite."
        if self.kind == "rate" and np.any(abs(value) > 1):
            return f"{given}, which is beyond 100%. Rates are decimals: write 0.045 for 4.5%."
        if np.any(value > np.asarray(self.upper)):
            return f"{given}, but must be at most {show(self.upper)}."
        limit = f"{'at least' if self.includes_lower else 'above'} {show(np.asarray(self.lower) + 0.0)}"
        return f"{given}, but must be {limit}. {self.advice}".strip()


REAL = Domain()
NON_NEGATIVE = Domain(lower=0.0)
POSITIVE = Domain(lower=0.0, includes_lower=False)
RATE = Domain(lower=-1.0, upper=1.0, kind="rate")
DATES = POSITIVE.but(kind="dates", free=False)
PROBABILITIES = NON_NEGATIVE.but(kind="probabilities")
SPEED = Domain(search=(0.0, math.inf))
"""A negative speed is a valid, explosive model, which a fit reaches only through `bounds`."""
