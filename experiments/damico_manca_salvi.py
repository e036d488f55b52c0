"""D'Amico, Manca and Salvi: their Theorem 2.3 as printed, corrected, and by Monte Carlo; and what age and shape do."""

from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import stats

import jaxrates as jxr

from .common import options, sampled, table

ALTERNATE = [[0, 1], [1, 0]]


def as_printed(model: jxr.SemiMarkov, years: float, steps: int) -> float:
    """(2.30), which takes the discount to a switch and the rate at that switch as independent.

    For two alternating Vasicek regimes with gamma durations, from age zero. Values are polynomials in r,
    and the integral over the first switch is by the trapezoid rule.
    """
    t, rates = np.linspace(0, years, steps + 1), 0.04 + 0.2 * np.cos(np.pi * (np.arange(12) + 0.5) / 12)
    scores, weights = np.polynomial.hermite_e.hermegauss(8)
    to_series = np.linalg.inv(np.polynomial.chebyshev.chebvander((rates - 0.04) / 0.2, 11))
    kernels, values = [], np.zeros((2, steps + 1, 12))
    for regime in (0, 1):
        speed, level, sigma, shape, scale = (
            np.broadcast_to(part, 2)[regime]
            for part in (*jax.tree.leaves(model.dynamics)[1:4], model.duration.shape, model.duration.scale)
        )
        plain = jxr.Vasicek(r0=0, speed=speed, level=level, sigma=sigma)
        kept, law = np.exp(-speed * t)[:, None], stats.gamma(shape, scale=scale)
        price = np.asarray(plain.bond_price(t))[:, None] * np.exp(-(1 - kept) / speed * rates)
        std = sigma * np.sqrt((1 - kept**2) / (2 * speed))
        later = (level + (rates - level) * kept)[..., None] + std[..., None] * scores
        expected = weights / weights.sum() @ np.polynomial.chebyshev.chebvander((later - 0.04) / 0.2, 11) @ to_series
        kernels.append((t[1] * law.pdf(t)[:, None] * price)[..., None] * expected)
        values[regime] = law.sf(t)[:, None] * price
    for step in range(1, steps + 1):
        for regime in (0, 1):
            terms = np.einsum("sab,sb->sa", kernels[regime][1 : step + 1], values[1 - regime, step - 1 :: -1])
            values[regime, step] += terms.sum(0) - terms[-1] / 2
    return float(np.polynomial.chebyshev.chebval((float(model.dynamics.r0) - 0.04) / 0.2, to_series @ values[0, -1]))


def theorem(paths: int, steps: int) -> None:
    def model(
        speed: list[float], level: list[float], sigma: list[float], shape: list[int], scale: list[int]
    ) -> jxr.SemiMarkov:
        dynamics = jxr.Vasicek(r0=0.03, speed=speed, level=level, sigma=sigma)
        return jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Gamma(shape, scale), transitions=ALTERNATE)

    cases = {
        "identical regimes": model([0.15] * 2, [0.05] * 2, [0.02] * 2, [2, 2], [1, 1]),
        "calm and stormy": model([0.2, 0.8], [0.025, 0.07], [0.006, 0.02], [3, 2], [2, 1]),
    }
    rows = []
    for name, variant in cases.items():
        printed = (4 * as_printed(variant, 30, 2 * steps) - as_printed(variant, 30, steps)) / 3
        exact = float(variant.bond_price(30))
        discount = variant.simulate(jax.random.key(0), paths=paths, years=30, dt=30, record=["discount"]).discount
        rows.append([name, printed, exact, sampled(discount[:, -1]), f"{1e4 * np.log(exact / printed) / 30:.1f}"])
    table("A 30-year bond", ["", "printed", "corrected", "Monte Carlo", "error, bp of yield"], rows)
    plain = jxr.Vasicek(r0=0.03, speed=0.15, level=0.05, sigma=0.02)
    print(f"  Identical regimes must give Vasicek's {plain.bond_price(30):.6f}.")


def curves(path: Path) -> None:
    years, figure = np.linspace(0, 30, 61), Figure(figsize=(9, 3.6), layout="constrained")
    by_age, by_shape = figure.subplots(1, 2, sharey=True)

    def zero_rates(shape: float, age: float) -> jax.Array:
        dynamics = jxr.Vasicek(r0=0.02, speed=[0.5, 0.5], level=[0.02, 0.07], sigma=[0.01, 0.01])
        duration = jxr.Gamma(shape=[shape] * 2, scale=[8 / shape] * 2)
        return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=ALTERNATE, age=age).zero_rate(years)

    for age in (0, 4, 8, 16):
        by_age.plot(years, zero_rates(4, age), label=f"{age} years old")
    for shape in (0.5, 1, 2, 8):
        by_shape.plot(years, zero_rates(shape, 0), label=f"shape {shape}" + " (Markov)" * (shape == 1))
    by_age.set(title="The age of a low regime, at gamma shape 4", ylabel="Zero rate")
    by_shape.set(title="The shape, for a new low regime")
    for axes in (by_age, by_shape):
        axes.set_xlabel("Maturity, years")
        axes.yaxis.set_major_formatter(PercentFormatter(1, 1))
        axes.legend(frameon=False)
    figure.savefig(path, dpi=100)
    print(f"\nWrote {path}")


def main(arguments: Sequence[str] | None = None) -> None:
    given = options(__doc__, arguments)
    theorem(*((1000, 60) if given.quick else (1_000_000, 600)))
    curves(given.output / "age_and_shape.png")


if __name__ == "__main__":
    main()
