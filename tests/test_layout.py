"""Imports run one way: between packages as the manual orders them, and between files with no cycle."""

import ast
import graphlib
import importlib.util
import re
from pathlib import Path

import jaxrates as jxr

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "jaxrates").glob("_*/**/*.py")
    if path.name != "__init__.py"
}


def imports_of(module):
    """Those inside functions, and those for types alone, too."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = importlib.util.resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (
                own if (own := f"{home}.{alias.name}") in SOURCES or home == "jaxrates" else home
                for alias in node.names
            )


GRAPH = {
    module: {own for own in imports_of(module) if own.split(".")[0] == "jaxrates"} - {"jaxrates.__version__"}
    for module in SOURCES
}


def test_packages_import_only_from_those_before_them():
    layers = re.findall(r"^\| `(_[a-z]+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    assert set(layers) == {module.split(".")[1] for module in SOURCES}
    for module, imported in GRAPH.items():
        for other in imported:
            assert other in SOURCES, f"{module} imports {other}"
            assert layers.index(other.split(".")[1]) <= layers.index(module.split(".")[1]), f"{module} imports {other}"


def test_no_files_import_each_other():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(SOURCES)


def test_the_api_page_lists_every_public_name_and_no_other():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page.partition("## Methods")[0], re.MULTILINE)
    assert sorted({name for cell in cells for name in re.findall(r"(?:^|, )`(\w+)", cell)}) == jxr.__all__
