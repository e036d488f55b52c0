"""The README's chart."""

from collections.abc import Sequence

import jax
from matplotlib.figure import Figure

import jaxrates as jxr

from .common import options


def main(arguments: Sequence[str] | None = None) -> None:
    chosen, history = options(__doc__, arguments), jxr.example_rates().history("10y")
    laws = {"new_level": jxr.LogUniform(mean=0.06, log_std=0.3), "duration": jxr.Gamma(shape=2, scale=10)}
    start = jxr.RandomizedRegimes(r0=history.rates[-1], speed=0.3, level=0.025, sigma=0.1, **laws)
    fit = jxr.calibrate(start, jxr.MomentLoss(history), free=["speed", "sigma", "new_level"])
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    scenarios = fit.model.simulate(jax.random.key(0), paths=1000 if chosen.quick else 10_000, years=50)
    jxr.plot_fan(figure.subplots(), scenarios, history)
    figure.savefig(chosen.output / "fan.png", dpi=100)
    print(fit)


if __name__ == "__main__":
    main()
