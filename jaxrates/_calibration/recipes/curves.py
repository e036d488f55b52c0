"""The fit of `Transformed` to every curve of a panel, by its likelihood and its figures together."""

import dataclasses
import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats, Scalar, as_floats, positive_number
from ..._core.parameters import parameters
from ..._market.figures import describe_figures, figures_of
from ..._market.tenors import tenor_label
from ..._models.gaussian.factors import GaussianFactors
from ..._models.gaussian.link import NEAREST
from ..._models.gaussian.transformed import Transformed
from ..._models.priors import Near, WithinFactor
from ..._numerics.draws import seeded
from ..constraints import Bounds, Priors, moved_inside
from ..fit import Fit
from ..losses.likelihood import LikelihoodLoss, at_first_date, with_moments
from .panels import HELD, PanelFit
from .stages import under_regimes

_STEPS, _PATHS = 200, 500
_HALF_LIFE = 12.0
_DEPTH, _SOFTNESS, _SCALE = 0.002, 0.01, 0.1
"""The link of a market that was never near its floor, or never high, and so says nothing of them."""


class _Depth(WithinFactor):
    subject: ClassVar[str] = "its depth below the lowest quote and zero: "
    highest: Scalar

    def __init__(self, highest: float) -> None:
        super().__init__(_DEPTH, math.e)
        self.highest = as_floats("floor", highest)

    def quantity(self, value: Floats) -> Floats:
        return self.highest - value


class _AllButLast(WithinFactor):
    subject: ClassVar[str] = "all but the last: "

    def quantity(self, value: Floats) -> Floats:
        return value[:-1]


class _Slowest(WithinFactor):
    subject: ClassVar[str] = "the last: "

    def quantity(self, value: Floats) -> Floats:
        return value[-1]


class _Drifts(Near):
    """Regimes differ in the drift of the faster factors, and hardly in the level of the slowest."""

    def __call__(self, value: Floats) -> Floats:
        spreads = jnp.full(value.shape[-1], self.spread).at[-1].divide(10)
        return -(((value - value.mean(0)) / spreads) ** 2) / 2

    def __str__(self) -> str:
        return f"their mean over regimes ± {self.spread:.3g}, or the last ± {self.spread / 10:.3g}"


