"""The time and the peak memory of whole commands, each in a new process."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet

import jaxrates as jxr

from ..common import table
from . import models
from .timing import medians

SIMULATE = "simulate model.json --years 30 --tenors 3m,6m,1y,2y,3y,5y,7y,10y,20y,30y --quotes par -o set.parquet"
# A child's peak would start from the size of this process, so a small one stands between them.
MEASURED = """
import os, subprocess, sys
command = [sys.executable, "-m", "jaxrates", *sys.argv[1:]]
_, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(bool(status))
"""


def measure(arguments: str, folder: str, rounds: int = 1, source: str | None = None) -> np.ndarray:
    """Seconds and gigabytes. The folder also serves as the user's home, and so holds the cache."""
    home, found = {"HOME": folder, "XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": ""}, []
    home |= {"PYTHONPATH": str(Path(source).absolute())} if source else {}
    for _ in range(rounds):
        start, command = time.perf_counter(), [sys.executable, "-c", MEASURED, *arguments.split()]
        done = subprocess.run(command, cwd=folder, env=os.environ | home, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"jaxrates {arguments} failed:\n{done.stderr}")
        found.append((time.perf_counter() - start, int(done.stdout) / 1e9))
    return np.median(found, axis=0)


def demos(release: str | None) -> None:
    rows = []
    for name, source in {"today": None, **({"the release": release} if release else {})}.items():
        with tempfile.TemporaryDirectory() as folder:
            command = "demo" if source else "demo --one-rate"
            rows.append([name, *(f"{measure(command, folder, rounds, source)[0]:.1f}" for rounds in (1, 2))])
    with tempfile.TemporaryDirectory() as folder:
        rows.append(["today, with whole curves", *(f"{measure('demo', folder)[0]:.1f}" for _ in range(2))])
    table("The demo of one rate, in seconds", ["", "cold", "warm"], rows)


def files(folder: str) -> None:
    """Start-up is the time of the same command for 16 paths."""
    rows = []
    for model in (models.vasicek(), models.semi_markov(), models.quadratic(), models.lognormal(), models.factors()):
        jxr.save(Path(folder, "model.json"), model)
        cold, start_up = (measure(f"{SIMULATE} --paths 16", folder)[0] for _ in range(2))
        warm, peak = measure(f"{SIMULATE} --paths 10000", folder)
        written = pyarrow.parquet.read_table(Path(folder, "set.parquet"))
        alone = medians([functools.partial(pyarrow.parquet.write_table, written, Path(folder, "alone.parquet"))], 1)[0]
        figures = cold, start_up, warm, peak, alone, (warm - start_up) / alone
        rows.append([type(model).__name__, *(f"{figure:.2f}" for figure in figures)])
    header = ["", "cold start-up", "start-up", "warm", "peak GB", "pyarrow alone", "beyond start-up, over pyarrow"]
    table("10,000 paths of 30 years by 10 tenors to Parquet, in seconds", header, rows)


def run(quick: bool, release: str | None) -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(f"\njaxrates --help takes {measure('--help', folder, 1 if quick else 5)[0]:.2f} s.")
        if not quick:
            demos(release)
            files(folder)
