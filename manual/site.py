"""Build the site in `build/site`, with warnings as errors.

    python -m manual.site

The README becomes its home page, and equations become MathML, which needs no script and no network.
"""

import re
import shutil
import subprocess
import sys

import latex2mathml.converter

from .examples import ROOT, pages

STAGED = ROOT / "build" / "pages"
_RENAMED = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}


def for_the_site(text: str) -> str:
    def rendered(found: re.Match) -> str:
        return f'<div class="equation">{latex2mathml.converter.convert(found[1], display="block")}</div>'

    text = text.replace("](docs/", "](").replace("(CONTRIBUTING.md)", "(contributing.md)")
    return re.sub(r"^\$\$\n(.*?)\n\$\$$", rendered, text, flags=re.MULTILINE | re.DOTALL)


def build() -> int:
    shutil.rmtree(STAGED, ignore_errors=True)
    shutil.copytree(ROOT / "docs", STAGED)
    for page in pages():
        name = _RENAMED.get(page.name) or page.relative_to(ROOT / "docs")
        (STAGED / name).write_text(for_the_site(page.read_text("utf-8")), "utf-8")
    return subprocess.run([sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(build())
