"""The likelihood of a panel of whole curves, whose quotes have independent errors of one size."""

import math
import warnings
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from ..._core.arguments import Floats, Numbers, Scalar, arrays_for, as_floats, is_traced, on_host, positive_number
from ..._core.parameters import checked
from ..._engines.filter import Filtered
from ..._engines.kalman import Curves, StateSpace, curve_filter
from ..._engines.node import Node
from ..._engines.values.formula import Quotes
from ..._market.bootstrap import zero_rates_by_row
from ..._market.history import describe_averages
from ..._market.panel import Panel
from ..._market.tenors import tenor_label
from ..._models.base import AbstractModel, system_of
from ..._models.built_in import starting_from, with_fields
from ..._numerics.compiling import compiled
from .base import AbstractLoss, Comparison, Row, checked_weights
from .curve_moments import CurveMoments
from .observations import require_single

_USUAL_ERROR, _LEAST_ERROR = 1e-3, 1e-6


class Explained(NamedTuple):
    filtered: Filtered
    yields: Float[Array, "dates tenors"]
    error: Scalar


class CurveLikelihood(AbstractLoss):
    """Its methods are those of `RateLikelihood`."""

    curves: Curves
    lag: Scalar
    log_error: Scalar | None
    """Without it, each model gets the error that suits it best."""
    anchor: Float[Array, " 2"] | None
    """What a fit holds the yield of one more tenor to, at the factors' long-run mean, and with what error."""
    moments: CurveMoments | None
    """What it holds the figures of paths to."""
    quotes: Quotes = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    suspects: tuple[str, ...] = eqx.field(static=True)

    def __init__(self, panel: Panel, weights: Numbers | None, correct_averaging: bool | None, error: Any) -> None:
        panel._require_one("LikelihoodLoss")
        xp, yields, seen = arrays_for(panel), on_host(panel.yields), panel._seen
        is_quoted, is_apart = ~xp.isnan(yields), xp.append(seen[1:] & seen[:-1] & ~panel.counted, False)
        given = np.ones(len(seen)) if weights is None else checked_weights(weights, len(seen), "dates")
        # A traced panel that was not valid has no quotes.
        given = xp.where(seen.any(), 1, np.nan) * given * ~xp.roll(is_apart, 1)
        arrays = as_floats("yields", xp.where(is_quoted, yields, 0)), as_floats("weights", given)
        zero = zero_rates_by_row(yields, panel.tenors) if panel.quotes == "par" else (yields, np.ones(yields.shape))
        rates, slopes = (as_floats("zero rates", xp.where(is_quoted, part, 1)) for part in zero)
        self.curves = Curves(arrays[0], jax.device_put(is_quoted), rates, slopes, arrays[1], jax.device_put(is_apart))
        self.moments = None
        span = panel.averaging_span or panel.dt * bool(correct_averaging)
        self.lag = as_floats("lag", panel.dt - bool(correct_averaging) * span / 3)
        if is_traced(error):
            self.log_error = jnp.log(as_floats("error", error).reshape(()))
        else:
            self.log_error = None if error is None else as_floats("error", math.log(positive_number("error", error)))
        self.quotes, self.dt, self.anchor = Quotes(tuple(panel.tenors.tolist()), panel.quotes), panel.dt, None
        self.suspects = panel._suspects()
        cure = "The fit allows for that." if correct_averaging else "To allow for that, pass --correct-averaging."
        self.notes = (
            (f"The panel holds {describe_averages(span)}, which move less than yields. {cure}",) if span else ()
        )

    def anchored(self, tenor: float, rate: float, error: float) -> "CurveLikelihood":
        padded = (
            jax.device_put(np.pad(part, [(0, 0), (0, 1)], constant_values=value))
            for part, value in zip(self.curves, (0, 0, 1, 1), strict=False)
        )
        curves = Curves._make([*padded, *self.curves[4:]])
        quotes = self.quotes._replace(tenors=(*self.quotes.tenors, tenor))
        return with_fields(self, curves=curves, quotes=quotes, anchor=as_floats("long_run", [rate, error]))

    def long_run(self, model: AbstractModel) -> Scalar:
        """The yield that the anchor holds."""
        return _long_run(self._space(model, None), self)

    def total(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Any]:
        space = self._space(model, first)
        # Outside a transformation, one program serves every method.
        total = _total(space, self) if is_traced((space, self)) else _explained(space, self)[0]
        if self.anchor is None:
            return total, 0.0
        return total, _penalty(space, self)

    def explained(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Explained]:
        return _explained(self._space(model, first), self)

    def filtered(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Floats]:
        total, explained = self.explained(model, first)
        return total, explained.filtered.probabilities

    def smoothed(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Floats]:
        total, explained = _explained(space := self._space(model, first), self)
        return total, _smoothed(space, self, explained.error)

    def last_node(self, model: AbstractModel, first: Floats | None) -> tuple[Scalar, Node]:
        total, explained = self.explained(model, first)
        return total, jax.tree.map(lambda rows: as_floats("node", on_host(rows)[-1]), explained.filtered.node)

    def terms(self, model: AbstractModel, first: Floats | None) -> Floats:
        assert self.log_error is not None
        return curve_filter(self._space(model, first), self.curves, self.quotes, self.log_error)[0].log_likelihoods

    def values(self) -> np.ndarray:
        """With NaN for a gap."""
        count = len(self.quotes.tenors) - (self.anchor is not None)
        return np.where(self.curves.is_quoted, self.curves.yields, np.nan)[:, :count]

    def simulated(self, model: AbstractModel, key: PRNGKeyArray, count: int) -> np.ndarray:
        """Other `values`, from the first date's node, with the model's own errors."""
        values, (of_paths, of_errors) = self.values(), jax.random.split(key)
        options: dict[str, Any] = {
            "dt": self.dt,
            "tenors": self.quotes.tenors[: values.shape[1]],
            "quotes": self.quotes.kind,
        }
        start = starting_from(model, self.first_node(model))
        yields = np.asarray(start.simulate(of_paths, paths=count, years=(len(values) - 1) * self.dt, **options).yields)
        errors = self.explained(model, None)[1].error * jax.random.normal(of_errors, yields.shape)
        if restated := self._space(model, None).formula.linear_quotes(jnp.asarray(yields), self.quotes.kind):
            errors *= jnp.sqrt(restated.variances) / restated.slopes
        return yields + np.asarray(errors) + 0 * values

    def on(self, values: np.ndarray) -> "CurveLikelihood":
        """The same loss of other `values`."""
        tenors = np.array(self.quotes.tenors[: values.shape[1]])
        panel = Panel(yields=values, tenors=tenors, dt=self.dt, quotes=self.quotes.kind)
        other = CurveLikelihood(panel, None, None, None)
        moments = self.moments and CurveMoments.of(panel, np.asarray(other.curves.zero_rates))
        other = other if self.anchor is None else other.anchored(self.quotes.tenors[-1], 0, 0)
        return with_fields(self, curves=Curves(*other.curves[:4], *self.curves[4:]), moments=moments, suspects=())

    def first_node(self, model: AbstractModel) -> Node:
        """From the first date's quotes alone."""
        alone = with_fields(self, curves=jax.tree.map(lambda rows: rows[:1], self.curves))
        return with_fields(alone, log_error=np.log(_USUAL_ERROR / 2)).last_node(model, None)[1]

    def faults(self, model: AbstractModel, first: Floats | None) -> tuple[Any, Any]:
        return False, False

    def why_no_fit(self, model: AbstractModel, first: Floats | None) -> str:
        return ""

    def compare(self, model: AbstractModel, first: Floats | None) -> list[Comparison]:
        explained = self.explained(checked(model)[0], first)[1]
        fitted = np.asarray(explained.yields)
        # A window of a traced panel may lack a tenor.
        kept = np.flatnonzero(np.asarray(self.curves.is_quoted).any(0))
        quoted, is_quoted, fitted = (np.asarray(part)[:, kept] for part in (*self.curves[:2], fitted))
        means = [(part * is_quoted).sum(0) / is_quoted.sum(0) for part in (quoted, fitted, (fitted - quoted) ** 2)]
        columns = zip(np.take(self.quotes.tenors, kept).tolist(), *(part.tolist() for part in means), strict=True)
        rows = [Row(tenor_label(tenor), target, value, 100 * square**0.5) for tenor, target, value, square in columns]
        cells = []
        for name, *pair, miss in rows:
            # The difference is that of the figures as they are shown.
            target, value = (round(1e4 * mean, 1) for mean in pair)
            cells.append(
                (
                    name,
                    f"{target / 100:.3f}%",
                    f"{value / 100:.3f}%",
                    f"{value - target:+.1f} bp",
                    f"{100 * miss:.1f} bp",
                )
            )
        miss = 1e4 * np.average(means[2], weights=is_quoted.sum(0)) ** 0.5
        verdict = (
            f"The filtered curves miss the quotes by {miss:.1f} bp root mean square, and the table has that by tenor. "
            f"The measurement error is {1e4 * float(explained.error):.1f} bp."
        )
        return [Comparison("Tenor", rows, cells, verdict, ("Mean quoted", "Mean fitted", "Difference", "RMS miss"))]

    def _space(self, model: AbstractModel, first: Floats | None) -> StateSpace:
        space = system_of(model).state_space(self.quotes, self.dt, self.lag, first)
        if not is_traced((space, self)):
            quoted = np.asarray(self.curves.yields)[np.asarray(self.curves.is_quoted)]
            if unreached := space.formula.describe_unreached(quoted):
                warnings.warn(unreached, stacklevel=2)
        return space

    def _check(self, model: AbstractModel) -> None:
        require_single(self.lag, 0)
        if not is_traced(self.curves) and not np.asarray(self.curves.is_quoted).any():
            raise ValueError(
                "The panel was not valid when it was traced: it has a yield beyond 100%, or quotes on under two dates. "
                "Build it outside jit and vmap to see which."
            )

    def _as_window(self, length: int) -> "CurveLikelihood":
        def padded(rows: Any, value: Any) -> Array:
            widths = [(0, length - len(rows)), *[(0, 0)] * (rows.ndim - 1)]
            return jax.device_put(np.pad(rows, widths, constant_values=value))

        curves = Curves(*map(padded, self.curves, (0, False, 1, 1, 0, False)))
        moments = self.moments and self.moments._replace(at_levels=padded(self.moments.at_levels, 0))
        return with_fields(self, curves=curves, moments=moments, suspects=())

    def _observations(self) -> Scalar:
        return (on_host(self.curves.weights)[:, None] * on_host(self.curves.is_quoted)).sum()

    def _also_free(self) -> tuple[str, ...]:
        return ("risk_premium",)

    def _nuisances(self) -> dict[str, Scalar]:
        return {"error": as_floats("error", math.log(_USUAL_ERROR))} if self.log_error is None else {}

    def _given(self, nuisances: dict[str, Scalar]) -> "CurveLikelihood":
        if not nuisances:
            return self
        return with_fields(self, log_error=jnp.maximum(nuisances["error"], math.log(_LEAST_ERROR)))

    def _suspects(self) -> tuple[str, ...]:
        return self.suspects

    def _highest_rate(self) -> float:
        return float(np.quantile(abs(np.asarray(self.curves.yields)), 0.95))

    def _notes(self) -> list[str]:
        return [*self.suspects, *self.notes]


