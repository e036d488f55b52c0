"""Forecasts out of sample, and their scores beside the random walk's."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._calibration.fit import Fits
from .._calibration.recipes.windows import fit_windows
from .._calibration.search.calibrate import warn_of
from .._core.arguments import Numbers, positive_number, whole_number
from .._core.progress import Progress, shown
from .._core.tables import Tabular, aligned, frame_of
from .._market.dates import between
from .._market.history import History
from .._market.panel import Panel
from .._market.sampling import describe_place
from .._market.tenors import tenor_label
from .._models.base import AbstractModel
from .._models.started import without_curve
from .._numerics.draws import seeded
from .forecasts import ERROR, Forecast, as_forecast, filter_of, question_of
from .laws import laws

_GRID = np.arange(1, 100, 2) / 100
"""The middles of fifty equally likely ranges, over which the CRPS is a mean."""


class Score(NamedTuple):
    """Of the forecasts at one horizon and tenor. Errors are forecasts less outcomes, as decimal rates."""

    horizon: float
    tenor: float | None
    forecasts: int
    bias: float
    rmse: float
    ratio: float
    """Of that to the random walk's."""
    diebold_mariano: float
    """For squared errors. It is negative where the model does better."""
    crps: float
    coverage_50: float
    coverage_90: float


@dataclasses.dataclass(frozen=True, repr=False)
class Backtest(Tabular):
    """Print it for a table of its `scores`."""

    forecasts: Forecast
    outcomes: Float[np.ndarray, "dates horizons ..."]
    """What was forecast, or NaN where the data lack it."""
    scores: list[Score]
    fits: Fits
    _data: History | Panel

    def to_pandas(self) -> Any:
        """A row for each horizon and tenor."""
        frame = frame_of((score._asdict() for score in self.scores), "horizon", "tenor")
        return frame if self.forecasts.tenors else frame.droplevel("tenor")

    def plot(self, axes: Any) -> None:
        """For curves, the ratio of the RMSE to the random walk's by tenor. For one rate, its longest forecasts."""
        from .drawing import HISTORY, MODEL, SERIES, finish, years_of

        made = self.forecasts
        if made.tenors:
            for number, horizon in enumerate(made.horizons):
                ratios = [score.ratio for score in self.scores if score.horizon == horizon]
                axes.plot(ratios, "o-", color=SERIES[number % len(SERIES)], label=f"{tenor_label(horizon)} ahead")
            axes.axhline(1, color=HISTORY, linewidth=1, label="Random walk")
            finish(axes, "Tenor", "RMSE over the random walk's")
            axes.set_xticks(range(len(made.tenors)), list(map(tenor_label, made.tenors)))
            axes.margins(x=0.03)
            return
        longest, years = (
            int(np.argmax(made.horizons)),
            years_of(self._data, len(self._data._values))[-len(made.dates) :],
        )
        later, label = years + made.horizons[longest], f"Forecast {tenor_label(made.horizons[longest])} before"
        axes.fill_between(
            later, *made.quantiles[:, longest, ::2].T, color=MODEL, alpha=0.2, linewidth=0, label="5% to 95%"
        )
        axes.plot(later, made.mean[:, longest], color=MODEL, linewidth=1.1, label=label)
        axes.plot(years, self._data._values[-len(years) :], color=HISTORY, linewidth=1.1, label="History")
        finish(axes)

    def __repr__(self) -> str:
        rows: list[tuple[str, ...]] = [
            ("Errors in bp", "Count", "Bias", "RMSE", "Ratio", "DM", "CRPS", "In 50%", "In 90%")
        ]
        for index, score in zip(np.ndindex(self.outcomes.shape[1:]), self.scores, strict=True):
            cells = f"{1e4 * score.bias:+.1f}", f"{1e4 * score.rmse:.1f}", f"{score.ratio:.2f}"
            cells += f"{score.diebold_mariano:+.2f}", f"{1e4 * score.crps:.1f}"
            cells += f"{score.coverage_50:.0%}", f"{score.coverage_90:.0%}"
            rows.append(
                (self.forecasts._label(*index), str(score.forecasts), *("-" if "nan" in one else one for one in cells))
            )
        return "\n".join([*aligned(rows, 7), self._verdict()])

    def _verdict(self) -> str:
        return (
            f"{self.forecasts._verdict()} The number of fits is {len(self.fits):,}.\nA ratio below 1, and a "
            "Diebold-Mariano statistic (DM) below zero, beat the random walk."
        )


