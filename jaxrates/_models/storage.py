"""Models as JSON files. Loading builds known classes from numbers, and runs nothing else."""

import dataclasses
import functools
import importlib
import inspect
import json
import pkgutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._core.arguments import as_floats, require_static
from .._core.files import LARGEST_DOCUMENT, MODEL, PathLike, existing_file, replacing
from .._core.parameters import Parameterized, Readable, checked
from .base import AbstractModel
from .started import without_curve

_FORMAT = "jaxrates-model"
_VERSION = 1
_DEEPEST = 30


def save(
    path: PathLike,
    model: AbstractModel,
    *,
    fitted_to: Mapping[str, str] | None = None,
    standard_errors: Mapping[str, Any] | None = None,
) -> None:
    """Write a model as readable JSON, exact to the bit. The file appears whole or not at all.

    **Arguments:**

    - `path`: the file to write or replace.
    - `model`: any model whose fields are arrays or modules.
    - `fitted_to`: text about the data, such as `{"history": "10y", "curve_date": "2018-12-31"}`. The commands carry it
        from the file into reports and the records of scenarios.
    - `standard_errors`: those of its fit, for reports.

    **Returns:** `None`.

    **Raises:** `TypeError` for a model that holds a function, and `OSError` if the file cannot be written, or
    would replace one of another kind.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> jxr.save("model.json", model, fitted_to={"history": "10y"})
    >>> print(jxr.load("model.json") == model)
    True
    """
    save_fit(path, model, fitted_to, standard_errors)


def save_fit(
    path: PathLike,
    model: AbstractModel,
    fitted_to: Mapping[str, str] | None,
    errors: Mapping[str, Any] | None,
    **about: Any,
) -> None:
    """`about` has the `command` of the fit, and the hashes of its `files`."""
    if errors:
        # JSON has no number for an infinite error, or for none.
        spread = {name: np.asarray(error, float) for name, error in errors.items()}
        as_json = {
            name: np.where(np.isfinite(one), one.astype(object), one.astype(str)) for name, one in spread.items()
        }
        about["standard_errors"] = {name: error.tolist() for name, error in as_json.items()}
    text = to_json(model, fitted_to, about)
    with replacing(path, MODEL) as file:
        file.write(text.encode())


def load(path: PathLike, classes: Iterable[type] = ()) -> Any:
    """Read a model file, of this release or of an earlier one. It runs no code.

    **Arguments:**

    - `path`: a file from `save` or from a command, or the record beside a scenario set.
    - `classes`: any models and laws of your own that the file holds.

    **Returns:** the model, in the precision of the moment.

    **Raises:** `ValueError` for a file that is damaged, comes from a later release, or holds a class that is not
    listed.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> jxr.save("model.json", model)
    >>> jxr.load("model.json")
    Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01, risk_premium=0)
    """
    if (size := existing_file(path).stat().st_size) > LARGEST_DOCUMENT:
        raise ValueError(
            f"{path} has {size / 1e6:,.0f} MB, and the limit for a model file is {LARGEST_DOCUMENT / 1e6:.0f} MB."
        )
    content = Path(path).read_bytes()
    classes = [classes] if isinstance(classes, type) else list(classes)
    if not all(isinstance(cls, type) for cls in classes):
        raise TypeError(
            "classes must list the classes themselves, as in classes=[MyModel], and not models made of them."
        )
    known: dict[str, type] = {cls.__name__: cls for cls in classes}
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not a model file: its JSON is invalid ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f"{path} is not a jaxrates model file. Make one with the command jaxrates fit, or with save.")
    version = document.get("version")
    if type(version) is int and version > _VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this jaxrates reads ({_VERSION}). "
            "Upgrade jaxrates."
        )
    if version != _VERSION:
        raise ValueError(f"{path} is damaged: its format version is {version!r}.")
    if _is_deeper(document, _DEEPEST):
        raise ValueError(
            f"{path} nests its parts beyond the limit of {_DEEPEST} levels. Wrap a model only once or twice."
        )
    try:
        model = _decode(document.get("model"), known)
        if not isinstance(model, AbstractModel):
            raise ValueError("it holds no model.")
        checked(model)
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{path} does not hold a valid model: {error}") from None
    return model


def load_fitted_to(path: PathLike) -> dict[str, str]:
    """What a file that `load` accepts says of its data."""
    about = json.loads(Path(path).read_bytes()).get("fitted_to")
    return {name: str(text) for name, text in about.items()} if isinstance(about, dict) else {}


def load_fit(path: PathLike) -> dict[str, Any]:
    """What it says of its fit, as `save_fit` wrote that."""
    about = json.loads(existing_file(path).read_bytes()).get("fit")
    kinds = {"standard_errors": dict, "files": dict, "command": str}
    return {
        name: about[name]
        for name, kind in kinds.items()
        if isinstance(about, dict) and isinstance(about.get(name), kind)
    }


