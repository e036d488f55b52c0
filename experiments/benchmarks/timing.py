"""Interleaved timing, so that a busy machine slows all contenders alike."""

import time
from collections.abc import Callable

import jax
import numpy as np

from ..common import table


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - start


def median_seconds(function: Callable[[], object], rounds: int) -> float:
    return float(np.median([seconds(function) for _ in range(rounds)]))


def race(title: str, contenders: dict[str, Callable[[], object]], rounds: int, items: int = 1) -> None:
    """The last contender is the peer. A first call, which includes any compilation, is shown apart."""
    first = [seconds(function) for function in contenders.values()]
    medians = np.median([[seconds(function) for function in contenders.values()] for _ in range(rounds)], axis=0)
    rows = [
        [name, f"{once:.2f}", f"{1000 * median / items:.3g}", f"{medians[-1] / median:.2f}"]
        for name, once, median in zip(contenders, first, medians, strict=True)
    ]
    table(title, ["", "first call, s", "median, ms", "times as fast"], rows)
