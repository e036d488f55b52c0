"""A report on a fit and its scenarios, as one HTML file that needs no network."""

import base64
import io
from collections.abc import Callable
from importlib import resources

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._calibration.fit import Fit
from .._core.files import PathLike, replacing
from .._market.history import History
from .._models.simulation import Scenarios
from . import charts


def write_report(path: PathLike, title: str, fit: Fit, history: History, scenarios: Scenarios) -> None:
    paths = len(scenarios.rates)
    sections = [
        (
            "History and scenarios",
            f"Percentiles, date by date, of {paths:,} scenarios that start from the last observed rate.",
            _image(lambda axes: charts.fan_chart(axes, history, scenarios)),
        ),
        (
            "Sample paths",
            "The first five scenarios, as they stand in the scenario file.",
            _image(lambda axes: charts.sample_paths(axes, history, scenarios)),
        ),
        (
            "Distribution",
            "The model's exact long-run density, over all observed rates.",
            _image(lambda axes: charts.distribution(axes, history, fit.model)),
        ),
    ]
    template = (resources.files("jaxrates._scenarios") / "report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        title=title, history=history._describe(), summary=str(fit), sections=sections
    )
    with replacing(path) as file:
        file.write(page.encode())


def _image(draw: Callable[[Axes], None]) -> str:
    figure = Figure(figsize=(9, 4), layout="constrained")
    draw(figure.subplots())
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
