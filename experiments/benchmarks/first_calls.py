"""The first call of a question with its gradient, each in a new process with no cache, beside an earlier release's."""

import os
import subprocess
import sys
from pathlib import Path

from .. import catalogue
from ..common import table

ROOT = Path(__file__).parents[2]
CASES = (
    *((name, "bond_price") for name in ("Vasicek", "RandomizedRegimes", "SemiMarkov-Vasicek", "QuadraticRegimes")),
    ("Diffusion", "bond_price"),
    ("CIR", "statistics"),
    ("RandomizedRegimes", "statistics"),
    ("SemiMarkov-Vasicek", "statistics"),
    ("SemiMarkov-GaussianFactors", "bond_price"),
    ("Floored", "bond_price"),
)
QUESTION = """
import runpy, sys, time, jax
jax.config.update("jax_enable_x64", True)
file, name, question = sys.argv[1:]
catalogue = runpy.run_path(file)
model, start = catalogue["MODELS"][name](), time.perf_counter()
lowered = jax.jit(jax.value_and_grad(lambda model: catalogue["QUESTIONS"][question](model).sum())).lower(model)
traced = time.perf_counter()
jax.block_until_ready((compiled := lowered.compile())(model))
print(time.perf_counter() - start, traced - start, compiled.as_text().count(" fusion("))
"""


def figures(source: str | Path, script: str, *arguments: str) -> list[float]:
    """What a script prints. `source` is the folder that holds the package."""
    command, environment = [sys.executable, "-c", script, *arguments], os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    return [float(number) for number in subprocess.check_output(command, cwd=source, env=environment).split()]


def run(quick: bool, release: str | None) -> None:
    rows = []
    for case in CASES[:1] if quick else CASES:
        whole, tracing, kernels = figures(ROOT, QUESTION, catalogue.__file__, *case)
        before = ["", ""]
        if release and not quick:
            seconds, _, count = figures(release, QUESTION, catalogue.__file__, *case)
            before = [f"{seconds:.1f}", f"{count:.0f}"]
        rows.append([*case, f"{whole:.1f}", f"{tracing:.1f}", f"{kernels:.0f}", *before])
    header = ["", "", "seconds", "of those in Python", "kernels", "the release's seconds", "its kernels"]
    table("First calls, with the gradient", header, rows)
