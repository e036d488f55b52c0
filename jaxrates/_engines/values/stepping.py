"""The solver for a grid: it steps values back in time, through the switches of any chain.

Where one node's value is wanted at many dates, it applies the transpose of those steps to that node. This carries
discounted probability forward, so that one pass serves all the dates.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PyTree

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Timeline
from ..._numerics.grids import Count, Quadrature
from ..._numerics.linear import einsum, solve
from ..._numerics.loops import in_batches
from ..._numerics.special import Time, is_long_run, ratio
from ..node import Node
from ..sojourns import AgeAxis, Sojourns
from .basis import FAR, Ages, Final
from .grid import Grid

State = Float[Array, "... ages regimes size"]
"""Values, or the weights that give their value at the node."""

_FEW_STEPS = 4


@dataclasses.dataclass(frozen=True)
class Stepping:
    """For one regime, whose age is the clock. A subclass adds switches."""

    grid: Grid
    node: Node
    is_homogeneous: bool

    def back(self, final: Final, start: Time, lengths: Float[Array, " lengths"], ages: Ages) -> Floats:
        start, values = FAR if is_long_run(start) else start, final(self.ages())
        if self.is_homogeneous and not self.grid.depends_on_time:
            timeline = self.grid.timeline(lengths)
            seen = self.march(values, timeline.dates, observe=lambda values: self.at_ages(values, ages))[1]
            return timeline.read(seen, lengths).swapaxes(0, 1)

        def over(length: Scalar) -> Floats:
            timeline = self.grid.timeline(length)
            dates = timeline._replace(edges=timeline.edges.at[-1].set(length)).dates
            return self.at_ages(self.march(values, start + dates, reverse=True)[0], ages)

        return in_batches(over, lengths, size=1).swapaxes(0, 1)

    def expect(self, final: Final, t: Time, combine: Callable[[Floats], Floats]) -> Floats:
        values = final(self.ages())

        def observe(weights: State) -> Floats:
            return einsum("fars,ars->f", values, weights)

        if is_long_run(t):
            return combine(observe(self.long_run()))
        timeline = self.grid.timeline(t)
        if self.grid.counts_back:
            probabilities = self.probabilities()[..., None]
            today = self.march(values, timeline.dates, observe=lambda values: (probabilities * values).sum((1, 2)))[1]
            seen = jax.vmap(self.grid.read)(today, timeline.dates)[..., 0]
        else:
            seen = self.march(self.today(), timeline.dates, forward=True, observe=observe)[1]
        return timeline.read(jax.vmap(combine)(seen), t)

    def between(self, values: State, start: Scalar, end: Scalar) -> State:
        """Back from one time after the node to an earlier one, in a few even steps."""
        fractions = self.grid.fineness.cells(_FEW_STEPS).fractions()
        return self.march(values, jnp.where(fractions == 1, end, start + (end - start) * fractions), reverse=True)[0]

    def march(
        self,
        state: State,
        dates: Float[Array, " dates"],
        forward: bool = False,
        reverse: bool = False,
        observe: Callable[[State], Floats] | None = None,
    ) -> tuple[State, Any]:
        """The last state, and what is observed on each date. The dates count from the node."""
        middles, lengths = self.node.time + (dates[1:] + dates[:-1]) / 2, jnp.diff(dates)

        def step(state: State, inputs: tuple[PyTree, Any, Scalar]) -> tuple[State, Any]:
            def back(values: State) -> State:
                return self.across(values, *inputs)

            # Padding, and a stretch that is empty, have steps of no length.
            advance = (lambda weights: jax.vjp(back, weights)[1](weights)[0]) if forward else back
            state = lax.cond(inputs[-1] > 0, advance, lambda state: state, state)
            return state, observe and observe(state)

        # A step is cheaper to compute again than to keep for the gradient.
        body = jax.checkpoint(step, prevent_cse=False)
        end, seen = lax.scan(body, state, (self.switches(dates), self.grid.moments(middles), lengths), reverse=reverse)
        return end, observe and jnp.concatenate([observe(state)[None], seen])

    def ages(self) -> Ages:
        """Those at which values are held."""
        return jnp.zeros((1, 1))

    def at_ages(self, values: State, ages: Ages) -> State:
        return jnp.broadcast_to(values, (*values.shape[:-3], *ages.shape, values.shape[-1]))

    def ages_today(self) -> tuple[Ages, Ages]:
        """Those that the node's regime may have, and the probability of each regime and age."""
        return jnp.zeros((1, 1)), jnp.ones((1, 1))

    def probabilities(self) -> Ages:
        """The weight today of each age and regime at which values are held."""
        return jnp.ones((1, 1))

    def today(self) -> State:
        return self.probabilities()[..., None] * self._at_start()

    def _at_start(self) -> Float[Array, " size"]:
        return jax.vjp(lambda values: self.grid.read(values, jnp.zeros(())).sum(), self.grid.one())[1](jnp.ones(()))[0]

    def switches(self, dates: Float[Array, " dates"]) -> PyTree:
        """What `across` needs to know of each step."""
        return self.node.time + (dates[1:] + dates[:-1]) / 2

    def across(self, values: State, switches: Any, moment: Any, length: Scalar) -> State:
        """One step back."""
        return self.grid.step(values, moment, switches[None, None], length)

    def long_run(self) -> State:
        """A coarse grid stops earlier, which checks the limit."""
        end, steps = self.grid.settling_time * self.grid.fineness.share**4, self.grid.fineness.cells(80)
        weights = self.march(self.today(), Timeline(jnp.stack([0, end]), 0.1, 1e3 * FAR, steps).dates, forward=True)[0]
        return weights / weights.sum()


