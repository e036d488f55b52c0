"""The questions that every model answers."""

import abc
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray, PyTree

from .._core.arguments import (
    Floats,
    Numbers,
    Scalar,
    Validity,
    as_floats,
    host_floats,
    is_traced,
    keeping_nan,
    nan_unless,
    positive_number,
    whole_number,
)
from .._core.parameters import Parameterized, checked
from .._engines.node import Node
from .._engines.paths.run import Records, Run
from .._engines.paths.scenarios import Scenarios
from .._engines.paths.simulator import blocks, path_count, simulator
from .._engines.system import System, later
from .._instruments.pricing import instrument_prices
from .._market.bonds import par_yields
from .._market.statistics import STATISTICS, Statistics
from .._numerics.draws import Draws
from .._numerics.special import Time, ratio, safe_sqrt
from .hooks import system_from_hooks
from .questions import ask, finite


class AbstractModel(Parameterized):
    """A model of the short rate r, and the questions that it answers. Time is in years and rates are decimals.

    Models are immutable pytrees of float arrays, so `jax.jit`, `jax.vmap` and `jax.grad` work on them. Times may be
    numbers or arrays, in any order.

    **Raises:** every question raises `NotImplementedError` if the model lacks that answer. It raises `ValueError` for
    an invalid value, and for an answer that is infinite or cannot be found to its accuracy. Under `jit`, `vmap` or
    `grad`, such an answer is NaN.

    To write a model of your own, subclass this. The public methods check their arguments and call hooks, whose names
    begin with an underscore. A subclass gives `_sample`, and the hooks of the questions that it can answer. A hook gets
    valid arrays that broadcast together; `t` is the Python float `math.inf` for the long run.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> slopes = jax.grad(lambda model: model.bond_price(10))(model)
    >>> print(f"{model.bond_price(10):.3f} {slopes.r0:.2f}")
    0.694 -4.39
    """

    _records: ClassVar[tuple[str, ...]] = ("rates",)
    """What `_sample` can record."""

    @property
    def node(self) -> Node:
        """Today's `Node`: all that the future depends on. `model.at(model.node)` answers as `model` does."""
        self._cannot("nodes")

    def at(self, node: Node) -> Self:
        """The model from a node on. Its times count from that node, and whatever depends on time keeps its clock.

        **Arguments:**

        - `node`: one `Node`, such as `scenarios.nodes[path, date]`. For several, use `jax.vmap`.

        **Returns:** a model of the same class, which answers every question, simulates and can be saved.

        **Raises:** `ValueError` for several nodes, or for one whose shape is another model's.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> later = model.at(jxr.Node(time=10, factors=[0.08]))
        >>> print(f"{later.zero_rate(0):.3f} {later.zero_rate(10):.3f}")
        0.080 0.068
        """
        self._cannot("nodes")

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
        sampling: str = "random",
        shocks: Numbers | None = None,
    ) -> Scenarios:
        """Paths of the rate from today. Path i depends only on the key and on i.

        **Arguments:**

        - `key`: a JAX random key.
        - `paths`: their number.
        - `years`, `dt`: the horizon, which must be a whole number of steps, and the step in years.
        - `measure`: "real_world" or "risk_neutral".
        - `record`: what to keep besides the rates: "discount", "regimes", "ages", "states", "nodes" or "weights".
        - `tenors`: years, or labels such as "3m". They add the yield curve at each date.
        - `quotes`: "zero" for continuous zero rates, or "par" for semi-annual par yields.
        - `mesh`: devices that share the paths between them.
        - `sampling`: "random", "antithetic" or "sobol".
        - `shocks`: standard normal draws of your own, of shape `(paths, steps, factors)`. Each moves a step to that
            quantile, and any switches still come from the key.

        **Returns:** `Scenarios`, whose `rates` have the shape `(paths, steps + 1)`.

        **Raises:** `ValueError` for a record that the model lacks, for paths that are not finite, and for more than the
        memory can hold. `TypeError` for a gradient that would be biased.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> model.simulate(jax.random.key(0), paths=100, years=5, tenors=[20]).yields.shape
        (100, 61, 1)
        """
        run, paths = Run.checked(years, dt, measure, record, tenors, quotes, sampling), path_count(paths)
        cure = "Ask for less, or use simulate_blocks or write_scenarios."
        return simulator(*checked_system(self), key, run, paths, mesh, cure, shocks)(0, paths)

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
        sampling: str = "random",
    ) -> Iterator[Scenarios]:
        """The paths of `simulate`, a block at a time, so that memory does not grow with their number.

        **Arguments:**

        - `block`: the paths in each. By default a block has some 30 MB a device.
        - `key`, `paths`, `years`, `dt`, `measure`, `record`, `tenors`, `quotes`, `mesh`, `sampling`: as for `simulate`.

        **Returns:** an iterator of `Scenarios`, each with the number of its `first` path.

        **Raises:** what `simulate` does.

        **Example:**

        >>> import jax, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> [len(part.rates) for part in model.simulate_blocks(jax.random.key(0), paths=250, years=5, block=100)]
        [100, 100, 50]
        """
        run = Run.checked(years, dt, measure, record, tenors, quotes, sampling)
        return blocks(*checked_system(self), key, run, range(path_count(paths)), block, mesh)

    def rate_moment(self, t: Numbers, order: int = 1) -> Floats:
        """A moment of the future rate in the real world, E[r(t)^order].

        **Arguments:**

        - `t`: years from today, or `math.inf` for the long run.
        - `order`: a whole number. The default gives the mean.

        **Returns:** a decimal rate to that power, in the shape of `t`.

        **Example:**

        >>> import math, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(model.rate_moment([0, 10, math.inf]).round(4))
        [0.03   0.0426 0.05  ]
        """
        order = whole_number("order", order, least=0)
        return answer(self, "rate_moment", lambda model, t: model._rate_moment(t, order), t=t)

    def product_moment(self, t: Numbers, lag: Numbers) -> Floats:
        """The mean of the product of two future rates in the real world, E[r(t) r(t + lag)].

        **Arguments:**

        - `t`: years from today, or `math.inf` for the long run.
        - `lag`: the years between the two.

        **Returns:** squared decimal rates, in the shape of `t` and `lag` together.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.product_moment(5, 1):.5f}")
        0.00176
        """

        def formula(model: Self, t: Time, lag: Floats) -> Floats:
            means = model._rate_moment(t, 1) * model._rate_moment(later(t, lag), 1)
            return model._covariance(t, lag) + means

        return answer(self, "product_moment", formula, t=t, lag=lag)

    def covariance(self, t: Numbers, lag: Numbers) -> Floats:
        """The covariance of r(t) and r(t + lag) in the real world.

        **Arguments:**

        - `t`: years from today, or `math.inf` for the long run.
        - `lag`: the years between the two. At 0 the answer is the variance.

        **Returns:** squared decimal rates, in the shape of `t` and `lag` together.

        **Example:**

        >>> import math, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.covariance(math.inf, 0):.5f}")
        0.00050
        """
        return answer(self, "covariance", lambda model, t, lag: model._covariance(t, lag), t=t, lag=lag)

    def statistics(self, t: Numbers = math.inf, *, dt: float = 1 / 12) -> Statistics:
        """The shape of the real-world law of r(t), and its volatility.

        **Arguments:**

        - `t`: years from today. By default it is the long run.
        - `dt`: the years of the step over which volatilities are measured.

        **Returns:** `Statistics`, with each field in the shape of `t`. One that does not exist is NaN, and so is
        `log_volatility` for all but the lognormal models.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> long_run = model.statistics()
        >>> print(f"{long_run.mean:.4f} {long_run.std:.4f} {long_run.kurtosis:.1f}")
        0.0500 0.0224 3.0
        """
        return Statistics(**statistics_of(self, t, positive_number("dt", dt), STATISTICS))

    def discount_moment(self, maturity: Numbers, order: float = 1) -> Floats:
        """A moment of the discount factor in the real world, E[exp(−order ∫ r)].

        **Arguments:**

        - `maturity`: the years over which the rate is integrated.
        - `order`: one number, zero or more.

        **Returns:** numbers in the shape of `maturity`. With no risk premium, order 1 is the bond price.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.discount_moment(10, order=2):.4f}")
        0.4899
        """
        power = host_floats("order", order)
        if power.ndim or not 0 <= power < math.inf:
            raise ValueError(f"order must be one number, zero or more, not {order!r}.")

        def formula(model: Self, maturity: Floats) -> Floats:
            return keeping_nan(jnp.exp, model._log_discount(maturity, float(power), False))

        return answer(self, "discount_moment", formula, maturity=maturity)

    def bond_price(self, maturity: Numbers) -> Floats:
        """The risk-neutral price of a zero-coupon bond.

        **Arguments:**

        - `maturity`: the years until it pays 1.

        **Returns:** prices in the shape of `maturity`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(model.bond_price([0, 10]).round(3))
        [1.    0.694]
        """

        def formula(model: Self, maturity: Floats) -> Floats:
            return keeping_nan(jnp.exp, model._log_discount(maturity, 1.0, True))

        return answer(self, "bond_price", formula, maturity=maturity)

    def zero_rate(self, maturity: Numbers) -> Floats:
        """The continuously compounded zero rate, −ln P(maturity) / maturity.

        **Arguments:**

        - `maturity`: years from today.

        **Returns:** decimal rates, in the shape of `maturity`. At 0, today's short rate.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(model.zero_rate([0, 10, 30]).round(4))
        [0.03   0.0365 0.041 ]
        """

        def formula(model: Self, maturity: Floats) -> Floats:
            return ratio(-model._log_discount(maturity, 1.0, True), maturity, model._rate_today())

        return answer(self, "zero_rate", formula, maturity=maturity)

    def par_yield(self, maturity: Numbers) -> Floats:
        """The semi-annual coupon of a bond that is priced at par, with a short first coupon pro rata.

        A bill, under a year, pays no coupon. It is quoted as the US Treasury quotes it: simple interest, compounded
        once after six months.

        **Arguments:**

        - `maturity`: years from today. They must be static under `jit`.

        **Returns:** decimal rates, in the shape of `maturity`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(model.par_yield([0.25, 10, 30]).round(4))
        [0.0304 0.0365 0.0402]
        """
        missing = []

        def zero_rates(dates: np.ndarray) -> Floats:
            rates = self.zero_rate(dates)
            if not is_traced(rates):
                return rates
            # One zero rate that is NaN must not spoil the bonds that have matured by then.
            missing.append(jnp.where(jnp.isnan(rates), dates, jnp.inf).min(initial=jnp.inf))
            return jnp.where(jnp.isnan(rates), 0, rates)

        yields = par_yields(zero_rates, maturity)
        return finite(
            nan_unless(as_floats("maturity", maturity) < missing[0], yields) if missing else yields, "par_yield"
        )

    def price(
        self, instrument: Any, *, key: PRNGKeyArray | None = None, paths: int = 2**15, standard_error: bool = False
    ) -> Any:
        """The risk-neutral price of an instrument, per unit of notional.

        **Arguments:**

        - `instrument`: a `CouponBond`, `BondOption`, `Cap`, `Floor` or `Swaption`, or a list of them.
        - `key`, `paths`: for a Bermudan swaption on several Gaussian factors, which alone is priced on paths.
        - `standard_error`: whether to return the error of that sampling too. It is zero for all other prices.

        **Returns:** prices in the shape of the strike, or for a list one row with each instrument's in turn.

        **Raises:** `ValueError` if a price cannot be found to its accuracy, which is 1e-6 for a European option on one
        factor.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01)
        >>> print(model.price([jxr.Swaption(1, 5), jxr.Swaption(1, 5, exercise="bermudan")]).round(4))
        [0.0137 0.0212]
        """
        model, valid = checked(self)
        prices, errors = instrument_prices(model._system(), model.bond_price, instrument, key, paths, standard_error)
        prices = finite(nan_unless(valid, prices), "price")
        return (prices, errors) if standard_error else prices

    def long_term_return(self, horizon: Numbers) -> Floats:
        """The real-world mean of the average of r from today to a horizon.

        **Arguments:**

        - `horizon`: years from today.

        **Returns:** decimal rates, in the shape of `horizon`. At 0, today's short rate.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.long_term_return(30):.4f}")
        0.0437
        """

        def formula(model: Self, horizon: Floats) -> Floats:
            return ratio(model._integral_mean(horizon), horizon, model._rate_today())

        return answer(self, "long_term_return", formula, horizon=horizon)

    def term_premium(self, maturity: Numbers) -> Floats:
        """The zero rate, less the real-world mean of the average short rate until then. It includes convexity.

        **Arguments:**

        - `maturity`: years from today.

        **Returns:** decimal rates, in the shape of `maturity`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01, risk_premium=0.2)
        >>> print(f"{model.term_premium(10):.4f}")
        0.0065
        """

        def formula(model: Self, maturity: Floats) -> Floats:
            return ratio(-model._log_discount(maturity, 1.0, True) - model._expected_integral(maturity), maturity, 0.0)

        return answer(self, "term_premium", formula, maturity=maturity)

    def long_term_variance(self, horizon: Numbers) -> Floats:
        """The real-world variance of the average of r from today to a horizon.

        **Arguments:**

        - `horizon`: years from today.

        **Returns:** squared decimal rates, in the shape of `horizon`.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.long_term_variance(30) ** 0.5:.4f}")
        0.0133
        """

        def formula(model: Self, horizon: Floats) -> Floats:
            return ratio(model._integral_variance(horizon), horizon**2, 0.0)

        return answer(self, "long_term_variance", formula, horizon=horizon)

    def cdf(self, t: Numbers, rate: Numbers) -> Floats:
        """The real-world probability that r(t) is at or below a rate.

        **Arguments:**

        - `t`: years from today, or `math.inf` for the long run.
        - `rate`: a decimal.

        **Returns:** probabilities, in the shape of `t` and `rate` together.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.cdf(10, 0.0):.3f}")
        0.020
        """
        return answer(self, "cdf", lambda model, t, rate: model._cdf(t, rate), t=t, rate=rate)

    def quantile(self, t: Numbers, probability: Numbers) -> Floats:
        """The rate that r(t) is at or below with a given real-world probability.

        **Arguments:**

        - `t`: years from today, or `math.inf` for the long run.
        - `probability`: strictly between 0 and 1.

        **Returns:** decimal rates, in the shape of `t` and `probability` together.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.quantile(10, 0.01):.3f} {model.quantile(10, 0.99):.3f}")
        -0.006 0.091
        """
        return answer(self, "quantile", lambda model, t, p: model._quantile(t, p), t=t, probability=probability)

    def regime_probabilities(self, t: Numbers) -> Floats:
        """The probability of being in each regime, for a model with a finite set of them.

        **Arguments:**

        - `t`: years from today, or `math.inf` for the long run.

        **Returns:** probabilities in the shape of `t`, with the regimes on a further last axis.

        **Example:**

        >>> import math, jaxrates as jxr
        >>> dynamics = jxr.Vasicek(r0=0.03, speed=0.3, level=[0.02, 0.06], sigma=[0.005, 0.02])
        >>> model = jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Exponential([6, 2]), transitions=[[0, 1], [1, 0]])
        >>> print(model.regime_probabilities(math.inf).round(2))
        [0.75 0.25]
        """
        system, valid = checked_system(self)
        by_regime = ask(lambda t: jnp.unstack(system.regime_probabilities(t), axis=-1), {"t": t}, tuple)
        return finite(nan_unless(valid, jnp.stack(by_regime, axis=-1)), "regime_probabilities")

    # Hooks.

    def _prepare(self, run: Run) -> PyTree:
        """Arrays that all paths of a run share. It is called once, outside the simulation's `jit`."""
        return None

    @abc.abstractmethod
    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        """One block of paths: for each name in `run.record`, an array of shape `(steps + 1, paths)`."""

    def _rate_today(self) -> Scalar:
        return getattr(self, "r0")  # noqa: B009

    def _rate_moment(self, t: Time, order: int) -> Floats:
        self._cannot("moments of the rate")

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        self._cannot("covariances")

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        """ln E[exp(−order ∫ r)]."""
        self._cannot("bond prices or discount moments")

    def _integral_mean(self, horizon: Floats) -> Floats:
        self._cannot("long-term returns")

    def _expected_integral(self, horizon: Floats) -> Floats:
        """The same, which a model with no other moments may still give."""
        return self._integral_mean(horizon)

    def _integral_variance(self, horizon: Floats) -> Floats:
        self._cannot("long-term variances")

    def _cdf(self, t: Time, rate: Floats) -> Floats:
        self._cannot("a distribution function")

    def _quantile(self, t: Time, probability: Floats) -> Floats:
        self._cannot("quantiles")

    def _system(self) -> System:
        """What the engines work on. That of a model which has only these hooks calls them."""
        return system_from_hooks(self, self._records)

    def _cannot(self, what: str) -> NoReturn:
        raise NotImplementedError(f"{type(self).__name__} does not give {what}.")


