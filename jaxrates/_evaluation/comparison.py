"""Whether simulated curves behave as those of a history have."""

import dataclasses
import textwrap
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from .._calibration.losses.likelihood import at_first_date
from .._calibration.losses.windows import Rank
from .._core.arguments import whole_number
from .._core.tables import Tabular, aligned, as_html, frame_of
from .._engines.paths.scenarios import Scenarios
from .._market.figures import Figure, describe_figures, figures_of, in_units, nearest_column
from .._market.panel import Panel
from .._market.tenors import tenor_label
from .._models.base import AbstractModel
from .._models.built_in import starting_from
from .._models.started import without_curve

_LOW = 0.005


@dataclasses.dataclass(frozen=True, repr=False)
class HistoryComparison(Tabular):
    """Print it for two tables.

    `figures` has `(name, observed, median, verdict)`, where the verdict is "near" or "far". `rows` has `(name,
    observed, low, median, high, rank)`: `low` and `high` hold the middle 95% of the paths, and `rank` is the share of
    them below history.
    """

    figures: list[Figure]
    rows: list[Rank]
    _paths: Scenarios
    _start: str

    @property
    def in_band(self) -> int:
        """The number of statistics that lie between `low` and `high`."""
        return sum(row.low <= row.observed <= row.high for row in self.rows)

    @property
    def near(self) -> int:
        """The number of `figures` that are near history's."""
        return sum(figure.verdict == "near" for figure in self.figures)

    def to_pandas(self) -> Any:
        """A row for each figure, and then one for each statistic."""
        parts = (("figure", self.figures), ("statistic", self.rows))
        return frame_of(({"kind": kind} | row._asdict() for kind, rows in parts for row in rows), "kind", "name")

    def _repr_html_(self) -> str:
        return as_html(self.to_pandas(), describe_figures(self.figures), self._verdict())

    def __repr__(self) -> str:
        lead = textwrap.fill(describe_figures(self.figures), 100)
        return "\n".join([lead, *aligned(self._figures(), 10), "", *aligned(self._table(), 10), self._verdict()])

    def _figures(self) -> list[tuple[str, ...]]:
        cells = [(name, *(in_units(name, one) for one in values), verdict) for name, *values, verdict in self.figures]
        return [("Figure", "History", "Median", "Verdict"), *cells]

    def _table(self) -> list[tuple[str, ...]]:
        cells = []
        for name, observed, low, median, high, rank in self.rows:
            numbers = (in_units(name, value) for value in (observed, low, median, high))
            cells.append((name, *numbers, f"{rank:.0%}", "" if low <= observed <= high else "outside"))
        return [("Statistic", "History", "2.5%", "Median", "97.5%", "Rank", ""), *cells]

    def _verdict(self) -> str:
        return (
            f"History lies within the middle 95% of {len(self._paths.rates):,} paths on {self.in_band} of "
            f"{len(self.rows)} statistics. The paths are as long as it, and start {self._start}."
        )


def compare_with_history(
    model: AbstractModel | Scenarios, panel: Panel, *, paths: int = 500, key: PRNGKeyArray | None = None
) -> HistoryComparison:
    """A history of curves, beside real-world paths of the same length.

    The median path is near history if its volatilities at the shortest tenor, 2 years and 10 years are within a factor
    of 1.25, its mean slope within 50 bp, and its share of inverted curves within 10 points. The volatility at 2 years,
    at each level where history spent three years, must be within a factor of 1.4.

    It also ranks eleven statistics of history among the paths': the volatilities of four tenors, the correlation of a
    short and a long one, the first principal component's share, the level, spread and inversions of the slope, and the
    kurtosis and low months of the short end. Where the panel lacks a tenor, the nearest stands in and is named. Paths
    lack the same quotes as the panel.

    **Arguments:**

    - `model`: any with curves along its paths. It starts from the panel's first curve if it has a likelihood of curves,
        and otherwise from its shortest yield, if it can. Any curve that it was tied to belongs to another date, and is
        left out. `Scenarios` serve too, with the tenors and the first dates that they share with the panel.
    - `panel`: the history.
    - `paths`, `key`: the number of paths, and their random key.

    **Returns:** an object with `figures` of `name, observed, median, verdict`, of which `near` are near; and `rows` of
    `name, observed, low, median, high, rank`, of which `in_band` lie between `low` and `high`.

    **Example:**

    >>> import jaxrates as jxr
    >>> model, panel = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01), jxr.example_rates().panel(start="1990")
    >>> row = jxr.compare_with_history(model, panel, paths=50).rows[4]
    >>> print(f"{row.name}: {row.median:.2f}")
    Correlation of changes at 3m and 10y: 1.00
    """
    if not isinstance(panel, Panel):
        raise TypeError(f"compare_with_history takes a Panel, such as table.panel(), not {type(panel).__name__}.")
    if panel.counted.sum() < 12 or len(panel.tenors) < 2:
        raise ValueError("A comparison needs at least two tenors and twelve steps. Read more of the file.")
    if isinstance(model, Scenarios):
        (common, panel), whence = _in_common(model, panel), "where their set does"
    else:
        start, whence = _from_first_date(without_curve(model), panel)
        common = start.simulate(
            jax.random.key(0) if key is None else key,
            paths=whole_number("paths", paths, least=20),
            years=(len(panel.yields) - 1) * panel.dt,
            dt=panel.dt,
            tenors=panel.tenors.tolist(),
            quotes=panel.quotes,
        )
    rows = []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        for name, values in _statistics(np.concatenate([panel.yields[None], common.yields + 0 * panel.yields]), panel):
            observed, sample = values[0], values[1:][np.isfinite(values[1:])]
            if np.isfinite(observed) and len(sample):
                rank = np.mean(sample < observed) + np.mean(sample == observed) / 2
                low, median, high = np.quantile(sample, [0.025, 0.5, 0.975]).tolist()
                rows.append(Rank(name, float(observed), low, median, high, float(rank)))
    return HistoryComparison(figures_of(np.asarray(common.yields), panel), rows, common, whence)


