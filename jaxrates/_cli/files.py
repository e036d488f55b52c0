"""The flags that describe a rate file. The command's help must load without NumPy, so this only parses them."""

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
    columns: Annotated[tuple[str, ...], Parameter(help="A column to read. May be repeated.")] = ()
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

    def arguments(self) -> dict[str, Any]:
        """Those of `read_rates` that were given."""
        given = {name: value for name, value in dataclasses.asdict(self).items() if value not in (None, ())}
        if self.rows is not None:
            try:
                first, last = (int(end) if end.strip() else None for end in self.rows.split(":"))
            except ValueError:
                raise ValueError(f"--rows must look like 7:120, not {self.rows!r}.") from None
            given["rows"] = (first, last)
        if self.tenors is not None and self.tenors not in ("years", "months", "days"):
            entries = [entry.rpartition("=") for entry in self.tenors.split(",")]
            named = all(name for name, _, _ in entries)
            given["tenors"] = {name: tenor for name, _, tenor in entries} if named else [tenor for *_, tenor in entries]
        return given


@Parameter(name="*", group="Between and beyond the maturities of a curve")
@dataclasses.dataclass(frozen=True)
class Interpolating:
    interpolation: Annotated[
        Literal["flat-forward", "smooth", "smith-wilson", "flat_forward", "smith_wilson"],
        Parameter(help="Either flat-forward, smooth or smith-wilson. Only the first has steps.", show_choices=False),
    ] = "flat-forward"
    ultimate_rate: Annotated[float | None, Parameter(help="For smith-wilson: an annually compounded decimal.")] = None
    alpha: Annotated[float | None, Parameter(help="For smith-wilson: the speed of convergence, per year.")] = None

    def arguments(self) -> dict[str, Any]:
        """Those of `RateTable.curve`."""
        return dataclasses.asdict(self) | {"interpolation": self.interpolation.replace("-", "_")}


@Parameter(group="Reading a table of swaptions")
@dataclasses.dataclass(frozen=True)
class SwaptionReading:
    swaption_kind: Annotated[
        Literal["normal", "lognormal"] | None, Parameter(help="Of the volatilities. Needed unless the file says.")
    ] = None
    swaption_units: Annotated[
        Literal["percent", "bp", "decimal"] | None, Parameter(help="Of the volatilities. Needed unless the file says.")
    ] = None
    swaption_frequency: Annotated[int, Parameter(help="The swaps' fixed payments in a year.")] = 1
    swaption_expiries: Annotated[str | None, Parameter(help="Keep only these, as in 1y,5y,10y.")] = None
    swaption_tenors: Annotated[str | None, Parameter(help="Keep only these, as in 2y,10y.")] = None
    swaption_sheet: Annotated[str | None, Parameter(help="A workbook's sheet, by name.")] = None

    def read(self, path: Path) -> Any:
        from .._market.reading.swaptions import read_swaptions

        given = {name.removeprefix("swaption_"): value for name, value in dataclasses.asdict(self).items()}
        try:
            return read_swaptions(path, **given)
        except ValueError as error:
            raise ValueError(re.sub(r"`(\w+)`", r"`swaption_\1`", str(error))) from None


AS_STATED = SwaptionReading()
