"""A yield curve on one date."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._core.arguments import (
    Condition,
    Floats,
    Numbers,
    Scalar,
    Traced,
    as_floats,
    host_floats,
    is_traced,
    nan_unless,
    on_host,
    require,
    show,
)
from .._core.domains import NON_NEGATIVE, POSITIVE, RATE
from .._core.parameters import Parameterized, within
from .._numerics.compiling import at_once
from .bonds import par_yields
from .bootstrap import bootstrap, coupon_dates, with_coupon_kernels
from .conventions import Convention, curve_quotes
from .dates import one_day
from .extrapolation import ALPHA, ULTIMATE_RATE, Extrapolation
from .interpolation import FAR, Nodes, Scheme, forward_rates, has_positive_prices, zero_rates
from .tenors import snapped


@dataclasses.dataclass(frozen=True)
class _DateStamp:
    """A curve's date, which is neither a leaf nor a part of its structure: all stamps are equal.

    JAX may therefore hand back one curve's stamp on another, so a stamp holds only for the rates that it records.
    """

    date: np.datetime64 | None = dataclasses.field(compare=False)
    rates: bytes | None = dataclasses.field(compare=False)


class Curve(Parameterized):
    """Continuous zero rates at some maturities, and a rule for the times between and beyond them.

    It is differentiable in its quotes, and works under `jit` and `vmap`. Maturities are static.

    **Arguments:**

    - `maturities`: years, all different, in any order. The curve keeps them in ascending order.
    - `rates`: the decimal zero rate at each maturity, continuously compounded.
    - `interpolation`: with `"flat_forward"`, the forward rate is constant up to the first maturity, from each to the
      next, and beyond the last. With `"smooth"`, the logarithm of the price is a natural cubic spline, so the forward
      rate has no step or kink, and is constant beyond the last maturity. With `"smith_wilson"`, the forward rate is
      as smooth, and tends to an ultimate rate. With `"solvency_2027"`, it is flat between maturities up to a
      smoothing point, and from there decays from the last liquid forward rate to the ultimate one. Later quotes serve
      only to find that rate, and are not repriced.
    - `ultimate_rate`, `alpha`: for the last two. The first is a decimal, annually compounded as supervisors state it.
      The second is the speed of convergence, per year, and for `"solvency_2027"` is 0.11 unless given.
    - `convergence`: with no `alpha`, a Smith–Wilson curve takes the least from 0.05 up that brings its forward rate
      within 1 bp of the ultimate one in this year. By default it is 40 years past the last maturity, and at least 60.
    - `smoothing_point`, `weights`: for `"solvency_2027"`. The first is one of the maturities, 20 years unless given.
      The weights of the last liquid forward rate are a list for the maturities from there on, or a dictionary by them.
    - `coupon_dates`, `coupon_spreads`: a Smith–Wilson curve from par yields has a kernel at each coupon date too.
      These are the years of those between the maturities, and what that adds to their zero rates.
    - `date`: the day of the quotes, if it is known. It plays no part in any calculation.

    **Raises:** `ValueError` for a rate beyond 100%, a repeated maturity, or Smith–Wilson prices that fall to zero.
    Where the values are traced, the answers are NaN instead.

    **Example:**

    >>> import jaxrates as jxr
    >>> curve = jxr.Curve(maturities=[1, 10], rates=[0.02, 0.03], interpolation="smooth", date="2024-12-31")
    >>> print(curve.date, f"{curve.zero_rate(5):.4f}")
    2024-12-31 0.0254
    """

    _scheme: Scheme = eqx.field(static=True)
    _stamp: _DateStamp = eqx.field(static=True)
    rates: Float[Array, " maturities"] = within(RATE.but(free=False))
    ultimate_rate: Scalar | None = within(ULTIMATE_RATE)
    alpha: Scalar | None = within(ALPHA)
    coupon_spreads: Float[Array, " coupon_dates"] | None = within(RATE.but(free=False))

    def __init__(
        self,
        *,
        maturities: Numbers,
        rates: Numbers,
        interpolation: str = "flat_forward",
        ultimate_rate: Numbers | None = None,
        alpha: Numbers | None = None,
        date: Any = None,
        coupon_dates: Numbers | None = None,
        coupon_spreads: Numbers | None = None,
        convergence: float | None = None,
        smoothing_point: float | None = None,
        weights: Any = None,
    ) -> None:
        years, self.rates = _in_order(maturities, "rates", rates)
        between, self.coupon_spreads = np.zeros(0), None
        if coupon_dates is not None or coupon_spreads is not None:
            between, self.coupon_spreads = _in_order(coupon_dates, "coupon_spreads", coupon_spreads)  # pyright: ignore
            if interpolation != "smith_wilson" or between[-1] > years[-1] or np.isin(between, years).any():
                raise ValueError("coupon_dates are for a Smith–Wilson curve, and lie between its maturities.")
            if alpha is None:
                raise ValueError("coupon_spreads hold for one alpha. Give it, or use from_par_yields.")
        figures = {"ultimate_rate": ultimate_rate, "alpha": alpha, "convergence": convergence}
        beyond = Extrapolation.of(years, interpolation, **figures, smoothing_point=smoothing_point, weights=weights)
        self._scheme = Scheme(tuple(years.tolist()), interpolation, tuple(between.tolist()), beyond.weights)
        self.ultimate_rate, self.alpha = (
            beyond.ultimate_rate,
            beyond.alpha_for(self._scheme, (), self.rates, self.rates),
        )
        self._stamp = _DateStamp(None if date is None else one_day("date", date), _fingerprint(self.rates))

    @classmethod
    def from_zero_rates(
        cls, maturities: Numbers, rates: Numbers, *, compounding: str = "continuous", **options: Any
    ) -> Self:
        """The curve through these zero rates.

        **Arguments:**

        - `maturities`, `rates`: years, and a decimal rate for each.
        - `compounding`: `"continuous"`, `"annual"`, `"semiannual"`, `"simple"`, or a bill's `"discount"` basis.
        - `options`: `interpolation`, its figures and `date`, as for `Curve`; and a `credit_adjustment`, which is a
          decimal that comes off each quote first.

        **Returns:** a `Curve`.

        **Raises:** `ValueError` as `Curve` does, or if a rate implies no positive price.

        **Example:**

        >>> import jaxrates as jxr
        >>> curve = jxr.Curve.from_zero_rates([1, 30], [0.05, 0.05], compounding="annual")
        >>> print(f"{curve.bond_price(30):.4f}")
        0.2314
        """
        return cls._from_quotes(maturities, "rates", rates, Convention("zero").with_compounding(compounding), options)

    @classmethod
    def from_par_yields(
        cls, maturities: Numbers, yields: Numbers, *, compounding: str = "semiannual", **options: Any
    ) -> Self:
        """The curve on which bonds with these coupons are worth par. A bill, under a year, pays no coupon.

        **Arguments:**

        - `maturities`, `yields`: years, and a decimal yield for each.
        - `compounding`: `"semiannual"` is the convention of `par_yield`, and `"annual"` means one coupon a year.
          `"continuous"` restates a semi-annual coupon. `"simple"` and `"discount"` serve up to one year.
        - `options`: `interpolation`, its figures and `date`, as for `Curve`; and a `credit_adjustment`, which is a
          decimal that comes off each quote first.

        **Returns:** a `Curve`.

        **Raises:** `ValueError` as `Curve` does, or if no positive prices give these yields.

        **Example:**

        >>> import jaxrates as jxr
        >>> curve = jxr.Curve.from_par_yields([0.5, 2, 10], [0.025, 0.026, 0.03], interpolation="smooth")
        >>> print(f"{curve.par_yield(10):.4f} {curve.zero_rate(10):.4f}")
        0.0300 0.0300
        """
        return cls._from_quotes(maturities, "yields", yields, Convention("par").with_compounding(compounding), options)

    @classmethod
    def from_prices(cls, maturities: Numbers, prices: Numbers, **options: Any) -> Self:
        """The curve through these discount factors.

        **Arguments:**

        - `maturities`, `prices`: years, and today's price of 1 paid then.
        - `options`: `interpolation`, its figures and `date`, as for `Curve`.

        **Returns:** a `Curve`.

        **Raises:** `ValueError` as `Curve` does, or for a price that is not positive, or prices of 100.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Curve.from_prices([1, 10], [0.97, 0.70]).zero_rate(10):.4f}")
        0.0357
        """
        return cls._from_quotes(maturities, "prices", prices, Convention("price"), options)

    @classmethod
    def _from_quotes(
        cls, maturities: Numbers, name: str, given: Numbers, convention: Convention, options: dict[str, Any]
    ) -> Self:
        years, quotes = _in_order(maturities, name, given)
        valid = require((POSITIVE if name == "prices" else RATE).conditions(f"Curve: {name}", quotes))
        if name == "prices" and not is_traced(quotes) and np.asarray(quotes)[0] > 10:
            raise ValueError(f"Curve: prices is {show(quotes)}. Give the prices of 1, and not of 100.")
        quotes = less_credit(on_host(quotes), options.pop("credit_adjustment", 0), convention.quotes)
        targets, coupons = curve_quotes(quotes, years, convention)
        return cls(**matching(years, nan_unless(valid, targets), coupons, options))

    @property
    def maturities(self) -> Float[np.ndarray, " maturities"]:
        """Years, ascending."""
        return np.array(self._scheme.maturities)

    @property
    def interpolation(self) -> str:
        """`"flat_forward"`, `"smooth"`, `"smith_wilson"` or `"solvency_2027"`."""
        return self._scheme.interpolation

    @property
    def date(self) -> np.datetime64 | None:
        """The day of the quotes, or `None`. A curve whose rates are changed, or that `jit` returns, may lose it."""
        is_unchanged = self._stamp.rates is not None and self._stamp.rates == _fingerprint(self.rates)
        return self._stamp.date if is_unchanged else None

    def bond_price(self, t: Numbers) -> Floats:
        """Today's price of 1 paid at `t`.

        **Arguments:**

        - `t`: years from today; a number or an array.

        **Returns:** prices, in the shape of `t`.

        **Raises:** `ValueError` for a time that is negative or not finite.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Curve.from_zero_rates([10], [0.03]).bond_price(10):.4f}")
        0.7408
        """
        times = as_floats("t", t)
        return nan_unless(require(NON_NEGATIVE.conditions("t", times)), jnp.exp(log_price(self, times)))

    def zero_rate(self, t: Numbers) -> Floats:
        """The continuously compounded zero rate, -ln P(t) / t.

        **Arguments:**

        - `t`: years from today; a number or an array. `math.inf` gives the limit.

        **Returns:** decimal rates, in the shape of `t`. At 0, today's short rate.

        **Raises:** `ValueError` for a time that is negative or NaN.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Curve.from_zero_rates([1, 2], [0.02, 0.03]).zero_rate(4):.4f}")
        0.0350
        """
        times, valid = _times(t)
        return nan_unless(valid, zero_rates(self._scheme, self._nodes(), times))

    def forward_rate(self, t: Numbers) -> Floats:
        """The instantaneous forward rate, -d ln P(t) / dt, continuously compounded.

        **Arguments:**

        - `t`: years from today; a number or an array. `math.inf` gives the limit.

        **Returns:** decimal rates, in the shape of `t`. At 0, today's short rate; at a step, the rate just after it.

        **Raises:** `ValueError` for a time that is negative or NaN.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Curve.from_zero_rates([1, 2], [0.02, 0.03]).forward_rate(1.5):.4f}")
        0.0400
        """
        times, valid = _times(t)
        return nan_unless(valid, forward_rate(self, times))

    def par_yield(self, t: Numbers) -> Floats:
        """The semi-annual coupon of a bond that is worth par; under a year, a bill's bond-equivalent yield.

        **Arguments:**

        - `t`: years to maturity; a number or an array. It is static.

        **Returns:** decimal yields, in the shape of `t`.

        **Raises:** `ValueError` for a maturity outside 0 to 1000 years, and `TypeError` for a traced one.

        **Example:**

        >>> import jaxrates as jxr
        >>> print(f"{jxr.Curve.from_zero_rates([10], [0.05]).par_yield(10):.4f}")
        0.0506
        """
        return par_yields(self.zero_rate, t)

    def _nodes(self) -> Nodes:
        return Nodes(self.rates, self.ultimate_rate, self.alpha, self.coupon_spreads)

    def _conditions(self) -> Iterator[Condition]:
        if self.interpolation == "smith_wilson":
            positive = at_once(has_positive_prices, self._scheme, self._nodes())
            yield (
                Traced(positive) if is_traced(self) else positive,
                "These rates lie so far above the ultimate rate that Smith–Wilson prices fall to zero. "
                "Raise alpha or ultimate_rate, or use smooth interpolation.",
            )

    def _arguments(self) -> dict[str, Any]:
        optional = {
            "interpolation": None if self.interpolation == "flat_forward" else self.interpolation,
            "ultimate_rate": self.ultimate_rate,
            "alpha": self.alpha,
            "coupon_dates": np.array(self._scheme.coupon_dates) if self._scheme.coupon_dates else None,
            "coupon_spreads": self.coupon_spreads,
            "smoothing_point": self._scheme.smoothing_point if self._scheme.weights else None,
            "weights": np.array(self._scheme.weights) if self._scheme.weights else None,
            "date": None if self.date is None else str(self.date),
        }
        present = {name: value for name, value in optional.items() if value is not None}
        return {"maturities": self.maturities, "rates": self.rates, **present}


def log_price(curve: Curve, t: Floats) -> Floats:
    """ln P(t) at finite times, with no checks, for kernels."""
    return -t * zero_rates(curve._scheme, curve._nodes(), t)


def forward_rate(curve: Curve, t: Floats | float) -> Floats:
    """The instantaneous forward rate, with no checks, for kernels. `t` may be infinite."""
    return forward_rates(curve._scheme, curve._nodes(), t)


def matching(years: np.ndarray, targets: Any, coupons: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the curve that matches the result of `curve_quotes`. `options` are keywords of `Curve`."""
    targets, options = as_floats("quotes", targets), options | {"maturities": years}
    beyond = Extrapolation.of(**{name: value for name, value in options.items() if name != "date"})
    if not is_traced(targets) and not (usable := abs(np.asarray(targets)) <= 1).all():
        raise ValueError(
            f"The quote at {years[usable.argmin()]:g} years implies a rate beyond 100%, or no positive price, which a "
            "curve cannot hold. Check its units and its compounding."
        )
    if not coupons.any():
        return options | {"rates": targets}
    interpolation, per_year = options.get("interpolation", "flat_forward"), tuple(coupons.tolist())
    # The Wilson functions at coupon dates need only the bills of this first fit.
    scheme = Scheme(tuple(years.tolist()), "smooth" if interpolation == "smooth" else "flat_forward")
    rates, matched = at_once(bootstrap, scheme, per_year, Nodes(targets, None, None))
    complaint = f"No positive prices give the par yields {show(targets)}. Check them for a slip."
    rates = nan_unless(require([(Traced(matched) if is_traced(rates) else matched, complaint)]), rates)
    if interpolation != "smith_wilson" or not len(dates := coupon_dates(years, coupons)):
        return options | {"rates": rates}
    scheme = Scheme(scheme.maturities, interpolation, tuple(dates.tolist()))
    plain = Nodes(rates, beyond.ultimate_rate, beyond.alpha_for(scheme, per_year, targets, rates))
    nodes = at_once(with_coupon_kernels, scheme, per_year, targets, plain)
    return options | nodes._asdict() | {"coupon_dates": dates, "convergence": None}


