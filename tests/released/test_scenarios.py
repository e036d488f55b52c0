"""Scenario files, stress figures, charts and the report."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxrates as jxr

from .models import MODELS
from .pins import BP, CURVE_ALONG_PATH, PATH, SAVED, close, hold

TENORS = ["3m", "1y", "10y"]
SET = {"paths": 200, "years": 20, "dt": 0.25, "measure": "risk_neutral", "record": ["discount"], "tenors": TENORS}
YIELD = CURVE_ALONG_PATH + PATH


@functools.cache
def scenarios():
    return MODELS["vasicek"]().simulate(jax.random.key(5), quotes="par", **SET)


def check_table(table, paths=slice(None)):
    expected = scenarios()
    numbers = np.arange(1, 201)[paths]
    close(table["scenario"], np.repeat(numbers, 81))
    close(table["time"], np.tile(expected.times, len(numbers)), atol=1e-9)
    close(table["rate"], np.ravel(expected.rates[paths]), 0, PATH)
    close(table["discount"], np.ravel(expected.discount[paths]), 20 * PATH)
    close(table[["par_3m", "par_1y", "par_10y"]], np.reshape(expected.yields[paths], (-1, 3)), 0, YIELD)


@pytest.mark.parametrize(("name", "read"), [("set.csv", pd.read_csv), ("set.parquet", pd.read_parquet)])
def test_a_file_holds_the_paths_of_its_seed_and_its_record_makes_it_again(name, read):
    done = []
    written = jxr.write_scenarios(
        path=name, model=MODELS["vasicek"](), seed=5, quotes="par", block=64, progress=done.append, **SET
    )
    assert Path(written) == Path(name) and done == sorted(done) and done[-1] == 200
    check_table(read(name))
    record = json.loads(Path(f"{name}.json").read_text())
    jxr.write_scenarios("again.parquet", jxr.load(f"{name}.json"), **record["scenarios"])
    check_table(pd.read_parquet("again.parquet"))


def test_a_record_of_the_release_makes_its_set_again():
    Path("set.csv.json").write_text(json.dumps(SAVED["record"]))
    jxr.write_scenarios("set.csv", jxr.load("set.csv.json"), **SAVED["record"]["scenarios"])
    check_table(pd.read_csv("set.csv"))


def test_one_part_on_a_mesh():
    mesh = jax.make_mesh((jax.device_count(),), ("batch",))
    written = jxr.write_scenarios("set.csv", MODELS["vasicek"](), seed=5, quotes="par", part=(2, 8), mesh=mesh, **SET)
    assert Path(written).name == "set.part-2-of-8.csv"
    check_table(pd.read_csv(written), slice(25, 50))


@pytest.mark.parametrize("quotes", [None, "zero"])
def test_the_academys_folder(quotes):
    jxr.write_scenarios("set", MODELS["vasicek"](), paths=3, years=2, **({"quotes": quotes} if quotes else {}))
    tenors = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y"]
    tables = np.array([np.loadtxt(f"set/UST_{tenor}.csv", delimiter=",") for tenor in tenors])
    assert tables.shape == (10, 3, 25) and np.isfinite(tables).all()
    # The bills' basis is left open.
    hold(f"academy, quotes {quotes}", tables[2:, -1, ::12], 0, YIELD)
    assert jxr.load("set/scenarios.json") == MODELS["vasicek"]()


def hold_stress(name, stress, paths, error=PATH):
    """A path that touches a threshold may fall on either side of it."""
    shares = [*stress.stays_low.values(), stress.low_average, stress.passes_cap, stress.ever_negative, stress.negative]
    hold(f"{name}: shares", [share.value for share in shares], 0, 1.01 / paths)
    hold(f"{name}: errors of shares", [share.error for share in shares], 0.05, 0.5 / paths)
    hold(f"{name}: stretches", list(stress.stays_low))
    hold(f"{name}: dates", list(stress.percentiles))
    hold(f"{name}: percentiles", [figure[:2] for figure in stress.percentiles.values()], 0, error)


def test_stress_figures_by_default():
    stress = jxr.stress_figures(scenarios=scenarios())
    hold_stress("default stress", stress, 200)
    hold("default stress: inverted", stress.inverted.value, 0, 1e-3)
    assert str(stress)


def test_stress_figures_of_blocks_at_a_tenor():
    model = MODELS["vasicek"]()
    stress = jxr.stress_figures(
        model.simulate_blocks(jax.random.key(5), quotes="par", block=64, **SET),
        level=0.04,
        stretches=[2, 5],
        floor=0.035,
        first_years=4,
        cap=0.1,
        horizons=[2, 15],
        percentiles=[10, 75],
        tenor="1y",
        model=model,
    )
    hold_stress("stress at a tenor", stress, 200, YIELD)
    discounts = [stress.discounts[years] for years in (2, 15)]
    hold("stress: discounts", [[figure.value, figure.error] for figure in discounts], 0, 15 * PATH)
    close([figure.exact for figure in discounts], model.bond_price([2, 15]))


def drawn(chart, *arguments, **keywords):
    """The heights of the lines that a chart draws."""
    axes = Figure().subplots()
    if arguments:
        chart(axes, *arguments, **keywords)
    else:
        chart(axes=axes, **keywords)
    assert axes.has_data()
    return [np.asarray(line.get_ydata(), float) for line in axes.lines]


def has_line(lines, values):
    """In decimals or in percent."""
    candidates = [line / scale for line in lines if line.shape == np.shape(values) for scale in (1, 100)]
    return any(np.allclose(line, values, 0, BP) for line in candidates)


def test_charts():
    found, history = scenarios(), jxr.example_rates().history("3m", start=1990)
    rates, yields = np.asarray(found.rates), np.asarray(found.yields)
    fan = drawn(jxr.plot_fan, scenarios=found, history=history)
    assert has_line(fan, np.median(rates, 0)) and has_line(fan, history.rates)
    assert has_line(drawn(jxr.plot_fan, found), np.median(rates, 0))
    assert has_line(drawn(jxr.plot_paths, found, history), rates[0])
    assert has_line(drawn(jxr.plot_paths, scenarios=found, history=history, count=5), rates[4])
    drawn(jxr.plot_distributions, found)
    drawn(jxr.plot_distributions, scenarios=found, history=history, horizons=[2, 10])
    assert has_line(drawn(jxr.plot_curves, found), np.median(yields[:, 40], 0))
    assert has_line(drawn(jxr.plot_curves, source=found, year=5), np.median(yields[:, 20], 0))
    drawn(jxr.plot_curves, MODELS["vasicek"]())


def test_the_report():
    table = jxr.example_rates()
    stress = jxr.write_report(
        path="report.html",
        model=MODELS["vasicek"](),
        history=table.history("3m"),
        curve=table.curve("2004-12"),
        paths=100,
        years=10,
        seed=3,
        title="Rates for the reserve",
        yields=True,
        level=0.03,
        stretches=[2],
        floor=0.025,
        first_years=4,
        cap=0.07,
    )
    page = Path("report.html").read_text("utf-8")
    assert "<html" in page.lower() and "Rates for the reserve" in page
    hold_stress("report", stress, 100)


def test_the_report_by_default():
    stress = jxr.write_report("report.html", MODELS["vasicek"](), yields=False)
    assert "<html" in Path("report.html").read_text("utf-8").lower()
    hold_stress("default report", stress, 2000)
