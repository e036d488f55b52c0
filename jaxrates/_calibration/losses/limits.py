"""A loss that is zero where simulated scenarios meet their limits.

A share has no gradient, so each limit is restated as one on a percentile: at least 5% of paths lie below a level just
when the 5th percentile does. A percentile is a weighted mean of the order statistics around it.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from ..._core.arguments import Floats, Scalar, float_dtype, one_of, positive_number, whole_number
from ..._core.files import PathLike
from ..._engines.paths.scenarios import Scenarios
from ..._limits.check import LimitCheck, checked_on_paths
from ..._limits.files import as_limits
from ..._limits.limit import SHARES, Limit, covered, on_a_model, series_of, simulations
from ..._models.base import AbstractModel
from ..._numerics.draws import key_words
from ..._numerics.special import ratio
from .base import AbstractLoss, Comparison, Row

_MARGIN = 2.5
"""In standard errors of the gap between the figure on the search's own paths and that on fresh ones."""
_FRESH_PATHS = 10_000
_POOLED_DATES = 30


class LimitLoss(AbstractLoss):
    """The sum of squared shortfalls from limits on real-world scenarios, in percentage points of the rate.

    It is zero where every limit holds with a margin of 2.5 Monte Carlo errors, and is differentiable: in durations and
    transitions too, by the paths' weights. Its smoothing serves the search only. A fit's verdict comes from exact
    figures on 10,000 fresh paths, at monthly steps or finer.

    **Arguments:**

    - `limits`: each a `Limit`, or the name of a file of them. A figure that is a function must be one of JAX arrays,
        and must weigh its means by `scenarios.weights`.
    - `paths`, `dt`, `key`: of the paths that the search sees. A longer step is quicker.
    - `quotes`: "par" or "zero" yields, for the limits that state none.
    - `start`: a function that moves the model to another date, as `at_last_date` does. By default paths begin where the
        model stands.

    **Example:**

    >>> import jaxrates as jxr
    >>> loss = jxr.LimitLoss([jxr.Limit("percentile", years=10, percent=99, upper=0.2)], dt=10)
    >>> print(loss(jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)))
    0.0
    """

    _start: Any
    _key: UInt32[Array | np.ndarray, " words"]
    _limits: tuple[Limit, ...] = eqx.field(static=True)
    _paths: int = eqx.field(static=True)
    _dt: float = eqx.field(static=True)
    _quotes: str = eqx.field(static=True)

    _is_rough = True

    def __init__(
        self,
        limits: Iterable[Limit] | PathLike,
        *,
        paths: int = 2000,
        dt: float = 1 / 12,
        quotes: str = "par",
        start: Callable[[Any], AbstractModel] | None = None,
        key: PRNGKeyArray | None = None,
    ) -> None:
        self._limits, self._paths = as_limits(limits), whole_number("paths", paths, least=100)
        self._dt, self._quotes = positive_number("dt", dt), one_of("quotes", quotes, ("par", "zero"))
        if start is not None and not callable(start):
            raise TypeError(f"start must be a function from a model to a model, such as at_last_date, not {start!r}.")
        # Commands draw their scenarios from small seeds, and those should be fresh too.
        self._start, self._key = start, np.array([2**31, 0], np.uint32) if key is None else key_words(key)

    def check(self, model: AbstractModel) -> LimitCheck:
        """Check the limits on 10,000 paths that no search has seen, at monthly steps or finer.

        **Arguments:**

        - `model`: any that can simulate the limits' tenors. `start` moves it first.

        **Returns:** the result of `check_limits`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> jxr.LimitLoss([jxr.Limit("percentile", years=5, percent=99, upper=0.1)]).check(model).passed
        True
        """
        options = self._limits, min(self._dt, 1 / 12), self._quotes, tuple(np.asarray(self._key).tolist())
        return _checked(self._moved(model), *options, float_dtype())

    def _moved(self, model: AbstractModel) -> AbstractModel:
        return model if self._start is None else self._start(model)

    def _residuals(self, model: AbstractModel) -> Float[Array, " residuals"]:
        limits, moved, shortfalls = [on_a_model(limit, self._quotes) for limit in self._limits], self._moved(model), []
        for numbers, run in simulations(limits, self._dt):
            scenarios = moved.simulate(jnp.asarray(self._key), paths=self._paths, record=["weights"], **run)
            shortfalls.append(_shortfalls(tuple(limits[number] for number in numbers), self._dt, scenarios))
        return jnp.concatenate(shortfalls)

    def _count(self, model: AbstractModel) -> int:
        return sum((limit.lower is not None) + (limit.upper is not None) for limit in self._limits)

    @property
    def _may_number_regimes(self) -> bool:
        return self._start is not None or any(callable(limit.figure) for limit in self._limits)

    def _may_be_no_fit(self, model: AbstractModel, value: Scalar) -> bool:
        return True

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        outcome = self.check(model)
        cure = "Relax a limit, free more parameters, or give the limits more weight."
        return (
            ""
            if outcome.passed
            else f"The limits do not hold together with the rest of the fit. {outcome._verdict()} {cure}"
        )

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        outcome = self.check(model)
        rows = []
        for name, value, _, *ends, _ in outcome.rows:
            nearest = min((end for end in ends if end is not None), key=lambda end, value=value: abs(end - value))
            rows.append(Row(name, nearest, value, value - nearest))
        return [Comparison("Limit", rows, outcome._table()[1:], outcome._verdict(), outcome._table()[0][1:])]


