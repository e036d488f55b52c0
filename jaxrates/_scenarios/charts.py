"""Charts of a history and of scenarios, each drawn on given matplotlib axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._market.history import History
from .._models.base import AbstractModel
from .._models.simulation import Scenarios

_HISTORY, _MODEL = "#30343b", "#2166ac"
_BANDS = ((1, 99, 0.14), (5, 95, 0.22), (25, 75, 0.34))


def fan_chart(axes: Axes, history: History, scenarios: Scenarios) -> None:
    """The history, and percentiles of the scenarios that go on from it."""
    years = _draw_history(axes, history) + np.asarray(scenarios.times)
    rates = np.asarray(scenarios.rates)
    for low, high, opacity in _BANDS:
        lower, upper = np.percentile(rates, [low, high], axis=0)
        axes.fill_between(years, lower, upper, color=_MODEL, alpha=opacity, linewidth=0, label=f"{low}% to {high}%")
    axes.plot(years, np.median(rates, axis=0), color=_MODEL, label="Median")
    _finish(axes)


def sample_paths(axes: Axes, history: History, scenarios: Scenarios, count: int = 5) -> None:
    """The history, and the first few scenarios."""
    years = _draw_history(axes, history) + np.asarray(scenarios.times)
    for number, path in enumerate(np.asarray(scenarios.rates)[:count], 1):
        axes.plot(years, path, linewidth=0.9, label=f"Scenario {number}")
    _finish(axes)


def distribution(axes: Axes, history: History, model: AbstractModel) -> None:
    """The model's long-run density over a histogram of the history."""
    edges, density = long_run_density(history, model)
    shares = np.full(len(history.rates), 0.01 / (len(history.rates) * (edges[6] - edges[0])))
    axes.hist(history.rates, list(edges[::6]), weights=shares, color="#b9bec7", label="History")
    axes.plot((edges[1:] + edges[:-1]) / 2, density, color=_MODEL, label="Model, in the long run")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes, "Rate", "Share of time per percentage point")


def long_run_density(history: History, model: AbstractModel) -> tuple[np.ndarray, np.ndarray]:
    """Edges that span the history, and the probability per percentage point between them."""
    low, high = history.rates.min(), history.rates.max()
    edges = np.linspace(low - (high - low) / 6, high + (high - low) / 3, 241)
    return edges, 0.01 * np.diff(model.cdf(np.inf, edges)) / np.diff(edges)


def _draw_history(axes: Axes, history: History) -> float:
    """Returns the year in which it ends, which is 0 if it has no dates."""
    if history.dates is None:
        years = history.dt * np.arange(1 - len(history.rates), 1)
    else:
        years = 1970 + history.dates.astype(float) / 365.2425
    axes.plot(years, history.rates, color=_HISTORY, linewidth=1.1, label="History")
    return years[-1]


def _finish(axes: Axes, x_label: str = "Year", y_label: str = "Rate") -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=6, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.2, fontsize=9)
