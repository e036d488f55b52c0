import json
import os
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

import jaxrates as jxr
from tests.helpers import close, thorough_case, vasicek

SIZES = {"paths": 50, "years": 2}
OPTIONS = {"tenors": ["3m", "10y"], "record": ["discount"]}


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_files_hold_the_paths_in_any_blocks_and_can_be_made_again(tmp_path, name):
    done = []
    jxr.write_scenarios(tmp_path / name, vasicek(), **SIZES, **OPTIONS, seed=7, block=16, progress=done.append)
    assert done == [16, 32, 48, 50]

    def read(path):
        return pd.read_csv(path, engine="pyarrow") if name == "out.csv" else pd.read_parquet(path)

    frame = vasicek().simulate(jax.random.key(7), **SIZES, **OPTIONS).to_pandas()
    assert list(frame) == ["scenario", "time", "rate", "discount", "zero_3m", "zero_10y"]
    pd.testing.assert_frame_equal(read(tmp_path / name), frame, check_exact=True)

    record = json.loads((tmp_path / f"{name}.json").read_text())
    assert record["made_with"]["jaxrates"] == jxr.__version__
    jxr.write_scenarios(tmp_path / f"again{name}", jxr.load(tmp_path / f"{name}.json"), **record["scenarios"])
    pd.testing.assert_frame_equal(read(tmp_path / f"again{name}"), frame, check_exact=True)
    if name == "out.parquet":
        assert json.loads(pyarrow.parquet.read_schema(tmp_path / name).metadata[b"jaxrates"]) == record


def test_parts_make_up_the_set_and_each_can_be_made_again(tmp_path):
    names = [jxr.write_scenarios(tmp_path / "out.csv", vasicek(), **SIZES, part=(n, 11)) for n in range(1, 12)]
    assert names == sorted(tmp_path.glob("*.csv")) and names[1].name == "out.part-02-of-11.csv"
    joined = pd.concat([pd.read_csv(name, engine="pyarrow") for name in names], ignore_index=True)
    pd.testing.assert_frame_equal(joined, vasicek().simulate(jax.random.key(0), **SIZES).to_pandas(), check_exact=True)
    record = json.loads((tmp_path / f"{names[1].name}.json").read_text())["scenarios"]
    assert jxr.write_scenarios(tmp_path / "again.csv", vasicek(), **record).read_bytes() == names[1].read_bytes()
    for part in ((0, 2), (3, 2), (1, 51), (1.5, 2), 2):
        with pytest.raises(ValueError, match="part must be"):
            jxr.write_scenarios(tmp_path / "out.csv", vasicek(), **SIZES, part=part)


def test_the_academys_layout(tmp_path):
    folder = tmp_path / "set"
    for seed in (1, 0):
        jxr.write_scenarios(folder, vasicek(), **SIZES, seed=seed, block=16)
    tenors = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "20y", "30y"]
    assert sorted(os.listdir(tmp_path)) == ["set"]
    assert set(os.listdir(folder)) == {"scenarios.json", *(f"UST_{tenor}.csv" for tenor in tenors)}
    rows = np.loadtxt(folder / "UST_10y.csv", delimiter=",")
    close(rows[:, 0], vasicek().par_yield(10), 0, 1e-9)
    close(rows, vasicek().simulate(jax.random.key(0), **SIZES, tenors=tenors, quotes="par").yields[..., 7], 0)


def test_a_folder_loses_only_the_files_of_an_earlier_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mine = {"UST_notes.csv", "UST_15y.csv", ".DS_Store"}
    for name in mine:
        (tmp_path / name).write_text("mine")
    jxr.write_scenarios(".", vasicek(), **SIZES, tenors=["3m", "10y"])
    jxr.write_scenarios(".", vasicek(), **SIZES, tenors=["10y"])
    assert set(os.listdir()) == mine | {"UST_10y.csv", "scenarios.json"}
    with pytest.raises(FileExistsError, match="UST_15y.csv, which jaxrates did not write"):
        jxr.write_scenarios(".", vasicek(), **SIZES, tenors=["15y"])
    assert {(tmp_path / name).read_text() for name in mine} == {"mine"}


