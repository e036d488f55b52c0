"""The table of curves of a one-factor diffusion: a finite-difference solve from many rates, for each date."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._core.arguments import Floats, Scalar, as_floats
from ..._numerics.axes import Timeline
from ..._numerics.finite_differences import slack
from ..._numerics.grids import Count, Rules
from ..._numerics.loops import in_batches
from ..simulation.curve_table import CurveTable, error_sizes, within_rates
from ..simulation.run import Run
from .answers import Grid, GridAnswers, Result, Solver, first_fault
from .problem import Scope

_CELLS, _DATES = 48, 20


def diffusion_table(
    problem: Any, run: Run, maturities: np.ndarray, kinks: Floats, settling: Scalar | None = None
) -> CurveTable:
    """`problem` is a `OneFactor`, whose coefficients jump at the `kinks`.

    If they only settle smoothly, within about `settling` years, a few dates are solved and the rest interpolated.
    """
    cells, dates = Rules(problem._fineness()).cells(_CELLS), as_floats("dates", run.times)
    axis, rates = _starts(problem, dates[-1], run.risk_neutral, cells)
    few = None
    if not _depends_on_time(problem.model):
        dates = dates[:1]
    elif settling is not None and run.steps > _DATES:
        few = Timeline.covering(dates, settling, Rules(1).cells(_DATES))
    answers = GridAnswers(eqx.tree_at(lambda own: own.starts, problem, rates))
    values = answers.solve(_log_prices, few.dates if few else dates, as_floats("maturities", maturities), kinks)
    values = _read(few, values, dates) if few else values
    return CurveTable(values[:, None, None], np.minimum(np.arange(run.steps + 1), len(dates) - 1), axis, cells)


_read = eqx.filter_jit(Timeline.read)


def _depends_on_time(model: Any) -> bool:
    try:
        jax.eval_shape(jax.vmap(lambda t: model._coefficients(t, model.r0, True), out_axes=None), jnp.zeros(2))
    except ValueError:
        return True
    return False


@eqx.filter_jit
def _starts(problem: Any, years: Scalar, risk_neutral: bool, cells: Count) -> Any:
    (reach,) = problem._survey(Scope(jnp.maximum(years, 1), jnp.full((), 1.2), risk_neutral=risk_neutral)).reaches
    axis = within_rates(reach.axis)
    return axis, axis.nodes(cells)


@eqx.filter_jit
def _log_prices(problem: Any, grid: Grid, dates: Floats, maturities: Floats, kinks: Floats) -> Result:
    def from_date(date: Scalar) -> Any:
        later = eqx.tree_at(lambda own: own.since, problem, date, is_leaf=lambda own: own is None)
        solver = Solver.covering(
            later, grid, maturities, jnp.maximum(kinks - date, 0), discounted=True, risk_neutral=True
        )
        return solver.at(maturities, lambda level: solver.log_mass(level, (1.0, 0.0)))

    values, faults = in_batches(from_date, dates, 1)
    return values.mT, error_sizes(problem.starts, maturities, slack() / 10), first_fault(faults)
