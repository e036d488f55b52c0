import datetime
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import jaxrates as jxr
from jaxrates._market.tenors import tenor_in
from tests.helpers import close

FRED = "observation_date,GS10\n2001-01-01,5.16\n2001-02-01,5.10\n2001-03-01,4.89\n"
H15 = (
    '"Series Description","Market yield on U.S. Treasury securities at 10-year   constant maturity, quoted"\r\n'
    '"Unit:","Percent:_Per_Year"\r\n"Multiplier:","1"\r\n"Time Period","RIFLGFCY10_N.M"\r\n'
    "2001-01,5.16\r\n2001-02,5.10\r\n2001-03,4.89"
)


@pytest.mark.parametrize(
    "content",
    [
        FRED,
        H15,
        FRED.replace("observation_date", "DATE").encode("utf-8-sig"),
        FRED.lower().encode("utf-16"),
        FRED.encode("utf-16-be"),
        FRED.replace("\n", "\r"),
        FRED.replace(",", "   "),
        H15.replace('",', '", ').replace(",5", ", 5").replace(",4", ", 4"),
        "updated,date,10y\n" + "".join(f"2024-05-17,{line}\n" for line in FRED.split()[1:]),
        "基準日,10年\nH13.1.1,5.16\nH13.2.1,5.10\nH13.3.1,4.89\n".encode("cp932"),
        "日期,10年\n2001年1月,5.16\n2001年2月,5.10\n2001年3月,4.89\n".encode("gbk"),
        "날짜,10년\n2001.01.01,5.16\n2001.02.01,5.10\n2001.03.01,4.89\n".encode("cp949"),
        'Datum;10 Jahre;Flag\nJan. 2001;"5,16 %";p\nFeb. 2001;5,10 %;\nMärz 2001;4,89 %;\nQuelle: Amt, 2024;;\n',
        "year,month,120_month\n2001,1,5.16\n,2,5.1\n,3,4.89\nAverage,,5.05\n",
        "Date,10y\n36892,5.16\n36923,5.1\n36951,4.89\n",
        ",10y,when\n0,5.16,20010101\n1,5.1,20010201\n2,4.89,20010301\n",
        '"SERIES"\nid,label\nV122,"Bonds, 10 year, in %"\n\n"OBSERVATIONS"\ndate,V122\n' + FRED.split("\n", 1)[1],
        FRED.replace("2001-03", "observation_date,GS10\n# revised, see below\n2001-03"),
        "Series,2001-01,2001-02,2001-03\n10y,5.16,5.1,4.89\n",
        "KEY,TIME_PERIOD,OBS_VALUE,DECIMALS,TITLE\n"
        + "".join(f"A.B,2001-0{n},{rate},4,Ten-year yield\n" for n, rate in ((1, 5.16), (2, 5.1), (3, 4.89))),
        FRED.replace(",", ";").replace(".", ","),
        "Taux à 10 ans\n\n".encode("cp1252") + FRED.replace(",", "\t").encode(),
        "date,10y (decimal)\n2001-03,0.0489\n\n2001-02,0.0510\n2001-01,0.0516\n2001-01,0.0516\n",
        "date,10 Yr (bp)\n2001-01,516\n2001-02,510\n2001-03,489\n",
        FRED.replace("\n", ",\n"),
        FRED.replace("GS10", "10 años").encode("cp1252"),
        FRED.replace("observation_date,GS10", "Дата,10 лет").encode("cp1251"),
        "Datum;10 Jahre\nJan. 2001;5,16\nFeb. 2001;5,10\nMärz 2001;4,89\n".encode("cp1252"),
        "sep=|\n" + FRED.replace(",", "|"),
        gzip.compress(FRED.encode(), mtime=0),
    ],
)
def test_layouts_give_one_table(read, content):
    table = read(content)
    assert table.dates.astype(str).tolist() == ["2001-01-01", "2001-02-01", "2001-03-01"]
    assert table.dates.dtype == "datetime64[D]" and table.tenors.tolist() == [10]
    close(table.rates, [[0.0516], [0.051], [0.0489]])


def test_missing_marks_tenors_and_dates_with_the_year_last(read):
    table = read("Date,TB3MS,1.5 Month,spread\n12/31/99,5.2,ND,.\n1/3/00,,5.1,-0.2\n")
    assert table.dates.astype(str).tolist() == ["1999-12-31", "2000-01-03"]
    np.testing.assert_allclose(table.tenors, [0.25, 0.125, np.nan])
    np.testing.assert_allclose(table.rates, [[0.052, np.nan, np.nan], [np.nan, 0.051, -0.002]])


