"""The dynamics of a rate within one regime: the class that the built-in ones extend, and a user's own."""

import dataclasses
import functools
import inspect
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Int

from .._core.arguments import Condition, Floats, Numbers, Scalar, as_floats, on_host
from .._core.domains import RATE, Domain
from .._core.parameters import require_scalars
from .._engines.chain import OneRegime
from .._engines.dynamics.affine import AffineProcess, ClosedForms, is_consistent
from .._engines.dynamics.diffusion import DiffusionProcess
from .._engines.dynamics.process import SHOCKS
from .._engines.node import Node
from .._engines.process import STREAMS, Process
from .._engines.system import System
from .._engines.values.expectations import Expectations
from .._numerics.compiling import at_once
from .base import answer, system_of
from .built_in import AbstractClocked, with_fields
from .coefficients import in_regime


class AbstractDynamics(AbstractClocked):
    """The dynamics of the short rate, which stand alone or switch inside a `SemiMarkov`.

    To write your own, subclass this, and declare `r0` and the other parameters with `parameter`. The bounds of `r0`
    are those of the rate. Then write `drift_at` and `volatility_at` or, for an affine process, `transform`. From those
    come paths, prices, moments, options, a likelihood and saving. A `step` and a `log_density` are optional.

    Write each method for one regime, with `jax.numpy`, for arrays that broadcast together. Under regimes, `self` holds
    the current one's values, and `time` is its age. With a parameter named `risk_premium`, prices add that multiple
    of the volatility to the drift. A `transform` or a `step` must then add it too: in the real world, it is zero.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> class Dothan(jxr.AbstractDynamics):
    ...     r0: jax.Array = jxr.parameter(lower=0, free=False)
    ...     sigma: jax.Array = jxr.parameter(lower=0)
    ...
    ...     def drift_at(self, time, rate):
    ...         return 0.0
    ...
    ...     def volatility_at(self, time, rate):
    ...         return self.sigma * rate
    >>> print(f"{Dothan(r0=0.04, sigma=0.2).zero_rate(10):.4f}")
    0.0389
    """

    r0: eqx.AbstractVar[Floats]  # pyright: ignore[reportGeneralTypeIssues]

    shocks: ClassVar[tuple[str, ...]] = ("normal",)
    """The law of each random number that `step` takes: "normal", "uniform" or "exponential"."""
    _regime_axes: ClassVar[int] = 1

    def drift_at(self, time: Floats, rate: Floats) -> Any:
        """The drift in dr = drift dt + volatility dW, in the real world.

        **Arguments:** the `time` in years, and the decimal `rate`.

        **Returns:** a decimal rate per year.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01).drift_at(0.0, 0.03):.4f}")
        0.0020
        """
        self._cannot("a drift of the rate alone")

    def volatility_at(self, time: Floats, rate: Floats) -> Any:
        """The volatility in dr = drift dt + volatility dW.

        **Arguments:** the `time` in years, and the decimal `rate`.

        **Returns:** a decimal rate per square root of a year.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.CIR(r0=0.03, speed=0.1, level=0.05, sigma=0.05).volatility_at(0.0, 0.04):.4f}")
        0.0100
        """
        self._cannot("a volatility of the rate alone")

    def transform(self, time: Floats, length: Floats, on_rate: Floats, on_integral: Floats) -> tuple[Any, Any]:
        """The transform of an affine process over a period, which gives its prices and moments exactly.

            E exp(−on_rate · r(end) − on_integral · ∫ r) = exp(−constant − slope · r(start))

        The process may jump, unless you write its two coefficients too.

        **Arguments:**

        - `time`, `length`: the start of the period and its length, in years.
        - `on_rate`, `on_integral`: real numbers. Without the two coefficients, `on_rate` may be complex.

        **Returns:** the pair `(constant, slope)`.

        **Example:**

        >>> import jax.numpy as jnp, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> constant, slope = model.transform(0.0, jnp.array(10.0), 0.0, 1.0)
        >>> print(f"{jnp.exp(-constant - slope * model.r0):.3f} {model.bond_price(10):.3f}")
        0.694 0.694
        """
        self._cannot("an affine transform")

    def step(self, time: Floats, length: Floats, rate: Floats, *shocks: Floats) -> Any:
        """An exact draw of the rate at the end of a period. Without it, paths take 48 short steps a year.

        The gradient of a path is that of this function, so it is biased in whatever decides if a jump occurs.

        **Arguments:**

        - `time`, `length`: the start of the period and its length, in years.
        - `rate`: the decimal rate at its start.
        - `shocks`: an array of independent draws for each entry of the class's `shocks`, of which there may be eight.

        **Returns:** the decimal rate at its end.

        **Example:**

        >>> import jax.numpy as jnp, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.0, level=0.0, sigma=0.01)
        >>> print(f"{model.step(0.0, jnp.array(4.0), 0.03, 1.0):.3f}")
        0.050
        """
        self._cannot("an exact step")

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Any:
        """The exact log density of a step in the real world. Without it, a likelihood inverts the `transform` or, from
        the two coefficients, approximates the density.

        **Arguments:** the step's `length` in years, and the decimal rates `before` and `after` it.

        **Returns:** the logarithm of the density of `after`.

        **Example:**

        >>> import jax.numpy as jnp, jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.0, level=0.0, sigma=0.01)
        >>> print(f"{model.log_density(jnp.array(1.0), 0.03, 0.04):.3f}")
        3.186
        """
        self._cannot("an exact density")

    def laplace_transform(self, horizon: Numbers, *, on_rate: Numbers = 0.0, on_integral: Numbers = 0.0) -> Floats:
        """The joint transform of the rate and its integral in the real world, E[exp(−λ r(horizon) − μ ∫ r)].

        Dynamics with a `transform` have it. For CIR this is (2.41) to (2.44) of D'Amico, Manca and Salvi.

        **Arguments:**

        - `horizon`: years from today.
        - `on_rate`, `on_integral`: λ and μ, each zero or more.

        **Returns:** numbers in the shape of the three arguments together.

        **Example:**

        >>> import jaxrates as jxr
        >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
        >>> print(f"{model.laplace_transform(10, on_rate=2, on_integral=1):.4f}")
        0.6404
        """
        if not self._gives("transform"):
            self._cannot("an affine transform")

        def formula(model: Self, *arguments: Floats) -> Floats:
            return jnp.exp(system_of(model).solve(ClosedForms.log_transform, *arguments))

        return answer(self, "laplace_transform", formula, horizon=horizon, on_rate=on_rate, on_integral=on_integral)

    # What the engines ask.

    def _gives(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(AbstractDynamics, method)

    def _bounds(self) -> tuple[Scalar | None, Scalar | None]:
        """The rates at which paths are reflected."""
        domain = self._declared_rate()
        lower, upper = (as_floats("r0", end) if abs(end) < 1 else None for end in (domain.lower, domain.upper))
        return lower, upper

    def _current(self, regime: Int[Array, "..."] | None, risk_neutral: bool) -> Self:
        """With the values of each element's regime, and in the real world with no risk premium."""
        values = {} if regime is None else {name: in_regime(getattr(self, name), regime) for name in self._switching()}
        return with_fields(self, **values | ({} if risk_neutral else {"risk_premium": 0}))

    def _premium(self, volatility: Floats) -> Floats | float:
        premium = getattr(self, "risk_premium", 0)
        return 0 if isinstance(premium, int) else premium * volatility

    def _premium_at(self, rate: Floats, volatility: Floats) -> Floats | float:
        """What prices add to the drift."""
        return self._premium(volatility)

    def _process(self, resolution: int) -> Process:
        """`resolution` is its own, times that of any `SemiMarkov` around it."""
        return (AffineProcess if self._gives("transform") else DiffusionProcess)(self, resolution)

    # What a model does with it.

    def _switching(self) -> list[str]:
        """The fields that may have a value for each regime."""
        return [
            field.name
            for field in dataclasses.fields(self)
            if field.metadata.get("regime_axes", field.name != "r0" and eqx.is_inexact_array(getattr(self, field.name)))
        ]

    def _regime_shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: getattr(self, name).shape for name in self._switching()}

    def _factors(self) -> Floats:
        return on_host(self.r0)[None]

    def _with_factors(self, factors: Floats, time: Scalar | None) -> Self:
        return with_fields(self, r0=on_host(factors)[0], time=time)

    def _system(self) -> System:
        resolution = getattr(self, "resolution", 1)
        process, node = self._process(resolution), Node(time=self._clock(), factors=self._factors(), age=self._clock())
        expectations = process.formulas(False) or Expectations
        return System(process, OneRegime(), node, type(self).__name__, resolution, expectations)

    def _at(self, node: Node) -> Self:
        return self._with_factors(node.factors, node.time)

    def _declared_rate(self) -> Domain:
        return self.__dataclass_fields__["r0"].metadata.get("domain", RATE.but(free=False))

    def _domains(self) -> dict[str, Domain]:
        domain = self._declared_rate()
        return {"r0": domain.but(kind="rate", lower=max(domain.lower, -1.0), upper=min(domain.upper, 1.0))}

    def _check_structure(self) -> None:
        name, fields = type(self).__name__, {field.name: field for field in dataclasses.fields(self)}
        if self._gives("drift_at") != self._gives("volatility_at") or not any(map(self._gives, _DEFINING)):
            raise TypeError(f"{name} must give both drift_at and volatility_at or, if it is affine, transform.")
        for method in filter(self._gives, _METHODS):
            _require_order(type(self), method)
        for field in fields.values():
            if isinstance(getattr(self, field.name), float | int | list) and not field.metadata.get("static"):
                raise TypeError(f"{name}: declare {field.name} as a parameter, with `= jxr.parameter()`.")
        if not 0 < len(self.shocks) <= STREAMS or not set(self.shocks) <= set(SHOCKS):
            raise ValueError(f"{name}: shocks must list one to {STREAMS} of {', '.join(map(repr, SHOCKS))}.")
        require_scalars(self, besides=tuple(set(fields) - {"r0", "time", "lower"}))

    def _check_standalone(self) -> None:
        for name, shape in self._regime_shapes().items():
            if shape:
                raise ValueError(
                    f"{type(self).__name__}: {name} has shape {shape}, which is valid only in the dynamics of a "
                    "SemiMarkov. For a batch of models, use jax.vmap."
                )

    def _conditions(self) -> Iterator[Condition]:
        shapes = set(self._regime_shapes().values()) - {()}
        if all(map(self._gives, _DEFINING)) and len(shapes) < 2 and all(len(shape) == 1 for shape in shapes):
            message = (
                f"{type(self).__name__}: transform does not have the drift and the volatility of drift_at and "
                "volatility_at. Check all three. For a process that jumps, give transform alone."
            )
            yield on_host(at_once(is_consistent, AffineProcess(self, 1))), message


_DEFINING = ("drift_at", "transform")
_METHODS = (*_DEFINING, "volatility_at", "step", "log_density")


@functools.cache
def _require_order(cls: type, method: str) -> None:
    """The engines pass arguments by position, so two that were swapped would give wrong numbers."""
    usual, given = (list(inspect.signature(getattr(one, method)).parameters) for one in (AbstractDynamics, cls))
    names = [{"t": "time", "r": "rate"}.get(name, name) for name in given]
    if any(name in usual and usual.index(name) != place for place, name in enumerate(names) if name != "shocks"):
        raise TypeError(f"{cls.__name__}.{method} must take ({', '.join(usual)}), not ({', '.join(given)}).")
