"""Charts of a history of whole curves beside a model."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..._engines.paths.scenarios import Scenarios
from ..._evaluation.drawing import SERIES, finish, years_of
from ..._market.panel import Panel
from ..._market.tenors import tenor_label


def draw_samples(figure: Figure, panel: Panel, scenarios: Scenarios) -> None:
    """A short, a middle and a long yield: in history, and on three paths."""
    years, shares = years_of(panel, len(panel.yields)), (~np.isnan(panel.yields)).mean(0)
    rare = 1e3 * (shares < shares.max() / 2)
    columns = dict.fromkeys(int(np.argmin(abs(np.log(panel.tenors / tenor)) + rare)) for tenor in (0.25, 2, 10))
    sets = {"History": panel.yields} | {f"Path {n + 1}": np.asarray(scenarios.yields)[n] for n in range(3)}
    for axes, (title, yields) in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, sets.items(), strict=True):
        for column, colour in zip(columns, SERIES, strict=False):
            axes.plot(years, yields[:, column], color=colour, linewidth=0.9, label=tenor_label(panel.tenors[column]))
        axes.set_title(title, loc="left", fontsize=10)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.margins(x=0)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)


def draw_misses(figure: Figure, panel: Panel, fitted: np.ndarray) -> None:
    axes, misses = figure.subplots(), 1e4 * (fitted - panel.yields)
    widest, rows = max(np.nanquantile(abs(misses), 0.995), 1), np.arange(len(panel.tenors))
    colours = {"cmap": "RdBu_r", "vmin": -widest, "vmax": widest, "rasterized": True}
    mesh = axes.pcolormesh(years_of(panel, len(misses)), rows, misses.T, **colours)
    axes.set(xlabel="Year", ylabel="Tenor", facecolor="#b8bcc4")
    axes.set_yticks(rows, list(map(tenor_label, panel.tenors)))
    figure.colorbar(mesh, label="Fitted less quoted, bp", extend="both")


def draw_regimes(figure: Figure, panel: Panel, probabilities: np.ndarray) -> None:
    axes, labels = figure.subplots(), [f"Regime {regime}" for regime in range(probabilities.shape[1])]
    axes.stackplot(
        years_of(panel, len(probabilities)), probabilities.T, labels=labels, colors=SERIES, alpha=0.75, linewidth=0
    )
    axes.set_ylim(0, 1)
    finish(axes, y_label="Probability")
