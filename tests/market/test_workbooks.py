"""A workbook's cell means what it shows."""

import datetime
import io
import zipfile

import openpyxl
import pytest
import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.helpers import close

DAYS = [datetime.date(2018, 10, day) for day in (1, 2, 3)]


class Marked(str):
    """Text whose last character is raised."""


def xlsx(sheets, hidden=(), from_1904=False):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    for name, row, column, value, form in cells_of(sheets):
        sheet = book[name] if name in book else book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        if isinstance(value, Marked):
            value = CellRichText(value[:-1], TextBlock(InlineFont(vertAlign="superscript"), value[-1]))
        sheet.cell(row + 1, column + 1, value).number_format = form
    book.save(stream)
    return stream.getvalue()


def xls(sheets, hidden=(), from_1904=False):
    book, stream = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = from_1904
    made = {name: book.add_sheet(name) for name in sheets}
    for name, row, column, value, form in cells_of(sheets):
        made[name].visibility = int(name in hidden)
        if isinstance(value, Marked):
            made[name].write_rich_text(row, column, [value[:-1], (value[-1], xlwt.easyfont("escapement superscript"))])
        elif str(value).startswith("#"):
            made[name].row(row).set_cell_error(column, {"#N/A": 42, "#DIV/0!": 7}[value])
        else:
            made[name].write(row, column, value, xlwt.easyxf(num_format_str=form))
    book.save(stream)
    return stream.getvalue()


def cells_of(sheets):
    for name, rows in sheets.items():
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                plain = "yyyy-mm-dd" if isinstance(cell, datetime.date) else "General"
                yield name, row, column, *(cell if isinstance(cell, tuple) else (cell, plain))


def dated(headings, *columns, days=DAYS):
    return [["Date", *headings], *zip(days, *columns, strict=True)]


@pytest.fixture(params=[xlsx, xls])
def book(request):
    return request.param


def test_each_cell_has_its_format(read, book):
    plain, shown = [2.8, 2.9, 3.1], [(rate, "0.00%") for rate in (0.028, 0.029, 0.031)]
    appended = [(2.8, '0.0"%"'), (2.9, r"0.0\%"), (310, '0" bp"')]
    mixed = [shown[0], 2.9, (0.031, "0.000%;[Red]-0.000%")]
    table = read(book({"a": dated(["1y", "2y (%)", "3y", "5y"], plain, shown, appended, mixed)}))
    close(table.rates.T, [[0.028, 0.029, 0.031]] * 4)
    stored = read(book({"a": dated(["1y", "2y"], [0.028, 0.029, 0.031], shown)}), units="decimal")
    close(stored.rates.T, [[0.028, 0.029, 0.031]] * 2)
    high = read(book({"a": dated(["Rate (%)"], [(rate, "0%") for rate in (0.4, 0.6, 1.2)])}))
    close(high.rates.T, [[0.4, 0.6, 1.2]])


def test_a_format_elsewhere_settles_no_doubt(read, book):
    with pytest.raises(ValueError, match="in doubt. Set units"):
        read(book({"a": dated(["3m"], [0.0812, 0.0794, 0.0803]), "b": [["Share", (0.5, "0%")]]}))


def test_a_hidden_sheet_is_read_only_by_name_or_alone(read, book):
    old = dated(["10y"], [9.5] * 40, days=[DAYS[0] - datetime.timedelta(n) for n in range(40)])
    content = book({"now": dated(["10y"], [3.5] * 3), "old": old}, hidden=["old"])
    close(read(content).rates, 0.035)
    close(read(content, sheet="old").rates, 0.095)
    alone = read(book({"notes": [["Nothing here"]], "old": old}, hidden=["old"]))
    assert ("sheet", "old", "no visible sheet holds a table") in alone.decisions


@pytest.mark.parametrize("days", [DAYS, [(day - datetime.date(1904, 1, 1)).days for day in DAYS]])
def test_days_may_count_from_1904(read, book, days):
    assert read(book({"a": dated(["10y"], [3.5] * 3, days=days)}, from_1904=True)).dates.tolist() == DAYS


def test_errors_and_marks_are_as_in_text(read, book):
    table = read(book({"a": dated(["10y"], [3.5, "#N/A", Marked("3.61")])}))
    close(table.history(frequency="daily").rates, [0.035, 0.036])
    broken = book({"a": dated(["10y"], [3.5, "#DIV/0!", 3.6])})
    with pytest.raises(ValueError, match="sheet a, row 3 has '#DIV/0!' where a rate"):
        read(broken)
    assert read(broken, missing="#DIV/0!").rates.shape == (3, 1)


def test_a_sheets_name_says_what_it_holds(read):
    rates, prices = dated(["1y", "10y"], [1.5] * 3, [2.5] * 3), dated(["1y", "10y"], [0.99] * 3, [0.8] * 3)
    content = xlsx({"3. fwd curve": rates, "Spot_annual": rates, "Returns": rates, "Discount factors": prices})
    with pytest.raises(ValueError, match="forward rates are not yields"):
        read(content, sheet="3. fwd curve").curve(quotes="zero")
    with pytest.raises(ValueError, match="these are returns"):
        read(content, sheet="Returns")
    assert read(content, sheet="Spot_annual").compounding == ("annual", "annual")
    assert read(content, sheet="Discount factors").quotes == ("price", "price")


def test_percentages_in_an_open_document(read):
    def row(*cells):
        return f"<table:table-row>{''.join(f'<table:table-cell {cell}/>' for cell in cells)}</table:table-row>"

    rows = row(*(f'office:value-type="string" office:string-value="{name}"' for name in ("Date", "2y", "10y")))
    for day in DAYS:
        numbers = 'office:value-type="float" office:value="2.5"', 'office:value-type="percentage" office:value="0.031"'
        rows += row(f'office:value-type="date" office:date-value="{day}"', *numbers)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<document><table:table table:name="a">{rows}</table:table></document>')
    close(read(stream.getvalue()).rates, [[0.025, 0.031]] * 3)


def test_a_damaged_xls_file_is_refused(read):
    with pytest.raises(ValueError, match="no workbook that can be opened"):
        read(xls({"a": dated(["10y"], [3.5] * 3)})[:700])
