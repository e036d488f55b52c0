"""How far a diffusion can go, from its coefficients alone. That sets a grid's range and its spacing.

By Chernoff's bound, the probability of reaching x within T years is at most exp(E T) · E exp(−E τ) for any E,
where τ is the time that it takes. To leading order that expectation is exp(−∫ λ dx), with
λ = (√(drift² + 2 E volatility²) − drift) / volatility². The best such exponent is the cost of x. It is summed
along a probe that runs outwards over many powers of ten, with the least λ of all the times and regimes tried.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Floats, Scalar, Validity, float_dtype, is_traced
from ..._numerics.axes import Axis
from ..._numerics.special import mean_approach
from .basis import FAR, Purpose

Coefficients: TypeAlias = Callable[[Float[Array, " points"]], tuple[Float[Array, "cases points"], ...]]
"""The drift and the volatility at some points, in each of several cases."""

FINE, NOT_A_NUMBER, EXPLODES, UNSETTLED = range(4)

_POINTS = 128
_NEAREST = 1e-5
_ENERGIES = tuple(0.3 * 3.0**power for power in range(7))
"""Values of E T."""
_CORE, _EDGE = 2.0, 18.0
"""The costs of two and of six standard deviations."""
_APART = 24
"""The point of the probe, about a percentage point out, at which the slope of the drift is measured."""
_WALL = 1e3
_MARGIN = 0.1
_FLEETING = 300.0
"""Near a floor, the spacing stops shrinking where the process leaves at this many times a year."""


class Floor(NamedTuple):
    """A level that the process cannot pass."""

    exists: Bool[Array, ""]
    level: Scalar
    is_calm: Bool[Array, ""]
    """Whether the volatility vanishes there, with no drift downwards, so that nothing need reflect."""

    @classmethod
    def of(cls, coefficients: Coefficients, start: Scalar, lower: Scalar | None) -> "Floor":
        """`lower`, or else zero if the process stays above that by itself."""
        level = jnp.zeros_like(start) if lower is None else lower
        points = jnp.stack([_just_above(level), jnp.maximum(start, level + 0.01)])
        drift, volatility = coefficients(lax.stop_gradient(points))
        small = 1e-3 if float_dtype() == np.float64 else 1e-2
        calm = (abs(volatility[:, 0]) <= small * abs(volatility[:, 1])) & (
            drift[:, 0] >= -(small**2) * abs(drift[:, 1])
        )
        calm = (calm | jnp.isnan(drift[:, 1] + volatility[:, 1])).all()
        return cls((calm & (start >= 0)) | (lower is not None), level, calm)

    def above(self, x: Floats) -> Floats:
        """Where to evaluate coefficients for `x`: a root or a logarithm may fail on the floor itself."""
        least = _just_above(self.level)
        return jnp.where(self.exists & (x < least), least, x)


class Fault(NamedTuple):
    """What is wrong with a diffusion, and the time and the point at which a coefficient is not a number."""

    kind: Int[Array, ""]
    time: Scalar
    point: Scalar

    def then(self, other: "Fault") -> "Fault":
        return Fault(*(jnp.where(self.kind != FINE, first, second) for first, second in zip(self, other, strict=True)))

    def require_none(self) -> Validity:
        """Of any number of them, on leading axes."""
        if is_traced(self):
            return jnp.all(self.kind == FINE)
        for kind, time, point in zip(*map(np.ravel, jax.device_get(self)), strict=True):
            if kind == NOT_A_NUMBER:
                raise ValueError(
                    f"The drift or the volatility is NaN or infinite near time {time:.3g} and the value {point:.3g}, "
                    "which the process can reach. Define both there, or pass lower to keep the process above a level."
                )
            if kind == EXPLODES:
                raise ValueError(
                    "The process explodes: its drift can carry it beyond all bounds. Weaken the drift far from the "
                    "start, or ask about an earlier time."
                )
            if kind == UNSETTLED:
                raise ValueError("The rate has no long run, since nothing pulls it back. Ask about a finite time t.")
        return True


class Range(NamedTuple):
    axis: Axis
    floor: Floor
    core: Float[Array, "2"]
    """The ends of the range that the process usually keeps to."""
    is_certain: Bool[Array, ""]
    tail: Scalar
    """In the long run, the order from which moments are infinite."""
    fault: Fault


def find_range(
    coefficients: Coefficients,
    starts: Floats,
    lower: Scalar | None,
    purpose: Purpose,
    share: Scalar | float,
    loading: Scalar | None = None,
    is_smooth: bool = False,
) -> Range:
    """The cases of `coefficients` run through the purpose's ages fastest. A `share` below 1 narrows the range.

    `loading` is the slope of the rate in this variable, unless that is the rate itself. Values that are smooth at a
    floor need fewer nodes next to it.
    """
    horizon, long_run = jnp.asarray(FAR) if purpose.long_run else purpose.horizon, purpose.long_run
    start, highest, horizon = lax.stop_gradient((starts.min(), starts.max(), jnp.maximum(horizon, 1e-3)))
    floor = Floor.of(coefficients, start, lower)
    level = lax.stop_gradient(floor.level)
    farthest = np.log((1e12 if float_dtype() == np.float64 else 1e6) / _NEAREST) * (1 + share) / 2
    distance = _NEAREST * jnp.expm1(farthest * jnp.linspace(0, 1, _POINTS))
    room = start - level + 1e-20
    below = jnp.where(floor.exists, level + room / (1 + distance / room), start - distance)
    points = lax.stop_gradient(floor.above(jnp.stack([below, highest + distance])))
    drift, volatility = (part.reshape(-1, 2, _POINTS) for part in lax.stop_gradient(coefficients(points.ravel())))

    broken = ~(jnp.isfinite(drift) & jnp.isfinite(volatility))
    if purpose.discount:
        # Discounting favours low rates as a drift of −duration · variance would, and slow reversion makes that large.
        speed = jnp.nan_to_num((drift[:, 1, :1] - drift[:, 1, _APART, None]) / distance[_APART])[:, None]
        duration = horizon * mean_approach(jnp.maximum(speed, 0) * horizon)
        tilt = purpose.discount * (1 if loading is None else lax.stop_gradient(loading)) * duration * volatility**2
        drift -= jnp.where(jnp.array([[1.0], [-1.0]]) * tilt > 0, tilt, 0)
    cells = _cell_costs(points, drift, volatility**2, jnp.array(_ENERGIES)[:, None, None] / horizon)
    sound = jnp.cumsum(broken.any(0), axis=-1) == 0
    costs = _accumulated(cells)
    cost = costs.max(0)

    core = _crossing(points, jnp.where(sound, cost, jnp.inf), _CORE)
    width = jnp.maximum(core[1] - core[0], 10 * _NEAREST)
    needed = _EDGE * share + purpose.degree * jnp.log1p(abs(points - points[:, :1]) / width)
    if purpose.discount >= 1 and loading is None:
        # Above 100% a year, discounting ends a path long before its cost would.
        excess = points[:, 1:] - 1
        lost = jnp.where(excess > 0, _cell_costs(points, drift, volatility**2, abs(excess)), 0)
        needed -= jnp.cumsum(_padded(lost), axis=-1) / 2
    ends = _crossing(points, jnp.where(sound, cost - needed, jnp.inf), 0.0)

    origin = jnp.where(floor.exists, level, start)
    height = core[1] - level + _NEAREST
    knee = jnp.where(
        floor.exists, height / 100 if is_smooth else _knee(coefficients, floor, height, purpose), 1e3 * width
    )

    def stretched(x: Floats) -> Floats:
        return jnp.arcsinh((x - origin) / knee)

    limits = stretched(jnp.take_along_axis(points, jnp.maximum(sound.sum(-1, keepdims=True) - 1, 0), -1)[:, 0])
    limits = jnp.where(floor.exists & sound[0, -1], limits.at[0].set(0), limits)
    least = stretched(start + 10 * _NEAREST) - stretched(start)
    margin = _MARGIN * (stretched(ends[1]) - stretched(ends[0])) + least
    edges = jnp.clip(stretched(ends) + jnp.array([-1, 1]) * margin, limits[0], limits[1])
    centre, scale = stretched(core).mean(), 0.75 * (stretched(core[1]) - stretched(core[0])) + least
    first, last = jnp.arcsinh((edges - centre) / scale)
    axis = lax.stop_gradient(Axis(origin, knee, centre, scale, first, last, floor.exists & (edges[0] == 0)))

    reachable, is_open = cost < 2 * _EDGE / 3, jnp.stack([~floor.exists, jnp.asarray(True)])
    # A point counts as reachable if the one before it is.
    met = broken & jnp.pad(reachable[:, :-1] & sound[:, :-1], [(0, 0), (1, 0)], constant_values=True)
    case, side, index = jnp.unravel_index(jnp.argmax(met), met.shape)
    explodes = is_open & sound[:, -1] & reachable[:, -1] & (cells[1, :, -1] < 1e-3)
    # If only the lack of time keeps the process in, it has no long run.
    restless = is_open & ((cost >= _EDGE * share) & (costs[0] < _EDGE * share / 2)).any(-1) & long_run
    fault = jnp.select([met.any(), explodes.any(), restless.any()], [NOT_A_NUMBER, EXPLODES, UNSETTLED], FINE)
    growth = jnp.diff(jnp.log(abs(volatility[..., -2:]).max(0) + 1e-20))[:, 0]
    tails = (cells[0, :, -1] + growth) / (farthest / (_POINTS - 1)) - 1
    tail = jnp.where(is_open & sound[:, -1] & long_run, tails, jnp.inf).min()
    origin, certain = jnp.where(floor.exists, floor.level, start), ~(abs(volatility) > 0).any()
    fault = Fault(fault, lax.stop_gradient(purpose.ages[case % len(purpose.ages)]), points[side, index])
    return Range(purpose.focused(axis, start)._replace(origin=origin), floor, core, certain, tail, fault)


def _cell_costs(
    points: Float[Array, "2 points"], drift: Floats, variance: Floats, energy: Floats
) -> Float[Array, "... 2 cells"]:
    """The cost of crossing each cell of the probe outwards, by the cheapest case and the cheaper end."""
    gaps, outwards = jnp.diff(points), jnp.array([[-1.0], [1.0]])
    # Stratonovich's drift makes the cost independent of the choice of variable.
    bend = jnp.diff(variance) / jnp.where(gaps == 0, jnp.inf, 4 * gaps)
    energy = energy[..., None, :, :]

    def steepness(drift: Floats, variance: Floats) -> Floats:
        push = outwards * (drift - bend)
        root = jnp.sqrt(push**2 + 2 * energy * variance)
        return jnp.where(push > 0, 2 * energy / (root + push), (root - push) / variance)

    cheaper = jnp.fmin(steepness(drift[..., 1:], variance[..., 1:]), steepness(drift[..., :-1], variance[..., :-1]))
    return jnp.fmin(cheaper * abs(gaps), jnp.where(gaps == 0, 0, _WALL)).min(-3)


def _just_above(level: Scalar) -> Scalar:
    return level + (1e-20 + jnp.finfo(level.dtype).eps * abs(level))


def _padded(cells: Floats) -> Floats:
    return jnp.pad(cells, [(0, 0)] * (cells.ndim - 1) + [(1, 0)])


def _accumulated(cells: Float[Array, "energies 2 cells"]) -> Float[Array, "energies 2 points"]:
    return jnp.cumsum(_padded(cells), axis=-1) - jnp.array(_ENERGIES)[:, None, None]


@jax.jit
def _crossing(points: Float[Array, "2 points"], height: Float[Array, "2 points"], level: float) -> Float[Array, "2"]:
    """On each side, where the height passes the level for the last time. It moves continuously with both."""
    index = jnp.where(height < level, jnp.arange(_POINTS), 0).max(-1, keepdims=True)
    pair = jnp.minimum(index + jnp.arange(2), _POINTS - 1)
    (near, far), (low, high) = (jnp.take_along_axis(part, pair, -1).T for part in (points, height))
    return near + (far - near) * jnp.nan_to_num(jnp.clip((level - low) / (high - low), 0, 1))


def _knee(coefficients: Coefficients, floor: Floor, height: Scalar, purpose: Purpose) -> Scalar:
    # A density may be infinite on the floor, so a distribution needs nodes much closer to it.
    pace = _FLEETING * (1000 if purpose.of_distribution else 1)
    least = 1e-12 + 1e4 * jnp.finfo(height.dtype).eps * abs(floor.level)

    def shrink(_: int, height: Scalar) -> Scalar:
        drift, volatility = lax.stop_gradient(coefficients(lax.stop_gradient(floor.above(floor.level + height[None]))))
        moved = (abs(volatility) / pace**0.5 + abs(drift) / pace).max()
        return jnp.fmax(jnp.fmin(moved, height), lax.stop_gradient(least))

    return lax.fori_loop(0, 6, shrink, height)
