"""The result of a calibration, and its summary."""

import dataclasses
import functools
import math
import textwrap
from typing import Any, Generic

import numpy as np
from jaxtyping import Float

from .._core.arguments import show
from .._core.parameters import indexed, parameters
from .._core.tables import aligned
from .constraints import Model
from .losses import AbstractLoss, Comparison, Row
from .uncertainty import Uncertainty

_WIDTH = 72


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Generic[Model]):
    """A fitted model and how it was reached. Print it for a summary.

    `converged` says that the search reached a minimum, and otherwise `message` says what went wrong. A
    minimum may still miss the targets: `table` has a row `(name, target, fitted, miss)` for each. `trace` is
    the loss at each step's trial point, and `start_losses` the final loss from each start. If the regimes
    were sorted by level, regime i of `model` and of `start` was `regime_order[i]` as given.
    """

    model: Model
    start: Model
    loss: float
    converged: bool
    message: str
    steps: int
    trace: Float[np.ndarray, " steps"]
    start_losses: Float[np.ndarray, " starts"]
    free: tuple[str, ...]
    regime_order: tuple[int, ...] | None = None
    on_bounds: tuple[str, ...] = ()
    _objective: AbstractLoss | None = None
    """`None` for a fit that failed."""
    _uncertainty: Uncertainty | None = None
    _parameter_count: int = 0
    _ignored: tuple[str, ...] = ()
    _about_starts: str = ""
    _unshifted: Any = None
    """Where `model` has been shifted onto a curve, the model that was fitted. The summary describes that one."""
    _last_notes: tuple[str, ...] = ()

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """Those of `model`, free or not, by path."""
        return {found.path: np.asarray(found.value)[()] for found in parameters(self._summarised)}

    @property
    def table(self) -> list[Row]:
        return [row for comparison in self._comparisons for row in comparison.rows]

    @property
    def standard_errors(self) -> dict[str, np.ndarray]:
        """By path, in natural units: infinite where the data allow any value, and NaN on a bound or where unknown."""
        if self._uncertainty is None or not self._uncertainty.is_known:
            raise ValueError(
                "This fit has no standard errors. They need a fit that did not fail, of at most 200 numbers, to a "
                "sum of MomentLoss, BondPriceLoss and LikelihoodLoss."
            )
        return self._uncertainty.standard_errors

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that could be quite different with hardly any change in the loss."""
        return self._undetermined(True)

    @property
    def log_likelihood(self) -> float | None:
        """`None`, like `aic` and `bic`, unless the loss has a `LikelihoodLoss`."""
        return self._likelihood and self._likelihood[0]

    @property
    def aic(self) -> float | None:
        return self._likelihood and 2 * self._parameter_count - 2 * self._likelihood[0]

    @property
    def bic(self) -> float | None:
        return self._likelihood and self._parameter_count * math.log(self._likelihood[1]) - 2 * self._likelihood[0]

    def summary(self) -> str:
        """What `print` shows, and what takes a simulation: errors of moment fits, and the history among windows."""
        return self._text(True)

    def __repr__(self) -> str:
        return self._text(False)

    @property
    def _summarised(self) -> Any:
        return self.model if self._unshifted is None else self._unshifted

    @functools.cached_property
    def _comparisons(self) -> list[Comparison]:
        return [] if self._objective is None else self._objective._compare(self._summarised)

    @functools.cached_property
    def _likelihood(self) -> tuple[float, float] | None:
        """Its logarithm, and the number of observations."""
        return None if self._objective is None else self._objective._criterion().log_likelihood(self._summarised)

    def _undetermined(self, in_full: bool) -> tuple[str, ...]:
        return () if self._uncertainty is None else self._uncertainty.undetermined(in_full)

    def _text(self, in_full: bool) -> str:
        spread = self._uncertainty
        errors = (
            spread.standard_errors if spread and spread.is_known and (in_full or not spread.needs_simulation) else None
        )
        header = ("Parameter", "Start", "Fitted", *(() if errors is None else ("Std. error",)), "")
        tables = [aligned([header, *self._parameter_cells(errors, in_full)], 14 if errors is None else 12)]
        tables += [aligned([(part.title, "Target", "Fitted", "Miss"), *part.cells]) for part in self._comparisons]
        if in_full and self._objective is not None:
            tables += [str(ranks).splitlines() for ranks in self._objective._window_ranks(self._summarised)]
        width = max(_WIDTH, *(len(line) for table in tables for line in table))
        lines = [textwrap.fill(describe(self._summarised), width), self._status()]
        if self._likelihood:
            lines.append(f"Log-likelihood {self.log_likelihood:.3f}; AIC {self.aic:.2f}; BIC {self.bic:.2f}")
        lines.append("=" * width)
        for first, *rows in tables:
            lines += [first, "-" * width, *rows, "=" * width]
        return "\n".join(lines + [textwrap.fill(note, width) for note in self._notes(in_full)])

    def _status(self) -> str:
        return f"{'Converged' if self.converged else 'DID NOT CONVERGE'} in {self.steps} steps; loss {self.loss:.4g}"

    def _parameter_cells(self, errors: dict[str, np.ndarray] | None, in_full: bool) -> list[tuple[str, ...]]:
        cells, undetermined = [], self._undetermined(in_full)
        # A model that a filter has moved to the last date also holds a sample of ages, which no summary needs.
        fitted = {found.path: found for found in parameters(self._summarised)}
        for before, after in ((found, fitted[found.path]) for found in parameters(self.start)):
            state = "ignored" if before.path in self._ignored else "" if before.path in self.free else "fixed"
            blank = () if errors is None else ("",)
            if after.value.size > 16:
                cells.append((before.path, *[f"{after.value.size} values"] * 2, *blank, state))
                continue
            for index in np.ndindex(after.value.shape):
                name = indexed(before.path, index)
                values = (show(np.broadcast_to(found.value, after.value.shape)[index]) for found in (before, after))
                error = errors[before.path][index] if errors and before.path in errors else np.nan
                mark = "on a bound" if name in self.on_bounds else "undetermined" if name in undetermined else state
                cells.append((name, *values, *((f"{error:.3g}",) if np.isfinite(error) else blank), mark))
        return cells

    def _notes(self, in_full: bool = False) -> list[str]:
        notes = [self.message, *(part.verdict for part in self._comparisons), self._about_starts]
        if self.regime_order and list(self.regime_order) != sorted(self.regime_order):
            notes.append(f"The regimes are sorted by level; they were given as numbers {list(self.regime_order)}.")
        if self.on_bounds:
            notes.append(f"On a bound: {listed(self.on_bounds)}. Wider bounds may give a closer fit.")
        if undetermined := self._undetermined(in_full):
            notes.append(f"The data do not determine {listed(undetermined)}: other values fit as well.")
        if self._ignored:
            notes.append(f"The loss does not depend on {listed(self._ignored)}, which stayed put.")
        return [note for note in (*notes, *self._last_notes) if note]


def as_data(fit: Fit, in_full: bool) -> dict[str, Any]:
    """The summary as plain numbers, for JSON."""
    errors = {path: error.tolist() for path, error in fit.standard_errors.items()} if in_full else {}
    return {
        "model": type(fit._summarised).__name__,
        **{name: getattr(fit, name) for name in ("converged", "loss", "steps")},
        "free": list(fit.free),
        "parameters": {path: value.tolist() for path, value in fit.parameters.items()},
        "table": [row._asdict() for row in fit.table],
        **{name: getattr(fit, name) for name in ("log_likelihood", "aic", "bic")},
        "on_bounds": list(fit.on_bounds),
        "notes": fit._notes(in_full),
        **({"standard_errors": errors, "undetermined": list(fit.undetermined)} if in_full else {}),
    }


def listed(names: tuple[str, ...] | list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def describe(model: object) -> str:
    """The class of a model, with its laws and its choices."""
    fields = ((field.name, getattr(model, field.name)) for field in dataclasses.fields(model))  # pyright: ignore
    parts = [
        f"{name} {value if isinstance(value, str) else type(value).__name__}"
        for name, value in fields
        if isinstance(value, str) or (dataclasses.is_dataclass(value) and name != "origin")
    ]
    return type(model).__name__ + (f" ({', '.join(parts)})" if parts else "")
