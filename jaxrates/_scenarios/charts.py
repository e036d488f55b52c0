"""Charts of scenarios and of a history, each drawn on given matplotlib axes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import PercentFormatter

from .._calibration.losses.likelihood import LikelihoodLoss
from .._engines.paths.scenarios import Scenarios
from .._evaluation.drawing import HISTORY, MODEL, SERIES, finish, years_of
from .._market.history import History
from .._market.panel import Panel, listed_tenors
from .._market.tenors import as_years, tenor_label
from .._models.base import AbstractModel

_BANDS = ((1, 99, 0.14), (5, 95, 0.22), (25, 75, 0.34))


def plot_fan(axes: Axes, scenarios: Scenarios, history: History | None = None) -> None:
    """Draw percentiles of the rate by date.

    **Arguments:**

    - `axes`: the matplotlib axes to draw on.
    - `scenarios`: the paths.
    - `history`: a `History` to draw before them.

    **Returns:** `None`.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> from matplotlib.figure import Figure
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> figure, scenarios = Figure(), model.simulate(jax.random.key(0), paths=100, years=5)
    >>> jxr.plot_fan(figure.subplots(), scenarios, jxr.example_rates().history("3m"))
    >>> figure.savefig("fan.png")
    """
    years, rates = _draw_history(axes, history) + np.asarray(scenarios.times), np.asarray(scenarios.rates)
    draw_bands(axes, years, rates)
    finish(axes)


def plot_paths(axes: Axes, scenarios: Scenarios, history: History | None = None, count: int = 3) -> None:
    """Draw the first few paths. Where recorded, a random level is dashed beside its path, and a regime colours it.

    **Arguments:**

    - `axes`: the matplotlib axes to draw on.
    - `scenarios`: the paths.
    - `history`: a `History` to draw before them.
    - `count`: how many to draw.

    **Returns:** `None`.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> from matplotlib.figure import Figure
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> figure, scenarios = Figure(), model.simulate(jax.random.key(0), paths=100, years=5)
    >>> jxr.plot_paths(figure.subplots(), scenarios, count=5)
    >>> len(figure.axes[0].lines)
    5
    """
    years = _draw_history(axes, history) + np.asarray(scenarios.times)
    has_levels = scenarios.states is not None and scenarios.states.ndim == 2 and scenarios.ages is not None
    regimes = None if scenarios.regimes is None or has_levels else np.asarray(scenarios.regimes[:count])
    for number, path in enumerate(np.asarray(scenarios.rates[:count])):
        colour = SERIES[number % len(SERIES)]
        if regimes is None:
            axes.plot(years, path, color=colour, linewidth=0.9, label=f"Scenario {number + 1}")
        if has_levels and scenarios.states is not None:
            label = "Its level" * (number == min(count, len(scenarios.rates)) - 1)
            axes.plot(
                years, scenarios.states[number], "--", color=colour, linewidth=1, drawstyle="steps-post", label=label
            )
    if regimes is not None:
        # A step has the colour of the regime that it begins in.
        points = np.stack(np.broadcast_arrays(years, np.asarray(scenarios.rates[:count])), axis=-1)
        steps = np.stack([points[:, :-1], points[:, 1:]], axis=-2)
        for regime in np.unique(regimes[:, :-1]):
            style = {"color": SERIES[regime % len(SERIES)], "linewidth": 0.9, "label": f"Regime {regime}"}
            axes.add_collection(LineCollection(list(steps[regimes[:, :-1] == regime]), **style))
        axes.autoscale_view()
    finish(axes)


def plot_distributions(
    axes: Axes, scenarios: Scenarios, history: History | None = None, horizons: Sequence[float] | None = None
) -> None:
    """Draw the density of the rate at some horizons.

    **Arguments:**

    - `axes`: the matplotlib axes to draw on.
    - `scenarios`: the paths.
    - `history`: a `History`, whose histogram goes behind them.
    - `horizons`: years from today. By default they are 5, 15 and the last.

    **Returns:** `None`.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> from matplotlib.figure import Figure
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> figure, scenarios = Figure(), model.simulate(jax.random.key(0), paths=100, years=5)
    >>> jxr.plot_distributions(figure.subplots(), scenarios, horizons=[1, 5])
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['Year 5', 'Year 1']
    """
    times, rates = np.asarray(scenarios.times), np.asarray(scenarios.rates)
    chosen = [years for years in (5, 15) if years < times[-1]] + [times[-1]] if horizons is None else horizons
    dates = [int(abs(times - years).argmin()) for years in chosen]
    seen = np.zeros(0) if history is None else history.rates[~np.isnan(history.rates)]
    ends = np.append(np.quantile(rates[:, dates], [0.002, 0.995], axis=0), seen)
    edges = np.linspace(ends.min() - 5e-4, ends.max() + 5e-4, 37)

    def density(values: np.ndarray) -> np.ndarray:
        return np.histogram(values, edges)[0] / len(values) * 0.01 / np.diff(edges)

    if len(seen):
        axes.stairs(density(seen), edges, fill=True, color="#c9cdd4", label="History")
    for date, colour in zip(dates[::-1], SERIES, strict=False):
        axes.plot((edges[1:] + edges[:-1]) / 2, density(rates[:, date]), color=colour, label=f"Year {times[date]:.3g}")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    finish(axes, "Rate", "Share per percentage point")


def plot_curves(axes: Axes, source: Scenarios | AbstractModel, year: float = 10) -> None:
    """Draw today's yield curve and, for scenarios, the spread of later ones.

    **Arguments:**

    - `axes`: the matplotlib axes to draw on.
    - `source`: a model, for its zero curve alone, or `Scenarios` with yields.
    - `year`: the date of the later curves, in years from today.

    **Returns:** `None`.

    **Raises:** `ValueError` for scenarios that have no yields.

    **Example:**

    >>> import jaxrates as jxr
    >>> from matplotlib.figure import Figure
    >>> figure = Figure()
    >>> jxr.plot_curves(figure.subplots(), jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01))
    >>> figure.axes[0].get_ylabel()
    'Zero rate'
    """
    if isinstance(source, AbstractModel):
        maturities = np.linspace(0, 30, 121)
        axes.plot(maturities, source.zero_rate(maturities), color=MODEL, label="Today")
        return finish(axes, "Maturity, years", "Zero rate")
    if source.yields is None:
        raise ValueError("These scenarios have no yields. Simulate them with tenors.")
    order, date = np.argsort(source.tenors), int(abs(np.asarray(source.times) - year).argmin())
    tenors, later = np.array(source.tenors)[order], np.asarray(source.yields[:, date])[:, order]
    draw_bands(axes, tenors, later, f"Median in year {source.times[date]:.3g}")
    axes.plot(tenors, later[:5].T, color=MODEL, linewidth=0.5)
    axes.plot(tenors, np.asarray(source.yields[0, 0])[order], "o-", color=HISTORY, markersize=3, label="Today")
    finish(axes, "Maturity, years", "Par yield" if source.quotes == "par" else "Zero rate")


def plot_term_premia(axes: Axes, model: AbstractModel, panel: Panel, maturities: Sequence[float] = (2, 10)) -> None:
    """Draw a model's term premia on every date of a panel.

    **Arguments:**

    - `axes`: the matplotlib axes to draw on.
    - `model`, `panel`: a model with a likelihood of curves, and those curves.
    - `maturities`: years.

    **Returns:** `None`.

    **Example:**

    >>> import jaxrates as jxr
    >>> from matplotlib.figure import Figure
    >>> figure, model = Figure(), jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> jxr.plot_term_premia(figure.subplots(), model, jxr.example_rates().panel(["2y", "10y"], start=2018))
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['2y', '10y']
    """
    years = [as_years("maturities", maturity) for maturity in listed_tenors(maturities)]
    for number, premia in enumerate(np.asarray(LikelihoodLoss(panel).term_premia(model, years)).T):
        colour, label = SERIES[number % len(SERIES)], tenor_label(years[number])
        axes.plot(years_of(panel, len(premia)), premia, color=colour, linewidth=1.1, label=label)
    finish(axes, y_label="Term premium")


def draw_bands(axes: Axes, x: np.ndarray, values: np.ndarray, label: str = "Median") -> None:
    for low, high, opacity in _BANDS:
        lower, upper = np.percentile(values, [low, high], axis=0)
        axes.fill_between(x, lower, upper, color=MODEL, alpha=opacity, linewidth=0, label=f"{low}% to {high}%")
    axes.plot(x, np.median(values, axis=0), color=MODEL, label=label)


def _draw_history(axes: Axes, history: History | None) -> float:
    """Returns the year in which it ends, which is 0 if it has no dates."""
    if history is None:
        return 0.0
    years = years_of(history, len(history.rates))
    axes.plot(years, history.rates, color=HISTORY, linewidth=1.1, label="History")
    return years[-1]
