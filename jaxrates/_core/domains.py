"""The values that a parameter may take. Validation and calibration both read them from here."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax import lax

from .arguments import Condition, Traced, is_traced, on_host, show

_ROUNDING = 2e-5
"""Models rescale probabilities that sum to 1 within this."""


@dataclasses.dataclass(frozen=True)
class Domain:
    lower: Any = -math.inf
    upper: Any = math.inf
    includes_lower: bool = True
    kind: Literal["number", "rate", "dates", "probabilities", "correlations"] = "number"
    free: bool = True
    """Whether a fit moves the parameter unless told otherwise."""
    search: tuple[float, float] = (-math.inf, math.inf)
    """Where a fit stays unless `bounds` says otherwise."""
    unit: float = 1.0
    """A large step for the parameter, where it has no bounds."""
    pulled_by: str = ""
    """For a level: the field whose product with it is the drift."""
    is_searched_as_drift: bool = False
    """Whether a search always moves that product, with the last of the speeds."""
    plausible: tuple[float, float] = (-math.inf, math.inf)
    """A fit's summary names a free value beyond these."""
    scaling: float = 0.0
    """The power of the data's level by which those grow, where rates are higher than the United States have seen."""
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
        if self.kind == "correlations":
            xp = jnp if is_traced(value) else np
            holds = (abs(value - value.T) <= _ROUNDING).all() & (abs(xp.diag(value) - 1) <= _ROUNDING).all()
            holds &= xp.linalg.eigvalsh(lax.stop_gradient(value) if xp is jnp else value)[0] >= -_ROUNDING
            message = f"{name} must be symmetric, with ones on its diagonal and no negative eigenvalue."
            yield Traced(holds) if xp is jnp else holds, message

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
RATE = Domain(lower=-1.0, upper=1.0, kind="rate", plausible=(-0.05, 0.25), scaling=1.0)
DATES = POSITIVE.but(kind="dates", free=False)
PROBABILITIES = NON_NEGATIVE.but(kind="probabilities")
NORMAL_SIGMA = NON_NEGATIVE.but(plausible=(0.0, 0.06), scaling=1.0)
PREMIUM = REAL.but(free=False, plausible=(-2.0, 2.0))
YEARS = POSITIVE.but(plausible=(0.02, 100.0))
SHAPE = POSITIVE.but(plausible=(0.2, 30.0))
POSITIVE_SPEED = NON_NEGATIVE.but(plausible=(0.0, 20.0))
SPEED = Domain(search=(0.0, math.inf), plausible=(0.0, 20.0))
"""A negative speed is a valid, explosive model, which a fit reaches only through `bounds`."""
