"""Whether risk-neutral scenarios reprice the bonds of their model."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from .._core.tables import Tabular, aligned, frame_of
from .._engines.paths.scenarios import Scenarios
from .._limits.errors import Sample, in_blocks, pooled
from .._market.curve import Curve
from .._market.tenors import tenor_label
from .._models.base import AbstractModel

_FALSE_ALARM = 1e-3
_TOO_WIDE = 0.5
_OF_TABLES, _OF_STEPS = 5e-5, 1e-5
"""The errors in yield that curves along paths, and discount factors, may have of their own."""


@dataclasses.dataclass(frozen=True, repr=False)
class MartingaleTest(Tabular):
    """`ratios` should be 1, within their `errors`. Tenor 0 is cash. Print it for a table."""

    times: Float[np.ndarray, " dates"]
    tenors: tuple[float, ...]
    ratios: Float[np.ndarray, "dates tenors"]
    errors: Float[np.ndarray, "dates tenors"]
    _allowed: Float[np.ndarray, "dates tenors"]

    @property
    def passed(self) -> bool:
        """A sound set fails less than once in a thousand, over all its dates and tenors together."""
        return bool(np.all(abs(self.ratios - 1) <= self._allowed))

    @property
    def is_known(self) -> Bool[np.ndarray, "dates tenors"]:
        """Where the paths are enough for their tails. Elsewhere only a miss of more than half would fail."""
        return self._allowed < _TOO_WIDE

    def to_pandas(self) -> Any:
        """A row for each date and tenor."""
        columns = {"ratio": self.ratios, "error": self.errors, "is_known": self.is_known}
        rows = (
            {"time": self.times[date], "tenor": self.tenors[tenor]}
            | {name: values[date, tenor] for name, values in columns.items()}
            for date, tenor in np.ndindex(self.ratios.shape)
        )
        return frame_of(rows, "time", "tenor")

    def __repr__(self) -> str:
        return "\n".join([*aligned(self._table(), 0), self._verdict()])

    def _table(self) -> list[tuple[str, ...]]:
        years = (*(year for year in (1, 5, 10, 20, 30, 50) if year < self.times[-1]), self.times[-1])
        columns = np.unique(np.linspace(0, len(self.tenors) - 1, 5).round().astype(int))
        cells = [("Discounted price over today's", *(self._label(column) for column in columns))]
        for date in dict.fromkeys(int(abs(self.times - year).argmin()) for year in years):
            pairs = zip(self.ratios[date, columns], self.errors[date, columns], strict=True)
            cells.append((f"Year {self.times[date]:.4g}", *(f"{ratio:.4f} ± {error:.4f}" for ratio, error in pairs)))
        return cells

    def _verdict(self) -> str:
        date, column = np.unravel_index(np.argmax(abs(self.ratios - 1) / self._allowed), self.ratios.shape)
        worst = f"{self.ratios[date, column]:.6f} ± {self.errors[date, column]:.6f}"
        verdict = (
            f"The martingale test {'passes' if self.passed else 'FAILS'}. The worst of {self.ratios.size:,} ratios is "
            f"{worst}, for {self._label(column).lower()} in year {self.times[date]:.4g}."
        )
        if not (unknown := ~self.is_known).any():
            return verdict
        return (
            f"{verdict} It cannot tell for {unknown.sum():,} of them, from year "
            f"{self.times[unknown.any(1).argmax()]:.4g} on, where the tails are too heavy for so few paths."
        )

    def _label(self, column: int | np.integer) -> str:
        return f"The {tenor_label(self.tenors[column])} bond" if self.tenors[column] else "Cash"


def martingale_test(scenarios: Scenarios | Iterable[Scenarios], model: AbstractModel | Curve) -> MartingaleTest:
    """By date and tenor, the mean discounted price of a bond along the paths, over today's price of its payment.

    **Arguments:**

    - `scenarios`: a risk-neutral set, or its blocks, with `discount` recorded. Zero rates at any tenors test those
        bonds, beside cash.
    - `model`: a model or a curve, which gives today's prices.

    **Returns:** an object with `passed`, and with `ratios` and their standard `errors` by `times` and `tenors`.
    `is_known` is false where the tails are too heavy for so few paths, so that the test cannot tell.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> options = {"measure": "risk_neutral", "record": ["discount"], "tenors": [10]}
    >>> jxr.martingale_test(model.simulate(jax.random.key(0), paths=1000, years=5, **options), model).passed
    True
    """
    head, blocks = in_blocks(scenarios)
    if head.measure != "risk_neutral" or head.discount is None:
        raise ValueError('A martingale test needs measure="risk_neutral" and record=["discount"]. Simulate with those.')
    if head.tenors and head.quotes != "zero":
        raise ValueError('A par yield does not give a bond\'s price. Simulate with quotes="zero", or with no tenors.')
    times, tenors = np.asarray(head.times, float), np.array([0, *head.tenors])
    count = Sample(head.numbers, head.sampling).groups()[1]
    sums, counts = np.zeros((count, len(times), len(tenors))), np.zeros(count, int)
    squares, upper, middle = np.zeros((3, *sums.shape[1:]))
    for block in blocks:
        yields = np.zeros((*block.rates.shape, 0)) if block.yields is None else np.asarray(block.yields, float)
        values = np.asarray(block.discount)[..., None] * np.exp(-np.pad(yields, [(0, 0), (0, 0), (1, 0)]) * tenors)
        middle = middle if counts.any() else np.median(values, 0) + 1e-300
        squares += ((values - middle) ** 2).sum(0)
        upper += (np.log(np.maximum(values / middle, 1)) ** 2).sum(0)
        groups = Sample(block.numbers, head.sampling).groups()[0]
        for group in np.unique(groups):
            sums[group] += values[groups == group].sum(0)
        counts += np.bincount(groups, minlength=count)
    mean, error, freedom = pooled(sums, counts)
    # A sample lacks the rare, huge discount factors of its law, and so understates its error. A lognormal law with the
    # sample's upper half does not.
    variance = np.minimum(2 * upper / counts.sum(), 100)
    spread = np.sqrt(np.maximum(squares / counts.sum() - (mean - middle) ** 2, 0))
    error *= np.maximum(middle * np.sqrt(np.exp(variance) * np.expm1(variance)) / (spread + 1e-9 * middle), 1)
    maturities, where = np.unique(np.round(times[:, None] + tenors, 10), return_inverse=True)
    prices = np.asarray(model.bond_price(maturities))[where].reshape(mean.shape)
    allowed = -special.stdtrit(freedom, _FALSE_ALARM / 2 / mean.size) * error / prices
    allowed += _OF_TABLES * tenors + _OF_STEPS * times[:, None] + 1e-6
    return MartingaleTest(times, tuple(tenors.tolist()), mean / prices, error / prices, allowed)
