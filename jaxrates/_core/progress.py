"""Signs that work goes on, on standard error."""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterator

Progress = Callable[[str, int, int], object]
"""It is told a task, how much of it is done, and its total."""


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Without the control characters that a file's names may hold, which would steer a terminal."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


@contextlib.contextmanager
def working(task: str, total: int | None = None, announce: bool = True) -> Iterator[Callable[[int], None]]:
    """Show that work goes on, and yield a function that reports how much of `total` is done.

    Without `announce` a log gets no line until then, so that a refusal stands alone.
    """
    if not sys.stderr.isatty():
        if announce:
            say(f"{task}...")
        shown = 0

        def log(done: int) -> None:
            nonlocal shown
            if total and done < total and 10 * done // total > shown:
                shown = 10 * done // total
                say(f"{task}: {done:,} of {total:,}")

        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    bar = (BarColumn(), TaskProgressColumn()) if total else ()
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), *bar, TimeElapsedColumn())
    with Bar(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        bar_id = progress.add_task(task, total=total)
        yield lambda done: progress.update(bar_id, completed=done)


@contextlib.contextmanager
def stages() -> Iterator[Progress]:
    """The same for tasks that follow each other."""
    with contextlib.ExitStack() as stack:
        current: dict[str, Callable[[int], None]] = {}

        def report(task: str, done: int, total: int) -> None:
            if task not in current:
                stack.close()
                current[task] = stack.enter_context(working(task, total if total > 1 else None))
            current[task](done)

        yield report


@contextlib.contextmanager
def shown(progress: Progress | None) -> Iterator[Progress]:
    """The caller's own function or, with none, `stages` where a person is watching."""
    is_watched = progress is None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    with stages() as bar:
        yield bar if is_watched else progress or (lambda task, done, total: None)


def counting(progress: Progress, task: str, total: int) -> Callable[[int], object]:
    """A function that any thread may tell of so many more items that are done."""
    progress(task, 0, total)
    counter = itertools.count(1)
    return lambda count: [progress(task, next(counter), total) for _ in range(count)]
