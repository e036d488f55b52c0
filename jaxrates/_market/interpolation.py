"""Zero rates and forward rates at any time, from zero rates at some maturities.

The smooth curves share one spline. A natural cubic spline runs through the logarithms of the prices. Smith and
Wilson's curve is the same spline under the tension alpha, through the prices relative to those of the ultimate
rate. In this form it takes a tridiagonal system, which stays well conditioned where the matrix of Wilson functions
does not.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._core.arguments import Floats, Scalar
from .._numerics.special import log_sinhc, ratio
from .._numerics.tridiagonal import solver

INTERPOLATIONS = ("flat_forward", "smooth", "smith_wilson", "solvency_2027")

FAR = 1e30
"""Stands for an infinite time, whose product with zero would spoil a gradient."""


class Scheme(NamedTuple):
    """The static part of a curve."""

    maturities: tuple[float, ...]
    interpolation: str
    coupon_dates: tuple[float, ...] = ()
    """Further knots, between the maturities of the bonds or swaps that a Smith–Wilson curve was fitted to."""
    weights: tuple[float, ...] = ()
    """For Solvency II from 2027: of the last maturities, the first of which is the smoothing point."""

    @property
    def smoothing_point(self) -> float:
        return self.maturities[-len(self.weights)]


class Nodes(NamedTuple):
    """The numbers of a curve. All but the first are those of an extrapolation, and otherwise `None`."""

    rates: Float[Array, " maturities"]
    ultimate_rate: Scalar | None
    alpha: Scalar | None
    coupon_spreads: Float[Array, " coupon_dates"] | None = None
    """Of the zero rates there, over those of the curve through the maturities alone."""


@functools.partial(jax.jit, static_argnums=0)
def zero_rates(scheme: Scheme, nodes: Nodes, t: Floats) -> Floats:
    if scheme.interpolation == "flat_forward":
        start, area, forward = _flat_stretch(scheme.maturities, nodes.rates, t)
        return ratio(area + forward * (t - start), t, nodes.rates[0])
    if scheme.interpolation == "solvency_2027":
        return ratio(_from_2027(scheme, nodes, t)[0], t, nodes.rates[0])
    # At zero, the forward rate at t / 2 has the zero rate's value and its slope.
    areas, forwards = _smooth(*_all_knots(scheme, nodes), jnp.stack([t, t / 2]))
    return ratio(areas[0], t, forwards[1])


@functools.partial(jax.jit, static_argnums=0)
def forward_rates(scheme: Scheme, nodes: Nodes, t: Floats) -> Floats:
    """`t` may be infinite."""
    if scheme.interpolation == "flat_forward":
        return _flat_stretch(scheme.maturities, nodes.rates, t)[2]
    if scheme.interpolation == "solvency_2027":
        return _from_2027(scheme, nodes, jnp.minimum(t, FAR))[1]
    return _smooth(*_all_knots(scheme, nodes), t)[1]


@functools.partial(jax.jit, static_argnums=0)
def has_positive_prices(scheme: Scheme, nodes: Nodes) -> Bool[Array, ""]:
    """On a grid between the maturities, and in the limit."""
    grid = np.linspace((0.0, *scheme.maturities[:-1]), scheme.maturities, 16).ravel()
    return jnp.isfinite(zero_rates(scheme, nodes, jnp.asarray(np.append(grid, FAR)))).all()


def _flat_stretch(maturities: tuple[float, ...], rates: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
    """Where the stretch that holds `t` starts, the zero rate times that, and its forward rate."""
    knots = jnp.array((0.0, *maturities))
    areas = knots * jnp.append(0, rates)
    index = _stretch_of(knots, t)
    return knots[index], areas[index], (jnp.diff(areas) / jnp.diff(knots))[index]


def _from_2027(scheme: Scheme, nodes: Nodes, t: Floats) -> tuple[Floats, Floats]:
    """The integral of the forward rate up to `t`, and the forward rate."""
    assert nodes.ultimate_rate is not None and nodes.alpha is not None
    point, ultimate = scheme.smoothing_point, jnp.log1p(nodes.ultimate_rate)

    def flat(t: Floats) -> tuple[Floats, Floats]:
        start, area, forward = _flat_stretch(scheme.maturities, nodes.rates, t)
        return area + forward * (t - start), forward

    others = jnp.array([point - 1, *scheme.maturities[len(scheme.maturities) - len(scheme.weights) + 1 :]])
    last_liquid = (jnp.array(scheme.weights) * (flat(others)[0] - flat(jnp.asarray(point))[0]) / (others - point)).sum()
    is_beyond = t >= point
    (area, forward), beyond = flat(jnp.where(is_beyond, point, t)), jnp.where(is_beyond, t - point, 0)
    fallen = (last_liquid - ultimate) * jnp.expm1(-nodes.alpha * beyond)
    return area + ultimate * beyond - fallen / nodes.alpha, jnp.where(is_beyond, last_liquid + fallen, forward)


def _stretch_of(knots: Floats, t: Floats) -> Array:
    # A date of a simulation that is a maturity but for rounding counts as that maturity.
    return jnp.minimum(jnp.searchsorted(knots[1:] * (1 - 8 * jnp.finfo(knots.dtype).eps), t), len(knots) - 2)


def _all_knots(scheme: Scheme, nodes: Nodes) -> tuple[tuple[float, ...], Nodes]:
    if not scheme.coupon_dates or nodes.coupon_spreads is None:
        return scheme.maturities, nodes
    dates, knots = jnp.array(scheme.coupon_dates), np.array(scheme.maturities + scheme.coupon_dates)
    between = _smooth(scheme.maturities, nodes, dates)[0] / dates + nodes.coupon_spreads
    return tuple(np.sort(knots).tolist()), nodes._replace(rates=jnp.append(nodes.rates, between)[np.argsort(knots)])


def _smooth(maturities: tuple[float, ...], nodes: Nodes, t: Floats) -> tuple[Floats, Floats]:
    """The integral of the forward rate up to `t`, and the forward rate."""
    knots, t = jnp.array((0.0, *maturities)), jnp.minimum(t, FAR)
    areas = knots * jnp.append(0, nodes.rates)
    inside = jnp.where(t > knots[-1], knots[-1], t)
    beyond = t - inside
    if nodes.ultimate_rate is None or nodes.alpha is None:
        area, forward = _spline(knots, areas, None, inside)
        return area + forward * beyond, forward
    ultimate, alpha = jnp.log1p(nodes.ultimate_rate), nodes.alpha
    excess, slope = _spline(knots, jnp.expm1(ultimate * knots - areas), alpha, inside)
    excess, slope = excess - slope * jnp.expm1(-alpha * beyond) / alpha, slope * jnp.exp(-alpha * beyond)
    return ultimate * t - jnp.log1p(excess), ultimate - slope / jnp.where(excess > -1, 1 + excess, jnp.nan)


def _spline(knots: Floats, values: Floats, tension: Scalar | None, t: Floats) -> tuple[Floats, Floats]:
    """The value and the slope. The curvature is zero at the start, and at the end joins that of the extrapolation."""
    widths = jnp.diff(knots)
    chords = jnp.diff(values) / widths
    at_start, at_end = _bend(jnp.stack([0 * widths, widths]), widths, tension)[1]
    # Slopes meet at each knot. Beyond the last one, tension lets the slope decay, and without it the line is straight.
    zero, is_free = jnp.zeros(1), np.arange(len(knots)) > 0
    is_free[-1] = tension is not None
    middle = jnp.append(zero, at_end) + jnp.append(at_end, 0 if tension is None else 1 / tension)
    bands = -jnp.append(zero, at_start) * is_free, middle, -jnp.append(at_start, zero) * is_free
    curvatures = solver(bands)((jnp.append(chords, zero) - jnp.append(zero, chords)) * is_free)

    index = _stretch_of(knots, t)
    gone, left = t - knots[index], knots[index + 1] - t
    bends, slopes = _bend(jnp.stack([left, gone]), widths[index], tension)
    before, after = curvatures[index], curvatures[index + 1]
    value = values[index] + chords[index] * gone + before * bends[0] + after * bends[1]
    return value, chords[index] - before * slopes[0] + after * slopes[1]


def _bend(x: Floats, width: Floats, tension: Scalar | None) -> tuple[Floats, Floats]:
    """The piece that is zero at both ends, whose curvature rises from 0 at x = 0 to 1 at x = width, and its slope."""

    def piece(x: Floats) -> Floats:
        if tension is None:
            return x * (x * x - width * width) / (6 * width)
        return x / width * jnp.expm1(log_sinhc(tension * x) - log_sinhc(tension * width)) / tension**2

    return jax.jvp(piece, (x,), (jnp.ones_like(x),))
