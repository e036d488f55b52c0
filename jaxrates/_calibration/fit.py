"""The result of a calibration."""

import dataclasses
import functools
import math
import types
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Generic, cast

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from .._core.arguments import one_of, whole_number
from .._core.parameters import parameters
from .._core.tables import Tabular, frame_of
from .._engines.paths.run import Run
from .._engines.paths.scenarios import Scenarios, joined
from .._engines.paths.simulator import blocks, path_count
from .._limits.errors import Measured
from .._models.base import checked_system
from .._models.built_in import with_fields
from .constraints import Builder, Model
from .losses.base import AbstractLoss, Comparison, Row, likelihoods
from .losses.likelihood import LikelihoodLoss
from .summary import ROUGH_ERRORS, parameter_frame, row_of, summary_as_html, summary_of
from .uncertainty.delta import covariance_frame, delta_method
from .uncertainty.inference import Intervals, bootstrap_intervals, drawn_models, normal_intervals, repeated
from .uncertainty.standard_errors import Uncertainty


class _Deferred:
    """A field that may be given as a function, which runs when it is first read. Most fits of a batch never are."""

    def __init__(self, default: Any) -> None:
        self.default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, fit: Any, value: Any) -> None:
        vars(fit)[self.name] = value

    def __get__(self, fit: Any, owner: type | None = None) -> Any:
        if fit is None:
            return self.default
        if isinstance(value := vars(fit)[self.name], types.FunctionType):
            value = vars(fit)[self.name] = value()
        return value


