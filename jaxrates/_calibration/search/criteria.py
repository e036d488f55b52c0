"""How each kind of loss is searched, and when it is at a minimum: any function, a sum of squares, or a likelihood."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Bool, Float

from ..._core.arguments import Scalar, float_dtype
from ..._numerics.curvature import newton_model, separable_model, with_one_sided
from ..._numerics.least_squares import Linearisation, levenberg_marquardt
from ..._numerics.linear import apply, product
from ..losses.base import AbstractLoss

Vector = Float[Array, " parameters"]
Evaluate = Callable[..., tuple[Scalar, Any]]
"""From theta to the loss and any residuals. A further argument keeps only the limits, or the rest."""

CONVERGED = 1e-3
"""The slope at which a point counts as a minimum."""
_MOST_FORWARD = 24
_NOTICEABLE = 0.03
"""A fall in the root of the negative log-likelihood. For ten yields it is 0.07 bp in their root mean square miss."""
_SIMULATION_ERROR = 3e-3
"""A relative miss that simulated statistics cannot resolve."""


class Point(NamedTuple):
    theta: Vector
    value: Scalar
    gradient: Vector
    slope: Scalar
    """How far from a minimum it is, free of the loss's scale."""
    local: Linearisation | None
    limits: tuple[Vector, Linearisation] | None = None
    """Where their slopes were last taken, and their local model there."""


