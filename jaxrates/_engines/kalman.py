"""The filter of whole curves, which finds the factors and the regime behind quotes with errors.

With one regime and quotes that are linear in the factors it is Kalman's, and exact. Such quotes are summed up for all
dates beforehand, and others are linearised on each date, once for each regime. The factors' normal laws are merged by
regime after each date (Kim 1994). A regime holds from one date to the next. Its curve is the mean over its ages.

Ages past a limit share one cell here, which a rate's filter cannot afford: it is exact, and its densities may depend on
the age. So each has its own recursion over age.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from .._core.arguments import Floats, Scalar
from .._numerics.linear import einsum, positive_inverse
from .._numerics.loops import either
from .._numerics.special import ratio
from .filter import AgeCells, Filtered, equally_likely, log_sum, safe_log
from .node import AgeSample, Node
from .process import StepLaw
from .values.formula import CurveFormula, LinearQuotes, Quotes

Means = Float[Array, "regimes factors"]
Covariances = Float[Array, "regimes factors factors"]

_RELINEARISATIONS = 4
"""The first curve may lie far from the long run, so it is linearised so many times more."""


class StateSpace(NamedTuple):
    first: StepLaw
    """A step so long that it gives the law at the first date."""
    step: StepLaw
    cells: AgeCells
    formula: CurveFormula
    age_weights: Float[Array, "cells regimes ages"] | None
    """From the formula's ages to each cell's."""

    def constants(self, probabilities: Float[Array, "cells regimes"]) -> Float[Array, "regimes columns"]:
        if self.age_weights is None:
            return self.formula.constants[0]
        probabilities += 1e-30
        return einsum("cr,cra,ark->rk", probabilities / probabilities.sum(0), self.age_weights, self.formula.constants)

    def long_run_yields(self, quotes: Quotes) -> Float[Array, " tenors"]:
        """At the factors' long-run mean."""
        shares = self.cells.first.sum(0)[:, None]
        logs = self.formula.log_prices(self.constants(self.cells.first), (shares * self.first.pull).sum(0))
        return quotes.of(log_sum(logs + safe_log(shares), 0))


class Curves(NamedTuple):
    yields: Float[Array, "dates tenors"]
    """Zero where missing."""
    is_quoted: Bool[Array, "dates tenors"]
    zero_rates: Float[Array, "dates tenors"]
    slopes: Float[Array, "dates tenors"]
    """Of the zero rates in the quotes."""
    weights: Float[Array, " dates"]
    is_apart: Bool[Array, " dates"]
    """Whether the step after the date has another length, so that it says nothing of the factors."""


class _Prior(NamedTuple):
    """Before a date's quotes. The factors' laws are by the regime of the date before."""

    kept: Float[Array, "cells regimes"]
    fresh: Float[Array, "regimes regimes"]
    means: Means
    covariances: Covariances
    points: Means
    """Where the quotes are linearised, by the date's own regime."""


def curve_filter(
    space: StateSpace, curves: Curves, quotes: Quotes, log_error: Scalar, tilt: Floats | float = 0.0
) -> tuple[Filtered, Float[Array, "dates tenors"]]:
    """With a node for every date, and the yields there. `tilt` is added to the log densities, by date and regime."""
    cells, regimes, precision = space.cells, space.cells.first.shape[1], jnp.exp(-2 * log_error)
    first_cell = np.arange(len(cells.first))[:, None] == 0

    def yields(constants: Floats, factors: Floats) -> Floats:
        return quotes.of(space.formula.log_prices(constants, factors))

    def linearised(prior: _Prior, row: Curves) -> tuple[Floats, Floats]:
        constants = space.constants(prior.kept + first_cell * prior.fresh.sum(0))
        fitted, linear = jax.linearize(lambda points: yields(constants, points), prior.points)
        along = jnp.broadcast_to(jnp.eye(prior.points.shape[1])[:, None], (prior.points.shape[1], *prior.points.shape))
        misses = jnp.concatenate([jax.vmap(linear)(along), (row.yields - fitted)[None]]) * row.is_quoted
        return precision * einsum("ajt,bjt->jab", misses, misses), constants

    def step(prior: _Prior, inputs: tuple[Any, ...]) -> tuple[_Prior, Any]:
        row, tilts, is_apart, is_repeat = inputs
        if restated is None:
            sums, constants = linearised(prior, row)
        else:
            sums, prior, constants = row[0], prior._replace(points=row[1]), None
        means, covariances, logs = _updated(prior, sums)
        logs += tilts
        if regimes == 1:
            total, probabilities, means, covariances = (
                logs[0, 0],
                prior.kept + first_cell * prior.fresh,
                means[0],
                covariances[0],
            )
        else:
            pairs = prior.fresh + jnp.diag(prior.kept.sum(0))
            logs += safe_log(pairs)
            gains = ratio(jnp.exp(logs - (total := log_sum(logs.ravel(), 0))), pairs, 0.0)
            probabilities = prior.kept * jnp.diag(gains) + first_cell * (prior.fresh * gains).sum(0)
            means, covariances = _merged(jax.nn.softmax(logs, axis=0), means, covariances)
        means = space.step.within_range(means)
        after = _predicted(space, probabilities, means, covariances, is_apart)
        after = either(is_repeat, prior._replace(points=means), after) if repeats else after
        return after, (total, probabilities, means, constants)

    restated = None if space.age_weights is not None else space.formula.linear_quotes(curves.zero_rates, quotes.kind)
    rest, repeats = -log_error - math.log(2 * math.pi) / 2, _RELINEARISATIONS * (restated is None)
    inputs = curves, jnp.broadcast_to(tilt, (len(curves.yields), regimes)), curves.is_apart
    if restated is None:
        inputs = jax.tree.map(lambda part: part[np.maximum(np.arange(-repeats, len(part)), 0)], inputs)
    else:
        rest += jnp.log(restated.slopes * lax.rsqrt(restated.variances)) - precision * restated.excess**2 / 2
        # The error is that of the quote, which a zero rate magnifies.
        restated = restated._replace(variances=restated.variances * curves.slopes**2)
        inputs = _summed(*space.formula.linear_terms(quotes), restated, curves.is_quoted, precision), *inputs[1:]
    means = jnp.broadcast_to(space.first.pull, (regimes, len(space.first.decay)))
    covariances = jnp.broadcast_to(space.first.covariance, (regimes, *space.first.decay.shape))
    start = _Prior(cells.first, jnp.zeros((regimes, regimes)), means, covariances, means)
    dates: Any = *inputs, np.arange(len(inputs[2])) < repeats
    totals, probabilities, means, constants = jax.tree.map(lambda part: part[repeats:], lax.scan(step, start, dates)[1])
    totals += jnp.where(curves.is_quoted, rest, 0).sum(1)
    constants = space.formula.constants[0] if constants is None else constants

    shares = probabilities.sum(1)
    age = jnp.zeros(shares.shape)
    if len(cells.ages) > 1:
        age = AgeSample(jax.vmap(equally_likely, (None, 0))(cells.ages, probabilities))
    node = Node(time=np.zeros(len(shares)), factors=(shares[..., None] * means).sum(1), regime=shares, age=age)
    return Filtered(curves.weights * totals, shares, node), (shares[..., None] * yields(constants, means)).sum(1)


