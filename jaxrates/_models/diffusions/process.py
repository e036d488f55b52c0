"""What the general diffusions share."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from ..._core.arguments import Scalar
from ..._engines.process import Process


class DiffusionProcess(Process):
    advice: ClassVar[str] = (
        "A coefficient with a jump or a kink, a volatility that is tiny beside the drift, very short regimes and "
        "a moment that hardly exists are the usual causes. Pass a higher resolution, or ask about fewer years."
    )

    @abc.abstractmethod
    def given(self, t: Scalar) -> Any:
        """The user's coefficients at this time, and at today's factors."""

    @property
    def is_constant(self) -> bool:
        # `vmap` refuses to give one result for many times unless that result ignores them.
        try:
            eqx.filter_eval_shape(lambda process: jax.vmap(process.given, out_axes=None)(jnp.zeros(2)), self)
        except ValueError:
            return False
        return True
