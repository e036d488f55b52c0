"""Files that appear whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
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
    finally:
        partial.unlink(missing_ok=True)
