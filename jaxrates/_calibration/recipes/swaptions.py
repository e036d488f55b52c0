"""Fits by name to swaptions. The model is always judged with the shift that makes it meet the curve."""

import dataclasses
import os
from typing import Any

import numpy as np

from ..._core.arguments import whole_number
from ..._laws.durations import law_by_name
from ..._market.curve import Curve
from ..._models.base import AbstractModel
from ..._models.fitted_to_curve import FittedToCurve
from ..._models.gaussian.factors import GaussianFactors
from ..._models.gaussian.vasicek import Vasicek
from ..._models.semi_markov.model import SemiMarkov
from ..constraints import Bounds
from ..fit import Fit
from ..losses.base import AbstractLoss, Comparison
from ..losses.options import OptionLoss
from .stages import Recipe, continued, under_regimes

GAUSSIAN = {"vasicek": (1, 1), "semi-markov-vasicek": (1, 2), "factors": (2, 2)}
"""The models that need only the swaptions, with their usual numbers of factors and of regimes."""

_BESIDE_A_CURVE = 25.0
"""A miss of 1 basis point of volatility then counts as 5 of yield."""
_STEPS, _FIRST_STEPS = 100, 12
_STARTS = (((0.5, 1.0), (3, 20), 0.15), ((1.4, 0.8), (2, 15), -0.02), ((0.7, 1.8), (8, 3), 0.02))
"""A calm that passes, a storm that passes, and spells of both: multiples of sigma and mean durations, today's first,
and the last regime's level. At the money, equal levels are a saddle, which a search would never leave."""
_MOST_SIGMA = 0.06
_MULTIPLES = (0.25, 3.0)
"""The multiples of one regime's sigmas that several may have. Left free, one would have no volatility at all."""


class OnCurve(AbstractLoss):
    """An `OptionLoss` of the model once it is fitted to the curve."""

    loss: OptionLoss
    curve: Curve

    _immaterial = OptionLoss._immaterial

    @classmethod
    def of(cls, swaptions: Any, curve: Curve) -> "OnCurve":
        # The readers take long to load, and most fits need none.
        from ..._market.reading.swaptions import read_swaptions

        tables = swaptions if isinstance(swaptions, list | tuple) else [swaptions]
        tables = [read_swaptions(table) if isinstance(table, str | os.PathLike) else table for table in tables]
        return cls(OptionLoss(tables, curve=curve), curve)

    def _residuals(self, model: AbstractModel) -> Any:
        return self.loss._residuals(self._shifted(model))

    def _count(self, model: AbstractModel) -> int:
        return self.loss._count(model)

    def _precision(self, model: AbstractModel) -> float:
        return self.loss._precision(model)

    def _error_covariance(self, model: AbstractModel, spare: float) -> np.ndarray:
        return self.loss._error_covariance(self._shifted(model), spare)

    def _compare(self, model: AbstractModel) -> list[Comparison]:
        return self.loss._compare(self._shifted(model))

    def _shifted(self, model: AbstractModel) -> FittedToCurve:
        return FittedToCurve(model=model, curve=self.curve)


def with_swaptions(fit: Fit, loss: OnCurve) -> Fit:
    """A fit to other data goes on with the swaptions added, from the node at which its model stands."""
    observations = float(fit._objective._observations()) if fit._objective else 0
    weight = loss._precision(fit.model) / observations if observations else _BESIDE_A_CURVE
    return continued(fit, weight * loss, "Fitting the swaptions too", _STEPS, fit.free)


