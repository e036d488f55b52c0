"""Fit a model to a loss, or to many."""

import collections
import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import optax
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from ..._core.arguments import float_dtype, is_traced, whole_number
from ..._core.resources import on_cpu
from ..._core.threads import on_all_cores
from ..._market.series import with_concrete_series
from ..._models.base import AbstractModel
from ..._numerics.draws import key_words
from ..._numerics.sharding import require_mesh
from ..constraints import Bounds, Builder, Model, Priors, named_as_free
from ..fit import Fit, listed
from ..losses.base import AbstractLoss, as_loss
from .batch import Batch, Lazy, rows_of
from .loop import Budget, Outcome, search
from .problem import Problem

Posing = Callable[[Any, AbstractLoss, Problem | None], Problem]

MOST_STARTS = 10_000
_MANY = 32
"""Fewer searches than this share the program of a single one, which saves a compilation."""


def calibrate(
    model: Model,
    loss: Callable[[Any], Any],
    *,
    free: Iterable[str] | None = None,
    bounds: Bounds | None = None,
    priors: Priors | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 1000,
    starts: int = 1,
    key: PRNGKeyArray | None = None,
    mesh: Mesh | None = None,
) -> Fit[Model]:
    """Fit a model: minimise a loss over its free parameters.

    **Arguments:**

    - `model`: where the search starts.
    - `loss`: one of the library's losses, a sum of them, or any JAX function from a model to a number.
    - `free`, `bounds`: as for `unconstrain` with this `loss`. The result's `free` lists the parameters that moved.
    - `priors`: by a parameter's path, a function from its value to a log density. The fit is then the mode of the
        posterior, in which the loss counts as it does in `log_posterior`.
    - `optimizer`: any Optax transformation. By default it is Levenberg–Marquardt for a sum of squares, a damped
        Newton's method for a likelihood, and L-BFGS otherwise.
    - `steps`: the most that the search may take, up to ten million.
    - `starts`, `key`: the number of starts, up to 10,000, and the key that scatters the others around `model`.
    - `mesh`: devices that share the starts between them.

    **Returns:** a `Fit`. One that does not converge warns, and holds its best point.

    **Raises:** `ValueError` for a start that is outside its bounds or has no finite loss, and `TypeError` under `jit`,
    `vmap` or `grad`.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> fit = jxr.calibrate(model, jxr.BondPriceLoss(jxr.Curve.from_zero_rates([10], [0.04])), free=["level"])
    >>> print(f"{fit.model.level:.4f} {fit.model.zero_rate(10):.4f}")
    0.0595 0.0400
    """
    runner = _Runner(optimizer, steps, starts, key, mesh, (model, loss))
    free = named_as_free(model, free)
    problem = Problem.of(model, _own(loss), free, bounds, priors)
    warn_of(problem.loss._suspects())
    (outcomes,) = runner.search([problem])
    fit = runner.finish(problem, outcomes)
    if not fit.converged:
        warnings.warn(fit.message, stacklevel=2)
    return fit


def calibrate_many(
    model: Model | Sequence[Model],
    losses: Iterable[Callable[[Any], Any]] | AbstractLoss,
    *,
    free: Iterable[str] | None = None,
    bounds: Bounds | None = None,
    priors: Priors | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 1000,
    starts: int = 1,
    key: PRNGKeyArray | None = None,
    mesh: Mesh | None = None,
) -> Sequence[Fit[Model]]:
    """`calibrate` for each of several losses, on all cores or devices. Losses of one kind compile once.

    **Arguments:**

    - `model`: one start for all the losses, or a list with one for each.
    - `losses`: a list, each as for `calibrate`, in which curves may have different maturities. Or one loss whose
        arrays have a leading axis, as `jax.vmap` makes, to which a loss for all the members may be added.
    - `free`, `bounds`, `priors`, `optimizer`, `steps`, `starts`, `key`, `mesh`: as for `calibrate`, and the same for
        all.

    **Returns:** a `Fit` for each loss, in order. One that fails keeps its start, has a NaN `loss`, and gives the reason
    in `message`. One warning names all that did not converge. A list gives a list. A loss with a leading axis gives
    a sequence that makes each `Fit` when it is first read.

    **Raises:** `ValueError` if every fit fails for the same reason.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> losses = [jxr.BondPriceLoss(jxr.Curve.from_zero_rates([years], [0.04])) for years in (10, 30)]
    >>> [round(float(fit.model.level), 4) for fit in jxr.calibrate_many(model, losses, free=["level"])]
    [0.0595, 0.0485]
    """
    given = losses if isinstance(losses, AbstractLoss) else [_own(loss) for loss in losses]
    starting = model if isinstance(model, AbstractModel) else list(model)
    runner = _Runner(optimizer, steps, starts, key, mesh, (starting, given))
    names = named_as_free(starting if isinstance(starting, AbstractModel) else next(iter(starting), None), free)

    def problem_of(start: Any, loss: AbstractLoss, like: Problem | None) -> Problem:
        return Problem.of(start, loss, names, bounds, priors, like)

    if isinstance(given, AbstractLoss):
        fits, doubtful = runner.fit_rows(starting, given, problem_of)
    else:
        warn_of(text for loss in given for text in loss._suspects())
        fits, doubtful = runner.fit_list(starting, given, problem_of)
    unfinished = [number for number in doubtful if not fits[number].converged]
    if len(unfinished) == len(fits) > 1 and {(fit.message, fit.free) for fit in fits} == {(fits[0].message, ())}:
        raise ValueError(fits[0].message)
    if unfinished:
        warnings.warn(
            f"{len(unfinished)} of {len(fits)} fits did not converge: {listed([str(n) for n in unfinished])}. "
            f"Each says why in its message. The first: {fits[unfinished[0]].message}",
            stacklevel=2,
        )
    return fits


