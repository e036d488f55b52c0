"""The scenarios that supervisors prescribe. Their figures are in `rules.toml`."""

import inspect
import tomllib
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np

from .._core.arguments import arrays_for, as_floats, host_floats, on_host, one_of, show, whole_number
from .._engines.paths.run import Run
from .._engines.paths.scenarios import Scenarios
from .._engines.values.formula import Quotes
from .._limits.files import read_toml
from .._market.curve import Curve

Shocked = dict[str, Any]
"""By name, the rates at each maturity, with any dates on a first axis."""

_LARGEST_CHANGE, _LARGEST_FACTOR = 0.2, 5.0


def prescribed_scenarios(
    rule: str,
    curve: Curve,
    *,
    years: float = 30,
    dt: float = 1 / 12,
    tenors: Sequence[float | str] | None = None,
    quotes: str | None = None,
    **options: Any,
) -> Scenarios:
    """The scenarios that a supervisor prescribes, from one curve. They are differentiable in it.

    New York's move each yield as it is quoted, and have the curve itself on the first date. Basel's and Solvency II's
    shock the zero rates on the first date, and keep them there.

    **Arguments:**

    - `rule`: "new_york", "new_york_modified", "basel" or "solvency_2".
    - `curve`: the `Curve` to start from.
    - `years`, `dt`: as for `simulate`.
    - `tenors`: years, or labels such as "3m". By default they are the curve's maturities.
    - `quotes`: "par" or "zero". By default New York's have par yields, and the others continuous zero rates.
    - `options`: `floor` is a decimal rate, or a function from maturities to rates, below which no rate is moved. For
        New York it may be "parallel", the default, "proportionate" or `None`. Basel takes `currency="USD"` and
        `edition=2024`. `table` is a dictionary or a TOML file that replaces any keys of the rule's own table.

    **Returns:** `Scenarios` with a path for each, their `names`, and the rule's `source`. Their `discount` rolls a
    bill as long as the step.

    **Raises:** `ValueError` for an option that the rule lacks, or a faulty table.

    **Example:**

    >>> import jaxrates as jxr
    >>> scenarios = jxr.prescribed_scenarios("basel", jxr.Curve.from_zero_rates([10], [0.03]), currency="EUR")
    >>> print(scenarios.names[0], f"{scenarios.yields[0, 0, 0]:.4f}")
    Parallel up (EUR, 2024) 0.0525
    """
    shock = _RULES[rule := one_of("rule", str(rule).replace("-", "_"), _RULES)]
    if not isinstance(curve, Curve):
        raise TypeError(f"prescribed_scenarios takes a Curve, as from table.curve(), not {type(curve).__name__}.")
    is_as_quoted, table = shock is _new_york, _table(rule, options.pop("table", None), curve)
    if extra := sorted(options.keys() - set(inspect.getfullargspec(shock).kwonlyargs)):
        raise ValueError(f"`{extra[0]}` does not apply to the rule {rule}. Leave it out.")
    chosen: Any = curve.maturities.tolist() if tenors is None else tenors
    run = Run.checked(years, dt, "real_world", ["yields"], chosen, quotes or ("par" if is_as_quoted else "zero"))
    asked, xp = Quotes(run.tenors, run.quotes), arrays_for(curve)

    # The short rate and the bill come first, and the 5-year yield, which sets a floor, last.
    maturities = np.array([*asked.tenors, 5] if is_as_quoted else asked.maturities)
    today = (curve.par_yield if is_as_quoted and asked.kind == "par" else curve.zero_rate)(maturities)
    today = xp.concatenate([on_host(curve.zero_rate([0, run.dt])), on_host(today)])
    shocked = shock(table, today, np.append([0, run.dt], maturities), run.times.astype(float), **options)
    rates = xp.stack([xp.broadcast_to(one, (run.steps + 1, len(today))) for one in shocked.values()])
    yields = rates[..., 2:-1] if is_as_quoted else asked.of(-rates[..., 2:] * maturities)
    discount = xp.exp(-run.dt * (xp.cumsum(rates[..., 1], 1) - rates[..., 1]))
    arrays = {"times": run.times, "rates": rates[..., 0], "discount": discount, "yields": yields}
    fields: dict[str, Any] = {name: as_floats(name, array) for name, array in arrays.items()}
    return Scenarios(**fields, tenors=run.tenors, quotes=run.quotes, names=tuple(shocked), source=str(table["source"]))


def _table(rule: str, given: Any, curve: Curve) -> dict[str, Any]:
    own = tomllib.loads((resources.files("jaxrates._scenarios") / "rules.toml").read_text("utf-8"))[rule]
    if given is None:
        if "until" in own and curve.date is not None and curve.date > np.datetime64(own["until"]):
            warnings.warn(
                f"These shocks hold until {own['until']}, and the curve is of {curve.date}. Pass the later ones as "
                "`table`.",
                stacklevel=3,
            )
        return own
    given = given if isinstance(given, Mapping) else read_toml(given)
    given = given.get(rule, given)
    if extra := sorted(set(given) - set(own)):
        raise ValueError(f"`table` has the key {extra[0]!r}, and {rule} has only {', '.join(own)}.")
    for key in ("scenarios", "sizes"):
        if key in given and not (isinstance(given[key], Mapping) and given[key]):
            raise ValueError(f"The table's {key} must have an entry under each name, as those of rules.toml do.")
    return own | {"source": f"The user's own table, in the form of the rule {rule}"} | dict(given)


def _numbers(name: str, value: Any, largest: float, *shapes: tuple[int, ...]) -> np.ndarray:
    try:
        numbers = host_floats(name, value)
    except TypeError:
        numbers = np.array(np.nan)
    if numbers.shape not in shapes or not (abs(numbers) <= largest).all():
        count = f"{shapes[0][0]} numbers" if shapes[0] else "one number"
        raise ValueError(f"{name} must be {count} of at most {largest:g} in size, not {value!r}. Rates are decimals.")
    return numbers


