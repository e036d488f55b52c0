"""Any number of Gaussian factors."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Numbers, Scalar, as_floats, on_host, one_of
from ..._core.domains import NORMAL_SIGMA, POSITIVE_SPEED, RATE, REAL, SPEED, Domain
from ..._core.parameters import within
from ..built_in import as_time, with_fields
from ..dynamics import AbstractDynamics
from .process import FactorProcess

_PRICING_LEVEL = RATE.but(pulled_by="pricing_speed", is_searched_as_drift=True, plausible=(-1.0, 1.0))


class GaussianFactors(AbstractDynamics):
    """dx = K (level − x) dt + sigma dW, with correlated W, for any number of factors x.

    In the form "sum", each factor reverts alone and the rate is their sum: two factors are the G2++ of Brigo and
    Mercurio (2006) without its shift. In the form "chain", the first factor is the rate, and the distance of each from
    its level reverts towards that of the next (Calvet, Fisher and Wu 2018). Steps and prices are exact, also where
    speeds are equal or zero.

    **Arguments:** each of the first six has the factors on its last axis, or is one number for all.

    - `state`: today's factors, as decimal rates.
    - `speed`: per year.
    - `level`: the factors' long-run means, as decimal rates.
    - `sigma`: decimal rates per square root of a year.
    - `pricing_speed`, `pricing_level`: prices and risk-neutral paths use these where they are given.
    - `correlation`: a matrix, or one number for every pair.
    - `form`: "sum" or "chain".
    - `time`: the years on its clock, which `at` sets.

    Inside a `SemiMarkov`, `level`, `pricing_level` and `sigma` may have a leading axis of regimes.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.GaussianFactors(state=[0.01, 0.02], speed=[0.5, 0.0], level=[0.01, 0.0], sigma=0.0)
    >>> print(f"{model.zero_rate(10):.4f}")
    0.0300
    """

    state: Float[Array, " factors"] = within(RATE.but(free=False))
    speed: Floats = within(POSITIVE_SPEED)
    level: Floats = within(RATE, regime_axes=1, by_factor=True)
    sigma: Floats = within(NORMAL_SIGMA.but(plausible=(0.0, 0.15)), regime_axes=1, by_factor=True)
    correlation: Floats = within(REAL)
    form: str = eqx.field(static=True, kw_only=True)
    pricing_speed: Floats | None = within(SPEED, default=None, kw_only=True)
    pricing_level: Floats | None = within(_PRICING_LEVEL, regime_axes=1, by_factor=True, default=None, kw_only=True)

    def __init__(
        self,
        *,
        state: Numbers,
        speed: Numbers,
        level: Numbers,
        sigma: Numbers,
        correlation: Numbers = 0.0,
        form: str = "sum",
        pricing_speed: Numbers | None = None,
        pricing_level: Numbers | None = None,
        time: Numbers | None = None,
    ) -> None:
        self._set_floats(state=on_host(state := as_floats("state", state)).reshape(state.shape or (1,)))
        self._set_floats(speed=speed, level=level, sigma=sigma, correlation=correlation)
        self.form, self.time = one_of("form", form, ("sum", "chain")), as_time(time)
        self.pricing_speed = None if pricing_speed is None else as_floats("pricing_speed", pricing_speed)
        self.pricing_level = None if pricing_level is None else as_floats("pricing_level", pricing_level)

    @property
    def r0(self) -> Scalar:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Today's rate."""
        return self.state[..., 0] if self.form == "chain" else self.state.sum(-1)

    def _check_structure(self) -> None:
        if self.state.ndim != 1 or not (count := len(self.state)):
            raise ValueError(
                f"state must list the factors, but has shape {self.state.shape}. For a batch of models, use jax.vmap."
            )
        for name in ("speed", "pricing_speed", "level", "pricing_level", "sigma"):
            shape = () if (value := getattr(self, name)) is None else value.shape
            if len(shape) > 1 + (not name.endswith("speed")) or shape[-1:] not in ((), (count,)):
                common = " All regimes have the same speeds." * name.endswith("speed")
                raise ValueError(
                    f"{name} has shape {shape}, but needs one value for each of the {count} factors.{common}"
                )
        if self.correlation.shape not in ((), (count, count)):
            raise ValueError(
                f"correlation must be one number or a {count} by {count} matrix, not of shape {self.correlation.shape}."
            )
        if jnp.shape(self._clock()):
            raise ValueError("time must be one number. For a batch of models, use jax.vmap.")

    def _domains(self) -> dict[str, Domain]:
        if self.correlation.ndim == 2:
            return {"correlation": REAL.but(kind="correlations")}
        count, advice = self.state.shape[-1], "So many factors cannot all be opposed to each other."
        return {"correlation": Domain(lower=-1 / max(count - 1, 1), upper=1.0, free=count > 1, advice=advice)}

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: jnp.shape(value)[:-1] for name in _BY_REGIME if (value := getattr(self, name)) is not None}

    def _factors(self) -> Floats:
        return self.state

    def _with_factors(self, factors: Floats, time: Scalar | None) -> Self:
        return with_fields(self, state=factors, time=time)

    def _process(self, resolution: int) -> FactorProcess:
        speeds = (self.speed, self.speed if self.pricing_speed is None else self.pricing_speed)
        levels = (self.level, self.level if self.pricing_level is None else self.pricing_level)
        return FactorProcess(speeds, levels, self.sigma, self.correlation, self.state.shape[-1], self.form == "chain")


_BY_REGIME = ("level", "pricing_level", "sigma")