@dataclasses.dataclass(frozen=True)
class Criterion:
    """For any function of a model, which L-BFGS searches. A subclass has a local model, which is a sum of squares.

    Limits join that model as its last rows, which count only above zero. Their loss jumps a little as switches move,
    so the search ends when it stops gaining, and only a fresh check can judge its result.
    """

    loss: AbstractLoss
    precision: Any = 1.0
    """The factor that makes the loss a negative log-likelihood."""
    has_priors: bool = False
    penalty: Any = None
    """The function of theta that they add to the loss."""
    moving: tuple[int, ...] = ()
    """The entries of theta that the loss may depend on."""

    @staticmethod
    def of(loss: AbstractLoss, *fields: Any) -> "Criterion":
        return (_Likelihood if loss._is_likelihood else _Squares if loss._is_squares else Criterion)(loss, *fields)

    @property
    def has_local_model(self) -> bool:
        return False

    @property
    def has_limits(self) -> bool:
        return self.has_local_model and self.loss._is_rough

    @property
    def patience(self) -> int | None:
        """The steps without a better point after which a search has found all that simulated paths allow."""
        return 6 if self.has_limits else None

    @property
    def stop(self) -> float:
        """The slope at which the search ends. Where that is cheap, it is well past the one that counts as converged."""
        return CONVERGED if self.has_limits else 1e-6

    @property
    def resolution(self) -> float:
        """The share of a model's resolution at which it is searched."""
        return 1.0

    def negligible(self, value: Scalar) -> Scalar:
        """A fall of the loss that is no gain."""
        return 1e-3 * value + 1e-8 if self.has_limits else 1e-6 * abs(value)

    def is_progress(self, before: Scalar, after: Scalar) -> Bool[Array, ""] | bool:
        """Whether the data could tell so much lower a loss. A search stops after many steps without that."""
        return True

    def total(self, evaluate: Evaluate, theta: Vector) -> Scalar:
        return evaluate(theta)[0] + (self.penalty(theta) if self.has_priors else 0)

    def agrees(self, value: Any, searched: Any) -> Any:
        """Whether a search saw the loss that the checked model has. In a batch, both are traced."""
        tolerance = max(self.loss._immaterial, 0 if float_dtype() == np.float64 else 2e-3)
        gap = abs(abs(value) ** 0.5 - abs(searched) ** 0.5)
        return (gap <= tolerance) | (gap <= tolerance * abs(value) ** 0.5)

    def is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        return values - best <= strictness * 0.01 * abs(best) + 1e-10

    def depends(self, point: Point) -> Bool[Array, " parameters"]:
        """On which entries of theta the loss is seen to depend there."""
        return point.gradient != 0

    def nowhere(self, evaluate: Evaluate, theta: Vector) -> Point:
        """A point that any other betters, with room for the local model."""
        infinite = jnp.full((), jnp.inf, theta.dtype)
        point = Point(theta, infinite, jnp.zeros_like(theta), infinite, None)
        if not self.has_limits:
            count = self._rows(evaluate, theta) if self.has_local_model else 0
            return point._replace(local=Linearisation.empty(count, theta) if count else None)
        limits = Linearisation.empty(jax.eval_shape(lambda: evaluate(theta, True))[1].size, theta)
        count = self._rows(lambda theta: evaluate(theta, False), theta) + len(limits.residuals)
        limits = limits._replace(residuals=limits.residuals + infinite)
        return point._replace(local=Linearisation.empty(count, theta), limits=(theta, limits))

    def optimizer(self, residuals: int) -> optax.GradientTransformationExtraArgs:
        if not self.has_local_model:
            return optax.lbfgs()
        bends = not (self.has_limits or self.loss._is_likelihood)
        return levenberg_marquardt(residuals, bends=bends, is_rough=self.has_limits)

    def examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        if not self.has_limits:
            return self._examine(evaluate, theta, last)
        rest = self._examine(lambda theta: evaluate(theta, False), theta, last)
        assert rest.local is not None and last.limits is not None
        signed, (before, line) = evaluate(theta, True)[1], last.limits
        misses = jnp.where(signed < 0, 0, signed)
        negligible = self.negligible(value := rest.value + (misses**2).sum())
        # The slopes cost a simulation for each parameter, so they serve while their error is small beside the gain.
        foretold = jnp.maximum(line.residuals + apply(line.jacobian, theta - before), 0)
        limits = lax.cond(
            (value > last.value) | (((foretold - misses) ** 2).sum() < 10 * negligible + (last.value - value) / 2),
            lambda: last.limits,
            lambda: (theta, Linearisation(signed, self._slopes_of_limits(evaluate, theta))),
        )
        jacobian = limits[1].jacobian
        local = with_one_sided(rest.local, Linearisation(signed, jacobian), negligible)
        slope = jnp.sqrt(abs(local.fall(local.step(negligible))) / negligible) * CONVERGED
        return Point(theta, value, rest.gradient + 2 * (jacobian.T * misses).sum(-1), slope, local, limits)

    def _slopes_of_limits(self, evaluate: Evaluate, theta: Vector) -> Float[Array, "limits parameters"]:
        # Through paths, forward mode compiles in half the time.
        along = jnp.eye(len(theta))[np.array(self.moving)]
        slopes = jax.vmap(lambda move: jax.jvp(lambda at: evaluate(at, True)[1], (theta,), (move,))[1])(along)
        return product(slopes.T, along)

    def _rows(self, evaluate: Evaluate, theta: Vector) -> int:
        return len(theta)

    def _examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        """The gradient is measured against the loss or, for one that falls to zero, against its local curvature."""
        value, gradient = jax.value_and_grad(lambda theta: self.total(evaluate, theta))(theta)
        steepness, moved = abs(gradient).max(), abs(theta - last.theta).max()
        distance = steepness * moved / abs(gradient - last.gradient).max()
        distance = jnp.where((moved > 0) & (moved < 1e-2), distance, jnp.inf)
        slope = jnp.fmin(steepness / abs(value), distance * (1e4 if theta.dtype == jnp.float64 else 100))
        return Point(theta, value, gradient, jnp.where(steepness == 0, 0, slope), None)


