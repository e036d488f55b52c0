"""Files that appear whole or not at all, and never in the place of one that the user would miss.

An output never replaces an input. It replaces a file of its own kind or, if the user named it, one with its suffix.
"""

import contextlib
import hashlib
import json
import os
import re
import secrets
import shutil
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

MODEL, RECORD, REPORT, TABLE = "a model", "the record of a scenario set", "a report", "a table"
_SUFFIXES = {MODEL: (".json",), RECORD: (), REPORT: (".html", ".htm"), TABLE: (".csv", ".parquet")}
LARGEST_DOCUMENT = 20 * 10**6
"""The bytes of a model file or of a record."""

_inputs: list[Path] = []
_unfinished: set[Path] = set()
_moving = threading.RLock()


def existing_file(path: PathLike) -> Path:
    file = Path(path)
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Name a file in it.")
    if not file.exists():
        raise FileNotFoundError(f"There is no file {file}. Check the name and the folder.")
    return file


def digests(paths: Iterable[PathLike | None]) -> dict[str, str]:
    """The SHA-256 of each file, by its name as given."""
    return {os.fspath(path): hashlib.sha256(existing_file(path).read_bytes()).hexdigest() for path in paths if path}


def record_beside(path: Path) -> Path:
    """Where the record of a scenario set is kept."""
    return path / "scenarios.json" if path.is_dir() else path.with_name(f"{path.name}.json")


def as_record(content: bytes) -> dict[str, Any]:
    """It is empty unless jaxrates wrote this beside a set."""
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        if "jaxrates" in (record := json.loads(content))["made_with"] and "scenarios" in record:
            return record
    return {}


@contextlib.contextmanager
def reading(*inputs: PathLike | None) -> Iterator[None]:
    """Within this, nothing replaces these files, or any file in these folders."""
    given = [Path(path) for path in inputs if path is not None and Path(path).exists()]
    files = [file for path in given for file in (path.iterdir() if path.is_dir() else [path]) if file.is_file()]
    _inputs.extend(files)
    try:
        yield
    finally:
        for file in files:
            _inputs.remove(file)


def abandon_unfinished() -> None:
    """For a process that is about to end at once. Files that are taking their places finish, and no others begin."""
    _moving.acquire()
    for path in sorted(_unfinished, reverse=True):
        with contextlib.suppress(OSError):
            path.rmdir() if path.is_dir() else path.unlink()


def _kind_of(file: Path) -> str | None:
    with file.open("rb") as stream:
        start = stream.read(1000)
        if re.match(rb"\W*<(?:!doctype html|html)", start, re.IGNORECASE):
            return REPORT
        content = start + stream.read(LARGEST_DOCUMENT) if start.lstrip().startswith(b"{") else b""
    return RECORD if as_record(content) else MODEL if b'"jaxrates-model"' in content else None


def _require_replaceable(file: Path, kind: str | None) -> None:
    if any(one.exists() and file.samefile(one) for one in _inputs):
        raise FileExistsError(f"The output {file} is also the input. Name another file.")
    if kind is None or not file.stat().st_size or (present := _kind_of(file)) == kind:
        return
    if present or file.suffix.lower() not in _SUFFIXES[kind]:
        raise FileExistsError(
            f"Cannot write {kind} to {file}: that would replace {present or 'a file of another kind'}. Move that file, "
            "or name another output."
        )


def check_destination(path: PathLike, kind: str | None = None) -> Path:
    """Refuse a destination that cannot be written, or must not be, before any long work."""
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
        _require_replaceable(file, kind)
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
def replacing(path: PathLike, kind: str | None = None) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its name only once all is written."""
    with replacing_all([check_destination(path, kind)]) as (stream,):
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
                with _moving:
                    _unfinished.add(partial)
                    streams.append(stack.enter_context(partial.open("xb")))
                if file.exists():
                    shutil.copymode(file, partial)
            yield streams
            for stream in streams:
                stream.flush()
                os.fsync(stream.fileno())
        with _moving:
            _put_in_place(partials, files, outdated)
    except OSError as error:
        raise _unwritten(files[0], error) from None
    finally:
        for partial in partials:
            partial.unlink(missing_ok=True)
            _unfinished.discard(partial)


@contextlib.contextmanager
def folder_for_output(path: Path) -> Iterator[None]:
    """Make the folder if it is missing, and take that back if the work fails."""
    if path.exists() and not path.is_dir():
        raise FileExistsError(f"Cannot write the folder {path}: a file has that name. Name a new folder.")
    if is_new := not path.exists():
        _unfinished.add(path.resolve())
        check_destination(path).mkdir()
    try:
        yield
    finally:
        _unfinished.discard(path.resolve())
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
