"""Finite differences, which take the values of a function on a grid one step back in time.

Three-point differences in the variable itself are exact for quadratics on any spacing. So they stay
second order when the volatility vanishes, and a linear drift has no error in the mean. An open edge
keeps a solution linear. Steps are second order and stable at any length.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core.arguments import Floats, Scalar
from .special import ratio
from .tridiagonal import Rows, shifted, solver

_STEEP = (math.log(1.8), math.log(2.5))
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
        return damped_step(self.implicit, length, values)


def damped_step(implicit: Callable[[Scalar], Callable[[Rows], Rows]], length: Scalar, values: Rows) -> Rows:
    """From the backward Euler step of any length."""
    solve = implicit(_DAMPING * length)
    return solve(values + (1 / _DAMPING - 1) * (solve(values) - values))


class Stencil(NamedTuple):
    """What a unit of variance, and a unit of drift, adds to a generator on some nodes."""

    variance: Generator
    drift: Generator
    inside: Bool[Array, " nodes"]
    cap: Bool[Array, " nodes"] | None

    @classmethod
    def on(
        cls,
        nodes: Float[Array, " nodes"],
        reflects: Bool[Array, ""] | bool = False,
        is_capped: Bool[Array, ""] | None = None,
    ) -> "Stencil":
        """Repeats of the last node are padding. The first node may reflect, and the last if it `is_capped`."""
        below, above = jnp.diff(nodes, prepend=nodes[:1]), jnp.diff(nodes, append=nodes[-1:])
        inside = (below > 0) & (above > 0)
        per_above, per_below, per_span = ratio(1.0, jnp.stack([above, below, above + below]), 0.0)
        wall, cap = reflects & (below == 0), None if is_capped is None else is_capped & (above == 0)
        below_cap = inside if cap is None else inside | cap
        variance = Generator(
            jnp.where(inside | wall, per_above * per_span, 0), jnp.where(below_cap, per_below * per_span, 0)
        )
        drift = Generator(
            per_above * jnp.where(inside, below * per_span, 1), -per_below * jnp.where(inside, above * per_span, 1)
        )
        return cls(variance, drift, inside, cap)

    def generator(self, drift: Floats, volatility: Floats, discount: Floats | float = 0.0) -> Generator:
        up = volatility**2 * self.variance.up + drift * self.drift.up
        down = volatility**2 * self.variance.down + drift * self.drift.down
        # A drift into a wall holds the process there.
        up = jnp.where(~self.inside & (self.variance.up > 0) & (up < 0), 0, up)
        return Generator(up, down if self.cap is None else jnp.where(self.cap & (down < 0), 0, down), discount)


def dense_generator(
    nodes: Float[Array, " nodes"], last: Scalar | float, drift: Rows, volatility: Rows, walls: Bool[Array, "2"]
) -> Float[Array, "... nodes nodes"]:
    """From the polynomial through each node's neighbours, so that it is exact for the first few powers.

    The first node and the `last` in use may be `walls`. An open edge keeps only a drift inwards.
    """
    numbers, last = np.arange(len(nodes), dtype=np.int32), jnp.asarray(last).astype(jnp.int32)
    # Where the cells grow quickly, a polynomial through many nodes would be unstable.
    cells, apart = jnp.diff(nodes, append=nodes[-1:]), abs(numbers - numbers[:, None])
    growth = abs(jnp.log(ratio(cells + (cells == 0) * shifted(cells, 1), shifted(cells, 1), 1.0) + 1e-30))
    widths = jnp.where(
        growth > _STEEP[1], 1, jnp.where((growth > _STEEP[0]) | (jnp.minimum(numbers, last - numbers) < 3), 2, 3)
    )
    is_near = (apart > 0) & (apart <= widths[:, None]) & (jnp.maximum(numbers, numbers[:, None]) <= last)
    gaps, is_other = jnp.where(is_near, nodes - nodes[:, None], 1), is_near[:, None] & is_near[..., None] & (apart > 0)
    factors = jnp.where(is_other, gaps[:, None] / jnp.where(is_other, gaps[:, None] - gaps[..., None], 1), 1)
    first = jnp.where(is_near, factors.prod(-1) / gaps, 0)
    second = -2 * first * jnp.where(is_other, 1 / gaps[:, None], 0).sum(-1)

    # Values have no slope at a wall, so a strong drift away from it adds no error, and holds them to that.
    inwards, is_wall = 1 * (numbers == 0) - (numbers == last), jnp.where(numbers == 0, *walls)
    push = jnp.where(is_wall, 3 * volatility**2 / abs(gaps).min(-1), 0)
    drift = jnp.where(inwards == 0, drift, inwards * (jnp.maximum(inwards * drift, 0) + push))
    moves = drift[..., None] * first + jnp.where((inwards == 0) | is_wall, volatility**2 / 2, 0)[..., None] * second
    return moves - moves.sum(-1, keepdims=True) * np.eye(len(nodes), dtype=nodes.dtype)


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
