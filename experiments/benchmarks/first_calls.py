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
)
NEW_CASES = (("SemiMarkov-GaussianFactors", "bond_price"), ("Floored", "bond_price"))
"""The release lacks these models."""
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
JOINT_FIT = """
import sys, time
start = time.perf_counter()
import jax, jaxrates as jxr
jax.config.update("jax_enable_x64", True)
rates, fits = jxr.example_rates(), []
for date in ("2018-06", "2006-12"):
    fit = jxr.fit_model(sys.argv[1], rates.history("3m"), rates.curve(date), durations="gamma")
    assert fit.converged
    print(time.perf_counter() - start)
    start = time.perf_counter()
"""


def figures(source: str | Path, script: str, *arguments: str) -> list[float]:
    """What a script prints. `source` is the folder that holds the package."""
    command, environment = [sys.executable, "-c", script, *arguments], os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    return [float(number) for number in subprocess.check_output(command, cwd=source, env=environment).split()]


def run(quick: bool, release: str | None) -> None:
    rows = []
    for case in CASES[:1] if quick else CASES + NEW_CASES:
        whole, tracing, kernels = figures(ROOT, QUESTION, catalogue.__file__, *case)
        before = ["", ""]
        if release and not quick and case in CASES:
            seconds, _, count = figures(release, QUESTION, catalogue.__file__, *case)
            before = [f"{seconds:.1f}", f"{count:.0f}"]
        rows.append([*case, f"{whole:.1f}", f"{tracing:.1f}", f"{kernels:.0f}", *before])
    header = ["", "", "seconds", "of those in Python", "kernels", "the release's seconds", "its kernels"]
    table("First calls, with the gradient", header, rows)
    if not quick:
        names = ("semi-markov-vasicek", "semi-markov-cir")
        rows = [[name, *(f"{seconds:.1f}" for seconds in figures(ROOT, JOINT_FIT, name))] for name in names]
        header = ["", "in a new process", "then on another date"]
        table("Two regimes with Gamma stays on the 3-month yield's history and a curve, in seconds", header, rows)
