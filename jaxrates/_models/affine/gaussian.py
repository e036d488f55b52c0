"""Models whose rate, and its integral, are jointly normal."""

import abc
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from ..._core.arguments import Floats
from ..._numerics.distributions import normal_cdf
from ..._numerics.draws import Draws
from ..._numerics.gaussian_motion import GaussianMotion, Transition
from ..._numerics.grids import Rule
from ..._numerics.special import Time, safe_sqrt
from ..dynamics import Regime
from ..simulation.run import Records, Run
from .base import AbstractAffine


class AbstractGaussian(AbstractAffine):
    @abc.abstractmethod
    def _motion(
        self, rule: Rule | None, risk_neutral: bool = False, regime: Regime = None, table: Any = None
    ) -> GaussianMotion: ...

    def _prepare(self, run: Run) -> Transition | None:
        return None if self._is_constant() else self._solve(steps_of, run)

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        moves = prepared or self._motion(None, run.risk_neutral).transition(jnp.zeros(()), jnp.asarray(run.dt))
        step = moves.decay, moves.pull, safe_sqrt(moves.variance)

        def advance(rate: Floats, inputs: tuple[Any, Floats]) -> Floats:
            kept, pull, spread = inputs[0] or step
            return kept * rate + pull + spread * inputs[1]

        shocks = draws.normal(0, run.steps)
        rates = run.evolve(advance, jnp.full(draws.paths, self.r0), (prepared and step, shocks))
        if "discount" not in run.record:
            return {"rates": rates}
        moves = Transition(*(part[..., None] for part in moves))
        integrals = moves.integral(rates[:-1], shocks, draws.normal(1, run.steps))
        return {"rates": rates, "discount": run.discount(integrals)}

    def _cdf(self, t: Time, rate: Floats) -> Floats:
        return _cdf(*self._moments(t)[:2], rate)

    def _quantile(self, t: Time, probability: Floats) -> Floats:
        return _quantile(*self._moments(t)[:2], probability)

    def _long_forward_rate(self) -> Floats:
        mean, variance = self._motion(None, True).cumulants(jnp.inf, jnp.inf, 2)
        return mean.constant - variance.constant / cast(Floats, self._final_speed())


@eqx.filter_jit
def steps_of(model: AbstractGaussian, rule: Rule | None, run: Run) -> tuple[Transition, Transition]:
    starts, lengths = jnp.asarray(run.times[:-1]), jnp.full(run.steps, run.dt)
    moves = model._motion(rule, run.risk_neutral).transition(starts, lengths)
    return moves, Transition(*(abs(part).max(initial=0) for part in moves))


@jax.jit
def _cdf(mean: Floats, variance: Floats, rate: Floats) -> Floats:
    return normal_cdf(rate, mean, safe_sqrt(variance))


@jax.jit
def _quantile(mean: Floats, variance: Floats, probability: Floats) -> Floats:
    return mean + safe_sqrt(variance) * ndtri(probability)
