"""Docstrings are Markdown, but for their examples, which `help` shows best without fences."""

from typing import Any

import griffe

_HEADING = "**Example:**\n\n"


class FencedExamples(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and _HEADING in obj.docstring.value:
            obj.docstring.value = obj.docstring.value.replace(_HEADING, f"{_HEADING}```pycon\n") + "\n```"
