"""Stress figures of a scenario set, each with its Monte Carlo error."""

import collections
import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core.arguments import host_floats
from .._core.tables import Tabular, aligned, frame_of
from .._engines.paths.scenarios import Scenarios
from .._limits.check import longest_runs
from .._limits.errors import Estimate, Sample, in_blocks, paths_for
from .._market.tenors import as_years, tenor_label
from .._models.base import AbstractModel

_HORIZONS = (1, 5, 10, 20, 30, 50, 100)


@dataclasses.dataclass(frozen=True, repr=False)
class Stress(Tabular):
    """Print it for tables. Dictionaries are by years, and `percentiles` by years and percent."""

    paths: int
    stays_low: dict[float, Estimate]
    low_average: Estimate
    passes_cap: Estimate
    ever_negative: Estimate
    negative: Estimate
    """The share of all dates after today, as is `inverted`."""
    inverted: Estimate | None
    percentiles: dict[tuple[float, float], Estimate]
    discounts: dict[float, Estimate]
    _shares: tuple[tuple[str, Estimate], ...]
    _years: float

    def to_pandas(self) -> Any:
        """A row for each share, percentile and discount factor."""
        figures = dict(self._shares)
        figures |= {f"{percent:g}% percentile in year {t:g}": one for (t, percent), one in self.percentiles.items()}
        figures |= {f"Discount factor to year {t:g}": one for t, one in self.discounts.items()}
        return frame_of(({"name": name} | one._asdict() for name, one in figures.items()), "name").dropna(
            axis=1, how="all"
        )

    def __repr__(self) -> str:
        return "\n\n".join("\n".join(aligned(table, 0)) for table in self._tables())

    def _tables(self) -> list[list[tuple[str, ...]]]:
        def percent(estimate: Estimate) -> str:
            return f"{estimate.value:.2%} ± {estimate.error:.2%}"

        def percentile(years: float, probability: float) -> str:
            return (
                percent(self.percentiles[years, probability])
                if self.paths >= paths_for(probability)
                else "too few paths"
            )

        shares = [
            (f"Of {self.paths:,} scenarios of {self._years:g} years", "Share"),
            *((name, percent(each)) for name, each in self._shares),
        ]
        horizons, percents = (list(dict.fromkeys(key[part] for key in self.percentiles)) for part in (0, 1))
        spread = [("Percentile", *(f"{each:g}%" for each in percents))]
        spread += [(f"Year {t:g}", *(percentile(t, each) for each in percents)) for t in horizons]
        prices = [("Discount factor", "Mean", "Bond price")]
        prices += [
            (f"Year {t:g}", f"{value:.6f} ± {error:.6f}", "" if exact is None else f"{exact:.6f}")
            for t, (value, error, exact) in self.discounts.items()
        ]
        return [table for table in (shares, spread, prices) if len(table) > 1]


