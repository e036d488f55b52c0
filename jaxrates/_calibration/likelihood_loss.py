"""The likelihood of a history, and what it says about the regimes."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import Floats, Numbers, Scalar, as_floats, is_traced, nan_unless, on_host, require
from .._core.parameters import checked
from .._engines.filter import Filtered
from .._engines.node import Node
from .._market.history import History
from .._models.base import AbstractModel, system_of
from .._models.built_in import starting_from
from .constraints import Model
from .criteria import Likelihood
from .losses import AbstractLoss, checked_weights
from .moment_loss import MomentLoss
from .observations import Observations
from .windows import Ranks

_IMPOSSIBLE = "The model gives this history no finite likelihood. Every sigma must be above zero."
_COLLAPSED = 1e-4


class LikelihoodLoss(AbstractLoss):
    """The negative log-likelihood per observed step, for `Vasicek`, `CIR`, `MeanRevertingLognormal` and `SemiMarkov`.

    It is that of each rate given the one before, over the steps that `History.counted` marks. A regime
    holds for whole steps. `weights` has a number for each step, by which its log density is multiplied.
    `correct_averaging` takes the history for averages, and allows for how little those move.
    """

    _history: Observations
    _weights: Float[Array, " steps"]

    _uses_history = True

    def __init__(self, history: History, *, weights: Numbers | None = None, correct_averaging: bool = False) -> None:
        self._history = Observations(history, "LikelihoodLoss", correct_averaging)
        seen = history.counted
        given = 1.0 if weights is None else checked_weights(weights, len(seen), "steps") * seen
        self._weights = as_floats("weights", checked_weights(given * seen, len(seen), "steps"))

    def log_likelihood(self, model: AbstractModel) -> Scalar:
        """The sum over all observed steps."""
        self._check(model)
        return self._ask(_log_likelihood, model)

    def filtered(self, model: AbstractModel) -> Float[Array, "steps regimes"]:
        """The chance of each regime in each step, given the rates up to the end of that step."""
        self._check(model)
        return self._ask(_filter, model).chances

    def smoothed(self, model: AbstractModel) -> Float[Array, "steps regimes"]:
        """The same, given the whole history."""
        self._check(model)
        return self._ask(_smoothed, model)

    def at_last_date(self, model: Model) -> Model:
        """`model` from the history's last rate, with each regime's chance then, and the law of its age."""
        self._check(model)
        last = self._history.rates[-1]
        if not is_traced(last) and np.isnan(last):
            raise ValueError("The history's last rate is missing. End the history on a date that has one.")
        found = self._ask(_filter, model)
        return starting_from(model, Node(time=0, factors=on_host(last)[None], regime=found.regime, age=found.age))

    def _ask(self, kernel: Any, model: AbstractModel) -> Any:
        model, valid = checked(model)
        found = kernel(self, model)
        possible = abs(on_host(jax.tree.leaves(found)[0])) < np.inf
        return nan_unless(valid & require([(possible, _IMPOSSIBLE)]), found)

    def _log_densities(self, model: AbstractModel) -> Float[Array, "steps regimes"]:
        rates, counted = self._history.rates, self._weights > 0
        before, after = (jnp.where(counted, ends, ends[counted.argmax()]) for ends in (rates[:-1], rates[1:]))
        return self._weights[:, None] * system_of(model).log_densities(before, after, self._history.lag)

    def _value(self, model: AbstractModel) -> Scalar:
        return -self._ask(_log_likelihood, model) / self._weights.sum()

    def _check(self, model: AbstractModel) -> None:
        self._history.require_positive_for(model)
        if not is_traced(self):
            system_of(model).check_history(np.asarray(self._history.rates), self._history.when)

    def _criterion(self) -> Likelihood:
        return Likelihood(self)

    def _observations(self) -> Scalar:
        return on_host(self._weights).sum()

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        # Rates that repeat let a regime with no noise have an infinite likelihood.
        changes = abs(np.diff(np.asarray(self._history.rates)))
        if np.log(_COLLAPSED * changes[changes > 0].min()) < -_peak(self, model):
            return ""
        return (
            "The likelihood has no maximum here: a sigma falls to zero on steps that the model meets exactly. "
            "Give sigma a lower bound, or use more data."
        )

    def _window_ranks(self, model: AbstractModel) -> list[Ranks]:
        return MomentLoss._of(self._history)._window_ranks(model)

    def _notes(self) -> list[str]:
        return self._history.notes()


@eqx.filter_jit
def _filter(loss: LikelihoodLoss, model: AbstractModel) -> Filtered:
    return system_of(model).chain.filter(loss._log_densities(model), loss._history.dt)


@eqx.filter_jit
def _log_likelihood(loss: LikelihoodLoss, model: AbstractModel) -> Scalar:
    return _filter(loss, model).log_likelihood


@eqx.filter_jit
def _smoothed(loss: LikelihoodLoss, model: AbstractModel) -> Floats:
    # The log-likelihood moves with a log density by the chance that it applies.
    chain = system_of(model).chain
    return jax.grad(lambda logs: chain.filter(logs, loss._history.dt).log_likelihood)(loss._log_densities(model))


@eqx.filter_jit
def _peak(loss: LikelihoodLoss, model: AbstractModel) -> Scalar:
    return (loss._log_densities(model) / jnp.where(loss._weights > 0, loss._weights, 1)[:, None]).max()
