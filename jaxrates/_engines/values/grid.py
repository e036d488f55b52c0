"""Values at the nodes of a grid, the form that serves any diffusion."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Axis, Timeline
from ..._numerics.finite_differences import Stencil, damped_step
from ..._numerics.grids import Count, Fineness
from ..._numerics.linear import product
from .basis import FAR, Ages, Basis, Purpose, Values
from .guide import Guide
from .ranges import Coefficients, Fault, Range, find_range

RateCoefficients: TypeAlias = Callable[[Floats, Floats, Any], tuple[Floats, Floats]]
"""From ages, rates and regimes to the drift and the volatility."""

Bounds: TypeAlias = tuple[Scalar | None, Scalar | None]
"""The rates at which the process is reflected."""
_LATE = 30.0
"""From about this many years, steps stop lengthening."""
_FEWEST_STEPS = 0.4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Grid(Basis):
    """A basis whose values are stepped back in time."""

    purpose: Purpose
    fineness: Fineness
    weights: tuple[Float[Array, "points nodes"], ...]
    """For each factor, from its nodes to its starts."""
    ranges: tuple[Range, ...] = ()
    steps: int
    scale: float = 1.0
    """The years after which steps begin to lengthen."""

    tolerance: ClassVar[float] = 5e-5
    passes: ClassVar[int] = 4
    has_leeway: ClassVar[bool] = True
    stretches: ClassVar[int] = 8
    depends_on_time: ClassVar[bool] = False
    """Other than through the age."""

    @property
    def counts_back(self) -> bool:
        """Whether its steps depend on the time left, so that they cannot be taken forward."""
        return False

    @property
    def settling_time(self) -> float:
        """The years of steps that lead to the long run."""
        return FAR

    @property
    def lattice(self) -> tuple[int, ...]:
        return tuple(weights.shape[1] for weights in self.weights)

    def solver_errors(self, chain: Any, process: Any) -> tuple[Scalar | float, Scalar | float]:
        if (shortest := chain.shortest_duration()) is None:
            return 0.0, 0.0
        # Steps that are long beside a sojourn are of first order, so extrapolation leaves more than it takes out.
        step = jnp.maximum(self.purpose.horizon, self.scale) / self.fineness.size(self.steps)
        return 0.0, 4 * jnp.clip(step / shortest - 0.5, 0, 3)

    @abc.abstractmethod
    def step(self, values: Values, moment: Any, ages: Ages, length: Scalar) -> Values:
        """One step back, with no switch. The `ages` are those in its middle."""

    def moments(self, times: Float[Array, " steps"]) -> PyTree:
        """What `step` needs to know of each of these times."""
        return None

    def kinks(self) -> Float[Array, " kinks"]:
        """The ascending times, after the first date, at which something jumps."""
        return jnp.zeros(0)

    def renewed(self, values: Values) -> Values:
        """The values just before a switch, given those just after it."""
        return values

    def timeline(self, times: Floats) -> Timeline:
        """A time well short of the horizon needs fewer steps."""
        kinks = self.kinks()
        count = self.fineness.count(max(round(self.steps / math.sqrt(len(kinks) + 1)), 8))
        portion = jnp.sqrt((jnp.max(times, initial=0) + 1e-3) / (self.purpose.horizon + 1e-3))
        used = jnp.ceil(count.used * jnp.clip(jax.lax.stop_gradient(portion), max(_FEWEST_STEPS, 8 / count.size), 1))
        steps = Count(2 * count.size, used * jnp.where(self.fineness.is_halved, 1, 2))
        # A finer grid also crowds more at the start, where a fast process does most.
        return Timeline.covering(times, self.scale / self.fineness.resolution, _LATE, steps, kinks)

    def one(self) -> Float[Array, " size"]:
        return jnp.ones(self._size() * (1 + self.purpose.degree * self.purpose.of_integral))

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        shape = [weights.shape[1] for weights in self.weights]
        values = values[..., -self._size() :].reshape(*values.shape[:-1], *shape)
        for weights in reversed(self.weights):
            values = jnp.moveaxis(product(values, weights.T), -1, -len(shape))
        return values

    def fault(self) -> Fault | None:
        return functools.reduce(Fault.then, [span.fault for span in self.ranges]) if self.ranges else None

    def is_certain(self) -> Bool[Array, ""] | bool:
        return self.purpose.regimes == 1 and bool(self.ranges) and jnp.array([x.is_certain for x in self.ranges]).all()

    def has_moment(self, order: Int[Array, "..."] | int) -> Bool[Array, "..."]:
        return jnp.array([jnp.inf, *(span.tail for span in self.ranges)]).min() > order

    def _size(self) -> int:
        return math.prod(weights.shape[1] for weights in self.weights)


@dataclasses.dataclass(frozen=True, kw_only=True)
class DifferenceGrid(Grid):
    """Its nodes are values of the factors, and its steps are finite differences."""

    @abc.abstractmethod
    def rates(self, moment: Any = None) -> Floats:
        """With an axis for each factor."""

    @abc.abstractmethod
    def move(self, values: Floats, ages: Ages, length: Scalar, discount: Floats) -> Floats:
        """One step back. The axes of `values` are those of `ages`, in the middle of the step, and of the factors."""

    def step(self, values: Values, moment: Any, ages: Ages, length: Scalar) -> Values:
        rates = self.rates(moment)
        if not self.purpose.of_integral:
            shaped = values.reshape(*values.shape[:-1], *rates.shape)
            return self.move(shaped, ages, length, self.purpose.discount * rates).reshape(values.shape)
        # The moments of I = ∫ (r − centre) are the derivatives of exp(n I) at n = 0, which are carried as a stack.
        stack = jnp.moveaxis(values.reshape(*values.shape[:-1], -1, *rates.shape), values.ndim - 1, 0)

        def derivatives(n: Scalar, order: int) -> list[Floats]:
            if order:
                known, slopes = jax.jvp(lambda n: derivatives(n, order - 1), (n,), (jnp.ones(()),))
                return [*known, slopes[-1]]
            series = sum((n**k / math.factorial(k) * stack[k] for k in range(1, len(stack))), stack[0])
            return [self.move(series, ages, length, -n * (rates - self.purpose.centre))]

        return jnp.stack(derivatives(jnp.zeros(()), self.purpose.degree), values.ndim - 1).reshape(values.shape)

    def integrals(self) -> Float[Array, "powers size"]:
        degree = self.purpose.degree
        stacks = [np.eye(degree + 1)[degree - power] / math.comb(degree, power) for power in range(1, degree + 1)]
        return jnp.repeat(jnp.asarray(np.array(stacks), float), self._size(), axis=-1)

    def times_rate(self, values: Values, centre: Scalar) -> Values:
        return values * (self.rates().ravel() - centre)


@dataclasses.dataclass(frozen=True, kw_only=True)
class RateGrid(DifferenceGrid):
    """For a diffusion of the rate itself."""

    coefficients: RateCoefficients
    cells: Count
    nodes: Float[Array, " nodes"]
    stencil: Stencil
    guide: Guide | None

    @classmethod
    def of(
        cls,
        coefficients: RateCoefficients,
        bounds: Bounds,
        is_constant: bool,
        purpose: Purpose,
        fineness: Fineness,
        reach: Floats | None = None,
    ) -> Self:
        span = rate_range(coefficients, bounds, purpose, fineness.share, reach)
        cells, steps, scale = (112, 80, 1.0) if purpose.regimes == 1 else (48, 48, 4.0)
        count = fineness.cells(cells * (1 + (purpose.of_distribution or purpose.of_option)))
        nodes, guide = span.axis.nodes(count), None
        if purpose.discount and purpose.regimes == 1 and is_constant and not purpose.of_option and bounds[1] is None:
            today, is_free = (lambda rates: coefficients(purpose.time, rates, jnp.int32(0))), ~span.floor.exists
            guide = Guide.of(today, span.floor.above(nodes), purpose, is_free | span.floor.is_calm)
        return cls(
            purpose=purpose,
            fineness=fineness,
            weights=(span.axis.weights(count, purpose.starts[0]),),
            ranges=(span,),
            steps=steps,
            scale=scale,
            coefficients=coefficients,
            cells=count,
            nodes=nodes,
            stencil=Stencil.on(nodes, span.axis.reflects, is_capped(span.axis, bounds)),
            guide=guide,
        )

    @property
    def refinements(self) -> tuple[float, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return (1, 2, 4, 8) if self.purpose.regimes == 1 else Grid.refinements

    @property
    def counts_back(self) -> bool:
        return self.guide is not None

    def moments(self, times: Float[Array, " steps"]) -> Floats | None:
        return None if self.guide is None else times - self.purpose.time

    def step(self, values: Values, moment: Any, ages: Ages, length: Scalar) -> Values:
        if self.guide is None:
            return super().step(values, moment, ages, length)
        drift, volatility = self._coefficients(ages)
        drift, discount = self.guide.divided(moment, self.nodes, drift, volatility, self.purpose.discount * self.nodes)
        return self.stencil.generator(drift, volatility, discount).step(length, values)

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        divided = super().read(values, remaining)
        return (
            divided
            if self.guide is None
            else divided * jnp.exp(self.guide.log_price(remaining, self.purpose.starts[0]))
        )

    def rates(self, moment: Any = None) -> Float[Array, " nodes"]:
        return self.nodes

    def move(self, values: Floats, ages: Ages, length: Scalar, discount: Floats) -> Floats:
        return damped_step(lambda length: self.implicit(ages, length, discount), length, values)

    def implicit(self, ages: Ages, length: Scalar, discount: Floats) -> Callable[[Floats], Floats]:
        return self.stencil.generator(*self._coefficients(ages), discount).implicit(length)

    def _coefficients(self, ages: Ages) -> tuple[Floats, Floats]:
        rates, regimes = self.ranges[0].floor.above(self.nodes), jnp.arange(ages.shape[1])[:, None]
        return self.coefficients(just_before(ages)[..., None], rates, regimes)


def rate_range(
    coefficients: RateCoefficients,
    bounds: Bounds,
    purpose: Purpose,
    share: Scalar | float,
    reach: Floats | None = None,
    is_smooth: bool = False,
) -> Range:
    """`reach` has the largest jumps down and up, whose tails are longer than the coefficients suggest."""
    (lower, upper), cases = bounds, in_all_cases(coefficients, purpose.ages, purpose.regimes)

    def held_below(rates: Floats) -> tuple[Floats, ...]:
        drift, volatility = cases(rates)
        return drift if upper is None else drift - 1e3 * jnp.maximum(rates - upper, 0), volatility

    span = find_range(held_below, purpose.starts[0], lower, purpose, share, is_smooth=is_smooth)
    axis = span.axis if reach is None else span.axis.covering(span.core + share * reach, span.floor.exists)
    return span._replace(axis=axis if upper is None else axis.between(-jnp.inf, upper))


def is_capped(axis: Axis, bounds: Bounds) -> Bool[Array, ""] | None:
    return None if bounds[1] is None else axis.fraction(bounds[1] - 1e-6) < 1


def in_all_cases(coefficients: RateCoefficients, ages: Float[Array, " ages"], regimes: int) -> Coefficients:
    """With a case for each regime and age."""

    def at(rates: Floats) -> tuple[Floats, ...]:
        by_case = coefficients(ages[:, None], rates, jnp.arange(regimes)[:, None, None])
        return tuple(
            jnp.broadcast_to(part, (regimes, len(ages), len(rates))).reshape(-1, len(rates)) for part in by_case
        )

    return at


def just_before(t: Floats) -> Floats:
    """Rounding must not carry a step's end past the last date on which a coefficient is defined, or past a jump."""
    return t * (1 - 8 * jnp.finfo(t.dtype).eps)
