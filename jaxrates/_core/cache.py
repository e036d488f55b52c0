"""Compiled code, kept between processes in the user's cache folder.

JAX writes the entries, but not atomically. It never replaces a damaged one, and may not notice it. So each
entry that is whole gets a checksum, and only those that match theirs are left for a process to use.
"""

import atexit
import contextlib
import importlib
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache as jax_cache

from .files import PathLike

_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
"""The names that JAX gives its entries. Any other file in the folder is the user's."""
_MOST_BYTES = 200_000_000


def use_cache(folder: PathLike | None = None) -> Path | None:
    """Keep compiled code on disk, so that the next run of a script does not compile it again.

    Call it once, at the top of a script. It sets JAX's options for the whole process, and so serves your own `jit`
    too. New parameter values need no new code. The cache stays below 200 MB, and is safe to delete. Other files
    in its folder are left alone.

    **Arguments:**

    - `folder`: where to keep it. By default it is the command line's, `jaxrates/compiled` in your cache folder, unless
        JAX has been given one already.

    **Returns:** the folder, or `None` if it cannot be written. JAX runs whatever it finds there, so a folder that
    others can write to gives a warning and `None` too.

    **Example:**

    >>> import jaxrates as jxr
    >>> print(jxr.use_cache("compiled").name)
    compiled
    """
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if folder is None and (given := jax.config.values["jax_compilation_cache_dir"]):
        return Path(given)
    if folder is None:
        import platformdirs

        folder = platformdirs.user_cache_path("jaxrates", appauthor=False) / "compiled"
    if not _made_sound(folder := Path(folder).absolute()):
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX looks at those options only once.
    jax_cache.reset_cache()
    atexit.register(lambda: folder.is_dir() and _made_sound(folder))
    return folder


@contextlib.contextmanager
def compilation_cache(wanted: bool) -> Iterator[None]:
    """For one command."""
    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", was_enabled and wanted)
    if wanted:
        use_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", was_enabled)


def _made_sound(folder: Path) -> bool:
    """Remove what is damaged, and the oldest entries of a full cache. If that fails, the cache is not used."""
    try:
        # It holds code that will run, so it is for its owner alone.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_open(folder):
            warnings.warn(
                f"Doing without the cache {folder}: others can write to it, and JAX would run what they put there. "
                "Use a folder that only you can write to.",
                stacklevel=3,
            )
            return False
        sound, size, is_closed = [], 0, not folder.stat().st_mode & 0o011
        for entry in (entry for entry in folder.iterdir() if _ENTRY.fullmatch(entry.name)):
            # Another process may be tidying too.
            with contextlib.suppress(FileNotFoundError):
                if not _is_open(entry, is_closed) and _is_sound(entry):
                    sound.append((entry.stat().st_mtime, entry.stat().st_size, entry))
                else:
                    _remove(entry)
        for _, entry_size, entry in sorted(sound, reverse=True):
            if (size := size + entry_size) > _MOST_BYTES:
                _remove(entry)
    except OSError:
        return False
    return True


def _is_open(path: Path, is_out_of_reach: bool = False) -> bool:
    """Whether anyone else could have written it. Windows keeps a user's cache private by other means."""
    if sys.platform == "win32":
        return False
    status = path.stat()
    return status.st_uid != os.geteuid() or (bool(status.st_mode & 0o022) and not is_out_of_reach)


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
