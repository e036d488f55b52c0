"""What the machine has. Work that its memory or its disk cannot hold is refused before it starts."""

import contextlib
import os
import shutil
from pathlib import Path

import jax


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def require_memory(size: float, cure: str) -> None:
    if hasattr(os, "sysconf"):
        limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    else:
        import psutil  # Only Windows needs it.

        limits = [psutil.virtual_memory().total]
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if size > min(limits):
        raise ValueError(f"This needs {_gigabytes(size)} of memory, and there is {_gigabytes(min(limits))}. {cure}")


def require_disk(size: float, folder: Path) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"The output needs about {_gigabytes(size)}, and its disk has {_gigabytes(free)} free. "
            "Ask for fewer paths, years or tenors, or write elsewhere."
        )


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.1f} MB"
