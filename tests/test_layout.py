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
                name if (name := f"{home}.{alias.name}") in SOURCES or home == "jaxrates" else home
                for alias in node.names
            )


GRAPH = {module: {name for name in imports_of(module) if name.split(".")[0] == "jaxrates"} for module in SOURCES}


def test_packages_import_only_from_those_before_them():
    layers = re.findall(r"^\| `(_[a-z]+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    assert set(layers) == {module.split(".")[1] for module in SOURCES}
    for module, imported in GRAPH.items():
        for other in imported:
            assert other in SOURCES, f"{module} imports {other}"
            assert layers.index(other.split(".")[1]) <= layers.index(module.split(".")[1]), f"{module} imports {other}"


def test_the_folders_of_calibration_import_one_way():
    def folder(module):
        return ".".join(module.split(".")[:3])

    graph = {}
    for module, imported in GRAPH.items():
        if module.startswith("jaxrates._calibration."):
            graph.setdefault(folder(module), set()).update({folder(other) for other in imported} - {folder(module)})
    order = [name.removeprefix("jaxrates._calibration.") for name in graphlib.TopologicalSorter(graph).static_order()]
    expected = ["losses", "uncertainty", "search", "recipes"]
    assert [name for name in order if name in expected] == expected


def test_no_family_of_models_imports_from_another():
    def family(module):
        parts = module.split(".")
        return parts[2] if parts[1] == "_models" and len(parts) > 3 else None

    pairs = {(family(module), family(other)) for module in GRAPH for other in GRAPH[module]}
    assert (joined := {pair for pair in pairs if all(pair)}) and all(first == second for first, second in joined)


def test_no_file_imports_a_name_with_an_underscore_or_equinoxs_internals():
    for module, path in SOURCES.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        assert [alias.name for node in nodes for alias in node.names if re.match("_[^_]", alias.name)] == [], module
        assert [name for name in imports_of(module) if name.startswith(("equinox.internal", "jax._src"))] == [], module


def test_no_files_import_each_other():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(SOURCES)


def test_the_api_page_lists_every_public_name_and_no_other():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    cells = re.findall(r"^\| (`.*?) \|", page.partition("## Methods")[0], re.MULTILINE)
    assert sorted({name for cell in cells for name in re.findall(r"(?:^|, )`(\w+)", cell)}) == jxr.__all__
