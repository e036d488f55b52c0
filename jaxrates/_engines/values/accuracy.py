"""No answer leaves the engine of values without an estimate of its error.

The renewal equation gives its own, from its residuals. For a grid or a rule of quadrature it is the difference from one
three quarters as fine. A concrete answer is refined until the estimate is small, and otherwise refused. A traced one
cannot be refined, and is NaN if its error passes `LIMIT`.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, PyTree

from ..._core.arguments import Floats, float_dtype, is_traced, nan_unless
from ..._numerics.compiling import compiled, sharing_traces
from ..._numerics.grids import PROBES, Fineness
from ..._numerics.special import ratio

LIMIT = 1e-3
"""Of a moment. Yields are measured against `YIELD_SIZE`, which makes it a basis point for them."""
YIELD_SIZE = 0.1
SMALL_RATE = 0.01
"""The error of a smaller rate is measured against this one."""

_CAUTION = 2
"""Two solves can differ by less than the error of the finer, before they begin to converge."""
_PASSES = np.array([(False, False), (False, True), (True, False), (True, True)])
"""Those of a grid: whether each is coarse, and whether it takes the longer steps."""
# `jit` tells traces apart by these, so what a search has traced without estimates is never reused outside it.
_UNCHECKED_SHARE, _IS_STRICT = jax.make_user_context(None), jax.make_user_context(False)


def without_estimates(share: float = 1.0) -> contextlib.AbstractContextManager:
    """For a search, which checks only its result: traced answers come unchecked, from this share of the resolution."""
    return _UNCHECKED_SHARE(share)


def as_if_concrete() -> contextlib.AbstractContextManager:
    """For the check of a batch of fits: a traced answer is NaN wherever a concrete one would be refined."""
    return _IS_STRICT(True)


class Estimate(eqx.Module):
    """The result of one solve."""

    value: Floats
    size: Floats | float | None = None
    """What its error is measured against: `None` for a closed form, and infinite where it is NaN by right."""
    error: Floats | float = 0.0
    """Any part of the error that a coarser solve would not show."""
    tolerance: Floats | float = 1e-6
    fault: Any = None
    distrust: Floats | float = 0.0
    """The multiple of an extrapolation's own correction that counts as error, where its order is in doubt."""
    passes: int = eqx.field(static=True, default=1)
    refinements: tuple[float, ...] = eqx.field(static=True, default=(1,))


Kernel = Callable[..., Estimate]
"""A function of a `Fineness` and of further arguments."""


def solved(kernel: Kernel, *arguments: Any, resolution: float, advice: str | None) -> Floats:
    """The kernel's value. With no `advice` to give, what stays too inaccurate is NaN in place of an error."""
    factor, share = 1, _UNCHECKED_SHARE.value
    while True:
        estimate = _with_error(kernel, resolution * factor * (share or 1), arguments, share is None)
        value = nan_unless(estimate.fault is None or estimate.fault.require_none(), estimate.value)
        if estimate.size is None:
            return value
        # Rounding in 32 bits leaves no room for more than a traced call asks.
        tolerance = estimate.tolerance if float_dtype() == np.float64 else LIMIT
        if is_traced(estimate):
            return nan_unless(estimate.error <= (tolerance if _IS_STRICT.value else LIMIT / _CAUTION), value)
        excess = np.asarray(estimate.error) / np.asarray(tolerance)
        if np.all(excess <= 1):
            return value
        finer = [later for later in estimate.refinements if later > factor]
        if not finer:
            break
        # What is still not finite has one more try, since the finest solve may be by another method.
        factor = finer[0 if factor == 1 or np.all(np.isfinite(excess)) else -1]
    if advice is None:
        return nan_unless(excess <= 1, value)
    if not np.all(np.isfinite(excess)):
        raise ValueError(f"The answer is not finite, or is beyond the range of floating point. {advice}")
    precision = "" if float_dtype() == np.float64 else " 64-bit floats (jax_enable_x64) may also help."
    raise ValueError(
        f"The grid is too coarse for this answer: at resolution {resolution * factor:g} its estimated error is "
        f"still {excess.max():.2g} times too large. {advice}{precision}"
    )


