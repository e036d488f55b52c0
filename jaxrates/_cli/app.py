"""The commands, their flags and their help. The work itself is in `commands`."""

import contextlib
import gc
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Annotated, Literal

from cyclopts import App, CycloptsError, Parameter

from .._core.version import VERSION
from .console import escape_unencodable, say
from .files import Interpolating, Reading

app = App(
    name="jaxrates",
    help="Fit interest-rate models with regimes, and make scenarios from them.",
    version=VERSION,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)

Output = Annotated[Path, Parameter(name=("--output", "-o"))]
Json = Annotated[bool, Parameter(name="--json", help="Print the result as JSON.")]
NoCache = Annotated[
    bool, Parameter(name="--no-cache", env_var="JAXRATES_NO_CACHE", help="Neither use nor keep compiled code.")
]
Frequency = Literal["daily", "weekly", "monthly", "quarterly", "annual"]
ModelName = Literal[
    "randomized-regimes", "lognormal", "vasicek", "cir", "semi-markov-vasicek", "semi-markov-cir", "quadratic"
]

Flags = Annotated[Reading, Parameter(name="*")]

_PLAIN, _FLAT = Reading(), Interpolating()
_ARGUMENTS = ("frequency", "start", "end", "column", "shift", "date", "skip_gaps", *vars(_PLAIN), *vars(_FLAT))
_ARGUMENT_AS_FLAG = re.compile(rf"\b(Set|set|or|with) ({'|'.join(_ARGUMENTS)})(?= to\b|[:.])")


@app.command
def demo(*, output: Output = Path("jaxrates-demo"), as_json: Json = False, no_cache: NoCache = False) -> None:
    """Fit the bundled Treasury data, simulate, and write a model, scenarios and a report.

    Parameters
    ----------
    output
        The folder to write to.
    """
    with _commands(no_cache, compiles_most=True) as commands:
        commands.demo(output, as_json)


@app.command
def inspect(file: Path, /, *, reading: Flags = _PLAIN, as_json: Json = False) -> None:
    """Show how a rate file is read: its dates, columns, tenors, units and gaps, and the reason for each guess.

    Parameters
    ----------
    file
        Delimited text, a workbook or a Parquet file.
    """
    from . import inspection

    inspection.inspect(file, reading.arguments(), as_json)


