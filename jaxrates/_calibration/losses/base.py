"""What a loss provides, and how losses add and scale."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._core.arguments import Numbers, Scalar, as_floats, data_floats, is_traced, nan_unless, on_host
from ..._models.base import AbstractModel
from ..._numerics.special import ratio
from .observations import Observations, require_single

TYPICAL_MISS = 0.05
"""The standard error of each target of a mean square: 5 basis points, or 5% of a statistic."""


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
    columns: tuple[str, ...] = ("Target", "Fitted", "Miss")


class AbstractLoss(eqx.Module):
    """A function from a model to a number, which adds to other losses and scales.

    A subclass keeps its data in fields, so that new data of one shape never recompile, and gives one of two hooks.
    `_residuals(model)` returns an array, whose squares sum to the loss; a fit then uses Levenberg–Marquardt.
    `_value(model)` returns any other loss.

    **Example:**

    >>> import jax
    >>> import jaxrates as jxr
    >>> class TenYearRate(jxr.AbstractLoss):
    ...     target: jax.Array = jxr.parameter()
    ...
    ...     def _residuals(self, model):
    ...         return 100 * (model.zero_rate([10.0]) - self.target)
    >>> print(f"{(2 * TenYearRate(0.04))(jxr.Vasicek(r0=0.03, speed=0.1, level=0.03, sigma=0.0)):.3f}")
    2.000
    """

    _uses_history: ClassVar[bool] = False
    _uses_curve: ClassVar[bool] = False
    _is_likelihood: ClassVar[bool] = False
    _is_simulated: ClassVar[bool] = False
    """Whether a search differentiates it by wide differences."""
    _is_rough: ClassVar[bool] = False
    """Whether its gradient is right only in the mean over its paths. Its residuals then count only above zero."""
    _immaterial: ClassVar[float] = 1e-6
    """A change in its root that is not worth a second search on a finer grid."""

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
        number = data_floats("A loss's factor", factor)
        if number.ndim or not (is_traced(number) or 0 <= number < math.inf):
            raise ValueError(f"A loss's factor must be one number, zero or more, not {factor!r}.")
        number = nan_unless(number >= 0, number) if is_traced(number) else number
        return Sum(tuple((as_floats("factor", number * on_host(weight)), loss) for weight, loss in self._terms()))

    __rmul__ = __mul__
    __array_ufunc__ = None

    def __truediv__(self, divisor: float) -> "Sum":
        return self * (1 / divisor)

    def _residuals(self, model: AbstractModel) -> Numbers | None:
        return None

    def _value(self, model: AbstractModel) -> Numbers:
        raise NotImplementedError(f"{type(self).__name__} must give _residuals(model) or _value(model).")

    def _evaluate(self, model: AbstractModel) -> tuple[Scalar, Float[Array, " residuals"] | None]:
        """The value and, if that is a sum of squares, what is squared."""
        if (residuals := self._residuals(model)) is not None:
            residuals = as_floats("The residuals", residuals).ravel()
            return ((jnp.where(residuals < 0, 0, residuals) if self._is_rough else residuals) ** 2).sum(), residuals
        value = as_floats("The value of the loss", self._value(model))
        if value.ndim:
            raise ValueError(f"The loss must return one number, not an array of shape {value.shape}.")
        return value, None

    @property
    def _is_squares(self) -> bool:
        return type(self)._residuals is not AbstractLoss._residuals

    def _determines(self, free: int) -> Any:
        """Whether there are data enough for so many numbers."""
        return not self._is_likelihood or self._observations() > free

    def _check(self, model: AbstractModel) -> None:
        """Raise, with the reason, if the loss cannot be computed for this model."""

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        return []

    def _also_free(self) -> tuple[str, ...]:
        """The fields that a fit moves by default, besides the usual ones."""
        return ("r0", "state", *["risk_premium"] * self._uses_history) if self._uses_curve else ()

    def _nuisances(self) -> dict[str, Scalar]:
        """The starts of any unconstrained numbers of its own. A search moves them, and a call finds their best."""
        return {}

    def _given(self, nuisances: dict[str, Scalar]) -> "AbstractLoss":
        return self

    def _precision(self, model: AbstractModel) -> Any:
        """The factor that makes it a negative log-likelihood beside priors."""
        return 1.0

    def _only_history(self) -> Observations | None:
        """The history of the rate, if that is all its data."""
        return None

    def _observations(self) -> Any:
        """What turns the loss into a negative log-likelihood, if it is one."""
        return 0.0

    def _count(self, model: AbstractModel) -> int:
        """Of residuals."""
        return np.size(self._evaluate(model)[1])  # pyright: ignore[reportArgumentType]

    def _is_closed_form(self, model: AbstractModel) -> bool:
        """Whether a search sees its exact value, so that the result needs no check."""
        return False

    def _length(self) -> int:
        """Of data that can be padded."""
        return 0

    def _padded(self, length: int) -> "AbstractLoss":
        """The same loss with data of this length, so that one compiled batch serves all lengths."""
        return self

    def _as_window(self, length: int) -> "AbstractLoss":
        """The same with so many dates and no notes on suspect data, so that all windows have one structure."""
        return self

    def _error_covariance(self, model: AbstractModel, spare: float) -> np.ndarray:
        """The covariance of the residuals' errors, given the degrees of freedom that a fit leaves them."""
        return np.full((self._count(model),) * 2, np.nan)

    def _may_be_no_fit(self, model: AbstractModel, value: Scalar) -> Any:
        """For a batch, under `jit`: whether `_why_no_fit` might have something to say."""
        return False

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        """Why a minimum here, with this value, is no fit."""
        return ""

    def _window_ranks(self, model: AbstractModel) -> list[Any]:
        """Each history's statistics among simulated windows."""
        return []

    def _suspects(self) -> tuple[str, ...]:
        """What in its data looks like a slip."""
        return ()

    def _highest_rate(self) -> float:
        """About the highest in its data, against which parameters are judged plausible."""
        return 0.0

    def _notes(self) -> list[str]:
        """What a summary should say about the data."""
        return []

    @property
    def _may_number_regimes(self) -> bool:
        """Whether it might tell regimes apart by their number, so that a fit must test that before it sorts them."""
        return not type(self).__module__.startswith("jaxrates.")

    def _terms(self) -> tuple[tuple[Scalar, "AbstractLoss"], ...]:
        return ((as_floats("factor", 1.0), self),)

    def _where_rough(self, rough: bool) -> "Sum":
        return Sum(tuple(term for term in self._terms() if term[1]._is_rough == rough))


