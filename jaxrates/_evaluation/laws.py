"""The law of later rates or curves, from the filtered node of a date."""

import dataclasses
import fractions
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Float, PRNGKeyArray

from .._calibration.losses.curve_likelihood import CurveLikelihood
from .._calibration.losses.likelihood import LikelihoodLoss
from .._calibration.losses.rate_likelihood import RateLikelihood
from .._core.arguments import Floats, as_floats
from .._core.threads import on_all_cores
from .._engines.kalman import StateSpace
from .._engines.node import Node
from .._engines.paths.run import Run, Track
from .._engines.values.formula import Quotes
from .._models.base import AbstractModel, system_of
from .._numerics.compiling import compiled
from .._numerics.linear import apply, product
from .._numerics.special import ratio, safe_sqrt

PATHS = 4000
_MOST_STEPS = 2000
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)

Law = Float[np.ndarray, "horizons ... 1+probabilities"]
"""The mean, and then the quantiles."""


@dataclasses.dataclass(frozen=True)
class Question:
    horizons: tuple[float, ...]
    probabilities: tuple[float, ...]
    dt: float

    def run(self) -> tuple[float, np.ndarray]:
        """The longest step that reaches every horizon, and their numbers of it."""
        shares = [fractions.Fraction(horizon / self.dt).limit_denominator(1000) for horizon in self.horizons]
        unit = math.lcm(*(share.denominator for share in shares))
        steps = np.array([int(share * unit) for share in shares])
        steps //= np.gcd.reduce(steps)
        if not 0 < steps.min() <= steps.max() <= _MOST_STEPS:
            raise ValueError(f"These horizons need over {_MOST_STEPS:,} simulated steps. Round them to the data's.")
        return max(self.horizons) / steps.max(), steps


def laws(
    model: AbstractModel, loss: LikelihoodLoss, rows: Sequence[int], question: Question, key: PRNGKeyArray
) -> tuple[np.ndarray, int]:
    """A `Law` for each of those dates of the loss's data, and the number of paths behind each, if any."""

    def for_each(law: Any) -> np.ndarray:
        # The first call compiles for all the threads.
        return np.stack([np.asarray(law(rows[0])), *on_all_cores(lambda row: np.asarray(law(row)), rows[1:])])

    loss._check(model)
    if isinstance(data := loss._data, CurveLikelihood):
        nodes, quotes, space = (
            jax.device_get(loss._explained(model).filtered.node),
            data.quotes,
            data._space(model, None),
        )
        if _is_monotone(space, quotes):
            return for_each(lambda row: _of_curves(model, space, nodes[row], question, quotes)), 0
        return for_each(lambda row: _summary(_sample(model, nodes[row], question, quotes, key), question)), PATHS

    is_seen = np.isfinite(data.values())

    def of_rates(law: Any) -> np.ndarray:
        missing = np.full((len(question.horizons), 1 + len(question.probabilities)), np.nan)
        return for_each(lambda row: law(_node(model, data, np.int32(row))) if is_seen[row] else missing)

    try:
        if np.isfinite((exact := of_rates(lambda node: _of_rate(model, node, question)))[is_seen[list(rows)]]).all():
            return exact, 0
    except NotImplementedError:
        pass
    return of_rates(lambda node: _summary(_sample(model, node, question, None, key), question)), PATHS


@compiled
def _node(model: AbstractModel, data: RateLikelihood, row: Any) -> Node:
    return data.node_at(model, row)


@compiled
def _of_rate(model: AbstractModel, node: Node, question: Question) -> Floats:
    later, horizons = model.at(node), np.array(question.horizons)
    return jnp.column_stack([later.rate_moment(horizons), later.quantile(horizons[:, None], question.probabilities)])


def _is_monotone(space: StateSpace, quotes: Quotes) -> bool:
    """Whether each yield is a rising function of one normal variable."""
    regimes, factors = space.cells.first.shape[1], len(space.step.decay)
    if regimes > 1 or space.step.growth is not None:
        return False
    is_linear = jax.eval_shape(lambda: space.formula.linear_quotes(jnp.zeros(1), "zero")) is not None
    return factors == 1 or (quotes.kind == "zero" and is_linear)


@compiled
def _of_curves(model: AbstractModel, space: StateSpace, node: Node, question: Question, quotes: Quotes) -> Floats:
    process, slopes = system_of(model).process.as_state_space(), space.formula.linear_terms(quotes)[1].T
    scores = jnp.append(_SCORES, ndtri(as_floats("quantiles", question.probabilities)))

    def at(horizon: Floats) -> Floats:
        step = process.step_laws(horizon)[1]
        # Each tenor has the line on which the factors are likeliest to lie, given its own normal variable.
        lines = product(slopes, step.covariance[0])
        lines = ratio(lines, safe_sqrt((lines * slopes).sum(-1, keepdims=True)), 0.0)
        factors = apply(step.decay, node.factors) + step.pull[0] + scores[:, None, None] * lines
        yields = jnp.diagonal(quotes.of(space.formula.log_prices(space.formula.constants[0, 0], factors)), 0, 1, 2)
        return jnp.vstack([product(_WEIGHTS / _WEIGHTS.sum(), yields[: len(_SCORES)]), yields[len(_SCORES) :]]).T

    return jax.vmap(at)(as_floats("horizons", question.horizons))


@compiled
def _sample(model: AbstractModel, node: Node, question: Question, quotes: Quotes | None, key: PRNGKeyArray) -> Floats:
    """With the paths on the last axis. Curves are read at the horizons alone."""
    later, (dt, steps) = model.at(node), question.run()
    paths = later.simulate(key, paths=PATHS, years=steps.max() * dt, dt=dt, record=["nodes"], sampling="antithetic")
    if quotes is None:
        return paths.rates[:, steps].T
    nodes = jax.tree.map(lambda part: jnp.swapaxes(part[:, steps], 0, 1), paths.nodes)
    span = max(question.horizons) / max(len(steps) - 1, 1)
    run = Run(len(steps) - 1, span, False, frozenset({"yields"}), quotes.tenors, quotes.kind)
    curves = system_of(later).prepare(run).curves
    assert curves is not None
    track = Track(tuple(jnp.moveaxis(nodes.factors, -1, 0)), nodes.regime.argmax(-1), nodes.age)
    return jnp.swapaxes(curves.read(track, run), 1, 2)


def _summary(sample: Floats, question: Question) -> Law:
    ranked = np.sort(np.asarray(sample))
    places = np.clip(PATHS * np.array(question.probabilities) - 0.5, 0, PATHS - 1)
    low, high, share = np.floor(places).astype(int), np.ceil(places).astype(int), places % 1
    return np.concatenate(
        [ranked.mean(-1, keepdims=True), ranked[..., low] * (1 - share) + ranked[..., high] * share], -1
    )
