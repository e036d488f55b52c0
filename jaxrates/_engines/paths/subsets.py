"""The choice of representative scenarios, by the measure of the American Academy of Actuaries."""

import numpy as np
from jaxtyping import Float, Int

from ..._core.arguments import whole_number


def significance(yields: Float[np.ndarray, "paths dates"], dt: float) -> Float[np.ndarray, " paths"]:
    """The root of the sum over months of Π (1 + i / 2)^(−1/3), for the 20-year yield i of each month so far."""
    return np.sqrt(((1 + yields[:, 1:] / 2) ** (-4 * dt)).cumprod(1).sum(1))


def representatives(measures: Float[np.ndarray, " paths"], size: int) -> Int[np.ndarray, " size"]:
    """The position of the middle path in each of so many equal strata, from the highest measure down."""
    paths, size = len(measures), whole_number("size", size, least=1)
    if size > paths:
        raise ValueError(f"size is {size:,}, but the set has only {paths:,} scenarios. Ask for fewer.")
    ranks = np.arange(paths // size // 2, paths, paths // size)
    # Whole strata are the Academy's own rule. Where there are none, they have fractional ends.
    return np.argsort(-measures)[ranks if len(ranks) == size else (2 * np.arange(size) + 1) * paths // (2 * size)]
