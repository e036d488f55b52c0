"""The demo: a fit to one rate and, beside it, one to whole curves."""

import contextlib
import textwrap
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

from .._calibration.recipes.by_name import fit_model
from .._calibration.summary import as_data
from .._core.files import check_destination, replacing
from .._limits.check import checked_on_paths
from .._limits.files import as_limits
from .._market.example import example_rates
from .._market.history import describe_history
from .._market.panel import describe_panel
from .._models.storage import load, load_fitted_to, save
from .._numerics.draws import seeded
from .._scenarios.report import TENORS, write_report
from .._scenarios.writers import write_scenarios
from .console import result, stages, working

_MODEL = "randomized-regimes"
_FITTED_TO = {"history": "10y"}
_OF_ONE_RATE: dict[str, Any] = {"paths": 1000, "years": 50}
_OF_CURVES: dict[str, Any] = {"paths": 1000, "years": 30}
_RECORD = ("regimes", "ages", "states")
"""A file records what its report draws, so that one compilation serves both."""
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
    text, data = _one_rate(files)
    if not one_rate:
        with stages() as progress:
            text += _curves(files, progress)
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


def _one_rate(files: dict[str, Path]) -> tuple[str, dict[str, Any]]:
    history = example_rates().history("10y")
    with stages() as progress:
        fit, about = fit_model(_MODEL, history, progress=progress), _FITTED_TO
    save(files["model"], fit.model, fitted_to=about)
    with working(f"Simulating {_OF_ONE_RATE['paths']:,} scenarios"):
        write_scenarios(files["scenarios"], fit.model, record=_RECORD, fitted_to=about, **_OF_ONE_RATE)
    with working("Drawing the report"):
        title = "Scenarios for the US 10-year Treasury yield"
        write_report(files["report"], fit.model, history=history, title=title, yields=False, **_OF_ONE_RATE)
    return f"History: {describe_history(history)}\n{fit}", as_data(fit, False)


def _curves(files: dict[str, Path], progress: Callable[[str, int, int], object]) -> str:
    with replacing(limits := files["limits"]) as copy:
        copy.write((resources.files("jaxrates._cli") / "data" / "curves.toml").read_bytes())
    panel = example_rates().panel(start=1990)
    fit = fit_model("curves", panel, progress=progress)
    save(files["model of curves"], model := fit.model, fitted_to={"panel": describe_panel(panel)})
    progress(f"Simulating {_OF_CURVES['paths']:,} scenarios of whole curves, and checking them", 0, 1)
    write_scenarios(files["scenarios of curves"], model, record=_RECORD, tenors=TENORS, **_OF_CURVES)
    checked = checked_on_paths(model, as_limits(limits), seeded(0), paths=_OF_CURVES["paths"])
    progress("Comparing them with history, and drawing their report", 0, 1)
    options: dict[str, Any] = {"history": panel, "limits": limits, "title": "Scenarios of US Treasury yield curves"}
    write_report(files["report on curves"], model, **options, **_OF_CURVES)
    notes = "\n".join(textwrap.fill(note, 100) for note in fit._last_notes)
    return f"\n\nWhole curves: {describe_panel(panel)}\n{notes}\n{checked}"
