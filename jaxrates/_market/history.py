"""One rate, observed at even steps."""

import copy
import dataclasses
import math
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from .._core.arguments import Numbers, data_floats, host_floats, is_traced, nan_unless, positive_number
from .conventions import Convention, continuous_yields
from .dates import describe_date
from .sampling import FREQUENCIES, describe_place, resample, usual_frequency
from .series import Series, as_pytree
from .statistics import Statistics, sample_statistics


class Source(NamedTuple):
    """What a table knows of a series. `units` are those in which its file wrote it."""

    tenor: float = math.nan
    convention: Convention = Convention()
    units: str | None = None
    names_averages: bool = False
    """Whether it is only the series' code or title that says it holds averages."""


@as_pytree
@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class History(Series):
    """One rate, observed at even steps.

    It is a pytree, and works under `jit`, `vmap` and `grad`. A gap is a NaN, so windows of one history have one shape.

    **Arguments:**

    - `rates`: decimals, oldest first.
    - `dt`: the years from one to the next.
    - `dates`: the day of each rate, if known. A date with a time zone keeps its own day.
    - `name`: what messages and reports call the rate.
    - `skip_gaps`: keep a missing rate as NaN, for statistics and losses to skip. Otherwise it is refused.
    - `averages`: `True` if each rate is the average over its step, and not the rate on one day. For the average
      over a shorter span at the end of each step, give that span in years. A fit then allows for it.
    - `source`: the series' tenor and convention, which `RateTable.history` fills in.

    **Attributes:** `rates`, `dt`, `dates` and `name`, as given, and:

    - `counted`: for each step, whether statistics and likelihoods take it as a change over `dt`. They leave out a
      step with a missing end, and one whose dates differ from `dt` by more than half, and by more than five days.
    - `averages`, `averaging_span`: whether the rates are averages, and over how many years; 0 if they are not.

    **Raises:** `ValueError` for fewer than two rates, a gap, a rate beyond 100% or dates out of order. It warns if
    the dates contradict `dt`. Traced rates that would be refused all become NaN.

    **Example:**

    >>> import jaxrates as jxr
    >>> dates = ["2024-03-07", "2024-03-08", "2024-03-11", "2024-03-19"]
    >>> history = jxr.History(rates=[0.041, 0.042, 0.041, 0.044], dt=1 / 252, dates=dates)
    >>> history.counted.tolist()
    [True, True, False]
    """

    rates: Float[np.ndarray, " dates"]
    dt: float
    dates: np.ndarray | None
    name: str
    averaging_span: float = dataclasses.field(init=False)
    source: Source

    _LEAVES = ("rates", "_days", "_is_even")
    _STATIC = ("dt", "name", "averaging_span", "source")
    _AXES = 1

    def __init__(
        self,
        *,
        rates: Numbers,
        dt: float,
        dates: Any = None,
        name: str = "rate",
        skip_gaps: bool = False,
        averages: bool | float = False,
        source: Source | None = None,
    ) -> None:
        values, dt, source = data_floats("rates", rates), positive_number("dt", dt), source or Source()
        if values.ndim != 1:
            raise ValueError(f"rates must be one series, but has shape {values.shape}. For a batch, use jax.vmap.")
        self._set(rates=values, dt=dt, name=name, averaging_span=averaging_span(averages, dt), source=source)
        seen = self._seen
        if is_traced(values):
            self._set_dates(dates)
            is_decimal = ~(abs(values) > 1).any() | (source.units is not None)
            self._set(rates=nan_unless((seen.sum() >= 2) & (seen.all() | bool(skip_gaps)) & is_decimal, values))
            return
        if (count := seen.sum()) < 2:
            raise ValueError(f"A history needs at least 2 rates, and this one has {count}. Widen its dates.")
        self._set_dates(dates)
        if not seen.all() and not skip_gaps:
            where = describe_position(self, int(seen.argmin()))
            raise ValueError(f"The history has a gap: there is no rate {where}. Avoid that date, or set skip_gaps.")
        # The reader lets such a rate through only where its units are stated.
        if abs(values[worst := int(np.nanargmax(abs(values)))]) > 1 and source.units is None:
            raise ValueError(
                f"The rate {describe_position(self, worst)} is {values[worst]:g}, which is beyond 100%. "
                "Rates are decimals: if these are in percent, divide them by 100."
            )

    @classmethod
    def from_series(
        cls, series: Any, *, frequency: str = "monthly", skip_gaps: bool = False, averages: bool = False
    ) -> Self:
        """A history from a pandas Series, sampled as in `RateTable.history`.

        **Arguments:**

        - `series`: decimal rates, with dates or periods for its index.
        - `frequency`, `skip_gaps`: as in `RateTable.history`.
        - `averages`: whether each rate is the average over the series' own step.

        **Returns:** a `History`.

        **Raises:** `TypeError` if the index holds no dates, and `ValueError` for a repeated date or as `History` does.

        **Example:**

        >>> import jaxrates as jxr
        >>> series = jxr.example_rates().to_pandas()["10y"]
        >>> jxr.History.from_series(series, frequency="annual")
        History(10y, 66 rates, 1953-12 to 2018-12, dt=1)
        """
        index = series.index.to_timestamp() if hasattr(series.index, "to_timestamp") else series.index
        if index.dtype.kind != "M":
            raise TypeError("The Series needs dates for its index. Without them, use History(rates=..., dt=...).")
        days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
        if np.any(np.isnat(days)) or len(np.unique(days)) < len(days):
            raise ValueError("The Series has a date twice, or a row with no date. Keep one row for each date.")
        order, name = np.argsort(days), "rate" if series.name is None else str(series.name)
        days, values = days[order], series.to_numpy(float, na_value=np.nan)[order]
        sample = resample(days, ~np.isnan(values), frequency, name, skip_gaps)
        span = declared_span(averages, 0.0, days[~np.isnan(values)], sample.dt)
        return cls(
            rates=sample.of(values), dt=sample.dt, dates=sample.dates, name=name, skip_gaps=skip_gaps, averages=span
        )

    def statistics(self) -> Statistics:
        """The sample's statistics, with divisor n. The volatilities use the steps that are `counted`.

        **Returns:** `Statistics` of the rates as they stand, with no correction for averaging. `log_volatility` is
        NaN unless every rate is positive.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.example_rates().history('10y').statistics().mean:.4f}")
        0.0582
        """
        self._require_one("statistics")
        return sample_statistics(self.rates, self.dt, counted=self.counted)

    def _suspects(self) -> tuple[str, ...]:
        return self._suspects_among([self.name], [self.source.tenor])

    def __repr__(self) -> str:
        if not self._is_plain:
            return f"History({self.name}, rates of shape {np.shape(self.rates)}, dt={self.dt:.6g})"
        return f"History({describe_history(self)}, dt={self.dt:.6g})"


