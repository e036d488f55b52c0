"""Exponentials of the rate, in which an affine process holds bond prices."""

import dataclasses
from typing import Any, ClassVar, Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.grids import Polynomial
from ..._numerics.linear import product
from .basis import ExactBasis, Values


class HasTransform(Protocol):
    def in_regime(self, regime: Int[Array, "..."]) -> Any: ...

    def durations(self, maturity: Floats, order: float) -> Floats: ...


@dataclasses.dataclass(frozen=True)
class Exponentials(ExactBasis):
    """exp(−b r) at Chebyshev nodes b, discounted by exp(−order ∫ r).

    Given the regimes, a bond's price is such a function, with b between the durations that the bond would have in the
    fastest regime and in the slowest. The nodes follow that range as the bond lengthens, and a b between them is
    interpolated. Where all regimes give one duration there is no `polynomial`, and one exponential is exact.
    """

    process: HasTransform
    starts: Float[Array, " points"]
    order: float
    polynomial: Polynomial | None

    tolerance: ClassVar[float] = 1e-5

    def one(self) -> Float[Array, " size"]:
        return jnp.ones(1) if self.polynomial is None else self.polynomial.weights(jnp.ones(()))

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return product(values, jnp.exp(-self._nodes(remaining)[:, None] * self.starts))

    def magnitude(self, values: Values) -> Scalar:
        return abs(values.sum(-1)).max()

    def change(self, regime: Int[Array, ""], age: Floats, length: Floats, remaining: Scalar) -> Floats:
        process = self.process.in_regime(regime)
        exponent = process.laplace(age[..., None], length[..., None], self._nodes(remaining - length), self.order)
        if self.polynomial is None:
            return jnp.expm1(-exponent.constant)[..., None]
        lowest, width = self._range(remaining)
        weights = self.polynomial.weights((exponent.slope - lowest) / width)
        return (jnp.exp(-exponent.constant)[..., None] * weights).mT - jnp.eye(weights.shape[-1])

    def _nodes(self, remaining: Floats) -> Float[Array, "... size"]:
        if self.polynomial is None:
            return self.process.durations(remaining, self.order)
        lowest, width = self._range(remaining)
        return lowest[..., None] + width[..., None] * self.polynomial.nodes

    def _range(self, remaining: Floats) -> tuple[Floats, Floats]:
        # Where the nodes lie does not change the answer, so the parameters need not move them.
        durations = lax.stop_gradient(self.process).durations(remaining, self.order)
        highest = durations.max(-1)
        # Regimes that are alike still need some width, for the derivative in what tells them apart.
        width = jnp.hypot(highest - durations.min(-1), 0.1 * highest + 0.01)
        return highest - width, width
