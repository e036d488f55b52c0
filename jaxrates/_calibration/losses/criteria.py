"""The kinds of loss that a fit tells apart. Each says how it is searched, when it is at a minimum, and its errors."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float
from scipy.linalg import block_diag

from ..._core.arguments import Scalar, float_dtype
from ..._numerics.curvature import newton_model, separable_model, with_one_sided
from ..._numerics.least_squares import Linearisation, levenberg_marquardt

Vector = Float[Array, " parameters"]
Evaluate = Callable[..., tuple[Scalar, Any]]
"""From theta to the loss and any residuals. A further argument keeps only the rough terms, or the rest."""

CONVERGED = 1e-3
"""The slope at which a point counts as a minimum."""
_MOST_FORWARD = 24
_NOTICEABLE = 0.03
"""A fall in the root of the negative log-likelihood. For ten yields it is 0.07 bp in their root mean square miss."""
_SIMULATION_NOISE = 3e-3
"""A relative miss that simulated statistics cannot resolve."""


class Point(NamedTuple):
    theta: Vector
    value: Scalar
    gradient: Vector
    slope: Scalar
    """How far from a minimum it is, free of the loss's scale."""
    local: Linearisation | None


@dataclasses.dataclass(frozen=True)
class Criterion:
    """Any function of a model, which L-BFGS searches."""

    loss: Any
    moving: tuple[int, ...] = ()
    """The entries of theta that the loss may depend on."""
    penalty: Any = None
    """A function of theta that priors add to the loss."""
    precision: Any = 1.0
    """The factor that makes the loss a negative log-likelihood."""

    patience: ClassVar[int | None] = None
    """The steps without a better point after which a search has found all that the loss's noise allows."""
    stop: ClassVar[float] = 1e-6
    """The search goes on to this slope, well past that at which it counts as converged."""
    resolution: ClassVar[float] = 1.0
    """The share of a model's resolution at which it is searched."""
    flat: ClassVar[float] = 1e-6
    """The singular value of the Jacobian, against the largest, that counts as zero."""

    def with_priors(self) -> "Criterion":
        return self

    def negligible(self, value: Scalar) -> Scalar:
        """A fall of the loss that is no gain."""
        return 1e-6 * abs(value)

    def is_progress(self, before: Scalar, after: Scalar) -> Bool[Array, ""] | bool:
        """Whether the data could tell so much lower a loss. A search stops after many steps without that."""
        return True

    def total(self, evaluate: Evaluate, theta: Vector) -> Scalar:
        return evaluate(theta)[0] + (0 if self.penalty is None else self.penalty(theta))

    def agrees(self, value: Any, searched: Any) -> Any:
        """Whether a search saw the loss that the checked model has. In a batch, both are traced."""
        tolerance = max(self.loss._immaterial, 0 if float_dtype() == np.float64 else 2e-3)
        gap = abs(abs(value) ** 0.5 - abs(searched) ** 0.5)
        return (gap <= tolerance) | (gap <= tolerance * abs(value) ** 0.5)

    def residuals(self, evaluate: Evaluate, theta: Vector) -> int:
        """How many the local model has."""
        return 0

    def optimizer(self, residuals: int) -> optax.GradientTransformationExtraArgs:
        return optax.lbfgs()

    def examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        """The gradient is measured against the loss or, for one that falls to zero, against its local curvature."""
        value, gradient = jax.value_and_grad(lambda theta: self.total(evaluate, theta))(theta)
        steepness, moved = abs(gradient).max(), abs(theta - last.theta).max()
        distance = steepness * moved / abs(gradient - last.gradient).max()
        distance = jnp.where((moved > 0) & (moved < 1e-2), distance, jnp.inf)
        slope = jnp.fmin(steepness / abs(value), distance * (1e4 if theta.dtype == jnp.float64 else 100))
        return Point(theta, value, gradient, jnp.where(steepness == 0, 0, slope), None)

    def depends(self, point: Point) -> Bool[Array, " parameters"]:
        """On which entries of theta the loss is seen to depend there."""
        return point.gradient != 0

    def determines(self, free: int) -> Any:
        """Whether there are data enough for so many numbers."""
        return True

    def is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        return values - best <= strictness * 0.01 * abs(best) + 1e-10

    def log_likelihood(self, model: Any) -> tuple[float, float] | None:
        """With the number of observations."""
        return None

    def noise(self, model: Any, leverage: np.ndarray) -> np.ndarray:
        """The covariance of the errors of the local model's residuals."""
        return np.full((len(leverage), len(leverage)), np.nan)

    @property
    def needs_simulation(self) -> bool:
        """Whether `noise` does."""
        return False


