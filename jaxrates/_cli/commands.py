"""What the commands do."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.arguments import whole_number
from .._core.files import MODEL, REPORT, check_destination, digests
from .._core.progress import say, stages, working
from .._core.tables import aligned
from .._market.curve import Curve
from .._market.history import History, describe_history
from .._market.panel import Panel, describe_panel, without_short_bills
from .._market.reading.reader import read_rates
from .._market.table import RateTable, describe_curve
from .._market.tenors import as_years
from .._models.storage import load, load_fitted_to, save_fit
from .._numerics.sharding import local_mesh
from .._scenarios.writers import numbers_of, write_scenarios, write_subset, yields_for
from .console import COMMAND, result
from .files import Interpolating, Reading, Starting


class Data(NamedTuple):
    history: History | Panel | None
    curve: Curve | None
    source: str
    """Says where they came from."""

    @property
    def parts(self) -> list[Any]:
        return [part for part in (self.history, self.curve) if part is not None]

    @property
    def is_whole(self) -> bool:
        return isinstance(self.history, Panel)

    @property
    def fitted_to(self) -> dict[str, str]:
        about: dict[str, Any] = {"curve_date": self.curve and self.curve.date}
        if isinstance(self.history, Panel):
            last = None if self.history.dates is None else self.history.dates[-1]
            about = {"panel": describe_panel(self.history), "curve_date": about["curve_date"] or last}
        elif self.history is not None:
            about = {"history": self.history.name} | about
        return {name: str(value) for name, value in about.items() if value is not None}

    def compare_with_fit(self, fitted_to: dict[str, str]) -> None:
        """Other years are a fair test of a model, but often only a forgotten flag."""
        fitted, given = fitted_to.get("panel"), self.fitted_to.get("panel")
        if fitted and given and fitted != given:
            say(f"The model was fitted to other curves: {fitted}. For those, repeat the fit's --start and --end.")

    def with_last_curve(self, interpolating: Interpolating) -> "Data":
        assert isinstance(self.history, Panel)
        return self._replace(curve=self.history.curve(**interpolating.arguments()))


def read_data(
    history_file: Path | None,
    reading: Reading,
    column: str | None,
    sampling: dict[str, Any],
    curve_file: Path | None,
    curve_reading: Reading,
    date: str | None,
    interpolating: Interpolating,
    is_whole: bool | None,
) -> Data:
    """`is_whole` reads the history as whole curves. If it is `None`, a file of several tenors and no column does."""
    history = curve = None
    sources = []
    if history_file is not None:
        table = read_rates(history_file, **reading.arguments())
        if is_whole or (is_whole is None and column is None and (table.tenors > 0).sum() > 1):
            history = _panel(table, sampling | {"quotes": reading.quotes})
            sources.append(f"History: {describe_panel(history)}")
        else:
            history = table.history(column, **sampling)
            sources.append(f"History: {describe_history(history)}, read as {history.source.units}")
    if curve_file is not None:
        of_curve = (Reading(quotes=reading.quotes) if history_file else reading).arguments() | curve_reading.arguments()
        _, curve, source = read_curve(curve_file, of_curve, "curve-file." * bool(history_file), date, interpolating)
        sources.append(source)
    return Data(history, curve, "\n".join(sources))


def read_curve(
    file: Path, reading: dict[str, Any], prefix: str, date: str | None, interpolating: Interpolating
) -> Data:
    """`prefix` is that of the flags for reading this file."""
    with _naming_flags(prefix):
        return _curve(read_rates(file, **reading), reading, date, interpolating)


def _curve(table: RateTable, reading: dict[str, Any], date: str | None, interpolating: Interpolating) -> Data:
    quoted = {name: reading.get(name) for name in ("quotes", "compounding")}
    curve = table.curve(date, **quoted, **interpolating.arguments())
    return Data(None, curve, f"Curve: {describe_curve(table, date, **quoted)}")


@contextlib.contextmanager
def _naming_flags(prefix: str, date: str = "date") -> Iterator[None]:
    def flag(match: re.Match[str]) -> str:
        name = date if match[2] == "date" else prefix + match[2] if match[2] in vars(Reading()) else match[2]
        return f"{match[1]} --{name.replace('_', '-')}"

    try:
        yield
    except ValueError as error:
        raise ValueError(re.sub(r"\b([Ss]et) (\w+)(?= to\b)", flag, str(error))) from None


def model_of(path: Path, starting: Starting) -> Any:
    """The file's, moved to any curve that the flags name. Earlier curves in that file tell the regime."""
    model, reading = load(path), starting.start_file.arguments()
    if starting.start_from is None:
        return model
    from .._calibration.starting import start_from

    with _naming_flags("start-file.", "start-date"):
        table = read_rates(starting.start_from, **reading)
        _, curve, source = _curve(table, reading, starting.start_date, Interpolating())
    assert curve is not None
    curves = curve
    # A file may be too short or too sparse for a monthly panel.
    with contextlib.suppress(ValueError):
        panel = table.panel(end=curve.date, quotes=reading.get("quotes"), compounding=reading.get("compounding"))
        curves = panel if panel.dates is not None and panel.dates[-1] == curve.date else curve
    started = start_from(model, curves, fade=1 if starting.fade is None else starting.fade)
    say(f"Starting from {source.removeprefix('Curve: ')}")
    return dataclasses.replace(started, curve=curve)


