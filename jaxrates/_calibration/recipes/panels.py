"""What the fits to every curve of a panel share: their options, their assumed long run, and their tuning."""

import abc
import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ..._core.arguments import whole_number
from ..._core.parameters import parameters
from ..._engines.node import AgeSample
from ..._laws.durations import law_by_name
from ..._market.curve import Curve
from ..._market.panel import Panel
from ..._market.tenors import as_years, tenor_label
from ..._models.base import AbstractModel
from ..._models.built_in import starting_from
from ..fit import Fit
from ..losses.base import AbstractLoss
from ..losses.likelihood import LikelihoodLoss, anchored, anchored_yield
from .stages import UNTUNED, Recipe

_DATES_A_FACTOR = 12
HELD, _LOOSE = 2e-4, 0.01
"""Errors of the long-run yield. A history says so little of it that the first fixes it."""


@dataclasses.dataclass(frozen=True)
class PanelFit(Recipe):
    panel: Panel
    given_curve: Curve | None = None
    _: dataclasses.KW_ONLY
    factors: int = 3
    regimes: int = 2
    floor: float | str | None = "auto"
    long_run: tuple[float | str, float] | str | None = None
    half_life: float | None = None
    durations: str = "exponential"

    _SOURCES: ClassVar[tuple[str, str]]
    """Of the long run and the half-life, where they are not given."""

    @classmethod
    def of(cls, name: str, data: Sequence[Any], options: dict[str, Any]) -> Self:
        panels, curves = ([part for part in data if isinstance(part, kind)] for kind in (Panel, Curve))
        if len(panels) != 1 or len(data) > 1 + len(curves[:1]):
            kinds = " and ".join(type(part).__name__ for part in data) or "nothing"
            raise TypeError(f"The model {name} is fitted to a Panel, as from table.panel(), not to {kinds}.")
        if curves and not options.get("reprice"):
            raise ValueError(
                f"The model {name} takes a curve only to start from it. Add `reprice`, or leave the curve out."
            )
        given = {
            option: value for option, value in options.items() if not (option == "match" and value == "likelihood")
        }
        return cls.with_options(f"the model {name}", given, *panels, *curves)

    def __post_init__(self) -> None:
        count, is_quoted = whole_number("`factors`", self.factors, least=1, most=10), ~np.isnan(self.panel.yields)
        whole_number("`regimes`", self.regimes, least=1, most=10)
        law_by_name(self.durations)
        if (tenors := is_quoted.sum(1).max()) <= count:
            fewer = f", or set `factors` to {tenors - 1}" * int(tenors > 1)
            raise ValueError(
                f"{count} factors need curves of at least {count + 1} tenors, and these have {tenors}. Read more "
                f"tenors{fewer}."
            )
        dates, needed = (is_quoted.sum(1) > count).sum(), _DATES_A_FACTOR * (count + self.regimes - 1)
        if dates < needed:
            raise ValueError(
                f"{count} factors under {self.regimes} regime{'s' * (self.regimes > 1)} need at least {needed} curves "
                f"of {count + 1} tenors or more, and there are {dates}. Use more dates, or lower "
                "`factors` or `regimes`."
            )

    def curve(self) -> Curve:
        return self.panel.curve(interpolation="smooth") if self.given_curve is None else self.given_curve

    def at_today(self, model: Any) -> Any:
        return self.loss().at_last_date(model)

    def fit(self) -> Fit:
        fit = super().fit()
        is_tuned = bool(self.limits) and UNTUNED not in fit._last_notes
        notes = *self._assumptions(fit.model if is_tuned else None), *self._about_floor(fit.model)
        model = in_likeliest_regime(fit.model) if self.reprice else fit.model
        return dataclasses.replace(fit, model=model, _last_notes=(*fit._last_notes, *notes))

    def tuned(self, fit: Fit, limits: AbstractLoss, also_free: Iterable[str] = ()) -> Fit:
        """Limits say more of the long run than history does, so they may move what was only assumed."""
        assert fit._search is not None
        bounds: dict[str, Any] = dict(fit._search.bounds)
        if self.half_life is None:
            lowest, highest = bounds[path := self._speeds()]
            bounds[path] = lowest / 2, np.append(highest[:-1], 2 * highest[-1])
        loss, search = (
            self.loss(_LOOSE if self.long_run is None else HELD),
            dataclasses.replace(fit._search, bounds=bounds),
        )
        return super().tuned(dataclasses.replace(fit, _objective=loss, _search=search), limits, also_free)

    def loss(self, error: float = HELD) -> LikelihoodLoss:
        return anchored(LikelihoodLoss(self.panel, correct_averaging=self.correct_averaging), *self._anchor(), error)

    @abc.abstractmethod
    def _usual_long_run(self) -> tuple[float, float]:
        """A tenor and its yield."""

    @abc.abstractmethod
    def _half_life(self) -> float: ...

    @abc.abstractmethod
    def _about_floor(self, model: Any) -> list[str]: ...

    def _outer(self) -> str:
        return "" if self._floor() is None else "model."

    def _speeds(self) -> str:
        return f"{self._outer()}{'dynamics.' * (self.regimes > 1)}speed"

    def _series(self, tenor: float) -> np.ndarray:
        return (yields := self.panel.yields[:, self._column(tenor)])[~np.isnan(yields)]

    def _column(self, tenor: float) -> int:
        """The nearest of those that are quoted on most dates."""
        shares = (~np.isnan(self.panel.yields)).mean(0)
        return int(np.argmin(abs(self.panel.tenors - min(tenor, 1e3)) + 1e4 * (shares < 0.7 * shares.max())))

    def _anchor(self) -> tuple[float, float]:
        if self.long_run is None:
            return self._usual_long_run()
        try:
            tenor, rate = self.long_run.split("=") if isinstance(self.long_run, str) else self.long_run
            rate = float(rate)
        except (TypeError, ValueError):
            raise ValueError(
                f"`long_run` must look like 20y=0.04, or in Python like (20, 0.04), not {self.long_run!r}."
            ) from None
        if not abs(rate) <= 1:
            raise ValueError(f"`long_run` has a yield of {rate:g}. Rates are decimals: write 0.04 for 4%.")
        if (floor := self._floor()) is not None and rate <= floor:
            raise ValueError(f"`long_run` is {rate:.2%}, but must lie above the floor of {floor:.2%}.")
        return as_years("`long_run`", tenor), rate

    def _floor(self) -> float | None:
        if self.floor == "auto":
            lowest = np.nanmin(self.panel.yields)
            return 0.0 if lowest >= 0 else math.floor(1000 * lowest - 0.5) / 1000
        if self.floor in (None, "none"):
            return None
        try:
            return float(self.floor)  # pyright: ignore[reportArgumentType]
        except ValueError:
            raise ValueError(f"`floor` must be a decimal rate or none, not {self.floor!r}.") from None

    def _assumptions(self, tuned: AbstractModel | None) -> list[str]:
        (tenor, rate), half_life = self._anchor(), self._half_life()
        if tuned is not None:
            speeds = next(parameter.value for parameter in parameters(tuned) if parameter.path == self._speeds())
            rate, half_life = anchored_yield(self.loss(), tuned), round(math.log(2) / float(np.min(speeds)), 1)
        sources = [
            "as given" if given is not None else f"from {'the limits' if tuned else source}; {flag} sets it"
            for given, source, flag in (
                (self.long_run, self._SOURCES[0], "--long-run"),
                (self.half_life, self._SOURCES[1], "--half-life"),
            )
        ]
        return [
            f"History does not fix the long run, so it is assumed. At the factors' long-run mean the "
            f"{tenor_label(tenor)} yield is {rate:.2%} ({sources[0]}). "
            f"The slowest half-life is {half_life:g} years ({sources[1]})."
        ]


def in_likeliest_regime(model: Any) -> Any:
    """So that all paths start from one curve."""
    node = model.node
    age = node.age.ages.mean(0) if isinstance(node.age, AgeSample) else node.age
    regime = np.eye(len(node.regime))[np.argmax(np.asarray(node.regime))]
    return starting_from(model, dataclasses.replace(node, regime=regime, age=age))