def _log_likelihood(space: StateSpace, data: CurveLikelihood, log_error: Scalar, tilt: Floats | float = 0.0) -> Scalar:
    return curve_filter(space, data.curves, data.quotes, log_error, tilt)[0].log_likelihoods.sum()


@compiled
def _total(space: StateSpace, data: CurveLikelihood) -> Scalar:
    return _profiled(space, data) if data.log_error is None else _log_likelihood(space, data, data.log_error)


@compiled
def _explained(space: StateSpace, data: CurveLikelihood) -> tuple[Scalar, Explained]:
    log_error = _best_log_error(space, data) if data.log_error is None else data.log_error
    filtered, yields = curve_filter(space, data.curves, data.quotes, log_error)
    count = len(data.quotes.tenors) - (data.anchor is not None)
    return filtered.log_likelihoods.sum(), Explained(filtered, yields[:, :count], jnp.exp(log_error))


@compiled
def _smoothed(space: StateSpace, data: CurveLikelihood, error: Scalar) -> Floats:
    tilts = jnp.zeros((len(data.curves.yields), space.cells.first.shape[1]))
    unweighted = with_fields(data, curves=data.curves._replace(weights=jnp.ones(len(tilts))))
    # Merging the factors' laws can leave a probability a little beyond 0 or 1.
    probabilities = jnp.maximum(
        jax.grad(lambda tilt: _log_likelihood(space, unweighted, jnp.log(error), tilt))(tilts), 0
    )
    return probabilities / probabilities.sum(-1, keepdims=True)


