"""When the level of a lognormal model switches: never, on known dates, or after random waits.

Each chain gives the law of Y, the level's part in ln r. Counted back from the latest date of interest, a level that
holds from u to v years back enters Σⱼ wⱼ Y(latest − bⱼ) with the exponent W(u) − W(v), where
W(u) = Σⱼ wⱼ (1 − q^((u − bⱼ)⁺)). So exp(W(u) ln r) is a basis of one function for the renewal equation, whose M(u, s)
is the number E exp((W(u) − W(u − s)) ℓ).
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact, Int, PyTree

from ..._core.arguments import Floats, Scalar, as_floats
from ..._engines.chain import Chain, SemiMarkovChain
from ..._engines.filter import Filtered, Observed
from ..._engines.node import AgeSample, Node
from ..._engines.paths.run import Run, Track
from ..._engines.process import cannot
from ..._engines.sojourns import AgeAxis
from ..._engines.values.basis import Ages, ExactBasis, Solver, at_any_age
from ..._engines.values.change import Change
from ..._engines.values.first_switch import tabulate
from ..._engines.values.renewal import Effort, Renewal
from ..._engines.values.stepping import State, Stepping
from ..._laws.base import AbstractDuration
from ..._numerics.compiling import compiled
from ..._numerics.draws import Draws
from ..._numerics.grids import Count, Fineness, Gauss, Mesh
from ..._numerics.special import Time, approach, is_long_run
from ..._numerics.waits import SHORTEST, quantiles, support
from .level_paths import KnownWaits, LevelPaths, RandomWaits
from .likelihood import level_filter
from .paths import prepare_lognormal, sample_lognormal
from .process import NEVER, period_weights

_FORGOTTEN = 24.0
"""After this many times 1 / speed, a start weighs exp(−24) = 4e-11."""
_MESH = 40
_EFFORT = Effort(12, 46)


class FixedLevel(Chain):
    """Y is zero. The chains below give it a law."""

    def prepare(self, process: Any, node: Node, run: Run, resolution: int) -> PyTree:
        return prepare_lognormal(process, node, run, resolution), _level_paths(self, process, node)

    def sample(self, process: Any, node: Node, run: Run, prepared: Any, draws: Draws) -> Track:
        known, levels = prepared
        return sample_lognormal(process, node, run, known, levels, draws)

    def level_paths(self, process: Any, node: Node) -> LevelPaths | None:
        return None

    def cumulants(self, process: Any, node: Node, t: Time, powers: Array, fineness: Fineness) -> Array:
        """ln E exp(power · Y(t)), with the powers on the first axis."""
        return self.joint_cumulants(process, node, t, jnp.zeros(1), powers[:, None], fineness)

    def joint_cumulants(
        self,
        process: Any,
        node: Node,
        t: Time,
        lags: Floats,
        weights: Inexact[Array, "cases lags"],
        fineness: Fineness,
        is_brief: bool = False,
    ) -> Inexact[Array, "cases ..."]:
        """ln E exp Σⱼ wⱼ Y(t − lagⱼ), for lags that ascend from zero."""
        return jnp.zeros((len(weights), *jnp.shape(t)), weights.dtype)


class KnownDates(FixedLevel):
    dates: Float[Array, " dates"]

    records: ClassVar[tuple[str, ...]] = ("regimes", "ages")

    def known_dates(self) -> Float[Array, " dates"]:
        return self.dates

    def ahead(self, node: Node) -> Float[Array, " dates"]:
        """The years to each switch. One that has passed, or falls on the node's own date, never comes."""
        years = self.dates - node.time
        return jnp.sort(jnp.where(years > 8 * jnp.finfo(years.dtype).eps * node.time, years, 2 * NEVER))

    def level_paths(self, process: Any, node: Node) -> LevelPaths:
        return LevelPaths.of(process, node, KnownWaits(self.ahead(node), node.age))

    def stepping(self, process: Any, basis: Any, node: Node, fineness: Fineness) -> Solver:
        return _ScheduledStepping(basis, node, False, self.ahead(node))

    def joint_cumulants(
        self,
        process: Any,
        node: Node,
        t: Time,
        lags: Floats,
        weights: Array,
        fineness: Fineness,
        is_brief: bool = False,
    ) -> Array:
        model = process.model
        shares = period_weights(model.speed, self.ahead(node), t if is_long_run(t) else t[..., None] - lags)
        exponents = (jnp.expand_dims(weights, range(1, jnp.ndim(t) + 1))[..., None] * shares).sum(-2)
        today = exponents[..., 0] * process.log_level(node.factors[1])
        return today + model.new_level._log_relative_moment(exponents[..., 1:]).sum(-1)

    def renewed(self, process: Any, node: Node, t: Floats, fineness: Fineness) -> Floats:
        """The expected weight in Y(t) of all levels after today's."""
        return period_weights(process.model.speed, self.ahead(node), t)[..., 1:].sum(-1)

    def interpolated(self, process: Any, function: Callable[[Floats], Floats], end: Scalar, fineness: Fineness) -> Any:
        return function


