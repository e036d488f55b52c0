"""Expectations under `SemiMarkov`, at one date, at two, and in the long run."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.grids import Rule
from ..._numerics.linear import apply, product, propagate, solve
from ..._numerics.loops import in_batches
from ..._numerics.motion import Motion
from ..._numerics.renewal import Panels, Renewal, solve_renewal
from .bases import Basis, Matrices, Powers
from .chain import Ages, Chain

ByRegime = Float[Array, "regimes size"]


class Process(NamedTuple):
    chain: Chain
    motion: Callable[[Array], Motion]
    """Of a regime."""
    regime: Ages
    ages: Ages
    rule: Rule
    scale: Scalar
    is_markov: bool

    def matrices(self, basis: Basis, starts: Floats, lengths: Floats) -> Matrices:
        """For periods with the regimes on the first axis."""

        def one(regime: Array, start: Floats, length: Floats) -> Matrices:
            return basis.matrix(self.motion(regime), start, length)

        return jax.vmap(one)(jnp.arange(len(self.regime)), *jnp.broadcast_arrays(starts, lengths))

    def changes(
        self, basis: Basis, final: Floats, times: Float[Array, " times"], grading: int
    ) -> Float[Array, "times size"]:
        """The coefficients of the expectation of `final` at each time, less those that it has today."""
        changes = (self.regime[:, None] * self.changes_by_age(basis, final, times, grading, self.ages[None])[0]).sum(1)
        # Nothing has changed at time zero, whatever rounding says, though it has a slope there.
        return changes - lax.stop_gradient(jnp.where(times[:, None] == 0, changes, 0))

    def changes_by_age(
        self, basis: Basis, final: Floats, times: Floats, grading: int, ages: Float[Array, "starts regimes"]
    ) -> Float[Array, "starts times regimes size"]:
        """The same from each regime, at each of several ages."""
        final = jnp.broadcast_to(final, (len(self.regime), final.shape[-1]))
        if self.is_markov:
            return propagate(self._generator(basis), final.ravel(), times).reshape(1, len(times), *final.shape)
        renewal = self._renewal(basis, final, jnp.max(times, initial=0), grading)

        def from_ages(ages: Ages) -> Floats:
            first = self.chain.sojourn(self.rule, self._excess(basis, ages), ages)
            return in_batches(lambda u: renewal.after(first, u), times, 32)

        return in_batches(from_ages, ages, 1)

    def two_dates(self, basis: Basis, final: Floats, factor: Matrices, t: Scalar, lag: Scalar) -> Float[Array, " size"]:
        """The coefficients of the expectation of `final` at t + lag, multiplied by `factor` at t."""
        final = jnp.broadcast_to(final, (len(self.regime), len(final)))
        if self.is_markov:
            generator = self._generator(basis)

            def back(values: ByRegime, time: Scalar) -> ByRegime:
                return values + propagate(generator, values.ravel(), time[None]).reshape(values.shape)

            return product(self.regime, back(apply(factor, back(final, lag)), t))

        def excess(ages: Ages) -> Callable[[Scalar, Floats], Matrices]:
            def across(u: Scalar, lengths: Floats) -> Matrices:
                starts = jnp.expand_dims(ages, range(1, lengths.ndim))
                crosses = (u >= lag) & (lengths >= u - lag)
                before = jnp.where(crosses, u - lag, lengths)
                rest = product(factor, self.matrices(basis, starts + before, lengths - before))
                identity = jnp.eye(len(factor))
                rest = jnp.where(crosses[..., None, None], rest, identity)
                return product(self.matrices(basis, starts, before), rest) - identity

            return across

        kinks = jnp.append(self.chain.jumps, 0)
        panels = Panels(self.rule, jnp.sort(jnp.concatenate([kinks, lag + kinks])), t + lag, self.scale, 2)
        renewal = solve_renewal(panels, final, self.chain.sojourn(self.rule, excess(0 * self.ages)))
        first = self.chain.sojourn(self.rule, excess(self.ages), self.ages)
        return product(self.regime, final + renewal.after(first, t + lag))

    def long_run(self, basis: Powers, cuts: Floats) -> tuple[Floats, Float[Array, "regimes points size"]]:
        """Ages, and the long-run expectation of each power on the event of that regime and age."""
        ages, spent = self.chain.ages(self.rule, jnp.concatenate([self.chain.jumps, cuts]))
        entries = self.chain.entries(self.regime, self.ages, spent.sum(-1))

        # The powers of the rate as stays begin are a fixed point of one whole stay and a switch.
        sojourn = self.chain.sojourn(self.rule, self._excess(basis, 0 * self.ages))
        waits, masses, _ = sojourn.waits(jnp.zeros(1), jnp.full(1, jnp.inf), jnp.ones(()))
        excess = (masses[..., None, None] * sojourn.excess(jnp.ones(()), waits)).sum((2, 3))
        stay = sojourn.chances[..., None, None] * (jnp.eye(basis.degree + 1) + excess)
        size = len(entries) * basis.degree
        matrix = jnp.eye(size) - stay[:, :, 1:, 1:].transpose(1, 3, 0, 2).reshape(size, size)
        powers = solve(matrix, (entries[:, None, None] * stay[:, :, 0, 1:]).sum(0).ravel())
        at_entry = jnp.concatenate([entries[:, None], powers.reshape(len(entries), -1)], axis=1)
        return ages, spent[..., None] * apply(self.matrices(basis, 0 * ages, ages).mT, at_entry[:, None])

    def long_run_pull(self, basis: Powers, lag: Scalar) -> tuple[Float[Array, " size"], Scalar]:
        """The long-run powers of x, and E[x(t) (x(t + lag) − x(t))]."""
        ages, powers = self.long_run(basis, lax.stop_gradient(jnp.append(self.chain.jumps - lag, 4 * lag)))
        line = basis._replace(degree=1)
        renewal = self._renewal(line, jnp.tile(jnp.array([0.0, 1.0]), (len(ages), 1)), lag, 2)

        def change(ages: Ages) -> ByRegime:
            return renewal.after(self.chain.sojourn(self.rule, self._excess(line, ages), ages), lag)

        return powers.sum((0, 1)), (in_batches(change, ages.T, 64).swapaxes(0, 1) * powers[..., 1:3]).sum()

    def _excess(self, basis: Basis, ages: Ages) -> Callable[[Scalar, Floats], Matrices]:
        def excess(_: Scalar, lengths: Floats) -> Matrices:
            matrices = self.matrices(basis, jnp.expand_dims(ages, range(1, lengths.ndim)), lengths)
            return matrices - jnp.eye(matrices.shape[-1])

        return excess

    def _renewal(self, basis: Basis, final: ByRegime, horizon: Scalar, grading: int) -> Renewal:
        panels = Panels(self.rule, jnp.insert(self.chain.jumps, 0, 0), horizon, self.scale, grading)
        return solve_renewal(panels, final, self.chain.sojourn(self.rule, self._excess(basis, 0 * self.ages)))

    def _generator(self, basis: Basis) -> Float[Array, "n n"]:
        """With exponential durations and constant coefficients, the equation is a linear ODE."""
        zeros = jnp.zeros_like(self.regime)
        within = jax.jvp(lambda lengths: self.matrices(basis, zeros, lengths), (zeros,), (zeros + 1,))[1]
        regimes, size = within.shape[:2]
        switches = (self.chain.transitions - jnp.eye(regimes)) / self.chain.mean_stays()[:, None]
        blocks = jnp.eye(regimes)[:, None, :, None] * within[:, :, None, :]
        return blocks.reshape(regimes * size, -1) + jnp.kron(switches, jnp.eye(size))
