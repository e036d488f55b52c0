"""Simulation against NumPy, pyesg, QuantLib and Numba, with all paths kept in memory."""

from functools import partial

import jax
import numpy as np
import pyesg
import QuantLib as ql

import jaxrates as jxr

from ..common import sampled, table
from . import models, numba_paths, numpy_paths
from .numpy_paths import DT
from .timing import race

KEY = jax.random.key(0)


def simulate(model: jxr.AbstractModel, paths: int, steps: int) -> jax.Array:
    return model.simulate(KEY, paths=paths, years=steps * DT).rates


def with_pyesg(model: jxr.Vasicek, paths: int, steps: int) -> np.ndarray:
    """It takes Euler steps."""
    process = pyesg.OrnsteinUhlenbeckProcess(mu=float(model.level), sigma=float(model.sigma), theta=float(model.speed))
    return process.scenarios(float(model.r0), DT, paths, steps, random_state=0)


def with_quantlib(model: jxr.Vasicek, paths: int, steps: int) -> np.ndarray:
    """Only each path's end is kept: reading all of it from Python would take ten times as long."""
    process = ql.OrnsteinUhlenbeckProcess(*map(float, (model.speed, model.sigma, model.r0, model.level)))
    normals = ql.GaussianRandomSequenceGenerator(ql.UniformRandomSequenceGenerator(steps, ql.UniformRandomGenerator(1)))
    generator = ql.GaussianPathGenerator(process, steps * DT, steps, normals, False)
    return np.array([[generator.next().value().back()] for _ in range(paths)])


def run(quick: bool) -> None:
    paths, steps, rounds = (200, 24, 1) if quick else (10_000, 600, 11)
    others = {"pyesg": with_pyesg, "QuantLib": with_quantlib, "Numba": numba_paths.vasicek}
    cases = [
        (models.vasicek(), {"NumPy": numpy_paths.vasicek} | others),
        (models.cir(), {"NumPy": numpy_paths.cir}),
        (models.randomized_regimes("none"), {"NumPy": numpy_paths.randomized_regimes}),
        (models.semi_markov(), {"NumPy": numpy_paths.semi_markov}),
        (models.quadratic(), {"NumPy": numpy_paths.quadratic}),
    ]
    for _, peers in () if quick else cases:
        peers["Numba"] = getattr(numba_paths, peers["NumPy"].__name__)
    ends = []
    for model, peers in cases:
        name, ours = type(model).__name__, {"jaxrates": partial(simulate, model, paths, steps)}
        if isinstance(model, jxr.RandomizedRegimes) and not quick:
            ours["jaxrates, with exact compensation"] = partial(simulate, models.randomized_regimes(), paths, steps)
        theirs = {peer: partial(function, model, paths, steps) for peer, function in peers.items()}
        race(f"{name}, {paths:,} paths by {steps} steps", ours, theirs, rounds)
        for contender in ("jaxrates", *theirs):
            last = np.asarray((ours | theirs)[contender]())[:, -1]
            ends.append([name, contender, sampled(last, 5), f"{last.std():.5f}"])
    table("All simulate the same models: the last rate", ["", "", "mean", "standard deviation"], ends)
