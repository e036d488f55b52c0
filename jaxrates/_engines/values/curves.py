"""Yield curves along paths: prices are tabulated once by date, age, regime and factors, and then interpolated."""

import dataclasses
import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from ..._core.arguments import Floats, Scalar, as_floats, is_traced
from ..._core.resources import require_memory
from ..._numerics.axes import Axis, local_weights
from ..._numerics.compiling import compiled
from ..._numerics.grids import Count, Fineness, Mesh, Polynomial
from ..._numerics.kernels import computed_once
from ..._numerics.linear import einsum
from ..paths.run import Run, Track
from ..sojourns import AgeAxis
from .accuracy import Estimate, solved
from .expectations import Expectations
from .formula import Quotes

RATE_CELLS = 48
"""Those of a table over one factor."""
TABLE_SHARE = 1.2
"""A table's range is this much wider than a grid's, since it must hold every path of a large set."""
HIGHEST = 1.5
"""The rate up to which a table that is solved on a grid runs."""

_ORDINARY = 0.2
"""The rate up to which a table keeps its accuracy."""
_DATE_KNOTS, _MATURITY_KNOTS = 8, 16
_ERROR_OF_SIXTH_DIFFERENCE = 0.005


class CurveTable(eqx.Module):
    values: Float[Array, "rows ages regimes *factors last"]
    """Yields by tenor. With no axes, log prices are linear in the factors, and these are their constant and slopes."""
    rows: Int[Array | np.ndarray, " dates"]
    axes: tuple[Axis, ...]
    ages: AgeAxis | None

    def read(self, track: Track, run: Run) -> Float[Array, "dates paths tenors"]:
        """NaN beyond the table."""
        rows, ages, regimes, *nodes = self.values.shape[: 3 + len(self.axes)]
        regime = track.regime if regimes > 1 and track.regime is not None else jnp.zeros((), jnp.int32)
        # The position of each path's first neighbour in the flattened table, and the weights of all, by axis.
        first, windows, inside = jnp.asarray(self.rows)[:, None] * ages, [], True
        if self.ages is not None and track.age is not None:
            near, weights = local_weights(self.ages.fraction(regime, track.age), self.ages.cells)
            first, windows = first + near[..., 0], [(regimes * math.prod(nodes), weights)]
        first = first * regimes + regime
        for number, (axis, x) in enumerate(zip(self.axes, track.factors, strict=False)):
            near, weights = local_weights(axis.fraction(x), Count.of(nodes[number] - 1))
            first = first * nodes[number] + near[..., 0]
            windows.append((math.prod(nodes[number + 1 :]), weights))
            lowest, highest = axis.at(jnp.array([0.0, 1.0]))
            inside &= ((x >= lowest) | axis.reflects) & (x <= highest)
        entries = _weighted(self.values.reshape(-1, *self.values.shape[3 + len(nodes) :]), first, windows)
        if self.axes:
            return computed_once(jnp.where(jnp.asarray(inside)[..., None], entries, jnp.nan))
        constant, *slopes = jnp.unstack(entries, axis=-2)
        return _quoted(
            sum((slope * x[..., None] for slope, x in zip(slopes, track.factors, strict=True)), constant), run
        )


def curve_table(
    expectations: Expectations, run: Run, shifts: Float[Array, "dates maturities"] | None = None
) -> CurveTable:
    """For the run's paths, which follow `expectations`. `shifts` are added to the log prices."""
    process, chain, node = expectations.process, expectations.chain, expectations.node
    axes, cells, ages = _layout(expectations, as_floats("years", max(run.years, 1)))
    maturities, sources = Quotes(run.tenors, run.quotes).maturities, chain.distinct_dates(process, node, run.times)
    dates, rows = np.unique(sources, return_inverse=True)
    # Where each date and maturity needs a solve on a grid, and they vary smoothly, a few of each are interpolated.
    smooth = bool(axes) and process.is_smooth_in_time
    by_knots = (smooth and len(dates) > 2 * _DATE_KNOTS, smooth and len(maturities) > _MATURITY_KNOTS)
    wanted = (as_floats("dates", run.times[dates]), as_floats("maturities", maturities))
    pricing = dataclasses.replace(expectations, process=process.under(True))
    resolution = expectations.fineness.resolution
    values = solved(_tabulate, pricing, wanted, by_knots, axes, cells, ages, resolution=resolution, advice=None)

    count = len(rows) if shifts is not None else len(dates)
    size = count * math.prod(values.shape[1:-1]) * (len(run.tenors) if axes else len(maturities))
    if not is_traced(values):
        require_memory(size * values.dtype.itemsize, "Ask for yields on fewer dates, or at fewer tenors.")
    sources, rows = (rows, np.arange(count)) if shifts is not None else (np.arange(count), rows)
    ages = None if ages is None else ages._replace(cells=Count.of(values.shape[1] - 1))
    return CurveTable(_finished(values, wanted, by_knots, sources, shifts, run, bool(axes)), rows, axes, ages)


