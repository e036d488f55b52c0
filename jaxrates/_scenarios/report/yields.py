"""The sections on the 1, 10 and 20-year yields: their fans, and prescribed scenarios over those."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._engines.paths.scenarios import Scenarios
from ..._evaluation.drawing import HISTORY, finish, years_of
from ..._market.curve import Curve
from ..._market.panel import Panel
from ..._market.tenors import position_of
from ..charts import draw_bands
from ..prescribed import prescribed_scenarios
from ..stress import stress_figures
from .page import Section, image

KEY_TENORS: tuple[int, ...] = (1, 10, 20)
_FIRST_YEARS = 10
_COLOURS = ("#30343b", "#b2182b", "#e08214", "#762a83", "#1b7837", "#01868b", "#8c6d31")


def fans(scenarios: Scenarios, panel: Panel | None, date: str | None) -> Section:
    """`date` is that of the first curve, if it is known."""
    kind, start = _kind(scenarios), 0.0 if panel is None else years_of(panel, len(panel.yields))[-1]
    if date is not None and (panel is None or panel.dates is not None):
        start = 1970 + np.datetime64(date, "D").astype(float) / 365.2425

    def draw(figure: Figure) -> None:
        for axes, tenor in _rows(figure, scenarios, start):
            for column in position_of(tenor, panel.tenors) if panel else ():
                assert panel is not None
                years = years_of(panel, len(panel.yields))
                axes.plot(years, panel.yields[:, column], color=HISTORY, linewidth=1.1, label="History")
        _finish(figure, kind)

    tables = []
    for tenor in KEY_TENORS:
        for header, *rows in stress_figures(scenarios, tenor=tenor)._tables()[1:2]:
            tables.append([(f"{tenor}-year {kind}", *header[1:]), *rows])
    caption = f"Percentiles in {len(scenarios.rates):,} real-world scenarios, each with one Monte Carlo standard error."
    return Section("Yields at 1, 10 and 20 years", caption, image(draw, 6.4), tables)


def prescribed(rule: str, options: Mapping[str, Any], curve: Curve, scenarios: Scenarios) -> Section:
    years = round(float(scenarios.times[-1]) * 12) / 12
    fixed = prescribed_scenarios(rule, curve, years=years, tenors=KEY_TENORS, quotes=scenarios.quotes, **options)
    names, months = fixed.names or (), round(12 * min(years, _FIRST_YEARS))

    def draw(figure: Figure) -> None:
        for axes, tenor in _rows(figure, scenarios, 0.0, is_labelled=False):
            for number, (name, path) in enumerate(zip(names, _yields(fixed, tenor), strict=True)):
                # A dollar sign in a user's name would start a formula.
                style = {"color": _COLOURS[number % len(_COLOURS)], "label": name.replace("$", r"\$")}
                axes.plot(fixed.times, path, linewidth=1.3, **style)
        _finish(figure, _kind(scenarios))

    def severity(tenor: float, number: int) -> str:
        own, others = (_yields(paths, tenor)[:, 1 : months + 1].mean(1) for paths in (fixed, scenarios))
        side, share = min(
            ("higher", others > own[number]), ("lower", others < own[number]), key=lambda one: one[1].sum()
        )
        return f"{own[number]:.2%}; {share.mean():.1%} {side}"

    rows = [(name, *(severity(tenor, number) for tenor in KEY_TENORS)) for number, name in enumerate(names)]
    caption = (
        f"{fixed.source}. The table has each yield's mean over the first {months / 12:g} years, and the share of the "
        "stochastic scenarios whose mean is more extreme. The fans are those above."
    )
    header = ("Scenario", *(f"{tenor}-year {_kind(scenarios)}" for tenor in KEY_TENORS))
    return Section(
        f"Prescribed scenarios: {rule.replace('_', ' ').title()}", caption, image(draw, 6.4), [[header, *rows]]
    )


def _kind(scenarios: Scenarios) -> str:
    return "par yield" if scenarios.quotes == "par" else "zero rate"


def _yields(scenarios: Scenarios, tenor: float) -> np.ndarray:
    return np.asarray(scenarios.yields)[..., scenarios.tenors.index(tenor)]


def _rows(figure: Figure, scenarios: Scenarios, start: float, is_labelled: bool = True) -> list[tuple[Any, int]]:
    rows = list(zip(figure.subplots(len(KEY_TENORS), sharex=True, sharey=True), KEY_TENORS, strict=True))
    for axes, tenor in rows:
        draw_bands(axes, start + np.asarray(scenarios.times), _yields(scenarios, tenor))
        for artist in () if is_labelled else (*axes.collections, *axes.lines):
            artist.set_label("")
    return rows


def _finish(figure: Figure, kind: str) -> None:
    entries = {}
    for axes, tenor in zip(figure.axes, KEY_TENORS, strict=True):
        finish(axes, "Year" * (tenor == KEY_TENORS[-1]), f"{tenor}-year {kind}", has_legend=False)
        entries |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    columns = len(entries) if max(map(len, entries)) < 16 else 3
    figure.legend(
        entries.values(), entries.keys(), loc="outside upper center", ncols=columns, frameon=False, fontsize=9
    )
