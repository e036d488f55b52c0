"""The renewal equation, which carries an exact basis across semi-Markov switches.

Time u is counted back from the last date. A regime i that begins then has the value

    gᵢ(u) = Sᵢ(u) Pᵢ(u, u) hᵢ(u) + Σₖ pᵢₖ ∫₀ᵘ fᵢₖ(s) Pᵢ(u, s) gₖ(u − s) ds,

where h(a) is the final value at age a, and the matrix Pᵢ(u, s) carries a value back over s years in that regime.
The solution is by collocation, one panel of time after another, so that trouble at a long maturity leaves the
short ones alone. Probability that the quadrature misses lies at a singularity of f at zero, where P is the
identity, and is put there: so none is lost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Timeline
from ..._numerics.grids import Polynomial, radau
from ..._numerics.linear import apply, einsum, product, solve
from ..._numerics.special import ratio

ByWait: TypeAlias = Float[Array, "regimes exits points"]
"""`exits` is 1 where the law of a wait does not depend on the next regime."""
ByRegime: TypeAlias = Inexact[Array, "regimes size"]
Magnitude: TypeAlias = Callable[[ByRegime], Any]
"""The size of some values, or `None` if they have no trend."""

_STEEPEST = 50.0


class Sojourn(NamedTuple):
    """One stay in each regime."""

    chances: Float[Array, "regimes regimes"]
    """Of the next regime."""
    waits: Callable[[Scalar, Floats], tuple[ByWait, ...]]
    """From u and the waits at which to split the integral: waits up to u, their masses, and the survival to u."""
    change: Callable[[Scalar, Float[Array, "regimes ..."]], Inexact[Array, "regimes ... size size"]]
    """From u and s: P(u, s) less the identity."""


class Panels(NamedTuple):
    """g(u) = exp(trend(u)) · (final + excess(u)). On each panel the trend is a parabola, and the excess a polynomial.

    The excess keeps its digits when it is small, and the trend lets a polynomial follow exponential growth.
    """

    dates: Float[Array, " dates"]
    kinks: Float[Array, " kinks"]
    polynomial: Polynomial
    final: ByRegime
    excesses: Inexact[Array, "panels nodes regimes size"]
    trends: Float[Array, "panels 3"] | None
    """The trend at the start of each panel, its slope there, and its curvature."""

    @classmethod
    def blank(cls, timeline: Timeline, order: int, final: ByRegime, magnitude: Magnitude) -> "Panels":
        dates = timeline.dates
        excesses = jnp.zeros((len(dates) - 1, order + 1, *final.shape), final.dtype)
        trends = None if magnitude(final) is None else jnp.zeros((len(excesses), 3))
        return cls(dates, timeline.edges[1:-1], radau(order), final, excesses, trends)

    def locate(self, u: Floats, last: Int[Array, ""] | None = None) -> tuple[Int[Array, "..."], Floats]:
        """The panel of each time, which is at most the `last`, and the weight of each of its nodes."""
        panel = (self.dates[1:-1] < jnp.minimum(u, self.dates[-1])[..., None]).sum(-1, dtype=jnp.int32)
        panel = panel if last is None else jnp.minimum(panel, last)
        return panel, self.polynomial.weights(ratio(u - self.dates[panel], jnp.diff(self.dates)[panel], 0.0))

    def excess(self, panel: Int[Array, "..."], weights: Floats) -> Inexact[Array, "... regimes size"]:
        return (weights[..., None, None] * self.excesses[panel]).sum(-3)

    def earlier(self, panel: Int[Array, "..."], weights: Floats) -> Inexact[Array, "... regimes size"]:
        """The same for many times at once, as one product. A panel that overflowed comes after any that they need."""
        panels, nodes, *shape = self.excesses.shape
        spread = jnp.where(panel[..., None, None] == jnp.arange(panels)[:, None], weights[..., None, :], 0)
        table = jnp.where(jnp.isfinite(self.excesses), self.excesses, 0).reshape(panels * nodes, -1)
        return product(spread.reshape(-1, len(table)), table).reshape(*panel.shape, *shape)

    def trend(self, panel: Int[Array, "..."], u: Floats) -> Floats:
        if self.trends is None:
            return jnp.zeros_like(u)
        (start, slope, curvature), gone = jnp.unstack(self.trends[panel], axis=-1), u - self.dates[panel]
        return start + gone * (slope + gone * curvature / 2)

    def slope(self, panel: Int[Array, ""], u: Floats) -> Floats:
        if self.trends is None:
            return jnp.zeros_like(u)
        return self.trends[panel, 1] + self.trends[panel, 2] * (u - self.dates[panel])

    def filled(self, equations: Callable[..., Array], magnitude: Magnitude) -> "Panels":
        """Solve each panel in turn.

        `equations(panels, panel, times)` gets a panel that is constant, and gives the rise of the excess at its nodes.
        """

        def fill(known: tuple[Array, Array | None, Array, Array], panel: Array) -> tuple[tuple, None]:
            excesses, trends, start, trend = known
            excesses = _with_row(excesses, panel, jnp.broadcast_to(start, excesses.shape[1:]))
            trends = None if trends is None else _with_row(trends, panel, trend)
            width = self.dates[panel + 1] - self.dates[panel]
            times = self.dates[panel] + width * self.polynomial.nodes[1:]
            found = start + equations(self._replace(excesses=excesses, trends=trends), panel, times)
            if trends is not None:
                before, after = lax.stop_gradient([magnitude(self.final + values) for values in found[-2:]])
                trend = _next_trend(trend, width, before, after, lax.stop_gradient(times[-1] - times[-2]))
            return (_with_row(excesses, panel, jnp.concatenate([start[None], found])), trends, found[-1], trend), None

        start = (self.excesses, self.trends, jnp.zeros_like(self.final), jnp.zeros(3))
        excesses, trends, *_ = lax.scan(fill, start, jnp.arange(len(self.excesses), dtype=jnp.int32))[0]
        return self._replace(excesses=excesses, trends=trends)

    def after(self, first: Sojourn, u: Scalar, final: ByRegime) -> tuple[Scalar, ByRegime]:
        """The trend and the excess at u, for a first stay of its own kind that would end with this final value."""
        panel, weights = self.locate(u)
        now = self.excess(panel, weights)
        return self.trend(panel, u), now + _equation(self, first, panel, u, now, final)[0]


def solve_renewal(blank: Panels, sojourn: Sojourn, finals: Array, magnitude: Magnitude) -> Panels:
    """`finals` has h at each panel's nodes after its first, for a regime of that age."""

    def equations(panels: Panels, panel: Array, times: Floats) -> Array:
        now, (regimes, size) = panels.excesses[panel, 0], panels.final.shape
        at_node = jax.vmap(lambda u, final: _equation(panels, sojourn, panel, u, now, final))
        residuals, inside, moves, missed = at_node(times, finals[panel])
        routes, kept = _routes(sojourn, inside.shape[2]), jnp.eye(regimes) - missed

        def fall(rise: Array) -> Array:
            later = einsum("tieqn,niea->tieqa", inside, einsum("iek,nka->niea", routes, rise))
            return einsum("tik,tka->tia", kept, rise) - einsum("tieqab,tieqb->tia", moves, later)

        carried = einsum("tieqn,tieqab->tienab", inside, moves).transpose(0, 1, 2, 4, 3, 5)
        matrix = jnp.eye(len(times))[:, None, None, :, None, None] * kept[:, :, None, None, :, None]
        matrix = matrix * jnp.eye(size)[:, None, None, :] - einsum("tieanb,iek->tiankb", carried, routes)
        return _solved(matrix, fall, residuals)

    return blank.filled(equations, magnitude)