@compiled
def _layout(expectations: Expectations, years: Scalar) -> tuple[tuple[Axis, ...], tuple[int, ...], AgeAxis | None]:
    axes = expectations.curve_axes(years)
    # A table over two factors cannot afford as many ages.
    cells = Count.of(RATE_CELLS if len(axes) < 2 else RATE_CELLS // 3)
    ages = expectations.chain.age_axis(expectations.process, expectations.node, years, cells)
    return tuple(axis for axis, _ in axes), tuple(count for _, count in axes), ages


def _tabulate(
    fineness: Fineness,
    expectations: Expectations,
    wanted: tuple[Floats, Floats],
    by_knots: tuple[bool, bool],
    axes: tuple[Axis, ...],
    cells: tuple[int, ...],
    age_axis: AgeAxis | None,
) -> Estimate:
    """Log prices, whose error includes that of reading between them."""
    finer = Fineness(fineness.resolution)
    dates, maturities = (
        mesh.nodes + times[0] if knots else times
        for knots, times, mesh in zip(
            by_knots, wanted, _meshes(wanted, *map(finer.size, (_DATE_KNOTS, _MATURITY_KNOTS))), strict=True
        )
    )
    starts = tuple(axis.nodes(Count.of(finer.size(count))) for axis, count in zip(axes, cells, strict=True))
    ages = jnp.zeros((1, expectations.chain.regimes))
    if age_axis is not None:
        ages = age_axis._replace(cells=Count.of(finer.size(age_axis.cells.size))).nodes()
    prices = dataclasses.replace(expectations, fineness=fineness).log_prices(dates, maturities, ages, starts)
    if prices.size is None:
        return prices

    yields = -lax.stop_gradient(prices.value) / maturities
    errors = [_local_error(yields, 3 + number) for number in range(len(axes))]
    errors += [] if age_axis is None else [_local_error(yields, 1)]
    errors += [_chebyshev_error(yields, axis) for axis, knots in zip((0, -1), by_knots, strict=True) if knots]
    # Far beyond ordinary rates, more error is accepted.
    rates = abs(yields).max(-1, keepdims=True)
    if axes:
        mesh = jnp.meshgrid(*starts, indexing="ij")
        rates = jnp.maximum(rates, expectations.process.in_regime(jnp.int32(0)).highest_rate(tuple(mesh))[..., None])
    size = prices.size * jnp.clip(rates / _ORDINARY, 1, 100) ** 6
    tolerance = expectations.process.curve_tolerance
    return dataclasses.replace(prices, size=size, error=prices.error + maturities * sum(errors), tolerance=tolerance)


@eqx.filter_jit
def _finished(
    values: Floats,
    wanted: tuple[Floats, Floats],
    by_knots: tuple[bool, bool],
    sources: Int[Array | np.ndarray, " rows"],
    shifts: Floats | None,
    run: Run,
    quote: bool,
) -> Floats:
    (dates, maturities), meshes = wanted, _meshes(wanted, len(values), values.shape[-1])

    def row(source: Array, shift: Floats | None) -> Floats:
        logs = (
            einsum("d,d...->...", meshes[0].weights(dates[source] - dates[0]), values)
            if by_knots[0]
            else values[source]
        )
        if by_knots[1]:
            weights = (
                meshes[1].weights(maturities - maturities[0]) * maturities[:, None] / (meshes[1].nodes + maturities[0])
            )
            logs = einsum("...k,mk->...m", logs, weights)
        if quote:
            return _quoted(logs if shift is None else logs + shift, run)
        return logs if shift is None else logs.at[..., 0, :].add(shift)

    return lax.map(lambda inputs: row(*inputs), (sources, shifts))


def _meshes(wanted: tuple[Floats, Floats], *sizes: int) -> list[Mesh]:
    """Over the dates and over the maturities, each from the first."""
    scales = (jnp.asarray(2.0), wanted[1][0] + 0.1)
    polynomials: list[Polynomial] = [Fineness(1).chebyshev(max(size, 4)) for size in sizes]
    return [Mesh(*parts) for parts in zip(polynomials, (times[-1] - times[0] for times in wanted), scales, strict=True)]


def _quoted(log_prices: Floats, run: Run) -> Floats:
    return Quotes(run.tenors, run.quotes).of(log_prices)


def _local_error(values: Floats, axis: int) -> Floats:
    padding = [(3, 3) if number == axis else (0, 0) for number in range(values.ndim)]
    return _ERROR_OF_SIXTH_DIFFERENCE * jnp.pad(abs(jnp.diff(values, 6, axis=axis)), padding, mode="edge")


def _chebyshev_error(values: Floats, axis: int) -> Floats:
    """The size of the last coefficient."""
    signs = Fineness(1).chebyshev(values.shape[axis]).barycentric
    last = (jnp.moveaxis(values, axis, -1) * signs).sum(-1) / (len(signs) - 1)
    return jnp.expand_dims(abs(last), axis)


def _weighted(rows: Floats, first: Int[Array, "dates paths"], windows: list[tuple[int, Floats]]) -> Floats:
    """The sum of the rows around each first one. A window has the stride of an axis, and the weights along it."""
    if not windows:
        return rows[first]
    *outer, (stride, weights) = ((stride, computed_once(weights)) for stride, weights in windows)

    def line(start: Array, share: Floats) -> Any:
        parts = enumerate(jnp.unstack(share[..., None] * weights, axis=-1))
        return sum(jnp.expand_dims(part, range(2, rows.ndim + 1)) * rows[start + stride * n] for n, part in parts)

    def add(total: Floats, offsets: Array) -> tuple[Floats, None]:
        start = first + sum(step * n for (step, _), n in zip(outer, offsets, strict=True))
        share = math.prod(along[..., n] for (_, along), n in zip(outer, offsets, strict=True))
        return total + line(start, jnp.asarray(share)), None

    if not outer:
        return line(first, jnp.ones(()))
    offsets = np.array(list(itertools.product(range(weights.shape[-1]), repeat=len(outer))), np.int32)
    shape = (*weights.shape[:-1], *rows.shape[1:])
    return lax.scan(jax.checkpoint(add, prevent_cse=False), jnp.zeros(shape), offsets)[0]
