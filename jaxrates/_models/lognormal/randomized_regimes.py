"""The lognormal model whose level is redrawn at random times."""

from collections.abc import Iterator
from typing import Self

import equinox as eqx
import numpy as np

from ..._core.arguments import Condition, Floats, Numbers, Scalar, as_floats, as_resolution, on_host, show
from ..._core.domains import NON_NEGATIVE, POSITIVE, RATE, Domain
from ..._core.parameters import Choice, require_scalars, within
from ..._engines.node import AGE_LAWS, AgeSample, Node
from ..._engines.system import System
from ..._laws.base import DURATION_DOMAINS, AbstractDuration, AbstractLevel, shape_of
from ..._laws.durations import Schedule
from ..._laws.waits import OLDEST, UNREACHED, log_survival
from ..._numerics.compiling import at_once
from ..._numerics.special import ratio
from ..built_in import as_time, with_fields
from .base import COMPENSATIONS, AbstractLognormal, choice_or_number
from .chains import KnownDates, RandomDates
from .moments import RandomLevelExpectations
from .random_level import RandomLevelProcess


class RandomizedRegimes(AbstractLognormal):
    """A lognormal rate that reverts to a level which is redrawn at random times (Bridgeman 2006, 2008).

        d ln r = [speed (ln L(t) − ln r) + D(t)] dt + sigma dW

    With "exact" compensation, E r(t) = r0^(q^t) · level^(w − q^t) · (E L)^(1 − w), where q = exp(−speed) and w = E
    q^((t − first switch)⁺). So the mean of `new_level` is the long-run mean. Moments and the distribution come from a
    renewal equation, and prices from finite differences. In a simulation, `regimes` counts the switches so far, and
    `states` is the level.

    **Arguments:**

    - `level`: today's L, as a decimal rate.
    - `new_level`: the law of each later L + `shift`, such as `LogUniform` or `LogNormal`.
    - `duration`: the law of the waits between switches, such as `Gamma`, or a `Schedule`.
    - `first_switch`: the first wait: "equilibrium" for that from a random moment (2008), "uniform" for a uniform
        fraction of one draw (2006), or the age of today's regime in years.
    - `r0`, `speed`, `sigma`, `compensation`, `shift`, `risk_premium`: as for `MeanRevertingLognormal`.
    - `resolution`: a whole number that refines the grids.
    - `time`, `origin`: `at` sets them to the years on the model's clock and the node at which that started, since exact
        compensation is that of the model from there.
    - `level_spread`, `age_spread`: a filter sets them. `level` and `first_switch` are then means, and these hold
        equally likely multiples of `level` + `shift` and of that age.

    **Raises:** `ValueError` unless each rate plus `shift` is above zero.

    **Example:**

    >>> import math, jaxrates as jxr
    >>> laws = {"new_level": jxr.LogUniform(mean=0.06, log_std=0.4), "duration": jxr.Gamma(shape=2, scale=10)}
    >>> model = jxr.RandomizedRegimes(r0=0.03, speed=0.2, level=0.03, sigma=0.13, **laws)
    >>> print(f"{model.rate_moment(math.inf):.3f}")
    0.060
    """

    level: Scalar = within(RATE)
    new_level: AbstractLevel = eqx.field(kw_only=True)
    duration: AbstractDuration | Schedule = eqx.field(kw_only=True)
    first_switch: Choice | Scalar = within(NON_NEGATIVE.but(free=False))
    origin: Node | None = eqx.field(default=None, kw_only=True)
    level_spread: Floats | None = within(POSITIVE.but(free=False), default=None, kw_only=True)
    age_spread: Floats | None = within(NON_NEGATIVE.but(free=False), default=None, kw_only=True)

    def __init__(
        self,
        *,
        r0: Numbers,
        speed: Numbers,
        level: Numbers,
        sigma: Numbers,
        new_level: AbstractLevel,
        duration: AbstractDuration | Schedule,
        first_switch: str | Numbers = "equilibrium",
        compensation: str | Numbers = "exact",
        shift: Numbers = 0.0,
        risk_premium: Numbers = 0.0,
        resolution: int = 1,
        time: Numbers | None = None,
        origin: Node | None = None,
        level_spread: Numbers | None = None,
        age_spread: Numbers | None = None,
    ) -> None:
        self._set_floats(r0=r0, speed=speed, level=level, sigma=sigma, shift=shift, risk_premium=risk_premium)
        self.compensation = choice_or_number("compensation", compensation, COMPENSATIONS)
        self.new_level = new_level
        self.duration = duration
        self.first_switch = choice_or_number("first_switch", first_switch, AGE_LAWS)
        self.resolution = as_resolution(resolution)
        self.time, self.origin = as_time(time), origin
        self.level_spread = None if level_spread is None else as_floats("level_spread", level_spread)
        self.age_spread = None if age_spread is None else as_floats("age_spread", age_spread)

    def _check_structure(self) -> None:
        if not isinstance(self.new_level, AbstractLevel):
            raise TypeError(f"new_level must be a level law, such as LogUniform, not {self.new_level!r}.")
        if not isinstance(self.duration, AbstractDuration | Schedule):
            raise TypeError(f"duration must be a duration law, such as Gamma, or a Schedule, not {self.duration!r}.")
        if not isinstance(self.origin, Node | None) or (self.origin is None) != (self.time is None):
            raise TypeError("RandomizedRegimes takes time and origin together. Use model.at(node) to set them.")
        require_scalars(self, besides=("new_level.", "duration.", "origin.", "level_spread", "age_spread"))
        axes = {None if spread is None else spread.ndim for spread in (self.level_spread, self.age_spread)}
        if axes != {None} and (axes != {1} or isinstance(self.first_switch, str)):
            raise ValueError("level_spread and age_spread go together, as two lists, with an age for first_switch.")
        for name, law in (("new_level", self.new_level), ("duration", self._random_duration())):
            if law is not None and (shape := shape_of(law)):
                raise ValueError(f"RandomizedRegimes: {name} must be one law, but its parameters have shape {shape}.")
        if self._random_duration() is None and not _is(self.first_switch, "equilibrium"):
            raise ValueError("A Schedule already fixes the first switch: leave out first_switch.")

    def _domains(self) -> dict[str, Domain]:
        return super()._domains() | DURATION_DOMAINS | {"new_level.mean": RATE.but(lower=0.0, includes_lower=False)}

    def _conditions(self) -> Iterator[Condition]:
        if not isinstance(self.first_switch, str) and (law := self._random_duration()) is not None:
            reached = on_host(at_once(log_survival, law, self.first_switch)) > OLDEST
            yield reached, f"first_switch={show(self.first_switch)} {UNREACHED}"

    def _known_levels(self) -> Floats:
        return self.level

    def _random_duration(self) -> AbstractDuration | None:
        return None if isinstance(self.duration, Schedule) else self.duration

    def _system(self) -> System:
        time, age, regime = on_host(self._clock()), self.first_switch, [1.0]
        if isinstance(self.duration, Schedule):
            chain, dates = KnownDates(self.duration.times), on_host(self.duration.times)
            age = abs(time - (dates * (dates * (1 - 8 * np.finfo(dates.dtype).eps) <= time)).max())
        else:
            uniform = _is(age if self.origin is None else self.origin.age, "uniform")
            chain = RandomDates.of(self.duration, uniform)
            # The first sojourn is the one that is as old as the clock.
            is_first = 1.0 * (isinstance(age, str) or on_host(age) >= time)
            regime = [is_first, 1 - is_first] if uniform else regime
        if self.level_spread is not None:
            level, shift = on_host(self.level), on_host(self.shift)
            ages = on_host(self.age_spread)[:, None] * on_host(self.first_switch)
            age = AgeSample(ages, on_host(self.level_spread) * (level + shift) - shift)
        node = Node(time=time, factors=[on_host(self.r0), on_host(self.level)], regime=regime, age=age)
        process = RandomLevelProcess(self, chain, node if self.origin is None else self.origin, node)
        return System(process, chain, node, type(self).__name__, self.resolution, RandomLevelExpectations)

    def _at(self, node: Node) -> Self:
        (rate, level), age = on_host(node.factors), self.first_switch if self._random_duration() is None else node.age
        spreads: dict[str, Floats | None] = {"level_spread": None, "age_spread": None}
        if isinstance(age, AgeSample) and age.levels is not None:
            spreads["level_spread"] = (age.levels + self.shift) / (level + self.shift)
            spreads["age_spread"], age = ratio(age.ages[:, 0], age.ages.mean(), 1.0), age.ages.mean()
        elif isinstance(age, AgeSample) or np.ndim(age):
            raise ValueError("RandomizedRegimes needs the node's age as one number, or as the name of its law.")
        origin = self._system().node if self.origin is None else self.origin
        return with_fields(self, r0=rate, level=level, first_switch=age, time=node.time, origin=origin, **spreads)


def _is(value: object, choice: str) -> bool:
    return isinstance(value, str) and value == choice
