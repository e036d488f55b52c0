"""Compilation with XLA's options for a CPU, which only a program that is not part of another can take."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

from .._core.arguments import is_traced
from .._core.resources import on_cpu

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`equinox.filter_jit`, for a program of many small kernels.

    XLA's older code generator compiles those in about half the time. It gains nothing from JAX 0.11 on.
    """
    nested = eqx.filter_jit(function)

    @functools.cache
    def alone() -> Callable[..., Result]:
        options = supported({"xla_cpu_use_fusion_emitters": False}) if jax.__version_info__ < (0, 11) else None
        return eqx.filter_jit(function, compiler_options=options)  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        is_alone = on_cpu() and not is_traced((arguments, options)) and not is_traced(probe())
        with sharing_traces():
            return (alone() if is_alone else nested)(*arguments, **options)

    return call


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
