"""A limit on a set of scenarios, and the part of a set that it covers."""

import copy
import dataclasses
import difflib
import math
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.arguments import host_floats, one_of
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
_LONGEST = 1000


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

    The last three named ones cover the first `years`, if given. Otherwise they, "stays_low" and a function cover the
    `horizon`. Without one, that is the whole of a given set, and 30 years of a model.

    **Arguments:**

    - `tenor`: years, or a label such as "20y". Without it, the figure is of the short rate.
    - `percent`: from 0 to 100. `level`: a decimal rate.
    - `lower`, `upper`: the allowed range, as decimal rates or as shares from 0 to 1. One may be left out.
    - `horizon`: years.
    - `tenors`: for "inverted", the short and the long one: by default a set's extremes, or a model's 3m and 10y. For
        a function, those that it needs.
    - `quotes`: "par" or "zero" yields. By default they are those of a given set, or a model's par yields.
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
    horizon: Any = None
    tenors: Any = None
    quotes: Any = None

    def __post_init__(self) -> None:
        for field in ("years", "horizon", "percent", "level", "lower", "upper"):
            if (value := getattr(self, field)) is not None:
                if (number := host_floats(field, value)).ndim or not np.isfinite(number):
                    raise ValueError(f"{field} must be one finite number, not {value!r}.")
                object.__setattr__(self, field, float(number))
        if isinstance(self.tenor, bool | list | tuple | dict):
            raise ValueError(f'tenor must be one label or number, such as "10y", not {self.tenor!r}.')
        object.__setattr__(self, "tenor", None if self.tenor is None else as_years("tenor", self.tenor))
        if self.lower is None and self.upper is None:
            raise ValueError("A limit needs lower, upper or both.")
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(f"lower is {self.lower:g}, above upper, {self.upper:g}. Swap them.")
        self._check_scope()
        if not callable(self.figure):
            self._check_figure(self.figure)
        object.__setattr__(self, "name", self._description() if self.name is None else str(self.name))

    def _holds(self, value: float) -> bool:
        """Whether a value of the figure lies within the range."""
        return (self.lower is None or value >= self.lower) and (self.upper is None or value <= self.upper)

    def _check_scope(self) -> None:
        for field in ("years", "horizon"):
            if (value := getattr(self, field)) is not None and not 0 < value <= _LONGEST:
                raise ValueError(f"{field} must be above zero and at most {_LONGEST:,}, not {value:g}.")
        room = self.horizon - self.years if self.horizon and self.years else 0
        if room < 0 or (room and not self._is_open_ended):
            raise ValueError(
                f"Its years, {self.years:g}, and its horizon, {self.horizon:g}, disagree. Leave out horizon."
            )
        if self.quotes is not None:
            one_of("quotes", self.quotes, ("par", "zero"))
        if self.tenors is None:
            return
        labels = re.split(r"[,;]? +|[,;]", self.tenors.strip()) if isinstance(self.tenors, str) else self.tenors
        tenors = tuple(sorted({as_years("tenors", label) for label in np.atleast_1d(np.array(labels, object))}))
        if not callable(self.figure) and (self.figure != "inverted" or len(tenors) != 2 or self.tenor):
            raise ValueError(
                'tenors are the two of the figure inverted, as in tenors = ["3m", "10y"]. For one, use tenor.'
            )
        object.__setattr__(self, "tenors", tenors)

    @property
    def _is_open_ended(self) -> bool:
        """Whether its `years` leave its last date open."""
        return self.years is None or self.figure == "stays_low" or callable(self.figure)

    @property
    def _last_date(self) -> float | None:
        """In years, or `None` if it covers the whole of a given set."""
        return self.horizon or (None if self._is_open_ended else self.years)

    def _check_figure(self, figure: Any) -> None:
        if not isinstance(figure, str) or figure not in _NEEDS:
            raise ValueError(f"There is no figure {figure!r}.{nearest(figure, _NEEDS)}")
        for field, example in _EXAMPLES.items():
            if field in _NEEDS[figure] and getattr(self, field) is None:
                raise ValueError(f"The figure {figure} needs {field}, as in {example}.")
            if field not in (*_NEEDS[figure], "years") and getattr(self, field) is not None:
                raise ValueError(f"The figure {figure} takes no {field}. Leave it out.")
        if self.percent is not None and not 0 < self.percent < 100:
            raise ValueError(f"percent must lie between 0 and 100, not {self.percent:g}.")
        if self.percent is not None and self.percent < 1 and self.percent not in (0.1, 0.5):
            warnings.warn(
                f"percent is {self.percent:g}, which is the lowest {self.percent:g}% of the paths. "
                f"Was {100 * self.percent:g} meant? It runs from 0 to 100.",
                stacklevel=4,
            )
        for field in ("level", "lower", "upper"):
            is_share = figure in SHARES and field != "level"
            if (value := getattr(self, field)) is not None and not (0 if is_share else -1) <= value <= 1:
                cure = (
                    "Shares run from 0 to 1: write 0.075 for 7.5%."
                    if is_share
                    else "Rates are decimals: write 0.045 for 4.5%."
                )
                raise ValueError(f"{field} is {value:g}. {cure}")

    def _name_in(self, scope: "Scope") -> str:
        """What counts as inverted depends on the tenors, so its row names them."""
        if self.figure != "inverted" or not self.name.startswith("Dates with an inverted curve"):
            return str(self.name)
        return f"{self.name}: {' below '.join(map(tenor_label, scope.tenors[::-1]))}"

    def _description(self) -> str:
        if callable(self.figure):
            return getattr(self.figure, "__name__", "A function")
        of, years = "the rate" if self.tenor is None else tenor_label(self.tenor), f"{self.years or 0:g} years"
        percentile, level = f"{self.percent or 0:g}% percentile of", f"{100 * (self.level or 0):.6g}%"
        within = f" within {years}" * (self.years is not None)
        of += f" {self.quotes} yields" if self.quotes and self.tenor else ""
        if self.horizon and self._is_open_ended:
            within = f" within {self.horizon:g} years"
        return {
            "percentile": f"{percentile} {of} after {years}",
            "highest_percentile": f"Highest {percentile} {of}{within}",
            "average_percentile": f"{percentile} the average of {of} over {years}",
            "average_below": f"Paths whose average of {of} over {years} is below {level}",
            "stays_low": f"Paths with {of} at or below {level} for {years}" + within * bool(self.horizon),
            "minimum": f"Lowest value of {of}{within}",
            "negative": f"Dates with {of} below zero{within}",
            "inverted": f"Dates with an inverted curve{within}",
        }[self.figure]


