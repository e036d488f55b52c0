"""Work in a new process. jaxrates chooses its methods by JAX's default device, which a process cannot change."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import jax


class Process:
    def __init__(
        self, work: Callable[..., Any], *arguments: Any, on_cpu: bool = False, bits: int = 64, optimised: bool = True
    ) -> None:
        settings = {"jax_enable_x64": bits == 64} | ({"jax_platforms": "cpu"} if on_cpu else {})
        settings |= {} if optimised else {"jax_disable_most_optimizations": True}
        self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _configure, (settings,))
        self._future = self._pool.submit(work, *arguments)

    def result(self) -> Any:
        """Once the process has ended, and so has given up the device and its memory."""
        self._pool.shutdown()
        return self._future.result()


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)


def device() -> tuple[str, str]:
    first = jax.devices()[0]
    return first.platform, first.device_kind
