"""Bridgeman (2008): the three parameter sets against history, the Edgeworth series, and the closed form for E Σe²."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.stats import kurtosis

import jaxrates as jxr

from .bridgeman import MEAN, SETS
from .common import options, table


def model_of(reversion: float, shape: float, scale: float, log_std: float, sigma: float) -> jxr.RandomizedRegimes:
    laws = {"new_level": jxr.LogNormal(mean=MEAN, log_std=log_std), "duration": jxr.Gamma(shape=shape, scale=scale)}
    return jxr.RandomizedRegimes(r0=MEAN, speed=-math.log1p(-reversion), level=MEAN, sigma=sigma, **laws)


def against_history(paths: int, lengths: Sequence[int], folder: Path) -> None:
    history, edges = jxr.example_rates().history("10y", end="2008-05").rates, np.linspace(0, 0.2, 21)
    figure, rows = Figure(figsize=(11, 3.4), layout="constrained"), []
    for axes, (*parameters, _, sigma) in zip(figure.subplots(1, 3, sharey=True), SETS, strict=True):
        rates = np.asarray(
            model_of(*parameters, sigma).simulate(jax.random.key(0), paths=paths, years=50 + max(lengths) / 12).rates
        )
        axes.stairs(np.histogram(history, edges)[0] / len(history), edges, fill=True, color="#c9cdd4", label="History")
        for length in lengths:
            windows = rates[:, -length:]
            cells = [
                np.quantile(values, [0.05, 0.5, 0.95]) for values in (100 * windows.std(1), kurtosis(windows, 1, False))
            ]
            rank = np.mean(kurtosis(windows, 1, False) < kurtosis(history, fisher=False))
            rows.append(
                [
                    parameters[0],
                    length,
                    *("{1:.2f} ({0:.2f} to {2:.2f})".format(*cell) for cell in cells),
                    f"{rank:.0%}",
                ]
            )
            axes.stairs(np.histogram(windows[0], edges)[0] / length, edges, linewidth=1.5, label=f"{length:,} months")
        axes.set(title=f"F = {parameters[0]}", xlabel="Rate")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(frameon=False)
    figure.savefig(folder / "samples.png", dpi=80)
    caption = f"History has std {history.std():.2%} and kurtosis {kurtosis(history, fisher=False):.2f}"
    title = f"Median and 90% range in samples. {caption}"
    table(title, ["F", "months", "std, %", "kurtosis", "history's rank"], rows)


def moments_of_squares(speed: float, shape: float, scale: float) -> list[float]:
    """E (Σe²)^m up to m = 4, in the long run: Σe² = (1 − x)² + x² Σe'², with x = exp(−speed · duration)."""

    def whole(j: int) -> float:
        return (1 + j * speed * scale) ** -shape

    def residual(j: int) -> float:
        return (1 - whole(j)) / (j * speed * shape * scale) if j else 1.0

    def expand(m: int, laplace: Callable[[int], float], known: Sequence[float]) -> float:
        return sum(
            math.comb(m, n) * math.comb(2 * (m - n), j) * (-1) ** j * laplace(2 * n + j) * known[n]
            for n in range(len(known))
            for j in range(2 * (m - n) + 1)
        )

    after_switch = [1.0]
    for m in range(1, 5):
        after_switch.append(expand(m, whole, after_switch) / (1 - whole(2 * m)))
    return [expand(m, residual, after_switch[: m + 1]) for m in range(5)]


def approximations(sets: Sequence[Sequence[float]]) -> None:
    rows, squares_rows = [], []
    for reversion, shape, scale, log_std, *_ in sets:
        model = dataclasses.replace(model_of(reversion, shape, scale, log_std, 0.12), compensation="none")
        speed = float(model.speed)
        squares, noise = moments_of_squares(speed, shape, scale), 0.12**2 / (2 * speed)
        # Given the dates ln r is normal, so its central moments follow from those of its variance.
        powers = [
            sum(math.comb(m, n) * noise ** (m - n) * log_std ** (2 * n) * squares[n] for n in range(m + 1))
            for m in range(5)
        ]
        variance, exact = powers[1], float(model.rate_moment(math.inf, 4))
        leading = math.exp(4 * (math.log(MEAN) - log_std**2 / 2) + 8 * variance)

        def series(last: int, powers: list[float] = powers, variance: float = variance) -> float:
            terms = [(j, n) for j in range(2, last + 1) for n in range(last - j + 1)]
            return 1 + sum(
                8**j * (powers[j] - variance**j) * (-8 * variance) ** n / math.factorial(j) / math.factorial(n)
                for j, n in terms
            )

        rows.append([reversion, exact, *(f"{leading * series(last) / exact - 1:+.2%}" for last in (1, 2, 3, 4))])
        narrow = dataclasses.replace(model, sigma=0, new_level=jxr.LogNormal(mean=MEAN, log_std=1e-4))
        squares_rows.append([reversion, f"{squares[1]:.7f}", f"{(narrow.statistics().std / MEAN / 1e-4) ** 2:.7f}"])
    table(
        "E r⁴ at σ = 0.12, and the miss of each approximation",
        ["F", "exact", "lognormal", "first", "second", "third"],
        rows,
    )
    table("E Σe² in the long run", ["F", "closed form", "from the exact variance"], squares_rows)


def main(arguments: Sequence[str] | None = None) -> None:
    given = options(__doc__, arguments)
    against_history(*((16, [662]) if given.quick else (2000, [662, 5000])), given.output)
    approximations(SETS[-1:] if given.quick else SETS)


if __name__ == "__main__":
    main()
