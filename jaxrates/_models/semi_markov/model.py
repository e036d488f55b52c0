"""A diffusion whose coefficients follow a semi-Markov chain of regimes."""

import dataclasses
import operator
from collections.abc import Callable, Iterator
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import (
    Condition,
    Floats,
    Numbers,
    as_floats,
    is_traced,
    nan_unless,
    no_gradient,
    on_host,
    require,
    show,
    whole_number,
)
from ..._core.domains import NON_NEGATIVE, PROBABILITIES, Domain
from ..._core.parameters import parameters, within
from ..._laws.base import DURATION_DOMAINS, AbstractDuration
from ..._laws.durations import Exponential
from ..._laws.first_wait import OLDEST, UNREACHED
from ..._numerics.draws import Draws
from ..._numerics.grids import Rule, rule
from ..._numerics.special import Time
from ..affine.gaussian import AbstractGaussian
from ..base import reverts
from ..diffusions.answers import GridAnswers
from ..diffusions.one_factor import Diffusion
from ..dynamics import AbstractDynamics
from ..regimes import NO_GRADIENT, Filtered, as_probabilities, as_transitions, reordered, require_shapes
from ..simulation.curve_table import CurveTable
from ..simulation.run import Records, Run
from ..solved import AbstractSolved, Answers
from .answers import RenewalAnswers
from .chain import Chain, Regimes
from .filters import ageing_filter, markov_filter
from .linear_paths import sample_linear
from .paths import Stays, Switching
from .switching_diffusion import SwitchingDiffusion

_FOREVER = 1e9
_LONGEST_HISTORY = 4000
"""The cost of the filter over ages grows with its square."""