class RandomDates(FixedLevel, SemiMarkovChain):
    """One regime, which follows itself. Where the first wait has a law of its own, that is a regime before it."""

    law: AbstractDuration

    @classmethod
    def of(cls, law: AbstractDuration, first_is_fraction: bool) -> "RandomDates":
        if not first_is_fraction:
            return cls(as_floats("transitions", [[1]]), law, law)
        return cls(
            as_floats("transitions", [[0, 1], [0, 1]]),
            _Fraction(law, as_floats("is_fraction", [1, 0])),
            law,
        )

    def known_dates(self) -> Float[Array, "0"]:
        return as_floats("dates", [])

    def is_homogeneous(self, process: Any) -> bool:
        return process.is_constant

    def level_paths(self, process: Any, node: Node) -> LevelPaths:
        law, age = self.law, node.age
        if isinstance(age, str):
            # A moment chosen at random falls in a regime with a probability proportional to its length.
            first = quantiles(lambda t: law.log_density(t) + (age == "equilibrium") * jnp.log(t), law.mean)
        elif isinstance(age, AgeSample):
            first = jax.vmap(lambda age: quantiles(lambda t: law.log_density(age + t), law.mean))(age := age.ages[:, 0])
        else:
            first = quantiles(lambda t: self._first_law(node).log_density(age + t), law.mean)
        waits = RandomWaits(first, None if isinstance(age, str) else age, quantiles(law.log_density, law.mean))
        return LevelPaths.of(process, node, waits)

    def sample(self, process: Any, node: Node, run: Run, prepared: Any, draws: Draws) -> Track:
        track = super().sample(process, node, run, prepared, draws)
        if self.regimes == 1 or track.age is None:
            return track
        # A uniform fraction of a draw says when the first sojourn ends, and not that it began before the clock did.
        time = node.time + run.times[:, None]
        return track._replace(regime=(track.age < time).astype(jnp.int32), age=jnp.minimum(track.age, time))

    def log_probabilities(self, node: Node, run: Run, prepared: Any, draws: Draws, track: Track) -> Floats:
        """Its paths are continuous in the dates of the switches."""
        return jnp.zeros(draws.paths)

    def filter(self, process: Any, observed: Observed, dt: float) -> Filtered:
        return level_filter(process, self.law, self.regimes, observed, dt)

    @property
    def filters_ages(self) -> bool:
        return True

    def stepping(self, process: Any, basis: Any, node: Node, fineness: Fineness) -> Solver:
        return SemiMarkovChain.stepping(self, process, basis, self._with_age(node), fineness)

    def age_axis(self, process: Any, node: Node, horizon: Scalar, cells: Count) -> AgeAxis | None:
        return None if self.is_memoryless else self.sojourns().age_axis(self._with_age(node), horizon, cells)

    def probabilities(self, node: Node, t: Time, fineness: Fineness) -> Floats:
        cannot("probabilities of regimes")

    def joint_cumulants(
        self,
        process: Any,
        node: Node,
        t: Time,
        lags: Floats,
        weights: Array,
        fineness: Fineness,
        is_brief: bool = False,
    ) -> Array:
        speed, log_moment = process.model.speed, process.model.new_level._log_relative_moment
        if is_long_run(t):
            # Switches that start in equilibrium, from a random level, are stationary.
            times, sojourns = (
                lags[-1] + lax.stop_gradient(_FORGOTTEN / speed),
                RandomDates.of(self.law, False).sojourns(),
            )
        else:
            times, sojourns = t, self.sojourns()
        ages, probabilities = (None, jnp.ones((1, 1))) if is_long_run(t) else self._ages(node)

        fineness = dataclasses.replace(fineness, cases="cases")

        def excess(weights: Array) -> Array:
            basis = _Levels(speed, lags, weights, log_moment)
            first = (
                None
                if is_long_run(t)
                else dataclasses.replace(basis, log_moment=functools.partial(process.log_moment, node))
            )
            solver = Renewal(
                basis,
                sojourns,
                node,
                fineness,
                _EFFORT._replace(is_brief=is_brief),
                self._time_scale(process),
                jnp.zeros(0),
                lags[1:],
                first=first,
            )
            gains = solver.gains(at_any_age(basis.one()[None, None]), times.ravel(), ages)
            return (probabilities * gains.excess[..., 0, 0]).sum((1, 2)).reshape(times.shape)

        excesses = jax.vmap(excess, axis_name="cases")(weights)
        # A characteristic function may round to zero.
        return jnp.log1p(jnp.where(excesses == -1, jnp.finfo(excesses.dtype).epsneg - 1, excesses))

    def renewed(self, process: Any, node: Node, t: Floats, fineness: Fineness) -> Floats:
        """E[1 − q^((t − first switch)⁺)]: the expected weight in Y(t) of all levels after today's."""
        ages, probabilities = self._ages(node)
        horizons = jnp.repeat(t.ravel(), len(probabilities))
        rows = jnp.zeros((len(horizons), 1)) if ages is None else jnp.tile(ages, (t.size, 1))
        rule, cuts = Gauss((fineness.size(_EFFORT.points),)), jnp.zeros((*rows.shape, 0))
        waits, masses = tabulate(self.sojourns(), rule, horizons, rows, cuts, at_random=ages is None)
        weights = (masses * approach(process.model.speed, horizons[:, None, None, None] - waits)).sum((2, 3))
        return (probabilities * weights.reshape(*t.shape, *probabilities.shape)).sum((-2, -1))

    def interpolated(self, process: Any, function: Callable[[Floats], Floats], end: Scalar, fineness: Fineness) -> Any:
        """A smooth function of time up to the `end`, from its values at a few nodes."""
        mesh = Mesh(fineness.chebyshev(_MESH), end, 3 * self._time_scale(process) * fineness.resolution)
        values = function(mesh.nodes)
        return lambda time: (mesh.weights(time) * values).sum(-1)

    def _time_scale(self, process: Any) -> Scalar:
        return 1 / (process.model.speed + 1 / self.law.mean)

    def _with_age(self, node: Node) -> Node:
        return dataclasses.replace(node, age=0.0) if isinstance(node.age, str) and node.age == "uniform" else node

    def _first_law(self, node: Node) -> AbstractDuration:
        return self.law if self.regimes == 1 else _Fraction(self.law, node.regime[0])

    def _ages(self, node: Node) -> tuple[Ages | None, Ages]:
        """Those of today's regime, or `None` at a random moment of a long run, and the probability of each."""
        node = self._with_age(node)
        return (None, jnp.ones((1, 1))) if isinstance(node.age, str) else self.today(node, Fineness(1))


