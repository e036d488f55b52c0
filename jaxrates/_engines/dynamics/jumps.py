"""The jumps of an affine process, read from its transform.

Over an instant, the exponent of the transform grows at the rate ψ(u) = b u − a u² / 2 + ∫ (1 − exp(−u x)) ν(dx), where
ν gives the jumps of each size x in a year. So −ψ″(iω) is the Fourier transform of a at zero plus x² ν(dx), and one FFT
gives that on a lattice of sizes. Small jumps count as diffusion (Asmussen and Rosiński 2001), which keeps the mean and
the variance exact. Both ψ and ν are linear in the rate.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar, float_dtype
from ..._numerics.linear import apply, einsum
from ..._numerics.special import ratio, safe_sqrt
from ..values.basis import Ages
from ..values.grid import RateCoefficients, RateGrid

ARRIVALS = 3
"""The most jumps in a sub-step. At `_MOST_A_YEAR`, one sub-step in 7,500 should have more."""
_MOST_A_YEAR = 12.0
_POINTS, _SPACING = 8192, 1e-4
_SMOOTHING, _SMALLEST = 2 * _SPACING, 10.5 * _SPACING
_SIZES = _SPACING * (np.arange(_POINTS) - _POINTS // 2)
_HIGH_RATE, _RARE = 0.1, 1e-8
_ITERATIONS = 4


class Jumps(NamedTuple):
    intensities: Float[Array, "regimes 2 sizes"]
    """The jumps a year of each size at the lowest rate, and those that each unit of the rate adds."""
    lowest: Scalar

    @classmethod
    def of(cls, growth: Callable[[Array], Float[Array, "regimes 2 points"]], lower: Scalar | None) -> "Jumps":
        """`growth` gives ψ at a rate of zero, and its slope in the rate. Jumps beyond the lattice give NaN."""
        lowest, sizes = jnp.zeros(()) if lower is None else lower, _SIZES.astype(float_dtype())
        omega = jnp.asarray(2 * math.pi * np.fft.rfftfreq(_POINTS, _SPACING), float)

        def slope(u: Array) -> Array:
            return jax.jvp(growth, (u,), (jnp.ones_like(u),))[1]

        waves = -jax.jvp(slope, (1j * omega,), (jnp.ones_like(1j * omega),))[1]
        waves = waves.at[:, 0].add(lowest * waves[:, 1]) * jnp.exp(-((_SMOOTHING * omega) ** 2) / 2)
        variances = jnp.fft.fftshift(jnp.fft.irfft(waves, _POINTS), -1)
        whole = abs(variances).sum(-1, keepdims=True)
        is_jump = (variances > (1e-11 + jnp.finfo(whole.dtype).eps / 8) * whole) & (abs(sizes) > _SMALLEST)
        intensities = jnp.where(is_jump, ratio(variances, sizes**2, 0.0), 0)
        order = np.argsort(-abs(_SIZES), kind="stable").astype(np.int32)
        larger = jnp.cumsum((intensities[:, :1] + _HIGH_RATE * intensities[:, 1:])[..., order], -1)
        intensities = jnp.where(larger[..., np.argsort(order).astype(np.int32)] <= _MOST_A_YEAR, intensities, 0)
        fits = jnp.where(abs(sizes) > 0.9 * sizes[-1], abs(variances), 0).sum(-1, keepdims=True) <= 1e-4 * whole
        return cls(jnp.where(fits, intensities, jnp.nan), lowest)

    def moment(self, order: int, rate: Floats, regime: Int[Array, "..."] | None) -> Floats:
        """The sum of that power of a year's jumps."""
        sums = apply(self.intensities, jnp.asarray(_SIZES**order, float))[self._row(regime)]
        return sums[..., 0] + sums[..., 1] * jnp.maximum(rate - self.lowest, 0)

    def between(self, coefficients: RateCoefficients) -> RateCoefficients:
        """The drift and the volatility between jumps, from those with them."""

        def continuous(time: Floats, rate: Floats, regime: Array) -> tuple[Floats, Floats]:
            drift, volatility = coefficients(time, rate, regime)
            return drift - self.moment(1, rate, regime), safe_sqrt(volatility**2 - self.moment(2, rate, regime))

        return continuous

    def reach(self) -> Float[Array, "2"]:
        """The largest jumps down and up that occur."""
        intensities = lax.stop_gradient(self.intensities[:, 0] + _HIGH_RATE * self.intensities[:, 1]).max(0)
        occurs = jnp.minimum(jnp.cumsum(intensities), jnp.cumsum(intensities[::-1])[::-1]) > _RARE
        sizes = jnp.where(occurs, _SIZES.astype(intensities.dtype), 0)
        return jnp.stack([sizes.min(), sizes.max()])

    def draw(self, rate: Floats, regime: Array | None, waits: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """The years to each of the next jumps and their sizes, from exponential and uniform draws on a first axis."""
        sums, row = jnp.cumsum(self.intensities, -1), self._row(regime)
        total, fixed = self.moment(0, rate, regime), sums[row, 0, -1]
        # Each regime's two laws lie end to end on one scale, so that one search serves all.
        scale = ratio(sums, sums[..., -1:], 1.0) + 2 * np.arange(sums[..., 0].size, dtype=sums.dtype).reshape(-1, 2, 1)
        chosen = uniforms * total
        position = jnp.where(chosen < fixed, ratio(chosen, fixed, 0.0), 2 + ratio(chosen - fixed, total - fixed, 0.0))
        index = jnp.searchsorted(scale.ravel(), 4 * row + position + 1e-6 * (0.5 - position % 2)) % _POINTS
        return ratio(jnp.cumsum(waits, 0), total, jnp.inf) + 0 * total, _SPACING * (index - _POINTS // 2).astype(
            rate.dtype
        )

    def matrix(self, nodes: Float[Array, " nodes"]) -> Float[Array, "regimes nodes nodes"]:
        """The jumps a year from each node to each, where values are linear between nodes and beyond them."""
        larger = jnp.cumsum(self.intensities[..., ::-1], -1)[..., ::-1]
        # This is ∫ (x − y)⁺ ν(dx), whose second difference in y is the weight of a node.
        excess = _SPACING * (jnp.cumsum(larger[..., ::-1], -1)[..., ::-1] - larger)
        gaps, sizes, widths = nodes - nodes[:, None], _SIZES.astype(nodes.dtype), jnp.diff(nodes)
        excess = jnp.vectorize(lambda row: jnp.interp(gaps, sizes, row), signature="(n)->(m,m)")(excess)
        excess += larger[..., :1, None] * jnp.maximum(sizes[0] - gaps, 0)
        weights = jnp.stack([jnp.ones_like(nodes), jnp.maximum(nodes - self.lowest, 0)])
        excess, total = einsum("rsik,si->rik", excess, weights), einsum("rs,si->ri", larger[..., 0], weights)[..., None]
        # The last node in use takes all that passes it.
        passing = ratio(-jnp.diff(jnp.where(nodes < nodes[-1], excess, 0)), widths, 0.0)
        return -jnp.diff(jnp.concatenate([total, passing, 0 * total], -1))

    def _row(self, regime: Int[Array, "..."] | None) -> Array | int:
        return 0 if regime is None or len(self.intensities) == 1 else regime


@dataclasses.dataclass(frozen=True, kw_only=True)
class JumpGrid(RateGrid):
    """Each implicit solve takes the jumps by iteration (d'Halluin, Forsyth and Vetzal 2005), which is stable."""

    jumps: Float[Array, "#regimes nodes nodes"]

    @classmethod
    def over(cls, grid: RateGrid, jumps: Jumps) -> Self:
        fields: dict[str, Any] = vars(grid) | {"coefficients": jumps.between(grid.coefficients)}
        return cls(**fields, jumps=jumps.matrix(grid.nodes))

    def implicit(self, ages: Ages, length: Scalar, discount: Floats) -> Callable[[Floats], Floats]:
        without_arrivals = super().implicit(ages, length, discount + self.jumps.sum(-1))

        def solve(values: Floats) -> Floats:
            def improve(guess: Floats, _: None) -> tuple[Floats, None]:
                return without_arrivals(values + length * apply(self.jumps, guess)), None

            return lax.scan(improve, values, length=_ITERATIONS)[0]

        return solve
