"""The law of Y(t) = ∫₀ᵗ k q^(t−u) ℓ(u) du, the level's part in ln r for `RandomizedRegimes`.

ℓ is the logarithm of the level over the mean of new levels, k the speed and q = exp(−k). Counted
back from the latest date of interest, a level that holds from u to v years back enters Σⱼ wⱼ Y(latest − bⱼ)
with the exponent W(u) − W(v), where W(u) = Σⱼ wⱼ (1 − q^((u − bⱼ)⁺)). So the renewal equation has one
regime, and its P(u, s) is the number E exp((W(u) − W(u − s)) ℓ).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Inexact

from ..._core.arguments import Floats, Scalar, float_dtype
from ..._laws.base import AbstractDuration, AbstractLevel
from ..._laws.durations import Schedule
from ..._laws.first_wait import equilibrium_wait, first_wait, whole_wait
from ..._numerics.cohorts import Switches, step_means
from ..._numerics.grids import Rule
from ..._numerics.loops import in_batches
from ..._numerics.renewal import Panels, Sojourn, solve_renewal
from ..._numerics.special import Time, approach, is_long_run, mean_approach, mean_decay
from ..._numerics.waits import Wait
from .moments import period_weights

_FORGOTTEN = 24.0
"""After this many times 1 / speed, a start weighs exp(−24) = 4e-11."""
_TAIL = 28.0


class Exposure(NamedTuple):
    """Several functions W at once."""

    speed: Scalar
    dates: Float[Array, " dates"]
    """The bⱼ, ascending from zero."""
    weights: Inexact[Array, "cases dates"]

    def shares(self, back: Scalar, length: Floats) -> Float[Array, "... dates"]:
        """W(back) − W(back − length), for each weight."""
        before = jnp.where(back < self.dates, 0, back - self.dates)
        overlap = jnp.where(length[..., None] < before, length[..., None], before)
        return -jnp.exp(-self.speed * (before - overlap)) * jnp.expm1(-self.speed * overlap)


class RandomLevel(NamedTuple):
    speed: Scalar
    today: Scalar
    new_level: AbstractLevel
    duration: AbstractDuration | Schedule
    first_switch: str | Scalar
    rule: Rule

    def cumulants(self, t: Time, powers: Inexact[Array, " cases"]) -> Inexact[Array, "cases ..."]:
        """ln E exp(power · Y(t)). One solve serves all times."""
        if isinstance(self.duration, Schedule):
            weights = period_weights(self.speed, self.duration.times, t)
            return self._given_dates(jnp.expand_dims(powers, range(1, weights.ndim + 1)) * weights)
        exposure = Exposure(self.speed, jnp.zeros(1), powers[:, None])
        found = self._by_renewal(self.duration, exposure, t if is_long_run(t) else t.ravel())
        return found.reshape(len(powers), *jnp.shape(t))

    def joint_cumulants(self, t: Time, lag: Floats, early: Floats, late: Floats) -> Floats:
        """ln E exp(early · Y(t) + late · Y(t + lag)), with the cases on the first axis."""
        duration = self.duration

        def at(times: Floats) -> Floats:
            start, lag = t if is_long_run(t) else times[0], times[1]
            end = start if is_long_run(start) else start + lag
            if isinstance(duration, Schedule):
                first, second = (period_weights(self.speed, duration.times, date) for date in (start, end))
                return self._given_dates(early[:, None] * first + late[:, None] * second)
            exposure = Exposure(self.speed, jnp.stack([0, lag]), jnp.stack([late, early], axis=-1))
            return self._by_renewal(duration, exposure, end if is_long_run(end) else end[None])[:, 0]

        pairs = jnp.stack(jnp.broadcast_arrays(0.0 if is_long_run(t) else t, lag), axis=-1)
        return in_batches(at, pairs.reshape(-1, 2), 1).T.reshape(len(early), *pairs.shape[:-1])

    def log_products(self, times: Float[Array, " times"], lag: Scalar) -> Float[Array, " times"]:
        """ln E exp(Y(t) + Y(t + lag)), less that of each alone, for random dates of switches."""
        assert not isinstance(self.duration, Schedule)
        exposure = Exposure(self.speed, jnp.stack([0, lag]), jnp.array([[1.0, 1], [1, 0], [0, 1]]))
        both, late, early = self._by_renewal(self.duration, exposure, times + lag)
        return both - late - early

    def switches(self, law: AbstractDuration, chances: Float[Array, " levels"], dates: Floats) -> Switches:
        """On the dates of a finite-difference grid."""
        first, lengths = first_wait(law, self.first_switch, self.rule), jnp.diff(dates)

        def first_survival(t: Floats) -> Floats:
            return first.beyond(t, first.masses(self.rule, jnp.zeros_like(t), t)[1].sum(-1))

        today = jnp.insert(step_means(first_survival, dates[:-1], lengths), 0, 1)
        ages = jnp.maximum(dates[:-1, None] - dates[:-1], 0)
        later = step_means(lambda t: jnp.exp(law.log_survival(t)), ages, lengths[:, None])
        return Switches.of(jnp.tile(chances, (len(chances), 1)), today[:, None, None, None], later[..., None, None])

    def change_variance(self, t: Time, lag: Floats) -> Floats:
        """Var[Y(t + lag) − Y(t)]."""
        # A second difference of the cumulant function, at the step that balances rounding and truncation.
        step = jnp.finfo(float_dtype()).eps ** 0.25 * jnp.array([1.0, -1.0])
        if is_long_run(t) and not isinstance(self.duration, Schedule):
            spread = self.new_level._log_relative_moment(step).sum() / step[0] ** 2
            return spread * self._long_run_turnover(self.duration, lag)
        return self.joint_cumulants(t, lag, -step, step).sum(0) / step[0] ** 2

    def renewed(self, t: Time) -> Floats:
        """E[1 − q^((t − first switch)⁺)]: the expected weight in Y(t) of all levels after today's."""
        if isinstance(self.duration, Schedule):
            return period_weights(self.speed, self.duration.times, t)[..., 1:].sum(-1)
        if is_long_run(t):
            return jnp.ones(())
        wait = first_wait(self.duration, self.first_switch, self.rule)

        def at(t: Scalar) -> Scalar:
            waits, masses = wait.masses(self.rule, jnp.zeros(()), t)
            unplaced = 1 - wait.beyond(t, masses.sum()) - masses.sum()
            since = jnp.where(waits < t, t - waits, 0)
            return (masses * approach(self.speed, since)).sum() + unplaced * approach(self.speed, t)

        return in_batches(at, t.ravel()).reshape(t.shape)

    def extent(self) -> tuple[Scalar, Scalar]:
        """Chernoff's bounds on new levels, which hold for any average of them too."""
        powers = jnp.geomspace(0.25, 1000, 32) * jnp.array([[-1.0], [1.0]])
        log_moments = self.new_level._log_relative_moment(powers)
        reach = jnp.where(jnp.isfinite(log_moments), (log_moments + _TAIL) / abs(powers), jnp.inf).min(-1)
        return -reach[0], reach[1]

    def _given_dates(self, exponents: Inexact[Array, "... periods"]) -> Inexact[Array, "..."]:
        return exponents[..., 0] * self.today + self.new_level._log_relative_moment(exponents[..., 1:]).sum(-1)

    def _by_renewal(self, duration: AbstractDuration, exposure: Exposure, back: Time) -> Inexact[Array, "cases times"]:
        log_moment = self.new_level._log_relative_moment
        if is_long_run(back):
            # Switches that start in equilibrium, from a random level, are stationary.
            back = (exposure.dates[-1] + lax.stop_gradient(_FORGOTTEN / self.speed))[None]
            wait, first_log_moment = equilibrium_wait(duration), log_moment
        else:
            wait = first_wait(duration, self.first_switch, self.rule)
            first_log_moment = lambda power: power * self.today  # noqa: E731
        panels = Panels(self.rule, exposure.dates, jnp.max(back, initial=0), time_scale(self.speed, duration))

        def sojourn(wait: Wait, log_moment: Callable[[Array], Array], weights: Array) -> Sojourn:
            def waits(starts: Floats, ends: Floats, u: Scalar) -> tuple[Floats, Floats, Floats]:
                lengths, masses = wait.masses(self.rule, starts, ends)
                return lengths[None, None], masses[None, None], wait.beyond(u, masses.sum())[None, None]

            def excess(u: Scalar, lengths: Floats) -> Array:
                return jnp.expm1(log_moment((weights * exposure.shares(u, lengths)).sum(-1)))[..., None, None]

            return Sojourn(jnp.ones((1, 1)), waits, excess)

        def case(weights: Array) -> Array:
            renewal = solve_renewal(panels, jnp.ones((1, 1)), sojourn(whole_wait(duration), log_moment, weights))
            return in_batches(lambda u: renewal.after(sojourn(wait, first_log_moment, weights), u)[0, 0], back)

        excess = jax.vmap(case)(exposure.weights)
        # A characteristic function may round to zero.
        return jnp.log1p(jnp.where(excess == -1, jnp.finfo(excess.dtype).epsneg - 1, excess))

    def _long_run_turnover(self, duration: AbstractDuration, lag: Floats) -> Floats:
        """Var[Y(t + lag) − Y(t)] / Var ℓ in the long run: one integral over the length of a regime."""
        lag = lag[..., None]
        edges = jnp.stack([0 * lag, lag, lag + lax.stop_gradient(_FORGOTTEN / self.speed)], axis=-1)[..., 0, :]
        wait = whole_wait(duration)
        lengths, masses = wait.masses(self.rule, edges[..., :-1], edges[..., 1:])

        def squared_gain(length: Floats, lag: Floats) -> Floats:
            short, long = self.speed * jnp.minimum(length, lag), self.speed * jnp.maximum(length, lag)
            return 2 * short**2 * (mean_approach(short) - jnp.exp(short - long) * mean_decay(short) ** 2 / 2)

        total = (masses * squared_gain(lengths, lag[..., None])).sum((-2, -1))
        total += jnp.exp(duration.log_survival(edges[..., -1])) * squared_gain(edges[..., -1], lag[..., 0])
        return total / (self.speed * duration.mean)


def time_scale(speed: Scalar, duration: AbstractDuration) -> Scalar:
    """The time over which the solution first changes: a few regimes, or a few times 1 / speed."""
    return 3 / (speed + 1 / duration.mean)
