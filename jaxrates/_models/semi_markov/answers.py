"""The questions of an affine `SemiMarkov`. Each kernel returns its answer, and the size that judges errors."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from ..._core.arguments import Floats, Scalar, as_floats
from ..._numerics.axes import Axis
from ..._numerics.grids import SMALL_RATE, Count, Rule, Rules, refined
from ..._numerics.grids import rule as quadrature
from ..._numerics.linear import apply
from ..._numerics.loops import in_batches
from ..._numerics.reach import reach
from ..._numerics.special import Time, is_long_run, safe_sqrt, shifted_power
from ..base import Moments, central_moments
from ..dynamics import AbstractDynamics
from ..simulation.curve_table import Ages, CurveTable, error_sizes, within_rates
from ..simulation.run import Run
from .bases import Constants, Exponentials, Integrals, Powers
from .chain import Regimes
from .expectations import Process

_SMALL_VARIANCE = 1e-10
_ADVICE = (
    "Durations that are nearly constant, a speed near zero over a long time, a large sigma and coefficients "
    "that are not smooth are the usual causes. Ask about earlier times, or pass a higher resolution."
)
_MOMENT_GRID, _PRICE_GRID = (32, 48), (24, 32)
"""Nodes and points in time. A price is smoother than a moment, and its basis is larger."""
_EXPONENTIALS, _PARTS = 10, 32
_MOST_UNKNOWNS = 6000
_TABLE_CELLS = 48


class RenewalAnswers(eqx.Module):
    dynamics: AbstractDynamics
    regimes: Regimes
    resolution: int = eqx.field(static=True)

    def rate_moment(self, t: Time, order: int) -> Floats:
        return self._checked(rate_moment, t, order, size=order + 1)

    def moments(self, t: Time) -> Moments:
        return self._checked(moments, t, size=5)

    def second_moment(self, t: Time, lag: Floats, of_change: bool) -> Floats:
        return self._checked(second_moments, t, lag, size=6)[of_change]

    def integral_moment(self, horizon: Floats, order: int) -> Floats:
        return self._checked(integral_moments, horizon, size=6)[order - 1]

    def log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self._checked(log_discount, maturity, order, size=_EXPONENTIALS, priced=risk_neutral)

    def forward_rate(self, t: Floats) -> Floats:
        return self._checked(forward_rate, t, size=_EXPONENTIALS, priced=True)

    def regime_probabilities(self, t: Time) -> Floats:
        return self._checked(regime_probabilities, t, size=1)

    def curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        rules = Rules(self.resolution)
        axis, cells, ages = _table_axes(
            self, as_floats("years", run.years), run.risk_neutral, rules.cells(_TABLE_CELLS)
        )
        arguments = axis, cells, ages, as_floats("maturities", maturities)
        values = self._checked(log_prices, *arguments, size=_EXPONENTIALS, priced=True)
        return CurveTable(values[None], np.zeros(run.steps + 1, int), axis, cells, ages)

    @property
    def _is_markov(self) -> bool:
        return self.regimes.is_memoryless() and self.dynamics._is_constant()

    def _checked(self, kernel: Callable[..., Any], *arguments: Any, size: int, priced: bool | None = None) -> PyTree:
        """`size` is that of the basis; a question about prices gives the measure as `priced`, and gets a basis too."""
        nodes, points = _MOMENT_GRID if priced is None else _PRICE_GRID

        def solve(rules: Rules) -> tuple[PyTree, PyTree]:
            basis = () if priced is None else (rules(nodes=_EXPONENTIALS + 4 * self._is_markov),)
            grids = rules(nodes=nodes, points=points), rules(points=_PARTS * getattr(self.dynamics, "resolution", 1))
            return self._run(kernel, grids, bool(priced), (*basis, *arguments))

        def affordable(factor: float) -> bool:
            fineness = factor * self.resolution
            unknowns = len(self.regimes.regime) * size * (1 if priced is None else fineness)
            return self._is_markov or unknowns * (len(self.dynamics._jumps()) + 1) * nodes * fineness <= _MOST_UNKNOWNS

        factors = [1, *filter(affordable, (1.5, 2.25, 3.4) if priced is not None else (2, 4, 8))]
        return refined(solve, self.resolution, _ADVICE, factors)

    @eqx.filter_jit
    def _run(
        self, kernel: Callable[..., Any], rules: tuple[Rule, Rule], risk_neutral: bool, arguments: tuple
    ) -> tuple[PyTree, PyTree]:
        chain, speed = self.regimes.chain(self.dynamics._jumps()), self.dynamics._final_speed()
        pace = (0 if speed is None else abs(speed).max()) + (1 / chain.mean_stays()).max() + 0.1

        def motion(regime: Floats) -> Any:
            return self.dynamics._motion(rules[1], risk_neutral, regime)

        process = Process(chain, motion, *self.regimes.start(), rules[0], 4 / pace, self._is_markov)
        return kernel(process, self.dynamics.r0, *arguments)


def rate_moment(process: Process, r0: Scalar, t: Time, order: int) -> tuple[Floats, Floats]:
    centre = lax.stop_gradient(r0)
    binomial = shifted_power(centre, order)
    moment = _expect(process, Powers(centre, order), r0, binomial, t) if order else jnp.ones(())
    return moment, abs(moment) + SMALL_RATE**order


def moments(process: Process, r0: Scalar, t: Time) -> tuple[Moments, Moments]:
    basis = Powers(lax.stop_gradient(r0), 4)
    mean, variance, third, fourth = central_moments(
        *jax.vmap(lambda final: _expect(process, basis, r0, final, t))(jnp.eye(5)[1:])
    )
    # Where the rate is certain, rounding must not pass for a spread with a skewness.
    variance, third, fourth = (jnp.where(_is_rounding(variance, mean), 0, part) for part in (variance, third, fourth))
    std = safe_sqrt(variance)
    return (basis.centre + mean, variance, third, fourth), (
        abs(basis.centre + mean) + std,
        variance,
        std**3 + abs(third),
        fourth,
    )


def second_moments(process: Process, r0: Scalar, t: Time, lag: Floats) -> tuple[Any, Any]:
    """The covariance of r(t) and r(t + lag), and the variance of their difference."""
    basis = Powers(lax.stop_gradient(r0), 2)

    def at(times: Floats) -> Floats:
        if is_long_run(t):
            (_, mean, square), pull = process.long_run_pull(basis, times[1])
            return jnp.stack([square - mean**2 + pull, -2 * pull, square - mean**2])
        # On one grid the errors of these five cancel in the variance of a short change.
        factors = jnp.stack([jnp.eye(3, k=-power) for power in (1, 0, 2, 0, 1)])
        finals = jnp.eye(3)[jnp.array([0, 1, 0, 2, 1])]
        expect = jax.vmap(lambda final, factor: process.two_dates(basis, final, factor, times[0], times[1]))
        a, b, aa, bb, ab = apply(expect(finals, factors), basis.at(r0))
        return jnp.stack([ab - a * b, aa + bb - 2 * ab - (b - a) ** 2, safe_sqrt((aa - a**2) * (bb - b**2))])

    pairs = jnp.stack(jnp.broadcast_arrays(0.0 if is_long_run(t) else t, lag), axis=-1)
    covariance, change, size = in_batches(at, pairs.reshape(-1, 2), 1).T.reshape(3, *pairs.shape[:-1])
    covariance, change = jnp.where(t == 0, 0, covariance), jnp.where(lag == 0, 0, change)
    return (covariance, change), (size + _SMALL_VARIANCE, abs(change) + _SMALL_VARIANCE)


def integral_moments(process: Process, r0: Scalar, horizon: Floats) -> tuple[Any, Any]:
    """The mean and the variance of ∫ r."""
    basis = Integrals(lax.stop_gradient(r0))
    mean, square = jax.vmap(lambda final: _expect(process, basis, r0, final, horizon))(jnp.eye(6)[jnp.array([3, 5])])
    variance = jnp.where(_is_rounding(square - mean**2, mean), 0, square - mean**2)
    mean += basis.centre * horizon
    return (mean, variance), (abs(mean) + SMALL_RATE * horizon, variance)


def log_discount(process: Process, r0: Scalar, rule: Rule, maturity: Floats, order: float) -> tuple[Floats, Floats]:
    basis = Exponentials(rule, lax.stop_gradient(_reach(process, jnp.max(maturity, initial=0), order)), order)
    final = basis.coefficients(jnp.zeros(()))
    change = apply(process.changes(basis, final, maturity.ravel(), 1), basis.at(r0))
    # The size makes the tolerance one on yields: 0.01 basis points.
    return jnp.log1p(change).reshape(maturity.shape), maturity * max(order, 1)


def log_prices(
    process: Process, r0: Scalar, rule: Rule, axis: Axis, cells: Count, ages: Ages | None, maturities: Floats
) -> tuple[Floats, Floats]:
    """By regime, age, rate and maturity."""
    basis, rates = Exponentials(rule, lax.stop_gradient(_reach(process, maturities.max(), 1.0)), 1.0), axis.nodes(cells)
    starts = process.ages[None] if ages is None else ages.nodes()
    changes = process.changes_by_age(basis, basis.coefficients(jnp.zeros(())), maturities, 1, starts)
    found = jnp.einsum("amib,nb->ianm", changes, jax.vmap(basis.at)(rates), precision="highest")
    return jnp.log1p(found), error_sizes(rates, maturities, 5.0)


@eqx.filter_jit
def _table_axes(
    model: RenewalAnswers, years: Scalar, risk_neutral: bool, cells: Count
) -> tuple[Axis, Count, Ages | None]:
    chain, count = model.regimes.chain(jnp.zeros(0)), len(model.regimes.regime)
    oldest = lax.stop_gradient(jnp.minimum(chain.longest_stays() + model.regimes.age, years + model.regimes.age + 1))

    def coefficients(rates: Floats) -> tuple[Floats, ...]:
        def local(regime: Floats, age: Scalar) -> tuple[Floats, Floats]:
            motion: Any = model.dynamics._motion(quadrature(1), risk_neutral, regime)
            mean, variance = jax.jvp(lambda dt: motion.cumulants(age, dt, 2), (age * 0 + 1e-9,), (jnp.ones(()),))[1]
            return mean.at(rates), safe_sqrt(variance.at(rates))

        fractions = jnp.array([0, 0.03, 0.1, 0.3, 0.6, 1])
        found = jax.vmap(lambda regime, end: jax.vmap(local, (None, 0))(regime, end * fractions))(
            jnp.arange(count), oldest
        )
        return tuple(part.reshape(-1, len(rates)) for part in found)

    axis = reach(coefficients, model.dynamics.r0, None, jnp.maximum(years, 1), share=jnp.full((), 1.2)).axis
    ages = Ages(oldest, lax.stop_gradient(jnp.minimum(chain.mean_stays(), oldest)), cells)
    return within_rates(axis), cells, None if model._is_markov else ages


def forward_rate(process: Process, r0: Scalar, rule: Rule, t: Floats) -> tuple[Floats, Floats]:
    slope = jax.jvp(lambda t: log_discount(process, r0, rule, t, 1.0)[0], (t,), (jnp.ones_like(t),))[1]
    return jnp.where(t == 0, r0, -slope), jnp.full_like(t, 10)


def regime_probabilities(process: Process, r0: Scalar, t: Time) -> tuple[Floats, Floats]:
    regimes = len(process.regime)
    if is_long_run(t):
        stays = process.chain.mean_stays()
        return process.chain.entries(process.regime, process.ages, stays) * stays, jnp.ones(())
    # A duration's density that is singular at zero passes straight into these, so the mesh is graded hard.
    changes = jax.vmap(lambda final: process.changes(Constants(1), final[:, None], t.ravel(), 4))(jnp.eye(regimes))
    return jnp.clip(process.regime + changes[..., 0].T, 0, None).reshape(*t.shape, regimes), jnp.ones(())


def _expect(process: Process, basis: Powers | Integrals, r0: Scalar, final: Floats, t: Time) -> Floats:
    if is_long_run(t):
        assert isinstance(basis, Powers)
        return (process.long_run(basis, jnp.zeros(0))[1].sum((0, 1)) * final).sum()
    changes = process.changes(basis, final, t.ravel(), 2)
    return apply(final + changes, basis.at(r0)).reshape(t.shape)


def _is_rounding(variance: Floats, mean: Floats) -> Floats:
    return variance <= 1e3 * jnp.finfo(variance.dtype).eps * mean**2 + 1e-30


def _reach(process: Process, horizon: Scalar, order: float) -> Scalar:
    """How sensitive to the rate a log price can be, whichever regimes occur."""

    def lengthen(b: Scalar, length: Scalar) -> Scalar:
        def one(regime: Floats) -> Scalar:
            return process.motion(regime).laplace(jnp.zeros(()), length, b, order).slope

        return jax.vmap(one)(jnp.arange(len(process.regime))).max()

    def over(parts: Floats) -> Scalar:
        return lax.fori_loop(0, 4, lambda n, b: jnp.where(n < parts, lengthen(b, horizon / parts), b), jnp.zeros(()))

    # Coefficients start afresh with each stay, so several short stays can reach further than one long one.
    return jnp.maximum(jax.vmap(over)(jnp.array([1.0, 4.0])).max(), 0.05)
