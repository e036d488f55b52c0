"""The general two-factor diffusion."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import (
    Condition,
    Floats,
    Numbers,
    Scalar,
    as_floats,
    as_resolution,
    float_dtype,
    nan_unless,
    on_host,
)
from ..._core.domains import PREMIUM, REAL, Domain
from ..._core.parameters import require_scalars, within
from ..._engines.chain import OneRegime
from ..._engines.dynamics.process import RateProcess
from ..._engines.dynamics.sub_steps import FLOOR_TIMES, sub_step, sub_steps
from ..._engines.node import Node
from ..._engines.paths.run import Run
from ..._engines.process import Factors, Period, Process, Shocks, ignores_argument
from ..._engines.system import System
from ..._engines.values.basis import Ages, Purpose
from ..._engines.values.curves import TABLE_SHARE
from ..._engines.values.grid import DifferenceGrid, just_before
from ..._engines.values.ranges import Coefficients, Fault, Floor, Range, find_range
from ..._numerics.axes import Axis
from ..._numerics.compiling import compiled
from ..._numerics.draws import Draws
from ..._numerics.finite_differences import Stencil, alternating_step
from ..._numerics.grids import Fineness
from ..._numerics.special import safe_sqrt
from ..built_in import AbstractClocked, as_time, with_fields
from ..coefficients import Coefficient, Function, Given, as_coefficient, as_function, call

Pair = Float[Array, "2"]


class TwoFactorDiffusion(AbstractClocked):
    """Two factors with any drift and volatility (Guo and Huang 1997, section 5).

        dxᵢ = driftᵢ(t, x) dt + volatilityᵢ(t, x) dWᵢ        r = rate(x)

    Answers come from finite differences in alternating directions, and paths from sub-steps. It has no `cdf` or
    `quantile`, and records x as `states`.

    **Arguments:**

    - `state`: today's x.
    - `drift`, `volatility`: each two numbers, or a function or module from a time and a state to two values, per year
        and per square root of a year.
    - `correlation`: that of the two W.
    - `rate`: a function from a state to a decimal rate. By default it is the sum.
    - `lower`: where the factors are reflected: one level for both, or a pair in which either may be `None`.
    - `risk_premium`: one number or two. Prices and risk-neutral paths add `risk_premium` · volatility to the drift.
    - `resolution`: a whole number that refines the grid and the sub-steps.
    - `time`: the years on its clock, which `at` sets.

    **Raises:** `ValueError` from a question, if a coefficient is NaN where the factors can go, or if they explode.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> model = jxr.TwoFactorDiffusion(state=[0.01, 0.02], drift=[0.001, 0.002], volatility=[0.01, 0.02])
    >>> model.simulate(jax.random.key(0), paths=10, years=1, record=["states"]).states.shape
    (10, 13, 2)
    """

    state: Pair = within(REAL.but(free=False, unit=0.05))
    drift: Coefficient = within(REAL)
    volatility: Coefficient = within(REAL)
    correlation: Scalar = within(Domain(lower=-1.0, upper=1.0))
    rate: Callable[[Pair], Any] = within(REAL)
    lower: tuple[Scalar | None, Scalar | None] = within(REAL.but(free=False))
    risk_premium: Floats = within(PREMIUM)
    resolution: int = eqx.field(static=True, kw_only=True)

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
        time: Numbers | None = None,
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
        self.resolution = as_resolution(resolution)
        self.time = as_time(time)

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

    def _system(self) -> System:
        node = Node(time=self._clock(), factors=self.state, age=self._clock())
        return System(TwoFactorProcess(self), OneRegime(), node, type(self).__name__, self.resolution)

    def _at(self, node: Node) -> Self:
        return with_fields(self, state=node.factors, time=node.time)


class TwoFactorProcess(Process):
    model: TwoFactorDiffusion
    floors: tuple[Floor, ...] = ()
    parts: int = eqx.field(static=True, default=1)
    """The sub-steps of a step of a path."""

    records: ClassVar[tuple[str, ...]] = ("rates", "discount", "states")
    curve_tolerance: ClassVar[float] = 5e-4
    advice: ClassVar[str] = RateProcess.advice

    @property
    def is_constant(self) -> bool:
        return ignores_argument(lambda process, t: process.coefficients(t, *process.model.state), self)

    @property
    def is_smooth_in_time(self) -> bool:
        return not self.is_constant

    def rate(self, factors: Factors) -> Floats:
        return jnp.vectorize(lambda *x: call(self.model.rate, jnp.stack(x)))(*factors)

    def coefficients(self, t: Floats, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """The drift and the volatility, with the factors on the first axis."""
        model = self.model

        def at(t: Scalar, *x: Scalar) -> tuple[Pair, Pair]:
            drift, volatility = (
                _value(given, t, jnp.stack(x)) + jnp.zeros(2) for given in (model.drift, model.volatility)
            )
            return drift + model.risk_premium * volatility if self.risk_neutral else drift, volatility

        drift, volatility = jnp.vectorize(at, signature="(),(),()->(n),(n)")(t, first, second)
        return jnp.moveaxis(drift, -1, 0), jnp.moveaxis(volatility, -1, 0)

    def basis(self, purpose: Purpose, fineness: Fineness) -> DifferenceGrid:
        ranges, cells = self._ranges(purpose, fineness.share), fineness.cells(32)
        nodes = [span.axis.nodes(cells) for span in ranges]
        points = ranges[0].floor.above(nodes[0])[:, None], ranges[1].floor.above(nodes[1])
        return _Plane(
            purpose=purpose,
            fineness=fineness,
            weights=tuple(span.axis.weights(cells, x) for span, x in zip(ranges, purpose.starts, strict=True)),
            ranges=ranges,
            steps=40,
            scale=2.0,
            process=self,
            points=points,
            rates_at_points=self.rate(points),
            stencils=tuple(Stencil.on(x, span.axis.reflects) for x, span in zip(nodes, ranges, strict=True)),
        )

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        return tuple((span.axis, 24) for span in self._ranges(purpose, TABLE_SHARE))

    def for_paths(self, run: Run, purpose: Callable[[], Purpose]) -> Self:
        floors, fault = _survey(self, purpose())
        model, parts = nan_unless(fault.require_none(), self.model), sub_steps(run.dt, self.model.resolution)
        return dataclasses.replace(self, model=model, floors=floors, parts=parts)

    def draw(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Any:
        total, lower = count * self.parts, self.model.lower
        dips = [None if lower[n] is None else draws.exponential(stream + 2 + n, total) for n in (0, 1)]
        shocks = (draws.normal(stream, total), draws.normal(stream + 1, total), *dips)
        return jax.tree.map(lambda rows: rows.reshape(count, self.parts, draws.paths), shocks)

    def advance(self, transition: Period, factors: Factors, shocks: Shocks) -> tuple[Factors, Floats]:
        dt, floors, correlation = transition.length / self.parts, self.floors, self.model.correlation

        def part(state: tuple[Floats, ...], inputs: Any) -> tuple[tuple[Floats, ...], None]:
            (*x, rate, integral), (index, shock, apart, *dips) = state, inputs
            t, shocks = (
                transition.age + index * dt,
                (shock, correlation * shock + safe_sqrt(1 - correlation**2) * apart),
            )
            drift, volatility = self.coefficients(t, floors[0].above(x[0]), floors[1].above(x[1]))

            def moved(n: int) -> Floats:
                other = floors[1 - n].above(x[1 - n] + drift[1 - n] * dt)

                def after(points: Floats) -> tuple[Floats, Floats]:
                    return self._of_factor(n, just_before(t + dt), points, other)

                return sub_step((drift[n], volatility[n]), after, floors[n], x[n], dt, shocks[n], dips[n])

            new = moved(0), moved(1)
            return (*new, new_rate := self.rate(new), integral + dt * (rate + new_rate) / 2), None

        start = (*factors, self.rate(factors), jnp.zeros_like(factors[0]))
        *x, _, integral = lax.scan(part, start, (jnp.arange(self.parts, dtype=dt.dtype), *shocks))[0]
        return tuple(x), integral

    def _of_factor(self, factor: int, t: Floats, x: Floats, other: Floats) -> tuple[Floats, Floats]:
        drift, volatility = self.coefficients(t, *((x, other) if factor == 0 else (other, x)))
        return drift[factor], volatility[factor]

    def _probed(self, factor: int, times: Floats, others: Floats) -> Coefficients:
        """With a case for each value of the other factor and each time."""

        def coefficients(points: Floats) -> tuple[Floats, ...]:
            by_case = self._of_factor(factor, times[:, None], points, others[:, None, None])
            return tuple(part.reshape(-1, len(points)) for part in by_case)

        return coefficients

    def _ranges(self, purpose: Purpose, share: Scalar | float) -> tuple[Range, ...]:
        """Each factor's is first found with the other at rest, and then with that over its usual range."""
        today = lax.stop_gradient(self.model.state)
        loadings = jnp.nan_to_num(jax.grad(lambda x: call(self.model.rate, x))(today), posinf=0, neginf=0)

        def again(others: Float[Array, "2 values"], _: None) -> Any:
            spans = tuple(
                find_range(
                    self._probed(n, purpose.ages, others[1 - n]), x, self.model.lower[n], purpose, share, loadings[n]
                )
                for n, x in enumerate(purpose.starts)
            )
            return jnp.column_stack([today, jnp.stack([one.floor.above(one.core) for one in spans])]), spans

        return jax.tree.map(lambda part: part[-1], lax.scan(again, jnp.tile(today[:, None], 3), length=2)[1])


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Plane(DifferenceGrid):
    process: TwoFactorProcess
    points: tuple[Floats, Floats]
    """The nodes, as a column and a row, just clear of any floor."""
    rates_at_points: Float[Array, "rows columns"]
    stencils: tuple[Stencil, ...]

    @property
    def settling_time(self) -> float:
        # The explicit part of a step multiplies rounding by the step's length.
        return super().settling_time if float_dtype() == jnp.float64 else 1000.0

    def rates(self, moment: Any = None) -> Float[Array, "rows columns"]:
        return self.rates_at_points

    def move(self, values: Floats, ages: Ages, length: Scalar, discount: Floats) -> Floats:
        (across, along), (drift, volatility) = (
            self.stencils,
            self.process.coefficients(just_before(ages[0, 0]), *self.points),
        )
        covariance = self.process.model.correlation * volatility.prod(0) * (across.inside[:, None] & along.inside)
        return alternating_step(
            across.generator(drift[0].T, volatility[0].T, discount.T / 2),
            along.generator(drift[1], volatility[1], discount / 2),
            lambda values: covariance * across.drift(along.drift(values).mT).mT,
            length,
            values,
        )


@compiled
def _survey(process: TwoFactorProcess, purpose: Purpose) -> tuple[tuple[Floor, ...], Fault]:
    """The floors, and whether the process explodes or meets a NaN on the way."""
    state, real = process.model.state, process.under(False)
    # Zero is a floor only if it is one whichever way the other factor moves.
    around = state[:, None] + (abs(state[:, None]) + 0.01) * jnp.array([-0.99, 0, 1])
    probes = [real._probed(n, jnp.array(FLOOR_TIMES), around[1 - n]) for n in (0, 1)]
    first, second = process._ranges(purpose, 1.0)
    return tuple(Floor.of(probes[n], state[n], process.model.lower[n]) for n in (0, 1)), first.fault.then(second.fault)


def _value(coefficient: Coefficient, t: Scalar, x: Pair) -> Floats:
    if isinstance(coefficient, tuple):
        return jnp.stack([_value(part, t, x) for part in coefficient])
    return call(coefficient, t, x) if callable(coefficient) else coefficient