@functools.lru_cache(8)
def _checked(model: AbstractModel, limits: tuple[Limit, ...], dt: float, quotes: str, key: tuple, _: Any) -> LimitCheck:
    """A fit and its summary both ask for this."""
    fresh = np.array([key[0] ^ 2**30, *key[1:]], np.uint32)
    return checked_on_paths(model, limits, jnp.asarray(fresh), dt, quotes, paths=_FRESH_PATHS)


@eqx.filter_jit
def _shortfalls(limits: tuple[Limit, ...], dt: float, scenarios: Scenarios) -> Float[Array, " residuals"]:
    scenarios = eqx.tree_at(lambda paths: paths.times, scenarios, dt * np.arange(len(scenarios.times)))
    return jnp.stack([shortfall for limit in limits for shortfall in _beyond(limit, scenarios)])


def _beyond(limit: Limit, scenarios: Scenarios) -> list[Scalar]:
    """For each end of the range, how far the figure and its margin pass it."""
    ends = [(side, end) for side, end in ((-1, limit.lower), (1, limit.upper)) if end is not None]
    if callable(limit.figure):
        value, size = limit.figure(covered(limit, scenarios)), max(abs(end) for _, end in ends) or 0.01
        margin = min(0.02 * size, 0.4 * (ends[-1][1] - ends[0][1]) if len(ends) > 1 else math.inf)
        return [10 * (side * (value - end) + margin) / size for side, end in ends]
    values, weights = _ranked(limit, *series_of(limit, scenarios), scenarios.times[1]), scenarios.weights
    in_errors = _MARGIN * math.sqrt(1 + len(values) / _FRESH_PATHS)
    if limit.figure in SHARES:
        percentiles = [(side, *_percentile(values, weights, share)) for side, share in ends if share != (side > 0)]
        level, idle = limit.level or 0.0, [jnp.zeros(())] * (len(ends) - len(percentiles))
        return [100 * (side * (level - value) + in_errors * error) for side, value, error in percentiles] + idle
    if limit.figure == "highest_percentile":
        by_date, errors = jax.vmap(lambda date: _percentile(date[:, None], weights, limit.percent / 100), 1)(values)
        # The highest date may change, and the loss must not jump when it does.
        value, error = by_date.max(), (jax.nn.softmax(by_date / (errors.mean() + 1e-9)) * errors).sum()
    else:
        value, error = _percentile(values, weights, 0 if limit.figure == "minimum" else limit.percent / 100)
    margin = jnp.minimum(in_errors * error, 0.4 * (ends[-1][1] - ends[0][1]) if len(ends) > 1 else jnp.inf)
    return [100 * (side * (value - end) + margin) for side, end in ends]


def _ranked(limit: Limit, values: Float[Array, "paths dates"], steps: int, dt: Any) -> Float[Array, "paths values"]:
    """The numbers of which the limit concerns a percentile."""
    fixed = lax.stop_gradient(values)
    match limit.figure:
        case "percentile":
            return values[:, -1:]
        case "highest_percentile":
            return values[:, np.unique(np.linspace(0, steps, _POOLED_DATES + 1).round().astype(int))]
        case "average_percentile" | "average_below":
            # The verdict averages months. Between longer steps they lie on a line, or the spread would be too wide.
            logs, earlier = jnp.log1p(values), max(1 - 1 / (12 * dt), 0) / 2
            return jnp.expm1(((1 - earlier) * logs[:, 1:] + earlier * logs[:, :-1]).mean(1, keepdims=True))
        case "stays_low":
            # The lowest level that some stretch stays at or below is the rate on one date.
            peaks = lax.reduce_window(fixed, -jnp.inf, lax.max, (1, steps + 1), (1, 1), "VALID").min(1, keepdims=True)
            return jnp.take_along_axis(values, (fixed == peaks).argmax(1, keepdims=True), 1)
        case "minimum":
            return values.min(1, keepdims=True)
    return values[:, steps : 0 : -max(steps // _POOLED_DATES, 1)]


def _percentile(values: Float[Array, "paths values"], weights: Any, probability: float) -> tuple[Scalar, Scalar]:
    """With its standard error. The weights move it by the share below it, over the density there."""
    paths = len(values)
    order = jnp.argsort(lax.stop_gradient(values).ravel())
    ranked, ranks = values.ravel()[order], (np.arange(values.size) + 0.5) / values.size
    probability = min(max(probability, 0.5 / paths), 1 - 0.5 / paths)
    spread = math.sqrt(probability * (1 - probability) / paths)

    def around(centre: float) -> Floats:
        kernel = np.exp(-(((ranks - np.clip(centre, 0, 1)) / spread) ** 2))
        return (ranked * (kernel / kernel.sum()).astype(ranked.dtype)).sum()

    low, value, high = map(around, (probability - 2 * spread, probability, probability + 2 * spread))
    width = min(probability + 2 * spread, 1) - max(probability - 2 * spread, 0)
    below = ((values <= lax.stop_gradient(value)).mean(1) - probability) * (weights - 1)
    return value - below.mean() * lax.stop_gradient(ratio(high - low, width, 0.0)), (high - low) / width * spread
