"""European options on Gaussian factors whose regimes share their speeds.

A price is a sum over the payments of each one's value on one side of a plane, Y = direction · x > threshold. With one
regime Y is normal. With several, the side is a square wave in Y, whose Fourier series needs only exponentials of the
factors. A step in time multiplies each of those by a number, so the solver for grids carries them across switches.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ..._core.arguments import Floats, Scalar
from ..._numerics.distributions import normal_cdf
from ..._numerics.linear import apply, einsum, product
from ..._numerics.loops import in_batches
from ..._numerics.special import safe_sqrt
from ..values.accuracy import Estimate
from ..values.basis import Ages, Values
from ..values.boundary import Boundary, exercise_boundary
from ..values.exercise import TOLERANCE, Rights
from ..values.expectations import Expectations
from ..values.grid import Grid

_STEPS, _DEVIATIONS = 16, 6.0
_GROUPS, _GROUP = 8, 6
"""The frequencies come in so many groups of so many, since the waves of a group share most of their phase."""


class JointLaw(NamedTuple):
    """Of the factors and then ∫ r, after a time in each regime: normal, with the mean loading · x + pull."""

    loading: Float[Array, "... factors+1 factors"]
    pull: Float[Array, "... #regimes factors+1"]
    covariance: Float[Array, "... #regimes factors+1 factors+1"]


class _Gains(NamedTuple):
    """What a time adds to a payment's discounted value, and to Y in the measure of that payment."""

    growth: Float[Array, "... regimes dates"]
    mean: Float[Array, "... regimes dates"]
    variance: Float[Array, "... regimes 1"]

    @classmethod
    def of(cls, law: JointLaw, slopes: Floats, direction: Floats, start: Floats) -> "_Gains":
        of_payments, of_y = jnp.vstack([slopes, -jnp.ones(slopes.shape[1])]), jnp.append(direction, 0)
        mean, tilt = law.pull + apply(law.loading, start)[..., None, :], product(law.covariance, of_payments)
        growth = ((mean[..., None] + tilt / 2) * of_payments).sum(-2)
        variance = (apply(law.covariance, of_y) * of_y).sum(-1, keepdims=True)
        return cls(*jnp.broadcast_arrays(growth, ((mean[..., None] + tilt) * of_y[:, None]).sum(-2)), variance)


