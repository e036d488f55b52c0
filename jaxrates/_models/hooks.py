"""A user's model, which has hooks in place of a process, as the engines see it."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._core.arguments import Floats, Scalar
from .._engines.chain import Chain
from .._engines.node import Node
from .._engines.paths.run import Run, Track
from .._engines.process import Process, cannot
from .._engines.system import System, later
from .._engines.values.accuracy import Estimate
from .._engines.values.expectations import Expectations, central_moments
from .._numerics.draws import Draws
from .._numerics.special import Time


def system_from_hooks(model: Any, records: tuple[str, ...]) -> System:
    process = _HookProcess(model=model, records=tuple(records))
    return System(process, _HookChain(), Node(time=0, factors=np.zeros(0)), type(model).__name__, 1, _HookExpectations)


class _HookProcess(Process):
    model: Any
    records: tuple[str, ...] = eqx.field(static=True)  # pyright: ignore[reportIncompatibleVariableOverride]


class _HookChain(Chain):
    def prepare(self, process: Any, node: Node, run: Run, resolution: int) -> Any:
        return process.model._prepare(run)

    def sample(self, process: Any, node: Node, run: Run, prepared: Any, draws: Draws) -> Track:
        asked = dataclasses.replace(run, record=run.record - {"weights"})
        return Track((), records=process.model._sample(asked, prepared, draws))


class _HookExpectations(Expectations):
    process: Any

    # Outside `jit`, a hook may count on concrete values.
    is_compiled: ClassVar[bool] = False
    solves_statistics: ClassVar[bool] = False

    def rate_today(self) -> Scalar:
        return self.process.model._rate_today()

    def raw_moments(self, t: Time, order: int) -> Estimate:
        moments = (self.process.model._rate_moment(t, n) for n in range(1, order + 1))
        return Estimate(jnp.stack(jnp.broadcast_arrays(*moments), axis=-1))

    def central_moments(self, t: Time) -> Estimate:
        return Estimate(jnp.stack(central_moments(*jnp.unstack(self.raw_moments(t, 4).value, axis=-1)), axis=-1))

    def second_moments(self, t: Time, lag: Floats) -> Estimate:
        covariance = self.process.model._covariance
        both, first, second = covariance(t, lag), covariance(t, 0 * lag), covariance(later(t, lag), 0 * lag)
        return Estimate(jnp.stack(jnp.broadcast_arrays(both, first + second - 2 * both), axis=-1))

    def integral_moment(self, horizon: Floats, order: int) -> Estimate:
        model = self.process.model
        return Estimate((model._integral_mean if order == 1 else model._integral_variance)(horizon))

    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        return Estimate(self.process.model._log_discount(maturity, order, self.process.risk_neutral))

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        return Estimate((self.process.model._quantile if inverse else self.process.model._cdf)(t, values))

    def option_prices(self, rights: Any) -> Estimate:
        cannot("option prices")

    def curve_axes(self, years: Scalar) -> Any:
        cannot("yield curves along its paths")
