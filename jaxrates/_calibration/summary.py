"""What a `Fit` prints: its parameters, its targets and its notes."""

import dataclasses
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._core.arguments import show
from .._core.parameters import indexed, parameters
from .._core.tables import aligned, as_html, frame_of
from .._models.priors import Near
from .losses.observations import NO_REVERSION

_WIDTH = 72
_HIGH_RATE = 0.15
ROUGH_ERRORS = (
    "In 32-bit floats, rounding can make a likelihood's standard errors wrong by a factor of two. Fit in 64 bits, with "
    "jax_enable_x64, to get them right."
)


def summary_of(fit: Any, in_full: bool) -> str:
    errors = _errors(fit, in_full)
    header = ("Parameter", "Start", "Fitted", *(() if errors is None else ("Std. error",)), "")
    tables = [aligned([header, *_parameter_cells(fit, errors is not None, in_full)], 14 if errors is None else 12)]
    tables += [aligned([(part.title, *part.columns), *part.cells]) for part in fit._comparisons]
    if priors := _priors(fit):
        tables.append(aligned([("Prior", "With one standard deviation"), *priors.items()]))
    if in_full and fit._objective is not None:
        tables += [str(ranks).splitlines() for ranks in fit._objective._window_ranks(fit._summarised)]
    width = max(_WIDTH, *(len(line) for table in tables for line in table))
    lines = [*(textwrap.fill(line, width) for line in _headline(fit)), "=" * width]
    for first, *rows in tables:
        lines += [first, "-" * width, *rows, "=" * width]
    return "\n".join(lines + [textwrap.fill(note, width) for note in _notes(fit, in_full)])


def _priors(fit: Any) -> dict[str, str]:
    priors = {} if fit._search is None else fit._search.priors
    return {path: str(priors[path]) if isinstance(priors[path], Near) else "as given" for path in sorted(priors)}


def _implausible(fit: Any) -> list[str]:
    level = max(1.0, 0.0 if fit._objective is None else fit._objective._highest_rate() / _HIGH_RATE)
    return [
        f"{indexed(parameter.path, tuple(index))} of {np.asarray(parameter.value)[*index]:.3g} "
        f"(rarely {side} {end:.3g})"
        for parameter in parameters(fit._summarised)
        if parameter.path in fit.free and parameter.path not in fit._ignored
        for side, sign, end in zip(
            ("below", "above"),
            (-1, 1),
            level**parameter.domain.scaling * np.array(parameter.domain.plausible),
            strict=True,
        )
        for index in np.argwhere(sign * np.asarray(parameter.value) > sign * end)
    ]


def _status(fit: Any) -> str:
    if fit._objective is None:
        return "FAILED"
    return f"{'Converged' if fit.converged else 'DID NOT CONVERGE'} in {fit.steps} steps; loss {fit.loss:.4g}"


class _Entry(NamedTuple):
    parameter: str
    value: float
    standard_error: float
    start: float
    note: str


def _errors(fit: Any, in_full: bool) -> dict[str, np.ndarray] | None:
    spread = fit._uncertainty
    return spread.standard_errors if spread and spread.is_known and (in_full or not spread.needs_simulation) else None


def _entries(fit: Any, in_full: bool) -> Iterator[list[_Entry]]:
    """Those of each parameter."""
    errors, undetermined = _errors(fit, in_full) or {}, fit._undetermined(in_full)
    # A model that a filter has moved to the last date also holds a sample of ages, which no summary needs.
    fitted = {parameter.path: parameter for parameter in parameters(fit._summarised)}
    for before, after in ((parameter, fitted[parameter.path]) for parameter in parameters(fit.start)):
        state = "ignored" if before.path in fit._ignored else "" if before.path in fit.free else "fixed"
        entries, (start, value) = [], np.broadcast_arrays(before.value, after.value)
        for index in np.ndindex(value.shape):
            name, error = indexed(before.path, index), errors[before.path][index] if before.path in errors else np.nan
            mark = "on a bound" if name in fit.on_bounds else "undetermined" if name in undetermined else state
            if before.path in fit.free and fit._search is not None:
                mark = "fixed" if np.equal(*fit._search.bounds[before.path])[index] else mark
            if state == "fixed" and show(start[index]) != show(value[index]):
                mark = "last date"
            if after.domain.kind != "correlations" or index[0] > index[1]:
                entries.append(_Entry(name, float(value[index]), float(error), float(start[index]), mark))
        yield entries


