"""The parameters that the lognormal models share."""

import abc
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp

from ..._core.arguments import Floats, Numbers, Scalar, as_floats, nan_unless, on_host, one_of, positive_number, require
from ..._core.domains import NON_NEGATIVE, POSITIVE_SPEED, PREMIUM, RATE, REAL, Domain
from ..._core.parameters import Choice, within
from ..._numerics.special import mean_decay
from ..built_in import AbstractClocked

COMPENSATIONS = ("exact", "none")


class AbstractLognormal(AbstractClocked):
    r0: Scalar = within(RATE)
    speed: Scalar = within(POSITIVE_SPEED)
    level: Any = within(RATE)
    sigma: Scalar = within(NON_NEGATIVE.but(plausible=(0.0, 1.5)))
    compensation: Choice | Scalar = within(REAL.but(free=False))
    shift: Scalar = within(RATE.but(free=False))
    risk_premium: Scalar = within(PREMIUM)
    resolution: int = eqx.field(static=True, kw_only=True)

    @classmethod
    def from_discrete(cls, *, reversion: Numbers, sigma: Numbers, dt: float, **others: Any) -> Self:
        """The model that has the law of Bridgeman's (2006) recursion (2.1.1) at its dates.

        **Arguments:**

        - `reversion`: his F, the share of the gap to the level that closes in a year.
        - `sigma`: his σ.
        - `dt`: the step of the recursion, in years.
        - `others`: the constructor's other arguments. A number for `compensation` is his constant D.

        **Returns:** a model of this class.

        **Raises:** `ValueError` unless `reversion` is at least 0 and below 1.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.MeanRevertingLognormal.from_discrete(reversion=0.2, sigma=0.13, dt=1 / 12, r0=0.05, level=0.06)
        >>> print(f"{model.speed:.4f} {model.sigma:.4f}")
        0.2231 0.1288
        """
        dt = positive_number("dt", dt)
        reversion, sigma = as_floats("reversion", reversion), as_floats("sigma", sigma)
        share = on_host(reversion)
        valid = require([((share >= 0) & (share < 1), "reversion must be at least 0 and below 1.")])
        require(NON_NEGATIVE.conditions("sigma", sigma))
        speed = nan_unless(valid, -jnp.log1p(-reversion))
        if not isinstance(drift := others.get("compensation", "exact"), str):
            others["compensation"] = as_floats("compensation", drift) / mean_decay(-speed * dt)
        return cls(speed=speed, sigma=sigma / jnp.sqrt(mean_decay(-2 * speed * dt)), **others)

    @abc.abstractmethod
    def _known_levels(self) -> Floats: ...

    def _domains(self) -> dict[str, Domain]:
        advice = "A lognormal model needs every rate plus shift above zero: raise shift, or use Vasicek."
        rate = RATE.but(lower=-on_host(self.shift), includes_lower=False, advice=advice)
        return {"r0": rate.but(free=False), "level": rate, "level.values": rate}

    def _search_floors(self) -> dict[str, Any]:
        return {"shift": -jnp.minimum(self.r0, self._known_levels().min())}


def choice_or_number(name: str, value: str | Numbers, choices: tuple[str, ...]) -> Choice | Scalar:
    return Choice(one_of(name, value, choices)) if isinstance(value, str) else as_floats(name, value)
