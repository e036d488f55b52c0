"""What the built-in models share: each names a process and a chain of regimes, and the engines do the rest."""

import abc
import dataclasses
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from .._core.arguments import Floats, Numbers, Scalar, as_floats, nan_unless
from .._core.domains import NON_NEGATIVE
from .._core.parameters import checked, validate, within
from .._engines.node import Node
from .._engines.paths.run import Records, Run
from .._engines.system import Sampler, System
from .._numerics.draws import Draws
from .._numerics.special import Time
from .base import AbstractModel


def as_time(time: Numbers | None) -> Scalar | None:
    return None if time is None else as_floats("time", time)


class AbstractBuiltIn(AbstractModel):
    @abc.abstractmethod
    def _system(self) -> System: ...

    @abc.abstractmethod
    def _at(self, node: Node) -> Self:
        """`at`, for one valid node of the right shape."""

    @property
    def node(self) -> Node:
        node = checked(self)[0]._system().node
        return node if node.factors.size else self._cannot("nodes")

    def at(self, node: Node) -> Self:
        if not isinstance(node, Node):
            raise TypeError(
                f"at takes a Node, such as model.node or scenarios.nodes[0, 12], not {type(node).__name__}."
            )
        if node.shape:
            raise ValueError(f"at takes one node, and these have shape {node.shape}. Index them, or use jax.vmap.")
        today = self.node
        for name in ("factors", "regime"):
            if (given := getattr(node, name).shape) != (needed := getattr(today, name).shape):
                raise ValueError(
                    f"The node's {name} has shape {given}, and {type(self).__name__} needs {needed}. Take the node "
                    "from this model's own paths."
                )
        return checked(self)[0]._at(nan_unless(validate(node), node))

    @property
    def _records(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._system().records

    def _prepare(self, run: Run) -> Sampler:
        return self._system().prepare(run)

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        return prepared.sample(run, draws)

    def _rate_today(self) -> Scalar:
        return self._system().rate_today()

    def _rate_moment(self, t: Time, order: int) -> Floats:
        return self._system().raw_moments(t, order)[..., -1] if order else jnp.ones(())

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self._system().covariance(t, lag)

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self._system().log_discount(maturity, order, risk_neutral)

    def _integral_mean(self, horizon: Floats) -> Floats:
        return self._system().integral_moment(horizon, 1)

    def _integral_variance(self, horizon: Floats) -> Floats:
        return self._system().integral_moment(horizon, 2)

    def _cdf(self, t: Time, rate: Floats) -> Floats:
        return self._system().cdf(t, rate)

    def _quantile(self, t: Time, probability: Floats) -> Floats:
        return self._system().quantile(t, probability)


class AbstractClocked(AbstractBuiltIn):
    time: Scalar | None = within(NON_NEGATIVE.but(free=False), default=None, kw_only=True, converter=as_time)
    """The years that the model's clock has run, if it goes on from a node."""

    def _clock(self) -> Scalar | float:
        return 0.0 if self.time is None else self.time

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        return {name: arguments[name] for name in sorted(arguments, key=lambda name: name == "time")}


def starting_from(model: Any, node: Node) -> Any:
    """The model with this node as today's, and its clock not yet started."""
    return _without_clock(model.at(node))


def _without_clock(model: Any) -> Any:
    inner = {"model": _without_clock(model.model)} if hasattr(model, "model") else {}
    return with_fields(model, time=None, origin=None, **inner)


def finer(model: Any) -> Any:
    """The same model on finer grids, or `None` if it has none."""

    def has_grid(part: Any) -> bool:
        return isinstance(part, AbstractBuiltIn) and hasattr(part, "resolution")

    if not any(map(has_grid, jax.tree.leaves(model, has_grid))):
        return None
    return jax.tree.map(
        lambda part: with_fields(part, resolution=math.ceil(1.5 * part.resolution)) if has_grid(part) else part,
        model,
        is_leaf=has_grid,
    )


def with_fields(model: Any, /, **fields: Any) -> Any:
    """A copy with some fields replaced, which may be or become `None`. Numbers become arrays."""
    copy = object.__new__(type(model))
    for field in dataclasses.fields(model):
        value = fields.get(field.name, getattr(model, field.name))
        is_number = field.name in fields and isinstance(value, np.ndarray | np.generic)
        object.__setattr__(copy, field.name, as_floats(field.name, value) if is_number else value)
    return copy