def _in_common(scenarios: Scenarios, panel: Panel) -> tuple[Scenarios, Panel]:
    dates = min(len(scenarios.times), len(panel.yields))
    is_quoted = np.asarray(~np.isnan(panel.yields[:dates]).all(0))
    pairs = np.argwhere(np.isclose(panel.tenors[:, None], scenarios.tenors) & is_quoted[:, None])
    if len(pairs) < 2 or scenarios.quotes != panel.quotes or not np.isclose(scenarios.times[1], panel.dt):
        raise ValueError(
            f"A comparison needs {panel.quotes} yields at two of the history's tenors or more, in steps of "
            f"{panel.dt:.4g} years. Simulate those, or compare the model."
        )
    shared: dict[str, Any] = {"yields": panel.yields[:dates, pairs[:, 0]], "tenors": panel.tenors[pairs[:, 0]]}
    panel = Panel(
        **shared, dt=panel.dt, quotes=panel.quotes, dates=None if panel.dates is None else panel.dates[:dates]
    )
    return dataclasses.replace(scenarios, yields=np.asarray(scenarios.yields)[:, :dates, pairs[:, 1]]), panel


def _from_first_date(model: Any, panel: Panel) -> tuple[AbstractModel, str]:
    try:
        return at_first_date(model, panel), "from its first curve"
    except NotImplementedError:
        pass
    try:
        node, shortest = model.node, panel.yields[~np.isnan(panel.yields)][0]
        moved = starting_from(model, dataclasses.replace(node, factors=[shortest, *np.asarray(node.factors)[1:]]))
        if np.isclose(moved.rate_moment(0), shortest):
            return moved, "from its first short rate"
    except (NotImplementedError, ValueError):
        pass
    return model, "where the model stands"


def _statistics(yields: Float[np.ndarray, "paths dates tenors"], panel: Panel) -> Iterator[tuple[str, np.ndarray]]:
    changes, shares = np.diff(yields, axis=1)[:, panel.counted], (~np.isnan(panel.yields)).mean(0)
    is_usual = shares >= shares.max() / 2

    def nearest(years: float) -> tuple[int, str]:
        column = nearest_column(panel, years)
        return column, tenor_label(panel.tenors[column])

    def scores(values: np.ndarray) -> np.ndarray:
        return (values - np.nanmean(values, 1, keepdims=True)) / np.nanstd(values, 1, keepdims=True)

    def share(happens: np.ndarray, of: np.ndarray) -> np.ndarray:
        return happens.sum(1) / (~np.isnan(of)).sum(1)

    for column, label in dict.fromkeys(map(nearest, (0.25, 2, 10, 30))):
        yield f"Volatility at {label}", np.nanstd(changes[..., column], 1) / np.sqrt(panel.dt)
    (short, short_label), (long, long_label) = nearest(0.25), nearest(10)
    both = changes[..., [short, long]][:, ~np.isnan(changes[0][:, [short, long]]).any(1)]
    yield f"Correlation of changes at {short_label} and {long_label}", scores(both).prod(-1).mean(1)

    # Bills under three months have shocks of their own.
    centred = (changes - np.nanmean(changes, 1, keepdims=True))[..., is_usual & (np.arange(len(shares)) >= short)]
    seen, centred = 1.0 * ~np.isnan(centred[0]), np.nan_to_num(centred)
    # Where quotes are missing, covariances by pairs can leave an eigenvalue below zero.
    variances = np.linalg.eigvalsh(centred.mT @ centred / np.maximum(seen.T @ seen, 1)).clip(0)
    yield "First principal component's share", variances[:, -1] / variances.sum(1)

    slope, name = yields[..., long] - yields[..., short], f"{long_label} less {short_label}"
    yield f"Mean of {name}", np.nanmean(slope, 1)
    yield f"Deviation of {name}", np.nanstd(slope, 1)
    yield f"Share of dates with {long_label} below {short_label}", share(slope < 0, slope)
    yield f"Kurtosis of changes at {short_label}", np.nanmean(scores(changes[..., short]) ** 4, 1)
    yield f"Share of dates with {short_label} below {_LOW:.1%}", share(yields[..., short] < _LOW, yields[..., short])