@dataclasses.dataclass(frozen=True)
class _Levels(ExactBasis):
    """exp(W(u) ln r), of which each sojourn takes a moment of its level."""

    speed: Scalar
    lags: Float[Array, " lags"]
    weights: Inexact[Array, " lags"]
    log_moment: Callable[[Array], Array]

    def one(self) -> Inexact[Array, "1"]:
        return jnp.ones(1, self.weights.dtype)

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return values

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        def share(lag: Scalar) -> Floats:
            before = jnp.where(remaining < lag, 0, remaining - lag)
            overlap = jnp.where(length < before, length, before)
            return -jnp.exp(-self.speed * (before - overlap)) * jnp.expm1(-self.speed * overlap)

        power = sum(weight * share(lag) for weight, lag in zip(self.weights, self.lags, strict=True))
        return Change.scaling(self.log_moment(jnp.asarray(power)))


class _Fraction(AbstractDuration):
    """A uniform fraction of one duration T, which has the density E[1 / T; T > t], or else the whole of it."""

    law: AbstractDuration
    is_fraction: Floats

    def __init__(self, law: AbstractDuration, is_fraction: Floats) -> None:
        self.law, self.is_fraction = law, is_fraction

    @property
    def mean(self) -> Floats:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.law.mean / (1 + self.is_fraction)

    def log_density(self, t: Floats) -> Floats:
        return jnp.where(self.is_fraction > 0, jnp.log(self._density(t) + SHORTEST**2), self.law.log_density(t))

    def log_survival(self, t: Floats) -> Floats:
        whole = self.law.log_survival(t)
        shorter = t * self._density(t) / (jnp.exp(whole) + SHORTEST**2)
        return whole + self.is_fraction * jnp.log1p(-jnp.minimum(shorter, 0.9999))

    def _density(self, t: Floats) -> Floats:
        lower, upper = support(self.law.log_density, self.law.mean)
        # The rule crowds its points at its start: there, the upper end, the density falls fastest.
        depth, weights = Fineness(1).quadrature(64).over(-jnp.log(upper + t), -jnp.log(jnp.where(t > lower, t, lower)))
        return (weights * jnp.exp(self.law.log_density(jnp.exp(-depth)))).sum(-1)


@dataclasses.dataclass(frozen=True)
class _ScheduledStepping(Stepping):
    dates: Float[Array, " dates"]

    def switches(self, dates: Float[Array, " dates"]) -> Bool[Array, " steps"]:
        """Whether each step ends with a switch."""
        return (dates[1:, None] == self.dates).any(-1)

    def across(self, values: State, switches: Bool[Array, ""], moment: Any, length: Scalar) -> State:
        return self.grid.step(jnp.where(switches, self.grid.renewed(values), values), moment, self.ages(), length)


@compiled
def _level_paths(chain: FixedLevel, process: Any, node: Node) -> LevelPaths | None:
    return chain.level_paths(process, node)