class SemiMarkov(AbstractSolved):
    """dr = drift(regime, age, r) dt + volatility(regime, age, r) dW (D'Amico, Manca and Salvi).

    `dynamics` is a `Vasicek`, `CIR`, `HullWhite` or `Diffusion` whose parameters hold one value per regime,
    or one for all. Coefficients that depend on time run on the regime's age, and the rate is continuous
    across switches. From regime i the next is k with probability `transitions[i, k]`, after a wait from
    `duration`, whose parameters are numbers, or vectors by i, or matrices by [i, k]. A move from a
    regime to itself resets the age.

    `regime` is today's index, or a vector of probabilities, and `age` the years that it has lasted.
    Answers come from renewal equations, or for a `Diffusion` from finite differences, on a grid that
    `resolution` refines.
    """

    dynamics: AbstractDynamics
    duration: AbstractDuration
    transitions: Floats = within(PROBABILITIES)
    regime: Floats = within(PROBABILITIES.but(free=False))
    age: Floats = within(NON_NEGATIVE.but(free=False))
    resolution: int = eqx.field(static=True, kw_only=True)

    _records = ("rates", "discount", "regimes", "ages")

    def __init__(
        self,
        *,
        dynamics: AbstractDynamics,
        duration: AbstractDuration,
        transitions: Numbers,
        regime: Numbers = 0,
        age: Numbers = 0.0,
        resolution: int = 1,
    ) -> None:
        self.dynamics = dynamics
        self.duration = duration
        self.transitions = as_transitions("transitions", transitions)
        self.regime = as_probabilities(regime, len(self.transitions))
        self.age = as_floats("age", age)
        self.resolution = whole_number("resolution", resolution, least=1)

    @classmethod
    def from_generator(
        cls, *, dynamics: AbstractDynamics, generator: Numbers, regime: Numbers = 0, resolution: int = 1
    ) -> Self:
        """The Markov chain with these rates of switching, per year. A regime that is never left lasts 1e9 years."""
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
        if not isinstance(self.dynamics, AbstractDynamics):
            raise TypeError(
                f"dynamics must be a Vasicek, CIR, HullWhite or Diffusion, not {type(self.dynamics).__name__}."
            )
        if not isinstance(self.duration, AbstractDuration):
            raise TypeError(f"duration must be a duration law, such as Weibull, not {self.duration!r}.")
        count = len(as_transitions("transitions", self.transitions))
        self.dynamics._check_structure()
        shapes = {f"dynamics.{name}": shape for name, shape in self.dynamics._regime_shapes().items()}
        require_shapes(count, shapes | {"age": jnp.shape(self.age)}, (0, 1))
        require_shapes(count, {f"duration.{own.path}": own.value.shape for own in parameters(self.duration)}, (0, 1, 2))
        require_shapes(count, {"regime": jnp.shape(self.regime)}, (1,))

    def _domains(self) -> dict[str, Domain]:
        return DURATION_DOMAINS

    def _conditions(self) -> Iterator[Condition]:
        if is_traced(self.age) or np.asarray(self.age).any():
            with jax.ensure_compile_time_eval():
                reached = _reaches_age(self.transitions, self.duration, self.regime, self.age)
            yield reached, f"age={show(self.age)} {UNREACHED}"

    def _long_run_conditions(self) -> Iterator[Condition]:
        if (speed := self.dynamics._final_speed()) is not None:
            yield reverts(speed)

    def _refined(self) -> Self:
        # The cost grows with the sixth power of the resolution, so it is not doubled.
        return dataclasses.replace(self, resolution=self.resolution + 1)

    def _regime_levels(self) -> Floats | None:
        return self.dynamics._levels()

    def _reordered(self, order: Any) -> Self:
        by_regime = reordered((self.duration, self.transitions, self.regime, self.age), order)
        return eqx.tree_at(
            lambda model: (model.dynamics, model.duration, model.transitions, model.regime, model.age),
            self,
            (self.dynamics._reordered(order), *by_regime),
        )

    def _regimes(self) -> Regimes:
        return Regimes(self.transitions, self.duration, self.regime, self.age)

    def _answers(self) -> Answers:
        if isinstance(self.dynamics, Diffusion):
            return GridAnswers(SwitchingDiffusion(self.dynamics, self._regimes(), self.resolution))
        return self._renewal()

    def _renewal(self) -> RenewalAnswers:
        return RenewalAnswers(self.dynamics, self._regimes(), self.resolution)

    def _rate_today(self) -> Floats:
        return self.dynamics.r0

    def _regime_probabilities(self, t: Time) -> Floats:
        return self._renewal().regime_probabilities(t)

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        if isinstance(self.dynamics, Diffusion):
            self._cannot("yield curves along its paths yet when its dynamics are a Diffusion. Leave out tenors")
        return self._renewal().curve_table(run, maturities)

    def _log_densities(self, before: Floats, after: Floats, dt: float) -> Floats:
        return jnp.broadcast_to(self.dynamics._log_densities(before, after, dt), (len(before), len(self.regime)))

    def _check_history(self, rates: np.ndarray, when: Callable[[int], str]) -> None:
        self.dynamics._check_history(rates, when)
        if len(rates) > _LONGEST_HISTORY and not self._regimes().is_memoryless():
            raise ValueError(
                f"The history has {len(rates):,} rates, and a filter over ages takes at most {_LONGEST_HISTORY:,}. "
                "Use a longer step, or Exponential durations."
            )

    def _filter(self, log_densities: Floats, dt: float) -> Filtered:
        run = markov_filter if self._regimes().is_memoryless() else ageing_filter
        return run(self._regimes().chain(jnp.zeros(0)), log_densities, dt)

    def _restarted(self, rate: Floats, filtered: Filtered) -> Self:
        dynamics = self.dynamics._restarted(rate, filtered)
        return dataclasses.replace(self, dynamics=dynamics, regime=filtered.following, age=filtered.ages)

    def _prepare(self, run: Run) -> Switching:
        answers = self._answers()
        valid = answers.check(run) if isinstance(answers, GridAnswers) else True
        switching = _switching(self, rule(1, points=self.dynamics._parts_of_step(run.dt) * self.resolution))
        return switching._replace(dynamics=nan_unless(valid, switching.dynamics))

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        if isinstance(self.dynamics, AbstractGaussian) and self.dynamics._is_constant():
            return sample_linear(prepared, run, draws)
        return prepared.sample(run, draws)


@eqx.filter_jit
def _switching(model: SemiMarkov, rule: Rule) -> Switching:
    chain, (regime, ages) = model._regimes().chain(model.dynamics._jumps()), model._regimes().start()
    transitions, laws, regime, ages = no_gradient((chain.transitions, chain.laws, regime, ages), NO_GRADIENT)
    chain = chain._replace(transitions=transitions, laws=laws)
    both = jax.vmap(lambda ages: Stays.of(chain, ages))(jnp.stack([ages, 0 * ages]))
    first, later = (jax.tree.map(operator.itemgetter(index), both) for index in (0, 1))
    return Switching(model.dynamics, model.dynamics._draw_table(len(regime)), rule, regime, ages, first, later)


@eqx.filter_jit
def _reaches_age(transitions: Floats, duration: AbstractDuration, regime: Floats, age: Floats) -> Floats:
    reach = Chain.of(transitions, duration, jnp.zeros(0)).given_age(jnp.broadcast_to(age, regime.shape))[0]
    return (reach > OLDEST) | (regime == 0)
