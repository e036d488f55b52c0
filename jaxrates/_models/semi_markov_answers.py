"""The questions of `SemiMarkov`. Each takes a `Process`, and returns its answer and the size that judges errors."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .._core.arguments import Floats, Scalar
from .._numerics.grids import Rule
from .._numerics.linear import apply
from .._numerics.loops import in_batches
from .._numerics.special import Time, is_long_run, safe_sqrt
from .base import Moments, central_moments
from .regime_bases import Constants, Exponentials, Integrals, Powers
from .regime_expectations import Process

_SMALL_RATE = 0.01
_SMALL_VARIANCE = 1e-10


def rate_moment(process: Process, r0: Scalar, t: Time, order: int) -> tuple[Floats, Floats]:
    centre = lax.stop_gradient(r0)
    binomial = jnp.stack([float(math.comb(order, n)) * centre ** (order - n) for n in range(order + 1)])
    moment = _expect(process, Powers(centre, order), r0, binomial, t) if order else jnp.ones(())
    return moment, abs(moment) + _SMALL_RATE**order


def moments(process: Process, r0: Scalar, t: Time) -> tuple[Moments, Moments]:
    basis = Powers(lax.stop_gradient(r0), 4)
    mean, variance, third, fourth = central_moments(
        *jax.vmap(lambda final: _expect(process, basis, r0, final, t))(jnp.eye(5)[1:])
    )
    # Where the rate is certain, rounding must not pass for a spread with a skewness.
    variance, third, fourth = (jnp.where(_is_rounding(variance, mean), 0, part) for part in (variance, third, fourth))
    std = safe_sqrt(variance)
    return (basis.centre + mean, variance, third, fourth), (
        abs(basis.centre + mean) + std,
        variance,
        std**3 + abs(third),
        fourth,
    )


def second_moments(process: Process, r0: Scalar, t: Time, lag: Floats) -> tuple[Any, Any]:
    """The covariance of r(t) and r(t + lag), and the variance of their difference."""
    basis = Powers(lax.stop_gradient(r0), 2)

    def at(times: Floats) -> Floats:
        if is_long_run(t):
            (_, mean, square), pull = process.long_run_pull(basis, times[1])
            return jnp.stack([square - mean**2 + pull, -2 * pull, square - mean**2])
        # On one grid the errors of these five cancel in the variance of a short change.
        factors = jnp.stack([jnp.eye(3, k=-power) for power in (1, 0, 2, 0, 1)])
        finals = jnp.eye(3)[jnp.array([0, 1, 0, 2, 1])]
        expect = jax.vmap(lambda final, factor: process.two_dates(basis, final, factor, times[0], times[1]))
        a, b, aa, bb, ab = apply(expect(finals, factors), basis.at(r0))
        return jnp.stack([ab - a * b, aa + bb - 2 * ab - (b - a) ** 2, safe_sqrt((aa - a**2) * (bb - b**2))])

    pairs = jnp.stack(jnp.broadcast_arrays(0.0 if is_long_run(t) else t, lag), axis=-1)
    covariance, change, size = in_batches(at, pairs.reshape(-1, 2), 1).T.reshape(3, *pairs.shape[:-1])
    covariance, change = jnp.where(t == 0, 0, covariance), jnp.where(lag == 0, 0, change)
    return (covariance, change), (size + _SMALL_VARIANCE, abs(change) + _SMALL_VARIANCE)


def integral_moments(process: Process, r0: Scalar, horizon: Floats) -> tuple[Any, Any]:
    """The mean and the variance of ∫ r."""
    basis = Integrals(lax.stop_gradient(r0))
    mean, square = jax.vmap(lambda final: _expect(process, basis, r0, final, horizon))(jnp.eye(6)[jnp.array([3, 5])])
    variance = jnp.where(_is_rounding(square - mean**2, mean), 0, square - mean**2)
    mean += basis.centre * horizon
    return (mean, variance), (abs(mean) + _SMALL_RATE * horizon, variance)


def log_discount(process: Process, r0: Scalar, rule: Rule, maturity: Floats, order: float) -> tuple[Floats, Floats]:
    basis = Exponentials(rule, lax.stop_gradient(_reach(process, jnp.max(maturity, initial=0), order)), order)
    final = basis.coefficients(jnp.zeros(()))
    change = apply(process.changes(basis, final, maturity.ravel(), 1), basis.at(r0))
    # The size makes the tolerance one on yields: 0.01 basis points.
    return jnp.log1p(change).reshape(maturity.shape), maturity * max(order, 1)


def forward_rate(process: Process, r0: Scalar, rule: Rule, t: Floats) -> tuple[Floats, Floats]:
    slope = jax.jvp(lambda t: log_discount(process, r0, rule, t, 1.0)[0], (t,), (jnp.ones_like(t),))[1]
    return jnp.where(t == 0, r0, -slope), jnp.full_like(t, 10)


def regime_probabilities(process: Process, r0: Scalar, t: Time) -> tuple[Floats, Floats]:
    regimes = len(process.regime)
    if is_long_run(t):
        stays = process.chain.mean_stays()
        return process.chain.entries(process.regime, process.ages, stays) * stays, jnp.ones(())
    # A duration's density that is singular at zero passes straight into these, so the mesh is graded hard.
    changes = jax.vmap(lambda final: process.changes(Constants(1), final[:, None], t.ravel(), 4))(jnp.eye(regimes))
    return jnp.clip(process.regime + changes[..., 0].T, 0, None).reshape(*t.shape, regimes), jnp.ones(())


def _expect(process: Process, basis: Powers | Integrals, r0: Scalar, final: Floats, t: Time) -> Floats:
    if is_long_run(t):
        assert isinstance(basis, Powers)
        return (process.long_run(basis, jnp.zeros(0))[1].sum((0, 1)) * final).sum()
    changes = process.changes(basis, final, t.ravel(), 2)
    return apply(final + changes, basis.at(r0)).reshape(t.shape)


def _is_rounding(variance: Floats, mean: Floats) -> Floats:
    return variance <= 1e3 * jnp.finfo(variance.dtype).eps * mean**2 + 1e-30


def _reach(process: Process, horizon: Scalar, order: float) -> Scalar:
    """How sensitive to the rate a log price can be, whichever regimes occur."""

    def lengthen(b: Scalar, length: Scalar) -> Scalar:
        def one(regime: Floats) -> Scalar:
            return process.motion(regime).laplace(jnp.zeros(()), length, b, order).slope

        return jax.vmap(one)(jnp.arange(len(process.regime))).max()

    def over(parts: Floats) -> Scalar:
        return lax.fori_loop(0, 4, lambda n, b: jnp.where(n < parts, lengthen(b, horizon / parts), b), jnp.zeros(()))

    # Coefficients start afresh with each stay, so several short stays can reach further than one long one.
    return jnp.maximum(jax.vmap(over)(jnp.array([1.0, 4.0])).max(), 0.05)
