"""The one solver of renewal equations.

Time u is counted back from the last date of interest. A regime i that begins then contributes

    gᵢ(u) = Sᵢ(u) Pᵢ(u, u) hᵢ + Σₖ pᵢₖ ∫₀ᵘ fᵢₖ(s) Pᵢ(u, s) gₖ(u − s) ds,

where h is the final value, and the matrix Pᵢ(u, s) carries a value back over s years in that regime.
The solution is by collocation, with one polynomial between each kink of g and the next. The unknown
is g − h, which keeps its digits when it is small. Probability that the quadrature misses lies at a
singularity of f at zero, where P is the identity, and is put there: so none is lost.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from .._core.arguments import Floats, Scalar
from .grids import Mesh, Rule
from .linear import apply, solve

ByWait: TypeAlias = Float[Array, "regimes exits panels points"]
"""`exits` is 1 where the law of a wait does not depend on the next regime."""
Values: TypeAlias = Inexact[Array, "regimes size"]


class Sojourn(NamedTuple):
    """One stay in each regime."""

    chances: Float[Array, "regimes regimes"]
    """Of the next regime."""
    waits: Callable[[Floats, Floats, Scalar], tuple[ByWait, ByWait, Float[Array, "regimes exits"]]]
    """From starts, ends and u: the waits between each start and end, their masses, and the survival to u."""
    excess: Callable[[Scalar, Float[Array, "regimes ..."]], Inexact[Array, "regimes ... size size"]]
    """From u and s: P(u, s) less the identity."""


class Panels(NamedTuple):
    rule: Rule
    starts: Float[Array, " panels"]
    """Ascending from zero."""
    horizon: Scalar
    scale: Scalar
    grading: int = 1

    def nodes(self) -> Float[Array, "panels nodes"]:
        return self.starts[:, None] + jax.vmap(lambda length: self._mesh(length).nodes)(self._lengths())

    def bases(self, u: Float[Array, "... panels points"]) -> Float[Array, "... panels points nodes"]:
        def basis(length: Scalar, offset: Floats) -> Floats:
            return self._mesh(length).basis(jnp.where(offset > length, lax.stop_gradient(length), offset))

        return jax.vmap(basis, (0, -2), -3)(self._lengths(), u - self.starts[:, None])

    def _lengths(self) -> Float[Array, " panels"]:
        return jnp.diff(self.starts, append=jnp.maximum(self.horizon, self.starts[-1]))

    def _mesh(self, length: Scalar) -> Mesh:
        return Mesh(self.rule, length, self.scale, self.grading)


class _Terms(NamedTuple):
    """The right-hand side at one u, less h: source + Σ carried · (g − h)(u − s) + missed · (g − h)(u)."""

    source: Values
    carried: Inexact[Array, "regimes exits panels points size size"]
    bases: Float[Array, "regimes exits panels points nodes"]
    missed: Float[Array, "regimes regimes"]


class Renewal(NamedTuple):
    panels: Panels
    final: Values
    excess: Inexact[Array, "regimes panels nodes size"]
    """g − h at the nodes."""

    def after(self, first: Sojourn, u: Scalar) -> Values:
        """The value, less h, of a start u years back with a first stay of its own kind."""
        terms = _terms(self.panels, self.final, first, u)
        regimes, panels = len(self.final), len(self.panels.starts)
        bases = jnp.broadcast_to(terms.bases, (regimes, regimes, *terms.bases.shape[2:]))
        later = jnp.einsum("ikpmn,kpnb->ikpmb", bases, self.excess, precision="highest")
        carried = (terms.carried * later[..., None, :]).sum((2, 3, -1))
        panel = jnp.sum(self.panels.starts[1:] <= u)
        now = apply(self.excess[:, panel].mT, self.panels.bases(jnp.full((panels, 1), u))[panel, 0])
        return terms.source + (first.chances[..., None] * carried + terms.missed[..., None] * now).sum(1)


def solve_renewal(panels: Panels, final: Values, sojourn: Sojourn) -> Renewal:
    nodes, (regimes, size) = panels.nodes(), final.shape
    terms = jax.vmap(lambda u: _terms(panels, final, sojourn, u))(nodes.ravel())
    # In this order neither operand is transposed, which would double the time of a gradient.
    rows = jnp.einsum("uikpmn,uikpmab->iuakpnb", terms.bases, terms.carried, precision="highest")
    rows = sojourn.chances.reshape(regimes, 1, 1, regimes, 1, 1, 1) * rows
    kept = (jnp.eye(regimes) - terms.missed).transpose(1, 0, 2).reshape(regimes, nodes.size, 1, regimes, 1, 1)
    same = jnp.eye(nodes.size * size).reshape(nodes.size, size, 1, nodes.size, size)
    unknowns = regimes * nodes.size * size
    matrix = (kept * same).reshape(unknowns, unknowns) - rows.reshape(unknowns, unknowns)
    excess = solve(matrix, terms.source.swapaxes(0, 1).ravel())
    return Renewal(panels, final, excess.reshape(regimes, *nodes.shape, size))


def _terms(panels: Panels, final: Values, sojourn: Sojourn, u: Scalar) -> _Terms:
    # The last polynomial is open-ended, so that the horizon carries no gradient.
    waits, masses, survival = sojourn.waits(jnp.append(u - panels.starts[1:], 0), u - panels.starts, u)
    excess = masses[..., None, None] * sojourn.excess(u, waits)
    stays = (sojourn.chances * survival).sum(-1, keepdims=True)
    source = stays * apply(sojourn.excess(u, jnp.full(len(final), u)), final)
    moved = (excess.sum((2, 3)) * final[:, None, :]).sum(-1) + (1 - survival)[..., None] * (final - final[:, None])
    return _Terms(
        source + (sojourn.chances[..., None] * moved).sum(1),
        excess + masses[..., None, None] * jnp.eye(final.shape[-1]),
        panels.bases(u - waits),
        sojourn.chances * (1 - survival - masses.sum((2, 3))),
    )
