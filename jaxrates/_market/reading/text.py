"""Delimited text: its encoding, its separator and its rows; and the plain text of any cell."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

from ..tenors import tenor_in
from . import words
from .choices import Choices, Row, Sheet
from .dates import parts
from .numbers import NUMBER

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp949", "cp950", "cp1251", "cp1250")
_SEPARATORS = (";", "\t", "|", ",", " ")
_SAMPLE = 200_000
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_FOOTNOTE_MARK = re.compile("[⁰¹²³⁴-⁾₀-₉①-⒛]+")
_FRACTION = re.compile(r"((?<![\d./:])(?<!\d-)\d{1,2} |(?<!\d)\d*)([¼-¾⅐-⅞])")


def text_sheet(content: bytes, choices: Choices) -> Sheet:
    text = _decode(content, choices)
    if re.search(r"[\x00-\x08]", text[:_SAMPLE]):
        raise ValueError("this is a binary file, and no workbook or Parquet table. Save the table as CSV or xlsx.")
    if re.match(r"\s*<(?:!doctype|html|head|body|table|\?xml|!--)", text, re.IGNORECASE):
        raise ValueError("this is a web page or XML, and not a table. Download the data again, as CSV.")
    if re.match(r'\s*(?:\{\s*"|\[\s*[\[{])', text):
        raise ValueError("this is JSON, and not a table. Download the data as CSV.")
    text = _plain(text)
    given = {"tab": "\t", "\\t": "\t", "space": " "}.get(choices.separator or "", choices.separator)
    if given is not None and len(given) != 1:
        raise ValueError(f"separator must be one character, or tab or space, not {given!r}.")
    # Spaces also part words, so they need twice the evidence.
    separator = given or max(_SEPARATORS, key=lambda mark: _fitness(_rows(text[:_SAMPLE], mark), 1 + (mark == " ")))
    choices.decide("separator", repr(separator), "it splits the most lines into a date and numbers")
    return Sheet("", _rows(text, separator), is_aligned=separator != " ")


def cell_text(value: Any) -> str:
    """A value from a workbook or a data frame, as a text file would have it."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        return "" if value != value else value.isoformat()[:10]
    return "" if value is None else _plain(str(value))


def _plain(text: str) -> str:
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


def _decode(content: bytes, choices: Choices) -> str:
    encoding, reason = (choices.encoding, "") if choices.encoding else _encoding(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding {encoding!r} is unknown. Use one such as utf-8, cp1252 or cp932.") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(f"line {line} is not text in {encoding}. Mend it, or set encoding to the right one.") from None
    choices.decide("encoding", encoding, reason)
    return text


def _encoding(content: bytes) -> tuple[str, str]:
    if marked := next((name for mark, name in _MARKS if content.startswith(mark)), None):
        return marked, "the file begins with its mark"
    even, odd = (content[start:4000:2].count(0) / max(len(content[:4000]) // 2, 1) for start in (0, 1))
    if max(even, odd) > 0.5 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le", "every other byte is zero"
    if _decodes(content, "utf-8"):
        return "utf-8", "the file is valid in it"
    from charset_normalizer import from_bytes

    # Dates and numbers are the same in all code pages, so only the other lines can tell them apart.
    sample = b"\n".join([line[:2000] for line in content.splitlines() if not line.isascii()][:40])
    likely = [match.encoding for match in from_bytes(sample, cp_isolation=list(_CODE_PAGES))]
    mostly_latin = len(re.findall(rb"[\x80-\xff]{3}", sample)) == 0
    names = [name for name in (*["cp1252"] * mostly_latin, *likely, *_CODE_PAGES, "latin-1") if _decodes(content, name)]

    def known_words(name: str) -> int:
        cells = [cell.strip('" ') for cell in re.split(r"[,;\t|\n]", sample.decode(name, "replace"))[:400]]
        return sum(bool(words.DATE.search(cell) or parts(cell) or tenor_in([cell]) > 0) for cell in cells)

    return max(names, key=known_words), "the likeliest code page; a wrong one garbles only the names"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeError:
        return False
    return True


def _rows(text: str, separator: str) -> list[Row]:
    def split(lines: Iterable[str], strict: bool) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
        return ((reader.line_num, cells) for cells in reader)

    def kept(rows: Iterable[tuple[int, list[str]]]) -> list[Row]:
        return [Row(line, cells) for line, raw in rows if any(cells := tidy(raw))]

    lines = io.StringIO(text, newline=None)
    if separator == " ":
        lines = io.StringIO(re.sub(r"(?m)^[ \t]+|[ \t]+$", "", lines.read()))
    try:
        return kept(split(lines, True))
    except csv.Error:
        # A stray quotation mark must not swallow the lines after it.
        lines.seek(0)
        return kept((number, next(split([line[:100_000]], False))[1]) for number, line in enumerate(lines, 1))


def _fitness(rows: list[Row], divisor: int) -> tuple[float, float]:
    def is_key(cell: str) -> bool:
        return bool(parts(cell, plain=True) or tenor_in([cell]) > 0 and len(cell) < 12)

    split = [row.cells[:40] for row in rows[:150] if len(row.cells) > 1]
    numbered = [cells for cells in split if any(map(NUMBER.match, cells[1:]))]
    return sum(any(map(is_key, cells)) for cells in split) / divisor, len(numbered) / divisor
