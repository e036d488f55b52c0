"""Criteria and tests between fits to the same data."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from .._calibration.fit import Fit
from .._calibration.losses.base import likelihoods
from .._calibration.losses.likelihood import LikelihoodLoss
from .._calibration.search.problem import Problem
from .._calibration.search.runner import Runner
from .._calibration.summary import describe
from .._core.arguments import whole_number
from .._core.parameters import parameters
from .._core.progress import Progress, counting, shown
from .._core.tables import Tabular, aligned, frame_of
from .._models.built_in import with_fields
from .._numerics.draws import seeded

_STEPS = 100


class Criteria(NamedTuple):
    name: str
    log_likelihood: float
    parameters: int
    aic: float
    bic: float
    converged: bool


@dataclasses.dataclass(frozen=True, repr=False)
class FitComparison(Tabular):
    """Print it for a table."""

    rows: list[Criteria]

    def to_pandas(self) -> Any:
        """A row for each fit."""
        return frame_of((row._asdict() for row in self.rows), "name")

    def __repr__(self) -> str:
        cells = [
            (name, f"{value:.2f}", str(count), f"{aic:.2f}", f"{bic:.2f}")
            for name, value, count, aic, bic, _ in self.rows
        ]
        return "\n".join(
            [*aligned([("Fit", "Log-likelihood", "Parameters", "AIC", "BIC"), *cells], 12), self._verdict()]
        )

    def _verdict(self) -> str:
        by_aic, by_bic = min(self.rows, key=lambda row: row.aic), min(self.rows, key=lambda row: row.bic)
        unfinished = "; ".join(row.name for row in self.rows if not row.converged)
        return f"AIC prefers {by_aic.name}, and BIC {by_bic.name}." + f" Not converged: {unfinished}." * bool(
            unfinished
        )


@dataclasses.dataclass(frozen=True, repr=False)
class LikelihoodRatioTest(Tabular):
    statistic: float
    p_value: float
    replicates: Float[np.ndarray, " replications"]

    def to_pandas(self) -> Any:
        """One row, with the critical values of tests at 10%, 5% and 1%."""
        row = {"test": "likelihood ratio", "statistic": self.statistic, "p_value": self.p_value}
        critical = {f"critical_{size}": self._critical(size) for size in (10, 5, 1)}
        return frame_of([row | {"replications": len(self.replicates)} | critical], "test")

    def __repr__(self) -> str:
        return self._verdict()

    def _critical(self, percent: float) -> float:
        rank = math.floor(percent / 100 * (len(self.replicates) + 1) + 1e-9)
        return float(np.sort(self.replicates)[-rank]) if rank else math.inf

    def _verdict(self) -> str:
        result, count = f"Likelihood ratio {self.statistic:.2f}, p = {self.p_value:.3f}.", len(self.replicates)
        if math.isinf(critical := self._critical(5)):
            return f"{result} A test at 5% needs 19 replications, and this has {count}."
        return f"{result} Of {count:,} histories from the simpler model, 5% reach {critical:.2f}."


def compare_fits(fits: Sequence[Fit] | Mapping[str, Fit]) -> FitComparison:
    """The log-likelihoods and the information criteria of several fits to the same data.

    **Arguments:**

    - `fits`: a list, or a dictionary by name. Each has a `LikelihoodLoss`.

    **Returns:** a table to print, with `to_pandas()`. Its `rows` have `name, log_likelihood, parameters, aic, bic,
    converged`.

    **Raises:** `ValueError` for a fit with no likelihood, or with other data than the first.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> history = jxr.example_rates().history("10y")
    >>> fits = {name: jxr.fit_model(name, history, match="likelihood") for name in ("vasicek", "cir")}
    >>> print(str(jxr.compare_fits(fits)).splitlines()[-1])
    AIC prefers cir, and BIC cir.
    """
    if isinstance(fits, Fit):
        raise TypeError("compare_fits takes a list of fits, or a dictionary of them by name.")
    _require_same_data(listed := list(fits.values() if isinstance(fits, Mapping) else fits))
    names = list(map(str, fits)) if isinstance(fits, Mapping) else [describe(fit._summarised) for fit in listed]
    names = names if len(set(names)) == len(names) else [f"{number}: {name}" for number, name in enumerate(names)]
    figures: list[Any] = [(fit.log_likelihood, fit._parameter_count, fit.aic, fit.bic, fit.converged) for fit in listed]
    return FitComparison([Criteria(name, *row) for name, row in zip(names, figures, strict=True)])


def likelihood_ratio_test(
    simple: Fit,
    rich: Fit,
    *,
    replications: int = 199,
    key: PRNGKeyArray | None = None,
    progress: Progress | None = None,
) -> LikelihoodRatioTest:
    """Whether a richer model fits better than it would by luck, by a parametric bootstrap.

    Histories are simulated from the simpler fit, and both models are fitted to each as one batch, with their own
    bounds and priors. So the test also holds for the number of regimes, where the statistic is not χ².

    **Arguments:**

    - `simple`, `rich`: two fits by likelihood to the same `History` or `Panel`.
    - `replications`, `key`: the number of histories, up to 10,000, and their random key.
    - `progress`: as for `backtest`.

    **Returns:** an object with the `statistic`, which is twice the gain in log-likelihood and at least zero; its
    `p_value`, which is at least 1 / (replications + 1); the `replicates` of the statistic; and `to_pandas()`.

    **Raises:** `ValueError` as `compare_fits` does, and if `rich` has no more parameters.

    **Example:**

    >>> import jax, jaxrates as jxr
    >>> jax.config.update("jax_enable_x64", True)
    >>> loss = jxr.LikelihoodLoss(jxr.example_rates().history("10y"))
    >>> walk = jxr.calibrate(jxr.Vasicek(r0=0.03, speed=0, level=0.05, sigma=0.01), loss, free=["sigma"])
    >>> reverting = jxr.calibrate(jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01), loss)
    >>> jxr.likelihood_ratio_test(walk, reverting, replications=19).p_value > 0.05
    True
    """
    count = whole_number("replications", replications, least=1, most=10_000)
    _require_same_data([simple, rich])
    if not isinstance(null := simple._objective, LikelihoodLoss) or not isinstance(rich._objective, LikelihoodLoss):
        raise ValueError("Only fits to a likelihood alone can be made again on other data. Leave out the other terms.")
    if rich._parameter_count <= simple._parameter_count:
        counts = f"{simple._parameter_count} and {rich._parameter_count}"
        raise ValueError(f"The fits have {counts} parameters. Give the simpler first, or use compare_fits.")
    if (statistic := 2 * float(rich.log_likelihood - simple.log_likelihood)) < -0.01:  # pyright: ignore
        warnings.warn("The richer fit has the lower likelihood. Start it from the simpler one's values.", stacklevel=2)
    assert simple._search is not None
    histories = null._data.simulated(simple._search.model, seeded(0) if key is None else key, count)
    with shown(progress) as report:
        gains = 2 * (_refitted(rich, histories, True, report) - _refitted(simple, histories, False, report))
    if failed := int((~np.isfinite(gains)).sum()):
        text = (
            f"{failed} of {count} simulated histories could not be fitted, as where a model cannot reach their rates."
        )
        if failed > count / 10:
            raise ValueError(f"{text} Test models of which one contains the other.")
        warnings.warn(f"{text} They are left out.", stacklevel=2)
    replicates, statistic = np.maximum(gains[np.isfinite(gains)], 0), max(statistic, 0.0)
    return LikelihoodRatioTest(
        statistic, float((1 + (replicates >= statistic).sum()) / (1 + len(replicates))), replicates
    )


def _refitted(fit: Fit, histories: np.ndarray, is_rich: bool, progress: Progress) -> Float[np.ndarray, " histories"]:
    """The best log-likelihoods from the fitted model, and for the richer also from its own start; or NaN."""
    search, loss = fit._search, fit._objective
    assert search is not None and isinstance(loss, LikelihoodLoss)
    builds = [search, *[dataclasses.replace(search, model=fit.start)] * is_rich]
    starts = [Problem(build, loss, None, parameters(build.model)) for build in builds]
    losses = [with_fields(loss, _data=loss._data.on(values)) for values in histories]
    problems = {
        (row, column): start._replace(loss=one) for row, one in enumerate(losses) for column, start in enumerate(starts)
    }
    logs = np.full((len(losses), len(starts)), np.nan)
    runner = Runner(None, _STEPS, 1, None, None, ())
    runner.on_done = counting(progress, f"Fitting the {'richer' if is_rich else 'simpler'} model", len(problems))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* below the model's floor")
        for place, refit in runner.fit_all(problems).items():
            logs[place] = np.nan if refit.log_likelihood is None else refit.log_likelihood
    return np.fmax.reduce(logs, axis=1)


def _require_same_data(fits: Sequence[Any]) -> None:
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise TypeError("This takes fits, as from fit_model or calibrate, and not their models.")
    data: list[list[Any]] = []
    for fit in fits:
        if fit._objective is None or not (terms := likelihoods(fit._objective)):
            raise ValueError(f'The fit of {describe(fit._summarised)} has no likelihood. Fit with match="likelihood".')
        parts: list[Any] = [term for _, term, _ in terms]
        data.append([(part._data.values(), part._observations()) for part in parts])
    for other in data[1:]:
        pairs = zip(data[0], other, strict=False)
        if len(other) != len(data[0]) or not all(np.array_equal(a[0], b[0], True) and a[1] == b[1] for a, b in pairs):
            raise ValueError("The fits are to different data, so their likelihoods do not compare. Fit the same.")
