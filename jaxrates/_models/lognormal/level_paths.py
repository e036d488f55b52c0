"""Paths of the level of `RandomizedRegimes`.

Switches do not depend on the shocks, so they are drawn first, a few per path at a time, and added to
the steps in which they fall. The cost then follows the number of switches, and a step may hold any
number of them. The engines' sampler would serve, but draws in another order, and a key must keep its paths.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar, no_gradient
from ..._engines.node import Node
from ..._engines.paths.run import Records, Run
from ..._laws.base import AbstractLevel
from ..._numerics.draws import Draws
from ..._numerics.loops import repeat_while
from ..._numerics.special import decayed_time
from ..._numerics.waits import Quantiles

_JUMPS = (
    "Ages and states jump at a switch, so their gradient would be biased. Leave out those records, nodes and tenors."
)
_AT_ONCE = 8
_WAITS, _LEVELS, _FIRST_LENGTH, _FIRST_SHARE, _FIRST_LEVEL = range(2, 7)


ByPath = Float[Array, " paths"]


class RandomWaits(NamedTuple):
    first: Quantiles
    """What is left of today's regime or, where its age is not known, its whole length."""
    age: Floats | None
    """One number, or equally likely ones, each with its own table."""
    later: Quantiles

    def today(self, draws: Draws) -> tuple[ByPath, ByPath]:
        """When today's regime began, and when it ends."""
        row = () if self.age is None or not self.age.ndim else (_any_of(self.age, draws, _FIRST_SHARE),)
        length = self.first(draws.logistic(_FIRST_LENGTH, 1)[0], row)
        if self.age is not None:
            return jnp.broadcast_to(-self.age[row], length.shape), length
        share = draws.uniform(_FIRST_SHARE, 1)[0]
        return (share - 1) * length, share * length

    def after(self, draws: Draws, drawn: Int[Array, ""], date: ByPath) -> Float[Array, "switches paths"]:
        """The dates of the next few switches after switch number `drawn`, which falls on `date`."""
        return date + jnp.cumsum(self.later(draws.logistic(_WAITS, _AT_ONCE, drawn)), axis=0)


class KnownWaits(NamedTuple):
    dates: Float[Array, " switches"]
    age: Any

    def today(self, draws: Draws) -> tuple[ByPath, ByPath]:
        return jnp.full(draws.paths, -self.age), jnp.full(draws.paths, self.dates[0])

    def after(self, draws: Draws, drawn: Int[Array, ""], date: ByPath) -> Float[Array, "switches paths"]:
        known = jnp.pad(self.dates[1:], (0, _AT_ONCE + 1), constant_values=1e9)
        return jnp.broadcast_to(lax.dynamic_slice_in_dim(known, drawn, _AT_ONCE)[:, None], (_AT_ONCE, draws.paths))


class Switches(NamedTuple):
    """The state of the loop over switches."""

    drawn: Int[Array, ""]
    next_date: Float[Array, " paths"]
    log_level: Float[Array, " paths"]
    changes: dict[str, Array]
    """By step and path, with two spare rows for switches past the end."""


class LevelPaths(NamedTuple):
    speed: Scalar
    today: Float[Array, " levels"]
    """Equally likely logarithms of today's level over the mean of new ones."""
    new_level: AbstractLevel
    waits: RandomWaits | KnownWaits

    @classmethod
    def of(cls, process: Any, node: Node, waits: RandomWaits | KnownWaits) -> "LevelPaths":
        return cls(process.model.speed, process.log_levels(node), process.model.new_level, waits)

    def sample(self, run: Run, draws: Draws) -> tuple[Float[Array, " paths"], Float[Array, "rows paths"], Records]:
        """The log level that the steps revert to, as its start and its change at each step, and the records.

        The start is NaN for a path with more switches than the loop can draw.
        """
        if run.record & {"ages", "states"}:
            self = self._replace(waits=no_gradient(self.waits, _JUMPS))
        began, first = self.waits.today(draws)
        level = self.today[0 if len(self.today) == 1 else _any_of(self.today, draws, _FIRST_LEVEL)]
        blank = jnp.zeros((run.steps + 2, draws.paths))
        blanks = {"target": blank, "states": blank, "ages": blank + began, "regimes": blank.astype(jnp.int32)}
        changes = {name: blanks[name] for name in blanks if name in run.record | {"target"}}

        def unfinished(_: tuple, state: Switches) -> Array:
            return (state.next_date <= _horizon(run)).any()

        start = Switches(jnp.int32(0), first, jnp.full(draws.paths, level), changes)
        end = repeat_while(unfinished, functools.partial(_switch, run), (self, draws), start)

        records = {}
        for name, combine, today in (
            ("regimes", jnp.add, 0),
            ("states", jnp.add, level),
            ("ages", jnp.maximum, began),
        ):
            if name in run.record:
                rows = end.changes[name]
                records[name] = run.evolve(combine, jnp.full(draws.paths, today, rows.dtype), rows)
        if "ages" in records:
            records["ages"] = jnp.maximum(run.times[:, None] - records["ages"], 0)
        start_level = jnp.where(end.next_date > _horizon(run), level, jnp.nan)
        return start_level, end.changes["target"], records


def _any_of(values: Floats, draws: Draws, stream: int) -> Int[Array, " paths"]:
    return (len(values) * draws.uniform(stream, 1)[0]).astype(jnp.int32)


def _horizon(run: Run) -> float:
    return (run.steps + 1e-9) * run.dt


def _switch(run: Run, given: tuple[LevelPaths, Draws], state: Switches) -> Switches:
    model, draws = given
    ends = model.waits.after(draws, state.drawn, state.next_date)
    dates = jnp.concatenate([state.next_date[None], ends[:-1]])
    levels = model.new_level._draw_log_relative(draws, _LEVELS, _AT_ONCE, state.drawn)
    jumps = jnp.diff(levels, axis=0, prepend=state.log_level[None])

    # A switch on a grid date belongs to the step that ends there, and to the records of that date.
    slack = 4 * jnp.finfo(dates.dtype).eps
    step = jnp.clip(jnp.ceil(dates / run.dt * (1 - slack)) - 1, 0, run.steps)
    left = jnp.clip((step + 1) * run.dt - dates, -run.dt, run.dt)
    share = decayed_time(model.speed, left) / decayed_time(model.speed, jnp.asarray(run.dt))
    share = jnp.where(step < run.steps, share, 0)

    row, path = step.astype(jnp.int32), jnp.arange(draws.paths)
    changes = dict(state.changes)
    changes["target"] = changes["target"].at[row, path].add(share * jumps).at[row + 1, path].add((1 - share) * jumps)
    if "states" in changes:
        changes["states"] = changes["states"].at[row, path].add(jumps)
    if "regimes" in changes:
        changes["regimes"] = changes["regimes"].at[row, path].add(1)
    if "ages" in changes:
        changes["ages"] = changes["ages"].at[row, path].max(dates)
    return Switches(state.drawn + _AT_ONCE, ends[-1], levels[-1], changes)