def _panel(table: RateTable, sampling: dict[str, Any]) -> Panel:
    options = {name: sampling[name] for name in ("start", "end", "frequency", "quotes")}
    tenors = without_short_bills((whole := table.panel(**options)).tenors)
    return table.panel(tenors.tolist(), **options) if len(tenors) < len(whole.tenors) else whole


def fit(name: str, data: Data, options: dict[str, Any], files: list[Path | None], output: Path, as_json: bool) -> None:
    # Other commands start sooner without these.
    from .._calibration.recipes.by_name import fit_model
    from .._calibration.summary import as_data

    check_destination(output, MODEL)
    with stages() as progress:
        fitted = fit_model(name, *data.parts, mesh=local_mesh(), progress=progress, **options)
    # The fit is kept, even if what follows is interrupted.
    about: dict[str, Any] = {"command": COMMAND.get(), "files": digests(files)}
    save_fit(output, fitted.model, data.fitted_to, None, **about)
    with working("Measuring the uncertainty"):
        summary = fitted.summary()
    save_fit(output, fitted.model, data.fitted_to, fitted.standard_errors, **about)
    result(f"{data.source}\n{summary}", as_data(fitted, True) | {"output": str(output)}, as_json)
    say(f"Wrote {output}")


def price(path: Path, maturities: str, as_json: bool) -> None:
    labels = [label.strip() for label in maturities.split(",")]
    years = np.array([as_years("--maturities", label) for label in labels])
    model = load(path)
    with working("Pricing"):
        columns = {name: getattr(model, name)(years).tolist() for name in ("bond_price", "zero_rate", "par_yield")}
        columns = {"maturity": years.tolist()} | columns
        # A floored model has curves, and no moments.
        with contextlib.suppress(NotImplementedError):
            columns["long_term_return"] = model.long_term_return(years).tolist()
    cells = [
        (label, f"{bond:.8f}", *(f"{rate:.4%}" for rate in rates))
        for label, _, bond, *rates in zip(labels, *columns.values(), strict=True)
    ]
    header = ("Maturity", "Bond price", "Zero rate", "Par yield", "Long-term return")
    result("\n".join(aligned([header[: len(columns)], *cells])), columns, as_json)


def simulate(
    path: Path, starting: Starting, output: str | Path, steps_per_year: int, arguments: dict[str, Any], as_json: bool
) -> None:
    paths, steps = (
        whole_number("--paths", arguments["paths"], least=1),
        whole_number("--steps-per-year", steps_per_year, least=1),
    )
    model, arguments = model_of(path, starting), arguments | {"fitted_to": load_fitted_to(path)}
    paths = paths if arguments["part"] is None else len(numbers_of(arguments["part"], paths))
    with working("Simulating scenarios", paths, announce=False) as progress:
        output = write_scenarios(output, model, dt=1 / steps, mesh=local_mesh(), progress=progress, **arguments)
    dates = round(arguments["years"] * steps) + 1
    data = {"output": str(output), "paths": paths, "dates": dates, "seed": arguments["seed"]}
    result(f"Wrote {paths:,} scenarios of {dates:,} dates to {output}", data, as_json)


def prescribed(
    rule: str, data: Data, output: str, steps_per_year: int, layout: str | None, options: dict[str, Any], as_json: bool
) -> None:
    from .._scenarios.prescribed import prescribed_scenarios

    assert data.curve is not None
    dt = 1 / whole_number("--steps-per-year", steps_per_year, least=1)
    scenarios = prescribed_scenarios(rule, data.curve, dt=dt, **yields_for(output, layout) | options)
    written, names = write_scenarios(output, scenarios, layout=layout), list(scenarios.names or ())
    text = f"{data.source}\nRule: {scenarios.source}.\nWrote {len(names)} scenarios to {written}: {'; '.join(names)}"
    result(text, {"output": str(written), "names": names, "source": scenarios.source}, as_json)


def subset(source: Path, output: str, size: int, tenor: str, form: Any, as_json: bool) -> None:
    numbers = (write_subset(output, source, size, tenor, form).numbers + 1).tolist()
    result(
        f"Wrote {size:,} representative scenarios to {output}", {"output": str(output), "scenarios": numbers}, as_json
    )


def report(path: Path, starting: Starting, data: Data, output: Path, arguments: dict[str, Any], as_json: bool) -> None:
    from .._scenarios.report.write import write_report

    check_destination(output, REPORT)
    model, arguments = model_of(path, starting), arguments | {"model_file": path, "command": COMMAND.get()}
    data.compare_with_fit(load_fitted_to(path))
    with working("Simulating, and drawing the report"):
        stress = write_report(output, model, history=data.history, curve=data.curve, **arguments)
    figures = [{"name": name, "value": figure.value, "error": figure.error} for name, figure in stress._shares]
    spread = [
        {"year": t, "percent": p, "value": figure.value, "error": figure.error}
        for (t, p), figure in stress.percentiles.items()
    ]
    result(
        f"{data.source}\n{stress}".strip(), {"output": str(output), "shares": figures, "percentiles": spread}, as_json
    )
    say(f"Wrote {output}")
