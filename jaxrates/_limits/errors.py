"""Monte Carlo errors. Paths that are not independent are taken in groups that are."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from .._engines.paths.scenarios import Scenarios
from .._numerics.sobol import SCRAMBLES

_GROUPS = 256


class Estimate(NamedTuple):
    """`error` is one standard error. `exact` is the model's own value, where it has one."""

    value: float
    error: float
    exact: float | None = None


class Measured(NamedTuple):
    """Numbers or arrays, where `error` is one standard error."""

    value: Any
    error: Any

    def __str__(self) -> str:
        return f"{self.value:.6g} ± {self.error:.2g}" if np.ndim(self.value) == 0 else f"{self.value} ± {self.error}"


class Sample(NamedTuple):
    """The paths of a set. Its methods take a value for each."""

    numbers: Int[np.ndarray, " paths"]
    sampling: str

    def groups(self) -> tuple[Int[np.ndarray, " paths"], int]:
        """Each path's, and their number."""
        count = SCRAMBLES if self.sampling == "sobol" else _GROUPS
        return self.numbers // (2 if self.sampling == "antithetic" else 1) % count, count

    def mean(self, values: Float[np.ndarray, " paths"]) -> Estimate:
        if self.sampling == "random":
            return Estimate(float(values.mean()), float(values.std() / math.sqrt(max(len(values) - 1, 1))))
        groups = self.groups()[0]
        return Estimate(*map(float, pooled(np.bincount(groups, values), np.bincount(groups))[:2]))

    def share(self, happens: np.ndarray) -> Estimate:
        if self.sampling != "random" and 0 < happens.sum() < len(happens):
            return self.mean(1.0 * happens)
        # Half a case either way keeps an error on what was never seen.
        softened = (happens.sum() + 0.5) / (len(happens) + 1)
        return Estimate(float(happens.mean()), math.sqrt(softened * (1 - softened) / len(happens)))

    def percentile(self, values: Float[np.ndarray, " paths"], percent: float) -> Estimate:
        """Its error is that of the share below it, times the slope of the order statistics around it."""
        probability = percent / 100
        usual = math.sqrt(probability * (1 - probability) / len(values))
        low, middle, high = np.quantile(
            values, np.clip([probability - 2 * usual, probability, probability + 2 * usual], 0, 1)
        )
        gain = 1 if self.sampling == "random" else self.share(values <= middle).error / usual
        return Estimate(float(middle), float(high - low) / 4 * gain)


def paths_for(percent: float) -> int:
    """The fewest that tell a percentile. With fewer, its two standard errors reach beyond the most extreme path."""
    tail = min(percent, 100 - percent) / 100
    return math.ceil(4 * (1 - tail) / tail - 1e-9)


def pooled(sums: Float[np.ndarray, "groups ..."], counts: Int[np.ndarray, " groups"]) -> tuple[Any, Any, int]:
    """The mean, its error, and that error's degrees of freedom."""
    mean, freedom = sums.sum(0) / counts.sum(), max(np.count_nonzero(counts) - 1, 1)
    squares = ((sums - np.multiply.outer(counts, mean)) ** 2).sum(0)
    return mean, np.sqrt(squares * (1 + 1 / freedom)) / counts.sum(), int(freedom)


def in_blocks(scenarios: Scenarios | Iterable[Scenarios]) -> tuple[Scenarios, Iterator[Scenarios]]:
    """The first block, and all of them, checked to be of one set."""
    rest = iter([scenarios] if isinstance(scenarios, Scenarios) else scenarios)
    head = next(rest, None)
    if head is not None and not isinstance(head, Scenarios):
        raise TypeError(
            f"This takes Scenarios or their blocks, not {type(head).__name__}. Simulate or read a set first."
        )
    if head is None or len(head.times) < 2:
        raise ValueError("There are no scenarios, or they have no step. Simulate at least one.")

    def blocks() -> Iterator[Scenarios]:
        yield head
        for block in rest:
            if not np.array_equal(block.times, head.times) or (block.tenors, block.measure) != (
                head.tenors,
                head.measure,
            ):
                raise ValueError("The blocks differ in their dates, tenors or measure. Pass those of one simulation.")
            yield block

    return head, blocks()
