"""Numbers, from the text of cells."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute

from .sheets import Form

compute: Any = pyarrow.compute

_DIGITS = r"(?:\d+(?:[.,']\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?"
_NUMBER = rf"^(?:[-+−–]? ?{_DIGITS}|\({_DIGITS} ?%?\)) ?(?:%|bps?)?$"
NUMBER = re.compile(_NUMBER, re.ASCII)
MISSING = (
    *(
        "",
        ".",
        "..",
        "...",
        "…",
        "-",
        "--",
        "---",
        "–",
        "—",
        "−",
        ":",
        "?",
        "x",
        "*",
        "nan",
        "nat",
        "null",
        "none",
        "<na>",
    ),
    *(
        "nd",
        "n.d.",
        "na",
        "n.a.",
        "n.a",
        "n/a",
        "n/d",
        "nc",
        "#n/a",
        "#n/a n/a",
        "#na",
        "#nv",
        "#n/d",
        "\\n",
        "missing",
        "k.a.",
    ),
)
UNITS = {"percent": 100, "decimal": 1, "bp": 10_000}

_SIGNS = {"percent": r"%\)?$", "bp": "bps?$"}
_SENTINELS = (-99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)
_THOUSANDS = r"^-?[1-9]\d{0,2}[.,']\d{3}$"


class Cells(NamedTuple):
    """One column of the data."""

    text: Any
    is_number: np.ndarray
    is_missing: np.ndarray

    @classmethod
    def of(cls, cells: Sequence[str], form: Form) -> "Cells":
        text = pa.array(cells, pa.string())
        marks = pa.array([*MISSING, *(mark.strip().lower() for mark in form.missing)])
        missing = _flags(compute.is_in(compute.utf8_lower(text), marks))
        return cls(text, _matching(text, _NUMBER) & ~missing, missing)

    @property
    def is_text(self) -> np.ndarray:
        return ~self.is_number & ~self.is_missing

    def units(self) -> str | None:
        """Those that the cells carry."""
        return next((units for units, sign in _SIGNS.items() if _matching(self.text, sign).any()), None)

    def numbers(self, form: Form) -> tuple[np.ndarray, np.ndarray]:
        """With NaN where one is missing, and which cells cannot be read."""
        text = compute.if_else(self.is_number, self.text, None)
        if _matching(text, r"[^-\d.]").any():
            for pattern, replacement in ((r"^[−–(]", "-"), (r"[ %)]|bps?$|^\+", "")):
                text = compute.replace_substring_regex(text, pattern, replacement)
        text = self._with_points(text, form)
        plain = _matching(text, r"^-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$")
        values = np.array(compute.cast(compute.if_else(plain, text, None), pa.float64()).to_numpy(zero_copy_only=False))
        values[np.isin(values, _SENTINELS)] = np.nan
        if carried := self.units():
            # A cell with a sign means what it shows, whatever the units of the others.
            for units, sign in _SIGNS.items():
                values[_matching(self.text, sign)] /= UNITS[units] / UNITS[form.units or carried]
        return values, ~plain & ~self.is_missing | np.isinf(values)

    def _with_points(self, text: Any, form: Form) -> Any:
        commas, points = _matching(text, ","), _matching(text, r"\.")
        # Among whole numbers in the hundreds, a mark before three digits parts thousands.
        grouped = _matching(text, _THOUSANDS)
        in_hundreds = (grouped == (commas | points)).all() and _matching(text, r"^-?\d{3}$").any()
        mark = form.decimal or ("," if commas.sum() > points.sum() else ".")
        if commas.any():
            form.decide("decimal", "none" if in_hundreds and not form.decimal else repr(mark), "most numbers have it")
        other = "." if mark == "," else ","
        if in_hundreds and not form.decimal:
            return compute.replace_substring_regex(text, "[.,']", "")
        sure = rf"^(-?\d{{1,3}})[{other}'](\d{{3}}{'' if form.decimal else f'[{mark}]'}\d*(?:[{mark}]\d*)?)$"
        if (commas & points).any() or form.decimal:
            text = compute.replace_substring_regex(text, sure, r"\1\2")
        # The rarer mark is a decimal one too, unless it could part thousands.
        doubtful = grouped & (points if mark == "," else commas) & (form.decimal is None)
        return compute.if_else(doubtful, None, compute.replace_substring(text, ",", "."))


def _flags(array: Any) -> np.ndarray:
    return compute.fill_null(array, False).to_numpy(zero_copy_only=False)


def _matching(text: Any, pattern: str) -> np.ndarray:
    return _flags(compute.match_substring_regex(text, pattern))
