"""Standard errors in natural units, and the parameters that the data leave open."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float
from scipy.linalg import block_diag

from ..._core.arguments import as_floats
from ..._core.parameters import indexed, parameters, reordered, with_values
from ..._models.base import AbstractModel
from ..._numerics.compiling import compiled
from ..losses.base import AbstractLoss, likelihoods
from ..losses.likelihood import LikelihoodLoss

_FLAT_LIKELIHOOD = 2e-3
_VAGUE = 2.0
"""A standard error in theta that spans a factor of fifty either way, or all of a bounded range."""

Vector = Float[np.ndarray, " parameters"]


@dataclasses.dataclass(frozen=True, eq=False)
class Uncertainty:
    """All arrays follow the flattened theta of the search, before any sorting of regimes by `order`."""

    model: AbstractModel
    loss: AbstractLoss
    free: tuple[str, ...]
    order: tuple[int, ...] | None
    jacobian: Float[np.ndarray, "residuals parameters"] | None
    """Of the residuals; for a likelihood, the root of half the Hessian."""
    natural: Float[np.ndarray, "parameters parameters"] | None
    """How the parameters move with theta."""
    active: Bool[np.ndarray, " parameters"]
    """The loss depends on it, and it is not on a bound."""
    is_held: Bool[np.ndarray, " parameters"]
    """It is on a bound."""
    scores: Float[np.ndarray, "residuals residuals"] | None = None
    """For robust errors: the covariance of the residuals that the scores imply."""

    @property
    def is_known(self) -> bool:
        return self.jacobian is not None and self.natural is not None and bool(np.isfinite(self.jacobian).all())

    @property
    def needs_simulation(self) -> bool:
        return self.loss._is_squares and self.loss._uses_history

    @functools.cached_property
    def standard_errors(self) -> dict[str, np.ndarray]:
        return self._by_path(np.where(self._directions[1], np.inf, self._errors))

    @property
    def positions(self) -> dict[str, np.ndarray]:
        """By path, each parameter's rows in the covariance."""
        assert self.natural is not None
        return {path: at.astype(int) for path, at in self._by_path(np.arange(len(self.natural), dtype=float)).items()}

    def covariance(self) -> Float[np.ndarray, "parameters parameters"]:
        errors = np.where(self._directions[1], np.inf, self._errors)
        covariance = np.where(np.isfinite(errors + errors[:, None]), self._covariance, np.nan)
        np.fill_diagonal(covariance, errors**2)
        return covariance

    def errors_of(self, slopes: Float[np.ndarray, "values parameters"]) -> Float[np.ndarray, " values"]:
        """Of values with these derivatives in the parameters."""
        assert self.natural is not None
        other = dataclasses.replace(self, natural=slopes @ self.natural)
        return np.where(other._directions[1], np.inf, np.sqrt(abs(np.diag(other._covariance))))

    def robust(self, lags: int) -> "Uncertainty":
        """White's (1982) sandwich, with Newey and West's (1987) weights over so many lags."""
        from scipy.ndimage import convolve1d

        assert self.natural is not None and self.jacobian is not None
        if not isinstance(loss := self.loss, LikelihoodLoss):
            raise ValueError("Robust errors come from the scores of a likelihood. Fit by a LikelihoodLoss alone.")
        nuisances = {name: np.log(loss.measurement_error(self.model)) for name in loss._nuisances()}
        natural, own = map(np.asarray, _scores(self.model, self.free, loss, nuisances))
        if lags > len(natural) / 4:
            raise ValueError(
                f"With {lags:,} lags in {len(natural):,} dates the errors would vanish. Use at most a quarter."
            )
        scores = natural @ self.natural + np.pad(own, [(0, 0), (self.natural.shape[1] - own.shape[1], 0)])
        # The loss is per observation, and its gradient is twice the residuals times their Jacobian.
        sizes = np.linalg.norm(self.jacobian[:, self.active], axis=0) + 1e-300
        inverse = np.linalg.pinv(self.jacobian[:, self.active] / sizes, rcond=_FLAT_LIKELIHOOD)
        residuals = scores[:, self.active] / sizes @ inverse / (2 * float(loss._observations()))
        weighted = convolve1d(residuals, 1 - abs(np.arange(-lags, lags + 1)) / (lags + 1), axis=0, mode="constant")
        return dataclasses.replace(self, scores=residuals.T @ weighted)

    def undetermined(self, simulating: bool) -> tuple[str, ...]:
        """Those that can move freely, and those with a vast error if that is known."""
        if not self.is_known:
            return ()
        open_ended = self._directions[1]
        if simulating or not self.needs_simulation:
            open_ended = open_ended | (self._errors > _VAGUE * np.linalg.norm(self._moves, axis=-1))
        flags = self._by_path(open_ended.astype(float))
        return tuple(indexed(path, tuple(index)) for path in self.free for index in np.argwhere(flags[path]))

    def shifts(self, random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
        """By path, draws of the errors on a leading axis."""
        if self._directions[1].any() or not np.isfinite(self._covariance).all():
            raise ValueError(
                "The data do not determine every free parameter, so there is no law to draw from. Fit with priors, or "
                "free fewer."
            )
        sizes = np.nan_to_num(self._errors)
        units = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        variances, axes = np.linalg.eigh(self._covariance * units * units[:, None])
        draws = random.normal(size=(count, len(sizes))) * np.sqrt(np.maximum(variances, 0)) @ axes.T * sizes
        return {path: draws[:, at] for path, at in self.positions.items()}

    @property
    def _moves(self) -> np.ndarray:
        assert self.natural is not None
        return self.natural[:, self.active]

    @functools.cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How each parameter moves with the residuals, whether it can move without them, and their leverages."""
        assert self.jacobian is not None
        columns = np.linalg.norm(self.jacobian[:, self.active], axis=0) + 1e-300
        left, sizes, right = np.linalg.svd(self.jacobian[:, self.active] / columns)
        # A singular value this small beside the largest counts as zero.
        flat = _FLAT_LIKELIHOOD if self.loss._is_likelihood else 1e-6
        rank, moves = int((sizes > flat * sizes.max(initial=0)).sum()), self._moves / columns
        is_open = np.linalg.norm(moves @ right[rank:].T, axis=-1) > max(30 * flat, 1e-3) * np.linalg.norm(
            moves, axis=-1
        )
        return (moves @ right[:rank].T / sizes[:rank]) @ left[:, :rank].T, is_open, (left[:, :rank] ** 2).sum(-1)

    @functools.cached_property
    def _errors(self) -> Vector:
        return np.where(~self.is_held & self._moves.any(-1), np.sqrt(abs(np.diag(self._covariance))), np.nan)

    @functools.cached_property
    def _covariance(self) -> Float[np.ndarray, "parameters parameters"]:
        response, _, leverage = self._directions
        errors = _residual_covariance(self.loss, self.model, leverage) if self.scores is None else self.scores
        return response @ errors @ response.T

    def _by_path(self, values: Vector) -> dict[str, Any]:
        free = sorted((one for one in parameters(self.model) if one.path in self.free), key=lambda one: one.path)
        parts = np.split(values, np.cumsum([one.value.size for one in free])[:-1])
        leaves = {
            one.leaf: as_floats("errors", part.reshape(one.value.shape)) for one, part in zip(free, parts, strict=True)
        }
        like = with_values(self.model, leaves)
        like = reordered(like, self.order) if self.order else like
        return {one.path: np.asarray(one.value) for one in parameters(like) if one.path in self.free}


@compiled
def _scores(model: AbstractModel, free: tuple[str, ...], loss: LikelihoodLoss, nuisances: dict[str, Any]) -> Any:
    """The derivatives of each date's log density, in the free parameters and in the loss's own numbers."""
    known = sorted((one for one in parameters(model) if one.path in free), key=lambda one: one.path)
    values, unravel = ravel_pytree(([one.value for one in known], nuisances))

    def terms(values: Any) -> Any:
        leaves, own = unravel(values)
        moved = with_values(model, {one.leaf: leaf for one, leaf in zip(known, leaves, strict=True)})
        return loss._given(own)._data.terms(moved, loss._first(moved))

    return jnp.split(jax.jacfwd(terms)(values), [len(values) - len(nuisances)], axis=1)


def _residual_covariance(loss: AbstractLoss, model: AbstractModel, leverage: Vector) -> np.ndarray:
    """That of the errors in the rows of a search's local model. Limits are its last rows, and have no error."""
    limits = sum(term._count(model) for _, term in loss._terms() if term._is_rough)
    terms, leverage = loss._where_rough(False)._terms(), leverage[: len(leverage) - limits]
    if loss._is_likelihood:
        # Other terms count as measurements, as precise as their weight says.
        shares = [factor / count for factor, _, count in likelihoods(loss)]
        blocks = [np.eye(len(leverage)) * (max(shares) / 2 if np.allclose(max(shares), min(shares)) else np.nan)]
    else:
        *spare, of_priors = np.split(1 - leverage, np.cumsum([term._count(model) for _, term in terms], dtype=int))
        pairs = zip(terms, spare, strict=True)
        blocks = [float(factor) * term._error_covariance(model, part.sum()) for (factor, term), part in pairs]
        precision = loss._where_rough(False)._precision(model) if terms else 1
        blocks.append(np.eye(len(of_priors)) / (2 * float(precision)))
    return np.pad(np.asarray(block_diag(*blocks)), (0, limits))
