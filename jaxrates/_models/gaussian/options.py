"""European options on Gaussian factors whose regimes share their speeds.

A price is a sum over the payments of each one's value on one side of a plane, Y = direction · x > threshold. With one
regime Y is normal. With several, the side is a square wave in Y, whose Fourier series needs only exponentials of the
factors. A step in time multiplies each of those by a number, so the solver for grids carries them across switches.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from ..._core.arguments import Floats, Scalar
from ..._engines.values.accuracy import Estimate
from ..._engines.values.basis import Ages, Values
from ..._engines.values.boundary import Boundary, exercise_boundary
from ..._engines.values.exercise import TOLERANCE, Rights
from ..._engines.values.grid import Grid
from ..._numerics.distributions import normal_cdf
from ..._numerics.linear import apply, einsum, product
from ..._numerics.loops import in_batches
from ..._numerics.special import safe_sqrt

_STEPS, _DEVIATIONS = 20, 6.0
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
        return cls(growth, ((mean[..., None] + tilt) * of_y[:, None]).sum(-2), variance)


def by_formula(expectations: Any, process: Any, rights: Rights, is_exact: bool = True) -> Estimate:
    """With one regime, for a process that gives `joint_law(age, length)`."""
    prices, errors = rights.each(functools.partial(_by_formula, expectations, process), 512)
    size = rights.size(factors := len(expectations.node.factors))[:, None]
    if not is_exact:
        return Estimate(prices, size, errors, TOLERANCE, passes=2, refinements=(1, 2, 4, 8))
    return Estimate(prices) if factors == 1 else Estimate(prices, size, errors, TOLERANCE)


def by_waves(expectations: Any, rights: Rights) -> Estimate:
    """With one factor all planes have one direction. With several, a leg's strikes share one until refined."""
    (_, legs, strikes, _), is_refined = rights.fees.shape, expectations.fineness.resolution > 1
    directions = 1 if len(expectations.node.factors) == 1 else legs * (strikes if is_refined else 1)
    return rights.each(functools.partial(_by_waves, expectations, directions))


def _by_formula(expectations: Any, process: Any, rights: Rights) -> tuple[Floats, Floats]:
    expiry, factors = rights.dates[0], expectations.node.factors
    ages = expectations.node.time + jnp.full_like(rights.dates, expiry).at[0].set(0)
    laws = process.joint_law(ages, (rights.dates - expiry).at[0].set(expiry))
    law, constants = (
        _rows(laws, 0),
        laws.covariance[1:, 0, -1, -1] / 2 - laws.pull[1:, 0, -1],
    )
    flows, slopes = rights.flows * jnp.exp(jnp.append(0, constants)), _slopes(laws)
    boundary = _boundary(expectations, flows, slopes, law, False)

    def of_case(flows: Floats, direction: Floats, threshold: Scalar) -> Scalar:
        growth, mean, variance = _Gains.of(law, slopes, direction, factors)
        return (flows * jnp.exp(growth) * normal_cdf(mean, threshold, safe_sqrt(variance))).sum()

    prices = in_batches(of_case, flows, boundary.direction, boundary.threshold, size=len(flows))
    return prices, rights.notional * boundary.error


def _by_waves(expectations: Any, directions: int, rights: Rights) -> Estimate:
    expiry, fineness = rights.dates[0], expectations.fineness
    fractions, maturities = fineness.cells(_STEPS).fractions(), rights.dates[1:] - expiry
    waves = _Waves(
        purpose=expectations.purpose(expiry, expiry=expiry), fineness=fineness, weights=(), steps=_STEPS, scale=0
    )
    solver = expectations.solver_of(waves)
    laws = expectations.process.joint_law(jnp.zeros(()), jnp.concatenate([expiry * (1 - fractions), maturities]))
    left, slopes = _rows(laws, slice(len(fractions))), _slopes(_rows(laws, slice(len(fractions) - 1, None)))
    constants = jnp.pad(expectations.log_price_constants(maturities, solver.ages()), [(0, 0), (0, 0), (1, 0)])
    flows = rights.flows[:, None, None] * jnp.exp(constants)
    by_direction = flows.reshape(directions, -1, *constants.shape)
    priced = functools.partial(_across_plane, expectations, solver, expiry * fractions, left, slopes)
    prices, errors = (part.ravel() for part in in_batches(priced, by_direction, size=1))

    ages, probabilities = solver.ages_today()
    gains = solver.at_ages(apply(flows, jnp.exp(product(expectations.node.factors, slopes)))[..., None], ages)[..., 0]
    prices = jnp.where(expiry == 0, (probabilities * jnp.maximum(gains, 0)).sum((1, 2)), prices)
    return expectations.estimate(waves, prices, rights.size(len(slopes)), rights.notional * errors)


