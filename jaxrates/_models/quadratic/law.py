"""The law of the rate of `QuadraticRegimes`.

The state's probabilities are carried on even nodes, where the trapezoid rule integrates a normal step almost exactly.
The last step is taken by formula, so the law is a mixture of normal ones.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.arguments import Floats, Scalar
from ..._engines.node import Node
from ..._numerics.distributions import invert, normal_cdf
from ..._numerics.grids import Fineness
from ..._numerics.linear import einsum
from ..._numerics.special import Time, is_long_run
from .periods import Periods
from .process import QuadraticProcess

_CELLS, _WIDTHS = 192, 10.0
_SETTLED = 2**15
"""The periods after which the state counts as being in its long run."""


class Law(NamedTuple):
    process: QuadraticProcess
    states: Float[Array, " states"]
    """Today's, and then the nodes."""
    probabilities: Float[Array, "regimes states following"]
    """Of the regime and the state of the period before, and of the regime that follows."""
    is_today: Bool[Array, ""]

    @classmethod
    def at(
        cls, process: QuadraticProcess, chain: Periods, node: Node, t: Time, span: Floats, fineness: Fineness
    ) -> "Law":
        """`span` has the centre and the width of where the state goes."""
        count, regime, first = fineness.count(_CELLS), node.regime / node.regime.sum(), chain.split(node.time)[0]
        if is_long_run(t):
            regime, periods = chain.probabilities(node, t, fineness), (_SETTLED * fineness.share).astype(jnp.int32)
            chain = dataclasses.replace(chain, transitions=chain.matrices()[-1])
        else:
            periods = chain.split(node.time + t)[0] - first
        nodes = span[0] + _WIDTHS * span[1] * fineness.share**0.25 * (2 * count.fractions() - 1)
        states, in_use = jnp.append(node.factors[0], nodes), jnp.arange(len(nodes)) <= count.used
        intercept, persistence, sigma = (part[:, None, None] for part in process.by_regime()[:3])
        heights = -(((nodes - intercept - persistence * states[:, None]) / (sigma + 1e-9 * span[1])) ** 2) / 2
        moves = jnp.pad(jax.nn.softmax(heights, where=in_use), [(0, 0), (0, 0), (1, 0)])

        def operator(transitions: Floats) -> Floats:
            return (moves[:, :, None] * transitions[:, None, :, None]).reshape(moves[..., 0].size, -1)

        today = jnp.outer(regime, np.arange(len(states)) == 0).reshape(1, -1)
        earlier = jnp.maximum(periods - 1, 0)
        rows, logs = chain.carried(today, operator, first, earlier[None])
        before = (rows / rows.sum() + 0 * logs).reshape(len(regime), -1, 1)
        following = jnp.where(periods > 0, chain.matrix(first + earlier), jnp.eye(len(regime)))
        return cls(process, states, before * following[:, None], periods == 0)

    def cdf(self, rate: Scalar) -> Scalar:
        intercept, persistence, sigma, a0, a1, a2 = self.process.by_regime()
        near, far, root = self.process.states_at(rate)
        means = (intercept[:, None] + persistence[:, None] * self.states)[..., None]
        between = abs(normal_cdf(near, means, sigma[:, None, None]) - normal_cdf(far, means, sigma[:, None, None]))
        between = jnp.where(root > 0, between, 0)
        below = jnp.where((a1 == 0) & (a2 == 0), rate >= a0, jnp.where(a2 < 0, 1 - between, between))
        below = jnp.where(self.is_today, self._rates()[0] <= rate, below)
        return jnp.clip(einsum("isj,isj->", self.probabilities, below), 0, 1)

    def quantile(self, probability: Scalar) -> Scalar:
        rates = self._rates()
        lowest, highest = lax.stop_gradient((rates.min(), rates.max()))
        margin = 0.01 * (highest - lowest) + 1e-9
        order = jnp.argsort(rates[0])
        today = rates[0, order[(jnp.cumsum(self.probabilities.sum((0, 1))[order])[:-1] < probability).sum()]]
        return jnp.where(self.is_today, today, invert(self.cdf, probability, lowest - margin, highest + margin))

    def _rates(self) -> Float[Array, "states regimes"]:
        return self.process.rate((self.states[:, None],)) + jnp.zeros(len(self.probabilities))
