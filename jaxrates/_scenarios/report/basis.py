"""The sections on what a report rests on: assumptions, parameters, and the record from which it can be made again."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._calibration.summary import describe
from ..._core.arguments import as_floats
from ..._core.parameters import Parameter, indexed, parameters
from ..._core.version import VERSION
from ..._engines.values.formula import Quotes
from ..._models.base import AbstractModel, has_prices, statistics_of, system_of
from ..._models.started import StartedFrom, without_curve
from .page import Section
from .yields import KEY_TENORS

_RATE, _YEARS, _SPEED, _SIGMA = "%", "years", "a year", "%/√year"
_MEANINGS = {
    "r0": ("Today's rate", _RATE),
    "state": ("Today's state", _RATE),
    "speed": ("Speed of reversion", _SPEED),
    "level": ("Level of reversion", _RATE),
    "sigma": ("Volatility", _SIGMA),
    "volatility": ("Volatility", _SIGMA),
    "drift": ("Drift", "% a year"),
    "correlation": ("Correlation of shocks", ""),
    "risk_premium": ("Price of risk", ""),
    "pricing_speed": ("Speed of reversion in prices", _SPEED),
    "pricing_level": ("Level of reversion in prices", _RATE),
    "floor": ("Floor under yields", _RATE),
    "softness": ("Height within which volatility falls away", _RATE),
    "scale": ("Height beyond which volatility grows", _RATE),
    "tilt": ("Tilt of the curve at 30 years", _RATE),
    "shift": ("Shift before the logarithm", _RATE),
    "duration.mean": ("Mean duration", _YEARS),
    "duration.scale": ("Scale of the duration", _YEARS),
    "duration.shape": ("Shape of the duration", ""),
    "duration.log_std": ("Deviation of the duration's logarithm", ""),
    "new_level.mean": ("Mean of a new level", _RATE),
    "new_level.log_std": ("Deviation of a new level's logarithm", ""),
    "transitions": ("Probability of the next regime", ""),
    "regime": ("Today's probability", ""),
    "age": ("Today's age", _YEARS),
    "age_spread": ("Spread of today's age", ""),
    "time": ("Time on the model's clock", _YEARS),
    "intercept": ("Intercept of the state", "a period"),
    "persistence": ("Persistence of the state", "a period"),
    "a0": ("Constant of the rate", _RATE),
    "a1": ("Slope of the rate in the state", _RATE),
    "a2": ("Slope of the rate in the state's square", _RATE),
}
_OF_LOGARITHMS = {"sigma": ("Volatility of the logarithm", _SIGMA)}
_BY_CLASS = {
    "CIR": {"sigma": ("Volatility over the rate's square root", "/√year")},
    "MeanRevertingLognormal": _OF_LOGARITHMS,
    "RandomizedRegimes": _OF_LOGARITHMS | {"level": ("Today's level", _RATE)},
    "QuadraticRegimes": {"state": ("Today's state", ""), "sigma": ("Volatility of the state", "/√period")},
}


def assumptions(model: AbstractModel, date: str | None, quotes: str) -> Section:
    inner, rows = without_curve(model), [("Assumption", "Value")]
    system, day = system_of(inner), f"of {date}" if date else "given"
    if isinstance(model, StartedFrom):
        miss = 1e4 * abs(np.asarray(inner.zero_rate(model.curve.maturities)) - np.asarray(model.curve.rates)).max()
        start = (
            f"On the curve {day}. The model misses it by up to {miss:.1f} bp, which has gone by year {model.fade:g}."
        )
    elif model is not inner:
        start = f"On the curve {day}, through a shift in time that moves the long run below too."
    else:
        start = "From the model's own curve" + (f", as fitted to that {day}." if date else ".")
    rows.append(("Start", start))
    rows.append(("Long run", _long_run(inner, quotes)))
    if (speeds := system.process.speed()) is not None:
        slowest = float(np.min(speeds))
        closes = (
            f"{math.log(2) / slowest:.1f} years, at the slowest speed of reversion." if slowest > 0 else "Infinite."
        )
        rows.append(("Half-life", closes))
    if (floor := system.process.lowest_yield()) is not None:
        rows.append(("Floor", f"{float(floor):.2%}"))
    if system.chain.regimes > 1:
        rows.append(("Regimes today", ", ".join(f"{share:.0%}" for share in np.asarray(system.node.regime))))
    rows.append(("Measure", "Real-world." + " The curves are not free of arbitrage." * (not has_prices(model))))
    caption = "History says little of the long run and the half-life, so they are for the signer to own."
    return Section("Assumptions", caption, tables=[rows], style="words")


def _long_run(model: AbstractModel, quotes: str) -> str:
    system = system_of(model)
    if (speeds := system.process.speed()) is None or np.min(speeds) > 0:
        with contextlib.suppress(NotImplementedError, ValueError):
            space = system.state_space(asked := Quotes(KEY_TENORS, quotes), 1 / 12, as_floats("dt", 1 / 12), None)
            yields = zip(np.asarray(space.long_run_yields(asked)), KEY_TENORS, strict=True)
            listed = ", ".join(f"{value:.2%} at {tenor}y" for value, tenor in yields)
            return f"At the factors' long-run mean, {quotes} yields are {listed}."
        with contextlib.suppress(NotImplementedError, ValueError):
            # A fit to moments has compiled these.
            mean = statistics_of(model, math.inf, 1 / 12, system.process.statistics)["mean"]
            return f"The rate has a mean of {mean:.2%}."
    return "The model has none that can be stated."


def parameter_table(model: AbstractModel, errors: Mapping[str, Any] | None) -> Section:
    inner = without_curve(model)
    rows = [row for parameter in parameters(inner) for row in _parameter_rows(inner, parameter, errors or {})]
    caption = "No standard errors were recorded with the model."
    if errors:
        caption = "A value with no standard error was fixed, filtered from the data, or on a bound of the fit."
    header = ("Meaning", "Value", "Standard error", "Units", "Name")
    return Section("Parameters", f"{describe(inner)}. {caption}", tables=[[header, *rows]], style="words")


def _parameter_rows(model: Any, parameter: Parameter, errors: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    path, values = parameter.path, np.asarray(parameter.value)
    *parts, field = path.split(".")
    owner = model
    for part in parts:
        owner = getattr(owner, part, None)
    # A user's own class may mean anything by a name.
    known = (
        _MEANINGS | _BY_CLASS.get(type(owner).__name__, {}) if type(owner).__module__.startswith("jaxrates.") else {}
    )
    meaning, units = known.get(
        ".".join([*parts[-1:], field]) if parts[-1:] in (["duration"], ["new_level"]) else field, ("", "")
    )
    if values.size > 16:
        yield meaning, f"{values.size} values", "", "", path
        return
    factor = 100 if units.startswith("%") else 1
    spread = np.asarray(errors.get(path, np.nan), float)
    spread = spread if spread.shape == values.shape else np.full(values.shape, np.nan)
    for index in np.ndindex(values.shape):
        if parameter.domain.kind != "correlations" or index[0] > index[1]:
            error = (
                ""
                if np.isnan(spread[index])
                else "undetermined"
                if np.isinf(spread[index])
                else f"{factor * spread[index]:.2g}"
            )
            yield (
                meaning + _place(parameter, field, index),
                f"{factor * values[index]:.4g}",
                error,
                units,
                indexed(path, index),
            )


def _place(parameter: Parameter, field: str, index: tuple[int, ...]) -> str:
    if field == "tilt":
        return (", linear term", ", squared term")[index[0]]
    if parameter.domain.kind == "correlations" or parameter.regime_axes == 2:
        return f", {'factors' if field == 'correlation' else 'regimes'} {index[0]} and {index[1]}"
    is_of_factors = parameter.by_factor or (field in ("state", "speed", "pricing_speed") and not parameter.regime_axes)
    axes = ["regime"] * parameter.regime_axes + ["factor"] * is_of_factors
    return "".join(f", {axis} {number}" for axis, number in zip(axes, index, strict=False))


def record(made: dict[str, Any], hashes: Mapping[str, str], fit: Mapping[str, Any]) -> Section:
    entries = made | {"Version": f"jaxrates {VERSION}"} | {f"SHA-256 of {name}": one for name, one in hashes.items()}
    entries["The fit's command"] = fit.get("command")
    entries |= {f"SHA-256 of {name}, as fitted": one for name, one in fit.get("files", {}).items()}
    rows = [(name, str(value)) for name, value in entries.items() if value]
    return Section("Record", "What made this report.", tables=[[("Item", "Value"), *rows]], style="words record")
