"""The likelihood of a history of the rate."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.arguments import (
    Floats,
    Numbers,
    Scalar,
    Traced,
    arrays_for,
    as_floats,
    is_traced,
    nan_unless,
    on_host,
    require,
)
from ..._engines.filter import Filtered, Observed
from ..._engines.node import Node
from ..._engines.system import System
from ..._market.history import History
from ..._models.base import AbstractModel, system_of
from ..._models.built_in import starting_from, with_fields
from ..._numerics.compiling import compiled
from .base import AbstractLoss, checked_weights
from .moments import MomentLoss
from .observations import NO_REVERSION, Observations
from .windows import Ranks

_COLLAPSED = 1e-4


class RateLikelihood(AbstractLoss):
    """Each method that takes the probabilities of the first regime gives the log-likelihood first."""

    history: Observations
    weights: Float[Array, " steps"]

    def __init__(self, history: History, weights: Numbers | None, correct_averaging: bool | None) -> None:
        self.history = Observations(history, "LikelihoodLoss", correct_averaging)
        seen = history.counted
        used: Any = seen * (1.0 if weights is None else checked_weights(weights, len(seen), "steps"))
        is_concrete = not is_traced((history, used))
        used = checked_weights(used, len(seen), "steps") if is_concrete else nan_unless((used > 0).any(), used)
        self.weights = as_floats("weights", used)

    def total(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Scalar]:
        """With what the loss adds to the negative log-likelihood."""
        return _total(self, model, first)[0], np.zeros(())  # pyright: ignore[reportReturnType]

    def filtered(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Floats]:
        total, filtered = _filter(self, model, first)
        return total, filtered.probabilities

    def smoothed(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Floats]:
        return _smoothed(self, model, first)

    def last_node(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Node]:
        last = on_host(self.history.rates)[-1:]
        has_last = Traced(~jnp.isnan(last)) if is_traced(last) else ~np.isnan(last)
        valid = require([(has_last, "The history's last rate is missing. End the history on a date that has one.")])
        total, filtered = _filter(self, model, first)
        return nan_unless(valid, total), filtered.node

    def node_at(self, model: AbstractModel, row: Any) -> Node:
        """From the dates up to this one, which move to the end. Before them the regimes keep their long-run law."""
        observed, shift = self.history.observed(self.weights), len(self.weights) - row
        rates = jnp.where(jnp.arange(len(observed.rates)) < shift, observed.rates[row], jnp.roll(observed.rates, shift))
        weights = jnp.where(jnp.arange(len(self.weights)) < shift, 0, jnp.roll(self.weights, shift))
        return system_of(model).filter(observed._replace(rates=rates, weights=weights), self.history.dt).node

    def terms(self, model: AbstractModel, first: Floats | None) -> Floats:
        """Of the log-likelihood, by step."""
        return _filter(self, model, first)[1].log_likelihoods

    def values(self) -> np.ndarray:
        return np.asarray(self.history.rates)

    def simulated(self, model: AbstractModel, key: PRNGKeyArray, count: int) -> np.ndarray:
        observed = self.history.observed(self.weights)
        return np.asarray(histories_like(model, observed, self.history.dt, float(observed.lag), key, count))

    def on(self, values: np.ndarray) -> "RateLikelihood":
        return with_fields(self, history=with_fields(self.history, rates=values, suspects=()))

    def faults(self, model: AbstractModel, first: Floats | None) -> tuple[Any, Any]:
        """Whether the volatility has collapsed, and whether every level is far from the history."""
        rates, levels = on_host(self.history.rates), system_of(model).process.levels()
        xp = arrays_for(rates, levels)
        # Rates that repeat let a regime with no volatility have an infinite likelihood.
        changes = abs(xp.diff(rates))
        least, peak = xp.where(changes > 0, changes, np.inf).min(), on_host(_total(self, model, first)[1])
        lowest, highest = xp.nanmin(rates), xp.nanmax(rates)
        is_far = levels is not None and (abs(2 * on_host(levels) - lowest - highest) > 2 * (highest - lowest)).all()
        return xp.log(_COLLAPSED * least) >= -peak, is_far

    def why_no_fit(self, model: AbstractModel, first: Floats | None) -> str:
        has_collapsed, is_far = self.faults(model, first)
        if has_collapsed:
            return (
                "The likelihood has no maximum here: the volatility of the rate falls to zero on steps that the "
                "model meets exactly. Give sigma a lower bound, or use more data."
            )
        return NO_REVERSION if is_far and self.history.only_trends() else ""

    def _check(self, model: AbstractModel) -> None:
        self.history.check_for(system_of(model))
        # What concerns the step and the length is known while the rates are traced.
        rates = np.full(self.history.rates.shape, np.nan) if is_traced(self) else np.asarray(self.history.rates)
        system_of(model).check_history(rates, self.history.dt, self.history.when)

    def _as_window(self, length: int) -> "RateLikelihood":
        weights = np.pad(self.weights, (0, length - 1 - len(self.weights)))
        return with_fields(self, history=self.history.as_window(length), weights=weights)

    def _observations(self) -> Scalar:
        return on_host(self.weights).sum()

    def _only_history(self) -> Observations:
        return self.history

    def _window_ranks(self, model: AbstractModel) -> list[Ranks]:
        return MomentLoss(self.history)._window_ranks(model)

    def _suspects(self) -> tuple[str, ...]:
        return self.history.suspects

    def _highest_rate(self) -> float:
        return self.history.highest()

    def _notes(self) -> list[str]:
        return self.history.notes()


def histories_like(
    model: AbstractModel, observed: Observed, dt: float, lag: float, key: PRNGKeyArray, count: int
) -> Float[Array, "histories dates"]:
    """They start from the observed first rate, and lack the same dates."""
    first = observed.rates[jnp.isnan(observed.rates).argmin()]
    at_start = observed._replace(rates=jnp.full(2, first), weights=jnp.zeros(1))
    start = starting_from(model, compiled(System.filter)(system_of(model), at_start, dt).node)
    return start.simulate(key, paths=count, years=len(observed.weights) * lag, dt=lag).rates + 0 * observed.rates


@compiled
def _filter(
    data: RateLikelihood, model: AbstractModel, first: Floats | None, tilt: Floats | float = 0.0
) -> tuple[Scalar, Filtered]:
    filtered = system_of(model).filter(data.history.observed(data.weights, first)._replace(tilt=tilt), data.history.dt)
    return filtered.log_likelihoods.sum(), filtered._replace(node=jax.tree.map(jnp.nan_to_num, filtered.node))


@compiled
def _total(data: RateLikelihood, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Scalar]:
    """With the highest log density of any one step."""
    total, filtered = _filter(data, model, first)
    return total, (filtered.log_likelihoods / jnp.where(data.weights > 0, data.weights, 1)).max()


@compiled
def _smoothed(data: RateLikelihood, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Floats]:
    shape = eqx.filter_eval_shape(_filter, data, model, first)[1].probabilities.shape
    return jax.value_and_grad(lambda tilt: _filter(data, model, first, tilt)[0])(jnp.zeros(shape))