class SumOfSquares(Criterion):
    """Levenberg–Marquardt searches it."""

    def with_priors(self) -> Criterion:
        return SquaresWithPriors(**vars(self))

    def is_progress(self, before: Scalar, after: Scalar) -> Bool[Array, ""]:
        """An exact fit keeps halving its loss, and is followed to the end however small that is."""
        return (after < before / 2) | (jnp.sqrt(before) - jnp.sqrt(after) > _NOTICEABLE / jnp.sqrt(self.precision))

    def residuals(self, evaluate: Evaluate, theta: Vector) -> int:
        return jax.eval_shape(evaluate, theta)[1].size

    def optimizer(self, residuals: int) -> optax.GradientTransformationExtraArgs:
        return levenberg_marquardt(residuals, bends=True)

    def examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        """The slope is the root of the share of the loss that a step of length about 1 promises to remove.

        An exact fit always promises all of it, so misses that are negligible in themselves also count as flat.
        """
        count = jax.eval_shape(evaluate, theta)[1].size
        differentiate = jax.jacfwd if len(theta) <= max(_MOST_FORWARD, count) else jax.jacrev
        jacobian, (value, misses) = differentiate(lambda x: ((both := evaluate(x))[1], both), has_aux=True)(theta)
        local = Linearisation(misses, jacobian)
        share = local.fall(local.step(value)) / value
        if self.loss._is_simulated:
            share *= jnp.minimum(value * (CONVERGED / _SIMULATION_NOISE) ** 2, 1)
        slope = jnp.fmin(jnp.sqrt(abs(share)), jnp.sqrt(value) * (1000 if theta.dtype == jnp.float64 else 10))
        return Point(theta, value, 2 * (jacobian.T * misses).sum(-1), slope, local)

    def depends(self, point: Point) -> Bool[Array, " parameters"]:
        # A parameter that starts exactly on its target has no gradient.
        assert point.local is not None
        return (point.local.jacobian != 0).any(0)

    def noise(self, model: Any, leverage: np.ndarray) -> np.ndarray:
        terms = self.loss._terms()
        *spare, of_priors = np.split(1 - leverage, np.cumsum([loss._count(model) for _, loss in terms]))
        blocks = [
            float(factor) * loss._noise(model, part.sum()) for (factor, loss), part in zip(terms, spare, strict=True)
        ]
        return np.asarray(block_diag(*blocks, np.eye(len(of_priors)) / (2 * float(self.loss._precision(model)))))

    @property
    def needs_simulation(self) -> bool:
        return self.loss._uses_history


class SquaresWithPriors(SumOfSquares):
    """The priors are further squares. They give the loss a scale, on which a coarser grid is close enough."""

    stop: ClassVar[float] = CONVERGED
    resolution: ClassVar[float] = 0.6

    def residuals(self, evaluate: Evaluate, theta: Vector) -> int:
        return super().residuals(evaluate, theta) + len(theta)

    def examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        """A step that promises to add less than 0.01 to the log posterior counts as converged."""
        data, (penalty, prior) = super().examine(evaluate, theta, last), separable_model(self.penalty, theta)
        local = Linearisation(*jax.tree.map(lambda *parts: jnp.concatenate(parts), data.local, prior))
        gradient = 2 * (local.jacobian.T * local.residuals).sum(-1)
        gain = self.precision * abs(local.fall(local.step(0.01 / self.precision + abs(gradient))))
        return Point(theta, data.value + penalty, gradient, jnp.sqrt(100 * gain) * CONVERGED, local)

    def is_progress(self, before: Scalar, after: Scalar) -> Bool[Array, ""]:
        return before - after > 1e-3 / self.precision

    def agrees(self, value: Any, searched: Any) -> Any:
        return abs(value - searched) <= 0.1 / self.precision + 0.02 * value

    def is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        return values - best <= strictness * 0.05 / self.precision


