"""Goutte, Boroumand and Porcher: their recursion as printed, corrected, and by Monte Carlo; its cost; curve shapes."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import jaxrates as jxr

from .benchmarks.timing import medians
from .catalogue import MODELS
from .common import options, sampled, table


def example() -> jxr.QuadraticRegimes:
    return dataclasses.replace(MODELS["QuadraticRegimes"](), risk_premium=0)


def all_paths(model: jxr.QuadraticRegimes, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Every path of two regimes that starts in the first, and its probability."""
    paths = (np.arange(2 ** (periods - 1))[:, None] >> np.arange(periods)[::-1]) & 1
    return paths, np.asarray(model.transitions)[paths[:, :-1], paths[:, 1:]].prod(-1)


def as_printed(model: jxr.QuadraticRegimes, paths: np.ndarray) -> np.ndarray:
    """Theorem 2.1, which loses c₃ from a cross term, and a factor 2."""
    c1 = c2 = c3 = 0.0
    for regimes in paths.T[::-1]:
        kappa, mu, sigma = (np.asarray(part)[regimes] for part in (model.intercept, model.persistence, model.sigma))
        a0, a1, a2 = (model.dt * np.asarray(part)[regimes] for part in (model.a0, model.a1, model.a2))
        room, s2 = 1 - 2 * c3 * sigma**2, sigma**2
        c1, c2, c3 = (
            c1 - a0 + c2 * kappa + c3 * kappa**2 - np.log(room) / 2 + s2 * (c2 + 2 * kappa) ** 2 / (2 * room),
            -a1 + c2 * mu + c3 * kappa * mu + s2 * mu * (4 * kappa + 2 * c2) / room,
            -a2 + c3 * mu**2 + 2 * mu**2 * s2 / room,
        )
    return np.exp(c1 + float(model.state) * (c2 + float(model.state) * c3))


def recursion(months: Sequence[int], paths: int) -> None:
    model, rows = example(), []
    scenarios = model.simulate(jax.random.key(0), paths=paths, years=max(months) / 12, record=["discount"])
    for count in months:
        regimes, probabilities = all_paths(model, count)
        prices = probabilities @ as_printed(model, regimes), probabilities @ model.conditional_bond(regimes).bond_price
        rows.append([count, *prices, model.bond_price(count / 12), sampled(scenarios.discount[:, count])])
    table("Bond prices", ["months", "printed", "corrected, over all paths", "by induction", "Monte Carlo"], rows)


def cost(months: Sequence[int]) -> None:
    model, rows = example(), []

    def milliseconds(function: Callable[[jxr.QuadraticRegimes], jax.Array]) -> str:
        compiled = jax.jit(function)
        compiled(model)
        return f"{1e3 * medians([lambda: compiled(model)], 5)[0]:.2f}"

    for count in months:
        by_paths = "out of reach"
        if count <= 20:
            regimes, probabilities = all_paths(model, count)
            by_paths = milliseconds(
                lambda priced, paths=regimes, p=probabilities: p @ priced.conditional_bond(paths).bond_price
            )
        rows.append(
            [count, f"2^{count - 1}", by_paths, milliseconds(lambda priced, t=count / 12: priced.bond_price(t))]
        )
    table("The cost of one price, in milliseconds", ["months", "paths", "over all paths", "by induction"], rows)


def shapes(path: Path) -> None:
    years, figure = np.linspace(0, 30, 361), Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    starts = {"rising": (0.5, 0), "inverted": (1.8, 0), "humped": (0.9, 1), "dipping": (-1.1, 0)}
    for name, (state, regime) in starts.items():
        model = dataclasses.replace(example(), state=state, regime=regime)
        axes.plot(years, model.zero_rate(years), label=f"{name}: state {state}, regime {regime}")
    axes.set(xlabel="Maturity, years", ylabel="Zero rate", title="One quadratic model, from four starts")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    axes.legend(frameon=False)
    figure.savefig(path, dpi=100)
    print(f"\nWrote {path}")


def main(arguments: Sequence[str] | None = None) -> None:
    given = options(__doc__, arguments)
    recursion(*(([3], 1000) if given.quick else ([1, 6, 18], 1_000_000)))
    cost([4] if given.quick else [8, 12, 16, 20, 360, 3600])
    shapes(given.output / "quadratic_curves.png")


if __name__ == "__main__":
    main()