def _summed(
    constants: Floats, slopes: Floats, quotes: LinearQuotes, is_quoted: Array, precision: Scalar | float
) -> tuple[Float[Array, "dates #regimes factors+1 factors+1"], Float[Array, "dates #regimes factors"]]:
    """The `sums` of `_updated`, and their points: about each date's best factors, so that rounding loses nothing."""
    weights, misses = jnp.where(is_quoted, 1 / quotes.variances, 0)[:, None], quotes.rates[:, None] - constants
    misses = jnp.where(is_quoted[:, None], misses, 0)
    information = einsum("drt,abt->drab", weights, slopes[:, None] * slopes)
    inverses = positive_inverse(lax.stop_gradient(information) + 1e-3 * jnp.eye(len(slopes)))[0]
    points = lax.stop_gradient((inverses * einsum("drt,at->dra", weights * misses, slopes)[..., None, :]).sum(-1))
    misses -= einsum("dra,at->drt", points, slopes)
    pull, square = einsum("drt,at->dra", weights * misses, slopes), (weights * misses**2).sum(-1, keepdims=True)
    upper = jnp.concatenate([jnp.broadcast_to(information, (*pull.shape, len(slopes))), pull[..., None]], -1)
    return precision * jnp.concatenate([upper, jnp.concatenate([pull, square], -1)[..., None, :]], -2), points


def _updated(prior: _Prior, sums: Float[Array, "regimes factors+1 factors+1"]) -> tuple[Floats, Floats, Floats]:
    """For each earlier regime and each regime now: the factors' law, and the log density but for its constant.

    `sums` has the products of the quotes' slopes and their misses, over the errors' variance.
    """
    information, pull, square = sums[:, :-1, :-1], sums[:, :-1, -1], sums[:, -1, -1]
    gaps = prior.means[:, None] - prior.points
    left = pull - (information * gaps[..., None, :]).sum(-1)
    inverses, log_sizes = positive_inverse(prior.covariances)
    covariances, log_precisions = positive_inverse(inverses[:, None] + information)
    moves = (covariances * left[..., None, :]).sum(-1)
    squares = square - (gaps * (pull + left) + left * moves).sum(-1)
    return prior.means[:, None] + moves, covariances, -(squares + log_sizes[:, None] + log_precisions) / 2


def _merged(weights: Floats, means: Floats, covariances: Floats) -> tuple[Means, Covariances]:
    mean = (weights[..., None] * means).sum(0)
    gaps = means - mean
    return mean, (weights[..., None, None] * (covariances + gaps[..., None] * gaps[..., None, :])).sum(0)


def _predicted(
    space: StateSpace, probabilities: Floats, means: Means, covariances: Covariances, is_apart: Array
) -> _Prior:
    staying, fresh = probabilities * space.cells.lasts, (probabilities[..., None] * space.cells.leaves).sum(0)
    # The last cell holds all older ages too.
    kept = staying if len(staying) == 1 else jnp.pad(staying[:-1], [(1, 0), (0, 0)]).at[-1].add(staying[-1])
    means, covariances = space.step.after(means, covariances)
    pairs = fresh + jnp.diag(kept.sum(0)) + 1e-30
    points = means if len(means) == 1 else (pairs[..., None] * means[:, None]).sum(0) / pairs.sum(0)[:, None]
    return _Prior(kept, fresh, means, covariances * jnp.where(is_apart, 1e4, 1), points)
