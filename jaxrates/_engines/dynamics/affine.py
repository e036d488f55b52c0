"""Processes of one factor whose transforms have logarithms that are linear in the rate, and their closed forms."""

import dataclasses
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._core.arguments import Condition, Floats, Scalar, nan_unless, no_gradient, on_host, require
from ..._numerics.axes import Axis
from ..._numerics.compiling import at_once, compiled
from ..._numerics.gaussian import Transition
from ..._numerics.grids import Fineness, chebyshev
from ..._numerics.special import Time, decayed_time, is_long_run, safe_sqrt
from ..paths.run import Run
from ..process import Period, cannot, reverts
from ..values.accuracy import SMALL_RATE, YIELD_SIZE, Estimate
from ..values.basis import Ages, Basis, Purpose
from ..values.curves import RATE_CELLS, TABLE_SHARE
from ..values.expectations import Expectations, moment_sizes
from ..values.exponent import Exponentials
from ..values.grid import RateGrid, rate_range
from ..values.series import Affine, Changes, Integrals, Powers, raw_moments
from .densities import fourier_log_density
from .jumps import ARRIVALS, JumpGrid, Jumps
from .process import RateProcess

_AGES = (0.0, 1.0, 3.0, 10.0, 30.0)
"""Where a transform that depends on time is sampled, for its range of durations."""
_EXPONENTIALS, _FREQUENCIES = 10, 512
_FORGOTTEN = 40.0
"""After this many times 1 / speed, nothing is left of the start."""
_JUMPING = (
    "Paths from a transform alone may jump, so their gradient would be biased. Differentiate a question or, for a "
    "diffusion, write drift_at and volatility_at too."
)
_NO_TABLE = (
    "No paths follow from this transform: it is not finite for an imaginary on_rate, or has jumps of over 35 "
    "percentage points. Write a step."
)


class ClosedForms(Expectations):
    """Without regimes, the transform gives every answer at once."""

    process: "AffineProcess"  # pyright: ignore[reportIncompatibleVariableOverride]

    solves_statistics: ClassVar[bool] = False

    def raw_moments(self, t: Time, order: int) -> Estimate:
        moments = jnp.stack(raw_moments(self._cumulants(t, order), jnp.ones(()), operator.mul)[1:], axis=-1)
        return self._closed(moments, abs(moments) + SMALL_RATE ** np.arange(1, order + 1))

    def central_moments(self, t: Time) -> Estimate:
        mean, variance, third, fourth = self._cumulants(t, 4)
        moments = jnp.stack([mean, variance, third, fourth + 3 * variance**2], axis=-1)
        return self._closed(moments, moment_sizes(moments))

    def second_moments(self, t: Time, lag: Floats) -> Estimate:
        mean, variance = self._cumulants(t, 2)
        move, shock = self._exact.cumulants(t if is_long_run(t) else self.node.time + t, lag, 2)
        change = (1 - move.slope) ** 2 * variance + shock.at(mean)
        moments = jnp.stack(jnp.broadcast_arrays(variance * move.slope, change), axis=-1)
        return self._closed(moments, jnp.stack(jnp.broadcast_arrays(variance, change), axis=-1))

    def integral_moment(self, horizon: Floats, order: int) -> Estimate:
        moment = self._exact.integral_moments(self.node.time + 0 * horizon, horizon)[order - 1].at(self.rate_today())
        return self._closed(moment, abs(moment) + (order == 1) * SMALL_RATE * horizon)

    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        return self.log_transform(maturity, jnp.zeros(()), order)

    def log_transform(self, horizon: Floats, on_rate: Floats, on_integral: Floats | float) -> Estimate:
        """ln E exp(−on_rate · r − on_integral · ∫ r)."""
        logs = -self._exact.laplace(self.node.time + 0 * horizon, horizon, on_rate, on_integral).at(self.rate_today())
        return self._closed(logs, abs(logs) + SMALL_RATE * (on_rate + on_integral * horizon))

    def long_forward_rate(self) -> Floats | None:
        return self.process.long_forward_rate()

    def log_prices(self, dates: Floats, maturities: Floats, ages: Ages, starts: tuple[Floats, ...]) -> Estimate:
        """With no starts, a constant and a slope stand in their place."""
        times, lengths = jnp.broadcast_arrays(self.node.time + dates[:, None], maturities)
        exponent = self._exact.laplace(times, lengths, 0.0, 1.0)
        return self._closed(-jnp.stack(exponent, axis=1)[:, None, None], YIELD_SIZE * maturities)

    def formula_table(self, maturities: Floats, ages: Ages) -> Estimate:
        prices = self.log_prices(jnp.zeros(1), maturities, ages, ())
        return dataclasses.replace(prices, value=prices.value[0])

    def curve_axes(self, years: Floats) -> tuple[tuple[Axis, int], ...]:
        return ()

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        law = self._exact.law(t if is_long_run(t) else self.node.time + 0 * t, t, self.rate_today())
        if law is None:
            return super().distribution(t, values, inverse)
        answers = law.quantile(values) if inverse else law.cdf(values)
        return self._closed(answers, abs(answers) + SMALL_RATE if inverse else 1.0)

    @property
    def _exact(self) -> "AffineProcess":
        return self.process.integrated(self.fineness, 192)

    def _cumulants(self, t: Time, order: int) -> list[Floats]:
        cumulants = self._exact.cumulants(t if is_long_run(t) else self.node.time + 0 * t, t, order)
        return [cumulant.at(self.rate_today()) for cumulant in cumulants]

    def _closed(self, value: Floats, size: Floats | float) -> Estimate:
        if self.process.is_exact:
            return Estimate(value)
        return Estimate(value, size, passes=2, refinements=(1, 2, 4, 8))


