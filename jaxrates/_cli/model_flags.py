"""The flags and help of the commands that make and price a model."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from .files import AS_FOUND, AS_STATED, Interpolating, Reading, SetReading, SwaptionReading
from .flags import (
    FLAT,
    OLDER_GENERATOR,
    PLAIN,
    UNOPTIMISED,
    Flags,
    Frequency,
    Json,
    NoCache,
    Output,
    started,
)

ModelName = Literal[
    "randomized-regimes",
    "lognormal",
    "vasicek",
    "cir",
    "semi-markov-vasicek",
    "semi-markov-cir",
    "quadratic",
    "factors",
    "curves",
]
_NO_CURVE = "--date, --quotes, --interpolation and --reprice describe a curve. Give its file with --curve."


def demo(
    *, output: Output = Path("jaxrates-demo"), one_rate: bool = False, as_json: Json = False, no_cache: NoCache = False
) -> None:
    """Make scenarios and reports from the bundled Treasury yields: of the 10-year rate, and of whole curves.

    Parameters
    ----------
    output
        The folder to write to.
    one_rate
        Leave out the whole curves.
    """
    with started(no_cache, UNOPTIMISED):
        from . import demo

        demo.demo(output, one_rate, as_json)


def inspect(file: Path, /, *, reading: Flags = PLAIN, of_set: SetReading = AS_FOUND, as_json: Json = False) -> None:
    """Show how a file of rates or of scenarios is read: its dates, columns and units, and the reason for each guess.

    Parameters
    ----------
    file
        Delimited text, a workbook, a Parquet file, or the Academy's folder.
    """
    from . import inspection

    inspection.inspect(file, reading, of_set, as_json)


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
    interpolating: Interpolating = FLAT,
    reprice: bool = False,
    model: ModelName | None = None,
    levels: Literal["log-uniform", "lognormal"] | None = None,
    level: float | None = None,
    shift: float | None = None,
    durations: Literal["exponential", "gamma", "weibull"] | None = None,
    factors: int | None = None,
    regimes: int | None = None,
    floor: str | None = None,
    long_run: str | None = None,
    half_life: float | None = None,
    match: Literal["moments", "windows", "likelihood"] | None = None,
    correct_averaging: bool = False,
    statistics: str | None = None,
    target: tuple[str, ...] = (),
    history_weight: float | None = None,
    bound: tuple[str, ...] = (),
    starts: int = 1,
    no_priors: bool = False,
    limits: Path | None = None,
    swaptions: tuple[Path, ...] = (),
    swaption_reading: Annotated[SwaptionReading, Parameter(name="*")] = AS_STATED,
    reading: Flags = PLAIN,
    curve_reading: Annotated[Reading, Parameter(name="curve-file", show=False)] = PLAIN,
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
        A column's name, or a tenor such as 10y. Needed to fit one rate of several.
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
        The model to fit. By default it is curves for a file of several tenors, and otherwise randomized-regimes.
    levels
        The law of new levels in randomized-regimes; log-uniform unless given.
    level
        Today's level in randomized-regimes, as a decimal; the mean of the last ten years unless given.
    shift
        For a lognormal model, a decimal to add to rates that touch zero, such as 0.01.
    durations
        The law of durations in a semi-Markov model; exponential unless given.
    factors
        For curves and factors, which fit every curve of the file: the number of factors; 3 unless given.
    regimes
        Its regimes of volatility; 2 unless given.
    floor
        A decimal rate under its curves. For curves it is fitted unless given. For factors it may be none, and is 0
        unless given, or lies below any negative quotes.
    long_run
        Its yield in the long run, as in 20y=0.04; from the file unless given.
    half_life
        The years in which its slowest factor closes half its gap. Unless given it is 12 for curves, and from the file
        for factors.
    match
        What to match in the history: long-run moments unless given, those of windows as long as it, or its likelihood.
    correct_averaging
        Take the history for averages over its steps, and allow for how that lowers its volatility.
    statistics
        The moments to match, such as mean,std,skewness,autocorrelation(1),quantile(0.05).
    target
        A value to match in place of the history's, as in mean=0.04. May be repeated.
    history_weight
        Multiplies the weight of the history against the curve.
    bound
        Replace a parameter's bounds, as in speed=0:20, or by factor or regime, as in sigma=0:0.01,0.02. May be
        repeated.
    starts
        Search from this many points, scattered around each of the model's own starts.
    no_priors
        Drop the weak priors that keep a fit to both a history and a curve plausible.
    limits
        A TOML file of limits. The fit is then tuned until its scenarios meet them.
    swaptions
        A table of swaption volatilities, of the curve's date, to fit too. May be repeated.
    """
    if history is None and curve is None:
        raise ValueError("There is nothing to fit. Name a file with a history, or give --curve FILE, or both.")
    if history is None and (column or start or end):
        raise ValueError(
            "--column, --start and --end choose from a history, and none is named. For a curve, use --date."
        )
    # Without a model or a column, the file decides.
    is_whole = None if model is None and column is None and history else model in ("factors", "curves")
    if is_whole and (history is None and not swaptions or column):
        raise ValueError(f"--model {model} fits every curve of a file. Name one with several tenors, and no --column.")
    needs_curve = curve is None and bool(reprice or reading.quotes or interpolating != FLAT)
    if (curve is None and (date or curve_reading != PLAIN)) or (needs_curve and is_whole is False):
        raise ValueError(_NO_CURVE)
    if swaption_reading != AS_STATED and not swaptions:
        raise ValueError("The --swaption flags describe a table of volatilities. Give its file with --swaptions.")
    sampling = {"start": start, "end": end, "frequency": frequency, "skip_gaps": skip_gaps}
    options = {"levels": levels, "level": level, "shift": shift, "durations": durations, "match": match}
    options |= {"statistics": statistics, "target": target, "history_weight": history_weight, "bound": bound}
    options |= {
        "starts": starts,
        "reprice": reprice,
        "correct_averaging": correct_averaging or None,
        "priors": not no_priors,
        "limits": limits,
    }
    of_factors = {"factors": factors, "regimes": regimes, "floor": floor, "long_run": long_run, "half_life": half_life}
    options = {name: value for name, value in (options | of_factors).items() if value not in (None, ())}
    files = [history, curve, limits, *swaptions]
    with started(no_cache, OLDER_GENERATOR, files) as commands:
        data = commands.read_data(
            history, reading, column, sampling, curve, curve_reading, date, interpolating, is_whole
        )
        if needs_curve and not data.is_whole:
            raise ValueError(_NO_CURVE)
        if data.is_whole and reprice and curve is None and interpolating != FLAT:
            data = data.with_last_curve(interpolating)
        if swaptions:
            options["swaptions"] = tables = [swaption_reading.read(path) for path in swaptions]
            data = data._replace(source="\n".join([data.source, *(f"Swaptions: {table}" for table in tables)]))
        commands.fit(
            model or ("curves" if data.is_whole else "randomized-regimes"), data, options, files, output, as_json
        )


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
    with started(no_cache) as commands:
        commands.price(model, maturities, as_json)
