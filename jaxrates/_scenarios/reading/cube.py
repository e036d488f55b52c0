"""The numbers of a table by scenario, date and series, in flat memory and whatever the order of its rows.

A first pass reads the labels. A second puts each number in its place: in one block after another if the scenarios come
one by one, and otherwise in a temporary file.
"""

import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ..._core.resources import require_disk
from ..._tables.stream import Batch, LongTable, Wanted
from .dates import Dates, natural_key
from .layout import Layout

Values = Float[np.ndarray, "paths dates series"]

_MOST = {"scenario": 10**7, "time": 10**6, "tenor": 2000}


class Axis:
    """The different labels of scenarios, of times or of series, in the order in which they appear."""

    def __init__(self, role: str) -> None:
        self.role, self.codes, self.lines = role, dict[str, int](), list[int]()

    def coded(self, texts: Sequence[str], codes: np.ndarray, lines: np.ndarray) -> Int[np.ndarray, " rows"]:
        if self.role == "scenario":
            texts = [re.sub(r"^0*(\d+)(?:[.,]0*)?$", r"\1", text) for text in texts]
        for text, row in zip(texts, np.unique(codes, return_index=True)[1], strict=True):
            if text not in self.codes:
                self.codes[text] = len(self.codes)
                self.lines.append(int(lines[row]))
        if len(self.codes) > _MOST[self.role]:
            raise ValueError(f"its column of {self.role}s passes the limit of {_MOST[self.role]:,} different labels.")
        return np.array([self.codes[text] for text in texts])[codes]


class Cube:
    def __init__(self, table: LongTable, layout: Layout) -> None:
        self.table, self.layout = table, layout
        self.axes = {role: Axis(role) for role in _MOST}
        self.along = {"long": "tenor", "wide": "time", "transposed": "scenario"}[layout.name]
        self.counts, self.is_grouped, self._last = np.zeros(0, int), self.along != "scenario", 0
        if self.along != "tenor":
            texts = [layout.header.cell(n) if layout.has_header else str(k) for k, n in enumerate(layout.values)]
            count = len(texts)
            self.across = self.axes[self.along].coded(texts, np.arange(count), np.full(count, layout.header.line))
        for _, codes in self._batches({} if layout.labels else {layout.values[0]: None}):
            self._count(codes)
        self.names = list(self.axes["scenario"].codes) or list(map(str, range(1, len(self.counts) + 1)))

    def place(self, role: str) -> Callable[[int], str]:
        return lambda code: self.table.head.place(self.axes[role].lines[code])

    def _batches(self, numbers: Mapping[int, str | None]) -> Iterator[tuple[Batch, dict[str, np.ndarray]]]:
        """With the codes of each row's labels. Rows with no label are scenarios in their order."""
        labels, seen = self.layout.labels, 0
        for batch in self.table.batches(Wanted(self.layout.header, list(labels.values()), numbers)):
            rows = len(batch.lines)
            codes = {"scenario": seen + np.arange(rows), "time": np.zeros(rows, int), "tenor": np.zeros(rows, int)}
            for role, texts in zip(labels, batch.labels, strict=True):
                codes[role] = self.axes[role].coded(texts.texts, texts.codes, batch.lines)
            seen += rows
            yield batch, codes

    def _count(self, codes: dict[str, np.ndarray]) -> None:
        if self.along == "scenario":
            self.counts = np.bincount(self.across) * len(codes["time"]) + (self.counts if len(self.counts) else 0)
            return
        counted = np.bincount(codes["scenario"], minlength=len(self.counts))
        self.counts = counted + np.pad(self.counts, (0, len(counted) - len(self.counts)))
        self.is_grouped &= bool((np.diff(codes["scenario"], prepend=self._last) >= 0).all())
        self._last = codes["scenario"][-1]

    def order(self, dates: Dates) -> Int[np.ndarray, " paths"]:
        """The codes of the scenarios. A file that gives them one by one, each from its first date, keeps its order."""
        if self.along == "scenario" or (self.is_grouped and (np.diff(dates.positions) >= 0).all()):
            return np.arange(len(self.names))
        return np.array(sorted(range(len(self.names)), key=lambda code: natural_key(self.names[code])))

    def blocks(
        self, dates: Dates, numbers: Mapping[int, str | None], series: np.ndarray, size: int
    ) -> Iterator[Values]:
        """`series` has the place of each wanted column or, where rows have labels of series, of each label or −1."""
        order = self.order(dates)
        places, shape = np.argsort(order), (int(dates.positions.max()) + 1, int(series.max()) + 1)

        def entries() -> Iterator[tuple[np.ndarray, ...]]:
            """The positions of a batch's numbers, and the numbers."""
            for batch, codes in self._batches(numbers):
                codes = {role: code[:, None] for role, code in codes.items()}
                if self.along != "tenor":
                    codes[self.along] = self.across[None]
                elif "tenor" not in self.layout.labels:
                    codes["tenor"] = np.arange(len(numbers))[None]
                entry = places[codes["scenario"]], dates.positions[codes["time"]], series[codes["tenor"]]
                kept = np.broadcast_to(entry[2][:, 0] >= 0, len(batch.lines))
                yield tuple(part[kept] if len(part) == len(kept) else part for part in (*entry, batch.numbers))

        is_in_order = self.is_grouped and np.array_equal(order, np.arange(len(order)))
        if len(order) <= size or is_in_order:
            gathered = _one_by_one(entries(), len(order), shape, size)
        else:
            gathered = _through_a_file(entries(), len(order), shape, size)
        most = (1 if self.along == "time" else shape[0]) * max(len(self.axes["tenor"].codes), 1)
        has_twice = self.along == "time" and len(self.across) > shape[0]
        for code in np.flatnonzero((self.counts > most) | has_twice)[:1]:
            raise ValueError(
                f"scenario {self.names[code]} has a time twice. Keep one of those rows or, if another column holds "
                "the times or the tenors, set columns to it, as in time=Month."
            )
        for first, values in zip(range(0, len(order), size), gathered, strict=False):
            for path, date, _ in np.argwhere(np.isnan(values))[:1] if np.isnan(values).any() else ():
                time = list(self.axes["time"].codes)[int((dates.positions == date).argmax())]
                raise self._lack(int(order[first + path]), time)
            yield values

    def _lack(self, code: int, time: str) -> ValueError:
        problem = f"scenario {self.names[code]} has no value at the time {time}, as others have"
        if self.is_grouped and code == len(self.names) - 1 and self.counts[code] < self.counts[0]:
            return ValueError(f"it is cut short or damaged: {problem}. Copy or write it again.")
        return ValueError(f"{problem}. Give every scenario the same dates.")


