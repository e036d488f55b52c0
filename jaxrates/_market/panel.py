"""Whole curves, observed at even steps."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._core.arguments import Numbers, data_floats, is_traced, nan_unless, one_of, positive_number
from .conventions import USUAL_COMPOUNDING, Convention
from .curve import Curve
from .dates import last_row
from .history import History, Source, averaging_span, describe_steps
from .sampling import describe_place, rows_with_quotes
from .series import Series, as_pytree
from .tenors import LONGEST_IN_A_FILE, as_years, position_of, tenor_label


@as_pytree
@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Panel(Series):
    """Yields by date and tenor, at even steps. `RateTable.panel` makes one from a file.

    It is a pytree, and works under `jit`, `vmap` and `grad`. Its tenors are static.

    **Arguments:**

    - `yields`: decimals of shape `(dates, tenors)`, oldest first, with NaN where a quote is missing.
    - `tenors`: years, or labels such as `"3m"`. The panel keeps its columns in ascending order of tenor.
    - `dt`: the years from one row to the next.
    - `quotes`: `"zero"` for continuous zero rates, or `"par"` for yields in the convention of `Curve.par_yield`.
    - `dates`, `averages`: as for `History`.

    **Attributes:** `yields`, `tenors` in years, `dt`, `quotes` and `dates`; and `counted`, `averages` and
    `averaging_span` as for `History`, where a row with no quote is a missing end.

    **Raises:** `ValueError` for shapes that disagree, a repeated tenor, a tenor with no quote, fewer than two dates
    with quotes, or a yield beyond 100%. It warns if the dates contradict `dt`. Traced yields may leave a tenor with no
    quote, and those that would be refused for another reason all become NaN.

    **Example:**

    >>> import jaxrates as jxr
    >>> jxr.Panel(yields=[[0.02, 0.03], [0.021, float("nan")]], tenors=["3m", 10], dt=1 / 12, quotes="zero")
    Panel(2 curves of zero rates at 3m, 10y, 1 quote missing, dt=0.0833333)
    """

    yields: Float[np.ndarray, "dates tenors"]
    tenors: Float[np.ndarray, " tenors"]
    dt: float
    quotes: str
    dates: np.ndarray | None
    averaging_span: float = dataclasses.field(init=False)

    _LEAVES = ("yields", "_days", "_is_even")
    _STATIC = ("tenors", "dt", "quotes", "averaging_span")
    _AXES = 2

    def __init__(
        self,
        *,
        yields: Numbers,
        tenors: Sequence[str | float] | Numbers,
        dt: float,
        quotes: str,
        dates: Any = None,
        averages: bool | float = False,
    ) -> None:
        values, dt = data_floats("yields", yields), positive_number("dt", dt)
        years = np.array([as_years("tenors", tenor, LONGEST_IN_A_FILE) for tenor in listed_tenors(tenors)])
        if values.ndim != 2 or values.shape[1] != len(years):
            raise ValueError(
                f"yields must have a row for each date and a column for each of the {len(years)} tenors, "
                f"but has shape {values.shape}."
            )
        if len(np.unique(years)) < len(years):
            raise ValueError(f"tenors must all be different, not {', '.join(map(tenor_label, years))}.")
        values, years = values[:, np.argsort(years)], np.sort(years)
        self._set(yields=values, tenors=years, dt=dt, quotes=one_of("quotes", quotes, USUAL_COMPOUNDING))
        self._set(averaging_span=averaging_span(averages, dt))
        if is_traced(values):
            self._set_dates(dates)
            self._set(yields=nan_unless((self._seen.sum() >= 2) & ~(abs(values) > 1).any(), values))
            return
        quoted = ~np.isnan(values)
        if (count := quoted.any(1).sum()) < 2:
            raise ValueError(f"A panel needs quotes on at least 2 dates, and this one has {count}. Widen its dates.")
        if not quoted.any(0).all():
            raise ValueError(
                f"There is no quote at {tenor_label(years[int(quoted.any(0).argmin())])}. Leave that tenor out."
            )
        self._set_dates(dates)
        row, column = np.unravel_index(np.nanargmax(abs(values)), values.shape)
        if abs(values[row, column]) > 1:
            where = describe_place(int(row), None if self.dates is None else self.dates[row], dt)
            raise ValueError(
                f"The yield at {tenor_label(years[column])} {where} is {values[row, column]:g}, which is beyond 100%. "
                "Rates are decimals: if these are in percent, divide them by 100. Otherwise avoid that date."
            )

    def curve(self, date: Any = None, **options: Any) -> Curve:
        """The curve of the quotes in one row.

        **Arguments:**

        - `date`: a day, or a month or a year for its last curve; by default the panel's last. A panel without dates
          takes the position of a row, from 0.
        - `options`: as for `Curve.from_zero_rates`.

        **Returns:** a `Curve` that reprices those quotes, and knows its date.

        **Raises:** `ValueError` if there is no quote then.

        **Example:**

        >>> import jaxrates as jxr
        >>> curve = jxr.example_rates().panel().curve("2008")
        >>> print(curve.date, f"{curve.par_yield(10):.4f}")
        2008-12-01 0.0225
        """
        self._require_plain("curve", "Curve.from_zero_rates or Curve.from_par_yields")
        has_quotes = rows_with_quotes(self.yields)
        if self.dates is not None:
            row = last_row(self.dates, has_quotes, date)
            options = {"date": self.dates[row]} | options
        else:
            row = np.flatnonzero(has_quotes)[-1] if date is None else date
            if not isinstance(row, int | np.integer) or not -len(has_quotes) <= row < len(has_quotes):
                raise ValueError(f"The panel has no dates. Give a row from 0 to {len(has_quotes) - 1}, not {date!r}.")
            if not has_quotes[row]:
                raise ValueError(f"There are no quotes in row {row}. Choose another.")
        quoted = ~np.isnan(self.yields[row])
        build = Curve.from_par_yields if self.quotes == "par" else Curve.from_zero_rates
        return build(self.tenors[quoted], self.yields[row, quoted], **options)

    def history(self, tenor: str | float, *, skip_gaps: bool = False) -> History:
        """The yields of one tenor, from its first quote to its last.

        **Arguments:**

        - `tenor`: years, or a label such as `"10y"`.
        - `skip_gaps`: as for `History`.

        **Returns:** a `History` in the panel's convention, with its step and dates.

        **Raises:** `ValueError` if the panel lacks the tenor, or as `History` does.

        **Example:**

        >>> import jaxrates as jxr
        >>> jxr.example_rates().panel(start="1990").history("10y")
        History(10y, 348 rates, 1990-01 to 2018-12, dt=0.0833333)
        """
        self._require_plain("history", "History")
        matches = position_of(as_years("tenor", tenor, LONGEST_IN_A_FILE), self.tenors)
        if not matches:
            raise ValueError(
                f"There is no tenor {tenor!r}. The tenors are: {', '.join(map(tenor_label, self.tenors))}."
            )
        rates, years = self.yields[:, matches[0]], float(self.tenors[matches[0]])
        first, last = np.flatnonzero(~np.isnan(rates))[[0, -1]]
        return History(
            rates=rates[first : last + 1],
            dt=self.dt,
            dates=None if self.dates is None else self.dates[first : last + 1],
            name=tenor_label(years),
            skip_gaps=skip_gaps,
            averages=self.averaging_span,
            source=Source(years, Convention(self.quotes)),
        )

    def _at_tenors(self, tenors: np.ndarray) -> "Panel":
        return self._with(yields=self.yields[:, np.isin(self.tenors, tenors)], tenors=tenors)

    def _require_plain(self, method: str, builder: str) -> None:
        if not self._is_plain:
            raise TypeError(
                f"The shape of a panel's {method} depends on its gaps, so it needs one concrete panel. Under jit, vmap "
                f"or grad, pass a slice of its yields to {builder}."
            )

    def _suspects(self) -> tuple[str, ...]:
        return self._suspects_among(list(map(tenor_label, self.tenors)), self.tenors)

    def __repr__(self) -> str:
        if not self._is_plain:
            return f"Panel(yields of shape {np.shape(self.yields)}, dt={self.dt:.6g})"
        return f"Panel({describe_panel(self)}, dt={self.dt:.6g})"


def describe_panel(panel: Panel) -> str:
    """Its size, quotes, tenors and span, and what it lacks."""
    quoted, labels = ~np.isnan(panel.yields), list(map(tenor_label, panel.tenors))
    tenors = ", ".join(labels) if len(labels) <= 15 else f"{len(labels)} tenors from {labels[0]} to {labels[-1]}"
    missing = f", {count} quote{'s' * int(count > 1)} missing" if (count := (~quoted).sum()) else ""
    kind = "par yields" if panel.quotes == "par" else "zero rates"
    seen = rows_with_quotes(panel.yields)
    return f"{seen.sum()} curves of {kind} at {tenors}{missing}{describe_steps(panel, seen)}"


def without_short_bills(tenors: np.ndarray) -> np.ndarray:
    """Those under three months move with their own supply, and are left out if enough remain."""
    return tenors[tenors >= 0.25] if (tenors >= 0.25).sum() > 4 else tenors


def listed_tenors(tenors: Any) -> list[Any]:
    """One tenor or several, as a list."""
    return np.atleast_1d(np.asarray(tenors, dtype=object)).tolist()
