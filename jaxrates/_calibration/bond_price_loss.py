"""A model's bond prices against a curve's."""

import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import Floats, Numbers, as_floats
from .._market.curve import Curve
from .._market.tenors import tenor_label
from .._models.base import AbstractModel
from .losses import Comparison, MeanSquare, Row, checked_weights, weighted

_TOO_FAR = 0.5
"""A miss, in percentage points, beyond which a minimum is no fit."""


class BondPriceLoss(MeanSquare):
    """The mean squared miss of the zero rates at the curve's maturities, in percentage points.

    `weights` has a number for each maturity, in ascending order.
    """

    _curve: Curve

    _uses_curve = True

    def __init__(self, curve: Curve, *, weights: Numbers | None = None) -> None:
        if not isinstance(curve, Curve):
            raise TypeError(f"BondPriceLoss takes a Curve, such as table.curve(), not {type(curve).__name__}.")
        count = len(curve.maturities)
        self._curve = curve
        self._weights = as_floats(
            "weights", np.ones(count) if weights is None else checked_weights(weights, count, "maturities")
        )

    def _fitted(self, model: AbstractModel) -> tuple[Floats, Floats]:
        rates = model.zero_rate(self._curve.maturities)
        return rates, 100 * (rates - self._curve.rates)

    def _residuals(self, model: AbstractModel) -> Float[Array, " residuals"]:
        return weighted(self._fitted(model)[1], self._weights)

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        if value <= _TOO_FAR**2:
            return ""
        return (
            f"The model does not reach this curve: its best point misses by {100 * value**0.5:.0f} bp root mean "
            "square. Widen the bounds, try more starts, or choose a richer model."
        )

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        numbers = np.transpose([self._curve.rates, *self._fitted(model)]).tolist()
        rows = [Row(tenor_label(years), *row) for years, row in zip(self._curve.maturities, numbers, strict=True)]
        cells = [
            (row.name, f"{row.target:.4%}", f"{row.fitted:.4%}", f"{round(100 * row.miss, 2) + 0:+.2f} bp")
            for row in rows
        ]
        worst = max(rows, key=lambda row: abs(row.miss))
        typical = 100 * np.sqrt(np.mean([row.miss**2 for row in rows]))
        most = f"{100 * abs(worst.miss):.2f} bp at {worst.name}"
        verdict = f"Zero rates miss by {typical:.2f} bp root mean square, and by {most}."
        return [Comparison("Zero rate", rows, cells, verdict)]
