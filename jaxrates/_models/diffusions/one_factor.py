"""The general one-factor diffusion."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import (
    Floats,
    Numbers,
    Scalar,
    as_floats,
    as_resolution,
    nan_unless,
    on_host,
    require,
)
from ..._core.domains import NON_NEGATIVE, PREMIUM, RATE, REAL, Domain
from ..._core.parameters import checked, within
from ..._engines.paths.run import Run
from ..._engines.process import Factors, Noise, Period
from ..._engines.values.accuracy import Estimate
from ..._engines.values.basis import Purpose
from ..._engines.values.curves import HIGHEST, RATE_CELLS, TABLE_SHARE
from ..._engines.values.expectations import Expectations
from ..._engines.values.grid import RateGrid, in_all_cases, just_before, rate_range
from ..._engines.values.ranges import Fault, Floor
from ..._laws.steps import Steps
from ..._numerics.axes import Axis
from ..._numerics.compiling import compiled
from ..._numerics.draws import Draws
from ..._numerics.grids import Fineness
from ..._numerics.loops import for_each
from ..._numerics.special import ratio
from ..built_in import AbstractDynamics, as_time
from ..coefficients import Coefficient, Given, as_coefficient, parts, regime_shape, value_at
from ..questions import finite
from .process import DiffusionProcess
from .sub_steps import FLOOR_TIMES, sub_step, sub_steps


class Diffusion(AbstractDynamics):
    """A rate with any drift and volatility, the model (2.1) of Guo and Huang (1997).

        dr = drift(t, r) dt + volatility(t, r) dW

    Answers come from finite differences, and paths from sub-steps.

    **Arguments:**

    - `r0`: today's rate, as a decimal.
    - `drift`, `volatility`: each a number, or a function or module of one time and one rate. They are decimal rates per
        year, and per square root of a year. To fit or save one, make it a module.
    - `lower`: a rate at which paths are reflected. One that stays positive by itself needs none.
    - `risk_premium`: prices and risk-neutral paths add `risk_premium` · volatility to the drift.
    - `resolution`: a whole number that refines the grid and the sub-steps.
    - `time`: the years on its clock, which `at` sets.

    **Raises:** `ValueError` from a question, if a coefficient is NaN where the rate can go, or if the rate explodes.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Diffusion(r0=0.05, drift=lambda t, r: 0.2 * (0.04 - r), volatility=lambda t, r: 0.5 * r**1.5)
    >>> print(f"{model.zero_rate(10):.4f}")
    0.0442
    """

    r0: Floats = within(RATE.but(free=False))
    drift: Coefficient = within(REAL, regime_axes=1)
    volatility: Coefficient = within(REAL, regime_axes=1)
    lower: Scalar | None = within(RATE.but(free=False))
    risk_premium: Floats = within(PREMIUM, regime_axes=1)
    resolution: int = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        *,
        r0: Numbers,
        drift: Given,
        volatility: Given,
        lower: Numbers | None = None,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
        time: Numbers | None = None,
    ) -> None:
        self._set_floats(r0=r0, risk_premium=risk_premium)
        self.drift = as_coefficient("drift", drift)
        self.volatility = as_coefficient("volatility", volatility)
        self.lower = None if lower is None else as_floats("lower", lower)
        self.resolution = as_resolution(resolution)
        self.time = as_time(time)
        if any(isinstance(part, Steps) for part in (*parts(self.drift), *parts(self.volatility))):
            raise TypeError("A Diffusion's coefficients take (t, r). For a Steps, pass lambda t, r: steps(t).")
        self._regime_shapes()

    def long_term_return_surface(self, r0: Numbers, horizon: Numbers) -> Floats:
        """`long_term_return` from each of several starting rates, in one solve.

        **Arguments:**

        - `r0`: decimal rates.
        - `horizon`: years from today.

        **Returns:** decimal rates, with the axes of `r0` and then those of `horizon`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Diffusion(r0=0.05, drift=lambda t, r: 0.2 * (0.04 - r), volatility=0.01)
        >>> print(model.long_term_return_surface([0.02, 0.04], [1, 10]).round(3))
        [[0.022 0.031]
         [0.04  0.04 ]]
        """
        model, valid = checked(self)
        starts, horizon = as_floats("r0", r0), as_floats("horizon", horizon)
        valid &= require(
            [*model._domains()["r0"].conditions("r0", starts), *NON_NEGATIVE.conditions("horizon", horizon)]
        )
        totals = model._system().solve("integral_means", starts.ravel(), horizon.ravel())
        surface = ratio(totals, horizon.ravel(), starts.reshape(-1, 1))
        return finite(nan_unless(valid, surface.reshape(starts.shape + horizon.shape)), "long_term_return_surface")

    def _domains(self) -> dict[str, Domain]:
        if self.lower is None:
            return {"r0": RATE.but(free=False)}
        return {"r0": RATE.but(free=False, lower=on_host(self.lower), advice="It cannot start below lower.")}

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: regime_shape(getattr(self, name), 2) for name in ("drift", "volatility", "risk_premium")}

    def _process(self, resolution: int) -> "OneFactorProcess":
        return OneFactorProcess(self, resolution)


class _Surfaces(Expectations):
    def integral_means(self, starts: Float[Array, " starts"], horizons: Float[Array, " horizons"]) -> Estimate:
        """By start and horizon."""

        def from_start(start: Scalar) -> Estimate:
            node = dataclasses.replace(self.node, factors=start[None])
            return dataclasses.replace(self, node=node).integral_moment(horizons, 1)

        return for_each(from_start, starts, size=32)


class OneFactorProcess(DiffusionProcess):
    model: Diffusion
    resolution: int = eqx.field(static=True)
    floor: Floor | None = None
    parts: int = eqx.field(static=True, default=1)
    """The sub-steps of a step of a path."""

    closed_forms: ClassVar[type[Expectations]] = _Surfaces

    def coefficients(self, t: Floats, rate: Floats, regime: Array | None) -> tuple[Floats, Floats]:
        drift, volatility = (value_at(given, t, regime, rate) for given in (self.model.drift, self.model.volatility))
        if self.risk_neutral:
            drift += value_at(self.model.risk_premium, t, regime) * volatility
        drift, volatility, *_ = jnp.broadcast_arrays(drift, volatility, rate, t, 0 if regime is None else regime)
        return drift, volatility

    def given(self, t: Scalar) -> Any:
        return [value_at(given, t, None, self.model.r0) for given in (self.model.drift, self.model.volatility)]

    def basis(self, purpose: Purpose, fineness: Fineness) -> RateGrid:
        return RateGrid.of(self.coefficients, self.model.lower, self.is_constant, purpose, fineness)

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        axis = rate_range(self.coefficients, self.model.lower, purpose, TABLE_SHARE).axis
        return ((axis.between(-HIGHEST, HIGHEST), RATE_CELLS),)

    def for_paths(self, run: Run, purpose: Callable[[], Purpose]) -> Self:
        floor, fault = _survey(self, purpose())
        process = dataclasses.replace(self, floor=floor, parts=sub_steps(run.dt, self.resolution))
        return dataclasses.replace(process, model=nan_unless(fault.require_none(), self.model))

    def noise(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Noise:
        methods = (draws.normal, draws.exponential)[: 1 + (self.model.lower is not None)]
        return tuple(
            draw(stream + offset, count * self.parts, start * self.parts).reshape(count, self.parts, draws.paths)
            for offset, draw in enumerate(methods)
        )

    def advance(self, transition: Period, factors: Factors, noise: Noise) -> tuple[Factors, Floats]:
        dt, floor = transition.length / self.parts, self.floor
        assert floor is not None

        def part(state: tuple[Floats, Floats], inputs: tuple[Floats, ...]) -> tuple[tuple[Floats, Floats], None]:
            (x, integral), (index, shock, *dip) = state, inputs
            t = transition.age + index * dt
            now, end = self.coefficients(t, floor.above(x), self.regime), just_before(t + dt)
            new = sub_step(now, lambda x: self.coefficients(end, x, self.regime), floor, x, dt, shock, *dip or [None])
            return (new, integral + dt * (x + new) / 2), None

        (rate,) = factors
        rate, integral = lax.scan(part, (rate, 0 * rate), (jnp.arange(self.parts, dtype=rate.dtype), *noise))[0]
        return (rate,), integral


@compiled
def _survey(process: OneFactorProcess, purpose: Purpose) -> tuple[Floor, Fault]:
    """The floor, and whether the process explodes or meets a NaN on the way."""
    model, coefficients = process.model, process.under(False).coefficients
    floor = Floor.of(in_all_cases(coefficients, jnp.array(FLOOR_TIMES), purpose.regimes), model.r0, model.lower)
    return floor, rate_range(process.coefficients, model.lower, purpose, 1.0).fault
