"""The flags that describe a file. The command's help must load without NumPy, so this only parses them."""

import dataclasses
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter


@Parameter(group="Reading a file, where its layout leaves doubt")
@dataclasses.dataclass(frozen=True)
class Reading:
    units: Annotated[Literal["percent", "decimal", "bp"] | None, Parameter(help="The units of the rates.")] = None
    quotes: Annotated[
        Literal["par", "zero", "price"] | None, Parameter(help="Par yields, zero rates, or discount factors.")
    ] = None
    compounding: Annotated[
        Literal["continuous", "annual", "semiannual", "simple", "discount"] | None,
        Parameter(help="How the rates compound; discount is the basis of bills."),
    ] = None
    tenors: Annotated[
        str | None,
        Parameter(
            help="One for each column, as in 3m,10y; or some, as in GOV=10y; or years, months or days for bare ones."
        ),
    ] = None
    columns: Annotated[
        tuple[str, ...],
        Parameter(help="A column to read. May be repeated. In a scenario set, a heading by its role, as in time=Step."),
    ] = ()
    sheet: Annotated[str | None, Parameter(help="A workbook's sheet, by name or number.")] = None
    rows: Annotated[str | None, Parameter(help="The lines to read, with their header, as in 7:120.")] = None
    layout: Annotated[Literal["wide", "long", "curve", "transposed"] | None, Parameter(help="The table's shape.")] = (
        None
    )
    date_column: Annotated[str | None, Parameter(help="The column of dates, by name or number.")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Parameter(help="The order within a date.")] = None
    last_year: Annotated[int | None, Parameter(help="The latest year that two digits can mean.")] = None
    encoding: Annotated[str | None, Parameter(help="Such as utf-8, cp1252 or cp932.")] = None
    separator: Annotated[str | None, Parameter(help="One character, or tab or space.")] = None
    decimal: Annotated[Literal[".", ","] | None, Parameter(help="The decimal mark.")] = None
    missing: Annotated[tuple[str, ...], Parameter(help="A mark of a missing rate. May be repeated.")] = ()
    curve_date: Annotated[
        str | None, Parameter(help="The day of a single curve, whose rows are dates of maturity.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Those of `read_rates` that were given."""
        given = {name: value for name, value in dataclasses.asdict(self).items() if value not in (None, ())}
        if self.rows is not None:
            given["rows"] = _rows(self.rows)
        if self.tenors is not None and self.tenors not in ("years", "months", "days"):
            entries = [entry.rpartition("=") for entry in self.tenors.split(",")]
            named = all(name for name, _, _ in entries)
            given["tenors"] = {name: tenor for name, _, tenor in entries} if named else [tenor for *_, tenor in entries]
        return given


@Parameter(name="*", group="Reading a scenario set, beside the flags for any file")
@dataclasses.dataclass(frozen=True)
class SetReading:
    time_unit: Annotated[
        Literal["years", "quarters", "months", "weeks", "days"] | None,
        Parameter(help="Of its times or, with none, its step."),
    ] = None
    first_date: Annotated[
        Literal["today", "later"] | None, Parameter(help="Whether a first time above zero is today, or a step later.")
    ] = None
    series: Annotated[str | None, Parameter(help="What a table of one series holds: rate, or as in par_10y.")] = None

    def form(self, reading: Reading) -> Any:
        from .._scenarios.reading.layout import SetForm

        given = reading.arguments() | {"columns": _by_role("--columns", reading.columns)}
        if unused := [name for name in given if name not in vars(SetForm())]:
            raise ValueError(f"`{unused[0]}` does not apply to a scenario set. Leave it out.")
        return SetForm(**given, **dataclasses.asdict(self))


def _rows(text: str) -> tuple[int | None, int | None]:
    try:
        first, last = (int(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        raise ValueError(f"--rows must look like 7:120, not {text!r}.") from None
    return first, last


def _by_role(flag: str, entries: tuple[str, ...]) -> dict[str, str]:
    if wrong := [entry for entry in entries if "=" not in entry]:
        raise ValueError(f"{flag} must give a role and its heading, with = between them, not {wrong[0]!r}.")
    return {role.strip(): name.strip() for role, _, name in (entry.partition("=") for entry in entries)}


@Parameter(name="*", group="Between and beyond the maturities of a curve")
@dataclasses.dataclass(frozen=True)
class Interpolating:
    interpolation: Annotated[
        Literal[
            "flat-forward", "smooth", "smith-wilson", "solvency-2027", "flat_forward", "smith_wilson", "solvency_2027"
        ],
        Parameter(help="One of flat-forward, smooth, smith-wilson and solvency-2027.", show_choices=False),
    ] = "flat-forward"
    ultimate_rate: Annotated[float | None, Parameter(help="For the last two: an annually compounded decimal.")] = None
    alpha: Annotated[float | None, Parameter(help="For the last two: the speed of convergence, per year.")] = None
    convergence: Annotated[float | None, Parameter(help="For smith-wilson: the year from which alpha is found.")] = None
    smoothing_point: Annotated[float | None, Parameter(help="For solvency-2027: 20 years unless given.")] = None
    weights: Annotated[str | None, Parameter(help="Of the maturities from there on, as in 0.6,0.4.")] = None
    credit_adjustment: Annotated[float, Parameter(help="A decimal that comes off each quote, as in 0.001.")] = 0.0

    def arguments(self) -> dict[str, Any]:
        """Those of `RateTable.curve`."""
        try:
            weights = self.weights and [float(weight) for weight in self.weights.split(",")]
        except ValueError:
            raise ValueError(f"--weights must look like 0.6,0.4, not {self.weights!r}.") from None
        return dataclasses.asdict(self) | {"interpolation": self.interpolation.replace("-", "_"), "weights": weights}


@Parameter(name="*", group="Starting from a day's curve")
@dataclasses.dataclass(frozen=True)
class Starting:
    start_from: Annotated[
        Path | None, Parameter(help="A file of one curve or many. Flags for reading it are as in --start-file.units.")
    ] = None
    start_date: Annotated[str | None, Parameter(help="The day or month to start on; the file's last unless given.")] = (
        None
    )
    fade: Annotated[float | None, Parameter(help="The years until the model's miss has gone; 1 unless given.")] = None
    start_file: Annotated[Reading, Parameter(name="start-file", show=False)] = Reading()

    def __post_init__(self) -> None:
        if self.start_from is None and (self.start_date or self.fade is not None or self.start_file != Reading()):
            raise ValueError("--start-date, --fade and --start-file describe a start. Give its file with --start-from.")

    def beside(self, history: Path | None, reading: Reading) -> "Starting":
        """A file that is also the history is read as that is."""
        is_same = history is not None and history == self.start_from and self.start_file == Reading()
        return dataclasses.replace(self, start_file=reading) if is_same else self


@Parameter(group="Reading a table of swaptions")
@dataclasses.dataclass(frozen=True)
class SwaptionReading:
    swaption_kind: Annotated[
        Literal["normal", "lognormal"] | None, Parameter(help="Of the volatilities. Needed unless the file says.")
    ] = None
    swaption_units: Annotated[
        Literal["percent", "bp", "bp/day", "decimal"] | None,
        Parameter(help="Of the volatilities. Needed unless the file says."),
    ] = None
    swaption_frequency: Annotated[int, Parameter(help="The swaps' fixed payments in a year.")] = 1
    swaption_expiries: Annotated[str | None, Parameter(help="Keep only these, as in 1y,5y,10y.")] = None
    swaption_tenors: Annotated[str | None, Parameter(help="Keep only these, as in 2y,10y.")] = None
    swaption_sheet: Annotated[str | None, Parameter(help="A workbook's sheet, by name.")] = None
    swaption_day_basis: Annotated[int, Parameter(help="360 if the fixed leg accrues on actual/360.")] = 365
    swaption_shift: Annotated[float | None, Parameter(help="Of shifted lognormal volatilities, as in 0.02.")] = None
    swaption_columns: Annotated[tuple[str, ...], Parameter(help="A heading by its role, as in volatility=Mid.")] = ()
    swaption_down: Annotated[Literal["expiries", "tenors"] | None, Parameter(help="What runs down a grid.")] = None
    swaption_time_unit: Annotated[Literal["years", "months", "days"] | None, Parameter(help="Of plain numbers.")] = None
    swaption_date: Annotated[str | None, Parameter(help="The day of the quotes, if expiries are dates.")] = None
    swaption_strikes: Annotated[Literal["absolute", "relative"] | None, Parameter(help="Relative to the forward?")] = (
        None
    )
    swaption_strike_units: Annotated[Literal["percent", "bp", "decimal"] | None, Parameter(help="Of the strikes.")] = (
        None
    )
    swaption_spreads: Annotated[bool | None, Parameter(help="Add the other quotes to that at the money.")] = None
    swaption_rows: Annotated[str | None, Parameter(help="The lines to read, as in 7:120.")] = None
    swaption_date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Parameter(help="The order in a date.")] = None
    swaption_encoding: Annotated[str | None, Parameter(help="Such as utf-8 or cp1252.")] = None
    swaption_separator: Annotated[str | None, Parameter(help="One character, or tab or space.")] = None
    swaption_decimal: Annotated[Literal[".", ","] | None, Parameter(help="The decimal mark.")] = None
    swaption_missing: Annotated[tuple[str, ...], Parameter(help="A mark of a missing quote.")] = ()

    def read(self, path: Path) -> Any:
        from .._market.reading.swaptions import read_swaptions

        given = {name.removeprefix("swaption_"): value for name, value in dataclasses.asdict(self).items()}
        given |= {"columns": _by_role("--swaption-columns", self.swaption_columns)}
        given |= {"rows": self.swaption_rows and _rows(self.swaption_rows)}
        try:
            return read_swaptions(path, **given)
        except ValueError as error:
            raise ValueError(re.sub(r"`(\w+)`", r"`swaption_\1`", str(error))) from None


AS_STATED, AS_FOUND, AS_SAVED = SwaptionReading(), SetReading(), Starting()
