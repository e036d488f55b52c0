"""Whole curves from three factors under two regimes and a floor, against pyesg's model of the Academy."""

import jax
import numpy as np
import pyesg

from ..whole_curves import TENORS
from . import models
from .timing import race


def run(quick: bool) -> None:
    paths, years, rounds = (20, 1, 1) if quick else (2000, 30, 5)
    floored = models.factors()

    def ours(model: object, quotes: str) -> object:
        return lambda: model.simulate(jax.random.key(0), paths=paths, years=years, tenors=TENORS, quotes=quotes).yields

    def academy() -> np.ndarray:
        return pyesg.AcademyRateModel().scenarios(1 / 12, paths, 12 * years, random_state=0)

    works = {"no floor, zero rates": ours(floored.model, "zero")}
    if not quick:
        works |= {"no floor, par yields": ours(floored.model, "par"), "a floor, par yields": ours(floored, "par")}
    race(f"{paths:,} paths of {12 * years} months by ten tenors", works, {"pyesg": academy}, rounds)
