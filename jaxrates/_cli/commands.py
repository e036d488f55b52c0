"""What the commands do."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._calibration.fit import Fit
from .._core.arguments import whole_number
from .._core.files import check_destination
from .._core.parameters import parameters
from .._core.tables import aligned
from .._market.example import example_rates
from .._market.reading.reader import read_rates
from .._market.tenors import parse_tenor
from .._models.base import AbstractModel
from .._models.simulation import Run
from .._models.storage import load, save
from .._scenarios.writers import check_scenario_file, write_scenarios
from .console import result, say, working
from .fitting import Method, fit_by_name
from .recipes import Data, recipe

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
    data = Data(history, None, f"History: {history._describe()}")
    run, key = Run.checked(_DEMO_YEARS, 1 / 12, "real_world", ()), jax.random.key(0)

    def rehearse() -> None:
        from .._scenarios.charts import long_run_density

        start = recipe(_DEMO_MODEL, data, {}).starts[0]
        start.simulate(key, paths=_DEMO_PATHS, years=_DEMO_YEARS)
        long_run_density(history, start)

    # Nearly all the time goes on compiling, so what follows the fit compiles beside it.
    with ThreadPoolExecutor(1) as background:
        rehearsal = background.submit(rehearse)
        fitted = fit_by_name(_DEMO_MODEL, data, {}, Method())
        rehearsal.result()
    save(files["model"], fitted.model)
    _write(files["scenarios"], fitted.model, key, run, _DEMO_PATHS)
    with working("Drawing the report"):
        from .._scenarios.report import write_report

        scenarios = fitted.model.simulate(key, paths=_DEMO_PATHS, years=_DEMO_YEARS)
        write_report(files["report"], "Scenarios for the US 10-year Treasury yield", fitted, history, scenarios)
    listing = "\n".join(f"Wrote the {name}: {path}" for name, path in files.items())
    written = _fit_data(fitted) | {"files": {name: str(path) for name, path in files.items()}}
    result(f"{data.source}\n{fitted}\n\n{listing}", written, as_json)


def read_data(
    history_file: Path | None,
    of_history: dict[str, Any],
    column: str | None,
    sampling: dict[str, Any],
    curve_file: Path | None,
    of_curve: dict[str, Any],
    date: str | None,
) -> Data:
    history = curve = None
    sources = []
    if history_file is not None:
        table = read_rates(history_file, **of_history)
        history = table.history(column, **sampling)
        sources.append(f"History: {history._describe()}, read as {table.units[table._column(column)]}")
    if curve_file is not None:
        try:
            table = read_rates(curve_file, **of_curve)
        except ValueError as error:
            prefix = r"\1 --curve-file.\2" if history_file else r"\1 \2"
            raise ValueError(
                re.sub(r"\b([Ss]et) (\w+)(?= to\b)", prefix, str(error)).replace("file.date_", "file.date-")
            ) from None
        curve, (row, kind) = (
            table.curve(date, quotes=of_curve.get("quotes")),
            table._curve_source(date, of_curve.get("quotes")),
        )
        when = "" if np.isnat(table.dates[row]) else f" of {table.dates[row]}"
        sources.append(f"Curve: {len(curve.maturities)} {kind} quotes{when}, read as {' and '.join(set(table.units))}")
    return Data(history, curve, "\n".join(sources))


def fit(name: str, data: Data, options: dict[str, Any], method: Method, output: Path, as_json: bool) -> None:
    check_destination(output)
    fitted = fit_by_name(name, data, options, method)
    save(output, fitted.model)
    with working("Measuring the uncertainty"):
        summary, errors = fitted.summary(), {path: own.tolist() for path, own in fitted.standard_errors.items()}
    more = {"standard_errors": errors, "undetermined": list(fitted.undetermined), "notes": fitted._notes(True)}
    result(f"{data.source}\n{summary}", _fit_data(fitted) | more | {"output": str(output)}, as_json)
    say(f"Wrote {output}")


def price(path: Path, maturities: str, as_json: bool) -> None:
    labels = [label.strip() for label in maturities.split(",")]
    years = np.array([parse_tenor(f"{label}y" if label[-1:].isdigit() else label) for label in labels])
    if np.isnan(years).any():
        raise ValueError(f"--maturities must look like 3m,1y,10y, but has {labels[np.argmax(np.isnan(years))]!r}.")
    model = load(path)
    names = ("bond_price", "zero_rate", "par_yield", "long_term_return")
    with working("Pricing"):
        columns = {"maturity": years.tolist()} | {name: getattr(model, name)(years).tolist() for name in names}
    cells = [
        (label, f"{bond:.8f}", *(f"{rate:.4%}" for rate in rates))
        for label, _, bond, *rates in zip(labels, *columns.values(), strict=True)
    ]
    header = ("Maturity", "Bond price", "Zero rate", "Par yield", "Long-term return")
    result("\n".join(aligned([header, *cells])), columns, as_json)


def simulate(path: Path, paths: int, years: float, steps_per_year: int, seed: int, output: Path, as_json: bool) -> None:
    paths = whole_number("--paths", paths, least=1)
    if not 0 <= seed < 2**63:
        raise ValueError(f"--seed must be a whole number from 0 to 2^63 − 1, not {seed}.")
    run = Run.checked(years, 1 / whole_number("--steps-per-year", steps_per_year, least=1), "real_world", ())
    _write(check_scenario_file(output), load(path), jax.random.key(seed), run, paths)
    data = {"output": str(output), "paths": paths, "dates": run.steps + 1, "seed": seed}
    result(f"Wrote {paths:,} scenarios of {run.steps + 1:,} dates to {output}", data, as_json)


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
        **{name: getattr(fitted, name) for name in ("log_likelihood", "aic", "bic")},
        "on_bounds": list(fitted.on_bounds),
        "notes": fitted._notes(),
    }
