"""The law of a square-root process: a gamma law whose shape grows by a Poisson count."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import gammaln, ndtr, ndtri

from ..._core.arguments import Floats
from ..._numerics.distributions import invert
from ..._numerics.incomplete_gamma import log_gamma_survival
from ..._numerics.special import ratio, safe_sqrt

_COUNTS, _NEWTON_STEPS = 128, 6


class Noncentral(NamedTuple):
    """scale · Gamma(pulled / scale + N), where N is Poisson with mean kept / scale. The mean is pulled + kept."""

    pulled: Floats
    kept: Floats
    scale: Floats

    def cdf(self, x: Floats) -> Floats:
        mean, std = self.mean_and_std()
        # With a shape this large the sum loses more digits than the series about the normal law.
        nearly_normal = self.scale * jnp.finfo(mean.dtype).eps ** -0.37 <= mean
        mixture = self._replace(scale=jnp.where(nearly_normal, mean + 1, self.scale))._mixture(x)
        probability = jnp.clip(jnp.where(nearly_normal, self._edgeworth(x), mixture), 0, 1)
        return jnp.where(std == 0, x >= mean, jnp.where((x < 0) | ((x == 0) & (self.pulled > 0)), 0, probability))

    def quantile(self, probability: Floats) -> Floats:
        mean, std = self.mean_and_std()
        # On a logarithmic axis, since much of the law can lie next to zero.
        top = jnp.log(mean + 10 * std + 50 * self.scale + 1e-20)
        bottom = jnp.log(jnp.maximum(mean - 40 * std, 1e4 * jnp.finfo(top.dtype).tiny))
        rate = jnp.exp(invert(lambda x: self.cdf(jnp.exp(x)), probability, bottom, top))
        return jnp.where(std == 0, mean, jnp.where(self.cdf(jnp.zeros(())) >= probability, 0, rate))

    def at_score(self, score: Floats) -> Floats:
        """The quantile at a normal score, by Newton's method on the score as a function of the rate's logarithm."""
        # Every step of every path comes here, and `invert` would take ten times the evaluations.
        mean, std = self.mean_and_std()
        spread, limits = ratio(std, 3 * mean, 0.0), jnp.finfo(mean.dtype)

        def score_at(log_rate: Floats) -> Floats:
            return ndtri(jnp.clip(self.cdf(jnp.exp(log_rate)), limits.tiny**0.5, 1 - limits.epsneg))

        def improve(log_rate: Floats, _: None) -> tuple[Floats, None]:
            reached, slope = jax.jvp(score_at, (log_rate,), (jnp.ones_like(log_rate),))
            moved = log_rate + jnp.minimum(ratio(score - reached, lax.stop_gradient(slope), 0.0), 2)
            return jnp.maximum(moved, jnp.log(limits.tiny) / 2), None

        # The start is that of Wilson and Hilferty (1931).
        start = jnp.log(mean * jnp.maximum(1 - spread**2 + spread * score, 0.05) ** 3 + limits.tiny**0.5)
        root = lax.scan(jax.checkpoint(improve), lax.stop_gradient(start), length=_NEWTON_STEPS)[0]
        return jnp.where(std == 0, mean, jnp.exp(root))

    def mean_and_std(self) -> tuple[Floats, Floats]:
        return self.pulled + self.kept, safe_sqrt(self.scale * (self.pulled + 2 * self.kept))

    def _mixture(self, x: Floats) -> Floats:
        shape, count = (part[..., None] / self.scale[..., None] + 1e-18 for part in (self.pulled, self.kept))
        # The terms are so smooth in a large count that a sparser sum, suitably weighted, is the same.
        centre = lax.stop_gradient(count)
        first = jnp.where(centre > 50, jnp.maximum(centre - 9 * jnp.sqrt(centre), 0), 0)
        stride = jnp.where(centre > 50, (centre + 11 * jnp.sqrt(centre) - first) / _COUNTS, 1)
        counts = first + stride * jnp.arange(_COUNTS)
        weights = jax.nn.softmax(counts * jnp.log(count) - gammaln(counts + 1), axis=-1)
        scaled = jnp.where(x > 0, x / self.scale, jnp.finfo(count.dtype).tiny)
        return -(weights * jnp.expm1(log_gamma_survival(shape + counts, scaled[..., None]))).sum(-1)

    def _edgeworth(self, x: Floats) -> Floats:
        mean, std = self.mean_and_std()
        z, size = jnp.clip(ratio(x - mean, std, 0.0), -40, 40), ratio(self.scale, std, 0.0)
        base = self.pulled + 2 * self.kept
        skewness = 2 * size * ratio(base + self.kept, base, 0.0)
        excess = 6 * size**2 * ratio(base + 2 * self.kept, base, 0.0)
        terms = skewness / 6 * (z**2 - 1) + excess / 24 * (z**3 - 3 * z)
        terms += skewness**2 / 72 * (z**5 - 10 * z**3 + 15 * z)
        return ndtr(z) - jnp.exp(-(z**2) / 2) / jnp.sqrt(2 * jnp.pi) * terms