class Scope(NamedTuple):
    """The part of a set that a limit covers."""

    horizon: float
    tenors: tuple[float, ...]
    quotes: str | None

    def __str__(self) -> str:
        return f"{self.horizon:g} year{'s' * (self.horizon != 1)}" + f", {self.quotes} yields" * bool(self.quotes)


def on_a_model(limit: Limit, quotes: str) -> Limit:
    """With fixed defaults for all that it leaves open, so that no other limit's paths can change its figure."""
    horizon = limit._last_date or max(_USUAL_YEARS, limit.years or 0)
    usual = (_USUAL_SLOPE[0], limit.tenor or _USUAL_SLOPE[1]) if limit.figure == "inverted" else (limit.tenor,)
    settled = copy.copy(limit)
    vars(settled).update(
        horizon=horizon, tenors=limit.tenors or tuple(filter(None, usual)), quotes=limit.quotes or quotes
    )
    return settled


def simulations(limits: Iterable[Limit], dt: float, by_horizon: bool = False) -> list[tuple[list[int], dict[str, Any]]]:
    """For limits `on_a_model`: the positions of those that can share their paths, and the arguments of those."""
    groups: dict[Any, list[tuple[int, Limit]]] = {}
    numbered = list(enumerate(limits))
    usual = next((limit.quotes for _, limit in numbered if limit.tenors), "par")
    for number, limit in numbered:
        groups.setdefault((limit.quotes if limit.tenors else usual, by_horizon and limit.horizon), []).append(
            (number, limit)
        )
    return [
        (
            [number for number, _ in group],
            {
                "years": math.ceil(max(limit.horizon for _, limit in group) / dt - 1e-6) * dt,
                "dt": dt,
                "tenors": sorted({tenor for _, limit in group for tenor in limit.tenors}),
                "quotes": quotes,
            },
        )
        for (quotes, _), group in groups.items()
    ]