def _across_plane(
    expectations: Any,
    solver: Any,
    dates: Floats,
    left: JointLaw,
    slopes: Floats,
    flows: Float[Array, "cases ages regimes dates"],
) -> tuple[Floats, Floats]:
    """The prices, and what the plane loses. `left` has the laws over the time from each date to the expiry."""
    direction, threshold, errors = _boundary(expectations, flows, slopes, _rows(left, 0), True)
    gains = _Gains(*(-jnp.diff(part, axis=0) for part in _Gains.of(left, slopes, direction, 0 * direction)))
    today = apply(left.loading[0], expectations.node.factors)
    growth, threshold = product(today[:-1], slopes) - today[-1], threshold - (direction * today[:-1]).sum()
    # The range holds Y whichever regimes occur.
    margin = _DEVIATIONS * expectations.fineness.share**0.25 * safe_sqrt(gains.variance.max(1).sum()) + 1e-7
    ends = gains.mean.min(1).sum(0).min() - margin, gains.mean.max(1).sum(0).max() + margin
    lower, upper = lax.stop_gradient(ends)
    waves = dataclasses.replace(solver.grid, gains=gains, lowest=math.pi / (upper - lower))

    orders, solver = waves.orders(), dataclasses.replace(solver, grid=waves)
    start = solver.probabilities()[..., None] * jnp.repeat(jnp.exp(growth), 1 + len(orders)) * (1 + 0j)
    weights = solver.march(start, dates, forward=True)[0]
    by_wave = einsum("card,ardw->carw", flows, weights.reshape(*flows.shape[1:], -1))
    is_used = np.arange(len(orders)) < _GROUP * expectations.fineness.count(_GROUPS).used
    phases = waves.lowest * orders * jnp.clip(threshold, lower, upper)[..., None]
    series = jnp.where(is_used, 2 / math.pi * (by_wave[..., 1:] * _turned(-phases)).imag / orders, 0).sum(-1)
    whole = by_wave[..., 0].real
    prices = jnp.select([threshold < lower, threshold < upper], [whole, whole / 2 + series], 0)
    return prices.sum((1, 2)), errors.max((1, 2))


def _boundary(expectations: Any, flows: Floats, slopes: Floats, law: JointLaw, is_shared: bool) -> Boundary:
    covariance = law.covariance.mean(0)
    mean = apply(law.loading, expectations.node.factors) + law.pull.mean(0) - covariance[-1]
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

    def moments(self, times: Floats) -> tuple[Array, ...]:
        """The factors of each step's multipliers. Powers take the place of sines, which are slow."""
        assert self.gains is not None
        growth, mean, variance = self.gains
        groups, turn = self.fineness.size(_GROUPS), _turned(self.lowest * mean)
        within = _powers(turn * turn, _GROUP + 1)
        between = (jnp.exp(growth) * turn)[..., None] * _powers(within[..., -1], groups)
        return jnp.exp(growth), between, within[..., :-1], jnp.exp(-variance * (self.lowest * self.orders()) ** 2 / 2)

    def step(self, values: Values, moment: tuple[Array, ...], ages: Ages, length: Scalar) -> Values:
        growth, between, within, damping = moment
        turns = (between[..., None] * within[..., None, :]).reshape(*growth.shape, -1)
        return values * jnp.concatenate([growth[..., None] + 0j, turns * damping[:, None]], -1).reshape(len(growth), -1)


def _powers(base: Complex[Array, "..."], count: int) -> Complex[Array, "... count"]:
    """From the zeroth."""
    return jnp.moveaxis(lax.scan(lambda power, _: (power * base, power), jnp.ones_like(base), length=count)[1], 0, -1)


def _rows(laws: JointLaw, index: int | slice) -> JointLaw:
    return JointLaw(*(part[index] for part in laws))


def _slopes(laws: JointLaw) -> Float[Array, "factors dates"]:
    """Of the log prices at the expiry, from the laws up to each payment, which follow one other."""
    return -laws.loading[:, -1].at[0].set(0).T


def _turned(phase: Floats) -> Complex[Array, "..."]:
    return lax.complex(jnp.cos(phase), jnp.sin(phase))
