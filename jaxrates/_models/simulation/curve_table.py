"""Yield curves along paths: prices tabulated once by date, regime, age and state, and then interpolated."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar, float_dtype, is_traced
from ..._market.bonds import par_dates, par_from_zero
from ..._numerics.axes import Axis, local_weights
from ..._numerics.grids import Count

HIGHEST = 1.5
"""The rate up to which a table that is solved on a grid runs."""
_ERROR_OF_SIXTH_DIFFERENCE = 0.005


class Ages(NamedTuple):
    """Nodes from zero to each regime's `oldest`, crowded at zero, where a duration's density may be singular."""

    oldest: Float[Array, " regimes"]
    scale: Float[Array, " regimes"]
    cells: Count

    def nodes(self) -> Float[Array, "ages regimes"]:
        return self.scale * jnp.expm1(jnp.log1p(self.oldest / self.scale) * self.cells.fractions()[:, None] ** 3)

    def fraction(self, regime: Int[Array, "..."], age: Floats) -> Floats:
        share = jnp.log1p(age / self.scale[regime]) / jnp.log1p(self.oldest / self.scale)[regime]
        return jnp.cbrt(jnp.clip(share, 1e-30, 1))


class CurveTable(eqx.Module):
    values: Float[Array, "rows regimes ages nodes maturities"]
    """Log prices and then, once `quoted`, yields."""
    rows: Int[Array | np.ndarray, " dates"]
    """The row of each date."""
    axis: Axis
    cells: Count
    ages: Ages | None = None
    variable: str = eqx.field(static=True, default="rates")
    """The record that lies along the axis."""

    def shifted(self, log_prices: Float[Array, "dates maturities"]) -> "CurveTable":
        values = self.values[self.rows] + log_prices[:, None, None, None]
        variable = "own_rates" if self.variable == "rates" else self.variable
        return CurveTable(values, np.arange(len(values)), self.axis, self.cells, self.ages, variable)

    @eqx.filter_jit
    def quoted(self, tenors: tuple[float, ...], quotes: str) -> "CurveTable":
        zero = -self.values / maturities_for(tenors, quotes).astype(float_dtype())
        yields = par_from_zero(zero, np.array(tenors)) if quotes == "par" else zero
        return eqx.tree_at(lambda table: table.values, self, yields)

    def require_smooth(self) -> None:
        if is_traced(self):
            return
        values = np.asarray(self.values)
        rates = values[..., :1] if self.variable == "states" else np.asarray(self.axis.nodes(self.cells))[:, None]
        sizes = np.broadcast_to(_allowance(rates), values.shape)
        for axis in (2, 3) if self.ages else (3,):
            error = _ERROR_OF_SIXTH_DIFFERENCE * abs(np.diff(values, 6, axis=axis))
            size = sizes.take(np.arange(3, values.shape[axis] - 3), axis)
            if not np.all(error / size < (5e-6 if float_dtype() == np.float64 else 1e-4)):
                raise ValueError(
                    "The yield curve changes too abruptly with the rate or with a regime's age to be interpolated to "
                    "0.1 bp. A coefficient that jumps with age is the usual cause. Pass a higher resolution, or leave "
                    "out tenors."
                )

    @property
    def needs(self) -> set[str]:
        """The records that `read` looks at."""
        return {self.variable, *["regimes"] * (self.values.shape[1] > 1), *["ages"] * bool(self.ages)}

    def read(self, records: dict[str, Array]) -> Float[Array, "dates paths maturities"]:
        """NaN beyond the table."""
        x = records[self.variable]
        regime = records["regimes"] if self.values.shape[1] > 1 else jnp.zeros((), jnp.int32)
        flat, (_, regimes, ages, nodes, _) = self.values.reshape(-1, self.values.shape[-1]), self.values.shape
        start = (jnp.asarray(self.rows)[:, None] * regimes + regime) * ages
        by_age = [(start, jnp.ones(()))]
        if self.ages:
            near, weights = local_weights(self.ages.fraction(regime, records["ages"]), self.ages.cells)
            by_age = list(zip(start + jnp.moveaxis(near, -1, 0), jnp.moveaxis(weights, -1, 0), strict=True))
        near, weights = (jnp.moveaxis(part, -1, 0) for part in local_weights(self.axis.fraction(x), self.cells))
        total = sum(
            (share * weight)[..., None] * flat[row * nodes + node]
            for row, share in by_age
            for node, weight in zip(near, weights, strict=True)
        )
        lowest, highest = self.axis.at(jnp.array([0.0, 1.0]))
        return jnp.where((((x >= lowest) | self.axis.reflects) & (x <= highest))[..., None], total, jnp.nan)


def maturities_for(tenors: tuple[float, ...], quotes: str) -> np.ndarray:
    """Those whose prices the yields need."""
    return par_dates(np.array(tenors)) if quotes == "par" else np.array(tenors)


def within_rates(axis: Axis) -> Axis:
    first, last = axis.first + (axis.last - axis.first) * axis.fraction(jnp.array([-HIGHEST, HIGHEST]))
    return axis._replace(first=first, last=last)


def error_sizes(
    rates: Float[Array, " nodes"], maturities: Floats, size: Scalar | float
) -> Float[Array, "nodes maturities"]:
    """`size` is that of a yield's error at ordinary rates."""
    return size * maturities * _allowance(rates[:, None])


def _allowance(rates: Any) -> Any:
    """How many times more error is accepted, far beyond ordinary rates."""
    return (abs(rates) / 0.2).clip(min=1) ** 6
