"""Polynomials in the factor, which an affine process maps into themselves. They give moments exactly."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.linear import product
from .basis import ExactBasis, Values


class Affine(NamedTuple):
    """A function of the factor at the start of a period."""

    constant: Floats
    slope: Floats

    def at(self, factor: Floats) -> Floats:
        return self.constant + self.slope * factor


class HasCumulants(Protocol):
    def in_regime(self, regime: Int[Array, "..."]) -> Any: ...

    def cumulants(self, age: Any, length: Any, order: int) -> list[Affine]: ...


@dataclasses.dataclass(frozen=True)
class Constants(ExactBasis):
    """Functions that ignore the factors."""

    def one(self) -> Float[Array, "1"]:
        return jnp.ones(1)

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return values

    def change(self, regime: Int[Array, ""], age: Floats, length: Floats, remaining: Scalar) -> Floats:
        return jnp.zeros((*length.shape, 1, 1))


@dataclasses.dataclass(frozen=True)
class Powers(ExactBasis):
    """1, x, x², ... for x = factor − centre."""

    process: HasCumulants
    starts: Float[Array, " points"]
    centre: Scalar
    degree: int

    def one(self) -> Float[Array, " size"]:
        return jnp.eye(self.degree + 1)[0]

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return product(values, jnp.stack([(self.starts - self.centre) ** power for power in range(self.degree + 1)]))

    def times_rate(self, values: Values, centre: Scalar) -> Values:
        return times_line(Affine(self.centre - centre, jnp.ones(())), values)

    def change(self, regime: Int[Array, ""], age: Floats, length: Floats, remaining: Scalar) -> Floats:
        cumulants = [self._centred(part) for part in self.process.in_regime(regime).cumulants(age, length, self.degree)]
        cumulants[0] = cumulants[0]._replace(constant=cumulants[0].constant - self.centre)
        one = jnp.broadcast_to(Powers.one(self), (*length.shape, self.degree + 1))
        return jnp.stack(raw_moments(cumulants, one, times_line), axis=-1) - jnp.eye(self.degree + 1)

    def _centred(self, function: Affine) -> Affine:
        return Affine(function.at(self.centre), function.slope)


@dataclasses.dataclass(frozen=True)
class Integrals(Powers):
    """1, x, x², I, x I and I², for x = r − centre and I = ∫ x."""

    def one(self) -> Float[Array, "6"]:
        return jnp.eye(6)[0]

    def integrals(self) -> Float[Array, "2 6"]:
        return jnp.eye(6)[3::2]

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return super().read(values[..., :3], remaining)

    def change(self, regime: Int[Array, ""], age: Floats, length: Floats, remaining: Scalar) -> Floats:
        one, rate, square = jnp.unstack(super().change(regime, age, length, remaining) + jnp.eye(3), axis=-1)
        gain, variance, covariance = map(self._centred, self.process.in_regime(regime).integral_moments(age, length))
        gain = gain._replace(constant=gain.constant - self.centre * length)
        mean, zero = times_line(gain, one), jnp.zeros_like(one)
        # Each column has its terms without I, those with I (a polynomial of degree 1), and that of I².
        plain = [one, rate, square, mean, times_line(gain, rate) + times_line(covariance, one)]
        plain += [times_line(gain, mean) + times_line(variance, one)]
        blocks = ((plain, 3), ([zero, zero, zero, one, rate, 2 * mean], 2), ([zero] * 5 + [one], 1))
        return jnp.concatenate([jnp.stack(rows, axis=-1)[..., :size, :] for rows, size in blocks], axis=-2) - jnp.eye(6)


def times_line(line: Affine, polynomial: Floats) -> Floats:
    """The top power is lost."""
    raised = jnp.concatenate([jnp.zeros_like(polynomial[..., :1]), polynomial[..., :-1]], axis=-1)
    return line.constant[..., None] * polynomial + line.slope[..., None] * raised


def raw_moments(cumulants: Sequence[Any], one: Any, times: Callable[[Any, Any], Any]) -> list[Any]:
    """Moments from order zero up, where `times(cumulant, moment)` is their product."""
    moments = [one]
    for order in range(1, len(cumulants) + 1):
        terms = [
            float(math.comb(order - 1, n - 1)) * times(cumulants[n - 1], moments[order - n])
            for n in range(1, order + 1)
        ]
        moments.append(sum(terms[1:], terms[0]))
    return moments
