"""The renewal equation for a process that reverts to a level which is redrawn at random times.

Let Y(t) = ∫₀ᵗ k q^(t−u) ℓ(u) du, with q = exp(−k) and ℓ the level. Counted back from the latest date
of interest, a level that holds from u to v years back enters Σⱼ wⱼ Y(latest − bⱼ) with the exponent
W(u) − W(v), where W(u) = Σⱼ wⱼ (1 − q^((u − bⱼ)⁺)). With φ(e) = E exp(e ℓ), the regimes from a switch
u years back contribute

    g(u) = S(u) φ(W(u)) + ∫₀ᵘ f(s) φ(W(u) − W(u − s)) g(u − s) ds.

It is solved by collocation, with one polynomial between each bⱼ and the next, where W has a kink.
The unknown is g − 1, which keeps its digits when it is small. Subtracting g(u) under the integral
removes the singularity of f at zero and conserves probability exactly.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from .._core.arguments import Floats, Scalar
from .grids import Mesh, Rule
from .linear import solve
from .loops import in_batches
from .waits import Wait

LogMoment: TypeAlias = Callable[[Inexact[Array, "..."]], Inexact[Array, "..."]]


class Exposure(NamedTuple):
    """Several functions W at once."""

    speed: Scalar
    dates: Float[Array, " dates"]
    """The bⱼ, ascending from zero."""
    weights: Inexact[Array, "cases dates"]

    def gain(self, back: Floats, length: Floats) -> Inexact[Array, "cases ..."]:
        """W(back) − W(back − length)."""
        before = back[..., None] - self.dates
        before = jnp.where(before < 0, 0, before)
        overlap = jnp.where(length[..., None] < before, length[..., None], before)
        share = -jnp.exp(-self.speed * (before - overlap)) * jnp.expm1(-self.speed * overlap)
        weights = jnp.expand_dims(self.weights, range(1, share.ndim))
        return (weights * share).sum(-1)


def expected_excess(
    exposure: Exposure,
    back: Float[Array, " times"],
    *,
    duration: Wait,
    log_moment: LogMoment,
    first_wait: Wait,
    first_log_moment: LogMoment,
    scale: Scalar,
    rule: Rule,
) -> Inexact[Array, "cases times"]:
    """E exp(Σⱼ wⱼ Y) − 1 for a start `back` years before the latest date, and before all the others."""
    ends = jnp.append(exposure.dates[1:], jnp.max(back, initial=0))
    lengths = ends - exposure.dates

    def bases(offsets: Float[Array, "dates ..."]) -> Float[Array, "dates ... nodes"]:
        def basis(length: Scalar, t: Floats) -> Floats:
            return Mesh(rule, length, scale).basis(jnp.where(t > length, lax.stop_gradient(length), t))

        return jax.vmap(basis)(lengths, offsets)

    def step_back(wait: Wait, log_moment: LogMoment, u: Scalar) -> tuple[Array, Array, Scalar]:
        """The terms of g(u) − 1 = source + row · (g − 1) + (1 − kept) (g(u) − 1), after one wait."""
        # The last polynomial is open-ended, so that the end of the mesh carries no gradient.
        waits, masses = wait.masses(rule, (u - ends).at[-1].set(0), u - exposure.dates)
        survival = wait.beyond(u, masses.sum())
        excess = jnp.expm1(log_moment(exposure.gain(u, waits)))
        source = survival * jnp.expm1(log_moment(exposure.gain(u, u))) + (masses * excess).sum((-2, -1))
        basis = bases(u - waits - exposure.dates[:, None])
        row = jnp.einsum("cdp,dpn->cdn", masses * (1 + excess), basis, precision="highest")
        return source, row.reshape(len(row), -1), survival + masses.sum()

    nodes = jax.vmap(lambda start, length: start + Mesh(rule, length, scale).nodes)(exposure.dates, lengths)
    collocate = jax.vmap(lambda u: step_back(duration, log_moment, u), out_axes=(1, 1, 0))
    source, rows, kept = collocate(nodes.ravel())
    solution = solve(jnp.diag(kept) - rows, source)

    def from_start(u: Scalar) -> Inexact[Array, " cases"]:
        source, row, kept = step_back(first_wait, first_log_moment, u)
        at_start = (solution[:, -len(rule.nodes) :] * bases(u - exposure.dates)[-1]).sum(-1)
        return source + (row * solution).sum(-1) + (1 - kept) * at_start

    return in_batches(from_start, back).T
