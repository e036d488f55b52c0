"""A model's statistics against a history's, or against numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from ..._core.arguments import (
    Numbers,
    Scalar,
    as_floats,
    data_floats,
    is_traced,
    nan_unless,
    on_host,
    positive_number,
    whole_number,
)
from ..._engines.system import System
from ..._market.history import History
from ..._market.statistics import STATISTICS
from ..._models.base import AbstractModel, system_of
from ..._models.built_in import with_fields
from ..._numerics.draws import key_words
from . import targets as kinds
from . import windows as sampling
from .base import TYPICAL_MISS, AbstractLoss, Comparison, Row, checked_weights, weighted
from .observations import Observations, log_shift, require_single

_MATCHED = 1e-3
_PADDED_TO = 2048
"""Histories are padded to multiples of this, so that a new end date does not recompile a fit."""
_SURVEYED = 1000


class MomentLoss(AbstractLoss):
    """The mean squared relative miss of a model's long-run statistics, at the history's step.

    The miss of the mean or of a quantile is relative to max(|target|, std), and that of skewness or an autocorrelation
    is absolute. For a model with a `shift`, `log_volatility` is that of the rate plus the shift, in the history too.

    **Arguments:**

    - `history`: a `History`, or `None` if `targets` has all the values.
    - `statistics`: a list of fields of `Statistics`, "sixth_moment", "autocorrelation(years)" and
        "quantile(probability)". By default the model chooses.
    - `window`: whether the model's value is the typical one of simulated stretches as long as the history.
    - `weights`: a number for each statistic, or a dictionary by name in which the rest count 1.
    - `targets`: values by name, in place of the history's.
    - `dt`: without a history, the years of the step over which volatilities are measured.
    - `windows`, `key`: the number of those stretches, and the random key of them all.
    - `correct_averaging`: take the history for averages, and raise its volatilities to those of the rate itself. By
        default it does so if you said that the history holds averages.

    **Raises:** `ValueError` for a statistic that is unknown, or that the history or the model lacks.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> print(f"{jxr.MomentLoss(targets={'mean': 0.04})(model):.4f}")
    0.0625
    """

    _history: Observations | None
    _known: dict[str, Scalar]
    _weights: Float[Array, " weights"] | None
    _key: UInt32[Array | np.ndarray, " words"]
    _weighted: tuple[str, ...] | None = eqx.field(static=True)
    _statistics: tuple[str, ...] | None = eqx.field(static=True)
    _typed: tuple[str, ...] = eqx.field(static=True)
    _windows: int = eqx.field(static=True)
    _dt: float = eqx.field(static=True)

    _uses_history = True

    def __init__(
        self,
        history: History | Observations | None = None,
        statistics: Sequence[str] | None = None,
        window: bool = False,
        *,
        weights: Mapping[str, float] | Numbers | None = None,
        targets: Mapping[str, float] | None = None,
        dt: float | None = None,
        windows: int = 200,
        key: PRNGKeyArray | None = None,
        correct_averaging: bool | None = None,
    ) -> None:
        typed = {name: _target(name, value) for name, value in (targets or {}).items()}
        if history is None and (window or not typed):
            need = "window=True needs a history" if window else "MomentLoss needs a history, or targets"
            raise ValueError(f"{need}, as in MomentLoss(history) or MomentLoss(targets={{'mean': 0.05}}).")
        if history is not None and dt is not None:
            raise ValueError("The history has its own step: leave out dt.")
        padded_to = 1 if window else _PADDED_TO
        if isinstance(history, Observations | None):
            self._history = history
        else:
            self._history = Observations(history, "MomentLoss", correct_averaging, padded_to)
        self._dt = positive_number("dt", 1 / 12 if dt is None else dt) if history is None else history.dt
        self._windows = whole_number("windows", windows, least=8, most=100_000) if window else 0
        self._key = np.zeros(2, np.uint32) if key is None else key_words(key)

        names = [statistics] if isinstance(statistics, str) else statistics
        if names is not None and not 0 < len(names) == len(set(names)):
            raise ValueError("statistics must name at least one statistic, and none twice.")
        if history is None and (lacking := [name for name in names or () if name not in typed]):
            raise ValueError(f"There is no history, so targets must give {lacking[0]}.")
        self._statistics = None if names is None and history is not None else tuple(names or ())
        self._typed = tuple(typed)
        # The log volatility depends on the model's shift, so it waits for the model.
        fixed = [name for name in (*STATISTICS, *(names or ())) if name != "log_volatility"]
        known = typed if self._history is None else self._history.statistics(fixed) | typed
        self._known = {name: as_floats(name, value) for name, value in known.items()}

        self._weighted = tuple(weights) if isinstance(weights, Mapping) else None
        numbers = list(weights.values()) if isinstance(weights, Mapping) else weights
        self._weights = None if numbers is None else as_floats("weights", numbers)

    def among_windows(self, model: AbstractModel) -> sampling.Ranks:
        """Rank the history's statistics among those of 1,000 simulated stretches of its length.

        **Arguments:**

        - `model`: the model to simulate.

        **Returns:** a table to print. Its `rows` hold each statistic's name, history's value, the 5th, 50th and 95th
        percentiles, and history's rank from 0 to 1.

        **Raises:** `ValueError` if the loss has no history.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> ranks = jxr.MomentLoss(jxr.example_rates().history("10y", start=2009)).among_windows(model)
        >>> [row.name for row in ranks.rows][:3]
        ['mean', 'std', 'volatility']
        """
        self._check(model)
        names, values = self._survey(model)
        observed, rows = self._observed(system_of(model), names), []
        for name, sample in zip(names, values.T, strict=True):
            spread = np.quantile(sample, [0.05, 0.5, 0.95]).tolist()
            rows.append(sampling.Rank(name, float(observed[name]), *spread, float(np.mean(sample < observed[name]))))  # pyright: ignore
        return sampling.Ranks(rows)

    def _observed(self, system: System, names: Sequence[str]) -> dict[str, Any]:
        assert self._history is not None
        shift = log_shift(system)
        return self._history.statistics(names, 0.0 if shift is None else shift)

    def _survey(self, model: AbstractModel) -> tuple[tuple[str, ...], np.ndarray]:
        """The usual statistics and the matched ones, in many windows."""
        if self._history is None:
            raise ValueError("These targets come with no history, so there is no window to simulate.")
        system = system_of(model)
        names = tuple(dict.fromkeys((*self._names(system), *STATISTICS[: 5 if log_shift(system) is None else 6])))
        seen = jnp.asarray(~np.isnan(self._history.unpadded()))
        return names, np.asarray(sampling.simulated(names, model, seen, self._dt, jnp.asarray(self._key), _SURVEYED))

    @property
    def _is_simulated(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._windows > 0

    def _window_ranks(self, model: AbstractModel) -> list[sampling.Ranks]:
        return [] if self._history is None else [self.among_windows(model)]

    def _as_window(self, length: int) -> "MomentLoss":
        return with_fields(self, _history=self._history and self._history.as_window(length + -length % _PADDED_TO))

    def _notes(self) -> list[str]:
        return [] if self._history is None else self._history.notes()

    def _suspects(self) -> tuple[str, ...]:
        return () if self._history is None else self._history.suspects

    def _highest_rate(self) -> float:
        typed = [abs(float(self._known[name])) for name in self._typed if name.startswith(("mean", "quantile"))]
        return max([*typed, 0.0 if self._history is None else self._history.highest()])

    def _names(self, system: System) -> tuple[str, ...]:
        chosen = system.process.statistics if self._statistics is None else self._statistics
        return tuple(dict.fromkeys((*chosen, *self._typed)))

    def _weights_for(self, names: tuple[str, ...]) -> Sequence[Scalar | float] | Array:
        if self._weights is None or self._weighted is None:
            return [1.0] * len(names) if self._weights is None else self._weights
        if extra := set(self._weighted) - set(names):
            raise ValueError(f"weights names {extra.pop()}, but the statistics matched are {', '.join(names)}.")
        return [self._weights[self._weighted.index(name)] if name in self._weighted else 1.0 for name in names]

    def _checked_weights(self, names: tuple[str, ...]) -> Any:
        return checked_weights(self._weights_for(names), len(names), f"statistics ({', '.join(names)})")

    def _check(self, model: AbstractModel) -> None:
        require_single(self._key, 1)
        names = self._names(system := system_of(model))
        if "log_volatility" in names and log_shift(system) is None:
            raise ValueError(
                f"{type(model).__name__} has no log_volatility: only the lognormal models do. Match volatility instead."
            )
        self._checked_weights(names)
        if self._history is not None:
            self._history.check_for(system)
        if not is_traced((self, log_shift(system))):
            for name, (_, scale) in self._targets(system).items():
                if not scale > 1e-12:
                    raise ValueError(f"The target's {name} is zero, so no miss can be relative to it. Leave it out.")

    def _targets(self, system: System) -> dict[str, tuple[Scalar, Scalar | float]]:
        """Each target, and what its miss is relative to."""
        names, targets = self._names(system), {name: on_host(value) for name, value in self._known.items()}
        if "log_volatility" in names and "log_volatility" not in targets and self._history is not None:
            targets |= self._observed(system, ["log_volatility"])
        return {name: (targets[name], kinds.scale(name, targets[name], targets.get("std", 0.0))) for name in names}

    def _lines(self, model: AbstractModel) -> list[tuple[str, Scalar, Scalar, Scalar]]:
        names = self._names(system := system_of(model))
        if self._windows and self._history is not None:
            seen = ~jnp.isnan(self._history.rates)
            values = sampling.simulated(names, model, seen, self._dt, jnp.asarray(self._key), self._windows)
            fitted = dict(zip(names, sampling.typical(values), strict=True))
        else:
            fitted = kinds.of_model(names, model, self._dt)
        return [
            (name, target, fitted[name], (fitted[name] - target) / scale)
            for name, (target, scale) in self._targets(system).items()
        ]

    def _residuals(self, model: AbstractModel) -> Float[Array, " residuals"]:
        names, *_, misses = zip(*self._lines(model), strict=True)
        return weighted(as_floats("misses", misses), as_floats("weights", self._checked_weights(names)))

    def _count(self, model: AbstractModel) -> int:
        return len(self._names(system_of(model)))

    def _precision(self, model: AbstractModel) -> float:
        return self._count(model) / (2 * TYPICAL_MISS**2)

    def _only_history(self) -> Observations | None:
        return None if self._typed else self._history

    def _error_covariance(self, model: AbstractModel, spare: float) -> np.ndarray:
        names = self._names(system := system_of(model))
        if self._history is None:
            return np.full((len(names), len(names)), np.nan)
        weights = np.asarray(self._weights_for(names))
        scales = [np.inf if name in self._typed else float(size) for name, (_, size) in self._targets(system).items()]
        residuals = self._survey(model)[1][:, : len(names)] * np.sqrt(weights / weights.sum()) / scales
        return np.atleast_2d(np.cov(residuals.T))

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        rows = [Row(name, *map(float, numbers)) for name, *numbers in self._lines(model)]

        def miss(row: Row) -> str:
            rounded = round(row.miss, 5) + 0.0
            return (
                "unknown"
                if np.isnan(rounded)
                else f"{rounded:+.4f}"
                if kinds.is_absolute(row.name)
                else f"{rounded:+.3%}"
            )

        cells = [(row.name, f"{row.target:.6g}", f"{row.fitted:.6g}".replace("nan", "none"), miss(row)) for row in rows]
        missed = [f"{row.name} by {miss(row)}" for row in rows if not abs(row.miss) <= _MATCHED]
        verdict = f"Missed: {', '.join(missed)}." if missed else f"Every statistic is matched within {_MATCHED:.1%}."
        return [Comparison("In a typical window" if self._windows else "Statistic", rows, cells, verdict)]


def _target(name: str, value: float) -> Any:
    number, kind = data_floats(f"targets[{name!r}]", value), kinds.parse(name)[0]
    if number.ndim or not (is_traced(number) or np.isfinite(number)):
        raise ValueError(f"targets[{name!r}] must be one finite number, not {value!r}.")
    is_percent = (abs(number) > 1) & (kind in ("mean", "std", "volatility", "quantile"))
    is_negative = (number < 0) & (kind not in ("mean", "quantile") and not kinds.is_absolute(name))
    if is_traced(number):
        return nan_unless(~(is_percent | is_negative), number)
    if is_percent:
        raise ValueError(f"targets[{name!r}] is {value:g}. Rates are decimals: write 0.045 for 4.5%.")
    if is_negative:
        raise ValueError(f"targets[{name!r}] is {value:g}, but must be positive.")
    return number