class GaussianOptions(Expectations):
    """Its process gives `joint_law(age, length)`."""

    process: Any

    def option_prices(self, rights: Rights) -> Estimate:
        if not rights.is_european or (self.chain.regimes > 1 and self.process.as_factors() is None):
            return super().option_prices(rights)
        if self.chain.regimes > 1:
            return in_batches(lambda *one: self._by_waves(Rights(*one)), *rights, size=1)
        found, errors = in_batches(lambda *one: self._by_formula(Rights(*one)), *rights, size=512)
        size = rights.size(len(self.node.factors))[:, None]
        if not self.process.is_exact:
            return Estimate(found, size, errors, TOLERANCE, passes=2, refinements=(1, 2, 4, 8))
        return Estimate(found) if len(self.node.factors) == 1 else Estimate(found, size, errors, TOLERANCE)

    def log_price_constants(self, maturities: Float[Array, " maturities"], ages: Ages) -> Floats:
        """Under regimes, the log prices where the factors are zero."""
        return self.log_prices(jnp.zeros(1), maturities, ages, (jnp.zeros(1),)).value[0, :, :, 0]

    def _by_formula(self, rights: Rights) -> tuple[Floats, Floats]:
        expiry, factors = rights.dates[0], self.node.factors
        ages = self.node.time + jnp.full_like(rights.dates, expiry).at[0].set(0)
        process = self.process.integrated(self.fineness, 192)
        laws = process.joint_law(ages, (rights.dates - expiry).at[0].set(expiry))
        law, constants = (
            JointLaw(*(part[0] for part in laws)),
            laws.covariance[1:, 0, -1, -1] / 2 - laws.pull[1:, 0, -1],
        )
        flows, slopes = rights.flows * jnp.exp(jnp.append(0, constants)), _slopes(laws)
        boundary = self._boundary(flows, slopes, law, False)

        def of_case(flows: Floats, direction: Floats, threshold: Scalar) -> Scalar:
            growth, mean, variance = _Gains.of(law, slopes, direction, factors)
            return (flows * jnp.exp(growth) * normal_cdf(mean, threshold, safe_sqrt(variance))).sum()

        found = in_batches(of_case, flows, boundary.direction, boundary.threshold, size=len(flows))
        return found, rights.notional * boundary.error

    def _by_waves(self, rights: Rights) -> Estimate:
        expiry, factors, fineness = rights.dates[0], self.node.factors, self.fineness
        fractions, maturities = fineness.cells(_STEPS).fractions(), rights.dates[1:] - expiry
        waves = _Waves(
            purpose=self.purpose(expiry, expiry=expiry), fineness=fineness, weights=(), steps=_STEPS, scale=0.0
        )
        solver: Any = self.chain.solver(self.process, waves, self.node, fineness, None)
        laws = self.process.joint_law(jnp.zeros(()), jnp.concatenate([expiry * (1 - fractions), maturities]))
        slopes = _slopes(JointLaw(*(part[len(fractions) - 1 :] for part in laws)))
        constants = jnp.pad(self.log_price_constants(maturities, solver.ages()), [(0, 0), (0, 0), (1, 0)])
        flows = rights.flows[:, None, None] * jnp.exp(constants)
        boundary = self._boundary(flows, slopes, JointLaw(*(part[0] for part in laws)), True)

        # What the years from each date to the expiry would add, in each regime, gives what each step adds.
        left = _Gains.of(JointLaw(*(part[: len(fractions)] for part in laws)), slopes, boundary.direction, 0 * factors)
        gains = _Gains(*(-jnp.diff(part, axis=0) for part in left))
        today = apply(laws.loading[0], factors)
        growth, centre = product(today[:-1], slopes) - today[-1], (boundary.direction * today[:-1]).sum()
        margin = _DEVIATIONS * fineness.share**0.25 * safe_sqrt(gains.variance.max(1).sum()) + 1e-7
        lower, upper = lax.stop_gradient(
            (gains.mean.min(1).sum(0).min() - margin, gains.mean.max(1).sum(0).max() + margin)
        )
        waves = dataclasses.replace(waves, gains=gains, lowest=math.pi / (upper - lower))

        start = jnp.repeat(jnp.exp(growth), 1 + len(waves.orders())) * (1 + 0j)
        solver = dataclasses.replace(solver, grid=waves)
        weights = solver.march(solver.chances()[..., None] * start, expiry * fractions, forward=True)[0]
        by_wave = einsum("card,ardw->carw", flows, weights.reshape(*constants.shape, -1))
        threshold, orders = boundary.threshold - centre, waves.orders()
        is_used = np.arange(len(orders)) < _GROUP * fineness.count(_GROUPS).used
        phases = waves.lowest * orders * jnp.clip(threshold, lower, upper)[..., None]
        series = jnp.where(is_used, 2 / math.pi * (by_wave[..., 1:] * _turned(-phases)).imag / orders, 0).sum(-1)
        whole = by_wave[..., 0].real
        found = jnp.select([threshold < lower, threshold < upper], [whole, whole / 2 + series], 0)
        ages, chances = solver.ages_today()
        at_once = chances * jnp.maximum(solver.at_ages(product(flows, jnp.exp(growth)[:, None]), ages)[..., 0], 0)
        found = jnp.where(expiry == 0, at_once.sum((1, 2)), found.sum((1, 2)))
        return self.estimate(waves, found, rights.size(len(factors)), rights.notional * boundary.error.max((1, 2)))

    def _boundary(self, flows: Floats, slopes: Floats, law: JointLaw, is_shared: bool) -> Boundary:
        covariance = law.covariance.mean(0)
        mean = apply(law.loading, self.node.factors) + law.pull.mean(0) - covariance[-1]
        return exercise_boundary(flows, slopes, mean[:-1], covariance[:-1, :-1], is_shared)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Waves(Grid):
    """For each payment, its discounted value times exp(iωY): at ω = 0, and at odd multiples of the `lowest`."""

    gains: _Gains | None = None
    lowest: Scalar | float = 0.0

    @property
    def refinements(self) -> tuple[float, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return (1, 2, 4, 8)

    def orders(self) -> Float[Array, " waves"]:
        return 2 * jnp.arange(_GROUP * self.fineness.size(_GROUPS), dtype=float) + 1

    def moments(self, times: Floats) -> _Gains | None:
        return self.gains

    def step(self, values: Values, moment: _Gains, ages: Ages, length: Scalar) -> Values:
        omega, growth = self.lowest * self.orders(), jnp.exp(moment.growth)[..., None]
        first, rest = (_turned(moment.mean[..., None] * part) for part in (omega[::_GROUP], omega[:_GROUP] - omega[0]))
        turns = ((growth * first)[..., None] * rest[..., None, :]).reshape(*growth.shape[:2], -1)
        factors = jnp.concatenate([growth + 0j, turns * jnp.exp(-moment.variance[..., None] * omega**2 / 2)], axis=-1)
        return values * factors.reshape(len(factors), -1)


def _slopes(laws: JointLaw) -> Float[Array, "factors dates"]:
    """Of the log prices at the expiry, from the laws up to each payment, which follow one other."""
    return -laws.loading[:, -1].at[0].set(0).T


def _turned(phase: Floats) -> Complex[Array, "..."]:
    return lax.complex(jnp.cos(phase), jnp.sin(phase))
