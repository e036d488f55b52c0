"""Tables of text."""

from collections.abc import Sequence


def aligned(rows: Sequence[Sequence[str]], least: int = 14) -> list[str]:
    """The first column flush left, and the others flush right, at least this wide."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        (
            row[0].ljust(max(first, 20))
            + "".join(cell.rjust(max(width + 2, least)) for cell, width in zip(row[1:], others, strict=True))
        ).rstrip()
        for row in rows
    ]


def as_text(name: str) -> str:
    """For a cell of a CSV file, which a spreadsheet would otherwise run as a formula."""
    return "'" * name.lstrip().startswith(("=", "+", "-", "@")) + name
