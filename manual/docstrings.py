"""What the reference changes in the docstrings, which are written for `help`."""

from typing import Any

import griffe

_HEADING = "**Example:**\n\n"


class FencedExamples(griffe.Extension):
    """Docstrings are Markdown, but for their examples, which `help` shows best without fences."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and _HEADING in obj.docstring.value:
            obj.docstring.value = obj.docstring.value.replace(_HEADING, f"{_HEADING}```pycon\n") + "\n```"


class PublicParts(griffe.Extension):
    """A class's docstring lists its fields, so they need no headings. Its signature shows no private argument."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        described = cls.docstring.value if cls.docstring else ""
        for name, field in cls.members.items():
            if (
                not field.is_alias
                and field.is_attribute
                and "property" not in field.labels
                and f"`{name}`" in described
            ):
                field.docstring = None
        if (start := cls.members.get("__init__")) is not None and not start.is_alias:
            start.parameters = griffe.Parameters(*(one for one in start.parameters if not one.name.startswith("_")))
