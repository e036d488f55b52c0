import numpy as np
import pytest

import jaxrates as jxr
from tests.helpers import close

FRED = "observation_date,GS10\n2001-01-01,5.16\n2001-02-01,5.10\n2001-03-01,4.89\n"
H15 = (
    '"Series Description","Market yield on U.S. Treasury securities at 10-year   constant maturity, quoted"\r\n'
    '"Unit:","Percent:_Per_Year"\r\n"Multiplier:","1"\r\n"Time Period","RIFLGFCY10_N.M"\r\n'
    "2001-01,5.16\r\n2001-02,5.10\r\n2001-03,4.89"
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "rates.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return jxr.read_rates(tmp_path / "rates.csv", **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        FRED,
        H15,
        FRED.replace("observation_date", "DATE").encode("utf-8-sig"),
        FRED.lower().encode("utf-16"),
        FRED.replace(",", ";").replace(".", ","),
        "Taux à 10 ans\n\n".encode("cp1252") + FRED.replace(",", "\t").encode(),
        "date,10y\n2001-03,0.0489\n\n2001-02,0.0510\n2001-01,0.0516\n2001-01,0.0516\n",
        "date,10 Yr (bp)\n2001-01,516\n2001-02,510\n2001-03,489\n",
        FRED.replace("\n", ",\n"),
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
    with pytest.raises(ValueError, match="5.16 on 2001-01-01, which is beyond 100%"):
        read(FRED, units="decimal")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line starts with a date"),
        ("<html><body>Not found</body></html>", "no line starts with a date"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (FRED.replace("5.10", "5.1o"), "line 3 has '5.1o'"),
        (FRED.replace("02-01", "02-30"), "line 3 starts with '2001-02-30'"),
        (FRED.replace("2001-01-01", "2001-O1-01"), "line 2 starts with"),
        (FRED.replace("02-01", "01-01"), "lines 2 and 3 give different rates"),
        (FRED.replace("5.10", "5,10"), "line 3 has 3 cells"),
        ("date,r\n01/02/2001,5.1\n01/03/2001,5.2\n", "day and month cannot be told apart"),
    ],
)
def test_doubtful_files_are_refused_with_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"rates.csv: .*{message}"):
        read(content)


def test_the_bundled_table():
    table = jxr.example_rates()
    assert table.rates.shape == (789, 10) and not np.isnan(table.rates).any()
    assert table.dates[[0, -1]].astype(str).tolist() == ["1953-04-01", "2018-12-01"]
    close(table.tenors, [0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
    close(table.history("120 months").rates[[0, -1]], [0.0283, 0.0269])
