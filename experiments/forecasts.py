"""Forecasts out of sample: our models in Diebold and Li's (2006) table and on the Treasury's curves, and their time.

--fama-bliss names their unsmoothed Fama–Bliss zero rates of 1970 to 2000, and --file the US Treasury's daily par yield
curve rates. The bundled yields stand for either, and the published figures then do not apply.
"""

import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

import jaxrates as jxr

from .common import options, rates_of, table
from .whole_curves import TENORS

MONTHS, SHOWN = (1, 6, 12), [0.25, 1, 3, 5, 10]
PUBLISHED = {
    "Diebold and Li": [
        [0.176, 0.236, 0.279, 0.292, 0.260],
        [0.517, 0.669, 0.750, 0.777, 0.721],
        [0.739, 0.841, 0.918, 0.978, 0.981],
    ],
    "random walk": [
        [0.179, 0.241, 0.279, 0.276, 0.254],
        [0.605, 0.779, 0.879, 0.861, 0.758],
        [1.019, 1.197, 1.237, 1.191, 1.052],
    ],
}
"""Those at six months are from their working paper, and the others second-hand."""
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "curves": ("curves", {}),
    "curves, one regime": ("curves", {"regimes": 1}),
    "factors, refitted yearly": ("factors", {"refit": 12}),
}
QUICK = {"curves, two factors": ("curves", {"regimes": 1, "factors": 2, "refit": 48})}


def nelson_siegel(panel: jxr.Panel, first: int, origin: int, months: int) -> np.ndarray:
    """Each factor comes from a regression on itself so many months before, whose left side begins at `first`."""
    decays = 0.0609 * 12 * panel.tenors
    slopes = -np.expm1(-decays) / decays
    loadings = np.stack([np.ones_like(slopes), slopes, slopes - np.exp(-decays)], 1)
    factors = np.linalg.lstsq(loadings, panel.yields[: origin + 1].T)[0]
    return loadings @ [
        np.polyval(np.polyfit(one[first - months : -months], one[first:], 1), one[-1]) for one in factors
    ]


def their_rmse(errors: np.ndarray) -> np.ndarray:
    return 100 * np.hypot(errors.mean(0), errors.std(0, ddof=1))


def diebold_li(rates: jxr.RateTable, quotes: str | None, models: dict[str, Any]) -> None:
    tenors = rates.tenors[(rates.tenors >= 0.25) & (rates.tenors <= 10)].tolist()
    whole, since = (rates.panel(tenors, start=start, end=2000, quotes=quotes) for start in (1984, 1985))
    targets, shown = np.arange(120, 204), np.isin(whole.tenors, SHOWN)
    # By horizon and target.
    forecasts = {
        "Diebold and Li": [[nelson_siegel(whole, 12, target - h, h) for target in targets] for h in MONTHS],
        "random walk": [whole.yields[targets - h] for h in MONTHS],
    }
    for label, (name, chosen) in models.items():
        made = jxr.backtest(name, since, start=1993, horizons=np.array(MONTHS) / 12, **chosen).forecasts.mean
        forecasts[label] = [made[targets - 108 - h, number] for number, h in enumerate(MONTHS)]
    errors = {
        name: [their_rmse(one - whole.yields[targets])[shown] for one in made] for name, made in forecasts.items()
    }
    rows = [
        [str(h), name, *(f"{x:.3f}" for x in by_horizon[n])]
        for n, h in enumerate(MONTHS)
        for name, by_horizon in errors.items()
    ]
    table("RMSE from 1994 to 2000, in points", ["months", "model", "3m", "1y", "3y", "5y", "10y"], rows)
    gap = max(abs(np.array(errors[name]) - figures).max() for name, figures in PUBLISHED.items())
    print(f"\nThe largest gap from a published figure is {gap:.4f}.")


def treasury(rates: jxr.RateTable, models: dict[str, Any]) -> None:
    panel = rates.panel(TENORS, start=1990)
    for label, (name, chosen) in models.items():
        scores = jxr.backtest(name, panel, start=2005, horizons=np.array(MONTHS) / 12, **chosen).to_pandas()
        rows = []
        for months in MONTHS:
            ours = scores.loc[months / 12].loc[SHOWN]
            cells = (
                f"{ratio:.2f} ({statistic:+.1f})"
                for ratio, statistic in zip(ours.ratio, ours.diebold_mariano, strict=True)
            )
            rows.append([str(months), *cells, f"{ours.coverage_90.min():.0%} to {ours.coverage_90.max():.0%}"])
        title = f"{label}, from 2005: RMSE over the random walk's (Diebold-Mariano)"
        table(title, ["months", "3m", "1y", "3y", "5y", "10y", "within the 90% interval"], rows)


def speed(file: str | None) -> None:
    """Each in a new process with no cache. The backtest also forecasts three horizons from each date."""
    start = f"import jax, jaxrates as jxr; jax.config.update('jax_enable_x64', True); f = {file!r}\n"
    start += f"p = (jxr.read_rates(f) if f else jxr.example_rates()).panel({TENORS}, start=1990)\n"
    seconds = []
    for work in ("fit_model('curves', p)", "backtest('curves', p, start=p.dates[-84], horizons=['1m', '6m', 1])"):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"{start}jxr.{work}"], check=True)
        seconds.append(time.perf_counter() - began)
    print(f"\nOne fit takes {seconds[0]:.0f} s, and 84 take {seconds[1]:.0f} s: {seconds[1] / seconds[0]:.1f} times.")


def main(arguments: Sequence[str] | None = None) -> None:
    own = options(__doc__, arguments, ("diebold-li", "treasury", "speed"), file=None, **{"fama-bliss": None})
    models = QUICK if own.quick else MODELS
    if "diebold-li" in own.only:
        diebold_li(rates_of(own.fama_bliss), own.fama_bliss and "zero", models)
    if "treasury" in own.only and not own.quick:
        treasury(rates_of(own.file), models)
    if "speed" in own.only and not own.quick:
        speed(own.file)


if __name__ == "__main__":
    main()
