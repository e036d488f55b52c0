"""Forward curves under each interpolation, and how closely each reprices every month-end's par yields since 1990.

Without a file it uses the bundled yields. For recent dates, pass the US Treasury's download of its daily par yield
curve rates with --file.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxrates as jxr

from .common import options, rates_of, table

INTERPOLATIONS: dict[str, dict[str, Any]] = {
    "Flat forward": {},
    "Smooth": {"interpolation": "smooth"},
    "Smith–Wilson": {"interpolation": "smith_wilson", "ultimate_rate": 0.0345, "alpha": 0.12},
}
COLOURS = ("#8c8c8c", "#2166ac", "#d6604d")


def measure(panel: jxr.Panel, arguments: dict[str, Any]) -> tuple[float, float, float]:
    """The largest miss of a quote, the median of each curve's largest step, and the lowest forward rate."""
    patterns, numbers = np.unique(~np.isnan(panel.yields), axis=0, return_inverse=True)
    misses, steps, lowest = [], [], []
    for number, quoted in enumerate(patterns):
        if not quoted.any():
            continue

        def one_date(yields: jax.Array, tenors: np.ndarray = panel.tenors[quoted]) -> tuple[jax.Array, ...]:
            curve = jxr.Curve.from_par_yields(tenors, yields, **arguments)
            before, after = curve.forward_rate(np.stack([tenors * (1 - 1e-5), tenors]))
            forwards = curve.forward_rate(np.linspace(0, tenors[-1], 1441))
            return abs(curve.par_yield(tenors) - yields).max(), abs(after - before).max(), forwards.min()

        found = jax.jit(jax.vmap(one_date))(panel.yields[numbers.ravel() == number][:, quoted])
        for collected, values in zip((misses, steps, lowest), found, strict=True):
            collected.extend(values.tolist())
    return np.max(misses), np.median(steps), np.min(lowest)


def draw(panel: jxr.Panel, interpolations: dict[str, dict[str, Any]], path: Path) -> None:
    """The steepest curve, the flattest or most inverted one, and the last."""
    slopes = [row[~np.isnan(row)][[0, -1]] @ [-1, 1] if not np.isnan(row).all() else np.nan for row in panel.yields]
    dates, times = np.sort(panel.dates[[np.nanargmax(slopes), np.nanargmin(slopes), -1]]), np.linspace(0, 50, 1441)
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, date in zip(figure.subplots(1, 3), dates, strict=True):
        for (name, arguments), colour in zip(interpolations.items(), COLOURS, strict=False):
            curve = panel.curve(date, **arguments)
            axes.plot(times, curve.forward_rate(times), color=colour, linewidth=1.2, label=name)
        axes.plot(panel.tenors, panel.yields[panel.dates == date][0], "k.", label="Par yields")
        axes.set(title=str(date)[:7], xlabel="Years")
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    figure.axes[0].set_ylabel("Instantaneous forward rate")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__, arguments, file=None)
    rates = rates_of(chosen.file)
    panel = rates.panel(start=1990)
    interpolations = {"Smooth": INTERPOLATIONS["Smooth"]} if chosen.quick else INTERPOLATIONS
    rows = []
    for name, keywords in interpolations.items():
        miss, step, lowest = measure(panel, keywords)
        rows.append((name, f"{miss:.1e}", f"{1e4 * step:.1f} bp", f"{lowest:.2%}"))
    table(repr(panel), ("Interpolation", "Largest miss", "Typical largest step", "Lowest forward rate"), rows)
    draw(panel, interpolations, chosen.output / "forward_curves.png")


if __name__ == "__main__":
    main()
