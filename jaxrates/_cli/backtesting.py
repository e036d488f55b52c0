"""The command backtest."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from .._core.files import TABLE, check_destination, replacing
from .._core.progress import say, stages
from .console import result
from .flags import FLAT, OLDER_GENERATOR, PLAIN, Flags, Frequency, Json, NoCache, listed, started
from .model_flags import ModelName


def backtest(
    history: Path,
    /,
    *,
    first: Annotated[str, Parameter(name="--from")],
    horizons: str = "",
    model: ModelName | None = None,
    refit: int = 1,
    window: float | None = None,
    output: Annotated[Path | None, Parameter(name=("--output", "-o"))] = None,
    chart: Path | None = None,
    column: str | None = None,
    start: str | None = None,
    end: str | None = None,
    frequency: Frequency = "monthly",
    skip_gaps: bool = False,
    match: Literal["moments", "likelihood"] | None = None,
    durations: Literal["exponential", "gamma", "weibull"] | None = None,
    shift: float | None = None,
    factors: int | None = None,
    regimes: int | None = None,
    floor: str | None = None,
    long_run: str | None = None,
    half_life: float | None = None,
    reading: Flags = PLAIN,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Refit a model date by date, and score its forecasts against the random walk's.

    The flags that have no help here are those of the fit command.

    Parameters
    ----------
    history
        A file of dates and rates.
    first
        The first year, month or day to forecast from.
    horizons
        How far ahead, as in 6m,1y. Unless given, they are the whole steps nearest to a month, six months and a year.
    model
        The model to fit. By default it is curves for a file of several tenors, and otherwise vasicek.
    refit
        The number of dates from one fit to the next.
    window
        The years of a rolling window. Without it, the window expands.
    output
        A .csv file for the table.
    chart
        A .png, .svg or .pdf file for a chart.
    start
        The first year, month or day of the data.
    """
    is_whole = None if model is None and column is None else model in ("factors", "curves")
    if is_whole and column:
        raise ValueError(f"--model {model} fits every curve of a file. Leave out --column.")
    if (output and output.suffix.lower() != ".csv") or (chart and chart.suffix.lower() not in (".png", ".svg", ".pdf")):
        raise ValueError("End the name of --output in .csv, and that of --chart in .png, .svg or .pdf.")
    sampling = {"start": start, "end": end, "frequency": frequency, "skip_gaps": skip_gaps}
    options: dict[str, Any] = {"match": match, "durations": durations, "shift": shift, "factors": factors}
    options |= {"regimes": regimes, "floor": floor, "long_run": long_run, "half_life": half_life, "window": window}
    options = {name: value for name, value in options.items() if value is not None}
    with started(no_cache, OLDER_GENERATOR, [history]) as commands:
        from .._evaluation.backtests import backtest as run

        for file, kind in ((output, TABLE), (chart, None)):
            if file:
                check_destination(file, kind)
        data = commands.read_data(history, reading, column, sampling, None, PLAIN, None, FLAT, is_whole)
        name = model or ("curves" if data.is_whole else "vasicek")
        dt = data.history.dt
        ahead = listed(horizons) or sorted({max(round(years / dt), 1) * dt for years in (1 / 12, 0.5, 1)})
        with stages() as progress:
            scored = run(name, data.history, start=first, horizons=ahead, refit=refit, progress=progress, **options)
        _write(scored, output, chart)
        summary = {"model": name, "fits": len(scored.fits), "is_exact": scored.forecasts.is_exact}
        result(f"{data.source}\n{scored}", summary | {"scores": [row._asdict() for row in scored.scores]}, as_json)


def _write(scored: Any, output: Path | None, chart: Path | None) -> None:
    if output:
        with replacing(output, TABLE) as file:
            scored.to_pandas().to_csv(file)
        say(f"Wrote {output}")
    if chart:
        from matplotlib.figure import Figure

        scored.plot((figure := Figure(figsize=(8, 4), layout="constrained")).subplots())
        with replacing(chart) as file:
            figure.savefig(file, format=chart.suffix[1:].lower())
        say(f"Wrote {chart}")