def test_units_in_doubt_are_asked_for(read):
    near_zero = "date,10y\n2016-01,0.095\n2016-02,-0.065\n"
    with pytest.raises(ValueError, match="in doubt. Set units"):
        read(near_zero)
    close(read(near_zero, units="percent").rates[0], 0.00095)
    with pytest.raises(ValueError, match="5.16 on 2001-01-01, at line 2, which is beyond 100%"):
        read(FRED, units="decimal")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("<html><body>Not found</body></html>", "a web page"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x01", "a binary file"),
        (b"PK\x03\x04\x00\x00", "no workbook that can be opened"),
        (b"PAR1 and no more", "Parquet file is damaged"),
        ("Dear all,\nthe rates follow.\n", "no table of dates and rates"),
        (FRED + "2001-04-01,490\n", "change units on 2001-04-01, at line 5"),
        ("year,month,3_month\n2018,11,0.0237\n2018,12,0.0245\n2019,1,2.41\n", "change units on 2019-01-01"),
        (FRED + "Date,1y,2y\n2002-01,1.5,2.5\n", "several tables.*Set rows to one of them: 1:4 and 5:6"),
        ("date,1y,2y\n2001-01,1.5,2.5\n2001-02,1.5,2.5\n2001-03,2.5\n", "line 4 has 2 cells"),
        (FRED.replace("5.10", "5.1o"), "line 3 has '5.1o'"),
        (FRED.replace("5.16", "#DIV/0!"), "line 2 has '#DIV/0!'"),
        (FRED.replace("02-01", "02-30"), "line 3 has '2001-02-30', which is not a date"),
        (FRED.replace("2001-01-01", "2001-O1-01"), "line 2 has '2001-O1-01' where a date belongs"),
        (FRED.replace("02-01", "01-01"), "lines 2 and 3 give different rates"),
        (FRED.replace("5.10", "5,10"), "line 3 has 3 cells"),
        ("date,r\n01/02/2001,5.1\n01/03/2001,5.2\n", "day and month cannot be told apart"),
    ],
)
def test_doubtful_files_are_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"rates.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        ([f"01/{month}/{year}" for year in (2001, 2002) for month in range(1, 13)], ["2001-01-01", "2002-12-01"]),
        (["12/31/34", "12/31/49", "12/31/53", "12/31/24"], ["1934-12-31", "2024-12-31"]),
        (["Q4 1999", "2000Q1", "2000-Q2"], ["1999-10-01", "2000-04-01"]),
        (["Apr-53", "May-53", "Jun-53"], ["1953-04-01", "1953-06-01"]),
        (["Tue, 2 Jan 2001", '"January 3rd, 2001"', "4 janv. 2001"], ["2001-01-02", "2001-01-04"]),
        (["1953.09", "1953.1", "1953.11"], ["1953-09-01", "1953-11-01"]),
        (["2001-01-02T16:30:00+09:00", "2001-01-03 00:00"], ["2001-01-02", "2001-01-03"]),
        (["1999", "2000", "2001"], ["1999-01-01", "2001-01-01"]),
    ],
)
def test_dates(read, dates, expected):
    table = read("when;10y\n" + "".join(f"{date};4.5\n" for date in dates))
    assert table.dates[[0, -1]].astype(str).tolist() == expected and len(table.dates) == len(dates)


@pytest.mark.parametrize(
    ("label", "years"),
    {
        **dict.fromkeys(["10 ans", "10 años", "10,0 Jahre", "10 anni", "10年", "US10Y", "SVENY10", "SR_10Y"], 10),
        **dict.fromkeys(["3 mois", "3 Monate", "3ヶ月", "DGS3MO", "13-week bill", "three-month rate"], 0.25),
        **dict.fromkeys(["SVENF05", "5-year forward", "5-10 years", "P1M", "2024年", "10y less 2y"], np.nan),
        "1Y6M": 1.5,
    }.items(),
)
def test_tenors(label, years):
    np.testing.assert_equal(tenor_in([label]), years)


def test_long_tables_and_single_curves(read):
    long = "date,tenor,rate\n2001-02,2y,4.5\n2001-01,2y,4.8\n2001-01,10y,5.2\n"
    for table in (read(long), read(long.replace("tenor", "maturity (years)").replace("y,", ","))):
        assert table.tenors.tolist() == [2, 10]
        np.testing.assert_allclose(table.rates, [[0.048, 0.052], [0.045, np.nan]])
    with pytest.raises(ValueError, match="lines 3 and 5 give different rates for 2y on 2001-01-01"):
        read(long + "2001-01,2y,4.9\n")
    for content in (
        "Tenor,Zero rate\n6M,4.1\n2Y,4.5\n",
        "Spot rates\nmonths;rate;discount factor\n6;4,1;0,98\n24;4,5;0,9\n",
    ):
        curve = read(content).curve()
        close([curve.maturities, curve.rates], [[0.5, 2], [0.041, 0.045]])
    with pytest.raises(ValueError, match="Set quotes"):
        read("Tenor,Rate\n6M,4.1\n2Y,4.5\n").curve()


def test_gaps_and_twin_columns_are_reported(read):
    table = read(
        '"DATE","TIME PERIOD","Real euro area 10-year yield (R_U2_10Y)","Euro area 10-year yield (BB.U2_10Y)"\n'
        + "".join(f'"2001-0{n}-28","2001M0{n}","-0.{n}","5.{n}"\n' for n in (1, 2, 3, 6, 7))
    )
    with pytest.raises(ValueError, match="could be any of 'Real euro"):
        table.history("10y")
    with pytest.raises(ValueError, match="no rates from 2001-04 until it resumes in 2001-06"):
        table.history("BB.U2_10Y")
    history = table.history("BB.U2_10Y", skip_gaps=True)
    np.testing.assert_allclose(history.rates, [0.051, 0.052, 0.053, np.nan, np.nan, 0.056, 0.057])


