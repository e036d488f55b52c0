"""Run the examples of pages, and write their output and their charts into the manual.

    python -m manual.examples [PAGE ...]

A page's blocks run in order, in a new interpreter and an empty folder, as they would if they were pasted there.
"""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r'^```(python|sh)\n(.*?)^```\n(?:\n```text title="Output"\n(.*?)^```\n)?', re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^jaxrates ((?!demo).*)", re.MULTILINE)
_INTERPRETER = """
import contextlib, io, json, sys
names, outputs = {"__name__": "__main__"}, []
for block in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(block, sys.argv[1], "exec"), names)
    outputs.append(output.getvalue())
print(json.dumps(outputs))
"""
_MAIN = "assert __import__('importlib').import_module('jaxrates._cli.app').main({}) == 0\n"


def pages() -> list[Path]:
    return [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page: Path) -> list[re.Match]:
    """Python, and commands of jaxrates."""
    found = _BLOCK.finditer(page.read_text("utf-8"))
    return [block for block in found if block[1] == "python" or _COMMAND.search(block[2])]


def outputs(page: Path, folder: Path) -> list[str]:
    """What each block prints. That of commands is left out, since it is long."""
    found = blocks(page)
    if any(block[1] == "sh" for block in found):
        _write_downloads(folder)
    command = [sys.executable, "-W", "error::UserWarning", "-c", _INTERPRETER, page.name]
    done = subprocess.run(
        command, input=json.dumps(list(map(_code, found))), cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"An example of {page.name} failed:\n{done.stderr}")
    printed = ["".join(f"{line.rstrip()}\n" for line in text.splitlines()) for text in json.loads(done.stdout)]
    return [text if block[1] == "python" else "" for block, text in zip(found, printed, strict=True)]


def charts(page: Path, folder: Path) -> list[Path]:
    """Those that the examples drew and the page shows."""
    return [chart for chart in folder.glob("*.png") if f"({chart.name})" in page.read_text("utf-8")]


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        printed = outputs(page, Path(folder))
        text = page.read_text("utf-8")
        for block, output in reversed(list(zip(blocks(page), printed, strict=True))):
            shown = f'\n```text title="Output"\n{output}```\n' if output else ""
            text = f"{text[: block.start()]}```{block[1]}\n{block[2]}```\n{shown}{text[block.end() :]}"
        page.write_text(text, "utf-8")
        for chart in charts(page, Path(folder)):
            shutil.copy(chart, page.parent)


def _code(block: re.Match) -> str:
    if block[1] == "python":
        return block[2]
    return "".join(_MAIN.format(shlex.split(line)) for line in _COMMAND.findall(block[2]))


def _write_downloads(folder: Path) -> None:
    """The bundled yields, in the layouts of the publishers' files that the commands name."""
    bundled = (ROOT / "jaxrates/_market/data/us_treasury_monthly.csv").read_text("utf-8").splitlines()
    header, *rows = (line.split(",") for line in bundled[1:])
    ten_years = [f"{row[0]}-01,{row[header.index('10y')]}\n" for row in rows]
    (folder / "GS10.csv").write_text("".join(["observation_date,GS10\n", *ten_years]))
    (folder / "par-yields.csv").write_text("Date,6 Mo,2 Yr,5 Yr,10 Yr,30 Yr\n12/31/2013,0.10,0.38,1.75,3.04,3.96\n")


if __name__ == "__main__":
    for chosen in [Path(name) for name in sys.argv[1:]] or filter(blocks, pages()):
        print(chosen.name, flush=True)
        refresh(chosen)
