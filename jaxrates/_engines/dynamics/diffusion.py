"""A diffusion that is known by its two coefficients alone, and its basis under regimes.

Steps in time cannot follow regimes that are shorter than they are. But where the coefficients are constant, the
equation on a grid is v′ = A v with one matrix for each regime, and exp(s A) takes values back over any time s. That
makes the values at the nodes an exact basis, which the renewal equation carries across switches as it does any other.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Floats, Scalar
from ..._numerics.axes import local_weights, spread
from ..._numerics.finite_differences import dense_generator
from ..._numerics.gaussian import Transition, constant_transition
from ..._numerics.grids import Count, Fineness
from ..._numerics.linear import einsum, product
from ..._numerics.special import decayed_time
from ..process import ignores_argument
from ..values.basis import Basis, ExactBasis, Purpose, Values
from ..values.grid import Grid, is_capped, rate_range
from ..values.ranges import Fault, Range
from .affine import NormalProcess
from .process import RateProcess

_CELLS, _PER_OCTAVE, _OCTAVES = 31, 5, 24
_HALVINGS = 8
"""Those from the first time of the table to one at which a short series is exact."""
_FINEST = 2
"""The work grows with the cube of the nodes, so a higher resolution than this takes steps in time."""


class DiffusionProcess(RateProcess):
    def speed(self) -> Floats:
        """Around today's rate."""
        rates = self.model.r0 + jnp.array([[0.001], [0.011]])
        drifts = self.coefficients(jnp.zeros(()), rates, self.every_regime())[0]
        return lax.stop_gradient(jnp.nan_to_num(100 * (drifts[0] - drifts[1])))

    def basis(self, purpose: Purpose, fineness: Fineness) -> Basis:
        if purpose.regimes == 1 or purpose.of_option or purpose.of_distribution or not self.is_constant:
            return super().basis(purpose, fineness)
        if (normal := self._as_normal()) is not None:
            return normal.basis(purpose, fineness)
        # An integral would triple the nodes, and a table of curves needs many more.
        if purpose.of_integral or len(purpose.starts[0]) > 1 or fineness.resolution > _FINEST:
            return super().basis(purpose, fineness)
        bounds, regimes = self.model._bounds(), jnp.arange(purpose.regimes)[:, None]
        span = rate_range(self.coefficients, bounds, purpose, fineness.share, is_smooth=True)
        cells = dataclasses.replace(fineness, resolution=fineness.resolution**0.6).count(_CELLS)
        nodes = span.axis.nodes(cells)
        drift, volatility = self.coefficients(purpose.time, span.floor.above(nodes), regimes)
        capped = is_capped(span.axis, bounds)
        walls = jnp.stack([span.axis.reflects, False if capped is None else capped])
        # Above a floor, values are nearer to polynomials in the root of the rate, to which Itô's lemma changes.
        bend, heights = span.floor.exists / span.axis.knee, nodes - span.axis.origin
        roots = jnp.sqrt(1 + bend * heights)
        drift, volatility = (drift - bend * (volatility / roots) ** 2 / 4) / roots, volatility / roots
        generators = dense_generator(2 * heights / (1 + roots), cells.used, drift, volatility, walls)
        generators -= purpose.discount * jnp.diag(nodes)
        return GridValues(self, purpose, span, nodes, span.axis.weights(cells, purpose.starts[0]), generators)

    def basis_over(self, purpose: Purpose, fineness: Fineness, lag: Scalar) -> Basis | None:
        normal = self._as_normal() if purpose.regimes > 1 and self.is_constant else None
        return normal and normal.basis_over(purpose, fineness, lag)

    def _as_normal(self) -> "_LinearDrift | None":
        """The same, if it is written with a linear drift, a volatility that ignores the rate, and no bounds."""

        def shape(process: DiffusionProcess, rate: Scalar) -> Any:
            dynamics, zero = process.model._current(jnp.int32(0), True), jnp.zeros(())

            def drift(rate: Scalar) -> Scalar:
                return dynamics.drift_at(zero, rate) + 0 * rate

            # A drift that only jumps has a constant slope too, but no transpose.
            jax.linear_transpose(drift, rate)(jnp.ones(()))
            return jax.jvp(drift, (rate,), (jnp.ones(()),))[1], dynamics.volatility_at(zero, rate)

        try:
            is_normal = all(bound is None for bound in self.model._bounds()) and ignores_argument(shape, self)
        except (AssertionError, NotImplementedError, TypeError):
            return None
        return _LinearDrift(self.model, self.resolution, risk_neutral=self.risk_neutral) if is_normal else None


