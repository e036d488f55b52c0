"""The long-run statistics of `RandomizedRegimes` in NumPy, by collocation of the renewal equation at 48 nodes.

Levels are log-uniform, durations are gamma, and the compensation is exact.
"""

import numpy as np
from scipy.special import gammaincc, gammainccinv, gammaln

_ANGLES = (np.arange(48) + 0.5) * np.pi / 48
_NODES, _BARYCENTRIC = np.sin(_ANGLES / 2) ** 2, (-1.0) ** np.arange(48) * np.sin(_ANGLES)
_ROOTS, _GAUSS = np.polynomial.legendre.leggauss(64)
_Z = (_ROOTS + 1) / 2
_POINTS, _WEIGHTS = _Z**3 * (4 - 3 * _Z), 6 * _Z**2 * (1 - _Z) * _GAUSS
_ORDERS = np.arange(1.0, 5)[:, None, None]


def statistics(
    speed: float, sigma: float, mean: float, log_std: float, shape: float, scale: float, dt: float
) -> np.ndarray:
    """The mean, the standard deviation, the kurtosis and the log volatility."""
    half, stay, longest = np.sqrt(3) * log_std, shape * scale, scale * gammainccinv(shape, 1e-12)
    horizon, knee = 24 / speed, 3 / (speed + 1 / stay)
    stretch = np.log1p(horizon / knee)

    def density(t: np.ndarray) -> np.ndarray:
        return np.exp((shape - 1) * np.log(t / scale) - t / scale - gammaln(shape)) / scale

    def level_moments(share: np.ndarray) -> np.ndarray:
        x = _ORDERS * half * share + 1e-150
        return np.sinh(x) / x

    # The rows are the nodes of the renewal equation, and then a start in equilibrium from the horizon.
    u = np.append(knee * np.expm1(stretch * _NODES), horizon)[:, None]
    waits, masses = np.minimum(u, longest) * _POINTS, np.minimum(u, longest) * _WEIGHTS
    masses *= np.vstack([density(waits[:-1]), gammaincc(shape, waits[-1] / scale) / stay])
    carried = masses * level_moments(np.exp(-speed * (u - waits)) - np.exp(-speed * u))
    basis = _BARYCENTRIC / (np.log1p((u - waits) / knee)[..., None] / stretch - _NODES)
    rows = ((carried / basis.sum(-1)).swapaxes(0, 1) @ basis).swapaxes(0, 1)
    unswitched = (1 - masses.sum(-1, keepdims=True)) * level_moments(-np.expm1(-speed * u))
    renewed = np.linalg.solve(np.eye(48) - rows[:, :-1], unswitched[:, :-1])
    factors, orders = (unswitched[:, -1:] + rows[:, -1:] @ renewed).ravel(), _ORDERS.ravel()
    noise = sigma**2 / (2 * speed)
    _, second, third, fourth = factors / factors[0] ** orders * np.exp(orders * (orders - 1) * noise / 2)

    edges = np.array([[0], [dt], [min(dt + horizon, longest)]])
    lengths = np.append(edges[:-1] + np.diff(edges, axis=0) * _POINTS, edges[-1])
    probabilities = (np.diff(edges, axis=0) * _WEIGHTS).ravel() * density(lengths[:-1])
    short, long = speed * np.minimum(lengths, dt), speed * np.maximum(lengths, dt)
    gains = 2 * (short + np.expm1(-short)) - np.exp(short - long) * np.expm1(-short) ** 2
    turnover = np.append(probabilities, 1 - probabilities.sum()) @ gains / (speed * stay)
    change = log_std**2 * turnover - 2 * noise * np.expm1(-speed * dt)
    kurtosis = (fourth - 4 * third + 6 * second - 3) / (second - 1) ** 2
    return np.array([mean, mean * np.sqrt(second - 1), kurtosis, np.sqrt(change / dt)])
