"""Chains of regimes. Each tells the three engines how to cross its switches."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._core.arguments import Floats, Scalar
from .._core.parameters import Record
from .._laws.base import AbstractDuration
from .._numerics.compiling import compiled
from .._numerics.draws import Draws
from .._numerics.grids import Count, Fineness
from .._numerics.special import Time, is_long_run
from .filter import AgeCells, Filtered, Observed, ageing_filter, equally_likely, markov_filter, markov_moves
from .node import AgeSample, Node
from .paths.linear import sample_linear
from .paths.run import Run, Track
from .paths.scores import log_probabilities
from .paths.switching import Switching
from .process import Process, cannot
from .sojourns import AgeAxis, Sojourns, oldest_age
from .values.basis import FAR, Ages, ExactBasis, Solver, at_any_age
from .values.markov import Markov
from .values.renewal import BRIEF, MARKOV, MOMENTS, PRICES, PROBABILITIES, Renewal
from .values.series import Constants
from .values.stepping import SemiMarkovStepping, Stepping

_SAMPLES = (0, 0.02, 0.1, 0.25, 0.4, 0.6, 0.8, 0.99)
_AGE_CELLS = 12
_FILTERED_YEARS = 40
"""The filter of curves follows a regime's age so far, and holds its hazard from there."""
_LONGEST_HISTORY = 4000


class Chain(Record):
    records: ClassVar[tuple[str, ...]] = ()
    has_switches: ClassVar[bool] = True

    @property
    def regimes(self) -> int:
        return 1

    def rate_today(self, process: Process, node: Node) -> Scalar:
        """Its mean, where it depends on a regime that is not known."""
        rates = process.rate(tuple(node.factors))
        return rates if not rates.ndim else (rates * node.regime).sum() / node.regime.sum()

    def is_homogeneous(self, process: Process) -> bool:
        """Whether the future depends on the node's time only through its age."""
        return process.is_constant

    # For the engine of paths.

    @abc.abstractmethod
    def prepare(self, process: Process, node: Node, run: Run, resolution: int) -> PyTree:
        """What all the paths of a run share."""

    @abc.abstractmethod
    def sample(self, process: Process, node: Node, run: Run, prepared: Any, draws: Draws) -> Track: ...

    def log_probabilities(self, node: Node, run: Run, prepared: Any, draws: Draws, track: Track) -> Floats:
        """For each path, a number with the gradient of the log probability of its discrete choices."""
        return jnp.zeros(draws.paths)

    # For the engine of values.

    def stepping(self, process: Process, basis: Any, node: Node, fineness: Fineness) -> Solver:
        """The solver for a basis that is taken back in short steps."""
        return Stepping(basis, node, self.is_homogeneous(process))

    def renewal(
        self, process: Process, basis: ExactBasis, node: Node, fineness: Fineness, lag: Scalar | None, is_brief: bool
    ) -> Solver:
        """That for one which is taken back over any time at once. Without switches, that is a closed form.

        `lag` is the time ahead that final values will look, if they are values themselves. With `is_brief`, the
        solver's lengths, or else the time up to the basis's kink, are a few months at most.
        """
        cannot("this answer")

    def rounding(self, process: Process) -> Scalar | float:
        """The relative error that it adds to the renewal equation."""
        return 0.0

    def shortest_duration(self) -> Scalar | None:
        """The least mean duration, if they are random."""
        return None

    def ages_within(self, node: Node, horizon: Scalar, long_run: bool) -> Float[Array, " samples"]:
        """A sample of the times at which coefficients will be needed."""
        return node.time + (FAR * jnp.array(_SAMPLES) ** 4 if long_run else horizon * jnp.array(_SAMPLES))

    def age_axis(self, process: Process, node: Node, horizon: Scalar, cells: Count) -> AgeAxis | None:
        """The ages that occur within the horizon, if the future depends on them."""
        return None

    def today(self, node: Node, fineness: Fineness) -> tuple[Ages, Ages]:
        """The ages that the node's regime may have, and the probability of each regime and age."""
        return jnp.zeros((1, 1)), jnp.ones((1, 1))

    def has_moved(self, node: Node, t: Scalar) -> Bool[Array, ""]:
        """Whether anything random has happened so many years after the node."""
        return t > 0

    def distinct_dates(self, process: Process, node: Node, times: np.ndarray) -> np.ndarray:
        """For each time after the node, the position of the first one that has the same curves."""
        return np.arange(len(times)) * (not self.is_homogeneous(process))

    def probabilities(self, node: Node, t: Time, fineness: Fineness) -> Floats:
        cannot("probabilities of regimes")

    # For the filter.

    def filter(self, process: Process, observed: Observed, dt: float) -> Filtered:
        densities = self.log_densities(process, observed)
        return Filtered(densities[:, 0], jnp.ones_like(densities), Node(time=0, factors=observed.rates[-1:]))

    def age_cells(self, dt: float, first_regime: Floats | None) -> AgeCells:
        return AgeCells(jnp.zeros(1), jnp.ones((1, 1)), jnp.ones((1, 1)), jnp.zeros((1, 1, 1)))

    def log_densities(self, process: Process, observed: Observed) -> Float[Array, "steps regimes"]:
        before, after = observed.steps()
        densities = observed.weights[:, None] * process.log_density(observed.lag, before[:, None], after[:, None])
        return jnp.broadcast_to(densities + observed.tilt, (len(before), self.regimes))

    @property
    def filters_ages(self) -> bool:
        """Whether the filter's cost grows with the square of a history's length."""
        return False

    def check_history(self, rates: np.ndarray, dt: float) -> None:
        """Raise if the filter cannot take these rates."""
        if len(rates) > _LONGEST_HISTORY and self.filters_ages:
            raise ValueError(
                f"The history has {len(rates):,} rates, and a filter over ages takes at most {_LONGEST_HISTORY:,}. "
                "Use a longer step, or a SemiMarkov with Exponential durations."
            )


