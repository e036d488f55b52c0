"""Laws given by their mean and by the standard deviation of their logarithm."""

import abc
import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array, Inexact

from .._core.arguments import Floats, Numbers, as_floats
from .._core.domains import NON_NEGATIVE, POSITIVE
from .._core.parameters import within
from .._numerics.draws import Draws
from .._numerics.grids import Fineness
from .._numerics.special import log_sinhc
from .base import AbstractDuration, AbstractLevel


class AbstractLogSpread(AbstractLevel):
    mean: Floats = within(POSITIVE)
    log_std: Floats = within(NON_NEGATIVE.but(plausible=(0.0, 1.5)))

    def moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        return jnp.exp(power * jnp.log(self.mean) + self._log_relative_moment(power))

    @abc.abstractmethod
    def _log_relative_moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]: ...


class LogNormal(AbstractLogSpread, AbstractDuration):
    """A variable whose logarithm is normal. It serves as a level and as a duration.

    **Arguments:**

    - `mean`: that of the variable itself: a decimal rate for a level, and years for a duration.
    - `log_std`: the standard deviation of its logarithm.

    **Raises:** `ValueError` for a mean that is not positive, or a negative `log_std`.

    **Example:**

    >>> import jaxrates as jxr
    >>> print(f"{jxr.LogNormal(mean=0.05, log_std=0.3).quantile(0.5):.4f}")
    0.0478
    """

    def __init__(self, mean: Numbers, log_std: Numbers) -> None:
        self.mean, self.log_std = as_floats("mean", mean), as_floats("log_std", log_std)

    def quantile(self, probability: Floats) -> Floats:
        return self.mean * jnp.exp(self.log_std * (ndtri(probability) - self.log_std / 2))

    def _draw_log_relative(self, draws: Draws, stream: int, count: int, start: Array) -> Floats:
        return self.log_std * (draws.normal(stream, count, start) - self.log_std / 2)

    def log_density(self, t: Floats) -> Floats:
        return -(self._score(t) ** 2) / 2 - jnp.log(t * self.log_std * math.sqrt(2 * math.pi))

    def log_survival(self, t: Floats) -> Floats:
        return log_ndtr(-self._score(t), series_order=6)

    def _log_tilted_mean(self, a: Floats, b: Floats) -> Floats:
        variance = self.log_std**2
        exponent = variance * (a * (a - 1) - b * variance / 4) / (1 + b * variance)
        return (exponent - jnp.log1p(b * variance)) / 2

    def _score(self, t: Floats) -> Floats:
        return jnp.log(t / self.mean) / self.log_std + self.log_std / 2

    def _log_relative_moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        return power * (power - 1) * self.log_std**2 / 2


class LogUniform(AbstractLogSpread):
    """A level whose logarithm is uniform. It is bounded, so rates have thinner tails than with `LogNormal`.

    **Arguments:**

    - `mean`: that of the level itself, as a decimal rate.
    - `log_std`: the standard deviation of its logarithm.

    **Raises:** `ValueError` for a mean that is not positive, or a negative `log_std`.

    **Example:**

    >>> import jaxrates as jxr
    >>> law = jxr.LogUniform(mean=0.05, log_std=0.3)
    >>> print(f"{law.quantile(0.0):.3f} {law.quantile(1.0):.3f}")
    0.028 0.080
    """

    def __init__(self, mean: Numbers, log_std: Numbers) -> None:
        self.mean, self.log_std = as_floats("mean", mean), as_floats("log_std", log_std)

    def quantile(self, probability: Floats) -> Floats:
        return self.mean * jnp.exp(self._log_relative_quantile(probability))

    def _draw_log_relative(self, draws: Draws, stream: int, count: int, start: Array) -> Floats:
        return self._log_relative_quantile(draws.uniform(stream, count, start))

    def _quadrature(self, fineness: Fineness, points: int) -> tuple[Floats, Floats]:
        roots, weights = fineness.padded(np.polynomial.legendre.leggauss, points)
        return self._log_relative_quantile((roots + 1) / 2), weights / 2

    def _log_tilted_mean(self, a: Floats, b: Floats) -> Floats:
        centre = -log_sinhc(self._half_width)
        slope, curvature = self._half_width * (a - b * centre), b * self._half_width**2
        is_flat = curvature < 1e-6
        root = jnp.sqrt(jnp.where(is_flat, 1, curvature))
        peak = jnp.where(slope < 0, -slope, slope) / root
        near, far = (log_ndtr(side * root - peak, series_order=6) for side in (1, -1))
        bent = peak**2 / 2 + near + jnp.log(-jnp.expm1(far - near) * math.sqrt(math.pi / 2) / root)
        return centre * (a - b * centre / 2) + jnp.where(is_flat, log_sinhc(slope) - curvature / 6, bent)

    def _log_relative_quantile(self, probability: Floats) -> Floats:
        return self._half_width * (2 * probability - 1) - log_sinhc(self._half_width)

    @property
    def _half_width(self) -> Floats:
        return math.sqrt(3) * self.log_std

    def _log_relative_moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        return log_sinhc(power * self._half_width) - power * log_sinhc(self._half_width)
