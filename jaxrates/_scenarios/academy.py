"""The folder of the American Academy of Actuaries: a file for each tenor, with a row for each scenario."""

import math
import warnings
from collections.abc import Iterable
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pyarrow as pa
import pyarrow.csv

from .._core.files import as_record, folder_for_output, record_beside, replacing_all
from .._engines.paths.run import Run
from .._engines.paths.scenarios import Scenarios
from .._market.bonds import par_from_zero
from .._market.conventions import Convention, continuous_yields
from .._market.tenors import tenor_label

ACADEMY_TENORS = ("3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y")


def write_academy(folder: Path, blocks: Iterable[Scenarios], run: Run, record: bytes) -> None:
    """It replaces the files of an earlier run, and leaves all others alone."""
    if run.record - {"rates", "yields"}:
        raise ValueError("The Academy's layout holds only yields. For other records, write a .csv or .parquet file.")
    if not math.isclose(run.dt, 1 / 12):
        warnings.warn(
            f"Programs that read the Academy's layout take its columns for months, but these are {run.dt:.4g} years "
            "apart. Use monthly steps, or write a .csv or .parquet file.",
            stacklevel=3,
        )
    with folder_for_output(folder):
        files, earlier = _files(folder, run.tenors), _earlier_files(folder)
        if others := [file for file in files if file.exists() and file not in earlier]:
            raise FileExistsError(
                f"Cannot write {folder}: it holds {others[0].name}, which jaxrates did not write. Move that file, or "
                "name another folder."
            )
        with replacing_all(files, [file for file in earlier if file not in files]) as (*streams, last):
            last.write(record)
            for scenarios in blocks:
                for stream, tenor, by_date in zip(streams, run.tenors, np.asarray(scenarios.yields).T, strict=True):
                    columns = np.ascontiguousarray(_semiannual(by_date, tenor, run.quotes))
                    table = pa.table({str(date): column for date, column in enumerate(columns)})
                    pyarrow.csv.write_csv(table, stream, pyarrow.csv.WriteOptions(include_header=False))


def _files(folder: Path, tenors: Iterable[float]) -> list[Path]:
    return [*(folder / f"UST_{tenor_label(tenor)}.csv" for tenor in tenors), record_beside(folder)]


def _earlier_files(folder: Path) -> list[Path]:
    """Those that the folder's record names, if jaxrates wrote it."""
    record = as_record(file.read_bytes()) if (file := record_beside(folder)).is_file() else {}
    return [file for file in _files(folder, record["scenarios"].get("tenors", ())) if file.exists()] if record else []


def from_semiannual(yields: np.ndarray, tenor: float, quotes: str) -> np.ndarray:
    if quotes == "par" and tenor >= 1:
        return yields
    continuous = 2 * np.log1p(yields / 2)
    return (
        continuous
        if quotes == "zero"
        else np.asarray(par_from_zero(jnp.asarray(continuous[..., None]), np.array([tenor])))[..., 0]
    )  # pyright: ignore


def _semiannual(yields: np.ndarray, tenor: float, quotes: str) -> np.ndarray:
    """A bond's par yield is semi-annual already, but a bill's is simple interest."""
    if quotes == "par" and tenor >= 1:
        return yields
    return 2 * np.expm1((yields if quotes == "zero" else continuous_yields(yields, tenor, Convention("par"))) / 2)
