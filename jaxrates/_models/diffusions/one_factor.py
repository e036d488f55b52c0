"""The general one-factor diffusion."""

import dataclasses

import equinox as eqx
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
from ..._engines.values.accuracy import Estimate
from ..._engines.values.expectations import Expectations
from ..._laws.steps import Steps
from ..._numerics.loops import for_each
from ..._numerics.special import ratio
from ..built_in import as_time
from ..coefficients import Coefficient, Given, as_coefficient, parts, regime_shape, value_at
from ..dynamics import AbstractDynamics
from ..questions import finite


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

    def drift_at(self, time: Floats, rate: Floats) -> Floats:
        return value_at(self.drift, time, rate)

    def volatility_at(self, time: Floats, rate: Floats) -> Floats:
        return value_at(self.volatility, time, rate)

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
        totals = model._system().solve(_integral_means, starts.ravel(), horizon.ravel())
        surface = ratio(totals, horizon.ravel(), starts.reshape(-1, 1))
        return finite(nan_unless(valid, surface.reshape(starts.shape + horizon.shape)), "long_term_return_surface")

    def _domains(self) -> dict[str, Domain]:
        if self.lower is None:
            return {"r0": RATE.but(free=False)}
        return {"r0": RATE.but(free=False, lower=on_host(self.lower), advice="It cannot start below lower.")}

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: regime_shape(getattr(self, name), 2) for name in ("drift", "volatility", "risk_premium")}

    def _bounds(self) -> tuple[Scalar | None, None]:
        return self.lower, None


def _integral_means(expectations: Expectations, starts: Float[Array, " starts"], horizons: Floats) -> Estimate:
    """By start and horizon."""

    def from_start(start: Scalar) -> Estimate:
        node = dataclasses.replace(expectations.node, factors=start[None])
        return dataclasses.replace(expectations, node=node).integral_moment(horizons, 1)

    return for_each(from_start, starts, size=32)