class MeanSquare(AbstractLoss):
    """Of misses from a market's quotes, in percentage points. They count as independent errors of one size."""

    _weights: Float[Array, " quotes"]

    _typical_miss: ClassVar[float] = TYPICAL_MISS

    def _check(self, model: AbstractModel) -> None:
        require_single(self._weights, 1)

    def _count(self, model: AbstractModel) -> int:
        return len(self._weights)

    def _quotes_in_use(self) -> Any:
        """Their number, less any padding."""
        return len(self._weights)

    def _precision(self, model: AbstractModel) -> Any:
        return self._quotes_in_use() / (2 * self._typical_miss**2)

    def _error_covariance(self, model: AbstractModel, spare: float) -> np.ndarray:
        spare -= len(self._weights) - float(self._quotes_in_use())
        return np.eye(len(self._weights)) * (float(self(model)) / spare if spare > 0.5 else np.nan)


class Function(AbstractLoss):
    function: Callable[[Any], Any]

    @property
    def _may_number_regimes(self) -> bool:
        return True

    def _value(self, model: AbstractModel) -> Numbers:
        return self.function(model)


def _of_any_part(name: str) -> Any:
    return property(lambda self: any(getattr(loss, name) for _, loss in self._parts))


class Sum(AbstractLoss):
    _parts: tuple[tuple[Scalar, AbstractLoss], ...]

    _uses_history = _of_any_part("_uses_history")
    _uses_curve = _of_any_part("_uses_curve")
    _is_likelihood = _of_any_part("_is_likelihood")
    _is_simulated = _of_any_part("_is_simulated")
    _is_rough = _of_any_part("_is_rough")
    _may_number_regimes = _of_any_part("_may_number_regimes")  # pyright: ignore[reportIncompatibleMethodOverride]

    @property
    def _is_squares(self) -> bool:
        return all(loss._is_squares for _, loss in self._parts)

    def _terms(self) -> tuple[tuple[Scalar, AbstractLoss], ...]:
        return self._parts

    def _evaluate(self, model: AbstractModel) -> tuple[Scalar, Float[Array, " residuals"] | None]:
        if not self._parts:
            return jnp.zeros(()), jnp.zeros(0)
        parts = [(factor, *loss._evaluate(model)) for factor, loss in self._parts]
        total = jnp.stack([factor * value for factor, value, _ in parts]).sum()
        squared = [jnp.sqrt(factor) * residuals for factor, _, residuals in parts if residuals is not None]
        return total, jnp.concatenate(squared) if len(squared) == len(parts) else None

    def _check(self, model: AbstractModel) -> None:
        for _, loss in self._parts:
            loss._check(model)

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        return [comparison for _, loss in self._parts for comparison in loss._compare(model)]

    def _also_free(self) -> tuple[str, ...]:
        return (*super()._also_free(), *(name for _, loss in self._parts for name in loss._also_free()))

    def _length(self) -> int:
        return max((loss._length() for _, loss in self._parts), default=0)

    def _padded(self, length: int) -> "Sum":
        return Sum(tuple((factor, loss._padded(length)) for factor, loss in self._parts))

    def _nuisances(self) -> dict[str, Scalar]:
        own = enumerate(loss._nuisances() for _, loss in self._parts)
        return {f"{number}{name}": start for number, starts in own for name, start in starts.items()}

    def _given(self, nuisances: dict[str, Scalar]) -> "Sum":
        return Sum(
            tuple(
                (factor, loss._given({name: nuisances[f"{number}{name}"] for name in loss._nuisances()}))
                for number, (factor, loss) in enumerate(self._parts)
            )
        )

    def _precision(self, model: AbstractModel) -> Scalar:
        """That of its likelihood, or else of its most precise term. The others are as precise as their weight says."""
        parts = [part for part in self._parts if part[1]._is_likelihood] or self._parts
        return jnp.stack(
            [ratio(jnp.asarray(loss._precision(model), float), factor, 0.0) for factor, loss in parts]
        ).max()

    def _only_history(self) -> Observations | None:
        return self._parts[0][1]._only_history() if len(self._parts) == 1 else None

    def _observations(self) -> Any:
        return sum(loss._observations() for _, loss in self._parts)

    def _judges(self, model: AbstractModel, value: Any) -> list[tuple[AbstractLoss, Any]]:
        """Beside other terms, a curve may be missed by choice."""
        asked = [loss for _, loss in self._parts if len(self._parts) == 1 or not loss._uses_curve]
        return [(loss, loss(model) if loss._uses_curve else value) for loss in asked]

    def _may_be_no_fit(self, model: AbstractModel, value: Scalar) -> Any:
        return jnp.array([loss._may_be_no_fit(model, own) for loss, own in self._judges(model, value)]).any()

    def _why_no_fit(self, model: AbstractModel, value: float) -> str:
        return " ".join(filter(None, (loss._why_no_fit(model, float(own)) for loss, own in self._judges(model, value))))

    def _suspects(self) -> tuple[str, ...]:
        return tuple(text for _, loss in self._parts for text in loss._suspects())

    def _highest_rate(self) -> float:
        return max((loss._highest_rate() for _, loss in self._parts), default=0.0)

    def _notes(self) -> list[str]:
        return list(dict.fromkeys(note for _, loss in self._parts for note in loss._notes()))

    def _window_ranks(self, model: AbstractModel) -> list[Any]:
        return [ranks for _, loss in self._parts for ranks in loss._window_ranks(model)]


