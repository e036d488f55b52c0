"""Searches from every start of one problem or of many, on threads or as a batch."""

import collections
import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from ..._core.arguments import float_dtype, is_traced, whole_number
from ..._core.resources import on_cpu
from ..._core.threads import on_all_cores
from ..._models.base import AbstractModel
from ..._numerics.draws import key_words
from ..._numerics.sharding import require_mesh
from ..constraints import Builder, Model
from ..fit import Fit, Fits
from ..losses.base import AbstractLoss
from .batch import Batch, Lazy, rows_of
from .loop import Budget, Outcome, search
from .problem import Problem

Key = TypeVar("Key")
Posing = Callable[[Any, AbstractLoss, Problem | None], Problem]

MOST_STARTS = 10_000
_MANY = 32
"""Fewer searches than this share the program of a single one, which saves a compilation."""


class Runner:
    """It makes fits, and leaves any warning about their results to its caller."""

    def __init__(
        self, optimizer: Any, steps: int, starts: int, key: PRNGKeyArray | None, mesh: Mesh | None, inputs: Any
    ) -> None:
        require_mesh(mesh)
        self.mesh = mesh
        self.on_done: Callable[[int], object] = lambda count: None
        """It is told of so many more searches that have ended, on any thread."""
        self.optimizer, self.steps = optimizer, Budget(whole_number("steps", steps, least=1, most=10**7))
        self.starts = whole_number("starts", starts, least=1, most=MOST_STARTS)
        if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise TypeError(f"optimizer must be an Optax transformation, such as optax.adam(0.05), not {optimizer!r}.")
        if is_traced((inputs, key)):
            raise TypeError(
                "calibrate cannot run under jit, vmap or grad. Use calibrate_many, or write a loop with unconstrain."
            )
        self.seed = [0, 0] if key is None else np.asarray(key_words(key)).tolist()
        if float_dtype() != np.float64:
            _warn_of_32_bits()

    def fit(self, problem: Problem) -> Fit:
        return self.finish(problem, self.search([problem])[0])

    def fit_list(self, model: Any, losses: Sequence[AbstractLoss], problem_of: Posing) -> tuple[list[Fit], range]:
        """The fits, and the numbers of those that may not have converged."""
        length = max((loss._length() for loss in losses), default=0)
        models = [model] * len(losses) if isinstance(model, AbstractModel) else model
        if len(models) != len(losses):
            raise ValueError(f"There are {len(models)} models for {len(losses)} losses. Give one, or one for each.")
        fits: dict[int, Fit] = {}
        problems, problem = {}, None
        for number, (start, loss) in enumerate(zip(models, losses, strict=True)):
            try:
                problem = problem_of(start, loss._padded(length), problem if start is model else None)
                problems[number] = problem
            except ValueError as error:
                fits[number] = _failed(start, error)
        fits |= self.fit_all(problems)
        return Fits(fits[number] for number in range(len(fits))), range(len(fits))

    def fit_all(self, problems: Mapping[Key, Problem]) -> dict[Key, Fit]:
        """Those of one structure are searched as one batch. A fit that fails says why."""
        batches: dict[Any, dict[Key, Problem]] = collections.defaultdict(dict)
        fits, builds = {}, {id(problem.build): problem.build for problem in problems.values()}
        structures = {number: _structure(build) for number, build in builds.items()}
        for key, problem in problems.items():
            batches[structures[id(problem.build)], _structure(problem.loss)][key] = problem
        for batch in batches.values():
            for (key, problem), outcomes in zip(batch.items(), self.search(list(batch.values())), strict=True):
                try:
                    fits[key] = self.finish(problem, outcomes)
                except ValueError as error:
                    fits[key] = _failed(problem.build.model, error)
        return fits

    def fit_rows(self, model: Any, loss: AbstractLoss, problem_of: Posing) -> tuple[Sequence[Fit], Iterable[int]]:
        """The same for a loss with a leading axis. A member takes no Python until it is read or checked."""
        rows, (leaves, structure) = rows_of(loss), jax.tree.flatten(loss)
        size = next(len(stacked) for stacked in rows if stacked is not None)

        def member(number: int) -> AbstractLoss:
            pairs = zip(leaves, rows, strict=True)
            return structure.unflatten([leaf if stacked is None else stacked[number, ...] for leaf, stacked in pairs])

        like = None
        for number in range(size if isinstance(model, AbstractModel) else 0):
            with contextlib.suppress(ValueError):
                like = problem_of(model, member(number), None)
                break
        if like is None or not like.serves_other_data:
            return self.fit_list(model, [member(number) for number in range(size)], problem_of)
        batch = Batch(like, [None] * len(jax.tree.leaves(like.build)) + rows, size)
        searched = batch.search(self._offsets(like), self.optimizer, self.steps, self.mesh, self.on_done)
        outcomes = _by_member(searched)

        def fit(number: int) -> Fit:
            try:
                return self.finish(problem_of(model, member(number), like), outcomes(number))
            except ValueError as error:
                return _failed(model, error)

        best = np.take_along_axis(np.asarray(searched.checked), np.argmin(searched.value, axis=1)[:, None], 1)
        return Lazy(fit, size), np.flatnonzero(~np.isfinite(best)).tolist()

    def search(self, problems: Sequence[Problem]) -> list[list[Outcome]]:
        """For problems of one structure, the outcome of each start."""
        offsets, tasks = self._offsets(problems[0]), len(problems) * self.starts
        if tasks > 1 and (tasks >= _MANY or self.mesh is not None or not on_cpu()):
            searched = Batch.of(problems).search(offsets, self.optimizer, self.steps, self.mesh, self.on_done)
            return list(map(_by_member(searched), range(len(problems))))
        outcomes = self._on_cores([(problem, offset) for problem in problems for offset in offsets])
        return [outcomes[first : first + self.starts] for first in range(0, len(outcomes), self.starts)]

    def _offsets(self, problem: Problem) -> np.ndarray:
        offsets = np.random.default_rng(self.seed).normal(size=(self.starts, problem.build.size()))
        offsets[0] = 0
        return offsets.astype(float_dtype())

    def _on_cores(self, tasks: list[tuple[Problem, np.ndarray]]) -> list[Outcome]:
        def outcome(task: tuple[Problem, np.ndarray]) -> Outcome:
            result = self._once(task[0].build, *task)
            self.on_done(1)
            return result

        if len(tasks) == 1:
            return [outcome(tasks[0])]
        # A search of no steps compiles for all of them.
        problem, offset = tasks[0]
        search(problem.build, problem.loss, offset, self.optimizer, self.steps.spent())
        return on_all_cores(outcome, tasks)

    def finish(self, problem: Problem, outcomes: list[Outcome]) -> Fit:
        return problem.finish(outcomes, lambda build: self._once(build, problem))

    def _once(self, build: Builder, problem: Problem, offset: np.ndarray | None = None) -> Outcome:
        offset = np.zeros(build.size(), float_dtype()) if offset is None else offset
        outcome = search(build, problem.loss, offset, self.optimizer, self.steps)
        # The values stay where they are, to become the model's own arrays.
        return jax.tree.map(np.asarray, outcome._replace(values={}))._replace(values=outcome.values)


def _by_member(outcomes: Outcome) -> Callable[[int], list[Outcome]]:
    leaves, structure = jax.tree.flatten(outcomes)
    return lambda number: [structure.unflatten(row) for row in zip(*(leaf[number] for leaf in leaves), strict=True)]


def _structure(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)


def _failed(start: Model, error: ValueError) -> Fit[Model]:
    numbers = {"loss": np.nan, "steps": 0, "trace": np.zeros(0), "start_losses": np.zeros(0)}
    return Fit(model=start, start=start, converged=False, message=str(error), free=(), **numbers)


@functools.cache
def _warn_of_32_bits() -> None:
    warnings.warn(
        'Calibrating in 32-bit floats, which limits the accuracy. For 64, call jax.config.update("jax_enable_x64", '
        "True) before building the model.",
        stacklevel=4,
    )
