"""A limit on a set of scenarios, and files of them."""

import dataclasses
import difflib
import math
import tomllib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._core.arguments import host_floats
from .._core.files import PathLike, read_bytes
from .._engines.paths.scenarios import Scenarios
from .._market.tenors import as_years, position_of, tenor_label

_NEEDS = {
    "percentile": ("years", "percent"),
    "highest_percentile": ("years", "percent"),
    "average_percentile": ("years", "percent"),
    "average_below": ("years", "level"),
    "stays_low": ("years", "level"),
    "minimum": (),
    "negative": (),
    "inverted": (),
}
SHARES = ("average_below", "stays_low", "negative", "inverted")
_EXAMPLES = {"years": "years = 10", "percent": "percent = 99.5", "level": "level = 0.02"}
_USUAL_YEARS, _USUAL_SLOPE = 30.0, (0.25, 10.0)


@dataclasses.dataclass(frozen=True)
class Limit:
    """A figure of the short rate or of one tenor's yield, and its allowed range.

    | `figure` | Meaning |
    |---|---|
    | "percentile" | the `percent` one, at the date `years` |
    | "highest_percentile" | the largest of those over all dates up to `years` |
    | "average_percentile" | that of each path's geometric average over the first `years`, without today |
    | "average_below" | the share of paths whose such average is below `level` |
    | "stays_low" | the share of paths at or below `level` for an unbroken stretch of `years` |
    | "minimum" | the lowest value |
    | "negative" | the share of dates after today with a value below zero |
    | "inverted" | the share of those dates on which the longest tenor, or `tenor`, is below the shortest |
    | a function of `Scenarios` | its value |

    The last three named ones cover the whole set, or its first `years`.

    **Arguments:**

    - `tenor`: years, or a label such as "20y". Without it, the figure is of the short rate.
    - `percent`: from 0 to 100. `level`: a decimal rate.
    - `lower`, `upper`: the allowed range, as decimal rates or as shares from 0 to 1. One may be left out.
    - `name`: what reports call it.

    **Example:**

    >>> import jaxrates as jxr
    >>> print(jxr.Limit("highest_percentile", tenor="1y", years=30, percent=99.5, upper=0.18).name)
    Highest 99.5% percentile of 1y within 30 years
    """

    figure: str | Callable[[Scenarios], Any]
    _: dataclasses.KW_ONLY
    tenor: Any = None
    years: Any = None
    percent: Any = None
    level: Any = None
    lower: Any = None
    upper: Any = None
    name: Any = None

    def __post_init__(self) -> None:
        for field in ("years", "percent", "level", "lower", "upper"):
            if (value := getattr(self, field)) is not None:
                if (number := host_floats(field, value)).ndim or not np.isfinite(number):
                    raise ValueError(f"{field} must be one finite number, not {value!r}.")
                object.__setattr__(self, field, float(number))
        object.__setattr__(self, "tenor", None if self.tenor is None else as_years("tenor", self.tenor))
        if self.lower is None and self.upper is None:
            raise ValueError("A limit needs lower, upper or both.")
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(f"lower is {self.lower:g}, above upper, {self.upper:g}. Swap them.")
        if self.years is not None and self.years <= 0:
            raise ValueError(f"years must be above zero, not {self.years:g}.")
        if not callable(self.figure):
            self._check_figure(self.figure)
        object.__setattr__(self, "name", self._description() if self.name is None else str(self.name))

    def _holds(self, value: float) -> bool:
        """Whether a value of the figure lies within the range."""
        return (self.lower is None or value >= self.lower) and (self.upper is None or value <= self.upper)

    def _check_figure(self, figure: Any) -> None:
        if not isinstance(figure, str) or figure not in _NEEDS:
            raise ValueError(f"There is no figure {figure!r}.{_nearest(figure, _NEEDS)}")
        for field, example in _EXAMPLES.items():
            if field in _NEEDS[figure] and getattr(self, field) is None:
                raise ValueError(f"The figure {figure} needs {field}, as in {example}.")
            if field not in (*_NEEDS[figure], "years") and getattr(self, field) is not None:
                raise ValueError(f"The figure {figure} takes no {field}. Leave it out.")
        if self.percent is not None and not 0 < self.percent < 100:
            raise ValueError(f"percent must lie between 0 and 100, not {self.percent:g}.")
        for field in ("level", "lower", "upper"):
            is_share = figure in SHARES and field != "level"
            if (value := getattr(self, field)) is not None and not (0 if is_share else -1) <= value <= 1:
                cure = (
                    "Shares run from 0 to 1: write 0.075 for 7.5%."
                    if is_share
                    else "Rates are decimals: write 0.045 for 4.5%."
                )
                raise ValueError(f"{field} is {value:g}. {cure}")

    def _name_in(self, tenors: Sequence[float]) -> str:
        """What counts as inverted depends on the set's tenors, so its row names them."""
        if self.figure != "inverted" or self.name != self._description():
            return str(self.name)
        return f"{self.name}: {tenor_label(self.tenor or max(tenors))} below {tenor_label(min(tenors))}"

    def _description(self) -> str:
        if callable(self.figure):
            return getattr(self.figure, "__name__", "A function")
        of, years = "the rate" if self.tenor is None else tenor_label(self.tenor), f"{self.years or 0:g} years"
        percentile, level = f"{self.percent or 0:g}% percentile of", f"{100 * (self.level or 0):.6g}%"
        within = f" within {years}" * (self.years is not None)
        return {
            "percentile": f"{percentile} {of} after {years}",
            "highest_percentile": f"Highest {percentile} {of}{within}",
            "average_percentile": f"{percentile} the average of {of} over {years}",
            "average_below": f"Paths whose average of {of} over {years} is below {level}",
            "stays_low": f"Paths with {of} at or below {level} for {years}",
            "minimum": f"Lowest value of {of}{within}",
            "negative": f"Dates with {of} below zero{within}",
            "inverted": f"Dates with an inverted curve{within}",
        }[self.figure]


