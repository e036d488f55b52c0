"""A model's bond prices against a curve's."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Numbers, Scalar, as_floats, is_traced, nan_unless, on_host
from ..._core.parameters import validate
from ..._market.curve import Curve
from ..._market.tenors import tenor_label
from ..._models.base import AbstractModel
from ..._models.built_in import finer, with_fields
from .base import Comparison, MeanSquare, Row, checked_weights, weighted

_TOO_FAR = 0.5
"""A miss, in percentage points, beyond which a minimum is no fit."""


class BondPriceLoss(MeanSquare):
    """The mean squared miss of a curve's zero rates at its maturities, in percentage points.

    A fit to it frees `r0` or `state`, and `risk_premium` too when it is added to a loss on a history.

    **Arguments:**

    - `curve`: a `Curve`.
    - `weights`: a number for each maturity, in ascending order. By default they are equal.

    **Raises:** `ValueError` for weights that are negative, all zero, or of another number.

    **Example:**

    >>> import jaxrates as jxr
    >>> loss = jxr.BondPriceLoss(jxr.Curve.from_zero_rates([1, 10], [0.04, 0.04]))
    >>> print(f"{loss(jxr.Vasicek(r0=0.03, speed=0.1, level=0.03, sigma=0.0)):.3f}")
    1.000
    """

    _maturities: Float[Array, " quotes"]
    _rates: Float[Array, " quotes"]
    _quoted: Scalar
    """How many there are. Any further entries repeat the last with no weight, so that curves can share a batch."""

    _uses_curve = True

    def __init__(self, curve: Curve, *, weights: Numbers | None = None) -> None:
        if not isinstance(curve, Curve):
            raise TypeError(f"BondPriceLoss takes a Curve, such as table.curve(), not {type(curve).__name__}.")
        count = len(curve.maturities)
        if curve.rates.ndim > 1:
            raise ValueError("BondPriceLoss takes one Curve, and this is a batch. Call it under jax.vmap.")
        self._maturities = as_floats("maturities", curve.maturities)
        self._rates = nan_unless(validate(curve), curve.rates) if is_traced(curve) else curve.rates
        self._quoted = as_floats("count", count)
        self._weights = as_floats(
            "weights", np.ones(count) if weights is None else checked_weights(weights, count, "maturities")
        )

    def _check(self, model: AbstractModel) -> None:
        super()._check(model)
        if not is_traced(self._rates) and np.isnan(np.asarray(self._rates)).any():
            raise ValueError("The curve was not valid when it was traced. Build it outside jit and vmap to see why.")

    def _is_closed_form(self, model: AbstractModel) -> bool:
        return finer(model) is None

    def _highest_rate(self) -> float:
        return float(abs(np.asarray(self._rates)).max())

    def _length(self) -> int:
        return len(self._weights)

    def _padded(self, length: int) -> "BondPriceLoss":
        if length == self._length():
            return self
        more = (0, length - self._length())
        edges = {name: np.pad(np.asarray(getattr(self, name)), more, "edge") for name in ("_maturities", "_rates")}
        return with_fields(self, _weights=np.pad(np.asarray(self._weights), more), **edges)

    def _quotes_in_use(self) -> Any:
        return on_host(self._quoted)

    def _fitted(self, model: AbstractModel) -> tuple[Floats, Floats]:
        rates = model.zero_rate(self._maturities)
        return rates, 100 * (rates - self._rates)

    def _residuals(self, model: AbstractModel) -> Float[Array, " residuals"]:
        return weighted(self._fitted(model)[1], self._weights)

    def _may_be_no_fit(self, model: AbstractModel, value: Any) -> Any:
        return value > _TOO_FAR**2

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        if value <= _TOO_FAR**2:
            return ""
        return (
            f"The model does not reach this curve: its best point misses by {100 * value**0.5:.0f} bp root mean "
            "square. Widen the bounds, try more starts, or choose a richer model."
        )

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        numbers = np.transpose([self._maturities, self._rates, *self._fitted(model)])[: int(self._quoted)].tolist()
        rows = [Row(tenor_label(years), *row) for years, *row in numbers]
        cells = [
            (row.name, f"{row.target:.4%}", f"{row.fitted:.4%}", f"{round(100 * row.miss, 2) + 0:+.2f} bp")
            for row in rows
        ]
        worst = max(rows, key=lambda row: abs(row.miss))
        typical = 100 * np.sqrt(np.mean([row.miss**2 for row in rows]))
        most = f"{100 * abs(worst.miss):.2f} bp at {worst.name}"
        verdict = f"Zero rates miss by {typical:.2f} bp root mean square, and by {most}."
        return [Comparison("Zero rate", rows, cells, verdict)]
