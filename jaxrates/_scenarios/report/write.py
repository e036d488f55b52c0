"""A report on a model and its scenarios, as one HTML file that needs no network."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._calibration.losses.bond_prices import BondPriceLoss
from ..._calibration.losses.moments import MomentLoss
from ..._calibration.summary import describe
from ..._core.files import REPORT, PathLike, check_destination, digests, replacing
from ..._engines.paths.scenarios import Scenarios
from ..._limits.check import LimitCheck, checked_on_paths
from ..._limits.files import as_limits
from ..._limits.limit import Limit
from ..._market.curve import Curve
from ..._market.history import History, as_short_rate, describe_history
from ..._market.panel import Panel, describe_panel
from ..._models.base import AbstractModel, has_prices, system_of
from ..._models.started import without_curve
from ..._models.storage import about_data, load_fit, load_fitted_to
from ..._numerics.draws import seeded
from .. import charts
from ..martingale import martingale_test
from ..prescribed import prescribed_scenarios
from ..stress import Stress, stress_figures
from . import basis, data
from .page import Section, chart, page_of
from .yields import fans
from .yields import prescribed as over_the_fans

TENORS = (0.25, 1, 2, 3, 5, 7, 10, 20, 30)


def write_report(
    path: PathLike,
    model: AbstractModel,
    *,
    history: History | Panel | None = None,
    curve: Curve | None = None,
    paths: int = 2000,
    years: float = 50,
    seed: int = 0,
    title: str = "Interest-rate scenarios",
    yields: bool = True,
    fitted_to: Mapping[str, str] | None = None,
    limits: Iterable[Limit] | PathLike | LimitCheck | None = None,
    prescribed: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = (),
    standard_errors: Mapping[str, Any] | None = None,
    model_file: PathLike | None = None,
    files: Sequence[PathLike] = (),
    command: str = "",
    **thresholds: Any,
) -> Stress:
    """Write one HTML file that needs no network: assumptions and verdicts, fans, stress figures and parameters.

    They come from monthly real-world scenarios. With curves, a model that has risk-neutral paths gets a martingale test
    too.

    **Arguments:**

    - `path`: the file to write or replace.
    - `model`: the model to report on.
    - `history`: a `History` to draw and compare with. A `Panel` adds `compare_with_history` and, for a model with a
        likelihood of curves, its misses and its regimes by date.
    - `curve`: a `Curve` to compare with.
    - `paths`, `years`, `seed`: of the scenarios.
    - `title`: the page's heading.
    - `yields`: `False` leaves out the curves, which take longest.
    - `fitted_to`: as for `save`.
    - `limits`: each a `Limit`, or a file of them. They are checked on paths of the same seed, as long as
        each asks. The result of `check_limits` on a set of your own serves too.
    - `prescribed`: rules of `prescribed_scenarios` to draw over the fans, or a dictionary of their options. They start
        where the fans do.
    - `standard_errors`: those of the model's fit.
    - `model_file`: the file that the model was loaded from. It gives any errors, data and command of that fit.
    - `files`, `command`: data files whose hashes are to be recorded, and what makes the report again.
    - `thresholds`: keywords for `stress_figures`.

    **Returns:** the result of `stress_figures`.

    **Raises:** `OSError` if the file cannot be written, before any work is done.

    **Example:**

    >>> import jaxrates as jxr
    >>> model = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
    >>> jxr.write_report("report.html", model, paths=100, years=5, yields=False).paths
    100
    """
    check_destination(path, REPORT)
    fit = {} if model_file is None else load_fit(model_file)
    about = about_data(model, fitted_to or (None if model_file is None else load_fitted_to(model_file)))
    date, hashes = about.get("curve_date"), digests([model_file, *files])
    rules = prescribed if isinstance(prescribed, Mapping) else {rule: {} for rule in np.ravel(prescribed).tolist()}
    start = _first_curve(model, rules)
    checks = [] if limits is None else [_limits(model, limits, paths, seed)]
    panel = history if isinstance(history, Panel) else None
    quotes = panel.quotes if panel else "par"
    scenarios, why_no_curves = _scenarios(model, paths, years, seed, TENORS * yields, quotes)
    if rules and scenarios.yields is None:
        raise ValueError(f"Prescribed scenarios go over the fans of yields, and there are none. {why_no_curves}")
    stress = stress_figures(scenarios, **thresholds)

    sections = [] if scenarios.yields is None else [fans(scenarios, panel, date)]
    sections += [over_the_fans(rule, options, start, scenarios) for rule, options in rules.items() if start]
    sections += checks + _of_the_rate(scenarios, stress, history, curve, about)
    sections += [_curves(model if why_no_curves else scenarios, why_no_curves)] if yields else []
    sections += _martingales(model, paths, years, seed) if scenarios.yields is not None else []
    if isinstance(history, History):
        sections.append(data.fit_to(model, as_short_rate(history) if curve else history, MomentLoss, "history"))
    sections += [data.fit_to(model, curve, BondPriceLoss, "curve")] if curve else []
    beside = data.beside_curves(model, panel) if panel else []
    head = [_verdicts([*beside, *sections], bool(checks)), basis.assumptions(model, date, quotes)]

    sources = _sources(history, date, curve)
    size = f"{paths:,} scenarios of {years:g} years"
    made = {"Fitted to": about.get("panel"), **sources, "Scenarios": f"{size}, by month", "Seed": str(seed)}
    made["Command"] = command or f"jaxrates.write_report(..., paths={paths}, years={years:g}, seed={seed})"
    errors = standard_errors or fit.get("standard_errors")
    foot = [basis.parameter_table(model, errors), basis.record(made, hashes, fit)]
    lead = "".join(f"{name}: {text}. " for name, text in sources.items())
    page = page_of(title, f"{lead}{describe(without_curve(model))}; {size}.", [*head, *sections, *beside, *foot])
    with replacing(path, REPORT) as file:
        file.write(page.encode())
    return stress


def _verdicts(sections: Sequence[Section], has_limits: bool) -> Section:
    rows = [(section.heading, section.verdict) for section in sections if section.verdict]
    caption = "" if has_limits else "No limits were given, so none were checked."
    return Section("Verdicts", caption, tables=[[("Check", "Verdict"), *rows]] if rows else [], style="words")


def _sources(history: History | Panel | None, date: str | None, curve: Curve | None) -> dict[str, Any]:
    """`date` is that of the model's own curve."""
    past = history and (describe_panel(history) if isinstance(history, Panel) else describe_history(history))
    sources = {"History": past, "Curve": date, "Curve compared with": curve and curve.date}
    return {name: text for name, text in sources.items() if text}


