"""What the engines ask of a process: how its factors move within one regime, and the rate that they give."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, NoReturn, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from .._core.arguments import Condition, Floats, Scalar, on_host
from .._core.parameters import Record
from .._numerics.axes import Axis
from .._numerics.draws import Draws
from .._numerics.grids import Fineness
from .._numerics.linear import small_product
from .paths.run import Run
from .values.basis import Basis, Purpose

Factors: TypeAlias = tuple[Floats, ...]
"""An array for each factor."""
Shocks: TypeAlias = tuple[Floats, ...]

STREAMS = 8
"""The most streams of random numbers that the shocks of a step may take."""


class Unanswered(NotImplementedError):
    """Its text is what the model does not give."""


def cannot(what: str) -> NoReturn:
    raise Unanswered(what)


class Period(NamedTuple):
    age: Floats
    length: Floats


class StepLaw(NamedTuple):
    """Given the factors x, those after a step have the mean decay · x + pull, by regime."""

    decay: Float[Array, "factors factors"]
    pull: Float[Array, "#regimes factors"]
    covariance: Float[Array, "#regimes factors factors"]
    growth: Scalar | None = None
    """For a rate that is never negative: what each unit of it adds to the variance."""

    def after(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        spread = small_product(small_product(self.decay, covariances), self.decay.T) + self.covariance
        spread += 0 if self.growth is None else self.growth * means[..., None]
        return small_product(means, self.decay.T) + self.pull, spread

    def within_range(self, means: Floats) -> Floats:
        return means if self.growth is None else jnp.maximum(means, 0)


class Process(Record):
    """A parameter holds one number, or one for each regime.

    Coefficients that vary in time run on the regime's age. That of a model without regimes is its clock.
    """

    risk_neutral: bool = eqx.field(static=True, default=False, kw_only=True)
    regime: Int[Array, "..."] | None = eqx.field(default=None, kw_only=True)
    """That of each element of the arrays that methods get. Without it, regimes lie along their last axis."""

    advice: ClassVar[str] = "Pass a higher resolution, or ask about fewer years."
    """What to do about a grid that is too coarse."""
    records: ClassVar[tuple[str, ...]] = ("rates", "discount")
    is_free_of_arbitrage: ClassVar[bool] = True
    """If not, it has no risk-neutral paths, and its discount factor rolls a bill as long as the step."""
    curve_tolerance: ClassVar[float] = 1e-4
    """The error that a table of curves may have: 0.1 basis points."""
    statistics: ClassVar[tuple[str, ...]] = ("mean", "std", "volatility")
    """Those that determine its parameters, which a fit matches by default."""

    def under(self, risk_neutral: bool) -> Self:
        return self if risk_neutral == self.risk_neutral else dataclasses.replace(self, risk_neutral=risk_neutral)

    def in_regime(self, regime: Int[Array, "..."]) -> Self:
        return dataclasses.replace(self, regime=regime)

    def rate(self, factors: Factors) -> Floats:
        return factors[0]

    @property
    def is_constant(self) -> bool:
        """Whether no coefficient varies in time."""
        return True

    @property
    def is_smooth_in_time(self) -> bool:
        """Whether curves may be interpolated between a few dates and maturities, each of which is costly."""
        return False

    def jumps(self) -> Float[Array, " jumps"]:
        """The ascending times at which a coefficient jumps."""
        return jnp.zeros(0)

    def long_run_conditions(self) -> Iterator[Condition]:
        """What must hold for the rate to settle into a law."""
        yield from ()

    def levels(self) -> Floats | None:
        """What each regime reverts to, if that is one number. A fit sorts regimes by it."""
        return None

    def lowest_yield(self) -> Scalar | float | None:
        """The floor under the curves of a process that has `step_laws`, if there is one."""
        return None

    def log_shift(self) -> Scalar | None:
        """The c for which the process describes ln(r + c), if it describes a logarithm."""
        return None

    # For the engine of paths.

    @property
    def is_linear(self) -> bool:
        """Whether, given its shocks, `advance` is a linear map of the factors that does not depend on the age."""
        return False

    def for_paths(self, run: Run, purpose: Callable[[], Purpose]) -> Self:
        """With any tables that its draws need. It is called once for all paths, and raises if they cannot be drawn."""
        return self

    def transition(self, age: Floats, length: Floats) -> PyTree:
        """What a step has in common for all factors and all shocks. Paths that share a step compute it once."""
        return Period(age, length)

    @eqx.filter_jit
    def transitions(self, time: Scalar, run: Run, resolution: int) -> PyTree:
        """Those of all the steps of a run without regimes, from this time on."""
        return self.transition(time + run.times[:-1], jnp.full(run.steps, run.dt))

    def draw(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Shocks:
        """The random numbers of `count` steps from number `start`. They serve any parameters."""
        cannot("paths")

    def advance(self, transition: Any, factors: Factors, shocks: Shocks) -> tuple[Factors, Any]:
        """The factors at the end of a step and, if the shocks were drawn to `integrate`, ∫ r over it."""
        cannot("paths")

    def shocked_factors(self, factors: int) -> int:
        """How many of so many factors a user's shocks move."""
        return factors

    def advance_by(self, transition: Any, factors: Factors, scores: Floats, shocks: Shocks) -> tuple[Factors, Any]:
        """`advance`, to the quantile of the step that the standard normal `scores` name, a row for each factor."""
        # A step that is drawn in parts shares its shock evenly between them.
        parts = [
            shock if part.ndim == 1 else jnp.broadcast_to(shock / len(part) ** 0.5, part.shape)
            for shock, part in zip(scores, shocks, strict=False)
        ]
        return self.advance(transition, factors, (*parts, *shocks[len(parts) :]))

    # For the engine of values.

    def speed(self) -> Floats | None:
        """The rate of reversion in the end, by regime, if it is known."""
        return None

    def formulas(self, has_switches: bool) -> Any:
        """A subclass of `Expectations`, if the process has formulas of its own."""
        return None

    def european_prices(self, expectations: Any, rights: Any) -> Any:
        """Their `Estimate`, if it has a quicker way than a grid."""
        return None

    @property
    def fits_on_a_grid(self) -> bool:
        """Whether its `basis` can hold any function of the factors, as a Bermudan option needs."""
        return True

    def basis(self, purpose: Purpose, fineness: Fineness) -> Basis:
        """The form in which it holds functions of the factors."""
        cannot("moments or prices")

    def basis_over(self, purpose: Purpose, fineness: Fineness, lag: Scalar) -> Basis | None:
        """One that holds the rate at one date and its change over the lag together, if it has such a basis."""
        return None

    def curve_axes(self, purpose: Purpose) -> tuple[tuple[Axis, int], ...]:
        """For each factor, the values that paths can take, and the cells that a table of curves needs there."""
        cannot("yield curves along its paths")

    def highest_rate(self, factors: Factors) -> Floats:
        """Of the rate and any that it is heading for. A table may be less accurate where this is extreme."""
        return abs(self.rate(factors))

    # For the filter.

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        """Of the rate at the end of a step, given that at its start."""
        cannot("a likelihood")

    def as_state_space(self) -> "Process":
        """The same process, in the form whose `step_laws` and curves the filter of whole curves takes."""
        return self

    def step_laws(self, length: Scalar) -> tuple[StepLaw, StepLaw]:
        """The first two moments of the long run, and of a step."""
        cannot("a likelihood of whole curves, which needs a Gaussian model with one speed in all regimes, or CIR")

    def check_history(self, rates: np.ndarray, when: Callable[[int], str]) -> None:
        """Raise if these rates can have no likelihood. `when` names the date at a position."""


def reverts(speed: Floats) -> Condition:
    return on_host(speed) > 0, "The rate has no long run unless speed is above 0. Ask about a finite time t."


def ignores_argument(function: Callable[[Any, Scalar], PyTree], process: Process) -> bool:
    """Whether `function(process, x)` is written so that it cannot depend on x, whatever the parameters."""

    # `vmap` refuses to give one result for many arguments unless that result ignores them.
    def once(process: Process) -> PyTree:
        return jax.vmap(lambda x: function(process, x), out_axes=None)(jnp.zeros(2))

    try:
        eqx.filter_eval_shape(once, process)
    except ValueError:
        return False
    return True
