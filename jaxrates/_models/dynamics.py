"""One-factor diffusions, which stand alone or switch inside a `SemiMarkov`."""

import abc
import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._core.arguments import Condition, Floats
from .._core.parameters import require_scalars
from .._numerics.grids import Rule
from .._numerics.motion import Stepper
from .._numerics.special import pick
from .base import AbstractModel, reverts

Regime = Int[Array, "..."] | None


class AbstractDynamics(AbstractModel):
    """With one value per regime for some parameters, such a model is valid only as the `dynamics` of a `SemiMarkov`."""

    r0: eqx.AbstractVar[Floats]

    _records = ("rates", "discount")

    @abc.abstractmethod
    def _motion(
        self, rule: Rule | None, risk_neutral: bool = False, regime: Regime = None, table: Any = None
    ) -> Stepper:
        """`rule` has a point for each part of a period. `table` is that of `_draw_table`, and is needed to draw."""

    @abc.abstractmethod
    def _by_regime(self) -> dict[str, Any]:
        """The parameters that may switch."""

    def _draw_table(self, regimes: int) -> Any:
        return None

    def _parts_of_step(self, dt: float) -> int:
        """How finely a step of a simulation is divided, where coefficients are functions."""
        return math.ceil(8 * dt) * getattr(self, "resolution", 1)

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: value.shape for name, value in self._by_regime().items()}

    def _levels(self) -> Floats | None:
        """What each regime reverts to, if that is one number."""
        return None

    def _final_speed(self) -> Floats | None:
        """`None` where a function gives it."""
        return None

    def _jumps(self) -> Float[Array, " jumps"]:
        """The ascending times at which a coefficient jumps."""
        return jnp.zeros(0)

    def _is_constant(self) -> bool:
        return False

    def _check_structure(self) -> None:
        require_scalars(self, besides=tuple(self._by_regime()))

    def _check_askable(self) -> None:
        for name, shape in self._regime_shapes().items():
            if shape:
                raise ValueError(
                    f"{type(self).__name__}: {name} has shape {shape}, which is valid only in the dynamics of a "
                    "SemiMarkov. For a batch of models, use jax.vmap."
                )

    def _long_run_conditions(self) -> Iterator[Condition]:
        if (speed := self._final_speed()) is not None:
            yield reverts(speed)


def in_regime(value: Floats, regime: Regime) -> Floats:
    return value if regime is None or not value.ndim else pick(value, regime)
