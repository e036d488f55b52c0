"""What the public classes of affine processes share."""

import jax.numpy as jnp

from ..._core.arguments import Floats, Numbers
from ..base import answer, system_of
from ..built_in import AbstractDynamics


class AbstractAffine(AbstractDynamics):
    def laplace_transform(self, horizon: Numbers, *, on_rate: Numbers = 0.0, on_integral: Numbers = 0.0) -> Floats:
        """E[exp(−on_rate · r(horizon) − on_integral · ∫ r)] in the real world, for weights of zero or more.

        For CIR this is (2.41) to (2.44) of D'Amico, Manca and Salvi, where the weights are λ and μ.
        """

        def formula(model: AbstractAffine, *arguments: Floats) -> Floats:
            return jnp.exp(system_of(model).solve("log_transform", *arguments))

        return answer(self, "laplace_transform", formula, horizon=horizon, on_rate=on_rate, on_integral=on_integral)
