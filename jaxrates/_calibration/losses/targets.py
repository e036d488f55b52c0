"""The statistics that a fit can match: their names, and their values in a sample and in a model."""

import math
import re
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats, arrays_for
from ..._market.statistics import STATISTICS, sample_statistics
from ..._models.base import AbstractModel, answer, statistics_of, system_of
from ..._numerics.special import shifted_power

SIXTH = "sixth_moment"
_WITH_ARGUMENT = re.compile(r"(autocorrelation|quantile)\(\s*([\d.eE+-]+)\s*(?:/\s*(\d+)\s*)?\)")
_ABSOLUTE = ("skewness", "autocorrelation")


def parse(name: Any) -> tuple[str, float]:
    """The kind of statistic, and its lag or probability."""
    if name in (*STATISTICS, SIXTH):
        return name, math.nan
    try:
        kind, number, divisor = re.fullmatch(_WITH_ARGUMENT, name).groups()  # pyright: ignore[reportOptionalMemberAccess]
        argument = float(number) / float(divisor or 1)
    except (AttributeError, TypeError, ValueError, ZeroDivisionError):
        known = ", ".join((*STATISTICS, SIXTH))
        raise ValueError(
            f"statistics must be one of {known}, autocorrelation(years) or quantile(probability), not {name!r}."
        ) from None
    if not 0 < argument < (1 if kind == "quantile" else math.inf):
        raise ValueError(f"{name} needs {'a probability between 0 and 1' if kind == 'quantile' else 'a positive lag'}.")
    return kind, argument


def is_absolute(name: str) -> bool:
    return parse(name)[0] in _ABSOLUTE


def scale(name: str, target: Any, std: Any) -> Any:
    """What a miss is relative to."""
    if parse(name)[0] in ("mean", "quantile"):
        return arrays_for(target, std).maximum(abs(target), std)
    return 1.0 if is_absolute(name) else target


def of_sample(names: Sequence[str], rates: Any, dt: float, shift: Any = 0.0, counted: Any = True) -> dict[str, Any]:
    """With divisor n, skipping NaN."""
    xp, plain = arrays_for(rates, shift, counted), sample_statistics(rates, dt, shift, counted)
    seen = ~xp.isnan(rates)
    # A product with NaN would spoil the gradient of every other rate.
    scores = (xp.where(seen, rates, plain.mean) - plain.mean) / plain.std
    span = len(rates) - xp.argmax(seen) - xp.argmax(seen[::-1])

    def value(name: str) -> Any:
        kind, argument = parse(name)
        if kind == "autocorrelation":
            steps = round(argument / dt)
            if abs(steps * dt - argument) > 1e-3 * dt or not 0 < steps < (span if xp is np else len(rates)) - 1:
                raise ValueError(
                    f"The lag of {name} must be a whole number of steps of {dt:.6g} years, within the history."
                )
            pairs = xp.where(steps < span - 1, (seen[steps:] & seen[:-steps]).sum(), np.nan)
            return (scores[steps:] * scores[:-steps]).sum() / pairs * (1 - steps / span)
        if kind == "quantile":
            return xp.nanquantile(rates, argument)
        return (scores**6).sum() / seen.sum() if kind == SIXTH else getattr(plain, kind)

    return {name: value(name) for name in names}


def of_model(names: Sequence[str], model: AbstractModel, dt: float) -> dict[str, Floats]:
    """In the long run."""
    plain = [name for name in names if name in STATISTICS]
    values = statistics_of(model, math.inf, dt, plain) if plain else {}
    lags, probabilities = (
        {name: parse(name)[1] for name in names if name.startswith(kind)} for kind in ("auto", "quantile")
    )
    if lags:
        variance, *covariances = model.covariance(math.inf, [0, *lags.values()])
        values |= {name: covariance / variance for name, covariance in zip(lags, covariances, strict=True)}
    if probabilities:
        values |= dict(zip(probabilities, model.quantile(math.inf, list(probabilities.values())), strict=True))
    if SIXTH in names:
        values[SIXTH] = answer(model, SIXTH, _sixth_moment, t=math.inf)
    return values


def _sixth_moment(model: AbstractModel, t: float) -> Floats:
    raw = jnp.unstack(system_of(model).raw_moments(t, 6), axis=-1)

    def central(order: int) -> Floats:
        constant, *factors = jnp.unstack(shifted_power(-raw[0], order))
        return sum((factor * moment for factor, moment in zip(factors, raw, strict=False)), constant)

    return central(len(raw)) / central(2) ** (len(raw) / 2)
