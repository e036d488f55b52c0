"""Many options as a few arrays, so that one compiled program prices a whole table."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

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
    """Of options that have as many strikes and dates of exercise. Those of a row share their dates."""

    dates: Int[Array, "rows dates"]
    """Positions in the book's times."""
    fixed: Float[Array, "rows legs dates"]
    per_strike: Float[Array, "rows legs dates"]
    strikes: Float[Array, "rows legs strikes"]
    is_at_the_money: Bool[Array, "rows legs"]
    quotes: Int[Array, "rows legs strikes"]
    """The position of the price that each adds to. That of padding lies beyond the last."""
    shares: Float[Array, "rows legs"]
    """Of the error that their option may have."""
    exercises: int = eqx.field(static=True)

    def forwards(self, times: Floats, prices: Prices) -> Forwards:
        prices = prices[self.dates][:, None]
        slope = (self.per_strike * prices).sum(-1, keepdims=True)
        forward = -(self.fixed * prices).sum(-1, keepdims=True) / slope
        strikes = jnp.where(self.is_at_the_money[..., None], forward, self.strikes)
        most = (jnp.maximum(self._flows(strikes), 0) * prices[:, None]).sum(-1)
        parts = abs(slope), forward, strikes, -jnp.sign(slope), times[self.dates[:, :1, None]], most, self.quotes
        return Forwards(*jnp.broadcast_arrays(*parts))

    @eqx.filter_jit
    def rights(self, times: Floats, prices: Prices | None, known: Prices | None) -> Rights:
        """`prices` set the strikes at the money, and `known` is a part of the discount that is not random."""
        flows = self._flows(self.strikes if prices is None else self.forwards(times, prices).strike)
        discount = (jnp.ones(self.dates.shape) if known is None else known[self.dates])[:, None, None]
        fees, payments = flows[..., :1] * discount[..., : self.exercises], flows[..., 1:] * discount[..., 1:]
        notional = jax.lax.stop_gradient(self.shares * abs(self.fixed).max(-1)).min(-1)
        return Rights(times[self.dates], fees, payments, notional)

    def _flows(self, strikes: Floats) -> Float[Array, "rows legs strikes dates"]:
        return self.fixed[:, :, None] + strikes[..., None] * self.per_strike[:, :, None]


class _Entry(NamedTuple):
    leg: Leg
    strikes: Any
    is_at_the_money: bool
    quotes: np.ndarray
    share: float


class Book(eqx.Module):
    """It has a quote for each strike of each option, in order."""

    times: Float[Array, " times"]
    groups: tuple[Legs, ...]
    count: int = eqx.field(static=True)
    has_money: bool = eqx.field(static=True)
    """Whether any strike is at the money."""

    @classmethod
    def of(cls, options: Sequence[AbstractOption]) -> "Book":
        entries, count = [], 0
        for option in options:
            legs, strikes = option._legs(), np.zeros(1) if option.strike is None else on_host(option.strike).ravel()
            about = strikes, option.strike is None, count + np.arange(len(strikes), dtype=np.int32), 1 / len(legs)
            entries, count = entries + [_Entry(leg, *about) for leg in legs if len(strikes)], count + len(strikes)
        # Swaptions of one expiry share most of their work, so each joins the longest whose dates begin with its own.
        grouped: dict[tuple[int, int, bool], list[list[_Entry]]] = {}
        for entry in sorted(entries, key=lambda entry: -len(entry.leg.dates)):
            rows = grouped.setdefault((len(entry.strikes), entry.leg.exercises, len(entry.leg.dates) > 2), [])
            if (row := next((row for row in rows if _can_join(entry.leg, row[0].leg)), None)) is None:
                rows.append(row := [])
            row.append(entry)
        times = np.unique(np.concatenate([np.zeros(0), *(entry.leg.dates for entry in entries)]))
        groups = tuple(_stacked(times, rows, count) for rows in grouped.values())
        return cls(as_floats("times", times), groups, count, any(option.strike is None for option in options))

    def forwards(self, prices: Prices) -> Forwards:
        by_group = [legs.forwards(self.times, prices) for legs in self.groups]
        return Forwards(*(jnp.concatenate([part.ravel() for part in parts]) for parts in zip(*by_group, strict=True)))

    @eqx.filter_jit
    def totals(self, by_group: Sequence[Floats]) -> Float[Array, " quotes"]:
        sums = jnp.zeros(self.count)
        for legs, values in zip(self.groups, by_group, strict=True):
            sums = sums.at[legs.quotes.ravel()].add(values.ravel(), mode="drop")
        # Far from the money, an error within the tolerance may exceed the price.
        return jnp.where(sums < 0, 0, sums)


def listed(instruments: Any, bonds: bool = False) -> tuple[list[Any], tuple[int, ...], Validity]:
    """One instrument or several, checked again, with the shape of their prices and whether traced values are valid."""
    is_one = not isinstance(instruments, Sequence) or isinstance(instruments, str)
    flat, valid = [], True
    for instrument in [instruments] if is_one else instruments:
        if not isinstance(instrument, (AbstractOption, CouponBond) if bonds else AbstractOption):
            kinds = "a CouponBond, " * bonds + "a BondOption, a Cap, a Floor or a Swaption"
            raise TypeError(f"An instrument must be {kinds}, not {type(instrument).__name__}.")
        instrument, is_valid = checked(instrument)
        flat, valid = [*flat, instrument], valid & is_valid
    if not flat:
        raise ValueError("The list of instruments is empty.")
    shapes = [getattr(instrument, "shape", ()) for instrument in flat]
    return flat, shapes[0] if is_one else (sum(int(np.prod(shape)) for shape in shapes),), valid


def _can_join(leg: Leg, longer: Leg) -> bool:
    if leg.dates[0] != longer.dates[0] or leg.per_strike.sum() * longer.per_strike.sum() < 0:
        return False
    return np.array_equal(leg.dates, longer.dates[: len(leg.dates)])


def _stacked(times: np.ndarray, rows: list[list[_Entry]], count: int) -> Legs:
    width, dates = max(map(len, rows)), np.arange(len(rows[0][0].leg.dates))
    rows = [row + [row[0]._replace(quotes=0 * row[0].quotes + count)] * (width - len(row)) for row in rows]

    def each(part: Callable[[_Entry], Any]) -> Any:
        parts = [part(entry) for row in rows for entry in row]
        stacked = jnp.stack(parts) if is_traced(parts) else np.stack(parts)
        stacked = stacked.reshape(len(rows), width, *stacked.shape[1:])
        return as_floats("An instrument", stacked) if stacked.dtype.kind == "f" else stacked

    def padded(values: Any) -> Any:
        return values[np.minimum(dates, len(values) - 1)]

    return Legs(
        dates=np.searchsorted(times, [padded(row[0].leg.dates) for row in rows]).astype(np.int32),  # pyright: ignore
        fixed=each(lambda entry: padded(entry.leg.fixed) * (dates < len(entry.leg.dates))),
        per_strike=each(lambda entry: padded(entry.leg.per_strike) * (1.0 * (dates < len(entry.leg.dates)))),
        strikes=each(lambda entry: entry.strikes),
        is_at_the_money=each(lambda entry: entry.is_at_the_money),
        quotes=each(lambda entry: entry.quotes),
        shares=each(lambda entry: entry.share),
        exercises=rows[0][0].leg.exercises,
    )
