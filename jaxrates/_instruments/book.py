"""Many options as a few arrays, so that one compiled program prices a whole table."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._core.arguments import Floats, Validity, as_floats, is_traced, on_host
from .._core.parameters import checked
from .._engines.values.exercise import Rights
from .instruments import AbstractOption, CouponBond, Leg

Prices = Float[Array, " times"]
"""Those of bonds at a book's times."""


class Forwards(NamedTuple):
    """For each leg at each strike: it pays annuity · max(sign · (forward − strike), 0)."""

    annuity: Floats
    forward: Floats
    strike: Floats
    sign: Floats
    expiry: Floats
    most: Floats
    """The value of all that the holder could receive."""
    quote: Int[Array, " entries"]


class Legs(eqx.Module):
    """Of options that have as many strikes and dates of exercise."""

    dates: Int[Array, "legs dates"]
    """Positions in the book's times."""
    fixed: Float[Array, "legs dates"]
    per_strike: Float[Array, "legs dates"]
    strikes: Float[Array, "legs strikes"]
    is_at_the_money: Array
    quotes: Int[Array, "legs strikes"]
    """The position of the price that each adds to."""
    shares: Float[Array, " legs"]
    """Of the error that their option may have."""
    exercises: int = eqx.field(static=True)

    def forwards(self, times: Floats, prices: Prices) -> Forwards:
        prices = prices[self.dates]
        slope = (self.per_strike * prices).sum(-1, keepdims=True)
        forward = -(self.fixed * prices).sum(-1, keepdims=True) / slope
        strikes = jnp.where(self.is_at_the_money[:, None], forward, self.strikes)
        most = (jnp.maximum(self._flows(strikes), 0) * prices[:, None]).sum(-1)
        parts = abs(slope), forward, strikes, -jnp.sign(slope), times[self.dates[:, :1]], most, self.quotes
        return Forwards(*jnp.broadcast_arrays(*parts))

    @eqx.filter_jit
    def rights(self, times: Floats, prices: Prices | None, known: Prices | None) -> Rights:
        """`prices` set the strikes at the money, and `known` is a part of the discount that is not random."""
        flows = self._flows(self.strikes if prices is None else self.forwards(times, prices).strike)
        discount = jnp.ones(self.dates.shape) if known is None else known[self.dates]
        fees, payments = flows[..., :1] * discount[:, None, : self.exercises], flows[..., 1:] * discount[:, None, 1:]
        notional = jax.lax.stop_gradient(self.shares * abs(self.fixed).max(-1))
        return Rights(times[self.dates], fees, payments, notional)

    def _flows(self, strikes: Floats) -> Float[Array, "legs strikes dates"]:
        return self.fixed[:, None] + strikes[..., None] * self.per_strike[:, None]


class Book(eqx.Module):
    """It has a quote for each strike of each option, in order."""

    times: Float[Array, " times"]
    groups: tuple[Legs, ...]
    count: int = eqx.field(static=True)
    has_money: bool = eqx.field(static=True)
    """Whether any strike is at the money."""

    @classmethod
    def of(cls, options: Sequence[AbstractOption]) -> "Book":
        found: dict[tuple[int, int, bool], list[tuple[Any, ...]]] = {}
        count = 0
        for option in options:
            legs, strikes = option.legs(), np.zeros(1) if option.strike is None else on_host(option.strike).ravel()
            about = strikes, option.strike is None, count + np.arange(len(strikes), dtype=np.int32), 1 / len(legs)
            for leg in legs if len(strikes) else ():
                found.setdefault((len(strikes), leg.exercises, len(leg.dates) > 2), []).append((leg, *about))
            count += len(strikes)
        times = np.unique(np.concatenate([np.zeros(0), *(row[0].dates for rows in found.values() for row in rows)]))
        groups = tuple(_stacked(times, *zip(*rows, strict=True)) for rows in found.values())
        return cls(as_floats("times", times), groups, count, any(option.strike is None for option in options))

    def forwards(self, prices: Prices) -> Forwards:
        by_group = [legs.forwards(self.times, prices) for legs in self.groups]
        return Forwards(*(jnp.concatenate([part.ravel() for part in parts]) for parts in zip(*by_group, strict=True)))

    @eqx.filter_jit
    def totals(self, by_group: Sequence[Floats]) -> Float[Array, " quotes"]:
        found = jnp.zeros(self.count)
        for legs, values in zip(self.groups, by_group, strict=True):
            found = found.at[legs.quotes].add(values)
        return found


def listed(instruments: Any, bonds: bool = False) -> tuple[list[Any], tuple[int, ...], Validity]:
    """One instrument or several, checked again, with the shape of their prices and whether traced values are valid."""
    is_one = not isinstance(instruments, Sequence) or isinstance(instruments, str)
    found, valid = [], True
    for instrument in [instruments] if is_one else instruments:
        if not isinstance(instrument, (AbstractOption, CouponBond) if bonds else AbstractOption):
            kinds = "a CouponBond, " * bonds + "a BondOption, a Cap, a Floor or a Swaption"
            raise TypeError(f"An instrument must be {kinds}, not {type(instrument).__name__}.")
        instrument, is_valid = checked(instrument)
        found, valid = [*found, instrument], valid & is_valid
    if not found:
        raise ValueError("The list of instruments is empty.")
    shapes = [getattr(instrument, "shape", ()) for instrument in found]
    return found, shapes[0] if is_one else (sum(int(np.prod(shape)) for shape in shapes),), valid


def _stacked(times: np.ndarray, legs: Sequence[Leg], strikes: Any, is_at_money: Any, quotes: Any, shares: Any) -> Legs:
    lengths = np.array([len(leg.dates) for leg in legs])
    positions = np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)

    def stack(rows: Sequence[Any]) -> Floats:
        return as_floats("An instrument", jnp.stack(rows) if is_traced(rows) else np.stack(rows))

    def padded(field: str) -> list[Any]:
        is_kept = np.arange(lengths.max()) < lengths[:, None]
        return [getattr(leg, field)[row] * kept for leg, row, kept in zip(legs, positions, is_kept, strict=True)]

    dates = np.searchsorted(times, [leg.dates[row] for leg, row in zip(legs, positions, strict=True)]).astype(np.int32)
    amounts = map(stack, (padded("fixed"), padded("per_strike"), strikes))
    marks: Any = np.array(is_at_money), np.stack(quotes), as_floats("shares", shares)
    return Legs(dates, *amounts, *marks, exercises=legs[0].exercises)  # pyright: ignore[reportArgumentType]
