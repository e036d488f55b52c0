"""The fit of Gaussian factors, under regimes and above a floor, to every curve of a panel."""

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np

from ..._core.arguments import positive_number
from ..._models.base import AbstractModel
from ..._models.gaussian.factors import GaussianFactors
from ..._models.gaussian.floored import Floored
from ..._models.priors import WithinFactor
from ..._models.semi_markov.model import SemiMarkov
from ..constraints import Bounds, Priors, moved_inside
from ..fit import Fit
from ..losses.likelihood import LikelihoodLoss
from .panels import PanelFit
from .stages import under_regimes

_PRICING_SPEEDS = ((0.8, 0.4), (2.0, 0.15))
"""The starts: the fastest speed, and the slowest but one."""
_FIRST_STEPS, _STEPS = 12, 200
_MOST_SIGMA = 2.0
"""The most that a regime may multiply a sigma of the fit with one."""


@dataclasses.dataclass(frozen=True)
class FactorFit(PanelFit):
    _SOURCES: ClassVar[tuple[str, str]] = "its mean in the data", "that yield's persistence"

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

    def start(self) -> AbstractModel:
        plain = self._plain(*_PRICING_SPEEDS[0])
        return self._inside(plain if self.regimes == 1 else self._under_regimes(plain), {})[0]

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

    def _half_life(self) -> float:
        if self.half_life is not None:
            return positive_number("`half_life`", self.half_life)
        # A regression overstates a slow speed by about 4 over the history's years (Kendall 1954).
        yields, dt = self._series(20), self.panel.dt
        speed = -np.polyfit(yields[:-1], np.diff(yields), 1)[0] / dt - 4 / (len(yields) * dt)
        # No history can show a half-life beyond half its length.
        return round(float(np.clip(math.log(2) / max(speed, 1e-9), 5, max(len(self.panel.yields) * dt / 2, 5))), 1)

    def _about_floor(self, model: Any) -> list[str]:
        about = "is a formula for real-world curves, and is not free of arbitrage. --floor none leaves it out."
        return [] if (floor := self._floor()) is None else [f"The floor at {floor:.2%} {about}"]

    def _usual_long_run(self) -> tuple[float, float]:
        return float(self.panel.tenors[self._column(20)]), round(float(self._series(20).mean()), 4)
