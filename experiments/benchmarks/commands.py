"""The time and the peak memory of whole commands, each in a new process."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxrates as jxr

from ..common import table
from . import models

SIMULATE = "simulate model.json --years 30 --tenors 3m,6m,1y,2y,3y,5y,7y,10y,20y,30y --quotes par -o set.parquet"
# A child's peak would start from the size of this process, so a small one stands between them.
MEASURED = """
import os, subprocess, sys
command = [sys.executable, "-m", "jaxrates", *sys.argv[1:]]
_, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(bool(status))
"""


def measure(arguments: str, folder: str, rounds: int = 1) -> list[str]:
    """The folder also serves as the user's home, and so holds the cache."""
    home, found = {"HOME": folder, "XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": ""}, []
    for _ in range(rounds):
        start, command = time.perf_counter(), [sys.executable, "-c", MEASURED, *arguments.split()]
        done = subprocess.run(command, cwd=folder, env=os.environ | home, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"jaxrates {arguments} failed:\n{done.stderr}")
        found.append((time.perf_counter() - start, int(done.stdout) / 1e9))
    return [f"{figure:.2f}" for figure in np.median(found, axis=0)]


def run(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [["--help", *measure("--help", folder, 1 if quick else 9)]]
        if not quick:
            rows += [["demo, cold", *measure("demo", folder)], ["demo, warm", *measure("demo", folder, 5)]]
            others = (models.semi_markov(), models.quadratic(), models.lognormal())
            for model, paths in [
                (models.vasicek(), 100_000),
                *((other, 10_000) for other in (models.vasicek(), *others)),
            ]:
                jxr.save(Path(folder, "model.json"), model)
                title = f"{type(model).__name__}, {paths:,} paths of 30 years by 10 tenors to Parquet, cold"
                rows.append([title, *measure(f"{SIMULATE} --paths {paths} --no-cache", folder)])
    table("Commands", ["", "seconds", "peak GB"], rows)
