"""Every example in the manual runs, and so does every experiment."""

import importlib
import re
from pathlib import Path

import pandas as pd
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from tests.helpers import thorough_case

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```|^jaxrates ((?:inspect|fit|simulate|price|report|check|subset) [^\n]*)",
    re.MULTILINE | re.DOTALL,
)
SLOW = ("README.md", "inference.md", "jax.md", "limits.md", "options.md")
SCRIPTS = sorted(path for path in (ROOT / "experiments").rglob("*.py") if "def main(" in path.read_text("utf-8"))


@pytest.mark.parametrize(
    "page",
    [thorough_case(page) if page.name in SLOW else page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history = jxr.example_rates().history("10y")
    pd.DataFrame({"observation_date": history.dates, "GS10": 100 * history.rates}).to_csv("GS10.csv", index=False)
    Path("par-yields.csv").write_text("Date,6 Mo,2 Yr,5 Yr,10 Yr,30 Yr\n12/31/2013,0.10,0.38,1.75,3.04,3.96\n")
    treasury = 100 * jxr.example_rates().to_pandas()["1990":]
    treasury.rename(columns=lambda name: name.replace("m", " Mo").replace("y", " Yr")).round(2).to_csv("treasury.csv")
    names = {"__name__": __name__}
    for code, command in EXAMPLE.findall(page.read_text("utf-8")):
        if command:
            assert main(command.split()) == 0
        else:
            exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.thorough
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem.replace("__main__", script.parent.name))
def test_the_experiments_run(script, tmp_path, capsys):
    module = importlib.import_module(".".join(script.relative_to(ROOT).with_suffix("").parts))
    module.main(["--quick", "-o", str(tmp_path)])
    output = capsys.readouterr().out
    assert re.search(r"\d\.\d", output) and not re.search(r"\bnan\b", output)
