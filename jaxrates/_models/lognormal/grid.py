"""The grid on which the lognormal models hold prices.

Its variable X is ln(r + shift) less the known part from a central start, so dX = speed (ℓ − X) dt + sigma dW. Where
ℓ is redrawn, the grid has a line for each of a few values that integrate its law, and for each one that is asked about.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._engines.values.basis import Ages, Purpose, Values
from ..._engines.values.grid import DifferenceGrid
from ..._numerics.axes import Axis
from ..._numerics.finite_differences import Generator, Stencil
from ..._numerics.grids import Fineness
from ..._numerics.special import approach

_DEVIATIONS = 6.0
_HIGHEST = math.log(100.0)
"""A path is discounted away long before order × rate gets to this."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class LogGrid(DifferenceGrid):
    moves: Generator
    growth: Float[Array, "*levels nodes"]
    """exp(X)."""
    shift: Scalar
    known: Callable[[Floats], Floats]
    """Of the years since the purpose's first date."""
    jumps: Float[Array, " jumps"]
    probabilities: Float[Array, " levels"] | None
    """That a switch leads to each line."""

    depends_on_time: ClassVar[bool] = True

    @property
    def refinements(self) -> tuple[float, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return (1, 2, 4, 8) if self.probabilities is None else (1, 1.5, 2.25)

    @property
    def lattice(self) -> tuple[int, ...]:
        return self.growth.shape[-1:]

    def moments(self, times: Floats) -> Floats:
        return jnp.exp(self.known(times - self.purpose.time))

    def rates(self, moment: Any = None) -> Floats:
        return self.growth * moment - self.shift

    def move(self, values: Floats, ages: Ages, length: Scalar, discount: Floats) -> Floats:
        return self.moves._replace(discount=discount).step(length, values)

    def kinks(self) -> Float[Array, " kinks"]:
        return self.jumps - self.purpose.time

    def renewed(self, values: Values) -> Values:
        assert self.probabilities is not None
        by_level = values.reshape(*values.shape[:-1], *self.growth.shape)
        return jnp.tile((self.probabilities[:, None] * by_level).sum(-2), len(self.probabilities))

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        at_starts = super().read(values, remaining)
        return at_starts if self.probabilities is None else at_starts.mT


def log_grid(
    process: Any, purpose: Purpose, fineness: Fineness, random: tuple[Floats, ...] | None, cells: int, steps: int
) -> LogGrid:
    """`random` has a row of equally likely values of ℓ for each start, then new values and their probabilities."""
    model, logs = process.model, jnp.log(purpose.starts[0] + process.model.shift)
    centre, drifted = (logs[0] + logs[-1]) / 2, process.drifted_until(purpose.time + purpose.horizon + 1e-3, fineness)

    def known(t: Floats) -> Floats:
        return process.known_part(purpose.time, centre, t, drifted)

    levels, probabilities, to_levels = jnp.zeros(()), None, ()
    if random is not None:
        asked, new_levels, probabilities = random
        levels, probabilities = jnp.append(asked, new_levels), jnp.pad(probabilities, (asked.size, 0))
        to_levels = (jnp.eye(asked.size, len(levels)).reshape(*asked.shape, -1).mean(1),)

    pull = approach(model.speed, purpose.horizon) * levels
    ends = jnp.stack([jnp.minimum(pull.min(), logs[0] - centre), jnp.maximum(pull.max(), logs[-1] - centre)])
    spread = _DEVIATIONS * fineness.share * jnp.sqrt(process.shock_variance(purpose.horizon))
    # A start far out drifts inwards, so it needs less room for its shocks.
    room = jnp.hypot(jnp.maximum(abs(ends) - abs(jnp.stack([pull.min(), pull.max()])), 0), spread)
    margin = room + 0.1 * (ends[1] - ends[0]) + 0.01
    lower, upper = jnp.minimum(pull.min(), 0) - margin[0], jnp.maximum(pull.max(), 0) + margin[1]
    lowest_known = known(lax.stop_gradient(purpose.horizon) * jnp.linspace(0, 1, 9)).min()
    cap = _HIGHEST - math.log(max(purpose.discount, 1e-9)) - lowest_known
    upper = jnp.minimum(upper, jnp.maximum(cap, logs[-1] - centre + 2))
    # Prices bend on a scale of 1 in X, however far it spreads.
    axis = Axis.even(lower, upper, jnp.zeros(()), jnp.maximum(jnp.minimum((upper - lower) / 4, 2), logs[-1] - centre))
    axis = purpose.focused(axis, jnp.zeros(()))
    nodes = axis.nodes(count := fineness.cells(cells))
    moves = Stencil.on(nodes).generator(model.speed * (levels[..., None] - nodes), model.sigma)
    return LogGrid(
        purpose=purpose,
        fineness=fineness,
        weights=(*to_levels, axis.weights(count, logs - centre)),
        steps=steps,
        scale=2.0 if random is None else 4.0,
        moves=moves,
        growth=jnp.broadcast_to(jnp.exp(nodes), moves.up.shape),
        shift=model.shift,
        known=known,
        jumps=process.jumps(),
        probabilities=probabilities,
    )
