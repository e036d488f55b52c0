"""Fit a model to a loss, or to many."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import optax
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from ..._market.series import with_concrete_series
from ..._models.base import AbstractModel
from ..constraints import Bounds, Model, Priors, named_as_free
from ..fit import Fit
from ..losses.base import AbstractLoss, as_loss
from ..summary import listed
from .problem import Problem
from .runner import Runner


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
    runner = Runner(optimizer, steps, starts, key, mesh, (model, loss))
    problem = Problem.of(model, _own(loss), named_as_free(model, free), bounds, priors)
    warn_of(problem.loss._suspects())
    fit = runner.fit(problem)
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
    a sequence that makes each `Fit` when it is first read. The `to_pandas()` of either has a row for each fit.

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
    runner = Runner(optimizer, steps, starts, key, mesh, (starting, given))
    names = named_as_free(starting if isinstance(starting, AbstractModel) else next(iter(starting), None), free)

    def problem_of(start: Any, loss: AbstractLoss, like: Problem | None) -> Problem:
        return Problem.of(start, loss, names, bounds, priors, like)

    if isinstance(given, AbstractLoss):
        fits, unchecked = runner.fit_rows(starting, given, problem_of)
    else:
        warn_of(text for loss in given for text in loss._suspects())
        fits, unchecked = runner.fit_list(starting, given, problem_of)
    unfinished = [number for number in unchecked if not fits[number].converged]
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
