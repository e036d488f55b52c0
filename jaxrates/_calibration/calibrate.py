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

from .._core.arguments import float_dtype, is_traced, whole_number
from .._core.resources import on_cpu
from .._core.threads import on_all_cores, rehearsing
from .._models.base import AbstractModel
from .._numerics.draws import key_words
from .._numerics.sharding import require_mesh
from .constraints import Bounds, Builder, Model, Priors
from .fit import Fit, listed
from .losses import as_loss
from .problem import Problem
from .search import Budget, Outcome, search, search_batch

_CHECKED: set[int] = set()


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
    - `free`, `bounds`: as for `unconstrain`. A loss on a curve frees today's rate too.
    - `priors`: by a parameter's path, a function from its value to a log density. The fit is then the mode of the
        posterior, in which the loss counts as it does in `log_posterior`.
    - `optimizer`: any Optax transformation. By default it is Levenberg–Marquardt for a sum of squares, a damped
        Newton's method for a likelihood, and L-BFGS otherwise.
    - `steps`: the most that the search may take.
    - `starts`, `key`: the number of starts, and the key that scatters the others around `model`.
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
    problem = Problem.of(model, as_loss(loss), free, bounds, priors)
    (outcomes,) = runner.search([problem])
    fit = runner.finish(problem, outcomes)
    if not fit.converged:
        warnings.warn(fit.message, stacklevel=2)
    return fit


def calibrate_many(
    model: Model | Sequence[Model],
    losses: Iterable[Callable[[Any], Any]],
    *,
    free: Iterable[str] | None = None,
    bounds: Bounds | None = None,
    priors: Priors | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 1000,
    starts: int = 1,
    key: PRNGKeyArray | None = None,
    mesh: Mesh | None = None,
) -> list[Fit[Model]]:
    """`calibrate` for each of several losses, on all cores or devices. Losses of one kind compile once.

    **Arguments:**

    - `model`: one start for all the losses, or a list with one for each.
    - `losses`: each as for `calibrate`. Curves may have different maturities.
    - `free`, `bounds`, `priors`, `optimizer`, `steps`, `starts`, `key`, `mesh`: as for `calibrate`, and the same for
        all.

    **Returns:** a `Fit` for each loss, in order. One that fails keeps its start, has a NaN `loss`, and gives the reason
    in `message`. One warning names all that did not converge.

    **Raises:** `ValueError` if every fit fails for the same reason.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> losses = [jxr.BondPriceLoss(jxr.Curve.from_zero_rates([years], [0.04])) for years in (10, 30)]
    >>> [round(float(fit.model.level), 4) for fit in jxr.calibrate_many(model, losses, free=["level"])]
    [0.0595, 0.0485]
    """
    objectives = [as_loss(loss) for loss in losses]
    length = max((loss._length() for loss in objectives), default=0)
    objectives = [loss._padded(length) for loss in objectives]
    models: list[Any] = [model] * len(objectives) if isinstance(model, AbstractModel) else list(model)
    if len(models) != len(objectives):
        raise ValueError(f"There are {len(models)} models for {len(objectives)} losses. Give one, or one for each.")
    runner = _Runner(optimizer, steps, starts, key, mesh, (models, objectives))
    names = free if free is None or isinstance(free, str) else list(free)
    fits: dict[int, Fit] = {}
    batches: dict[Any, dict[int, Problem]] = collections.defaultdict(dict)
    problem = None
    for number, (start, loss) in enumerate(zip(models, objectives, strict=True)):
        try:
            like = problem if isinstance(model, AbstractModel) else None
            problem = Problem.of(start, loss, names, bounds, priors, like)
            batches[_structure(problem)][number] = problem
        except ValueError as error:
            fits[number] = _failed(start, error)
    if len(fits) > 1 and not batches and len({fit.message for fit in fits.values()}) == 1:
        raise ValueError(fits[0].message)
    for problems in batches.values():
        for (number, problem), outcomes in zip(problems.items(), runner.search(list(problems.values())), strict=True):
            try:
                fits[number] = runner.finish(problem, outcomes)
            except ValueError as error:
                fits[number] = _failed(models[number], error)
    if unfinished := sorted(number for number, fit in fits.items() if not fit.converged):
        warnings.warn(
            f"{len(unfinished)} of {len(fits)} fits did not converge: {listed([str(n) for n in unfinished])}. "
            f"Each says why in its message. The first: {fits[unfinished[0]].message}",
            stacklevel=2,
        )
    return [fits[number] for number in range(len(fits))]


