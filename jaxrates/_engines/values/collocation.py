"""The solver for an exact basis under a semi-Markov chain, at any date and in the long run."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Timeline
from ..._numerics.grids import Fineness, Quadrature
from ..._numerics.linear import apply, einsum
from ..._numerics.loops import in_batches
from ..._numerics.special import Time, is_long_run
from ..node import Node
from ..stays import Stays
from .basis import Ages, ExactBasis, Final
from .renewal import Panels, Sojourn, solve_markov, solve_renewal

_ORDER, _PANELS, _POINTS = 6, 12, 56
_LATE = 15.0
"""From about this many years, panels stop lengthening."""


@dataclasses.dataclass(frozen=True)
class Collocation:
    basis: ExactBasis
    stays: Stays
    node: Node
    fineness: Fineness
    is_markov: bool
    jumps: Float[Array, " jumps"]
    """The ages at which a coefficient jumps."""
    scale: Scalar
    """The time over which values first change."""
    lag: Scalar | None = None
    """The time ahead that the final values look, if they depend on the age."""
    panels: int = _PANELS

    def back(self, final: Final, start: Time, lengths: Float[Array, " lengths"], ages: Ages) -> Floats:
        regimes, one = ages.shape[1], self.basis.one()
        count = self.fineness.count(self.panels)
        timeline = Timeline.covering(lengths, self.scale / self.fineness.resolution, _LATE, count, self._kinks)
        blank = Panels.blank(timeline, _ORDER, jnp.zeros((regimes, len(one)), one.dtype), self.basis.magnitude)
        nodes = blank.dates[:-1, None] + jnp.diff(blank.dates)[:, None] * blank.polynomial.nodes[1:]
        needed = [jnp.zeros((1, regimes))]
        if not self.is_markov:
            needed += [jnp.tile(nodes.reshape(-1, 1), regimes), (lengths[:, None, None] + ages).reshape(-1, regimes)]

        def by_markov(finals: Floats) -> Floats:
            panels = solve_markov(blank._replace(final=finals[0]), self.stays.generator(), self._within, magnitude)
            panel, weights = panels.locate(lengths)
            values = jnp.exp(panels.trend(panel, lengths))[:, None, None] * (finals[0] + panels.excess(panel, weights))
            return jnp.broadcast_to(values[:, None], (len(lengths), len(ages), *finals[0].shape))

        def by_renewal(finals: Floats) -> Floats:
            fresh, ends = jnp.split(finals[1:], [nodes.size])
            whole = self._sojourn(None)
            panels = solve_renewal(
                blank._replace(final=finals[0]), whole, fresh.reshape(*nodes.shape, *finals[0].shape), magnitude
            )

            def from_ages(ages: Floats, ends: Floats) -> Floats:
                first = self._sojourn(ages)
                trends, excesses = in_batches(lambda u, end: panels.after(first, u, end), lengths, ends, size=32)
                return jnp.exp(trends)[:, None, None] * (finals[0] + excesses)

            ends = ends.reshape(len(lengths), len(ages), *finals[0].shape).swapaxes(0, 1)
            return in_batches(from_ages, ages, ends, size=max(64 // max(len(lengths), 1), 1)).swapaxes(0, 1)

        magnitude = self.basis.magnitude
        return in_batches(by_markov if self.is_markov else by_renewal, final(jnp.concatenate(needed)))

    def expect(self, final: Final, t: Time, combine: Callable[[Floats], Floats]) -> Floats:
        if is_long_run(t):
            ages, weights = self._long_run()
            return combine((weights * final(ages)).sum((1, 2, 3)))
        ages, chances = self.stays.today(self.node, self._rule)
        values = (chances[..., None] * self.back(final, jnp.zeros(()), t.ravel(), ages)).sum((2, 3))
        found = jax.vmap(lambda values, u: combine(self.basis.read(values, u).ravel()), (1, 0))(values, t.ravel())
        return found.reshape(t.shape + found.shape[1:])

    @property
    def _rule(self) -> Quadrature:
        return self.fineness.quadrature(_POINTS)

    @property
    def _kinks(self) -> Float[Array, " kinks"]:
        return self.jumps if self.lag is None else jnp.sort(jnp.concatenate([self.jumps, self.jumps - self.lag]))

    def _change(self, ages: Floats, lengths: Floats, remaining: Scalar) -> Floats:
        """For periods with the regimes on the first axis."""
        change = jax.vmap(lambda regime, age, length: self.basis.change(regime, age + 0 * length, length, remaining))
        return change(jnp.arange(len(lengths)), ages, lengths)

    def _sojourn(self, ages: Floats | None) -> Sojourn:
        starts = jnp.zeros(self.stays.regimes) if ages is None else ages
        chances, waits = self.stays.waits(self._rule, ages, self.jumps)
        return Sojourn(chances, waits, lambda u, lengths: self._change(starts, lengths, u))

    def _within(self, u: Scalar) -> Float[Array, "regimes size size"]:
        zeros = jnp.zeros(self.stays.regimes)
        return jax.jvp(lambda lengths: self._change(zeros, lengths, u), (zeros,), (zeros + 1,))[1]

    def _long_run(self) -> tuple[Ages, Float[Array, "ages regimes size"]]:
        """Ages, and the long-run expectation of each function of the basis on the event of that regime and age."""
        cuts = self._kinks if self.lag is None else jnp.append(self._kinks, 4 * self.lag)
        ages, spent = self.stays.ages(self._rule, lax.stop_gradient(cuts))
        whole = self._sojourn(None)
        waits, masses, _ = whole.waits(2 * self.stays.longest().max(), jnp.zeros(0))
        lengths = jnp.concatenate([waits.reshape(len(waits), -1), ages.T], axis=1)
        by_wait, by_age = jnp.split(whole.change(jnp.zeros(()), lengths), [waits[0].size], axis=1)
        over_stay = einsum("ieq,ieqab->ieab", masses, by_wait.reshape(*waits.shape, *by_wait.shape[2:]))
        today = self.basis.read(jnp.eye(by_age.shape[-1]), jnp.zeros(())).ravel()
        entering = self.stays.entering(self.node, self._rule, spent.sum(0), over_stay, self.basis.one(), today)
        return ages, spent[..., None] * (entering + apply(by_age.swapaxes(0, 1).mT, entering))
