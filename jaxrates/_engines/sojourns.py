"""The sojourns of a semi-Markov chain: who follows whom, after how long, and how often in the long run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from .._core.arguments import Floats, Scalar
from .._laws.base import AbstractDuration
from .._laws.waits import OLDEST, log_survival
from .._numerics.axes import local_weights, spread
from .._numerics.grids import Count, Fineness, Quadrature
from .._numerics.linear import limit_of_averages, product, small_product, solve
from .._numerics.waits import support
from .node import Node, known_ages
from .values.basis import Ages

ByRegime = Float[Array, " regimes"]


class AgeAxis(NamedTuple):
    """Nodes from zero to each regime's `oldest`, crowded at zero as much as its law is singular there."""

    oldest: ByRegime
    scale: ByRegime
    power: ByRegime
    cells: Count

    def nodes(self) -> Ages:
        shares = self.cells.fractions()[:, None] ** (1 / self.power)
        return self.scale * jnp.expm1(jnp.log1p(self.oldest / self.scale) * shares)

    def fraction(self, regime: Int[Array, "..."], age: Floats) -> Floats:
        share = jnp.log1p(age / self.scale[regime]) / jnp.log1p(self.oldest / self.scale)[regime]
        return jnp.where(share > 1e-30, jnp.clip(share, 1e-30, 1) ** self.power[regime], 0)

    def weights(self, ages: Float[Array, "... regimes"]) -> Float[Array, "... regimes nodes"]:
        return spread(*local_weights(self.fraction(jnp.arange(len(self.oldest)), ages), self.cells), self.cells)


