"""Krippner's (2013) floor: each forward rate f becomes E max(f + w Z, floor), where w is the deviation of that rate."""

import dataclasses
from typing import Any, ClassVar, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._engines.process import Factors, cannot
from ..._engines.values.accuracy import YIELD_SIZE, Estimate
from ..._engines.values.basis import Ages
from ..._engines.values.formula import CurveFormula
from ..._numerics.grids import Fineness
from ..._numerics.linear import product
from ..._numerics.special import Time, ratio, safe_sqrt
from .combinations import FactorExpectations, table_of
from .process import FactorProcess

NOT_FREE_OF_ARBITRAGE = (
    "its floor is a formula for real-world curves, and is not free of arbitrage. Use the model inside it, or fit with "
    "no floor"
)
_PANELS, _ORDER, _FIRST_PANEL = 8, 6, 0.25


class _Rule(NamedTuple):
    """It integrates from zero to each maturity, by polynomials in the root of time, on panels that lengthen."""

    nodes: Float[Array, " nodes"]
    weights: Float[Array, "nodes maturities"]

    @classmethod
    def of(cls, maturities: Float[Array, " maturities"], fineness: Fineness) -> "_Rule":
        end = lax.stop_gradient(jnp.max(maturities, initial=1e-3))
        edges = jnp.sqrt(_FIRST_PANEL * jnp.expm1(jnp.log1p(end / _FIRST_PANEL) * fineness.count(_PANELS).fractions()))
        points, orders = np.polynomial.legendre.leggauss(_ORDER)[0], np.arange(1, _ORDER + 1)
        widths = jnp.diff(edges)[:, None]
        roots = edges[:-1, None] + widths * jnp.asarray((points + 1) / 2, float)
        reached = 2 * ratio(safe_sqrt(maturities) - edges[:-1, None], widths, 0.0) - 1
        # A maturity on an edge keeps its derivative in the panel that it ends.
        reached = jnp.where(reached <= -1 + 1e-12, -1, jnp.where(reached > 1 + 1e-12, 1, reached))
        areas = jnp.stack([(reached**n - (-1) ** n) / n for n in orders.tolist()], axis=1)
        weights = product(jnp.asarray(np.linalg.inv(np.vander(points, increasing=True)).T, float), areas)
        return cls((roots**2).ravel(), ((widths * roots)[..., None] * weights).reshape(roots.size, -1))


class FlooredFormula(CurveFormula):
    """After the log prices, its columns are forward rates at the nodes of a rule, and then the rate's variances."""

    floor: Scalar
    weights: Float[Array, "nodes maturities"]

    def log_prices(self, constants: Floats, factors: Floats) -> Floats:
        nodes, count = self.weights.shape
        logs, forwards, _ = jnp.split(super().log_prices(constants, factors), [count, count + nodes], axis=-1)
        logs -= product(_lift(forwards - self.floor, constants[..., count + nodes :]), self.weights)
        # Deep beneath the floor, the rule's own error would otherwise leave a yield just under it.
        return jnp.minimum(logs, -self.floor * self.weights.sum(0))

    def linear_quotes(self, zero_rates: Floats, kind: str) -> None:
        return None


