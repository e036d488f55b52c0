"""What a period within one regime does to the coefficients of a value, at each of the points of a quadrature."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from ..._numerics.grids import chebyshev
from ..._numerics.kernels import computed_once
from ..._numerics.linear import product

Values = Inexact[Array, "... functions size points"]
Sums = Inexact[Array, "... functions size"]

_CAUTION = 1.5
"""Where a price grows very steeply, those coefficients have not yet begun to fall."""


class Change(NamedTuple):
    """The points lie on the last axis, where they fill vector registers."""

    matrix: Inexact[Array, "... size size points"]
    """It takes coefficients back over the period, and is less the identity."""
    logs: Float[Array, "... size points"] | None = None
    positions: Float[Array, "... size points"] | None = None
    """A basis at Chebyshev nodes scales each function by exp(`logs`), moves it here, and interpolates."""

    @classmethod
    def of(cls, columns: Sequence[Sequence[Any]], like: Float[Array, "... points"]) -> "Change":
        """From the coefficients that each function becomes. Those that a column lacks are zero."""
        size = len(columns)
        entries = [
            (column[n] if n < len(column) else 0.0) - (n == m) for n in range(size) for m, column in enumerate(columns)
        ]
        matrix = jnp.stack([jnp.broadcast_to(entry, like.shape).astype(like.dtype) for entry in entries], -2)
        return cls(matrix.reshape(*like.shape[:-1], size, size, -1))

    @classmethod
    def scaling(cls, logs: Inexact[Array, "... points"]) -> "Change":
        """For a basis of one function, which is multiplied by exp(`logs`)."""
        return cls(jnp.expm1(logs)[..., None, None, :])

    @classmethod
    def interpolating(
        cls, logs: Float[Array, "... size points"], positions: Float[Array, "... size points"]
    ) -> "Change":
        size = logs.shape[-2]
        weights = chebyshev(size).weights(positions, axis=-3)
        matrix = jnp.exp(logs)[..., None, :, :] * weights - np.eye(size, dtype=logs.dtype)[..., None]
        if logs.dtype != np.float64:
            # Over many short sojourns, the rounding of a diagonal near 1 would add up. Each column has a known sum.
            others = matrix * (1 - (same := np.eye(size, dtype=logs.dtype)[..., None]))
            matrix = others + same * (jnp.expm1(logs) - others.sum(-3))[..., None, :, :]
        return cls(computed_once(matrix), logs, positions)

    def gain(self, values: Values) -> Sums:
        """The sum over the points of the matrix times the values."""
        if self.positions is None:
            return _gain(self.matrix, values)
        return _interpolated_gain(self.matrix, self.logs, self.positions, values)

    def summed(self, values: Values) -> Sums:
        """The sum over the points of the values, taken back."""
        return values.sum(-1) + self.gain(values)

    def lost(self, values: Values) -> Sums:
        """What interpolation leaves out of that sum, if a function's next Chebyshev coefficient is like its last."""
        if self.logs is None or self.positions is None:
            return jnp.zeros(values.shape[:-1], values.dtype)
        nodes = chebyshev(values.shape[-2])
        lost = (values * (jnp.exp(self.logs) * nodes.remainder(self.positions))[..., None, :, :]).sum((-2, -1))
        return _CAUTION * lost[..., None] * nodes.barycentric / (values.shape[-2] - 1)


def _gain(matrix: Array, values: Values) -> Sums:
    # In this order of the operands, XLA copies neither the matrix nor its transpose.
    matrix, values = (part.reshape(*part.shape[:-2], -1) for part in (matrix, values))
    return product(matrix, values.mT).mT


@jax.custom_jvp
def _interpolated_gain(matrix: Array, logs: Any, positions: Array, values: Values) -> Sums:
    return _gain(matrix, values)


@_interpolated_gain.defjvp
def _interpolated_gain_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Sums, Sums]:
    # The matrix's derivative is the matrix itself, scaled and differentiated at the nodes. So it is never formed.
    # The matrix still carries its own, for a second derivative, which JAX may take without this rule.
    change, values = Change(*primals[:3]), primals[3]
    _, logs, positions, moved = tangents
    scaled, shifted = (values * slope[..., None, :, :] for slope in (logs, positions))
    by_scale, by_shift = jnp.split(change.gain(jnp.concatenate([moved + scaled, shifted], -3)), 2, -2)
    slopes = chebyshev(values.shape[-2]).slopes()
    return change.gain(values), by_scale + scaled.sum(-1) + product(by_shift + shifted.sum(-1), slopes)
