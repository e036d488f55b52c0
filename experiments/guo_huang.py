"""Guo and Huang: their figures beside the closed forms, their scheme as printed, and the long horizon."""

import math
from collections.abc import Sequence
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.integrate import quad

import jaxrates as jxr

from .as_printed.guo_huang import SLIPS, scheme
from .common import options, table

STARTS = np.linspace(0.01, 0.15, 8)


class Growth(eqx.Module):
    """(mu + trend · t) r."""

    mu: jax.Array = jxr.parameter()
    trend: jax.Array = jxr.parameter()

    def __call__(self, t: jax.Array, r: jax.Array) -> jax.Array:
        return (self.mu + self.trend * t) * r


class Noise(eqx.Module):
    """√(variance − fading · t) r."""

    variance: jax.Array = jxr.parameter()
    fading: jax.Array = jxr.parameter()

    def __call__(self, t: jax.Array, r: jax.Array) -> jax.Array:
        return jnp.sqrt(self.variance - self.fading * t) * r


FIGURES = {
    "1 year, μ = 15%": [(1, Growth(0.15, 0), Noise(sigma**2, 0), f"σ = {sigma}") for sigma in (1, 10, 1000)],
    "10 years, σ = 1, μ = 15%": [(10, Growth(0.15, 0), Noise(1, 0), "")],
    "20 years, σ = 1, μ = 20%": [(20, Growth(0.2, 0), Noise(1, 0), "")],
} | {f"{T} years, σ = √({T} − t), μ = 15% + 0.001t": [(T, Growth(0.15, 0.001), Noise(T, 1), "")] for T in (5, 10, 20)}


def closed_form(drift: Growth, horizon: float) -> np.ndarray:
    mu, trend = float(drift.mu), float(drift.trend)
    return STARTS * quad(lambda t: math.exp(mu * t + trend * t**2 / 2), 0, horizon)[0] / horizon


def figures(folder: Path) -> None:
    figure, rows = Figure(figsize=(11, 6), layout="constrained"), []
    for axes, (title, cases) in zip(figure.subplots(2, 3).flat, FIGURES.items(), strict=True):
        for (horizon, drift, noise, label), size in zip(cases, (9, 6, 3), strict=False):
            found = jxr.Diffusion(r0=0.05, drift=drift, volatility=noise).long_term_return_surface(STARTS, horizon)
            exact = closed_form(drift, horizon)
            axes.plot(STARTS, found, "o", markersize=size if label else 6, label=label or "jaxrates")
            miss = float(abs(found / exact - 1).max())
            printed = scheme(drift, noise, horizon, 0.05, SLIPS, 200)
            rows.append([f"{title} {label}", exact[2], found[2], f"{miss:.1e}", printed])
        axes.plot(STARTS, exact, "k", linewidth=1, label="closed form")
        axes.set(title=title, xlabel="starting rate", ylabel="expected average return")
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.locator_params(steps=[1, 2, 5, 10])
        axes.title.set_fontsize(10)
        axes.legend(frameon=False)
    figure.savefig(folder / "long_term_returns.png", dpi=80)
    table("The average return from 5%", ["", "closed form", "jaxrates", "worst relative miss", "as printed"], rows)


def long_horizon() -> None:
    beta, horizons = -0.1, np.array([10.0, 30, 100, 300])
    model = jxr.Diffusion(
        r0=0.02,
        drift=lambda t, r: 2 * beta * r + 0.01 + 0.02 / (1 + t),
        volatility=lambda t, r: 0.1 * jnp.sqrt(r),
    )
    rows = zip(horizons, model.long_term_return(horizons), model.long_term_variance(horizons) ** 0.5, strict=True)
    title = f"Deelstra and Delbaen: with δ → 0.01 and β = {beta}, the average settles at −δ / 2β = {-0.005 / beta:g}"
    table(title, ["years", "mean", "standard deviation"], list(rows))


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__, arguments)
    figures(chosen.output)
    if not chosen.quick:
        long_horizon()


if __name__ == "__main__":
    main()
