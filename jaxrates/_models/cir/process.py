"""The exact law of dr = (drift − speed · r) dt + sigma √r dW over a period, and of its integral.

Every formula holds at zero speed, at zero sigma and when Feller's condition fails.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats, Scalar
from ..._engines.dynamics.affine import AffineProcess
from ..._engines.paths.run import Run
from ..._engines.process import Factors, Shocks, StepLaw
from ..._engines.values.accuracy import Estimate
from ..._engines.values.basis import Purpose
from ..._engines.values.boundary import exercise_boundary
from ..._engines.values.exercise import Rights
from ..._engines.values.series import Affine
from ..._numerics.compiling import compiled
from ..._numerics.draws import Draws
from ..._numerics.special import Time, decay, decayed_time, mean_decay, ratio
from ..._numerics.waits import Quantiles
from .draws import Step, draw_shocks, gamma_table
from .gradient import draw_step
from .noncentral import Noncentral

_TERMS, _TAIL_POINTS = 20, 24
_SETTLED = 1e4


def _european(process: "SquareRootProcess", rate: Floats, rights: Rights) -> Floats:
    """Cox, Ingersoll and Ross (1985), with Jamshidian's split."""
    expiry, zero = rights.dates[0], jnp.zeros(())
    constants, durations = process.laplace(zero, rights.dates - expiry, 0.0, 1.0)
    flows = rights.flows * jnp.exp(-constants)
    direction, threshold, _ = exercise_boundary(flows, -durations[None], rate[None], jnp.ones((1, 1)))
    side = jnp.where(direction < 0, -1, 1)
    boundary = side * jnp.clip(threshold, -100, 100)[:, None]
    values = flows * jnp.exp(-process.laplace(zero, expiry, durations, 1.0).at(rate))
    if flows.dtype == np.float64:
        below = process.discounted_law(expiry, rate, durations).cdf(boundary)
        prices = (values * jnp.where(side < 0, below, 1 - below)).sum(-1)
    else:
        # In 32 bits the flows' probabilities would each be rounded by more than their difference can bear.
        law, bond = (
            process.discounted_law(expiry, rate, zero),
            jnp.exp(-process.laplace(zero, expiry, zero, 1.0).at(rate)),
        )
        is_above, tail = _tail_value(law, flows, durations, boundary)
        prices = jnp.where(is_above == (side[:, 0] > 0), bond * tail, values.sum(-1) - bond * tail)
    return jnp.where(prices < 2 * jnp.finfo(prices.dtype).eps * abs(values).sum(-1), 0, prices)


def _tail_value(law: Noncentral, flows: Floats, durations: Floats, boundary: Floats) -> tuple[Floats, Floats]:
    """Whether it takes the side above the boundary, and the mean of the payoff there, integrated by parts."""
    mean, std = law.mean_and_std()
    is_above = boundary > jnp.maximum(mean - 3 * std, 0)
    top, bottom = jnp.maximum(boundary, mean) + 8 * std + 15 * law.scale, jnp.maximum(mean - 10 * std, 0)
    span = jnp.where(is_above, top, jnp.minimum(bottom, boundary)) - boundary
    roots, weights = (np.array(np.polynomial.legendre.leggauss(_TAIL_POINTS)) / 2 + [[0.5], [0]]).astype(flows.dtype)
    rates = boundary + span * roots**2
    slopes = -(flows[:, None] * durations * jnp.exp(-jnp.maximum(rates, 0)[..., None] * durations)).sum(-1)
    below = law.cdf(rates)
    return is_above[:, 0], (2 * span * roots * weights * slopes * jnp.where(is_above, 1 - below, below)).sum(-1)


