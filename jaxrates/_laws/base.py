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
            shapes = " and ".join(f"{found.path} {found.value.shape}" for found in parameters(self))
            raise ValueError(f"{type(self).__name__}: the shapes of {shapes} do not agree.") from None


class AbstractDuration(AbstractLaw):
    """The law of the time, in years, from one switch of regime to the next.

    A subclass gives `mean`, as a field or a property, and the two methods. The density must be smooth
    for positive times; at zero it may be infinite. Sampling and all integrals follow from these.
    """

    is_memoryless: ClassVar[bool] = False
    """Whether a regime's age says nothing of when it will end, which allows quicker solvers."""

    @abc.abstractmethod
    def log_density(self, t: Floats) -> Floats:
        """The logarithm of the density at positive times."""

    @abc.abstractmethod
    def log_survival(self, t: Floats) -> Floats:
        """ln P(duration > t) at positive times."""


class AbstractLevel(AbstractLaw):
    """The law of the positive level that a new regime reverts to.

    A subclass gives `mean`, as a field or a property, and the two methods.
    """

    @abc.abstractmethod
    def moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        """E[level^power], for real powers of either sign and for imaginary ones."""

    @abc.abstractmethod
    def quantile(self, probability: Floats) -> Floats:
        """The inverse of the distribution function."""

    def _draw_log_relative(self, draws: Draws, stream: int, count: int, start: Array) -> Floats:
        """Draws of ln(level / mean)."""
        return jnp.log(self.quantile(draws.uniform(stream, count, start)) / self.mean)

    def _quadrature(self, fineness: Fineness, points: int) -> tuple[Floats, Floats]:
        """Values of ln(level / mean), and weights, that integrate a smooth function of it."""
        scores, weights = fineness.padded(np.polynomial.hermite_e.hermegauss, points)
        chances = jnp.clip(ndtr(scores), 0, 1 - jnp.finfo(scores.dtype).epsneg)
        return jnp.log(self.quantile(chances) / self.mean), weights / weights.sum()

    def _log_tilted_mean(self, a: Floats, b: Floats) -> Floats:
        """ln E exp(a ℓ − b ℓ² / 2) for ℓ = ln(level / mean), which a likelihood needs."""
        raise NotImplementedError(f"{type(self).__name__} does not give a likelihood. Use LogNormal or LogUniform.")

    def _log_relative_moment(self, power: Inexact[Array, "..."]) -> Inexact[Array, "..."]:
        """ln E[(level / mean)^power]. A closed form keeps more digits at small powers."""
        return jnp.log(self.moment(power)) - power * jnp.log(self.mean)


def shape_of(law: AbstractLaw) -> tuple[int, ...]:
    """Empty for one law; otherwise it stands for an array of laws."""
    return np.broadcast_shapes(*(leaf.shape for leaf in jax.tree.leaves(law) if eqx.is_inexact_array(leaf)))
