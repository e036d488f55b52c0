"""What `QuadraticRegimes` adds to the engine of values: where its series is centred, and which answers exist."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Floats, Scalar, Validity, is_traced
from ..._engines.node import Node
from ..._engines.values.accuracy import SMALL_RATE, Estimate
from ..._engines.values.basis import Ages, Basis, Purpose, Solver
from ..._engines.values.expectations import Expectations
from ..._numerics.axes import Axis
from ..._numerics.linear import solve
from ..._numerics.loops import for_each
from ..._numerics.special import Time, is_long_run
from .law import Law
from .periods import DOUBLINGS
from .process import HermiteSeries, Polynomials, QuadraticProcess, States

INFINITE = (
    "is infinite: 1 − 2 c₃ σ² ≤ 0 on a path of regimes that can occur. Raise a2, lower sigma, or shorten the bond."
)
_EXPLOSIVE = (
    "The state is explosive, so this has no long-run value: persistence is at or beyond ±1 in regimes that last too "
    "long. Ask about a finite time t."
)
_SETTLING = 4000
"""The periods over which the spread of the state in the long run is judged."""
_OPTION_CELLS, _OPTION_WIDTHS = 192, 8.0
_WIDTHS = 2.5
"""The basis is widened until the states that matter lie within this many of its standard deviations."""


class ConditionalBond(NamedTuple):
    """A bond's price given the regimes: `bond_price` = exp(c1 + c2 S + c3 S²), at today's state S."""

    c1: Floats
    c2: Floats
    c3: Floats
    bond_price: Floats


@jax.jit
def conditional_bond(process: QuadraticProcess, regimes: Int[Array, "... periods"]) -> ConditionalBond:
    """Theorem 2.1 of Goutte, Boroumand and Porcher, corrected. An infinite price gives NaN."""
    dt, state = process.model.dt, process.model.state

    def step_back(c: tuple[Floats, Floats, Floats], regime: Array) -> tuple[tuple[Floats, Floats, Floats], None]:
        kappa, mu, sigma, a0, a1, a2 = (values[regime] for values in process.by_regime())
        c1, c2, c3 = c
        room = 1 - 2 * c3 * sigma**2
        room = jnp.where(room > 0, room, jnp.nan)
        c1 += -dt * a0 - jnp.log(room) / 2 + (kappa * c2 + kappa**2 * c3 + (sigma * c2) ** 2 / 2) / room
        return (c1, -dt * a1 + mu * (c2 + 2 * kappa * c3) / room, -dt * a2 + mu**2 * c3 / room), None

    zero = jnp.zeros(regimes.shape[:-1])
    c1, c2, c3 = lax.scan(step_back, (zero, zero, zero), jnp.moveaxis(regimes, -1, 0), reverse=True)[0]
    return ConditionalBond(c1, c2, c3, jnp.exp(c1 + state * (c2 + state * c3)))


class _Infinite(NamedTuple):
    """The shortest maturity whose price is infinite, or whether a moment has no long run."""

    maturity: Scalar | float
    explodes: Bool[Array, ""] | bool = False

    def require_none(self) -> Validity:
        if is_traced(self):
            return ~jnp.any(self.explodes)
        if np.any(self.explodes):
            raise ValueError(_EXPLOSIVE)
        if (shortest := np.min(self.maturity)) < np.inf:
            raise ValueError(f"The expected discount factor at {shortest:g} years {INFINITE}")
        return True


class QuadraticExpectations(Expectations):
    solves_statistics: ClassVar[bool] = False
    process: Any
    chain: Any

    @property
    def centre(self) -> Scalar:
        return jnp.where(self.process.is_remote(self.node.factors[0]), 0, super().centre)

    def solver(self, times: Floats, lag: Scalar | None = None, **wanted: Any) -> tuple[Basis, Solver]:
        purpose = self.purpose(times, **wanted)
        if purpose.degree:
            basis = Polynomials(self.process, purpose)
        elif purpose.of_option:
            centre, width, end = self._survey(purpose)
            half = _OPTION_WIDTHS * width * self.fineness.share**0.125
            axis, infinite = Axis.even(centre - half, centre + half, centre, 1e3 * half), end <= purpose.horizon
            fault = _Infinite(jnp.where(infinite, end, jnp.inf), jnp.asarray(False))
            basis = States(self.process, purpose, axis, self.fineness.count(_OPTION_CELLS), fault)
        else:
            centre, width, end = self._survey(purpose)
            basis = HermiteSeries(self.process, purpose, self.fineness, centre, width, _Infinite(end))
        return basis, self.solver_of(basis, lag)

    def raw_moments(self, t: Time, order: int) -> Estimate:
        return self._if_settled(super().raw_moments(t, order), t, order)

    def central_moments(self, t: Time) -> Estimate:
        moments = self._if_settled(super().central_moments(t), t, 2)
        if not is_long_run(t):
            return moments
        exist = jnp.array([True, True, self._has_long_run(3), self._has_long_run(4)])
        size = jnp.where(exist, jnp.asarray(moments.size), jnp.inf)
        return dataclasses.replace(moments, value=jnp.where(exist, moments.value, jnp.nan), size=size)

    def second_moments(self, t: Time, lag: Floats) -> Estimate:
        return self._if_settled(super().second_moments(t, lag), t, 2)

    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        logs = super().log_discount(maturity, order)
        finite = maturity < logs.fault.maturity
        fault = _Infinite(lax.stop_gradient(jnp.where(finite, jnp.inf, maturity).min(initial=jnp.inf)))
        return dataclasses.replace(logs, error=jnp.where(finite, logs.error, jnp.inf), fault=fault)

    def log_prices(self, dates: Floats, maturities: Floats, ages: Ages, starts: tuple[Floats, ...]) -> Estimate:
        """A series is accurate only where the paths from its start go, so each start gets its own."""

        def at(date: Scalar, regime: Array, state: Scalar) -> Estimate:
            node = Node(time=self.node.time + date, factors=state[None], regime=jnp.eye(self.chain.regimes)[regime])
            return dataclasses.replace(dataclasses.replace(self, node=node).log_discount(maturities, 1.0), fault=None)

        return for_each(at, dates[:, None, None, None], jnp.arange(self.chain.regimes)[:, None], starts[0], size=16)

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        def law_at(time: Scalar) -> tuple[Floats, ...]:
            span = jnp.stack(self._survey(self.purpose(time))[:2])
            return Law.at(self.process, self.chain, self.node, t if is_long_run(t) else time, span, self.fineness)[1:]

        times = jnp.asarray(_SETTLING * self.chain.dt if is_long_run(t) else t)
        laws = for_each(law_at, times.ravel())

        def one(index: Array, value: Scalar) -> Scalar:
            law = Law(self.process, *(part[index] for part in laws))
            return law.quantile(value) if inverse else law.cdf(value)

        answers = for_each(one, jnp.arange(times.size).reshape(times.shape), values, size=64)
        size = abs(answers) + SMALL_RATE if inverse else 1.0
        return self._if_settled(Estimate(answers, size, tolerance=1e-5, passes=2, refinements=(1, 2, 4)), t, 1)

    def _if_settled(self, estimate: Estimate, t: Time, order: int) -> Estimate:
        return (
            dataclasses.replace(estimate, fault=_Infinite(np.inf, ~self._has_long_run(order)))
            if is_long_run(t)
            else estimate
        )

    def _has_long_run(self, order: int) -> Bool[Array, ""]:
        """Whether E rᵒʳᵈᵉʳ settles: the growth of that power of the state must die out along the chain."""
        process, chain, node = lax.stop_gradient((self.process, self.chain, self.node))
        _, persistence, *_, a2 = process.by_regime()
        moves = chain.matrices()[-1]
        possible = chain.probabilities(node, jnp.asarray((len(chain.matrices()) - 1) * chain.dt), self.fineness) > 0
        for _ in range(len(moves) - 1):
            possible |= (possible[:, None] & (moves > 0)).any(0)
        growth = (
            jnp.where(possible, abs(persistence), 0)[:, None] ** jnp.where(jnp.any(a2 != 0), 2 * order, order) * moves
        )
        total = solve(jnp.eye(len(growth)) - growth, jnp.ones(len(growth)))
        return ((total > 0) & (total < 0.01 / jnp.finfo(total.dtype).eps)).all()

    def _survey(self, purpose: Purpose) -> tuple[Scalar, Scalar, Scalar]:
        """The centre and the width of where discounted paths of the state go, and the maturity at which prices end.

        The first two are by a normal approximation in each regime. The last is exact. Discounting turns a
        variance v into v / (1 + 2 dt a2 v), and that denominator is positive all along a path of regimes just
        when the paper's 1 − 2 c₃ σ² is. Since the map is increasing, the largest variance decides.
        """
        process, chain, node = lax.stop_gradient((self.process, self.chain, self.node))
        (intercept, persistence, sigma, _, a1, a2), (state,) = process.by_regime(), node.factors
        linear, curvature = purpose.discount * chain.dt * a1, 2 * purpose.discount * chain.dt * a2
        (first, before), last = chain.split(node.time + jnp.zeros(())), chain.split(node.time + purpose.horizon)[0]

        def step(known: _Survey) -> _Survey:
            probability, mean, variance, largest = known[1:5]
            possible, moves = probability > 0, chain.matrix(known.period)
            seen = jnp.stack([-mean, mean, variance], axis=1)
            extremes = jnp.maximum(known.extremes, jnp.where(possible[:, None], seen, -jnp.inf).max(0))
            # The share of this period after which discounting has no finite mean.
            share = 1 / jnp.maximum((-curvature * largest).max(), 1e-30)
            end = jnp.where(share <= 1, (known.period - first + share) * chain.dt - before, jnp.inf)

            largest = persistence**2 * largest / jnp.maximum(1 + curvature * largest, 1e-30) + sigma**2
            largest = jnp.where(possible[:, None] & (moves > 0), jnp.minimum(largest, 1e30)[:, None], 0).max(0)
            room = jnp.maximum(1 + curvature * variance, 0.5)
            mean, variance = (
                intercept + persistence * (mean - linear * variance) / room,
                persistence**2 * variance / room + sigma**2,
            )
            # A floor keeps a regime that is ever less likely from rounding to impossible.
            flows = jnp.where(possible[:, None], (probability + 1e-12)[:, None] * moves, 0)
            shares = flows / jnp.where(flows.sum(0) > 0, flows.sum(0), 1)
            mixed = (shares * mean[:, None]).sum(0)
            variance = (shares * (variance[:, None] + (mean[:, None] - mixed) ** 2)).sum(0)
            return _Survey(known.period + 1, flows.sum(0), mixed, variance, largest, extremes, end)

        def unfinished(known: _Survey) -> Bool[Array, ""]:
            return (known.period <= jnp.minimum(last, first + 2**DOUBLINGS)) & jnp.isinf(known.end)

        zeros = jnp.zeros_like(node.regime)
        start = _Survey(
            first, node.regime, zeros + state, zeros, zeros, jnp.stack([-state, state, 0]), jnp.asarray(jnp.inf, float)
        )
        surveyed = lax.while_loop(unfinished, step, start)
        below, highest, variance = surveyed.extremes
        width = jnp.sqrt(variance + ((highest + below) / (2 * _WIDTHS)) ** 2)
        return (highest - below) / 2, jnp.maximum(width, 1e-3 * abs(state) + 1e-6), surveyed.end


class _Survey(NamedTuple):
    period: Int[Array, ""]
    probability: Float[Array, " regimes"]
    mean: Float[Array, " regimes"]
    variance: Float[Array, " regimes"]
    largest: Float[Array, " regimes"]
    """The largest variance on any path of regimes."""
    extremes: Float[Array, "3"]
    """So far: minus the lowest mean, the highest mean, and the highest variance."""
    end: Scalar
