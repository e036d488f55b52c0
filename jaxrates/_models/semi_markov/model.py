"""A diffusion whose coefficients follow a semi-Markov chain of regimes."""

from collections.abc import Iterator
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import (
    Condition,
    Floats,
    Numbers,
    as_floats,
    as_resolution,
    is_traced,
    nan_unless,
    on_host,
    require,
    show,
)
from ..._core.domains import NON_NEGATIVE, PROBABILITIES, REAL, Domain
from ..._core.parameters import parameters, within
from ..._engines.chain import SemiMarkovChain
from ..._engines.node import AgeSample, Node
from ..._engines.sojourns import Sojourns
from ..._engines.system import System
from ..._engines.values.expectations import Expectations
from ..._laws.base import DURATION_DOMAINS, AbstractDuration
from ..._laws.durations import Exponential
from ..._laws.waits import OLDEST, UNREACHED
from ..._numerics.compiling import at_once
from ..._numerics.special import ratio
from ..built_in import AbstractClocked, as_time, with_fields
from ..dynamics import AbstractDynamics
from ..regimes import as_probabilities, as_transitions, require_shapes

_FOREVER = 1e9


class SemiMarkov(AbstractClocked):
    """Dynamics whose parameters switch between regimes that age (D'Amico, Manca and Salvi).

        dr = drift(regime, age, r) dt + volatility(regime, age, r) dW

    The rate is continuous across switches, and the switches carry no risk premium. Answers come from renewal equations
    or, for a `Diffusion`, from finite differences.

    **Arguments:**

    - `dynamics`: a `Vasicek`, `CIR`, `HullWhite`, `Diffusion`, `GaussianFactors` or `AbstractDynamics` of your own,
        whose parameters hold one value per regime, or one for all. Coefficients that depend on time run on the
        regime's age.
    - `duration`: the law of the time in a regime, in years. Its parameters are numbers, vectors by regime, or matrices
        by regime and next regime.
    - `transitions`: from regime i the next is k with probability `transitions[i, k]`. A move from a regime to itself
        resets the age.
    - `regime`: today's index, or a vector of probabilities.
    - `age`: the years that today's regime has lasted: one number, or one per regime.
    - `resolution`: a whole number that refines the grid.
    - `age_spread`: a filter sets it. `age` is then a mean, and this has rows of equally likely multiples of it.
    - `time`: the years on its clock, which `at` sets.

    **Raises:** `ValueError` if the parts disagree on the number of regimes, or a row of `transitions` does not sum to
    1.

    **Example:**

    >>> import jaxrates as jxr
    >>> dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.02, 0.06], sigma=[0.005, 0.02])
    >>> model = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([6, 2]), transitions=[[0, 1], [1, 0]])
    >>> print(f"{model.zero_rate(10):.4f}")
    0.0282
    """

    dynamics: AbstractDynamics = eqx.field(kw_only=True)
    duration: AbstractDuration = within(REAL, regime_axes=2)
    transitions: Floats = within(PROBABILITIES, regime_axes=2)
    regime: Floats = within(PROBABILITIES.but(free=False), regime_axes=1)
    age: Floats = within(NON_NEGATIVE.but(free=False), regime_axes=1)
    resolution: int = eqx.field(static=True, kw_only=True)
    age_spread: Floats | None = within(NON_NEGATIVE.but(free=False), regime_axes=1, default=None, kw_only=True)

    def __init__(
        self,
        *,
        dynamics: AbstractDynamics,
        duration: AbstractDuration,
        transitions: Numbers,
        regime: Numbers = 0,
        age: Numbers = 0.0,
        resolution: int = 1,
        age_spread: Numbers | None = None,
        time: Numbers | None = None,
    ) -> None:
        self.dynamics = dynamics
        self.duration = duration
        self.transitions = as_transitions("transitions", transitions)
        self.regime = as_probabilities(regime, len(self.transitions))
        self.age = as_floats("age", age)
        self.resolution = as_resolution(resolution)
        self.age_spread = None if age_spread is None else as_floats("age_spread", age_spread)
        self.time = as_time(time)

    @classmethod
    def from_generator(
        cls, *, dynamics: AbstractDynamics, generator: Numbers, regime: Numbers = 0, resolution: int = 1
    ) -> Self:
        """The model whose regimes follow a Markov chain in continuous time.

        **Arguments:**

        - `generator`: the rates of switching per year, indexed `[from, to]`, whose rows sum to zero.
        - `dynamics`, `regime`, `resolution`: as for `SemiMarkov`.

        **Returns:** a `SemiMarkov` with exponential durations. A regime that is never left lasts 1e9 years.

        **Raises:** `ValueError` for a negative rate of switching, or a row that does not sum to zero.

        **Example:**

        >>> import jaxrates as jxr
        >>> dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.02, 0.06], sigma=[0.005, 0.02])
        >>> jxr.SemiMarkov.from_generator(dynamics=dynamics, generator=[[-0.2, 0.2], [0.5, -0.5]]).duration
        Exponential(mean=[5, 2])
        """
        rates = on_host(as_transitions("generator", generator))
        across = rates * (1 - np.eye(len(rates)))
        leaving = across.sum(-1)
        valid = require(
            [
                (across >= 0, "generator must have rates of zero or more off its diagonal."),
                (
                    abs(rates.sum(-1)) <= 1e-5 * leaving,
                    f"Each row of generator must sum to zero, not {show(rates.sum(-1))}.",
                ),
            ]
        )
        absorbing = leaving == 0
        total = leaving + absorbing / _FOREVER
        transitions = across / total[:, None] + absorbing[:, None] * np.eye(len(rates))
        duration = Exponential(mean=nan_unless(valid, 1 / total))
        return cls(dynamics=dynamics, duration=duration, transitions=transitions, regime=regime, resolution=resolution)

    def _check_structure(self) -> None:
        if isinstance(self.dynamics, type):
            raise TypeError(f"dynamics is the class {self.dynamics.__name__}. Call it with its parameters.")
        if not isinstance(self.dynamics, AbstractDynamics):
            raise TypeError(
                f"dynamics must be a Vasicek, CIR, HullWhite, Diffusion, GaussianFactors or AbstractDynamics, not "
                f"{type(self.dynamics).__name__}."
            )
        if not isinstance(self.duration, AbstractDuration):
            raise TypeError(f"duration must be a duration law, such as Weibull, not {self.duration!r}.")
        count = len(as_transitions("transitions", self.transitions))
        self.dynamics._check_structure()
        shapes = {f"dynamics.{name}": shape for name, shape in self.dynamics._regime_shapes().items()}
        require_shapes(count, shapes | {"age": jnp.shape(self.age)}, (0, 1))
        shapes = {f"duration.{parameter.path}": parameter.value.shape for parameter in parameters(self.duration)}
        require_shapes(count, shapes, (0, 1, 2))
        require_shapes(count, {"regime": jnp.shape(self.regime)}, (1,))
        require_shapes(count, {"time": jnp.shape(self._clock())}, (0,))
        if self.age_spread is not None and self.age_spread.shape[1:] != (count,):
            raise ValueError(f"age_spread needs a column for each of the {count} regimes, not {self.age_spread.shape}.")
        if self.dynamics.time is not None and not self.dynamics._process(1).is_constant:
            raise ValueError("The coefficients of dynamics run on the regime's age, so leave out their time.")

    def _domains(self) -> dict[str, Domain]:
        return DURATION_DOMAINS

    def _conditions(self) -> Iterator[Condition]:
        if is_traced(self.age) or np.asarray(self.age).any():
            reached = at_once(_reaches_age, self.transitions, self.duration, self.regime, self.age)
            yield reached, f"age={show(self.age)} {UNREACHED}"

    def _system(self) -> System:
        resolution = self.resolution * getattr(self.dynamics, "resolution", 1)
        age = self.age if self.age_spread is None else AgeSample(on_host(self.age_spread) * on_host(self.age))
        node = Node(time=self._clock(), factors=self.dynamics._factors(), regime=self.regime, age=age)
        chain = SemiMarkovChain(self.transitions, self.duration)
        process = self.dynamics._process(resolution)
        return System(process, chain, node, type(self).__name__, resolution, process.formulas(True) or Expectations)

    def _at(self, node: Node) -> Self:
        if isinstance(age := node.age, str):
            raise ValueError(f"SemiMarkov needs the node's age in years, not the law {age!r}.")
        spread = None
        if isinstance(age, AgeSample):
            age, spread = age.ages.mean(0), ratio(age.ages, age.ages.mean(0), 1.0)
        dynamics = self.dynamics._with_factors(node.factors, None)
        return with_fields(self, dynamics=dynamics, regime=node.regime, age=age, age_spread=spread, time=node.time)


@eqx.filter_jit
def _reaches_age(transitions: Floats, duration: AbstractDuration, regime: Floats, age: Floats) -> Floats:
    log_survivals = Sojourns.of(transitions, duration).given_age(jnp.broadcast_to(age, regime.shape))[0]
    return (log_survivals > OLDEST) | (regime == 0)
