"""Dynamics as users write them, from public names alone."""

import jax
import jax.numpy as jnp

import jaxrates as jxr


class CKLS(jxr.AbstractDynamics):
    r0: jax.Array = jxr.parameter(lower=0, free=False)
    speed: jax.Array = jxr.parameter(lower=0)
    level: jax.Array = jxr.parameter(lower=0)
    sigma: jax.Array = jxr.parameter(lower=0)
    power: jax.Array = jxr.parameter(lower=0, upper=1.5)

    def drift_at(self, time, rate):
        return self.speed * (self.level - rate)

    def volatility_at(self, time, rate):
        return self.sigma * rate**self.power


class Reverting(jxr.AbstractDynamics):
    r0: jax.Array = jxr.parameter(free=False)
    speed: jax.Array = jxr.parameter(lower=0)
    level: jax.Array = jxr.parameter()
    sigma: jax.Array = jxr.parameter(lower=0)


class Normal(Reverting):
    risk_premium: jax.Array = jxr.parameter(free=False, default=0.0)

    def drift_at(self, time, rate):
        return self.speed * (self.level - rate)

    def volatility_at(self, time, rate):
        return self.sigma


class Jumps(Reverting):
    """Vasicek's rate, with `frequency` jumps a year, whose sizes are exponential with the mean `size`."""

    frequency: jax.Array = jxr.parameter(lower=0)
    size: jax.Array = jxr.parameter(lower=0)

    def transform(self, time, length, on_rate, on_integral):
        limit, closed = on_integral / self.speed, -jnp.expm1(-self.speed * length)
        gap = on_rate - limit
        slope = on_rate - gap * closed
        area = limit * length + gap * closed / self.speed
        squares = limit**2 * length + gap * closed * (2 * limit + gap * (1 - closed / 2)) / self.speed
        lost = jnp.log((1 + self.size * on_rate) / (1 + self.size * slope)) / self.speed
        jumps = self.frequency * (self.size * limit * length + lost) / (1 + self.size * limit)
        return self.speed * self.level * area - self.sigma**2 * squares / 2 + jumps, slope


class Root(Reverting):
    """CIR, by its transform alone."""

    r0: jax.Array = jxr.parameter(lower=0, free=False)

    def transform(self, time, length, on_rate, on_integral):
        gap = jnp.sqrt(self.speed**2 + 2 * self.sigma**2 * on_integral)
        closed = -jnp.expm1(-gap * length)
        below = 1 + (self.speed - gap + self.sigma**2 * on_rate) * closed / (2 * gap)
        slope = on_rate + (on_integral - on_rate * (self.speed + gap) / 2) * closed / gap
        power = 2 * self.speed * self.level / self.sigma**2
        return power * (jnp.log(below) + (gap - self.speed) * length / 2), slope / below


class Walled(jxr.AbstractDynamics):
    r0: jax.Array = jxr.parameter(lower=0.01, upper=0.05, free=False)
    sigma: jax.Array = jxr.parameter(lower=0)

    def drift_at(self, time, rate):
        return 0

    def volatility_at(self, time, rate):
        return self.sigma
