"""A diffusion whose coefficients follow a semi-Markov chain of regimes."""

import dataclasses
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .._core.arguments import (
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
from .._core.domains import NON_NEGATIVE, PROBABILITIES, Domain
from .._core.parameters import parameters, within
from .._laws.base import DURATION_DOMAINS, AbstractDuration
from .._laws.durations import Exponential
from .._laws.first_wait import OLDEST, UNREACHED
from .._numerics.draws import Draws
from .._numerics.grids import Rule, Rules, refined, rule
from .._numerics.special import Time
from . import semi_markov_answers as answers
from .affine import AbstractAffine
from .base import AbstractModel, Moments, reverts
from .regime_chain import Chain
from .regime_expectations import Process
from .regimes import NO_GRADIENT, as_probabilities, as_transitions, reordered, require_shapes
from .semi_markov_paths import Stays, Switching
from .simulation import Records, Run

_ADVICE = (
    "Durations that are nearly constant, a speed near zero over a long time, a large sigma and coefficients "
    "that are not smooth are the usual causes. Ask about earlier times, or pass a higher resolution."
)
_MOMENT_GRID, _PRICE_GRID = (32, 48), (18, 32)
"""Nodes and points in time. A price is smoother than a moment, and its basis is larger."""
_EXPONENTIALS, _PARTS = 10, 32
_MOST_UNKNOWNS = 6000
_FOREVER = 1e9


class SemiMarkov(AbstractModel):
    """dr = drift(regime, age, r) dt + volatility(regime, age, r) dW (D'Amico, Manca and Salvi).

    `dynamics` is a `Vasicek`, `CIR` or `HullWhite` whose parameters hold one value per regime, or one
    for all. Coefficients that depend on time run on the regime's age, and the rate is continuous across
    switches. From regime i the next is k with probability `transitions[i, k]`, after a wait from
    `duration`, whose parameters are numbers, or vectors by i, or matrices by [i, k]. A move from a
    regime to itself resets the age.

    `regime` is today's index, or a vector of probabilities, and `age` the years that it has lasted.
    Answers come from renewal equations, on a grid that `resolution` refines.
    """

    dynamics: AbstractAffine
    duration: AbstractDuration
    transitions: Floats = within(PROBABILITIES)
    regime: Floats = within(PROBABILITIES.but(free=False))
    age: Floats = within(NON_NEGATIVE.but(free=False))
    resolution: int = eqx.field(static=True, kw_only=True)

    _records = ("rates", "discount", "regimes", "ages")

    def __init__(
        self,
        *,
        dynamics: AbstractAffine,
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
    def from_generator(cls, *, dynamics: AbstractAffine, generator: Numbers, regime: Numbers = 0) -> Self:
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
        return cls(dynamics=dynamics, duration=duration, transitions=transitions, regime=regime)

    def _check_structure(self) -> None:
        if not isinstance(self.dynamics, AbstractAffine):
            raise TypeError(f"dynamics must be a Vasicek, CIR or HullWhite, not {type(self.dynamics).__name__}.")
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

    @property
    def _is_markov(self) -> bool:
        memoryless = isinstance(self.duration, Exponential) and self.duration.mean.ndim < 2
        return memoryless and self.dynamics._is_constant()

    def _chain(self) -> Chain:
        return Chain.of(self.transitions, self.duration, self.dynamics._jumps())

    def _start(self) -> tuple[Floats, Floats]:
        """The probability and the age of each regime."""
        return self.regime / self.regime.sum(), jnp.broadcast_to(self.age, self.regime.shape)

    def _on_grid(self, answer: Callable[..., Any], *arguments: Any, size: int, priced: bool | None = None) -> PyTree:
        """`size` is that of the basis; a question about prices gives the measure as `priced`, and gets a basis too."""
        nodes, points = _MOMENT_GRID if priced is None else _PRICE_GRID

        def solve(rules: Rules) -> tuple[PyTree, PyTree]:
            basis = () if priced is None else (rules(nodes=_EXPONENTIALS + 4 * self._is_markov),)
            grids = rules(nodes=nodes, points=points), rules(points=_PARTS * self._dynamics_resolution)
            return _answer(self, answer, grids, bool(priced), (*basis, *arguments))

        def affordable(factor: float) -> bool:
            fineness = factor * self.resolution
            unknowns = len(self.regime) * size * (1 if priced is None else fineness)
            return self._is_markov or unknowns * (len(self.dynamics._jumps()) + 1) * nodes * fineness <= _MOST_UNKNOWNS

        factors = [1, *filter(affordable, (1.5, 2.25, 3.4) if priced is not None else (2, 4, 8))]
        return refined(solve, self.resolution, _ADVICE, factors)

    @property
    def _dynamics_resolution(self) -> int:
        return getattr(self.dynamics, "resolution", 1)

    def _rate_today(self) -> Floats:
        return self.dynamics.r0

    def _rate_moment(self, t: Time, order: int) -> Floats:
        return self._on_grid(answers.rate_moment, t, order, size=order + 1)

    def _moments(self, t: Time) -> Moments:
        return self._on_grid(answers.moments, t, size=5)

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self._on_grid(answers.second_moments, t, lag, size=6)[0]

    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        return self._on_grid(answers.second_moments, t, lag, size=6)[1]

    def _integral_mean(self, horizon: Floats) -> Floats:
        return self._on_grid(answers.integral_moments, horizon, size=6)[0]

    def _integral_variance(self, horizon: Floats) -> Floats:
        return self._on_grid(answers.integral_moments, horizon, size=6)[1]

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self._on_grid(answers.log_discount, maturity, order, size=_EXPONENTIALS, priced=risk_neutral)

    def _forward_rate(self, t: Floats) -> Floats:
        return self._on_grid(answers.forward_rate, t, size=_EXPONENTIALS, priced=True)

    def _regime_probabilities(self, t: Time) -> Floats:
        return self._on_grid(answers.regime_probabilities, t, size=1)

    def _prepare(self, run: Run) -> Switching:
        parts = math.ceil(8 * run.dt) * self.resolution * self._dynamics_resolution
        return _switching(self, rule(1, points=parts))

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        return prepared.sample(run, draws)


@eqx.filter_jit
def _answer(
    model: SemiMarkov, answer: Callable[..., Any], rules: tuple[Rule, Rule], risk_neutral: bool, arguments: tuple
) -> tuple[PyTree, PyTree]:
    chain, speed = model._chain(), model.dynamics._final_speed()
    pace = (0 if speed is None else abs(speed).max()) + (1 / chain.mean_stays()).max() + 0.1

    def motion(regime: Floats) -> Any:
        return model.dynamics._motion(rules[1], risk_neutral, regime)

    process = Process(chain, motion, *model._start(), rules[0], 4 / pace, model._is_markov)
    return answer(process, model.dynamics.r0, *arguments)


@eqx.filter_jit
def _switching(model: SemiMarkov, rule: Rule) -> Switching:
    chain, (regime, ages) = model._chain(), model._start()
    transitions, laws, regime, ages = no_gradient((chain.transitions, chain.laws, regime, ages), NO_GRADIENT)
    chain = chain._replace(transitions=transitions, laws=laws)
    both = jax.vmap(lambda ages: Stays.of(chain, ages))(jnp.stack([ages, 0 * ages]))
    first, later = (jax.tree.map(operator.itemgetter(index), both) for index in (0, 1))
    return Switching(model.dynamics, model.dynamics._draw_table(len(regime)), rule, regime, ages, first, later)


@eqx.filter_jit
def _reaches_age(transitions: Floats, duration: AbstractDuration, regime: Floats, age: Floats) -> Floats:
    reach = Chain.of(transitions, duration, jnp.zeros(0)).given_age(jnp.broadcast_to(age, regime.shape))[0]
    return (reach > OLDEST) | (regime == 0)