@dataclasses.dataclass(frozen=True)
class GaussianFit(Recipe):
    """Hull–White, G2++ and their like, with or without regimes, from swaptions alone.

    The shift takes the place of the level, so only the differences between the regimes' levels are fitted.
    """

    name: str
    loss: OnCurve
    _: dataclasses.KW_ONLY
    factors: int | None = None
    regimes: int | None = None
    durations: str = "exponential"

    @classmethod
    def option_names(cls) -> set[str]:
        return super().option_names() - {"limits", "correct_averaging"}

    def __post_init__(self) -> None:
        law_by_name(self.durations)
        if self.name != "factors" and (self.factors or self.regimes):
            raise ValueError(f"`factors` and `regimes` do not apply to the model {self.name}. Leave them out.")

    def stages(self) -> Fit:
        self.progress("Fitting one regime", 0, 1)
        if self._sizes()[1] == 1:
            return self._from(self._plain(), 200, self.bound)
        plain = self._from(self._plain(), 200, {}).model
        least, most = np.multiply.outer(_MULTIPLES, np.asarray(plain.sigma))
        bounds = {"dynamics.sigma": (least, most)} | dict(self.bound)
        starts = [self._under_regimes(plain, *start) for start in _STARTS]
        fits = self.from_each(
            "Fitting regimes, from several starts", starts, lambda start: self._from(start, _FIRST_STEPS, bounds)
        )
        self.progress("Going on from the best", 0, 1)
        best = min(fits, key=lambda fit: fit.loss)
        return dataclasses.replace(self._from(best.model, _STEPS, bounds), start=best.start)

    def curve(self) -> Curve:
        return self.loss.curve

    def start(self) -> AbstractModel:
        return self._plain() if self._sizes()[1] == 1 else self._under_regimes(self._plain(), *_STARTS[0])

    def _sizes(self) -> tuple[int, ...]:
        given = zip(("`factors`", "`regimes`"), (self.factors, self.regimes), GAUSSIAN[self.name], strict=True)
        return tuple(
            whole_number(name, usual if size is None else size, least=1, most=10) for name, size, usual in given
        )

    def _from(self, model: Any, steps: int, given: Bounds) -> Fit:
        bounds: dict[str, Any] = {"speed": (0, 3), "sigma": (1e-4, _MOST_SIGMA)}
        if self._sizes()[0] > 1:
            bounds |= {"correlation": None}
        if isinstance(model, SemiMarkov):
            # The levels of today's regime stay at zero.
            is_other = np.asarray(model.regime == 0).reshape(-1, *[1] * (self.name == "factors"))
            bounds |= {"speed": (0.001, 3), "level": (-0.05 * is_other, 0.25 * is_other)}
            bounds = {f"dynamics.{path}": ends for path, ends in bounds.items()} | {"duration": (0.5, 50)}
        free, bounds = list(bounds), {path: ends for path, ends in bounds.items() if ends is not None} | dict(given)
        return self.search(model, self.loss, bounds, steps, free)

    def _plain(self) -> Any:
        count, sigma = self._sizes()[0], float(np.mean(self.loss.loss._quotes))
        if self.name != "factors":
            return Vasicek(r0=0, speed=0.03, level=0, sigma=sigma)
        apart = 0.5 * np.eye(count) + 0.5
        signs = np.where(np.arange(count) == count - 1, -1, 1)
        return GaussianFactors(
            state=np.zeros(count),
            speed=np.geomspace(0.03, 0.4, count)[::-1],
            level=np.zeros(count),
            sigma=np.full(count, 1.3 * sigma),
            correlation=apart * np.outer(signs, signs) if count > 1 else 0.0,
        )

    def _under_regimes(
        self, plain: Any, multiples: tuple[float, float], years: tuple[float, float], level: float
    ) -> SemiMarkov:
        count, sigma = self._sizes()[1], np.asarray(plain.sigma)
        sigmas = np.multiply.outer(np.geomspace(*multiples, count), sigma)
        levels = np.multiply.outer(np.linspace(0, level, count), np.ones_like(sigma) / sigma.size)
        dynamics = dataclasses.replace(plain, sigma=sigmas, level=levels, speed=np.maximum(plain.speed, 0.03))
        return under_regimes(dynamics, self.durations, np.geomspace(*years, count))