class SquareRootProcess(AffineProcess):
    """It adds formulas for laws and options, and draws the law of `step` in a quicker way."""

    tables: Quantiles | None = None
    """Those of `gamma_table` by regime, which only paths need."""

    @property
    def is_constant(self) -> bool:
        return True

    def speed(self) -> Floats:
        return self.model.speed

    def european_prices(self, expectations: Any, rights: Rights) -> Estimate | None:
        if expectations.chain.has_switches:
            return None
        return Estimate(rights.each(functools.partial(_european, self, expectations.rate_today()), 32))

    def durations(self, maturity: Floats, order: float) -> Floats:
        # One regime may be the slower at a short duration and another at a long one, so switches can lead beyond both.
        _, speed, half_variance = self._coefficients()
        if speed.ndim + half_variance.ndim:
            speed, half_variance = (jnp.stack([part.min(), part.max()]) for part in (speed, half_variance))
        _, impulse, area = responses(speed, order * half_variance, maturity[..., None])
        return order * impulse / (1 + order * half_variance * area)

    def cumulants(self, age: Time, length: Time, order: int) -> list[Affine]:
        drift, speed, half_variance = self._coefficients()
        kept, time = decay(speed, length), decayed_time(speed, length)
        sizes = [float(math.factorial(n)) * (half_variance * time) ** n for n in range(order)]
        return [Affine(size * drift * time, size * n * kept) for n, size in enumerate(sizes, 1)]

    def law(self, age: Time, length: Time, rate: Floats) -> Noncentral:
        return self.dynamics()._law(length, rate)

    def discounted_law(self, length: Floats, rate: Floats, on_rate: Floats) -> Noncentral:
        """The same, with each path weighted by exp(−on_rate · r − ∫ r)."""
        drift, speed, half_variance = self._coefficients()
        _, impulse, area = responses(speed, half_variance, length)
        growth = 1 + half_variance * (on_rate * impulse + area)
        kept = decay(speed, length) / growth**2
        return Noncentral(drift * impulse / growth, rate * kept, half_variance * impulse / growth)

    def long_forward_rate(self) -> Floats:
        drift, speed, half_variance = self._coefficients()
        return 2 * drift / (speed + jnp.sqrt(speed**2 + 4 * half_variance))

    def lowest_yield(self) -> float:
        return 0.0

    def step_laws(self, length: Scalar) -> tuple[StepLaw, StepLaw]:
        first, step = (self.cumulants(0.0, years, 2) for years in (jnp.asarray(_SETTLED), length))
        if any(cumulant.constant.ndim for cumulant in step):
            return super().step_laws(length)

        def law(mean: Any, variance: Any) -> StepLaw:
            moments = mean.slope[None, None], mean.constant[None, None], variance.constant[None, None, None]
            return StepLaw(*moments, variance.slope)

        return law(*first), law(*step)

    def check_history(self, rates: np.ndarray, when: Callable[[int], str]) -> None:
        if np.any(rates <= 0):
            first = int(np.argmax(rates <= 0))
            raise ValueError(
                f"The rate {when(first)} is {rates[first]:.2%}, and CIR has a likelihood only for positive rates. "
                "Use Vasicek, or a history without that date."
            )

    def for_paths(self, run: Run, purpose: Callable[[], Purpose]) -> Self:
        return dataclasses.replace(self, tables=_tables(self))

    def transition(self, age: Floats, length: Floats) -> Step:
        return Step(*self._coefficients(), length)

    def draw(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> Shocks:
        return draw_shocks(draws, stream, count, start, integrate)

    def advance(self, transition: Step, factors: Factors, shocks: Shocks) -> tuple[Factors, Floats | None]:
        tables = self.tables
        assert tables is not None
        table = (self.regime if len(tables.first) > 1 else 0,)
        shocks = tuple(part.astype(factors[0].dtype) for part in shocks)
        rate, integral = draw_step(transition, factors[0], tables(shocks[3], table), shocks)
        return (rate,), integral

    def advance_by(self, transition: Step, factors: Factors, scores: Floats, shocks: Shocks) -> tuple[Factors, Any]:
        law = self.law(0.0, transition.length, factors[0])
        end = self.dynamics().step(0.0, transition.length, factors[0], scores[0])
        if len(shocks) == 5:
            return (end,), None
        carried = end * ratio(law.kept, law.kept + law.pulled, 0.0)
        return (end,), transition.integral(factors[0] + end, law.kept, carried, shocks)

    def _coefficients(self) -> tuple[Floats, Floats, Floats]:
        """The drift at zero, the speed, and half the square of sigma."""
        return self.dynamics()._coefficients()


@compiled
def _tables(process: SquareRootProcess) -> Quantiles:
    drift, _, half_variance = process._coefficients()
    return jax.vmap(gamma_table)(*jnp.broadcast_arrays(jnp.atleast_1d(drift), half_variance))


@jax.jit
def responses(speed: Floats, stiffness: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
    """y', y and ∫ y for y'' + speed y' = stiffness y, from y = 0 and y' = 1."""
    near = (abs(speed * t) < 1) & (stiffness * t**2 < 1)
    a, b = jnp.where(near, speed * t, 0), jnp.where(near, stiffness * t**2, 0)

    def add_term(state: tuple[Floats, ...], n: Floats) -> tuple[tuple[Floats, ...], None]:
        before, term, slope, value, area = state
        following = (b * before / n - a * term) / (n + 1)
        return (term, following, slope + n * term, value + term, area + term / (n + 1)), None

    zero = jnp.zeros_like(a + b)
    orders = jnp.arange(1, _TERMS + 1, dtype=zero.dtype)
    *_, slope, value, area = jax.lax.scan(add_term, (zero, zero + 1, zero, zero, zero), orders)[0]

    k = jnp.where(near, 1, speed)
    gap = jnp.sqrt(k**2 + 4 * stiffness)
    # The two roots, each from the formula that does not cancel.
    large = (jnp.where(k < 0, -k, k) + gap) / 2
    rise, fall = jnp.where(k < 0, large, stiffness / large), jnp.where(k < 0, stiffness / large, large)
    far = (
        (rise * jnp.exp(rise * t) + fall * jnp.exp(-fall * t)) / gap,
        jnp.exp(rise * t) * decayed_time(gap, t),
        t * (mean_decay(-rise * t) - mean_decay(fall * t)) / gap,
    )
    return jnp.where(near, slope, far[0]), jnp.where(near, t * value, far[1]), jnp.where(near, t**2 * area, far[2])
