"""Traced programs, kept in the cache of compiled code.

JAX finds compiled code by the text of its program, so a new process must still trace and lower it, which takes about
half as long as compiling. An entry here has that text, under a name that covers all that the trace could depend on.
Only programs made of the library's own classes are kept, since nothing says when other code has changed.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import types
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax import export
from jaxtyping import Array, PyTree

from .arguments import is_traced
from .cache import private_cache
from .files import replacing
from .software import fingerprint, is_as_loaded

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_KNOWN_MODULES = ("jaxrates", "builtins", "copyreg", "equinox", "numpy")
_CONTEXTS: list[Any] = []


def trace_context(default: Any) -> Any:
    """A setting that changes what is traced. Programs in memory and on disk are told apart by it."""
    _CONTEXTS.append(context := jax.make_user_context(default))
    return context


def kept_trace(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For the whole body of a `jit` that no transformation surrounds: a kept program cannot be transformed."""

    @functools.wraps(function)
    def looked_up(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        arrays, outline = _taken_apart((arguments, options))
        if not is_traced(arrays) or (entry := _entry(function, arrays, outline)) is None:
            return function(*arguments, **options)
        program, result = _read(entry) or _traced(function, arrays, outline, entry)
        return _filled(result, program(*arrays))

    return looked_up


def uncommitted(result: PyTree) -> PyTree:
    """A kept program ties its results to the device, and whatever took those would then compile a second time."""
    if private_cache() is None or jax.device_count() > 1:
        return result
    arrays, outline = _taken_apart(result)
    return _filled(outline, jax.device_put([np.asarray(array) for array in arrays], may_alias=True))


def _traced(function: Callable, arrays: list[Array], outline: PyTree, entry: Path) -> tuple[Callable, PyTree]:
    """The program on flat arrays, and the outline of its result."""
    outlines = []

    @jax.jit
    def flat(*arrays: Array) -> list[Array]:
        arguments, options = _filled(outline, arrays)
        results, found = _taken_apart(function(*arguments, **options))
        outlines.append(found)
        return results

    kinds = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=jax.typeof(x).weak_type) for x in arrays]
    # The function's own errors are raised here. Those of keeping it only cost the next process some time.
    flat.trace(*kinds)
    with contextlib.suppress(Exception):
        content = zlib.compress(pickle.dumps((export.export(flat)(*kinds).serialize(), outlines[0])), 1)
        if is_as_loaded():
            with replacing(entry) as stream:
                stream.write(content)
    # Later processes find the compiled code only if this one compiles the very same text.
    return _read(entry) or (flat, outlines[0])


def _read(entry: Path) -> tuple[Callable, PyTree] | None:
    try:
        text, outline = pickle.loads(zlib.decompress(entry.read_bytes()))
        return export.deserialize(text).call, outline
    except (OSError, zlib.error, ImportError):
        return None


def _entry(function: Callable, arrays: list[Array], outline: PyTree) -> Path | None:
    if (folder := private_cache()) is None or jax.device_count() > 1 or (software := fingerprint()) is None:
        return None
    settings = repr(sorted(jax.config.values.items())), [context.value for context in _CONTEXTS]
    kinds = [(x.shape, str(x.dtype), jax.typeof(x).weak_type) for x in arrays]
    try:
        _Describer(text := io.BytesIO()).dump((function.__module__, function.__qualname__, outline, kinds, settings))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    name = hashlib.sha256(software + jax.default_backend().encode() + text.getvalue()).hexdigest()
    return folder / f"traced_{function.__name__}-{name}-cache"


class _Describer(pickle.Pickler):
    """It writes equal values alike in every process, and refuses any that involve another's code."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.fast = True

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, jax.tree_util.PyTreeDef):
            return "tree", obj.node_data(), obj.children()
        if isinstance(obj, frozenset):
            return "set", sorted(obj)
        code = obj if isinstance(obj, type | types.FunctionType | types.BuiltinFunctionType) else type(obj)
        if (code.__module__ or "").partition(".")[0] not in _KNOWN_MODULES:
            raise pickle.PicklingError(f"{code} may change between processes.")
        return None


def _taken_apart(tree: PyTree) -> tuple[list[Array], PyTree]:
    """Its arrays, and its outline, which has an ellipsis in the place of each."""
    outline = jax.tree.map(lambda leaf: ... if eqx.is_array(leaf) else leaf, tree)
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_array(leaf)], outline


def _filled(outline: PyTree, arrays: Iterable[Array]) -> PyTree:
    remaining = iter(arrays)
    return jax.tree.map(lambda leaf: next(remaining) if leaf is ... else leaf, outline)
