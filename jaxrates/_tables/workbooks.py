"""Workbooks as sheets of text, in which a cell means what its own format shows.

Calamine reads values quickly, but shows no formats and takes an error for an empty cell. So in a zipped workbook
such cells are first rewritten as the text that they show. The older xls format is read by xlrd, which has both.
"""

import decimal
import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from typing import Any
from xml.etree import ElementTree

from .sheets import Row, Sheet
from .sizes import require_few_cells, require_small
from .text import cell_text, tidy

_UNREADABLE = (
    "this is no workbook that can be opened: it is damaged, or locked with a password. Save the table as xlsx or CSV."
)
_LAST_SERIAL = 2_900_000
_BUILT_IN_FORMATS: dict[str | None, str] = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_WORKSHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_CELL = re.compile(rb"<((?:\w+:)?)c( [^>]*)?(?<!/)>(.*?)</\1c>", re.DOTALL)
_TEXT_RUN = re.compile(rb"<((?:\w+:)?)r>.*?</\1r>", re.DOTALL)
_OPEN_DOCUMENT_PERCENTAGE = re.compile(rb'office:value-type="percentage"([^>]*?) office:value="([^"]+)"')

Display = Callable[[str], str]


def workbook_sheets(content: bytes) -> list[Sheet]:
    return _zipped_sheets(content) if content.startswith(b"PK") else _xls_sheets(content)


def _sheet(name: str, cells: Iterable[Iterable[Any]], **properties: bool) -> Sheet:
    rows = [Row(number, tidy(map(cell_text, row))) for number, row in enumerate(cells, 1)]
    return Sheet(name, [row for row in rows if any(row.cells)], f"sheet {name}, row", **properties)


def _display(number_format: str) -> Display | None:
    """From a stored number to its text with a unit, if the format shows one."""
    if "%" in _LITERAL.sub("", number_format):
        return _as_percentage
    # A sign in quotation marks is only appended, and does not multiply the number.
    appended = "".join(text.strip('"\\ ') for text in _LITERAL.findall(number_format) if text[0] in '"\\')
    sign = re.search("%|bp", appended)
    return (lambda number: f"{number}{sign[0]}") if sign else None


def _as_percentage(number: str) -> str:
    return f"{decimal.Decimal(repr(float(number))).scaleb(2):f}%"


def _zipped_sheets(content: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_small(sum(member.file_size for member in archive.infolist()))
            members = {name: archive.read(name) for name in archive.namelist()}
        book = CalamineWorkbook.from_filelike(_as_shown(members))
        return [
            _sheet(
                about.name,
                book.get_sheet_by_name(about.name, load_merged_cells=False).to_python(skip_empty_area=False),
                is_hidden=about.visible != SheetVisibleEnum.Visible,
                counts_from_1904=bool(re.search(rb'date1904="(?:1|true)"', members.get("xl/workbook.xml", b""))),
                hides_formats="xl/styles.bin" in members,
            )
            for about in book.sheets_metadata
        ]
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, RuntimeError, EOFError):
        raise ValueError(_UNREADABLE) from None


def _as_shown(members: dict[str, bytes]) -> io.BytesIO:
    """The archive again, with percentages and errors as text, and without raised footnote marks."""
    displays, stream = _displays(members.get("xl/styles.xml")), io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, xml in members.items():
            if _WORKSHEET.fullmatch(name):
                _require_compact(xml)
                if displays or b't="e"' in xml:
                    xml = _CELL.sub(lambda cell: _shown_cell(cell, displays), xml)
            if name.endswith(".xml") and b'"superscript"' in xml:
                xml = _TEXT_RUN.sub(lambda run: b"" if b'"superscript"' in run[0] else run[0], xml)
            if name == "content.xml":
                xml = _OPEN_DOCUMENT_PERCENTAGE.sub(_shown_open_document_cell, xml)
            archive.writestr(name, xml)
    stream.seek(0)
    return stream


def _displays(styles: bytes | None) -> dict[bytes, Display]:
    """By the number of a cell's style."""
    if styles is None:
        return {}
    root = ElementTree.fromstring(styles)
    formats = {entry.get("numFmtId"): entry.get("formatCode", "") for entry in root.iterfind("{*}numFmts/{*}numFmt")}
    codes = [
        (_BUILT_IN_FORMATS | formats).get(style.get("numFmtId"), "") for style in root.iterfind("{*}cellXfs/{*}xf")
    ]
    return {b"%d" % number: display for number, code in enumerate(codes) if (display := _display(code))}


def _shown_cell(cell: re.Match[bytes], displays: dict[bytes, Display]) -> bytes:
    attributes = dict(re.findall(rb'(\w+)="([^"]*)"', cell[2] or b""))
    kind, display = attributes.get(b"t", b"n"), displays.get(attributes.get(b"s", b"0"))
    value = re.search(rb"<(?:\w+:)?v>([^<]+)<", cell[3])
    if value and kind == b"e":
        text = value[1]
    elif value and kind == b"n" and display:
        text = display(value[1].decode()).encode()
    else:
        return cell[0]
    place = b' r="%s"' % attributes[b"r"] if b"r" in attributes else b""
    return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (cell[1], place, cell[1], text, cell[1], cell[1])


def _shown_open_document_cell(cell: re.Match[bytes]) -> bytes:
    return b'office:value-type="string"%s office:string-value="%s"' % (
        cell[1],
        _as_percentage(cell[2].decode()).encode(),
    )


def _require_compact(sheet: bytes) -> None:
    """One stray cell far away makes the sheet a vast rectangle."""
    columns = set(re.findall(rb'<(?:\w+:)?c r="([A-Z]+)\d+"(?:[^>]*[^/])?>', sheet))
    last_row = max(map(int, re.findall(rb'<(?:\w+:)?row r="(\d+)"(?:[^>]*[^/])?>', sheet)), default=0)
    require_few_cells(last_row * max(map(_column_number, columns), default=0))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _xls_sheets(content: bytes) -> list[Sheet]:
    import xlrd

    try:
        book: Any = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    except Exception:  # A damaged file fails in many ways, most of them not xlrd's own errors.
        raise ValueError(_UNREADABLE) from None
    displays = [_display(book.format_map[style.format_key].format_str or "") for style in book.xf_list]

    def shown(sheet: Any, row: int, column: int) -> Any:
        cell = sheet.cell(row, column)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < _LAST_SERIAL:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and (display := displays[cell.xf_index]):
            return display(repr(cell.value))
        if runs := sheet.rich_text_runlist_map.get((row, column)):
            pieces = itertools.pairwise([(0, book.xf_list[cell.xf_index].font_index), *runs, (None, 0)])
            return "".join(
                cell.value[start:end] for (start, font), (end, _) in pieces if book.font_list[font].escapement != 1
            )
        return cell.value

    return [
        _sheet(
            sheet.name,
            ([shown(sheet, row, column) for column in range(sheet.ncols)] for row in range(sheet.nrows)),
            is_hidden=sheet.visibility != 0,
            counts_from_1904=book.datemode == 1,
        )
        for sheet in book.sheets()
    ]
