"""Paths of the lognormal models, which are exact at any step."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats, as_floats
from ..._engines.node import Node
from ..._engines.paths.run import Run, Track
from ..._engines.values.accuracy import Estimate, solved
from ..._numerics.draws import Draws
from ..._numerics.grids import Fineness
from ..._numerics.loops import in_batches
from ..._numerics.special import approach, decay, mean_decay
from .level_paths import LevelPaths

_LONGEST_DISCOUNT_STEP = 1 / 12
_FIRST_SPAN = 128.0


def prepare_lognormal(process: Any, node: Node, run: Run, resolution: int) -> Floats:
    """The known part of ln(r + shift), on the dates at which the rate is drawn."""
    times = (_for_discount(run) or run).times
    # Spans that ignore the horizon let more years extend a path without changing it.
    spans = [_FIRST_SPAN]
    while spans[-1] < times[-1]:
        spans.append(16 * spans[-1])
    arguments = process, node, as_floats("times", times), tuple(spans)
    return solved(_known_parts, *arguments, resolution=resolution, advice=process.advice)


def sample_lognormal(
    process: Any, node: Node, run: Run, known: Floats, levels: LevelPaths | None, draws: Draws
) -> Track:
    shocks, fine = draws.normal(0, run.steps) if draws.given is None else draws.given[:, 0], _for_discount(run)
    parts = 1 if fine is None else fine.steps // run.steps
    track = _track(process, node, run, known[::parts], levels, draws, shocks)
    if "discount" not in run.record:
        return track
    rates = track.factors[0]
    if fine is not None:
        rates = _track(process, node, fine, known, levels, draws, _bridge(process, fine, shocks, draws)).factors[0]
    areas = (rates[1:] + rates[:-1]).reshape(run.steps, parts, draws.paths).mean(1) * (run.dt / 2)
    return track._replace(discount=run.discount(areas))


def _known_parts(fineness: Fineness, process: Any, node: Node, times: Floats, spans: tuple[float, ...]) -> Estimate:
    def over(span: Floats) -> Floats:
        drifted = process.drifted_until(node.time + span, fineness)
        return process.known_part(
            node.time, jnp.log(node.factors[0] + process.model.shift), jnp.minimum(times, span), drifted
        )

    ends = jnp.array(spans)
    known = in_batches(over, ends, size=1)[jnp.searchsorted(ends, times), np.arange(len(times))]
    if process.is_exact or not process.is_compensated:
        return Estimate(known)
    return Estimate(known, 1.0, passes=2, refinements=(1, 2, 4, 8))


def _track(
    process: Any, node: Node, run: Run, known: Floats, levels: LevelPaths | None, draws: Draws, shocks: Floats
) -> Track:
    model, dt = process.model, jnp.asarray(run.dt)
    kept, gained = decay(model.speed, dt), approach(model.speed, dt)
    std = model.sigma * jnp.sqrt(dt * mean_decay(2 * model.speed * dt))
    level, changes, records = (None, None, {}) if levels is None else levels.sample(run, draws)

    def advance(state: tuple[Floats, Any], new: tuple[Floats, Any]) -> tuple[Floats, Any]:
        if state[1] is None:
            return kept * state[0] + std * new[0], None
        target = state[1] + new[1]
        return kept * state[0] + gained * target + std * new[0], target

    log_rates = known[:, None] + run.evolve(advance, (jnp.zeros(draws.paths), level), (shocks, changes))[0]
    today = (jnp.arange(run.steps + 1) == 0)[:, None]
    factors = [jnp.where(today, node.factors[0], jnp.exp(log_rates) - model.shift)]
    if "states" in records:
        factors.append(model.new_level.mean * jnp.exp(records["states"]) - model.shift)
        records["states"] = factors[-1]
    return Track(tuple(factors), age=records.get("ages"), records=records)


def _bridge(process: Any, fine: Run, shocks: Floats, draws: Draws) -> Floats:
    """Shocks for shorter steps that add up to the given ones."""
    parts = fine.steps // len(shocks)
    loadings = decay(process.model.speed, fine.dt * jnp.arange(parts)[::-1, None])
    loadings /= jnp.sqrt((loadings**2).sum())
    free = draws.normal(1, fine.steps).reshape(len(shocks), parts, draws.paths)
    return (free + loadings * (shocks - (loadings * free).sum(1))[:, None]).reshape(fine.steps, -1)


def _for_discount(run: Run) -> Run | None:
    """The run with shorter steps on which the rate is integrated, if this one's are too long."""
    parts = math.ceil(run.dt / _LONGEST_DISCOUNT_STEP - 1e-9)
    if "discount" not in run.record or parts <= 1 or not run.steps:
        return None
    return Run(run.steps * parts, run.dt / parts, run.risk_neutral, frozenset({"rates"}))
