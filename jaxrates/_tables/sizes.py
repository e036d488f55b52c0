"""Limits on the size of a file, checked before it fills the memory."""

MOST_BYTES = 100 * 10**6
LONGEST_LINE = 10**7
_MOST_COLUMNS = 200_000
_MOST_UNPACKED = 400 * 10**6
_MOST_CELLS = 20 * 10**6
_SMALLER = "Keep only the columns and dates that you need."


def require_few_columns(count: int) -> None:
    if count > _MOST_COLUMNS:
        raise ValueError(f"the table has {count:,} columns, and the limit is {_MOST_COLUMNS:,}. Put them in rows.")


def require_small_file(size: int, most: int) -> None:
    if size > most:
        raise ValueError(f"the file has {size / 1e6:,.0f} MB, and the limit is {most / 1e6:.0f} MB. {_SMALLER}")


def require_small(unpacked: int) -> None:
    if unpacked > _MOST_UNPACKED:
        raise ValueError(
            f"it unpacks to {unpacked / 1e6:,.0f} MB, and the limit is {_MOST_UNPACKED / 1e6:.0f} MB. {_SMALLER}"
        )


def require_few_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise ValueError(f"the table spans {count:,} cells, and the limit is {_MOST_CELLS:,}. {_SMALLER}")
