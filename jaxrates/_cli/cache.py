"""Compiled code, kept between commands in the user's cache folder.

JAX writes the entries, but never replaces a damaged one, and may not notice it. So each gets a checksum when
a command ends, and only entries that match theirs are left for the next command to use.
"""

import contextlib
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

_MOST_BYTES = 200_000_000


@contextlib.contextmanager
def compilation_cache(wanted: bool) -> Iterator[None]:
    """A cache that the user has given JAX is left to JAX."""
    folder = platformdirs.user_cache_path("jaxrates", appauthor=False) / "compiled"
    in_use = wanted and not jax.config.values["jax_compilation_cache_dir"] and _made_sound(folder)
    if in_use:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", was_enabled and wanted)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", was_enabled)
        if in_use:
            with contextlib.suppress(OSError):
                for entry in folder.glob("*-cache"):
                    if not _seal(entry).exists():
                        _seal(entry).write_bytes(_checksum(entry))


def _made_sound(folder: Path) -> bool:
    """Remove what is damaged, and the oldest entries of a full cache. If that fails, the cache is not used."""
    try:
        # It holds code that will run, so it is for its owner alone.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        size = 0
        for entry in sorted(folder.glob("*-cache"), key=lambda entry: -entry.stat().st_mtime):
            size += entry.stat().st_size
            if size > _MOST_BYTES or not _seal(entry).exists() or _seal(entry).read_bytes() != _checksum(entry):
                entry.unlink(missing_ok=True)
        for seal in folder.glob("*.crc"):
            if not seal.with_suffix("").exists():
                seal.unlink(missing_ok=True)
    except OSError:
        return False
    return True


def _seal(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.crc")


def _checksum(entry: Path) -> bytes:
    return b"%08x" % zlib.crc32(entry.read_bytes())
