"""What the commands do."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._calibration.calibrate import calibrate
from .._calibration.constraints import moved_inside
from .._calibration.fit import Fit
from .._calibration.moment_loss import MomentLoss
from .._core.arguments import whole_number
from .._core.files import check_destination
from .._core.parameters import parameters
from .._market.example import example_rates
from .._market.history import History
from .._market.reader import read_rates
from .._models.base import AbstractModel
from .._models.simulation import Run
from .._models.storage import load, save
from .._scenarios.writers import check_scenario_file, write_scenarios
from .console import result, say, working
from .recipes import recipe

_DEMO_MODEL, _DEMO_PATHS, _DEMO_YEARS = "randomized-regimes", 1000, 50


def demo(folder: Path, as_json: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Name a folder for the demo's output.")
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        "model": check_destination(folder / "model.json"),
        "scenarios": check_destination(folder / "scenarios.csv"),
        "report": check_destination(folder / "report.html"),
    }
    history = example_rates().history("10y")
    run, key = Run.checked(_DEMO_YEARS, 1 / 12, "real_world", ()), jax.random.key(0)

    def rehearse() -> None:
        from .._scenarios.charts import long_run_density

        start = recipe(_DEMO_MODEL, history, {}).start
        start.simulate(key, paths=_DEMO_PATHS, years=_DEMO_YEARS)
        long_run_density(history, start)

    # Nearly all the time goes on compiling, so what follows the fit compiles beside it.
    with ThreadPoolExecutor(1) as background:
        rehearsal = background.submit(rehearse)
        fitted = _calibrated(_DEMO_MODEL, history, {}, ())
        rehearsal.result()
    save(files["model"], fitted.model)
    _write(files["scenarios"], fitted.model, key, run, _DEMO_PATHS)
    with working("Drawing the report"):
        from .._scenarios.report import write_report

        scenarios = fitted.model.simulate(key, paths=_DEMO_PATHS, years=_DEMO_YEARS)
        write_report(files["report"], "Scenarios for the US 10-year Treasury yield", fitted, history, scenarios)
    listing = "\n".join(f"Wrote the {name}: {path}" for name, path in files.items())
    data = _fit_data(fitted) | {"files": {name: str(path) for name, path in files.items()}}
    result(f"History: {history._describe()}\n{fitted}\n\n{listing}", data, as_json)


def read_history(
    path: Path, column: str | None, start: str | None, end: str | None, frequency: str, units: str | None
) -> History:
    return read_rates(path, units=units).history(column, start=start, end=end, frequency=frequency)


def fit(
    name: str, history: History, options: dict[str, Any], bounds: Sequence[str], output: Path, as_json: bool
) -> None:
    check_destination(output)
    fitted = _calibrated(name, history, options, bounds)
    save(output, fitted.model)
    result(f"History: {history._describe()}\n{fitted}", _fit_data(fitted) | {"output": str(output)}, as_json)
    say(f"Wrote {output}")


def simulate(path: Path, paths: int, years: float, steps_per_year: int, seed: int, output: Path, as_json: bool) -> None:
    paths = whole_number("--paths", paths, least=1)
    if not 0 <= seed < 2**63:
        raise ValueError(f"--seed must be a whole number from 0 to 2^63 − 1, not {seed}.")
    run = Run.checked(years, 1 / whole_number("--steps-per-year", steps_per_year, least=1), "real_world", ())
    _write(check_scenario_file(output), load(path), jax.random.key(seed), run, paths)
    data = {"output": str(output), "paths": paths, "dates": run.steps + 1, "seed": seed}
    result(f"Wrote {paths:,} scenarios of {run.steps + 1:,} dates to {output}", data, as_json)


def _calibrated(name: str, history: History, options: dict[str, Any], bounds: Sequence[str]) -> Fit:
    loss = MomentLoss(history)
    start, free, limits = recipe(name, history, options)
    limits |= dict(map(_parse_bound, bounds))
    start = moved_inside(start, limits)
    with working(f"Fitting {name} to {len(history.rates)} rates"):
        return calibrate(start, loss, free=free, bounds=limits)


def _parse_bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    try:
        path, span = text.split("=")
        lower, upper = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise ValueError(f"--bound must look like speed=0:20, not {text!r}.") from None
    return path.strip(), (lower, upper)


def _write(path: Path, model: AbstractModel, key: jax.Array, run: Run, paths: int) -> None:
    with working(f"Simulating {paths:,} scenarios", paths) as progress:
        write_scenarios(path, model, key, run, paths, progress)


def _fit_data(fitted: Fit) -> dict[str, Any]:
    return {
        "model": type(fitted.model).__name__,
        "converged": fitted.converged,
        "loss": fitted.loss,
        "steps": fitted.steps,
        "free": list(fitted.free),
        "parameters": {found.path: np.asarray(found.value).tolist() for found in parameters(fitted.model)},
        "table": [row._asdict() for row in fitted.table],
        "notes": fitted._notes(),
    }
