"""No file of the user's is lost, absurd sizes are refused at once, and Ctrl-C ends a command."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from jaxrates._core import cache
from tests.helpers import vasicek

SIMULATE = "simulate model.json --paths 8 --years 1 --no-cache"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jxr.save("model.json", vasicek())
    jxr.example_rates().to_pandas()["10y"].mul(100).to_csv("rates.csv")
    return lambda: {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("subset academy --size 2 -o academy/UST_20y.csv", "is also the input"),
        ("subset academy --size 2 -o academy", "is also the input"),
        ("subset set.csv --size 2 -o link.csv", "is also the input"),
        ("simulate mine.csv.json --paths 8 --years 1 -o mine.csv", "is also the input"),
        ("simulate set.csv.json --paths 8 --years 1 -o set.csv", "is also the input"),
        (f"{SIMULATE} -o mine.csv", "would replace a model"),
        (f"{SIMULATE} -o notes.csv", "would replace a file of another kind"),
        ("report model.json -o set.csv", "would replace a file of another kind"),
        ("report model.json -o mine.csv.json", "would replace a model"),
        ("fit rates.csv --model vasicek -o set.csv.json", "would replace the record"),
        ("fit rates.csv --model vasicek -o set.csv", "would replace a file of another kind"),
        ("demo -o .", "which no demo wrote"),
    ],
)
def test_no_file_is_replaced_by_one_of_another_kind(files, capsys, line, message):
    for name in ("academy", "set.csv"):
        jxr.write_scenarios(name, vasicek(), paths=8, years=1, tenors=[20])
    jxr.save("mine.csv.json", vasicek())
    Path("notes.csv.json").write_text('{"mine": 1}')
    Path("link.csv").hardlink_to("set.csv")
    before = files()
    assert main(line.split() + ["--no-cache"] * ("--no-cache" not in line)) == 2
    assert message in capsys.readouterr().err and files() == before


def test_a_last_slash_asks_for_a_folder(files):
    assert main([*SIMULATE.split(), "-o", "run_2024.12.31/"]) == 0
    assert jxr.read_scenarios("run_2024.12.31").yields.shape == (8, 13, 10)


def test_the_cache_removes_only_its_own_entries(tmp_path):
    tmp_path.chmod(0o700)
    (mine := tmp_path / "thesis-cache").write_text("mine")
    (damaged := tmp_path / f"jit_f-{'0' * 64}-cache").write_text("damaged")
    assert cache._made_sound(tmp_path) and list(tmp_path.iterdir()) == [mine] and not damaged.exists()


@pytest.mark.parametrize(
    "line",
    [
        "simulate model.json --paths 10 --years 1000000 -o set.csv",
        "fit rates.csv --starts 1000000000 -o new.json",
        "price nested.json",
        "price regimes.json",
    ],
)
def test_absurd_sizes_are_refused(files, capsys, line):
    document = json.loads(Path("model.json").read_text())
    nested, plain = document["model"], document["model"]
    for _ in range(300):
        nested = {
            "class": "FittedToCurve",
            "model": nested,
            "curve": {"class": "Curve", "maturities": [1], "rates": [0]},
        }
    Path("nested.json").write_text(json.dumps(document | {"model": nested}))
    many = {"class": "SemiMarkov", "dynamics": plain, "duration": {"class": "Exponential", "mean": 1}}
    many["transitions"] = np.roll(np.eye(300), 1, 1).tolist()
    Path("regimes.json").write_text(json.dumps(document | {"model": many}))
    assert main([*line.split(), "--no-cache"]) == 2 and "limit" in capsys.readouterr().err


def test_an_expiry_is_years_and_no_date():
    with pytest.raises(ValueError, match="10,000 years, and the limit is 200"):
        jxr.Swaption(1e4, 10)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends signals as on Unix")
@pytest.mark.parametrize(
    ("line", "sign", "number"),
    [
        ("fit rates.csv -o new.json", "Fitting", signal.SIGINT),
        ("simulate model.json --paths 200000 --years 30 -o set.csv", "Simulating", signal.SIGINT),
        ("simulate model.json --paths 30000 --years 30 -o folder", "Simulating", signal.SIGTERM),
    ],
)
def test_an_interrupt_ends_a_command_and_leaves_nothing(files, tmp_path, line, sign, number):
    before, command = sorted(tmp_path.iterdir()), [sys.executable, "-m", "jaxrates", *line.split(), "--no-cache"]
    # A shell that runs the tests in the background ignores SIGINT, and the command would inherit that.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, usual)
        while "fit" not in line and sorted(tmp_path.iterdir()) == before and process.poll() is None:
            time.sleep(0.05)
        assert "fit" not in line or sign in process.stderr.readline()
        time.sleep(0.5)
        process.send_signal(number)
        assert process.wait(60) == 128 + number and "Traceback" not in process.stderr.read()
    assert sorted(tmp_path.iterdir()) == before
