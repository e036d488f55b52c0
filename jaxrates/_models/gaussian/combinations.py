"""Every answer for Gaussian factors is about one linear combination Z of the rate at some dates and of its integral.

Its weight on today's factors is the same whichever regimes occur, and each sojourn adds an independent normal gain.
So one regime has a closed form, and the renewal equation needs only the powers of their sum, or one exponential of it.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Inexact, Int

from ..._core.arguments import Floats, Scalar
from ..._engines.values.accuracy import SMALL_RATE, YIELD_SIZE, Estimate
from ..._engines.values.basis import FAR, Ages, Basis, ExactBasis, at_any_age
from ..._engines.values.change import Change
from ..._engines.values.expectations import Expectations, central_moments, moment_sizes
from ..._engines.values.series import Affine, powers_of, raw_moments
from ..._numerics.distributions import FourierLaw, frequencies, invert, normal_cdf
from ..._numerics.grids import Mesh
from ..._numerics.linear import apply, product
from ..._numerics.loops import for_each
from ..._numerics.special import Time, is_long_run, safe_sqrt, shifted_power

_NODES, _FREQUENCIES, _DEVIATIONS = 40, 96, 7.0
_DATES, _CELLS = 12, 512
_FORGOTTEN = 36.0
"""After this many times 1 / speed, nothing is left of the start, even along a chain of equal speeds."""
_TINY = 1e-14
_OF_PRICES = 1e-5
"""The tolerance that holds yields to 0.01 basis points."""


class Sums(NamedTuple):
    """Within one regime, Z is loading · x plus a normal variable."""

    loading: Float[Array, "... factors"]
    mean: Float[Array, "... #regimes"]
    variance: Float[Array, "... #regimes"]


class Combination(NamedTuple):
    """Z = on_rate · r(T) + on_integral · ∫ r + on_earlier · r(T − lag)."""

    on_rate: float
    on_integral: float
    lag: Scalar | None = None
    on_earlier: Scalar | float = 0.0


@dataclasses.dataclass(frozen=True)
class _Gains(ExactBasis):
    """Functions of what Z has gained so far."""

    accumulated: Callable[[Floats], Float[Array, "... 2 regimes"]]
    """The mean and the variance that each regime would add over so many years before the last date."""

    def read(self, values: Floats, remaining: Scalar) -> Floats:
        return values

    def gain(self, regime: Int[Array, "..."], length: Floats, remaining: Scalar) -> tuple[Floats, ...]:
        gains = self.accumulated(remaining) - self.accumulated(remaining - length)
        return jnp.unstack(jnp.where(regime[..., None, None] == jnp.arange(gains.shape[-1]), gains, 0).sum(-1), axis=-1)


@dataclasses.dataclass(frozen=True)
class _Powers(_Gains):
    degree: int

    def one(self) -> Float[Array, " size"]:
        return jnp.eye(self.degree + 1)[0]

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        (mean, variance), zero = self.gain(regime, length, remaining), jnp.zeros(())
        cumulants = [Affine(mean, zero + 1), Affine(variance, zero), *[Affine(zero, zero)] * self.degree]
        return Change.of(powers_of(cumulants[: self.degree]), length)


@dataclasses.dataclass(frozen=True)
class _Exponential(_Gains):
    power: Inexact[Array, ""]

    def one(self) -> Inexact[Array, "1"]:
        return jnp.ones(1, self.power.dtype)

    @property
    def grows(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return not jnp.iscomplexobj(self.power)

    def change(self, regime: Int[Array, "..."], age: Floats, length: Floats, remaining: Floats) -> Change:
        return Change.scaling(self._log(*self.gain(regime, length, remaining)))

    def growth(self, remaining: Float[Array, " times"], shares: Floats) -> Float[Array, "times regimes"]:
        return self._log(*jnp.unstack(jax.jvp(self.accumulated, (remaining,), (jnp.ones_like(remaining),))[1], axis=1))

    def _log(self, mean: Floats, variance: Floats) -> Array:
        return self.power * (mean + self.power * variance / 2)


class FactorExpectations(Expectations):
    process: Any

    solves_statistics: ClassVar[bool] = False
    curves_by_formula: ClassVar[bool] = True

    def raw_moments(self, t: Time, order: int) -> Estimate:
        centre, powers = self._moments(Combination(1, 0), self._horizon(t), order)
        rows = [
            (jnp.moveaxis(shifted_power(centre, n), 0, -1) * powers[..., : n + 1]).sum(-1) for n in range(order + 1)
        ]
        moments = jnp.stack(rows[1:], axis=-1)
        return self._checked(moments, abs(moments) + SMALL_RATE ** np.arange(1, order + 1))

    def central_moments(self, t: Time) -> Estimate:
        centre, powers = self._moments(Combination(1, 0), self._horizon(t), 4)
        moved, *others = central_moments(*jnp.unstack(powers[..., 1:], axis=-1))
        moments = jnp.stack([centre + moved, *(jnp.where(others[0] < _TINY**2, 0, part) for part in others)], axis=-1)
        return self._checked(moments, moment_sizes(moments))

    def second_moments(self, t: Time, lag: Floats) -> Estimate:
        def variance(date: Scalar, lag: Scalar, sign: Scalar) -> Scalar:
            powers = self._moments(Combination(1, 0, lag, sign), date + lag, 2)[1]
            return powers[2] - powers[1] ** 2

        dates, lag = jnp.broadcast_arrays(self._horizon(t), lag)
        of_sum, of_change = jnp.unstack(
            for_each(variance, dates[..., None], lag[..., None], jnp.array([1.0, -1.0])), axis=-1
        )
        moments = jnp.where(jnp.stack([dates, lag], -1) == 0, 0, jnp.stack([(of_sum - of_change) / 4, of_change], -1))
        return self._checked(moments, jnp.stack([(of_sum + of_change) / 4, of_change], -1) + _TINY)

    def integral_moment(self, horizon: Floats, order: int) -> Estimate:
        centre, powers = self._moments(Combination(0, 1), horizon, order)
        moment = centre + powers[..., 1] if order == 1 else powers[..., 2] - powers[..., 1] ** 2
        return self._checked(moment, abs(moment) + (order == 1) * SMALL_RATE * horizon + _TINY)

    def log_discount(self, maturity: Floats, order: float) -> Estimate:
        ages, probabilities = self.chain.today(self.node, self.fineness)
        constants, slopes = self.log_price_terms(maturity.ravel(), ages, order)
        largest = lax.stop_gradient(jnp.where(probabilities[..., None] > 0, constants, -jnp.inf).max((0, 1)))
        logs = largest + jnp.log1p((probabilities[..., None] * jnp.expm1(constants - largest)).sum((0, 1)))
        logs = (logs + product(self.node.factors, slopes)).reshape(maturity.shape)
        return self._checked(logs, YIELD_SIZE * (maturity + 1e-6) * max(order, 1), _OF_PRICES)

    def long_forward_rate(self) -> Scalar | None:
        return self.process.long_forward_rate() if self.chain.regimes == 1 else None

    def formula_table(self, maturities: Float[Array, " maturities"], ages: Ages) -> Estimate:
        constants, slopes = self.log_price_terms(maturities, ages)
        return self._checked(table_of(constants, slopes), YIELD_SIZE * maturities, _OF_PRICES)

    def distribution(self, t: Time, values: Floats, inverse: bool) -> Estimate:
        times, of_rate = self._horizon(t), Combination(1, 0)
        sums = self._sums(of_rate, times)
        centre, std = self._centre(sums), safe_sqrt(sums.variance.max(-1))
        normal = centre + std * ndtri(values) if inverse else normal_cdf(values, centre, std)
        if self.chain.regimes == 1:
            return Estimate(normal)
        law = for_each(self._law, times)
        if inverse:
            answers = centre + invert(law.cdf, values, law.lower, law.lower + law.width)
        else:
            answers = jnp.clip(law.cdf(values - centre), 0, 1)
        is_certain = (std == 0) & (jnp.ptp(sums.mean, axis=-1) == 0)
        size = abs(answers) + SMALL_RATE if inverse else 1.0
        return Estimate(jnp.where(is_certain, normal, answers), size, tolerance=1e-5, passes=2, refinements=(1, 2, 4))

    def bent_integral(self, horizon: Floats) -> Estimate:
        """The mean of ∫ r, where r is any function of the Gaussian rate. The rule is Gauss's in the root of time."""
        roots, weights = np.polynomial.legendre.leggauss(_DATES)
        times = horizon[..., None] * ((roots + 1) / 2) ** 2
        sums = self._sums(Combination(1, 0), times)
        if self.chain.regimes == 1:
            scores = np.linspace(-_DEVIATIONS, _DEVIATIONS, _CELLS)
            moves, masses = safe_sqrt(sums.variance) * scores, jax.nn.softmax(-(scores**2) / 2)
        else:
            moves, masses = for_each(self._law, times).cells(_CELLS)
        rates = self.process.rate((self._centre(sums)[..., None] + moves, *[0] * (self.process.count - 1)))
        integral = horizon * ((masses * rates).sum(-1) * weights * (roots + 1) / 2).sum(-1)
        if self.chain.regimes == 1:
            return Estimate(integral)
        return Estimate(integral, YIELD_SIZE * (horizon + 1e-3), tolerance=1e-4, passes=2, refinements=(1, 2, 4))

    def log_price_terms(
        self, maturities: Float[Array, " maturities"], ages: Ages, order: float = 1.0
    ) -> tuple[Float[Array, "ages regimes maturities"], Float[Array, "factors maturities"]]:
        """The constants and the slopes of ln E exp(−order ∫ r)."""
        sums = self._sums(of_integral := Combination(0, 1), maturities)
        shared = order * (order * sums.variance.mean(-1) / 2 - sums.mean.mean(-1))
        if self.chain.regimes == 1:
            return jnp.broadcast_to(shared, (*ages.shape, len(maturities))), -order * sums.loading.T
        basis = _Exponential(self._accumulated(of_integral, maturities, True), jnp.asarray(-order, float))
        prices = self._back(basis, basis.one(), maturities, ages)[..., 0]
        return shared + jnp.moveaxis(jnp.log(prices), 0, -1), -order * sums.loading.T

    def log_price_constants(self, maturities: Float[Array, " maturities"], ages: Ages) -> Floats:
        return self.log_price_terms(maturities, ages)[0]

    def rate_variances(self, times: Float[Array, " times"], ages: Ages) -> Float[Array, "ages regimes times"]:
        if self.chain.regimes == 1:
            return jnp.broadcast_to(self._sums(Combination(1, 0), times).variance[:, 0], (*ages.shape, len(times)))
        series = self._back(_Powers(self._accumulated(Combination(1, 0), times), 2), jnp.eye(3)[2], times, ages)
        return jnp.moveaxis(series[..., 0] - (series[..., 1] / 2) ** 2, 0, -1)

    def _checked(self, value: Floats, size: Floats | float, tolerance: float = Basis.tolerance) -> Estimate:
        if self.chain.regimes == 1:
            return Estimate(value)
        return dataclasses.replace(self.estimate(None, value, size), tolerance=tolerance)

    def _horizon(self, t: Time) -> Floats:
        """The long run is a time that outlasts the speeds and sojourns. A coarse solve stops earlier, as a check."""
        if not is_long_run(t):
            return t
        sojourns = 0 if self.chain.regimes == 1 else 2 * self.chain.ages_within(self.node, jnp.zeros(()), True).max()
        return (
            lax.stop_gradient(_FORGOTTEN / self.process.speed().min() + jnp.minimum(sojourns, FAR))
            * self.fineness.share
        )

    def _centre(self, sums: Sums) -> Floats:
        return apply(sums.loading[..., None, :], self.node.factors)[..., 0] + sums.mean.mean(-1)

    def _pieces(self, combination: Combination) -> tuple[Callable[[Floats], Sums], Callable[[Floats], Sums]]:
        """The sums over so many years before the last date, and over so many more than the lag."""
        process, (on_rate, on_integral, lag, on_earlier) = self.process, combination

        def recent(years: Floats) -> Sums:
            return process.sums(on_rate * process.loading, on_integral, years)

        def earlier(years: Floats) -> Sums:
            first = recent(jnp.asarray(lag))
            more = process.sums(first.loading + on_earlier * process.loading, on_integral, years)
            return Sums(more.loading, first.mean + more.mean, first.variance + more.variance)

        return recent, earlier

    def _sums(self, combination: Combination, times: Floats) -> Sums:
        recent, earlier = self._pieces(combination)
        return recent(times) if combination.lag is None else earlier(times - combination.lag)

    def _accumulated(self, combination: Combination, times: Floats, centred: bool = False) -> Callable[..., Floats]:
        """By interpolation. The mean is less its average over regimes, and so is a `centred` variance."""

        def interpolated(sums: Callable[[Floats], Sums], end: Floats) -> Callable[[Floats], Floats]:
            scale = 1 / (abs(self.process.speed()).max() + 0.1)
            mesh = Mesh(self.fineness.chebyshev(_NODES), jnp.max(end, initial=0) + 1e-3, scale)
            _, mean, variance = sums(mesh.nodes)
            parts = (mean - mean.mean(-1, keepdims=True), variance - centred * variance.mean(-1, keepdims=True))
            table = jnp.stack([jnp.broadcast_to(part, (len(part), self.chain.regimes)) for part in parts], axis=1)
            return lambda years: product(mesh.weights(years), table.reshape(len(table), -1)).reshape(
                *years.shape, 2, -1
            )

        (recent, earlier), lag = self._pieces(combination), combination.lag
        if lag is None:
            return interpolated(recent, times)
        before, after = interpolated(recent, lag), interpolated(earlier, times - lag)

        def accumulated(years: Floats) -> Floats:
            # At the lag itself, the slope is that of the years up to it.
            is_early = years > lag * (1 + 8 * jnp.finfo(lag.dtype).eps)
            late, early = before(jnp.where(is_early, 0, years)), after(jnp.where(is_early, years - lag, 0))
            return jnp.where(is_early[..., None, None], early, late)

        return accumulated

    def _solver(self, basis: Basis, kink: Scalar | None = None) -> Any:
        return dataclasses.replace(self, process=dataclasses.replace(self.process, kink=kink)).solver_of(basis)

    def _back(self, basis: Basis, final: Floats, times: Floats, ages: Ages) -> Float[Array, "times ages regimes size"]:
        return self._solver(basis).back(at_any_age(final[None, None]), jnp.zeros(()), times, ages)[0]

    def _moments(self, combination: Combination, times: Floats, degree: int) -> tuple[Floats, Floats]:
        """A centre of Z, and its moments about that from order zero up."""
        sums = self._sums(combination, times)
        if self.chain.regimes == 1:
            cumulants = [0 * times, sums.variance[..., 0], *[0 * times] * degree][:degree]
            return self._centre(sums), jnp.stack(raw_moments(cumulants, 0 * times + 1, jnp.multiply), axis=-1)
        # The coefficients of E (z + Z)ⁿ hold all the lower moments too.
        basis = _Powers(self._accumulated(combination, times), degree)
        binomials = jnp.array([float(math.comb(degree, n)) for n in range(degree + 1)])
        final = at_any_age(jnp.eye(degree + 1)[-1][None, None])
        moments = self._solver(basis, combination.lag).expect(final, times, lambda series: series[::-1] / binomials)
        return self._centre(sums), moments

    def _law(self, time: Scalar) -> FourierLaw:
        """That of the rate less its centre. Its range holds the gains of any path of regimes."""
        accumulated = self._accumulated(Combination(1, 0), time)
        gains = lax.stop_gradient(jnp.diff(accumulated(time * jnp.linspace(0, 1, 65) ** 3), axis=0))
        margin = _DEVIATIONS * jnp.sqrt(abs(gains[:, 1].max(-1).sum())) + 1e-9
        lower, upper = gains[:, 0].min(-1).sum() - margin, gains[:, 0].max(-1).sum() + margin
        count = self.fineness.count(_FREQUENCIES)

        def transform(omega: Scalar) -> Array:
            basis = _Exponential(accumulated, 1j * omega)
            return self._solver(basis).expect(at_any_age(basis.one()[None, None]), time, lambda series: series[0])

        omega = frequencies(upper - lower, count.size)
        characteristic = jax.vmap(transform)(omega) * jnp.exp(-1j * omega * lower)
        return FourierLaw(lower, upper - lower, jnp.where(jnp.arange(count.size) < count.used, characteristic, 0))


def table_of(constants: Float[Array, "ages regimes columns"], slopes: Float[Array, "factors columns"]) -> Floats:
    """That of a `CurveFormula`."""
    return jnp.concatenate([constants[:, :, None], jnp.broadcast_to(slopes, (*constants.shape[:2], *slopes.shape))], 2)
