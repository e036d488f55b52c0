"""What a loss provides, and how losses add and scale."""

import abc
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import Numbers, Scalar, as_floats, host_floats
from .._core.parameters import Module
from .._models.base import AbstractModel


class Row(NamedTuple):
    """A target of a fit. `miss` is on the loss's own scale."""

    name: str
    target: float
    fitted: float
    miss: float


class Comparison(NamedTuple):
    """A loss's part of a fit's summary."""

    title: str
    rows: list[Row]
    cells: list[tuple[str, ...]]
    """The rows as text."""
    verdict: str


class AbstractLoss(Module):
    """A function from a model to a number. Its data are leaves, so new data of one shape never recompile."""

    def __call__(self, model: AbstractModel) -> Scalar:
        self._check(model)
        return self._evaluate(model)[0]

    def __add__(self, other: Any) -> "Sum":
        if not callable(other):
            return NotImplemented
        return Sum((*self._terms(), *as_loss(other)._terms()))

    def __radd__(self, other: Any) -> "AbstractLoss":
        if isinstance(other, int) and other == 0:
            return self
        return as_loss(other) + self if callable(other) else NotImplemented

    def __mul__(self, factor: float) -> "Sum":
        number = host_floats("A loss's factor", factor)
        if number.ndim or not 0 <= number < math.inf:
            raise ValueError(f"A loss's factor must be one number, zero or more, not {factor!r}.")
        return Sum(tuple((as_floats("factor", number * np.asarray(own)), loss) for own, loss in self._terms()))

    __rmul__ = __mul__
    __array_ufunc__ = None

    def __truediv__(self, divisor: float) -> "Sum":
        return self * (1 / divisor)

    @abc.abstractmethod
    def _evaluate(self, model: AbstractModel) -> tuple[Scalar, Float[Array, " residuals"] | None]:
        """The value and, if that is a sum of squares, what is squared."""

    def _check(self, model: AbstractModel) -> None:
        """Raise, with the reason, if the loss cannot be computed for this model."""

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        return []

    def _data(self) -> set[str]:
        """The kinds of data that it uses: "history", "curve" and "likelihood"."""
        return set()

    def _is_simulated(self) -> bool:
        return False

    def _observations(self) -> Any:
        """What turns the loss into a negative log-likelihood, if it is one."""
        return 0.0

    def _count(self, model: AbstractModel) -> int:
        """Of residuals."""
        return 0

    def _noise(self, model: AbstractModel, spare: float) -> np.ndarray:
        """The covariance of the residuals' errors, given the degrees of freedom that a fit leaves them."""
        return np.zeros((0, 0))

    def _objection(self, model: AbstractModel, value: float) -> str:
        """Why a minimum here, with this value, is no fit."""
        return ""

    def _places(self, model: AbstractModel) -> list[Any]:
        """Each history's statistics among simulated windows."""
        return []

    def _terms(self) -> tuple[tuple[Scalar, "AbstractLoss"], ...]:
        return ((as_floats("factor", 1.0), self),)


class Function(AbstractLoss):
    function: Callable[[Any], Any]

    def _evaluate(self, model: AbstractModel) -> tuple[Scalar, None]:
        value = as_floats("The value of the loss", self.function(model))
        if value.ndim:
            raise ValueError(f"The loss must return one number, not an array of shape {value.shape}.")
        return value, None


class Sum(AbstractLoss):
    _parts: tuple[tuple[Scalar, AbstractLoss], ...]

    def _terms(self) -> tuple[tuple[Scalar, AbstractLoss], ...]:
        return self._parts

    def _evaluate(self, model: AbstractModel) -> tuple[Scalar, Float[Array, " residuals"] | None]:
        parts = [(factor, *loss._evaluate(model)) for factor, loss in self._parts]
        total = jnp.stack([factor * value for factor, value, _ in parts]).sum()
        squared = [jnp.sqrt(factor) * residuals for factor, _, residuals in parts if residuals is not None]
        return total, jnp.concatenate(squared) if len(squared) == len(parts) else None

    def _check(self, model: AbstractModel) -> None:
        for _, loss in self._parts:
            loss._check(model)

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        return [comparison for _, loss in self._parts for comparison in loss._compare(model)]

    def _data(self) -> set[str]:
        return {kind for _, loss in self._parts for kind in loss._data()}

    def _is_simulated(self) -> bool:
        return any(loss._is_simulated() for _, loss in self._parts)

    def _observations(self) -> Any:
        return sum(loss._observations() for _, loss in self._parts)

    def _objection(self, model: AbstractModel, value: float) -> str:
        # Beside other terms, a curve may be missed by choice.
        asked = [loss for _, loss in self._parts if len(self._parts) == 1 or "curve" not in loss._data()]
        return " ".join(filter(None, (loss._objection(model, float(loss(model))) for loss in asked)))

    def _places(self, model: AbstractModel) -> list[Any]:
        return [places for _, loss in self._parts for places in loss._places(model)]


def as_loss(loss: Any) -> AbstractLoss:
    if not callable(loss):
        raise TypeError(
            f"The loss must be a function of a model, such as MomentLoss(history), not {type(loss).__name__}."
        )
    return loss if isinstance(loss, AbstractLoss) else Function(loss)


def checked_weights(weights: Numbers, count: int, what: str) -> np.ndarray:
    values = host_floats("weights", weights)
    if values.shape != (count,):
        raise ValueError(f"weights needs one number for each of the {count} {what}, but has shape {values.shape}.")
    if not (np.all((values >= 0) & (values < math.inf)) and values.any()):
        raise ValueError("weights must be finite and zero or more, and not all zero.")
    return values


def mean_square(misses: Float[Array, " n"], weights: Float[Array, " n"]) -> tuple[Scalar, Float[Array, " n"]]:
    residuals = misses * jnp.sqrt(weights / weights.sum())
    return (residuals**2).sum(), residuals
