"""Paths of `SemiMarkov`: exact transitions from each switch or date to the next."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.draws import Draws, choose
from ..._numerics.grids import Rule
from ..._numerics.loops import repeat_while
from ..._numerics.motion import STREAMS
from ..._numerics.waits import Quantiles, quantiles
from ..dynamics import AbstractDynamics
from ..simulation.run import Records, Run
from .chain import Ages, Chain

_WAITS, _EXITS, _START = range(2 * STREAMS, 2 * STREAMS + 3)

ByPath = Float[Array, " paths"]
Regimes = Int[Array, " paths"]


class Stays(NamedTuple):
    """Draws how a stay ends."""

    chances: Float[Array, "regimes regimes"]
    waits: Quantiles

    @classmethod
    def of(cls, chain: Chain, ages: Ages) -> "Stays":
        _, chances, by_exit = chain.given_age(ages)
        return cls(
            chances, chain.each(lambda law, age: quantiles(lambda t: law.log_density(age + t), law.mean), by_exit)
        )

    def draw(self, draws: Draws, regime: Regimes, number: Regimes) -> tuple[Regimes, ByPath]:
        following = choose(self.chances, draws.uniform(_EXITS, 1, number)[0], regime)
        law = (regime, following if self.waits.first.shape[1] > 1 else 0)
        return following, self.waits(draws.logistic(_WAITS, 1, number)[0], law)


class State(NamedTuple):
    clock: ByPath
    rate: ByPath
    integral: ByPath
    regime: Regimes
    began: ByPath
    ends: ByPath
    following: Regimes
    switches: Regimes


class Switching(NamedTuple):
    """All that a path needs, besides its draws."""

    dynamics: AbstractDynamics
    table: Any
    rule: Rule | None
    regime: Ages
    ages: Ages
    first: Stays
    later: Stays

    def today(self, draws: Draws) -> State:
        zeros, none = jnp.zeros(draws.paths), jnp.zeros(draws.paths, jnp.int32)
        regime = choose(self.regime, draws.uniform(_START, 1)[0])
        following, ends = self.first.draw(draws, regime, none)
        return State(zeros, zeros + self.dynamics.r0, zeros, regime, -self.ages[regime], ends, following, none)

    def switched(self, draws: Draws, state: State) -> State:
        """In the next regime, with the end of its stay drawn."""
        following, wait = self.later.draw(draws, state.following, state.switches + 1)
        return state._replace(
            regime=state.following,
            began=state.ends,
            ends=state.ends + wait,
            following=following,
            switches=state.switches + 1,
        )

    def sample(self, run: Run, draws: Draws) -> Records:
        def step(state: State, inputs: tuple[Scalar, tuple[Floats, ...]]) -> State:
            date, noise = inputs
            state = repeat_while(_any_due, functools.partial(_switch, run), (self, draws, date), state)
            state = self._advance(run, state, date, noise)
            return state._replace(rate=jnp.where(state.ends > date, state.rate, jnp.nan))

        states = run.evolve(step, self.today(draws), (run.times[1:], self.noise(run, draws, 0, run.steps, 0)))
        ages = states.clock - states.began
        return {"rates": states.rate, "discount": jnp.exp(-states.integral), "regimes": states.regime, "ages": ages}

    def noise(self, run: Run, draws: Draws, stream: int, count: int, start: Any) -> tuple[Floats, ...]:
        motion = self.dynamics._motion(self.rule, regime=jnp.int32(0), table=self.table)
        return motion.noise(draws, stream, count, start, "discount" in run.record)

    def noise_to_switch(self, run: Run, draws: Draws, state: State) -> tuple[Floats, ...]:
        return tuple(part[0] for part in self.noise(run, draws, STREAMS, 1, state.switches))

    def _advance(self, run: Run, state: State, until: Floats, noise: tuple[Floats, ...]) -> State:
        motion = self.dynamics._motion(self.rule, run.risk_neutral, state.regime, self.table)
        rate, integral = motion.advance(state.clock - state.began, until - state.clock, state.rate, noise)
        return state._replace(clock=jnp.broadcast_to(until, rate.shape), rate=rate, integral=state.integral + integral)


def _any_due(given: tuple[Switching, Draws, Scalar], state: State) -> Array:
    return (state.ends <= given[2]).any()


def _switch(run: Run, given: tuple[Switching, Draws, Scalar], state: State) -> State:
    """Take every path with a switch before the date to that switch."""
    model, draws, date = given
    moved = model._advance(run, state, jnp.minimum(state.ends, date), model.noise_to_switch(run, draws, state))
    moved = model.switched(draws, moved)
    return State(*(jnp.where(state.ends <= date, new, old) for new, old in zip(moved, state, strict=True)))