def as_loss(loss: Any) -> AbstractLoss:
    if not callable(loss):
        raise TypeError(
            f"The loss must be a function of a model, such as MomentLoss(history), not {type(loss).__name__}."
        )
    return loss if isinstance(loss, AbstractLoss) else Function(loss)


def likelihoods(loss: AbstractLoss) -> list[tuple[float, AbstractLoss, float]]:
    """Its terms that are likelihoods, each with its factor and its number of observations."""
    return [(float(factor), term, float(term._observations())) for factor, term in loss._terms() if term._is_likelihood]


def compare(loss: AbstractLoss, model: AbstractModel) -> list[Comparison]:
    """The loss's targets beside the model's values."""
    loss._check(model)
    return loss._compare(model)


def checked_weights(weights: Numbers, count: int, what: str) -> Any:
    values = data_floats("weights", weights)
    if values.shape != (count,):
        raise ValueError(f"weights needs one number for each of the {count} {what}, but has shape {values.shape}.")
    is_valid = ((values >= 0) & (values < math.inf)).all() & (values > 0).any()
    if is_traced(values):
        return nan_unless(is_valid, values)
    if not is_valid:
        raise ValueError("weights must be finite and zero or more, and not all zero.")
    return values


@jax.jit
def weighted(misses: Float[Array, " n"], weights: Float[Array, " n"]) -> Float[Array, " n"]:
    """Residuals whose squares sum to the weighted mean of the squared misses."""
    return misses * jnp.sqrt(weights / weights.sum())
