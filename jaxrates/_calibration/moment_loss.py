"""A model's long-run statistics against a history's."""

import math
from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.arguments import Numbers, Scalar, as_floats, is_traced, one_of
from .._market.history import History
from .._market.sampling import describe_date
from .._market.statistics import STATISTICS, sample_statistics
from .._models.base import AbstractModel
from .losses import AbstractLoss, Comparison, Row, checked_weights, mean_square

_MATCHED = 1e-3
_PADDED_TO = 2048
"""Histories are padded to multiples of this, so that a new end date does not recompile a fit."""
_NO_DATE = np.iinfo(np.int32).min


class MomentLoss(AbstractLoss):
    """The mean squared relative miss of a model's long-run statistics, at the history's step.

    The mean's miss is relative to max(|mean|, std), and skewness's is absolute. `statistics` lists
    fields of `Statistics`; by default the model chooses. `weights` has a number for each of them, or
    is a dictionary by name in which the rest count 1. For a model with a `shift`, `log_volatility` is
    that of the rate plus the shift, in the history too.
    """

    _rates: Float[Array, " padded"]
    _days: Int[np.ndarray, " padded"]
    _weights: Float[Array, " weights"] | None
    _weighted: tuple[str, ...] | None = eqx.field(static=True)
    _statistics: tuple[str, ...] | None = eqx.field(static=True)
    _dt: float = eqx.field(static=True)

    def __init__(
        self,
        history: History,
        statistics: Sequence[str] | None = None,
        window: bool = False,
        *,
        weights: Mapping[str, float] | Numbers | None = None,
    ) -> None:
        if not isinstance(history, History):
            raise TypeError(f"MomentLoss takes a History, such as table.history(), not {type(history).__name__}.")
        if window:
            raise NotImplementedError("MomentLoss compares with the long run only: leave window=False.")
        count = len(history.rates)
        if count < 3 or np.ptp(history.rates) == 0:
            problem = f"has only {count} rates" if count < 3 else "is constant"
            raise ValueError(f"The history {problem}, so it has no volatility to match. Use a longer one.")
        padding = (0, -count % _PADDED_TO)
        self._rates = as_floats("rates", np.pad(history.rates, padding, constant_values=np.nan))
        days = np.full(count, _NO_DATE) if history.dates is None else history.dates.astype(int)
        self._days = np.pad(days, padding).astype(np.int32)
        self._dt = history.dt

        names = [statistics] if isinstance(statistics, str) else statistics
        self._statistics = None if names is None else tuple(one_of("statistics", name, STATISTICS) for name in names)
        if names is not None and not 0 < len(names) == len(set(names)):
            raise ValueError("statistics must name at least one statistic, and none twice.")
        self._weighted = None
        if isinstance(weights, Mapping):
            self._weighted = tuple(one_of("A key of weights", name, STATISTICS) for name in weights)
            weights = list(weights.values())
        self._weights = None if weights is None else as_floats("weights", weights)

    def _data(self) -> set[str]:
        return {"history"}

    def _names(self, model: AbstractModel) -> tuple[str, ...]:
        return self._statistics or model._moment_targets

    def _weights_for(self, names: tuple[str, ...]) -> Sequence[Scalar | float] | Array:
        if self._weights is None or self._weighted is None:
            return [1.0] * len(names) if self._weights is None else self._weights
        if extra := set(self._weighted) - set(names):
            raise ValueError(f"weights names {extra.pop()}, but the statistics matched are {', '.join(names)}.")
        return [self._weights[self._weighted.index(name)] if name in self._weighted else 1.0 for name in names]

    def _check(self, model: AbstractModel) -> None:
        names, shift = self._names(model), model._log_shift()
        if "log_volatility" in names and shift is None:
            raise ValueError(
                f"{type(model).__name__} has no log_volatility, since its rate can be zero or less. "
                "Match volatility instead."
            )
        if not is_traced(weights := self._weights_for(names)):
            checked_weights(weights, len(names), f"statistics ({', '.join(names)})")
        if is_traced((self._rates, shift)):
            return
        if shift is not None:
            require_positive_rates(np.asarray(self._rates), float(np.asarray(shift)), self._when)
        for name, (_, scale) in self._targets(model).items():
            if not scale > 1e-12:
                raise ValueError(f"The history's {name} is zero, so no miss can be relative to it. Leave it out.")

    def _when(self, position: int) -> str:
        day = int(self._days[position])
        return (
            f"at position {position}" if day == _NO_DATE else f"for {describe_date(np.datetime64(day, 'D'), self._dt)}"
        )

    def _targets(self, model: AbstractModel) -> dict[str, tuple[Scalar, Scalar | float]]:
        """Each target, and what its miss is relative to."""
        shift = model._log_shift()
        found = sample_statistics(self._rates, self._dt, 0.0 if shift is None else shift)
        scales = {
            "mean": (jnp if is_traced(found) else np).maximum(abs(found.mean), found.std),
            "skewness": 1.0,
        }
        return {name: (getattr(found, name), scales.get(name, getattr(found, name))) for name in self._names(model)}

    def _lines(self, model: AbstractModel) -> list[tuple[str, Scalar, Scalar, Scalar]]:
        fitted = model._statistics(math.inf, self._dt, self._names(model))
        return [
            (name, target, fitted[name], (fitted[name] - target) / scale)
            for name, (target, scale) in self._targets(model).items()
        ]

    def _evaluate(self, model: AbstractModel) -> tuple[Scalar, Float[Array, " residuals"]]:
        misses = [miss for *_, miss in self._lines(model)]
        return mean_square(as_floats("misses", misses), as_floats("weights", self._weights_for(self._names(model))))

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        rows = [Row(name, *map(float, numbers)) for name, *numbers in self._lines(model)]

        def miss(row: Row) -> str:
            rounded = round(row.miss, 5) + 0.0
            return f"{rounded:+.4f}" if row.name == "skewness" else f"{rounded:+.3%}"

        cells = [(row.name, f"{row.target:.6g}", f"{row.fitted:.6g}", miss(row)) for row in rows]
        missed = [f"{row.name} by {miss(row)}" for row in rows if not abs(row.miss) <= _MATCHED]
        verdict = f"Missed: {', '.join(missed)}." if missed else f"Every target is matched within {_MATCHED:.1%}."
        return [Comparison("Statistic", rows, cells, verdict)]


def require_positive_rates(rates: np.ndarray, shift: float, when: Callable[[int], str]) -> None:
    if np.any(too_low := rates + shift <= 0):
        first, needed = int(np.argmax(too_low)), 0.0 - np.nanmin(rates)
        raise ValueError(
            f"The rate {when(first)} is {rates[first]:.2%}, and a lognormal model needs every rate plus shift "
            f"above zero. Set shift to more than {needed:g}, such as {math.ceil(100 * needed + 0.5) / 100:g}, "
            "or use Vasicek."
        )
