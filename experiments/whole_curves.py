"""The fit named curves on several markets: how near its paths come to each history, in the sample and out of it.

Without a folder it uses the bundled yields since 1990. --folder names one with any of these files:

- treasury_par_1990_2024.csv: the US Treasury's daily par yield curve rates;
- uk_gilt_spot_monthly.csv, ca_zero_monthly.csv, euro_aaa_spot_monthly.csv: month-end zero rates in percent, from the
  Bank of England, the Bank of Canada and the European Central Bank, with a column for each tenor;
- mof_jgbcme_all.csv: the yields of Japan's Ministry of Finance.

--model factors judges that fit in its place, and --figure names an image of each market's paths and long run.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxrates as jxr

from .common import options, table

TENORS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y"]
MARKETS: dict[str, tuple[str, dict[str, Any]]] = {
    "US to 2024": ("treasury_par_1990_2024.csv", {"tenors": TENORS}),
    "US to 2018": ("treasury_par_1990_2024.csv", {"tenors": TENORS, "end": "2018"}),
    "UK": (
        "uk_gilt_spot_monthly.csv",
        {"tenors": [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 25], "start": "1980", "quotes": "zero"},
    ),
    "Canada": ("ca_zero_monthly.csv", {"quotes": "zero"}),
    "Euro area": ("euro_aaa_spot_monthly.csv", {"quotes": "zero"}),
    "Japan": ("mof_jgbcme_all.csv", {"tenors": [1, 2, 3, 5, 7, 10, 20, 30], "start": "1987", "end": "2024"}),
}
COLUMNS = ["log-likelihood", "miss, bp", "near", "in the band", "far"]


def panels(folder: str | None) -> dict[str, jxr.Panel]:
    if folder is None:
        return {"US, bundled": jxr.example_rates().panel(TENORS, start="1990")}
    files = {name: Path(folder) / file for name, (file, _) in MARKETS.items()}
    return {name: jxr.read_rates(file).panel(**MARKETS[name][1]) for name, file in files.items() if file.exists()}


def part(panel: jxr.Panel, rows: slice) -> jxr.Panel:
    yields = panel.yields[rows]
    kept = ~np.isnan(yields).all(0)
    return jxr.Panel(
        yields=yields[:, kept], tenors=panel.tenors[kept], dt=panel.dt, quotes=panel.quotes, dates=panel.dates[rows]
    )


def judged(model: jxr.AbstractModel, panel: jxr.Panel) -> list[str]:
    loss, comparison = jxr.LikelihoodLoss(panel), jxr.compare_with_history(model, panel)
    miss = 1e4 * np.nanmean((loss.fitted_yields(model) - panel.yields) ** 2) ** 0.5
    counts = f"{comparison.near} of {len(comparison.figures)}", f"{comparison.in_band} of {len(comparison.rows)}"
    far = "; ".join(figure.name for figure in comparison.figures if figure.verdict == "far")
    return [f"{loss.log_likelihood(model):,.0f}", f"{miss:.1f}", *counts, far]


def draw(fitted: dict[str, tuple[jxr.AbstractModel, jxr.Panel]], path: str) -> None:
    figure = Figure(figsize=(9, 1.7 * len(fitted) + 0.4), layout="constrained")
    rows = figure.subplots(len(fitted), 2, width_ratios=(4, 1), sharey="row", squeeze=False)
    for (name, (model, panel)), (axes, side) in zip(fitted.items(), rows, strict=True):
        columns = [0, abs(panel.tenors - 10).argmin()]
        paths = model.simulate(
            jax.random.key(0), paths=4000, years=50, tenors=panel.tenors[columns], quotes=panel.quotes
        )
        years = 1970 + (panel.dates.astype("datetime64[M]").astype(int) + 1) / 12
        for number, (label, colour) in enumerate((("Shortest yield", "#2166ac"), ("10-year yield", "#d6604d"))):
            axes.plot(years, 100 * panel.yields[:, columns[number]], color=colour, linewidth=1, label=label)
            axes.plot(years[-1] + paths.times, 100 * paths.yields[len(name), :, number], color=colour, linewidth=0.8)
            late = 100 * np.asarray(paths.yields[:, -60::12, number]).ravel()
            side.hist(
                late, np.arange(-1.5, 16, 0.5), density=True, orientation="horizontal", color=colour, histtype="step"
            )
        axes.axvspan(years[-1], years[-1] + 50, color="0.94", label="One scenario")
        axes.set(ylabel=f"{name}, %", xmargin=0)
        side.set(xticks=[])
    rows[0, 0].legend(ncols=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    rows[0, 1].set_title("In 50 years", fontsize="medium")
    figure.savefig(path)


def main(arguments: Sequence[str] | None = None) -> None:
    own = options(__doc__, arguments, folder=None, model="curves", figure=None)
    markets, small = panels(own.folder), {"factors": 2, "regimes": 1} if own.quick else {}
    fitted = {name: (jxr.fit_model(own.model, panel, **small).model, panel) for name, panel in markets.items()}
    table("Fitted to the whole history", ["", *COLUMNS], [[name, *judged(*pair)] for name, pair in fitted.items()])
    if own.figure:
        draw({name: pair for name, pair in fitted.items() if name != "US to 2018"}, own.figure)
    rows = []
    for name, panel in {} if own.quick else markets.items():
        cut = 2 * len(panel.yields) // 3
        model = jxr.fit_model(own.model, part(panel, slice(cut))).model
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            rows.append([name, *judged(model, part(panel, slice(cut, None)))])
        rows[-1].insert(1, "yes" if any("below the model's floor" in str(one.message) for one in said) else "no")
        jax.clear_caches()
    if rows:
        table("Fitted to two thirds, and judged on the last", ["", "below the floor", *COLUMNS], rows)


if __name__ == "__main__":
    main()