@dataclasses.dataclass(frozen=True)
class CurveFit(PanelFit):
    _SOURCES: ClassVar[tuple[str, str]] = "its median in the data", "the default"
    _PRICE: ClassVar[float] = 400.0
    """Its figures resist a change more than its likelihood does."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (floor := self._floor()) is None:
            raise ValueError("The model curves needs a `floor`. For none, fit the model factors.")
        if floor > (lowest := np.nanmin(self.panel.yields)):
            raise ValueError(f"`floor` is {floor:.2%}, and a quote {lowest:.2%}. Lower it, or leave it to the fit.")

    def stages(self) -> Fit:
        self.progress("Fitting every curve", 0, 1)
        start = self.start()
        free = [parameter.path for parameter in parameters(start) if parameter.domain.free]
        free = [path for path in free if path != "model.transitions" or self.regimes > 2]
        free += ["floor"] * (self.floor == "auto")
        priors = {path: prior for path, prior in self._priors().items() if path in free}
        return self.search(start, self.loss(), self._bounds(), _STEPS, free, priors)

    def fit(self) -> Fit:
        fit = super().fit()
        return dataclasses.replace(fit, _last_notes=lambda: (*fit._last_notes, self._verdict(fit.model)))

    def loss(self, error: float = HELD) -> LikelihoodLoss:
        return with_moments(super().loss(error), self.panel)

    def start(self) -> Transformed:
        count, floor = self.factors, self._highest_floor() - _DEPTH if self.floor == "auto" else self._floor()
        assert floor is not None
        volatility = np.sqrt(np.nanmean(np.diff(self.panel.yields, axis=0) ** 2) / self.panel.dt)
        long_run, slope = self._anchor()[1] - floor, self._series(10).mean() - self._series(0).mean()
        level = np.linspace(long_run - slope, long_run, count)
        sigma = volatility * np.array([0.6, *[2] * (count - 2), 1])[-count:]
        by_regime = np.geomspace(1, 2, self.regimes)[:, None] if self.regimes > 1 else 1.3
        model: Any = GaussianFactors(
            state=level,
            speed=[*[0.5] * (count - 1), math.log(2) / self._half_life()],
            level=level + 0 * by_regime,
            sigma=sigma * by_regime,
            correlation=np.eye(count) if count > 1 else 0.0,
            form="chain",
            pricing_speed=[*np.geomspace(0.8, 0.4, count - 1), 0.02],
        )
        if self.regimes > 1:
            model = under_regimes(model, self.durations, np.geomspace(3, 1, self.regimes))
        start = Transformed(model=model, floor=floor, softness=_SOFTNESS, scale=_SCALE)
        return moved_inside(start, self._bounds())

    def _bounds(self) -> Bounds:
        inner, slowest = self._speeds().removesuffix("speed"), math.log(2) / self._half_life()
        bounds: dict[str, Any] = {
            # Equal ends hold the last speed.
            f"{inner}speed": (slowest, [*[10.0] * (self.factors - 1), slowest * (1 + 1e-9 * (self.factors == 1))]),
            f"{inner}pricing_speed": (0, 10),
            f"{inner}sigma": (1e-4, 0.3),
        }
        bounds |= {"floor": (None, self._highest_floor())} if self.floor == "auto" else {}
        return bounds | ({"model.duration": (0.1, 100)} if self.regimes > 1 else {}) | dict(self.bound)

    def _priors(self) -> Priors:
        if self.priors is False:
            return {}
        inner = self._speeds().removesuffix("speed")
        priors = {
            "floor": _Depth(self._highest_floor()),
            "softness": WithinFactor(_SOFTNESS, math.e),
            "scale": WithinFactor(_SCALE, math.e),
            "tilt": Near(0, 0.02),
            # The likelihood barely sees the real-world speeds, and they set the spread of the slope.
            f"{inner}speed": _AllButLast(0.5, math.exp(0.25)),
            f"{inner}pricing_speed": _Slowest(0.015, math.e),
            "model.dynamics.level": _Drifts(0, 0.03),
            "model.duration.mean": WithinFactor(2, 2),
            "model.duration.scale": WithinFactor(2, 2),
            "model.duration.shape": WithinFactor(1, 1.5),
        }
        return priors | ({} if self.priors is True else dict(self.priors))

    def _highest_floor(self) -> float:
        return min(float(np.nanmin(self.panel.yields)), 0.0) - NEAREST

    def _usual_long_run(self) -> tuple[float, float]:
        return float(self.panel.tenors[self._column(10)]), round(float(np.median(self._series(10))), 4)

    def _half_life(self) -> float:
        return _HALF_LIFE if self.half_life is None else positive_number("`half_life`", self.half_life)

    def _about_floor(self, model: Any) -> list[str]:
        longest = self.panel.tenors[self._column(np.inf)]
        return [
            f"Yields stay above {float(model.floor):.2%}. The model describes real-world curves, and is not free of "
            f"arbitrage. Beyond {tenor_label(longest)} its yields are an extrapolation."
        ]

    def _verdict(self, model: Transformed) -> str:
        panel, years = self.panel, (len(self.panel.yields) - 1) * self.panel.dt
        paths = at_first_date(model, panel).simulate(
            seeded(0), paths=_PATHS, years=years, dt=panel.dt, tenors=panel.tenors.tolist(), quotes=panel.quotes
        )
        figures = figures_of(np.asarray(paths.yields), panel)
        return "WARNING: " * any(figure.verdict == "far" for figure in figures) + describe_figures(figures)
