"""The likelihood of whole curves and its gradient, against statsmodels' Kalman filter and differences of it."""

import jax
import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import jaxrates as jxr

from .timing import race

TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
ARGUMENTS = {
    "state": np.array([0.03, 0.035, 0.04]),
    "speed": np.array([0.6, 0.4, 0.05]),
    "level": np.array([0.02, 0.03, 0.04]),
    "sigma": np.array([0.007, 0.02, 0.01]),
    "correlation": np.array([[1, -0.2, 0], [-0.2, 1, 0.5], [0, 0.5, 1]]),
    "pricing_speed": np.array([0.6, 0.6, 0.02]),
    "pricing_level": np.array(0.12),
}
NUMBERS = 17
"""Those that a fit moves, with the measurement error."""


def chain() -> jxr.GaussianFactors:
    return jxr.GaussianFactors(form="chain", **ARGUMENTS)


def state_space(dt: float = 1 / 12) -> tuple[np.ndarray, ...]:
    """Of `chain()`, by SciPy's matrix exponential: the yields' constants and slopes, and the factors' law."""
    real, pricing = (np.diag(ARGUMENTS[name]) @ (np.eye(3) - np.eye(3, k=1)) for name in ("speed", "pricing_speed"))
    covariance, level = np.outer(ARGUMENTS["sigma"], ARGUMENTS["sigma"]) * ARGUMENTS["correlation"], ARGUMENTS["level"]
    ends = np.linalg.solve(pricing.T, np.eye(3)[0])
    kept = linalg.expm(-pricing.T * TENORS[:, None, None]) @ ends
    spread = linalg.solve_continuous_lyapunov(pricing, covariance)
    cross = (ends - kept) @ np.linalg.solve(pricing, covariance @ ends)
    variances = TENORS * (ends @ covariance @ ends) - 2 * cross + ends @ spread @ ends - ((kept @ spread) * kept).sum(1)
    constants = ARGUMENTS["pricing_level"] * (TENORS - (ends - kept).sum(1)) - variances / 2
    decay, settled = linalg.expm(-real * dt), linalg.solve_continuous_lyapunov(real, covariance)
    return constants / TENORS, (ends - kept) / TENORS[:, None], decay, level, settled


def statsmodels_filter(yields: np.ndarray, error: float, tolerance: float = 0) -> KalmanFilter:
    constants, slopes, decay, level, settled = state_space()
    peer = KalmanFilter(len(TENORS), 3, tolerance=tolerance)
    peer.bind(np.array(yields, order="C"))
    peer.design, peer.obs_intercept, peer.obs_cov = slopes, constants, error**2 * np.eye(len(TENORS))
    peer.transition, peer.state_intercept, peer.selection = decay, level - decay @ level, np.eye(3)
    peer.state_cov = settled - decay @ settled @ decay.T
    peer.initialize_known(level, settled)
    return peer


def run(quick: bool) -> None:
    dates = 60 if quick else 420
    yields = np.array(chain().simulate(jax.random.key(0), paths=1, years=(dates - 1) / 12, tenors=TENORS).yields[0])
    yields += np.random.default_rng(0).normal(0, 6e-4, yields.shape)
    # As in the Treasury's file.
    yields[:45, -2], yields[145:193, -1] = np.nan, np.nan
    loss = jxr.LikelihoodLoss(jxr.Panel(yields=yields, tenors=TENORS, dt=1 / 12, quotes="zero"), error=6e-4)
    ours, model = jax.jit(jax.value_and_grad(loss.log_likelihood)), chain()

    def by_differences() -> list[float]:
        return [statsmodels_filter(yields, 6e-4).loglike() for _ in range(NUMBERS + 1)]

    title = f"The likelihood of {dates} curves under three factors, with its gradient"
    race(title, {"jaxrates": lambda: ours(model)}, {"statsmodels": by_differences}, 1 if quick else 15)
    print(f"  The log-likelihoods differ by {abs(ours(model)[0] - by_differences()[0]):.0e}.")