def solve_markov(
    blank: Panels, switching: Float[Array, "regimes regimes"], within: Callable[[Scalar], Array], magnitude: Magnitude
) -> Panels:
    """With exponential stays the equation is g′ = (within(u) + switching) g, for the generator of the chain."""

    def equations(panels: Panels, panel: Array, times: Floats) -> Array:
        now, (regimes, size) = panels.excesses[panel, 0], panels.final.shape
        width = panels.dates[panel + 1] - panels.dates[panel]
        inner = jax.vmap(within)(times) - panels.slope(panel, times)[:, None, None, None] * jnp.eye(size)
        # Written in differences, fast switching does not round the rest away.
        gaps = (panels.final - panels.final[:, None]) + (now - now[:, None])
        residuals = apply(inner, panels.final + now) + (switching[..., None] * gaps).sum(1)
        # For the same reason, the unknowns are the first regime's rise, and the others' excess over that.
        shared = np.eye(regimes, dtype=inner.dtype)
        shared[:, 0] = 1
        moves = inner[:, :, :, None] * shared[:, None, :, None]
        moves += switching.at[:, 0].set(0)[:, None, :, None] * jnp.eye(size)[:, None]
        same = jnp.kron(shared, jnp.eye(size)).reshape(regimes, size, 1, regimes, size)
        slopes = panels.polynomial.slopes()[1:, None, None, 1:, None, None]
        at_nodes = jnp.eye(len(times))[:, None, None, :, None, None] * moves[:, :, :, None]

        def fall(rise: Array) -> Array:
            change = einsum("tn,nia->tia", panels.polynomial.slopes()[1:, 1:], product(jnp.asarray(shared), rise))
            return change - width * (moves * rise[:, None, None]).sum((-2, -1))

        return product(jnp.asarray(shared), _solved(slopes * same - width * at_nodes, fall, width * residuals))

    return blank.filled(equations, magnitude)