class _Runner:
    def __init__(
        self, optimizer: Any, steps: int, starts: int, key: PRNGKeyArray | None, mesh: Mesh | None, inputs: Any
    ) -> None:
        require_mesh(mesh)
        self.mesh = mesh
        self.optimizer, self.steps = optimizer, Budget(whole_number("steps", steps, least=1))
        self.starts = whole_number("starts", starts, least=1)
        if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
            raise TypeError(f"optimizer must be an Optax transformation, such as optax.adam(0.05), not {optimizer!r}.")
        if is_traced((inputs, key)):
            raise TypeError(
                "calibrate cannot run under jit, vmap or grad. Use calibrate_many, or write a loop with unconstrain."
            )
        self.seed = [0, 0] if key is None else np.asarray(key_words(key)).tolist()
        if float_dtype() != np.float64:
            _warn_of_32_bits()

    def search(self, problems: Sequence[Problem]) -> list[list[Outcome]]:
        """For problems of one structure, the outcome of each start."""
        offsets = (
            np.random.default_rng(self.seed).normal(size=(self.starts, problems[0].build.size())).astype(float_dtype())
        )
        offsets[0] = 0
        if (self.mesh is None and on_cpu()) or len(problems) * self.starts == 1:
            with self._checking_ahead(problems[0], offsets[0]):
                outcomes = self._on_cores([(problem, offset) for problem in problems for offset in offsets])
        else:
            outcomes = self._as_batch(problems, offsets)
        return [outcomes[first : first + self.starts] for first in range(0, len(outcomes), self.starts)]

    def _on_cores(self, tasks: list[tuple[Problem, np.ndarray]]) -> list[Outcome]:
        def outcome(task: tuple[Problem, np.ndarray]) -> Outcome:
            return self._once(task[0].build, *task)

        if len(tasks) == 1:
            return [outcome(tasks[0])]
        # A search of no steps compiles for all of them.
        problem, offset = tasks[0]
        search(problem.build, problem.loss, offset, self.optimizer, self.steps.spent())
        return on_all_cores(outcome, tasks)

    def _as_batch(self, problems: Sequence[Problem], offsets: np.ndarray) -> list[Outcome]:
        rows = [eqx.filter((problem.build, problem.loss), eqx.is_array) for problem in problems]
        arrays = jax.tree.map(lambda *leaves: np.repeat(np.stack(leaves), self.starts, axis=0), *rows)
        builds, losses = eqx.combine(arrays, (problems[0].build, problems[0].loss))
        tiled: Any = np.tile(offsets, (len(problems), 1))
        found = jax.device_get(search_batch(builds, losses, tiled, self.optimizer, self.steps, self.mesh))
        leaves, structure = jax.tree.flatten(found)
        return [structure.unflatten(row) for row in zip(*leaves, strict=True)]

    def finish(self, problem: Problem, outcomes: list[Outcome]) -> Fit:
        return problem.finish(outcomes, lambda build: self._once(build, problem))

    def _once(self, build: Builder, problem: Problem, offset: np.ndarray | None = None) -> Outcome:
        offset = np.zeros(build.size(), float_dtype()) if offset is None else offset
        found = search(build, problem.loss, offset, self.optimizer, self.steps)
        # The values stay where they are, to become the model's own arrays.
        return jax.tree.map(np.asarray, found._replace(values={}))._replace(values=found.values)

    def _checking_ahead(self, problem: Problem, offset: np.ndarray) -> contextlib.AbstractContextManager:
        """The check of a result needs code of its own. The first time, that compiles beside the search."""
        if (structure := hash(_structure(problem)[0])) in _CHECKED or problem.loss._may_number_regimes:
            return contextlib.nullcontext()
        _CHECKED.add(structure)
        # Two threads that trace at once take longer than one after the other.
        search.trace(problem.build, problem.loss, offset, self.optimizer, self.steps)
        return rehearsing(lambda: problem.loss(problem.build.model))


def _structure(problem: Problem) -> Any:
    leaves, structure = jax.tree.flatten((problem.build, problem.loss))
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