def describe_history(history: History) -> str:
    """Its name, size and span, whether it holds averages, and the steps that it leaves out."""
    seen = ~np.isnan(history.rates)
    missing = "" if seen.all() else f" and {(~seen).sum()} missing"
    return f"{history.name}, {seen.sum()} rates{missing}{describe_steps(history, seen)}"


def describe_steps(data: Any, seen: np.ndarray) -> str:
    """The clauses that a history and a panel share, each after a comma."""
    clauses = [] if data.dates is None else [" to ".join(describe_date(day, data.dt) for day in data.dates[[0, -1]])]
    if data.averages:
        clauses.append(describe_averages(data.averaging_span))
    if uneven := (seen[1:] & seen[:-1] & ~data.counted).sum():
        clauses.append(f"{uneven} step{'s' * int(uneven > 1)} of another length left out")
    return "".join(f", {clause}" for clause in clauses)


def describe_averages(span: float) -> str:
    named = [frequency for frequency, years in FREQUENCIES.items() if math.isclose(years, span)]
    return f"{named[0]} averages" if named else f"averages over {span:.3g} years"


def describe_position(history: History, position: int) -> str:
    """Such as "for 2008-05", or "at position 3" if there are no dates."""
    return describe_place(position, None if history.dates is None else history.dates[position], history.dt)


def as_short_rate(history: History) -> History:
    """The history with continuous compounding, as a curve's short rate has it. If nothing says, it stays as it is."""
    tenor, convention = history.source[:2]
    rates = continuous_yields(history.rates, tenor, convention)
    if (lost := np.isnan(rates) & ~np.isnan(history.rates)).any():
        where = describe_position(history, int(lost.argmax()))
        raise ValueError(f"The rate {where} implies no positive price. Check its units and its compounding.")
    if np.array_equal(rates, history.rates, equal_nan=True):
        return history
    converted, source = copy.copy(history), history.source._replace(convention=Convention("zero", "continuous"))
    converted._set(rates=rates, name=f"{history.name} as a continuous rate", source=source)
    return converted


def averaging_span(averages: bool | float, dt: float) -> float:
    """The years over which each rate is an average, from the argument `averages`."""
    if isinstance(averages, bool | np.bool_):
        return dt if averages else 0.0
    span = host_floats("averages", averages)
    if span.ndim or not 0 <= span <= dt * (1 + 1e-9):
        raise ValueError(f"averages must be True, False, or a span of at most dt, {dt:.6g} years, not {averages!r}.")
    return float(span)


def declared_span(averages: bool | None, known_span: float, dates: np.ndarray, dt: float) -> float:
    """The span of averages that were observed on `dates`. Sampling them less often, every `dt`, does not widen it."""
    if averages is None:
        return min(known_span, dt)
    if not isinstance(averages, bool | np.bool_):
        raise TypeError(f"averages must be True or False, not {averages!r}.")
    return min(known_span or FREQUENCIES.get(usual_frequency(dates) or "", dt), dt) if averages else 0.0
