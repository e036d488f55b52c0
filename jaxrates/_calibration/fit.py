"""The result of a calibration, and its summary."""

import dataclasses
import functools
import math
import textwrap
import types
import warnings
from collections.abc import Sequence
from typing import Any, Generic

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from .._core.arguments import one_of, show, whole_number
from .._core.parameters import indexed, parameters
from .._core.tables import aligned
from .._engines.paths.run import Run
from .._engines.paths.scenarios import Scenarios, joined
from .._engines.paths.simulator import blocks, path_count
from .._models.base import checked_system
from .._models.built_in import with_fields
from .._models.priors import Near
from .constraints import Builder, Model
from .losses.base import AbstractLoss, Comparison, Row
from .losses.observations import NO_REVERSION
from .uncertainty.inference import Intervals, bootstrap_intervals, drawn_models, normal_intervals, repeated
from .uncertainty.standard_errors import Uncertainty

_WIDTH = 72
_HIGH_RATE = 0.15
_ROUGH_ERRORS = (
    "In 32-bit floats, rounding can make a likelihood's standard errors wrong by a factor of two. Fit in 64 bits, with "
    "jax_enable_x64, to get them right."
)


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
        return {found.path: np.asarray(found.value)[()] for found in parameters(self._summarised)}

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
            warnings.warn(_ROUGH_ERRORS, stacklevel=2)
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

    def intervals(
        self, level: float = 0.95, method: str = "bootstrap", *, key: PRNGKeyArray | None = None, histories: int = 399
    ) -> Intervals:
        """Confidence intervals for the free parameters.

        **Arguments:**

        - `level`: the chance that an interval covers the truth.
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
        found: Intervals = {}
        if one_of("method", method, ("bootstrap", "normal")) == "bootstrap":
            count = whole_number("histories", histories, least=math.ceil(2 / (1 - level) - 1.001))
            key = jax.random.key(0) if key is None else key
            found = bootstrap_intervals(self._search, self._objective, level, key, count)
        if set(found) != set(self.free):
            found = normal_intervals(self._search.model, self.standard_errors, level) | found
        return {path: found[path] for path in self.free}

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
        found = drawn_models(self._summarised, self._search, self._uncertainty, key, count)
        return found if self._unshifted is None else with_fields(repeated(self.model, count), model=found)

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
        return self._text(True)

    def __repr__(self) -> str:
        return self._text(False)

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
        return None if self._objective is None else self._objective._criterion().log_likelihood(self._summarised)

    def _undetermined(self, in_full: bool) -> tuple[str, ...]:
        return () if self._uncertainty is None else self._uncertainty.undetermined(in_full)

    def _text(self, in_full: bool) -> str:
        spread = self._uncertainty
        errors = (
            spread.standard_errors if spread and spread.is_known and (in_full or not spread.needs_simulation) else None
        )
        header = ("Parameter", "Start", "Fitted", *(() if errors is None else ("Std. error",)), "")
        tables = [aligned([header, *self._parameter_cells(errors, in_full)], 14 if errors is None else 12)]
        tables += [aligned([(part.title, *part.columns), *part.cells]) for part in self._comparisons]
        if priors := self._priors():
            tables.append(aligned([("Prior", "With one standard deviation"), *priors.items()]))
        if in_full and self._objective is not None:
            tables += [str(ranks).splitlines() for ranks in self._objective._window_ranks(self._summarised)]
        width = max(_WIDTH, *(len(line) for table in tables for line in table))
        lines = [textwrap.fill(describe(self._summarised), width), self._status()]
        if self._likelihood:
            lines.append(f"Log-likelihood {self.log_likelihood:.3f}; AIC {self.aic:.2f}; BIC {self.bic:.2f}")
        lines.append("=" * width)
        for first, *rows in tables:
            lines += [first, "-" * width, *rows, "=" * width]
        return "\n".join(lines + [textwrap.fill(note, width) for note in self._notes(in_full)])

    def _priors(self) -> dict[str, str]:
        priors = {} if self._search is None else self._search.priors
        return {path: str(priors[path]) if isinstance(priors[path], Near) else "as given" for path in sorted(priors)}

    def _implausible(self) -> list[str]:
        level = max(1.0, 0.0 if self._objective is None else self._objective._highest_rate() / _HIGH_RATE)
        return [
            f"{indexed(found.path, tuple(index))} of {np.asarray(found.value)[*index]:.3g} (rarely {side} {end:.3g})"
            for found in parameters(self._summarised)
            if found.path in self.free and found.path not in self._ignored
            for side, sign, end in zip(
                ("below", "above"), (-1, 1), level**found.domain.scaling * np.array(found.domain.plausible), strict=True
            )
            for index in np.argwhere(sign * np.asarray(found.value) > sign * end)
        ]

    def _status(self) -> str:
        if self._objective is None:
            return "FAILED"
        return f"{'Converged' if self.converged else 'DID NOT CONVERGE'} in {self.steps} steps; loss {self.loss:.4g}"

    def _parameter_cells(self, errors: dict[str, np.ndarray] | None, in_full: bool) -> list[tuple[str, ...]]:
        cells, undetermined = [], self._undetermined(in_full)
        # A model that a filter has moved to the last date also holds a sample of ages, which no summary needs.
        fitted = {found.path: found for found in parameters(self._summarised)}
        for before, after in ((found, fitted[found.path]) for found in parameters(self.start)):
            state = "ignored" if before.path in self._ignored else "" if before.path in self.free else "fixed"
            blank = () if errors is None else ("",)
            if after.value.size > 16:
                cells.append((before.path, *[f"{after.value.size} values"] * 2, *blank, state))
                continue
            for index in np.ndindex(after.value.shape):
                name = indexed(before.path, index)
                values = [show(np.broadcast_to(found.value, after.value.shape)[index]) for found in (before, after)]
                error = errors[before.path][index] if errors and before.path in errors else np.nan
                mark = "on a bound" if name in self.on_bounds else "undetermined" if name in undetermined else state
                if before.path in self.free and self._search is not None:
                    mark = "fixed" if np.equal(*self._search.bounds[before.path])[index] else mark
                if state == "fixed" and len(set(values)) > 1:
                    mark = "last date"
                if after.domain.kind == "correlations" and index[0] <= index[1]:
                    continue
                cells.append((name, *values, *((f"{error:.3g}",) if np.isfinite(error) else blank), mark))
        return cells

    def _notes(self, in_full: bool = False) -> list[str]:
        notes = [self.message or self.stopped, *(part.verdict for part in self._comparisons), self._about_starts]
        if implausible := self._implausible():
            notes.append(
                f"Implausible for real rates: {listed(implausible)}. Set priors or bounds before you simulate."
            )
        if self.regime_order and list(self.regime_order) != sorted(self.regime_order):
            notes.append(f"The regimes are sorted by level; they were given as numbers {list(self.regime_order)}.")
        if self.on_bounds:
            advice = "" if implausible or NO_REVERSION in self._last_notes else " Wider bounds may give a closer fit."
            notes.append(f"On a bound: {listed(self.on_bounds)}.{advice}")
        if undetermined := self._undetermined(in_full):
            notes.append(f"The data do not determine {listed(undetermined)}: other values fit as well.")
        notes += [_ROUGH_ERRORS] * self._has_rough_errors
        if self._ignored:
            notes.append(f"The loss does not depend on {listed(self._ignored)}, which stayed put.")
        return [note for note in dict.fromkeys((*notes, *self._last_notes)) if note]


def as_data(fit: Fit, in_full: bool) -> dict[str, Any]:
    """The summary as plain numbers, for JSON."""
    errors = {path: error.tolist() for path, error in fit.standard_errors.items()} if in_full else {}
    return {
        "model": type(fit._summarised).__name__,
        **{name: getattr(fit, name) for name in ("converged", "stopped", "loss", "steps")},
        "free": list(fit.free),
        "parameters": {path: value.tolist() for path, value in fit.parameters.items()},
        "table": [row._asdict() for row in fit.table],
        **{name: getattr(fit, name) for name in ("log_likelihood", "aic", "bic")},
        "on_bounds": list(fit.on_bounds),
        "priors": fit._priors(),
        "notes": fit._notes(in_full),
        **({"standard_errors": errors, "undetermined": list(fit.undetermined)} if in_full else {}),
    }


def listed(names: tuple[str, ...] | list[str]) -> str:
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def describe(model: object) -> str:
    """The class of a model, with its laws and its choices."""
    fields = ((field.name, getattr(model, field.name)) for field in dataclasses.fields(model))  # pyright: ignore
    parts = [
        f"{name} {value if isinstance(value, str) else describe(value) if name == 'model' else type(value).__name__}"
        for name, value in fields
        if isinstance(value, str) or (dataclasses.is_dataclass(value) and name != "origin")
    ]
    return type(model).__name__ + (f" ({', '.join(parts)})" if parts else "")