class FlooredExpectations(FactorExpectations):
    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        if not self.process.risk_neutral:
            self._refuse()
        logs, _ = self._today(maturity)
        return self._integrated(logs, YIELD_SIZE * (maturity + 1e-3))

    def forward_rate(self, t: Floats) -> Estimate:
        _, forwards = self._today(t)
        return self._integrated(forwards, 10 * YIELD_SIZE)

    def option_prices(self, rights: Any) -> Estimate:
        raise ValueError(f"Floored has no option prices: {NOT_FREE_OF_ARBITRAGE}.")

    def long_forward_rate(self) -> None:
        return None

    def formula_table(self, maturities: Floats, ages: Ages) -> Estimate:
        nodes = _Rule.of(maturities, Fineness(self.fineness.resolution)).nodes
        table = self._table(maturities, nodes, ages)
        sizes = YIELD_SIZE * jnp.concatenate([maturities, 10 + 0 * nodes, 1 + 0 * nodes])
        return self._checked(table, sizes, 1e-5)

    def formula(self, table: Floats, maturities: Floats) -> FlooredFormula:
        return FlooredFormula(table, self.process.floor, _weights(maturities, self.fineness.resolution))

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        unfloored, floor = super().distribution(t, values, inverse), self.process.floor
        value = jnp.maximum(unfloored.value, floor) if inverse else jnp.where(values < floor, 0, unfloored.value)
        return dataclasses.replace(unfloored, value=value)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        cannot("moments: it is a formula for curves. Simulate it, or ask for quantiles")

    raw_moments = central_moments = second_moments = integral_moment = _refuse

    def _integrated(self, value: Floats, size: Floats | float) -> Estimate:
        """The integral over forward rates is numerical even with one regime."""
        return dataclasses.replace(self.estimate(None, value, size), tolerance=2e-5, refinements=(1, 2, 4, 8))

    def _table(self, maturities: Floats, nodes: Floats, ages: Ages) -> Floats:
        times, count = jnp.concatenate([maturities, nodes]), len(maturities)
        logs, slopes = jax.jvp(lambda at: table_of(*self.log_price_terms(at, ages)), (times,), (jnp.ones_like(times),))
        variances = table_of(self.rate_variances(nodes, ages), jnp.zeros((self.process.count, len(nodes))))
        return jnp.concatenate([logs[..., :count], -slopes[..., count:], variances], axis=-1)

    def _today(self, maturity: Floats) -> tuple[Floats, ...]:
        """The log prices and the forward rates. Where the regime is not known, a price is the mean over regimes."""
        (ages, probabilities), times = self.chain.today(self.node, self.fineness), maturity.ravel()
        rule, count, floor = _Rule.of(times, self.fineness), len(times), self.process.floor
        table = self._table(times, jnp.concatenate([times, rule.nodes]), ages)
        formula = CurveFormula(table)
        logs, columns = jnp.split(formula.log_prices(formula.constants, self.node.factors), [count], axis=-1)
        forwards, variances = jnp.split(columns, 2, axis=-1)
        lifts = _lift(forwards - floor, variances)
        # These keep all of the rule's error, which an estimate of it must see.
        logs -= product(lifts[..., count:], rule.weights)
        largest = lax.stop_gradient(logs.max((0, 1)))
        excess = (probabilities[..., None] * jnp.expm1(logs - largest)).sum((0, 1))
        forwards = probabilities[..., None] * jnp.exp(logs - largest) * (forwards + lifts)[..., :count]
        curve = largest + jnp.log1p(excess), forwards.sum((0, 1)) / (1 + excess)
        return tuple(part.reshape(maturity.shape) for part in curve)


class FlooredProcess(FactorProcess):
    floor: Scalar

    is_free_of_arbitrage: ClassVar[bool] = False
    advice: ClassVar[str] = (
        f"A sigma near zero, where forward rates cross the floor, is one cause. {FactorProcess.advice}"
    )

    def formulas(self, has_switches: bool) -> type[FlooredExpectations]:
        return FlooredExpectations

    def rate(self, factors: Factors) -> Floats:
        return jnp.maximum(super().rate(factors), self.floor)

    def lowest_yield(self) -> Scalar:
        return self.floor

    def for_paths(self, run: Any, purpose: Any) -> "FlooredProcess":
        if run.risk_neutral:
            raise ValueError(f"Floored has no risk-neutral paths: {NOT_FREE_OF_ARBITRAGE}.")
        return self


@jax.jit(static_argnums=1)
def _weights(maturities: Floats, resolution: float) -> Floats:
    return _Rule.of(maturities, Fineness(resolution)).weights


def _lift(height: Floats, variance: Floats) -> Floats:
    """What the floor adds to a forward rate this far above it."""
    return _put(height, jnp.sqrt(jnp.maximum(variance, 0) + 1e-20))


@jax.custom_jvp
def _put(height: Floats, std: Floats) -> Floats:
    below, density = _tail(height / std)
    return std * density - height * below


@_put.defjvp
def _put_jvp(primals: tuple[Floats, Floats], tangents: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    below, density = _tail(primals[0] / primals[1])
    return primals[1] * density - primals[0] * below, density * tangents[1] - below * tangents[0]


def _tail(score: Floats) -> tuple[Floats, Floats]:
    return lax.erfc(score * 0.5**0.5) / 2, jnp.exp(-(score**2) / 2) * (2 * np.pi) ** -0.5
