"""Compilation with XLA's options for a CPU, which only a program that is not part of another can take."""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any, Generic, ParamSpec, TypeVar

import equinox as eqx
import jax

from .._core.arguments import is_traced
from .._core.resources import on_cpu
from .._core.traces import kept_trace, uncommitted

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

ONE_CORE = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""XLA would split each small kernel between cores, at a loss."""
_RARELY = 100_000


class of_small_kernels(Generic[Arguments, Result]):
    """`equinox.filter_jit`, for a program of many small kernels. Called by itself, it compiles in half the time."""

    def __init__(self, function: Callable[Arguments, Result]) -> None:
        @functools.wraps(function)
        def traced(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            with _collecting_rarely():
                return jax.tree.map(_strongly_typed, function(*arguments, **options))

        self._traced, self._nested = traced, eqx.filter_jit(traced)

    def __call__(self, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with sharing_traces():
            program = self._for((arguments, options))
            result = program(*arguments, **options)
        return result if program is self._nested else uncommitted(result)

    def trace(self, *arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        """Do Python's part of a first call, and leave XLA's, which lets other threads run."""
        with sharing_traces():
            self._for((arguments, options)).lower(*arguments, **options)

    def _for(self, arguments: Any) -> Any:
        return self._nested if not on_cpu() or is_traced(arguments) or is_traced(probe()) else self._alone

    @functools.cached_property
    def _alone(self) -> Any:
        return eqx.filter_jit(kept_trace(self._traced), compiler_options=_options())  # pyright: ignore[reportCallIssue]


def _strongly_typed(leaf: Any) -> Any:
    """A kept program forgets weak types, and must give the same results as any other."""
    return leaf.astype(leaf.dtype) if isinstance(leaf, jax.Array) and jax.typeof(leaf).weak_type else leaf


@functools.cache
def _options() -> dict[str, Any] | None:
    older_generator = {"xla_cpu_use_fusion_emitters": False} if metadata.version("jaxlib") < "0.11" else {}
    return supported(ONE_CORE | older_generator)


@contextlib.contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Tracing makes millions of lasting objects, and would spend a quarter of its time scanning them for garbage."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _RARELY:
        yield
        return
    gc.set_threshold(_RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def at_once(function: Callable[..., Result], *arguments: Any) -> Result:
    """A call that has a concrete result if its arguments are concrete, even inside `jit`."""
    # Elsewhere this context would only compile each constant of the function by itself.
    is_needed = not is_traced(arguments) and is_traced(probe())
    with jax.ensure_compile_time_eval() if is_needed else contextlib.nullcontext():
        return function(*arguments)


def sharing_traces() -> contextlib.AbstractContextManager:
    """JAX's rules of differentiation run with an empty mesh where other code has none, and would trace all again."""
    return jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh())


def supported(options: dict[str, Any]) -> dict[str, Any] | None:
    """Another version of XLA may lack these options, which change no result."""
    try:
        jax.jit(lambda: 0, compiler_options=options)()
    except jax.errors.JaxRuntimeError:
        return None
    return options


@jax.jit
def probe() -> Any:
    """Inside `jit` this is traced, as is any computation on concrete inputs."""
    return 0
