"""A model that starts on a day's quotes, and whose miss of them fades."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._core.arguments import Condition, Floats, Scalar, as_floats, on_host, positive_number
from .._engines.node import Node
from .._engines.paths.run import Records, Run
from .._engines.system import Sampler, System
from .._engines.values.formula import Quotes
from .._market.curve import Curve
from .._numerics.draws import Draws
from .._numerics.special import Time, ratio
from .built_in import AbstractBuiltIn, with_fields
from .fitted_to_curve import FittedToCurve


class StartedFrom(AbstractBuiltIn):
    """What `start_from` returns. It is `model`, with its miss of `curve` added at first, and gone in `fade` years."""

    model: AbstractBuiltIn
    curve: Curve
    fade: float = eqx.field(static=True)

    def __init__(self, *, model: AbstractBuiltIn, curve: Curve, fade: float) -> None:
        self.model, self.curve, self.fade = model, curve, positive_number("`fade`", fade)

    def _check_structure(self) -> None:
        is_plain = isinstance(self.model, AbstractBuiltIn) and without_curve(self.model) is self.model
        if not is_plain or not isinstance(self.curve, Curve):
            raise TypeError("StartedFrom takes a model that has no curve of its own, and a Curve. Use start_from.")
        self.model._check_structure()
        self.model._check_standalone()

    def _conditions(self) -> Iterator[Condition]:
        time = on_host(self.model._system().node.time)
        yield (
            (time == 0) | (time >= self.fade - 1e-6),
            f"For {self.fade:g} years a path's curves also depend on how it began. Go on from a later node.",
        )

    def _system(self) -> System:
        inner = self.model._system()
        fields: dict[str, Any] = vars(inner) | {"name": "A model that starts from quotes"}
        return _Fading(**fields, inner=inner, curve=self.curve, fade=self.fade)

    def _at(self, node: Node) -> Self:
        return with_fields(self, model=self.model._at(node))


def without_curve(model: Any) -> Any:
    """The model inside any that ties it to one day's curve."""
    return without_curve(model.model) if isinstance(model, FittedToCurve | StartedFrom) else model


class _Miss(NamedTuple):
    """Of the zero rates at some maturities, on the first date."""

    own: Floats
    quoted: Floats
    floor: Scalar | float | None

    def added(self, rates: Floats, share: Floats) -> Floats:
        """Near the floor, it takes no more than half of a rate's height, or than it took on the first date."""
        moved = rates + share * (self.quoted - self.own)
        if self.floor is None:
            return moved
        kept, lowest = self._near_floor(share)
        return jnp.where(share > 0, jnp.maximum(moved, lowest + kept * (rates - self.floor)), rates)

    def removed(self, rates: Floats, share: Floats) -> Floats:
        moved = rates - share * (self.quoted - self.own)
        if self.floor is None:
            return moved
        kept, lowest = self._near_floor(share)
        return jnp.minimum(moved, self.floor + ratio(rates - lowest, kept, jnp.where(rates < lowest, -1.0, 1.0)))

    def _near_floor(self, share: Floats) -> tuple[Floats, Floats]:
        assert self.floor is not None
        height, quoted = self.own - self.floor, self.quoted - self.floor
        is_halved = 2 * quoted < height
        kept = jnp.where(is_halved, jnp.maximum(quoted, 0) / jnp.where(is_halved & (quoted > 0), height, 1), 0.5)
        return kept, self.floor + share * jnp.minimum(quoted, 0)


class _Fading(System):
    inner: System = eqx.field(kw_only=True)
    curve: Curve = eqx.field(kw_only=True)
    fade: float = eqx.field(static=True, kw_only=True)

    @property
    def is_free_of_arbitrage(self) -> bool:
        return False

    def rate_today(self) -> Scalar:
        return self._of_rate().added(self.inner.rate_today(), self._share(0.0))

    def log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        if not risk_neutral:
            self.solve()
        own = self.inner.log_discount(maturity, order, True)
        return jnp.where(self._share(0.0) > 0, -maturity * self.curve.zero_rate(maturity), own)

    def cdf(self, t: Time, rate: Floats) -> Floats:
        return self.inner.cdf(t, self._of_rate().removed(rate, self._share(t)))

    def quantile(self, t: Time, probability: Floats) -> Floats:
        return self._of_rate().added(self.inner.quantile(t, probability), self._share(t))

    def regime_probabilities(self, t: Time) -> Floats:
        return self.inner.regime_probabilities(t)

    def solve(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError(
            f"{self.name} does not give moments, option prices or a likelihood. Ask its `.model`, from which it "
            f"differs for {self.fade:g} years."
        )

    filter = state_space = forward_rate = solve

    def prepare(self, run: Run) -> Any:
        if run.risk_neutral:
            raise ValueError(
                f"{self.name} has no risk-neutral paths, since a miss that fades is not free of arbitrage. For "
                "prices, put the model in a FittedToCurve."
            )
        inner = _of_zero_rates(run)
        quoted = self.curve.zero_rate(np.array([0, *inner.tenors]))
        return _Paths(self.inner.prepare(inner), quoted, self._share(run.times[run.times < self.fade]))

    def _share(self, t: Any) -> Floats:
        return jnp.maximum(1 - (self.node.time + as_floats("t", t)) / self.fade, 0)

    def _of_rate(self) -> _Miss:
        return _Miss(self.inner.rate_today(), self.curve.zero_rate(0), self.process.lowest_yield())


class _Paths(NamedTuple):
    inner: Sampler
    quoted: Floats
    """The short rate, and the zero rates that the run needs."""
    shares: Floats
    """Of the miss, on the dates before it has gone."""

    def sample(self, run: Run, draws: Draws) -> Records:
        records, dates = self.inner.sample(_of_zero_rates(run), draws), len(self.shares)
        rates = [records["rates"][..., None], *([records.pop("yields")] if "yields" in records else [])]
        early = jnp.concatenate([part[:dates] for part in rates], -1)
        # Each path has its own miss, since its first curve may depend on its regime.
        miss = _Miss(early[0], self.quoted, self.inner.process.lowest_yield())
        moved = miss.added(early, self.shares[:, None, None])
        records["rates"] = records["rates"].at[:dates].set(moved[..., 0])
        if "discount" in run.record:
            bill = 1 + _of_zero_rates(run).tenors.index(run.dt)
            gains = jnp.pad((moved - early)[..., bill], [(0, run.steps + 1 - dates), (0, 0)])
            records["discount"] *= run.discount(run.dt * gains[:-1])
        if run.tenors:
            quotes = Quotes(run.tenors, run.quotes)
            zeros = rates[1].at[:dates].set(moved[..., 1:])[..., : len(quotes.maturities)]
            records["yields"] = quotes.of(-zeros * quotes.maturities.astype(zeros.dtype))
        return records


def _of_zero_rates(run: Run) -> Run:
    """With those from which its yields and its bill follow."""
    needed = Quotes(run.tenors, run.quotes).maturities.tolist() if run.tenors else []
    needed += [run.dt] * ("discount" in run.record and run.dt not in needed)
    record = run.record | {"yields"} if needed else run.record
    return dataclasses.replace(run, tenors=tuple(needed), quotes="zero", record=record)
