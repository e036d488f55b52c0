"""The figures by which simulated curves count as near a history's, or far from them."""

import warnings
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .panel import Panel
from .tenors import tenor_label

_LEVELS = (-np.inf, 0.01, 0.03, 0.08, np.inf)
_LEVEL_NAMES = ("below 1%", "1% to 3%", "3% to 8%", "above 8%")
_LEAST_YEARS = 3
"""That history must have spent at a level, for its volatility there to count."""
_VOLATILITY, _AT_A_LEVEL, _SLOPE, _INVERSIONS = 1.25, 1.4, 0.005, 0.1


class Figure(NamedTuple):
    name: str
    observed: float
    median: float
    verdict: Literal["near", "far"]


def in_units(name: str, value: float) -> str:
    """A statistic of curves, as text."""
    if not np.isfinite(value):
        return "none"
    if name.startswith(("Volatility", "Mean", "Deviation")):
        return f"{1e4 * value:.0f} bp"
    return f"{value:.1%}" if "share" in name.lower() else f"{value:.2f}"


def nearest_column(panel: Panel, years: float) -> int:
    """Of the tenors that are quoted at least half as often as any."""
    shares = (~np.isnan(panel.yields)).mean(0)
    return int(np.argmin(abs(np.log(panel.tenors / years)) + 1e3 * (shares < shares.max() / 2)))


def key_columns(panel: Panel) -> list[int]:
    """Those of the shortest tenor, and of the nearest to 2 and 10 years."""
    return [nearest_column(panel, years) for years in (1e-3, 2, 10)]


def by_level(yields: np.ndarray) -> Bool[np.ndarray, "... levels"]:
    return (yields[..., None] >= np.array(_LEVELS[:-1])) & (yields[..., None] < np.array(_LEVELS[1:]))


def measure(yields: Float[np.ndarray, "paths dates 3"], panel: Panel) -> Float[np.ndarray, " 9"]:
    """At the key tenors: three volatilities, the mean slope and the share of inversions, each a median over paths. Then
    the middle tenor's volatility by level, over all paths together, or NaN. Changes are monthly, or of a longer step.
    """
    lag = max(round(1 / 12 / panel.dt), 1)
    changes = (yields[:, lag:] - yields[:, :-lag]) / np.sqrt(lag * panel.dt)
    if lag == 1:
        changes = np.where(panel.counted[:, None], changes, np.nan)
    slope, levels = yields[..., 2] - yields[..., 0], by_level(yields[:, :-lag, 1]) & ~np.isnan(changes[..., 1:2])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        own = [*np.nanstd(changes, 1).T, np.nanmean(slope, 1), (slope < 0).sum(1) / (~np.isnan(slope)).sum(1)]
        pooled = [changes[..., 1][is_there].std() for is_there in np.moveaxis(levels, -1, 0)]
        is_seen = levels.sum((0, 1)) * panel.dt > _LEAST_YEARS - 1e-9
        return np.append(np.median(own, axis=1), np.where(is_seen, pooled, np.nan))


def figures_of(yields: Float[np.ndarray, "paths dates tenors"], panel: Panel) -> list[Figure]:
    """For paths with the panel's dates and tenors. They get its gaps too."""
    columns = key_columns(panel)
    history = panel.yields[None, :, columns]
    observed, simulated = measure(history, panel), measure(yields[..., columns] + 0 * history, panel)
    short, middle, long = labels = [tenor_label(panel.tenors[column]) for column in columns]
    names = [f"Volatility at {label}" for label in labels]
    names += [f"Mean of {long} less {short}", f"Share of dates with {long} below {short}"]
    names += [f"Volatility at {middle} when {level}" for level in _LEVEL_NAMES]
    with np.errstate(all="ignore"):
        factors, gaps = np.exp(abs(np.log(simulated / observed))), abs(simulated - observed)
    is_near = [*(factors[:3] <= _VOLATILITY), *(gaps[3:5] <= [_SLOPE, _INVERSIONS]), *(factors[5:] <= _AT_A_LEVEL)]
    rows = zip(names, observed.tolist(), simulated.tolist(), is_near, strict=True)
    return list({row[0]: Figure(*row[:3], "near" if row[3] else "far") for row in rows if np.isfinite(row[1])}.values())


def describe_figures(figures: list[Figure]) -> str:
    far = [
        f"{name[0].lower()}{name[1:]} ({in_units(name, median)} on paths, {in_units(name, observed)} in history)"
        for name, observed, median, verdict in figures
        if verdict == "far"
    ]
    count = f"Paths are near history on {len(figures) - len(far)} of {len(figures)} figures."
    return f"{count} They do not follow its {'; '.join(far)}." if far else count
