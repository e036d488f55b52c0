"""The figures of a panel, beside those that `Transformed` expects of a history as long, with no simulation.

The factors and the regime's indicator together follow a linear recursion, which gives their mean and covariance on
every date. Taken as normal, they give each figure by quadrature through the link.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar, as_floats
from ..._engines.kalman import Curves, StateSpace
from ..._engines.values.formula import Quotes
from ..._market.figures import by_level, key_columns, measure
from ..._market.panel import Panel
from ..._numerics.linear import apply, einsum, positive_inverse, product
from ..._numerics.loops import either

_ERRORS = np.array([0.03, 0.03, 0.03, 0.001, 0.02, 0.06, 0.06, 0.06, 0.06])
"""Of the figures: about a fifth of what counts as near. Those of volatilities are relative."""
_IS_VOLATILITY = np.array([True] * 3 + [False] * 2 + [True] * 4)
_DATES, _MOST_DOUBLINGS = 32, 12
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


class CurveMoments(NamedTuple):
    targets: Float[Array, " 9"]
    weights: Float[Array, " 9"]
    columns: Int[Array, " 3"]
    at_levels: Float[Array, "dates 4"]
    """Each date's share of those at each level."""
    dates: Int[Array, " 3"]
    """The first with quotes, the number of steps from there, and how often a step is doubled between two samples."""

    @classmethod
    def of(cls, panel: Panel, zero_rates: np.ndarray) -> Self:
        columns = key_columns(panel)
        rates = (zero_rates + 0 * panel.yields)[:, columns]
        targets, levels = measure(rates[None], panel), by_level(rates[:, 1])
        is_known = np.isfinite(targets) & ((targets > 0) | ~_IS_VOLATILITY)
        targets = np.log(targets, out=np.where(is_known, targets, 0), where=is_known & _IS_VOLATILITY)
        first, last = np.flatnonzero(~np.isnan(panel.yields).all(1))[[0, -1]]
        levels = levels / levels.sum(0).clip(1) + 1e-12
        return cls(
            as_floats("figures", targets),
            as_floats("weights", is_known / _ERRORS),
            jax.device_put(np.array(columns)),
            as_floats("levels", levels),
            jax.device_put(np.array([first, last - first, max(int(math.log2(2 * (last - first + 1) / _DATES)), 0)])),
        )

    def penalty(self, space: StateSpace, curves: Curves, quotes: Quotes, dt: float) -> Scalar:
        return ((self.weights * (self.expected(space, curves, quotes, dt) - self.targets)) ** 2).sum() / 2

    def expected(self, space: StateSpace, curves: Curves, quotes: Quotes, dt: float) -> Float[Array, " 9"]:
        formula: Any = space.formula
        (constants, slopes), restated = formula.linear_terms(quotes), formula.linear_quotes(curves.zero_rates, "")
        centre, decay, shocks, first = _recursion(space)
        # The first curve's factors are those of least squares.
        seen, misses = slopes * curves.is_quoted[self.dates[0]], restated.rates[self.dates[0]] - constants[0]
        inverse = positive_inverse(product(seen, slopes.T) + 1e-4 * jnp.eye(len(slopes)))[0]
        start = apply(inverse, apply(seen, misses - product(centre, slopes)))
        doublings = self.dates[2]
        means, covariances = _later(decay, shocks, jnp.pad(start, (0, len(decay) - len(start))), first, doublings)
        shares = jnp.clip(self.dates[1] / 2**doublings - jnp.arange(_DATES) + 0.5, 0, 1).at[0].mul(0.5)
        shares /= shares.sum()

        rows = jnp.pad(slopes[:, self.columns].T, [(0, 0), (0, len(decay) - len(start))])
        rows = jnp.vstack([rows, rows[2] - rows[0], product(rows, decay) - rows])
        centres = constants[0, self.columns] + apply(rows[:3, : len(start)], centre)
        mean, variance = einsum("ka,ta->tk", rows, means), einsum("ka,tab,kb->tk", rows, covariances, rows) + 1e-10
        steps = (variance[:, 4:] + mean[:, 4:] ** 2 + einsum("ka,ab,kb->k", rows[:3], shocks, rows[:3])) / dt
        points = (centres + mean[:, :3])[..., None] + jnp.sqrt(variance[:, :3, None]) * _SCORES
        linked = jnp.stack(jax.jvp(formula.link, (points,), (jnp.ones_like(points),)))
        yields, gains = (linked * (_WEIGHTS / _WEIGHTS.sum())).sum(-1)
        inverted = lax.erfc((centres[2] - centres[0] + mean[:, 3]) * lax.rsqrt(2 * variance[:, 3])) / 2
        squares = product(shares, jnp.hstack([gains**2 * steps, steps[:, 1:2]]))
        slope = product(shares, jnp.stack([yields[:, 2] - yields[:, 0], inverted], -1))
        # At a given level the link's slope is known, so history's own dates serve.
        at_levels = squares[3] * product(restated.slopes[:, self.columns[1]] ** -2, self.at_levels)
        return jnp.concatenate([jnp.log(squares[:3]) / 2, slope, jnp.log(at_levels) / 2])


def _recursion(space: StateSpace) -> tuple[Floats, Floats, Floats, Floats]:
    """The factors' long-run mean. Then, for them and the regime's indicator: the decay of their distance from their
    means over a step, the covariance that it adds, and the covariance at the start.
    """
    cells, step = space.cells, space.step
    shares, size = cells.first.sum(0), len(step.decay)
    flows = (cells.first[..., None] * cells.leaves).sum(0) + jnp.diag((cells.first * cells.lasts).sum(0))
    moves = flows.T / shares
    pulls = jnp.broadcast_to(step.pull, (len(shares), size))
    decay = jnp.block([[step.decay, pulls.T], [jnp.zeros((len(shares), size)), moves]])
    shocks = block_diag((shares[:, None, None] * step.covariance).sum(0), jnp.diag(shares) - product(moves, flows))
    first = jnp.pad(jnp.diag(shares) - jnp.outer(shares, shares), (size, 0))
    return (shares[:, None] * space.first.pull).sum(0), decay, shocks, first


def _later(decay: Floats, shocks: Floats, mean: Floats, covariance: Floats, doublings: Array) -> tuple[Floats, Floats]:
    """The means and the covariances on some dates, 2^doublings steps apart."""

    def after(step: tuple[Floats, Floats], law: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        return product(step[0], law[0]), product(product(step[0], law[1]), step[0].T) + step[1]

    stride = lax.scan(
        lambda step, is_doubled: (either(is_doubled, after(step, step), step), None),
        (decay, shocks),
        jnp.arange(_MOST_DOUBLINGS) < doublings,
    )[0]
    return lax.scan(lambda law, _: (after(stride, law), law), (mean, covariance), length=_DATES)[1]
