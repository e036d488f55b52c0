"""What the commands do."""

import contextlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.arguments import whole_number
from .._core.files import MODEL, check_destination
from .._core.tables import aligned
from .._market.curve import Curve
from .._market.history import History, describe_history
from .._market.panel import Panel, describe_panel
from .._market.reading.reader import read_rates
from .._market.table import RateTable, describe_curve
from .._market.tenors import as_years
from .._models.storage import load, load_fitted_to, save
from .._numerics.sharding import local_mesh
from .._scenarios.writers import numbers_of, write_scenarios, write_subset
from .console import result, say, stages, working
from .files import Interpolating, Reading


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
        try:
            table = read_rates(curve_file, **of_curve)
        except ValueError as error:
            prefix = r"\1 --curve-file.\2" if history_file else r"\1 \2"
            raise ValueError(
                re.sub(r"\b([Ss]et) (\w+)(?= to\b)", prefix, str(error))
                .replace("file.date_", "file.date-")
                .replace("file.curve_", "file.curve-")
            ) from None
        quoted = {name: of_curve.get(name) for name in ("quotes", "compounding")}
        curve = table.curve(date, **quoted, **interpolating.arguments())
        sources.append(f"Curve: {describe_curve(table, date, **quoted)}")
    return Data(history, curve, "\n".join(sources))


def _panel(table: RateTable, sampling: dict[str, Any]) -> Panel:
    """Without bills under three months, which move with their own supply, if enough tenors are left."""
    options = {name: sampling[name] for name in ("start", "end", "frequency", "quotes")}
    tenors = (whole := table.panel(**options)).tenors
    return (
        table.panel(tenors[tenors >= 0.25].tolist(), **options) if 4 < (tenors >= 0.25).sum() < len(tenors) else whole
    )


def fit(name: str, data: Data, options: dict[str, Any], output: Path, as_json: bool) -> None:
    # Other commands start sooner without these.
    from .._calibration.recipes.by_name import fit_model
    from .._calibration.summary import as_data

    check_destination(output, MODEL)
    with stages() as progress:
        fitted = fit_model(name, *data.parts, mesh=local_mesh(), progress=progress, **options)
    save(output, fitted.model, fitted_to=data.fitted_to)
    with working("Measuring the uncertainty"):
        summary = fitted.summary()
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


def simulate(path: Path, output: str | Path, steps_per_year: int, arguments: dict[str, Any], as_json: bool) -> None:
    paths, steps = (
        whole_number("--paths", arguments["paths"], least=1),
        whole_number("--steps-per-year", steps_per_year, least=1),
    )
    model, arguments = load(path), arguments | {"fitted_to": load_fitted_to(path)}
    paths = paths if arguments["part"] is None else len(numbers_of(arguments["part"], paths))
    with working("Simulating scenarios", paths, announce=False) as progress:
        output = write_scenarios(output, model, dt=1 / steps, mesh=local_mesh(), progress=progress, **arguments)
    dates = round(arguments["years"] * steps) + 1
    data = {"output": str(output), "paths": paths, "dates": dates, "seed": arguments["seed"]}
    result(f"Wrote {paths:,} scenarios of {dates:,} dates to {output}", data, as_json)


def subset(source: Path, output: str, size: int, tenor: str, form: Any, as_json: bool) -> None:
    numbers = (write_subset(output, source, size, tenor, form).numbers + 1).tolist()
    result(
        f"Wrote {size:,} representative scenarios to {output}", {"output": str(output), "scenarios": numbers}, as_json
    )


def report(path: Path, data: Data, output: Path, arguments: dict[str, Any], as_json: bool) -> None:
    from .._scenarios.report import write_report

    model, fitted_to = load(path), load_fitted_to(path)
    data.compare_with_fit(fitted_to)
    with working("Simulating, and drawing the report"):
        stress = write_report(output, model, history=data.history, curve=data.curve, fitted_to=fitted_to, **arguments)
    figures = [{"name": name, "value": figure.value, "error": figure.error} for name, figure in stress._shares]
    spread = [
        {"year": t, "percent": p, "value": figure.value, "error": figure.error}
        for (t, p), figure in stress.percentiles.items()
    ]
    result(
        f"{data.source}\n{stress}".strip(), {"output": str(output), "shares": figures, "percentiles": spread}, as_json
    )
    say(f"Wrote {output}")