def read_limits(path: PathLike) -> list[Limit]:
    """The limits in a TOML file.

    **Arguments:**

    - `path`: a file with one `[[limit]]` table for each, whose keys are the arguments of `Limit`.

    **Returns:** each as a `Limit`, in the file's order.

    **Raises:** `ValueError` for a mistake, with the table's name or number and the cure.

    **Example:**

    >>> import pathlib, tempfile, jaxrates as jxr
    >>> file = pathlib.Path(tempfile.mkdtemp()) / "limits.toml"
    >>> _ = file.write_text('[[limit]]\\nfigure = "minimum"\\nlower = -0.01\\n')
    >>> jxr.read_limits(file)[0].name
    'Lowest value of the rate'
    """
    try:
        document = tomllib.loads(read_bytes(path).decode("utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML: {error}. Put text in quotes, and write 0.18 for 18%.") from None
    tables = document.get("limit")
    if set(document) != {"limit"} or not isinstance(tables, list) or not all(isinstance(one, dict) for one in tables):
        found = f", but has {', '.join(sorted(set(document) - {'limit'}))}" if set(document) - {"limit"} else ""
        raise ValueError(f"{path} must hold only limits{found}. Begin each with the line [[limit]].")
    limits, keys = [], [field.name for field in dataclasses.fields(Limit)]
    for number, table in enumerate(tables, 1):
        try:
            if extra := sorted(set(table) - set(keys)):
                raise ValueError(f"There is no key {extra[0]!r}.{_nearest(extra[0], keys)}")
            if "figure" not in table:
                raise ValueError('It needs a figure, as in figure = "percentile".')
            limits.append(Limit(**table))
        except (ValueError, TypeError) as error:
            named = f", {table['name']!r}" if "name" in table else ""
            raise ValueError(f"{path}, limit {number}{named}: {error}") from None
    return limits


def as_limits(limits: Limit | Iterable[Limit] | PathLike) -> tuple[Limit, ...]:
    if isinstance(limits, str) or hasattr(limits, "__fspath__"):
        return tuple(read_limits(limits))  # pyright: ignore[reportArgumentType]
    found = (limits,) if isinstance(limits, Limit) else tuple(limits)  # pyright: ignore[reportArgumentType]
    if not found or not all(isinstance(limit, Limit) for limit in found):
        raise TypeError("limits must be one or more of Limit, as from read_limits.")
    return found


def needs_of(limits: Iterable[Limit], dt: float) -> dict[str, Any]:
    """The years and the tenors to simulate. A figure with no last date gets 30 years, and the slope 3m to 10y."""
    years = max(
        max(_USUAL_YEARS, x.years or 0) if x.years is None or x.figure == "stays_low" else x.years for x in limits
    )
    tenors = {limit.tenor for limit in limits} - {None}
    tenors |= set(_USUAL_SLOPE) if any(limit.figure == "inverted" for limit in limits) else set()
    return {"years": math.ceil(years / dt - 1e-6) * dt, "dt": dt, "tenors": sorted(tenors)}


def series_of(limit: Limit, scenarios: Scenarios) -> tuple[Any, int]:
    """By path and date, what the limit is about; and the steps in its years."""
    if scenarios.yields is None or limit.tenor is None:
        columns = []
    else:
        columns = position_of(limit.tenor, np.array(scenarios.tenors))
    if limit.tenor is not None and not columns:
        have = ", ".join(map(tenor_label, scenarios.tenors)) or "none"
        raise ValueError(f"{limit.name}: the set has no yield at {tenor_label(limit.tenor)}. Its tenors are: {have}.")
    yields: Any = scenarios.yields
    values = yields[..., columns[0]] if columns else scenarios.rates
    if limit.figure == "inverted":
        if len(scenarios.tenors) < 2:
            raise ValueError(f"{limit.name}: the set needs yields at two tenors or more. Simulate it with those.")
        values = (values if columns else yields[..., np.argmax(scenarios.tenors)]) - yields[
            ..., np.argmin(scenarios.tenors)
        ]
    times = np.asarray(scenarios.times, float)
    dt, years = times[-1] / (len(times) - 1), times[-1] if limit.years is None else limit.years
    steps = round(years / dt)
    if steps >= len(times) or abs(steps - years / dt) > 1e-3 or not steps:
        raise ValueError(
            f"{limit.name}: the set runs for {times[-1]:g} years in steps of {dt:.6g}, and has no year {years:g}."
        )
    return values if limit.figure == "stays_low" else values[:, : steps + 1], steps


def _nearest(word: Any, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word), list(choices), 1)
    return f" Did you mean {close[0]!r}?" if close else f" Choose from: {', '.join(choices)}."
