"""What identifies the code that this process runs."""

import functools
import hashlib
import sys
from importlib import metadata
from pathlib import Path

from .version import IMPORTED

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy")


def is_as_loaded() -> bool:
    """Whether the source is on disk, and has not changed since it was imported."""
    changes = [file.stat().st_mtime for file in _PACKAGE.rglob("*.py")]
    return bool(changes) and max(changes) < IMPORTED


@functools.cache
def fingerprint() -> bytes | None:
    """Of the source's text and the libraries' versions, or `None` if those may not be what runs."""
    try:
        digest = hashlib.sha256(repr([sys.version, *map(metadata.version, _LIBRARIES)]).encode())
        for file in sorted(_PACKAGE.rglob("*.py")):
            digest.update(file.read_bytes())
        return digest.digest() if is_as_loaded() else None
    except (OSError, metadata.PackageNotFoundError):
        return None