def stress_figures(
    scenarios: Scenarios | Iterable[Scenarios],
    *,
    level: float = 0.02,
    stretches: float | Sequence[float] | None = None,
    floor: float = 0.02,
    first_years: float | None = None,
    cap: float = 0.2,
    horizons: Sequence[float] | None = None,
    percentiles: Sequence[float] = (1, 5, 50, 95, 99),
    tenor: float | str | None = None,
    model: AbstractModel | None = None,
) -> Stress:
    """How often scenarios stay low, pass a cap, turn negative or invert, and their percentiles.

    Default years beyond the set's length are left out. Only the simulated dates count.

    **Arguments:**

    - `scenarios`: one set, or its blocks.
    - `level`, `stretches`: for `stays_low`, the share of paths at or below this decimal rate on all dates of some
        stretch of so many years. The stretches are 10 and 15 by default.
    - `floor`, `first_years`: for `low_average`, the share whose average over those years, 10 by default, is below it.
    - `cap`: for `passes_cap`, the share that is ever above it.
    - `horizons`, `percentiles`: the years and the percents of `percentiles`.
    - `tenor`: a recorded yield to describe in place of the short rate.
    - `model`: for a risk-neutral set with discount factors, it gives the bond prices in `discounts`.

    **Returns:** tables to print, with those fields and `ever_negative`, `negative` and `inverted`. Each figure has a
    `value`, and an `error` of one Monte Carlo standard error.

    **Raises:** `ValueError` for years beyond the set, or a tenor that it lacks.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> share = jxr.stress_figures(model.simulate(jax.random.key(0), paths=10_000, years=5), cap=0.06).passes_cap
    >>> print(f"{share.value:.2f} {share.error:.3f}")
    0.20 0.004
    """
    if not max(abs(level), abs(floor), abs(cap)) <= 1:
        raise ValueError("level, floor and cap are decimal rates: write 0.02 for 2%.")
    if not all(0 < each < 100 for each in percentiles):
        raise ValueError("percentiles must lie between 0 and 100.")
    head, blocks = in_blocks(scenarios)
    times = np.asarray(head.times, float)
    spans = _steps("stretches", stretches, (10, 15), times)
    ((early, early_steps),) = _steps("first_years", first_years, (min(10, times[-1]),), times).items()
    dates = _steps("horizons", horizons, _HORIZONS, times, exact=True)
    if tenor is not None and as_years("tenor", tenor) not in head.tenors:
        raise ValueError(f"The scenarios have no yields at {tenor}. Simulate them with that among the tenors.")
    priced = head.measure == "risk_neutral" and head.discount is not None

    def by_path(block: Scenarios) -> Iterator[tuple[str, np.ndarray]]:
        yields = np.asarray(block.yields)
        rates = np.asarray(block.rates) if tenor is None else yields[..., block.tenors.index(as_years("tenor", tenor))]
        yield "numbers", block.numbers
        yield "longest", longest_runs(rates <= level)
        yield "average", np.trapezoid(rates[:, : early_steps + 1]) / early_steps
        yield "highest", rates.max(1)
        yield "lowest", rates.min(1)
        yield "negative", (rates[:, 1:] < 0).mean(1)
        yield "at", rates[:, list(dates.values())]
        if len(block.tenors) > 1:
            yield "inverted", (yields[:, 1:, np.argmax(block.tenors)] < yields[:, 1:, np.argmin(block.tenors)]).mean(1)
        if priced:
            yield "discount", np.asarray(block.discount)[:, list(dates.values())]

    parts = collections.defaultdict(list)
    for block in blocks:
        for name, values in by_path(block):
            parts[name].append(values)
    by_name = {name: np.concatenate(values) for name, values in parts.items()}
    sample = Sample(by_name["numbers"], head.sampling)

    stays = {years: sample.share(by_name["longest"] > steps) for years, steps in spans.items()}
    low, high, ever = (
        sample.share(by_name["average"] < floor),
        sample.share(by_name["highest"] > cap),
        sample.share(by_name["lowest"] < 0),
    )
    negative, inverted = (
        sample.mean(by_name["negative"]),
        sample.mean(by_name["inverted"]) if "inverted" in by_name else None,
    )
    shares = [(f"Stay at or below {_percent(level)} for {years:g} years", each) for years, each in stays.items()]
    shares += [(f"Average below {_percent(floor)} over the first {early:g} years", low)]
    shares += [
        (f"Ever pass {_percent(cap)}", high),
        ("Ever negative", ever),
        ("Later dates with a negative rate", negative),
    ]
    if inverted:
        shares.append(
            (f"Later dates with {tenor_label(max(head.tenors))} below {tenor_label(min(head.tenors))}", inverted)
        )
    spread = {
        (t, each): sample.percentile(values, each)
        for t, values in zip(dates, by_name["at"].T, strict=True)
        for each in percentiles
    }
    prices = np.asarray(model.bond_price(list(dates))).tolist() if priced and model and dates else [None] * len(dates)
    discounts = {
        t: sample.mean(by_name["discount"][:, n])._replace(exact=prices[n]) for n, t in enumerate(dates) if priced
    }
    return Stress(
        len(by_name["at"]),
        stays,
        low,
        high,
        ever,
        negative,
        inverted,
        spread,
        discounts,
        tuple(shares),
        round(times[-1], 4),
    )


def _steps(
    name: str, years: object, default: Sequence[float], times: np.ndarray, exact: bool = False
) -> dict[float, int]:
    """The least number of steps that spans each number of years."""
    dt, counts = times[-1] / (len(times) - 1), {}
    for each in np.atleast_1d(host_floats(name, default if years is None else years)).tolist():
        steps = math.ceil(each / dt - 1e-4)
        if 0 < steps < len(times) and (not exact or abs(steps - each / dt) < 1e-4):
            counts[each] = steps
        elif years is not None:
            raise ValueError(
                f"{name} has {each:g} years, but the scenarios run for {times[-1]:g}, in steps of {dt:.6g}."
            )
    return counts


def _percent(rate: float) -> str:
    return f"{100 * rate:.6g}%"
