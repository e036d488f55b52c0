"""Forecasts from every date of a history."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from .._calibration.losses.likelihood import LikelihoodLoss
from .._core.arguments import Numbers, host_floats, positive_number, require_static
from .._core.parameters import checked
from .._core.tables import Tabular, aligned
from .._market.history import History
from .._market.panel import Panel, listed_tenors
from .._market.tenors import as_years, tenor_label
from .._models.base import AbstractModel
from .._models.started import without_curve
from .._numerics.draws import seeded
from .laws import Question, laws

ERROR = 5e-4


@dataclasses.dataclass(frozen=True, repr=False)
class Forecast(Tabular):
    """Print it for those from the last date. A `History` has no axis of tenors."""

    mean: Float[np.ndarray, "dates horizons ..."]
    quantiles: Float[np.ndarray, "dates horizons ... probabilities"]
    dates: np.ndarray
    """Those forecast from: days or, for data that have none, rows."""
    horizons: tuple[float, ...]
    tenors: tuple[float, ...] | None
    probabilities: tuple[float, ...]
    paths: int
    """Those simulated from each date, or 0 if the forecasts are exact."""

    @property
    def is_exact(self) -> bool:
        return not self.paths

    def to_pandas(self) -> Any:
        """A row for each date, horizon and tenor, with the mean and a column for each quantile."""
        import pandas as pd

        levels = {"date": self.dates, "horizon": self.horizons} | ({"tenor": self.tenors} if self.tenors else {})
        values = np.concatenate([self.mean[..., None], self.quantiles], -1).reshape(self.mean.size, -1)
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        return pd.DataFrame(values, index, pd.Index(["mean", *self._percents()]))

    def __repr__(self) -> str:
        rows: list[tuple[str, ...]] = [(f"From {self.dates[-1]}", "Mean", *self._percents())]
        for index in np.ndindex(self.mean.shape[1:]):
            values = self.mean[-1][index], *self.quantiles[-1][index]
            rows.append((self._label(*index), *(f"{value:.2%}" for value in values)))
        return "\n".join([*aligned(rows, 8), self._verdict()])

    def _percents(self) -> list[str]:
        return [f"{100 * probability:g}%" for probability in self.probabilities]

    def _label(self, horizon: int, tenor: int = 0) -> str:
        return (f"{tenor_label(self.tenors[tenor])} yield in " if self.tenors else "In ") + tenor_label(
            self.horizons[horizon]
        )

    def _verdict(self) -> str:
        how = "are exact" if self.is_exact else f"are simulated, on {self.paths:,} paths from each"
        return f"The forecasts from {len(self.dates):,} dates {how}."


def forecast(
    model: AbstractModel,
    data: History | Panel,
    horizons: Numbers | Sequence[str],
    *,
    quantiles: Numbers = (0.05, 0.5, 0.95),
    key: PRNGKeyArray | None = None,
    error: float = ERROR,
) -> Forecast:
    """The real-world mean and quantiles of each tenor, from the filtered node of every date.

    Each uses the model's parameters, and no data later than its date. Those of a `History` are exact, unless the model
    cannot give them to its accuracy. Those of a `Panel` are exact for one Gaussian regime, if it has one factor, or if
    the quotes are zero rates and it is not `Floored`. All others are simulated.

    **Arguments:**

    - `model`: any with a likelihood of the data. Any curve that it was tied to is left out.
    - `data`: a `History` or a `Panel`.
    - `horizons`: years, or labels such as "6m".
    - `quantiles`: probabilities.
    - `key`: for any simulation. Every date has the same random numbers.
    - `error`: the standard deviation of the errors in a panel's quotes. To fit it would use later dates.

    **Returns:** an object with decimal rates in `mean`, of shape `(dates, horizons)` or `(dates, horizons, tenors)`,
    and in `quantiles`, with a last axis more. They are NaN where a history lacks its rate. It also has `dates`,
    `horizons`, `tenors`, `is_exact`, the number of simulated `paths`, and `to_pandas()`.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> print(jxr.forecast(model, jxr.example_rates().history("3m", start=2010), [1]))
    From 2018-12-01         Mean      5%     50%     95%
    In 1y                  2.69%   1.13%   2.69%   4.26%
    The forecasts from 108 dates are exact.
    """
    question = question_of(data, horizons, quantiles)
    if not isinstance(model, AbstractModel):
        raise TypeError(f"forecast takes a model, not {type(model).__name__}. For a fit, pass fit.model.")
    require_static("The model of a forecast", model)
    rows, model = range(len(data._values)), checked(without_curve(model))[0]
    answers = laws(model, filter_of(data, error), rows, question, seeded(0) if key is None else key)
    return as_forecast(data, rows, question, *answers)


def question_of(data: History | Panel, horizons: Any, quantiles: Numbers) -> Question:
    if not isinstance(data, History | Panel) or not data._is_plain:
        raise TypeError(f"The data must be one concrete History or Panel, as from table.panel(), not {data!r}.")
    years = tuple(as_years("`horizons`", horizon) for horizon in listed_tenors(horizons))
    if not years or len(set(years)) < len(years):
        raise ValueError("`horizons` must name at least one, and none twice.")
    probabilities = np.atleast_1d(host_floats("quantiles", quantiles))
    if probabilities.ndim > 1 or not probabilities.size or not ((probabilities > 0) & (probabilities < 1)).all():
        raise ValueError("quantiles must list probabilities strictly between 0 and 1: write 0.95 for 95%.")
    return Question(years, tuple(probabilities.tolist()), data.dt)


def filter_of(data: History | Panel, error: float) -> LikelihoodLoss:
    return LikelihoodLoss(data, error=positive_number("error", error) if isinstance(data, Panel) else None)


def as_forecast(data: History | Panel, rows: range, question: Question, values: np.ndarray, paths: int) -> Forecast:
    is_panel, dates = isinstance(data, Panel), np.array(rows) if data.dates is None else data.dates[rows]
    if not np.isfinite(values[data._seen[rows] | is_panel]).all():
        raise ValueError("Some forecasts are not finite. Check the model's parameters, or ask about nearer horizons.")
    tenors = tuple(data.tenors.tolist()) if isinstance(data, Panel) else None
    return Forecast(values[..., 0], values[..., 1:], dates, question.horizons, tenors, question.probabilities, paths)
