"""The model of Hull and White."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..._core.arguments import Condition, Floats, Numbers, whole_number
from ..._core.domains import NON_NEGATIVE, RATE, REAL, SPEED, Domain
from ..._core.parameters import within
from ..._laws.steps import Steps
from ..._numerics.gaussian_motion import GaussianMotion, Transition, constant_transition, varying_transition
from ..._numerics.grids import Rule, refined
from ..._numerics.special import Time, is_long_run, ratio
from ..coefficients import Coefficient, Given, as_coefficient, is_function, parts, regime_shape, value_at
from ..dynamics import Regime
from .gaussian import AbstractGaussian

_DOMAINS = {"drift": RATE, "speed": SPEED, "sigma": NON_NEGATIVE}
_PARTS = 192
_ADVICE = "A coefficient's function must be finite and smooth: give one that jumps as a Steps, or raise resolution."


class HullWhite(AbstractGaussian):
    """dr = (drift(t) − speed(t) · r) dt + sigma(t) dW (Hull and White 1990).

    Each coefficient is a number, a `Steps` or a smooth JAX function of the time in years. `r0` is a
    decimal rate, `drift` a decimal rate per year, `speed` is per year, and `sigma` a decimal rate per
    square root of a year. Prices add `risk_premium` · sigma to the drift.

    Numbers and steps give closed forms. Functions are integrated on a grid that `resolution` refines.
    """

    r0: Floats = within(RATE.but(free=False))
    drift: Coefficient = within(REAL)
    speed: Coefficient = within(REAL)
    sigma: Coefficient = within(REAL)
    risk_premium: Floats = within(REAL.but(free=False))
    resolution: int = eqx.field(static=True, kw_only=True)

    def __init__(
        self, *, r0: Numbers, drift: Given, speed: Given, sigma: Given, risk_premium: Numbers = 0.0, resolution: int = 1
    ) -> None:
        self._set_floats(r0=r0, risk_premium=risk_premium)
        self.drift = as_coefficient("drift", drift)
        self.speed = as_coefficient("speed", speed)
        self.sigma = as_coefficient("sigma", sigma)
        self.resolution = whole_number("resolution", resolution, least=1)

    def _domains(self) -> dict[str, Domain]:
        return {
            f"{name}{regime}{values}": domain
            for name, domain in _DOMAINS.items()
            for regime in ("", *(f".{index}" for index in range(len(parts(getattr(self, name))))))
            for values in ("", ".values")
        }

    def _by_regime(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_DOMAINS, "risk_premium")}

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: regime_shape(value) for name, value in self._by_regime().items()}

    def _parts(self) -> list[Any]:
        return [part for name in _DOMAINS for part in parts(getattr(self, name))]

    def _is_constant(self) -> bool:
        return not any(map(callable, self._parts()))

    def _has_functions(self) -> bool:
        return any(map(is_function, self._parts()))

    def _jumps(self) -> Float[Array, " jumps"]:
        return jnp.sort(
            jnp.concatenate([jnp.zeros(0), *(part.times for part in self._parts() if isinstance(part, Steps))])
        )

    def _levels(self) -> Floats | None:
        return ratio(self._last(self.drift), self._last(self.speed), 0.0) if self._is_constant() else None

    def _final_speed(self) -> Floats | None:
        return None if any(map(is_function, parts(self.speed))) else self._last(self.speed)

    def _last(self, coefficient: Coefficient) -> Floats:
        return value_at(coefficient, jnp.asarray(jnp.inf), None)

    def _long_run_conditions(self) -> Iterator[Condition]:
        yield not self._has_functions(), "A coefficient that is a function has no known long run. Ask about a finite t."
        yield from super()._long_run_conditions()

    def _refined(self) -> Self | None:
        return dataclasses.replace(self, resolution=2 * self.resolution) if self._has_functions() else None

    def _solve(self, kernel: Callable[..., tuple[PyTree, PyTree]], *arguments: Any) -> PyTree:
        if not self._has_functions():
            return super()._solve(kernel, *arguments)
        return refined(lambda rules: kernel(self, rules(points=_PARTS), *arguments), self.resolution, _ADVICE)

    def _motion(
        self, rule: Rule | None, risk_neutral: bool = False, regime: Regime = None, table: Any = None
    ) -> GaussianMotion:
        def coefficients(t: Floats) -> tuple[Floats, Floats, Floats]:
            drift, speed, sigma, premium = (value_at(value, t, regime) for value in self._by_regime().values())
            return drift + premium * sigma if risk_neutral else drift, speed, sigma**2

        def transition(start: Time, length: Time) -> Transition:
            if is_long_run(start) or is_long_run(length) or self._is_constant():
                return constant_transition(*coefficients(jnp.asarray(jnp.inf)), length)
            return varying_transition(
                coefficients, self._jumps(), rule if self._has_functions() else None, start, length
            )

        return GaussianMotion(transition)
