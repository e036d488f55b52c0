"""Rates by date and column."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from .._tables.sheets import Decision
from .bootstrap import semiannual_par_yields
from .columns import Column, by_tenor, converted, curve_columns, find_column, listing
from .conventions import USUAL_COMPOUNDING, Convention
from .curve import Curve, less_credit, matching
from .dates import between, last_row
from .history import History, Source, declared_span
from .panel import Panel, listed_tenors
from .sampling import LONGEST_DAILY_STEP, resample, rows_with_quotes
from .tenors import LONGEST_IN_A_FILE, as_years, parse_tenor, position_of


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateTable:
    """What `read_rates` found in a file. It gives histories, curves and panels.

    **Attributes:**

    - `dates`: ascending days. A single curve whose file gives no date has the date NaT.
    - `rates`: decimals of shape `(dates, columns)`, as quoted, with NaN where one is missing.
    - `names`, `tenors`: each column's heading, and its maturity in years or NaN.
    - `quotes`: `"par"`, `"zero"` or `"price"` for each column, or `None` where nothing says.
    - `compounding`, `day_basis`: each column's, or `None` where nothing says; and 360 or 365.
    - `units`: those in which each column was written.
    - `averaging_spans`: the years over which each column's rates are averages, or 0.
    - `decisions`: what the reader decided, as triples of the `argument` that overrides it, `value` and `reason`.

    **Example:**

    >>> import jaxrates as jxr
    >>> table = jxr.example_rates()
    >>> table.rates.shape, table.names[:2], table.quotes[0]
    ((789, 10), ('3m', '6m'), 'par')
    """

    dates: np.ndarray
    names: tuple[str, ...]
    tenors: Float[np.ndarray, " columns"]
    rates: Float[np.ndarray, "dates columns"]
    quotes: tuple[str | None, ...]
    compounding: tuple[str | None, ...] = ()
    day_basis: tuple[int, ...] = ()
    units: tuple[str, ...] = ()
    averaging_spans: tuple[float, ...] = ()
    decisions: tuple[Decision, ...] = ()

    def history(
        self,
        column: str | None = None,
        *,
        start: Any = None,
        end: Any = None,
        frequency: str = "monthly",
        skip_gaps: bool = False,
        averages: bool | None = None,
    ) -> History:
        """One column at even steps. Each period takes its last observation.

        **Arguments:**

        - `column`: a name, a tenor such as `"10y"`, or a part of a name. It is needed if there are several.
        - `start`, `end`: years, months or days. Both are included.
        - `frequency`: `"daily"`, `"weekly"`, `"monthly"`, `"quarterly"` or `"annual"`.
        - `skip_gaps`: keep a period with no rate as NaN. Otherwise it is refused.
        - `averages`: whether the table's rows are averages over their periods. By default the header decides.

        **Returns:** a `History` of the rates as quoted. Discount factors become continuous zero rates.

        **Raises:** `ValueError` if no column or several match, for a gap, or if the table is less frequent.

        **Example:**

        >>> import jaxrates as jxr
        >>> jxr.example_rates().history("10y", end="2008-05")
        History(10y, 662 rates, 1953-04 to 2008-05, dt=0.0833333)
        """
        self._require_dates("history")
        chosen, inside = find_column(columns_of(self), column), between(self.dates, start, end)
        name, rates, convention = chosen.name, self.rates[inside, chosen.position], chosen.convention
        if convention.quotes == "price":
            if not chosen.tenor > 0:
                raise ValueError(
                    f"{name} holds discount factors, which give no rate without a tenor. Set tenors to it."
                )
            name, convention = f"{name} as a zero rate", Convention("zero", "continuous")
            rates = converted(self.rates[inside], [chosen])[0][:, 0]
        dates = self.dates[inside]
        sample = resample(dates, ~np.isnan(rates), frequency, name, skip_gaps)
        return History(
            rates=sample.of(rates),
            dt=sample.dt,
            dates=sample.dates,
            name=name,
            skip_gaps=skip_gaps,
            averages=declared_span(averages, chosen.averaging_span, dates[~np.isnan(rates)], sample.dt),
            source=Source(chosen.tenor, convention, chosen.units, averages is None),
        )

    def curve(
        self,
        date: Any = None,
        *,
        quotes: str | None = None,
        compounding: str | None = None,
        interpolation: str = "flat_forward",
        ultimate_rate: float | None = None,
        alpha: float | None = None,
        convergence: float | None = None,
        smoothing_point: float | None = None,
        weights: Any = None,
        credit_adjustment: float = 0.0,
    ) -> Curve:
        """The curve of the quotes present on one date.

        **Arguments:**

        - `date`: a day, or a month or a year for its last day with quotes; by default the table's last.
        - `quotes`: `"par"`, `"zero"` or `"price"`. By default the header decides, and a table with several kinds
          gives its zero rates.
        - `compounding`: as in `read_rates`. By default the header decides; where it is silent, par yields are
          semi-annual and zero rates continuous.
        - `interpolation`, `ultimate_rate`, `alpha`, `convergence`, `smoothing_point`, `weights`: as for `Curve`.
        - `credit_adjustment`: a decimal that comes off each quote first.

        **Returns:** a `Curve` that reprices those quotes, and knows its date.

        **Raises:** `ValueError` if no column has a tenor, two share one, the kind of quote is in doubt, or the date
        has no quote.

        **Example:**

        >>> import jaxrates as jxr
        >>> curve = jxr.example_rates().curve("2018-12", interpolation="smooth")
        >>> print(curve.date, f"{curve.par_yield(10):.4f}")
        2018-12-01 0.0269
        """
        row, columns, kind = curve_source(self, date, quotes, compounding)
        options = {"interpolation": interpolation, "ultimate_rate": ultimate_rate, "alpha": alpha}
        options |= {"convergence": convergence, "smoothing_point": smoothing_point, "weights": weights}
        options["date"] = None if np.isnat(self.dates[row]) else self.dates[row]
        targets = converted(less_credit(self.rates[row], credit_adjustment, kind), columns)
        return Curve(**matching(np.array([column.tenor for column in columns]), *targets, options))

    def panel(
        self,
        tenors: Sequence[str | float] | None = None,
        *,
        start: Any = None,
        end: Any = None,
        frequency: str = "monthly",
        quotes: str | None = None,
        compounding: str | None = None,
        averages: bool | None = None,
    ) -> Panel:
        """Whole curves at even steps. Each period takes its last curve, and one with none is a row of NaN.

        **Arguments:**

        - `tenors`: years, labels such as `"10y"`, or names of columns. By default, all with a quote in those periods.
        - `start`, `end`, `frequency`, `averages`: as in `history`.
        - `quotes`, `compounding`: as in `curve`. They say what the table holds.

        **Returns:** a `Panel` of semi-annual par yields if the table holds par yields, and otherwise of continuous
        zero rates.

        **Raises:** `ValueError` as `curve` does, for a tenor that has no quote, or if the table is less frequent.

        **Example:**

        >>> import jaxrates as jxr
        >>> jxr.example_rates().panel(["3m", "2y", "10y"], start="1990")
        Panel(348 curves of par yields at 3m, 2y, 10y, 1990-01 to 2018-12, dt=0.0833333)
        """
        self._require_dates("panel")
        columns, inside = _with_tenors(self), between(self.dates, start, end)
        dates, rates = self.dates[inside], self.rates[inside]
        candidates = [] if tenors is None else [_candidates(columns, tenor) for tenor in listed_tenors(tenors)]
        if tenors is not None:
            columns = list({column.position: column for alike in candidates for column in alike}.values())
        columns, kind = curve_columns(columns, quotes, compounding)
        counts = np.count_nonzero(~np.isnan(rates[:, [column.position for column in columns]]), axis=1)
        sample = resample(dates, counts, frequency, "The table", True, LONGEST_DAILY_STEP)
        rates = sample.of(rates)
        columns = by_tenor([column for column in columns if not np.isnan(rates[:, column.position]).all()])
        years = np.array([column.tenor for column in columns])
        for alike in candidates:
            if alike[0].tenor not in years:
                raise ValueError(
                    f"{alike[0].name} has no {kind} quote on the panel's dates. Leave it out, or widen them."
                )
        yields, coupons = converted(rates, columns)
        if len(spans := {column.averaging_span for column in columns}) > 1 and averages is None:
            raise ValueError(
                "Some columns hold averages over their periods, and others do not. Choose tenors of one sort, or "
                "set averages to say how all are to be taken."
            )
        return Panel(
            yields=semiannual_par_yields(yields, years, coupons) if kind == "par" else yields,
            tenors=years,
            dt=sample.dt,
            quotes="par" if kind == "par" else "zero",
            dates=sample.dates,
            averages=declared_span(averages, max(spans), dates[counts > 0], sample.dt),
        )

    def to_pandas(self) -> Any:
        """The table as a DataFrame, which `read_rates` reads back with its tenors and conventions.

        **Returns:** decimal rates as quoted, with dates for the index and a column for each name.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.example_rates().to_pandas().loc['2018-12-01', '10y']:.4f}")
        0.0269
        """
        import pandas as pd

        frame = pd.DataFrame(self.rates, pd.DatetimeIndex(self.dates, name="date"), pd.Index(self.names), copy=True)
        largest = np.nanmax(abs(self.rates), axis=0, initial=0).tolist()
        frame.attrs["jaxrates"] = {
            column.name: {
                "tenor": None if np.isnan(column.tenor) else column.tenor,
                **column.convention._asdict(),
                "averaging_span": column.averaging_span,
                "largest": largest[column.position],
            }
            for column in columns_of(self)
        }
        return frame

    def __repr__(self) -> str:
        units = f"; read as {' and '.join(dict.fromkeys(self.units))}" if self.units else ""
        span = f"{len(self.dates)} dates, {self.dates[0]} to {self.dates[-1]}"
        if len(self.dates) == 1:
            span = "one curve" + f", {self.dates[0]}" * (not np.isnat(self.dates[0]))
        return f"RateTable({span}; {listing(columns_of(self))}{units})"

    def _require_dates(self, purpose: str) -> None:
        if len(self.dates) == 1:
            raise ValueError(f"The table holds a single curve, and no {purpose}. Use it as a curve.")


def columns_of(table: RateTable) -> list[Column]:
    """All that the table says of each column."""

    def entry(values: Sequence[Any], position: int, default: Any) -> Any:
        return values[position] if len(values) else default

    return [
        Column(
            n,
            name,
            float(table.tenors[n]),
            Convention(table.quotes[n], entry(table.compounding, n, None), entry(table.day_basis, n, 365)),
            entry(table.units, n, None),
            entry(table.averaging_spans, n, 0.0),
        )
        for n, name in enumerate(table.names)
    ]


def curve_source(
    table: RateTable, date: Any, quotes: str | None, compounding: str | None
) -> tuple[int, list[Column], str]:
    """The row of a curve, the columns that are quoted in it by ascending tenor, and their kind of quote."""
    columns, kind = curve_columns(_with_tenors(table), quotes, compounding)
    if not np.isnat(table.dates[0]):
        has_quotes = rows_with_quotes(table.rates[:, [column.position for column in columns]])
        row = last_row(table.dates, has_quotes, date)
    elif date is None:
        row = 0
    else:
        raise ValueError("The table is one curve with no date. Leave out the date.")
    if not (present := [column for column in columns if not np.isnan(table.rates[row, column.position])]):
        raise ValueError("Every quote of the curve is missing. Check the file.")
    return row, by_tenor(present), kind


def describe_curve(
    table: RateTable, date: Any = None, quotes: str | None = None, compounding: str | None = None
) -> str:
    """The quotes of `table.curve`: their number, kind, date, units and compounding."""
    row, columns, kind = curve_source(table, date, quotes, compounding)
    when = "" if np.isnat(table.dates[row]) else f" of {table.dates[row]}"
    units = " and ".join(dict.fromkeys(column.units or "decimal" for column in columns))
    text = f"{len(columns)} {kind} quotes{when}, read as {units}"
    if kind == "price":
        return text
    compoundings = dict.fromkeys(column.convention.compounding or USUAL_COMPOUNDING[kind] for column in columns)
    return f"{text}, with {' and '.join(compoundings)} compounding"


def _with_tenors(table: RateTable) -> list[Column]:
    columns = columns_of(table)
    if with_tenors := [column for column in columns if column.tenor > 0]:
        return with_tenors
    reasons = [
        reason for argument, value, reason in table.decisions if argument == "tenors" and value.startswith("none")
    ]
    why = "".join(f" {reason[0].upper()}{reason[1:]}." for reason in reasons)
    raise ValueError(f"A curve needs columns named by tenor, such as 10y, but there are only: {listing(columns)}.{why}")


def _candidates(columns: list[Column], wanted: str | float) -> list[Column]:
    """The column with that name, or all with that tenor, of which the kind of quote may leave one."""
    if isinstance(wanted, str) and np.isnan(parse_tenor(wanted)) and not wanted.replace(".", "", 1).isdecimal():
        return [find_column(columns, wanted)]
    positions = position_of(as_years("tenors", wanted, LONGEST_IN_A_FILE), [column.tenor for column in columns])
    if not positions:
        raise ValueError(f"There is no tenor {wanted!r}. The columns are: {listing(columns)}.")
    return [columns[position] for position in positions]