class Likelihood(Criterion):
    """A negative log-likelihood per observation, perhaps with other terms. A damped Newton's method searches it."""

    flat: ClassVar[float] = 2e-3

    def residuals(self, evaluate: Evaluate, theta: Vector) -> int:
        return len(theta)

    def optimizer(self, residuals: int) -> optax.GradientTransformationExtraArgs:
        return levenberg_marquardt(residuals, bends=False)

    def examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        """The slope comes from the gain in log-likelihood that a step promises. A gain of 1e-4 counts as converged."""
        value, gradient, local = newton_model(lambda theta: self.total(evaluate, theta), theta, self.moving)
        observations = self.loss._observations()
        gain = observations * abs(local.fall(local.step(1e-3 / observations)))
        return Point(theta, value, gradient, jnp.sqrt(gain) / (10 if theta.dtype == jnp.float64 else 3), local)

    def agrees(self, value: Any, searched: Any) -> Any:
        return super().agrees(value, searched) | (abs(value - searched) * self.loss._observations() <= 0.05)

    def determines(self, free: int) -> Any:
        return self.loss._observations() > free

    def is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        return values - best <= strictness * 0.05 / float(self.loss._observations())

    def log_likelihood(self, model: Any) -> tuple[float, float]:
        parts = [(float(loss(model)), count) for _, loss, count in self._likelihoods()]
        return -sum(value * count for value, count in parts), sum(count for _, count in parts)

    def noise(self, model: Any, leverage: np.ndarray) -> np.ndarray:
        # Other terms count as measurements, as precise as their weight says.
        shares = {factor / count for factor, _, count in self._likelihoods()}
        return np.eye(len(leverage)) * (max(shares) / 2 if np.allclose(max(shares), min(shares)) else np.nan)

    def _likelihoods(self) -> list[tuple[float, Any, float]]:
        terms = ((float(factor), loss, float(loss._observations())) for factor, loss in self.loss._terms())
        return [term for term in terms if term[2]]


class SimulatedLikelihood(Likelihood):
    """Beside simulated statistics, which are too rough for a Hessian."""

    residuals, optimizer, examine = Criterion.residuals, Criterion.optimizer, Criterion.examine


class _Rough(Criterion):
    """Beside limits. Their loss jumps a little as switches move, so only a fresh check can judge the result.

    Each has a signed residual, which counts only above zero. They join the local model of the rest as its last rows.
    """

    patience: ClassVar[int | None] = 6
    stop: ClassVar[float] = CONVERGED

    def residuals(self, evaluate: Evaluate, theta: Vector) -> int:
        limits = jax.eval_shape(lambda: evaluate(theta, True))[1].size
        return super().residuals(lambda theta: evaluate(theta, False), theta) + limits

    def optimizer(self, residuals: int) -> optax.GradientTransformationExtraArgs:
        return levenberg_marquardt(residuals, bends=False, is_rough=True)

    def examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        rest = super().examine(lambda theta: evaluate(theta, False), theta, last)
        jacobian, signed = jax.jacrev(lambda theta: (found := evaluate(theta, True)[1], found), has_aux=True)(theta)
        assert rest.local is not None
        misses = jnp.where(signed < 0, 0, signed)
        negligible = self.negligible(value := rest.value + (misses**2).sum())
        local = with_one_sided(rest.local, Linearisation(signed, jacobian), negligible)
        slope = jnp.sqrt(abs(local.fall(local.step(negligible))) / negligible) * CONVERGED
        return Point(theta, value, rest.gradient + 2 * (jacobian.T * misses).sum(-1), slope, local)

    def noise(self, model: Any, leverage: np.ndarray) -> np.ndarray:
        limits = sum(loss._count(model) for _, loss in self.loss._terms() if loss._is_rough)
        rest = dataclasses.replace(self, loss=self.loss._where_rough(False))
        return np.pad(super(_Rough, rest).noise(model, leverage[:-limits]), (0, limits))

    def negligible(self, value: Scalar) -> Scalar:
        return 1e-3 * value + 1e-8


class RoughSquares(_Rough, SumOfSquares):
    def with_priors(self) -> Criterion:
        return _RoughSquaresWithPriors(**vars(self))


class _RoughSquaresWithPriors(_Rough, SquaresWithPriors):
    pass


class RoughLikelihood(_Rough, Likelihood):
    def negligible(self, value: Scalar) -> Scalar:
        return 0.3 / self.loss._observations()