def _next_trend(trend: Floats, width: Scalar, before: Scalar, after: Scalar, gap: Scalar) -> Floats:
    """Any trend gives the same answer. The best guess goes on from the sizes at this panel's last two nodes."""
    start, slope, curvature = trend
    turn = jnp.log(after / before) / gap
    bend = curvature * width + jnp.where((width > 0) & jnp.isfinite(turn), turn, 0)
    # Only a bend that a polynomial could not follow is carried on, since a small one may be a passing effect.
    bend_ahead = ratio(bend * (bend * width) ** 2 / (1 + (bend * width) ** 2), width, curvature)
    following = lax.stop_gradient(jnp.clip(jnp.stack([slope + bend, bend_ahead]), -_STEEPEST, _STEEPEST))
    return jnp.append(start + width * (slope + width * curvature / 2), following)


def _with_row(rows: Array, number: Array, row: Array) -> Array:
    """`rows.at[number].set(row)`, without the kernels that check the number."""
    return lax.dynamic_update_index_in_dim(rows, row, number, 0, allow_negative_indices=False)


def _solved(matrix: Array, fall: Callable[[Array], Array], residuals: Array) -> Array:
    """The rise that removes the residuals. They fall with it by this matrix, which `fall` applies."""
    shape, flat = residuals.shape, matrix.reshape(residuals.size, -1)
    return solve(flat, residuals.ravel(), lambda rise: fall(rise.reshape(shape)).ravel()).reshape(shape)


def _routes(sojourn: Sojourn, exits: int) -> Float[Array, "regimes exits regimes"]:
    return sojourn.chances[:, None] if exits == 1 else sojourn.chances[..., None] * jnp.eye(len(sojourn.chances))


def _equation(
    panels: Panels, sojourn: Sojourn, panel: Array, u: Scalar, now: ByRegime, final: ByRegime
) -> tuple[ByRegime, Floats, Array, Floats]:
    """The right-hand side less the left at u, where the excess is `now`.

    With it come the weight of each of the panel's nodes at each wait, P at those waits, and the probability missed.
    """
    waits, masses, survival = sojourn.waits(u, u - panels.kinks)
    (regimes, exits), size = survival.shape, final.shape[-1]
    # The last wait is that of a regime which lasts to the end.
    waits = jnp.concatenate([jnp.where(waits < u, waits, u), jnp.broadcast_to(u, (regimes, exits, 1))], axis=-1)
    source, weights = panels.locate(u - waits, panel)
    change = sojourn.change(u, waits)
    if panels.trends is not None:
        # In this form a long stay's vast growth keeps its digits when the trend takes it out.
        fall = (panels.trend(source, u - waits) - panels.trend(panel, u))[..., None, None]
        change = jnp.exp(fall) * change + jnp.expm1(fall) * jnp.eye(size)

    routes = _routes(sojourn, exits)
    shares = routes.sum(-1)[..., None, None]
    apart = (routes[..., None] * (panels.final - panels.final[:, None])[:, None]).sum(2)[:, :, None]
    later = apart + einsum("iek,ieqka->ieqa", routes, panels.earlier(source[..., :-1], weights[..., :-1, :]))
    excess = jnp.concatenate([later, shares * (final - panels.final)[:, None, None]], axis=2)
    moved = apply(change, shares * panels.final[:, None, None] + excess)
    chances = jnp.concatenate([masses, survival[..., None]], axis=-1)
    missed = (routes * (1 - chances.sum(-1, keepdims=True))).sum(1)
    # XLA is many times slower at a sum over these middle axes than at a product.
    residual = einsum("ieq,ieqa->ia", chances, moved + (excess - shares * now[:, None, None]))
    residual += (missed[..., None] * ((panels.final - panels.final[:, None]) + (now - now[:, None]))).sum(1)

    inside = jnp.where((source == panel)[..., :-1, None], masses[..., None] * weights[..., :-1, 1:], 0)
    return residual, inside, change[:, :, :-1] + jnp.eye(size), missed
