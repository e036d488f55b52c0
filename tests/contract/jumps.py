"""A kind of dynamics in one file, written as `docs/architecture.md` says: a rate that decays and jumps up."""

import jax.numpy as jnp

from jaxrates._core.domains import NON_NEGATIVE, POSITIVE, RATE
from jaxrates._core.parameters import within
from jaxrates._engines.dynamics.affine import AffineProcess
from jaxrates._engines.values.series import Affine
from jaxrates._models.built_in import AbstractDynamics, as_time

MOST_JUMPS = 8
"""In one step. At two jumps a year, a month holds more with a chance of 2e-13."""


class Jumps(AbstractDynamics):
    """dr = −speed r dt + dJ, where J makes `frequency` jumps a year, of exponential sizes with mean `size`."""

    r0: jnp.ndarray = within(RATE.but(free=False))
    speed: jnp.ndarray = within(POSITIVE, regime_axes=1)
    frequency: jnp.ndarray = within(POSITIVE, regime_axes=1)
    size: jnp.ndarray = within(NON_NEGATIVE, regime_axes=1)

    def __init__(self, *, r0, speed, frequency, size, time=None):
        self._set_floats(r0=r0, speed=speed, frequency=frequency, size=size)
        self.time = as_time(time)

    def _process(self, resolution):
        return JumpProcess(self)


class JumpProcess(AffineProcess):
    model: Jumps

    def speed(self):
        return self.model.speed

    def laplace(self, age, length, on_rate, on_integral):
        speed, frequency, size = map(self.parameter, (self.model.speed, self.model.frequency, self.model.size))
        closed = -jnp.expm1(-speed * length)
        slope = on_rate + (on_integral / speed - on_rate) * closed
        # A jump s years before the end costs 1 − 1 / (1 + size · slope(s)), which has this integral.
        limit = size * on_integral / speed
        cost = limit * length - jnp.log1p(size * (slope - on_rate) / (1 + size * on_rate)) / speed
        return Affine(frequency * cost / (1 + limit), slope)

    def noise(self, draws, stream, count, start, integrate):
        shape = (count, MOST_JUMPS, draws.paths)
        return tuple(
            draws.exponential(stream + n, count * MOST_JUMPS, start * MOST_JUMPS).reshape(shape) for n in (0, 1)
        )

    def advance(self, transition, factors, noise):
        speed, frequency, size = map(self.parameter, (self.model.speed, self.model.frequency, self.model.size))
        (rate,), (waits, sizes) = factors, noise
        left = transition.length - waits.cumsum(0) / frequency
        jumps = jnp.where(left > 0, size * sizes, 0)
        end = rate * jnp.exp(-speed * transition.length) + (jumps * jnp.exp(-speed * jnp.maximum(left, 0))).sum(0)
        return (end,), (rate + jumps.sum(0) - end) / speed
