"""Small spaces of functions of the rate, each of which an affine diffusion maps into itself.

A basis gives the matrix that takes the coefficients of a function at the end of a period to those of
its expectation at the start. That reduces the renewal equations of `SemiMarkov` to ones in time alone.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.grids import Rule, lagrange
from ..._numerics.motion import Affine, Motion, raw_moments

Matrices = Float[Array, "... size size"]


class Basis(Protocol):
    def matrix(self, motion: Motion, start: Floats, length: Floats) -> Matrices: ...

    def at(self, rate: Scalar) -> Float[Array, " size"]:
        """The value of each function."""
        ...


class Constants(NamedTuple):
    """Functions that ignore the rate."""

    size: int

    def matrix(self, motion: Motion, start: Floats, length: Floats) -> Matrices:
        return jnp.broadcast_to(jnp.eye(self.size), (*length.shape, self.size, self.size))

    def at(self, rate: Scalar) -> Float[Array, " size"]:
        return jnp.ones(self.size)


class Powers(NamedTuple):
    """1, x, x², ... for x = r − centre. They give moments of the rate exactly."""

    centre: Scalar
    degree: int

    def matrix(self, motion: Motion, start: Floats, length: Floats) -> Matrices:
        cumulants = [_centred(part, self.centre) for part in motion.cumulants(start, length, self.degree)]
        cumulants[0] = cumulants[0]._replace(constant=cumulants[0].constant - self.centre)
        one = jnp.broadcast_to(jnp.eye(self.degree + 1)[0], (*length.shape, self.degree + 1))
        return jnp.stack(raw_moments(cumulants, one, _times), axis=-1)

    def at(self, rate: Scalar) -> Float[Array, " size"]:
        return jnp.stack([(rate - self.centre) ** power for power in range(self.degree + 1)])


class Integrals(NamedTuple):
    """1, x, x², I, x I and I², for x = r − centre and I = ∫ x. They give two moments of I exactly."""

    centre: Scalar

    def matrix(self, motion: Motion, start: Floats, length: Floats) -> Matrices:
        powers = Powers(self.centre, 2).matrix(motion, start, length)
        one, rate = powers[..., 0], powers[..., 1]
        gain, variance, covariance = (_centred(part, self.centre) for part in motion.integral_moments(start, length))
        gain = gain._replace(constant=gain.constant - self.centre * length)
        mean, zero = _times(gain, one), jnp.zeros_like(one)
        # Each column has its terms without I, those with I (a polynomial of degree 1), and that of I².
        plain = [one, rate, powers[..., 2], mean]
        plain += [_times(gain, rate) + _times(covariance, one), _times(gain, mean) + _times(variance, one)]
        linear = [zero, zero, zero, one, rate, 2 * mean]
        square = [zero] * 5 + [one]
        return jnp.concatenate(
            [jnp.stack(rows, axis=-1)[..., :size, :] for rows, size in ((plain, 3), (linear, 2), (square, 1))], axis=-2
        )

    def at(self, rate: Scalar) -> Float[Array, " size"]:
        return jnp.concatenate([Powers(self.centre, 2).at(rate), jnp.zeros(3)])


class Exponentials(NamedTuple):
    """exp(−b r) at Chebyshev nodes b in [0, reach], discounted by exp(−order ∫ r).

    Given the regimes, a bond's price is such a function, for some b in that range. One between the
    nodes is interpolated, which converges much faster than a power series in r.
    """

    rule: Rule
    reach: Scalar
    order: float

    def matrix(self, motion: Motion, start: Floats, length: Floats) -> Matrices:
        logs = motion.laplace(start[..., None], length[..., None], self.reach * self.rule.nodes, self.order)
        return (jnp.exp(-logs.constant)[..., None] * self.coefficients(logs.slope)).mT

    def coefficients(self, b: Floats) -> Float[Array, "... size"]:
        """Those of exp(−b r)."""
        return lagrange(self.rule, b / self.reach)

    def at(self, rate: Scalar) -> Float[Array, " size"]:
        return jnp.exp(-self.reach * self.rule.nodes * rate)


def _centred(function: Affine, centre: Scalar) -> Affine:
    return Affine(function.at(centre), function.slope)


def _times(factor: Affine, polynomial: Floats) -> Floats:
    raised = jnp.concatenate([jnp.zeros_like(polynomial[..., :1]), polynomial[..., :-1]], axis=-1)
    return factor.constant[..., None] * polynomial + factor.slope[..., None] * raised
