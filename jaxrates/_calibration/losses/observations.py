"""A history as a loss holds it: as leaves, so that new data of one shape compile nothing."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Scalar, arrays_for, as_floats, is_traced, nan_unless, on_host
from ..._engines.filter import Observed
from ..._engines.system import System
from ..._market.history import History, describe_averages
from ..._market.sampling import describe_place
from ..._models.built_in import with_fields
from ..._models.starts import require_positive_rates
from .targets import of_sample

NO_REVERSION = (
    "The data show no mean reversion: the history only trends, so it determines no level and no speed. Fix those at "
    "your own view, or use a longer history."
)
_NO_DATE = np.iinfo(np.int32).min


class Observations(eqx.Module):
    rates: Float[Array, " dates"]
    days: Int[np.ndarray, " dates"]
    counted: Bool[np.ndarray, " steps"]
    averaging_span: Scalar
    lag: Scalar
    """The step over which changes are taken to arise.

    Averages over a span move as the rate itself would over a third of that span less (Working 1960).
    """
    dt: float = eqx.field(static=True)
    suspects: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, history: History, user: str, correct_averaging: bool | None, padded_to: int = 1) -> None:
        if not isinstance(history, History):
            raise TypeError(f"{user} takes a History, such as table.history(), not {type(history).__name__}.")
        history._require_one(user)
        xp, rates, counted = arrays_for(history), on_host(history.rates), history.counted
        moves = (counted & (rates[1:] != rates[:-1])).any()
        if is_traced(history):
            rates = nan_unless((counted.sum() >= 2) & moves, rates)
        elif counted.sum() < 2 or not moves:
            problem = f"has only {counted.sum() + 1} rates in a row" if counted.sum() < 2 else "is constant"
            raise ValueError(f"The history {problem}, so it has no volatility to match. Use a longer one.")
        padding = (0, -len(rates) % padded_to)
        self.rates = as_floats("rates", xp.pad(rates, padding, constant_values=np.nan))
        days = np.full(len(rates), _NO_DATE) if history._days is None else history._days
        self.days = arrays_for(days).pad(on_host(days), padding).astype(np.int32)
        self.counted, self.dt = xp.pad(counted, padding), history.dt
        self.suspects = history._suspects()
        if correct_averaging is None:
            correct_averaging = history.averages and not history.source.names_averages
        span = history.averaging_span or history.dt * correct_averaging
        self.averaging_span = as_floats("span", span)
        self.lag = as_floats("lag", history.dt - correct_averaging * span / 3)

    def statistics(self, names: Sequence[str], shift: Any = 0.0) -> dict[str, Any]:
        rates = on_host(self.rates) if is_traced(self) else self.unpadded()
        values = of_sample(names, rates, self.dt, shift, self.counted[: len(rates) - 1])
        factor = (self.dt / on_host(self.lag)) ** 0.5
        return {name: value * factor if name.endswith("volatility") else value for name, value in values.items()}

    def observed(self, weights: Any = None, first_regime: Any = None) -> Observed:
        """For the filter. By default, without its padding or any missing rates before its first."""
        if weights is not None:
            return Observed(self.rates, weights, self.lag, first_regime)
        first, last = np.flatnonzero(~np.isnan(np.asarray(self.rates)))[[0, -1]]
        rates, counted = np.asarray(self.rates)[first : last + 1], 1.0 * self.counted[first:last]
        return Observed(as_floats("rates", rates), as_floats("weights", counted), self.lag)

    def only_trends(self) -> bool:
        """Whether a regression of the changes on the rate finds no pull towards a level that the history comes near."""
        rates = np.asarray(self.rates, float)
        before, changes = rates[:-1][self.counted], np.diff(rates)[self.counted]
        pull = -((before - before.mean()) * changes).mean() / (before.var() + 1e-300)
        return bool(pull <= 0 or abs(changes.mean()) > 1.5 * pull * np.ptp(before))

    def notes(self) -> list[str]:
        """What a fit's summary says of a trend, of steps that were left out, and of averages."""
        notes, span = [*self.suspects, *[NO_REVERSION] * self.only_trends()], float(self.averaging_span)
        if uneven := (~np.isnan(np.diff(np.asarray(self.rates))) & ~np.asarray(self.counted)).sum():
            notes.append(f"Steps of another length than the rest are left out: {uneven} of them.")
        if span:
            factor = (1 - span / self.dt / 3) ** -0.5
            cure = "The fit allows for that."
            if float(self.lag) > self.dt - span / 6:
                cure = "To allow for that, pass correct_averaging=True, or the flag --correct-averaging."
            notes.append(
                f"The history holds {describe_averages(span)}, which move less than the rate itself: its volatility is "
                f"about {factor:.2f} times theirs. {cure}"
            )
        return notes

    def highest(self) -> float:
        return float(np.nanquantile(abs(np.asarray(self.rates)), 0.95))

    def when(self, position: int) -> str:
        day = int(self.days[position])
        return describe_place(position, None if day == _NO_DATE else np.datetime64(day, "D"), self.dt)

    def as_window(self, length: int) -> "Observations":
        more = (0, length - len(self.rates))
        rates, days = np.pad(self.rates, more, constant_values=np.nan), np.pad(self.days, more)
        window = with_fields(self, rates=rates, suspects=())
        return eqx.tree_at(lambda history: (history.days, history.counted), window, (days, np.pad(self.counted, more)))

    def unpadded(self) -> np.ndarray:
        rates = np.asarray(self.rates)
        return rates[: np.flatnonzero(~np.isnan(rates))[-1] + 1]

    def check_for(self, system: System) -> None:
        require_single(self.lag, 0)
        if not is_traced(self.rates) and np.isnan(np.asarray(self.rates)).all():
            raise ValueError(
                "The history was not valid when it was traced: it has a gap without skip_gaps, a rate beyond 100%, "
                "or under two changes. Build it outside jit and vmap to see which."
            )
        if (shift := log_shift(system)) is not None and not is_traced((self.rates, shift)):
            require_positive_rates(np.asarray(self.rates), float(np.asarray(shift)), self.when)


def require_single(leaf: Any, axes: int) -> None:
    """`leaf` has so many axes in one loss."""
    if np.ndim(leaf) > axes:
        raise ValueError(
            f"This is a batch of {len(leaf)} losses. Fit it with calibrate_many, or call it under jax.vmap."
        )


def log_shift(system: System) -> Scalar | None:
    """The c for which the model describes ln(r + c), if it describes a logarithm."""
    return system.process.log_shift() if system.shift is None else None
