"""Delimited text: its encoding, its separator and its rows; and the plain text of any cell."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

from charset_normalizer import CharsetMatch, from_bytes

from .numbers import NUMBER
from .sheets import Form, Row, Sheet

_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CODE_PAGES = ["cp1252", "cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1250"]
_NAMED_SEPARATOR = re.compile(r'\A"?sep=([^\r\n])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_SEPARATORS = (";", "\t", "|", ",", " ")
_SAMPLE = 200_000
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_FOOTNOTE_MARK = re.compile("[⁰¹²³⁴-⁾₀-₉①-⒛]+")
_FRACTION = re.compile(r"((?<![\d./:])(?<!\d-)\d{1,2} |(?<!\d)\d*)([¼-¾⅐-⅞])")


def text_sheet(content: bytes, form: Form) -> Sheet:
    text = plain(decoded(content, form)[0])
    separator = separator_of(text, form)
    return Sheet("", rows_in(text, separator), is_aligned=separator != " ")


def decoded(content: bytes, form: Form, is_whole: bool = True) -> tuple[str, str]:
    """The text, and its encoding."""

    def keys_in(match: CharsetMatch) -> int:
        """A heading or two cannot tell code pages apart, except that one reading gives dates and tenors."""
        cells = re.split(r'[,;|"\t\r\n]', content[:20_000].decode(match.encoding, "ignore"))
        return sum(form.is_key(cell.strip()) for cell in cells if not cell.isascii())

    matches = () if form.encoding else from_bytes(content, cp_isolation=_UNICODE + _CODE_PAGES)
    best = max(matches, key=keys_in, default=None)
    if not (encoding := form.encoding or best and best.encoding):
        raise ValueError(
            "this is a binary file, or text of no known kind. Save it as CSV or xlsx, or set encoding to its own."
        )
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(content, is_whole)
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown. Use one such as utf-8, cp1252 or cp932.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(f"line {line} is not text in {encoding}. Mend it, or set encoding to the right one.") from None
    form.decide("encoding", codecs.lookup(encoding).name, "the likeliest; a wrong one garbles only the names")
    return text.removeprefix("\ufeff"), "utf-8" if encoding == "ascii" else encoding


def separator_of(text: str, form: Form) -> str:
    if re.search(r"[\x00-\x08]", text[:_SAMPLE]):
        raise ValueError("this is a binary file, and no workbook or Parquet table. Save the table as CSV or xlsx.")
    if re.match(r"\s*<(?:!doctype|html|head|body|table|\?xml|!--)", text, re.IGNORECASE):
        raise ValueError("this is a web page or XML, and not a table. Download the data again, as CSV.")
    if re.match(r'\s*(?:\{\s*"|\[\s*[\[{])', text):
        raise ValueError("this is JSON, and not a table. Download the data as CSV.")
    given = {"tab": "\t", "\\t": "\t", "space": " "}.get(form.separator or "", form.separator)
    if given is not None and len(given) != 1:
        raise ValueError(f"separator must be one character, or tab or space, not {given!r}.")
    if named := _NAMED_SEPARATOR.match(text):
        separator, reason = given or named[1], "the first line names it"
    else:
        separator = given or max(_SEPARATORS, key=lambda mark: _fitness(text[:_SAMPLE], mark, form))
        reason = "it splits the most lines into numbers"
    form.decide("separator", repr(separator), reason)
    return separator


def cell_text(value: Any) -> str:
    """A value from a workbook or a data frame, as a text file would have it."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        return "" if value != value else value.isoformat()[:10]
    return "" if value is None else plain(str(value))


def plain(text: str) -> str:
    """Unicode's plain forms would turn 4.3² into 4.32 and 1½ into 11/2, so those are dealt with first."""
    if text.isascii():
        return text

    def without_mark(mark: re.Match[str]) -> str:
        # A power, or a mark inside a number, must leave a cell that is no number.
        is_inside = mark.string[mark.end() : mark.end() + 1].isdecimal()
        return "^" if is_inside or mark[0][0] in "⁺⁻" else ""

    def as_decimal(number: re.Match[str]) -> str:
        return f"{int(number[1] or 0) + unicodedata.numeric(number[2]):.10g}"

    text = _FOOTNOTE_MARK.sub(without_mark, text.translate(_UNSEEN))
    if re.search("[¼-¾⅐-⅞]", text):
        text = _FRACTION.sub(as_decimal, text)
    return unicodedata.normalize("NFKC", text).replace("\u2044", "/")


def tidy(cells: Iterable[str]) -> list[str]:
    """Trimmed, and without the guards that keep a spreadsheet from converting text."""
    return [cell.lstrip("=").strip("'\"") if cell and cell[0] in "='" else cell for cell in map(str.strip, cells)]


def rows_in(text: str, separator: str, first_line: int = 1) -> list[Row]:
    def split(lines: Iterable[str], strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        return ((reader.line_num, cells) for cells in reader)

    def kept(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
        return [Row(first_line - 1 + line, cells) for line, raw in rows if any(cells := tidy(raw))]

    lines = io.StringIO(_NAMED_SEPARATOR.sub("", text), newline=None)
    if separator == " ":
        lines = io.StringIO(re.sub(r"(?m)^[ \t]+|[ \t]+$", "", lines.read()))
    try:
        return kept(split(lines, True))
    except csv.Error:
        # A stray quotation mark must not swallow the lines after it.
        lines.seek(0)
        return kept((number, next(split([line[:100_000]], False))[1]) for number, line in enumerate(lines, 1))


def _fitness(text: str, separator: str, form: Form) -> tuple[float, float]:
    split = [row.cells[:40] for row in rows_in(text, separator)[:150] if len(row.cells) > 1]
    numbered = [cells for cells in split if any(map(NUMBER.match, cells[1:]))]
    # Spaces also part words, so they need twice the evidence.
    divisor = 1 + (separator == " ")
    return sum(any(map(form.is_key, cells)) for cells in split) / divisor, len(numbered) / divisor