def about_data(model: AbstractModel, fitted_to: Mapping[str, str] | None) -> dict[str, str]:
    """With the date of any curve that the model holds."""
    date = None if without_curve(model) is model else getattr(model, "curve").date  # noqa: B009
    given = {name: str(text) for name, text in (fitted_to or {}).items()}
    return given if date is None else given | {"curve_date": str(date)}


def to_json(
    model: AbstractModel, fitted_to: Mapping[str, str] | None = None, fit: Mapping[str, Any] | None = None
) -> str:
    if not isinstance(model, AbstractModel):
        raise TypeError(f"save takes a path and then a model, not {type(model).__name__}. For a fit, pass fit.model.")
    require_static("A model to be saved", model)
    checked(model)
    document = {"format": _FORMAT, "version": _VERSION, "model": _encode(model, "model")}
    document |= {"fitted_to": about} if (about := about_data(model, fitted_to)) else {}
    document |= {"fit": fit} if fit else {}
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _is_deeper(value: Any, levels: int) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return levels < 0 or any(_is_deeper(part, levels - 1) for part in parts if isinstance(part, dict | list))


def _is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("jaxrates._")


def _built_in(name: Any) -> type | None:
    return _built_in_classes().get(name) if isinstance(name, str) else None


@functools.cache
def _built_in_classes() -> dict[str, type]:
    """Found by a search, so that a new model or law needs no entry here."""
    classes = {}
    for package in ("jaxrates._laws", "jaxrates._models"):
        for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            for cls in vars(importlib.import_module(module.name)).values():
                if inspect.isclass(cls) and issubclass(cls, Readable) and cls not in (Readable, Parameterized):
                    classes |= {} if cls.__name__.startswith("Abstract") else {cls.__name__: cls}
    return classes


def _encode(value: Any, path: str) -> Any:
    if isinstance(value, Readable) and _is_built_in(type(value)):
        arguments = {name: _encode(part, f"{path}.{name}") for name, part in value._arguments().items()}
        return {"class": type(value).__name__, **arguments}
    if isinstance(value, eqx.Module) and not _is_built_in(type(value)):
        fields = {
            field.name: _encode(getattr(value, field.name), f"{path}.{field.name}")
            for field in dataclasses.fields(value)
        }
        # A user's constructor may take anything, so the fields themselves are kept, with their types.
        arrays = {
            field.name: "float" if eqx.is_inexact_array(part) else str(part.dtype)
            for field in dataclasses.fields(value)
            if eqx.is_array(part := getattr(value, field.name))
        }
        return {"own_class": type(value).__name__, "fields": fields, "arrays": arrays}
    if isinstance(value, jax.Array | np.ndarray | np.generic) and value.dtype.kind in "fiub":
        return np.asarray(value).tolist()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, tuple | list):
        kind = "tuple" if isinstance(value, tuple) else "list"
        return {kind: [_encode_item(item, f"{path}.{index}") for index, item in enumerate(value)]}
    cure = " Use numbers, a Steps or a module of your own instead." if callable(value) else ""
    raise TypeError(f"Cannot save {path}: it is {'a function' if callable(value) else type(value).__name__}.{cure}")


def _encode_item(item: Any, path: str) -> Any:
    return {"array": _encode(item, path)} if eqx.is_inexact_array(item) else _encode(item, path)


def _decode(value: Any, known: dict[str, type]) -> Any:
    match value:
        case {"class": name, **fields}:
            if (cls := _built_in(name)) is None:
                raise ValueError(f"it names the class {name!r}, which this jaxrates does not have.")
            return cls(**{field: _decode(part, known) for field, part in fields.items()})
        case {"own_class": str(name), "fields": dict(fields), "arrays": dict(arrays)}:
            if name not in known:
                raise ValueError(f"it uses the class {name!r}. In Python, pass it in: load(path, classes=[{name}]).")
            return _assemble(known[name], {field: _decode(part, known) for field, part in fields.items()}, arrays)
        case {"tuple": list(items)}:
            return tuple(_decode(item, known) for item in items)
        case {"list": list(items)}:
            return [_decode(item, known) for item in items]
        case {"array": numbers}:
            return as_floats("An array", numbers)
        case dict():
            raise ValueError(f"the entry with the keys {', '.join(value)} names no class.")
    return value


def _assemble(cls: type, fields: dict[str, Any], arrays: dict[str, str]) -> Any:
    expected = [field.name for field in dataclasses.fields(cls)]
    if set(fields) != set(expected):
        raise ValueError(f"{cls.__name__} has the fields {', '.join(expected)}, but the file has {', '.join(fields)}.")
    module = object.__new__(cls)
    for name, value in fields.items():
        if name in arrays:
            value = as_floats(name, value) if arrays[name] == "float" else jax.numpy.asarray(value, arrays[name])
        object.__setattr__(module, name, value)
    return module


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key!r} appears twice")
        entries[key] = value
    return entries