class Sojourns(NamedTuple):
    transitions: Float[Array, "regimes regimes"]
    laws: AbstractDuration
    """Its parameters have shape (regimes, exits), where exits is 1 unless they are given by pair."""

    @classmethod
    def of(cls, transitions: Floats, duration: AbstractDuration) -> "Sojourns":
        regimes, by_pair = len(transitions), any(leaf.ndim == 2 for leaf in jax.tree.leaves(duration))
        shape = (regimes, regimes if by_pair else 1)
        laws = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[:, None] if leaf.ndim == 1 else leaf, shape), duration)
        return cls(transitions / transitions.sum(-1, keepdims=True), laws)

    @property
    def regimes(self) -> int:
        return len(self.transitions)

    @property
    def exits(self) -> int:
        return self._shape[1]

    def routes(self) -> Float[Array, "regimes exits regimes"]:
        """The probability of each next regime, given the law that ends a sojourn."""
        if self.exits == 1:
            return self.transitions[:, None]
        return jnp.broadcast_to(jnp.eye(self.regimes), (self.regimes,) * 3)

    def shares(self) -> ByRegime:
        """Roughly, of the time in the long run."""
        visits = self.transitions.mean(0)
        for _ in range(2):
            visits = (visits + small_product(visits[None], self.transitions)[0]) / 2
        spent = visits * self.means()
        return spent / spent.sum()

    def each(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(law, *arguments)` for each regime and exit."""
        return jax.vmap(jax.vmap(function))(self.laws, *arguments)

    def means(self) -> ByRegime:
        return (self.transitions * self.each(lambda law: law.mean)).sum(-1)

    def longest(self) -> ByRegime:
        """The ages beyond which a sojourn is negligible."""
        longest = jnp.where(self.transitions > 0, self.each(lambda law: support(law.log_density, law.mean)[1]), 0)
        return longest.max(-1)

    def generator(self) -> Float[Array, "regimes regimes"]:
        """If the sojourns are exponential."""
        return (self.transitions - jnp.eye(self.regimes)) / self.means()[:, None]

    def log_survivals(self, ages: Float[Array, "... regimes"]) -> Float[Array, "... regimes exits"]:
        by_exit = jnp.broadcast_to(jnp.moveaxis(ages, -1, 0)[:, None], (*self._shape, *ages.shape[:-1]))
        return jnp.moveaxis(self.each(log_survival, by_exit), (0, 1), (-2, -1))

    def given_age(self, ages: Float[Array, "... regimes"]) -> tuple[Floats, Floats, Floats]:
        """The log probability of lasting to the ages, the next regime's probabilities then, and each law's age.

        A law that cannot last to its regime's age gets age zero, and all but no probability.
        """
        logs = self.log_survivals(ages)
        return *self.next_regimes(logs), jnp.where(logs > OLDEST - 25, ages[..., None], 0)

    def next_regimes(self, logs: Float[Array, "... regimes exits"]) -> tuple[Floats, Floats]:
        """From the log survival of each law: that of the regime, and the probabilities of the next one."""
        if self.exits == 1:
            return logs[..., 0], jnp.broadcast_to(self.transitions, (*logs.shape[:-1], self.regimes))
        best = lax.stop_gradient(jnp.where(self.transitions > 0, logs, -jnp.inf).max(-1, keepdims=True))
        weights = self.transitions * jnp.exp(jnp.minimum(logs - best, 30))
        total = weights.sum(-1, keepdims=True)
        return (best + jnp.log(total))[..., 0], weights / total

    def ages(self, rule: Quadrature) -> tuple[Ages, Ages]:
        """Ages, with the expected time that one sojourn spends around each."""
        by_regime = jax.vmap(lambda longest, mean: rule.split(0.0, longest, 4 * mean[None]), out_axes=1)
        ages, weights = by_regime(self.longest(), lax.stop_gradient(self.means()))
        return ages, weights * jnp.exp(self.given_age(ages)[0])

    def age_axis(self, node: Node, horizon: Scalar, cells: Count) -> AgeAxis:
        """It holds the ages that occur within the horizon."""
        oldest = self.longest()
        if known_ages(node) is not None:
            oldest = oldest_age(node) + jnp.minimum(oldest, horizon + 1e-3)

        def singularity(law: AbstractDuration) -> Scalar:
            return 1 + jnp.diff(law.log_density(law.mean * jnp.exp(jnp.array([-13.0, -12.0]))))[0]

        shapes = jnp.where(self.transitions > 0, jnp.nan_to_num(self.each(singularity), nan=1), 1).min(-1)
        scale = jnp.minimum(self.means(), oldest)
        return AgeAxis(*lax.stop_gradient((oldest, scale, jnp.clip(shapes, 0.2, 1) / 2)), cells)

    def today(self, node: Node, rule: Quadrature) -> tuple[Ages, Ages]:
        """The ages that the node's regime may have, and the probability of each regime and age."""
        probabilities = node.regime / node.regime.sum()
        if (ages := known_ages(node)) is None:
            ages, spent = self.ages(rule)
            return ages, probabilities * spent / spent.sum(0)
        return ages, jnp.broadcast_to(probabilities / len(ages), ages.shape)

    def entering(
        self, node: Node, means: ByRegime, changes: Floats, one: Floats, today: Floats
    ) -> Float[Array, "regimes size"]:
        """The long-run sum, over the sojourns that begin in a year, of each function of a basis at their start.

        `changes` takes coefficients back over a whole sojourn, by regime and exit, less the identity. `one` has the
        coefficients of 1, and `today` the functions' values at any point.
        """
        ages, probabilities = self.today(node, Fineness(1).quadrature(48))
        visits = limit_of_averages(self.transitions)
        # Each closed set of regimes keeps the probability that enters it, and shares that by time.
        following = (probabilities[..., None] * self.given_age(ages)[1]).sum((0, 1))
        entries = product(following, visits) / product(visits, means)
        # The law as sojourns begin is a fixed point of one sojourn and a switch. Its mass is known, and is taken out.
        sojourn = self.transitions[..., None, None] * (changes + jnp.eye(len(one)) - jnp.outer(one, today))
        size = self.regimes * len(one)
        matrix = jnp.eye(size) - sojourn.transpose(1, 3, 0, 2).reshape(size, size)
        return solve(matrix, jnp.outer(entries, today).ravel()).reshape(self.regimes, -1)

    @property
    def _shape(self) -> tuple[int, ...]:
        return jax.tree.leaves(self.laws)[0].shape


def oldest_age(node: Node) -> Floats:
    """Of those that are known as numbers."""
    return jnp.zeros(()) if (ages := known_ages(node)) is None else ages.max(0)
