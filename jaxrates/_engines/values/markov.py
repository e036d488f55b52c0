"""The short way for exponential durations, under which the renewal equation is g′ = (within(u) + generator) g.

Where the first matrix is constant, as for moments, the answer is one matrix exponential. For a price it changes with
the bond's duration, and the equation is collocated on the spline. Neither needs a table of waits.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Inexact

from ..._core.arguments import Floats
from ..._numerics.flows import flow
from ..._numerics.linear import BlockTriangular, einsum
from .basis import Ages, Final
from .equations import Coefficients
from .renewal import Gains, Renewal
from .spline import NODES


@dataclasses.dataclass(frozen=True)
class Markov(Renewal):
    """Its unknowns are the first regime's value and the others' excess over that.

    Switching leaves a value that all regimes share alone, so however fast it is, it does not round the rest away.
    """

    def gains(self, final: Final, lengths: Float[Array, " lengths"], ages: Ages | None) -> Gains:
        values = final(jnp.zeros((1, self.sojourns.regimes)))[:, 0].swapaxes(0, 1)
        start = values - self._is_other * values[0]
        trend, excess = (self._by_exponential if self.basis.is_steady else self._by_spline)(start, lengths)
        excess = (excess + self._is_other * excess[:, :1])[:, None]
        return Gains(trend, values, jnp.repeat(excess, 1 if ages is None else len(ages), axis=1))

    @property
    def _is_other(self) -> np.ndarray:
        return (np.arange(self.sojourns.regimes) > 0)[:, None, None]

    def _generator(self, u: Floats, values: Coefficients | None = None) -> Array:
        """Of the shape (..., regimes, size, regimes, size). Given `values`, it is what the basis loses of them."""

        def change(lengths: Floats) -> Array:
            regimes = jnp.arange(self.sojourns.regimes)[:, None]
            change = self.basis.change(regimes, jnp.zeros(()), lengths, u[..., None, None])
            return change.matrix[..., 0] if values is None else change.lost(values[..., None])

        zeros = jnp.zeros((*u.shape, self.sojourns.regimes, 1))
        within = jax.jvp(change, (zeros,), (zeros + 1,))[1]
        if values is not None:
            return within
        shared = np.eye(self.sojourns.regimes, dtype=u.dtype)
        shared[:, 0] = 1
        switching = self.sojourns.generator() * self._is_other[:, 0, 0]
        whole = within[..., None, :] * shared[:, None, :, None]
        whole += switching[:, None, :, None] * jnp.eye(within.shape[-1])[:, None]
        return whole - self._is_other[..., None] * whole[..., :1, :, :, :]

    def _by_exponential(self, start: Coefficients, lengths: Floats) -> tuple[Floats, Coefficients]:
        generator = self._generator(jnp.zeros(()))
        change = flow(generator.reshape(start[:, 0].size, -1), None, lengths)[0]
        return jnp.zeros_like(lengths), _applied(change.reshape(len(lengths), *generator.shape), start)

    def _by_spline(self, start: Coefficients, lengths: Floats) -> tuple[Floats, Coefficients]:
        spline = self.spline(lengths)
        times, widths = spline.times, jnp.diff(spline.edges)
        generator = self._generator(times)
        same = np.eye(start[:, 0].size, dtype=times.dtype).reshape(generator.shape[2:])
        generator -= spline.trend_slopes[..., None, None, None, None] * same
        generator *= widths.reshape(-1, *[1] * 5)
        slopes = spline.polynomial.slopes()[1:].astype(generator.dtype)

        def left_side(excess: Coefficients) -> Coefficients:
            return einsum("tn,pn...->pt...", slopes, spline.joined(excess)) - _applied(generator, excess)

        def diagonal(rows: tuple[Array, Array]) -> Array:
            moves = np.eye(NODES, dtype=times.dtype)[:, None, None, :, None, None] * rows[1][:, :, :, None]
            return (slopes[:, None, None, 1:, None, None] * same[:, :, None] - moves).reshape(
                NODES * len(same) * len(same[0]), -1
            )

        def reading(rows: tuple[Array, Array], excess: Coefficients) -> Coefficients:
            return -slopes[:, 0, None, None, None] * spline.joined(excess)[rows[0], 0]

        system = BlockTriangular.of(
            (jnp.arange(len(times)), lax.stop_gradient(generator)), len(times), diagonal, reading
        )
        excess, place = system.solve(left_side, _applied(generator, start)), spline.locate(lengths)
        answers = place.read(spline.joined(excess))
        if self.fineness.probe is None:
            return spline.trend(0.0, lengths), answers

        excess = lax.stop_gradient(excess)
        own, passed_on = (error[:, -1:] for error in spline.errors(spline.joined(excess), self.fineness))
        # An error at the end of an interval is one at the start of the next.
        residuals = [-slopes[:, :1, None, None] * jnp.pad(passed_on[:-1], [(1, 0)] + [(0, 0)] * 4)]
        if start.shape[-1] > 1:
            values = start + excess
            lost = self._generator(times, values + self._is_other * values[:, :, :1])
            residuals.append((lost - self._is_other * lost[:, :, :1]) * widths.reshape(-1, *[1] * 4))
        carried = place.read(spline.joined(system.substitute(lax.stop_gradient(jnp.concatenate(residuals, -2)))))
        # Within the first interval its own error rises from nothing.
        own = jnp.minimum(8 * lengths / widths[place.interval], 1)[:, None, None, None] * own[place.interval, 0]
        return spline.trend(0.0, lengths), self.fineness.probed(answers, [own, *jnp.split(carried, len(residuals), -2)])


def _applied(matrix: Inexact[Array, "... regimes size regimes size"], values: Coefficients) -> Coefficients:
    return (matrix[..., :, None, :, :, :] * values.swapaxes(-3, -2)[..., None, :, None, :, :]).sum((-2, -1))
