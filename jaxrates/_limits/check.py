"""The exact figures of a set of scenarios against its limits, a block of paths at a time."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from .._core.files import PathLike
from .._core.tables import Tabular, aligned, frame_of
from .._engines.paths.scenarios import Scenarios, joined, rows_of
from .errors import Estimate, Sample, in_blocks, paths_for, pooled
from .files import as_limits
from .limit import Limit, Scope, covered, on_a_model, scope_of, series_of, simulations

_SECTIONS = 16
_CLOSE = 2.0
"""A verdict is in doubt within this many standard errors of its limit."""


class LimitRow(NamedTuple):
    name: str
    value: float
    error: float
    lower: float | None
    upper: float | None
    passed: bool

    @property
    def is_close(self) -> bool:
        """Whether the verdict is within the Monte Carlo error: two standard errors."""
        return any(abs(self.value - end) < _CLOSE * self.error for end in (self.lower, self.upper) if end is not None)

    @property
    def is_known(self) -> bool:
        """A percentile that too few paths reach has an infinite error, and does not pass."""
        return self.error < math.inf

    @property
    def miss(self) -> float:
        """How far the value lies beyond its range."""
        return 0.0 if self.passed else min(abs(self.value - end) for end in (self.lower, self.upper) if end is not None)


@dataclasses.dataclass(frozen=True, repr=False)
class LimitCheck(Tabular):
    """A row `(name, value, error, lower, upper, passed)` for each limit. Print it for a table."""

    rows: list[LimitRow]
    paths: int
    scopes: list[Scope]
    """What each row covers: its `horizon`, its `tenors` and their `quotes`."""
    _limits: tuple[Limit, ...]

    @property
    def _formats(self) -> list[str]:
        return [".4g" if callable(limit.figure) else ".2%" for limit in self._limits]

    @property
    def passed(self) -> bool:
        return all(row.passed for row in self.rows)

    def to_pandas(self) -> Any:
        """A row for each limit."""
        pairs = zip(self.rows, self.scopes, strict=True)
        return frame_of((row._asdict() | {"covers": str(scope)} for row, scope in pairs), "name")

    def __repr__(self) -> str:
        return "\n".join([*aligned(self._table(), 0), self._verdict()])

    def _table(self) -> list[tuple[str, ...]]:
        cells: list[tuple[str, ...]] = [("Limit", "Covers", "Allowed", "Value", "Verdict")]
        for row, scope, form in zip(self.rows, self.scopes, self._formats, strict=True):
            lower, upper = (None if end is None else f"{end:{form}}" for end in (row.lower, row.upper))
            allowed = f"{lower} to {upper}" if lower and upper else f"at least {lower}" if lower else f"at most {upper}"
            verdict = ("pass" if row.passed else "FAIL") + ", within the error" * row.is_close
            body = (
                (f"{row.value:{form}} ± {row.error:{form}}", verdict) if row.is_known else ("", "too few paths to tell")
            )
            cells.append((row.name, str(scope), allowed, *body))
        return cells

    def _verdict(self) -> str:
        pairs = zip(self.rows, self._formats, strict=True)
        failed = [f"{row.name}, by {row.miss:{form}}" for row, form in pairs if row.is_known and not row.passed]
        failed += [
            f"{row.name}, which too few paths reach: it needs {paths_for(limit.percent):,}"
            for row, limit in zip(self.rows, self._limits, strict=True)
            if not row.is_known
        ]
        on_paths = f"on {self.paths:,} paths"
        return f"Missed {on_paths}: {'; '.join(failed)}." if failed else f"Every limit is met {on_paths}."


def check_limits(scenarios: Scenarios | Iterable[Scenarios], limits: Iterable[Limit] | PathLike) -> LimitCheck:
    """Whether a set of scenarios meets its limits.

    **Arguments:**

    - `scenarios`: a set, or its blocks. Only a few numbers are kept for each path, unless a figure is a function.
    - `limits`: each a `Limit`, or the name of a file of them. Yields are taken as the set quotes them, and a
        limit that states another kind is an error.

    **Returns:** an object with `passed`, and `rows` of `name, value, error, lower, upper, passed`. `error` is one Monte
    Carlo standard error, and a row's `is_close` says that its verdict is within two. A percentile that too few paths
    reach does not pass, and its error is infinite. `scopes` has each row's `horizon`, `tenors` and `quotes`.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> model = jxr.CIR(r0=0.03, speed=0.2, level=0.05, sigma=0.1)
    >>> scenarios = model.simulate(jax.random.key(0), paths=100, years=5)
    >>> jxr.check_limits(scenarios, [jxr.Limit("minimum", lower=0)]).passed
    True
    """
    chosen, (head, blocks) = as_limits(limits), in_blocks(scenarios)
    scopes = [scope_of(limit, head) for limit in chosen]
    tallies, numbers = [_tally(limit) for limit in chosen], []
    for block in map(jax.device_get, blocks):
        numbers.append(block.numbers)
        for tally in tallies:
            tally.add(block)
    sample, rows = Sample(np.concatenate(numbers), head.sampling), []
    for limit, tally, scope in zip(chosen, tallies, scopes, strict=True):
        value, error, _ = tally.estimate(sample)
        if not math.isfinite(value):
            raise ValueError(f"{limit.name}: the figure is {value}. Check the set for missing values.")
        is_known = callable(limit.figure) or not limit.percent or len(sample.numbers) >= paths_for(limit.percent)
        row = value, error if is_known else math.inf, limit.lower, limit.upper, is_known and limit._holds(value)
        rows.append(LimitRow(limit._name_in(scope), *row))
    return LimitCheck(rows, len(sample.numbers), scopes, chosen)


def checked_on_paths(
    model: Any, limits: tuple[Limit, ...], key: PRNGKeyArray, dt: float = 1 / 12, quotes: str = "par", **options: Any
) -> LimitCheck:
    """On new paths of a model, which hold only what the limits need. The options are those of `simulate_blocks`."""
    settled = [on_a_model(limit, quotes) for limit in limits]
    # Sobol points are laid along the whole of a path, which therefore depends on its length.
    runs = simulations(settled, dt, options.get("sampling") == "sobol")
    return checked_in_parts(settled, [(numbers, model.simulate_blocks(key, **options, **run)) for numbers, run in runs])


def checked_in_parts(limits: Sequence[Limit], parts: Iterable[tuple[list[int], Iterable[Scenarios]]]) -> LimitCheck:
    """Each part has the positions of some limits, and their scenarios."""
    by_part, paths = {}, 0
    for numbers, scenarios in parts:
        check = check_limits(scenarios, [limits[number] for number in numbers])
        by_part, paths = (
            by_part | dict(zip(numbers, zip(check.rows, check.scopes, strict=True), strict=True)),
            check.paths,
        )
    rows, scopes = zip(*(by_part[number] for number in range(len(limits))), strict=True)
    return LimitCheck(list(rows), paths, list(scopes), tuple(limits))


def longest_runs(holds: np.ndarray) -> np.ndarray:
    """For each path, the most dates in a row."""
    dates = np.arange(1, holds.shape[1] + 1, dtype=np.int32)
    return (dates - np.maximum.accumulate(np.where(holds, 0, dates), axis=1)).max(1)


def _tally(limit: Limit) -> Any:
    return (_Whole if callable(limit.figure) else _Tails if limit.figure == "highest_percentile" else _ByPath)(limit)


@dataclasses.dataclass
class _ByPath:
    """It keeps one number for each path."""

    limit: Limit
    parts: list[np.ndarray] = dataclasses.field(default_factory=list)

    def add(self, block: Scenarios) -> None:
        values, steps = series_of(self.limit, block)
        match self.limit.figure:
            case "percentile":
                self.parts.append(values[:, -1].copy())
            case "average_percentile" | "average_below":
                self.parts.append(np.expm1(np.log1p(values[:, 1:]).mean(1)))
            case "stays_low":
                self.parts.append(longest_runs(values <= self.limit.level) > steps)
            case "minimum":
                self.parts.append(values.min(1))
            case _:
                self.parts.append((values[:, 1:] < 0).mean(1))

    def estimate(self, sample: Sample) -> Estimate:
        values = np.concatenate(self.parts)
        match self.limit.figure:
            case "percentile" | "average_percentile":
                return sample.percentile(values, self.limit.percent)
            case "average_below":
                return sample.share(values < self.limit.level)
            case "stays_low":
                return sample.share(values)
            case "minimum":
                # In an exponential tail, the lowest of another set differs by about these spacings.
                lowest = np.sort(values)[:11]
                spacings = np.diff(lowest) * np.arange(1, len(lowest))
                return Estimate(float(lowest[0]), float(1.28 * spacings.mean()) if len(spacings) else 0.0)
        return sample.mean(values)


@dataclasses.dataclass
class _Tails:
    """For each date it keeps the paths in and around the percentile's tail, and what was nearest among the rest."""

    limit: Limit
    seen: int = 0
    values: Any = None
    places: Any = None
    dropped: Any = -np.inf

    def add(self, block: Scenarios) -> None:
        values: Float[np.ndarray, "paths dates"] = self._sign * series_of(self.limit, block)[0]
        places = np.broadcast_to(np.arange(self.seen, self.seen + len(values), dtype=np.uint32)[:, None], values.shape)
        if self.seen:
            values, places = np.concatenate([self.values, values]), np.concatenate([self.places, places])
        self.seen += len(block.rates)
        room = math.ceil(2 * self.seen * min(self.limit.percent, 100 - self.limit.percent) / 100) + 2000
        if len(values) > room:
            order = np.argpartition(values, -room - 1, axis=0)[-room - 1 :]
            values, places = np.take_along_axis(values, order, 0), np.take_along_axis(places, order[1:], 0)
            self.dropped, values = np.maximum(self.dropped, values[0]), values[1:]
        self.values, self.places = values, places

    def estimate(self, sample: Sample) -> Estimate:
        position = (self.seen - 1) * max(self.limit.percent, 100 - self.limit.percent) / 100
        probability = max(position - (self.seen - len(self.values)), 0) / max(len(self.values) - 1, 1)
        if np.any(np.quantile(self.values, probability, axis=0, method="lower") < self.dropped):
            raise ValueError(f"{self.limit.name}: the set's paths are sorted. Check it whole, and not in blocks.")
        date = int(np.argmax(self._sign * np.quantile(self.values, probability, axis=0)))
        whole = np.full(self.seen, self.values[:, date].min())
        whole[self.places[:, date]] = self.values[:, date]
        return sample.percentile(self._sign * whole, self.limit.percent)

    @property
    def _sign(self) -> int:
        return 1 if self.limit.percent >= 50 else -1


@dataclasses.dataclass
class _Whole:
    """A function needs the whole set. Its error is from its values on independent sections."""

    limit: Any
    blocks: list[Scenarios] = dataclasses.field(default_factory=list)

    def add(self, block: Scenarios) -> None:
        self.blocks.append(covered(self.limit, block))

    def estimate(self, sample: Sample) -> Estimate:
        whole, sections = joined(self.blocks), sample.groups()[0] % _SECTIONS
        parts = [float(self.limit.figure(rows_of(whole, np.flatnonzero(sections == n)))) for n in np.unique(sections)]
        return Estimate(float(self.limit.figure(whole)), float(pooled(np.array(parts), np.ones(len(parts), int))[1]))