def warn_of(suspects: Iterable[str]) -> None:
    for text in list(dict.fromkeys(suspects))[:10]:
        warnings.warn(text, stacklevel=3)


def _own(loss: Any) -> AbstractLoss:
    loss = as_loss(loss)
    return with_concrete_series(loss) if loss._may_number_regimes else loss


class _Runner:
    def __init__(
        self, optimizer: Any, steps: int, starts: int, key: PRNGKeyArray | None, mesh: Mesh | None, inputs: Any
    ) -> None:
        require_mesh(mesh)
        self.mesh = mesh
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

    def fit_list(self, model: Any, losses: Sequence[AbstractLoss], problem_of: Posing) -> tuple[list[Fit], range]:
        """The fits, and the numbers of those that may not have converged."""
        length = max((loss._length() for loss in losses), default=0)
        models = [model] * len(losses) if isinstance(model, AbstractModel) else model
        if len(models) != len(losses):
            raise ValueError(f"There are {len(models)} models for {len(losses)} losses. Give one, or one for each.")
        fits: dict[int, Fit] = {}
        batches: dict[Any, dict[int, Problem]] = collections.defaultdict(dict)
        problem, of_build = None, None
        for number, (start, loss) in enumerate(zip(models, losses, strict=True)):
            try:
                last, problem = problem, problem_of(start, loss._padded(length), problem if start is model else None)
                of_build = of_build if last and last.build is problem.build else _structure(problem.build)
                batches[of_build, _structure(problem.loss)][number] = problem
            except ValueError as error:
                fits[number] = _failed(start, error)
        for problems in batches.values():
            for (number, problem), outcomes in zip(problems.items(), self.search(list(problems.values())), strict=True):
                try:
                    fits[number] = self.finish(problem, outcomes)
                except ValueError as error:
                    fits[number] = _failed(models[number], error)
        return [fits[number] for number in range(len(fits))], range(len(fits))

    def fit_rows(self, model: Any, loss: AbstractLoss, problem_of: Posing) -> tuple[Sequence[Fit], Iterable[int]]:
        """The same for a loss with a leading axis. Only a member that is doubtful, or is read, takes any Python."""
        rows, (leaves, structure) = rows_of(loss), jax.tree.flatten(loss)
        size = next(len(found) for found in rows if found is not None)

        def member(number: int) -> AbstractLoss:
            pairs = zip(leaves, rows, strict=True)
            return structure.unflatten([leaf if found is None else found[number, ...] for leaf, found in pairs])

        like = None
        for number in range(size if isinstance(model, AbstractModel) else 0):
            with contextlib.suppress(ValueError):
                like = problem_of(model, member(number), None)
                break
        if like is None or not like.serves_other_data:
            return self.fit_list(model, [member(number) for number in range(size)], problem_of)
        batch = Batch(like, [None] * len(jax.tree.leaves(like.build)) + rows, size)
        found = batch.search(self._offsets(like), self.optimizer, self.steps, self.mesh)
        outcomes = _by_member(found)

        def fit(number: int) -> Fit:
            try:
                return self.finish(problem_of(model, member(number), like), outcomes(number))
            except ValueError as error:
                return _failed(model, error)

        best = np.take_along_axis(np.asarray(found.checked), np.argmin(found.value, axis=1)[:, None], 1)
        return Lazy(fit, size), np.flatnonzero(~np.isfinite(best)).tolist()

    def search(self, problems: Sequence[Problem]) -> list[list[Outcome]]:
        """For problems of one structure, the outcome of each start."""
        offsets, tasks = self._offsets(problems[0]), len(problems) * self.starts
        if tasks > 1 and (tasks >= _MANY or self.mesh is not None or not on_cpu()):
            found = Batch.of(problems).search(offsets, self.optimizer, self.steps, self.mesh)
            return list(map(_by_member(found), range(len(problems))))
        outcomes = self._on_cores([(problem, offset) for problem in problems for offset in offsets])
        return [outcomes[first : first + self.starts] for first in range(0, len(outcomes), self.starts)]

    def _offsets(self, problem: Problem) -> np.ndarray:
        offsets = np.random.default_rng(self.seed).normal(size=(self.starts, problem.build.size()))
        offsets[0] = 0
        return offsets.astype(float_dtype())

    def _on_cores(self, tasks: list[tuple[Problem, np.ndarray]]) -> list[Outcome]:
        def outcome(task: tuple[Problem, np.ndarray]) -> Outcome:
            return self._once(task[0].build, *task)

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
        found = search(build, problem.loss, offset, self.optimizer, self.steps)
        # The values stay where they are, to become the model's own arrays.
        return jax.tree.map(np.asarray, found._replace(values={}))._replace(values=found.values)


def _by_member(found: Outcome) -> Callable[[int], list[Outcome]]:
    leaves, structure = jax.tree.flatten(found)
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
