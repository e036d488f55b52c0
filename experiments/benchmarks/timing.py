"""Interleaved timing, so that a busy machine slows all contenders alike."""

import contextlib
import ctypes
import gc
import re
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

from ..common import table

Work = Callable[[], object]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def medians(works: list[Work], rounds: int) -> np.ndarray:
    return np.median([[seconds(work) for work in works] for _ in range(rounds)], axis=0)


def peak_megabytes(work: Work) -> str:
    """The most host memory that one call adds to the process. Only Linux with glibc tells."""

    def status(field: str) -> int:
        return int(re.findall(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())[0]) * 1024

    with contextlib.suppress(OSError, AttributeError, TypeError):
        # JAX lets go of NumPy's memory at a collection.
        gc.collect(0)
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = status("VmRSS")
        seconds(work)
        return f"{max(status('VmHWM') - before, 0) / 1e6:.0f}"
    return "unknown"


def race(title: str, ours: dict[str, Work], peers: dict[str, Work], rounds: int, items: int = 1) -> None:
    """A first call, which includes any compilation, is shown apart. Times are for one of the `items`."""
    works = list((ours | peers).values())
    first, usual = [seconds(work) for work in works], medians(works, rounds)
    rows = [
        [name, f"{once:.2f}", f"{1000 * median / items:.4g}", peak_megabytes(work)]
        + [f"{theirs / median:.3g}" if name in ours else "" for theirs in usual[len(ours) :]]
        for (name, work), once, median in zip((ours | peers).items(), first, usual, strict=True)
    ]
    table(title, ["", "first call, s", "median, ms", "peak MB", *(f"against {name}" for name in peers)], rows)
