"""Polynomials in the factor, which an affine process maps into themselves. They give moments exactly."""

import dataclasses
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.linear import product
from .basis import ExactBasis, Values
from .change import Change

Polynomial: TypeAlias = Sequence[Any]
"""Its coefficients, the constant first. Each is an array or a number."""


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

    is_steady: ClassVar[bool] = True

    def one(self) -> Float[Array, "1"]:
        return jnp.ones(1)

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return values

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        return Change.of([[1.0]], length)


@dataclasses.dataclass(frozen=True)
class Powers(ExactBasis):
    """1, x, x², ... for x = factor − centre."""

    process: HasCumulants
    starts: Float[Array, " points"]
    centre: Scalar
    degree: int

    is_steady: ClassVar[bool] = True

    def one(self) -> Float[Array, " size"]:
        return jnp.eye(self.degree + 1)[0]

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        powers = jnp.stack([(self.starts - self.centre) ** power for power in range(self.degree + 1)])
        return product(values[..., : self.degree + 1], powers)

    def times_rate(self, values: Values, centre: Scalar) -> Values:
        return times_line(Affine(self.centre - centre, jnp.ones(())), values)

    def up_to(self, degree: int) -> Self:
        return dataclasses.replace(self, degree=degree)

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        return Change.of(powers_of(self._cumulants(regime, age, length)), length)

    def _cumulants(self, regime: Int[Array, "..."], age: Floats, length: Floats) -> list[Affine]:
        """Of x at the end of a period, given x at its start."""
        first, *others = map(self._centred, self.process.in_regime(regime).cumulants(age, length, self.degree))
        return [first._replace(constant=first.constant - self.centre), *others]

    def _centred(self, function: Affine) -> Affine:
        return Affine(function.at(self.centre), function.slope)


@dataclasses.dataclass(frozen=True)
class Integrals(Powers):
    """1, x, x², I, x I and I², for x = r − centre and I = ∫ x."""

    def one(self) -> Float[Array, "6"]:
        return jnp.eye(6)[0]

    def integrals(self) -> Float[Array, "2 6"]:
        return jnp.eye(6)[3::2]

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        one, rate, square = powers_of(self._cumulants(regime, age, length))
        gain, variance, covariance = map(self._centred, self.process.in_regime(regime).integral_moments(age, length))
        gain = gain._replace(constant=gain.constant - self.centre * length)
        # Each column has its three terms without I, the two with I, and that of I².
        columns = [one, rate, square, [*gain, 0.0, 1.0]]
        columns += [[*_sum(_times(gain, rate), covariance), *rate]]
        columns += [[*_sum(_times(gain, gain), variance), 2 * gain.constant, 2 * gain.slope, 1.0]]
        return Change.of(columns, length)


@dataclasses.dataclass(frozen=True)
class Changes(Powers):
    """The powers of x = r − centre at one date, and then D, x D and D² for the change D over the last `lag` years.

    Up to that date x moves, and D is zero. From there x stays, and the rate is x + D.
    """

    lag: Scalar

    is_steady: ClassVar[bool] = False

    def one(self) -> Float[Array, " size"]:
        return jnp.eye(self.degree + 4)[0]

    def kinks(self, jumps: Float[Array, " jumps"]) -> Float[Array, " kinks"]:
        return jnp.sort(jnp.concatenate([self.lag[None], jumps, jumps + self.lag])) if len(jumps) else self.lag[None]

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        ahead = remaining - self.lag
        early = jnp.where(ahead <= 0, 0, jnp.where(length < ahead, length, ahead))
        both = self._cumulants(regime, jnp.stack([age + 0 * early, age + early]), jnp.stack([early, length - early]))
        before, after = ([Affine(line.constant[n], line.slope[n]) for line in both] for n in (0, 1))
        # Over the late part D becomes kept · D + a + b x, plus a shock with the variance c + d (x + D).
        (a, kept), (c, d), powers = after[0], after[1], powers_of(before)
        b = kept - 1

        def column(plain: Polynomial, with_change: Polynomial, square: Any = 0.0) -> Polynomial:
            """From the terms in x, in x times D, and in D², at the date."""
            parts = (
                [_times([factor], power) for factor, power in zip(terms, powers, strict=False)]
                for terms in (plain, with_change)
            )
            plain, with_change = (
                _sum([0.0] * size, *terms) for size, terms in zip((self.degree + 1, 2), parts, strict=True)
            )
            return [*plain, *with_change, square]

        square = column([a**2 + c, 2 * a * b + d, b**2], [2 * kept * a + d, 2 * kept * b], kept**2)
        return Change.of([*powers, column([a, b], [kept]), column([0.0, a, b], [0.0, kept]), square], length)


def times_line(line: Affine, polynomial: Floats) -> Floats:
    """The top power is lost."""
    raised = jnp.concatenate([jnp.zeros_like(polynomial[..., :1]), polynomial[..., :-1]], axis=-1)
    return line.constant[..., None] * polynomial + line.slope[..., None] * raised


def powers_of(cumulants: Sequence[Affine]) -> list[Polynomial]:
    """The moments from order zero up, as polynomials in the factor."""
    moments: list[Polynomial] = [[1.0]]
    for order in range(1, len(cumulants) + 1):
        terms = (_times(cumulants[n], moments[order - 1 - n]) for n in range(order))
        moments.append(_sum(*(_times([float(math.comb(order - 1, n))], term) for n, term in enumerate(terms))))
    return moments


def _sum(*polynomials: Polynomial) -> Polynomial:
    return [
        functools.reduce(operator.add, (term for term in terms if term is not None))
        for terms in itertools.zip_longest(*polynomials)
    ]


def _times(first: Polynomial, second: Polynomial) -> Polynomial:
    return _sum(*([0.0] * power + [factor * term for term in second] for power, factor in enumerate(first)))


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
