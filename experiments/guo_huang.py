"""Guo and Huang: their figures beside the closed forms, their scheme as printed, the long horizon, and path bias."""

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
from scipy.interpolate import CubicSpline

import jaxrates as jxr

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


def as_printed(drift: Growth, noise: Noise, horizon: float, steps: int = 200, cells: int = 20) -> float:
    """(3.3) to (3.9) on rates from 0 to 20%, read at 5%."""
    p, h = horizon / steps, 0.2 / cells
    rates = h * np.arange(cells + 1)
    v = rates.copy()
    with np.errstate(all="ignore"):
        for n in range(steps - 1, -1, -1):
            spread, push = p * np.asarray(noise(n * p, rates)) ** 2 / h**2, p * np.asarray(drift(n * p, rates)) / h
            known = v + (spread - push) / 2 * np.roll(v, -1) + (spread + push) / 2 * np.roll(v, 1)
            v[1:-1] = ((known + rates * p / (steps - n)) / (1 - 1 / (steps - n) + spread))[1:-1]
    return float(v[cells // 4])


def figures(folder: Path) -> None:
    figure, rows = Figure(figsize=(11, 6), layout="constrained"), []
    for axes, (title, cases) in zip(figure.subplots(2, 3).flat, FIGURES.items(), strict=True):
        for (horizon, drift, noise, label), size in zip(cases, (9, 6, 3), strict=False):
            found = jxr.Diffusion(r0=0.05, drift=drift, volatility=noise).long_term_return_surface(STARTS, horizon)
            exact = closed_form(drift, horizon)
            axes.plot(STARTS, found, "o", markersize=size if label else 6, label=label or "jaxrates")
            miss = float(abs(found / exact - 1).max())
            rows.append([f"{title} {label}", exact[2], found[2], f"{miss:.1e}", as_printed(drift, noise, horizon)])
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


def path_bias() -> None:
    """The expectation over the simulation's own sub-steps, by quadrature, so with no sampling error."""
    models = {
        "CIR(0.03, 0.2, 0.05, 0.1)": (0.03, lambda t, r: 0.2 * (0.05 - r), lambda t, r: 0.1 * jnp.sqrt(r)),
        "CIR(0.05, 0.1, 0.1, 0.5)": (0.05, lambda t, r: 0.1 * (0.1 - r), lambda t, r: 0.5 * jnp.sqrt(r)),
        "Black–Karasinski(0.06, 0.1, 0.04, 0.85)": (
            0.06,
            lambda t, r: r * (0.1 * jnp.log(0.04 / r) + 0.85**2 / 2),
            lambda t, r: 0.85 * r,
        ),
    }
    rows, (shocks, weights) = [], np.polynomial.hermite_e.hermegauss(40)
    place = np.linspace(0, 20, 1200)
    rates, dt = 1e-7 * np.sinh(place), 1 / 48
    for name, (r0, drift, volatility) in models.items():
        model = jxr.Diffusion(r0=r0, drift=drift, volatility=volatility)
        motion = model._motion(None, table=model._draw_table(None))
        grid, noise = np.broadcast_arrays(rates[:, None], shocks)
        ends, integrals = motion.advance(jnp.zeros(()), jnp.asarray(dt), jnp.asarray(grid), (noise[None],))
        ends, discounts = np.minimum(np.arcsinh(ends / 1e-7), 20), np.exp(-integrals) * weights / weights.sum()
        prices = np.ones_like(rates)
        for _ in range(480):
            prices = (discounts * CubicSpline(place, prices)(ends)).sum(-1)
        simulated = -np.log(CubicSpline(place, prices)(np.arcsinh(r0 / 1e-7))) / 10
        rows.append([name, f"{1e4 * (simulated - model.zero_rate(10)):+.3f}"])
    table("The bias of simulated 10-year yields", ["(r0, speed, level, sigma)", "bp"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__, arguments)
    figures(chosen.output)
    if not chosen.quick:
        long_horizon()
        path_bias()


if __name__ == "__main__":
    main()
