"""Random tables, written in random forms, read back the same."""

import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxrates as jxr

TENORS = [0.25, 0.5, 1, 2, 10, 30]
LABELS = [("{}m", "{}y"), ("{} Mo", "{} Yr"), ("{} mois", "{} ans"), ("{} Monate", "{} Jahre"), ("DGS{}MO", "DGS{}")]
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%m/%d/%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%Y%m%d",
    "%d-%b-%y",
    "serial",
]
choose = st.sampled_from


@settings(max_examples=300)
@given(
    st.randoms(use_true_random=False),
    st.lists(choose(TENORS), min_size=1, unique=True),
    choose(LABELS),
    choose(DATES),
    choose(",;\t|"),
    choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    choose([("", 1, ""), (" (%)", 1, ""), ("", 1, "%"), (" (bp)", 100, ""), (" (decimal)", 0.01, "")]),
    choose(["", ".", "NA", "#N/A", "-", "ND"]),
    st.sets(choose(["comma", "reversed", "title", "footnote", "blanks", "flags", "quoted", "long", "crlf"])),
)
def test_any_form_reads_back(tmp_path_factory, random, tenors, labels, dates, separator, encoding, units, mark, forms):
    generator = np.random.default_rng(random.getrandbits(32))
    days = np.datetime64("1953-01-01") + generator.integers(24_000) + generator.choice([1, 7, 31]) * np.arange(40)
    percent = (generator.uniform(2, 9) + generator.normal(0, 0.05, (40, len(tenors))).cumsum(0)).round(2)
    percent[1:][generator.random((39, len(tenors))) < 0.1] = np.nan
    names = [labels[years >= 1].format(round(years if years >= 1 else 12 * years)) for years in tenors]

    def date(day):
        return str((day - np.datetime64("1899-12-30")).astype(int)) if dates == "serial" else day.item().strftime(dates)

    def number(value):
        return (
            mark
            if np.isnan(value)
            else f"{value * units[1]:.6g}{units[2]}".replace(".", "," if "comma" in forms else ".")
        )

    if "long" in forms:
        header = ["Date", "Tenor", f"Rate{units[0]}"]
        rows = [
            [date(day), name, number(rate)]
            for day, row in zip(days, percent, strict=True)
            for name, rate in zip(names, row, strict=True)
        ]
    else:
        header = ["Date", *(name + (units[0] if name[0] != "D" else "") for name in names)]
        rows = [[date(day), *map(number, row)] for day, row in zip(days, percent, strict=True)]
    rows = rows[::-1] if "reversed" in forms else rows
    if "flags" in forms:
        header, rows = [*header, "Status"], [[*row, generator.choice(["", "p", "estimé"])] for row in rows]
    rows = [line for row in [header, *rows] for line in ([row, []] if "blanks" in forms else [row])]
    rows = [["Taux d'intérêt, 2024 edition"]] * ("title" in forms) + [[f"Rates{units[0]}"]] * bool(units[0]) + rows
    rows += [["Source: a central bank, revised 2024-01-05"]] * ("footnote" in forms)

    text, quoting = io.StringIO(), csv.QUOTE_ALL if "quoted" in forms else csv.QUOTE_MINIMAL
    csv.writer(
        text, delimiter=separator, quoting=quoting, lineterminator="\r\n" if "crlf" in forms else "\n"
    ).writerows(rows)
    path = tmp_path_factory.getbasetemp() / "form.csv"
    path.write_bytes(text.getvalue().encode(encoding))

    table = jxr.read_rates(path)
    assert np.array_equal(table.dates, days)
    np.testing.assert_allclose(np.sort(table.tenors), np.sort(tenors))
    np.testing.assert_allclose(table.rates[:, np.argsort(table.tenors)], percent[:, np.argsort(tenors)] / 100, 1e-12)