def _ascending(name: str, value: Any) -> np.ndarray:
    numbers = _numbers(name, value, 1000, (max(np.size(value), 1),))
    if (np.diff(numbers) <= 0).any():
        raise ValueError(f"{name} must increase, but are {show(numbers)}.")
    return numbers


def _lowest(floor: Any, maturities: np.ndarray) -> Any:
    if floor is None:
        return -np.inf
    return _numbers("`floor`", floor(maturities) if callable(floor) else floor, _LARGEST_CHANGE, (), maturities.shape)


def _floored(shocked: Shocked, today: Any, lowest: Any) -> Shocked:
    """A rate that starts below its floor is not lifted."""
    xp = arrays_for(today)
    return {name: xp.maximum(rates, xp.minimum(lowest, today)) for name, rates in shocked.items()}


def _new_york(table: Any, today: Any, maturities: np.ndarray, times: np.ndarray, *, floor: Any = "parallel") -> Shocked:
    if isinstance(floor, str):
        is_parallel = one_of("`floor`", floor, ("parallel", "proportionate")) == "parallel"
        lowest = arrays_for(today).maximum(today - today[-1] / 2, 0) if is_parallel else today / 2
    else:
        lowest = _lowest(floor, maturities)
    changes = {str(name): _change(f"Scenario {name!r}", one, today, times) for name, one in table["scenarios"].items()}
    return _floored({name: today + (times > 0)[:, None] * change for name, change in changes.items()}, today, lowest)


def _change(name: str, entry: Any, today: Any, times: np.ndarray) -> Any:
    xp, keys = arrays_for(today), set(entry) if isinstance(entry, Mapping) else set()
    if keys in ({"years", "changes"}, {"rates", "changes"}):
        (key,) = keys - {"changes"}
        knots = _ascending(f"{name}: {key}", entry[key])
        changes = _numbers(f"{name}: changes", entry["changes"], _LARGEST_CHANGE, knots.shape)
        if key == "years":
            return np.interp(times, knots, changes)[:, None]
        return xp.interp(today, _numbers(f"{name}: rates", entry[key], 1, knots.shape), changes)
    if keys != {"years", "fall", "low", "low_fall", "returns"}:
        raise ValueError(
            f"{name} needs years and changes; rates and changes; or years, fall, low, low_fall and returns."
        )
    fall, low, low_fall = (
        _numbers(f"{name}: {key}", entry[key], _LARGEST_CHANGE, ()) for key in ("fall", "low", "low_fall")
    )
    years, change, falls = whole_number(f"{name}: years", entry["years"], least=1, most=100), 0 * today, []
    for _ in range(years):
        # A yield that reaches the threshold exactly is at it, whatever the rounding.
        falls.append(xp.where(today + change <= low + 1e-8, low_fall, fall))
        change = change - falls[-1]
    gone = np.minimum(times, 2 * years - times) if entry["returns"] else times
    return -(np.clip(gone[:, None] - np.arange(years), 0, 1)[..., None] * xp.stack(falls)).sum(1)


def _basel(
    table: Any,
    today: Any,
    maturities: np.ndarray,
    _: Any,
    *,
    currency: str = "USD",
    edition: Any = 2024,
    floor: Any = None,
) -> Shocked:
    editions = {str(name): sizes for name, sizes in table["sizes"].items()}
    by_currency = editions[one_of("`edition`", str(edition), editions)]
    if not isinstance(by_currency, Mapping):
        raise ValueError("The table's sizes go by edition and currency, as in {2024: {'SEK': [0.02, 0.03, 0.015]}}.")
    currency = one_of("`currency`", currency if currency in by_currency else str(currency).upper(), by_currency)
    short = np.exp(-maturities / _numbers("decay_years", table["decay_years"], 100, ()))
    sizes = _numbers(f"The sizes of {currency}", by_currency[currency], _LARGEST_CHANGE, (3,))
    shocks = sizes[:, None] * np.stack([1 + 0 * short, short, 1 - short])
    shocked = {
        f"{name} ({currency}, {edition})": today
        + _numbers(f"Scenario {name!r}", multiples, _LARGEST_FACTOR, (3,)) @ shocks
        for name, multiples in table["scenarios"].items()
    }
    return _floored(shocked, today, _lowest(floor, maturities))


def _solvency(table: Any, today: Any, maturities: np.ndarray, _: Any, *, floor: Any = None) -> Shocked:
    xp, knots = arrays_for(today), _ascending("maturities", table["maturities"])

    def at_maturities(key: str, largest: float = _LARGEST_CHANGE) -> np.ndarray:
        return np.interp(maturities, knots, _numbers(key, table[key], largest, knots.shape, ()) + 0 * knots)

    annual = xp.expm1(today)
    rise = annual * at_maturities("up", _LARGEST_FACTOR) + at_maturities("added_up")
    if (down := at_maturities("down", _LARGEST_FACTOR)).min() < 0:
        raise ValueError("down is the share by which a rate falls. Write 0.75 for a fall of 75%.")
    fall = (annual * down + at_maturities("added_down")) * ((annual > 0) | bool(table["negative_rates_fall"]))
    shocked = {"Up": annual + xp.maximum(rise, at_maturities("least_rise")), "Down": annual - fall}
    return {name: xp.log1p(rates) for name, rates in _floored(shocked, annual, _lowest(floor, maturities)).items()}


_RULES: dict[str, Callable[..., Shocked]] = {
    "new_york": _new_york,
    "new_york_modified": _new_york,
    "basel": _basel,
    "solvency_2": _solvency,
}
