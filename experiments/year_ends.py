"""Two regimes with Gamma durations, fitted to each year-end curve of a file and to its shortest bills' whole history.

Without a file it uses the bundled yields since 1990. For later years, pass the US Treasury's download of its daily par
yield curve rates with --file.
"""

import time
import warnings
from collections.abc import Sequence

import numpy as np

import jaxrates as jxr

from .common import options, rates_of, table


def main(arguments: Sequence[str] | None = None) -> None:
    own = options(__doc__, arguments, file=None, model="semi-markov-vasicek")
    quick, rates = own.quick, rates_of(own.file)
    history, panel = rates.history("3m"), rates.panel(start="1990")
    # Curves with the same tenors share their compiled code, so the gaps are filled from each curve's own neighbours.
    tenors = panel.tenors[(panel.tenors >= 0.25) & (np.isnan(panel.yields).mean(0) < 0.5)]
    years = np.unique(panel.dates.astype("datetime64[Y]")).astype(str)[-2 if quick else 0 :]
    name, chosen = ("vasicek", {}) if quick else (own.model, {"durations": "gamma"})
    rows, fits = [], []
    for year in years:
        curve, began = jxr.Curve.from_zero_rates(tenors, panel.curve(year).zero_rate(tenors)), time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fits.append(fit := jxr.fit_model(name, history, curve, **chosen))
        moments, zeros = np.split(np.array([row.miss for row in fit.table]), [-len(tenors)])
        misses = [f"{100 * np.mean(zeros**2) ** 0.5:.1f}", f"{abs(moments).max():.2%}"]
        remarks = ["not converged"] * (not fit.converged) + [f"{path} on a bound" for path in fit.on_bounds]
        rows.append([year, *misses, f"{time.perf_counter() - began:.1f}", ", ".join(remarks)])
    table("Joint fits. The first includes compilation", ["", "curve, bp", "worst moment", "seconds", ""], rows)
    values = {path: np.ravel([fit.parameters[path] for fit in fits]) for path in fits[0].free}
    ranges = [[path, *np.quantile(found, [0, 0.5, 1])] for path, found in values.items()]
    table("Parameters, over all years and both regimes", ["", "least", "median", "most"], ranges)


if __name__ == "__main__":
    main()