class _Switches(NamedTuple):
    """A switch inside a step is shared between the step's two ends so as to keep its mean date."""

    ageing: Float[Array, "ages regimes ages"]
    """The probability of no switch, times the weights that give the value at the later age."""
    early: Float[Array, "ages regimes regimes"]
    late: Float[Array, "ages regimes regimes"]
    repeats: Float[Array, "regimes regimes"]
    """Where a regime that begins with the step has got to, after the switches that follow at once."""


@dataclasses.dataclass(frozen=True)
class SemiMarkovStepping(Stepping):
    """Values are held at fixed ages, and interpolated between them as a regime grows older."""

    sojourns: Sojourns
    axis: AgeAxis | None
    """`None` where nothing depends on the age."""

    def ages(self) -> Ages:
        return jnp.zeros((1, self.sojourns.regimes)) if self.axis is None else self.axis.nodes()

    def at_ages(self, values: State, ages: Ages) -> State:
        return einsum("ark,...krs->...ars", self._weights(ages), values)

    def ages_today(self) -> tuple[Ages, Ages]:
        return self.sojourns.today(self.node, self._rule())

    def probabilities(self) -> Ages:
        ages, probabilities = self.ages_today()
        return (probabilities[..., None] * self._weights(ages)).sum(0).T

    def switches(self, dates: Float[Array, " dates"]) -> _Switches:
        ages, longest = self.ages(), self.sojourns.longest()

        def of_step(length: Scalar) -> _Switches:
            now, mean, end = _survivals(self.sojourns, ages, length, longest, is_given=True)
            ageing = end.sum(-1, keepdims=True) * self._weights(ages + length)
            return _Switches(ageing, now - mean, mean - end, _inverse(jnp.eye(len(longest)) - (now - mean)[0]))

        lengths = jnp.diff(dates)
        return jax.vmap(of_step)(jnp.where(lengths > 0, lengths, 1e-3))

    def across(self, values: State, switches: _Switches, moment: Any, length: Scalar) -> State:
        def mixed(probabilities: Floats, fresh: Floats) -> Floats:
            return (probabilities[..., None] * fresh[..., None, :, :]).sum(-2)

        values = einsum("ark,...krs->...ars", switches.ageing, values) + mixed(
            switches.late, self.grid.renewed(values[..., :1, :, :])
        )
        values = self.grid.step(values, moment, self.ages() + length / 2, length)
        return values + mixed(switches.early, mixed(switches.repeats, self.grid.renewed(values[..., :1, :, :])))

    def long_run(self) -> State:
        """From the law as sojourns begin, which the steps of one whole sojourn give."""
        sojourns, fineness, longest = self.sojourns, self.grid.fineness, self.sojourns.longest()
        scale = lax.stop_gradient(jnp.minimum(sojourns.means().min(), 4)) / 4
        dates = Timeline(jnp.stack([0, longest.max()]), scale, 1e3 * FAR, fineness.cells(48)).dates
        ages, lengths = jnp.tile(dates[:, None], sojourns.regimes), jnp.diff(dates)
        means = jax.vmap(lambda age, length: _survivals(sojourns, age[None], length, longest)[1][0])(ages[:-1], lengths)
        ending = -jnp.diff(means, axis=0, prepend=sojourns.transitions[None], append=0 * means[:1])
        spent = means.sum(-1) * lengths[:, None] / 2
        spent = jnp.pad(spent, [(1, 0), (0, 0)]) + jnp.pad(spent, [(0, 1), (0, 0)])

        # Rows are the nodes at which a sojourn begins. Those of the padding, which nothing reaches, are left empty.
        today, within = self._at_start(), _WithinSojourn(self.grid, self.node, True, sojourns.regimes)
        one = _in_use(self.grid)
        start = jnp.broadcast_to(jnp.diag(one)[:, None, None], (len(one), 1, sojourns.regimes, len(one)))
        by_age = within.march(start, dates, forward=True, observe=lambda weights: weights[:, 0])[1]
        changes = einsum("kie,kaib->ieab", ratio(ending, sojourns.transitions, 0.0), by_age) - jnp.eye(len(one))
        entering = sojourns.entering(self.node, spent.sum(0), changes, one, today)
        weights = spent[..., None] * einsum("ia,kaib->kib", entering, by_age)
        return einsum("ark,ars->krs", self._weights(ages), weights)

    def _rule(self) -> Quadrature:
        return self.grid.fineness.quadrature(48)

    def _weights(self, ages: Ages) -> Float[Array, "ages regimes nodes"]:
        return jnp.ones((*ages.shape, 1)) if self.axis is None else self.axis.weights(ages)