class AffineProcess(RateProcess):
    """All follows from the dynamics' `transform`, though a subclass's formula may be quicker."""

    jump_table: Jumps | None = eqx.field(default=None, kw_only=True)
    """Paths need it, where the transform is all that the dynamics give."""

    advice: ClassVar[str] = (
        "Durations that are nearly constant, a speed near zero with a large sigma over a long time, and coefficients "
        "that are not smooth are the usual causes. Ask about earlier times, or pass a higher resolution."
    )

    def formulas(self, has_switches: bool) -> type[Expectations] | None:
        return None if has_switches else ClosedForms

    def laplace(self, age: Floats, length: Floats, on_rate: Floats | float, on_integral: Floats | float) -> Affine:
        """−ln E exp(−on_rate · r − on_integral · ∫ r) over a period, given the rate at its start."""
        arguments = (jnp.asarray(part) + 0.0 for part in (age, length, on_rate, on_integral))
        return Affine(*map(jnp.asarray, self.dynamics().transform(*arguments)))

    @property
    def is_exact(self) -> bool:
        """Whether its transform is a formula, and not a numerical integral."""
        return True

    def integrated(self, fineness: Fineness, parts: int) -> Self:
        """With so many parts to a period, if it is not exact."""
        return self

    def evaluated_at(self, time: Scalar) -> Affine:
        return self.laplace(time, jnp.ones(()), 1.0, 1.0)

    def speed(self) -> Floats | None:
        return at_once(_speed, self) if self.is_constant else None

    def cumulants(self, age: Time, length: Time, order: int) -> list[Affine]:
        """Of the rate at the end of a period, from the mean up."""
        if is_long_run(length):
            length = jax.lax.stop_gradient(_FORGOTTEN / jnp.asarray(self.speed()))
        start = jnp.zeros_like(length) if is_long_run(age) else age

        def derivative(on_rate: Floats, times: int) -> Affine:
            if not times:
                return Affine(*(-part for part in self.laplace(start, length, -on_rate, 0.0)))
            return jax.jvp(lambda on_rate: derivative(on_rate, times - 1), (on_rate,), (jnp.ones(()),))[1]

        return [derivative(jnp.zeros(()), times) for times in range(1, order + 1)]

    def integral_moments(self, age: Floats, length: Floats) -> tuple[Affine, Affine, Affine]:
        """The mean of ∫ r over a period, its variance, and its covariance with the rate at the end."""

        def slope(weights: Floats) -> tuple[Affine, Affine]:
            first = jax.jvp(lambda both: self.laplace(age, length, *both), (weights,), (jnp.array([0.0, 1.0]),))[1]
            return first, first

        second, mean = jax.jacfwd(slope, has_aux=True)(jnp.zeros(2))
        variance, covariance = (Affine(-second.constant[..., n], -second.slope[..., n]) for n in (1, 0))
        return mean, variance, covariance

    def durations(self, maturity: Floats, order: float) -> Float[Array, "... #regimes"]:
        """The slope in the rate of −ln E exp(−order ∫ r) in each regime, or one slope if that cannot differ."""
        ages = (0.0,) if self.is_constant else _AGES
        slopes = [self.laplace(jnp.asarray(age), maturity[..., None], 0.0, order).slope for age in ages]
        return jnp.concatenate(jnp.broadcast_arrays(maturity[..., None], *slopes)[1:], -1)

    def law(self, age: Time, length: Time, rate: Floats) -> Any:
        """That of the rate at the end of a period, with a `cdf` and a `quantile`, if a formula gives it."""
        return None

    def long_forward_rate(self) -> Floats | None:
        return None

    def long_run_conditions(self) -> Iterator[Condition]:
        yield self.is_constant, "A transform that depends on time has no known long run. Ask about a finite t."
        yield reverts(jnp.asarray(self.speed()))

    def basis(self, purpose: Purpose, fineness: Fineness) -> Basis:
        process, (starts,) = self.integrated(fineness, 32), purpose.starts
        if purpose.of_distribution or purpose.of_option:
            jumps = self._jumps() if self.may_jump else None
            grid = RateGrid.of(
                self.coefficients, self.model._bounds(), True, purpose, fineness, jumps and jumps.reach()
            )
            return grid if jumps is None else JumpGrid.over(grid, jumps)
        if purpose.degree:
            kind = Integrals if purpose.of_integral else Powers
            return kind(process, starts, purpose.centre, 2 if purpose.of_integral else purpose.degree)
        (durations,) = jax.eval_shape(lambda: process.durations(purpose.horizon, purpose.discount)).shape
        # The error falls faster with these than with the nodes in time, and the work rises with their square.
        polynomial = chebyshev(math.ceil(_EXPONENTIALS * fineness.resolution**0.6)) if durations > 1 else None
        return Exponentials(process, starts, purpose.centre, purpose.discount, polynomial)

    def basis_over(self, purpose: Purpose, fineness: Fineness, lag: Scalar) -> Basis:
        return Changes(self.integrated(fineness, 32), purpose.starts[0], purpose.centre, purpose.degree, lag)

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        reach = self._jumps().reach() if self.may_jump and self.is_constant else None
        return ((rate_range(self.coefficients, self.model._bounds(), purpose, TABLE_SHARE, reach).axis, RATE_CELLS),)

    # What follows from the transform alone, without the two coefficients.

    @property
    def may_jump(self) -> bool:
        return not self.model._gives("drift_at")

    def coefficients(self, time: Floats, rate: Floats, regime: Array | None) -> tuple[Floats, Floats]:
        return (self.instant_moments if self.may_jump else super().coefficients)(time, rate, regime)

    def instant_moments(self, time: Floats, rate: Floats, regime: Array | None) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of a change over an instant, per year. They include any jumps."""
        process, instant = (
            dataclasses.replace(self, regime=regime),
            0 * (time + (0 if regime is None else regime)) + 1e-9,
        )
        mean, variance = jax.jvp(lambda length: process.cumulants(time, length, 2), (instant,), (0 * instant + 1,))[1]
        drift, volatility, _ = jnp.broadcast_arrays(mean.at(rate), safe_sqrt(variance.at(rate)), instant)
        return drift, volatility

    def for_paths(self, run: Run, purpose: Callable[[], Purpose]) -> Self:
        if not self.may_jump or self.model._gives("step"):
            return super().for_paths(run, purpose)
        self = dataclasses.replace(self, model=no_gradient(self.model, _JUMPING))
        jumps = _jump_table(self)
        fits = require([(on_host(jumps.intensities) >= 0, _NO_TABLE)])
        return dataclasses.replace(super().for_paths(run, purpose), jump_table=nan_unless(fits, jumps))

    def sub_step_laws(self) -> tuple[str, ...]:
        usual = super().sub_step_laws()
        return (*usual, *("exponential", "uniform") * ARRIVALS) if self.may_jump else usual

    def sub_step(self, period: Period, rate: Floats, *shocks: Floats) -> Floats:
        if (jumps := self.jump_table) is None:
            return super().sub_step(period, rate, *shocks)
        continuous, arrivals = jumps.between(self.coefficients), shocks[-2 * ARRIVALS :]
        end = self.diffused(continuous, period, rate, *shocks[: -2 * ARRIVALS])
        times, sizes = jumps.draw((rate + end) / 2, self.regime, jnp.stack(arrivals[::2]), jnp.stack(arrivals[1::2]))
        # A jump has begun to revert by the end of the sub-step.
        slope = jax.jvp(lambda rate: continuous(period.age, rate, self.regime)[0], (rate,), (jnp.ones_like(rate),))[1]
        end += jnp.where(times >= period.length, 0, sizes * jnp.exp(slope * (period.length - times))).sum(0)
        lower = self.model._bounds()[0]
        return end if lower is None else jnp.maximum(end, lower)

    def derived_log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        if not self.may_jump:
            return super().derived_log_density(length, before, after)
        before, after, _ = jnp.broadcast_arrays(before, after, self.every_regime())

        def cumulant(tilt: Floats) -> Floats:
            return -self.laplace(0 * length, length, -tilt, 0.0).at(before)

        return fourier_log_density(cumulant, after, _FREQUENCIES * self.resolution)

    def _jumps(self) -> Jumps:
        if not self.is_constant:
            cannot("paths, options or quantiles from a transform that depends on time. Write its two coefficients too")
        process, instant = self.in_regime(regimes := self.every_regime()[:, None]), jnp.asarray(1e-12, float)

        def growth(u: Array) -> Array:
            rates = jax.jvp(lambda length: process.laplace(0 * length, length, u, 0.0), (instant,), (0 * instant + 1,))[
                1
            ]
            return jnp.stack(jnp.broadcast_arrays(*rates, regimes + u)[:2], 1)

        return Jumps.of(growth, self.model._bounds()[0])


class NormalProcess(AffineProcess):
    """Its `transition` over any period is normal."""

    def transition(self, age: Any, length: Any) -> Transition:
        """Either time may be the long run."""
        raise NotImplementedError

    def laplace(self, age: Floats, length: Floats, on_rate: Floats | float, on_integral: Floats | float) -> Affine:
        return Affine(*self.transition(age, length).exponent(on_rate, on_integral))

    def cumulants(self, age: Time, length: Time, order: int) -> list[Affine]:
        move = self.transition(age, length)
        zero = jnp.zeros_like(move.variance)
        return [Affine(move.pull, move.decay), Affine(move.variance, zero), *[Affine(zero, zero)] * order][:order]

    def integral_moments(self, age: Floats, length: Floats) -> tuple[Affine, Affine, Affine]:
        move = self.transition(age, length)
        zero = jnp.zeros_like(move.variance)
        mean = Affine(move.integral_pull, move.duration)
        return mean, Affine(move.integral_variance, zero), Affine(move.covariance, zero)

    def durations(self, maturity: Floats, order: float) -> Floats:
        return order * decayed_time(jnp.asarray(self.speed()), maturity[..., None])


@eqx.filter_jit
def _speed(process: AffineProcess) -> Floats:
    return -4 * jnp.log(process.cumulants(jnp.zeros(()), jnp.asarray(0.25), 1)[0].slope)


@compiled
def _jump_table(process: AffineProcess) -> Jumps:
    return process._jumps()


@eqx.filter_jit
def is_consistent(process: AffineProcess) -> Bool[Array, ""]:
    """Whether the transform has the two coefficients, in every regime and with any risk premium."""
    process = jax.lax.stop_gradient(process.under(True))
    point = jnp.asarray(0.37), process.model.r0 + jnp.array([[0.003], [0.02]]), process.every_regime()
    (drift, volatility), (mean, std) = process.coefficients(*point), process.instant_moments(*point)
    return ~(abs(drift - mean) + abs(abs(volatility) - std) > 1e-3 * (abs(drift) + abs(volatility))).any()
