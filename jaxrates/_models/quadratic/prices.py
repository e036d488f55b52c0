"""Bond prices under `QuadraticRegimes`, in time linear in maturity.

A price is one function of the state per regime, held as a Hermite series. One step of backward
induction is then a fixed matrix: take the expectation, which is exact in that basis, and discount.
Today's value is a linear functional of the result. Carrying the functional through the steps, in place
of the function, gives every maturity in one pass, also where the transitions vary by period.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Floats, Scalar, float_dtype
from ..._numerics.grids import Rule
from ..._numerics.hermite import hermite
from ..._numerics.linear import product
from .system import ByRegime, Dates, System

_WIDTHS = 2.5
"""The basis is widened until the states that matter lie within this many of its standard deviations."""


class ConditionalBond(NamedTuple):
    """A bond's price given the regimes: `bond_price` = exp(c1 + c2 S + c3 S²), at today's state S."""

    c1: Floats
    c2: Floats
    c3: Floats
    bond_price: Floats


class Survey(NamedTuple):
    centre: Scalar
    width: Scalar
    finite: Bool[Array, " times"]


@jax.jit
def conditional_bond(system: System, regimes: Int[Array, "... periods"]) -> ConditionalBond:
    """Theorem 2.1 of Goutte, Boroumand and Porcher, corrected. An infinite price gives NaN."""

    def step_back(c: tuple[Floats, Floats, Floats], regime: Array) -> tuple[tuple[Floats, Floats, Floats], None]:
        kappa, mu, sigma, a0, a1, a2 = (values[regime] for values in system[2:8])
        c1, c2, c3 = c
        room = 1 - 2 * c3 * sigma**2
        room = jnp.where(room > 0, room, jnp.nan)
        c1 += -system.dt * a0 - jnp.log(room) / 2 + (kappa * c2 + kappa**2 * c3 + (sigma * c2) ** 2 / 2) / room
        return (c1, -system.dt * a1 + mu * (c2 + 2 * kappa * c3) / room, -system.dt * a2 + mu**2 * c3 / room), None

    zero = jnp.zeros(regimes.shape[:-1])
    c1, c2, c3 = lax.scan(step_back, (zero, zero, zero), jnp.moveaxis(regimes, -1, 0), reverse=True)[0]
    return ConditionalBond(c1, c2, c3, jnp.exp(c1 + system.state * (c2 + system.state * c3)))


@eqx.filter_jit
def survey(system: System, dates: Dates, length: int, order: float) -> Survey:
    """Where discounted paths of the state go, and at which dates the price is finite.

    The first is by a normal approximation in each regime. The second is exact. Discounting turns a
    variance v into v / (1 + 2 dt a2 v), and that denominator is positive all along a path of regimes just
    when the paper's 1 − 2 c₃ σ² is. Since the map is increasing, the largest variance decides.
    """
    system = lax.stop_gradient(system)
    linear, curvature = order * system.dt * system.a1, 2 * order * system.dt * system.a2

    def step(carry: tuple[ByRegime, ...], period: Array) -> tuple[tuple[ByRegime, ...], tuple[Floats, ...]]:
        chance, mean, variance, largest = carry
        possible, moves = chance > 0, system.transitions(period)
        seen = (jnp.where(possible, mean, system.state), jnp.where(possible, variance, 0), largest)

        room = 1 + curvature * largest
        largest = jnp.where(room > 0, system.persistence**2 * largest / room + system.sigma**2, jnp.inf)
        largest = jnp.where(possible[:, None] & (moves > 0), jnp.minimum(largest, 1e30)[:, None], 0).max(0)
        room = jnp.maximum(1 + curvature * variance, 0.5)
        mean = system.intercept + system.persistence * (mean - linear * variance) / room
        variance = system.persistence**2 * variance / room + system.sigma**2

        # A floor keeps a regime that is ever less likely from rounding to impossible.
        flows = jnp.where(possible[:, None], (chance + 1e-12)[:, None] * moves, 0)
        shares = flows / jnp.where(flows.sum(0) > 0, flows.sum(0), 1)
        mixed = (shares * mean[:, None]).sum(0)
        return (
            flows.sum(0),
            mixed,
            (shares * (variance[:, None] + (mean[:, None] - mixed) ** 2)).sum(0),
            largest,
        ), seen

    zeros = jnp.zeros_like(system.regime)
    means, variances, largest = lax.scan(step, (system.regime, zeros + system.state, zeros, zeros), jnp.arange(length))[
        1
    ]
    broken = (curvature * largest <= -1).any(-1)
    finite = (jnp.cumsum(broken) == broken)[dates.periods]
    finite &= (dates.shares[:, None] * curvature * largest[dates.periods] > -1).all(-1)
    width = jnp.sqrt(variances.max() + ((means.max() - means.min()) / (2 * _WIDTHS)) ** 2)
    return Survey((means.max() + means.min()) / 2, jnp.maximum(width, 1e-3 * abs(system.state) + 1e-6), finite)


@eqx.filter_jit
def discounted(
    system: System, rule: Rule, place: Survey, dates: Dates, length: int, order: float
) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
    """ln E exp(−order ∫ r) and the discounted mean of the rate, which is the forward rate; and their sizes."""
    basis, centre, width = hermite(len(rule.nodes), float_dtype()), place.centre, place.width
    used = rule.barycentric != 0
    rates = system.rates(centre + width * basis.nodes)

    def one_period(rate: Floats, intercept: Scalar, persistence: Scalar, sigma: Scalar) -> Floats:
        move = basis.expectation((intercept + (persistence - 1) * centre) / width, persistence, (sigma / width) ** 2)
        move = jnp.where(used, move, 0)
        return move + product(basis.multiplication(jnp.expm1(-order * system.dt * rate)), move)

    operators = jax.vmap(one_period)(rates, system.intercept, system.persistence, system.sigma)

    def step(functional: Float[Array, "regimes size"], period: Array) -> tuple[Floats, tuple[Floats, Scalar]]:
        moved = (functional[:, :, None] * operators).sum(1)
        moved = (system.transitions(period)[:, :, None] * moved[:, None]).sum(0)
        # Each period's discount is kept apart, so that long bonds neither underflow nor lose digits.
        discount = moved[:, 0].sum()
        return moved / discount, (functional, discount)

    today = system.regime[:, None] * jnp.where(used, basis.at((system.state - centre) / width), 0)
    functionals, discounts = lax.scan(step, today, jnp.arange(length))[1]
    whole = jnp.cumsum(jnp.log(jnp.insert(discounts[:-1], 0, 1)))[dates.periods]
    last = jnp.expm1(-order * system.dt * dates.shares[:, None, None] * rates)
    part, rate = (
        (functionals[dates.periods] * basis.series(values)).sum((1, 2)) for values in (last, (1 + last) * rates)
    )
    # Prices are cheap to refine, so they are held to 1e-10 in yield.
    size = (1e-4 if float_dtype() == jnp.float64 else 0.01) * (system.dt * (dates.periods + 1) + abs(whole))
    return (whole + jnp.log1p(part), rate / (1 + part)), (size, jnp.full_like(size, 0.01))
