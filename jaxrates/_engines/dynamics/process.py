"""The process of one rate whose dynamics are written as `AbstractDynamics` asks.

Whatever those leave out follows from the drift and the volatility: a grid for values, short steps for paths, and an
approximate density for the filter.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from ..._core.arguments import Floats, Scalar, is_traced, nan_unless
from ..._core.parameters import parameters
from ..._numerics.axes import Axis
from ..._numerics.compiling import compiled
from ..._numerics.draws import Draws
from ..._numerics.grids import Fineness
from ..paths.run import Run
from ..process import Factors, Period, Process, Shocks, cannot, ignores_argument
from ..values.basis import Basis, Purpose
from ..values.curves import HIGHEST, RATE_CELLS, TABLE_SHARE
from ..values.grid import RateGrid, in_all_cases, just_before, rate_range
from ..values.ranges import Fault, Floor
from .densities import diffusion_log_density
from .sub_steps import FLOOR_TIMES, sub_step, sub_steps

SHOCKS = ("normal", "uniform", "exponential")


class RateProcess(Process):
    model: Any
    resolution: int = eqx.field(static=True)
    floor: Floor | None = eqx.field(default=None, kw_only=True)
    parts: int = eqx.field(static=True, default=1, kw_only=True)
    """Those into which a step of a path is cut."""

    advice: ClassVar[str] = (
        "A coefficient with a jump or a kink, a volatility that is tiny beside the drift, very short regimes and "
        "a moment that hardly exists are the usual causes. Pass a higher resolution, or ask about fewer years."
    )

    def dynamics(self) -> Any:
        """The model as its own methods see it."""
        return self.model._current(self.regime, self.risk_neutral)

    def every_regime(self) -> Int[Array, " regimes"]:
        return jnp.arange(max([1, *map(math.prod, self.model._regime_shapes().values())]))

    def coefficients(self, time: Floats, rate: Floats, regime: Array | None) -> tuple[Floats, Floats]:
        """The drift and the volatility."""
        dynamics, upper = self.model._current(regime, self.risk_neutral), self.model._bounds()[1]
        # A root may fail on the bound itself.
        rate = rate if upper is None else jnp.minimum(rate, upper - 4 * jnp.finfo(upper.dtype).eps)
        try:
            drift, volatility = dynamics.drift_at(time, rate), dynamics.volatility_at(time, rate)
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            error.add_note(
                "A drift or a volatility gets JAX arrays. Write it with jax.numpy: jnp.log, jnp.maximum and jnp.where "
                "take the place of NumPy, math, max and if."
            )
            raise
        drift += dynamics._premium_at(rate, volatility)
        drift, volatility, *_ = jnp.broadcast_arrays(drift, volatility, rate, time, 0 if regime is None else regime)
        return drift.astype(rate.dtype), volatility.astype(rate.dtype)

    @property
    def is_constant(self) -> bool:
        def given(process: Self, time: Scalar) -> Any:
            return process.in_regime(jnp.int32(0)).evaluated_at(time)

        return ignores_argument(given, self)

    def evaluated_at(self, time: Scalar) -> Any:
        """What defines the dynamics, at this time."""
        return self.coefficients(time, self.model.r0, self.regime)

    def levels(self) -> Floats | None:
        return next((one.value for one in parameters(self.model) if one.path == "level"), None)

    def basis(self, purpose: Purpose, fineness: Fineness) -> Basis:
        return RateGrid.of(self.coefficients, self.model._bounds(), self.is_constant, purpose, fineness)

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        axis = rate_range(self.coefficients, self.model._bounds(), purpose, TABLE_SHARE).axis
        return ((axis.between(-HIGHEST, HIGHEST), RATE_CELLS),)

    def for_paths(self, run: Run, purpose: Callable[[], Purpose]) -> Self:
        if self.model._gives("step"):
            # An exact step is cut into months, over which the rate is integrated by the trapezoid rule.
            return dataclasses.replace(self, parts=math.ceil(12 * run.dt - 1e-9) or 1)
        floor, fault = _survey(self, purpose())
        model = nan_unless(fault.require_none(), self.model)
        return dataclasses.replace(self, model=model, floor=floor, parts=sub_steps(run.dt, self.resolution))

    def draw(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Shocks:
        methods = {"normal": draws.normal, "uniform": draws.uniform, "exponential": draws.exponential}
        return tuple(
            methods[law](stream + n, count * self.parts, start * self.parts).reshape(count, self.parts, draws.paths)
            for n, law in enumerate(self.model.shocks if self.model._gives("step") else self.sub_step_laws())
        )

    def sub_step_laws(self) -> tuple[str, ...]:
        return ("normal", "exponential")[: 1 + (self.model._bounds()[0] is not None)]

    def shocked_factors(self, factors: int) -> int:
        return int(self.model.shocks[0] == "normal")

    def advance(self, transition: Any, factors: Factors, shocks: Shocks) -> tuple[Factors, Floats | None]:
        dt, take = transition.length / self.parts, self._exact_step if self.model._gives("step") else self.sub_step

        def part(state: tuple[Floats, Floats], inputs: tuple[Floats, ...]) -> tuple[tuple[Floats, Floats], None]:
            (start, integral), (index, *draws) = state, inputs
            end = take(Period(transition.age + index * dt, dt), start, *draws)
            return (end, integral + dt * (start + end) / 2), None

        (rate,) = factors
        rate, integral = lax.scan(part, (rate, 0 * rate), (jnp.arange(self.parts, dtype=rate.dtype), *shocks))[0]
        return (rate,), integral

    def sub_step(self, period: Period, rate: Floats, *shocks: Floats) -> Floats:
        return self.diffused(self.coefficients, period, rate, *shocks)

    def diffused(
        self, coefficients: Callable[..., Any], period: Period, rate: Floats, shock: Floats, dip: Floats | None = None
    ) -> Floats:
        (time, dt), floor, upper = period, self.floor, self.model._bounds()[1]
        assert floor is not None
        now, later = coefficients(time, floor.above(rate), self.regime), just_before(time + dt)
        end = sub_step(now, lambda rate: coefficients(later, rate, self.regime), floor, rate, dt, shock, dip)
        return end if upper is None else jnp.minimum(end, 2 * upper - end)

    def _exact_step(self, period: Period, rate: Floats, *shocks: Floats) -> Floats:
        # A path that waits for others to switch takes steps of no length, at which a formula may have no gradient.
        moves, shocks = period.length > 0, tuple(shock.astype(rate.dtype) for shock in shocks)
        return jnp.where(
            moves, self.dynamics().step(period.age, jnp.where(moves, period.length, 0.01), rate, *shocks), rate
        )

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        if not self.is_constant:
            cannot("a likelihood when its coefficients depend on time")
        if self.model._gives("log_density"):
            return self.dynamics().log_density(length, before, after)
        return self.derived_log_density(length, before, after)

    def derived_log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        regimes, lower = self.every_regime(), self.model._bounds()[0]
        before, after, _ = jnp.broadcast_arrays(before, after, regimes)
        return diffusion_log_density(
            lambda rate: self.coefficients(0 * length, rate, regimes), lower, length, before, after
        )

    def check_history(self, rates: np.ndarray, when: Callable[[int], str]) -> None:
        for side, sign, bound in zip(("above", "below"), (-1, 1), self.model._bounds(), strict=True):
            if bound is not None and not is_traced(bound) and np.any(beyond := sign * (rates - np.asarray(bound)) >= 0):
                first, name = int(np.argmax(beyond)), type(self.model).__name__
                raise ValueError(
                    f"The rate {when(first)} is {rates[first]:.2%}, and {name} has a likelihood only for rates {side} "
                    f"{float(bound):.2%}. Use a history without that date, or dynamics with a wider range."
                )


@compiled
def _survey(process: RateProcess, purpose: Purpose) -> tuple[Floor, Fault]:
    """The floor, and whether the process explodes or meets a NaN on the way."""
    bounds, coefficients = process.model._bounds(), process.under(False).coefficients
    floor = Floor.of(in_all_cases(coefficients, jnp.array(FLOOR_TIMES), purpose.regimes), process.model.r0, bounds[0])
    return floor, rate_range(process.coefficients, bounds, purpose, 1.0).fault
