"""The questions of a model solved by finite differences.

Each kernel returns its answer, the size that judges its error, and any fault of the model.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from ..._core.arguments import Floats, Scalar, Validity, as_floats, nan_unless
from ..._numerics.axes import Timeline
from ..._numerics.finite_differences import Flow, Masses, extrapolated, slack
from ..._numerics.grids import SMALL_RATE, Count, Rules, refined
from ..._numerics.linear import product
from ..._numerics.loops import in_batches
from ..._numerics.reach import FINE, NOT_A_NUMBER
from ..._numerics.special import Time, is_long_run, safe_sqrt, shifted_power
from ..base import Moments, central_moments
from ..simulation.run import Run
from .problem import AbstractGridProblem, Fault, Scope, Survey

_ADVICE = (
    "A coefficient with a jump or a kink, a volatility that is tiny beside the drift, very short regimes and "
    "a moment that hardly exists are the usual causes. Pass a higher resolution, or ask about fewer years."
)

Result = tuple[PyTree, PyTree, Fault]


class Grid(NamedTuple):
    space: Count
    time: Count


class GridAnswers(NamedTuple):
    problem: AbstractGridProblem

    def rate_moment(self, t: Time, order: int) -> Floats:
        moment, exists = self.solve(_rate_moment, t, order)
        return nan_unless(exists > 0, moment)

    def moments(self, t: Time) -> Moments:
        found, exist = self.solve(_moments, t)
        mean, variance, third, fourth = (
            jnp.where(own > 0, part, jnp.nan) for part, own in zip(found, exist, strict=True)
        )
        return mean, variance, third, fourth

    def second_moment(self, t: Time, lag: Floats, of_change: bool) -> Floats:
        found, exists = self.solve(_second_moments, t, lag)
        return nan_unless(exists > 0, found[of_change])

    def integral_moment(self, horizon: Floats, order: int) -> Floats:
        return self.solve(_integral_moment, horizon, order)

    def log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self.solve(_log_discount, maturity, order, risk_neutral)

    def forward_rate(self, t: Floats) -> Floats:
        return self.solve(_forward_rate, t)

    def check(self, run: Run) -> Validity:
        """Raise if the process explodes, or meets a NaN, during a simulation."""
        return _fault(self.problem, as_floats("years", max(run.steps * run.dt, 1e-3)), run.risk_neutral).require_none()

    def solve(self, kernel: Callable[..., Result], *arguments: Any) -> PyTree:
        def on(rules: Rules) -> tuple[PyTree, PyTree]:
            answer, size, fault = kernel(self.problem, Grid(*map(rules.cells, self.problem._cells)), *arguments)
            return nan_unless(fault.require_none(), answer), size

        return refined(on, self.problem._fineness(), _ADVICE, self.problem._refinements)


class Solver(NamedTuple):
    """A problem on the grids for one question."""

    problem: AbstractGridProblem
    grid: Grid
    timeline: Timeline
    scope: Scope
    survey: Survey

    @classmethod
    def covering(
        cls, problem: AbstractGridProblem, grid: Grid, times: Floats, kinks: Floats | None = None, **purpose: Any
    ) -> "Solver":
        # A finer grid also crowds more at the start, where a fast process does most.
        timeline = Timeline.covering(times, problem._time_scale * problem._cells[1] / grid.time.size, grid.time, kinks)
        scope = Scope(timeline.edges[-1], grid.space.share, **purpose)
        return cls(problem, grid, timeline, scope, problem._survey(scope))

    def flow(self, level: int, loss: tuple[Any, Any] = (0.0, 0.0)) -> tuple[Flow, Floats, Floats]:
        """With the rate at each node, and the dates."""
        dates, (space, time) = self.timeline.finer(level).dates, (count.times(level) for count in self.grid)
        return *self.problem._flow(self.scope, self.survey, space, time, dates, loss), dates

    def at(self, t: Floats, by_date: Callable[[int], Floats]) -> tuple[Floats, Fault]:
        """What `by_date(level)` gives on the dates of each level, at the times `t`."""
        values = extrapolated(lambda level: by_date(level)[::level])
        broken = jnp.isnan(values).reshape(len(values), -1).any(-1)
        kind, when = jnp.where(broken.any(), NOT_A_NUMBER, FINE), self.timeline.dates[broken.argmax()]
        on_the_way = Fault(kind, when, jnp.full((), jnp.nan))
        return self.timeline.read(values, t), self.survey.fault.then(lax.stop_gradient(on_the_way))

    def powers(self, t: Time, degree: int, combine: Callable[[Floats], Floats]) -> tuple[Floats, Fault]:
        """A combination of E[(r − today's rate)^n], for n from 0, made before any interpolation."""

        def by_date(level: int) -> Floats:
            flow, rates, dates = self.flow(level)
            observe = _observer(rates - self.centre, degree)
            powers = jnp.tile(observe(flow.today), (len(dates), 1)) if is_long_run(t) else flow.march(dates, observe)
            return combine(powers)

        return self.at(jnp.zeros(()) if is_long_run(t) else t, by_date)

    def log_mass(self, level: int, loss: tuple[Any, Any]) -> Floats:
        flow, _, dates = self.flow(level, loss)
        mass = flow.march(dates, lambda masses: masses.sum(-1))
        # A mass that is not positive shows a grid too coarse, and not a faulty model.
        return jnp.log(jnp.where(mass <= 0, jnp.finfo(mass.dtype).tiny, mass) / mass[0])

    @property
    def centre(self) -> Scalar:
        return lax.stop_gradient(self.problem._rate_today())

    def exists(self, order: int) -> Scalar:
        """1 if that moment is finite, and else 0."""
        return (jnp.stack([own.tail for own in self.survey.reaches]).min() > order) * jnp.ones(())


def _observer(x: Floats, degree: int) -> Callable[[Masses], Floats]:
    powers = jnp.stack([x**n for n in range(degree + 1)], axis=-1)
    return lambda masses: product(masses, powers)


def _for_moments(problem: AbstractGridProblem, grid: Grid, t: Time, power: int) -> Solver:
    return Solver.covering(problem, grid, jnp.zeros(()) if is_long_run(t) else t, power=power, long_run=is_long_run(t))


@eqx.filter_jit
def _fault(problem: AbstractGridProblem, horizon: Scalar, risk_neutral: bool) -> Fault:
    return problem._survey(Scope(horizon, jnp.ones(()), risk_neutral=risk_neutral)).fault


@eqx.filter_jit
def _rate_moment(problem: AbstractGridProblem, grid: Grid, t: Time, order: int) -> Result:
    solver = _for_moments(problem, grid, t, order)
    binomial = shifted_power(solver.centre, order)
    moment, fault = solver.powers(t, order, lambda powers: (powers * binomial).sum(-1))
    exists = solver.exists(order)
    moment *= exists
    return (moment, exists), (slack() * (abs(moment) + SMALL_RATE**order), 1.0), fault


@eqx.filter_jit
def _moments(problem: AbstractGridProblem, grid: Grid, t: Time) -> Result:
    solver = _for_moments(problem, grid, t, 4)
    found, fault = solver.powers(t, 4, lambda powers: jnp.stack(central_moments(*powers.T[1:]), axis=-1))
    mean, *central = jnp.moveaxis(found, -1, 0)
    exist = [solver.exists(order) for order in (1, 2, 3, 4)]
    known = solver.survey.is_certain | (t == 0)
    variance, third, fourth = (jnp.where(known, 0, own * part) for own, part in zip(exist[1:], central, strict=True))
    mean, std = exist[0] * (solver.centre + mean), safe_sqrt(variance)
    sizes = (abs(mean) + SMALL_RATE, 2 * variance, 10 * (std**3 + abs(third)), 10 * fourth)
    return ((mean, variance, third, fourth), exist), (tuple(slack() * size for size in sizes), [1.0] * 4), fault


@eqx.filter_jit
def _second_moments(problem: AbstractGridProblem, grid: Grid, t: Time, lag: Floats) -> Result:
    long_run = is_long_run(t)

    def at(times: Floats) -> Any:
        end = times.sum()
        solver = Solver.covering(problem, grid, end, None if long_run else times[:1], power=2, long_run=long_run)

        def by_date(level: int) -> Floats:
            flow, rates, dates = solver.flow(level)
            x, marked = rates - solver.centre, 0 if long_run else grid.time.size * level

            # A second copy of the masses is weighted by the rate on the earlier date.
            def advance(pair: Masses, index: Array, *step: Scalar) -> tuple[Masses, Masses]:
                pair = jnp.stack([pair[0], jnp.where(index == marked, pair[0] * x, pair[1])])
                return jax.vmap(lambda state: flow.advance(state, index, *step))(pair)

            both = Flow(jnp.stack([flow.state] * 2), jnp.stack([flow.today, flow.today * x]), advance)
            seen = both.march(dates, _observer(x, 2))
            _, a, aa = seen[marked, 0]
            b, bb, ab = seen[:, 0, 1], seen[:, 0, 2], seen[:, 1, 1].at[marked].set(aa)
            return jnp.stack([ab - a * b, aa + bb - 2 * ab - (b - a) ** 2, abs((aa - a**2) * (bb - b**2))], axis=-1)

        found, fault = solver.at(end, by_date)
        found = jnp.where(solver.survey.is_certain, 0, solver.exists(2) * found)
        return found, solver.exists(2), fault

    pairs = jnp.stack(jnp.broadcast_arrays(0.0 if long_run else t, lag), axis=-1)
    found, exists, faults = in_batches(at, pairs.reshape(-1, 2), 1)
    covariance, change, size = found.T.reshape(3, *pairs.shape[:-1])
    covariance, change = jnp.where(t == 0, 0, covariance), jnp.where(lag == 0, 0, change)
    sizes = (2 * slack() * safe_sqrt(size), 4 * slack() * change)
    return ((covariance, change), exists.min(initial=1)), (sizes, 1.0), first_fault(faults)


def first_fault(faults: Fault) -> Fault:
    padded = Fault(*(jnp.pad(part, (0, 1)) for part in faults))
    return Fault(*(part[jnp.argmax(padded.kind != FINE)] for part in padded))


def integral_cumulant(solver: Solver, horizon: Floats, order: int) -> tuple[Floats, Fault]:
    """Of ∫ r, as a derivative of the log discount moment at order zero."""

    def by_date(level: int) -> Floats:
        def derivative(function: Callable[[Scalar], Floats]) -> Callable[[Scalar], Floats]:
            return lambda n: jax.jvp(function, (n,), (-jnp.ones(()),))[1]

        slope = derivative(lambda n: solver.log_mass(level, (n, solver.centre)))
        return (slope if order == 1 else derivative(slope))(jnp.zeros(()))

    return solver.at(horizon, by_date)


@eqx.filter_jit
def _integral_moment(problem: AbstractGridProblem, grid: Grid, horizon: Floats, order: int) -> Result:
    solver = Solver.covering(problem, grid, horizon, power=order)
    found, fault = integral_cumulant(solver, horizon, order)
    if order == 2:
        found = jnp.where(solver.survey.is_certain, 0, found)
        return found, 2 * slack() * found, fault
    found += solver.centre * horizon
    return found, slack() * (abs(found) + SMALL_RATE * horizon), fault


@eqx.filter_jit
def _log_discount(
    problem: AbstractGridProblem, grid: Grid, maturity: Floats, order: float, risk_neutral: bool
) -> Result:
    solver = Solver.covering(problem, grid, maturity, discounted=order >= 1, risk_neutral=risk_neutral)
    found, fault = solver.at(maturity, lambda level: solver.log_mass(level, (order, 0.0)))
    return found, slack() / 10 * maturity * max(order, 1), fault


@eqx.filter_jit
def _forward_rate(problem: AbstractGridProblem, grid: Grid, t: Floats) -> Result:
    solver = Solver.covering(problem, grid, t, discounted=True, risk_neutral=True)

    def by_date(level: int) -> Floats:
        flow, rates, dates = solver.flow(level, (1.0, 0.0))
        return flow.march(dates, lambda masses: (masses * rates).sum(-1) / masses.sum(-1))

    found, fault = solver.at(t, by_date)
    return jnp.where(t == 0, problem._rate_today(), found), jnp.full_like(t, slack() / 2), fault
