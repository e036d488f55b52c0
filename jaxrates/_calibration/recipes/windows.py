"""The same fit on many windows of one history, in which each of its searches is one batch over all of them."""

import collections
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..._core.progress import Progress, counting
from ..._market.history import History
from ..._market.panel import Panel
from ..._models.base import AbstractModel
from ..constraints import named_as_free
from ..fit import Fit
from ..losses.likelihood import LikelihoodLoss
from ..search.problem import Problem
from ..search.runner import Runner
from .by_name import recipe_of
from .stages import Recipe

_OF_CALIBRATE = ("free", "bounds", "priors", "optimizer", "steps", "starts", "key", "mesh")


class _Waiting(Exception):
    """A recipe has come to a search that no batch has made yet. Its arguments are the problem, steps and starts."""


def fit_windows(
    model: str | AbstractModel, windows: Sequence[History | Panel], options: dict[str, Any], progress: Progress
) -> list[Fit]:
    """For each, what `fit_model` finds for a name, or `calibrate` for a model and the likelihood."""
    refused = ("limits", "reprice", "swaptions") if isinstance(model, str) else options.keys() - _OF_CALIBRATE
    if extra := sorted(options.keys() & refused):
        raise ValueError(f"`{extra[0]}` does not apply to a backtest of this model. Leave it out.")
    length, results = max(len(window._values) for window in windows), {}
    done: list[list[Fit]] = [[] for _ in windows]
    while len(results) < len(windows):
        # Each recipe runs again from its start, on the searches made so far, until it ends or needs another.
        batches: dict[Any, dict[int, Problem]] = collections.defaultdict(dict)
        for number in (number for number in range(len(windows)) if number not in results):
            try:
                results[number] = _stages(model, windows[number], options, _replaying(iter(done[number])))
            except _Waiting as waiting:
                problem, *effort = waiting.args
                batches[*effort][number] = problem._replace(loss=problem.loss._as_window(length))
            except ValueError as error:
                where = "" if (dates := windows[number].dates) is None else f" from {dates[0]} to {dates[-1]}"
                raise ValueError(f"The window{where} cannot be fitted. {error}") from None
        for (steps, starts), problems in batches.items():
            runner = Runner(options.get("optimizer"), steps, starts, options.get("key"), options.get("mesh"), ())
            task = f"Fitting {len(problems):,} windows" + f", search {len(done[min(problems)]) + 1}" * any(done)
            runner.on_done = counting(progress, task, len(problems) * starts)
            for number, fit in runner.fit_all(problems).items():
                done[number].append(fit)
    return [results[number] for number in range(len(windows))]


def _stages(model: str | AbstractModel, window: History | Panel, options: dict[str, Any], solve: Any) -> Fit:
    if isinstance(model, str):
        recipe: Recipe = recipe_of(model, [window], options)[0]
        return dataclasses.replace(recipe, _solve=solve).stages()
    given = named_as_free(model, options.get("free")), options.get("bounds"), options.get("priors")
    return solve(
        lambda: Problem.of(model, LikelihoodLoss(window), *given), options.get("steps", 1000), options.get("starts", 1)
    )


def _replaying(fits: Iterator[Fit]) -> Callable[[Callable[[], Problem], int, int], Fit]:
    def solve(problem: Callable[[], Problem], steps: int, starts: int) -> Fit:
        if (fit := next(fits, None)) is None:
            raise _Waiting(problem(), steps, starts)
        if fit._objective is None:
            raise ValueError(fit.message)
        return fit

    return solve
