"""What a law of durations, and a law of levels, must provide."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Inexact

from .._core.arguments import Floats
from .._core.domains import POSITIVE, YEARS
from .._core.parameters import Parameterized, parameters
from .._numerics.draws import Draws
from .._numerics.grids import Fineness

DURATION_DOMAINS = {"duration.log_std": POSITIVE.but(advice="For fixed dates, use a Schedule."), "duration.mean": YEARS}
"""For a model with a `duration`: a constant has no density, though it serves as a level."""


class AbstractLaw(Parameterized):
    mean: eqx.AbstractVar[Floats]

    def _check_structure(self) -> None:
        try:
            shape_of(self)
        except ValueError:
            shapes = " and ".join(f"{parameter.path} {parameter.value.shape}" for parameter in parameters(self))
            raise ValueError(f"{type(self).__name__}: the shapes of {shapes} do not agree.") from None


class AbstractDuration(AbstractLaw):
    """The law of the time, in years, from one switch of regime to the next.

    A subclass declares its parameters with `parameter`, and gives `mean`, as a field or a property, and the two
    methods. The density must be smooth for positive times; at zero it may be infinite. Sampling and all integrals
    follow from these.

    **Example:**

    >>> import jax, jax.numpy as jnp, jaxrates as jxr
    >>> class Rayleigh(jxr.AbstractDuration):
    ...     mean: jax.Array = jxr.parameter(lower=0)
    ...
    ...     def log_survival(self, t):
    ...         return -jnp.pi / 4 * (t / self.mean) ** 2
    ...
    ...     def log_density(self, t):
    ...         return jnp.log(jnp.pi / 2 * t / self.mean**2) + self.log_survival(t)
    >>> print(f"{jnp.exp(Rayleigh(mean=8).log_survival(8.0)):.3f}")
    0.456
    """

    is_memoryless: ClassVar[bool] = False
    """Whether a regime's age says nothing of when it will end, which allows quicker solvers."""

    @abc.abstractmethod
    def log_density(self, t: Floats) -> Floats:
        """The logarithm of the density of a duration.

        **Arguments:**

        - `t`: positive years; a number or an array.

        **Returns:** the logarithm of a density per year, in the shape of `t` and the parameters together.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Exponential(mean=1).log_density(3.0):.1f}")
        -3.0
        """

    @abc.abstractmethod
    def log_survival(self, t: Floats) -> Floats:
        """The logarithm of the probability that a duration exceeds `t`.

        **Arguments:**

        - `t`: positive years; a number or an array.

        **Returns:** ln P(duration > t), in the shape of `t` and the parameters together.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Exponential(mean=4).log_survival(2.0):.1f}")
        -0.5
        """


class AbstractLevel(AbstractLaw):
    """The law of the positive level that a new regime of `RandomizedRegimes` reverts to.

    A subclass declares its parameters with `parameter`, and gives `mean`, as a field or a property, and the two
    methods.

    **Example:**

    >>> import jax, jax.numpy as jnp, jaxrates as jxr
    >>> class Pareto(jxr.AbstractLevel):
    ...     mean: jax.Array = jxr.parameter(lower=0)
    ...     index: jax.Array = jxr.parameter(lower=1)
    ...
    ...     def quantile(self, probability):
    ...         return self.mean * (1 - 1 / self.index) * (1 - probability) ** (-1 / self.index)
    ...
    ...     def moment(self, power):
    ...         value = self.quantile(0.0) ** power * self.index / (self.index - power)
    ...         return jnp.where(power.real < self.index, value, jnp.inf)
    >>> print(f"{Pareto(mean=0.05, index=6).moment(1.0):.3f}")
    0.050
    """

    @abc.abstractmethod
    def moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        """A moment of the level.

        **Arguments:**

        - `power`: real numbers of either sign, or imaginary ones.

        **Returns:** E[level^power], in the shape of `power`; infinite where there is no such moment.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.LogNormal(mean=0.05, log_std=0.3).moment(1.0):.3f}")
        0.050
        """

    @abc.abstractmethod
    def quantile(self, probability: Floats) -> Floats:
        """The inverse of the level's distribution function.

        **Arguments:**

        - `probability`: between 0 and 1; a number or an array.

        **Returns:** decimal rates, in the shape of `probability`.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.LogUniform(mean=0.05, log_std=0.3).quantile(0.99):.3f}")
        0.080
        """

    def _draw_log_relative(self, draws: Draws, stream: int, count: int, start: Array) -> Floats:
        """Draws of ln(level / mean)."""
        return jnp.log(self.quantile(draws.uniform(stream, count, start)) / self.mean)

    def _quadrature(self, fineness: Fineness, points: int) -> tuple[Floats, Floats]:
        """Values of ln(level / mean), and weights, that integrate a smooth function of it."""
        scores, weights = fineness.padded(np.polynomial.hermite_e.hermegauss, points)
        probabilities = jnp.clip(ndtr(scores), 0, 1 - jnp.finfo(scores.dtype).epsneg)
        return jnp.log(self.quantile(probabilities) / self.mean), weights / weights.sum()

    def _log_tilted_mean(self, a: Floats, b: Floats) -> Floats:
        """ln E exp(a ℓ − b ℓ² / 2) for ℓ = ln(level / mean), which a likelihood needs."""
        raise NotImplementedError(f"{type(self).__name__} does not give a likelihood. Use LogNormal or LogUniform.")

    def _log_relative_moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        """ln E[(level / mean)^power]. A closed form keeps more digits at small powers."""
        return jnp.log(self.moment(power)) - power * jnp.log(self.mean)


def shape_of(law: AbstractLaw) -> tuple[int, ...]:
    """Empty for one law; otherwise it stands for an array of laws."""
    return np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(law) if eqx.is_inexact_array(leaf)))