def _first_curve(model: Any, rules: Mapping[str, Any]) -> Curve | None:
    """That of any prescribed scenarios, whose options are checked before the long work."""
    if not rules:
        return None
    if without_curve(model) is not model and not model.node.time:
        curve = model.curve
    else:
        maturities = np.array([1 / 12, 0.25, *np.arange(1, 41) / 2])
        curve = Curve.from_zero_rates(maturities, model.zero_rate(maturities))
    for rule, options in rules.items():
        prescribed_scenarios(rule, curve, years=0, **options)
    return curve


def _scenarios(
    model: AbstractModel, paths: int, years: float, seed: int, tenors: tuple[float, ...], quotes: str
) -> tuple[Scenarios, str]:
    """With yields if the model has them, and otherwise the reason."""
    record = [name for name in system_of(model).records if name != "discount"]
    arguments, reason = {"paths": paths, "years": years, "record": record}, ""
    try:
        return model.simulate(seeded(seed), **arguments, tenors=tenors, quotes=quotes if tenors else "zero"), reason
    except (NotImplementedError, ValueError) as error:
        reason = f"Today's zero curve alone. {error}"
    return model.simulate(seeded(seed), **arguments), reason


def _of_the_rate(
    scenarios: Scenarios, stress: Stress, past: History | Panel | None, curve: Curve | None, about: Mapping[str, str]
) -> list[Section]:
    # Fitted to a history alone, the model's one rate stands for that series, whatever its tenor.
    series = about.get("history", past.name if isinstance(past, History) else None)
    rate = "the model's rate" + (f", which stands for the series {series}" if series else "")
    rate = "the short rate" if isinstance(past, Panel) or curve is not None or "curve_date" in about else rate
    if isinstance(past, Panel):
        is_current = ~np.isnan(past.yields[-1]) & ((~np.isnan(past.yields)).mean(0) > 0.3)
        past = past.history(float(past.tenors[is_current.argmax()]), skip_gaps=True)
    history = before = as_short_rate(past) if past is not None and curve is not None else past
    # Paths are drawn from the end of a history, which must then be their start.
    if history is not None and history.dates is not None and "curve_date" in about:
        days = abs(np.datetime64(about["curve_date"], "D") - history.dates[-1]).astype(float)
        before = history if days < 366 * max(history.dt, 0.25) else None
    fan, sample = (
        chart(lambda axes, plot=plot: plot(axes, scenarios, before)) for plot in (charts.plot_fan, charts.plot_paths)
    )
    spread = chart(lambda axes: charts.plot_distributions(axes, scenarios, history))
    errors = f"They describe {rate}. Each has one Monte Carlo standard error."
    return [
        Section("Scenarios", f"Percentiles, date by date in {stress.paths:,} real-world scenarios, of {rate}.", fan),
        Section("Stress figures", errors, tables=stress._tables()),
        Section("Sample paths", "The first three scenarios of this seed.", sample),
        Section("Distributions", "The rate across scenarios, at several horizons.", spread),
    ]


def _curves(source: Scenarios | AbstractModel, caption: str) -> Section:
    caption = caption or "Today's curve, and later ones. The thin lines are five scenarios."
    try:
        return Section("Yield curves", caption, chart(lambda axes: charts.plot_curves(axes, source)))
    except (ValueError, NotImplementedError) as error:
        return Section("Yield curves", str(error))


def _limits(model: AbstractModel, limits: Any, paths: int, seed: int) -> Section:
    outcome = limits
    if not isinstance(outcome, LimitCheck):
        outcome = checked_on_paths(model, as_limits(limits), seeded(seed), paths=paths)
    return Section(
        "Limits",
        f"{outcome._verdict()} Each covers its own years, which need not be those of the stress figures. Each value "
        "has one Monte Carlo standard error.",
        tables=[outcome._table()],
        verdict=outcome._verdict(),
    )


def _martingales(model: AbstractModel, paths: int, years: float, seed: int) -> list[Section]:
    if not has_prices(model):
        return []
    options: dict[str, Any] = {"measure": "risk_neutral", "record": ["discount"], "tenors": TENORS}
    try:
        outcome = martingale_test(
            model.simulate_blocks(seeded(seed), paths=paths, years=min(years, 30), **options), model
        )
    except (ValueError, NotImplementedError) as error:
        return [Section("Martingale test", str(error))]
    caption = f"On risk-neutral paths of this seed. {outcome._verdict()}"
    return [Section("Martingale test", caption, tables=[outcome._table()], verdict=outcome._verdict())]
