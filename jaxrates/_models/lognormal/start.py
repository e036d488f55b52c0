"""Where a fit of a lognormal model starts."""

import dataclasses
import functools
import math
from typing import cast

import numpy as np

from ..._core.arguments import one_of
from ..._laws.durations import Gamma
from ..._laws.levels import LogNormal, LogUniform
from ..._market.curve import Curve
from ..._market.history import describe_position
from ..._market.statistics import sample_statistics
from ..._market.tenors import tenor_label
from ..priors import Near, WithinFactor
from ..starts import PREMIUMS, SPEEDS, Bounds, Data, Plan, guess_from, matching_speed, require_positive_rates
from .mean_reverting import MeanRevertingLognormal
from .randomized_regimes import RandomizedRegimes

_RECENT_YEARS = 10


def plan_lognormal(data: Data, shift: float = 0.0) -> Plan:
    r0, mean, variance, volatility, bounds = _log_guess(data, shift)
    speed = matching_speed(variance, volatility, data.dt)
    sigma = math.sqrt(2 * speed * variance)
    return Plan(
        [MeanRevertingLognormal(r0=r0, speed=speed, level=mean, sigma=sigma, shift=shift)],
        None,
        bounds,
        priors=_priors(mean, variance, volatility),
    )


def plan_randomized_regimes(
    data: Data, levels: str = "log-uniform", level: float | None = None, shift: float = 0.0
) -> Plan:
    r0, mean, variance, volatility, bounds = _log_guess(data, shift)
    one_of("levels", levels, ("log-uniform", "lognormal"))
    recent = mean if data.history is None else np.nanmean(data.history.rates[-round(_RECENT_YEARS / data.dt) :])
    # A half-life shorter than one observation is beyond what the history can show.
    fastest = math.log(2) / data.dt
    start = RandomizedRegimes(
        r0=r0,
        speed=min(4 * matching_speed(variance, volatility, data.dt), fastest / 2),
        level=recent if level is None else level,
        sigma=volatility,
        new_level=(LogNormal if levels == "lognormal" else LogUniform)(mean=mean + shift, log_std=math.sqrt(variance)),
        duration=Gamma(shape=2, scale=10),
        shift=shift,
    )
    if data.curve is None:
        finish = None if level is None or not data.by_likelihood else functools.partial(_with_level, level)
        # A likelihood would explain a few months' collapse by levels next to zero, and then expect those for ever.
        limits = {"speed": (0, fastest)} | ({"new_level.log_std": (0, 1)} if data.by_likelihood else {})
        return Plan([start], ["speed", "sigma", "new_level"], limits, finish=finish, for_limits=("duration",))
    bounds |= {"new_level.mean": (1e-4, bounds["level"][1] + shift), "new_level.log_std": (0, 1)}
    bounds = {path: bound for path, bound in bounds.items() if path != "level" or level is None}
    priors = {"new_level.mean": WithinFactor(mean + shift, 1.5), "new_level.log_std": WithinFactor(variance**0.5, 2)}
    return Plan([start], list(bounds), bounds, priors=_priors(mean, variance, volatility) | priors)


def _priors(mean: float, variance: float, volatility: float) -> dict[str, Near]:
    priors = {"speed": WithinFactor(0.2, 3), "level": Near(mean, max(mean * variance**0.5, 0.02))}
    return priors | {"sigma": WithinFactor(volatility, 1.6), "risk_premium": Near(0, 0.3)}


def _with_level(level: float, model: RandomizedRegimes) -> RandomizedRegimes:
    """A view of today's level replaces the law that the filter gives."""
    return dataclasses.replace(model, level=level, level_spread=np.ones(1))


def _log_guess(data: Data, shift: float) -> tuple[float, float, float, float, Bounds]:
    """Today's rate, the mean, the variance of a matching lognormal's logarithm, the log volatility, and bounds."""
    if not abs(shift) <= 1:
        raise ValueError(f"`shift` is {shift:g}. Rates are decimals: write 0.01 for 1%.")
    history, curve, bounds = data.history, data.curve, {}
    if history is not None:
        require_positive_rates(history.rates, shift, functools.partial(describe_position, history))
    if curve is not None:
        require_positive_rates(np.asarray(curve.rates), shift, lambda n: f"at {tenor_label(curve.maturities[n])}")
        rates = (1e-5 - shift, guess_from(data).bounds["level"][1])
        bounds = {"r0": rates, "level": rates, "speed": SPEEDS, "sigma": (0, 1.5)}
    if history is None:
        return data.today, float(np.asarray(cast(Curve, curve).rates)[-1]), 0.2, 0.25, bounds
    sample = sample_statistics(history.rates, history.dt, shift, history.counted)
    variance = math.log1p((sample.std / (sample.mean + shift)) ** 2)
    bounds |= {"risk_premium": PREMIUMS} if bounds else {}
    return data.today, float(sample.mean), variance, float(sample.log_volatility), bounds