class OneRegime(Chain):
    has_switches: ClassVar[bool] = False

    def prepare(self, process: Process, node: Node, run: Run, resolution: int) -> PyTree:
        return None if process.is_constant else process.transitions(node.time, run, resolution)

    def sample(self, process: Process, node: Node, run: Run, prepared: Any, draws: Draws) -> Track:
        same = process.transition(node.time, jnp.asarray(run.dt)) if prepared is None else None

        def advance(state: tuple[Any, Floats | None], inputs: tuple[Any, ...]) -> tuple[Any, Floats | None]:
            transition, shocks, scores = inputs[0] if same is None else same, *inputs[1:]
            if scores is None:
                factors, integral = process.advance(transition, state[0], shocks)
            else:
                factors, integral = process.advance_by(transition, state[0], scores, shocks)
            return factors, None if state[1] is None else state[1] + integral

        integrate, start = "discount" in run.record, tuple(jnp.full(draws.paths, x) for x in node.factors)
        shocks = process.draw(draws, 0, run.steps, 0, integrate)
        factors, integrals = run.evolve(
            advance, (start, jnp.zeros(draws.paths) if integrate else None), (prepared, shocks, draws.given)
        )
        return Track(factors, discount=jnp.exp(-integrals) if integrate else None)


class SemiMarkovChain(Chain):
    transitions: Float[Array, "regimes regimes"]
    duration: AbstractDuration

    records: ClassVar[tuple[str, ...]] = ("regimes", "ages")

    @property
    def regimes(self) -> int:
        return len(self.transitions)

    def sojourns(self) -> Sojourns:
        return Sojourns.of(self.transitions, self.duration)

    @property
    def is_memoryless(self) -> bool:
        """Laws that differ by the next regime are not, since the age then says something of that."""
        return self.duration.is_memoryless and all(leaf.ndim < 2 for leaf in jax.tree.leaves(self.duration))

    def is_homogeneous(self, process: Process) -> bool:
        return True

    def prepare(self, process: Process, node: Node, run: Run, resolution: int) -> PyTree:
        return _switching(self, node, "weights" in run.record)

    def sample(self, process: Process, node: Node, run: Run, prepared: Switching, draws: Draws) -> Track:
        return (sample_linear if process.is_linear and draws.given is None else Switching.sample)(
            prepared, process, run, draws
        )

    def log_probabilities(self, node: Node, run: Run, prepared: Any, draws: Draws, track: Track) -> Floats:
        return log_probabilities(prepared, self.sojourns(), node.regime, run, draws)

    def stepping(self, process: Process, basis: Any, node: Node, fineness: Fineness) -> Solver:
        horizon = jnp.asarray(FAR) if basis.purpose.long_run else basis.purpose.horizon
        # An option's payoff varies with the age, so the axis must run well past any age that occurs.
        horizon += basis.purpose.of_option * (horizon + oldest_age(node).max()) / 2
        axis = self.age_axis(process, node, horizon, fineness.cells(_AGE_CELLS))
        return SemiMarkovStepping(basis, node, self.is_homogeneous(process), self.sojourns(), axis)

    def renewal(
        self, process: Process, basis: ExactBasis, node: Node, fineness: Fineness, lag: Scalar | None, is_brief: bool
    ) -> Solver:
        sojourns = self.sojourns()
        # Sojourns of days leave too little trace to need intervals of their own, but on moments where all are as short.
        speed, shortest = process.speed(), sojourns.means().min() + 0.05
        if not basis.grows:
            shortest = jnp.minimum(shortest, sojourns.means().sum() + 0.005)
        pace = (0 if speed is None else abs(speed).max()) + 1 / shortest + 0.1
        jumps = process.jumps()
        kinks = basis.kinks(jumps) if lag is None else jnp.sort(jnp.concatenate([jumps, jumps - lag]))
        if self._is_markov(process):
            return Markov(
                basis, sojourns, node, fineness, MARKOV if basis.grows else MOMENTS, 1 / pace, jumps, kinks, lag
            )
        effort = PRICES if basis.grows else MOMENTS
        if is_brief and not len(jumps):
            effort = effort._replace(is_brief=True) if len(kinks) else BRIEF
        return Renewal(basis, sojourns, node, fineness, effort, 1 / pace, jumps, kinks, lag)

    def rounding(self, process: Process) -> Scalar | float:
        # Each sojourn rounds the values once more.
        means = jax.lax.stop_gradient(self.sojourns().means())
        return 0.0 if self._is_markov(process) else 3 * jnp.finfo(means.dtype).eps / means.mean()

    def shortest_duration(self) -> Scalar:
        return jax.lax.stop_gradient(self.sojourns().means()).min()

    def ages_within(self, node: Node, horizon: Scalar, long_run: bool) -> Float[Array, " samples"]:
        oldest = self.sojourns().longest().max() if long_run else horizon + oldest_age(node).max()
        return oldest * jnp.array(_SAMPLES)

    def age_axis(self, process: Process, node: Node, horizon: Scalar, cells: Count) -> AgeAxis | None:
        return None if self._is_markov(process) else self.sojourns().age_axis(node, horizon, cells)

    def today(self, node: Node, fineness: Fineness) -> tuple[Ages, Ages]:
        return self.sojourns().today(node, fineness.quadrature(48))

    def age_cells(self, dt: float, first_regime: Floats | None) -> AgeCells:
        return AgeCells.of(self.sojourns(), dt, 1 if self.is_memoryless else round(_FILTERED_YEARS / dt), first_regime)

    def probabilities(self, node: Node, t: Time, fineness: Fineness) -> Floats:
        # A density that is singular at zero passes straight into these, so the first intervals are very short.
        sojourns, none = self.sojourns(), jnp.zeros(0)
        scale = jnp.minimum(sojourns.means().min(), 1) * (0.1 if self.is_memoryless else 1e-5)
        kind = Markov if self.is_memoryless else Renewal
        solver = kind(Constants(), sojourns, node, fineness, PROBABILITIES, scale, none, none)
        later = solver.expect(at_any_age(jnp.eye(self.regimes)[..., None]), t, jnp.asarray)
        today = node.regime / node.regime.sum()
        return (
            later if is_long_run(t) else later + jax.lax.stop_gradient(jnp.where(t[..., None] == 0, today - later, 0))
        )

    def filter(self, process: Process, observed: Observed, dt: float) -> Filtered:
        densities, last = self.log_densities(process, observed), observed.rates[-1:]
        if self.is_memoryless:
            start, moves = markov_moves(self.sojourns(), dt, observed.first_regime)
            terms, probabilities, end = markov_filter(start, densities, moves)
            return Filtered(terms, probabilities, Node(time=0, factors=last, regime=end, age=jnp.zeros_like(end)))
        filtered = ageing_filter(self.sojourns(), densities[:, None], dt, observed.first_regime)
        age = AgeSample(equally_likely(filtered.last_ages, filtered.last_probabilities))
        node = Node(time=0, factors=last, regime=filtered.last_probabilities.sum(0), age=age)
        return Filtered(filtered.log_likelihoods, filtered.probabilities.sum(1), node)

    @property
    def filters_ages(self) -> bool:
        return not self.is_memoryless

    def _is_markov(self, process: Process) -> bool:
        return self.is_memoryless and process.is_constant


@compiled
def _switching(chain: SemiMarkovChain, node: Node, is_weighted: bool) -> Switching:
    return Switching.of(chain.sojourns(), node, is_weighted)
