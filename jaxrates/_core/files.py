"""Files that appear whole or not at all."""

import contextlib
import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    file = Path(path)
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Name a file in it.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {file}. Check the name and the folder.")
    return file.read_bytes()


def check_destination(path: PathLike) -> Path:
    """Refuse a destination that cannot be written, before any long work."""
    file = Path(path)
    if file.is_dir():
        raise IsADirectoryError(f"Cannot write {file}: it is a folder. Name a file.")
    if file.exists() and not file.is_file():
        raise OSError(f"Cannot write {file}: it is not a regular file. Name one.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {file}: there is no folder {file.parent}. Create it first.")
    if not os.access(file.parent, os.W_OK):
        raise PermissionError(f"Cannot write {file}: its folder is read-only. Choose another.")
    return file


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its name only once all is written."""
    file = check_destination(path).resolve()
    partial = file.with_name(f".{file.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(file)
    except OSError as error:
        raise _unwritten(file, error) from None
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing_folder(path: PathLike, is_ours: Callable[[str], bool]) -> Iterator[Path]:
    """The same for a folder. One that exists may hold only files that `is_ours` accepts."""
    folder = Path(path).resolve()
    if not folder.exists():
        check_destination(path)
    elif not folder.is_dir() or not all(file.is_file() and is_ours(file.name) for file in folder.iterdir()):
        raise FileExistsError(
            f"Cannot write {path}: it is a file, or a folder that holds other files. Name a new folder."
        )
    partial = folder.with_name(f".{folder.name}.{secrets.token_hex(4)}.partial")
    try:
        partial.mkdir()
        yield partial
        for file in partial.iterdir():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
        _exchange(partial, folder) if folder.exists() else partial.rename(folder)
    except OSError as error:
        raise _unwritten(folder, error) from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _exchange(first: Path, second: Path) -> None:
    """In one step where the system can."""
    here, exchange = -100, 2
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if swap is None or swap(here, bytes(first), here, bytes(second), exchange):
        aside = second.rename(first.with_suffix(".earlier"))
        try:
            first.rename(second)
        finally:
            aside.rename(first if second.exists() else second)


def _unwritten(path: Path, error: OSError) -> OSError:
    if error.errno is None:
        return error
    return OSError(f"Cannot write {path}: {error.strerror}. Any earlier output of that name is intact.")
