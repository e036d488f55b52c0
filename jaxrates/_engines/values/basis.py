"""The forms in which a function of the factors is held: as a vector of coefficients for each regime."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import Axis
from ..._numerics.special import Time
from .change import Change

Values: TypeAlias = Float[Array, "... regimes size"]
Ages: TypeAlias = Float[Array, "ages regimes"]
Final: TypeAlias = Callable[[Ages], Float[Array, "functions ages regimes size"]]
"""Some functions of the node at the last date: from the regime's age to their coefficients."""

_SPREADING = 15.0
"""About the most years over which a rate keeps spreading."""
FAR = 1e5
"""The years after which any process counts as being in its long run."""


class Purpose(NamedTuple):
    """What a basis is wanted for."""

    time: Scalar
    """The model's clock at the first date."""
    horizon: Scalar
    """The years from then to the last date."""
    starts: tuple[Float[Array, " points"], ...]
    """For each factor, the values at which the result will be read."""
    ages: Float[Array, " samples"]
    """A sample of those that a regime can have on the way."""
    regimes: int
    centre: Scalar
    """Today's rate, without a gradient. Powers are taken about it, so that they keep their digits."""
    discount: float = 0.0
    """Values are discounted by exp(−discount ∫ r)."""
    degree: int = 0
    """The highest power of the rate, or of its integral, that is asked for."""
    of_integral: bool = False
    of_distribution: bool = False
    expiry: Scalar | None = None
    """That of an option. Its values have a kink, so they must be held at the nodes of a grid."""
    long_run: bool = False
    """Whether the first date lies in the long run."""

    @property
    def of_option(self) -> bool:
        return self.expiry is not None

    def focused(self, axis: Axis, start: Floats) -> Axis:
        """An early expiry needs nodes near the start, and the bonds after it are smooth enough to spare them."""
        if self.expiry is None:
            return axis
        share = jnp.sqrt(self.expiry / jnp.clip(self.horizon, 1e-3, _SPREADING))
        return axis.around(start, jnp.where(self.expiry > 0, jnp.clip(share, 0.05, 1), 1))


class Basis(abc.ABC):
    """An exponent or a series, which is carried exactly over any time within a regime, or a grid, which is stepped."""

    tolerance: ClassVar[float] = 1e-6
    """The relative error to which answers are refined outside `jit`."""
    passes: ClassVar[int] = 2
    """The solves behind an answer and its error: 1 if it is exact, and 4 if it is extrapolated."""
    has_leeway: ClassVar[bool] = False
    """Whether higher moments may have more error than the mean."""
    refinements: ClassVar[tuple[float, ...]] = (1, 1.5, 2.25, 3.4)
    stretches: ClassVar[int] = 1
    """The calls of a solver's `between` that the time to an option's expiry is cut into."""

    @property
    def lattice(self) -> tuple[int, ...]:
        """For values at nodes, the last axes of those, along which shocks move the factors."""
        return (len(self.one()),)

    def solver(
        self, chain: Any, process: Any, node: Any, fineness: Any, lag: Scalar | None, is_brief: bool
    ) -> "Solver":
        """It asks the chain for the kind of solver that suits it. The arguments are those of `Chain.renewal`."""
        return chain.stepping(process, self, node, fineness)

    def solver_errors(self, chain: Any, process: Any) -> tuple[Scalar | float, Scalar | float]:
        """What a coarser solve would not show: the relative error of rounding, and `Estimate.distrust`."""
        return 0.0, 0.0

    @abc.abstractmethod
    def one(self) -> Float[Array, " size"]:
        """The coefficients of the constant 1 at the last date."""

    @abc.abstractmethod
    def read(self, values: Float[Array, "... size"], remaining: Scalar) -> Floats:
        """At the purpose's starts, with a last axis for each factor, so many years before the last date."""

    def times_rate(self, values: Values, centre: Scalar) -> Values:
        """Multiplied by r − centre. A basis for moments of the rate has this."""
        raise TypeError(f"{type(self).__name__} does not hold powers of the rate.")

    def up_to(self, degree: int) -> Self:
        """Its first functions, if fewer are enough for these powers of the rate."""
        return self

    def integrals(self) -> Float[Array, "powers size"]:
        """The coefficients of I and perhaps I², for I = ∫ (r − centre). A basis for the integral has this."""
        raise TypeError(f"{type(self).__name__} does not hold the integral of the rate.")

    def fault(self) -> Any:
        """Anything wrong with the process itself, as an object whose `require_none()` raises or is false."""
        return None

    def is_certain(self) -> Bool[Array, ""] | bool:
        """Whether the process is known to have no volatility at all."""
        return False

    def has_moment(self, order: Int[Array, "..."] | int) -> Bool[Array, "..."] | bool:
        return True


class ExactBasis(Basis):
    is_steady: ClassVar[bool] = False
    """Whether its `change` is the same however long before the last date."""
    grows: ClassVar[bool] = False
    """Whether it holds discounted values, which grow or shrink exponentially."""

    def solver(
        self, chain: Any, process: Any, node: Any, fineness: Any, lag: Scalar | None, is_brief: bool
    ) -> "Solver":
        return chain.renewal(process, self, node, fineness, lag, is_brief)

    def solver_errors(self, chain: Any, process: Any) -> tuple[Scalar | float, Scalar | float]:
        return chain.rounding(process), 0.0

    @abc.abstractmethod
    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        """Over periods that begin at this age, and `remaining` years before the last date.

        The others broadcast to the shape of `length`, whose last axis is that of the points.
        """

    def kinks(self, jumps: Float[Array, " jumps"]) -> Float[Array, " kinks"]:
        """The ascending times before the last date at which values bend, if coefficients jump at these ages."""
        return jumps

    def growth(self, remaining: Float[Array, " times"], shares: Floats) -> Float[Array, "times regimes"]:
        """Roughly the rate at which each regime makes values grow, if regimes take these shares of the time."""
        return jnp.zeros((len(remaining), len(shares)))


class Solver(Protocol):
    """Takes values back across the switches of a chain of regimes."""

    def back(
        self, final: Final, start: Time, lengths: Float[Array, " lengths"], ages: Ages
    ) -> Float[Array, "functions lengths ages regimes size"]:
        """The values, `start` years after the node, of `final` at each length of time after that."""
        ...

    def expect(self, final: Final, t: Time, combine: Callable[[Float[Array, " functions"]], Floats]) -> Floats:
        """A combination of the values at the node of `final` at each time, with the shape of `t` first."""
        ...


def at_any_age(values: Float[Array, "functions #regimes size"]) -> Final:
    return lambda ages: jnp.broadcast_to(values[:, None], (len(values), *ages.shape, values.shape[-1]))