@compiled
def _with_error(kernel: Kernel, resolution: float, arguments: tuple, is_checked: bool) -> Estimate:
    """The estimate, with its whole error as a share of its size."""
    arrays, rest = eqx.partition(arguments, eqx.is_array)

    def once(arrays: PyTree, is_coarse: ArrayLike, is_halved: ArrayLike, probe: ArrayLike | None = None) -> Estimate:
        # A grid's coarser solve takes all the errors of any renewal equation inside it.
        probe = jnp.broadcast_to(is_coarse if probe is None else probe, PROBES) if is_checked else None
        # With no context of its own, one trace serves any transformation.
        with _UNCHECKED_SHARE(None), _IS_STRICT(False), sharing_traces():
            fineness = Fineness(resolution, jnp.asarray(is_coarse), jnp.asarray(is_halved), probe)
            return _traced(kernel, fineness, eqx.combine(arrays, rest))

    passes = jax.eval_shape(once, arrays, np.False_, np.False_).passes
    if passes == 4 and is_checked:
        stacked = _all_passes(arrays, once=once)
        fine = _extrapolated(stacked, 0)
        gap = abs(fine.value - _extrapolated(stacked, 2).value)
    elif passes == 4:
        fine, gap = _extrapolated(_in_turn(once, arrays, _PASSES[:2]), 0), 0.0
    elif passes == 2 and is_checked:
        fine, gap = _probed(functools.partial(once, arrays))
    else:
        fine, gap = once(arrays, np.False_, np.False_), 0.0
    if fine.size is None:
        return fine
    error, size = lax.stop_gradient((gap + fine.error, abs(fine.size)))
    share = jnp.where(jnp.isinf(size) | (error == 0), 0, ratio(error, size, jnp.inf))
    return eqx.tree_at(lambda estimate: estimate.error, fine, share)


@eqx.filter_jit
def _traced(kernel: Kernel, fineness: Fineness, arguments: tuple) -> Estimate:
    return kernel(fineness, *arguments)


def _probed(once: Callable[..., Estimate]) -> tuple[Estimate, Floats]:
    """The answer, and how far a coarser rule and each of the solver's own errors move it.

    They are one batch, so only what comes after a rule or an error is computed more than once.
    """
    probes = np.eye(PROBES + 1, PROBES, -1, bool)
    by_probe = jax.vmap(lambda is_coarse, probe: once(is_coarse, np.False_, probe), (None, 0))
    stacked = jax.vmap(by_probe, (0, None))(np.array([False, True]), probes)
    estimate = jax.tree.map(lambda rows: rows[0, 0], stacked)
    values = lax.stop_gradient(stacked.value)
    return estimate, abs(values[1, 0] - values[0, 0]) + abs(values[0, 1:] - values[0, 0]).sum(0)


def _in_turn(once: Callable[..., Estimate], arrays: PyTree, flags: np.ndarray) -> Estimate:
    return lax.map(lambda pair: once(arrays, *pair), tuple(flags.T))


@eqx.filter_custom_jvp
def _all_passes(arrays: PyTree, *, once: Callable[..., Estimate]) -> Estimate:
    return _in_turn(once, arrays, _PASSES)


@_all_passes.def_jvp
def _all_passes_jvp(primals: Any, tangents: Any, *, once: Callable[..., Estimate]) -> Any:
    # A gradient through a loop over the passes has twice the kernels of one through a batch of them.
    def together(arrays: PyTree) -> Estimate:
        return jax.vmap(functools.partial(once, arrays))(*_PASSES.T)

    return eqx.filter_jvp(together, primals, tangents)


def _extrapolated(stacked: Estimate, first: int) -> Estimate:
    """Richardson's extrapolation from a pass and the next, for a scheme of second order."""
    estimate = jax.tree.map(lambda rows: rows[first], stacked)
    correction = (estimate.value - stacked.value[first + 1]) / 3
    error = estimate.error + lax.stop_gradient(estimate.distrust * abs(correction))
    return dataclasses.replace(estimate, value=estimate.value + correction, error=error)