def backtest(
    model: str | AbstractModel,
    data: History | Panel,
    *,
    start: Any,
    horizons: Numbers | Sequence[str],
    refit: int = 1,
    window: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Backtest:
    """Fit to the data up to each date, `forecast` from there, and score those forecasts against the random walk's.

    The windows are fitted as one batch. Each takes every default of its fit from its own data.

    **Arguments:**

    - `model`: a name for `fit_model`, or a model from which `calibrate` starts on each window's likelihood.
    - `data`: a `History` or a `Panel`.
    - `start`: the first year, month or day to forecast from. For data with no dates, it is a row.
    - `horizons`: years, or labels such as "6m". Each is a whole number of the data's steps.
    - `refit`: the number of dates from one fit to the next. Between them only the filter moves on.
    - `window`: the years of a rolling window. By default it expands.
    - `progress`: as for `fit_model`. By default a terminal shows a bar.
    - `options`: those of `fit_model` or `calibrate`, such as `match="likelihood"`.

    **Returns:** an object with `forecasts` from every date since `start`, their `outcomes`, the `fits`, `plot(axes)`
    and `to_pandas()`. That has by horizon and tenor the number of `forecasts`, their `bias` and `rmse` as decimal
    rates, the `ratio` of that to the random walk's, `diebold_mariano`, `crps`, `coverage_50` and `coverage_90`.

    **Raises:** `ValueError` if a window cannot be fitted. One warning counts those that did not converge.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> history = jxr.example_rates().history("10y")
    >>> result = jxr.backtest("vasicek", history, start=2010, horizons=[1], refit=12, match="likelihood")
    >>> print(result.forecasts.mean.shape, len(result.fits), result.scores[0].forecasts)
    (108, 1) 9 96
    """
    if not isinstance(model, str | AbstractModel):
        raise TypeError(f"backtest takes the name of a fit or a model, not {type(model).__name__}.")
    question, refit = question_of(data, horizons, [*_GRID, 0.5]), whole_number("`refit`", refit, least=1)
    count, steps = len(data._values), np.round(np.array(question.horizons) / data.dt).astype(int)
    for horizon, nearest in zip(question.horizons, np.maximum(steps, 1) * data.dt, strict=True):
        if not math.isclose(horizon, nearest, rel_tol=0.01):
            raise ValueError(
                f"`horizons` must be whole numbers of the data's step. The nearest to {tenor_label(horizon)} is "
                f"{nearest:.4g} years."
            )
    first = (
        whole_number("`start`", start, least=0)
        if data.dates is None
        else int(between(data.dates, start, None).argmax())
    )
    if not 2 < first < count - steps.max():
        raise ValueError("There must be data before the first forecast, and an outcome for it. Move its start.")
    size = count if window is None else round(positive_number("`window`", window) / data.dt)
    if window is not None and not 2 < size <= first + 1:
        raise ValueError(
            f"`window` is {window:g} years, and the data have {(first + 1) * data.dt:.3g} up to the first forecast. "
            "Give a shorter one, in years, or start later."
        )
    warn_of(data._suspects())
    ends, parts, paths = range(first, count, refit), [], 0
    with _reporting(progress) as report:
        windows = [_window(data, max(end + 1 - size, 0), end) for end in ends]
        fits = Fits(fit_windows(without_curve(model), windows, options, report))
        for number, (end, fit) in enumerate(zip(ends, fits, strict=True)):
            report("Forecasting", number, len(fits))
            oldest, stop = max(end + 1 - size, 0), min(end + refit, count)
            known = filter_of(data._rows(oldest, stop), ERROR)._as_window(min(size + refit - 1, count))
            part, used = laws(fit.model, known, range(end - oldest, stop - oldest), question, seeded(0))
            parts, paths = [*parts, part], max(paths, used)
    if unfinished := [fit for fit in fits if not fit.converged]:
        advice = f"Their best points serve. The first: {unfinished[0].message}"
        warnings.warn(f"{len(unfinished)} of {len(fits)} fits did not converge. {advice}", stacklevel=2)

    return _scored(as_forecast(data, range(first, count), question, np.concatenate(parts), paths), data, steps, fits)


def _window(data: History | Panel, first: int, last: int) -> History | Panel:
    """Up to its last date with a value."""
    if len(seen := np.flatnonzero(data._seen[first : last + 1])) < 3:
        where = describe_place(last, None if data.dates is None else data.dates[last], data.dt)
        raise ValueError(f"The window {where} lies in a gap. Lengthen `window`, or start after the gap.")
    return data._rows(first, first + seen[-1] + 1)


def _scored(made: Forecast, data: History | Panel, steps: np.ndarray, fits: Fits) -> Backtest:
    """The quantiles of `made` are those of the grid, and then the median."""
    values, scores = np.asarray(data._values)[-len(made.dates) :], []
    padded = np.concatenate([values, np.full((steps.max(), *values.shape[1:]), np.nan)])
    outcomes = padded[np.arange(len(values))[:, None] + steps]
    for horizon, *tenor in np.ndindex(outcomes.shape[1:]):
        mean, quantiles, later = (part[:, horizon, *tenor] for part in (made.mean, made.quantiles[..., :-1], outcomes))
        figures = _scores(mean, quantiles, later, values[:, *tenor], int(steps[horizon]))
        scores.append(Score(made.horizons[horizon], made.tenors[tenor[0]] if made.tenors else None, *figures))
    usual = dataclasses.replace(made, quantiles=made.quantiles[..., [2, -1, 47]], probabilities=(0.05, 0.5, 0.95))
    return Backtest(usual, outcomes, scores, fits, data)


@contextlib.contextmanager
def _reporting(progress: Progress | None) -> Iterator[Progress]:
    """Windows overlap, so what they warn of is said only for the first of its kind."""
    with warnings.catch_warnings(record=True) as said, shown(progress) as report:
        warnings.simplefilter("always")
        yield report
    for one in {(one.filename, one.lineno): one for one in reversed(said)}.values():
        warnings.warn(one.message, stacklevel=4)


def _scores(mean: np.ndarray, quantiles: np.ndarray, outcomes: np.ndarray, last: np.ndarray, steps: int) -> Any:
    if not (counts := np.isfinite(mean + outcomes + last)).any():
        return 0, *[math.nan] * 7
    errors, walk, gaps = (mean - outcomes)[counts], (last - outcomes)[counts], (outcomes[:, None] - quantiles)[counts]
    rmse, of_walk = np.sqrt(np.mean(errors**2)), np.sqrt(np.mean(walk**2))
    statistic = diebold_mariano((mean - outcomes) ** 2 - (last - outcomes) ** 2, steps)
    coverage = (np.mean((gaps[:, low] >= 0) & (gaps[:, -1 - low] <= 0)) for low in (12, 2))
    figures = errors.mean(), rmse, rmse / of_walk if of_walk else math.nan, statistic
    return len(errors), *map(float, (*figures, 2 * np.mean(gaps * (_GRID - (gaps < 0))), *coverage))


def diebold_mariano(differences: Float[np.ndarray, " dates"], steps: int) -> float:
    """With the correction of Harvey, Leybourne and Newbold (1997). NaN marks a date that has no difference of losses.

    Errors so many steps ahead overlap, so the variance adds their covariances: in full or, if that leaves it
    negative, with Bartlett's weights.
    """
    if (count := np.isfinite(differences).sum()) <= steps + 1:
        return math.nan
    centred, lags = np.nan_to_num(differences - np.nanmean(differences)), np.arange(steps)
    covariances = np.array([centred[lag:] @ centred[: len(centred) - lag] for lag in lags]) * (1 + (lags > 0)) / count
    variance = covariances.sum() if covariances.sum() > 0 else covariances @ (1 - lags / steps)
    effective = count + 1 - 2 * steps + steps * (steps - 1) / count
    return float(np.nanmean(differences) * np.sqrt(effective / variance)) if variance > 0 else math.nan
