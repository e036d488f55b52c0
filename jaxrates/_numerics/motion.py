"""What a diffusion tells about one period. The plain models and `SemiMarkov` both build on it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from .._core.arguments import Floats
from .draws import Draws
from .special import Time


class Affine(NamedTuple):
    """A function of the rate at the start of the period."""

    constant: Floats
    slope: Floats

    def at(self, rate: Floats) -> Floats:
        return self.constant + self.slope * rate


class Stepper(Protocol):
    """A period lasts `length` years from the time `start`, which matters if coefficients depend on time."""

    def noise(self, draws: Draws, stream: int, count: int, start: Any, integrate: bool) -> tuple[Floats, ...]:
        """The random numbers of `count` periods, from up to `STREAMS` streams. They serve any parameters."""
        ...

    def advance(self, start: Floats, length: Floats, rate: Floats, noise: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """A draw of the rate at the end and, if the noise includes its part, of ∫ r."""
        ...


class Motion(Stepper, Protocol):
    """An affine diffusion, which has transforms too."""

    def laplace(self, start: Floats, length: Floats, on_rate: Floats | float, on_integral: Floats | float) -> Affine:
        """−ln E exp(−on_rate · r − on_integral · ∫ r)."""
        ...

    def cumulants(self, start: Time, length: Time, order: int) -> list[Affine]:
        """Of the rate at the end, from the mean up."""
        ...

    def log_density(self, length: Floats, before: Floats, after: Floats) -> Floats:
        """Of the rate at the end of a period from time zero."""
        ...

    def integral_moments(self, start: Floats, length: Floats) -> tuple[Affine, Affine, Affine]:
        """The mean of ∫ r, its variance, and its covariance with the rate at the end."""
        ...


STREAMS = 8


def raw_moments(cumulants: Sequence[Any], one: Any, times: Callable[[Any, Any], Any]) -> list[Any]:
    """Moments from order zero up, where `times(cumulant, moment)` is their product."""
    moments = [one]
    for order in range(1, len(cumulants) + 1):
        terms = [
            float(math.comb(order - 1, n - 1)) * times(cumulants[n - 1], moments[order - n])
            for n in range(1, order + 1)
        ]
        moments.append(sum(terms[1:], terms[0]))
    return moments
