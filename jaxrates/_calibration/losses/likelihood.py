"""The likelihood of a history or of a panel, and what it says about regimes and factors."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.arguments import Floats, Numbers, Scalar, Validity, as_floats, nan_unless, on_host, require
from ..._core.domains import NON_NEGATIVE, PROBABILITIES
from ..._core.parameters import checked
from ..._engines.filter import NEVER
from ..._engines.node import Node
from ..._market.history import History
from ..._market.panel import Panel
from ..._models.base import AbstractModel, system_of
from ..._models.built_in import starting_from, with_fields
from ..._models.questions import finite
from ..._models.regimes import as_probabilities, require_shapes
from ..._numerics.compiling import compiled
from ..constraints import Model
from .base import AbstractLoss, Comparison
from .curve_likelihood import CurveLikelihood
from .curve_moments import CurveMoments
from .observations import Observations
from .rate_likelihood import RateLikelihood
from .windows import Ranks

_IMPOSSIBLE = (
    "The model gives this history no finite likelihood. Every sigma must be above zero, and every rate within its "
    "reach."
)


class LikelihoodLoss(AbstractLoss):
    """The negative log-likelihood per observation, of a history of the rate or of whole curves.

    That of a `History` is of each rate given the one before, over the steps that it marks as `counted`. Every model of
    one factor has it but `FittedToCurve` and those that depend on time. From two coefficients it is approximate.

    That of a `Panel` takes each quote for the model's yield plus an independent normal error. `GaussianFactors`,
    `Vasicek`, a constant `HullWhite`, `SemiMarkov` over those with one speed, `Floored`, `Transformed` and `CIR`
    have it.

    **Arguments:**

    - `history`: a `History` or a `Panel`.
    - `weights`: a number for each step of a history or date of a panel, by which its log density is multiplied.
    - `correct_averaging`: take the data for averages, and allow for how little those move. By default it does so if
        you said that a history holds averages.
    - `first_regime`: the regime at the first date, as an index or as probabilities. By default it has its long-run
        law or, if some regime is left for good or cannot be reached, all are equally likely.
    - `error`: the standard deviation of the errors in a panel's quotes, as a decimal. By default it is fitted.

    **Example:**

    >>> import jaxrates as jxr
    >>> loss = jxr.LikelihoodLoss(jxr.History(rates=[0.03, 0.04, 0.035], dt=1))
    >>> print(f"{loss.log_likelihood(jxr.Vasicek(r0=0.03, speed=0.0, level=0.0, sigma=0.01)):.3f}")
    6.747
    """

    _data: RateLikelihood | CurveLikelihood
    _first_regime: Floats | None

    _uses_history = _is_likelihood = True

    def __init__(
        self,
        history: History | Panel,
        *,
        weights: Numbers | None = None,
        correct_averaging: bool | None = None,
        first_regime: Numbers | None = None,
        error: float | None = None,
    ) -> None:
        if isinstance(history, Panel):
            self._data = CurveLikelihood(history, weights, correct_averaging, error)
        elif error is None:
            self._data = RateLikelihood(history, weights, correct_averaging)
        else:
            raise ValueError("error describes the quotes of a Panel. The rates of a History count as exact.")
        self._first_regime = None if first_regime is None else as_floats("first_regime", first_regime)

    def log_likelihood(self, model: AbstractModel) -> Scalar:
        """The log-likelihood: the sum over all observed steps of a history, or over all dates of a panel.

        **Arguments:**

        - `model`: any that has a likelihood of these data.

        **Returns:** one number. Densities are those of decimal rates.

        **Raises:** `ValueError` if the model cannot have produced the data, and `NotImplementedError` if it has no
        likelihood.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> loss = jxr.LikelihoodLoss(jxr.History(rates=[0.03, 0.028, 0.035, 0.06], dt=1))
        >>> print(f"{loss.log_likelihood(model):.2f}")
        7.92
        """
        self._check(model)
        return self._ask(self._data.total, model)[0]

    def filtered(self, model: AbstractModel) -> Float[Array, "steps regimes"]:
        """The probability of each regime in each step, or on each date of a panel, given the data up to then.

        **Arguments:**

        - `model`: any that has a likelihood of these data.

        **Returns:** probabilities of shape `(steps, regimes)`. For `RandomizedRegimes`, column n is the probability
        that the level has held for n earlier steps of the history.

        **Raises:** what `log_likelihood` does.

        **Example:**

        >>> import jaxrates as jxr
        >>> dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.02, 0.06], sigma=[0.005, 0.02])
        >>> model = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([6, 2]), transitions=[[0, 1], [1, 0]])
        >>> loss = jxr.LikelihoodLoss(jxr.History(rates=[0.03, 0.028, 0.035, 0.06], dt=1))
        >>> print(loss.filtered(model)[:, 1].round(2))
        [0.08 0.34 1.  ]
        """
        self._check(model)
        return self._ask(self._data.filtered, model)[1]

    def smoothed(self, model: AbstractModel) -> Float[Array, "steps regimes"]:
        """The probability of each regime in each step, or on each date of a panel, given all the data.

        **Arguments:**

        - `model`: any that has a likelihood of these data.

        **Returns:** probabilities in the shape of `filtered`.

        **Raises:** what `log_likelihood` does.

        **Example:**

        >>> import jaxrates as jxr
        >>> dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.02, 0.06], sigma=[0.005, 0.02])
        >>> model = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([6, 2]), transitions=[[0, 1], [1, 0]])
        >>> loss = jxr.LikelihoodLoss(jxr.History(rates=[0.03, 0.028, 0.035, 0.06], dt=1))
        >>> print(*(f"{probability:.2f}" for probability in loss.smoothed(model)[:, 1]))
        0.18 0.67 1.00
        """
        self._check(model)
        return self._ask(self._data.smoothed, model)[1]

    def at_last_date(self, model: Model) -> Model:
        """The model moved to the end of the data, so that its scenarios go on from today.

        **Arguments:**

        - `model`: any that has a likelihood of these data.

        **Returns:** `model` from the last rate or the last filtered factors, with the law of its regime, age and random
        level. `QuadraticRegimes` starts in its likeliest regime, since each has a state of its own for that rate.

        **Raises:** what `log_likelihood` does.

        **Example:**

        >>> import jaxrates as jxr
        >>> dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.02, 0.06], sigma=[0.005, 0.02])
        >>> model = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([6, 2]), transitions=[[0, 1], [1, 0]])
        >>> loss = jxr.LikelihoodLoss(jxr.History(rates=[0.03, 0.028, 0.035, 0.06], dt=1))
        >>> today = loss.at_last_date(model)
        >>> print(f"{today.dynamics.r0:.3f}", today.regime.round(2))
        0.060 [0.39 0.61]
        """
        self._check(model)
        return starting_from(model, self._ask(self._data.last_node, model)[1])

    def fitted_yields(self, model: AbstractModel) -> Float[Array, "dates tenors"]:
        """The model's yields at each date's filtered factors.

        **Arguments:**

        - `model`: any that has a likelihood of these data.

        **Returns:** decimal yields in the panel's shape and convention, with no gaps.

        **Raises:** `TypeError` if the loss is of a `History`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> loss = jxr.LikelihoodLoss(jxr.example_rates().panel(["2y", "10y"], start=2018))
        >>> loss.fitted_yields(model).shape
        (12, 2)
        """
        return self._explained(model).yields

    def measurement_error(self, model: AbstractModel) -> Scalar:
        """The size of the errors in the panel's quotes that suits a model best.

        **Arguments:**

        - `model`: any that has a likelihood of these data.

        **Returns:** their standard deviation, as a decimal rate.

        **Raises:** `TypeError` if the loss is of a `History`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> loss = jxr.LikelihoodLoss(jxr.example_rates().panel(["2y", "10y"], start=2018))
        >>> print(f"{loss.measurement_error(model):.3f}")
        0.002
        """
        return self._explained(model).error

    def term_premia(self, model: AbstractModel, maturities: Numbers) -> Float[Array, "dates ..."]:
        """The model's `term_premium` on every date of the panel, at that date's filtered factors and regime.

        **Arguments:**

        - `model`: any that has a likelihood of these data.
        - `maturities`: years.

        **Returns:** decimal rates, with the dates on a first axis and then the shape of `maturities`.

        **Raises:** `TypeError` if the loss is of a `History`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01, risk_premium=0.2)
        >>> loss = jxr.LikelihoodLoss(jxr.example_rates().panel(["2y", "10y"], start=2018))
        >>> print(f"{loss.term_premia(model, [2, 10])[-1, 1]:.4f}")
        0.0065
        """
        nodes, years = self._explained(model).filtered.node, as_floats("maturities", maturities)
        valid = require(NON_NEGATIVE.conditions("maturities", years))
        return finite(nan_unless(valid, _term_premia(checked(model)[0], nodes, years)), "term_premia")

    def _explained(self, model: AbstractModel) -> Any:
        if not isinstance(self._data, CurveLikelihood):
            raise TypeError("Only the likelihood of a Panel has fitted yields, term premia and a measurement error.")
        self._check(model)
        return self._ask(self._data.explained, model)[1]

    def _ask(self, question: Any, model: AbstractModel) -> Any:
        model, valid = checked(model)
        answers = question(model, self._first(model))
        valid &= self._check_first(model)
        return nan_unless(valid & require([(abs(on_host(answers[0])) < -NEVER / 1e6, _IMPOSSIBLE)]), answers)

    def _first(self, model: AbstractModel) -> Floats | None:
        given = self._first_regime
        return None if given is None else as_probabilities(given, system_of(model).chain.regimes)

    def _value(self, model: AbstractModel) -> Scalar:
        total, penalty = map(on_host, self._ask(self._data.total, model))
        return (penalty - total) / self._observations()

    def _check(self, model: AbstractModel) -> None:
        self._data._check(model)
        self._check_first(model)

    def _check_first(self, model: AbstractModel) -> Validity:
        if (given := self._first(model)) is None:
            return True
        require_shapes(system_of(model).chain.regimes, {"first_regime": np.shape(given)}, (1,))
        return require(PROBABILITIES.conditions("first_regime", given))

    def _as_window(self, length: int) -> "LikelihoodLoss":
        return with_fields(self, _data=self._data._as_window(length))

    def _observations(self) -> Scalar:
        return self._data._observations()

    def _precision(self, model: AbstractModel) -> Scalar:
        return self._observations()

    def _only_history(self) -> Observations | None:
        return self._data._only_history()

    def _also_free(self) -> tuple[str, ...]:
        return self._data._also_free()

    def _nuisances(self) -> dict[str, Scalar]:
        return self._data._nuisances()

    def _given(self, nuisances: dict[str, Scalar]) -> "LikelihoodLoss":
        return with_fields(self, _data=self._data._given(nuisances))

    @property
    def _may_number_regimes(self) -> bool:
        return self._first_regime is not None

    def _may_be_no_fit(self, model: AbstractModel, value: Scalar) -> Any:
        return jnp.array(self._data.faults(model, self._first(model))).any()

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        return self._data.why_no_fit(model, self._first(model))

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        return self._data.compare(model, self._first(model)) if isinstance(self._data, CurveLikelihood) else []

    def _window_ranks(self, model: AbstractModel) -> list[Ranks]:
        return self._data._window_ranks(model)

    def _suspects(self) -> tuple[str, ...]:
        return self._data._suspects()

    def _highest_rate(self) -> float:
        return self._data._highest_rate()

    def _notes(self) -> list[str]:
        return self._data._notes()


@compiled
def _term_premia(model: AbstractModel, nodes: Node, maturities: Floats) -> Floats:
    return jax.vmap(lambda node: model.at(node).term_premium(maturities))(nodes)


def anchored(loss: LikelihoodLoss, tenor: float, rate: float, error: float) -> LikelihoodLoss:
    """A panel's, which also holds the yield of this tenor at the factors' long-run mean near this rate."""
    assert isinstance(loss._data, CurveLikelihood)
    return with_fields(loss, _data=loss._data.anchored(tenor, rate, error))


def with_moments(loss: LikelihoodLoss, panel: Panel) -> LikelihoodLoss:
    """An anchored one for `Transformed`, which also holds the figures of its paths near those of the panel."""
    assert isinstance(loss._data, CurveLikelihood)
    moments = CurveMoments.of(panel, np.asarray(loss._data.curves.zero_rates)[:, : len(panel.tenors)])
    return with_fields(loss, _data=with_fields(loss._data, moments=moments))


def anchored_yield(loss: LikelihoodLoss, model: AbstractModel) -> float:
    assert isinstance(loss._data, CurveLikelihood)
    return float(loss._data.long_run(model))


def at_first_date(model: Model, panel: Panel) -> Model:
    return starting_from(model, CurveLikelihood(panel, None, None, None).first_node(checked(model)[0]))
