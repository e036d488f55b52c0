"""The parameters of `QuadraticRegimes` under one measure, with one value per regime, and its calendar."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar, float_dtype, require_static

ByRegime = Float[Array, " regimes"]


class System(NamedTuple):
    state: Scalar
    regime: ByRegime
    intercept: ByRegime
    persistence: ByRegime
    sigma: ByRegime
    a0: ByRegime
    a1: ByRegime
    a2: ByRegime
    matrices: Float[Array, "periods regimes regimes"]
    dt: Scalar

    def transitions(self, period: Int[Array, ""]) -> Float[Array, "regimes regimes"]:
        """From the regime of this period to that of the next."""
        return (
            self.matrices[0] if len(self.matrices) == 1 else self.matrices[jnp.minimum(period, len(self.matrices) - 1)]
        )

    def rates(self, states: Float[Array, "... points"]) -> Float[Array, "regimes points"]:
        return self.a0[:, None] + states * (self.a1[:, None] + states * self.a2[:, None])

    def rate_about(self, centre: Scalar) -> Float[Array, "regimes 3"]:
        """The rate as a polynomial in the state less `centre`."""
        return jnp.stack([self.rates(centre[None])[:, 0], self.a1 + 2 * centre * self.a2, self.a2], axis=-1)


class Dates(NamedTuple):
    """Times, as whole periods and the share of the next."""

    periods: Int[np.ndarray, "..."]
    shares: Float[np.ndarray, "..."]

    @classmethod
    def of(cls, times: Floats | np.ndarray, dt: float) -> "Dates":
        require_static("Every time given to QuadraticRegimes", times)
        exact = np.asarray(times, dtype=np.float64) / dt
        # A time that is the start of a period but for rounding is in that period.
        whole = abs(exact - exact.round()) <= np.maximum(1e-9, 4 * np.finfo(float_dtype()).eps * exact)
        periods = np.where(whole, exact.round(), np.floor(exact))
        if np.any(periods > _MOST_PERIODS):
            raise ValueError(
                f"A time of {exact.max() * dt:g} years is over {_MOST_PERIODS:,} periods. Ask about an earlier one."
            )
        return cls(periods.astype(np.int32), np.where(whole, 0, exact - periods).astype(float_dtype()))

    @property
    def length(self) -> int:
        """The number of periods that the times touch."""
        return int(self.periods.max(initial=0)) + 1


_MOST_PERIODS = 1_000_000
