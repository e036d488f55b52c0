"""Confidence intervals that invert a simulated test (Hansen 1999).

A value of a parameter is tested with the others at their best given that value, by Neyman's C(α) statistic: its score,
freed of the others' and scaled by the outer product of each step's scores. The statistic's law is that in histories
simulated from those values, so it may be as far from normal as slow reversion makes it. No simulated history is fitted.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.arguments import Floats, as_floats
from ..._core.parameters import Parameter, parameters, with_values
from ..._engines.filter import Observed
from ..._models.base import system_of
from ..._numerics.compiling import compiled
from ..._numerics.linear import product
from ..constraints import Builder
from ..losses.rate_likelihood import histories_like

Vector = Float[np.ndarray, " parameters"]

_DISTANCES = (1.5, 2.5, 4, 7, 14, 40, 200)
"""The values tried, in standard errors from the estimate, until one is rejected."""
_REFINEMENTS, _MOST_STEPS = 4, 60


class _Scores(NamedTuple):
    log_likelihood: Any
    total: Any
    information: Any

    def solved(self, vector: Any) -> tuple[np.ndarray, np.ndarray]:
        """The information's inverse times the vector, and that inverse's diagonal."""
        sizes = np.sqrt(np.diagonal(self.information, 0, -2, -1)) + 1e-150
        scaled = np.nan_to_num(self.information / sizes[..., None] / sizes[..., None, :])
        inverse = np.linalg.inv(scaled + 1e-11 * np.eye(sizes.shape[-1]))
        return (inverse * (vector / sizes)[..., None, :]).sum(-1) / sizes, np.diagonal(
            inverse, 0, -2, -1
        ) / sizes / sizes

    def step(self, moves: np.ndarray) -> np.ndarray:
        """Towards the maximum, in the parameters that move."""
        others = self._replace(information=self.information * moves * moves[:, None])
        with np.errstate(all="ignore"):
            return np.nan_to_num(others.solved(self.total * moves)[0]) * moves

    def statistics(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            step, variances = self.solved(self.total)
            return step / np.sqrt(variances)


@dataclasses.dataclass(frozen=True)
class Bootstrap:
    build: Builder
    observed: Observed
    dt: float
    key: PRNGKeyArray
    histories: int
    level: float

    def intervals(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """By path, for the free parameters that are plain numbers. An end that is never rejected is infinite."""
        theta, scores = self._best(np.asarray(ravel_pytree(self.build.start())[0]), None)
        with np.errstate(over="ignore"):
            errors = np.sqrt(scores.solved(scores.total)[1])
        intervals, position = {}, 0
        for parameter in sorted(self._parameters(theta), key=lambda parameter: parameter.path):
            if parameter.domain.kind in ("number", "rate"):
                ends = [
                    [self._end(theta, parameter, entry, position + entry, errors, side) for side in (-1, 1)]
                    for entry in range(parameter.value.size)
                ]
                intervals[parameter.path] = tuple(np.transpose(ends).reshape(2, *parameter.value.shape))
            position += parameter.value.size
        return intervals

    def _end(self, theta: Vector, parameter: Parameter, entry: int, position: int, errors: Vector, side: int) -> float:
        estimate = float(np.ravel(parameter.value)[entry])
        nudged = self._parameters(theta + 1e-3 * (np.arange(len(theta)) == position))
        slope = 1e3 * abs(np.ravel(next(one.value for one in nudged if one.path == parameter.path))[entry] - estimate)
        error = np.clip(slope * errors[position], 1e-12, max(abs(estimate), 0.1))
        lower, upper = (np.ravel(end)[entry] for end in self.build.limits(parameter))
        edge = lower if side < 0 else upper

        def excess(value: float, theta: Vector) -> tuple[float, Vector]:
            """How far the statistic lies beyond its critical value."""
            values = np.ravel(parameter.value).copy()
            values[entry] = value
            leaf = as_floats(parameter.path, values.reshape(parameter.value.shape))
            moved = dataclasses.replace(self.build, model=with_values(self._model(theta), {parameter.leaf: leaf}))
            theta, scores = self._best(np.concatenate([np.ravel(x) for x in jax.tree.leaves(moved.start())]), position)
            # The other parameters' estimates are biased, a slow speed's most of all, and a first simulation shows how.
            steps = self._simulated(theta).step(np.arange(len(theta)) != position)
            unbiased = theta + np.log(np.clip(1 - np.mean(np.clip(steps, -10, 10), axis=0), 0.02, 3))
            against = -side * self._simulated(unbiased.astype(theta.dtype)).statistics()[:, position]
            if not np.isfinite(against).any():
                return -1.0, theta
            critical = np.nanquantile(against, (1 + self.level) / 2, method="weibull")
            return float(np.nan_to_num(-side * scores.statistics()[position]) - critical), theta

        inside, below = estimate, -2.0
        for distance in _DISTANCES:
            outside = estimate + side * distance * error
            if is_last := side * (outside - edge) >= 0:
                outside = edge + (inside - edge) / 100
            above, tried = excess(outside, theta)
            if above > 0:
                break
            if is_last:
                return side * np.inf
            inside, below, theta = outside, above, tried
        else:
            return side * np.inf
        for _ in range(_REFINEMENTS):
            if min(above, -below) < 0.1 and inside != estimate:
                break
            middle = inside + (outside - inside) * np.clip(below / (below - above), 0.1, 0.9)
            beyond, tried = excess(middle, theta)
            if beyond > 0:
                outside, above = middle, beyond
            else:
                inside, below, theta = middle, beyond, tried
        return inside + (outside - inside) * below / (below - above)

    def _best(self, theta: Vector, held: int | None) -> tuple[Vector, _Scores]:
        """The maximum likelihood, by the method of Berndt, Hall, Hall and Hausman (1974)."""

        def at(theta: Vector) -> _Scores:
            return _Scores(*map(np.asarray, _scores(self.build, theta, self.observed, self.dt)))

        moves, scores, longest = np.arange(len(theta)) != held, at(theta), 1.0
        for _ in range(_MOST_STEPS):
            step = scores.step(moves)
            step /= max(np.median(abs(step[moves])) if moves.any() else 0, 1)
            step = (longest * np.clip(step, -2, 2)).astype(theta.dtype)
            if abs(step @ scores.total) < 1e-4:
                break
            trial = at(theta + step)
            if trial.log_likelihood > scores.log_likelihood and np.isfinite(trial.information).all():
                theta, scores, longest = theta + step, trial, min(2 * longest, 1)
            else:
                longest /= 4
        return theta, scores

    def _simulated(self, theta: Vector) -> _Scores:
        lag = float(np.asarray(self.observed.lag))
        scores = _simulated_scores(self.build, theta, self.observed, self.dt, lag, self.key, self.histories)
        return _Scores(*map(np.asarray, scores))

    def _model(self, theta: Vector) -> Any:
        return _built(self.build, theta)

    def _parameters(self, theta: Vector) -> list[Parameter]:
        return [parameter for parameter in parameters(self._model(theta)) if parameter.path in self.build.free]


@compiled
def _built(build: Builder, theta: Any) -> Any:
    return build(ravel_pytree(build.start())[1](jnp.asarray(theta, float)))


@compiled
def _scores(build: Builder, theta: Any, observed: Observed, dt: float) -> tuple[Floats, Floats, Floats]:
    def terms(theta: Floats) -> tuple[Floats, Floats]:
        logs = system_of(_built(build, theta)).filter(observed, dt).log_likelihoods
        return logs, logs.sum()

    scores, total = jax.jacfwd(terms, has_aux=True)(theta)
    return total, scores.sum(0), product(scores.T, scores)


@compiled
def _simulated_scores(
    build: Builder, theta: Any, observed: Observed, dt: float, lag: float, key: Array, count: int
) -> tuple[Floats, Floats, Floats]:
    paths = histories_like(_built(build, theta), observed, dt, lag, key, count)
    return jax.lax.map(lambda rates: _scores(build, theta, observed._replace(rates=rates), dt), paths)
