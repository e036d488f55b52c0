"""Moments, prices and probabilities, as values of functions of the node.

Each method asks the process for a basis, asks the chain for a solver, and takes a few functions back to the node.
A family that has a closed form for one of them overrides that method, and nothing else.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar, float_dtype
from ..._core.parameters import Record
from ..._numerics.axes import Axis
from ..._numerics.grids import Fineness
from ..._numerics.loops import for_each
from ..._numerics.special import Time, is_long_run, safe_sqrt, shifted_power
from ..chain import Chain
from ..node import Node
from ..process import Process, cannot
from .accuracy import SMALL_RATE, YIELD_SIZE, Estimate
from .basis import Ages, Basis, Purpose, Solver, at_any_age
from .distribution import distribution
from .exercise import Marcher, Rights, exercised
from .formula import CurveFormula
from .grid import RateGrid

CENTRAL = ("mean", "variance", "third", "fourth")
_SMALL_VARIANCE = 1e-10
_LEEWAY = (1, 2, 10, 10)
"""How much more error a grid may have in each central moment than in the mean."""


class _Moment(NamedTuple):
    value: Floats
    size: Floats
    rounding: Floats | float
    order: int
    leeway: int


class Expectations(Record):
    """Times are arrays that broadcast together. Where a value has several parts, they lie on its last axis."""

    process: Process
    chain: Chain
    node: Node
    fineness: Fineness

    is_compiled: ClassVar[bool] = True
    solves_statistics: ClassVar[bool] = True
    """False where `central_moments` and `second_moments` have formulas of their own, and `statistics` is not used."""
    curves_by_formula: ClassVar[bool] = False
    """Whether paths take their curves from `formula`, and not from a table of `log_prices`."""

    def raw_moments(self, t: Time, order: int) -> Estimate:
        """E rⁿ, from n = 1 to `order`."""
        binomials = jnp.stack([jnp.pad(shifted_power(self.centre, n), (0, order - n)) for n in range(1, order + 1)])
        basis, moments = self._powers(t, order, lambda powers: binomials[:, 0] + (binomials[:, 1:] * powers).sum(-1))
        orders = np.arange(1, order + 1)
        return self.estimate(basis, moments, abs(moments) + SMALL_RATE**orders, orders=orders)

    def central_moments(self, t: Time) -> Estimate:
        """The mean, and the second to the fourth central moments."""
        basis, moments = self._powers(t, 4, lambda powers: jnp.stack(central_moments(*powers)))
        return self._chosen(basis, self._central(basis, t, *jnp.unstack(moments, axis=-1)), CENTRAL)

    def second_moments(self, t: Time, lag: Floats) -> Estimate:
        """The covariance of r(t) and r(t + lag), and the variance of their difference."""
        return self.statistics(t, lag, ("covariance", "change"))

    def statistics(self, t: Time, lag: Floats, names: tuple[str, ...], is_brief: bool = False) -> Estimate:
        """From one solve, any of the `CENTRAL` moments of r(t) and of the `second_moments`.

        A lag that `is_brief` lasts a few months at most.
        """
        degree = 4 if {"third", "fourth"} & set(names) else 2

        def combine(means: Floats) -> Floats:
            *powers, move, product, change = means
            mean, variance, *others = central_moments(*powers, *[0.0] * (4 - degree))
            pull, change = product - mean * move, change - move**2
            return jnp.stack(
                [mean, variance, *others, variance + pull, change, variance * (variance + 2 * pull + change)]
            )

        def at(t: Time, lag: Scalar) -> Estimate:
            basis, combined = self._at_two_dates(t, lag, degree, combine, is_brief)
            *central, covariance, change, both = jnp.unstack(combined, axis=-1)
            covariance = jnp.where(basis.is_certain() | (t == 0), 0, covariance)
            change = jnp.where(basis.is_certain() | (lag == 0), 0, change)
            moments = self._central(basis, t, *central)
            moments["covariance"] = _Moment(covariance, safe_sqrt(both) + _SMALL_VARIANCE, 0.0, 2, 2)
            moments["change"] = _Moment(change, abs(change) + _SMALL_VARIANCE, 0.0, 2, 4)
            return self._chosen(basis, moments, names)

        if is_long_run(t):
            return for_each(lambda lag: at(t, lag), lag)
        return at(t, lag) if not lag.ndim and self._solves_all_dates else for_each(at, t, lag)

    @property
    def _solves_all_dates(self) -> bool:
        return self.process.basis_over(self.purpose(jnp.zeros(()), degree=2), self.fineness, jnp.zeros(())) is not None

    def _at_two_dates(
        self, t: Time, lag: Scalar, degree: int, combine: Callable[..., Floats], is_brief: bool
    ) -> tuple[Basis, Floats]:
        """A combination of the powers of x = r(t) − centre, and of D, x D and D² for the change D over the lag.

        The moments of the change itself keep their digits when the lag is short.
        """
        end = lag if is_long_run(t) else t + lag
        basis = (
            None if is_long_run(t) else self.process.basis_over(self.purpose(end, degree=degree), self.fineness, lag)
        )
        if basis is not None:
            # A first date of zero must lie after the kink, on an interval of some length, for its derivative.
            times = jnp.append(end + 4 * jnp.finfo(lag.dtype).eps * lag, lag + 1e-3)
            solver = self.solver_of(basis, is_brief=is_brief)
            combined = solver.expect(at_any_age(jnp.eye(degree + 4)[1:, None]), times, combine)
            return basis, combined[:-1].reshape(*end.shape, -1)
        basis, solver = self.solver(end, lag, degree=degree, long_run=is_long_run(t))
        powers, squares = self._powers_in(basis, degree), basis.up_to(2)
        over_lag = self.solver_of(squares, is_brief=is_brief)

        def final(ages: Ages) -> Floats:
            now = at_any_age(powers)(ages)
            later = over_lag.back(at_any_age(powers[:2, :, : len(squares.one())]), t, lag[None], ages)[:, 0]
            move, square_move = jnp.pad(later, [(0, 0)] * 3 + [(0, now.shape[-1] - later.shape[-1])]) - now[:2]
            product = basis.times_rate(move, self.centre)
            return jnp.concatenate([now, jnp.stack([move, product, square_move - 2 * product])])

        return basis, solver.expect(final, t, combine)

    def _central(self, basis: Basis, t: Time, moved: Floats, *others: Floats) -> dict[str, "_Moment"]:
        certain = basis.is_certain() | (t == 0) | _is_negligible(others[0], moved)
        values = [self.centre + moved, *(jnp.where(certain, 0, part) for part in others)]
        # Powers about today's rate lose digits as the mean moves away from it.
        rounding = [jnp.where(certain, 0, _eps() * abs(moved) ** order) for order in range(1, 5)]
        return dict(zip(CENTRAL, map(_Moment, values, _sizes(*values), rounding, range(1, 5), _LEEWAY), strict=True))

    def _chosen(self, basis: Basis, moments: dict[str, "_Moment"], names: tuple[str, ...]) -> Estimate:
        *parts, orders, leeway = zip(*(moments[name] for name in names), strict=True)
        value, size, rounding = (jnp.stack(jnp.broadcast_arrays(*part), axis=-1) for part in parts)
        return self.estimate(basis, value, size, rounding, np.array(orders), np.array(leeway))

    def integral_moment(self, horizon: Floats, order: int) -> Estimate:
        """The mean of ∫ r, or for order 2 its variance."""
        basis, solver = self.solver(horizon, degree=order, of_integral=True)
        final = at_any_age(basis.integrals()[:order, None])
        moments = solver.expect(final, horizon, lambda powers: jnp.stack([powers[0], powers[-1] - powers[0] ** 2]))
        moved, variance = jnp.unstack(moments, axis=-1)
        if order == 1:
            mean = moved + self.centre * horizon
            return self.estimate(basis, mean, abs(mean) + SMALL_RATE * horizon + (horizon == 0))
        variance = jnp.where(basis.is_certain() | (horizon == 0) | _is_negligible(variance, moved), 0, variance)
        return self.estimate(basis, variance, variance, jnp.where(variance == 0, 0, _eps() * moved**2), leeway=2)

    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        """ln E exp(−order ∫ r)."""
        # A price within rounding of 1 has no digits left for its yield, which is then joined to today's rate.
        shortest = 1e-6 if float_dtype() == np.float64 else 0.02
        solvable = jnp.where(maturity < shortest, shortest, maturity)
        basis, solver = self.solver(solvable, discount=order)
        logs = solver.expect(at_any_age(basis.one()[None, None]), solvable, lambda price: _log(price[0]))
        today, share = order * self.rate_today(), maturity / shortest
        logs = jnp.where(maturity < shortest, share**2 * (logs + today * shortest) - today * maturity, logs)
        return self.estimate(basis, logs, YIELD_SIZE * solvable * max(order, 1))

    def forward_rate(self, t: Floats) -> Estimate:
        logs, slope = jax.jvp(lambda t: self.log_discount(t, 1.0), (t,), (jnp.ones_like(t),))
        size = None if logs.size is None else YIELD_SIZE
        return dataclasses.replace(logs, value=-slope.value, size=size, error=0.0, tolerance=10 * logs.tolerance)

    def long_forward_rate(self) -> Scalar | None:
        """The limit of the forward rate, where a formula gives it."""
        return None

    def log_prices(self, dates: Floats, maturities: Floats, ages: Ages, starts: tuple[Floats, ...]) -> Estimate:
        """Of bonds at later nodes, by date, age, regime, the starts of each factor, and maturity."""

        def on(date: Scalar) -> Estimate:
            node = Node(time=self.node.time + date, factors=self.node.factors, regime=self.node.regime, age=ages.max(0))
            basis, solver = dataclasses.replace(self, node=node).solver(maturities, starts=starts, discount=1.0)
            prices = solver.back(at_any_age(basis.one()[None, None]), jnp.zeros(()), maturities, ages)[0]
            logs = _log(jax.vmap(basis.read, out_axes=-1)(prices, maturities))
            return self.estimate(basis, logs, YIELD_SIZE * maturities)

        return for_each(on, dates)

    def log_price_constants(self, maturities: Float[Array, " maturities"], ages: Ages) -> Floats:
        """The log prices, by age and regime, where the factors are zero."""
        return self.log_prices(jnp.zeros(1), maturities, ages, (jnp.zeros(1),)).value[0, :, :, 0]

    def option_prices(self, rights: Rights) -> Estimate:
        """By option, which is the first axis of the rights, and by case."""
        if rights.is_european and (prices := self.process.european_prices(self, rights)) is not None:
            return prices

        def price(right: Rights) -> Estimate:
            basis, solver = self.solver(right.dates, discount=1.0, expiry=right.dates[0])
            kinks, is_known = self.process.jumps() - self.node.time, ~self.chain.has_moved(self.node, right.dates[0])
            prices = exercised(right, basis, cast(Marcher, solver), kinks, is_known)
            return self.estimate(basis, prices, right.size(len(basis.lattice)))

        return rights.each(price)

    def formula_table(self, maturities: Floats, ages: Ages) -> Estimate:
        """That of the `formula` for the log prices at any later node, where there is one."""
        cannot("a likelihood of whole curves, which needs a Gaussian model with one speed in all regimes, or CIR")

    def formula(self, table: Floats, maturities: Floats) -> CurveFormula:
        return CurveFormula(table)

    def curve_axes(self, years: Scalar) -> tuple[tuple[Axis, int], ...]:
        """The starts that `log_prices` needs, for the paths of so many years."""
        return self.process.curve_axes(self.purpose(years))

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        """The probability of a rate at or below each value or, if `inverse`, the quantile of each."""

        def solve_until(horizon: Scalar) -> tuple[RateGrid, Solver]:
            basis, solver = self.solver(horizon, long_run=is_long_run(t), of_distribution=True)
            return (basis, solver) if isinstance(basis, RateGrid) else cannot("a distribution function or quantiles")

        return distribution(solve_until, self.rate_today(), t, values, inverse)

    def regime_probabilities(self, t: Time) -> Estimate:
        probabilities = self.chain.probabilities(self.node, t, self.fineness)
        return self.estimate(None, jnp.where(probabilities < 0, 0, probabilities), 1.0)

    def rate_today(self) -> Scalar:
        return self.chain.rate_today(self.process, self.node)

    def purpose(self, times: Floats, starts: tuple[Floats, ...] | None = None, **wanted: Any) -> Purpose:
        horizon = lax.stop_gradient(jnp.max(times, initial=0))
        ages = lax.stop_gradient(self.chain.ages_within(self.node, horizon, wanted.get("long_run", False)))
        starts = tuple(self.node.factors[:, None]) if starts is None else starts
        return Purpose(self.node.time, horizon, starts, ages, self.chain.regimes, self.centre, **wanted)

    @property
    def centre(self) -> Scalar:
        return lax.stop_gradient(self.rate_today())

    def solver(self, times: Floats, lag: Scalar | None = None, **wanted: Any) -> tuple[Basis, Solver]:
        basis = self.process.basis(self.purpose(times, **wanted), self.fineness)
        return basis, self.solver_of(basis, lag)

    def solver_of(self, basis: Basis, lag: Scalar | None = None, is_brief: bool = False) -> Any:
        return basis.solver(self.chain, self.process, self.node, self.fineness, lag, is_brief)

    def _powers(self, t: Time, degree: int, combine: Callable[[Floats], Floats]) -> tuple[Basis, Floats]:
        """A combination of E (r − centre)ⁿ, from n = 1."""
        basis, solver = self.solver(jnp.zeros(()) if is_long_run(t) else t, degree=degree, long_run=is_long_run(t))
        return basis, solver.expect(at_any_age(self._powers_in(basis, degree)), t, combine)

    def _powers_in(self, basis: Basis, degree: int) -> Float[Array, "degree regimes size"]:
        powers = [jnp.broadcast_to(basis.one(), (self.chain.regimes, len(basis.one())))]
        for _ in range(degree):
            powers.append(basis.times_rate(powers[-1], self.centre))
        return jnp.stack(powers[1:])

    def estimate(
        self,
        basis: Basis | None,
        value: Floats,
        size: Floats | float,
        error: Floats | float = 0.0,
        orders: Any = 0,
        leeway: Any = 1,
    ) -> Estimate:
        """Moments of the `orders` that do not exist are NaN."""
        kind, exists = Basis if basis is None else basis, basis is None or basis.has_moment(orders)
        tolerance = kind.tolerance * (leeway if kind.has_leeway else 1)
        if basis is None:
            rounding, distrust = self.chain.rounding(self.process), 0.0
        else:
            rounding, distrust = basis.solver_errors(self.chain, self.process)
        value, size, error, tolerance, distrust = jnp.broadcast_arrays(
            jnp.where(exists, value, jnp.nan),
            jnp.where(exists, size, jnp.inf),
            error + rounding * abs(size),
            jnp.asarray(tolerance, float),
            distrust,
        )
        return Estimate(value, size, error, tolerance, basis and basis.fault(), distrust, kind.passes, kind.refinements)


def central_moments(mean: Floats, second: Floats, third: Floats, fourth: Floats) -> tuple[Floats, ...]:
    return (
        mean,
        second - mean**2,
        third - 3 * mean * second + 2 * mean**3,
        fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4,
    )


def moment_sizes(central: Float[Array, "... 4"]) -> Float[Array, "... 4"]:
    return jnp.stack(_sizes(*jnp.unstack(central, axis=-1)), axis=-1)


def _sizes(mean: Floats, variance: Floats, third: Floats, fourth: Floats) -> tuple[Floats, ...]:
    return abs(mean) + SMALL_RATE, abs(variance), abs(variance) ** 1.5 + abs(third), abs(fourth)


def _eps() -> float:
    return 4 * float(jnp.finfo(float_dtype()).eps)


def _is_negligible(variance: Floats, moved: Floats) -> Array:
    """Where the rate is certain, the error of a solve must not pass for a spread with a skewness."""
    return abs(variance) <= max(1e-9, 8 * _eps()) * moved**2 + 1e-30


def _log(price: Floats) -> Floats:
    # A price that is not positive shows a grid too coarse.
    return jnp.where(price > 0, jnp.log(jnp.where(price > 0, price, 1)), jnp.nan)
