"""Three factors on every curve of a file: what the floor and the regimes add, in the sample and out of it.

Without a file it uses the bundled yields since 1990. For later years, pass the US Treasury's download of its daily par
yield curve rates with --file.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import jaxrates as jxr

from .common import options, rates_of, table

TENORS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y"]


def judged(model: jxr.AbstractModel, panel: jxr.Panel) -> list[str]:
    loss, comparison = jxr.LikelihoodLoss(panel), jxr.compare_with_history(model, panel)
    miss = 1e4 * np.nanmean((loss.fitted_yields(model) - panel.yields) ** 2) ** 0.5
    outside = [row.name for row in comparison.rows if not row.low <= row.observed <= row.high]
    return [f"{loss.log_likelihood(model):,.0f}", f"{miss:.1f}", str(comparison.in_band), "; ".join(outside)]


def main(arguments: Sequence[str] | None = None) -> None:
    own = options(__doc__, arguments, file=None)
    quick, rates = own.quick, rates_of(own.file)
    whole, early, late = (
        rates.panel(TENORS, start=a, end=b) for a, b in (("1990", None), ("1990", "2009"), ("2010", None))
    )
    cases: dict[str, dict[str, Any]] = {"one regime, floor": {"regimes": 1}, "two regimes, floor": {}}
    if quick:
        cases = {"one factor": {"factors": 1, "regimes": 1, "floor": None}}
    rows = [[name, *judged(jxr.fit_model("factors", whole, **chosen).model, whole)] for name, chosen in cases.items()]
    if not quick:
        rows.append(["fitted to 2009, judged after", *judged(jxr.fit_model("factors", early).model, late)])
    table(repr(whole), ["", "log-likelihood", "miss, bp", "in the band", "outside it"], rows)


if __name__ == "__main__":
    main()
