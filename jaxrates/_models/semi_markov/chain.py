"""The semi-Markov chain of regimes: who follows whom, after how long, and how often in the long run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._laws.base import AbstractDuration
from ..._laws.durations import Exponential
from ..._laws.first_wait import OLDEST, log_reach, remaining_wait, whole_wait
from ..._numerics.grids import Rule
from ..._numerics.linear import limit_of_averages, product
from ..._numerics.renewal import Sojourn
from ..._numerics.waits import support

Ages = Float[Array, " regimes"]


class Chain(NamedTuple):
    transitions: Float[Array, "regimes regimes"]
    laws: AbstractDuration
    """Its parameters have shape (regimes, exits), where exits is 1 unless they are given by pair."""
    jumps: Float[Array, " jumps"]
    """The ages at which a coefficient jumps, and so at which integrals are split."""

    @classmethod
    def of(cls, transitions: Floats, duration: AbstractDuration, jumps: Floats) -> "Chain":
        regimes = len(transitions)
        shape = (regimes, regimes if len(duration._shape()) == 2 else 1)
        laws = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[:, None] if leaf.ndim == 1 else leaf, shape), duration)
        return cls(transitions / transitions.sum(-1, keepdims=True), laws, jumps)

    def each(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(law, *arguments)` for each regime and exit."""
        return jax.vmap(jax.vmap(function))(self.laws, *arguments)

    def mean_stays(self) -> Ages:
        return (self.transitions * self.each(lambda law: law.mean)).sum(-1)

    def longest_stays(self) -> Ages:
        """The ages beyond which a stay is negligible."""
        longest = jnp.where(self.transitions > 0, self.each(lambda law: support(law.log_density, law.mean)[1]), 0)
        return longest.max(-1)

    def given_age(self, ages: Ages) -> tuple[Ages, Float[Array, "regimes regimes"], Float[Array, "regimes exits"]]:
        """The log chance of reaching the ages, the chances of the next regime then, and the age for each law.

        A law that cannot reach its regime's age gets age zero, and all but no chance.
        """
        by_exit = jnp.broadcast_to(ages[:, None], self.laws._shape())
        reach = self.each(log_reach, by_exit)
        best = lax.stop_gradient(jnp.where(self.transitions > 0, reach, -jnp.inf).max(-1, keepdims=True))
        weights = self.transitions * jnp.exp(jnp.minimum(reach - best, 30))
        total = weights.sum(-1, keepdims=True)
        return (best + jnp.log(total))[:, 0], weights / total, jnp.where(reach > OLDEST - 25, by_exit, 0)

    def sojourn(self, rule: Rule, excess: Callable[[Scalar, Floats], Floats], ages: Ages | None = None) -> Sojourn:
        """A whole stay in each regime, or what is left of one at the given ages."""
        chances, by_exit = (
            (self.transitions, jnp.zeros(self.laws._shape())) if ages is None else self.given_age(ages)[1:]
        )

        def waits(starts: Floats, ends: Floats, u: Scalar) -> tuple[Floats, Floats, Floats]:
            def one(law: AbstractDuration, age: Scalar) -> tuple[Floats, Floats, Floats]:
                wait = whole_wait(law) if ages is None else remaining_wait(law, age)
                lengths, masses = wait.masses(rule, *split(starts, ends, self.jumps - age))
                return lengths.reshape(len(starts), -1), masses.reshape(len(starts), -1), wait.beyond(u, masses.sum())

            return self.each(one, by_exit)

        return Sojourn(chances, waits, excess)

    def ages(self, rule: Rule, cuts: Floats) -> tuple[Float[Array, "regimes points"], Float[Array, "regimes points"]]:
        """Ages, with the expected time that one stay spends around each."""

        def one(longest: Scalar, mean: Scalar) -> tuple[Floats, Floats]:
            ages, weights = rule.over(*split(jnp.zeros(()), longest, jnp.sort(jnp.append(cuts, 4 * mean))))
            return ages.ravel(), weights.ravel()

        ages, weights = jax.vmap(one)(self.longest_stays(), lax.stop_gradient(self.mean_stays()))
        return ages, weights * jnp.exp(jax.vmap(lambda ages: self.given_age(ages)[0], 1, 1)(ages))

    def entries(self, regime: Ages, ages: Ages, stays: Ages) -> Ages:
        """How many stays in each regime begin in a year of the long run, from a start, given their mean lengths."""
        visits = limit_of_averages(self.transitions)
        # Each closed set of regimes keeps the probability that enters it, and shares that by time.
        return product(product(regime, self.given_age(ages)[1]), visits) / product(visits, stays)


class Regimes(NamedTuple):
    """The fields of a `SemiMarkov` that describe its switches."""

    transitions: Float[Array, "regimes regimes"]
    duration: AbstractDuration
    regime: Ages
    age: Floats

    def chain(self, jumps: Floats) -> Chain:
        return Chain.of(self.transitions, self.duration, jumps)

    def is_memoryless(self) -> bool:
        return isinstance(self.duration, Exponential) and self.duration.mean.ndim < 2

    def start(self) -> tuple[Ages, Ages]:
        """The probability and the age of each regime."""
        return self.regime / self.regime.sum(), jnp.broadcast_to(self.age, self.regime.shape)


def split(start: Floats, end: Floats, cuts: Float[Array, " cuts"]) -> tuple[Floats, Floats]:
    """The starts and ends, on a new last axis, of the parts into which ascending cuts divide intervals."""
    start, end = start[..., None], end[..., None]
    starts = jnp.concatenate([start, jnp.where(cuts > start, cuts, start)], axis=-1)
    return starts, jnp.concatenate([jnp.where(cuts <= end, cuts, end), end], axis=-1)