def less_credit(quotes: Any, adjustment: float, kind: str | None) -> Any:
    """Rates as they are quoted, less the adjustment for credit risk."""
    if (spread := host_floats("credit_adjustment", adjustment)).ndim or not abs(spread) <= 0.05:
        raise ValueError(f"`credit_adjustment` is {adjustment}, but must be one decimal rate: write 0.001 for 10 bp.")
    if spread and kind == "price":
        raise ValueError("`credit_adjustment` comes off rates, and these are prices. Leave it out.")
    return quotes - float(spread)


def _fingerprint(rates: Any) -> bytes | None:
    # In 32 bits, so that it survives a change of precision.
    return np.asarray(rates, np.float32).tobytes() if eqx.is_inexact_array(rates) and not is_traced(rates) else None


def _times(t: Numbers) -> tuple[Floats, Any]:
    """With a finite time in place of infinity, and whether they are valid."""
    times = as_floats("t", t)
    times = as_floats("t", (jnp if is_traced(times) else np).where(on_host(times) == math.inf, FAR, on_host(times)))
    return times, require(NON_NEGATIVE.conditions("t", times))


def _in_order(maturities: Numbers, name: str, values: Numbers) -> tuple[np.ndarray, Floats]:
    years, quotes = snapped(host_floats("maturities", maturities)), as_floats(name, values)
    if not years.size:
        raise ValueError("A curve needs at least one quote, but maturities is empty.")
    if years.ndim != 1 or years.shape != quotes.shape:
        raise ValueError(
            f"maturities and {name} must be lists of one length, not of shapes {years.shape} and {quotes.shape}."
        )
    if not np.all((years > 0) & (years <= 1000)) or (np.diff(np.sort(years)) < 1e-9).any():
        raise ValueError(f"maturities must be different numbers of years, above 0 and up to 1000, not {show(years)}.")
    order = np.argsort(years)
    return years[order], as_floats(name, on_host(quotes)[order])
