"""The time and the peak memory of `jaxrates simulate` to Parquet, each in a new process: 30 years by 10 tenors."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import jaxrates as jxr

from ..common import options, table
from ..goutte_boroumand_porcher import example

TENORS = "3m,6m,1y,2y,3y,5y,7y,10y,20y,30y"
COMMAND = "import sys; from jaxrates._cli.app import main; sys.exit(main())"


def measure(model: jxr.AbstractModel, paths: int, folder: Path) -> list[str]:
    jxr.save(folder / "model.json", model)
    arguments = f"simulate model.json --paths {paths} --years 30 --tenors {TENORS} --quotes par -o set.parquet"
    start, quiet = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", COMMAND, *arguments.split()], cwd=folder, **quiet) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"The command failed for {model}.")
    memory, size = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), (folder / "set.parquet").stat().st_size
    (folder / "set.parquet").unlink()
    return [f"{paths:,}", f"{time.perf_counter() - start:.1f}", f"{memory / 1e9:.2f}", f"{size / 1e9:.2f}"]


def main(arguments: Sequence[str] | None = None) -> None:
    quick = options(__doc__, arguments).quick
    vasicek = jxr.Vasicek(r0=0.03, speed=0.15, level=0.05, sigma=0.01)
    dynamics = jxr.Vasicek(r0=0.03, speed=[0.2, 0.8], level=[0.025, 0.07], sigma=[0.006, 0.02])
    others = [
        jxr.SemiMarkov(dynamics=dynamics, duration=jxr.Weibull([2, 0.7], [6, 2]), transitions=[[0, 1], [1, 0]]),
        example(),
        jxr.MeanRevertingLognormal(r0=0.03, speed=0.1, level=0.05, sigma=0.2),
    ]
    cases = (
        [(vasicek, 10)]
        if quick
        else [*((vasicek, n) for n in (4000, 10_000, 100_000)), *((own, 10_000) for own in others)]
    )
    with tempfile.TemporaryDirectory() as folder:
        rows = [[type(model).__name__, *measure(model, paths, Path(folder))] for model, paths in cases]
    table("Par yields to Parquet, compilation included", ["", "paths", "seconds", "peak GB", "file GB"], rows)


if __name__ == "__main__":
    main()