class _LinearDrift(NormalProcess):
    """No grid resolves a long bond's price under slow reversion, which varies as exp(−maturity · r). This is exact."""

    def speed(self) -> Floats:
        return self._terms(self.every_regime())[1]

    def evaluated_at(self, time: Scalar) -> Any:
        return None

    def transition(self, age: Any, length: Any) -> Transition:
        return constant_transition(*self._terms(self.regime), length)

    def _terms(self, regime: Array | None) -> tuple[Floats, Floats, Floats]:
        """The drift at zero, the speed and the square of sigma."""
        zero = jnp.zeros(())
        (drift, sigma), (slope, _) = jax.jvp(lambda rate: self.coefficients(zero, rate, regime), (zero,), (zero + 1,))
        return drift, -slope, sigma**2


@dataclasses.dataclass(frozen=True)
class GridValues(ExactBasis):
    process: DiffusionProcess
    purpose: Purpose
    span: Range
    nodes: Float[Array, " nodes"]
    weights: Float[Array, "1 nodes"]
    """Of the nodes in the value at today's rate."""
    generators: Float[Array, "regimes nodes nodes"]

    tolerance: ClassVar[float] = Grid.tolerance
    has_leeway: ClassVar[bool] = True
    refinements: ClassVar[tuple[float, ...]] = (1, _FINEST, Basis.refinements[-1])
    is_steady: ClassVar[bool] = True

    @property
    def grows(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.purpose.discount > 0

    def one(self) -> Float[Array, " nodes"]:
        return jnp.ones_like(self.nodes)

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return product(values, self.weights.T)

    def times_rate(self, values: Values, centre: Scalar) -> Values:
        return values * (self.nodes - centre)

    def fault(self) -> Fault:
        return self.span.fault

    def has_moment(self, order: Int[Array, "..."] | int) -> Bool[Array, "..."]:
        return self.span.tail > order

    def growth(self, remaining: Float[Array, " times"], shares: Floats) -> Float[Array, "times regimes"]:
        centre = self.purpose.centre
        drift = self.process.coefficients(self.purpose.time, self.span.floor.above(centre), jnp.arange(len(shares)))[0]
        moved = (shares * drift).sum() * decayed_time((shares * abs(self.process.speed())).sum(), remaining)
        return -self.purpose.discount * (centre + moved)[:, None] + 0 * shares

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Any:
        """By interpolation in a table at times that rise geometrically, each octave of which squares the last.

        `regime` must list all the regimes in order, as the solvers do.
        """
        shortest = lax.stop_gradient(jnp.maximum(length.max(), 1e-3)) * 2.0 ** (1 - _OCTAVES)
        times = shortest * 2 ** (np.arange(_PER_OCTAVE, dtype=length.dtype) / _PER_OCTAVE - _HALVINGS)
        first = times[:, None, None, None] * self.generators

        size, start = len(self.nodes), first
        if first.dtype != jnp.float64:
            # Each squaring doubles the rounding in the rows' sums, so a further column carries those by themselves.
            sums = -self.purpose.discount * times[:, None, None, None] * self.nodes[:, None] + 0 * first[..., :1]
            start = jnp.concatenate([first, sums], -1)

        def doubled(change: Floats, _: None) -> tuple[Floats, Floats]:
            return 2 * change + product(change[..., :size], change), change

        table = lax.scan(doubled, start + product(first, start) / 2, length=_HALVINGS + _OCTAVES)[1][_HALVINGS:]
        if start is not first:
            table = table[..., :size] + (table[..., size:] - table[..., :size].sum(-1, keepdims=True)) * jnp.eye(size)
        table = table.reshape(-1, *self.generators.shape).swapaxes(0, 1)
        table = table.reshape(*[1] * (length.ndim - regime.ndim), *regime.shape[:-1], *table.shape[1:])

        # Before the table, the change is in proportion to the time.
        cells, share = Count.of(_PER_OCTAVE * _OCTAVES - 1), length / shortest
        position = _PER_OCTAVE * jnp.log2(jnp.where(share > 1, share, 1))
        near, weights = local_weights(position / cells.size, cells)
        weights = spread(near, weights * jnp.where(share > 1, 1, share)[..., None], cells)
        return _Tabulated(jnp.broadcast_to(table, (len(length), *table.shape[1:])), weights)


class _Tabulated(NamedTuple):
    """A `Change` whose matrices are mixtures of a few."""

    table: Float[Array, "... times size size"]
    weights: Float[Array, "... points times"]

    @property
    def matrix(self) -> Float[Array, "... size size points"]:
        return einsum("...tab,...pt->...abp", self.table, self.weights)

    def gain(self, values: Floats) -> Floats:
        return einsum("...tab,...fbt->...fa", self.table, einsum("...fbp,...pt->...fbt", values, self.weights))

    def summed(self, values: Floats) -> Floats:
        return values.sum(-1) + self.gain(values)

    def lost(self, values: Floats) -> Floats:
        return jnp.zeros(values.shape[:-1], values.dtype)
