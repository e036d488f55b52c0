"""The process of `QuadraticRegimes`: a state that moves once a period, and a rate that is quadratic in it."""

import abc
import dataclasses
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Floats, Scalar, float_dtype
from ..._engines.process import Factors, Process, Shocks
from ..._engines.values.basis import Basis, Purpose, Values
from ..._engines.values.exercise import TOLERANCE
from ..._engines.values.series import Affine, Powers, times_line
from ..._numerics.axes import Axis
from ..._numerics.draws import Draws
from ..._numerics.grids import Count, Fineness
from ..._numerics.linear import apply, product
from ..._numerics.special import pick, ratio, safe_sqrt
from .hermite import Hermite, hermite

_DEGREES = 32
_DEVIATIONS = 7.5


class QuadraticProcess(Process):
    model: Any

    records: ClassVar[tuple[str, ...]] = ("rates", "discount", "states")
    advice: ClassVar[str] = (
        "A price that is nearly infinite, or a state that ranges very widely beside its least sigma, is the usual "
        "cause. Ask about fewer years."
    )

    def parameter(self, values: Floats) -> Floats:
        return values if self.regime is None or not values.ndim else pick(values, self.regime)

    def rate(self, factors: Factors) -> Floats:
        a0, a1, a2 = map(self.parameter, (self.model.a0, self.model.a1, self.model.a2))
        return a0 + factors[0] * (a1 + factors[0] * a2)

    def is_remote(self, state: Scalar) -> Bool[Array, ""]:
        """A rate beyond 100% lies so far from where it will go that powers about it would lose their digits."""
        return abs(self.rate((state,))).min() > 1

    def states_at(self, rate: Floats) -> tuple[Floats, Floats, Floats]:
        """By regime: the two states that give this rate, and the size of the rate's slope there, which is 0 if none do.

        Where a2 is zero, the second lies far beyond any that occurs.
        """
        *_, a0, a1, a2 = self.by_regime()
        root = safe_sqrt(a1**2 + 4 * a2 * (rate - a0))
        total = a1 + jnp.where(a1 < 0, -root, root)
        return ratio(2 * (rate - a0), total, 0.0), ratio(-total, 2 * a2, -1e12 * jnp.sign(total)), root

    def levels(self) -> Floats:
        """The mean rate of a regime that lasted for ever."""
        model, kept = self.model, jnp.clip(self.model.persistence, -0.9999, 0.9999)
        return self.rate((model.intercept / (1 - kept),)) + model.a2 * model.sigma**2 / (1 - kept**2)

    def transition(self, age: Any = None, length: Any = None) -> tuple[Floats, Floats, Floats]:
        """The intercept, the persistence and sigma of one period."""
        model = self.model
        intercept, persistence, sigma = map(self.parameter, (model.intercept, model.persistence, model.sigma))
        premium = self.parameter(model.risk_premium) * sigma * math.sqrt(model.dt) if self.risk_neutral else 0
        return intercept + premium, persistence, sigma

    def by_regime(self) -> list[Float[Array, " regimes"]]:
        """Those, and a0, a1 and a2."""
        model = self.model
        return [jnp.broadcast_to(x, model.regime.shape) for x in (*self.transition(), model.a0, model.a1, model.a2)]

    def draw(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Shocks:
        return (draws.normal(stream, count, start),)

    def advance(self, transition: Any, factors: Factors, shocks: Shocks) -> tuple[Factors, None]:
        intercept, persistence, sigma = transition
        return (intercept + persistence * factors[0] + sigma * shocks[0],), None

    def cumulants(self, age: Any, length: Any, order: int) -> list[Affine]:
        (intercept, persistence, sigma), zero = self.transition(), jnp.zeros(())
        return [Affine(intercept, persistence), Affine(sigma**2, zero), *[Affine(zero, zero)] * order][:order]

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        """It holds the state whichever regimes occur."""
        intercept, persistence, sigma = lax.stop_gradient(self.by_regime()[:3])

        def widen(_: int, known: tuple[Floats, Scalar, Floats]) -> tuple[Floats, Scalar, Floats]:
            means = intercept[:, None] + persistence[:, None] * known[0]
            means, variance = jnp.stack([means.min(), means.max()]), (persistence**2 * known[1] + sigma**2).max()
            return means, variance, jnp.maximum(known[2], jnp.array([-1, 1]) * means + _DEVIATIONS * jnp.sqrt(variance))

        today = jnp.full(2, lax.stop_gradient(purpose.starts[0][0]))
        periods = (purpose.horizon / self.model.dt).astype(jnp.int32) + 2
        below, upper = lax.fori_loop(0, periods, widen, (today, jnp.zeros(()), jnp.array([-1, 1]) * today))[2] + 0.01
        return ((Axis.even(-below, upper, (upper - below) / 2, upper + below), 40),)


class PeriodBasis(Basis):
    """A period's rate holds throughout it, and the state moves at its end."""

    @abc.abstractmethod
    def move(self) -> Float[Array, "regimes size size"]:
        """The matrices that take coefficients back over the state's move."""

    @abc.abstractmethod
    def hold(self, values: Values, length: Floats) -> Values:
        """Back over so many years within a period."""


@dataclasses.dataclass(frozen=True)
class Polynomials(PeriodBasis):
    """Powers of the state. For the integral I of the rate, they come once for each power of I."""

    process: QuadraticProcess
    purpose: Purpose

    passes: ClassVar[int] = 1
    refinements: ClassVar[tuple[float, ...]] = (1,)

    @property
    def _powers(self) -> Powers:
        (start,) = self.purpose.starts
        centre = jnp.where(self.process.is_remote(start[0]), 0, lax.stop_gradient(start[0]))
        return Powers(self.process, start, centre, 2 * max(self.purpose.degree, 1))

    @property
    def _copies(self) -> int:
        return 1 + self.purpose.degree * self.purpose.of_integral

    def one(self) -> Float[Array, " size"]:
        return jnp.kron(jnp.eye(self._copies)[0], self._powers.one())

    def integrals(self) -> Float[Array, "powers size"]:
        return jnp.kron(jnp.eye(self._copies)[1:], self._powers.one())

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return self._powers.read(values[..., : self._powers.degree + 1], remaining)

    def times_rate(self, values: Values, centre: Scalar) -> Values:
        *_, a0, a1, a2 = self.process.by_regime()
        state = Affine(self._powers.centre, jnp.ones(()))
        once = times_line(state, values)
        return (a0 - centre)[:, None] * values + a1[:, None] * once + a2[:, None] * times_line(state, once)

    def move(self) -> Float[Array, "regimes size size"]:
        zero, powers = jnp.zeros(()), self._powers
        regimes = jnp.arange(self.purpose.regimes)[:, None]
        change = powers.change(regimes, zero, jnp.zeros(regimes.shape), zero).matrix[..., 0]
        return jnp.kron(jnp.eye(self._copies), change + jnp.eye(powers.degree + 1))

    def hold(self, values: Values, length: Floats) -> Values:
        # I grows by length · (r − centre), which the binomial theorem spreads over its lower powers.
        parts = jnp.split(values, self._copies, axis=-1)
        for last in range(self._copies - 1):
            for power in reversed(range(last, self._copies - 1)):
                parts[power] += length * self.times_rate(parts[power + 1], self.purpose.centre)
        return jnp.concatenate(parts, axis=-1)


@dataclasses.dataclass(frozen=True)
class States(PeriodBasis):
    """Discounted values at even nodes, where the trapezoid rule integrates a normal step almost exactly."""

    process: QuadraticProcess
    purpose: Purpose
    axis: Axis
    cells: Count
    infinite: Any

    tolerance: ClassVar[float] = TOLERANCE
    refinements: ClassVar[tuple[float, ...]] = (1, 2, 4)

    def fault(self) -> Any:
        return self.infinite

    def one(self) -> Float[Array, " size"]:
        return jnp.ones(self.cells.size + 1)

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return product(values, self.axis.weights(self.cells, self.purpose.starts[0]).T)

    def move(self) -> Float[Array, "regimes size size"]:
        intercept, persistence, sigma = (part[:, None, None] for part in self.process.by_regime()[:3])
        nodes = self.axis.nodes(self.cells)
        scores = (nodes - intercept - persistence * nodes[:, None]) / jnp.hypot(sigma, 1e-3 * (nodes[1] - nodes[0]))
        logs = -(scores**2) / 2
        is_near = (logs > logs.max(-1, keepdims=True) - 36) & (jnp.arange(len(nodes)) <= self.cells.used)
        return jax.nn.softmax(logs, where=is_near)

    def hold(self, values: Values, length: Floats) -> Values:
        rates = self.process.in_regime(jnp.arange(self.purpose.regimes)[:, None]).rate((self.axis.nodes(self.cells),))
        return values * jnp.exp(-self.purpose.discount * length * rates)


@dataclasses.dataclass(frozen=True)
class HermiteSeries(PeriodBasis):
    """Discounted values, as series in (state − centre) / width. The expectation over a period is exact in them."""

    process: QuadraticProcess
    purpose: Purpose
    fineness: Fineness
    centre: Scalar
    width: Scalar
    infinite: Any
    """Says from what maturity prices are infinite."""

    # Prices are cheap to refine, so they are held to 1e-9 in yield.
    tolerance: ClassVar[float] = 1e-8
    refinements: ClassVar[tuple[float, ...]] = (1, 2, 4)

    @property
    def _series(self) -> Hermite:
        return hermite(self.fineness.size(_DEGREES), float_dtype())

    @property
    def _in_use(self) -> Bool[Array, " size"]:
        return jnp.arange(self.fineness.size(_DEGREES)) < self.fineness.count(_DEGREES).used

    def fault(self) -> Any:
        return self.infinite

    def one(self) -> Float[Array, " size"]:
        return jnp.eye(self.fineness.size(_DEGREES))[0]

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        at_starts = jax.vmap(self._series.at)((self.purpose.starts[0] - self.centre) / self.width)
        return apply(jnp.where(self._in_use, at_starts, 0), values)

    def move(self) -> Float[Array, "regimes size size"]:
        def of_regime(intercept: Scalar, persistence: Scalar, sigma: Scalar) -> Floats:
            mean = (intercept + (persistence - 1) * self.centre) / self.width
            return jnp.where(self._in_use, self._series.expectation(mean, persistence, (sigma / self.width) ** 2), 0)

        return jax.vmap(of_regime)(*self.process.by_regime()[:3])

    def hold(self, values: Values, length: Floats) -> Values:
        regimes: Int[Array, "regimes 1"] = jnp.arange(self.purpose.regimes)[:, None]
        rates = self.process.in_regime(regimes).rate((self.centre + self.width * self._series.nodes,))
        vectors = jnp.asarray(self._series.vectors)
        return values + product(
            product(values, vectors) * jnp.expm1(-self.purpose.discount * length * rates), vectors.T
        )
