"""The general one-factor diffusion."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Numbers, Scalar, as_floats, nan_unless, on_host, require, whole_number
from ..._core.domains import NON_NEGATIVE, RATE, REAL, Domain
from ..._core.parameters import within
from ..._laws.steps import Steps
from ..._numerics.draws import Draws
from ..._numerics.finite_differences import Flow, Masses, Stencil, slack, step
from ..._numerics.grids import SMALL_RATE, Count, Rule
from ..._numerics.reach import Coefficients, Floor, reach
from ..._numerics.special import Time, ratio
from ..._numerics.sub_steps import FLOOR_TIMES, SubSteps, just_before, sub_steps
from ..coefficients import Coefficient, Given, as_coefficient, parts, regime_shape, value_at
from ..dynamics import AbstractDynamics, Regime, in_regime
from ..questions import finite
from ..simulation.curve_table import CurveTable
from ..simulation.run import Records, Run
from ..solved import AbstractSolved
from .answers import Grid, GridAnswers, Result, Solver, integral_cumulant
from .curves import diffusion_table
from .distribution import distribution
from .problem import AbstractGridProblem, Fault, Scope, Survey, settled


class Diffusion(AbstractDynamics, AbstractSolved):
    """dr = drift(t, r) dt + volatility(t, r) dW, the model (2.1) of Guo and Huang (1997).

    Each coefficient is a number, or a function or module of one time and one decimal rate. To fit one,
    make it a module. `lower`, if given, reflects the rate. A rate that stays positive by itself needs
    none. Prices add `risk_premium` · volatility to the drift.

    Answers come from finite differences, and paths from sub-steps; `resolution` refines both.
    """

    r0: Floats = within(RATE.but(free=False))
    drift: Coefficient = within(REAL)
    volatility: Coefficient = within(REAL)
    lower: Scalar | None = within(RATE.but(free=False))
    risk_premium: Floats = within(REAL.but(free=False))
    resolution: int = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        *,
        r0: Numbers,
        drift: Given,
        volatility: Given,
        lower: Numbers | None = None,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
    ) -> None:
        self._set_floats(r0=r0, risk_premium=risk_premium)
        self.drift = as_coefficient("drift", drift)
        self.volatility = as_coefficient("volatility", volatility)
        self.lower = None if lower is None else as_floats("lower", lower)
        self.resolution = whole_number("resolution", resolution, least=1)
        if any(isinstance(part, Steps) for part in (*parts(self.drift), *parts(self.volatility))):
            raise TypeError("A Diffusion's coefficients take (t, r). For a Steps, pass lambda t, r: steps(t).")
        self._regime_shapes()

    def long_term_return_surface(self, r0: Numbers, horizon: Numbers) -> Floats:
        """`long_term_return` from each starting rate to each horizon, from one solve. The axes of `r0` come first."""
        model, valid = self._checked()
        starts, horizon = as_floats("r0", r0), as_floats("horizon", horizon)
        valid &= require(
            [*model._domains()["r0"].conditions("r0", starts), *NON_NEGATIVE.conditions("horizon", horizon)]
        )
        surface = GridAnswers(OneFactor(model, starts.ravel())).solve(_surface, horizon.ravel())
        return finite(nan_unless(valid, surface.reshape(starts.shape + horizon.shape)), "long_term_return_surface")

    def _domains(self) -> dict[str, Domain]:
        if self.lower is None:
            return {"r0": RATE.but(free=False)}
        return {"r0": RATE.but(free=False, lower=on_host(self.lower), advice="It cannot start below lower.")}

    def _by_regime(self) -> dict[str, Any]:
        return {"drift": self.drift, "volatility": self.volatility, "risk_premium": self.risk_premium}

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: regime_shape(value, 2) for name, value in self._by_regime().items()}

    def _refined(self) -> Self:
        return dataclasses.replace(self, resolution=2 * self.resolution)

    def _coefficients(
        self, t: Floats, rate: Floats, risk_neutral: bool, regime: Regime = None
    ) -> tuple[Floats, Floats]:
        drift, volatility = (value_at(own, t, regime, rate) for own in (self.drift, self.volatility))
        if risk_neutral:
            drift += in_regime(self.risk_premium, regime) * volatility
        drift, volatility, *_ = jnp.broadcast_arrays(drift, volatility, rate, t, 0 if regime is None else regime)
        return drift, volatility

    def _probed(self, times: Floats, risk_neutral: bool, regimes: int | None = None) -> Coefficients:
        """With a case for each regime and time."""
        regime = None if regimes is None else jnp.arange(regimes)[:, None, None]

        def coefficients(rates: Floats) -> tuple[Floats, ...]:
            found = self._coefficients(times[:, None], rates, risk_neutral, regime)
            return tuple(part.reshape(-1, len(rates)) for part in found)

        return coefficients

    def _survey(self, starts: Floats, scope: Scope, times: Floats, regimes: int | None = None) -> Survey:
        found = reach(self._probed(times, scope.risk_neutral, regimes), starts, self.lower, **scope.limits())
        return Survey((found,), Fault.of(found, times), found.is_certain & (regimes is None))

    def _answers(self) -> GridAnswers:
        return GridAnswers(OneFactor(self, self.r0))

    def _cdf(self, t: Time, rate: Floats) -> Floats:
        return self._answers().solve(distribution, t, rate, False)[0]

    def _quantile(self, t: Time, probability: Floats) -> Floats:
        return self._answers().solve(distribution, t, probability, True)[0]

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        return diffusion_table(OneFactor(self, self.r0), run, maturities, jnp.zeros(0))

    def _parts_of_step(self, dt: float) -> int:
        return sub_steps(dt, self.resolution)

    def _draw_table(self, regimes: int | None) -> Floor:
        return Floor.of(self._probed(jnp.array(FLOOR_TIMES), False, regimes), self.r0, self.lower)

    def _motion(
        self, rule: Rule | None, risk_neutral: bool = False, regime: Regime = None, table: Any = None
    ) -> SubSteps:
        count = 1 if rule is None else len(rule.points)
        return SubSteps(
            lambda t, r: self._coefficients(t, r, risk_neutral, regime), table, self.lower is not None, count
        )

    def _prepare(self, run: Run) -> Scalar:
        return nan_unless(self._answers().check(run), self.r0)

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        motion = self._motion(None, run.risk_neutral, table=self._draw_table(None))
        motion = motion._replace(parts=self._parts_of_step(run.dt))

        def advance(state: tuple[Floats, Floats], inputs: tuple[Scalar, Any]) -> tuple[Floats, Floats]:
            rate, integral = motion.advance(inputs[0], jnp.asarray(run.dt), state[0], inputs[1])
            return rate, state[1] + integral

        start = (jnp.full(draws.paths, prepared), jnp.zeros(draws.paths))
        rates, integrals = run.evolve(advance, start, (run.times[:-1], motion.noise(draws, 0, run.steps, 0, True)))
        return {"rates": rates, "discount": jnp.exp(-integrals)}


class OneFactor(AbstractGridProblem):
    """A `Diffusion` from one start or from several, today or on the date `since`."""

    model: Diffusion
    starts: Floats
    since: Scalar | None = None

    _cells = (96, 48)

    def _fineness(self) -> int:
        return self.model.resolution

    def _rate_today(self) -> Scalar:
        return self.starts.mean()

    def _survey(self, scope: Scope) -> Survey:
        return self.model._survey(self.starts, scope, self._date(scope.sample_times()))

    def _date(self, t: Floats) -> Floats:
        return t if self.since is None else self.since + t

    def _flow(
        self, scope: Scope, survey: Survey, space: Count, time: Count, dates: Floats, loss: tuple[Any, Any]
    ) -> tuple[Flow, Float[Array, " nodes"]]:
        ((axis, floor, *_),) = survey.reaches
        nodes = axis.nodes(space)
        stencil = Stencil.on(nodes, axis.reflects)

        def advance(masses: Masses, _: Array, t: Scalar, length: Scalar) -> tuple[Masses, Masses]:
            coefficients = self.model._coefficients(just_before(self._date(t)), floor.above(nodes), scope.risk_neutral)
            masses = step(stencil.generator(*coefficients, loss[0] * (nodes - loss[1])), length, masses)
            return masses, masses

        masses = jnp.vectorize(lambda start: axis.point_mass(space, start), signature="()->(n)")(self.starts)
        flow = Flow(masses, masses, advance)
        return settled(flow, time) if scope.long_run else flow, nodes


@eqx.filter_jit
def _surface(problem: OneFactor, grid: Grid, horizon: Float[Array, " horizons"]) -> Result:
    solver = Solver.covering(problem, grid, horizon, power=1)
    total, fault = integral_cumulant(solver, horizon, 1)
    average = ratio(total.T + solver.centre * horizon, horizon, problem.starts[:, None])
    return average, slack() * (abs(average) + SMALL_RATE), fault
