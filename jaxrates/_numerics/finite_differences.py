"""The one finite-difference solver. It carries discounted probability forward, so one pass serves all dates.

Three-point differences in the variable itself are exact for quadratics on any spacing. So they stay
second order when the volatility vanishes, and a linear drift has no error in the mean. An open edge
keeps a solution linear. Steps are second order and stable at any length.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from .._core.arguments import Floats, Scalar
from .grids import tolerance
from .special import ratio
from .tridiagonal import shifted, solver

Masses = Float[Array, "... nodes"]

_DAMPING = 1 - math.sqrt(0.5)
"""The implicit weight that makes two stages L-stable (Alexander 1977)."""
_ALTERNATING = 0.5 + math.sqrt(3) / 6
"""The one that keeps alternating directions stable under drift and correlation (in 't Hout and Welfert 2007)."""
_LARGE = 2**11


class Generator(NamedTuple):
    """The rates at which mass moves to the next node up and down, and is discounted away."""

    up: Masses
    down: Masses
    loss: Masses | float = 0.0

    def __call__(self, masses: Masses) -> Masses:
        up, down = masses * self.up, masses * self.down
        return shifted(up, 1) + shifted(down, -1) - up - down - masses * self.loss

    def implicit(self, length: Floats) -> Callable[[Masses], Masses]:
        """One backward Euler step."""
        up, down, loss = jnp.broadcast_arrays(*(length * rate for rate in self))
        return solver((-shifted(up, 1), 1 + up + down + loss, -shifted(down, -1)))


class Stencil(NamedTuple):
    """What a unit of variance, and a unit of drift, adds to a generator on some nodes."""

    variance: Generator
    drift: Generator
    inside: Bool[Array, " nodes"]

    @classmethod
    def on(cls, nodes: Float[Array, " nodes"], reflects: Bool[Array, ""] | bool = False) -> "Stencil":
        """Repeats of the last node are padding."""
        below, above = jnp.diff(nodes, prepend=nodes[:1]), jnp.diff(nodes, append=nodes[-1:])
        inside = (below > 0) & (above > 0)
        per_above, per_below, per_span = (ratio(1.0, gap, 0.0) for gap in (above, below, above + below))
        wall = reflects & (below == 0)
        variance = Generator(
            jnp.where(inside | wall, per_above * per_span, 0), jnp.where(inside, per_below * per_span, 0)
        )
        drift = Generator(
            per_above * jnp.where(inside, below * per_span, 1), -per_below * jnp.where(inside, above * per_span, 1)
        )
        return cls(variance, drift, inside)

    def generator(self, drift: Floats, volatility: Floats, loss: Floats | float = 0.0) -> Generator:
        up = volatility**2 * self.variance.up + drift * self.drift.up
        down = volatility**2 * self.variance.down + drift * self.drift.down
        # A drift into a wall holds the mass there.
        return Generator(jnp.where(~self.inside & (self.variance.up > 0) & (up < 0), 0, up), down, loss)


def step(generator: Generator, length: Scalar, masses: Masses) -> Masses:
    """With the generator of the middle of the step."""
    solve = generator.implicit(_DAMPING * length)
    return solve(masses + (1 / _DAMPING - 1) * (solve(masses) - masses))


def alternating_step(
    across: Generator,
    along: Generator,
    mixed: Callable[[Masses], Masses],
    length: Scalar,
    masses: Float[Array, "rows columns"],
) -> Float[Array, "rows columns"]:
    """The scheme of Hundsdorfer and Verwer. `along` acts on rows, and `across` on the rows of the transpose."""
    first, second = across.implicit(_ALTERNATING * length), along.implicit(_ALTERNATING * length)

    def stage(state: tuple[Masses, Masses], weight: Scalar) -> tuple[tuple[Masses, Masses], None]:
        total, done = state
        middle = total - weight * done
        change = second(first((length * (across(middle.T).T + along(middle) + mixed(middle)) - done).T).T)
        return (total + change, change), None

    return lax.scan(stage, (masses, jnp.zeros_like(masses)), jnp.array([0.0, 0.5]))[0][0]


class Flow(NamedTuple):
    """A process on a grid."""

    state: Masses
    today: Masses
    """The masses by node alone, where the state also tells regimes or cohorts apart."""
    advance: Callable[[Masses, Int[Array, ""], Scalar, Scalar], tuple[Masses, Masses]]
    """From the state, and a step's number, middle and length: the new state and its masses by node."""

    def march(self, dates: Float[Array, " dates"], observe: Callable[[Masses], Floats]) -> Float[Array, "dates ..."]:
        def one(state: Masses, inputs: tuple[Array, Scalar, Scalar]) -> tuple[Masses, Floats]:
            state, masses = self.advance(state, *inputs)
            return state, observe(masses)

        # A large state is cheaper to compute again than to keep for the gradient.
        body = jax.checkpoint(one, prevent_cse=False) if self.state.size > _LARGE else one
        seen = lax.scan(body, self.state, (jnp.arange(len(dates) - 1), middles(dates), jnp.diff(dates)))[1]
        return jnp.concatenate([observe(self.today)[None], seen])


def middles(dates: Float[Array, " dates"]) -> Float[Array, " steps"]:
    return (dates[1:] + dates[:-1]) / 2


def extrapolated(solve: Callable[[int], PyTree]) -> PyTree:
    """Richardson's, from `solve(1)` and from `solve(2)`, which halves every step."""
    return jax.tree.map(lambda coarse, fine: fine + (fine - coarse) / 3, solve(1), solve(2))


def slack() -> float:
    """How much more error is accepted here than in a spectral method: in 64 bits, 5e-5 in place of 1e-6."""
    return max(5e-5 / tolerance(), 1)