def test_every_guess_can_be_overridden(read):
    content = "junk\n1/2/03|0,5|7|x\nwhen|A|B|C\n01/02/03|0,5|?!|x\n01/03/03|0,25|1|y\n".encode("cp1251")
    options = {"units": "percent", "quotes": "zero", "tenors": {"A": "3m"}, "columns": ["A", "B"], "rows": (3, None)}
    options |= {"layout": "wide", "date_column": "when", "date_order": "dmy", "last_year": 1950, "missing": ["?!"]}
    table = read(content, **options, compounding="annual", encoding="cp1251", separator="|", decimal=",")
    assert table.dates.astype(str).tolist() == ["1903-02-01", "1903-03-01"] and table.quotes == ("zero", "zero")
    np.testing.assert_allclose(
        np.vstack([table.tenors, table.rates]), [[0.25, np.nan], [0.005, np.nan], [0.0025, 0.01]]
    )
    assert {decision.reason for decision in table.decisions} == {"as given"}


def workbook(sheets, percent=False):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if percent else ():
            cell.number_format = "0.00%"
    book.save(stream)
    return stream.getvalue()


def test_workbooks(read):
    days = [datetime.date(2020, 7, day) for day in (1, 2)]
    notes, data = [["Created", days[0]], ["X1", "Yield at 10-year constant maturity, percent"]], [["date", "X1"]]
    table = read(workbook({"README": notes, "Daily": data + [[days[0], 0.69], [days[1], 0.68]]}))
    assert table.dates.tolist() == days and table.tenors.tolist() == [10] and table.quotes == ("par",)
    close(table.rates, [[0.0069], [0.0068]])

    shown = [[days[0], 0.0425], [days[1], 0.0431]]
    close(read(workbook({"a": data + shown}, percent=True)).rates, [[0.0425], [0.0431]])
    close(read(workbook({"a": [["date", "Yield, %"], *shown]}, percent=True)).rates, [[0.0425], [0.0431]])
    twice = workbook({"nominal": data + [[day, 4.5] for day in days], "real": data + [[day, 1.5] for day in days]})
    with pytest.raises(ValueError, match="nominal, real all hold tables. Set sheet"):
        read(twice)
    close(read(twice, sheet="real").rates, 0.015)

    old, stream = xlwt.Workbook(), io.BytesIO()
    sheet = old.add_sheet("rates")
    for row, day in enumerate(days):
        sheet.write(row, 0, day, xlwt.easyxf(num_format_str="D-MMM-YY")), sheet.write(row, 1, 4.25)
    old.save(stream)
    assert read(stream.getvalue()).dates.tolist() == days


def test_data_frames_and_parquet(read):
    table = jxr.example_rates()
    frame = table.to_pandas()
    plain = pd.DataFrame(100 * frame.to_numpy("float32").round(4), frame.index.to_period("M"), frame.columns)
    for again in (jxr.read_rates(frame), read(frame.to_parquet()), jxr.read_rates(plain.iloc[::-1].reset_index())):
        assert again.names == table.names and np.array_equal(again.dates, table.dates)
        close(again.rates, table.rates, 1e-6)
    short = jxr.read_rates(frame.iloc[-2:, :1])
    assert short.quotes == ("par",) and np.array_equal(short.rates, table.rates[-2:, :1])


def test_input_past_the_limits_is_refused(read, tmp_path):
    with (tmp_path / "vast.csv").open("wb") as file:
        file.truncate(101 * 10**6)
    with pytest.raises(ValueError, match="101 MB, and the limit is 100 MB"):
        jxr.read_rates(tmp_path / "vast.csv")
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a", "w") as member,
    ):
        for _ in range(401):
            member.write(bytes(10**6))
    with pytest.raises(ValueError, match="unpacks to more than the limit of 100 MB"):
        read(stream.getvalue())
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(stream)
    with pytest.raises(ValueError, match="spans 16,384,000,000 cells"):
        read(stream.getvalue())


def test_the_bundled_table():
    table = jxr.example_rates()
    assert table.rates.shape == (789, 10) and not np.isnan(table.rates).any()
    assert table.dates[[0, -1]].astype(str).tolist() == ["1953-04-01", "2018-12-01"]
    close(table.tenors, [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
    close(table.history("120 months").rates[[0, -1]], [0.0283, 0.0269])


def test_the_bundled_table_is_what_the_reader_makes_of_its_file():
    table, read = (
        jxr.example_rates(),
        jxr.read_rates(Path(jxr.__file__).parent / "_market/data/us_treasury_monthly.csv"),
    )
    for field in (
        "dates",
        "names",
        "tenors",
        "rates",
        "quotes",
        "compounding",
        "day_basis",
        "units",
        "averaging_spans",
    ):
        assert np.array_equal(getattr(table, field), getattr(read, field))