def _deferred(default: Any) -> Any:
    return _Deferred(default)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Generic[Model]):
    """A fitted model, and how it was reached. `calibrate` and `fit_model` return it. Print it for a summary.

    **Attributes:**

    - `model`, `start`: the best model found, and the first.
    - `loss`: the loss of `model`.
    - `converged`, `message`: whether the search reached a minimum and, if not, why. A minimum may still miss the
        targets.
    - `stopped`: why the search stopped, or an empty text if it came to rest at a minimum.
    - `steps`, `trace`: the number of steps, and the loss at each one's trial point, with what any priors add.
    - `start_losses`: the final loss from each start, with what any priors add.
    - `free`, `on_bounds`: the paths of the parameters that could move, and of those that ended on a bound.
    - `regime_order`: if the regimes were sorted by level, regime i of `model` and of `start` was `regime_order[i]` as
        given. Otherwise `None`.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
    >>> print(fit.converged, fit.free, f"{fit.parameters['sigma']:.4f}")
    True ('speed', 'level', 'sigma') 0.0107
    """

    model: Model
    start: Model
    loss: float
    converged: bool
    message: str
    steps: int
    trace: Float[np.ndarray, " steps"]
    start_losses: Float[np.ndarray, " starts"]
    free: tuple[str, ...]
    regime_order: tuple[int, ...] | None = None
    stopped: str = dataclasses.field(default="", kw_only=True)
    on_bounds: tuple[str, ...] = _deferred(())
    _objective: AbstractLoss | None = None
    """`None` for a fit that failed."""
    _uncertainty: Uncertainty | None = _deferred(None)
    _search: Builder | None = _deferred(None)
    """The free parameters, bounds and priors, around the model that was fitted."""
    _penalty: float = 0.0
    _parameter_count: int = _deferred(0)
    _ignored: tuple[str, ...] = _deferred(())
    _about_starts: str = ""
    _unshifted: Any = None
    """Where `model` has been shifted onto a curve, the model that was fitted. The summary describes that one."""
    _last_notes: tuple[str, ...] = _deferred(())

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """All the parameters of `model`, free or not, as NumPy arrays by path."""
        return {parameter.path: np.asarray(parameter.value)[()] for parameter in parameters(self._summarised)}

    @property
    def table(self) -> list[Row]:
        """A row `(name, target, fitted, miss)` for each target.

        `miss` is on the loss's scale: relative for a moment, and in percentage points for a rate.
        """
        return [row for comparison in self._comparisons for row in comparison.rows]

    @property
    def standard_errors(self) -> dict[str, np.ndarray]:
        """By path, in natural units: infinite where the data allow any value, and NaN on a bound or where unknown."""
        if self._uncertainty is None or not self._uncertainty.is_known:
            raise ValueError(
                "This fit has no standard errors. They need a fit that did not fail, of at most 200 numbers, to a "
                "sum of MomentLoss, BondPriceLoss, OptionLoss and LikelihoodLoss."
            )
        if self._has_rough_errors:
            warnings.warn(ROUGH_ERRORS, stacklevel=2)
        return self._uncertainty.standard_errors

    @property
    def undetermined(self) -> tuple[str, ...]:
        """The parameters that could be quite different with hardly any change in the loss."""
        return self._undetermined(True)

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood of `model`, or `None` unless the loss has a `LikelihoodLoss`."""
        return self._likelihood and self._likelihood[0]

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, or `None` without a likelihood."""
        return self._likelihood and 2 * self._parameter_count - 2 * self._likelihood[0]

    @property
    def bic(self) -> float | None:
        """Schwarz's Bayesian information criterion, or `None` without a likelihood."""
        return self._likelihood and self._parameter_count * math.log(self._likelihood[1]) - 2 * self._likelihood[0]

    def covariance(self, robust: bool = False, *, lags: int = 0) -> Any:
        """The covariance of the free parameters, in natural units.

        **Arguments:**

        - `robust`: for a fit by likelihood, take White's (1982) sandwich, which holds where the model is wrong too. It
            counts the sampling error alone, and none in what priors assume.
        - `lags`: for that, the dates over which scores may be correlated (Newey and West 1987).

        **Returns:** a DataFrame with the parameters' names on both axes. As for `standard_errors`, a variance is NaN on
        a bound, and infinite where the data allow any value.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> jax.config.update("jax_enable_x64", True)
        >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
        >>> print(*(f"{fit.covariance(robust).loc['sigma', 'sigma'] ** 0.5:.4f}" for robust in (False, True)))
        0.0003 0.0005
        """
        return covariance_frame(*self._spread(robust, lags))

    def delta(self, function: Callable[[Model], Any], robust: bool = False, *, lags: int = 0) -> Measured:
        """Any function of the fitted model, with its standard error by the delta method.

        **Arguments:**

        - `function`: from a model to a number or an array, which JAX can differentiate.
        - `robust`, `lags`: as for `covariance`.

        **Returns:** its `value` and its `error`. Parameters on a bound, and today's filtered state, count as known.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> jax.config.update("jax_enable_x64", True)
        >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
        >>> half_life = fit.delta(lambda model: 0.693 / model.speed)
        >>> print(f"{half_life.value:.0f} ± {half_life.error:.0f}")
        10 ± 7
        """

        def of_fitted(model: Any) -> Any:
            return function(model if self._unshifted is None else with_fields(self.model, model=model))

        return delta_method(of_fitted, self._summarised, *self._spread(robust, lags))

    def to_pandas(self) -> Any:
        """The parameters as a table.

        **Returns:** a DataFrame with a row for each number of the model, and the columns `value`, `standard_error`,
        `start` and `note`.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> jax.config.update("jax_enable_x64", True)
        >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
        >>> print(f"{fit.to_pandas().loc['sigma', 'value']:.4f}")
        0.0107
        """
        return parameter_frame(self, True)

    def intervals(
        self, level: float = 0.95, method: str = "bootstrap", *, key: PRNGKeyArray | None = None, histories: int = 399
    ) -> Intervals:
        """Confidence intervals for the free parameters.

        **Arguments:**

        - `level`: the probability that an interval covers the truth.
        - `method`: "bootstrap" keeps the values that a test does not reject, where the test's law comes from histories
            simulated at each value. It uses the history's likelihood, also after a fit to moments. Where there is
            none, it warns and falls back on "normal": so many standard errors either side.
        - `key`, `histories`: the random key, and the number of histories for each value.

        **Returns:** by path, a pair `(lower, upper)` in natural units. An end may be infinite.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> jax.config.update("jax_enable_x64", True)
        >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
        >>> print([float(end) for end in fit.intervals()["level"]])
        [-inf, inf]
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}: write 0.95 for 95%.")
        if self._search is None or self._objective is None:
            raise ValueError(f"This fit failed, so it has no intervals. {self.message}")
        intervals: Intervals = {}
        if one_of("method", method, ("bootstrap", "normal")) == "bootstrap":
            count = whole_number("histories", histories, least=math.ceil(2 / (1 - level) - 1.001))
            key = jax.random.key(0) if key is None else key
            intervals = bootstrap_intervals(self._search, self._objective, level, key, count)
        if set(intervals) != set(self.free):
            intervals = normal_intervals(self._search.model, self.standard_errors, level) | intervals
        return {path: intervals[path] for path in self.free}

    def draws(self, key: PRNGKeyArray, count: int) -> Model:
        """Other models that the data allow.

        They follow the normal law behind `standard_errors`, within the fit's bounds. A level is drawn through its
        product with the speed, so a slow draw has an uncertain level. Parameters on a bound stay there.

        **Arguments:** a random `key`, and the `count` of models.

        **Returns:** one model whose arrays have a leading axis of that length, for `jax.vmap`.

        **Raises:** `ValueError` if the data leave a free parameter undetermined.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> jax.config.update("jax_enable_x64", True)
        >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
        >>> jax.vmap(lambda model: model.zero_rate(30))(fit.draws(jax.random.key(0), 100)).shape
        (100,)
        """
        count = whole_number("count", count, least=1)
        assert self.standard_errors and self._search is not None and self._uncertainty is not None
        drawn = drawn_models(self._summarised, self._search, self._uncertainty, key, count)
        return drawn if self._unshifted is None else with_fields(repeated(self.model, count), model=drawn)

    def simulate(
        self,
        key: PRNGKeyArray,
        *,
        paths: int,
        years: float,
        draws: int = 200,
        dt: float = 1 / 12,
        measure: str = "real_world",
        record: Sequence[str] = ("rates",),
        tenors: Sequence[float | str] = (),
        quotes: str = "zero",
    ) -> Scenarios:
        """Scenarios that carry the uncertainty of the parameters.

        **Arguments:**

        - `draws`: the number of models from `draws` that share the paths between them.
        - `key`, `paths`, `years`, `dt`, `measure`, `record`, `tenors`, `quotes`: as for a model's `simulate`.

        **Returns:** `Scenarios` in which path i has the random numbers that it has in `fit.model.simulate`.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> jax.config.update("jax_enable_x64", True)
        >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
        >>> fit.simulate(jax.random.key(0), paths=100, years=1, draws=10).rates.shape
        (100, 13)
        """
        run, paths = Run.checked(years, dt, measure, record, tenors, quotes), path_count(paths)
        count = min(whole_number("draws", draws, least=1), paths)
        models, parts = jax.device_get(self.draws(key, count)), []
        for number in range(count):
            model = jax.tree.map(lambda rows, number=number: jax.device_put(rows[number]), models)
            numbers = range(number * paths // count, (number + 1) * paths // count)
            parts += blocks(*checked_system(model), key, run, numbers, None, None)
        return joined(parts)

    def summary(self) -> str:
        """What `print` shows, and what takes a simulation: errors of moment fits, and the history among windows.

        **Returns:** a text of tables and notes.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> jax.config.update("jax_enable_x64", True)
        >>> fit = jxr.fit_model("vasicek", jxr.example_rates().history("10y"), match="likelihood")
        >>> print(fit.summary().splitlines()[4].split())
        ['Parameter', 'Start', 'Fitted', 'Std.', 'error']
        """
        return summary_of(self, True)

    def __repr__(self) -> str:
        return summary_of(self, False)

    def _repr_html_(self) -> str:
        return summary_as_html(self)

    def _spread(self, robust: bool, lags: int) -> tuple[Builder, Uncertainty]:
        assert self.standard_errors and self._search is not None and self._uncertainty is not None
        if whole_number("lags", lags, least=0, most=10_000) and not robust:
            raise ValueError("lags belong to robust errors. Set robust=True, or leave them out.")
        return self._search, self._uncertainty.robust(lags) if robust else self._uncertainty

    @property
    def _has_rough_errors(self) -> bool:
        """A likelihood's Hessian is a difference of gradients, which keeps under half their digits."""
        known = self._uncertainty and self._uncertainty.jacobian
        return (
            known is not None
            and known.dtype == np.float32
            and bool(self._objective and self._objective._observations())
        )

    @property
    def _summarised(self) -> Any:
        return self.model if self._unshifted is None else self._unshifted

    @functools.cached_property
    def _comparisons(self) -> list[Comparison]:
        return [] if self._objective is None else self._objective._compare(self._summarised)

    @functools.cached_property
    def _likelihood(self) -> tuple[float, float] | None:
        """Its logarithm, and the number of observations."""
        if self._objective is None or not (terms := likelihoods(self._objective)):
            return None
        logs = (cast(LikelihoodLoss, term).log_likelihood(self._summarised) for _, term, _ in terms)
        return sum(map(float, logs)), sum(term[2] for term in terms)

    def _undetermined(self, in_full: bool) -> tuple[str, ...]:
        return () if self._uncertainty is None else self._uncertainty.undetermined(in_full)


class Fits(list, Tabular):
    """A list of fits."""

    def to_pandas(self) -> Any:
        """A row for each, with its status, its criteria and its free parameters."""
        return frame_of(({"fit": number} | row_of(fit) for number, fit in enumerate(self)), "fit")
