"""The lognormal model with a known level."""

from typing import Self

from ..._core.arguments import Floats, Numbers, Scalar, as_floats, as_resolution, on_host
from ..._core.domains import RATE
from ..._core.parameters import require_scalars, within
from ..._engines.node import Node
from ..._engines.system import System
from ..._laws.steps import Steps
from ..built_in import as_time, with_fields
from .base import COMPENSATIONS, AbstractLognormal, choice_or_number
from .chains import FixedLevel
from .moments import LognormalExpectations
from .process import LognormalProcess


class MeanRevertingLognormal(AbstractLognormal):
    """A positive rate whose logarithm reverts to a known level (Bridgeman 2006, sections 2.1 to 2.4).

        d ln r = [speed (ln level − ln r) + D(t)] dt + sigma dW

    Prices come from finite differences, and all else is exact.

    **Arguments:**

    - `r0`, `level`: decimal rates. `level` may be a `Steps`.
    - `speed`: per year. At zero, this is the unconstrained lognormal model.
    - `sigma`: per square root of a year.
    - `compensation`: it sets D. "exact" makes E r(t) = r0^q · level^(1 − q), with q = exp(−speed · t), so that `level`
        is the long-run mean. "none" is D = 0, the model of Black and Karasinski (1991). A number is a constant D.
    - `shift`: a decimal rate. The equation then holds for r + shift and level + shift.
    - `risk_premium`: prices and risk-neutral paths add `risk_premium` · sigma to the drift of ln r.
    - `resolution`: a whole number that refines the grid of prices.
    - `time`: the years on its clock, which `at` sets.

    **Raises:** `ValueError` unless each rate plus `shift` is above zero.

    **Example:**

    >>> import math, jaxrates as jxr
    >>> model = jxr.MeanRevertingLognormal(r0=0.03, speed=0.2, level=0.05, sigma=0.2)
    >>> print(model.rate_moment([0, 5, math.inf]).round(4))
    [0.03   0.0414 0.05  ]
    """

    level: Scalar | Steps = within(RATE)

    def __init__(
        self,
        *,
        r0: Numbers,
        speed: Numbers,
        level: Numbers | Steps,
        sigma: Numbers,
        compensation: str | Numbers = "exact",
        shift: Numbers = 0.0,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
        time: Numbers | None = None,
    ) -> None:
        self._set_floats(r0=r0, speed=speed, sigma=sigma, shift=shift, risk_premium=risk_premium)
        self.compensation = choice_or_number("compensation", compensation, COMPENSATIONS)
        self.level = level if isinstance(level, Steps) else as_floats("level", level)
        self.resolution = as_resolution(resolution)
        self.time = as_time(time)

    def _check_structure(self) -> None:
        require_scalars(self, besides=("level.",))
        if self._known_levels().ndim != 1:
            raise ValueError("MeanRevertingLognormal: level.values must be a flat list of rates.")

    def _known_levels(self) -> Floats:
        return self.level.values if isinstance(self.level, Steps) else on_host(self.level)[None]

    def _system(self) -> System:
        node = Node(time=self._clock(), factors=on_host(self.r0)[None], age=self._clock())
        name = type(self).__name__
        return System(LognormalProcess(self), FixedLevel(), node, name, self.resolution, LognormalExpectations)

    def _at(self, node: Node) -> Self:
        return with_fields(self, r0=on_host(node.factors)[0], time=node.time)
