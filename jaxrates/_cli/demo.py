"""The demo: a fit to one rate and, beside it, one to whole curves."""

import contextlib
import textwrap
from concurrent import futures
from importlib import resources
from pathlib import Path
from typing import Any

from .._calibration.fit import Fit
from .._calibration.recipes.by_name import fit_model
from .._calibration.summary import as_data
from .._core.files import check_destination, replacing
from .._core.progress import stages
from .._limits.check import checked_on_paths
from .._limits.files import as_limits
from .._market.example import example_rates
from .._market.history import History, describe_history
from .._market.panel import Panel, describe_panel
from .._models.storage import load, load_fitted_to, save
from .._numerics.draws import seeded
from .._scenarios.report.write import TENORS, write_report
from .._scenarios.writers import write_scenarios
from .console import COMMAND, result

_MODEL = "randomized-regimes"
_FITTED_TO = {"history": "10y"}
_OF_ONE_RATE: dict[str, Any] = {"paths": 1000, "years": 50}
_OF_CURVES: dict[str, Any] = {"paths": 1000, "years": 30}
_RECORD = ("regimes", "ages", "states")
"""A file records what its report draws, so that for one rate one compilation serves both."""
_FILES = {"model": "model.json", "scenarios": "scenarios.csv", "report": "report.html"}
_CURVE_FILES = {
    "model of curves": "curves.json",
    "limits": "curves.toml",
    "scenarios of curves": "curves.parquet",
    "report on curves": "curves.html",
}


def demo(folder: Path, one_rate: bool, as_json: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Name a folder for the demo's output.")
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        name: check_destination(folder / file) for name, file in (_FILES | ({} if one_rate else _CURVE_FILES)).items()
    }
    _require_no_others(folder, files)
    # Nearly all the time goes on compiling, which takes one core. Charts stay on this thread.
    with futures.ThreadPoolExecutor(1) as background, stages() as progress:
        progress("Fitting the 10-year yield" + ("" if one_rate else ", and every curve since 1990"), 0, 1)
        history, panel = example_rates().history("10y"), example_rates().panel(start=1990)
        first = background.submit(_one_rate, files, history)
        whole = None if one_rate else fit_model("curves", panel)
        fit = first.result()
        progress("Simulating, and drawing the report" + "s" * (not one_rate), 0, 1)
        later = [] if whole is None else [background.submit(work, files, whole, panel) for work in (_check, _curves)]
        text, data = f"History: {describe_history(history)}\n{fit}", as_data(fit, False)
        options: dict[str, Any] = {"title": "Scenarios for the US 10-year Treasury yield", "command": COMMAND.get()}
        write_report(files["report"], fit.model, history=history, yields=False, **options, **_OF_ONE_RATE)
        if whole is not None:
            notes = "\n".join(textwrap.fill(note, 100) for note in whole._last_notes)
            options |= {"title": "Scenarios of US Treasury yield curves", "standard_errors": whole.standard_errors}
            options["limits"] = checked = later[0].result()
            write_report(files["report on curves"], whole.model, history=panel, **options, **_OF_CURVES)
            later[1].result()
            text += f"\n\nWhole curves: {describe_panel(panel)}\n{notes}\n{checked}"
    listing = "\n".join(f"Wrote the {name}: {path}" for name, path in files.items())
    result(f"{text}\n\n{listing}", data | {"files": {name: str(path) for name, path in files.items()}}, as_json)


def _require_no_others(folder: Path, files: dict[str, Path]) -> None:
    """The user has named none of these files, so only an earlier demo's are replaced. It writes its model first."""
    with contextlib.suppress(OSError, ValueError):
        if type(load(files["model"])).__name__ == "RandomizedRegimes" and load_fitted_to(files["model"]) == _FITTED_TO:
            return
    if existing := [file.name for file in files.values() if file.exists()]:
        raise FileExistsError(
            f"{folder} holds {existing[0]}, which no demo wrote. Move that file, or name another folder."
        )


def _one_rate(files: dict[str, Path], history: History) -> Fit:
    fit = fit_model(_MODEL, history)
    save(files["model"], fit.model, fitted_to=_FITTED_TO)
    write_scenarios(files["scenarios"], fit.model, record=_RECORD, fitted_to=_FITTED_TO, **_OF_ONE_RATE)
    return fit


def _check(files: dict[str, Path], fit: Fit, panel: Panel) -> Any:
    with replacing(files["limits"]) as copy:
        copy.write((resources.files("jaxrates._cli") / "data" / "curves.toml").read_bytes())
    return checked_on_paths(fit.model, as_limits(files["limits"]), seeded(0), paths=_OF_CURVES["paths"])


def _curves(files: dict[str, Path], fit: Fit, panel: Panel) -> None:
    about = {"panel": describe_panel(panel)}
    save(files["model of curves"], fit.model, fitted_to=about, standard_errors=fit.standard_errors)
    write_scenarios(files["scenarios of curves"], fit.model, record=_RECORD, tenors=TENORS, **_OF_CURVES)
