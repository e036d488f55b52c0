"""The 10-year term premium of the fit named curves: beside published ones, and under other assumptions.

--file names the US Treasury's daily par yield curve rates; the bundled yields serve without it. --acm and --kim-wright
name CSV files of month-ends, with the New York Fed's column ACMTP10 (Adrian, Crump and Moench 2013) and the Federal
Reserve Board's THREEFYTP10 (Kim and Wright 2005), in percent.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxrates as jxr

from .common import options, rates_of, table
from .whole_curves import TENORS


def main(arguments: Sequence[str] | None = None) -> None:
    own = options(__doc__, arguments, file=None, acm=None, **{"kim-wright": None})
    panel = rates_of(own.file).panel(TENORS, start=1990)
    usual, small = (
        round(float(np.median(panel.history(10).rates)), 4),
        {"regimes": 1, "factors": 2} if own.quick else {},
    )
    assumed: dict[str, dict[str, Any]] = {
        f"long run {usual + step:.2%}": {"long_run": (10, usual + step)} for step in (-0.01, 0.01)
    }
    assumed |= {} if own.quick else {f"half-life {years} years": {"half_life": years} for years in (6, 24)}

    def premium(**chosen: Any) -> pd.Series:
        model = jxr.fit_model("curves", panel, **small, **chosen).model
        premia = 100 * np.asarray(jxr.LikelihoodLoss(panel).term_premia(model, 10))
        return pd.Series(premia, pd.DatetimeIndex(panel.dates).to_period("M"))

    series = {"jaxrates": premium()}
    for name, file, column in (("New York Fed", own.acm, "ACMTP10"), ("Board", own.kim_wright, "THREEFYTP10")):
        if file:
            series[name] = pd.read_csv(file, index_col=0, parse_dates=True)[column].to_period("M")
    frame = pd.DataFrame(series).dropna()
    rows = [
        [
            f"{a} and {b}",
            f"{frame[a].corr(frame[b]):.2f}",
            f"{frame[a].diff().corr(frame[b].diff()):.2f}",
            f"{100 * np.mean((frame[a] - frame[b]) ** 2) ** 0.5:.0f}",
        ]
        for a, b in itertools.combinations(frame, 2)
    ]
    if rows:
        table(f"Correlations in {len(frame)} months", ["", "levels", "changes", "RMS gap, bp"], rows)
    moves = {name: 100 * (premium(**chosen) - series["jaxrates"]) for name, chosen in assumed.items()}
    rows = [
        [name, *(f"{figure:+.0f}" for figure in (move.mean(), move.min(), move.max()))] for name, move in moves.items()
    ]
    table(
        f"Moves of the premium from its mean of {series['jaxrates'].mean():.2f}%, in bp",
        ["", "mean", "least", "most"],
        rows,
    )

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    for name, colour in zip(frame, ("#2166ac", "#d6604d", "#1b7837"), strict=False):
        axes.plot(frame.index.to_timestamp(), frame[name], color=colour, linewidth=1.1, label=name)
    axes.set(ylabel="10-year term premium, %", xmargin=0)
    axes.grid(alpha=0.25)
    axes.legend(ncols=3, frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    figure.savefig(own.output / "term_premia.png")


if __name__ == "__main__":
    main()
