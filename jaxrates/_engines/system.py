"""A process under a chain of regimes, from a node: what every model is to the engines."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._core.arguments import (
    Floats,
    Scalar,
    as_floats,
    first_order,
    float_dtype,
    keeping_nan,
    nan_unless,
    on_host,
    require,
)
from .._core.parameters import Record
from .._numerics.compiling import compiled
from .._numerics.draws import Draws
from .._numerics.grids import Count, Fineness
from .._numerics.special import Time, is_long_run, shifted_power
from .chain import Chain
from .filter import Filtered, Observed
from .kalman import StateSpace
from .node import Node
from .paths.run import NO_SECOND_DERIVATIVE, Records, Run
from .process import Process, Unanswered
from .sojourns import AgeAxis
from .values.accuracy import Estimate, solved
from .values.curves import RATE_CELLS, CurveTable, curve_table
from .values.exercise import Rights
from .values.expectations import CENTRAL, Expectations
from .values.formula import CurveFormula, FormulaCurves, Quotes

_USUAL = ("rates", "discount")
_BRIEF = 0.25
_FAR = (100.0, 150.0)
_UNSETTLED = (
    f"The model's forward rate still moves after {_FAR[0]:g} years, so its limit is unknown. Ask about a finite t."
)


class Shift(Protocol):
    """A known function of the time since the node, which is added to the rate."""

    def rate(self, t: Time) -> Floats: ...

    def integral(self, t: Floats) -> Floats: ...


class System(Record):
    """Its methods take valid arrays that broadcast together. `t` is the Python float `math.inf` for the long run."""

    process: Process
    chain: Chain
    node: Node
    name: str = eqx.field(static=True)
    resolution: int = eqx.field(static=True, default=1)
    expectations: type[Expectations] = eqx.field(static=True, default=Expectations)
    shift: Shift | None = None

    # The engine of values.

    def rate_today(self) -> Scalar:
        rate = self._expectations(False).rate_today() if not self.expectations.is_compiled else _rate_today(self)
        return rate if self.shift is None else rate + self.shift.rate(as_floats("t", 0))

    def raw_moments(self, t: Time, order: int) -> Float[Array, "... orders"]:
        """E rⁿ, from n = 1."""
        moments = self.solve(self.expectations.raw_moments, t, order)
        return moments if self.shift is None else _shifted_moments(moments, self.shift.rate(t))

    def statistics(self, t: Time, dt: float, names: tuple[str, ...]) -> dict[str, Floats]:
        """Some `CENTRAL` moments, and the variances of the "change" over `dt` and of the "log_change"."""
        lag = as_floats("dt", dt)
        if self.expectations.solves_statistics and set(names) - set(CENTRAL):
            moments = dict(
                zip(
                    names,
                    jnp.unstack(self.solve(self.expectations.statistics, t, lag, names, dt <= _BRIEF), axis=-1),
                    strict=True,
                )
            )
        else:
            moments = (
                {"change": self.solve(self.expectations.second_moments, t, lag)[..., 1]} if "change" in names else {}
            )
            if set(names) & set(CENTRAL):
                moments |= zip(
                    CENTRAL, jnp.unstack(self.solve(self.expectations.central_moments, t), axis=-1), strict=True
                )
        if self.shift is not None and "mean" in moments:
            moments["mean"] += self.shift.rate(t)
        return moments

    def integral_moment(self, horizon: Floats, order: int) -> Floats:
        """The mean of ∫ r, or for order 2 its variance."""
        moment = self.solve(self.expectations.integral_moment, horizon, order)
        return moment if self.shift is None or order == 2 else moment + self.shift.integral(horizon)

    def log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        logs = self.solve(self.expectations.log_discount, maturity, order, risk_neutral=risk_neutral)
        return logs if self.shift is None else logs - order * self.shift.integral(maturity)

    def known_discount(self, t: Floats) -> Floats | None:
        """What the shift multiplies a payment at each time by."""
        return None if self.shift is None else keeping_nan(jnp.exp, -self.shift.integral(t))

    def forward_rate(self, t: Time) -> Floats:
        """Of the process alone, without any shift."""
        if not is_long_run(t):
            return self.solve(self.expectations.forward_rate, t, risk_neutral=True)
        if (limit := self._expectations(True).long_forward_rate()) is not None:
            return limit
        early, late = self.forward_rate(as_floats("t", _FAR))
        return nan_unless(
            require([(abs(late - early) <= (1e-6 if float_dtype() == np.float64 else 1e-4), _UNSETTLED)]), late
        )

    def covariance(self, t: Time, lag: Floats) -> Floats:
        return self.solve(self.expectations.second_moments, t, lag)[..., 0]

    def option_prices(self, rights: Rights) -> Floats:
        return self.solve(self.expectations.option_prices, rights, risk_neutral=True)

    def regime_probabilities(self, t: Time) -> Floats:
        return self.solve(self.expectations.regime_probabilities, t)

    def cdf(self, t: Time, rate: Floats) -> Floats:
        return self.solve(
            self.expectations.distribution, t, rate if self.shift is None else rate - self.shift.rate(t), False
        )

    def quantile(self, t: Time, probability: Floats) -> Floats:
        quantiles = self.solve(self.expectations.distribution, t, probability, True)
        return quantiles if self.shift is None else quantiles + self.shift.rate(t)

    def solve(self, question: Callable[..., Estimate], *arguments: Any, risk_neutral: bool = False) -> Floats:
        """The checked value, without any shift, of a function of its `Expectations`, such as one of their methods."""
        expectations = self._expectations(risk_neutral)
        if not expectations.is_compiled:
            return self._naming(question, expectations, *arguments).value
        options = {"resolution": self.resolution, "advice": self.process.advice}
        return self._naming(solved, _kernel, expectations, question, *arguments, **options)

    # The engine of paths.

    @property
    def records(self) -> tuple[str, ...]:
        usual = [name for name in self.process.records if name in _USUAL]
        return (*usual, *self.chain.records, *(name for name in self.process.records if name not in _USUAL))

    @property
    def is_free_of_arbitrage(self) -> bool:
        return self.process.is_free_of_arbitrage

    def prepare(self, run: Run) -> "Sampler":
        """It runs once, outside the simulation's `jit`."""
        expectations, times = self._expectations(run.risk_neutral), as_floats("times", run.times)
        shifts = curves = None
        if "nodes" in run.record and not self.node.factors.size:
            raise NotImplementedError(f"{self.name} does not give nodes.")
        years = as_floats("years", run.years)
        process = self._naming(expectations.process.for_paths, run, lambda: _purpose(expectations, years))
        if run.tenors:
            maturities = Quotes(run.tenors, run.quotes).maturities
            if self.shift is not None:
                # Bonds from different dates mostly mature together, and each maturity costs a solve.
                ends = np.arange(run.steps + 1)[:, None] * run.dt + np.append(0, maturities)
                _, first, places = np.unique(ends.round(9), return_index=True, return_inverse=True)
                integrals = self.shift.integral(as_floats("dates", ends.ravel()[first]))[places.reshape(ends.shape)]
                shifts = integrals[:, :1] - integrals[:, 1:]
            if expectations.curves_by_formula:
                curves = FormulaCurves(*self._formula(maturities, max(run.years, 1), RATE_CELLS), shifts)
            else:
                curves = self._naming(curve_table, expectations, run, shifts)
        tables = self._naming(self.chain.prepare, process, self.node, run, self.resolution)
        sampler = Sampler(process, self.chain, self.node, tables, curves, None, None)
        if "discount" in run.record and not process.is_free_of_arbitrage:
            bill = self._formula(np.array([run.dt]), max(run.years, 1), RATE_CELLS)
            sampler = sampler._replace(bills=FormulaCurves(*bill, None))
        if self.shift is None:
            return sampler
        integral = self.shift.integral(times) if "discount" in run.record else None
        return sampler._replace(shift=self.shift.rate(times), shift_integral=integral)

    # The filter.

    def filter(self, observed: Observed, dt: float) -> Filtered:
        if self.shift is not None:
            raise NotImplementedError(f"{self.name} does not give a likelihood.")
        return self._naming(self.chain.filter, self.process, observed, dt)

    def state_space(self, quotes: Quotes, dt: float, lag: Scalar, first_regime: Floats | None) -> StateSpace:
        """For the filter of whole curves."""
        if self.shift is not None:
            raise NotImplementedError(f"{self.name} does not give a likelihood. Take that of the model inside it.")
        if (process := self.process.as_state_space()) is not self.process:
            self = dataclasses.replace(self, process=process, expectations=process.formulas(self.chain.has_switches))
        *laws, cells = self._naming(_laws, self.process, self.chain, dt, lag, first_regime)
        formula, axis = self._formula(quotes.maturities, cells.ages[-1], RATE_CELLS // 4)
        weights = None if axis is None else _age_weights(axis, cells.ages)
        return StateSpace(laws[0], laws[1], cells, formula, weights)

    def check_history(self, rates: np.ndarray, dt: float, when: Callable[[int], str]) -> None:
        self.process.check_history(rates, when)
        self.chain.check_history(rates, dt)

    def _formula(self, maturities: np.ndarray, years: Any, cells: int) -> tuple[CurveFormula, AgeAxis | None]:
        """For the ages that occur within so many years."""
        times, (axis, ages) = as_floats("maturities", maturities), _ages(self, as_floats("years", years), cells)
        table = self.solve(self.expectations.formula_table, times, ages, risk_neutral=True)
        return self._expectations(True).formula(table, times), axis if len(table) > 1 else None

    def _expectations(self, risk_neutral: bool) -> Expectations:
        return self.expectations(self.process.under(risk_neutral), self.chain, self.node, Fineness(self.resolution))

    def _naming(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except Unanswered as lack:
            raise NotImplementedError(f"{self.name} does not give {lack}.") from None


class Sampler(NamedTuple):
    """All that a run's paths are made from, besides their random numbers."""

    process: Process
    chain: Chain
    node: Node
    tables: PyTree
    curves: CurveTable | FormulaCurves | None
    shift: Float[Array, " dates"] | None
    shift_integral: Float[Array, " dates"] | None
    bills: FormulaCurves | None = None
    """The yield of a bill as long as the step, where the discount factor rolls one."""

    def sample(self, run: Run, draws: Draws) -> Records:
        """For each name in `run.record`, arrays whose first axes are dates and paths. Nodes come field by field."""
        needed = run
        if run.record & {"yields", "nodes"} or self.bills is not None:
            record = run.record | {*self.chain.records, *self.process.records} - {"discount"}
            needed = dataclasses.replace(run, record=record if self.bills is None else record - {"discount"})
        track = self.chain.sample(self.process, self.node, needed, self.tables, draws)
        records: dict[str, Any] = {"regimes": track.regime, "ages": track.age, "discount": track.discount}
        if len(track.factors):
            process = self.process if track.regime is None else self.process.in_regime(track.regime)
            records["rates"] = process.rate(track.factors)
            records["states"] = jnp.stack(track.factors, axis=-1).squeeze((-1,) * (len(track.factors) == 1))
        records |= track.records or {}
        if self.bills is not None:
            bills = self.bills.read(track, dataclasses.replace(run, tenors=(run.dt,), quotes="zero"))
            records["discount"] = run.discount(run.dt * bills[:-1, :, 0])
        if self.shift is not None:
            records["rates"] += self.shift[:, None]
        if self.shift_integral is not None:
            records["discount"] *= jnp.exp(-self.shift_integral)[:, None]
        if self.curves is not None:
            records["yields"] = self.curves.read(track, run)
        if "weights" in run.record:
            logs = self.chain.log_probabilities(self.node, run, self.tables, draws, track)
            records["weights"] = 1 + first_order(logs - jax.lax.stop_gradient(logs), NO_SECOND_DERIVATIVE)[None]
        kept = {name: records[name] for name in run.record - {"nodes"}}
        if "nodes" not in run.record:
            return kept
        time = jnp.broadcast_to(self.node.time + run.times[:, None], records["rates"].shape)
        regime = jnp.zeros(time.shape, jnp.int32) if track.regime is None else track.regime
        return kept | {
            "nodes.time": time,
            "nodes.factors": jnp.stack(track.factors, axis=-1),
            "nodes.regime": jax.nn.one_hot(regime, self.chain.regimes, dtype=time.dtype),
            "nodes.age": time if track.age is None else track.age,
        }


def later(t: Time, lag: Floats) -> Time:
    """Concrete times stay concrete inside `jit`."""
    return math.inf if is_long_run(t) else as_floats("t", on_host(t) + on_host(lag))


def _kernel(
    fineness: Fineness, expectations: Expectations, question: Callable[..., Estimate], *arguments: Any
) -> Estimate:
    return question(dataclasses.replace(expectations, fineness=fineness), *arguments)


@eqx.filter_jit
def _rate_today(system: System) -> Scalar:
    return system.chain.rate_today(system.process, system.node)


@compiled
def _laws(process: Process, chain: Chain, dt: float, lag: Scalar, first_regime: Floats | None) -> tuple[Any, ...]:
    return *process.step_laws(lag), chain.age_cells(dt, first_regime)


@compiled
def _ages(system: System, years: Scalar, cells: int) -> tuple[AgeAxis | None, Floats]:
    axis = system.chain.age_axis(system.process, system.node, years, Count.of(cells * system.resolution))
    return axis, jnp.zeros((1, system.chain.regimes)) if axis is None else axis.nodes()


@eqx.filter_jit
def _age_weights(axis: AgeAxis, ages: Floats) -> Floats:
    return axis.weights(jnp.tile(ages[:, None], len(axis.oldest)))


@eqx.filter_jit
def _purpose(expectations: Expectations, years: Scalar) -> Any:
    return expectations.purpose(years)


@jax.jit
def _shifted_moments(moments: Floats, shift: Floats) -> Floats:
    def moment(order: int) -> Floats:
        constant, *factors = jnp.unstack(shifted_power(shift, order))
        return sum((factor * moments[..., n] for n, factor in enumerate(factors)), constant)

    return jnp.stack([moment(order) for order in range(1, moments.shape[-1] + 1)], axis=-1)