def _one_by_one(entries: Iterator[tuple], count: int, shape: tuple[int, int], size: int) -> Iterator[Values]:
    first, block = 0, np.full((min(size, count), *shape), np.nan)
    for paths, dates, series, values in entries:
        while len(values):
            rows = len(values) if paths.max() < first + size else int(np.searchsorted(paths[:, 0], first + size))
            now = [part[:rows] if len(part) == len(values) else part for part in (paths, dates, series, values)]
            block[now[0] - first, now[1], now[2]] = now[3]
            if rows == len(values):
                break
            paths, dates, series, values = (
                part[rows:] if len(part) == len(values) else part for part in (paths, dates, series, values)
            )
            yield block
            first += size
            block = np.full((min(size, count - first), *shape), np.nan)
    yield block


def _through_a_file(entries: Iterator[tuple], count: int, shape: tuple[int, int], size: int) -> Iterator[Values]:
    each = shape[0] * shape[1]
    require_disk(8 * count * each, Path(tempfile.gettempdir()))
    with tempfile.TemporaryFile() as file:
        for first in range(0, count, size):
            file.write(np.full(min(size, count - first) * each, np.nan).data)
        file.flush()
        for paths, dates, series, values in entries:
            # A map is dropped after each batch, so that the pages it has touched do not count as the process's.
            np.memmap(file, float, "r+", shape=(count, *shape))[paths, dates, series] = values
        file.seek(0)
        for first in range(0, count, size):
            yield np.fromfile(file, float, min(size, count - first) * each).reshape(-1, *shape)
