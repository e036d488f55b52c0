"""Options as rights to a stream of payments, and their exercise at the nodes of a grid."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, PyTree

from ..._core.arguments import Floats, Scalar
from ..._numerics.loops import in_batches
from .basis import Ages, Basis

TOLERANCE = 5e-5
"""Of `Rights.size`."""

_SIZE = 0.02
_WIDTH = 0.75
"""The cells over which a kink is smoothed."""


class Rights(NamedTuple):
    """On one of the first dates, the holder may take that date's fee and all later payments.

    Its cases share the dates. They have two axes, for the legs and for each one's strikes, until `each` joins those.
    Any amount may be negative, and repeats of the last date with no payment are padding.
    """

    dates: Float[Array, "... 1+payments"]
    fees: Float[Array, "... cases exercises"]
    payments: Float[Array, "... cases payments"]
    notional: Float[Array, "..."]

    @property
    def is_european(self) -> bool:
        return self.fees.shape[-1] == 1

    @property
    def flows(self) -> Float[Array, "... cases 1+payments"]:
        """On each date, after an exercise on the first."""
        return jnp.concatenate([self.fees[..., :1], self.payments], axis=-1)

    def each(self, function: Callable[["Rights"], PyTree], size: int = 1) -> PyTree:
        """For each entry of the first axis, so many at a time."""
        fees, payments = (part.reshape(len(part), -1, part.shape[-1]) for part in (self.fees, self.payments))
        return in_batches(lambda *one: function(Rights(*one)), self.dates, fees, payments, self.notional, size=size)

    def size(self, factors: int) -> Floats:
        """What errors are measured against. A European option on one factor is then held to 1e-6 of its notional."""
        return _SIZE * self.notional * (1 if self.is_european else 10) * (1 if factors == 1 else 10)


class Marcher(Protocol):
    """A solver that takes the values at a grid's nodes from one date to another."""

    def ages(self) -> Ages: ...

    def ages_today(self) -> tuple[Ages, Ages]: ...

    def at_ages(self, values: Floats, ages: Ages) -> Floats: ...

    def between(self, values: Floats, start: Scalar, end: Scalar) -> Floats: ...


def exercised(
    rights: Rights, basis: Basis, solver: Marcher, kinks: Float[Array, " kinks"], is_known: Bool[Array, ""]
) -> Float[Array, " cases"]:
    """Backward induction. `is_known` says that no shock comes before the first date, so that the node decides."""
    cases, exercises = rights.fees.shape
    edges, events = _events(rights, basis.stretches, kinks)

    def exercise(values: Floats, fee: Floats) -> Floats:
        # A European option takes the place of its payments. A Bermudan one is carried beside them.
        held = 0 if exercises == 1 else values[1]
        return values.at[-1].set(held + _smoothed_gain(values[0] + fee - held, basis.lattice))

    def back(values: Floats, inputs: tuple[Any, ...]) -> tuple[Floats, None]:
        start, end, number, fee, payment = inputs
        fee, payment, waits = fee[:, None, None, None], payment[:, None, None, None], is_known & (number == 0)
        values = lax.cond((number >= 0) & (number < exercises) & ~waits, exercise, lambda same, _: same, values, fee)
        return solver.between(values.at[0].add(payment + waits * fee), start, end), None

    last = jnp.zeros((min(exercises, 2), cases, *solver.ages().shape, len(basis.one())))
    values = lax.scan(back, last, (jnp.append(0, edges[:-1]), edges, *events), reverse=True)[0]
    ages, probabilities = solver.ages_today()
    today = solver.at_ages(basis.read(values, jnp.zeros(())).reshape(*values.shape[:-1], 1), ages)[..., 0]
    today = jnp.where(is_known, jnp.maximum(today[0], (exercises > 1) * today[-1]), today[-1])
    return (probabilities * today).sum((1, 2))


def _events(rights: Rights, stretches: int, kinks: Floats) -> tuple[Floats, tuple[Array, Floats, Floats]]:
    """The ends of the stretches of time, and at each the number of the date that falls there, its fee and payment."""
    count, dates = rights.payments.shape[1], rights.dates
    # A Bermudan option may have ten times the error, so it needs far fewer steps.
    stretches = stretches if rights.is_european else math.ceil(stretches / 4)
    parts = np.array([stretches, *[math.ceil(stretches / count)] * count])
    number = np.repeat(np.arange(count + 1, dtype=np.int32), parts)
    left = np.concatenate([np.arange(n)[::-1] / n for n in parts]).astype(dates.dtype)
    edges = jnp.append(dates[number] - left * jnp.diff(dates, prepend=0)[number], jnp.clip(kinks, 0, dates[-1]))
    number = jnp.asarray(np.append(np.where(left == 0, number, -1), np.full(len(kinks), -1, np.int32)))
    if len(kinks):
        edges, number = (part[jnp.argsort(edges)] for part in (edges, number))
    # The number −1 picks a last row of zeros.
    fees = jnp.pad(rights.fees, [(0, 0), (0, count + 2 - rights.fees.shape[1])])
    return edges, (number, fees.T[number], jnp.pad(rights.payments, [(0, 0), (1, 1)]).T[number])


def _smoothed_gain(gain: Floats, lattice: tuple[int, ...]) -> Floats:
    """max(gain, 0), smoothed by a kernel with no variance (Kreiss, Thomée and Widlund 1970).

    The grid's error then does not depend on where the kink falls between nodes, so it can be extrapolated.
    """
    shaped = gain.reshape(-1, *lattice)
    squares = sum(jnp.asarray(jnp.gradient(shaped, axis=axis)) ** 2 for axis in range(1, shaped.ndim))
    width = _WIDTH * jnp.sqrt(squares + jnp.finfo(gain.dtype).eps ** 2).reshape(gain.shape)
    score = jnp.clip(gain / width, -12, 12)
    return gain * ndtr(score) + width * jax.scipy.stats.norm.pdf(score) / 2