def system_of(model: AbstractModel) -> System:
    return model._system()


def has_prices(model: AbstractModel) -> bool:
    """Whether it has risk-neutral paths with discount factors."""
    return "discount" in (system := model._system()).records and system.is_free_of_arbitrage


def checked_system(model: AbstractModel) -> tuple[System, Validity]:
    model, valid = checked(model)
    return model._system(), valid


def answer(model: AbstractModel, question: str, formula: Callable[..., Floats], **arguments: Numbers) -> Floats:
    """`formula(model, *arrays)`, with all the checks of a public method."""
    return finite(_ask(model, formula, **arguments), question)


_MOMENTS = {
    "mean": ("mean",),
    "std": ("variance",),
    "skewness": ("variance", "third"),
    "kurtosis": ("variance", "fourth"),
    "volatility": ("change",),
    "log_volatility": ("log_change",),
}
"""Those that each statistic is made from."""


def statistics_of(model: AbstractModel, t: Numbers, dt: float, names: Sequence[str]) -> dict[str, Floats]:
    """Only the named statistics, since some cost much more than others."""

    def formula(model: AbstractModel, t: Time) -> dict[str, Floats]:
        system, step = model._system(), as_floats("dt", dt)
        known = [name for name in names if name != "log_volatility" or system.process.log_shift() is not None]
        needed = tuple(dict.fromkeys(moment for name in known for moment in _MOMENTS[name]))
        statistics = _from_moments(system.statistics(t, dt, needed), step)
        return {name: statistics[name] if name in known else as_floats(name, math.nan) for name in names}

    statistics = _ask(model, formula, t=t)
    # In the long run a spread may not exist, and is then NaN. At a finite time that could only be an overflow.
    settled = not is_traced(t) and np.all(np.asarray(t) == math.inf)
    needed = ("mean",) if settled else ("mean", "std", "volatility")
    return statistics | {name: finite(statistics[name], name) for name in names if name in needed}


def _ask(model: AbstractModel, formula: Callable[..., PyTree], **arguments: Numbers) -> PyTree:
    model, valid = checked(model)
    answers = ask(
        lambda *arrays: formula(model, *arrays), arguments, lambda: model._system().process.long_run_conditions()
    )
    return nan_unless(valid, answers)


@jax.jit
def _from_moments(moments: dict[str, Floats], step: Scalar) -> dict[str, Floats]:
    """The statistics that they are enough for."""
    formulas = {
        "mean": lambda mean: mean,
        "std": safe_sqrt,
        "skewness": lambda variance, third: ratio(third, safe_sqrt(variance) ** 3, jnp.nan),
        "kurtosis": lambda variance, fourth: ratio(fourth, safe_sqrt(variance) ** 4, jnp.nan),
        "volatility": lambda change: safe_sqrt(change / step),
        "log_volatility": lambda change: safe_sqrt(change / step),
    }
    possible = (name for name, needed in _MOMENTS.items() if set(needed) <= set(moments))
    return {name: formulas[name](*(moments[moment] for moment in _MOMENTS[name])) for name in possible}
