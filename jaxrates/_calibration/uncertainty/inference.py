"""What else the data allow: intervals for a fit's parameters, and models drawn around it."""

import dataclasses
import warnings
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from ..._core.arguments import as_floats
from ..._core.parameters import parameters, with_values
from ..._models.base import system_of
from ..._numerics.draws import key_words
from ..constraints import Builder, builder
from ..losses.base import AbstractLoss
from .bootstrap import Bootstrap
from .standard_errors import Uncertainty

Intervals = dict[str, tuple[np.ndarray, np.ndarray]]

_MOST_ROUNDS = 500


def normal_intervals(model: Any, errors: dict[str, np.ndarray], level: float) -> Intervals:
    intervals = {}
    for one in (one for one in parameters(model) if one.path in errors):
        margin, value = NormalDist().inv_cdf((1 + level) / 2) * errors[one.path], np.asarray(one.value)
        intervals[one.path] = (value - margin, value + margin)
    return _within_domains(model, intervals)


def bootstrap_intervals(search: Builder, loss: AbstractLoss, level: float, key: PRNGKeyArray, count: int) -> Intervals:
    """For the parameters that have them. It warns if none do."""
    model, history = search.model, loss._only_history()
    try:
        if history is None:
            raise ValueError("Only a fit to one history of the rate, and to nothing else, can be simulated again.")
        observed, system = history.observed(), system_of(model)
        system.check_history(np.asarray(observed.rates), history.dt, history.when)
        if system.chain.filters_ages:
            raise ValueError("Its likelihood needs a filter over ages, which is too slow for so many histories.")
        jax.eval_shape(lambda: system.filter(observed, history.dt))
        # The bounds of a search are no knowledge of the parameters. A test of a level must hold it, and not its drift.
        build = dataclasses.replace(builder(model, search.free, None), as_drift=())
    except (ValueError, NotImplementedError) as reason:
        warnings.warn(f"This fit has no bootstrap, so its intervals are the normal ones. {reason}", stacklevel=3)
        return {}
    return _within_domains(model, Bootstrap(build, observed, history.dt, key, count, level).intervals())


def drawn_models(model: Any, search: Builder, uncertainty: Uncertainty, key: PRNGKeyArray, count: int) -> Any:
    """From the normal law of the estimates, cut to the fit's bounds."""
    random = np.random.default_rng(np.asarray(key_words(key)).tolist())
    fitted = {one.path: one for one in parameters(search.model) if one.path in search.free}
    kept: list[dict[str, np.ndarray]] = []
    for _ in range(_MOST_ROUNDS):
        shifts = uncertainty.shifts(random, max(count, 1000))
        values = {path: np.asarray(one.value) + shifts[path] for path, one in fitted.items()}
        valid = np.ones(max(count, 1000), bool)
        for path, one in fitted.items():
            if (speed := fitted.get(one.puller)) is not None and speed.value.shape in ((), one.value.shape):
                # The data measure the drift, speed times level. So the slower a draw, the less is known of its level.
                slowing = np.asarray(speed.value) / values[speed.path]
                values[path] = np.asarray(one.value) + (shifts[path].T * slowing.T).T
            lower, upper = search.limits(one)
            inside = ((values[path] > lower) & (values[path] <= upper)) | (shifts[path] == 0)
            valid &= inside.reshape(len(valid), -1).all(1)
            if one.domain.kind == "correlations":
                valid &= np.linalg.eigvalsh(values[path])[:, 0] >= 0
        kept.append({path: rows[valid] for path, rows in values.items()})
        if sum(len(part[search.free[0]]) for part in kept) >= count:
            break
    else:
        raise ValueError("The errors are so large that hardly a draw lies within the bounds. Fit with priors.")
    leaves = {
        one.leaf: as_floats(one.path, np.concatenate([part[one.path] for part in kept])[:count])
        for one in parameters(model)
        # A filter may have replaced a parameter that the loss ignores.
        if one.path in fitted and np.array_equal(one.value, fitted[one.path].value)
    }
    return with_values(repeated(model, count), leaves)


def repeated(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda leaf: as_floats("leaf", np.broadcast_to(leaf, (count, *np.shape(leaf)))), tree)


def _within_domains(model: Any, intervals: Intervals) -> Intervals:
    """The limit of 100% on a rate only catches a slip, and ends no interval."""
    clipped = {}
    for one in (one for one in parameters(model) if one.path in intervals):
        lower, upper = np.asarray(one.domain.lower), one.domain.upper
        if one.domain.kind == "rate":
            lower, upper = np.where(lower == -1, -np.inf, lower), np.inf
        lower, upper = np.maximum(lower, one.domain.search[0]), min(upper, one.domain.search[1])
        lower = np.where(np.asarray(one.value) < lower, -np.inf, lower)
        upper = 1 if one.domain.kind == "probabilities" else upper
        clipped[one.path] = tuple(np.clip(end, lower, upper)[()] for end in intervals[one.path])
    return clipped
