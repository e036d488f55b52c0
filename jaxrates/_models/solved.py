"""Models that pass their questions on to a solver."""

import abc
from typing import Protocol

from .._core.arguments import Floats
from .._numerics.special import Time
from .base import AbstractModel, Moments


class Answers(Protocol):
    def rate_moment(self, t: Time, order: int) -> Floats: ...

    def moments(self, t: Time) -> Moments: ...

    def second_moment(self, t: Time, lag: Floats, of_change: bool) -> Floats:
        """The covariance of r(t) and r(t + lag), or the variance of their difference."""
        ...

    def integral_moment(self, horizon: Floats, order: int) -> Floats:
        """The mean of ∫ r, or its variance."""
        ...

    def log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats: ...

    def forward_rate(self, t: Floats) -> Floats: ...


class AbstractSolved(AbstractModel):
    @abc.abstractmethod
    def _answers(self) -> Answers: ...

    def _rate_moment(self, t: Time, order: int) -> Floats:
        return self._answers().rate_moment(t, order)

    def _moments(self, t: Time) -> Moments:
        return self._answers().moments(t)

    def _covariance(self, t: Time, lag: Floats) -> Floats:
        return self._answers().second_moment(t, lag, False)

    def _change_variance(self, t: Time, lag: Floats) -> Floats:
        return self._answers().second_moment(t, lag, True)

    def _integral_mean(self, horizon: Floats) -> Floats:
        return self._answers().integral_moment(horizon, 1)

    def _integral_variance(self, horizon: Floats) -> Floats:
        return self._answers().integral_moment(horizon, 2)

    def _log_discount(self, maturity: Floats, order: float, risk_neutral: bool) -> Floats:
        return self._answers().log_discount(maturity, order, risk_neutral)

    def _forward_rate(self, t: Floats) -> Floats:
        return self._answers().forward_rate(t)
