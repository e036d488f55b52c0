"""The same paths under a semi-Markov chain, several times as fast, where a step is a linear map of the factors.

Switches do not depend on the factors, so the maps of the few steps that hold any are worked out first, one switch of
every path at a time.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ..._core.arguments import Floats
from ..._numerics.draws import Draws
from ..._numerics.loops import either, repeat_while
from ..._numerics.special import pick
from ..process import Factors, Process, Shocks
from .run import Run, Track
from .switching import Sojourn, Switching, shocks_to_switch

Moved = tuple[Factors, Floats | None]
"""The factors, and the integral of the rate if that is recorded."""


class _Map(NamedTuple):
    """From the factors when a step began to what they have become."""

    constant: Moved
    slopes: tuple[Moved, ...]
    """One for each factor."""

    @classmethod
    def identity(cls, factors: int, shape: tuple[int, ...], run: Run) -> "_Map":
        def unit(which: int) -> Moved:
            integral = jnp.zeros(shape) if "discount" in run.record else None
            return tuple(jnp.full(shape, float(factor == which)) for factor in range(factors)), integral

        return cls(unit(-1), tuple(map(unit, range(factors))))

    def then(self, process: Process, length: Floats, shocks: Shocks) -> "_Map":
        transition = process.transition(jnp.zeros_like(length), length)
        constant, linear = jax.linearize(lambda moved: _advance(process, transition, moved, shocks), self.constant)
        return _Map(constant, tuple(map(linear, self.slopes)))

    def at(self, start: Moved) -> Moved:
        def combined(constant: Floats, *slopes: Floats) -> Floats:
            return sum((slope * factor for slope, factor in zip(slopes, start[0], strict=True)), constant)

        factors, gain = jax.tree.map(combined, self.constant, *self.slopes)
        return factors, None if gain is None else start[1] + gain


class _Steps(NamedTuple):
    """By step and path, with a spare row for switches past the end. Where a step has no switch, `regime` is −1."""

    regime: Int[Array, "rows paths"]
    began: Floats | None
    map: _Map


class _Progress(NamedTuple):
    sojourn: Sojourn
    row: Int[Array, " paths"]
    """The step of each path's last switch."""
    so_far: _Map
    """From the start of that step to the switch."""
    steps: _Steps


def sample_linear(switching: Switching, process: Process, run: Run, draws: Draws) -> Track:
    first, shape, count = switching.first(draws), (run.steps + 1, draws.paths), len(switching.factors)
    shocks = process.draw(draws, 0, run.steps + 1, 0, "discount" in run.record)
    began = jnp.zeros(shape) if "ages" in run.record else None
    blank = _Steps(jnp.full(shape, -1, jnp.int32), began, _Map.identity(count, shape, run))
    end = repeat_while(
        lambda _, progress: (progress.sojourn.ends <= run.times[-1]).any(),
        functools.partial(_switch, run),
        (switching, process, draws, shocks),
        _Progress(first, jnp.full(draws.paths, -1, jnp.int32), _Map.identity(count, shape[1:], run), blank),
    )
    lengths = jnp.full(len(switching.regime), run.dt)
    whole = process.in_regime(jnp.arange(len(lengths))).transition(0 * lengths, lengths)

    def advance(now: tuple[Moved, Array, Floats | None], inputs: tuple[_Steps, Shocks]) -> tuple[Any, ...]:
        (moved, regime, began), (step, shocks) = now, inputs
        transition = jax.tree.map(lambda part: pick(jnp.broadcast_to(part, lengths.shape), regime), whole)
        plain = _advance(process, transition, moved, shocks)
        return either(step.regime >= 0, (step.map.at(moved), step.regime, step.began), (plain, regime, began))

    factors = tuple(jnp.where(end.sojourn.ends > run.times[-1], x, jnp.nan) for x in switching.factors)
    start = (factors, jnp.zeros(draws.paths) if "discount" in run.record else None)
    (factors, integrals), regimes, began = run.evolve(
        advance, (start, first.regime, None if began is None else first.began), (end.steps, shocks)
    )
    ages = None if began is None else run.times[:, None] - began
    return Track(factors, regimes, ages, None if integrals is None else jnp.exp(-integrals))


def _advance(process: Process, transition: Any, moved: Moved, shocks: Shocks) -> Moved:
    factors, gain = process.advance(transition, moved[0], shocks)
    return factors, None if moved[1] is None else moved[1] + gain


def _switch(run: Run, given: tuple[Switching, Process, Draws, Shocks], progress: _Progress) -> _Progress:
    (switching, process, draws, shocks), (sojourn, last_row, so_far, steps) = given, progress
    times, path = jnp.asarray(run.times), jnp.arange(draws.paths)
    # A switch on a date belongs to the step that ends there.
    near = jnp.clip(jnp.round(sojourn.ends / run.dt), 0, run.steps).astype(jnp.int32)
    row = jnp.maximum(near - (sojourn.ends <= times[near]), 0)
    date, closes = jnp.minimum(sojourn.ends, times[-1]), times[jnp.minimum(row + 1, run.steps)]

    so_far = either(row == last_row, so_far, _Map.identity(len(so_far.slopes), (), run))
    before = date - jnp.where(sojourn.began > times[row], jnp.minimum(sojourn.began, date), times[row])
    so_far = so_far.then(process.in_regime(sojourn.regime), before, shocks_to_switch(process, run, draws, sojourn))
    sojourn = switching.next(draws, sojourn)
    # A further switch in the same step will write over this.
    whole = so_far.then(process.in_regime(sojourn.regime), closes - date, tuple(part[row, path] for part in shocks))
    step = _Steps(sojourn.regime, None if steps.began is None else date, whole)
    steps = jax.tree.map(lambda rows, new: rows.at[row, path].set(new, unique_indices=True), steps, step)
    return _Progress(sojourn, row, so_far, steps)
