"""A Markov chain that moves once a period, and how paths and values cross its periods."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from ..._core.arguments import Floats, Scalar, float_dtype, is_traced, no_gradient
from ..._engines.chain import Chain
from ..._engines.filter import Filtered, Observed, safe_log
from ..._engines.node import Node
from ..._engines.paths.run import Run, Track
from ..._engines.paths.switching import NO_GRADIENT
from ..._engines.process import Process, cannot
from ..._engines.values.basis import Ages, Final, Solver
from ..._numerics.draws import Draws, choose
from ..._numerics.grids import Fineness
from ..._numerics.linear import einsum, limit_of_averages, product, solve
from ..._numerics.loops import repeat_while
from ..._numerics.special import Time, is_long_run
from .likelihood import root_filter
from .process import PeriodBasis

DOUBLINGS = 20
"""A time may hold up to 2²⁰ periods."""


class Periods(Chain):
    transitions: Float[Array, "*periods regimes regimes"]
    dt: float = eqx.field(static=True)
    is_at_start: bool = eqx.field(static=True)
    """Whether the node is known to lie at the start of the first period."""

    records: ClassVar[tuple[str, ...]] = ("regimes",)

    @property
    def regimes(self) -> int:
        return self.transitions.shape[-1]

    def matrices(self) -> Float[Array, "periods regimes regimes"]:
        """The last holds from then on."""
        matrices = self.transitions.reshape(-1, self.regimes, self.regimes)
        return matrices / matrices.sum(-1, keepdims=True)

    def matrix(self, period: Int[Array, ""]) -> Float[Array, "regimes regimes"]:
        """From the regime of this period to that of the next."""
        matrices = self.matrices()
        return matrices[0] if len(matrices) == 1 else matrices[jnp.minimum(period, len(matrices) - 1)]

    def split(self, time: Any) -> tuple[Any, Any]:
        """The period that holds each time, and the years of it that have passed."""
        xp = jnp if is_traced(time) else np
        exact = xp.asarray(time) / self.dt
        # A time that is the start of a period but for rounding is in that period.
        slack = xp.maximum(1e-9, 4 * np.finfo(float_dtype()).eps * exact)
        period = xp.floor(lax.stop_gradient(exact + slack) if xp is jnp else exact + slack)
        return period.astype(np.int32), time - (period * self.dt).astype(float_dtype())

    def has_moved(self, node: Node, t: Scalar) -> Array:
        return self.split(node.time + t)[0] > self.split(node.time + 0 * t)[0]

    def distinct_dates(self, process: Process, node: Node, times: np.ndarray) -> np.ndarray:
        if is_traced(node.time) and not self.is_at_start:
            return np.arange(len(times))
        periods, passed = self.split(times + (0 if self.is_at_start else np.asarray(node.time)))
        last = 0 if self.transitions.ndim == 2 else len(self.transitions) - 1
        pairs = np.column_stack([np.minimum(periods, last), np.round(passed / self.dt, 5) + 0.0])
        _, first, inverse = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        return first[inverse.ravel()]

    def prepare(self, process: Process, node: Node, run: Run, resolution: int) -> PyTree:
        drawn = (self, node.regime)
        return lax.stop_gradient(drawn) if "weights" in run.record else no_gradient(drawn, NO_GRADIENT)

    def sample(self, process: Process, node: Node, run: Run, prepared: Any, draws: Draws) -> Track:
        # Periods are simulated, whatever the step, and each date reads the one that it falls in.
        (chain, regime), (ahead, passed) = prepared, self.split(run.times)
        periods = dataclasses.replace(run, steps=int(ahead[-1]) + (not self.is_at_start), dt=self.dt)
        first, aligned = 0, np.array_equal(ahead, np.arange(periods.steps + 1)) and abs(passed).max() < 1e-5 * self.dt
        if not self.is_at_start:
            ahead, passed = self.split(node.time + run.times)
            first, ahead, aligned = ahead[0], ahead - ahead[0], False

        def advance(now: tuple[Any, Array], inputs: tuple[Array, Any, Floats]) -> tuple[Any, Array]:
            (factors, regime), (period, shocks, uniform) = now, inputs
            moved = process.advance(process.in_regime(regime).transition(None, None), factors, shocks)[0]  # pyright: ignore
            return moved, choose(chain.matrix(first + period), uniform, regime)

        start = (jnp.full(draws.paths, node.factors[0]),), choose(regime, draws.uniform(2, 1)[0])
        shocks = process.draw(draws, 0, periods.steps, 0, False)
        if draws.given is not None:
            if not aligned:
                raise ValueError(
                    f"Shocks move the state once a period, so they need dt={self.dt:.10g}, from its start."
                )
            shocks = (draws.given[:, 0],)
        (states,), regimes = periods.evolve(
            advance, start, (np.arange(periods.steps), shocks, draws.uniform(1, periods.steps))
        )
        rates = process.in_regime(regimes).rate((states,))
        discount = periods.discount(self.dt * rates[:-1])
        records = {"periods": regimes}
        if aligned:
            return Track((states,), regimes, discount=discount, records=records)
        discount = discount[ahead] * jnp.exp(passed[0] * rates[0] - passed[:, None] * rates[ahead])
        return Track((states[ahead],), regimes[ahead], discount=discount, records=records)

    def log_probabilities(self, node: Node, run: Run, prepared: Any, draws: Draws, track: Any) -> Floats:
        regimes, first = track.records["periods"], 0 if self.is_at_start else self.split(node.time)[0]
        matrices = safe_log(self.matrices())
        periods = jnp.minimum(first + jnp.arange(len(regimes) - 1), len(matrices) - 1)
        moves = matrices[periods[:, None], regimes[:-1], regimes[1:]]
        return safe_log(node.regime / node.regime.sum())[regimes[0]] + moves.sum(0)

    def filter(self, process: Any, observed: Observed, dt: float) -> Filtered:
        if len(self.matrices()) > 1:
            cannot("a likelihood when its transitions depend on time")
        return root_filter(process, self.matrices()[0], observed)

    def check_history(self, rates: np.ndarray, dt: float) -> None:
        if abs(dt - self.dt) > 1e-6 * dt:
            raise ValueError(
                f"The history has steps of {dt:.6g} years, and the model has periods of {self.dt:.6g}. A likelihood "
                "needs them equal: set the model's dt, or read the history at another frequency."
            )

    def stepping(self, process: Any, basis: Any, node: Node, fineness: Fineness) -> Solver:
        return _Induction(basis, self, node)

    def probabilities(self, node: Node, t: Time, fineness: Fineness) -> Floats:
        first = self.split(node.time)[0]
        today = (node.regime / node.regime.sum())[None]

        def after(periods: Array) -> Floats:
            rows, logs = self.carried(today, lambda matrix: matrix, first, periods)
            return jnp.exp(logs)[:, None] * rows[:, 0]

        if is_long_run(t):
            return product(after(jnp.array([len(self.matrices()) - 1]))[0], limit_of_averages(self.matrices()[-1]))
        return after(self.split(node.time + t.ravel())[0] - first).reshape(*t.shape, self.regimes)

    def carried(
        self,
        rows: Float[Array, "rows n"],
        operator: Callable[[Floats], Floats],
        first: Array,
        counts: Int[Array, " times"],
    ) -> tuple[Float[Array, "times rows n"], Float[Array, " times"]]:
        """`rows` times the operators of so many periods from the `first`, and the logarithm of a factor taken out.

        `operator` makes that of a period from its transitions. Those that repeat are crossed by squaring, so a long
        time costs little more than a short one.
        """
        varying, logs = len(self.matrices()) - 1, jnp.zeros(counts.shape)
        if varying:

            def step(rows: Floats, period: Array) -> tuple[Floats, Floats]:
                return product(rows, operator(self.matrix(first + period))), rows

            rows = lax.scan(step, rows, jnp.arange(varying + 1, dtype=jnp.int32))[1][jnp.minimum(counts, varying)]
        rest = jnp.maximum(counts - varying, 0)

        def double(state: tuple[Floats, ...], bit: Array) -> tuple[Floats, ...]:
            rows, logs, power, log_size = state
            taken = (rest >> bit) & 1 == 1
            rows, logs = jnp.where(taken[:, None, None], product(rows, power), rows), logs + taken * log_size
            # The size of each power is kept apart, so that long bonds neither underflow nor lose digits.
            size = lax.stop_gradient(abs(square := product(power, power))[:, 0].sum() / self.regimes + 1e-30)
            size = jnp.exp2(jnp.round(jnp.log2(jnp.maximum(size, lax.stop_gradient(abs(jnp.diag(square)).max())))))
            return rows, logs, square / size, 2 * log_size + jnp.log(size)

        def if_needed(state: tuple[Floats, ...], bit: Array) -> tuple[tuple[Floats, ...], None]:
            return lax.cond(rest.max(initial=0) >> bit > 0, double, lambda state, _: state, state, bit), None

        start = (
            jnp.broadcast_to(rows, (len(counts), *rows.shape[-2:])),
            logs,
            operator(self.matrices()[-1]),
            logs.sum(),
        )
        rows, logs, *_ = lax.scan(if_needed, start, jnp.arange(DOUBLINGS, dtype=jnp.int32))[0]
        return rows, jnp.where(rest >> DOUBLINGS > 0, jnp.nan, logs)


@dataclasses.dataclass(frozen=True)
class _Induction:
    """Backward induction is a product of one matrix for each period."""

    basis: PeriodBasis
    chain: Periods
    node: Node

    def back(self, final: Final, start: Time, lengths: Float[Array, " lengths"], ages: Ages) -> Floats:
        values = final(ages[:1])[:, 0]
        identity = jnp.eye(values[0].size).reshape(-1, *values.shape[1:])
        if is_long_run(start):
            # A date in the long run falls anywhere in its period, so a part of a period may reach the next one.
            periods, passed = self.chain.split(lengths)
            time = jnp.asarray(len(self.chain.matrices()) * self.chain.dt)
            both = self._crossed(identity, time, self.chain.dt * jnp.concatenate([periods, periods + 1]), values)
            early, late = jnp.split(both, 2)
            crossed = early + (passed / self.chain.dt)[:, None, None] * (late - early)
        else:
            crossed = self._crossed(identity, self.node.time + start, lengths, values)
        crossed = jnp.moveaxis(crossed, -1, 0).reshape(len(values), len(lengths), 1, *values.shape[1:])
        return jnp.broadcast_to(crossed, (*crossed.shape[:2], *ages.shape, crossed.shape[-1]))

    def expect(self, final: Final, t: Time, combine: Callable[[Floats], Floats]) -> Floats:
        values = final(jnp.zeros((1, self.chain.regimes)))[:, 0]
        if is_long_run(t):
            return combine(einsum("fra,ra->f", values, self._long_run()))
        at_start = self.basis.read(jnp.eye(values.shape[-1]), jnp.zeros(()))[:, 0]
        today = (self.node.regime / self.node.regime.sum())[:, None] * at_start
        answers = jax.vmap(combine)(self._crossed(today[None], self.node.time, t.ravel(), values)[:, 0])
        return answers.reshape(t.shape + answers.shape[1:])

    def ages(self) -> Ages:
        return jnp.zeros((1, self.chain.regimes))

    def ages_today(self) -> tuple[Ages, Ages]:
        return self.ages(), (self.node.regime / self.node.regime.sum())[None]

    def at_ages(self, values: Floats, ages: Ages) -> Floats:
        return values

    def between(self, values: Floats, start: Scalar, end: Scalar) -> Floats:
        """A period at a time, since a grid's matrices are too large to square."""
        (first, before), (last, passed) = (self.chain.split(self.node.time + t) for t in (start, end))

        def back(constants: Any, state: tuple[Array, Floats]) -> tuple[Array, Floats]:
            (chain, moves, _), (period, later) = constants, state
            mixed = einsum("ij,...ja->...ia", chain.matrix(period - 1), later)
            return period - 1, einsum("iab,...ib->...ia", moves, mixed)

        moves = self.basis.hold(self.basis.move().transpose(2, 0, 1), jnp.asarray(self.chain.dt)).transpose(1, 2, 0)
        state = (last, self.basis.hold(values, passed))
        period, earlier = repeat_while(lambda known, now: now[0] > known[2], back, (self.chain, moves, first), state)
        return self.basis.hold(jnp.where(period > first, jnp.nan, earlier), -before)

    def _crossed(
        self, rows: Floats, time: Scalar, lengths: Floats, values: Floats
    ) -> Float[Array, "times rows functions"]:
        """Linear functions of the values at `time`, for final values at each length of time after it."""
        (first, before), (last, passed) = self.chain.split(time + jnp.zeros(())), self.chain.split(time + lengths)
        # The rate holds through its period, so the part that has passed comes off exactly.
        rows = jax.vjp(lambda values: self.basis.hold(values, -before), rows)[1](rows)[0]
        period = self.basis.hold(self.basis.move().transpose(2, 0, 1), jnp.asarray(self.chain.dt)).transpose(1, 2, 0)

        def operator(transitions: Floats) -> Floats:
            return (period[:, :, None] * transitions[:, None, :, None]).reshape(rows[0].size, -1)

        carried, logs = self.chain.carried(rows.reshape(len(rows), -1), operator, first, last - first)
        ends = jax.vmap(lambda length: self.basis.hold(values, length).reshape(len(values), -1))(passed)
        return jnp.exp(logs)[:, None, None] * einsum("tkn,tfn->tkf", carried, ends)

    def _long_run(self) -> Float[Array, "regimes size"]:
        """The expectation of each power of the state on the event of each regime, which a period leaves as it is."""
        one = self.basis.one()
        shares, moves = self.chain.probabilities(self.node, np.inf, Fineness(1)), self.chain.matrices()[-1]
        # A regime that cannot occur must not make the system singular.
        within = jnp.where(shares[:, None, None] > 1e-15, self.basis.move() - jnp.outer(one, one), 0)
        matrix = (
            jnp.eye(within[:, 0].size) - (within[:, :, None] * moves[:, None, :, None]).reshape(within[:, 0].size, -1).T
        )
        return solve(matrix, jnp.outer(shares, one).ravel()).reshape(len(shares), -1)
