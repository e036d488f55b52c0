"""Work on other threads. Once the main thread has ended, as in `atexit`, Python starts none, and the caller does it."""

import contextlib
import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterable
from concurrent import futures
from typing import Any, TypeVar

import jax
import numpy as np

from .arguments import float_dtype

# Python refuses this import once the main thread has ended, and other libraries need it too.
with contextlib.suppress(RuntimeError):
    importlib.import_module("concurrent.futures.thread")

Item = TypeVar("Item")

_MOST_THREADS = 16
"""Beyond this they would only wait for the interpreter."""


def cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, _MOST_THREADS)


def on_all_cores(work: Callable[[Item], Any], items: Iterable[Item]) -> list[Any]:
    return list(_pool(os.getpid()).map(in_this_precision(work), items) if _has_threads() else map(work, items))


def overlapped(use: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Each item is used, in order, while the next is made."""
    if not _has_threads():
        for item in items:
            use(item)
        return
    with futures.ThreadPoolExecutor(1, "jaxrates") as background:
        last = background.submit(lambda: None)
        for item in items:
            last.result()
            last = background.submit(use, item)
        last.result()


def _has_threads() -> bool:
    return threading.main_thread().is_alive()


def in_this_precision(work: Callable[..., Any]) -> Callable[..., Any]:
    """JAX's contexts belong to one thread."""
    is_wide = float_dtype() == np.float64

    def wrapped(*arguments: Any) -> Any:
        with jax.enable_x64(is_wide):
            return work(*arguments)

    return wrapped


@functools.cache
def _pool(process: int) -> futures.Executor:
    """A forked process inherits no threads, and needs new ones."""
    return futures.ThreadPoolExecutor(cores(), "jaxrates")