@pytest.mark.parametrize("quotes", ["par", "zero"])
def test_the_academys_bills_are_semiannual_and_its_steps_are_months(tmp_path, quotes):
    flat = vasicek(r0=0.15, level=0.15, sigma=0)
    with pytest.warns(UserWarning, match="takes? its columns for months"):
        jxr.write_scenarios(tmp_path / "set", flat, paths=1, years=2, dt=1, tenors=["3m", "9m", "5y"], quotes=quotes)
    for tenor in ("3m", "9m", "5y"):
        close(np.loadtxt(tmp_path / "set" / f"UST_{tenor}.csv", delimiter=","), 2 * np.expm1(0.075))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_a_private_file_stays_private(tmp_path):
    table, model = tmp_path / "out.csv", tmp_path / "model.json"
    for file in (table, model):
        file.touch(0o600)
    jxr.write_scenarios(table, vasicek(), **SIZES)
    jxr.save(model, vasicek())
    assert [(file.stat().st_mode & 0o777, file.stat().st_size > 0) for file in (table, model)] == [(0o600, True)] * 2


@pytest.mark.parametrize(("name", "held"), [("out.csv", "out.csv"), ("out.csv", "out.csv.json"), ("set", "UST_5y.csv")])
@pytest.mark.parametrize("opened", ["before", "during"])
def test_a_file_that_a_spreadsheet_holds_is_found_early_and_spoils_nothing(tmp_path, monkeypatch, name, held, opened):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def as_windows(move):
        def guarded(source, target):
            if held in (os.path.basename(source), os.path.basename(target)) and (opened == "before" or done):
                raise PermissionError(13, "The file is being used by another process")
            move(source, target)

        return guarded

    jxr.write_scenarios(tmp_path / name, vasicek(), **SIZES)
    before, done = contents(), []
    for move in ("rename", "replace"):
        monkeypatch.setattr(os, move, as_windows(getattr(os, move)))
    with pytest.raises(OSError, match="another pro"):
        jxr.write_scenarios(tmp_path / name, vasicek(), **SIZES, seed=1, progress=done.append)
    assert contents() == before and done == [50] * (opened == "during")


def test_the_memory_guard_needs_no_unix(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    with pytest.raises(ValueError, match="of memory, and there is"):
        vasicek().simulate(jax.random.key(0), paths=10**9, years=1000)


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "set"])
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")], ids=repr)
def test_an_interruption_leaves_the_earlier_output(tmp_path, name, fault):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def fail(done):
        if done > 16:
            raise fault

    options = SIZES | {"block": 16} | (OPTIONS if "." in name else {})
    jxr.write_scenarios(tmp_path / name, vasicek(), **options)
    before = contents()
    with pytest.raises(type(fault)):
        jxr.write_scenarios(tmp_path / name, vasicek(), **options, seed=1, progress=fail)
    assert contents() == before


@pytest.mark.parametrize("stop", [signal.SIGKILL, thorough_case(signal.SIGINT), thorough_case(signal.SIGTERM)])
def test_a_killed_command_leaves_the_earlier_file(tmp_path, stop):
    jxr.save(tmp_path / "m.json", vasicek())
    (tmp_path / "out.csv").write_text("earlier")
    arguments = ["simulate", "m.json", "--paths", "100000", "--years", "10", "--block", "100", "-o", "out.csv"]
    code = "import signal, sys; signal.signal(2, signal.default_int_handler); "
    code += "from jaxrates.__main__ import run; sys.exit(run())"
    with subprocess.Popen([sys.executable, "-c", code, *arguments], cwd=tmp_path, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not any(file.stat().st_size > 10**5 for file in tmp_path.glob(".*.partial")):
            time.sleep(0.02)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1] and process.returncode in (-stop, 128 + stop)
    assert (tmp_path / "out.csv").read_text() == "earlier" and not (tmp_path / "out.csv.json").exists()
    assert stop == signal.SIGKILL or not list(tmp_path.glob(".*.partial"))


def test_too_much_for_the_disk_is_refused_with_its_size(tmp_path):
    with pytest.raises(OSError, match="needs about 192,016.0 GB"):
        jxr.write_scenarios(tmp_path / "out.parquet", vasicek(), paths=10**9, years=1000)
    assert not os.listdir(tmp_path)
