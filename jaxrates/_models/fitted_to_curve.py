"""Any model, shifted so that it reprices a curve."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, Self, cast

import jax.numpy as jnp

from .._core.arguments import Condition, Floats, Scalar, as_floats, on_host
from .._engines.node import Node
from .._engines.system import System, later
from .._market.curve import Curve, forward_rate, log_price
from .._numerics.special import Time
from .base import AbstractModel
from .built_in import AbstractBuiltIn, with_fields


class FittedToCurve(AbstractBuiltIn):
    """Any model, with the shift in time that makes it reprice a curve (Brigo and Mercurio 2001).

        r(t) = the rate of the model + φ(t)

    φ is the curve's forward rate less the model's, and applies under both measures. So today's rate is the curve's
    first forward rate, and the rate jumps wherever that forward rate does. Over `Vasicek` this is the usual Hull–White
    model.

    **Arguments:**

    - `model`: any model with bond prices.
    - `curve`: a `Curve`.
    - `origin`: if the model has gone on from a later node, the node on the curve's date. `at` sets it.

    **Raises:** `TypeError` unless it is given a model and a curve.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> fitted = jxr.FittedToCurve(model=model, curve=jxr.Curve.from_zero_rates([1, 10], [0.02, 0.035]))
    >>> print(fitted.zero_rate([1, 10]).round(4))
    [0.02  0.035]
    """

    model: AbstractModel
    curve: Curve
    origin: Node | None = None

    def __init__(self, *, model: AbstractModel, curve: Curve, origin: Node | None = None) -> None:
        self.model, self.curve, self.origin = model, curve, origin

    def _check_structure(self) -> None:
        if not isinstance(self.model, AbstractModel) or not isinstance(self.curve, Curve):
            given = f"{type(self.model).__name__} and {type(self.curve).__name__}"
            raise TypeError(f"FittedToCurve takes a model and a Curve, not {given}.")
        self.model._check_structure()
        self.model._check_standalone()
        if not isinstance(self.origin, Node | None):
            raise TypeError(f"origin must be a Node, not {type(self.origin).__name__}.")

    def _conditions(self) -> Iterator[Condition]:
        if self.origin is not None:
            elapsed = on_host(self.model._system().node.time) - on_host(self.origin.time)
            yield elapsed >= 0, "The node lies before the curve's date. Take it from this model's own paths."

    def _system(self) -> System:
        # A shift that the model already has would only be taken out again.
        now = dataclasses.replace(self.model._system(), shift=None)
        if self.origin is None:
            return dataclasses.replace(now, shift=CurveShift(self.curve, now, None), name=type(self).__name__)
        elapsed = as_floats("time", on_host(now.node.time) - on_host(self.origin.time))
        then = dataclasses.replace(cast(AbstractBuiltIn, self.model)._at(self.origin)._system(), shift=None)
        return dataclasses.replace(now, shift=CurveShift(self.curve, then, elapsed), name=type(self).__name__)

    def _at(self, node: Node) -> Self:
        origin = self.model._system().node if self.origin is None else self.origin
        return with_fields(self, model=cast(AbstractBuiltIn, self.model)._at(node), origin=origin)

    def _rate_today(self) -> Scalar:
        return forward_rate(self.curve, jnp.zeros(())) if self.origin is None else super()._rate_today()

    def _expected_integral(self, horizon: Floats) -> Floats:
        shift, inner = self._system().shift, self.model._system().shift
        assert shift is not None
        own = self.model._expected_integral(horizon) - (0 if inner is None else inner.integral(horizon))
        return own + shift.integral(horizon)

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        if risk_neutral and order == 1 and self.origin is None:
            return log_price(self.curve, maturity)
        return super()._log_discount(maturity, order, risk_neutral)


class CurveShift(NamedTuple):
    curve: Curve
    origin: System
    """The model on the curve's date."""
    elapsed: Scalar | None
    """The years since then."""

    def rate(self, t: Time) -> Floats:
        date = t if self.elapsed is None else later(t, self.elapsed)
        return forward_rate(self.curve, jnp.asarray(date)) - self.origin.forward_rate(date)

    def integral(self, t: Floats) -> Floats:
        if self.elapsed is None:
            return self._since_origin(t)
        integrals = self._since_origin(self.elapsed + jnp.append(0, t))
        return (integrals[1:] - integrals[0]).reshape(t.shape)

    def _since_origin(self, t: Floats) -> Floats:
        return self.origin.log_discount(t, 1.0, True) - log_price(self.curve, t)
