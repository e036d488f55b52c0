"""The model of Hull and White."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.arguments import Condition, Floats, Numbers, Scalar, as_resolution
from ..._core.domains import NORMAL_SIGMA, PREMIUM, RATE, REAL, SPEED, Domain
from ..._core.parameters import within
from ..._engines.paths.run import Run
from ..._engines.process import reverts
from ..._engines.values.accuracy import Estimate, solved
from ..._engines.values.basis import Purpose
from ..._laws.steps import Steps
from ..._numerics.gaussian import Transition, varying_transition
from ..._numerics.grids import Count, Fineness
from ..._numerics.special import decayed_time, is_long_run, ratio
from ..built_in import as_time
from ..coefficients import Coefficient, Given, as_coefficient, is_function, parts, regime_shape, value_at
from .one_factor import AbstractGaussian, GaussianProcess

_DOMAINS = {"drift": RATE, "speed": SPEED, "sigma": NORMAL_SIGMA}
_AGES = (0.0, 0.1, 0.3, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)
"""Where a speed that is a function is sampled, for its range."""


class HullWhite(AbstractGaussian):
    """A normal rate whose coefficients depend on time (Hull and White 1990).

        dr = (drift(t) − speed(t) · r) dt + sigma(t) dW

    Each coefficient is a number, a `Steps` or a smooth JAX function of the time in years. Numbers and steps give closed
    forms. With a function the model has no long run, and cannot be saved. For the model of this name that meets a
    curve, put a `Vasicek` in a `FittedToCurve`.

    **Arguments:**

    - `r0`: today's rate, as a decimal.
    - `drift`: a decimal rate per year.
    - `speed`: per year.
    - `sigma`: a decimal rate per square root of a year.
    - `risk_premium`: prices and risk-neutral paths add `risk_premium` · sigma to the drift.
    - `resolution`: a whole number that refines the grid on which functions are integrated.
    - `time`: the years on its clock, which `at` sets.

    **Raises:** `ValueError` for a negative sigma, or a rate beyond ±100%.

    **Example:**

    >>> import jaxrates as jxr
    >>> drift = jxr.Steps(times=[2], values=[0.002, 0.008])
    >>> print(f"{jxr.HullWhite(r0=0.03, drift=drift, speed=0.15, sigma=0.01).zero_rate(10):.4f}")
    0.0347
    """

    r0: Floats = within(RATE.but(free=False))
    drift: Coefficient = within(REAL, regime_axes=1)
    speed: Coefficient = within(REAL, regime_axes=1)
    sigma: Coefficient = within(REAL, regime_axes=1)
    risk_premium: Floats = within(PREMIUM, regime_axes=1)
    resolution: int = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        *,
        r0: Numbers,
        drift: Given,
        speed: Given,
        sigma: Given,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
        time: Numbers | None = None,
    ) -> None:
        self._set_floats(r0=r0, risk_premium=risk_premium)
        self.drift = as_coefficient("drift", drift)
        self.speed = as_coefficient("speed", speed)
        self.sigma = as_coefficient("sigma", sigma)
        self.resolution = as_resolution(resolution)
        self.time = as_time(time)

    def _domains(self) -> dict[str, Domain]:
        return {
            f"{name}{regime}{values}": domain
            for name, domain in _DOMAINS.items()
            for regime in ("", *(f".{index}" for index in range(len(parts(getattr(self, name))))))
            for values in ("", ".values")
        }

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: regime_shape(getattr(self, name)) for name in (*_DOMAINS, "risk_premium")}

    def _coefficients(self, time: Any) -> tuple[Floats, Floats, Floats]:
        drift, speed, sigma = (value_at(getattr(self, name), jnp.asarray(time)) for name in _DOMAINS)
        return drift, speed, sigma

    def _transition(self, time: Any, length: Any, count: Count | None = None) -> Transition:
        if is_long_run(time) or is_long_run(length) or not any(map(callable, self._parts())):
            return super()._transition(time, length)
        if count is None and any(map(is_function, self._parts())):
            count = Count.of(192 * self.resolution)
        return varying_transition(self._with_premium, self._jumps(), count, time, length)

    def _parts(self) -> list[Any]:
        return [part for name in _DOMAINS for part in parts(getattr(self, name))]

    def _jumps(self) -> Float[Array, " jumps"]:
        steps = (part.times for part in self._parts() if isinstance(part, Steps))
        return jnp.sort(jnp.concatenate([jnp.zeros(0), *steps]))

    def _process(self, resolution: int) -> "HullWhiteProcess":
        return HullWhiteProcess(self, resolution)


class HullWhiteProcess(GaussianProcess):
    count: Count | None = None
    """The parts into which a period is cut, where a coefficient is a function."""

    advice: ClassVar[str] = (
        "A coefficient's function must be finite and smooth: give one that jumps as a Steps. Otherwise raise "
        "resolution, or ask about earlier times."
    )

    @property
    def is_constant(self) -> bool:
        return not any(map(callable, self.model._parts()))

    @property
    def is_exact(self) -> bool:
        return not any(map(is_function, self.model._parts()))

    def jumps(self) -> Float[Array, " jumps"]:
        return self.model._jumps()

    def speed(self) -> Floats | None:
        return None if any(map(is_function, parts(self.model.speed))) else _last(self.model.speed)

    def levels(self) -> Floats | None:
        return ratio(_last(self.model.drift), _last(self.model.speed), 0.0) if self.is_constant else None

    def long_run_conditions(self) -> Iterator[Condition]:
        yield self.is_exact, "A coefficient that is a function has no known long run. Ask about a finite t."
        yield reverts(_last(self.model.speed))

    def integrated(self, fineness: Fineness, parts: int) -> Self:
        return self if self.is_exact else dataclasses.replace(self, count=fineness.count(parts))

    def durations(self, maturity: Floats, order: float) -> Floats:
        if not any(map(callable, parts(self.model.speed))):
            return super().durations(maturity, order)
        speeds = value_at(self.model.speed, jnp.append(jnp.array(_AGES), self.jumps()))
        return order * decayed_time(jnp.stack([jnp.nanmin(speeds), jnp.nanmax(speeds)]), maturity[..., None])

    def for_paths(self, run: Run, purpose: Callable[[], Purpose]) -> Self:
        return self.integrated(Fineness(self.resolution), math.ceil(8 * run.dt))

    def transitions(self, time: Scalar, run: Run, resolution: int) -> Transition:
        return Transition(*solved(_transitions, self, time, run, resolution=resolution, advice=self.advice))

    def transition(self, age: Any, length: Any) -> Transition:
        return self.dynamics()._transition(age, length, self.count)


def _last(coefficient: Coefficient) -> Floats:
    return value_at(coefficient, jnp.asarray(jnp.inf))


def _transitions(fineness: Fineness, process: HullWhiteProcess, time: Scalar, run: Run) -> Estimate:
    steps = jnp.stack(process.integrated(fineness, 192).transition(time + run.times[:-1], jnp.full(run.steps, run.dt)))
    if process.is_exact:
        return Estimate(steps)
    return Estimate(steps, abs(steps).max(-1, keepdims=True, initial=0), passes=2, refinements=(1, 2, 4, 8))
