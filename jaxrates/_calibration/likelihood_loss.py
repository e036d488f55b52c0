"""The likelihood of a history, and what it says about the regimes."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import Floats, Numbers, Scalar, as_floats, is_traced, nan_unless, on_host, require
from .._core.domains import PROBABILITIES
from .._core.parameters import checked
from .._engines.filter import NEVER, Filtered, Observed
from .._engines.node import Node
from .._market.history import History
from .._models.base import AbstractModel, system_of
from .._models.built_in import starting_from
from .._models.regimes import as_probabilities, require_shapes
from .._numerics.compiling import of_small_kernels
from .constraints import Model
from .criteria import Likelihood
from .losses import AbstractLoss, checked_weights
from .moment_loss import MomentLoss
from .observations import NO_REVERSION, Observations
from .windows import Ranks

_IMPOSSIBLE = (
    "The model gives this history no finite likelihood. Every sigma must be above zero, and every rate within its "
    "reach."
)
_COLLAPSED = 1e-4


class LikelihoodLoss(AbstractLoss):
    """The negative log-likelihood of a history, per observed step.

    It is that of each rate given the one before, over the steps that `History.counted` marks. A regime holds for whole
    steps. Every built-in model has one but the general diffusions, `FittedToCurve`, and those that depend on time.

    **Arguments:**

    - `history`: a `History`.
    - `weights`: a number for each step, by which its log density is multiplied.
    - `correct_averaging`: take the history for averages, and allow for how little those move. By default it does so if
        you said that the history holds averages.
    - `first_regime`: the regime at the first date, as an index or as probabilities. By default it has its long-run
        law or, if some regime is left for good or cannot be reached, all are equally likely.

    **Example:**

    >>> import jaxrates as jxr
    >>> loss = jxr.LikelihoodLoss(jxr.History(rates=[0.03, 0.04, 0.035], dt=1))
    >>> print(f"{loss.log_likelihood(jxr.Vasicek(r0=0.03, speed=0.0, level=0.0, sigma=0.01)):.3f}")
    6.747
    """

    _history: Observations
    _weights: Float[Array, " steps"]
    _first_regime: Floats | None

    _uses_history = True

    def __init__(
        self,
        history: History,
        *,
        weights: Numbers | None = None,
        correct_averaging: bool | None = None,
        first_regime: Numbers | None = None,
    ) -> None:
        self._history = Observations(history, "LikelihoodLoss", correct_averaging)
        seen = history.counted
        given = 1.0 if weights is None else checked_weights(weights, len(seen), "steps") * seen
        self._weights = as_floats("weights", checked_weights(given * seen, len(seen), "steps"))
        self._first_regime = None if first_regime is None else as_floats("first_regime", first_regime)

    def log_likelihood(self, model: AbstractModel) -> Scalar:
        """The sum over all observed steps."""
        self._check(model)
        return self._ask(_log_likelihood, model)[0]

    def filtered(self, model: AbstractModel) -> Float[Array, "steps regimes"]:
        """The chance of each regime in each step, given the rates up to the end of that step.

        For `RandomizedRegimes`, column n is the chance that the level has held for n earlier steps of the history.
        """
        self._check(model)
        return self._ask(_filter, model)[1].chances

    def smoothed(self, model: AbstractModel) -> Float[Array, "steps regimes"]:
        """The same, given the whole history."""
        self._check(model)
        return self._ask(_smoothed, model)[1]

    def at_last_date(self, model: Model) -> Model:
        """`model` from the history's last rate, with the law then of its regime, its age and any random level.

        `QuadraticRegimes` starts in its likeliest regime, since each has a state of its own for that rate.
        """
        self._check(model)
        last = self._history.rates
        if not is_traced(last) and np.isnan(np.asarray(last)[-1]):
            raise ValueError("The history's last rate is missing. End the history on a date that has one.")
        return starting_from(model, self._ask(_last_node, model)[1])

    def _ask(self, kernel: Any, model: AbstractModel) -> Any:
        """A kernel gives the log-likelihood first."""
        model, valid = checked(model)
        found = kernel(self, model)
        return nan_unless(valid & require([(abs(on_host(found[0])) < -NEVER / 1e6, _IMPOSSIBLE)]), found)

    def _observed(self, model: AbstractModel) -> Observed:
        given, count = self._first_regime, system_of(model).chain.regimes
        return self._history.observed(self._weights, None if given is None else as_probabilities(given, count))

    def _value(self, model: AbstractModel) -> Scalar:
        return -self._ask(_log_likelihood, model)[0] / self._weights.sum()

    def _check(self, model: AbstractModel) -> None:
        self._history.require_positive_for(model)
        if is_traced(self):
            return
        system = system_of(model)
        system.check_history(np.asarray(self._history.rates), self._history.dt, self._history.when)
        if (given := self._observed(model).first_regime) is not None:
            require_shapes(system.chain.regimes, {"first_regime": given.shape}, (1,))
            require(PROBABILITIES.conditions("first_regime", given))

    def _criterion(self) -> Likelihood:
        return Likelihood(self)

    def _observations(self) -> Scalar:
        return on_host(self._weights).sum()

    def _precision(self, model: AbstractModel) -> Scalar:
        return self._observations()

    def _only_history(self) -> Observations:
        return self._history

    @property
    def _may_number_regimes(self) -> bool:
        return self._first_regime is not None

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        rates, levels = np.asarray(self._history.rates), system_of(model).process.levels()
        # Rates that repeat let a regime with no noise have an infinite likelihood.
        changes = abs(np.diff(rates))
        if np.log(_COLLAPSED * changes[changes > 0].min()) >= -_peak(self, model):
            return (
                "The likelihood has no maximum here: the noise in the rate falls to zero on steps that the model meets "
                "exactly. Give sigma a lower bound, or use more data."
            )
        lowest, highest = np.nanmin(rates), np.nanmax(rates)
        is_far = levels is not None and np.all(abs(2 * np.asarray(levels) - lowest - highest) > 2 * (highest - lowest))
        return NO_REVERSION if is_far and self._history.only_trends() else ""

    def _window_ranks(self, model: AbstractModel) -> list[Ranks]:
        return MomentLoss(self._history)._window_ranks(model)

    def _notes(self) -> list[str]:
        return self._history.notes()


@of_small_kernels
def _filter(loss: LikelihoodLoss, model: AbstractModel, tilt: Floats | float = 0.0) -> tuple[Scalar, Filtered]:
    found = system_of(model).filter(loss._observed(model)._replace(tilt=tilt), loss._history.dt)
    return found.log_likelihoods.sum(), found._replace(node=jax.tree.map(jnp.nan_to_num, found.node))


@of_small_kernels
def _log_likelihood(loss: LikelihoodLoss, model: AbstractModel) -> tuple[Scalar, Scalar]:
    """With the highest log density of any one step."""
    total, found = _filter(loss, model)
    return total, (found.log_likelihoods / jnp.where(loss._weights > 0, loss._weights, 1)).max()


def _peak(loss: LikelihoodLoss, model: AbstractModel) -> float:
    return float(_log_likelihood(loss, model)[1])


def _last_node(loss: LikelihoodLoss, model: AbstractModel) -> tuple[Scalar, Node]:
    total, found = _filter(loss, model)
    return total, found.node


@of_small_kernels
def _smoothed(loss: LikelihoodLoss, model: AbstractModel) -> tuple[Scalar, Floats]:
    shape = eqx.filter_eval_shape(_filter, loss, model)[1].chances.shape
    return jax.value_and_grad(lambda tilt: _filter(loss, model, tilt)[0])(jnp.zeros(shape))
