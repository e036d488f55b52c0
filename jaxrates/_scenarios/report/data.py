"""The sections that set a model beside its data."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._calibration.losses.base import compare
from ..._calibration.losses.likelihood import LikelihoodLoss
from ..._evaluation.comparison import compare_with_history
from ..._market.figures import describe_figures
from ..._market.panel import Panel
from ..._models.base import AbstractModel, system_of
from ..._models.started import without_curve
from . import curve_charts
from .page import Section, image


def beside_curves(model: AbstractModel, panel: Panel) -> list[Section]:
    heading = "Do the curves behave as history has?"
    try:
        comparison = compare_with_history(model, panel)
    except (ValueError, NotImplementedError) as error:
        return [Section(heading, str(error), verdict=f"Not known. {error}")]
    verdict = describe_figures(comparison.figures)
    samples = image(lambda figure: curve_charts.draw_samples(figure, panel, comparison._paths), 5.5)
    sections = [
        Section(heading, verdict, tables=[comparison._figures()], verdict=verdict),
        Section("History among the paths", comparison._verdict(), tables=[comparison._table()]),
        Section("History beside sample paths", "Three of those paths, drawn on history's dates.", samples),
    ]
    loss, model = LikelihoodLoss(panel), without_curve(model)
    try:
        fitted, (table,) = np.asarray(loss.fitted_yields(model)), compare(loss, model)
    except (ValueError, NotImplementedError):
        return sections
    misses, cells = image(lambda figure: curve_charts.draw_misses(figure, panel, fitted)), table.cells
    caption, rows = f"{table.verdict} Grey cells have no quote.", [(table.title, *table.columns), *cells]
    sections.append(Section("Misses by date and tenor", caption, misses, [rows]))
    if system_of(model).chain.regimes > 1:
        chart = image(lambda figure: curve_charts.draw_regimes(figure, panel, np.asarray(loss.smoothed(model))), 3)
        sections.append(Section("Regimes over time", "The probability of each, given all the curves.", chart))
    return sections


def fit_to(model: AbstractModel, data: Any, loss: Callable[[Any], Any], name: str) -> Section:
    heading = f"The fit to the {name}"
    try:
        (comparison,) = compare(loss(data), model)
    except (ValueError, NotImplementedError) as error:
        return Section(heading, str(error))
    rows = [(comparison.title, "Observed", "Model", "Miss"), *comparison.cells]
    return Section(heading, comparison.verdict, tables=[rows], verdict=comparison.verdict)
