"""Paths of the lognormal models, which completes what they share."""

import abc
import math
from typing import Any

import jax.numpy as jnp

from ..._core.arguments import Floats, Scalar
from ..._numerics.draws import Draws
from ..._numerics.special import decay, decayed_time
from ..simulation.run import Records, Run
from .prices import AbstractLognormalPrices

_LONGEST_DISCOUNT_STEP = 1 / 12


class AbstractLognormal(AbstractLognormalPrices):
    @abc.abstractmethod
    def _tabulate(self, run: Run) -> Any:
        """What `_log_rates` needs."""

    @abc.abstractmethod
    def _log_rates(self, run: Run, table: Any, draws: Draws, shocks: Floats) -> tuple[Floats, Records]:
        """Real-world ln(r + shift) at all dates, given each step's shock, and the records of regimes."""

    def _prepare(self, run: Run) -> tuple[Any, Any]:
        fine = _for_discount(run)
        return self._tabulate(run), None if fine is None else self._tabulate(fine)

    def _sample(self, run: Run, prepared: Any, draws: Draws) -> Records:
        shocks = draws.normal(0, run.steps)
        records = self._paths(run, prepared[0], draws, shocks)
        if "discount" not in run.record:
            return records
        rates, fine = records["rates"], _for_discount(run)
        if fine is not None:
            rates = self._paths(fine, prepared[1], draws, self._bridge(fine, shocks, draws))["rates"]
        parts = (len(rates) - 1) // run.steps if run.steps else 1
        areas = (rates[1:] + rates[:-1]).reshape(run.steps, parts, draws.paths).mean(1) * (run.dt / 2)
        return records | {"discount": run.discount(areas)}

    def _paths(self, run: Run, table: Any, draws: Draws, shocks: Floats) -> Records:
        log_rates, records = self._log_rates(run, table, draws, shocks)
        if run.risk_neutral:
            log_rates += self.risk_premium * self.sigma * decayed_time(self.speed, jnp.asarray(run.times))[:, None]
        today = (jnp.arange(run.steps + 1) == 0)[:, None]
        return records | {"rates": jnp.where(today, self.r0, jnp.exp(log_rates) - self.shift)}

    def _step(self, run: Run) -> tuple[Scalar, Scalar]:
        """The share of ln r that a step keeps, and the standard deviation of its noise."""
        dt = jnp.asarray(run.dt)
        return decay(self.speed, dt), self.sigma * jnp.sqrt(decayed_time(2 * self.speed, dt))

    def _bridge(self, fine: Run, shocks: Floats, draws: Draws) -> Floats:
        """Shocks for shorter steps that add up to the given ones."""
        parts = fine.steps // len(shocks)
        loadings = decay(self.speed, fine.dt * jnp.arange(parts)[::-1, None])
        loadings /= jnp.sqrt((loadings**2).sum())
        free = draws.normal(1, fine.steps).reshape(len(shocks), parts, draws.paths)
        return (free + loadings * (shocks - (loadings * free).sum(1))[:, None]).reshape(fine.steps, -1)


def _for_discount(run: Run) -> Run | None:
    """The run with shorter steps on which the rate is integrated, if this one's are too long."""
    parts = math.ceil(run.dt / _LONGEST_DISCOUNT_STEP - 1e-9)
    if "discount" not in run.record or parts <= 1 or not run.steps:
        return None
    return Run(run.steps * parts, run.dt / parts, run.risk_neutral, frozenset({"rates"}))
