"""What regimes do for options: the smile that they make, how a regime's age moves it, and whether a fit finds them.

The quotes here are made by a model, and are no market's. To fit a market, pass --curve with a file of its zero curve,
and --swaptions with one or more of its tables of volatilities, with commas between them.
"""

import dataclasses
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxrates as jxr

from .common import options, table

OFFSETS = np.arange(-200, 201, 50)
EXPIRIES, TENORS = (1, 2, 5, 10, 15), (2, 5, 10, 15, 20)


def regimes(duration: jxr.AbstractDuration, age: float = 0.0) -> jxr.FittedToCurve:
    """Calm today, with stormy spells that pull rates up."""
    dynamics = jxr.Vasicek(r0=0, speed=0.05, level=[0, 0.04], sigma=[0.005, 0.014])
    model = jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=[[0, 1], [1, 0]], age=age)
    return jxr.FittedToCurve(model=model, curve=jxr.Curve.from_zero_rates([1, 30], [0.03, 0.03]))


def smile(model: jxr.AbstractModel, pairs: Sequence[tuple[int, int]]) -> tuple[list[jxr.Swaption], np.ndarray]:
    swaptions = [jxr.Swaption(*pair, np.expm1(0.03) + OFFSETS / 1e4) for pair in pairs]
    return swaptions, np.asarray(jxr.implied_volatility(swaptions, model.price(swaptions), model))


def smiles(output: Path, quick: bool) -> None:
    markov = regimes(jxr.Exponential([6, 2]))
    one = jxr.Vasicek(r0=0, speed=0.05, level=0, sigma=0.007)
    models = {"Hull–White": dataclasses.replace(markov, model=one), "Markov regimes, at any age": markov}
    for age in () if quick else (0, 3, 6):
        models[f"Gamma stays, calm for {age} years"] = regimes(jxr.Gamma(4, [1.5, 0.5]), age)
    found = {name: 1e4 * smile(model, [(2, 5)])[1] for name, model in models.items()}
    title = "Normal volatility of a swaption of 2 years into 5, in bp"
    table(
        title, ["", *(f"{x:+d}" for x in OFFSETS)], [[name, *(f"{x:.1f}" for x in row)] for name, row in found.items()]
    )
    axes = Figure(figsize=(7, 4), layout="constrained").subplots()
    for name, row in found.items():
        axes.plot(OFFSETS, row, "-" if "Gamma" in name else "--", label=name)
    axes.set(title=title, xlabel="Strike over the forward, in bp")
    axes.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    axes.figure.savefig(output / "smiles.png", dpi=110)


def recovery() -> None:
    truth = regimes(jxr.Exponential([6, 2]))
    swaptions, quotes = smile(truth, [(expiry, tenor) for expiry in (2, 5, 10) for tenor in (2, 10)])
    dynamics = jxr.Vasicek(r0=0, speed=0.1, level=[0, 0.01], sigma=[0.007, 0.01])
    start = dataclasses.replace(truth.model, dynamics=dynamics, duration=jxr.Exponential([4, 4]))
    bounds = {"model.dynamics.level": ([0, -0.1], [0, 0.1]), "model.duration": (0.5, 50)}
    free = ["model.dynamics.speed", "model.dynamics.sigma", *bounds]
    loss = jxr.OptionLoss(swaptions, volatilities=quotes)
    fit = jxr.calibrate(dataclasses.replace(truth, model=start), loss, free=free, bounds=bounds)

    def row(model: jxr.SemiMarkov) -> list[float]:
        return [model.dynamics.speed, model.dynamics.level[1], *model.dynamics.sigma, *model.duration.mean]

    rows = [
        [name, *row(model)] for name, model in (("start", start), ("fitted", fit.model.model), ("true", truth.model))
    ]
    header = ["", "speed", "second level", "calm sigma", "stormy sigma", "calm years", "stormy years"]
    table(f"A fit to {len(quotes)} of the model's own volatilities, in {fit.steps} steps", header, rows)


def market(curve_file: str, files: Sequence[str]) -> None:
    curve = jxr.read_rates(curve_file).curve()
    tables = [jxr.read_swaptions(file, expiries=EXPIRIES, tenors=TENORS) for file in files]
    models = {
        "Hull–White": ("vasicek", {}),
        "with two regimes": ("semi-markov-vasicek", {}),
        "G2++": ("factors", {"regimes": 1}),
        "G2++ with two regimes": ("factors", {}),
    }
    for one in tables:
        rows = []
        for label, (name, own) in models.items():
            began = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                fit = jxr.fit_model(name, curve, swaptions=one, **own)
            remarks = ["not converged"] * (not fit.converged) + [f"{path} on a bound" for path in fit.on_bounds]
            rows.append([label, f"{100 * fit.loss**0.5:.2f}", f"{time.perf_counter() - began:.0f}", ", ".join(remarks)])
            print(f"{label}: {fit.model.model}", flush=True)
        table(f"Fitted to {one}", ["", "root mean square miss, bp", "seconds", ""], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__, arguments, curve=None, swaptions=None)
    if chosen.curve or chosen.swaptions:
        if not (chosen.curve and chosen.swaptions):
            raise SystemExit("A market needs both --curve and --swaptions.")
        return market(chosen.curve, chosen.swaptions.split(","))
    smiles(chosen.output, chosen.quick)
    if not chosen.quick:
        recovery()


if __name__ == "__main__":
    main()
