"""Paths under a semi-Markov chain: the process steps from each switch or date to the next."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar, no_gradient
from ..._numerics.draws import Draws, choose
from ..._numerics.loops import either, repeat_while
from ..._numerics.waits import Quantiles, quantiles
from ..node import Node, known_ages
from ..process import STREAMS, Factors, Process, Shocks
from ..sojourns import Sojourns
from .run import Run, Track

NO_GRADIENT = (
    "Paths jump as a switch of regime moves or changes, so this gradient would be biased. Simulate with "
    'record=["weights"] and weigh the mean over paths by scenarios.weights, or differentiate a question.'
)
_WAITS, _EXITS, _START, _AGE = range(2 * STREAMS, 2 * STREAMS + 4)

ByPath = Float[Array, " paths"]
Indices = Int[Array, " paths"]


class Sojourn(NamedTuple):
    """The sojourn that each path is in."""

    regime: Indices
    began: ByPath
    ends: ByPath
    following: Indices
    number: Indices
    wait: ByPath
    """What was left of it when it was drawn, with all its digits."""


class Switching(NamedTuple):
    """Draws sojourns. The tables have a row for each age that today's may have, and a last one for later ones."""

    factors: Float[Array, " factors"]
    regime: Float[Array, " regimes"]
    ages: Float[Array, "rows regimes"]
    probabilities: Float[Array, "rows regimes regimes"]
    waits: Quantiles

    @classmethod
    def of(cls, sojourns: Sojourns, node: Node, is_weighted: bool) -> "Switching":
        """If paths are weighted, the weights carry the gradient of the draws."""
        ages = known_ages(node)
        assert ages is not None
        drawn = (sojourns, node.regime, ages := jnp.pad(ages, [(0, 1), (0, 0)]))
        sojourns, regime, fixed_ages = jax.lax.stop_gradient(drawn) if is_weighted else no_gradient(drawn, NO_GRADIENT)
        _, probabilities, by_exit = sojourns.given_age(fixed_ages)

        def tables(ages: Floats) -> Quantiles:
            return sojourns.each(lambda law, age: quantiles(lambda t: law.log_density(age + t), law.mean), ages)

        return cls(node.factors, regime / regime.sum(), ages, probabilities, jax.vmap(tables)(by_exit))

    def first(self, draws: Draws) -> Sojourn:
        regime, row = choose(self.regime, draws.uniform(_START, 1)[0]), self.first_row(draws)
        return self._draw(draws, row, regime, -self.ages[row, regime], jnp.zeros(draws.paths), jnp.zeros_like(regime))

    def first_row(self, draws: Draws) -> Indices | int:
        rows = len(self.ages) - 1
        return 0 if rows == 1 else (rows * draws.uniform(_AGE, 1)[0]).astype(jnp.int32)

    def next(self, draws: Draws, sojourn: Sojourn) -> Sojourn:
        return self._draw(draws, len(self.ages) - 1, sojourn.following, sojourn.ends, sojourn.ends, sojourn.number + 1)

    def sample(self, process: Process, run: Run, draws: Draws) -> Track:
        def step(state: _State, inputs: tuple[Scalar, Shocks, Floats | None]) -> _State:
            date, shocks, scores = inputs
            state = repeat_while(_any_due, functools.partial(_switch, run), (self, process, draws, scores, date), state)
            state = _advance(run, process, state, date, shocks, scores)
            return state._replace(
                factors=tuple(jnp.where(state.sojourn.ends > date, x, jnp.nan) for x in state.factors)
            )

        zeros, integrate = jnp.zeros(draws.paths), "discount" in run.record
        start = _State(zeros, tuple(zeros + x for x in self.factors), zeros if integrate else None, self.first(draws))
        states = run.evolve(step, start, (run.times[1:], process.draw(draws, 0, run.steps, 0, integrate), draws.given))
        discount = jnp.exp(-states.integral) if integrate else None
        return Track(states.factors, states.sojourn.regime, states.clock - states.sojourn.began, discount)

    def _draw(
        self, draws: Draws, row: Indices | int, regime: Indices, began: ByPath, now: ByPath, number: Indices
    ) -> Sojourn:
        probabilities, source = (
            (self.probabilities[row], regime)
            if isinstance(row, int)
            else (self.probabilities.reshape(-1, len(self.regime)), row * len(self.regime) + regime)
        )
        following = choose(probabilities, draws.uniform(_EXITS, 1, number)[0], source)
        law = (row, regime, following if self.waits.first.shape[-1] > 1 else 0)
        wait = self.waits(draws.logistic(_WAITS, 1, number)[0], law)
        return Sojourn(regime, began, now + wait, following, number, wait)


def shocks_to_switch(process: Process, run: Run, draws: Draws, sojourn: Sojourn) -> Shocks:
    """That of the part of a step which ends with this sojourn."""
    return tuple(part[0] for part in process.draw(draws, STREAMS, 1, sojourn.number, "discount" in run.record))


class _State(NamedTuple):
    clock: ByPath
    factors: Factors
    integral: ByPath | None
    sojourn: Sojourn


def _advance(run: Run, process: Process, state: _State, until: Floats, shocks: Shocks, scores: Floats | None) -> _State:
    process = process.in_regime(state.sojourn.regime)
    transition = process.transition(state.clock - state.sojourn.began, until - state.clock)
    if scores is None:
        factors, gain = process.advance(transition, state.factors, shocks)
    else:
        # The parts of a step between its switches share its shock by their lengths.
        shares = jnp.sqrt(jnp.maximum(until - state.clock, 0) / run.dt)
        factors, gain = process.advance_by(transition, state.factors, scores * jax.lax.stop_gradient(shares), shocks)
    integral = None if state.integral is None else state.integral + gain
    return _State(jnp.broadcast_to(until, state.clock.shape), factors, integral, state.sojourn)


def _any_due(given: tuple[Any, ...], state: _State) -> Array:
    return (state.sojourn.ends <= given[-1]).any()


def _switch(run: Run, given: tuple[Any, ...], state: _State) -> _State:
    """Take every path with a switch before the date to that switch."""
    (switching, process, draws, scores, date), sojourn = given, state.sojourn
    moved = _advance(
        run, process, state, jnp.minimum(sojourn.ends, date), shocks_to_switch(process, run, draws, sojourn), scores
    )
    return either(sojourn.ends <= date, moved._replace(sojourn=switching.next(draws, sojourn)), state)
