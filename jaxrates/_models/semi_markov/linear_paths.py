"""The same paths of `SemiMarkov`, several times as fast, for normal dynamics with constant coefficients.

Given its noise, a step is then a linear map of the rate. Switches do not depend on the rate, so the maps of
the few steps that hold any are worked out first, one switch of every path at a time.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ..._core.arguments import Floats
from ..._numerics.draws import Draws
from ..._numerics.gaussian_motion import Transition
from ..._numerics.loops import repeat_while
from ..._numerics.motion import Affine
from ..._numerics.special import pick, safe_sqrt
from ..simulation.run import Records, Run
from .paths import State, Switching


class Maps(NamedTuple):
    """The rate, and its integral, as functions of the rate when the step began."""

    rate: Affine
    integral: Affine | None

    @classmethod
    def none(cls, shape: tuple[int, ...], run: Run) -> "Maps":
        zeros = jnp.zeros(shape)
        return cls(Affine(zeros, zeros + 1), Affine(zeros, zeros) if "discount" in run.record else None)

    def then(self, move: Transition, noise: tuple[Floats, ...]) -> "Maps":
        constant, slope = self.rate
        rate = Affine(move.decay * constant + move.pull + safe_sqrt(move.variance) * noise[0], move.decay * slope)
        if self.integral is None:
            return Maps(rate, None)
        gain = move.integral(constant, noise[0], noise[1])
        return Maps(rate, Affine(self.integral.constant + gain, self.integral.slope + move.duration * slope))


class Step(NamedTuple):
    """A step with a switch in it. In any other, `regime` is −1."""

    regime: Int[Array, "..."]
    began: Floats | None
    maps: Maps


class _Progress(NamedTuple):
    state: State
    row: Int[Array, " paths"]
    """The step of each path's last switch."""
    so_far: Maps
    """From the start of that step to the switch."""
    steps: Step
    """By step and path, with a spare row for switches past the end."""


def sample_linear(model: Switching, run: Run, draws: Draws) -> Records:
    today, shape = model.today(draws), (run.steps + 1, draws.paths)
    noise = model.noise(run, draws, 0, run.steps + 1, 0)
    began = jnp.zeros(shape) if "ages" in run.record else None
    blank = Step(jnp.full(shape, -1, jnp.int32), began, Maps.none(shape, run))
    start = _Progress(today, jnp.full(draws.paths, -1, jnp.int32), Maps.none((draws.paths,), run), blank)
    end = repeat_while(
        lambda _, progress: (progress.state.ends <= run.times[-1]).any(),
        functools.partial(_switch, run),
        (model, draws, noise),
        start,
    )
    regimes = jnp.arange(len(model.regime))
    whole = _transition(model, run, regimes, jnp.full(len(regimes), run.dt))

    def advance(now: tuple[Any, ...], inputs: tuple[Step, tuple[Floats, ...]]) -> tuple[Any, ...]:
        (rate, integral, regime, began), (step, noise) = now, inputs
        plain = Maps.none((), run).then(Transition(*(pick(part, regime) for part in whole)), noise)
        regime, began, maps = _where(step.regime >= 0, step, Step(regime, began, plain))
        return maps.rate.at(rate), maps.integral and integral + maps.integral.at(rate), regime, began

    r0 = jnp.where(end.state.ends > run.times[-1], today.rate, jnp.nan)
    first = r0, today.integral if "discount" in run.record else None, today.regime
    rates, integrals, regimes, began = run.evolve(
        advance, (*first, None if began is None else today.began), (end.steps, noise)
    )
    records = {"rates": rates, "regimes": regimes}
    records |= {} if integrals is None else {"discount": jnp.exp(-integrals)}
    return records | ({} if began is None else {"ages": run.times[:, None] - began})


def _switch(run: Run, given: tuple[Switching, Draws, tuple[Floats, ...]], progress: _Progress) -> _Progress:
    (model, draws, noise), (state, last_row, so_far, steps) = given, progress
    times, path = jnp.asarray(run.times), jnp.arange(draws.paths)
    # A switch on a date belongs to the step that ends there.
    near = jnp.clip(jnp.round(state.ends / run.dt), 0, run.steps).astype(jnp.int32)
    row = jnp.maximum(near - (state.ends <= times[near]), 0)
    date, closes = jnp.minimum(state.ends, times[-1]), times[jnp.minimum(row + 1, run.steps)]

    so_far = _where(row == last_row, so_far, Maps.none((), run))
    before = _transition(model, run, state.regime, date - jnp.clip(state.began, times[row], date))
    so_far, state = so_far.then(before, model.noise_to_switch(run, draws, state)), model.switched(draws, state)
    # A further switch in the same step will write over this.
    maps = so_far.then(_transition(model, run, state.regime, closes - date), tuple(own[row, path] for own in noise))
    step = Step(state.regime, None if steps.began is None else date, maps)
    steps = jax.tree.map(lambda rows, new: rows.at[row, path].set(new, unique_indices=True), steps, step)
    return _Progress(state, row, so_far, steps)


def _transition(model: Switching, run: Run, regime: Int[Array, " n"], length: Floats) -> Transition:
    motion: Any = model.dynamics._motion(None, run.risk_neutral, regime)
    return Transition(*jnp.broadcast_arrays(*motion.transition(jnp.zeros_like(length), length)))


def _where(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
