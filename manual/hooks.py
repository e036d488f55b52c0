"""MkDocs' hooks: the README is the home page, and equations become MathML, which needs no script and no network."""

import html
import re
from pathlib import Path
from typing import Any

import latex2mathml.converter
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_OUTSIDE = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}


def on_files(files: Files, config: Any) -> Files:
    for name, source in _OUTSIDE.items():
        text = (
            (ROOT / source)
            .read_text("utf-8")
            .replace("](docs/", "](")
            .replace("(CONTRIBUTING.md)", "(contributing.md)")
        )
        files.append(File.generated(config, name, content=text))
    return files


def on_page_content(content: str, **_: Any) -> str:
    def rendered(found: re.Match) -> str:
        mathml = latex2mathml.converter.convert(html.unescape(found[1]), display="block")
        return f'<div class="equation">{mathml}</div>'

    return re.sub(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', rendered, content, flags=re.DOTALL)