@compiled
def _long_run(space: StateSpace, data: CurveLikelihood) -> Scalar:
    return space.long_run_yields(data.quotes)[-1]


@compiled
def _penalty(space: StateSpace, data: CurveLikelihood) -> Scalar:
    assert data.anchor is not None
    penalty = ((space.long_run_yields(data.quotes)[-1] - data.anchor[0]) / data.anchor[1]) ** 2 / 2
    return penalty if data.moments is None else penalty + data.moments.penalty(space, data.curves, data.quotes, data.dt)


def _slopes(space: StateSpace, data: CurveLikelihood, log_error: Scalar) -> tuple[Scalar, Scalar]:
    """The first and second derivatives of the log-likelihood in the error's logarithm."""
    step = 1e-3 if log_error.dtype == jnp.float64 else 0.1
    low, middle, high = lax.map(lambda at: _log_likelihood(space, data, at), log_error + step * jnp.arange(-1.0, 2))
    return (high - low) / (2 * step), (high + low - 2 * middle) / step**2


@eqx.filter_custom_jvp
def _best_log_error(space: StateSpace, data: CurveLikelihood) -> Scalar:
    def improve(state: tuple[Scalar, Scalar, Array]) -> tuple[Scalar, Scalar, Array]:
        # This is the peak of −n s − squares · exp(−2 s) / 2 with those derivatives.
        slope, curvature = _slopes(space, data, state[0])
        move = -jnp.log1p(jnp.clip(2 * slope / jnp.minimum(curvature, -1e-9), -0.99, 50)) / 2
        moved = jnp.maximum(state[0] + move, math.log(_LEAST_ERROR))
        return moved, abs(moved - state[0]), state[2] + 1

    start = jnp.asarray(math.log(_USUAL_ERROR), float)
    least = 1e-4 if start.dtype == jnp.float64 else 1e-2
    first: Any = start, start**2, 0
    return lax.while_loop(lambda state: (state[1] > least) & (state[2] < 30), improve, first)[0]


@_best_log_error.def_jvp
def _best_log_error_jvp(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    best = _best_log_error(*primals)
    (_, curvature), (change, _) = eqx.filter_jvp(lambda space, data: _slopes(space, data, best), primals, tangents)
    return best, jnp.where(best > math.log(_LEAST_ERROR), -change / curvature, 0)


@eqx.filter_custom_jvp
def _profiled(space: StateSpace, data: CurveLikelihood) -> Scalar:
    return _log_likelihood(space, data, _best_log_error(space, data))


@_profiled.def_jvp
def _profiled_jvp(primals: Any, tangents: Any) -> tuple[Scalar, Scalar]:
    # At its best, the error's own movement adds nothing to a first derivative.
    best = _best_log_error(*primals)
    return eqx.filter_jvp(lambda space, data: _log_likelihood(space, data, best), primals, tangents)
