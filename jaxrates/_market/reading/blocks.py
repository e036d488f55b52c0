"""Find the block of data in a sheet by its looks: the column of keys, the rows that have one, and the header above."""

import itertools
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..._tables.numbers import NUMBER
from ..._tables.sheets import Row, Sheet, chosen_sheets, quoted
from ..tenors import is_bare_number, parse_tenor
from . import words
from .choices import Choices
from .dates import parts

LAYOUTS = ("wide", "long", "curve", "transposed")

_SAMPLE = 400
_WIDEST_SEARCH = 200
_FIRST_COLUMNS = 4


class Block(NamedTuple):
    sheet: Sheet
    key: int
    """The column of dates or, in a single curve, of maturities."""
    keys: list[Any]
    """What each row's key parses to."""
    rows: list[Row]
    headers: list[Row]
    notes: list[Row]
    is_curve: bool


class Candidate(NamedTuple):
    strength: int
    size: int
    sheet: Sheet
    key: int
    parse: Callable[[str], Any]
    layout: str


def find_block(sheets: list[Sheet], choices: Choices) -> Block:
    sheets = chosen_sheets(sheets, choices)
    candidates = sorted(
        filter(None, (_best_of(sheet, choices) for sheet in sheets)), key=lambda table: table[:2], reverse=True
    )
    candidates = [table for table in candidates if not table.sheet.is_hidden] or candidates
    if not candidates:
        raise ValueError(
            "no table of dates and rates, or of maturities and rates, was found. If there is one, set date_column to "
            "its column, or set separator to what parts its cells."
        )
    best, *others = candidates
    if rivals := [
        table.sheet.name for table in others if table.strength == best.strength and table.size > best.size / 10 + 1
    ]:
        raise ValueError(
            f"the sheets {', '.join([best.sheet.name, *rivals])} all hold tables. Set sheet to one of them."
        )
    if best.sheet.name:
        choices.decide(
            "sheet", best.sheet.name, "no visible sheet holds a table" if best.sheet.is_hidden else "it holds the table"
        )
    if best.layout == "transposed":
        choices.decide("layout", best.layout, "the dates run along a row")
    return _block(best, choices)


def _maturity(text: str) -> Any:
    return text if not math.isnan(parse_tenor(text)) else None


def _plain_maturity(text: str) -> Any:
    return text if is_bare_number(text) else None


def _plain_date(text: str) -> Any:
    return parts(text, plain=True)


