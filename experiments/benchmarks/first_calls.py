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
TIMED = """
import runpy, sys, time, jax
jax.config.update("jax_enable_x64", True)
file, name, question = sys.argv[1:]
catalogue, spent = runpy.run_path(file), []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: spent.append(seconds * event.endswith("backend_compile_duration"))
)
model, start = catalogue["MODELS"][name](), time.perf_counter()
jax.block_until_ready(jax.jit(jax.value_and_grad(lambda model: catalogue["QUESTIONS"][question](model).sum()))(model))
print(time.perf_counter() - start, sum(spent))
"""


def seconds(source: str | Path, name: str, question: str, flags: str = "") -> list[float]:
    """In all, and in XLA's compiler. `source` is the folder that holds the package."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""} | ({"XLA_FLAGS": flags} if flags else {})
    command = [sys.executable, "-c", TIMED, catalogue.__file__, name, question]
    return [float(number) for number in subprocess.check_output(command, cwd=source, env=environment).split()]


def run(quick: bool, release: str | None) -> None:
    rows = []
    for case in CASES[: 1 if quick else None]:
        whole, compiling = seconds(ROOT, *case)
        figures = [
            whole,
            compiling,
            *([] if quick else seconds(ROOT, *case, "--xla_cpu_use_fusion_emitters=false")[:1]),
        ]
        figures += [before := seconds(release, *case)[0], before / whole] if release and not quick else []
        rows.append([*case, *(f"{figure:.1f}" for figure in figures)])
    header = ["", "", "seconds", "of those in XLA", "with its older code generator", "the release", "ratio"]
    table("First calls, with the gradient", header[: len(rows[0])], rows)
