"""A supervisor's figures for a curve beyond its last liquid maturity."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._core.arguments import (
    Floats,
    Scalar,
    Traced,
    as_floats,
    host_floats,
    is_traced,
    nan_unless,
    one_of,
    positive_number,
    require,
    show,
)
from .._core.domains import POSITIVE, RATE
from .._numerics.compiling import at_once, compiled
from .bootstrap import with_coupon_kernels
from .interpolation import INTERPOLATIONS, Nodes, Scheme, forward_rates
from .tenors import as_years

ULTIMATE_RATE = RATE.but(includes_lower=False, free=False)
ALPHA = POSITIVE.but(free=False)

_TAKEN_BY = {
    "smith_wilson": ("ultimate_rate", "alpha", "convergence"),
    "solvency_2027": ("ultimate_rate", "alpha", "smoothing_point", "weights"),
}
_ALPHAS, _TOLERANCE = np.geomspace(0.05, 2, 24), 1e-4


class Extrapolation(NamedTuple):
    ultimate_rate: Scalar | None = None
    alpha: Scalar | None = None
    convergence: float = 0.0
    """The year from which alpha is to be found, if it is."""
    weights: tuple[float, ...] = ()

    @classmethod
    def of(cls, maturities: np.ndarray, interpolation: str = "flat_forward", **options: Any) -> "Extrapolation":
        given = {name: value for name, value in options.items() if value is not None}
        taken = _TAKEN_BY.get(one_of("interpolation", interpolation, INTERPOLATIONS), ())
        for name in sorted(given.keys() - taken):
            if not (takers := [kind for kind, names in _TAKEN_BY.items() if name in names]):
                raise TypeError(f"A curve takes no {name}. See help(Curve) for what it takes.")
            raise ValueError(f"{name} belongs to another kind of curve. Set interpolation to {' or '.join(takers)}.")
        if not taken:
            return cls()
        if "ultimate_rate" not in given:
            raise ValueError("This curve needs its supervisor's figure. Set ultimate_rate to a decimal such as 0.033.")
        ultimate_rate = _figure("ultimate_rate", given["ultimate_rate"], ULTIMATE_RATE)
        if interpolation == "solvency_2027":
            weights = _weights(maturities, given.get("smoothing_point", 20), given.get("weights"))
            return cls(ultimate_rate, _figure("alpha", given.get("alpha", 0.11), ALPHA), weights=weights)
        if "alpha" in given:
            if "convergence" in given:
                raise ValueError("convergence serves to find alpha. Give only one of the two.")
            return cls(ultimate_rate, _figure("alpha", given["alpha"], ALPHA))
        convergence = positive_number("convergence", given.get("convergence", max(maturities[-1] + 40, 60)))
        if convergence <= maturities[-1]:
            raise ValueError(
                f"The forward rate cannot converge at {convergence:g} years, since the quotes run to "
                f"{maturities[-1]:g}. Leave out those past the last liquid point, or set convergence to a later year."
            )
        return cls(ultimate_rate, None, convergence)

    def alpha_for(self, scheme: Scheme, coupons: tuple[int, ...], quotes: Floats, rates: Floats) -> Scalar | None:
        """The one that was given, or else the least that converges. The rest are as for `with_coupon_kernels`."""
        if not self.convergence:
            return self.alpha
        alpha = at_once(_least_alpha, scheme, coupons, quotes, Nodes(rates, self.ultimate_rate, None), self.convergence)
        exists = Traced(jnp.isfinite(alpha)) if is_traced(alpha) else np.isfinite(np.asarray(alpha))
        cure = "Check the quotes, or set convergence to a later year."
        return nan_unless(
            require([(exists, f"No alpha up to 2 converges by {self.convergence:g} years. {cure}")]), alpha
        )


def _figure(name: str, value: Any, domain: Any) -> Scalar:
    if (number := as_floats(name, value)).ndim:
        raise ValueError(f"{name} must be one number. For a batch of curves, use jax.vmap.")
    require(domain.conditions(f"Curve: {name}", number))
    return number


def _weights(maturities: np.ndarray, smoothing_point: Any, given: Any) -> tuple[float, ...]:
    point = as_years("smoothing_point", smoothing_point)
    if not len(later := maturities[maturities >= point]) or later[0] != point or point < 1:
        raise ValueError(
            f"The first smoothing point is {point:g} years, and must be a maturity of a year or more. Set "
            f"smoothing_point to one of {show(maturities)}."
        )
    if isinstance(given, Mapping):
        by_years = {as_years("weights", tenor): weight for tenor, weight in given.items()}
        given = [by_years.get(years, 0) for years in later] if set(by_years) <= set(later) else []
    weights = np.atleast_1d(host_floats("weights", [1] if given is None else given))
    if weights.shape != later.shape or not (weights.min() >= 0 and abs(weights.sum() - 1) < 1e-6):
        raise ValueError(
            f"The last liquid forward rate needs a weight for each of the maturities {show(later)}. Set weights to "
            "your supervisor's, as decimals that sum to 1."
        )
    return tuple(weights.tolist())


@compiled
def _least_alpha(scheme: Scheme, coupons: tuple[int, ...], quotes: Floats, plain: Nodes, convergence: float) -> Scalar:
    @jax.jit
    def excess(alpha: Scalar) -> Scalar:
        nodes: Any = plain._replace(alpha=alpha)
        nodes = with_coupon_kernels(scheme, coupons, quotes, nodes) if scheme.coupon_dates else nodes
        return abs(forward_rates(scheme, nodes, jnp.asarray(convergence)) - jnp.log1p(nodes.ultimate_rate)) - _TOLERANCE

    def search(excess: Any, _: Scalar) -> Scalar:
        """The first that converges among some candidates, and again among those just below it."""

        def narrow(_: int, candidates: Floats) -> Floats:
            converges = jax.vmap(excess)(candidates) <= 0
            # Rounding may move the end of a bracket that has all but closed.
            first = jnp.where(converges.any(), converges.argmax(), len(candidates) - 1)
            return jnp.linspace(candidates[jnp.maximum(first - 1, 0)], candidates[first], len(candidates))

        return lax.fori_loop(0, 9, narrow, jnp.asarray(_ALPHAS, float))[-1]

    least = jnp.asarray(_ALPHAS[0], float)
    alpha = lax.custom_root(excess, least, search, lambda linear, value: value / linear(jnp.ones_like(value)))
    return jnp.where(alpha <= least * (1 + 1e-6), least, jnp.where(alpha < _ALPHAS[-1] * (1 - 1e-6), alpha, jnp.nan))
