import csv
import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from infrabayes import InputError
from infrabayes.data.numbers import parse_numbers
from infrabayes.data.tables import Hints, read_table
from infrabayes.data.times import header_time, parse_times

CLEAN = "name,year,load\nA,2010,1.5\nB,2012,2.25\nC,2014,30\n"


def content(table, names=("name", "year", "load")):
    name, year, load = map(table.column, names)
    return list(table.cells[name]), list(table.times(year)), list(table.numbers(load))


EXPECTED = (["A", "B", "C"], [2010, 2012, 2014], [1.5, 2.25, 30])
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n\n"),
        CLEAN.upper(),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        "Survey, north district, 2020\n" + SEMICOLONS,
        "Survey of 2020\nName:,Route 9\n\n" + CLEAN,
        "Survey,,\n,,\n" + CLEAN,
        CLEAN.replace("load\n", "load\n,(year),[kN]\n"),
        CLEAN.replace("load", "Load (kN)"),
        CLEAN.translate(str.maketrans("0123456789.", "０１２３４５６７８９．")),
        'name,year,load\n"A" ,"2010","1,5"\nB,2012,"2,25"\nC,2014,30',
    ],
)
def test_a_table_as_people_save_it(write, text):
    assert content(read_table(write(text), expected=["name", "year", "load"])) == EXPECTED


@pytest.mark.parametrize("title", ["", "Survey of the north\n"])
@pytest.mark.parametrize("text", [CLEAN, SEMICOLONS])
@pytest.mark.parametrize("header", [True, False])
def test_columns_by_position(write, title, text, header):
    assert content(read_table(write(title + (text if header else text.split("\n", 1)[1]))), [1, "2", 3]) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp932"])
@pytest.mark.parametrize("name", ["鶴見橋", "A橋", "Ⅲ", "ｱｲｳ橋", "髙橋①"])
def test_japanese(write, encoding, name):
    assert read_table(write(f"name,year\n{name},2010\n", encoding=encoding)).cells.name.tolist() == [name]


@pytest.mark.parametrize("name", ["Brücke", "Rivière Générale", "O’Neal", "ÖL", "Größe", "Pont à é", "São João"])
def test_western(write, name):
    table = read_table(write(f"name,year\n{name},2010\n", encoding="cp1252"))
    assert table.cells.name.tolist() == [name]
    assert "Windows-1252" in table.notes[0]


def test_rows_keep_their_numbers_in_the_file(write):
    table = read_table(write('Title\n\nname,year\n"two\nlines",2010\n\nB,2011\n'))
    assert table.cells.index.tolist() == [4, 7]


def test_workbook_with_a_cover_a_title_merged_cells_and_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("点検")
    for row in (["Title"], [], ["name", "date", "load"], ["007", dt.datetime(2010, 1, 1), 1.234], [None, 2012, 3]):
        sheet.append([None, *row])
    sheet.merge_cells("B4:B5")
    book.save(tmp_path / "book.xlsx")
    table = read_table(tmp_path / "book.xlsx", expected=["name", "date"])
    assert content(table, ["name", "date", "load"]) == (["007", "007"], [2010, 2012], [1.234, 3])
    assert table.cells.index.tolist() == [4, 5]
    with pytest.raises(InputError, match="several sheets"):
        read_table(tmp_path / "book.xlsx")


def test_dataframe_with_an_index_dates_and_gaps():
    frame = pd.DataFrame({"name": [1.0, 2.0], "year": pd.to_datetime(["2010-01-01", None]), "load": [1e-7, np.nan]})
    name, year, load = content(read_table(frame.set_index("name")))
    assert name == ["1", "2"]
    np.testing.assert_array_equal([year, load], [[2010, np.nan], [1e-7, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("name,year\n", "no rows"),
        ("name,year\nA,2010\nB,2011,5\nC,2012\n", "row 3 has more cells"),
        ('name,year\nA,2010\n"B,2011\nC,2012\n', "row 3: a cell that starts"),
        ("PK\x03\x04junk", "cannot be opened as a workbook"),
        ("\0\0\1\0\0\0\2\3" * 50, "text"),
    ],
)
def test_bad_files_are_named(write, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read_table(write(text), expected=["name", "year"])


def test_unknown_and_repeated_columns(write):
    table = read_table(write("year,load,load\n2010,1,2\n"))
    with pytest.raises(InputError, match="Did you mean 'year'"):
        table.column("yaer")
    with pytest.raises(InputError, match="several columns"):
        table.column("load")
    assert table.numbers(table.column(3)).tolist() == [2]


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        (["120,000", "850"], ".", [120000, 850]),
        (["120.000", "850"], ",", [120000, 850]),
        (["1,234", "0,5"], ".", [1.234, 0.5]),
        (["1.234,5", "1 234,5", "−2", "1E3", "12 %"], None, [1234.5, 1234.5, -2, 1000, 12]),
        (["n/a", "", "inf", "1e999", "1_0"], ".", [np.nan] * 5),
    ],
)
def test_numbers(cells, decimal, expected):
    np.testing.assert_array_equal(parse_numbers(pd.Series(cells), decimal, "here"), expected)