@dataclasses.dataclass(frozen=True)
class _WithinSojourn(Stepping):
    regimes: int

    def switches(self, dates: Float[Array, " dates"]) -> Floats:
        return (dates[1:] + dates[:-1]) / 2

    def across(self, values: State, switches: Scalar, moment: Any, length: Scalar) -> State:
        return self.grid.step(values, moment, jnp.full((1, self.regimes), switches), length)


def _in_use(grid: Any) -> Float[Array, " nodes"]:
    cells: Count = grid.cells
    return (jnp.arange(cells.size + 1) <= cells.used).astype(float)


def _survivals(sojourns: Sojourns, ages: Ages, length: Scalar, longest: Floats, is_given: bool = False) -> list[Floats]:
    """By next regime: the survival to each age, its mean over a step from there, and that at the step's end.

    With `is_given`, the first age is zero, and they are conditional on lasting to each.
    """
    # Sojourns may be far shorter than a step, and then all rests on the mean time that a fresh one lasts.
    rules = [np.polynomial.legendre.leggauss(32 if is_given and not n else 3) for n in range(len(ages))]
    of_point = np.repeat(np.arange(len(ages), dtype=np.int32), [len(roots) for roots, _ in rules])
    # The points crowd towards the start, where survival is singular at age zero.
    (roots, weights), span = np.hstack(rules).astype(ages.dtype), jnp.minimum(length, longest)
    points = ages[of_point] + ((roots[:, None] + 1) / 2) ** 2 * span
    # One call, since a survival function is many kernels.
    now, end, inside = jnp.split(
        sojourns.log_survivals(jnp.concatenate([ages, ages + length, points])), [len(ages), 2 * len(ages)]
    )
    so_far = sojourns.next_regimes(now)[0][..., None] if is_given else jnp.zeros((len(ages), 1, 1))
    now, end, inside = (
        sojourns.transitions * jnp.exp(jnp.minimum(logs, 30))
        for logs in (now - so_far, end - so_far, inside - so_far[of_point])
    )
    mean = einsum("az,z...->a...", (of_point == np.arange(len(ages))[:, None]) * (roots + 1) / 2 * weights, inside)
    return [now, mean * ratio(span, length, 1.0)[:, None], end]


def _inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return 1 / matrix if len(matrix) == 1 else jax.vmap(solve, (None, 1), 1)(matrix, jnp.eye(len(matrix)))
