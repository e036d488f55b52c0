"""Sections, and the page that holds them. All their text is escaped."""

import base64
import io
from collections.abc import Callable, Sequence
from importlib import resources
from typing import NamedTuple

import jinja2
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure


class Section(NamedTuple):
    heading: str
    caption: str
    image: str = ""
    tables: Sequence[Sequence[Sequence[str]]] = ()
    style: str = ""
    """The CSS classes of its tables. Those of "words" are flush left."""
    verdict: str = ""
    """What it adds to the head of the report."""


def page_of(title: str, about: str, sections: Sequence[Section]) -> str:
    template = (resources.files("jaxrates._scenarios.report") / "page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(title=title, about=about, sections=sections)


def chart(draw: Callable[[Axes], None]) -> str:
    return image(lambda figure: draw(figure.subplots()))


def image(draw: Callable[[Figure], None], height: float = 4) -> str:
    draw(figure := Figure(figsize=(9, height), layout="constrained"))
    buffer = io.BytesIO()
    # With no date and no random names, the same report has the same bytes.
    with rc_context({"svg.hashsalt": "jaxrates"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
