"""Laws that describe only durations. Times are in years."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from .._core.arguments import Floats, Numbers, as_floats, one_of
from .._core.domains import DATES, SHAPE, YEARS
from .._core.parameters import Parameterized, within
from .._numerics.incomplete_gamma import log_gamma_survival
from .._numerics.kernels import elementwise
from .._numerics.special import log_gamma
from .base import AbstractDuration


class Exponential(AbstractDuration):
    """Durations with no memory, which make regimes a Markov chain: P(duration > t) = exp(−t / mean).

    **Arguments:**

    - `mean`: years. For a `SemiMarkov`, it may be a vector by regime, or a matrix by regime and next regime.

    **Raises:** `ValueError` unless it is positive.

    **Example:**

    >>> import jaxrates as jxr
    >>> jxr.Exponential(mean=[6, 2])
    Exponential(mean=[6, 2])
    """

    mean: Floats = within(YEARS)

    is_memoryless = True

    def __init__(self, mean: Numbers) -> None:
        self.mean = as_floats("mean", mean)

    def log_density(self, t: Floats) -> Floats:
        return -t / self.mean - jnp.log(self.mean)

    def log_survival(self, t: Floats) -> Floats:
        return -t / self.mean


class Gamma(AbstractDuration):
    """Durations whose density is proportional to t^(shape − 1) exp(−t / scale).

    **Arguments:**

    - `shape`: above 1, a regime grows likelier to end as it ages. At 1 the law is exponential.
    - `scale`: years.

    Each is a number. For a `SemiMarkov`, it may be a vector by regime, or a matrix by regime and next regime.

    **Raises:** `ValueError` unless both are positive.

    **Example:**

    >>> import jaxrates as jxr
    >>> print(jxr.Gamma(shape=2, scale=10).mean)
    20.0
    """

    shape: Floats = within(SHAPE)
    scale: Floats = within(YEARS)

    def __init__(self, shape: Numbers, scale: Numbers) -> None:
        self.shape, self.scale = as_floats("shape", shape), as_floats("scale", scale)

    @property
    def mean(self) -> Floats:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The mean duration in years, shape · scale."""
        return self.shape * self.scale

    def log_density(self, t: Floats) -> Floats:
        return _log_gamma_kernel(self.shape, self.scale, jnp.asarray(t, self.scale.dtype)) - log_gamma(self.shape)

    def log_survival(self, t: Floats) -> Floats:
        return log_gamma_survival(self.shape, t / self.scale)


class Weibull(AbstractDuration):
    """Durations with P(duration > t) = exp(−(t / scale)^shape).

    **Arguments:**

    - `shape`: above 1, a regime grows likelier to end as it ages. At 1 the law is exponential.
    - `scale`: years.

    Each is a number. For a `SemiMarkov`, it may be a vector by regime, or a matrix by regime and next regime.

    **Raises:** `ValueError` unless both are positive.

    **Example:**

    >>> import jaxrates as jxr
    >>> print(f"{jxr.Weibull(shape=2, scale=10).mean:.2f}")
    8.86
    """

    shape: Floats = within(SHAPE)
    scale: Floats = within(YEARS)

    def __init__(self, shape: Numbers, scale: Numbers) -> None:
        self.shape, self.scale = as_floats("shape", shape), as_floats("scale", scale)

    @property
    def mean(self) -> Floats:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The mean duration in years."""
        return self.scale * jnp.exp(log_gamma(1 + 1 / self.shape))

    def log_density(self, t: Floats) -> Floats:
        return _log_weibull_density(self.shape, self.scale, jnp.asarray(t, self.scale.dtype))

    def log_survival(self, t: Floats) -> Floats:
        return _log_weibull_survival(self.shape, self.scale, jnp.asarray(t, self.scale.dtype))


@elementwise
def _log_gamma_kernel(shape: Floats, scale: Floats, t: Floats) -> Floats:
    return (shape - 1) * jnp.log(t / scale) - t / scale - jnp.log(scale)


@elementwise
def _log_weibull_density(shape: Floats, scale: Floats, t: Floats) -> Floats:
    return jnp.log(shape / t) + shape * jnp.log(t / scale) - _weibull_hazard(shape, scale, t)


@elementwise
def _log_weibull_survival(shape: Floats, scale: Floats, t: Floats) -> Floats:
    return -_weibull_hazard(shape, scale, t)


def _weibull_hazard(shape: Floats, scale: Floats, t: Floats) -> Floats:
    """The cumulative one. The cap lies far past underflow, and keeps gradients finite there."""
    return jnp.exp(jnp.minimum(shape * jnp.log(t / scale), 40))


def law_by_name(name: str) -> Callable[[Numbers], AbstractDuration]:
    """From mean durations to the law of this name that has no memory."""
    shaped = {"exponential": None, "gamma": Gamma, "weibull": Weibull}
    law = shaped[one_of("durations", name, tuple(shaped))]
    return Exponential if law is None else lambda means: law(np.ones(as_floats("means", means).shape), means)


class Schedule(Parameterized):
    """Switches on known dates, as the `duration` of `RandomizedRegimes` (Bridgeman 2006, section 2.5).

    **Arguments:**

    - `times`: one or more ascending dates, in years from today.

    **Raises:** `ValueError` if there are none, or if they do not ascend.

    **Example:**

    >>> import jaxrates as jxr
    >>> jxr.Schedule([5, 12.5])
    Schedule(times=[5, 12.5])
    """

    times: Floats = within(DATES)

    def __init__(self, times: Numbers) -> None:
        self.times = as_floats("times", times)

    def _check_structure(self) -> None:
        if self.times.ndim != 1 or not self.times.size:
            raise ValueError("Schedule: times must be a list of one or more dates, in years from today.")
