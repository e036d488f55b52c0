"""Finite differences, which take the values of a function on a grid one step back in time.

Three-point differences in the variable itself are exact for quadratics on any spacing. So they stay
second order when the volatility vanishes, and a linear drift has no error in the mean. An open edge
keeps a solution linear. Steps are second order and stable at any length.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core.arguments import Floats, Scalar
from .special import ratio
from .tridiagonal import Rows, shifted, solver

_DAMPING = 1 - math.sqrt(0.5)
"""The implicit weight that makes two stages L-stable (Alexander 1977)."""
_ALTERNATING = 0.5 + math.sqrt(3) / 6
"""The one that keeps alternating directions stable under drift and correlation (in 't Hout and Welfert 2007)."""


class Generator(NamedTuple):
    """The rates at which a process moves to the next node up and down, and at which it is discounted."""

    up: Rows
    down: Rows
    discount: Rows | float = 0.0

    def __call__(self, values: Rows) -> Rows:
        moves = self.up * (shifted(values, -1) - values) + self.down * (shifted(values, 1) - values)
        return moves - self.discount * values

    def implicit(self, length: Floats) -> Callable[[Rows], Rows]:
        """One backward Euler step."""
        up, down, discount = jnp.broadcast_arrays(*(length * rate for rate in self))
        return solver((-down, 1 + up + down + discount, -up))

    def step(self, length: Scalar, values: Rows) -> Rows:
        """This should be the generator of the middle of the step."""
        solve = self.implicit(_DAMPING * length)
        return solve(values + (1 / _DAMPING - 1) * (solve(values) - values))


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
        per_above, per_below, per_span = ratio(1.0, jnp.stack([above, below, above + below]), 0.0)
        wall = reflects & (below == 0)
        variance = Generator(
            jnp.where(inside | wall, per_above * per_span, 0), jnp.where(inside, per_below * per_span, 0)
        )
        drift = Generator(
            per_above * jnp.where(inside, below * per_span, 1), -per_below * jnp.where(inside, above * per_span, 1)
        )
        return cls(variance, drift, inside)

    def generator(self, drift: Floats, volatility: Floats, discount: Floats | float = 0.0) -> Generator:
        up = volatility**2 * self.variance.up + drift * self.drift.up
        down = volatility**2 * self.variance.down + drift * self.drift.down
        # A drift into a wall holds the process there.
        return Generator(jnp.where(~self.inside & (self.variance.up > 0) & (up < 0), 0, up), down, discount)


def alternating_step(
    across: Generator,
    along: Generator,
    mixed: Callable[[Rows], Rows],
    length: Scalar,
    values: Float[Array, "... rows columns"],
) -> Float[Array, "... rows columns"]:
    """The adjoint of Hundsdorfer and Verwer's scheme, so that on probabilities it keeps a stationary law exactly.

    `along` acts on rows, and `across` on the rows of the transpose.
    """
    first, second = across.implicit(_ALTERNATING * length), along.implicit(_ALTERNATING * length)

    def stage(state: tuple[Rows, Rows], weight: Scalar) -> tuple[tuple[Rows, Rows], None]:
        total, given = state
        solved = first(second(given).mT).mT
        change = length * (across(solved.mT).mT + along(solved) + mixed(solved))
        return (total + weight * change, change / 2 - solved), None

    return lax.scan(stage, (values, values), jnp.array([2.0, 1.0]))[0][0]
