"""The options of a fit by name, as Python or the command line gives them."""

from collections.abc import Callable, Mapping
from typing import Any


def given_options(options: dict[str, Any]) -> dict[str, Any]:
    """The names that `calibrate` and `MomentLoss` use serve as well as the flags'."""
    plural = {"bounds": "bound", "targets": "target"}
    given = {plural.get(option, option): value for option, value in options.items() if value is not None}
    return given | {"priors": False} if given.pop("no_priors", False) else given


def by_name(given: Any, parse: Callable[[str], tuple[str, Any]]) -> dict[str, Any]:
    """From a dictionary, or from text as the command line has it."""
    return dict(given) if isinstance(given, Mapping) else dict(map(parse, [given] if isinstance(given, str) else given))


def parse_target(text: str) -> tuple[str, float]:
    try:
        name, value = text.split("=")
        return name.strip(), float(value)
    except ValueError:
        raise ValueError(f"`target` must look like mean=0.04, not {text!r}.") from None


def parse_bound(text: str) -> tuple[str, tuple[Any, Any]]:
    """An end is empty, a number, or a list with one for each factor or regime."""

    def numbers(end: str) -> float | list[float] | None:
        return [float(part) for part in end.split(",")] if "," in end else float(end) if end.strip() else None

    try:
        path, span = text.split("=")
        lower, upper = map(numbers, span.split(":"))
    except ValueError:
        raise ValueError(f"`bound` must look like speed=0:20 or sigma=0:0.01,0.02, not {text!r}.") from None
    return path.strip(), (lower, upper)