def _best_of(sheet: Sheet, choices: Choices) -> Candidate | None:
    """Real dates beat maturities, and those beat plain numbers that may be either."""
    ways = [
        (5, "wide", parts),
        (4, "transposed", parts),
        (3, "curve", _maturity),
        (2, "wide", _plain_date),
        (1, "curve", _plain_maturity),
    ]
    wanted, candidates = {"long": "wide"}.get(choices.layout or "", choices.layout), []
    for strength, layout, parse in ways:
        if wanted not in (None, layout) or (choices.date_column is not None and layout == "curve"):
            continue
        upright = _transposed(sheet) if layout == "transposed" else sheet
        rows = upright.rows
        sample = rows if len(rows) <= 2 * _SAMPLE else rows[:_SAMPLE] + rows[:: len(rows) // _SAMPLE]
        columns = (_maturity_columns if parse is _plain_maturity else _key_columns)(upright, choices)
        counts = {key: sum(_is_data(row, key, parse) for row in sample) for key in columns}
        if counts and (most := max(counts.values())):
            key = _likeliest([key for key, count in counts.items() if count >= 0.9 * most], sample, parse)
            size = round(counts[key] * len(rows) / len(sample))
            if layout == "transposed":
                size *= max(len(row.cells) for row in rows) - 1
            # Maturities that repeat belong to a long table, if there are dates of any kind.
            repeats = layout == "curve" and len({row.cell(key) for row in sample}) < 0.7 * counts[key]
            candidates.append(Candidate(0 if repeats else strength, size, upright, key, parse, layout))
            if size > 0.6 * len(sheet.rows) and layout == "wide":
                break
    # A stray date in a title is no table.
    most = max((table.size for table in candidates if table.strength), default=0)
    return max(
        (table for table in candidates if table.size >= most / 3), key=lambda table: table.strength, default=None
    )


def _likeliest(keys: list[int], rows: list[Row], parse: Callable[[str], Any]) -> int:
    """Of several columns of dates: not one of maturities or of a single date, and by the day before by the month."""

    def merits(key: int) -> tuple[bool, ...]:
        keys = set(filter(None, (parse(row.cell(key)) for row in rows)))
        falls_due = any(words.MATURITY.search(row.cell(key)) for row in rows[:20] if len(row.cell(key)) > 6)
        return not falls_due, len(keys) > 1, any(date.third > 1 for date in keys)

    return max(keys, key=merits) if parse is parts and len(keys) > 1 else keys[0]


def _key_columns(sheet: Sheet, choices: Choices) -> list[int]:
    if choices.date_column is None:
        return list(range(min(max((len(row.cells) for row in sheet.rows[:_SAMPLE]), default=0), _WIDEST_SEARCH)))
    name = str(choices.date_column).casefold()
    named = [n for row in sheet.rows[:_SAMPLE] for n, cell in enumerate(row.cells) if cell.casefold() == name]
    return named[:1] or ([int(name) - 1] if name.isdecimal() and int(name) else [])


def _maturity_columns(sheet: Sheet, choices: Choices) -> list[int]:
    """Plain numbers are maturities under a heading that says so, or in a first column that looks the part."""
    labelled = [
        n
        for row in sheet.rows[:20]
        for n, cell in enumerate(row.cells)
        if len(cell) < 40 and words.MATURITY.search(cell)
    ]
    first = next(
        (n for n in range(_FIRST_COLUMNS) if sum(is_bare_number(row.cell(n)) for row in sheet.rows[:_SAMPLE]) > 2), None
    )
    return labelled + [first] if first is not None and _is_ladder(sheet, first, choices) else labelled


def _is_ladder(sheet: Sheet, column: int, choices: Choices) -> bool:
    """Rising numbers that do more than count the rows, or that stand below parameters or the name of a curve."""
    rows = sheet.rows[:_SAMPLE]
    positions = [n for n, row in enumerate(rows) if _is_data(row, column, _plain_maturity)]
    numbers = [float(rows[n].cell(column).replace(",", ".")) for n in positions]
    if len(numbers) < 3 or numbers[0] > 12 or any(second <= first for first, second in itertools.pairwise(numbers)):
        return False
    above = rows[: positions[0]]
    if choices.layout == "curve" or any(words.CURVE.search(cell) for row in above for cell in row.cells):
        return numbers[:2] != [0, 1] or choices.layout == "curve"
    has_parameters = sum(bool(row.cell(column)) and _has_number(row, column) for row in above) > 1
    is_unlabelled = bool(above) and not above[-1].cell(column)
    return has_parameters or (is_unlabelled and {1, 5, 10} <= set(numbers) and numbers[-1] > len(numbers) + 4)


def _is_data(row: Row, key: int, parse: Callable[[str], Any]) -> bool:
    return bool(parse(row.cell(key))) and _has_number(row, key)


def _has_number(row: Row, key: int) -> bool:
    return any(NUMBER.match(cell) for column, cell in enumerate(row.cells) if column != key)


def _transposed(sheet: Sheet) -> Sheet:
    """From the first row that has dates, if the sheet has few rows."""
    start = next((n for n, row in enumerate(sheet.rows[:50]) if any(map(parts, row.cells[1:6]))), None)
    if start is None or len(sheet.rows) > 2000:
        return sheet._replace(rows=[])
    dates = list(filter(None, map(parts, sheet.rows[start].cells)))
    if len(dates) > len(set(dates)) == 1:
        # One date over every column is that of several curves.
        return sheet._replace(rows=[])
    rows = [sheet.rows[start], *(row for row in sheet.rows[start + 1 :] if any(row.cells[1:]))]
    lines = {row.line for row in rows}
    titles = [Row(0, [" ".join(row.cells)]) for row in sheet.rows if row.line not in lines]
    turned = [Row(n + 1, [row.cell(n) for row in rows]) for n in range(max(len(row.cells) for row in rows))]
    return sheet._replace(rows=titles + [row for row in turned if any(row.cells)], unit="column")


def _block(candidate: Candidate, choices: Choices) -> Block:
    sheet, key = candidate.sheet, candidate.key
    parse, sections, headers, notes = candidate.parse, [], [], []
    current: Block | None = None
    for row, following in itertools.pairwise([*sheet.rows, Row(0, [])]):
        text = row.cell(key)
        # A year may be written only beside its first month.
        if (
            not text
            and current
            and parse is _plain_date
            and len(str(current.rows[-1].cell(key))) == 4
            and _has_number(row, key)
        ):
            row = Row(row.line, [*row.cells[:key], current.rows[-1].cell(key), *row.cells[key + 1 :]])
        parsed = parse(row.cell(key))
        if parsed and (current or _has_number(row, key) or (len(row.cells) > 1 and parse(following.cell(key)))):
            if current is None:
                current = Block(sheet, key, [], [], headers, notes, candidate.layout == "curve")
                sections.append(current)
            current.keys.append(parsed)
            current.rows.append(row)
        elif _is_broken(row, key, current):
            what = "a maturity" if candidate.layout == "curve" else "a date"
            raise ValueError(f"{sheet.place(row.line)} has {quoted(text)} where {what} belongs. Mend or remove it.")
        elif current is None:
            headers.append(row)
        elif any(
            _filled(row) == _filled(header) and row.cells[: key + 2] == header.cells[: key + 2]
            for header in current.headers
        ):
            continue
        elif _is_header(row, key, current):
            current, headers = None, [row]
        else:
            notes.append(row)
    sections = [section for section in sections if any(_has_number(row, key) for row in section.rows)]
    if not sections:
        raise ValueError("there are dates but no rates. Check the file, or set separator to what parts its cells.")
    main = max(sections, key=lambda section: len(section.rows))
    for other in sections:
        is_preamble = other.rows[0].line < main.rows[0].line and len(other.rows) <= min(12, len(main.rows) / 5)
        if other is not main and not is_preamble:
            spans = " and ".join(map(_span, sorted((main, other), key=lambda section: section.rows[0].line)))
            raise ValueError(f"there are several tables with different headers. Set rows to one of them: {spans}.")
    if current is None:
        notes += headers
    choices.decide(
        "rows", _span(main), f"{len(main.rows):,} rows of data under {len(main.headers)} of titles and labels"
    )
    return main


def _span(block: Block) -> str:
    return f"{(block.headers or block.rows)[0].line}:{block.rows[-1].line}"


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _is_broken(row: Row, key: int, current: Block | None) -> bool:
    """A row of data whose key cannot be read. A summary, such as an average, has a word there."""
    text, others = row.cell(key), [cell for column, cell in enumerate(row.cells) if column != key and cell]
    if row.cells[0].startswith("#") and len(row.cells[0]) > 1 and not row.cells[0].startswith(("##", "#V", "#N", "#R")):
        return False
    if not others:
        # Its cells may be parted by another separator.
        return bool(current and re.match(r"\d[\d./-]{5,}[,;\t| ]+-?\d[\d.,;\t| -]*$", text))
    if sum(bool(NUMBER.match(cell)) for cell in others) < len(others) / 2:
        return False
    if current is None:
        return sum(map(str.isdecimal, text)) >= max(len(text) / 2, 4)
    return not re.match(
        r"(?i)average|mean|median|total|sum|min|max|count|std|high|low|mittel|moyenne|promedio|media", text
    )


def _is_header(row: Row, key: int, current: Block) -> bool:
    if row.cells[0].startswith("#") or len(_filled(row)) < 2 or _has_number(row, key):
        return False
    return bool(words.DATE.search(row.cell(key))) or len(_filled(row)) >= len(_filled(current.rows[-1]))
