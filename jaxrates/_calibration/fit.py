"""The result of a calibration, and its summary."""

import dataclasses
import textwrap
from collections.abc import Sequence
from typing import Generic

import numpy as np
from jaxtyping import Float

from .._core.arguments import show
from .._core.parameters import indexed, parameters
from .constraints import Model
from .losses import Comparison, Row

_WIDTH = 72


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Generic[Model]):
    """A fitted model and how it was reached. Print it for a summary.

    `converged` says that the search reached a minimum, which may still miss the targets: `table` has
    a row `(name, target, fitted, miss)` for each. `trace` is the loss at each step's trial point.
    If the regimes were sorted by level, regime i of `model` and of `start` was `regime_order[i]` as given.
    """

    model: Model
    start: Model
    loss: float
    converged: bool
    steps: int
    trace: Float[np.ndarray, " steps"]
    free: tuple[str, ...]
    regime_order: tuple[int, ...] | None
    _ignored: tuple[str, ...]
    _on_bounds: tuple[str, ...]
    _comparisons: tuple[Comparison, ...]

    @property
    def table(self) -> list[Row]:
        return [row for comparison in self._comparisons for row in comparison.rows]

    def __repr__(self) -> str:
        tables = [aligned([("Parameter", "Start", "Fitted", ""), *self._parameter_cells()])]
        tables += [aligned([(part.title, "Target", "Fitted", "Miss"), *part.cells]) for part in self._comparisons]
        width = max(_WIDTH, *(len(line) for table in tables for line in table))
        lines = [textwrap.fill(describe(self.model), width), self._status(), "=" * width]
        for header, *rows in tables:
            lines += [header, "-" * width, *rows, "=" * width]
        return "\n".join(lines + [textwrap.fill(note, width) for note in self._notes()])

    def _status(self) -> str:
        return f"{'Converged' if self.converged else 'DID NOT CONVERGE'} in {self.steps} steps; loss {self.loss:.4g}"

    def _parameter_cells(self) -> list[tuple[str, ...]]:
        cells = []
        for before, after in zip(parameters(self.start), parameters(self.model), strict=True):
            state = "ignored" if before.path in self._ignored else "" if before.path in self.free else "fixed"
            if after.value.size > 16:
                cells.append((before.path, *[f"{after.value.size} values"] * 2, state))
                continue
            for index in np.ndindex(after.value.shape):
                name = indexed(before.path, index)
                values = (show(np.asarray(found.value)[index]) for found in (before, after))
                cells.append((name, *values, "on a bound" if name in self._on_bounds else state))
        return cells

    def _notes(self) -> list[str]:
        notes = [part.verdict for part in self._comparisons]
        if self.regime_order and list(self.regime_order) != sorted(self.regime_order):
            notes.append(f"The regimes are sorted by level; they were given as numbers {list(self.regime_order)}.")
        if self._on_bounds:
            notes.append(f"On a bound: {', '.join(self._on_bounds)}. Wider bounds may give a closer fit.")
        if self._ignored:
            notes.append(f"The loss does not depend on {', '.join(self._ignored)}, which stayed put.")
        return notes


def describe(model: object) -> str:
    """The class of a model, with its laws and its choices."""
    fields = ((field.name, getattr(model, field.name)) for field in dataclasses.fields(model))  # pyright: ignore
    parts = [
        f"{name} {value if isinstance(value, str) else type(value).__name__}"
        for name, value in fields
        if isinstance(value, str) or dataclasses.is_dataclass(value)
    ]
    return type(model).__name__ + (f" ({', '.join(parts)})" if parts else "")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Columns of text: the first flush left, the others flush right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        (
            row[0].ljust(max(first, 20))
            + "".join(cell.rjust(max(width + 2, 14)) for cell, width in zip(row[1:], others, strict=True))
        ).rstrip()
        for row in rows
    ]
