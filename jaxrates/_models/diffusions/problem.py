"""What a model gives the finite-difference solver, and what can be wrong with it."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._core.arguments import Floats, Scalar, Validity, is_traced
from ..._numerics.axes import Timeline
from ..._numerics.finite_differences import Flow
from ..._numerics.grids import Count
from ..._numerics.reach import EXPLODES, FINE, NOT_A_NUMBER, Reach

FAR = 1e5
"""The years after which a process counts as being in its long run."""


class Scope(NamedTuple):
    """What a grid is for."""

    horizon: Scalar
    share: Scalar
    power: int = 0
    """The highest power of the rate that is asked for."""
    discounted: bool = False
    risk_neutral: bool = False
    long_run: bool = False
    """Whether time starts in the long run."""
    sharp: bool = False
    """Whether the distribution is asked for."""

    def sample_times(self) -> Float[Array, " times"]:
        fractions = jnp.array([0, 0.02, 0.1, 0.25, 0.4, 0.6, 0.8, 0.99])
        return FAR * fractions**4 if self.long_run else self.horizon * fractions

    def limits(self) -> dict[str, Any]:
        """The arguments of `reach` that follow from this."""
        known = {name: getattr(self, name) for name in ("share", "power", "discounted", "long_run", "sharp")}
        return known | {"horizon": jnp.asarray(FAR) if self.long_run else self.horizon}


class Fault(NamedTuple):
    kind: Int[Array, ""]
    time: Scalar
    point: Scalar

    @classmethod
    def of(cls, reach: Reach, times: Float[Array, " times"]) -> "Fault":
        """For cases that run through `times` fastest."""
        return cls(reach.fault, times[reach.case % len(times)], reach.where)

    def then(self, other: "Fault") -> "Fault":
        return Fault(*(jnp.where(self.kind != FINE, own, theirs) for own, theirs in zip(self, other, strict=True)))

    def require_none(self) -> Validity:
        if is_traced(self):
            return self.kind == FINE
        kind, time, point = (np.asarray(part).item() for part in self)
        if kind == NOT_A_NUMBER:
            place = "" if np.isnan(point) else f" and the value {point:.3g}, which the process can reach"
            raise ValueError(
                f"The drift or the volatility is NaN or infinite near time {time:.3g}{place}. Define both there, or "
                "pass lower to keep the process above a level."
            )
        if kind == EXPLODES:
            raise ValueError(
                "The process explodes: its drift can carry it beyond all bounds. Weaken the drift far from the "
                "start, or ask about an earlier time."
            )
        if kind != FINE:
            raise ValueError("The rate has no long run, since nothing pulls it back. Ask about a finite time t.")
        return True


class Survey(NamedTuple):
    reaches: tuple[Reach, ...]
    """One for each factor."""
    fault: Fault
    is_certain: Bool[Array, ""]


class AbstractGridProblem(eqx.Module):
    _cells: ClassVar[tuple[int, int]]
    """In space and in time, on the coarser of the two grids that are extrapolated."""
    _time_scale: ClassVar[float] = 1.0
    _refinements: ClassVar[tuple[float, ...]] = (1, 2, 4, 8)

    @abc.abstractmethod
    def _fineness(self) -> int: ...

    @abc.abstractmethod
    def _rate_today(self) -> Scalar: ...

    @abc.abstractmethod
    def _survey(self, scope: Scope) -> Survey: ...

    @abc.abstractmethod
    def _flow(
        self, scope: Scope, survey: Survey, space: Count, time: Count, dates: Floats, loss: tuple[Any, Any]
    ) -> tuple[Flow, Float[Array, " nodes"]]:
        """The flow and the rate at each node. For `loss` = (n, c), mass is discounted at n (r − c)."""


def settled(flow: Flow, count: Count) -> Flow:
    """The flow once it has run for very long. A coarse grid stops earlier, which checks the limit."""
    end = FAR * count.share**4
    dates = Timeline(jnp.stack([0, end]), 0.1, count).dates
    masses = flow.march(dates, lambda masses: masses)[-1]
    masses /= masses.sum()
    return Flow(masses, masses, lambda state, index, t, length: flow.advance(state, index, end + t, length))
