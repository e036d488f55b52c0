"""The flags and help of the commands that make and judge scenarios."""

import re
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from .files import AS_FOUND, AS_SAVED, Interpolating, Reading, SetReading, Starting
from .flags import FLAT, PLAIN, Flags, Frequency, Json, NoCache, Output, OutputSet, listed, started

Rule = Literal["new-york", "new-york-modified", "basel", "solvency-2", "new_york", "new_york_modified", "solvency_2"]


def simulate(
    model: Path,
    /,
    *,
    paths: int,
    years: float,
    output: OutputSet,
    seed: int = 0,
    steps_per_year: int = 12,
    tenors: str = "",
    quotes: Literal["zero", "par"] | None = None,
    measure: Literal["real-world", "risk-neutral"] = "real-world",
    record: str = "rates",
    block: int | None = None,
    part: str | None = None,
    sampling: Literal["random", "antithetic", "sobol"] = "random",
    layout: Literal["goes"] | None = None,
    starting: Starting = AS_SAVED,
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
    sampling
        Mirrored pairs, and scrambled Sobol points, lower the Monte Carlo error of means.
    layout
        Write a .csv file as the US regulators' generator does, with spot and coupon yields at 33 tenors.
    """
    arguments = {"paths": paths, "years": years, "seed": seed, "quotes": quotes, "block": block, "part": _part(part)}
    arguments |= {"tenors": listed(tenors), "record": listed(record), "measure": measure.replace("-", "_")}
    arguments |= {"sampling": sampling, "layout": layout}
    with started(no_cache, inputs=[model, starting.start_from]) as commands:
        commands.simulate(model, starting, output, steps_per_year, arguments, as_json)


def prescribed(
    rule: Annotated[Rule, Parameter(show_choices=False)],
    /,
    *,
    curve: Path,
    output: OutputSet,
    date: str | None = None,
    years: float = 30,
    steps_per_year: int = 12,
    tenors: str = "",
    quotes: Literal["zero", "par"] | None = None,
    layout: Literal["goes"] | None = None,
    floor: str | None = None,
    currency: str | None = None,
    edition: str | None = None,
    table: Path | None = None,
    interpolating: Interpolating = FLAT,
    curve_reading: Annotated[Reading, Parameter(name="curve-file", show=False)] = PLAIN,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Write the scenarios that a supervisor prescribes, in the files of the simulate command.

    Parameters
    ----------
    rule
        One of new-york, new-york-modified, basel and solvency-2.
    curve
        A file with the curve to start from. Flags for reading it are as in --curve-file.units.
    output
        A .csv or .parquet file, or a folder for the layout of the American Academy of Actuaries.
    date
        The date of the curve; the file's last unless given.
    years
        The length of the scenarios.
    steps_per_year
        The dates in a year.
    tenors
        The yields to write, such as 3m,1y,10y; the curve's own in a file, and the Academy's in a folder, unless given.
    quotes
        Their kind: par yields for New York and in a folder, and otherwise zero rates, unless given.
    layout
        Write a .csv file as the US regulators' generator does. New York's rules then move its spot rates.
    floor
        A decimal rate below which none is moved, or none. For New York it is parallel unless given, or proportionate.
    currency
        For basel: USD unless given.
    edition
        For basel: the year of the shocks' sizes, 2016 or 2024; the later unless given.
    table
        A TOML file that replaces any keys of the rule's table.
    """
    options = {"currency": currency, "edition": edition, "table": table, "quotes": quotes, "tenors": listed(tenors)}
    options = {name: value for name, value in options.items() if value} | {"years": years}
    if floor is not None:
        options["floor"] = None if floor == "none" else float(floor) if re.fullmatch(r"-?\d*\.?\d+", floor) else floor
    with started(no_cache, inputs=[curve, table]) as commands:
        data = commands.read_curve(curve, curve_reading.arguments(), "curve-file.", date, interpolating)
        commands.prescribed(rule, data, output, steps_per_year, layout, options, as_json)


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
    interpolating: Interpolating = FLAT,
    paths: int = 2000,
    years: float = 50,
    seed: int = 0,
    level: float = 0.02,
    stretch: tuple[float, ...] = (),
    floor: float = 0.02,
    first_years: float | None = None,
    cap: float = 0.2,
    limits: Path | None = None,
    prescribed: Annotated[tuple[Rule, ...], Parameter(show_choices=False)] = (),
    currency: str | None = None,
    starting: Starting = AS_SAVED,
    reading: Flags = PLAIN,
    curve_reading: Annotated[Reading, Parameter(name="curve-file", show=False)] = PLAIN,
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
        Its column, by name or tenor. Without one, a file of several tenors is compared as whole curves.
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
    limits
        A TOML file of limits to check.
    prescribed
        A rule to draw over the fans: new-york, new-york-modified, basel or solvency-2. May be repeated.
    currency
        For basel: USD unless given.
    """
    if currency and "basel" not in prescribed:
        raise ValueError("--currency chooses the shocks of --prescribed basel. Add that, or leave it out.")
    rules = {
        rule.replace("-", "_"): {"currency": currency} if currency and rule == "basel" else {} for rule in prescribed
    }
    files = [file for file in (history, curve, starting.start_from, limits) if file]
    sampling = {"start": start, "end": end, "frequency": frequency, "skip_gaps": skip_gaps}
    arguments = {"paths": paths, "years": years, "seed": seed, "level": level, "stretches": stretch or None}
    arguments |= {
        "floor": floor,
        "first_years": first_years,
        "cap": cap,
        "limits": limits,
        "prescribed": rules,
        "files": files,
    }
    with started(no_cache, inputs=[model, *files]) as commands:
        data = commands.read_data(history, reading, column, sampling, curve, curve_reading, date, interpolating, None)
        commands.report(model, starting.beside(history, reading), data, output, arguments, as_json)


def check(
    source: Path,
    /,
    *,
    limits: Path | None = None,
    history: Path | None = None,
    start: str | None = None,
    end: str | None = None,
    paths: int | None = None,
    seed: int = 0,
    sampling: Literal["random", "antithetic", "sobol"] | None = None,
    starting: Starting = AS_SAVED,
    reading: Flags = PLAIN,
    of_set: SetReading = AS_FOUND,
    set_reading: Annotated[Reading, Parameter(name="set", show=False)] = PLAIN,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> int:
    """Check a model or a set of scenarios against limits, or against a history of curves. A failure gives status 1.

    With neither, a model or its risk-neutral set gets the martingale test. The flags for reading describe the set or,
    if there is one, the history. For the set, write them then as in --set.units.

    Parameters
    ----------
    source
        A model file, or scenarios from any generator: a .csv or .parquet file, or the Academy's folder.
    limits
        A file of limits. A model's are checked on monthly yields: par, unless a limit or --quotes says zero.
    history
        A file of curves, whose statistics are ranked among those of the scenarios.
    start
        The first year, month or day of it to use.
    end
        The last one.
    paths
        For limits or the martingale test: the scenarios to simulate from a model, 10,000 unless given, or the first
        so many of a set. A comparison with history has 500.
    seed
        The same seed gives the same scenarios.
    sampling
        How they are drawn or, for the errors of a set, how they were. It is random unless given.
    """
    if history is None and (start or end):
        raise ValueError("--start and --end choose from a history. Give its file with --history.")
    own = set_reading if history or set_reading != PLAIN else reading
    unused = [name for name in own.arguments() if name != "quotes"] + [
        name for name, value in vars(of_set).items() if value
    ]
    if source.suffix.lower() == ".json" and unused:
        raise ValueError(f"`{unused[0]}` describes a file of data, and {source} is a model. Leave it out.")
    if source.suffix.lower() != ".json" and starting.start_from:
        raise ValueError(f"--start-from moves a model, and {source} is a set of scenarios. Leave it out.")
    options = {name: value for name, value in {"paths": paths, "sampling": sampling}.items() if value is not None}
    with started(no_cache) as commands:
        steps = {"start": start, "end": end, "frequency": "monthly"}
        data = commands.read_data(history, reading, None, steps, None, PLAIN, None, FLAT, True)
        from .checking import check as run

        return int(
            not run(source, starting.beside(history, reading), limits, data, of_set.form(own), options, seed, as_json)
        )


def subset(
    scenarios: Path,
    /,
    *,
    size: int,
    output: OutputSet,
    tenor: str = "20y",
    reading: Flags = PLAIN,
    of_set: SetReading = AS_FOUND,
    as_json: Json = False,
    no_cache: NoCache = False,
) -> None:
    """Write representative scenarios, chosen by the measure of the American Academy of Actuaries.

    Parameters
    ----------
    scenarios
        A .csv or .parquet file, or the Academy's folder, from any generator.
    size
        The number to keep.
    output
        A .csv or .parquet file, or a folder for the Academy's layout.
    tenor
        The yield by which they are ranked.
    """
    with started(no_cache) as commands:
        commands.subset(scenarios, output, size, tenor, of_set.form(reading), as_json)


def _part(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d+)/(\d+)", text)) or not 1 <= int(match[1]) <= int(match[2]):
        raise ValueError(f"--part must look like 2/8, for the second of eight, not {text!r}.")
    return int(match[1]), int(match[2])
