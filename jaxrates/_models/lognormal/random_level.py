"""The lognormal process whose level is a second factor, which is redrawn at each switch."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._engines.node import AgeSample, Node
from ..._engines.process import Factors, cannot
from ..._engines.values.basis import Purpose
from ..._numerics.axes import Axis
from ..._numerics.grids import Fineness
from ..._numerics.special import Time, approach, is_long_run
from .grid import LogGrid, log_grid
from .process import LognormalProcess, log_axis


class RandomLevelProcess(LognormalProcess):
    chain: Any
    origin: Node
    """The node at which the clock started. Exact compensation is that of the model from there."""
    today: Node

    records: ClassVar[tuple[str, ...]] = ("rates", "discount", "states")
    curve_tolerance: ClassVar[float] = 5e-4
    statistics: ClassVar[tuple[str, ...]] = ("mean", "std", "kurtosis", "log_volatility")
    advice: ClassVar[str] = (
        "Durations that are nearly constant or very short, very widely spread levels and, for cdf and quantile, a "
        "sigma near zero are the usual causes. Pass a higher resolution, or use a Schedule for fixed dates."
    )

    @property
    def is_exact(self) -> bool:
        return False

    def jumps(self) -> Float[Array, " jumps"]:
        return self.chain.known_dates()

    def highest_rate(self, factors: Factors) -> Floats:
        return jnp.maximum(*factors)

    def log_level(self, level: Floats) -> Floats:
        """ℓ."""
        return jnp.log((level + self.model.shift) / self.model.new_level.mean)

    def log_levels(self, node: Node) -> Float[Array, " levels"]:
        """The equally likely values of ℓ at a node."""
        levels = node.age.levels if isinstance(node.age, AgeSample) else None
        return self.log_level(node.factors[1:] if levels is None else levels)

    def log_moment(self, node: Node, power: Array) -> Array:
        """ln E exp(power · ℓ) at a node."""
        logs = power[..., None] * self.log_levels(node)
        return logs[..., 0] if logs.shape[-1] == 1 else jnp.log1p(jnp.expm1(logs).mean(-1))

    def intended(self, time: Time, fineness: Fineness) -> Floats:
        """What exact compensation makes of ln E exp Y from the origin."""
        if is_long_run(time):
            return jnp.zeros(())
        kept = approach(self.model.speed, time) - self.chain.renewed(self, self.origin, time, fineness)
        return self.log_moment(self.origin, kept)

    def drifted(self, time: Time, fineness: Fineness) -> Floats:
        return super().drifted(time, fineness) + self._compensation(time, fineness)

    def drifted_until(self, end: Scalar, fineness: Fineness) -> Callable[[Floats], Floats]:
        compensation = self.chain.interpolated(self, lambda time: self._compensation(time, fineness), end, fineness)
        return lambda time: LognormalProcess.drifted(self, time, fineness) + compensation(time)

    def extent(self, log_probability: float) -> tuple[Scalar, Scalar]:
        """Chernoff's bounds on new values of ℓ, which hold for any average of them too."""
        powers = jnp.geomspace(0.25, 1000, 32) * jnp.array([[-1.0], [1.0]])
        log_moments = self.model.new_level._log_relative_moment(powers)
        ends = jnp.where(jnp.isfinite(log_moments), (log_moments - log_probability) / abs(powers), jnp.inf).min(-1)
        return -ends[0], ends[1]

    def basis(self, purpose: Purpose, fineness: Fineness) -> LogGrid:
        levels, cells, steps = (10, 48, 64) if len(self.jumps()) else (8, 28, 48)
        asked = self.log_levels(self.today)[None]
        if len(purpose.starts[0]) > 1:
            # A table's starts spread far wider than the paths from one of them.
            asked, cells, steps = self.log_level(purpose.starts[1])[:, None], 64, 32
        levels, cells = (12, 56) if purpose.of_option else (levels, cells)
        new_levels = self.model.new_level._quadrature(fineness, levels)
        return log_grid(self, purpose, fineness, (asked, *new_levels), cells, steps)

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        (low, high), today = self.extent(-20.0), self.log_levels(self.today)
        low, high = jnp.minimum(low, today.min()) - 0.01, jnp.maximum(high, today.max()) + 0.01
        log_mean = jnp.log(self.model.new_level.mean)
        return self._rate_axis(purpose, (low, high), 32), (
            log_axis(log_mean + low, log_mean + high, self.model.shift),
            12,
        )

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        cannot("a likelihood when its switches fall on known dates")

    def _known_levels(self) -> Float[Array, "1"]:
        return self.model.new_level.mean[None]

    def _compensation(self, time: Time, fineness: Fineness) -> Floats:
        """What exact compensation adds to ln r for the randomness of the level."""
        if not self.is_compensated:
            return jnp.zeros(jnp.shape(time))
        return self.intended(time, fineness) - self.chain.cumulants(self, self.origin, time, jnp.ones(1), fineness)[0]
