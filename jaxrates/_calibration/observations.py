"""A history as a loss holds it: as leaves, so that new data of one shape compile nothing."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.arguments import Scalar, as_floats, is_traced
from .._market.history import History
from .._market.sampling import describe_place
from .._models.base import AbstractModel, system_of
from .._models.starts import require_positive_rates

_NO_DATE = np.iinfo(np.int32).min


class Observations(eqx.Module):
    rates: Float[Array, " dates"]
    days: Int[np.ndarray, " dates"]
    dt: float = eqx.field(static=True)

    def __init__(self, history: History, user: str, padded_to: int = 1) -> None:
        if not isinstance(history, History):
            raise TypeError(f"{user} takes a History, such as table.history(), not {type(history).__name__}.")
        count, changes = len(history.rates), np.diff(history.rates)
        changes = changes[~np.isnan(changes)]
        if len(changes) < 2 or not changes.any():
            problem = f"has only {len(changes) + 1} rates in a row" if len(changes) < 2 else "is constant"
            raise ValueError(f"The history {problem}, so it has no volatility to match. Use a longer one.")
        padding = (0, -count % padded_to)
        self.rates = as_floats("rates", np.pad(history.rates, padding, constant_values=np.nan))
        days = np.full(count, _NO_DATE) if history.dates is None else history.dates.astype(int)
        self.days = np.pad(days, padding).astype(np.int32)
        self.dt = history.dt

    def when(self, position: int) -> str:
        day = int(self.days[position])
        return describe_place(position, None if day == _NO_DATE else np.datetime64(day, "D"), self.dt)

    def unpadded(self) -> np.ndarray:
        rates = np.asarray(self.rates)
        return rates[: np.flatnonzero(~np.isnan(rates))[-1] + 1]

    def require_positive_for(self, model: AbstractModel) -> None:
        if (shift := log_shift(model)) is not None and not is_traced((self.rates, shift)):
            require_positive_rates(np.asarray(self.rates), float(np.asarray(shift)), self.when)


def log_shift(model: AbstractModel) -> Scalar | None:
    """The c for which the model describes ln(r + c), if it describes a logarithm."""
    system = system_of(model)
    return system.process.log_shift() if system.shift is None else None