def test_an_ambiguous_number_is_not_guessed(write):
    path = write("name;traffic\nA;850\nB;12.000\n")
    with pytest.raises(InputError, match=r"row 3: '12\.000' could be 12 or 12000"):
        read_table(path).numbers("traffic")
    assert read_table(path, Hints(decimal=",")).numbers("traffic").tolist() == [850, 12000]


def years(*cells, order=None):
    return parse_times(pd.Series(cells), ".", order, "here").tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "2018-04-01", "2018/4/1", "2018.4.1", "20180401", "1.4.2018", "2018-04-01T09:30:00+09:00", "2018/4/1 9:30 AM",
        "1 April 2018", "Apr 1, 2018", "01-Apr-18", "Sunday, April 1st, 2018", "H30.4.1", "h30/04/01", "Ｈ３０．４．１",
        "平成30年4月1日", "㍻30年4月1日", "2018年4月1日(日)",
    ],
)  # fmt: skip
def test_one_date_in_many_spellings(cell):
    assert years(cell) == [2018 + 90 / 365]


def test_bare_years_and_months():
    assert years("令和5年", "R5", "令和元年度", "S64", "2023年", "2023", "FY2023", "2023.5") == [
        2023, 2023, 2019, 1989, 2023, 2023, 2023, 2023.5,
    ]  # fmt: skip
    assert set(years("2018-04", "4/2018", "April 2018", "H30.4", "201804")) == {2018 + 3.5 / 12}


def test_day_and_month_order():
    assert years("01/02/2018", "13/02/2018")[0] == years("01/02/2018", order="dmy")[0] == 2018 + 31 / 365
    assert years("01/02/2018", "02/13/2018")[0] == 2018 + 1 / 365
    with pytest.raises(InputError, match="--date-order dmy or mdy"):
        years("01/02/2018", "03/04/2019")
    with pytest.raises(InputError, match="another order"):
        years("13/02/2018", "14/02/2018", "15/02/2018", "02/13/2018", "02/14/2018")


def test_times_that_are_none():
    assert np.isnan(years("2018-02-30", "soon", "0", "9999", "2010", "2011", "2012")[:4]).all()
    with pytest.raises(InputError, match="day number"):
        years("43191", "43556")


@pytest.mark.parametrize(
    ("header", "expected"),
    [("2015", ("", 2015)), ("H27", ("", 2015)), ("grade_2015", ("grade", 2015)), ("健全度(R5)", ("健全度", 2023))],
)
def test_years_in_headers(header, expected):
    assert header_time(header) == expected


@given(
    st.lists(
        st.tuples(
            st.text('ab橋é,;"$= ', min_size=1).map(str.strip).filter(lambda name: name not in ("", '"')),
            st.dates(dt.date(1950, 1, 1), dt.date(2040, 1, 1)),
            st.floats(-1e6, 1e6).map(lambda value: round(value, 2)),
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_what_the_csv_module_writes_comes_back(tmp_path_factory, rows, delimiter, encoding):
    buffer, path = io.StringIO(), tmp_path_factory.getbasetemp() / "property.csv"
    csv.writer(buffer, delimiter=delimiter).writerows([("name", "year", "load"), *rows])
    path.write_bytes(buffer.getvalue().encode(encoding))
    names, times, loads = content(read_table(path, expected=["name", "year", "load"]))
    assert (names, loads) == ([row[0] for row in rows], [row[2] for row in rows])
    assert [int(time) for time in times] == [row[1].year for row in rows]
