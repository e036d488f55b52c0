"""The lognormal process.

From a node, ln(r + shift) is a known function of time, plus a normal term, plus Y(t) = ∫₀ᵗ k q^(t−u) ℓ(u) du. Here k
is the speed, q = exp(−k), and ℓ is the logarithm of a random level over its mean. A level that is known is part of the
known function, and Y is then zero.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Condition, Floats, Scalar
from ..._engines.process import Process, cannot, reverts
from ..._engines.values.basis import Purpose
from ..._engines.values.curves import HIGHEST
from ..._laws.steps import Steps
from ..._numerics.axes import Axis
from ..._numerics.distributions import log_normal_density
from ..._numerics.grids import Fineness
from ..._numerics.special import Time, approach, decay, decayed_time, is_long_run
from .grid import LogGrid, log_grid

NEVER = 1e9
_SPREAD = 6.8
"""No normal draw goes further than this many standard deviations."""


class LognormalProcess(Process):
    """With a level that is known."""

    model: Any

    statistics: ClassVar[tuple[str, ...]] = ("mean", "std", "log_volatility")
    advice: ClassVar[str] = (
        "A very large sigma and a maturity of centuries are the usual causes. Pass a higher resolution, or ask about "
        "fewer years."
    )

    @property
    def is_compensated(self) -> bool:
        return isinstance(self.model.compensation, str) and self.model.compensation == "exact"

    @property
    def is_constant(self) -> bool:
        return not self.is_compensated and self.is_smooth_in_time

    @property
    def is_smooth_in_time(self) -> bool:
        return not len(self.jumps())

    @property
    def is_exact(self) -> bool:
        """Whether its moments are formulas."""
        return True

    def jumps(self) -> Float[Array, " jumps"]:
        return self.model.level.times if isinstance(self.model.level, Steps) else jnp.zeros(0)

    def long_run_conditions(self) -> Iterator[Condition]:
        yield reverts(self.model.speed)

    def log_shift(self) -> Scalar:
        return self.model.shift

    def shocked_factors(self, factors: int) -> int:
        return 1

    def shock_variance(self, t: Time) -> Floats:
        return self.model.sigma**2 * decayed_time(2 * self.model.speed, t)

    def drifted(self, time: Time, fineness: Fineness) -> Floats:
        """What the known part of the drift has added to ln(r + shift) since the clock started."""
        model, levels = self.model, jnp.log(self._known_levels())
        premium = model.risk_premium * model.sigma if self.risk_neutral else 0
        constant = premium + (0 if isinstance(model.compensation, str) else model.compensation)
        added = constant * decayed_time(model.speed, time) - self.is_compensated * self.shock_variance(time) / 2
        return added + (
            period_weights(model.speed, self.jumps() if len(levels) > 1 else levels[:0], time) * levels
        ).sum(-1)

    def drifted_until(self, end: Scalar, fineness: Fineness) -> Callable[[Floats], Floats]:
        """The same as a function that is cheap at many times up to the `end`."""
        return lambda time: self.drifted(time, fineness)

    def known_part(self, time: Scalar, log_rate: Floats, t: Time, drifted: Callable[[Time], Floats]) -> Floats:
        """Of ln(r + shift), t years after a node."""
        if is_long_run(t):
            return drifted(t)
        added = drifted(time + jnp.append(0, t))
        return decay(self.model.speed, t) * (log_rate - added[0]) + added[1:].reshape(t.shape)

    def basis(self, purpose: Purpose, fineness: Fineness) -> LogGrid:
        return log_grid(self, purpose, fineness, None, cells=96, steps=64)

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        return (self._rate_axis(purpose, (0.0, 0.0), 32),)

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        if len(self.jumps()):
            cannot("a likelihood when its level depends on time")
        start, end = (jnp.log(rate + self.model.shift) for rate in (before, after))
        # A history lies in the long run, where the exact compensation is constant.
        drift = -self.is_compensated * self.model.sigma**2 / 4
        drift += 0 if isinstance(self.model.compensation, str) else self.model.compensation
        pull = self.model.speed * (jnp.log(self._known_levels()[0]) - start) + drift
        miss = end - start - pull * decayed_time(self.model.speed, length)
        return log_normal_density(miss, self.shock_variance(length)) - end

    def _known_levels(self) -> Float[Array, " levels"]:
        """Plus the shift."""
        level = self.model.level
        return (level.values if isinstance(level, Steps) else level[None]) + self.model.shift

    def _rate_axis(self, purpose: Purpose, log_levels: tuple[Any, Any], cells: int) -> tuple[Axis, int]:
        t, start = purpose.horizon * jnp.linspace(0, 1, 33) ** 2, jnp.log(purpose.starts[0][0] + self.model.shift)
        known = self.known_part(purpose.time, start, t, lambda time: LognormalProcess.drifted(self, time, Fineness(1)))
        # The margin also holds what a random level's compensation adds, and any step of a level between those dates.
        spread, pull = _SPREAD * jnp.sqrt(self.shock_variance(t)) + 0.3, approach(self.model.speed, t)
        lower, upper = (known + pull * log_levels[0] - spread).min(), (known + pull * log_levels[1] + spread).max()
        return log_axis(lower, jnp.minimum(upper, jnp.log(HIGHEST + self.model.shift)), self.model.shift), cells


def log_axis(lower: Scalar, upper: Scalar, shift: Scalar) -> Axis:
    """Of rates whose ln(r + shift) runs between these. It thins towards zero, where curves hardly differ."""
    knee, scale = jnp.exp(lower - 5), jnp.asarray(2.0)
    centre = jnp.clip(math.log(0.15), lower, upper)
    first, last = (jnp.arcsinh((end - centre) / scale) for end in (lower - 1e-4, upper))
    return lax.stop_gradient(Axis(-shift, knee, centre + jnp.log(2 / knee), scale, first, last, jnp.asarray(False)))


def period_weights(speed: Scalar, switches: Float[Array, " switches"], t: Time) -> Float[Array, "... periods"]:
    """The weight in ln r(t) of the log level of each period: before, between and after known switches."""
    starts = jnp.append(0, switches)
    if is_long_run(t):
        return -jnp.diff((starts < NEVER).astype(starts.dtype), append=0)
    since = t[..., None] - starts
    return -jnp.diff(approach(speed, jnp.where(since < 0, 0, since)), append=0)
