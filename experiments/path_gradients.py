"""Gradients through paths, where draws jump, beside the exact gradients of a moment and of two discount moments."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxrates as jxr

from .catalogue import MODELS
from .common import options, table

YEARS = 6


def _switching(dynamics: jxr.AbstractModel, duration: jxr.AbstractDuration) -> jxr.SemiMarkov:
    transitions = [[0.2, 0.8], [0.9, 0.1]]
    return jxr.SemiMarkov(dynamics=dynamics, duration=duration, transitions=transitions, regime=[0.7, 0.3], age=1.5)


_TWO = {"r0": 0.03, "speed": [0.2, 0.8], "level": [0.025, 0.07]}
CASES: dict[str, tuple[Callable[[], jxr.AbstractModel], float]] = {
    "CIR": (MODELS["CIR"], 1 / 12),
    "CIR without Feller": (lambda: jxr.CIR(r0=0.05, speed=0.1, level=0.1, sigma=0.5), 3),
    "Vasicek regimes": (lambda: _switching(jxr.Vasicek(sigma=[0.006, 0.02], **_TWO), jxr.Weibull([2, 0.8], [4, 2])), 1),
    "CIR regimes": (lambda: _switching(jxr.CIR(sigma=[0.15, 0.08], **_TWO), jxr.Exponential([4, 2])), 1),
    "QuadraticRegimes": (MODELS["QuadraticRegimes"], 1),
}
"""Each model, and the step of its paths."""


def estimates(name: str, batches: int, paths: int) -> tuple[np.ndarray, np.ndarray]:
    """By batch, figure and unconstrained parameter; and the exact gradients."""
    model, dt = CASES[name][0](), CASES[name][1]
    starts = [field for field in ("r0", "state", "regime", "age") if hasattr(model, field)]
    theta, build = jxr.unconstrain(model, [*jxr.unconstrain(model)[0], *starts])
    point, unravel = ravel_pytree(theta)

    def simulated(point: jax.Array, key: jax.Array) -> jax.Array:
        found = build(unravel(point)).simulate(key, paths=paths, years=YEARS, dt=dt, record=["discount", "weights"])
        figures = jnp.stack([100 * found.rates[:, -1] ** 2, found.discount[:, -1], found.discount[:, -1] ** 2], axis=1)
        return jnp.average(figures, axis=0, weights=found.weights)

    @jax.jit
    def exact(point: jax.Array) -> jax.Array:
        model = build(unravel(point))
        return jnp.stack([100 * model.rate_moment(YEARS, 2), *(model.discount_moment(YEARS, n) for n in (1, 2))])

    slopes = jax.jit(jax.jacfwd(simulated))
    found = [slopes(point, key) for key in jax.random.split(jax.random.key(0), batches)]
    steps = 1e-4 * np.eye(len(point))
    return np.array(found), np.transpose([(exact(point + step) - exact(point - step)) / 2e-4 for step in steps])


def main(arguments: Sequence[str] | None = None) -> None:
    names, batches = (["CIR without Feller"], 40) if options(__doc__, arguments).quick else (CASES, 200)
    rows = []
    for name in names:
        found, exact = estimates(name, batches, 2000)
        errors = found.std(0) / batches**0.5 + 1e-11
        spread = np.linalg.norm(found.std(0), axis=1) * 2000**0.5 / np.linalg.norm(exact, axis=1)
        rows.append([name, f"{(abs(found.mean(0) - exact) / errors).max():.1f}", *(f"{x:.2g}" for x in spread)])
    header = ["", "largest miss, in errors", "spread: E r²", "discount", "its square"]
    table(
        f"{batches} batches of 2,000 paths. A spread is one path's standard deviation, over the gradient", header, rows
    )


if __name__ == "__main__":
    main()
