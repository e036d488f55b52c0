"""What the public classes of affine processes share."""

import jax.numpy as jnp

from ..._core.arguments import Floats, Numbers
from ..base import answer, system_of
from ..built_in import AbstractDynamics


class AbstractAffine(AbstractDynamics):
    def laplace_transform(self, horizon: Numbers, *, on_rate: Numbers = 0.0, on_integral: Numbers = 0.0) -> Floats:
        """The joint transform of the rate and its integral in the real world, E[exp(−λ r(horizon) − μ ∫ r)].

        For CIR this is (2.41) to (2.44) of D'Amico, Manca and Salvi.

        **Arguments:**

        - `horizon`: years from today.
        - `on_rate`, `on_integral`: λ and μ, each zero or more.

        **Returns:** numbers in the shape of the three arguments together.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.laplace_transform(10, on_rate=2, on_integral=1):.4f}")
        0.6404
        """

        def formula(model: AbstractAffine, *arguments: Floats) -> Floats:
            return jnp.exp(system_of(model).solve("log_transform", *arguments))

        return answer(self, "laplace_transform", formula, horizon=horizon, on_rate=on_rate, on_integral=on_integral)
