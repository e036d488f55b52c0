"""Sets as other generators write them, and as people save them, give the numbers of a clean one or name their doubt."""

import bz2
import gzip
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxrates as jxr
from jaxrates._cli.app import main
from jaxrates._tables import stream
from tests.helpers import close

RATES = np.round(0.03 + 0.002 * np.cumsum(np.random.default_rng(0).normal(size=(20, 4)) * [0, 1, 1, 1], 1), 5)
MONTHS = np.arange(4) / 12


def long(header="scenario,month,rate", row=lambda path, date, rate: f"{path + 1},{date},{rate}", order=list):
    return "\n".join([header, *order(row(*place, rate) for place, rate in np.ndenumerate(RATES))]) + "\n"


def grid(header, rows, label=lambda number: f"{number + 1},"):
    return "\n".join([header, *(label(n) + ",".join(map(str, row)) for n, row in enumerate(rows))]).lstrip() + "\n"


def shuffled(rows):
    return np.random.default_rng(1).permutation(list(rows)).tolist()


def in_percent(sign=""):
    return lambda path, date, rate: f"{path + 1},{date},{100 * rate:.3f}{sign}"


@pytest.fixture
def read(tmp_path):
    def read(content, name="set.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return jxr.read_scenarios(tmp_path / name, **options)

    return read


CLEAN = long()
FORMS = {
    "titles": "Our generator, run 7\n# a comment, 2024\n\n" + CLEAN + "\nSource: ours\n",
    "a separator's line": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "a row of units": long("Scenario,Time,Rate\n,months,%", in_percent()),
    "a row of dashes": long("scenario,month,rate\n-,-,-"),
    "units in the header": long("Scenario ID,Time (months),Short rate (%)", in_percent()),
    "units in a title": long("Rates in percent\nPath,Month,Rate", in_percent()),
    "signs": long(row=in_percent("%")),
    "empty rows": CLEAN.replace("\n3,0", "\n,,\n\n# next\nscenario,month,rate\n3,0") + ",,\n,,\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "quoted commas": long(row=lambda path, date, rate: f'"{path + 1}","{date}","{str(rate).replace(".", ",")}"'),
    "spaces": CLEAN.replace(",", "  "),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a code page": ("Scénarios générés à Genève\n" + CLEAN).encode("cp1252"),
    "shuffled": long(order=shuffled),
    "reversed": long(order=lambda rows: list(rows)[::-1]),
    "by date": long(order=lambda rows: sorted(rows, key=lambda row: row.split(",")[1])),
    "names": long(row=lambda path, date, rate: f"S{path + 1},{date},{rate}", order=shuffled),
    "rounded": long("scenario,time,rate", lambda path, date, rate: f"{path + 1},{date / 12:.2f},{rate}"),
    "from 1": long(row=lambda path, date, rate: f"{path + 1},{date + 1},{rate}"),
    "dates": long("scenario,date,rate", lambda path, date, rate: f"{path + 1},2025-0{date + 1}-15,{rate}"),
    "other columns": long(
        ",scenario,month,inflation rate,rate", lambda path, date, rate: f"7,{path + 1},{date},9,{rate}"
    ),
    "wide": grid("Scenario / Month,0,1,2,3", RATES),
    "wide, named": grid("scenario,month_0,month_1,month_2,month_3", RATES, lambda number: f"Path {number + 1},"),
    "wide, from pandas": pd.DataFrame(RATES, range(1, 21), MONTHS).to_csv(),
    "transposed": grid("Month," + ",".join(f"Scenario {n + 1}" for n in range(20)), RATES.T, lambda date: f"{date},"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_set_whole_and_in_small_batches(read, form, monkeypatch):
    found = read(FORMS[form])
    close(found.rates, RATES, 1e-12)
    close(found.times, MONTHS, 1e-12)
    assert found.numbers.tolist() == list(range(20))
    monkeypatch.setattr(stream, "_BATCH_CHARACTERS", 70)
    close(np.concatenate([block.rates for block in read(FORMS[form], block=3)]), RATES, 1e-12)


def test_workbooks_archives_and_parquet(tmp_path):
    (tmp_path / "set.csv").write_text(CLEAN)
    frame = pd.read_csv(tmp_path / "set.csv").sample(frac=1, random_state=0)
    frame.to_excel(tmp_path / "set.xlsx", index=False, startrow=2)
    frame.assign(scenario="S" + frame.scenario.astype(str)).to_parquet(tmp_path / "set.parquet")
    with zipfile.ZipFile(tmp_path / "set.zip", "w") as archive:
        archive.writestr("set.csv", CLEAN)
    for name in ("set.xlsx", "set.parquet", "set.zip"):
        close(jxr.read_scenarios(tmp_path / name).rates, RATES, 1e-12)


def test_tenors_down_a_column(read):
    text = long(
        "scenario,month,tenor,zero rate",
        lambda path, date, rate: f"{path + 1},{date},1y,{rate}\n{path + 1},{date},10y,{2 * rate}",
        shuffled,
    )
    found = read(text)
    assert (found.tenors, found.quotes) == ((1, 10), "zero")
    close(found.yields, RATES[..., None] * [1, 2])


def test_a_set_that_begins_a_step_after_today_keeps_its_dates(read):
    found = read(grid("Scenario / Month,1,2,3", RATES[:, 1:]))
    close(found.rates[:, 1:], RATES[:, 1:])
    close(found.times, MONTHS)
    assert ("first_date", "later") in [decision[:2] for decision in found.decisions]
    assert read(grid("Scenario / Month,1,2,3", RATES[:, 1:]), first_date="today").rates.shape == (20, 3)


@pytest.mark.parametrize(
    ("text", "message", "cure", "times"),
    [
        (
            long(row=lambda path, date, rate: f"{path + 1},{date},{20 * rate}"),
            "typically 60%.*Set units",
            {"units": "decimal"},
            20,
        ),
        (long(row=in_percent()), "Set units to percent", {"units": "percent"}, 1),
        (long("scenario,step,rate"), "Set time_unit", {"time_unit": "months"}, 1),
        (long("scenario,month,10y"), "Set quotes to par or zero", {"quotes": "zero"}, 1),
        (long("world,month,rate"), "set columns to theirs", {"columns": {"scenario": "world"}}, 1),
        (
            long("scenario,month,real rate"),
            "no rates under real rate.*set columns",
            {"columns": {"rate": "real rate"}},
            1,
        ),
        (grid("", RATES, lambda _: ""), "Set time_unit", {"time_unit": "months"}, 1),
        (CLEAN + "Mean,,0.03\n", "line 82 has nothing in column 2", {"rows": (1, 81)}, 1),
    ],
)
def test_a_doubt_names_the_argument_that_settles_it(read, text, message, cure, times):
    with pytest.raises(ValueError, match=message):
        read(text)
    found = read(text, **cure)
    close(found.rates, times * RATES, 1e-12)
    close(found.times, MONTHS)


def test_times_of_no_stated_unit_say_how_they_were_taken(read):
    with pytest.warns(UserWarning, match="read as months. Set time_unit"):
        close(read(long("Scen,time,rate")).times, MONTHS)
    close(read(long("Scen,time,rate"), time_unit="years").times, range(4))
    with pytest.raises(ValueError, match="from 0 to 360, and nothing gives their unit"):
        read(long("scenario,time,rate", lambda path, date, rate: f"{path},{120 * date},{rate}"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f"5,2,{RATES[4, 2]}", "5,2,about 0.03", "line 20 has 'about 0.03' in column 3, rate"),
        (f"5,2,{RATES[4, 2]}", "5,2,#DIV/0!", "line 20 has '#DIV/0!'"),
        (f"5,2,{RATES[4, 2]}", "5,2,", "line 20 has nothing"),
        (f"5,2,{RATES[4, 2]}", "5,2,0,031", "line 20 has 4 cells"),
        (f"5,2,{RATES[4, 2]}", "5,2,2.0", "200% in scenario 5.*set units"),
        (f"5,2,{RATES[4, 2]}\n", "", "scenario 5 has no value at the time 2"),
        ("\n5,2,", "\n5,two,", "line 20 has 'two' where a time belongs"),
        ("\n5,2,", "\n5,2.5,", "not at even steps"),
        ("\n5,2,", "\n5,1,0.03\n5,2,", "scenario 5 has a time twice"),
    ],
)
def test_a_fault_is_named_with_its_place(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize("label", [lambda n: "", lambda n: f"{n + 1},", lambda n: f"Scenario {n + 1},"])
def test_the_academys_folder_with_its_other_files(tmp_path, label):
    for name in ("UST_1y.csv", "UST_10y.csv", "UST_Z1.csv", "US.csv"):
        (tmp_path / name).write_text(grid("", RATES * (1 + ("10" in name)), label).replace("\n", ",\r\n"))
    found = jxr.read_scenarios(tmp_path)
    assert found.tenors == (1, 10) and "UST_Z1.csv" in str(found.decisions)
    close(found.yields, RATES[..., None] * [1, 2])
    close(found.times, MONTHS)
    (tmp_path / "UST_1y.csv").write_text(grid("", 100 * RATES, label))
    for options in ({}, {"units": "percent"}):
        with pytest.raises(ValueError, match=r"UST_10?y.csv.*units"):
            jxr.read_scenarios(tmp_path, **options)


def test_check_and_inspect_say_what_they_decided_and_use_or_refuse_each_flag(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    row = lambda path, date, rate: f"{path + 1},{date},{rate},{2 * rate},{3 * rate}"  # noqa: E731
    (tmp_path / "set.csv").write_text(long("scenario,month,zero_1y,zero_20y,par_10y", row))
    (tmp_path / "limits.toml").write_text('[[limit]]\nfigure = "minimum"\nlower = 0\n')
    command = ["check", "set.csv", "--limits", "limits.toml", "--no-cache"]
    for line in (command, ["inspect", "set.csv"]):
        assert main(line) == 0
        text = capsys.readouterr().out
        assert "par, without zero_1y, zero_20y" in text and "its 10y par yield stands for" in text

    def lowest(*flags):
        assert main([*command, "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)["limits"][0]["value"]

    close([lowest(), lowest("--quotes", "zero")], [3 * RATES.min(), RATES.min()])
    close([lowest("--units", "percent"), lowest("--paths", "1")], [0.03 * RATES.min(), 3 * RATES[0].min()])
    assert main([*command, "--compounding", "annual"]) == 2 and "does not apply" in capsys.readouterr().err


def test_absurd_sizes_are_refused(read):
    with pytest.raises(ValueError, match="300,000 columns, and the limit"):
        read(",".join(["1"] * 300_000))
    with pytest.raises(ValueError, match="a line passes the limit"):
        read(gzip.compress(b"1" * 12 * 10**6))
    with pytest.raises(ValueError, match="compressed file is cut short"):
        read(gzip.compress(CLEAN.encode())[:-20])


@pytest.mark.parametrize("name", ["Mean", "St. dev.", "99th percentile", "5%"])
def test_a_summary_is_not_taken_for_a_scenario(read, name):
    text = grid("scenario,0,1,2,3", RATES) + f"{name},0.03,0.03,0.03,0.03\n"
    with pytest.raises(ValueError, match="summarise them"):
        read(text, time_unit="months")
    close(read(text, time_unit="months", rows=(1, 21)).rates, RATES)
