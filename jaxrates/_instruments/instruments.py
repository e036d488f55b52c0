"""The instruments. Times are years from today, and are static. Each option is a right to flows linear in its strike."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from .._core.arguments import Floats, Numbers, as_floats, host_floats, on_host, one_of, whole_number
from .._core.domains import NON_NEGATIVE, RATE
from .._core.parameters import Parameterized, within
from .._market.conventions import checked_day_basis
from .._market.tenors import SAME_DATE, as_years, tenor_label

_LONGEST_OPTION, _LONGEST_BOND = 200, 1000


class Leg(NamedTuple):
    """The right to `fixed` + strike · `per_strike` on some dates, taken up on the first.

    With more `exercises`, it may be taken up on any of so many first dates, for the first flow and the later ones.
    """

    dates: np.ndarray
    fixed: Any
    per_strike: np.ndarray
    exercises: int = 1


class CouponBond(Parameterized):
    """Known payments.

    **Arguments:**

    - `times`: ascending years from today.
    - `amounts`: what is paid at each, with the principal in the last; or one amount for all.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.03, sigma=0.0)
    >>> print(f"{model.price(jxr.CouponBond([1, 2], [0.05, 1.05])):.4f}")
    1.0374
    """

    times: tuple[float, ...] = eqx.field(static=True)
    amounts: Floats = within(NON_NEGATIVE)

    def __init__(self, times: Numbers, amounts: Numbers) -> None:
        self.times, amounts = _schedule(times, 1, _LONGEST_BOND), as_floats("amounts", amounts)
        self.amounts = amounts if amounts.ndim else as_floats("amounts", on_host(amounts) * np.ones(len(self.times)))

    def _check_structure(self) -> None:
        if self.amounts.shape != (len(self.times),):
            raise ValueError(f"There are {len(self.times)} times, but amounts has shape {self.amounts.shape}.")


class AbstractOption(Parameterized):
    strike: Any = within(RATE)

    @abc.abstractmethod
    def _legs(self) -> list[Leg]:
        """Its price is the sum of theirs."""

    @abc.abstractmethod
    def _label(self) -> str:
        """For a table, without the strike."""

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.strike is None else self.strike.shape


class BondOption(AbstractOption):
    """The right to buy or to sell a bond at `expiry`.

    **Arguments:**

    - `expiry`: years from today.
    - `maturity`: the years from today of a bond that pays 1, or a `CouponBond`, whose payments after the expiry count.
    - `strike`: the whole price paid, with no accrued interest added; a number or an array.
    - `kind`: "call" or "put".

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01)
    >>> print(f"{model.price(jxr.BondOption(2, 7, strike=0.84)):.5f}")
    0.02025
    """

    expiry: float = eqx.field(static=True, kw_only=True)
    maturity: CouponBond = eqx.field(kw_only=True)
    strike: Any = within(NON_NEGATIVE)
    kind: str = eqx.field(static=True, kw_only=True)

    def __init__(
        self, expiry: float | str, maturity: float | str | CouponBond, strike: Numbers, kind: str = "call"
    ) -> None:
        self.expiry, self.kind = _years("expiry", expiry), one_of("kind", kind, ("call", "put"))
        self.maturity = maturity if isinstance(maturity, CouponBond) else CouponBond([_years("maturity", maturity)], 1)
        self.strike = as_floats("strike", strike)
        if (last := self.maturity.times[-1]) <= self.expiry + SAME_DATE:
            raise ValueError(
                f"The bond matures at {last:g} years, which must be after the expiry, {self.expiry:g}. Both count from "
                "today."
            )

    def _legs(self) -> list[Leg]:
        times, sign = np.array(self.maturity.times), 1 if self.kind == "call" else -1
        later = np.flatnonzero(times > self.expiry + SAME_DATE)
        is_expiry = np.arange(len(later) + 1) == 0
        amounts = on_host(self.maturity.amounts)[np.append(0, later)] * np.where(is_expiry, 0, sign)
        return [Leg(np.append(self.expiry, times[later]), amounts, -sign * is_expiry)]

    def _label(self) -> str:
        return f"{tenor_label(self.expiry)} {self.kind} on {tenor_label(self.maturity.times[-1])}"


class _Strip(AbstractOption):
    times: tuple[float, ...] = eqx.field(static=True, kw_only=True)
    day_basis: int = eqx.field(static=True, kw_only=True)

    _sign: ClassVar[int]

    def __init__(self, times: Numbers, strike: Numbers, day_basis: int = 365) -> None:
        self.times, self.strike = _schedule(times, 2, _LONGEST_OPTION), as_floats("strike", strike)
        self.day_basis = checked_day_basis(day_basis)

    def _legs(self) -> list[Leg]:
        return [
            _swap(np.array(period), self._sign, self.day_basis)
            for period in zip(self.times, self.times[1:], strict=False)
        ]

    def _label(self) -> str:
        return f"{type(self).__name__.lower()} to {tenor_label(self.times[-1])}"


class Cap(_Strip):
    """It pays the excess of each period's simple rate over the strike, times the period's length, at its end.

    **Arguments:**

    - `times`: ascending years from today. A rate is set at each but the last, and paid at the next.
    - `strike`: a decimal rate; a number or an array.
    - `day_basis`: 360 if rates accrue on actual/360, as dollar and euro rates do. A year then earns 365/360 of them.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01)
    >>> print(f"{model.price(jxr.Cap([1, 2, 3, 4, 5], strike=0.035)):.5f}")
    0.01506
    """

    _sign = 1


class Floor(_Strip):
    """It pays the shortfall of each period's simple rate below the strike, times the period's length, at its end.

    **Arguments:** `times`, `strike` and `day_basis`, as for `Cap`.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01)
    >>> print(f"{model.price(jxr.Floor([1, 2, 3, 4, 5], strike=0.035)):.5f}")
    0.02337
    """

    _sign = -1


class Swaption(AbstractOption):
    """The right to enter a swap of a fixed rate for a floating one. One curve sets the floating rate and discounts.

    **Arguments:**

    - `expiry`: years from today, or a label such as "6m". The swap starts then.
    - `tenor`: the swap's years, which hold a whole number of payments.
    - `strike`: the fixed decimal rate; a number or an array. `None` is the forward swap rate of whatever prices it.
    - `kind`: "payer" or "receiver", of the fixed rate.
    - `frequency`: the fixed payments in a year.
    - `exercise`: "european", or "bermudan", which may also enter what is left of the swap on each later fixed date.
    - `day_basis`: 360 if the fixed leg accrues on actual/360, as in dollar and euro overnight swaps. The floating
        leg is worth the same on any basis.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.04, sigma=0.01)
    >>> print(f"{model.price(jxr.Swaption(5, 5)):.5f}")
    0.02241
    """

    expiry: float = eqx.field(static=True, kw_only=True)
    tenor: float = eqx.field(static=True, kw_only=True)
    kind: str = eqx.field(static=True, kw_only=True)
    frequency: int = eqx.field(static=True, kw_only=True)
    exercise: str = eqx.field(static=True, kw_only=True)
    day_basis: int = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        expiry: float | str,
        tenor: float | str,
        strike: Numbers | None = None,
        kind: str = "payer",
        frequency: int = 1,
        exercise: str = "european",
        day_basis: int = 365,
    ) -> None:
        self.expiry, self.tenor = _years("expiry", expiry), _years("tenor", tenor)
        self.strike = None if strike is None else as_floats("strike", strike)
        self.kind = one_of("kind", kind, ("payer", "receiver"))
        self.frequency = whole_number("frequency", frequency, least=1, most=365)
        self.day_basis = checked_day_basis(day_basis)
        self.exercise = one_of("exercise", exercise, ("european", "bermudan"))
        payments = self.tenor * self.frequency
        if round(payments) < 1 or abs(payments - round(payments)) > 1e-6:
            raise ValueError(
                f"A tenor of {self.tenor:g} years holds {payments:g} payments at a frequency of {self.frequency}. Make "
                "that a whole number, or price a swap with other dates as a BondOption on its fixed leg."
            )

    def _legs(self) -> list[Leg]:
        payments = round(self.tenor * self.frequency)
        leg = _swap(
            self.expiry + np.arange(payments + 1) / self.frequency, 1 if self.kind == "payer" else -1, self.day_basis
        )
        return [leg._replace(exercises=payments if self.exercise == "bermudan" else 1)]

    def _label(self) -> str:
        return f"{tenor_label(self.expiry)} into {tenor_label(self.tenor)}"


def _swap(dates: np.ndarray, sign: int, day_basis: int) -> Leg:
    """The floating leg is worth 1 at its start, less 1 at its end."""
    fixed = np.zeros(len(dates))
    fixed[[0, -1]] = sign, -sign
    return Leg(dates, fixed, -sign * np.diff(dates, prepend=dates[0]) * (365 / day_basis))


def _years(name: str, time: Any) -> float:
    if isinstance(time, str):
        return as_years(name, time)
    if (years := host_floats(name, time)).ndim or not -SAME_DATE < years < np.inf:
        raise ValueError(f"{name} must be one number of years, zero or more, not {time!r}. For several, make a list.")
    if years > (longest := _LONGEST_BOND if name == "maturity" else _LONGEST_OPTION):
        raise ValueError(
            f"{name} is {years:,g} years, and the limit is {longest:,}. Times are years from today, not dates."
        )
    return max(float(years), 0.0)


def _schedule(times: Numbers, least: int, longest: int) -> tuple[float, ...]:
    years = host_floats("times", times)
    if (
        years.ndim != 1
        or len(years) < least
        or not (years[0] > -SAME_DATE and years[-1] < np.inf and all(np.diff(years) > 0))
    ):
        raise ValueError(f"times must be {least} or more ascending years from today, not {times!r}.")
    if years[-1] > longest:
        raise ValueError(
            f"times reach {years[-1]:,g} years, and the limit is {longest:,}. They are years from today, not dates."
        )
    return tuple(np.maximum(years, 0).tolist())
