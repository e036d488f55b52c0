"""Compiled code, kept between commands in the user's cache folder.

JAX writes the entries, but not atomically. It never replaces a damaged one, and may not notice it. So each
entry that is whole gets a checksum, and only those that match theirs are left for a command to use.
"""

import contextlib
import importlib
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

_ZSTANDARD = b"\x28\xb5\x2f\xfd"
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
            _made_sound(folder)


def _made_sound(folder: Path) -> bool:
    """Remove what is damaged, and the oldest entries of a full cache. If that fails, the cache is not used."""
    try:
        # It holds code that will run, so it is for its owner alone.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        sound, size = [], 0
        for entry in folder.glob("*-cache"):
            # Another command may be tidying too.
            with contextlib.suppress(FileNotFoundError):
                if _is_sound(entry):
                    sound.append((entry.stat().st_mtime, entry.stat().st_size, entry))
                else:
                    _remove(entry)
        for _, entry_size, entry in sorted(sound, reverse=True):
            if (size := size + entry_size) > _MOST_BYTES:
                _remove(entry)
    except OSError:
        return False
    return True


def _is_sound(entry: Path) -> bool:
    content = entry.read_bytes()
    checksum = b"%08x" % zlib.crc32(content)
    if _seal(entry).exists():
        return _seal(entry).read_bytes() == checksum
    zstandard = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
    try:
        importlib.import_module(zstandard if content.startswith(_ZSTANDARD) else "zlib").decompress(content)
    except Exception:
        return False
    _seal(entry).write_bytes(checksum)
    return True


def _remove(entry: Path) -> None:
    entry.unlink(missing_ok=True)
    _seal(entry).unlink(missing_ok=True)


def _seal(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.crc")
