"""What `Vasicek` and `HullWhite` share: a normal step, from which all their methods and formulas follow.

The process of several factors takes matrix exponentials, with many times the kernels, and is constant in time.
"""

import abc
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax.scipy.special import ndtri

from ..._core.arguments import Condition, Floats
from ..._engines.dynamics.affine import NormalProcess
from ..._engines.process import Factors, Process, Shocks
from ..._engines.values.accuracy import Estimate
from ..._engines.values.exercise import Rights
from ..._numerics.distributions import log_normal_density, normal_cdf
from ..._numerics.draws import Draws
from ..._numerics.gaussian import Transition, constant_transition
from ..._numerics.grids import Count
from ..._numerics.special import Time, ratio, safe_sqrt
from ..dynamics import AbstractDynamics
from .options import JointLaw, by_formula, by_waves
from .process import FactorProcess


class AbstractGaussian(AbstractDynamics):
    """dr = (drift(t) − speed(t) · r) dt + sigma(t) dW."""

    def drift_at(self, time: Floats, rate: Floats) -> Floats:
        drift, speed, _ = self._coefficients(time)
        return drift - speed * rate

    def volatility_at(self, time: Floats, rate: Floats) -> Floats:
        return self._coefficients(time)[2]

    def transform(self, time: Floats, length: Floats, on_rate: Floats, on_integral: Floats) -> tuple[Floats, Floats]:
        return self._transition(time, length).exponent(on_rate, on_integral)

    def step(self, time: Floats, length: Floats, rate: Floats, *shocks: Floats) -> Floats:
        return self._transition(time, length).end(rate, *shocks)

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        move = self._transition(jnp.zeros_like(length), length)
        return log_normal_density(after - move.decay * before - move.pull, move.variance)

    @abc.abstractmethod
    def _coefficients(self, time: Any) -> tuple[Floats, Floats, Floats]:
        """The drift at zero, the speed and sigma."""

    def _transition(self, time: Any, length: Any, count: Count | None = None) -> Transition:
        """Either time may be the long run."""
        return constant_transition(*self._with_premium(math.inf), length)

    def _with_premium(self, time: Any) -> tuple[Floats, Floats, Floats]:
        """The drift at zero, the speed and the square of sigma."""
        drift, speed, sigma = self._coefficients(time)
        return drift + self._premium(sigma), speed, sigma**2

    def _bounds(self) -> tuple[None, None]:
        return None, None

    def _conditions(self) -> Iterator[Condition]:
        yield from ()


class Normal(NamedTuple):
    mean: Floats
    std: Floats

    def cdf(self, rate: Floats) -> Floats:
        return normal_cdf(rate, *self)

    def quantile(self, probability: Floats) -> Floats:
        return self.mean + self.std * ndtri(probability)


class GaussianProcess(NormalProcess):
    """It takes `step` in two halves, so that paths share the first, and adds formulas for laws and options."""

    @property
    def is_constant(self) -> bool:
        return True

    @property
    def is_linear(self) -> bool:
        return self.is_constant

    def speed(self) -> Floats | None:
        return self.model.speed

    def transition(self, age: Any, length: Any) -> Transition:
        return self.dynamics()._transition(age, length)

    def as_state_space(self) -> Process:
        if not self.is_constant or jnp.ndim(self.model.speed):
            return self
        drift, speed, sigma = self.model._coefficients(math.inf)
        pulls = drift, drift + self.model._premium(sigma)
        real, pricing = (ratio(pull, speed, jnp.where(pull == 0, 0, jnp.nan))[..., None] for pull in pulls)
        return FactorProcess((speed, speed), (real, pricing), sigma[..., None], jnp.zeros(()), 1, False)

    def law(self, age: Time, length: Time, rate: Floats) -> Normal:
        move = self.transition(age, length)
        return Normal(move.decay * rate + move.pull, safe_sqrt(move.variance))

    def joint_law(self, age: Floats, length: Floats) -> JointLaw:
        """For a speed that all regimes share."""
        move = Transition(*jnp.broadcast_arrays(*self.transition(age[..., None], length[..., None])))
        covariance = jnp.stack([move.variance, move.covariance, move.covariance, move.integral_variance], axis=-1)
        loading, pull = jnp.stack([move.decay, move.duration], -2), jnp.stack([move.pull, move.integral_pull], -1)
        return JointLaw(loading[..., :1], pull, covariance.reshape(*pull.shape, 2))

    def european_prices(self, expectations: Any, rights: Rights) -> Estimate | None:
        if expectations.chain.regimes == 1 and (self.is_constant or not expectations.chain.has_switches):
            return by_formula(expectations, self.integrated(expectations.fineness, 192), rights, self.is_exact)
        return by_waves(expectations, rights) if self.is_constant and not jnp.ndim(self.model.speed) else None

    def long_forward_rate(self) -> Floats:
        move = self.transition(math.inf, math.inf)
        return move.pull - move.variance / jnp.asarray(self.speed())

    def for_paths(self, run: Any, purpose: Any) -> Self:
        return self

    def draw(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Shocks:
        return tuple(draws.normal(stream + offset, count, start) for offset in range(1 + integrate))

    def advance(self, transition: Transition, factors: Factors, shocks: Shocks) -> tuple[Factors, Floats | None]:
        (rate,), (shock, *apart) = factors, shocks
        return (transition.end(rate, shock),), transition.integral(rate, shock, apart[0]) if apart else None