class _Squares(Criterion):
    """Levenberg–Marquardt searches it. Priors are further squares, which give the loss a scale."""

    @property
    def has_local_model(self) -> bool:
        return True

    @property
    def stop(self) -> float:
        return CONVERGED if self.has_priors else super().stop

    @property
    def resolution(self) -> float:
        return 0.6 if self.has_priors else 1.0

    def is_progress(self, before: Scalar, after: Scalar) -> Bool[Array, ""]:
        if self.has_priors:
            return before - after > 1e-3 / self.precision
        # An exact fit keeps halving its loss, and is followed to the end however small that is.
        return (after < before / 2) | (jnp.sqrt(before) - jnp.sqrt(after) > _NOTICEABLE / jnp.sqrt(self.precision))

    def agrees(self, value: Any, searched: Any) -> Any:
        if self.has_priors:
            return abs(value - searched) <= 0.1 / self.precision + 0.02 * value
        return super().agrees(value, searched)

    def is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        if self.has_priors:
            return values - best <= strictness * 0.05 / self.precision
        return super().is_as_good(values, best, strictness)

    def depends(self, point: Point) -> Bool[Array, " parameters"]:
        # A parameter that starts exactly on its target has no gradient.
        assert point.local is not None
        return (point.local.jacobian != 0).any(0)

    def _rows(self, evaluate: Evaluate, theta: Vector) -> int:
        return jax.eval_shape(evaluate, theta)[1].size + len(theta) * self.has_priors

    def _examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        count = jax.eval_shape(evaluate, theta)[1].size
        differentiate = jax.jacfwd if len(theta) <= max(_MOST_FORWARD, count) else jax.jacrev
        jacobian, (value, misses) = differentiate(lambda x: ((both := evaluate(x))[1], both), has_aux=True)(theta)
        local = Linearisation(misses, jacobian)
        if self.has_priors:
            # A step that promises to add less than 0.01 to the log posterior counts as converged.
            penalty, prior = separable_model(self.penalty, theta)
            local = Linearisation(*jax.tree.map(lambda *parts: jnp.concatenate(parts), local, prior))
            gradient = 2 * (local.jacobian.T * local.residuals).sum(-1)
            gain = self.precision * abs(local.fall(local.step(0.01 / self.precision + abs(gradient))))
            return Point(theta, value + penalty, gradient, jnp.sqrt(100 * gain) * CONVERGED, local)
        # The slope is the root of the share of the loss that a step of length about 1 promises to remove.
        share = local.fall(local.step(value)) / value
        if self.loss._is_simulated:
            share *= jnp.minimum(value * (CONVERGED / _SIMULATION_ERROR) ** 2, 1)
        # An exact fit always promises all of it, so misses that are negligible in themselves also count as flat.
        slope = jnp.fmin(jnp.sqrt(abs(share)), jnp.sqrt(value) * (1000 if theta.dtype == jnp.float64 else 10))
        return Point(theta, value, 2 * (jacobian.T * misses).sum(-1), slope, local)


class _Likelihood(Criterion):
    """A negative log-likelihood per observation, perhaps with other terms. A damped Newton's method searches it."""

    @property
    def has_local_model(self) -> bool:
        """Simulated statistics are too rough for a Hessian."""
        return not self.loss._is_simulated

    def negligible(self, value: Scalar) -> Scalar:
        return 0.3 / self.loss._observations() if self.has_limits else super().negligible(value)

    def agrees(self, value: Any, searched: Any) -> Any:
        return super().agrees(value, searched) | (abs(value - searched) * self.loss._observations() <= 0.05)

    def is_as_good(self, values: np.ndarray, best: float, strictness: float = 1.0) -> np.ndarray:
        return values - best <= strictness * 0.05 / float(self.loss._observations())

    def _examine(self, evaluate: Evaluate, theta: Vector, last: Point) -> Point:
        """The slope comes from the gain in log-likelihood that a step promises. A gain of 1e-4 counts as converged."""
        if not self.has_local_model:
            return super()._examine(evaluate, theta, last)
        value, gradient, local = newton_model(lambda theta: self.total(evaluate, theta), theta, self.moving)
        observations = self.loss._observations()
        gain = observations * abs(local.fall(local.step(1e-3 / observations)))
        return Point(theta, value, gradient, jnp.sqrt(gain) / (10 if theta.dtype == jnp.float64 else 3), local)