def scope_of(limit: Limit, scenarios: Scenarios) -> Scope:
    tenors = limit.tenors
    if tenors is None and limit.figure == "inverted":
        tenors = (min(scenarios.tenors, default=0), limit.tenor or max(scenarios.tenors, default=0))
    elif tenors is None:
        tenors = scenarios.tenors if callable(limit.figure) else (limit.tenor,) * (limit.tenor is not None)
    if limit.figure == "inverted" and not tenors[0] < tenors[1]:
        raise ValueError(f"{limit.name}: the set needs yields at two tenors or more. Simulate it with those.")
    if lacking := [tenor for tenor in tenors if not position_of(tenor, np.array(scenarios.tenors))]:
        have = ", ".join(map(tenor_label, scenarios.tenors)) or "none"
        raise ValueError(f"{limit.name}: the set has no yield at {tenor_label(lacking[0])}. Its tenors are: {have}.")
    if tenors and limit.quotes not in (None, scenarios.quotes):
        raise ValueError(
            f"{limit.name}: it is on {limit.quotes} yields, and the set has {scenarios.quotes} yields. Simulate or "
            f"read the set with quotes {limit.quotes}."
        )
    horizon = limit._last_date or round(float(scenarios.times[-1]), 4)
    return Scope(horizon, tuple(tenors), scenarios.quotes if tenors else None)


def covered(limit: Limit, scenarios: Scenarios) -> Scenarios:
    """The dates and the tenors that a function sees."""
    scope = scope_of(limit, scenarios)
    dates = len(scenarios.times) if limit.horizon is None else _steps(limit, scenarios, limit.horizon) + 1
    names = ("rates", "discount", "regimes", "ages", "states", "yields", "nodes")
    fields = {name: jax.tree.map(lambda values: values[:, :dates], getattr(scenarios, name)) for name in names}
    if scope.tenors != scenarios.tenors:
        fields["yields"] = fields["yields"][..., _columns(scope, scenarios)] if scope.tenors else None
    return dataclasses.replace(scenarios, times=scenarios.times[:dates], tenors=scope.tenors, **fields)


def series_of(limit: Limit, scenarios: Scenarios) -> tuple[Any, int]:
    """By path and date, what the limit is about; and the steps in its years."""
    scope, yields = scope_of(limit, scenarios), scenarios.yields
    columns = [yields[..., column] for column in _columns(scope, scenarios) if yields is not None]
    values = columns[1] - columns[0] if len(columns) == 2 else columns[0] if columns else scenarios.rates
    last = limit._last_date
    values = values if last is None else values[:, : _steps(limit, scenarios, last) + 1]
    return values, values.shape[1] - 1 if limit.years is None else _steps(limit, scenarios, limit.years)


def _columns(scope: Scope, scenarios: Scenarios) -> np.ndarray:
    return np.array([position_of(tenor, np.array(scenarios.tenors))[0] for tenor in scope.tenors], int)


def _steps(limit: Limit, scenarios: Scenarios, years: float) -> int:
    times = np.asarray(scenarios.times, float)
    steps = round(years / (dt := times[-1] / (len(times) - 1)))
    if steps >= len(times) or abs(steps - years / dt) > 1e-3 or not steps:
        raise ValueError(
            f"{limit.name}: the set runs for {times[-1]:g} years in steps of {dt:.6g}, and has no year {years:g}."
        )
    return steps


def nearest(word: Any, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word), list(choices), 1)
    return f" Did you mean {close[0]!r}?" if close else f" Choose from: {', '.join(choices)}."
