"""Processes of one factor whose transforms have logarithms that are linear in the rate, and their closed forms."""

import abc
import dataclasses
import math
import operator
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import Condition, Floats, Scalar, on_host
from .._numerics.axes import Axis
from .._numerics.grids import Fineness, chebyshev
from .._numerics.special import Time, is_long_run, safe_sqrt
from .process import Process, cannot
from .values.accuracy import SMALL_RATE, YIELD_SIZE, Estimate
from .values.basis import Ages, Basis, Purpose
from .values.curves import RATE_CELLS, TABLE_SHARE
from .values.expectations import Expectations, moment_sizes
from .values.exponent import Exponentials
from .values.grid import RateGrid, rate_range
from .values.series import Affine, Changes, Integrals, Powers, raw_moments

_EXPONENTIALS = 10
_FORGOTTEN = 40.0
"""After this many times 1 / speed, nothing is left of the start."""


class ClosedForms(Expectations):
    """Without regimes, the transform gives every answer at once."""

    process: "AffineProcess"  # pyright: ignore[reportIncompatibleVariableOverride]

    solves_statistics: ClassVar[bool] = False

    def raw_moments(self, t: Time, order: int) -> Estimate:
        found = jnp.stack(raw_moments(self._cumulants(t, order), jnp.ones(()), operator.mul)[1:], axis=-1)
        return self._closed(found, abs(found) + SMALL_RATE ** np.arange(1, order + 1))

    def central_moments(self, t: Time) -> Estimate:
        mean, variance, third, fourth = self._cumulants(t, 4)
        found = jnp.stack([mean, variance, third, fourth + 3 * variance**2], axis=-1)
        return self._closed(found, moment_sizes(found))

    def second_moments(self, t: Time, lag: Floats) -> Estimate:
        mean, variance = self._cumulants(t, 2)
        move, noise = self._exact.cumulants(t if is_long_run(t) else self.node.time + t, lag, 2)
        change = (1 - move.slope) ** 2 * variance + noise.at(mean)
        found = jnp.stack(jnp.broadcast_arrays(variance * move.slope, change), axis=-1)
        return self._closed(found, jnp.stack(jnp.broadcast_arrays(variance, change), axis=-1))

    def integral_moment(self, horizon: Floats, order: int) -> Estimate:
        found = self._exact.integral_moments(self.node.time + 0 * horizon, horizon)[order - 1].at(self.rate_today())
        return self._closed(found, abs(found) + (order == 1) * SMALL_RATE * horizon)

    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        return self.log_transform(maturity, jnp.zeros(()), order)

    def log_transform(self, horizon: Floats, on_rate: Floats, on_integral: Floats | float) -> Estimate:
        """ln E exp(−on_rate · r − on_integral · ∫ r)."""
        found = -self._exact.laplace(self.node.time + 0 * horizon, horizon, on_rate, on_integral).at(self.rate_today())
        return self._closed(found, abs(found) + SMALL_RATE * (on_rate + on_integral * horizon))

    def long_forward_rate(self) -> Floats | None:
        return self.process.long_forward_rate()

    def log_prices(self, dates: Floats, maturities: Floats, ages: Ages, starts: tuple[Floats, ...]) -> Estimate:
        """With no starts, a constant and a slope stand in their place."""
        times, lengths = jnp.broadcast_arrays(self.node.time + dates[:, None], maturities)
        exponent = self._exact.laplace(times, lengths, 0.0, 1.0)
        return self._closed(-jnp.stack(exponent, axis=1)[:, None, None], YIELD_SIZE * maturities)

    def formula_table(self, maturities: Floats, ages: Ages) -> Estimate:
        found = self.log_prices(jnp.zeros(1), maturities, ages, ())
        return dataclasses.replace(found, value=found.value[0])

    def curve_axes(self, years: Floats) -> tuple[tuple[Axis, int], ...]:
        return ()

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        law = self._exact.law(t if is_long_run(t) else self.node.time + 0 * t, t, self.rate_today())
        if law is None:
            return super().distribution(t, values, inverse)
        found = law.quantile(values) if inverse else law.cdf(values)
        return self._closed(found, abs(found) + SMALL_RATE if inverse else 1.0)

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


class AffineProcess(Process):
    """A subclass gives `laplace` and `speed`, and its steps. All else follows, though a formula may be quicker."""

    closed_forms: ClassVar[type[Expectations]] = ClosedForms
    is_diffusion: ClassVar[bool] = False
    """Whether it never jumps, so that its drift and volatility give its law under regimes."""
    advice: ClassVar[str] = (
        "Durations that are nearly constant, a speed near zero with a large sigma over a long time, and coefficients "
        "that are not smooth are the usual causes. Ask about earlier times, or pass a higher resolution."
    )

    @abc.abstractmethod
    def laplace(self, age: Floats, length: Floats, on_rate: Floats | float, on_integral: Floats | float) -> Affine:
        """−ln E exp(−on_rate · r − on_integral · ∫ r) over a period, given the rate at its start."""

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
        return self.laplace(jnp.zeros(()), maturity[..., None], 0.0, order).slope

    def law(self, age: Time, length: Time, rate: Floats) -> Any:
        """That of the rate at the end of a period, with a `cdf` and a `quantile`, if a formula gives it."""
        return None

    def long_forward_rate(self) -> Floats | None:
        return None

    def long_run_conditions(self) -> Iterator[Condition]:
        if (speed := self.speed()) is not None:
            yield reverts(speed)

    def basis(self, purpose: Purpose, fineness: Fineness) -> Basis:
        process, (starts,) = self.integrated(fineness, 32), purpose.starts
        if purpose.of_distribution or purpose.of_option:
            if not self.is_diffusion:
                cannot("option prices" if purpose.of_option else "a distribution function or quantiles")
            return RateGrid.of(self._local, None, self.is_constant, purpose, fineness)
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
        return ((rate_range(self._local, None, purpose, TABLE_SHARE).axis, RATE_CELLS),)

    def _local(self, ages: Floats, rates: Floats, regimes: Array) -> tuple[Floats, Floats]:
        """The drift and the volatility."""
        process = self.integrated(Fineness(1), 1).in_regime(regimes)
        instant = 0 * (ages + regimes) + 1e-9
        mean, variance = jax.jvp(lambda length: process.cumulants(ages, length, 2), (instant,), (0 * instant + 1,))[1]
        drift, volatility, _ = jnp.broadcast_arrays(mean.at(rates), safe_sqrt(variance.at(rates)), instant)
        return drift, volatility


def reverts(speed: Floats) -> Condition:
    return on_host(speed) > 0, "The rate has no long run unless speed is above 0. Ask about a finite time t."
