"""The general two-factor diffusion."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Condition, Floats, Numbers, Scalar, as_floats, nan_unless, on_host, whole_number
from ..._core.domains import REAL, Domain
from ..._core.parameters import require_scalars, within
from ..._numerics.draws import Draws
from ..._numerics.finite_differences import Flow, Generator, Masses, Stencil, alternating_step
from ..._numerics.grids import Count
from ..._numerics.reach import Coefficients, Floor, reach
from ..._numerics.special import safe_sqrt
from ..._numerics.sub_steps import FLOOR_TIMES, just_before, sub_step, sub_steps
from ..coefficients import Coefficient, Function, Given, as_coefficient, as_function, call
from ..simulation.run import Records, Run
from ..solved import AbstractSolved
from .answers import GridAnswers
from .problem import AbstractGridProblem, Fault, Scope, Survey, settled

Pair = Float[Array, "2"]


class TwoFactorDiffusion(AbstractSolved):
    """dxᵢ = driftᵢ(t, x) dt + volatilityᵢ(t, x) dWᵢ for i = 1, 2, and r = rate(x) (Guo and Huang 1997, section 5).

    `state` is today's x. Each coefficient is two numbers, or a function or module from a time and a state to
    two values, and `rate` maps a state to a decimal rate. `correlation` is that of the two W. `lower` reflects:
    it is one level for both factors, or a pair in which either may be `None`. Prices add `risk_premium` ·
    volatility to the drift, with one premium or two.

    Answers come from finite differences in alternating directions, and paths from sub-steps;
    `resolution` refines both.
    """

    state: Pair = within(REAL.but(free=False, unit=0.05))
    drift: Coefficient = within(REAL)
    volatility: Coefficient = within(REAL)
    correlation: Scalar = within(Domain(lower=-1.0, upper=1.0))
    rate: Callable[[Pair], Any] = within(REAL)
    lower: tuple[Scalar | None, Scalar | None] = within(REAL.but(free=False))
    risk_premium: Floats = within(REAL.but(free=False))
    resolution: int = eqx.field(static=True, kw_only=True)

    _records = ("rates", "discount", "states")

    def __init__(
        self,
        *,
        state: Numbers,
        drift: Given,
        volatility: Given,
        correlation: Numbers = 0.0,
        rate: Callable[[Pair], Any] = jnp.sum,
        lower: Numbers | Sequence[Numbers | None] | None = None,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
    ) -> None:
        self._set_floats(state=state, correlation=correlation, risk_premium=risk_premium)
        self.drift = as_coefficient("drift", drift)
        self.volatility = as_coefficient("volatility", volatility)
        if not callable(rate):
            raise TypeError(f"rate must be a function from the two factors to the rate, not {rate!r}.")
        self.rate = as_function(rate)
        levels: Any = lower if isinstance(lower, Sequence) or jnp.ndim(0 if lower is None else lower) else [lower] * 2
        if len(levels) != 2:
            raise ValueError(f"lower must be one level or two, but has {len(levels)}.")
        first, second = (None if level is None else as_floats("lower", level) for level in levels)
        self.lower = (first, second)
        self.resolution = whole_number("resolution", resolution, least=1)

    def _arguments(self) -> dict[str, Any]:
        plain = isinstance(self.rate, Function) and self.rate.function is jnp.sum
        return {name: value for name, value in super()._arguments().items() if not (plain and name == "rate")}

    def _check_structure(self) -> None:
        require_scalars(self, besides=("state", "drift", "volatility", "rate", "risk_premium"))
        if self.state.shape != (2,):
            raise ValueError(f"state must be two numbers, but has shape {self.state.shape}.")
        for name in ("drift", "volatility", "risk_premium"):
            shape = eqx.filter_eval_shape(_value, getattr(self, name), jnp.zeros(()), jnp.zeros(2)).shape
            if shape != (2,) and (shape or callable(getattr(self, name))):
                raise ValueError(f"{name} must give one value for each of the two factors, but gives shape {shape}.")
        if shape := jax.eval_shape(lambda: call(self.rate, jnp.zeros(2))).shape:
            raise ValueError(f"rate must give one number, but gives shape {shape}.")

    def _conditions(self) -> Iterator[Condition]:
        for factor, level in enumerate(self.lower):
            if level is not None:
                yield on_host(self.state)[factor] >= on_host(level), f"state[{factor}] cannot start below lower."

    def _search_floors(self) -> dict[str, Any]:
        return {"state": jnp.stack([jnp.asarray(-jnp.inf if level is None else level) for level in self.lower])}

    def _refined(self) -> Self:
        return dataclasses.replace(self, resolution=2 * self.resolution)

    def _rate_today(self) -> Scalar:
        return call(self.rate, self.state)

    def _rates(self, first: Floats, second: Floats) -> Floats:
        return jnp.vectorize(lambda *x: call(self.rate, jnp.stack(x)))(first, second)

    def _coefficients(self, t: Floats, first: Floats, second: Floats, risk_neutral: bool) -> tuple[Floats, Floats]:
        """With the factors on the first axis."""

        def at(t: Scalar, *x: Scalar) -> tuple[Pair, Pair]:
            drift, volatility = (_value(own, t, jnp.stack(x)) + jnp.zeros(2) for own in (self.drift, self.volatility))
            return drift + self.risk_premium * volatility if risk_neutral else drift, volatility

        drift, volatility = jnp.vectorize(at, signature="(),(),()->(n),(n)")(t, first, second)
        return jnp.moveaxis(drift, -1, 0), jnp.moveaxis(volatility, -1, 0)

    def _of_factor(
        self, factor: int, t: Floats, own: Floats, other: Floats, risk_neutral: bool
    ) -> tuple[Floats, Floats]:
        drift, volatility = self._coefficients(t, *((own, other) if factor == 0 else (other, own)), risk_neutral)
        return drift[factor], volatility[factor]

    def _probed(self, factor: int, times: Floats, others: Floats, risk_neutral: bool) -> Coefficients:
        """With a case for each value of the other factor and each time."""

        def coefficients(points: Floats) -> tuple[Floats, ...]:
            found = self._of_factor(factor, times[:, None], points, others[:, None, None], risk_neutral)
            return tuple(part.reshape(-1, len(points)) for part in found)

        return coefficients

    def _answers(self) -> GridAnswers:
        return GridAnswers(TwoFactors(self))

    def _prepare(self, run: Run) -> Pair:
        return nan_unless(self._answers().check(run), self.state)

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        parts = sub_steps(run.dt, self.resolution)
        dt, count = jnp.asarray(run.dt / parts), run.steps * parts
        # Zero is a floor only if it is one whichever way the other factor moves.
        around = self.state[:, None] + (abs(self.state[:, None]) + 0.01) * jnp.array([-0.99, 0, 1])
        floors = [
            Floor.of(
                self._probed(own, jnp.array(FLOOR_TIMES), around[1 - own], False), self.state[own], self.lower[own]
            )
            for own in (0, 1)
        ]
        shocks = draws.normal(0, count), draws.normal(1, count)
        dips = [None if self.lower[own] is None else draws.exponential(2 + own, count) for own in (0, 1)]
        starts = (run.times[:-1, None] + run.dt / parts * jnp.arange(parts)).ravel()
        inputs = jax.tree.map(lambda rows: rows.reshape(run.steps, parts, *rows.shape[1:]), (starts, shocks, dips))

        def part(state: tuple[Floats, ...], inputs: Any) -> tuple[tuple[Floats, ...], None]:
            (*x, rate, integral), (t, (shock, apart), dips) = state, inputs
            shocks = (shock, self.correlation * shock + safe_sqrt(1 - self.correlation**2) * apart)
            drift, volatility = self._coefficients(t, floors[0].above(x[0]), floors[1].above(x[1]), run.risk_neutral)

            def moved(own: int) -> Floats:
                other = floors[1 - own].above(x[1 - own] + drift[1 - own] * dt)

                def after(points: Floats) -> tuple[Floats, Floats]:
                    return self._of_factor(own, just_before(t + dt), points, other, run.risk_neutral)

                return sub_step((drift[own], volatility[own]), after, floors[own], x[own], dt, shocks[own], dips[own])

            new = moved(0), moved(1)
            new_rate = self._rates(*new)
            return (*new, new_rate, integral + dt * (rate + new_rate) / 2), None

        start = tuple(jnp.full(draws.paths, value) for value in (*prepared, call(self.rate, prepared), jnp.zeros(())))
        *x, rates, integrals = run.evolve(lambda state, own: lax.scan(part, state, own)[0], start, inputs)
        return {"rates": rates, "discount": jnp.exp(-integrals), "states": jnp.stack(x, axis=-1)}


def _value(coefficient: Coefficient, t: Scalar, x: Pair) -> Floats:
    if isinstance(coefficient, tuple):
        return jnp.stack([_value(part, t, x) for part in coefficient])
    return call(coefficient, t, x) if callable(coefficient) else coefficient


class TwoFactors(AbstractGridProblem):
    model: TwoFactorDiffusion

    _cells = (32, 40)
    _refinements = (1, 1.5, 2.25, 3.4)

    def _fineness(self) -> int:
        return self.model.resolution

    def _rate_today(self) -> Scalar:
        return self.model._rate_today()

    def _survey(self, scope: Scope) -> Survey:
        model, times = self.model, scope.sample_times()

        def again(others: Float[Array, "2 values"], _: None) -> Any:
            probes = [model._probed(own, times, others[1 - own], scope.risk_neutral) for own in (0, 1)]
            limits = scope._replace(discounted=False).limits()
            found = tuple(reach(probes[own], model.state[own], model.lower[own], **limits) for own in (0, 1))
            return jnp.stack(
                [jnp.insert(own.floor.above(own.core), 0, x) for own, x in zip(found, start, strict=True)]
            ), found

        # Each factor's reach is first found with the other at rest, and then with that over its usual range.
        start = lax.stop_gradient(model.state)
        found = jax.tree.map(lambda part: part[-1], lax.scan(again, jnp.tile(start[:, None], 3), length=2)[1])
        fault = Fault.of(found[0], times).then(Fault.of(found[1], times))
        return Survey(found, fault, found[0].is_certain & found[1].is_certain)

    def _flow(
        self, scope: Scope, survey: Survey, space: Count, time: Count, dates: Floats, loss: tuple[Any, Any]
    ) -> tuple[Flow, Float[Array, " nodes"]]:
        model, axes = self.model, [own.axis for own in survey.reaches]
        nodes = [axis.nodes(space) for axis in axes]
        across, along = (Stencil.on(own, axis.reflects) for own, axis in zip(nodes, axes, strict=True))
        first, second = (own.floor.above(x) for own, x in zip(survey.reaches, nodes, strict=True))
        rates = model._rates(first[:, None], second)
        half_loss = loss[0] * (rates - loss[1]) / 2

        def advance(masses: Masses, _: Array, t: Scalar, length: Scalar) -> tuple[Masses, Masses]:
            drift, volatility = model._coefficients(just_before(t), first[:, None], second, scope.risk_neutral)
            covariance = model.correlation * volatility.prod(0) * (across.inside[:, None] & along.inside)
            generators: tuple[Generator, Generator] = (
                across.generator(drift[0].T, volatility[0].T, half_loss.T),
                along.generator(drift[1], volatility[1], half_loss),
            )

            def mixed(masses: Masses) -> Masses:
                return across.drift(along.drift(covariance * masses).T).T

            masses = alternating_step(*generators, mixed, length, masses.reshape(rates.shape)).ravel()
            return masses, masses

        masses = jnp.outer(axes[0].point_mass(space, model.state[0]), axes[1].point_mass(space, model.state[1])).ravel()
        flow = Flow(masses, masses, advance)
        return settled(flow, time.times(2)) if scope.long_run else flow, rates.ravel()
