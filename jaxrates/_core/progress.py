"""Signs that work goes on, on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator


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
    from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

    bar = (BarColumn(), TaskProgressColumn()) if total else ()
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), *bar, TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        bar_id = progress.add_task(task, total=total)
        yield lambda done: progress.update(bar_id, completed=done)


@contextlib.contextmanager
def stages() -> Iterator[Callable[[str, int, int], None]]:
    """The same for tasks that follow each other. The function takes a task, how much of it is done, and its total."""
    with contextlib.ExitStack() as stack:
        current: dict[str, Callable[[int], None]] = {}

        def report(task: str, done: int, total: int) -> None:
            if task not in current:
                stack.close()
                current[task] = stack.enter_context(working(task, total if total > 1 else None))
            current[task](done)

        yield report
