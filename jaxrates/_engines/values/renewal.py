"""The solver for an exact basis under a semi-Markov chain: one linear system, which is assembled and solved once.

Time u is counted back from the last date. A regime i that begins then has the value

    gᵢ(u) = Sᵢ(u) Mᵢ(u, u) hᵢ(u) + Σₖ pᵢₖ ∫₀ᵘ fᵢₖ(s) Mᵢ(u, s) gₖ(u − s) ds,

where h(a) is the final value at age a, and the matrix Mᵢ(u, s) carries a value back over s years in that regime. Each
node of a spline in u gives an unknown and a row of the system. So does each maturity and age that is asked about, with
what is left of a duration in place of a whole one.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Timeline
from ..._numerics.grids import Count, Fineness, Gauss
from ..._numerics.loops import in_batches
from ..._numerics.special import Time, is_long_run
from ..node import Node
from ..sojourns import Sojourns
from .basis import FAR, Ages, ExactBasis, Final
from .change import Change
from .equations import Coefficients, Equations
from .first_switch import tabulate
from .long_run import long_run
from .spline import NODES, Spline

_MOST_ROWS = 32 * NODES
"""So many answers are solved together. More are taken in batches, to bound the memory."""


class Effort(NamedTuple):
    """The size of the system at resolution 1."""

    intervals: int
    points: int
    """Those of the quadrature of a wait."""
    late: float = FAR
    """From about this many years, or a quarter of the longest length, intervals stop lengthening."""
    is_brief: bool = False
    """Whether the time up to the only kink is a few months at most, so that a `BRIEF` effort serves it."""


PRICES, MARKOV = Effort(8, 38, 12.0), Effort(16, 0, 12.0)
MOMENTS, BRIEF, PROBABILITIES = Effort(12, 46), Effort(3, 34), Effort(32, 62)


class Gains(NamedTuple):
    """The value is exp(trend) · (final + excess)."""

    trend: Float[Array, " lengths"]
    final: Coefficients
    excess: Inexact[Array, "lengths ages regimes functions size"]


@dataclasses.dataclass(frozen=True)
class Renewal:
    basis: ExactBasis
    sojourns: Sojourns
    node: Node
    fineness: Fineness
    effort: Effort
    scale: Scalar
    """The time over which values first change."""
    jumps: Float[Array, " jumps"]
    """The ages at which a coefficient jumps."""
    kinks: Float[Array, " kinks"]
    """The ascending times before the last date at which values bend."""
    lag: Scalar | None = None
    """The time ahead that the final values look, if they depend on the age."""
    first: ExactBasis | None = None
    """The basis as today's regime changes it, if that differs from later ones."""

    def back(self, final: Final, start: Time, lengths: Float[Array, " lengths"], ages: Ages) -> Floats:
        trend, values, excess = self.gains(final, lengths, ages)
        return jnp.moveaxis(jnp.exp(trend)[:, None, None, None, None] * (values + excess), 3, 0)

    def expect(self, final: Final, t: Time, combine: Callable[[Floats], Floats]) -> Floats:
        if is_long_run(t):
            cuts = self.jumps if self.lag is None else jnp.concatenate([self.jumps, self.jumps - self.lag])
            ages, weights = long_run(self.basis, self.sojourns, self.node, self.fineness, cuts, self.scale)
            return combine((weights * final(ages)).sum((1, 2, 3)))
        ages, probabilities = self.sojourns.today(self.node, Fineness(self.fineness.resolution).quadrature(48))
        values = (probabilities[..., None] * self.back(final, jnp.zeros(()), t.ravel(), ages)).sum((2, 3))
        answers = jax.vmap(lambda values, u: combine(self.basis.read(values, u).ravel()), (1, 0))(values, t.ravel())
        return answers.reshape(t.shape + answers.shape[1:])

    def gains(self, final: Final, lengths: Float[Array, " lengths"], ages: Ages | None) -> Gains:
        """With no `ages`, today is a random moment of a long run of switches."""
        spline, regimes, at_random = self.spline(lengths), self.sojourns.regimes, ages is None
        ages = jnp.zeros((1, regimes)) if ages is None else ages
        # The answers fill whole blocks of rows, and whole batches.
        count = len(lengths) * len(ages)
        size = min(count + -count % NODES, _MOST_ROWS) or NODES
        padding = [(0, max(count + -count % size, size) - count)]
        horizons = jnp.pad(jnp.repeat(lengths, len(ages)), padding)
        starts = jnp.pad(jnp.tile(ages, (len(lengths), 1)), [*padding, (0, 0)])
        oldest = [jnp.tile(jnp.append(0, spline.times)[:, None], regimes), horizons[:, None] + starts]
        finals = jnp.moveaxis(final(jnp.concatenate(oldest)), 0, 2)
        (values,), fresh, ends = jnp.split(finals, [1, 1 + spline.times.size])
        period = len(ages) if count <= size or size % len(ages) == 0 else None

        def solved(horizons: Floats, ages: Ages, ends: Coefficients) -> Coefficients:
            equations = self._equations(spline, horizons, ages, period, at_random)
            return equations.solved(values, jnp.concatenate([fresh, ends]), self.fineness)

        batches = (part.reshape(-1, size, *part.shape[1:]) for part in (horizons, starts, ends))
        excess = in_batches(solved, *batches, size=1).reshape(-1, *values.shape)[:count]
        return Gains(spline.trend(0.0, lengths), values, excess.reshape(len(lengths), len(ages), *values.shape))

    def spline(self, lengths: Floats) -> Spline:
        counts = self._sizes(self.effort.intervals, BRIEF.intervals, self.kinks, 2)
        scale = self.scale / self.fineness.resolution
        scale = jnp.minimum(scale, self.kinks[0] + 1e-3) if self.effort.is_brief else scale
        late = jnp.maximum(self.effort.late, lax.stop_gradient(jnp.max(lengths, initial=0)) / 4)
        timeline = Timeline.covering(lengths, scale, late, Count.of(counts[-1]), self.kinks)
        if counts[0] == counts[-1]:
            spline = Spline(timeline.dates)
        else:
            first = timeline._replace(edges=timeline.edges[:2], steps=Count.of(counts[0]))
            spline = Spline(jnp.concatenate([first.dates[:-1], timeline._replace(edges=timeline.edges[1:]).dates]))
        if not self.basis.grows:
            return spline
        sojourns = lax.stop_gradient(self.sojourns)
        shares = sojourns.shares()
        growth = self.basis.growth(lax.stop_gradient(spline.edges), shares)
        return spline.following(_mixed(growth, shares, sojourns.means()))

    def _sizes(self, count: int, brief: int, cuts: Floats, least: int) -> tuple[int, ...]:
        """For each stretch between cuts, back from the last date. They are shorter than the whole, and need fewer."""
        stretches = cuts.shape[-1] + 1
        each = (max(round(count / math.sqrt(max(stretches - 0.5, 1))), least),) * stretches
        return tuple(map(self.fineness.size, (brief, count) if self.effort.is_brief and stretches == 2 else each))

    def _equations(self, spline: Spline, lengths: Floats, ages: Ages, period: int | None, at_random: bool) -> Equations:
        horizons, fresh, regimes = jnp.append(spline.times, lengths), spline.times.size, self.sojourns.regimes
        starts = jnp.pad(ages, [(fresh, 0), (0, 0)])
        to_kinks = jnp.broadcast_to(horizons[:, None, None] - self.kinks, (*starts.shape, len(self.kinks)))
        cuts = jnp.concatenate([to_kinks, self.jumps - starts[..., None]], -1)
        rule = Gauss(self._sizes(self.effort.points, BRIEF.points, cuts, 8)[::-1])
        table = tabulate(self.sojourns, rule, horizons, starts, cuts, fresh, period, at_random)
        waits, masses = (part.reshape(-1, NODES, regimes, part[0, 0].size) for part in table)
        u, starts = horizons.reshape(-1, NODES, 1, 1), starts.reshape(-1, NODES, regimes, 1)

        def changes(basis: ExactBasis, blocks: slice) -> Change:
            return basis.change(jnp.arange(regimes)[:, None], starts[blocks], waits[blocks], u[blocks])

        if self.first is None:
            change = changes(self.basis, slice(None))
        else:
            parts = changes(self.basis, slice(fresh // NODES)), changes(self.first, slice(fresh // NODES, None))
            change = jax.tree.map(lambda *parts: jnp.concatenate(parts), *parts)
        fall = None if spline.slopes is None else -spline.trend(u - waits, u)
        return Equations(spline, rule, self.sojourns.routes(), masses, fall, change, u - waits)


def _mixed(growth: Float[Array, "times regimes"], shares: Floats, means: Floats) -> Float[Array, " times"]:
    """The rate at which values grow under switches: the most that a Markov chain of one regime and the rest gives."""
    others = 1 - shares + 1e-6
    leaving, returning = 1 / means, shares / others / means
    rest = ((shares * growth).sum(-1, keepdims=True) - shares * growth) / others
    first, second = growth - leaving, rest - returning
    return ((first + second) / 2 + jnp.sqrt((first - second) ** 2 / 4 + leaving * returning)).max(-1)
