"""The look that all charts share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._market.history import History
from .._market.panel import Panel

HISTORY, MODEL = "#30343b", "#2166ac"
SERIES = (MODEL, "#d6604d", "#1b7837", "#762a83", "#b8860b", "#01868b")


def years_of(data: History | Panel, count: int) -> np.ndarray:
    """They end at 0 if there are no dates."""
    return data.dt * np.arange(1 - count, 1) if data.dates is None else 1970 + data.dates.astype(float) / 365.2425


def finish(axes: Axes, x_label: str = "Year", y_label: str = "Rate", has_legend: bool = True) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if has_legend:
        axes.legend(frameon=False, ncols=6, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.2, fontsize=9)
