"""How each series is quoted: its kind, compounding and day basis, and whether it holds averages."""

import math
import re

import numpy as np

from ..._tables.sheets import quoted
from ..conventions import USUAL_COMPOUNDING, Convention
from ..history import describe_averages
from ..sampling import FREQUENCIES, usual_frequency
from . import words
from .choices import Choices, Series
from .header import Header
from .publishers import Known, known_series, known_table
from .roles import titles_name_other_things

_ASSUMED = "assumed, since nothing in the file says"


class Quoting:
    """A series' own labels come first, then its code, then what is said of the whole table."""

    def __init__(
        self, header: Header, row_labels: list[str], dates: np.ndarray, has_tenors: bool, choices: Choices
    ) -> None:
        self.choices, self.frequency, self.has_tenors = choices, usual_frequency(dates), has_tenors
        self.general = [*header.titles, header.sheet_name, *header.footnotes]
        self.publisher = known_table(header.titles, row_labels)
        titles = words.quotes_in(header.titles) or words.quotes_in([header.sheet_name])
        self.general_quotes = None if titles_name_other_things(header) else titles
        named = words.compoundings_in([*header.titles, header.sheet_name], self.frequency)
        self.general_compoundings = named or words.compoundings_in(header.footnotes, self.frequency)

    def convention(self, series: Series) -> Convention:
        if series.is_price:
            return Convention("price")
        known = known_series(series.labels, series.tenor)
        quotes = self._quotes(series, known or self.publisher)
        compounding, reason = self._compounding(series, known, quotes)
        convention = compounding._replace(quotes=quotes).with_compounding(self.choices.compounding)
        if convention.compounding or series.tenor > 0 or (series.is_yield and not self.has_tenors):
            usual = USUAL_COMPOUNDING.get(quotes or "", "semiannual if par, continuous if zero")
            basis = ", actual/360" * (convention.day_basis == 360)
            self.choices.decide("compounding", f"{convention.compounding or usual}{basis}", reason)
        return convention

    def averaging_span(self, series: Series) -> float:
        """The years over which each rate is an average, or 0."""
        if series.record:
            return series.record.get("averaging_span", 0.0)
        frequency = usual_frequency(series.dates[~np.isnan(series.values)])
        if frequency in (None, "daily"):
            return 0.0
        span, known = FREQUENCIES[frequency], known_series(series.labels, series.tenor)
        if said := next(filter(None, map(words.AVERAGES.search, [*series.labels, *self.general])), None):
            # A daily average in a monthly table is the average of its days.
            named = FREQUENCIES.get((said[1] or "").lower(), span)
            span, reason = span if named < 1 / 53 else min(named, span), f"the header says {quoted(said[0])}"
        elif any(map(words.PERIOD_ENDS.search, [*series.labels, *self.general])):
            return 0.0
        elif known and re.search(known[0].averages, known[1], re.IGNORECASE):
            reason = f"{quoted(known[1])} is published as such"
        else:
            return 0.0
        self.choices.decide("averages", describe_averages(span), f"{reason}; averages move less than single days do")
        return span

    def _quotes(self, series: Series, known: tuple[Known, str] | None) -> str | None:
        if self.choices.quotes:
            kind, reason = self.choices.quotes, ""
        elif not series.is_yield:
            return None
        elif series.record and series.record["quotes"]:
            kind, reason = series.record["quotes"], "the data frame records it"
        elif said := words.quotes_in(series.labels):
            kind, reason = said[0], f"the header says {quoted(said[1])}"
        elif known and known[0].convention.quotes:
            kind, reason = known[0].convention.quotes, _known_as(known)
        elif self.general_quotes:
            kind, reason = self.general_quotes[0], f"the header says {quoted(self.general_quotes[1])}"
        elif words.TREASURY_LABEL.search(series.key or series.heading):
            kind, reason = "par", "labels such as 10 Yr are the US Treasury's, for par yields"
        else:
            return None
        self.choices.decide("quotes", kind, reason)
        return kind

    def _compounding(
        self, series: Series, known: tuple[Known, str] | None, quotes: str | None
    ) -> tuple[Convention, str]:
        if record := series.record:
            return Convention(
                None, record.get("compounding"), record.get("day_basis", 365)
            ), "the data frame records it"
        named = words.compoundings_in(series.labels, self.frequency)
        if (
            known
            and not known[0].convention.compounding
            and set(named) <= {USUAL_COMPOUNDING.get(known[0].convention.quotes or "")}
        ):
            # The words only repeat what the code says.
            named = {}
        if known and not named and known[0].convention != Convention():
            return _as_published(known, quotes)
        named = named or self.general_compoundings
        basis = next(filter(words.ACTUAL_360.search, [*series.labels, *self.general]), None)
        if len(named) > 1 and not self.choices.compounding and series.tenor > 0:
            raise ValueError(
                f"the header speaks of {' and of '.join(named)} compounding, so that of {series.name} is in doubt. "
                f"Set compounding to the right one."
            )
        if len(named) == 1:
            ((compounding, text),) = named.items()
            is_360 = basis is not None or compounding == "discount"
            return Convention(None, compounding, 360 if is_360 else 365), f"the header says {quoted(text)}"
        if basis is not None:
            compounding = "simple" if series.tenor <= 1 or math.isnan(series.tenor) else None
            return Convention(
                None, compounding, 360
            ), f"the header says {quoted(basis)}, and the compounding is assumed"
        return _as_published(self.publisher, quotes) if self.publisher else (Convention(), _ASSUMED)


def _as_published(known: tuple[Known, str], quotes: str | None) -> tuple[Convention, str]:
    convention = known[0].convention
    is_overruled = convention.compounding is None and convention.quotes != quotes
    return convention, _ASSUMED if is_overruled else _known_as(known)


def _known_as(known: tuple[Known, str]) -> str:
    return f"{quoted(known[1])} is {known[0].description}"
