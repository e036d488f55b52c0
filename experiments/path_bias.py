"""The bias of a Diffusion's paths: the expectation over its own sub-steps by quadrature, with no sampling error."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import CubicSpline

import jaxrates as jxr
from jaxrates._engines.paths.run import Run

from .common import options, table

SUB_STEPS_A_YEAR = 48


def cir(r0: float, speed: float, level: float, sigma: float) -> tuple[jxr.Diffusion, jxr.AbstractModel]:
    """The model to simulate, and one that has its true yields."""
    model = jxr.Diffusion(r0=r0, drift=lambda t, r: speed * (level - r), volatility=lambda t, r: sigma * jnp.sqrt(r))
    return model, jxr.CIR(r0=r0, speed=speed, level=level, sigma=sigma)


def black_karasinski(r0: float, speed: float, level: float, sigma: float) -> tuple[jxr.Diffusion, jxr.AbstractModel]:
    model = jxr.Diffusion(
        r0=r0, drift=lambda t, r: r * (speed * jnp.log(level / r) + sigma**2 / 2), volatility=lambda t, r: sigma * r
    )
    return model, model


CASES = [
    ("CIR", cir, (0.03, 0.2, 0.05, 0.1)),
    ("CIR", cir, (0.05, 0.1, 0.1, 0.5)),
    ("Black–Karasinski", black_karasinski, (0.06, 0.1, 0.04, 0.85)),
]


def simulated_yield(model: jxr.Diffusion, years: int, nodes: int) -> float:
    shocks, weights = np.polynomial.hermite_e.hermegauss(40)
    place = np.linspace(0, 20, nodes)

    process = model._system().prepare(Run.checked(years, 1 / SUB_STEPS_A_YEAR, "real_world", ())).process

    @jax.jit
    def advance(rates: jax.Array, shocks: jax.Array) -> tuple[jax.Array, jax.Array]:
        step = process.transition(jnp.zeros(()), jnp.asarray(1 / SUB_STEPS_A_YEAR))
        (ends,), integrals = process.advance(step, (rates,), (shocks[None],))
        return ends, integrals

    ends, integrals = map(np.asarray, advance(*np.broadcast_arrays(1e-7 * np.sinh(place)[:, None], shocks)))
    ends, discounts = np.minimum(np.arcsinh(ends / 1e-7), 20), np.exp(-integrals) * weights / weights.sum()
    prices = np.ones_like(place)
    for _ in range(SUB_STEPS_A_YEAR * years):
        prices = (discounts * CubicSpline(place, prices)(ends)).sum(-1)
    return -np.log(CubicSpline(place, prices)(np.arcsinh(float(model.r0) / 1e-7))) / years


def main(arguments: Sequence[str] | None = None) -> None:
    cases, years, nodes = (CASES[1:2], 1, 300) if options(__doc__, arguments).quick else (CASES, 10, 1200)
    rows = []
    for name, build, parameters in cases:
        model, exact = build(*parameters)
        bias = simulated_yield(model, years, nodes) + np.log(float(exact.bond_price(years))) / years
        rows.append([f"{name}{parameters}", f"{1e4 * bias:+.3f}"])
    table(f"The bias of simulated {years}-year yields", ["(r0, speed, level, sigma)", "bp"], rows)


if __name__ == "__main__":
    main()
