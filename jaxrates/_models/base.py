"""The questions that every model answers."""

import abc
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NoReturn, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray, PyTree

from .._core.arguments import (
    Condition,
    Floats,
    Numbers,
    Scalar,
    Validity,
    as_floats,
    float_dtype,
    host_floats,
    is_traced,
    nan_unless,
    on_host,
    positive_number,
    require,
    whole_number,
)
from .._core.parameters import Parameterized, validate
from .._market.bonds import par_yields
from .._market.statistics import STATISTICS, Statistics
from .._numerics.draws import Draws
from .._numerics.grids import tolerance
from .._numerics.special import Time, is_long_run, ratio, safe_sqrt
from .questions import ask, finite
from .regimes import Filtered
from .simulation.curve_table import CurveTable
from .simulation.run import Records, Run
from .simulation.scenarios import Scenarios
from .simulation.simulator import blocks, path_count, simulator

Moments = tuple[Floats, Floats, Floats, Floats]
"""The mean, and the second, third and fourth central moments."""


_FAR = (100.0, 150.0)
_UNSETTLED = (
    f"The model's forward rate still moves after {_FAR[0]:g} years, so its limit is unknown. Ask about a finite t."
)


class AbstractModel(Parameterized):
    """A model of the short rate r. Time is in years and rates are decimals.

    The public methods check their arguments and call the hooks below them, whose names begin with an
    underscore. A subclass gives `_sample`, and the hooks of the questions that it can answer. A hook
    gets valid arrays that broadcast together; `t` is the Python float `math.inf` for the long run.
    """

    _records: ClassVar[tuple[str, ...]] = ("rates",)
    """What `_sample` can record."""
    _moment_targets: ClassVar[tuple[str, ...]] = ("mean", "std", "volatility")
    """What `MomentLoss` matches by default."""

    def simulate(
        self,
        key: PRNGKeyArray,
        *,
        paths: int,
        years: float,
        dt: float = 1 / 12,
        measure: str = "real_world",
        record: Sequence[str] = ("rates",),
        tenors: Sequence[float | str] = (),
        quotes: str = "zero",
        mesh: Mesh | None = None,
    ) -> Scenarios:
        """Paths of the rate, every `dt` years from today. Path i depends only on the key and on i.

        `measure` is "real_world" or "risk_neutral". `record` may add "discount", "regimes", "ages"
        and "states", where the model has them. `tenors`, in years or as labels such as "3m", add the
        yield curve at each date, as "zero" or "par" `quotes`. A `mesh` shares the paths between its devices.
        """
        run, paths = Run.checked(years, dt, measure, record, tenors, quotes), path_count(paths)
        cure = "Ask for less, or use simulate_blocks or write_scenarios."
        return simulator(self, key, run, paths, mesh, cure)(0, paths)

    def simulate_blocks(
        self,
        key: PRNGKeyArray,
        *,
        paths: int,
        years: float,
        dt: float = 1 / 12,
        measure: str = "real_world",
        record: Sequence[str] = ("rates",),
        tenors: Sequence[float | str] = (),
        quotes: str = "zero",
        block: int | None = None,
        mesh: Mesh | None = None,
    ) -> Iterator[Scenarios]:
        """The paths of `simulate`, `block` of them at a time. By default a block has some 30 MB a device."""
        run = Run.checked(years, dt, measure, record, tenors, quotes)
        return blocks(self, key, run, range(path_count(paths)), block, mesh)

    def rate_moment(self, t: Numbers, order: int = 1) -> Floats:
        """E[r(t)^order]."""
        order = whole_number("order", order, least=0)
        return self._answer("rate_moment", lambda model, t: model._rate_moment(t, order), t=t)

    def product_moment(self, t: Numbers, lag: Numbers) -> Floats:
        """E[r(t) r(t + lag)]."""

        def formula(model: Self, t: Time, lag: Floats) -> Floats:
            means = model._rate_moment(t, 1) * model._rate_moment(later(t, lag), 1)
            return model._covariance(t, lag) + means

        return self._answer("product_moment", formula, t=t, lag=lag)

    def covariance(self, t: Numbers, lag: Numbers) -> Floats:
        """The covariance of r(t) and r(t + lag)."""
        return self._answer("covariance", lambda model, t, lag: model._covariance(t, lag), t=t, lag=lag)

    def statistics(self, t: Numbers = math.inf, *, dt: float = 1 / 12) -> Statistics:
        """The shape of the law of r(t), and its volatility from t to t + dt. By default, in the long run."""
        return Statistics(**self._statistics(t, positive_number("dt", dt), STATISTICS))

    def discount_moment(self, maturity: Numbers, order: float = 1) -> Floats:
        """E[exp(−order ∫ r)] in the real world."""
        power = host_floats("order", order)
        if power.ndim or not 0 <= power < math.inf:
            raise ValueError(f"order must be one number, zero or more, not {order!r}.")

        def formula(model: Self, maturity: Floats) -> Floats:
            return jnp.exp(model._log_discount(maturity, float(power), False))

        return self._answer("discount_moment", formula, maturity=maturity)

    def bond_price(self, maturity: Numbers) -> Floats:
        """The risk-neutral price of 1 paid at `maturity`."""

        def formula(model: Self, maturity: Floats) -> Floats:
            return jnp.exp(model._log_discount(maturity, 1.0, True))

        return self._answer("bond_price", formula, maturity=maturity)

    def zero_rate(self, maturity: Numbers) -> Floats:
        """The continuously compounded yield of that bond."""

        def formula(model: Self, maturity: Floats) -> Floats:
            return ratio(-model._log_discount(maturity, 1.0, True), maturity, model._rate_today())

        return self._answer("zero_rate", formula, maturity=maturity)

    def par_yield(self, maturity: Numbers) -> Floats:
        """The semi-annual coupon of a bond priced at par; under a year, a bill's bond-equivalent yield."""
        return finite(par_yields(self.zero_rate, maturity), "par_yield")

    def long_term_return(self, horizon: Numbers) -> Floats:
        """The mean of the average of r from today to `horizon`, in the real world."""

        def formula(model: Self, horizon: Floats) -> Floats:
            return ratio(model._integral_mean(horizon), horizon, model._rate_today())

        return self._answer("long_term_return", formula, horizon=horizon)

    def long_term_variance(self, horizon: Numbers) -> Floats:
        """The variance of that average."""

        def formula(model: Self, horizon: Floats) -> Floats:
            return ratio(model._integral_variance(horizon), horizon**2, 0.0)

        return self._answer("long_term_variance", formula, horizon=horizon)

    def cdf(self, t: Numbers, rate: Numbers) -> Floats:
        """P(r(t) ≤ rate)."""
        return self._answer("cdf", lambda model, t, rate: model._cdf(t, rate), t=t, rate=rate)

    def quantile(self, t: Numbers, probability: Numbers) -> Floats:
        """The rate that r(t) stays at or below with this probability."""
        return self._answer("quantile", lambda model, t, p: model._quantile(t, p), t=t, probability=probability)

    def regime_probabilities(self, t: Numbers) -> Floats:
        """The chance of being in each regime at `t`, with the regimes on the last axis."""
        model, valid = self._checked()
        by_regime = ask(lambda t: jnp.unstack(model._regime_probabilities(t), axis=-1), {"t": t}, tuple)
        return finite(nan_unless(valid, jnp.stack(by_regime, axis=-1)), "regime_probabilities")

    # Hooks.

    def _prepare(self, run: Run) -> PyTree:
        """Arrays that all paths of a run share. It is called once, outside the simulation's `jit`."""
        return None

    @abc.abstractmethod
    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        """One block of paths: for each name in `run.record`, an array of shape `(steps + 1, paths)`."""

    def _curve_table(self, run: Run, maturities: np.ndarray) -> CurveTable:
        """Risk-neutral log prices at these maturities, wherever the run's paths may be."""
        self._cannot(
            "yield curves along its paths yet. For the rate alone, write a .csv or .parquet file, with no tenors. "
            "For curves, use a one-factor, semi-Markov or quadratic model, as in jaxrates fit --model cir --curve FILE"
        )

    def _rate_today(self) -> Scalar:
        return getattr(self, "r0")  # noqa: B009

    def _rate_moment(self, t: Time, order: int) -> Floats:
        self._cannot("moments of the rate")

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        self._cannot("covariances")

    def _moments(self, t: Time) -> Moments:
        return central_moments(*(self._rate_moment(t, order) for order in (1, 2, 3, 4)))

    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        """Var[r(t + lag) − r(t)]."""
        no_lag = jnp.zeros_like(lag)
        return self._covariance(t, no_lag) + self._covariance(later(t, lag), no_lag) - 2 * self._covariance(t, lag)

    def _log_shift(self) -> Scalar | None:
        """The c for which the model describes ln(r + c), if it describes a logarithm."""
        return None

    def _log_change_variance(self, t: Time, lag: Floats) -> Floats:
        """The variance of the change in that logarithm."""
        return jnp.full((), jnp.nan)

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        """ln E[exp(−order ∫ r)]."""
        self._cannot("bond prices or discount moments")

    def _integral_mean(self, horizon: Floats) -> Floats:
        self._cannot("long-term returns")

    def _integral_variance(self, horizon: Floats) -> Floats:
        self._cannot("long-term variances")

    def _cdf(self, t: Time, rate: Floats) -> Floats:
        self._cannot("a distribution function")

    def _quantile(self, t: Time, probability: Floats) -> Floats:
        self._cannot("quantiles")

    def _regime_probabilities(self, t: Time) -> Floats:
        self._cannot("probabilities of regimes")

    def _forward_rate(self, t: Floats) -> Floats:
        """The instantaneous forward rate, risk-neutral."""
        return -jax.jvp(lambda t: self._log_discount(t, 1.0, True), (t,), (jnp.ones_like(t),))[1]

    def _long_forward_rate(self) -> Floats:
        early, late = self._forward_rate(as_floats("t", _FAR))
        settled = require([(abs(late - early) <= tolerance(), _UNSETTLED)])
        return nan_unless(settled, late)

    def _raw_moments(self, t: Time, order: int) -> list[Floats]:
        """From the first up."""
        return [self._rate_moment(t, own) for own in range(1, order + 1)]

    def _log_densities(self, before: Floats, after: Floats, dt: float) -> Floats:
        """Of each step's end given its start, by regime on the last axis."""
        self._cannot("a likelihood")

    def _check_history(self, rates: np.ndarray, when: Callable[[int], str]) -> None:
        """Raise if these rates can have no likelihood. `when` names the date at a position."""

    def _filter(self, log_densities: Floats, dt: float) -> Filtered:
        return Filtered(log_densities.sum(), jnp.ones_like(log_densities), jnp.ones(1), jnp.zeros(1))

    def _restarted(self, rate: Scalar, filtered: Filtered) -> Self:
        """The model at the end of a history."""
        return eqx.tree_at(lambda model: model.r0, self, rate)

    def _regime_levels(self) -> Floats | None:
        """What a fit sorts the regimes by, if the model has regimes with an order."""
        return None

    def _reordered(self, order: Sequence[int]) -> Self:
        """The same model, with regime `order[i]` as its regime i."""
        return self

    def _long_run_conditions(self) -> Iterator[Condition]:
        """What must hold for the rate to settle into a law."""
        yield from ()

    def _check_askable(self) -> None:
        """Raise if the model is valid only as a part of another."""

    def _refined(self) -> Self | None:
        """The same model on a finer grid, if it is solved on one."""
        return None

    # What the public methods share.

    def _solve(self, kernel: Callable[..., tuple[PyTree, PyTree]], *arguments: Any) -> PyTree:
        """The answer of `kernel(self, rule, *arguments)`, which also returns its size for judging errors.

        A model that needs a grid passes a rule, and checks the answer.
        """
        return kernel(self, None, *arguments)[0]

    def _cannot(self, what: str) -> NoReturn:
        raise NotImplementedError(f"{type(self).__name__} does not give {what}.")

    def _checked(self) -> tuple[Self, Validity]:
        """Tree operations bypass the constructor, so every question checks the model again."""
        dtype = float_dtype()

        def cast(leaf: Any) -> Any:
            stale = isinstance(leaf, float) or (eqx.is_inexact_array(leaf) and leaf.dtype != dtype)
            return as_floats("A parameter", leaf) if stale else leaf

        model = jax.tree.map(cast, self)
        model._check_structure()
        model._check_askable()
        return model, validate(model)

    def _ask(self, formula: Callable[..., PyTree], **arguments: Numbers) -> PyTree:
        model, valid = self._checked()
        answer = ask(lambda *arrays: formula(model, *arrays), arguments, model._long_run_conditions)
        return nan_unless(valid, answer)

    def _answer(self, question: str, formula: Callable[..., Floats], **arguments: Numbers) -> Floats:
        return finite(self._ask(formula, **arguments), question)

    def _statistics(self, t: Numbers, dt: float, names: Sequence[str]) -> dict[str, Floats]:
        """Only the named statistics, since some cost much more than others."""

        def formula(model: Self, t: Time) -> dict[str, Floats]:
            step, found = as_floats("dt", dt), {}
            if set(names) - {"volatility", "log_volatility"}:
                found = _shape(model._moments(t))
            if "volatility" in names:
                found["volatility"] = _per_root_year(model._change_variance(t, step), step)
            if "log_volatility" in names:
                found["log_volatility"] = _per_root_year(model._log_change_variance(t, step), step)
            return {name: found[name] for name in names}

        found = self._ask(formula, t=t)
        # In the long run a spread may not exist, and is then NaN. At a finite time that could only be an overflow.
        settled = not is_traced(t) and np.all(np.asarray(t) == math.inf)
        needed = ("mean",) if settled else ("mean", "std", "volatility")
        return found | {name: finite(found[name], name) for name in names if name in needed}


def reverts(speed: Floats) -> Condition:
    return on_host(speed) > 0, "The rate has no long run unless speed is above 0. Ask about a finite time t."


def later(t: Time, lag: Floats) -> Time:
    """Concrete times stay concrete inside `jit`."""
    return t if is_long_run(t) else as_floats("t", on_host(t) + on_host(lag))


def central_moments(mean: Floats, second: Floats, third: Floats, fourth: Floats) -> Moments:
    return (
        mean,
        second - mean**2,
        third - 3 * mean * second + 2 * mean**3,
        fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4,
    )


@jax.jit
def _shape(moments: Moments) -> dict[str, Floats]:
    mean, variance, third, fourth = moments
    std = safe_sqrt(variance)
    return {
        "mean": mean,
        "std": std,
        "skewness": ratio(third, std**3, jnp.nan),
        "kurtosis": ratio(fourth, std**4, jnp.nan),
    }


@jax.jit
def _per_root_year(variance: Floats, step: Scalar) -> Floats:
    return safe_sqrt(variance / step)
