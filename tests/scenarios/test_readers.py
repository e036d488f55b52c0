"""Scenario files are read as they were written, and damaged ones are named."""

import jax
import numpy as np
import pandas as pd
import pytest
from pyesg import AcademyRateModel

import jaxrates as jxr
from jaxrates._cli.app import main

MODEL = jxr.Vasicek(r0=0.03, speed=0.1, level=0.05, sigma=0.01)
LABELS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y"]
TENORS = [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30]
RUN = {"paths": 20, "years": 2}


def simulated(quotes):
    return MODEL.simulate(jax.random.key(0), tenors=TENORS, quotes=quotes, **RUN)


@pytest.mark.parametrize("name", ["set.csv", "set.parquet", "set"])
def test_a_set_comes_back_whole_or_in_blocks(tmp_path, name):
    file = jxr.write_scenarios(tmp_path / name, MODEL, tenors=TENORS, quotes="par", **RUN)
    found, blocks = jxr.read_scenarios(file), list(jxr.read_scenarios(file, block=7))
    assert (found.quotes, found.tenors) == ("par", tuple(TENORS))
    np.testing.assert_allclose(found.times, np.arange(25) / 12)
    # The Academy's folder has five decimals.
    np.testing.assert_allclose(found.yields, simulated("par").yields, atol=1e-14 if "." in name else 6e-6)
    np.testing.assert_array_equal(np.concatenate([block.yields for block in blocks]), found.yields)
    np.testing.assert_array_equal(np.concatenate([block.numbers for block in blocks]), np.arange(20))


def test_the_goes_layout_has_both_quotes_at_33_tenors(tmp_path):
    file = jxr.write_scenarios(tmp_path / "goes.csv", MODEL, layout="goes", **RUN)
    table = pd.read_csv(file)
    assert list(table.columns[:3]) == ["Scen", "TIME", "US Treasury 1 Month Yield - Spot"] and table.shape == (500, 68)
    assert table.columns[-1] == "US Treasury 30 Year Yield - Coupon"
    file.with_name("goes.csv.json").unlink()
    for quotes in ("par", "zero"):
        found = jxr.read_scenarios(file, quotes=quotes)
        columns = [found.tenors.index(tenor) for tenor in TENORS]
        np.testing.assert_allclose(found.yields[..., columns], simulated(quotes).yields, atol=1e-12)


@pytest.mark.parametrize("style", [{"header": False, "index": False}, {"index": False}, {}])
def test_a_folder_of_pyesg_is_read(tmp_path, style):
    paths = AcademyRateModel().scenarios(dt=1 / 12, n_scenarios=12, n_steps=24, random_state=0)
    for column, label in enumerate(LABELS):
        pd.DataFrame(paths[..., column]).to_csv(tmp_path / f"UST_{label}.csv", **style)
    np.testing.assert_allclose(jxr.read_scenarios(tmp_path).yields[..., 2:], paths[..., 2:], atol=1e-15)
    short = tmp_path / "UST_5y.csv"
    short.write_text("".join(short.read_text().splitlines(keepends=True)[:-2]))
    with pytest.raises(ValueError, match="UST_5y.csv is cut short .* fewer paths"):
        jxr.read_scenarios(tmp_path)


@pytest.mark.parametrize("name", ["set.csv", "set.parquet"])
def test_a_file_that_is_cut_anywhere_is_named(tmp_path, name):
    file = jxr.write_scenarios(tmp_path / name, MODEL, tenors=TENORS, quotes="par", **RUN)
    whole = file.read_bytes()
    for part in (whole[:-3], whole[: len(whole) // 2], *(b"".join(whole.splitlines(True)[:-n]) for n in (1, 25))):
        file.write_bytes(part)
        with pytest.raises(ValueError, match=f"{name} is cut short"):
            jxr.read_scenarios(file)


@pytest.mark.parametrize(("separator", "point", "end"), [(",", ".", "\r"), ("\t", ".", "\n"), (";", ",", "\r\n")])
def test_a_table_saved_by_a_spreadsheet_is_read(tmp_path, separator, point, end):
    text = "Scenario|TIME|Note|Par 10Y\n1|0|a|0.03\n1|0.5|b|0.04\n  \n2|0|c|0.03\n2|0.5|d|0.02\n"
    (file := tmp_path / "set.csv").write_bytes(
        text.replace(".", point).replace("|", separator).replace("\n", end).encode()
    )
    found = jxr.read_scenarios(file)
    assert found.tenors == (10,) and found.yields[..., 0].tolist() == [[0.03, 0.04], [0.03, 0.02]]


def test_the_commands_check_and_subset(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jxr.write_scenarios("set.parquet", MODEL, tenors=TENORS, quotes="par", **RUN)
    jxr.save("model.json", MODEL)
    for upper, status in ((0.2, 0), (0.01, 1)):
        table = f'[[limit]]\nfigure = "percentile"\ntenor = "20y"\nyears = 2\npercent = 50\nupper = {upper}\n'
        (tmp_path / "limits.toml").write_text(table)
        for source in ("set.parquet", "model.json"):
            assert main(["check", source, "--limits", "limits.toml", "--paths", "200", "--no-cache"]) == status
            assert ("FAIL" in capsys.readouterr().out) == bool(status)
    assert main(["subset", "set.parquet", "--size", "4", "-o", "few.csv", "--no-cache"]) == 0
    found, expected = jxr.read_scenarios("few.csv"), simulated("par").subset(4)
    np.testing.assert_array_equal(found.numbers, expected.numbers)
    np.testing.assert_allclose(found.yields, expected.yields, atol=1e-14)
