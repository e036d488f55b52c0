"""Files that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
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
    if file.exists():
        try:
            # This changes nothing, but Windows refuses it for a file that another program has open.
            os.rename(file, file)
            is_locked = os.name == "nt" and not os.access(file, os.W_OK)
        except OSError:
            is_locked = True
        if is_locked:
            raise PermissionError(
                f"Cannot replace {file}: it is open in another program, or read-only. Close it, or name another file."
            )
    return file


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its name only once all is written."""
    with replacing_all([path]) as (stream,):
        yield stream


@contextlib.contextmanager
def replacing_all(paths: Sequence[PathLike], outdated: Sequence[Path] = ()) -> Iterator[list[BinaryIO]]:
    """The same for files that belong together, of which the last describes the others. The `outdated` ones go."""
    files = [check_destination(path).resolve() for path in paths]
    outdated, partials = [check_destination(file) for file in outdated], [_hidden(file, "partial") for file in files]
    try:
        with contextlib.ExitStack() as stack:
            streams: list[BinaryIO] = []
            for file, partial in zip(files, partials, strict=True):
                streams.append(stack.enter_context(partial.open("xb")))
                if file.exists():
                    shutil.copymode(file, partial)
            yield streams
            for stream in streams:
                stream.flush()
                os.fsync(stream.fileno())
        _put_in_place(partials, files, outdated)
    except OSError as error:
        raise _unwritten(files[0], error) from None
    finally:
        for partial in partials:
            partial.unlink(missing_ok=True)


@contextlib.contextmanager
def folder_for_output(path: Path) -> Iterator[None]:
    """Make the folder if it is missing, and take that back if the work fails."""
    if path.exists() and not path.is_dir():
        raise FileExistsError(f"Cannot write the folder {path}: a file has that name. Name a new folder.")
    if is_new := not path.exists():
        check_destination(path).mkdir()
    try:
        yield
    finally:
        if is_new and not any(path.iterdir()):
            path.rmdir()


def _put_in_place(partials: list[Path], files: list[Path], outdated: list[Path]) -> None:
    """The earlier description goes first and the new one comes last, so neither ever stands beside the wrong files."""
    if len(files) == 1 and not outdated:
        partials[0].replace(files[0])
        return
    aside = [(file, _hidden(file, "earlier")) for file in (*reversed(files), *outdated) if file.exists()]
    done = []
    try:
        for source, target in (*aside, *zip(partials, files, strict=True)):
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
    for _, earlier in aside:
        earlier.unlink()


def _hidden(file: Path, ending: str) -> Path:
    return file.with_name(f".{file.name}.{secrets.token_hex(4)}.{ending}")


def _unwritten(path: Path, error: OSError) -> OSError:
    if error.errno is None:
        return error
    return OSError(f"Cannot write {path}: {error.strerror}. Any earlier output of that name is intact.")
