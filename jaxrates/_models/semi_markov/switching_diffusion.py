"""A `SemiMarkov` over a `Diffusion`, for the finite-difference solver."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Scalar
from ..._laws.first_wait import log_reach
from ..._numerics.axes import Timeline
from ..._numerics.cohorts import Cohorts, Switches, step_means
from ..._numerics.finite_differences import Flow, Generator, Masses, Stencil, middles, step
from ..._numerics.grids import Count
from ..._numerics.linear import limit_of_averages, product
from ..._numerics.special import ratio
from ..._numerics.sub_steps import just_before
from ..diffusions.one_factor import Diffusion
from ..diffusions.problem import AbstractGridProblem, Scope, Survey
from .chain import Chain, Regimes

ByAge = Float[Array, "ages regimes"]


class SwitchingDiffusion(AbstractGridProblem):
    dynamics: Diffusion
    regimes: Regimes
    resolution: int

    _cells = (48, 48)
    _time_scale = 4.0
    _refinements = (1, 1.5, 2.25, 3.4)

    def _fineness(self) -> int:
        return self.resolution * self.dynamics.resolution

    def _rate_today(self) -> Scalar:
        return self.dynamics.r0

    def _chain(self) -> Chain:
        return self.regimes.chain(jnp.zeros(0))

    def _longest_stay(self) -> Scalar:
        return self._chain().longest_stays().max()

    def _survey(self, scope: Scope) -> Survey:
        oldest = self._longest_stay() if scope.long_run else scope.horizon + self.regimes.age.max()
        ages = scope._replace(horizon=lax.stop_gradient(oldest), long_run=False).sample_times()
        return self.dynamics._survey(self.dynamics.r0, scope, ages, len(self.regimes.regime))

    def _flow(
        self, scope: Scope, survey: Survey, space: Count, time: Count, dates: Floats, loss: tuple[Any, Any]
    ) -> tuple[Flow, Float[Array, " nodes"]]:
        ((axis, floor, *_),) = survey.reaches
        chain, nodes, (regime, age) = self._chain(), axis.nodes(space), self.regimes.start()
        stencil = Stencil.on(nodes, axis.reflects)

        def generator(ages: Floats) -> Generator:
            """For ages whose last axis is by regime."""
            at = just_before(jnp.maximum(ages, 0))[..., None], floor.above(nodes)
            coefficients = self.dynamics._coefficients(*at, scope.risk_neutral, jnp.arange(len(regime))[:, None])
            return stencil.generator(*coefficients, loss[0] * (nodes - loss[1]))

        masses = regime[:, None] * axis.point_mass(space, self.dynamics.r0)
        ages, masses = self._long_run(generator, masses, time) if scope.long_run else (age[None], masses[None])
        reached = jnp.exp(jax.vmap(lambda ages: _log_survival(chain, ages))(ages))
        lengths, since = jnp.diff(dates), dates[:-1, None] - dates[:-1]

        def survival(ages: Floats) -> Floats:
            return jnp.moveaxis(jnp.exp(chain.each(lambda law: law.log_survival(ages))), (0, 1), (-2, -1))

        def of_today(t: Floats) -> Floats:
            each = jax.vmap(lambda ages: jnp.exp(_log_survival(chain, ages)))
            return jnp.vectorize(lambda t: each(ages + t), signature="()->(a,r,e)")(t)

        switches = Switches.of(
            chain.transitions,
            jnp.concatenate([reached[None], step_means(of_today, dates[:-1], lengths)]),
            step_means(survival, jnp.maximum(since, 0), lengths[:, None]),
        )
        began = jnp.concatenate([-ages, jnp.broadcast_to(dates[:-1, None], (len(lengths), len(regime)))])

        def advance(cohorts: Cohorts, index: Array, t: Scalar, length: Scalar) -> tuple[Cohorts, Masses]:
            cohorts = step(generator(t - began), length, switches.switch(cohorts, index))
            return cohorts, switches.total(cohorts, index)

        staying = (chain.transitions * reached).sum(-1, keepdims=True)
        usable = staying > jnp.finfo(staying.dtype).tiny ** 0.75
        cohorts = switches.begin(ratio(masses, jnp.where(usable, staying, 0), 0.0))
        return Flow(cohorts, masses.sum((0, 1)), advance), nodes

    def _long_run(self, generator: Any, start: Masses, count: Count) -> tuple[ByAge, Cohorts]:
        """Ages, and the long-run masses of each. The law at switches is the fixed point of one whole stay."""
        chain, (regimes, size) = self._chain(), start.shape
        stays = chain.mean_stays()
        ages = Timeline(
            jnp.stack([0, self._longest_stay()]), lax.stop_gradient(jnp.minimum(stays.min(), 4)) / 4, count
        ).dates
        lengths = jnp.diff(ages)
        alive = chain.transitions * chain.each(
            lambda law: step_means(lambda t: jnp.exp(law.log_survival(t)), ages[:-1], lengths)
        ).transpose(2, 0, 1)
        ending = -jnp.diff(alive, axis=0, prepend=chain.transitions[None], append=0 * alive[:1])
        spent = alive.sum(-1) * lengths[:, None] / 2
        spent = jnp.pad(spent, [(1, 0), (0, 0)]) + jnp.pad(spent, [(0, 1), (0, 0)])

        def older(masses: Masses, age: Scalar, length: Scalar) -> Masses:
            return step(generator(jnp.full(regimes, age)), length, masses)

        def accumulate(state: tuple[Masses, Floats], inputs: tuple[Floats, ...]) -> tuple[tuple[Masses, Floats], None]:
            masses = older(state[0], *inputs[:2])
            return (masses, state[1] + inputs[2][:, :, None] * masses[:, :, None]), None

        # Axes: the node at entry, the regime, the next regime, the node at exit.
        identity = jnp.broadcast_to(jnp.eye(size)[:, None], (size, regimes, size))
        first = (identity, ending[0][:, :, None] * identity[:, :, None])
        stay = lax.scan(jax.checkpoint(accumulate), first, (middles(ages), lengths, ending[1:]))[0][1]
        entry = jnp.tile(start.sum(0), regimes)
        entry = product(entry, limit_of_averages(stay.swapaxes(0, 1).reshape(regimes * size, -1))).reshape(
            regimes, size
        )
        entry = chain.entries(*self.regimes.start(), spent.sum(0))[:, None] * ratio(
            entry, entry.sum(-1, keepdims=True), 0.0
        )
        flow = Flow(entry, entry, lambda masses, _, age, length: (after := older(masses, age, length), after))
        by_age = flow.march(ages, lambda masses: masses)
        return jnp.broadcast_to(ages[:, None], spent.shape), spent[..., None] * by_age


def _log_survival(chain: Chain, ages: Float[Array, " regimes"]) -> Float[Array, "regimes exits"]:
    return chain.each(log_reach, jnp.broadcast_to(ages[:, None], chain.laws._shape()))
