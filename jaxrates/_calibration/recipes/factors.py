"""The fit of Gaussian factors, under regimes and above a floor, to every curve of a panel."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from ..._core.arguments import positive_number, whole_number
from ..._core.parameters import parameters
from ..._engines.node import AgeSample
from ..._laws.durations import law_by_name
from ..._market.curve import Curve
from ..._market.panel import Panel
from ..._market.tenors import as_years, tenor_label
from ..._models.base import AbstractModel
from ..._models.built_in import starting_from
from ..._models.gaussian.factors import GaussianFactors
from ..._models.gaussian.floored import Floored
from ..._models.priors import WithinFactor
from ..._models.semi_markov.model import SemiMarkov
from ..constraints import Bounds, Priors, moved_inside
from ..fit import Fit
from ..losses.base import AbstractLoss
from ..losses.likelihood import LikelihoodLoss, anchored, anchored_yield
from .stages import Recipe, under_regimes

_PRICING_SPEEDS = ((0.8, 0.4), (2.0, 0.15))
"""The starts: the fastest speed, and the slowest but one."""
_DATES_A_FACTOR = 12
_FIRST_STEPS, _STEPS = 12, 200
_MOST_SIGMA = 2.0
"""The most that a regime may multiply a sigma of the fit with one."""
_HELD, _LOOSE = 2e-4, 0.01
"""Errors of the long-run yield. A history says so little of it that the first fixes it."""


@dataclasses.dataclass(frozen=True)
class FactorFit(Recipe):
    panel: Panel
    given_curve: Curve | None = None
    _: dataclasses.KW_ONLY
    factors: int = 3
    regimes: int = 2
    floor: float | str | None = "auto"
    long_run: tuple[float | str, float] | str | None = None
    half_life: float | None = None
    durations: str = "exponential"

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

    def stages(self) -> Fit:
        loss, steps = self.loss(), _FIRST_STEPS if self.regimes > 1 else _STEPS
        fits = self.from_each(
            "Fitting one regime, from several starts",
            [self._plain(*speeds) for speeds in _PRICING_SPEEDS],
            lambda start: self._from(start, loss, {}, {}, steps),
        )
        best = min(fits, key=lambda fit: fit.loss)
        if self.regimes == 1:
            return best
        self.progress(f"Fitting {self.regimes} regimes", 0, 1)
        return self._with_regimes(getattr(best.model, "model", best.model), loss)

    def curve(self) -> Curve:
        return self.panel.curve(interpolation="smooth") if self.given_curve is None else self.given_curve

    def at_today(self, model: Any) -> Any:
        return self.loss().at_last_date(model)

    def fit(self) -> Fit:
        fit = super().fit()
        notes = self._assumptions(fit.model if self.limits else None)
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
            self.loss(_LOOSE if self.long_run is None else _HELD),
            dataclasses.replace(fit._search, bounds=bounds),
        )
        return super().tuned(dataclasses.replace(fit, _objective=loss, _search=search), limits, also_free)

    def start(self) -> AbstractModel:
        plain = self._plain(*_PRICING_SPEEDS[0])
        return self._inside(plain if self.regimes == 1 else self._under_regimes(plain), {})[0]

    def loss(self, error: float = _HELD) -> LikelihoodLoss:
        return anchored(LikelihoodLoss(self.panel, correct_averaging=self.correct_averaging), *self._anchor(), error)

    def _with_regimes(self, plain: GaussianFactors, loss: LikelihoodLoss) -> Fit:
        # Beneath the floor a shock is all but unseen. Left free, one regime becomes those years, with an absurd sigma.
        bounds = {"dynamics.sigma": (1e-4, _MOST_SIGMA * np.asarray(plain.sigma)), "duration": (0.1, 100)}
        priors = {"duration.mean" if self.durations == "exponential" else "duration.scale": WithinFactor(1.5, 1.3)}
        priors |= {} if self.durations == "exponential" else {"duration.shape": WithinFactor(1, 1.5)}
        return self._from(self._under_regimes(plain), loss, bounds, {} if self.priors is False else priors, _STEPS)

    def _from(self, model: Any, loss: LikelihoodLoss, bounds: Bounds, priors: Priors, steps: int) -> Fit:
        start, bounds = self._inside(model, bounds)
        priors = {self._outer() + path: prior for path, prior in priors.items()}
        priors |= self.priors if self._is_whole(model) and not isinstance(self.priors, bool) else {}
        recipe = dataclasses.replace(self, starts=1) if isinstance(model, SemiMarkov) else self
        return recipe.search(start, loss, bounds, steps, priors=priors)

    def _inside(self, model: Any, bounds: Bounds) -> tuple[AbstractModel, Bounds]:
        """The model under its floor, and all its bounds."""
        floor, slowest, inner = (
            self._floor(),
            math.log(2) / self._half_life(),
            "dynamics." * isinstance(model, SemiMarkov),
        )
        # Equal ends hold the last speed.
        speeds = (slowest, [*[10.0] * (self.factors - 1), slowest * (1 + 1e-9 * (self.factors == 1))])
        usual = {f"{inner}speed": speeds, f"{inner}pricing_speed": (0.0025, 10), f"{inner}sigma": (1e-4, 0.3)}
        bounds = {self._outer() + path: ends for path, ends in (usual | dict(bounds)).items()}
        bounds |= self.bound if self._is_whole(model) else {}
        return moved_inside(model if floor is None else Floored(model=model, floor=floor), bounds), bounds

    def _outer(self) -> str:
        return "" if self._floor() is None else "model."

    def _speeds(self) -> str:
        return f"{self._outer()}{'dynamics.' * (self.regimes > 1)}speed"

    def _is_whole(self, model: Any) -> bool:
        return isinstance(model, SemiMarkov) == (self.regimes > 1)

    def _plain(self, fastest: float, slower: float) -> GaussianFactors:
        count, (_, long_run) = self.factors, self._anchor()
        volatility = np.sqrt(np.nanmean(np.diff(self.panel.yields, axis=0) ** 2) / self.panel.dt)
        speeds = np.geomspace(fastest, slower, count - 1)
        slowest, short = math.log(2) / self._half_life(), self._series(0)
        return GaussianFactors(
            state=np.full(count, short[-1]),
            speed=[*np.maximum(speeds / 2, 1.5 * slowest), slowest],
            level=np.linspace(long_run - (self._series(np.inf).mean() - short.mean()), long_run, count),
            sigma=volatility * np.array([0.8, *[2] * (count - 2), 1.2])[-count:],
            correlation=np.eye(count) if count > 1 else 0.0,
            form="chain",
            pricing_speed=[*speeds, 0.02],
            pricing_level=min(self._series(np.inf).mean() + 0.05, 0.9),
        )

    def _under_regimes(self, plain: GaussianFactors) -> SemiMarkov:
        """The regimes differ in their volatility, the calmest first."""
        count, means = self.regimes, np.geomspace(3, 0.7, self.regimes)
        dynamics = dataclasses.replace(plain, sigma=np.geomspace(0.8, 1.4, count)[:, None] * np.asarray(plain.sigma))
        return under_regimes(dynamics, self.durations, means)

    def _series(self, tenor: float) -> np.ndarray:
        return (yields := self.panel.yields[:, self._column(tenor)])[~np.isnan(yields)]

    def _column(self, tenor: float) -> int:
        """The nearest of those that are quoted on most dates."""
        shares = (~np.isnan(self.panel.yields)).mean(0)
        return int(np.argmin(abs(self.panel.tenors - min(tenor, 1e3)) + 1e4 * (shares < 0.7 * shares.max())))

    def _anchor(self) -> tuple[float, float]:
        if self.long_run is None:
            return float(self.panel.tenors[self._column(20)]), round(float(self._series(20).mean()), 4)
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

    def _half_life(self) -> float:
        if self.half_life is not None:
            return positive_number("`half_life`", self.half_life)
        # A regression overstates a slow speed by about 4 over the history's years (Kendall 1954).
        yields, dt = self._series(20), self.panel.dt
        speed = -np.polyfit(yields[:-1], np.diff(yields), 1)[0] / dt - 4 / (len(yields) * dt)
        # No history can show a half-life beyond half its length.
        return round(float(np.clip(math.log(2) / max(speed, 1e-9), 5, max(len(self.panel.yields) * dt / 2, 5))), 1)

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
        (tenor, rate), half_life, floor = self._anchor(), self._half_life(), self._floor()
        if tuned is not None:
            speeds = next(parameter.value for parameter in parameters(tuned) if parameter.path == self._speeds())
            rate, half_life = anchored_yield(self.loss(), tuned), round(math.log(2) / float(np.min(speeds)), 1)
        sources = [
            "as given" if given is not None else f"from {'the limits' if tuned else source}; {flag} sets it"
            for given, source, flag in (
                (self.long_run, "its mean in the data", "--long-run"),
                (self.half_life, "that yield's persistence", "--half-life"),
            )
        ]
        notes = [
            f"History does not fix the long run, so it is assumed. At the factors' long-run mean the "
            f"{tenor_label(tenor)} yield is {rate:.2%} ({sources[0]}). "
            f"The slowest half-life is {half_life:g} years ({sources[1]})."
        ]
        about_floor = "is a formula for real-world curves, and is not free of arbitrage. --floor none leaves it out."
        return notes if floor is None else [*notes, f"The floor at {floor:.2%} {about_floor}"]


def in_likeliest_regime(model: Any) -> Any:
    """So that all paths start from one curve."""
    node = model.node
    age = node.age.ages.mean(0) if isinstance(node.age, AgeSample) else node.age
    regime = np.eye(len(node.regime))[np.argmax(np.asarray(node.regime))]
    return starting_from(model, dataclasses.replace(node, regime=regime, age=age))
