"""Scenario files, written a block of paths at a time."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from jaxtyping import PRNGKeyArray

from .._core.files import PathLike, check_destination, replacing
from .._models.base import AbstractModel
from .._models.simulation import Run

_BLOCK_VALUES = 1_000_000


def check_scenario_file(path: PathLike) -> Path:
    file = check_destination(path)
    if file.suffix.lower() != ".csv":
        raise ValueError(f"Cannot write {file}: the name of a scenario file must end in .csv.")
    return file


def write_scenarios(
    path: PathLike,
    model: AbstractModel,
    key: PRNGKeyArray,
    run: Run,
    paths: int,
    progress: Callable[[int], object] = lambda done: None,
) -> None:
    """One row per scenario and date: `scenario` from 1, `time` in years and the decimal `rate`."""
    file = check_scenario_file(path)
    simulate = model._simulator(key, run)
    block = min(paths, max(_BLOCK_VALUES // (run.steps + 1), 1))
    times = np.round(run.times, 10)
    with replacing(file) as stream:
        stream.write(b"scenario,time,rate\n")
        for first in range(0, paths, block):
            # The last block is simulated whole, so that one compilation serves all.
            start = min(first, paths - block)
            rates = np.asarray(simulate(start, block).rates)[first - start :]
            columns = {
                "scenario": np.repeat(np.arange(first + 1, first + len(rates) + 1), len(times)),
                "time": np.tile(times, len(rates)),
                "rate": rates.ravel(),
            }
            pyarrow.csv.write_csv(pa.table(columns), stream, pyarrow.csv.WriteOptions(include_header=False))
            progress(first + len(rates))