@app.command
def fit(
    history: Path | None = None,
    /,
    *,
    output: Output,
    column: str | None = None,
    start: str | None = None,
    end: str | None = None,
    frequency: Frequency = "monthly",
    skip_gaps: bool = False,
    curve: Path | None = None,
    date: str | None = None,
    interpolating: Interpolating = _FLAT,
    reprice: bool = False,
    model: ModelName = "randomized-regimes",
    levels: Literal["log-uniform", "lognormal"] | None = None,
    level: float | None = None,
    shift: float | None = None,
    durations: Literal["exponential", "gamma", "weibull"] | None = None,
    match: Literal["moments", "windows", "likelihood"] = "moments",
    correct_averaging: bool = False,
    statistics: str | None = None,
    target: tuple[str, ...] = (),
    history_weight: float = 1.0,
    bound: tuple[str, ...] = (),
    starts: int = 1,
    no_priors: bool = False,
    reading: Flags = _PLAIN,
    curve_reading: Annotated[Reading, Parameter(name="curve-file", show=False)] = _PLAIN,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Calibrate a model to a history of rates, a yield curve or both, and save it.

    With both, the flags for reading describe the history. For the curve, write them as in --curve-file.units.

    Parameters
    ----------
    history
        A file of dates and rates.
    output
        The model file to write.
    column
        A column's name, or a tenor such as 10y. Needed if the file has several.
    start
        The first year, month or day to use.
    end
        The last year, month or day to use, such as 2008-05.
    frequency
        The step of the history. Each period takes its last rate.
    skip_gaps
        Skip periods with no rate, which are otherwise refused.
    curve
        A file with a column for each tenor.
    date
        The date of the curve; the file's last unless given.
    reprice
        Add the shift in time with which the saved model starts from the curve exactly.
    model
        The model to fit.
    levels
        The law of new levels in randomized-regimes; log-uniform unless given.
    level
        Today's level in randomized-regimes, as a decimal; the mean of the last ten years unless given.
    shift
        For a lognormal model, a decimal to add to rates that touch zero, such as 0.01.
    durations
        The law of durations in a semi-Markov model; exponential unless given.
    match
        What to match in the history: long-run moments, those of simulated windows as long as it, or its likelihood.
    correct_averaging
        Take the history for averages over its steps, and allow for how that lowers its volatility.
    statistics
        The moments to match, such as mean,std,skewness,autocorrelation(1),quantile(0.05).
    target
        A value to match in place of the history's, as in mean=0.04. May be repeated.
    history_weight
        Multiplies the weight of the history against the curve.
    bound
        Replace a parameter's bounds, as in speed=0:20. May be repeated.
    starts
        Search from this many points, scattered around each of the model's own starts.
    no_priors
        Drop the weak priors that keep a fit to both a history and a curve plausible.
    """
    if history is None and curve is None:
        raise ValueError("There is nothing to fit. Name a file with a history, or give --curve FILE, or both.")
    if history is None and (column or start or end):
        raise ValueError(
            "--column, --start and --end choose from a history, and none is named. For a curve, use --date."
        )
    if curve is None and (date or reprice or reading.quotes or (curve_reading, interpolating) != (_PLAIN, _FLAT)):
        raise ValueError(
            "--date, --quotes, --interpolation and --reprice describe a curve. Give its file with --curve."
        )
    _keep_inputs(output, history, curve)
    sampling = {"start": start, "end": end, "frequency": frequency, "skip_gaps": skip_gaps}
    options = {"levels": levels, "level": level, "shift": shift, "durations": durations, "match": match}
    options |= {"statistics": statistics, "target": target, "history_weight": history_weight, "bound": bound}
    options |= {
        "starts": starts,
        "reprice": reprice,
        "correct_averaging": correct_averaging or None,
        "priors": not no_priors,
    }
    with _commands(no_cache, compiles_most=True) as commands:
        data = commands.read_data(history, reading, column, sampling, curve, curve_reading, date, interpolating)
        commands.fit(model, data, options, output, as_json)


@app.command
def price(
    model: Path,
    /,
    *,
    maturities: str = "3m,6m,1y,2y,3y,5y,7y,10y,20y,30y",
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Print bond prices, yields and long-term returns by maturity.

    Parameters
    ----------
    model
        A model file.
    maturities
        Tenors, or numbers of years, with commas between them.
    """
    with _commands(no_cache) as commands:
        commands.price(model, maturities, as_json)


@app.command
def simulate(
    model: Path,
    /,
    *,
    paths: int,
    years: float,
    output: Output,
    seed: int = 0,
    steps_per_year: int = 12,
    tenors: str = "",
    quotes: Literal["zero", "par"] | None = None,
    measure: Literal["real-world", "risk-neutral"] = "real-world",
    record: str = "rates",
    block: int | None = None,
    part: str | None = None,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Write scenarios, and a record from which they can be made again.

    Parameters
    ----------
    model
        A model file.
    paths
        The number of scenarios.
    years
        Their length.
    output
        A .csv or .parquet file, or a folder for the layout of the American Academy of Actuaries.
    seed
        The same seed gives the same scenarios.
    steps_per_year
        The dates in a year. Only a general diffusion loses accuracy with fewer.
    tenors
        Yields to add at each date, such as 3m,1y,10y.
    quotes
        Their kind: zero rates in a file and par yields in a folder, unless given.
    measure
        Risk-neutral scenarios add the risk premium to the drift.
    record
        What else to write, such as discount,regimes,ages,states.
    block
        The scenarios in memory at once. It changes no number.
    part
        Write only one part of the scenarios, as in 2/8, so that machines can share a set.
    """
    _keep_inputs(output, model)
    arguments = {"paths": paths, "years": years, "seed": seed, "quotes": quotes, "block": block, "part": _part(part)}
    arguments |= {"tenors": _listed(tenors), "record": _listed(record), "measure": measure.replace("-", "_")}
    with _commands(no_cache) as commands:
        commands.simulate(model, output, steps_per_year, arguments, as_json)


@app.command
def report(
    model: Path,
    /,
    *,
    output: Output,
    history: Path | None = None,
    column: str | None = None,
    start: str | None = None,
    end: str | None = None,
    frequency: Frequency = "monthly",
    skip_gaps: bool = False,
    curve: Path | None = None,
    date: str | None = None,
    interpolating: Interpolating = _FLAT,
    paths: int = 2000,
    years: float = 50,
    seed: int = 0,
    level: float = 0.02,
    stretch: tuple[float, ...] = (),
    floor: float = 0.02,
    first_years: float | None = None,
    cap: float = 0.2,
    reading: Flags = _PLAIN,
    curve_reading: Annotated[Reading, Parameter(name="curve-file", show=False)] = _PLAIN,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Write charts and stress figures as one HTML file, and print the figures.

    Parameters
    ----------
    model
        A model file.
    output
        The HTML file to write.
    history
        A file of rates to draw, and to compare with the model.
    column
        Its column, by name or tenor.
    start
        The first year, month or day to use.
    end
        The last one.
    frequency
        The step of the history.
    skip_gaps
        Skip periods with no rate.
    curve
        A file with a curve to compare with the model's.
    date
        The date of that curve; the file's last unless given.
    paths
        The number of scenarios. With the same seed and years they are those of the simulate command.
    years
        Their length.
    seed
        The same seed gives the same scenarios.
    level
        A decimal rate that scenarios may stay at or below.
    stretch
        For this many years on end; 10 and 15 unless given. May be repeated.
    floor
        A decimal rate that the average of the first years may fall below.
    first_years
        How many those are; 10 unless given.
    cap
        A decimal rate that scenarios may pass.
    """
    _keep_inputs(output, model, history, curve)
    sampling = {"start": start, "end": end, "frequency": frequency, "skip_gaps": skip_gaps}
    arguments = {"paths": paths, "years": years, "seed": seed, "level": level, "stretches": stretch or None}
    arguments |= {"floor": floor, "first_years": first_years, "cap": cap}
    with _commands(no_cache) as commands:
        data = commands.read_data(history, reading, column, sampling, curve, curve_reading, date, interpolating)
        commands.report(model, data, output, arguments, as_json)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Bad input gives one plain message and status 2."""
    escape_unencodable()
    # An exception, unlike the default action, lets a half-written file be removed.
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"jaxrates: warning: {message}")
            app(arguments, exit_on_error=False, print_error=False)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        return 128 + 13
    except (CycloptsError, ValueError, OSError, NotImplementedError) as error:
        message = _ARGUMENT_AS_FLAG.sub(lambda match: f"{match[1]} --{match[2].replace('_', '-')}", str(error))
        message = re.sub(r"`(\w+)`", lambda match: f"--{match[1].replace('_', '-')}", message)
        say(f"jaxrates: error: {' '.join(message.split())}")
        return 2
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _listed(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


def _part(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)/(\d+)", text)) or not 1 <= int(match[1]) <= int(match[2]):
        raise ValueError(f"--part must look like 2/8, for the second of eight, not {text!r}.")
    return int(match[1]), int(match[2])


def _keep_inputs(output: Path, *inputs: Path | None) -> None:
    if output.exists() and any(path and path.exists() and output.samefile(path) for path in inputs):
        raise ValueError(f"The output {output} is also the input. Name another file.")


@contextlib.contextmanager
def _commands(no_cache: bool, compiles_most: bool = False) -> Iterator[ModuleType]:
    if compiles_most and "jax" not in sys.modules and metadata.version("jaxlib").startswith("0.10."):
        # This older code generator compiles a third quicker.
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {os.environ.get('XLA_FLAGS', '')}"
    # Importing and tracing make millions of lasting objects, which frequent collections would only scan again.
    gc.set_threshold(100_000)
    import jax

    jax.config.update("jax_enable_x64", True)
    from . import commands
    from .cache import compilation_cache

    with compilation_cache(not no_cache):
        yield commands
