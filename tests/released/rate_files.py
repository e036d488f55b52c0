"""One small table, written in the ways that need each argument of the reader, and each flag."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

DATES = ["1924-01-02", "1924-02-03", "1924-03-04"]
RATES = [[0.051, 0.055], [0.052, np.nan], [0.053, 0.057]]


class File(NamedTuple):
    text: str
    arguments: dict
    flags: str


_PLAIN = "date,1y,10y\n1924-01-02,5.1,5.5\n1924-02-03,5.2,\n1924-03-04,5.3,5.7\n"
_OTHER = "date,1y,10y\n1923-01-02,6.1,6.5\n1923-02-03,6.2,6.6\n1923-03-04,6.3,6.7\n"

FILES = {
    "plain.csv": File(_PLAIN, {}, ""),
    "points.csv": File(
        "date,1y,10y\n1924-01-02,510,550\n1924-02-03,520,\n1924-03-04,530,570\n", {"units": "bp"}, "--units bp"
    ),
    "decimals.csv": File(
        "date,1y,10y\n1924-01-02,0.051,0.055\n1924-02-03,0.052,\n1924-03-04,0.053,0.057\n",
        {"units": "decimal", "quotes": "par"},
        "--units decimal --quotes par",
    ),
    "unlabelled.csv": File(_PLAIN.replace("1y,10y", "A,B"), {"tenors": ["1y", 10]}, "--tenors 1y,10y"),
    "half-labelled.csv": File(_PLAIN.replace("10y", "GOV"), {"tenors": {"GOV": "10y"}}, "--tenors GOV=10y"),
    "three-columns.csv": File(
        "date,1y,5y,10y\n1924-01-02,5.1,5.3,5.5\n1924-02-03,5.2,5.4,\n1924-03-04,5.3,5.5,5.7\n",
        {"columns": ["1y", "10y"]},
        "--columns 1y --columns 10y",
    ),
    "two-tables.csv": File(f"{_OTHER}\n{_PLAIN}", {"rows": (6, 9)}, "--rows 6:9"),
    "two-sheets.xlsx": File(_PLAIN, {"sheet": "Later"}, "--sheet Later"),
    "two-dates.csv": File(
        "published,observed,1y,10y\n"
        "1924-01-09,1924-01-02,5.1,5.5\n1924-02-10,1924-02-03,5.2,\n1924-03-11,1924-03-04,5.3,5.7\n",
        {"date_column": "observed", "layout": "wide"},
        "--date-column observed --layout wide",
    ),
    "short-dates.csv": File(
        "date,1y,10y\n02/01/24,5.1,5.5\n03/02/24,5.2,\n04/03/24,5.3,5.7\n",
        {"date_order": "dmy", "last_year": 1999},
        "--date-order dmy --last-year 1999",
    ),
    "american-dates.csv": File(
        "date,1y,10y\n01/02/1924,5.1,5.5\n02/03/1924,5.2,\n03/04/1924,5.3,5.7\n",
        {"date_order": "mdy"},
        "--date-order mdy",
    ),
    "french.csv": File(
        "période|1 an|10 ans\n1924-01-02|5,1|5,5\n1924-02-03|5,2|fermé\n1924-03-04|5,3|5,7\n",
        {"encoding": "cp1252", "separator": "|", "decimal": ",", "missing": ["fermé"]},
        "--encoding cp1252 --separator '|' --decimal , --missing fermé",
    ),
    "long.csv": File(
        "date,tenor,rate\n1924-01-02,1y,5.1\n1924-01-02,10y,5.5\n1924-02-03,1y,5.2\n"
        "1924-03-04,1y,5.3\n1924-03-04,10y,5.7\n",
        {"layout": "long"},
        "--layout long",
    ),
    "transposed.csv": File(
        "tenor,1924-01-02,1924-02-03,1924-03-04\n1y,5.1,5.2,5.3\n10y,5.5,,5.7\n",
        {"layout": "transposed"},
        "--layout transposed",
    ),
}


def write(name):
    path, file = Path(name), FILES[name]
    if path.suffix == ".xlsx":
        with pd.ExcelWriter(path) as book:
            for sheet, text in (("Earlier", _OTHER), ("Later", file.text)):
                pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=sheet, index=False)
    else:
        path.write_text(file.text, file.arguments.get("encoding", "utf-8"))
    return path
