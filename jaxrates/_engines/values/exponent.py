"""Exponentials of the rate, in which an affine process holds bond prices."""

import dataclasses
import functools
from typing import Any, ClassVar, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.grids import Polynomial
from ..._numerics.linear import product
from ..._numerics.special import decayed_time, ratio
from .basis import ExactBasis
from .change import Change

_BRIEF = 0.02


class HasTransform(Protocol):
    def in_regime(self, regime: Int[Array, "..."]) -> Any: ...

    def speed(self) -> Floats | None: ...

    def durations(self, maturity: Floats, order: float) -> Floats: ...


@dataclasses.dataclass(frozen=True)
class Exponentials(ExactBasis):
    """exp(−b (r − centre)) at Chebyshev nodes b, discounted by exp(−order ∫ r).

    Given the regimes, a bond's price is such a function, with b between the durations that the bond would have in the
    fastest regime and in the slowest. The nodes follow that range as the bond lengthens, and a b between them is
    interpolated. Where all regimes give one duration there is no `polynomial`, and one exponential is exact.
    """

    process: HasTransform
    starts: Float[Array, " points"]
    centre: Scalar
    order: float
    polynomial: Polynomial | None

    tolerance: ClassVar[float] = 1e-5
    grows: ClassVar[bool] = True

    def one(self) -> Float[Array, " size"]:
        return jnp.ones(1) if self.polynomial is None else self.polynomial.weights(jnp.ones(()))

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        lowest, width = self._range(remaining)
        return product(values, jnp.exp(-jnp.atleast_2d(lowest + width * self._shares) * (self.starts - self.centre)))

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        # One call gives the nodes at the end of each period, and their range at its start.
        ends = jnp.concatenate([jnp.broadcast_to(remaining, (*length.shape[:-1], 1)), remaining - length], -1)[
            ..., None, :
        ]
        regime, age, length = (jnp.atleast_1d(part)[..., None, :] for part in (regime, age, length))
        lowest, width = self._range(ends)
        nodes = (lowest + width * self._shares)[..., 1:]
        exponent = self.process.in_regime(regime).laplace(age, length, nodes, self.order)
        logs = nodes * self.centre - exponent.at(self.centre)
        if self.polynomial is None:
            return Change.scaling(logs[..., 0, :])
        return Change.interpolating(logs, (exponent.slope - lowest[..., :1]) / width[..., :1])

    def growth(self, remaining: Float[Array, " times"], shares: Floats) -> Float[Array, "times regimes"]:
        """At the duration that the regimes' average speed gives or, if that is less, at which they hold it steady."""
        process = lax.stop_gradient(self.process)
        if (speed := process.speed()) is None:
            longest = process.durations(remaining, self.order).mean(-1)
        else:
            longest = self.order * decayed_time((shares * speed).sum(), remaining)
        tried = longest[:, None, None] * np.geomspace(0.01, 1, 12, dtype=longest.dtype)[:, None]
        brief, regimes = jnp.full(len(shares), _BRIEF), jnp.arange(len(shares))
        exponent = process.in_regime(regimes).laplace(jnp.zeros(()), brief, tried, self.order)
        growth = (tried * self.centre - exponent.at(self.centre)) / _BRIEF
        # The allowance is for the error of so long a step.
        drift = (shares * (exponent.slope - tried)).sum(-1, keepdims=True) + _BRIEF * self.order / 10
        reached = jnp.where(drift[:, 1:] >= 0, 1, jnp.clip(ratio(drift[:, :-1], -jnp.diff(drift, axis=1), 0.0), 0, 1))
        return growth[:, 0] + (reached * jnp.diff(growth, axis=1)).sum(1)

    @property
    def _shares(self) -> Float[Array, "size 1"] | float:
        return 0.0 if self.polynomial is None else self.polynomial.nodes[:, None]

    def _range(self, remaining: Floats) -> tuple[Floats, Floats]:
        """The lowest node, and the distance to the highest."""
        if self.polynomial is None:
            return self.process.durations(remaining, self.order)[..., 0], jnp.zeros(())
        # Where the nodes lie does not change the answer, so the parameters need not move them.
        durations = jnp.unstack(lax.stop_gradient(self.process).durations(remaining, self.order), axis=-1)
        lowest, highest = (functools.reduce(bound, durations) for bound in (jnp.minimum, jnp.maximum))
        # Regimes that are alike still need some width, for the derivative in what tells them apart.
        width = jnp.sqrt((highest - lowest) ** 2 + (0.1 * highest + 0.01) ** 2)
        return highest - width, width