def _parameter_cells(fit: Any, has_errors: bool, in_full: bool) -> Iterator[tuple[str, ...]]:
    for entries in _entries(fit, in_full):
        if len(entries) > 16:
            note = entries[0].note if len({entry.note for entry in entries}) == 1 else ""
            yield entries[0].parameter.partition("[")[0], *[f"{len(entries)} values"] * 2, *[""] * has_errors, note
            continue
        for name, value, error, start, note in entries:
            yield name, show(start), show(value), *[f"{error:.3g}" if np.isfinite(error) else ""] * has_errors, note


def parameter_frame(fit: Any, in_full: bool) -> Any:
    return frame_of((entry._asdict() for entries in _entries(fit, in_full) for entry in entries), "parameter")


def row_of(fit: Any) -> dict[str, Any]:
    row = {"converged": fit.converged, "loss": fit.loss, "steps": fit.steps}
    row |= {name: getattr(fit, name) for name in ("log_likelihood", "aic", "bic") if fit._likelihood}
    free = ((path, np.asarray(value)) for path, value in fit.parameters.items() if path in fit.free)
    return row | {indexed(path, index): one for path, value in free for index, one in np.ndenumerate(value)}


def summary_as_html(fit: Any) -> str:
    return as_html(parameter_frame(fit, False), *_headline(fit), *_notes(fit))


def _headline(fit: Any) -> list[str]:
    lines = [describe(fit._summarised), _status(fit)]
    if fit._likelihood:
        lines.append(f"Log-likelihood {fit.log_likelihood:.3f}; AIC {fit.aic:.2f}; BIC {fit.bic:.2f}")
    return lines


def _notes(fit: Any, in_full: bool = False) -> list[str]:
    notes = [fit.message or fit.stopped, *(part.verdict for part in fit._comparisons), fit._about_starts]
    if implausible := _implausible(fit):
        notes.append(f"Implausible for real rates: {listed(implausible)}. Set priors or bounds before you simulate.")
    if fit.regime_order and list(fit.regime_order) != sorted(fit.regime_order):
        notes.append(f"The regimes are sorted by level; they were given as numbers {list(fit.regime_order)}.")
    if fit.on_bounds:
        advice = "" if implausible or NO_REVERSION in fit._last_notes else " Wider bounds may give a closer fit."
        notes.append(f"On a bound: {listed(fit.on_bounds)}.{advice}")
    if undetermined := fit._undetermined(in_full):
        notes.append(f"The data do not determine {listed(undetermined)}: other values fit as well.")
    notes += [ROUGH_ERRORS] * fit._has_rough_errors
    if fit._ignored:
        notes.append(f"The loss does not depend on {listed(fit._ignored)}, which stayed put.")
    return [note for note in dict.fromkeys((*notes, *fit._last_notes)) if note]


def as_data(fit: Any, in_full: bool) -> dict[str, Any]:
    """The summary as plain numbers, for JSON."""
    errors = {path: error.tolist() for path, error in fit.standard_errors.items()} if in_full else {}
    return {
        "model": type(fit._summarised).__name__,
        **{name: getattr(fit, name) for name in ("converged", "stopped", "loss", "steps")},
        "free": list(fit.free),
        "parameters": {path: value.tolist() for path, value in fit.parameters.items()},
        "table": [row._asdict() for row in fit.table],
        **{name: getattr(fit, name) for name in ("log_likelihood", "aic", "bic")},
        "on_bounds": list(fit.on_bounds),
        "priors": _priors(fit),
        "notes": _notes(fit, in_full),
        **({"standard_errors": errors, "undetermined": list(fit.undetermined)} if in_full else {}),
    }


def listed(names: tuple[str, ...] | list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def describe(model: object) -> str:
    """The class of a model, with its laws and its choices."""
    fields = ((field.name, getattr(model, field.name)) for field in dataclasses.fields(model))  # pyright: ignore
    parts = [
        f"{name} {value if isinstance(value, str) else describe(value) if name == 'model' else type(value).__name__}"
        for name, value in fields
        if isinstance(value, str) or (dataclasses.is_dataclass(value) and name != "origin")
    ]
    return type(model).__name__ + (f" ({', '.join(parts)})" if parts else "")
