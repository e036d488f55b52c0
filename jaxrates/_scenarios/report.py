"""A report on a model and its scenarios, as one HTML file that needs no network."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._calibration.losses.base import compare
from .._calibration.losses.bond_prices import BondPriceLoss
from .._calibration.losses.likelihood import LikelihoodLoss
from .._calibration.losses.moments import MomentLoss
from .._calibration.summary import describe
from .._core.arguments import show
from .._core.files import REPORT, PathLike, check_destination, replacing
from .._core.parameters import parameters
from .._core.version import VERSION
from .._engines.paths.scenarios import Scenarios
from .._evaluation.comparison import compare_with_history
from .._limits.check import checked_on_paths
from .._limits.files import as_limits
from .._limits.limit import Limit
from .._market.curve import Curve
from .._market.figures import describe_figures
from .._market.history import History, as_short_rate, describe_history
from .._market.panel import Panel, describe_panel
from .._models.base import AbstractModel, system_of
from .._models.fitted_to_curve import FittedToCurve
from .._models.storage import about_data
from .._numerics.draws import seeded
from . import charts, curve_charts
from .martingale import martingale_test
from .stress import Stress, stress_figures

TENORS = (0.25, 1, 2, 3, 5, 7, 10, 20, 30)


class Section(NamedTuple):
    heading: str
    caption: str
    image: str = ""
    tables: Sequence[Sequence[Sequence[str]]] = ()


def write_report(
    path: PathLike,
    model: AbstractModel,
    *,
    history: History | Panel | None = None,
    curve: Curve | None = None,
    paths: int = 2000,
    years: float = 50,
    seed: int = 0,
    title: str = "Interest-rate scenarios",
    yields: bool = True,
    fitted_to: Mapping[str, str] | None = None,
    limits: Iterable[Limit] | PathLike | None = None,
    **thresholds: Any,
) -> Stress:
    """Write one HTML file that needs no network: parameters and their fit, charts and stress figures.

    They come from monthly real-world scenarios. With curves, a model that has risk-neutral paths gets a martingale test
    too.

    **Arguments:**

    - `path`: the file to write or replace.
    - `model`: the model to report on.
    - `history`: a `History` to draw and compare with. A `Panel` adds `compare_with_history` and, for a model with a
        likelihood of curves, its misses and its regimes by date.
    - `curve`: a `Curve` to compare with.
    - `paths`, `years`, `seed`: of the scenarios.
    - `title`: the page's heading.
    - `yields`: `False` leaves out the curves, which take longest.
    - `fitted_to`: as for `save`.
    - `limits`: each a `Limit`, or a file of them. They are checked on paths of the same seed, as long as
        each asks.
    - `thresholds`: keywords for `stress_figures`.

    **Returns:** the result of `stress_figures`.

    **Raises:** `OSError` if the file cannot be written, before any work is done.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> jxr.write_report("report.html", model, paths=100, years=5, yields=False).paths
    100
    """
    check_destination(path, REPORT)
    checks = [] if limits is None else [_limits(model, as_limits(limits), paths, seed)]
    panel = history if isinstance(history, Panel) else None
    if isinstance(history, Panel):
        is_current = ~np.isnan(history.yields[-1]) & ((~np.isnan(history.yields)).mean(0) > 0.3)
        history = history.history(float(history.tenors[is_current.argmax()]), skip_gaps=True)
    scenarios, why_no_curves = _scenarios(model, paths, years, seed, TENORS * yields)
    stress = stress_figures(scenarios, **thresholds)
    data = about_data(model, fitted_to)
    if curve is not None and curve.date is not None:
        data.setdefault("curve_date", str(curve.date))
    # Fitted to a history alone, the model's one rate stands for that series, whatever its tenor.
    series = data.get("history", history and history.name)
    rate = "the model's rate" + (f", which stands for the series {series}" if series else "")
    rate = "the short rate" if panel or curve is not None or "curve_date" in data else rate
    history = as_short_rate(history) if history is not None and curve is not None else history
    sections = [
        Section(
            "Scenarios",
            f"Percentiles, date by date in {paths:,} real-world scenarios, of {rate}.",
            _image(lambda axes: charts.plot_fan(axes, scenarios, history)),
        ),
        Section(
            "Stress figures",
            f"They describe {rate}. Each has one Monte Carlo standard error.",
            tables=stress._tables(),
        ),
        Section(
            "Sample paths",
            "The first three scenarios of this seed.",
            _image(lambda axes: charts.plot_paths(axes, scenarios, history)),
        ),
        Section(
            "Distributions",
            "The rate across scenarios, at several horizons.",
            _image(lambda axes: charts.plot_distributions(axes, scenarios, history)),
        ),
    ]
    sections[2:2] = checks
    sections += [_curves(model if why_no_curves else scenarios, why_no_curves)] if yields else []
    if panel is not None:
        lead, *others = _beside_curves(model, panel)
        sections = [lead, *sections, *others]
    sections += _martingales(model, paths, years, seed) if yields and not why_no_curves else []
    values = [
        ("Parameter", "Value"),
        *((parameter.path, show(np.asarray(parameter.value))) for parameter in parameters(model)),
    ]
    sections.append(Section("Parameters", describe(model), tables=[values]))
    sections += [_fit(model, history, MomentLoss, "history")] if history and panel is None else []
    sections += [_fit(model, curve, BondPriceLoss, "curve")] if curve else []

    template = (resources.files("jaxrates._scenarios") / "report.html").read_text(encoding="utf-8")
    about = [f"History: {describe_panel(panel) if panel else describe_history(history)}."] if history else []
    about += [f"Curve: {data['curve_date']}."] if "curve_date" in data else []
    about.append(f"{describe(model)}, {paths:,} scenarios of {years:g} years, seed {seed}, jaxrates {VERSION}.")
    page = jinja2.Template(template, autoescape=True).render(title=title, about=" ".join(about), sections=sections)
    with replacing(path, REPORT) as file:
        file.write(page.encode())
    return stress


def _scenarios(
    model: AbstractModel, paths: int, years: float, seed: int, tenors: tuple[float, ...]
) -> tuple[Scenarios, str]:
    """With yields if the model has them, and otherwise the reason."""
    record = [name for name in system_of(model).records if name != "discount"]
    arguments, reason = {"paths": paths, "years": years, "record": record}, ""
    try:
        return model.simulate(seeded(seed), **arguments, tenors=tenors), reason
    except (NotImplementedError, ValueError) as error:
        reason = f"Today's zero curve alone. {error}"
    return model.simulate(seeded(seed), **arguments), reason


def _curves(source: Scenarios | AbstractModel, caption: str) -> Section:
    caption = caption or "Today's zero curve, and later ones. The thin lines are five scenarios."
    try:
        return Section("Yield curves", caption, _image(lambda axes: charts.plot_curves(axes, source)))
    except (ValueError, NotImplementedError) as error:
        return Section("Yield curves", str(error))


def _limits(model: AbstractModel, limits: tuple[Limit, ...], paths: int, seed: int) -> Section:
    outcome = checked_on_paths(model, limits, seeded(seed), paths=paths)
    return Section(
        "Limits",
        f"{outcome._verdict()} Each covers its own years, which need not be those of the stress figures. Each value "
        "has one Monte Carlo standard error.",
        tables=[outcome._table()],
    )


def _martingales(model: AbstractModel, paths: int, years: float, seed: int) -> list[Section]:
    if "discount" not in system_of(model).records:
        return []
    options: dict[str, Any] = {"measure": "risk_neutral", "record": ["discount"], "tenors": TENORS}
    try:
        outcome = martingale_test(
            model.simulate_blocks(seeded(seed), paths=paths, years=min(years, 30), **options), model
        )
    except (ValueError, NotImplementedError) as error:
        return [Section("Martingale test", str(error))]
    return [
        Section(
            "Martingale test", f"On risk-neutral paths of this seed. {outcome._verdict()}", tables=[outcome._table()]
        )
    ]


def _beside_curves(model: AbstractModel, panel: Panel) -> list[Section]:
    try:
        comparison = compare_with_history(model, panel)
    except (ValueError, NotImplementedError) as error:
        return [Section("Do the curves behave as history has?", str(error))]
    samples = _figure(lambda figure: curve_charts.draw_samples(figure, panel, comparison._paths), 5.5)
    sections = [
        Section(
            "Do the curves behave as history has?", describe_figures(comparison.figures), tables=[comparison._figures()]
        ),
        Section("History among the paths", comparison._verdict(), tables=[comparison._table()]),
        Section("History beside sample paths", "Three of those paths, drawn on history's dates.", samples),
    ]
    loss, model = LikelihoodLoss(panel), model.model if isinstance(model, FittedToCurve) else model
    try:
        fitted, (table,) = np.asarray(loss.fitted_yields(model)), compare(loss, model)
    except (ValueError, NotImplementedError):
        return sections
    misses, cells = _figure(lambda figure: curve_charts.draw_misses(figure, panel, fitted)), table.cells
    caption = f"{table.verdict} Grey cells have no quote."
    sections.append(
        Section("Misses by date and tenor", caption, misses, [[(table.title, "Quoted", "Fitted", "Miss"), *cells]])
    )
    if system_of(model).chain.regimes > 1:
        probabilities = _figure(
            lambda figure: curve_charts.draw_regimes(figure, panel, np.asarray(loss.smoothed(model))), 3
        )
        sections.append(Section("Regimes over time", "The probability of each, given all the curves.", probabilities))
    return sections


def _fit(model: AbstractModel, data: Any, loss: Callable[[Any], Any], name: str) -> Section:
    heading = f"The fit to the {name}"
    try:
        (comparison,) = compare(loss(data), model)
    except (ValueError, NotImplementedError) as error:
        return Section(heading, str(error))
    return Section(
        heading, comparison.verdict, tables=[[(comparison.title, "Observed", "Model", "Miss"), *comparison.cells]]
    )


def _image(draw: Callable[[Axes], None]) -> str:
    return _figure(lambda figure: draw(figure.subplots()))


def _figure(draw: Callable[[Figure], None], height: float = 4) -> str:
    draw(figure := Figure(figsize=(9, height), layout="constrained"))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
