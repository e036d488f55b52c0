"""One model tuned to all the example limits, each from its own curve; and a model tuned to Bridgeman's ten years at 2%.

Pass the US Treasury's download of its daily par yield curve rates with --file. Without it, the last of the bundled
curves stands for the later dates.
"""

import functools
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import jaxrates as jxr
from jaxrates._calibration.recipes.curves import CurveFit

from .bridgeman_stress import models
from .common import options, rates_of, table
from .whole_curves import COLUMNS, TENORS, judged

FILES = sorted((Path(__file__).parents[1] / "examples" / "limits").glob("*.toml"))


def all_limits(rates: jxr.RateTable, quick: bool) -> None:
    panel = rates.panel(TENORS, start="1990")
    recipe = CurveFit(panel, **({"factors": 2, "regimes": 1} if quick else {}))
    fit = recipe.fit()
    losses = []
    for file in FILES[-1:] if quick else FILES:
        start = functools.partial(
            jxr.start_from, curves=panel.curve(file.stem[:7] if rates.dates[-1] > np.datetime64(file.stem) else None)
        )
        # Those of the last file hold as fitted, so the quick run adds one that does not.
        limits = (
            jxr.read_limits(file) + [jxr.Limit("percentile", tenor="20y", years=30, percent=99, lower=0.13)] * quick
        )
        losses.append(jxr.LimitLoss(limits, paths=4000, dt=1, start=start))
    started = time.perf_counter()
    tuned = recipe.tuned(fit, sum(losses[1:], losses[0]))
    print(f"{tuned.message} Steps: {tuned.steps}, in {time.perf_counter() - started:.0f} s. {tuned._last_notes[0]}")
    for file, loss in zip(FILES[-len(losses) :], losses, strict=True):
        print(f"\nFrom {file.stem}, as fitted:\n{loss.check(fit.model)}\nTuned:\n{loss.check(tuned.model)}", flush=True)
    rows = [["as fitted", *judged(fit.model, panel)], ["tuned", *judged(tuned.model, panel)]]
    table(repr(panel), ["", *COLUMNS], rows)


def low_for_long(probability: float) -> None:
    history = jxr.example_rates().history("10y", end="2008-05")
    limits = jxr.LimitLoss([jxr.Limit("stays_low", years=10, level=0.02, lower=probability)], dt=0.25)
    loss = 100 * jxr.MomentLoss(history, statistics=["mean", "std", "log_volatility"]) + limits
    print(
        jxr.calibrate(
            models(0.06)["randomized"], loss, free=["speed", "sigma", "new_level", "duration"], steps=60
        ).summary()
    )


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__, arguments, ("curves", "bridgeman"), file=None)
    if "curves" in chosen.only:
        all_limits(rates_of(chosen.file), chosen.quick)
    if "bridgeman" in chosen.only and not chosen.quick:
        low_for_long(0.002)
        low_for_long(0.05)


if __name__ == "__main__":
    main()
