"""Results go to standard output; progress and errors go to standard error."""

import contextvars
import io
import json
import math
import sys
from typing import Any

from .._core.progress import printable

COMMAND = contextvars.ContextVar("command", default="")
"""As it was typed, for the records that say how to make a file again."""


def escape_unencodable() -> None:
    """A name that the console's code page lacks must not fail the command."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def result(text: str, data: dict[str, Any], as_json: bool) -> None:
    print(json.dumps(_with_nulls(data), indent=2) if as_json else printable(text), flush=True)


def _with_nulls(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _with_nulls(value) for key, value in data.items()}
    if isinstance(data, list):
        return [_with_nulls(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
